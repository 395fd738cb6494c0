"""One property of every rewrite: at random points it agrees with the formula as it was written, in
mpmath, on whether there is a value and on that value."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import example, given, reject
from hypothesis import strategies as st
from support import as_written, enclosure, end, real, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.exact import to_fmpq
from surefit.expression.graph import Graph, substituted
from surefit.predict.likelihood import Likelihood
from surefit.predict.unroll import residuals
from surefit.problem.problem import setup_of
from surefit.rewrite.branches import on_branches
from surefit.rewrite.shear import Shear
from surefit.rewrite.symmetry import reduce_by_symmetry
from surefit.search.budget import Budget
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.reached import defined_values
from surefit.tasks.fit.parts import parts_of

LEAVES = ["a", "b", "c", "x", "x", "2", "x^b", "(1 + c*x^b)", "(1 - exp(-a*x))", "(1 - x/b)", "a*c"]
SHAPES = [
    "({} + {})", "({} - {})", "({})*({})", "({})/({})", "({})^({})", "log({})", "sqrt({})",
    "exp({})", "1/sqrt({})", "log(1 + {})", "max({}, 0)^c", "abs({})", "({})*exp({})",
]  # fmt: skip
formulas = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner),
    max_leaves=6,
)
# Doubles, at which no sum of small multiples of the unknowns is 0.
points = st.tuples(*[st.integers(-23, 22)] * 3).map(
    lambda ks: {
        n: Fraction(k, 8) + Fraction(1, 2**p) for n, k, p in zip("abc", ks, (5, 9, 13), strict=True)
    }
)
RANGES = dict.fromkeys("abc", (-3, 3))


def problem(text, x, ranges=RANGES):
    return setup_of(sf.Problem(f"y = {text} + 0*(a + b + c)", {"x": [x], "y": [0]}, ranges))


def node_of(text, x):
    return next(residuals(problem(text, x), Graph()))[1]


def at(node, point):
    found = defined_values([node], {name: enclosure(x, x) for name, x in point.items()})
    return found and end(found[0].mid())


def limit_at_zero(text, point):
    value = at(node_of(text, 0), point)
    written = as_written(text, point | {"x": 0})
    if written is None and value is not None:  # then it must be the limit
        with mp.workdps(9000):
            near = as_written(text, point | {"x": mp.mpf(10) ** -4000})
        if "log" in text or "^(" in text:  # these may approach it too slowly to be seen
            return value is None, near is None
        return value, near
    return value, written


def regrouping(text, point):
    setup = problem(text, "1.5")
    objective = Objective(Terms([node_of(text, "1.5")]), setup.unknowns, Budget())
    start = np.array([[float(point[name]) for name in objective.names]])
    box = objective.with_rows(np.stack([start, start], axis=-1))
    left = objective.compiled.prune(box, np.zeros(1), np.inf, objective.sides(np.zeros(3)))
    (above,), _ = objective.compiled.descend(start, objective.inner, 0)
    written = as_written(text, point | {"x": "1.5"})
    if "max" in text and 0 < abs(point["c"]) < 0.07:  # doubles take 0 for a tiny number there
        reject()
    if written is None:
        return None if above == np.inf else above, None
    assert len(left.floors) and left.floors[0] <= written**2 * (1 + 1e-40) + 1e-100
    return mp.sqrt(above), abs(written)


def branches(text, point):
    node = node_of(text, "1.5")
    box = {
        name: enclosure(x - Fraction(1, 999), x + Fraction(1, 9999)) for name, x in point.items()
    }
    (plain,) = on_branches([node], box) or [node]
    return at(plain, point), as_written(text, point | {"x": "1.5"})


def symmetries(text, point):
    text, point = (
        text.replace("a*", "a*b*").replace("b", "(a*b)"),
        {n: abs(x) for n, x in point.items()},
    )
    text = text.replace("a(a*b)s", "abs")
    if ")^(" in text:  # an exponent with unknowns allows no negative base, even where it is whole
        reject()
    setup = problem(text, "1.5", dict.fromkeys("abc", (0.0001, 3)))
    node = next(residuals(setup, Graph()))[1]
    reduced = reduce_by_symmetry([node], setup.unknowns, Budget())
    moved = {n: Fraction(str(value_of(reduced.labels.get(n, n), point))) for n in "abc"}
    fixed = {name: reduced.ranges[name][0] for name in reduced.pivots}
    for name in moved.keys() - fixed.keys():
        assert reduced.ranges[name][0] <= to_fmpq(moved[name]) <= reduced.ranges[name][1]
    return at(substituted([node], fixed)[0], moved), as_written(text, point | {"x": "1.5"})


def shears(text, point):
    slopes = {"a": {"b": fmpq(3, 2), "c": fmpq(-700)}, "b": {"c": fmpq(1, 4)}}
    shear = Shear(slopes, {"a": fmpq(1), "b": fmpq(-2), "c": fmpq(5, 8)})
    u = shear.preimage({name: enclosure(x, x) for name, x in point.items()})
    assert all(x.lo == to_fmpq(point[name]) == x.hi for name, x in shear.image(u).items())
    found = defined_values(shear.applied([node_of(text, "1.5")]), u)
    return found and end(found[0].mid()), as_written(text, point | {"x": "1.5"})


def complex_parts(text, point):
    text = text.replace("x^b", "x*b").replace("log", "sin").replace("sqrt", "cosh")
    setup = problem(text, "1.5", RANGES | {"a": {"radius": 9}})
    nodes = [node for _, node in residuals(setup, Graph())]
    parts = [at(n, point | {"a.re": point["a"], "a.im": point["c"]}) for n in nodes]
    if "^" in text or "abs" in text:
        reject()
    try:
        written = value_of(
            text, point | {"x": "1.5", "a": mp.mpc(*map(real, (point["a"], point["c"])))}
        )
    except ZeroDivisionError:
        written = None
    return None if None in parts else mp.mpc(*parts), written


def spreads(text, point):
    """The weights of two estimated spreads, at their best, against the profile likelihood."""
    data = {"x": [1, 2, 3, 3], "y": [1, 5, 2, 3], "z": [3, -1, 9, 4]}
    model, near = (
        [f"y = {text} + 0*(b + c)", "z = a"],
        {n: (x - Fraction(1, 9999), x) for n, x in point.items()},
    )
    setup = setup_of(sf.Problem(model, data, near, noise={"y": "normal", "z": "normal"}))
    means = [as_written(text, point | {"x": x}) for x in data["x"]]
    if None in means or max(map(abs, means)) > 1e4:
        reject()
    sums = {
        "y": sum((y - m) ** 2 for y, m in zip(data["y"], means, strict=True)),
        "z": sum((z - real(point["a"])) ** 2 for z in data["z"]),
    }
    total = 0
    for part in parts_of(Likelihood(setup, "linear"), budget := Budget()):
        part.prepare(None, setup.unknowns, budget)
        part.blocks and part.is_least_squares and part.blocks[0].run(False, False)
        terms, weights, offset = part.weighted(enclosure(0, 0))
        best = {
            s.unknown: Fraction(str(real(weights[s.unknown]) / mp.sqrt(sums[s.name] / 4)))
            for s in part.spreads
        }
        assert max(best.values()) <= 1
        total += sum(at(n, point | best) ** 2 for n in terms.squares) + end(offset.mid())
        total += sum(at(n, point | best) for n in terms.addends)
    return total, sum(4 * (mp.log(2 * mp.pi * s / 4) + 1) for s in sums.values())


REWRITES = [limit_at_zero, regrouping, branches, symmetries, shears, complex_parts, spreads]
SOME = {"a": Fraction(33, 32), "b": Fraction(513, 512), "c": Fraction(-4095, 8192)}


@pytest.mark.parametrize("rewrite", REWRITES)
@given(formulas, points)
@example("a*(1/sqrt(1 + c*x^b) - 1)", SOME)
@example("(1 - exp(-a*x))/a + log(b*x*exp(c))", SOME)
@example("max(a - x, 0)^b + abs(c)", SOME)
@example("exp(a*c) + x/a", SOME)
@example("(exp(a*x) - 1)/a + (exp(x*c) - 1)/(exp(c) - 1)", SOME)
@example("c*(exp(-a*x) - exp(-b*x))/(b - a)", SOME)
@example("(1 - exp((c - a)*x))/(2*a - 2*c) + (exp(b*(x + c)) - exp(2*(x + c)))/(2 - b)", SOME)
@example("(exp(a*log(c)) - exp(b*log(c)))/(a - b)", SOME)
@example("a*(1 - b^7)/(1 - b) + (1 - (1 + c)^(-5))/c + (x^(1 - a) - 1)/(2 - 2*a)", SOME)
@example("(b - 1)/log(b) + a*c/(exp(c*x) - 1)", SOME)
@example("(4 + a^2)^c/(2^b + (4 + a^2)^c) + (1e-30*a)^2*(1e-20*b)*(1e80*c)", SOME)
@example("log(c + 1/(1 + x^b))", SOME)
@example("sqrt(c + 1/(1 + x^b)) + sqrt(c + 1/(1 + x^(-b)) + 1)", SOME)
def test_a_rewrite_keeps_the_domain_and_the_value(rewrite, text, point):
    try:
        with precision(600), np.errstate(all="ignore"):
            new, old = rewrite(text, point)
    except (sf.InputError, OverflowError):  # it is refused as a whole, or is too large for mpmath
        reject()
    if old is not None and not abs(old) < 1e12:
        reject()
    assert (new is None) == (old is None)
    assert new is None or abs(new - old) <= 1e-9 * (1 + abs(old))
