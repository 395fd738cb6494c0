"""A short time limit goes to the intervals, and not to wider ranges."""

import surefit as sf
from surefit.tasks.fit import ladder


def test_only_the_lowest_rung_is_searched_and_its_intervals_are_proved(monkeypatch):
    problem = sf.Problem("y = a*exp(-k*x)", {"x": range(6), "y": [9.9, 6.2, 3.6, 2.3, 1.3, 0.8]})
    climbed = sf.fit(problem, confidence=0.95, time_limit=100)
    monkeypatch.setattr(ladder, "_LEAST_SECONDS", 200)
    short = sf.fit(problem, confidence=0.95, time_limit=100)
    assert short.status == climbed.status == "complete"
    assert short.ranges["k"].width < climbed.ranges["k"].width and "k" in short.next_ranges
    assert climbed.intervals["k"].inner.lo in short.intervals["k"].outer
    assert climbed.intervals["k"].inner.hi in short.intervals["k"].outer
