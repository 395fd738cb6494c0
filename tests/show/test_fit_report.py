import pytest
from flint import arb
from support import starved

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import INFINITY, Enclosure
from surefit.results.from_extents import as_extent
from surefit.show.report.extents import interval_cell

LINE = {"x": [1, 2, 3, 4], "y": [1, 4, 6, 7]}


def report(model, ranges, data=LINE, **options):
    return " ".join(sf.fit(sf.Problem(model, data, ranges), **options).details.split())


def test_it_leads_with_estimates_and_keeps_proof_apart_from_theory():
    text = report("y = a*x + b", dict.fromkeys("ab", (-9, 9)), confidence=0.95)
    assert text.startswith("Proved in the ranges: the best fit and the intervals. Not proved")
    assert "a 2.00 1.43 to 2.57 0.32" in text
    assert text.count("Proved:") == 1 and "Not proved: that such intervals cover" in text
    assert "edge" not in text and "y[2]" not in text.replace("at y[2]", "")


@pytest.mark.parametrize(
    ("model", "ranges", "said", "unsaid"),
    [
        ("y = a*x + b", {"a": (0, 5), "b": (0, 1)}, "at b = 0. Widen", "may lie on"),
        ("y = a*b*x", {"a": (0, 5), "b": (0, 1)}, "Proved: in the quantities shown", "the one"),
        ("y = a^2*x", {"a": (-5, 5)}, "one of these 2 fits", "the one best"),
        ("y = sqrt(-(a^2 - 2)^2)", {"a": (0, 5)}, "there may be no fit at all", "the one best"),
        ("y = 9 + (a - 1)^4", {"a": (0, 5)}, "Not proved: that this fit is a single", "a 0 "),
        ("y = 1e9*a*x", {"a": (0, 5)}, "a 1.83e-9 1.1e-10", " to 1."),
    ],
)
def test_each_sentence_claims_only_what_was_proved(model, ranges, said, unsaid):
    text = report(model, ranges, time_limit=20)
    assert said in text and unsaid not in text


def test_a_stopped_search_marks_its_estimates_as_not_proved():
    for polls in range(0, 90, 6):
        with starved(polls):
            result = sf.fit(sf.Problem("y = a*x + b^3", LINE, dict.fromkeys("ab", (-9, 9))))
        text = result.details
        assert ("Proved so far" in text) == bool(result.pending) == ("estimate " not in text)
        assert ("estimate* " in text) == bool(result.pending and result.best)


def test_an_unbounded_interval_is_not_complete():
    with precision():
        outer, inner = Enclosure(-INFINITY, arb(-1.25)), Enclosure(arb(-30), arb(-1.26))
        found = as_extent(outer, inner, [outer], (), True, ())
    assert not found.complete and interval_cell(found) == "-inf to -1.25"
