"""Switches and thresholds, against a search of every cell in exact fractions."""

from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import real

import surefit as sf

STEP = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [1, 2, 1, 2, 6, 5, 7, 6]}
LEVELS = dict.fromkeys("ab", (-20, 20))
HOLDS = {"<": Fraction.__lt__, "<=": Fraction.__le__, ">": Fraction.__gt__, ">=": Fraction.__ge__}


def squares(ys):
    return sum(y * y for y in ys) - Fraction(sum(ys)) ** 2 / len(ys)


@settings(max_examples=settings.default.max_examples // 3)
@given(st.lists(st.integers(0, 9), min_size=7, max_size=7), st.sampled_from(list(HOLDS)))
def test_a_change_point_is_the_best_of_all_cells(ys, sign):
    xs, values = list(map(Fraction, [1, 2, 2, 4, 5, 7, 8])), {}
    for lo, hi in pairwise(sorted(set(xs))):
        sides = [
            [y for x, y in zip(xs, ys, strict=True) if HOLDS[sign](x, (lo + hi) / 2) is own]
            for own in (True, False)
        ]
        values[sf.Interval(max(lo, Fraction(3, 2)), min(hi, Fraction(15, 2)))] = sum(
            map(squares, sides)
        )
    problem = sf.Problem(
        f"y = ifelse(x {sign} c, a, b)", {"x": xs, "y": ys}, LEVELS | {"c": (1.5, 7.5)}
    )
    result, least = sf.fit(problem), min(values.values())
    assert result.status == "complete" and least in result.minimum and result.minimum.width < 1e-12
    assert {s["c"] for s in result.solutions} == {cell for cell, x in values.items() if x == least}
    assert result.thresholds == ("c",) and result.estimated == 4


def test_a_threshold_among_long_numbers_is_placed_to_one_gap():
    xs = [1_700_000_000_000 + x for x in STEP["x"]]
    ranges = LEVELS | {"c": (xs[0], xs[-1])}
    result = sf.fit(sf.Problem("y = ifelse(x <= c, a, b)", STEP | {"x": xs}, ranges))
    assert [s["c"] for s in result.solutions] == [sf.Interval(xs[3], xs[4])]


def test_a_datum_can_be_a_cell_by_itself():
    data = {"x": [1, 2, 3, 4, 5], "y": [0, 0.1, 5, 9, 9.1]}
    result = sf.fit(sf.Problem("y = ifelse(x < c, 0, ifelse(x <= c, 5, 9))", data, {"c": (0, 9)}))
    assert [s["c"] for s in result.solutions] == [sf.Interval(3, 3)] and Fraction(
        2, 100
    ) in result.minimum


def test_intervals_take_in_every_cell_within_the_level():
    ys = [1, 2, 1, 3, 4, 5, 7, 5]
    problem = sf.Problem(
        "y = np.where(x <= c, a, b); twice = 2*c", STEP | {"y": ys}, LEVELS | {"c": (1, 7.5)}
    )
    result = sf.fit(problem, confidence=0.99)
    cells = {k: squares(ys[:k]) + squares(ys[k:]) for k in range(1, 8)}
    level = real(min(cells.values())) * mp.exp(2 * mp.erfinv("0.99") ** 2 / 8)
    inside = [k for k, value in cells.items() if real(value) <= level]
    top = max(
        real(Fraction(sum(ys[:k]), k)) + mp.sqrt((level - real(cells[k])) / k) for k in inside
    )
    found = result.intervals
    assert result.status == "complete" and len(inside) > 1
    assert found["c"].outer == sf.Interval(inside[0], inside[-1] + 1) and found["c"].at_edge == ()
    assert real(found["a"].inner.hi) <= top <= real(found["a"].outer.hi) < top * 1.005
    assert (
        found["twice"].inner
        in sf.Interval(2 * inside[0], 2 * inside[-1] + 2)
        in found["twice"].outer
    )
    assert sf.verify(result) and "only as far as the stretch" in str(result)


def test_no_ranges_and_two_thresholds():
    data = {"x": list(range(101, 113)), "y": [1, 2, 1, 8, 9, 8, 9, 4, 3, 4, 4, 3]}
    result = sf.fit(sf.Problem("y = ifelse(x < c, a, ifelse(x < d, b, 3.5))", data))
    (found,) = result.solutions
    assert (result.status, found["c"], found["d"]) == (
        "complete",
        sf.Interval(103, 104),
        sf.Interval(107, 108),
    )


@pytest.mark.parametrize(
    "model",
    [
        "y = ifelse(x > 2, a*log(x - 2), 1/(x - 3))",
        "y = ifelse(x > 2, u, v); u = a*log(x - 2); v = 1/(x - 3)",
        "y = ifelse(x > 2 + 0.1*tanh(a)^2, a*log(x - 2), 1/(x - 3))",
        "y = (x > 2)*a*ifelse((x > 2), log(x - 2), 7) + ifelse(x <= 2, 1/(x - 3), 0)",
    ],
)
def test_only_the_branch_taken_need_be_defined(model):
    result = sf.fit(sf.Problem(model, {"x": [0, 2, 3, 4], "y": [0, 0, 0, 2]}, {"a": (0, 9)}))
    assert 2 / mp.log(2) in result.solutions[0]["a"] and Fraction(10, 9) in result.minimum


def test_a_condition_is_asked_at_a_datum_of_zero_and_not_beside_it():
    data = {"x": [0, 1, 1], "y": [5, 1, 3]}
    for model in "y = ifelse(x > 0, a, b) + x*log(x)", "y = ifelse(x > 0, a + log(x), b)":
        (found,) = sf.fit(sf.Problem(model, data, LEVELS)).solutions
        assert 2 in found["a"] and 5 in found["b"]


def test_no_root_is_claimed_at_a_jump():
    assert not any(
        s.proof == "unique" for s in sf.solve("ifelse(x < 1, x - 2, x)", {"x": (0, 3)}).solutions
    )
    problem = sf.Problem("y = ifelse(a < 1, a - 3, a + 1)", {"y": [0]}, {"a": (0, 3)})
    result = sf.fit(problem)
    assert 4 in result.minimum and all(s.proof == "undecided" for s in result.solutions)


def test_a_threshold_model_is_simulated_estimated_and_enclosed():
    model = "N[t+1] = ifelse(N < 10, r*N, N/s)"
    counts = sf.simulate(model, {"r": 3, "s": 4}, {"N": 2}, 5)["N"]
    assert counts == [2, 6, 18, 4.5, 13.5, 3.375]
    ranges = dict.fromkeys("rs", (1, 9))
    (root,) = sf.estimate(sf.Problem(model, {"N": counts}, ranges)).solutions
    assert root.proof == "unique" and 3 in root["r"] and 4 in root["s"]
    problem = sf.Problem(
        "y = ifelse(x <= c, a, b)", STEP, LEVELS | {"c": (0, 9)}, errors={"measurement": {"y": 1.5}}
    )
    hull = sf.enclose(problem, time_limit=10).hull
    assert (
        sf.Interval(4, 5) in hull["c"]
        and hull["c"].width < 1.05
        and sf.Interval(0.5, 2.5) in hull["a"]
    )


def test_a_threshold_that_a_branch_uses_too_is_an_ordinary_unknown():
    data = {"x": [0, 1, 2, 3, 4, 5], "y": [0, 2, 4, 5, 5.2, 4.8]}
    result = sf.fit(sf.Problem("y = ifelse(x < c, a*x, a*c)", data, {"a": (0, 9), "c": (0.5, 4.5)}))
    (found,) = result.solutions
    assert found.proof == "unique" and 2.5 in found["c"] and not result.thresholds


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("ifelse(x, a, b)", "<, <="),
        ("ifelse(x<-1, a, b)", "space"),
        ("ifelse(x < 1, a)", "ifelse"),
        ("LL.4(x)", r"c \+ \(d - c\)"),
        ("dbinom(a, b)", "binomial:n"),
    ],
)
def test_other_spellings_are_shown_what_to_write(text, word):
    with pytest.raises(sf.InputError, match=word):
        sf.Model(f"y = {text}")


