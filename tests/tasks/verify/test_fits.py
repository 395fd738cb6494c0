import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import accumulate
from unittest import mock

import mpmath as mp
import pytest

import surefit as sf
from surefit import Interval
from surefit.tasks.verify import fits, minimisers

DATA = {"x": [1, 2, 3, 4, 5, 6], "y": [1.2, 4.1, 5.7, 7.4, 10.6, 11.5]}


@cache
def fitted():
    problem = sf.Problem(["y = a*x^b", "both = a*b"], DATA, {"a": (0, 9), "b": (0, 3)})
    return sf.fit(problem, confidence=0.95)


def shifted(x, by=Fraction(1, 10**6)):
    return Interval(x.lo + by, x.hi + by)


def with_solution(result, **changes):
    return replace(result, solutions=(replace(result.solutions[0], **changes),))


def with_interval(result, name, **changes):
    return replace(result, intervals={name: replace(result.intervals[name], **changes)})


FALSE = {
    "minimum": lambda r: replace(r, minimum=shifted(r.minimum)),
    "log-likelihood": lambda r: replace(r, log_likelihood=shifted(r.log_likelihood)),
    "AIC": lambda r: replace(r, aic=shifted(r.aic)),
    "AICc": lambda r: replace(r, aicc=r.aic),
    "number of parameters": lambda r: replace(r, estimated=2),
    "spreads": lambda r: replace(r, spreads={"y": shifted(r.spreads["y"])}),
    "derived": lambda r: with_solution(r, derived={"both": shifted(r.solutions[0]["both"])}),
    "edge": lambda r: with_solution(r, on_boundary=True),
    "local minimiser": lambda r: with_solution(
        r, box={name: shifted(x, Fraction(1, 10**9)) for name, x in r.solutions[0].items()}, core={}
    ),
    "core does not lie": lambda r: with_solution(r, core={"a": Interval(7, 8)}),
    "core does not hold": lambda r: with_solution(
        r, core={name: Interval(x.lo, x.lo) for name, x in r.solutions[0].items()}
    ),
    "confidence set": lambda r: replace(r, confidence=Fraction(94, 100)),
    "inner end": lambda r: with_interval(r, "both", inner=Interval(0, 2), outer=Interval(0, 9)),
    "sticks out": lambda r: with_interval(r, "a", outer=shifted(r.intervals["a"].inner)),
    "records": lambda r: replace(r, equations=(*r.equations, "y[9]")),
    "noise": lambda r: replace(r, noise={"y": "poisson"}),
}


def test_a_true_fit_says_what_was_and_was_not_checked():
    verdict = sf.verify(fitted())
    assert verdict and "a, b, both" in verdict.checked[-1]
    assert verdict.not_checked[0].endswith("lies outside the interval of both")


@pytest.mark.parametrize("words", FALSE)
def test_a_false_claim_is_rejected(words):
    failed = sf.verify(FALSE[words](fitted())).failed
    assert any(words in item for item in failed)


def test_a_long_stable_run_is_proved_and_checked():
    """Plain intervals lose about a bit at each of its steps."""
    efforts = [Fraction(k * k % 7, 20) for k in range(320)]

    def path(r):
        return accumulate(
            efforts[:-1], lambda b, e: b + r * b * (1 - b / 100) - e * b, initial=mp.mpf(100)
        )

    def squares(r):
        return sum((b - record) ** 2 for b, record in zip(path(r), y, strict=True))

    with mp.workdps(40):
        y = [int(b) + k % 4 - 1 for k, b in enumerate(path(mp.mpf(0.8)))]
        best = Fraction(str(mp.findroot(lambda r: mp.diff(squares, r), (0.79, 0.81))))
    model = ["B[t+1] = B + r*B*(1 - B/100) - E*B", "y = B"]
    problem = sf.Problem(model, {"E": efforts, "y": y}, {"r": (0.5, 1.5)}, initial={"B": 100})
    result = sf.fit(problem, confidence=0.95)
    (found,) = result.solutions
    assert result.status == "complete" and best in found["r"] and found["r"].width < 1e-8
    verdict = sf.verify(result)
    assert verdict and "solution 1: it holds a strict local minimiser" in verdict.checked
    moved = with_solution(result, box={"r": shifted(found["r"])}, core={})
    assert any("local minimiser" in item for item in sf.verify(moved).failed)


