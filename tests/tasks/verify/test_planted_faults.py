"""A fault in a kernel, a rewrite or a cut makes the first search prove something false. Nothing at
the result's own boxes shows that, and the second search does."""

from contextlib import ExitStack
from unittest import mock

import faults
import numpy as np
import pytest
from long_problems import katsura

import surefit as sf
from surefit import Problem
from surefit.arithmetic.enclosure import NONNEGATIVE
from surefit.arithmetic.functions import IntegerPower
from surefit.compiled.arithmetic import tables
from surefit.compiled.bounds import forms, relaxation
from surefit.compiled.loader.kernel import Kernel
from surefit.expression.complexes import Complexes
from surefit.rewrite import atoms
from surefit.solver import contraction
from surefit.solver.bisection import best_halves
from surefit.solver.minimise import bisection, extents
from surefit.solver.roots import search, sieve

pytestmark = pytest.mark.replays

X = [1, 2, 3, 4, 5]
LINE = {"x": X, "y": [1.1, 1.9, 3.2, 3.9, 5.2]}


def waves():
    return sf.solve(["sin(x + y) + x/9", "cos(x - 2*y) - y/7"], dict.fromkeys("xy", (-2, 2)))


def ties():
    return sf.fit(Problem("y = x*(1.2 + sin(a))", LINE, {"a": (1, 40)}))


def growth():
    data = {"x": [1, 2, 3], "y": [1.4, 1.9, 3.1]}
    return sf.fit(Problem("y = exp(a*x)", data, {"a": (-1, 1)}), confidence=0.95)


def many():
    return sf.solve(*katsura(3))


def square():
    return sf.solve("x^2 = 2", {"x": (-2, 2)})


def negative():
    return sf.solve(["a*exp(b) = -2", "a*exp(2*b) = -3"], {"a": (-5, 5), "b": (-2, 2)})


def in_a_disc():
    return sf.solve("z^2*exp(z) + z = 1", {"z": {"centre": [0, 0], "radius": 2}})


def first_half(*arguments):
    return best_halves(*arguments)[:1]


def lower_twice(*arguments):
    below, _ = contraction.halves(*arguments)
    return below, below


def with_a_gap(boxes, sides, cuts):
    later = (cuts + boxes[np.arange(len(boxes)), sides, 1]) / 2
    return contraction.halves(boxes, sides, cuts)[0], contraction.halves(boxes, sides, later)[1]


def positive_branch(self, y, x, preimage=IntegerPower.preimage):
    return preimage(self, y, x & NONNEGATIVE)


IN_CUTS = {
    "a half of a box of roots is lost": (search, "best_halves", first_half, waves),
    "a half in the sieve is lost": (sieve, "halves", lower_twice, many),
    "a half of a box of fits is lost": (bisection, "halves", lower_twice, ties),
    "tiles leave a gap": (extents, "halves", with_a_gap, growth),
}
IN_REWRITES = {
    "a square has one root": (IntegerPower, "preimage", positive_branch, square),
    "a factor is taken as positive": (atoms, "_sign", lambda x: 1, negative),
    "a product is real": (Complexes, "multiply", faults.conjugated(Complexes.multiply), in_a_disc),
}
IN_KERNELS = {
    "a form has no remainder": (forms, "relate", faults.unbent, growth),
    "a linear cut is moved": (relaxation, "add_cut", faults.moved_cut, many),
}
FAULTS = IN_CUTS | IN_REWRITES | IN_KERNELS


@pytest.mark.parametrize("fault", FAULTS)
def test_the_second_search_catches(fault):
    *planted, question = FAULTS[fault]
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(*planted))
        if fault in IN_KERNELS:  # they run as plain Python, so nothing need be compiled again
            tables.fill()
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(mock.patch.object(Kernel, "__call__", lambda k, *x: k.function(*x)))
        result = question()
    assert result.status in ("complete", "no_solution")
    (failed,) = sf.verify(result, time_limit=60).failed
    assert failed.startswith("that nothing was missed")
