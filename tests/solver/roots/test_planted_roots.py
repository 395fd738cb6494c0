"""For random systems, precisions and budgets: no planted root is lost, and no `unique` is false."""

import re
from fractions import Fraction
from unittest import mock

import mpmath as mp
from hypothesis import assume, given
from hypothesis import strategies as st
from support import covered, decimals, expressions, holds, real, starved, value_of

import surefit as sf
from surefit.tasks import solve as solve_module

budgets = st.sampled_from([0, 1, 3, 10, 40, 400, 400, 400])
coordinates = decimals(-2, 2, 2) | st.sampled_from([Fraction(0), Fraction(-2), Fraction(2)])


def through(text, point):
    """The expression less its own value at the point, so the point is exactly a root."""
    return f"({text}) - ({re.sub(r'(?<![a-z])[xy](?![a-z])', lambda m: f'({point[m[0]]})', text)})"


def solved(equations, names, bits, polls, eps=None):
    with mock.patch.object(solve_module, "BASE_PRECISION", bits), starved(polls):
        return sf.solve(equations, dict.fromkeys(names, (-2, 2)), eps=eps)


@st.composite
def systems(draw):
    names = draw(st.sampled_from(["x", "xy"]))
    point = {name: draw(coordinates) for name in names}
    texts = [
        f"{draw(expressions(names))} + {draw(decimals(-1, 1, 1))}*{name} + exp({name}/3)"
        for name in names
    ]
    return [through(text, point) for text in texts], point


@given(systems(), st.sampled_from([30, 64, 128]), budgets)
def test_a_planted_root_is_never_lost(system, bits, polls):
    equations, point = system
    result = solved(equations, point, bits, polls)
    assert covered(result, point)
    hits = [s for s in result.solutions if holds(s, point)]
    assert len(hits) <= 1
    if hits and hits[0].proof == "unique":
        assert holds(hits[0].core, point)
    if result.status == "complete":
        assert not result.pending
        assert all(
            side.width < Fraction(1, 10**10) for s in result.solutions for side in s.values()
        )


@given(systems(), st.sampled_from([30, 128]), budgets)
def test_newtons_method_in_mpmath_finds_a_root_in_each_unique_box(system, bits, polls):
    equations, point = system
    for solution in solved(equations, point, bits, polls).solutions[:4]:
        if solution.proof == "unique":
            functions = [
                lambda *v, e=e: value_of(e, dict(zip(point, v, strict=True))) for e in equations
            ]
            start = [real(solution.core[name].mid) for name in point]
            root = mp.findroot(functions, start, solver="mdnewton", tol=1e-200, verify=False)
            assert max(abs(f(*root)) for f in functions) < 1e-90
            assert holds(solution, dict(zip(point, root, strict=True)))


@given(
    st.lists(
        st.tuples(coordinates, st.sampled_from([0, 0, 1e-4, 1e-12, 1e-25])), min_size=1, max_size=4
    ),
    st.sampled_from([30, 64, 128]),
    budgets,
    st.sampled_from([1e-3, 1e-10, 1e-30]),
)
def test_a_unique_box_holds_exactly_one_of_the_known_roots(pairs, bits, polls, eps):
    roots = [r for r, _ in pairs] + [r - Fraction(str(gap)) for r, gap in pairs if gap and r > -2]
    result = solved("exp(x)*" + "*".join(f"(x - ({r}))" for r in roots), "x", bits, polls, eps)
    assert all(covered(result, {"x": r}) for r in roots)
    for solution in result.solutions:
        assert solution.proof == "undecided" or sum(r in solution["x"] for r in roots) == 1


@given(systems())
def test_a_smaller_eps_gives_a_box_that_overlaps_the_earlier_one(system):
    equations, point = system
    coarse, fine = (solved(equations, point, 128, 400, eps) for eps in (1e-4, 1e-40))
    assume(coarse.status == fine.status == "complete")
    for small in fine.solutions:
        assert all(side.width < Fraction(1, 10**40) for side in small.values())
        assert any(
            all(small[n].lo <= big[n].hi and big[n].lo <= small[n].hi for n in point)
            for big in coarse.solutions
        )
    assert len(fine.solutions) >= sum(s.proof == "unique" for s in coarse.solutions)