def test_a_maximum_and_a_box_with_two_minimisers_are_not_unique():
    result = sf.fit(sf.Problem("y = a^2", {"y": [1, 1.5]}, {"a": (-2, 2)}))
    assert len(sf.verify(result).checked) == 4
    top = with_solution(result, box={"a": Interval(-0.001, 0.001)}, core={})
    assert not sf.verify(top)
    both = sf.verify(with_solution(result, box={"a": Interval(-1.5, 1.5)}))
    assert "solution 1: that it holds no second one" in both.not_checked


@pytest.mark.parametrize(
    ("ranges", "y"),
    [({"a": (0, 9), "b": (0, 9)}, [1, 4, 6, 7]), ({"a": (0, 1), "b": (0, 0.3)}, [1, 4, 6, 7]),
     ({"a": (0, 9), "b": (0, 9)}, [3, 3, 5, 9])],
    ids=["edge", "corner", "edge with no slope"],
)  # fmt: skip
def test_minimisers_on_the_edge(ranges, y):
    result = sf.fit(sf.Problem("y = a*x + b", {"x": [1, 2, 3, 4], "y": y}, ranges))
    assert result.solutions[0].on_boundary
    assert "solution 1: it holds exactly one local minimiser" in sf.verify(result).checked


def test_a_minimiser_on_a_corner_has_only_its_values_checked():
    verdict = sf.verify(sf.fit(sf.Problem("y = abs(a - x)", {"x": [2], "y": [-1]}, {"a": (0, 9)})))
    assert verdict and any("not smooth" in item for item in verdict.not_checked)


def test_a_left_side_with_an_unknown_has_no_jacobian():
    data, noise = {"N": [100, 81, None, 52, 39, 33, 24]}, {"N": "normal"}
    problem = sf.Problem("N[t+1]/N = p", data, {"p": (0.1, 1)}, noise=noise)
    result = sf.fit(problem, confidence=0.95)
    p = result.best["p"]
    squares = sum((x - p) ** 2 for x in (0.81, 52 / (81 * p), 39 / 52, 33 / 39, 24 / 33))
    value = 2.5 * (math.log(2 * math.pi * squares / 5) + 1) + math.log(100 * 52 * 39 * 33)
    assert float(result.minimum) == pytest.approx(value)
    assert sf.verify(result) and not sf.verify(replace(result, minimum=shifted(result.minimum)))
    assert "pseudo-likelihood" in str(result) and "the estimates and any" in result.notes[1]


@pytest.mark.parametrize(
    "noise", [None, "normal", "lognormal", "poisson", {"normal": "1 + x"}], ids=str
)
def test_whole_columns_give_the_verdicts_that_single_rows_do(noise, monkeypatch):
    data = {"g": list("aabbba"), "x": DATA["x"], "y": [1, 4, 6, 7, 11, 12]}
    problem = sf.Problem("y = a[g]*x", data, {"a": (0.2, 9)}, noise=noise and {"y": noise})
    true = sf.fit(problem, confidence=0.95)
    edits = ("minimum", "log-likelihood", "confidence set", "local minimiser", "records")
    results = [true, *(FALSE[words](true) for words in edits)]
    by_rows = [sf.verify(result) for result in results]
    assert [bool(verdict) for verdict in by_rows] == [True] + [False] * len(edits)
    monkeypatch.setattr(fits, "LONG", 1)
    assert [sf.verify(result) for result in results] == by_rows
    monkeypatch.setattr(minimisers, "local_minimiser", None)
    with mock.patch.object(minimisers, "Evaluation", wraps=minimisers.Evaluation) as by_row:
        assert sf.verify(true) and by_row.call_count == (noise not in (None, "normal"))
