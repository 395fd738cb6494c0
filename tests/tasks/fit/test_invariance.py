"""Whole fits of random problems, changed in ways whose effect on the answer is known."""

import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_problems import limited
from support import value_of

import surefit as sf

# y is in proportion to a in each.
MODELS = ["a*exp(-b*x)", "a*x/(b + x)", "a*x^b", "a*sin(3*b*x)", "a*(1 - exp(-b*x))/b"]
RANGES = {"a": (Fraction(1, 2), Fraction(8)), "b": (Fraction(1, 10), Fraction(3))}
FEW = settings(max_examples=settings.default.max_examples // 5)


@st.composite
def curves(draw):
    text, rng = draw(st.sampled_from(MODELS)), random.Random(draw(st.integers(0, 999)))
    truth = {"a": rng.uniform(1, 5), "b": rng.uniform(0.3, 2)}
    xs = [Fraction(k, 2) for k in range(7)]
    ys = [float(value_of(text, truth | {"x": x})) + rng.gauss(0, 0.2) for x in xs]
    return text, {"x": xs, "y": [Fraction(f"{y:.2f}") for y in ys]}


def fitted(text, data, ranges=RANGES, **options):
    return sf.fit(sf.Problem(f"y = {text}", data, ranges), **options)


def meet(x, y, factor=1):
    return x.lo * factor <= y.hi and y.lo <= x.hi * factor


@FEW
@given(curves(), st.sampled_from([(0, 30), (-5, 9)]))
def test_wider_ranges_never_raise_the_minimum(curve, wider):
    with limited(3000):
        wide = fitted(*curve, dict.fromkeys("ab", wider))
    assert wide.minimum.lo <= fitted(*curve).minimum.hi


@FEW
@given(curves(), st.sampled_from([-150, -15, 15, 149]), st.sampled_from(["x", "y", "a", "b"]))
def test_a_change_of_unit_scales_the_answer(curve, decades, name):
    (text, data), unit = curve, Fraction(10) ** decades
    plain, ranges, factors = fitted(text, data), dict(RANGES), {"a": 1, "b": 1, "y": 1}
    if name in data:
        data = data | {name: [x * unit for x in data[name]]}
    else:
        ranges[name] = tuple(x * unit for x in ranges[name])
    factors[name] = unit
    text = text.replace("exp", "E").replace(name, f"({name}/1e{decades})").replace("E", "exp")
    with limited(3000):
        scaled = fitted(f"{text}*1e{decades}" if name == "y" else text, data, ranges)
    assert scaled.minimum and meet(plain.minimum, scaled.minimum, factors["y"] ** 2)
    boxes, (best,) = [*scaled.solutions, *scaled.pending], plain.solutions
    assert any(all(meet(best[n], box[n], factors[n]) for n in "ab") for box in boxes)
    if abs(decades) < 100:
        (found,) = scaled.solutions
        assert scaled.status == "complete" and found.on_boundary == best.on_boundary
        assert all(found[n].width < found[n].lo / 10**6 for n in "ab")


@FEW
@given(curves(), st.permutations(range(7)))
def test_names_and_the_order_of_rows_do_not_matter(curve, order):
    text, data = curve
    plain = fitted(text, data, confidence=0.9)
    moved = {name: [column[k] for k in order] for name, column in data.items()}
    other = fitted(
        text.replace("b", "A"), moved, {"A": RANGES["b"], "a": RANGES["a"]}, confidence=0.9
    )
    assert meet(plain.minimum, other.minimum) and meet(
        plain.solutions[0]["b"], other.solutions[0]["A"]
    )
    for one, two in (
        (plain.intervals["b"], other.intervals["A"]),
        (other.intervals["a"], plain.intervals["a"]),
    ):
        assert one.inner in two.outer and two.inner in one.outer and one.at_edge == two.at_edge


@pytest.mark.parametrize("has_snapshots", [True, False])
@FEW
@given(curves(), st.integers(1, 60))
def test_a_search_that_is_stopped_anywhere_and_resumed_ends_alike(has_snapshots, curve, boxes):
    ranges = {"a": (-9, 9), "b": (0.1, 9)}
    whole = fitted(*curve, ranges, confidence=0.9)
    with limited(boxes):
        result = fitted(*curve, ranges, confidence=0.9)
    if result.status == "incomplete":
        earlier = result if has_snapshots else type(result)(**vars(result) | {"unsettled": {}})
        with limited(100_000):
            result = fitted(*curve, ranges, confidence=0.9, resume=earlier)
    assert result.status == whole.status and meet(result.minimum, whole.minimum)
    assert len(result.solutions) == len(whole.solutions)
    for name, x in whole.intervals.items():
        assert x.inner in result.intervals[name].outer and result.intervals[name].inner in x.outer