def test_the_new_words_are_still_names():
    problem = sf.Problem("y = where*ifelse + lambertw", {"ifelse": [1, 2], "y": [3, 5]})
    (found,) = sf.fit(problem).solutions
    assert 2 in found["where"] and 1 in found["lambertw"]


def test_a_switch_at_the_zero_of_a_divisor_keeps_that_point():
    data = {"x": [1, 2, 3, 4, 5], "y": [2.0, 4.1, 5.9, 8.0, 10.1]}
    model = "y = ifelse(a > 0, 100, 0) - 19.8*a + a*b/(a*x + b) + (b + 1)*x"
    result = sf.fit(sf.Problem(model, data, dict.fromkeys("ab", (0, 5))), time_limit=1)
    assert Fraction(149, 5500) in result.minimum and result.minimum.hi < 0.03  # at a = 0


def test_a_cell_of_one_point_is_not_called_a_local_maximum():
    data = {"x": [1, 2, 3, 4, 5], "y": [0, 0.1, 0.2, 9, 9.1]}
    problem = sf.Problem("y = ifelse(x < c, 0, ifelse(x <= c, 5, 9))", data, {"c": (2.5, 3.5)})
    result = sf.fit(problem, rivals=50)
    assert [r.box["c"] for r in result.rivals] == [sf.Interval(2.5, 3)] and not result.all_rivals


def test_a_change_point_with_no_ranges_stops_short_of_the_rung_that_doubles_blur():
    result = sf.fit(sf.Problem("y = ifelse(x <= c, a, b)", STEP))
    assert result.status == "complete" and not result.next_ranges
    assert 150 <= result.ranges["a"].hi < 1e4 and result.solutions[0]["c"] == sf.Interval(4, 5)
