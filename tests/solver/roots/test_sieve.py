"""Systems that go to the compiled core: no planted root is lost, at any budget."""

import re
import subprocess
import sys
from fractions import Fraction
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st
from support import covered, decimals, expressions, only_hit, starved

import surefit as sf
from surefit.solver.roots import tuning


@st.composite
def systems(draw):
    """Each equation is an expression less its own value at the point."""
    names = draw(st.sampled_from(["xy", "xyz"]))
    point = {name: draw(decimals(-2, 2, 1)) for name in names}
    texts = [
        f"{draw(expressions(names, 4))} + {x}*({draw(decimals(-1, 1, 1))} - {x}) + {x}*{y}"
        for x, y in zip(names, names[1:] + names[0], strict=True)
    ]
    at = [re.sub(r"(?<![a-z])[xyz](?![a-z])", lambda m: f"({point[m[0]]})", text) for text in texts]
    return [f"{a} = {b}" for a, b in zip(texts, at, strict=True)], point


@settings(max_examples=settings.default.max_examples // 2)
@given(systems(), st.sampled_from([2, 30]), st.sampled_from([8, 14, 20, 40, 300]))
def test_a_planted_root_survives_any_budget(system, reach, polls):
    equations, point = system
    with mock.patch.object(tuning, "boxes_before_the_sieve", lambda _: 1), starved(polls):
        assert covered(sf.solve(equations, dict.fromkeys(point, (-reach, reach))), point)


def test_the_ten_real_roots_of_the_cyclic_system():
    names = "abcde"
    sums = [" + ".join("*".join((names * 2)[i : i + k]) for i in range(5)) for k in range(1, 5)]
    result = sf.solve([*sums, "a*b*c*d*e = 1"], dict.fromkeys(names, (-10, 10)))
    assert result.status == "complete"
    assert [s.proof for s in result.solutions] == ["unique"] * 10
    assert all(sum(1 in s[name] for name in names) == 3 for s in result.solutions)


def test_ranges_of_a_hundred_million():
    total = "a + b + c + d + e"
    equations = [*(f"{x} + {total} = 6" for x in "abcd"), "a*b*c*d*e = 1"]
    result = sf.solve(equations, dict.fromkeys("abcde", (-(10**8), 10**8)))
    assert result.status == "complete" and len(result.solutions) == 3
    only_hit(result, dict.fromkeys("abcde", Fraction(1)))


def test_a_long_chain_of_parabolas():
    """Broyden's tridiagonal system has two real roots."""
    x = ["0", *(f"x{i}" for i in range(24)), "0"]
    equations = [
        f"(3 - 2*{b})*{b} + 1 = {a} + 2*{c}" for a, b, c in zip(x, x[1:], x[2:], strict=False)
    ]
    with starved(3000):
        result = sf.solve(equations, dict.fromkeys(x[1:-1], (-100, 100)))
    assert result.status == "complete" and len(result.solutions) == 2


def test_a_small_system_does_not_load_the_core():
    code = (
        "import sys, surefit as sf;"
        "assert sf.solve(['x^2 + y^2 = 4', 'y = exp(x)'], dict(x=(-5, 5), y=(-5, 5))).solutions;"
        "assert 'numpy' not in sys.modules and 'llvmlite' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
