"""The rounds of the algorithm, as a report and a saved result give them."""

import math

import pytest
from support import run

import surefit as sf

GROWTH = sf.Problem("x[t+1] = x*exp(2*r)", {"x": [1, 3]}, {"r": (0, 1)})


def test_a_trace_has_each_round_and_the_saved_result_its_centres(folder):
    result = sf.estimate(GROWTH, "1e-200", trace=True, save="r.json")
    rows = [line.split() for line in str(result).splitlines()]
    assert len(result.rounds) > 1 and "widest" not in str(sf.estimate(GROWTH))
    for k, r in enumerate(result.rounds, 1):
        (row,) = [row for row in rows if row[:1] == [str(k)]]
        assert list(map(float, row[1:])) == [float(r.E), r.degree, r.precision, float(r.width)]
    assert result.rounds[-1].centres == {"exp in x[1]": pytest.approx(math.log(3), abs=1e-15)}
    assert sf.load_result("r.json").rounds == result.rounds


def test_a_fixed_degree_expands_at_the_middle_and_falls_short_only_in_width():
    result = sf.estimate(GROWTH, degree=4)
    assert [r.centres for r in result.rounds] == [{"exp in x[1]": 1}]
    assert result.status == "incomplete" and result.too_wide and sf.verify(result)
    words = " ".join(str(result).split())
    assert words.startswith("Incomplete only in width") and "exactly 1 solution" in words


def test_a_search_that_was_stopped_falls_short_in_more_than_width():
    result = sf.estimate(GROWTH, degree=4, time_limit=1e-9, trace=True)
    assert not result.too_wide and str(result).startswith("Incomplete. Proved so far")


def test_the_command_traces_one_file_or_several(folder):
    run("examples", "lpa")
    assert run("estimate", "lpa.toml", "--trace").out.count("widest box") == 1
    assert run("estimate", "lpa.toml", "lpa.toml", "--trace").out.count("exp in L[1]") == 2
