"""The second search confirms what is true, names what was missed, and says what it leaves."""

import json
import math
import re
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from support import COUNT_RANGES, COUNTS, LPA, RICKER, ROOT, run, starved

import surefit as sf
from surefit import Interval, Problem

pytestmark = pytest.mark.replays

X = [1, 2, 3, 4, 5, 6]
WAVE = {"x": X, "y": [0.9, 0.7, -0.1, -1.0, -0.6, 0.2]}
LINE = {"x": X, "y": [1.1, 1.9, 3.2, 3.9, 5.2, 5.8]}
DECAY = {"x": [0, 1, 2, 3, 5, 8], "y": [41, 25, 19, 9, 3, 0], "n": [50] * 6}
FALLING = {"a": (1, 49), "k": (0.05, 5)}
GROUPS = {"g": list("aaabbb"), "x": [1, 2, 3] * 2, "y": [1.1, 1.9, 3.2, 2.2, 3.9, 6.3]}
CHAIN = ["x0 = 1", *(f"x{k + 1} = x{k}" for k in range(29))]


def decay(**keywords):
    return Problem("y = a*exp(-k*x)", DECAY, FALLING, **keywords)


@cache
def thirds():
    data = {"N": [30, None, None, "170.7", None, None, "27.9"]}
    return sf.estimate(Problem(RICKER, data, {"r": (0.5, 3.5), "K": (50, 200)}))


def numbers_in(text):
    return {name: float(x) for name, x in re.findall(r"([\w:]+) = (-?[\d.]+(?:e[-+]\d+)?)", text)}


def passed_off(narrow, wide):
    return replace(narrow, problem=wide.problem, ranges=wide.ranges)


def missed(result):
    verdict = sf.verify(result, time_limit=None)
    (said,) = [item for item in verdict.failed if "that nothing was missed" in item]
    assert verdict.replayed is None
    return said


TRUE = {
    "two roots": thirds,
    "refutation": lambda: sf.estimate(
        Problem(LPA, {name: x[:4] for name, x in COUNTS.items()}, COUNT_RANGES)
    ),
    "root on an edge": lambda: sf.estimate(Problem("y = a + a^3", {"y": [0]}, {"a": (0, 1)})),
    "root near a pole": lambda: sf.estimate(Problem("y = log(a)", {"y": [-150]}, {"a": (0, 1)})),
    "negative base": lambda: sf.estimate(Problem("y = a^x", {"x": [3], "y": [-8]}, {"a": (-3, 3)})),
    "independent roots": lambda: sf.solve(["x^2 = 2", "y^2 = 3"], dict.fromkeys("xy", (-2, 2))),
    "named quantity": lambda: sf.solve(["u = x^2", "u + tan(u) = 1"], {"x": (-1, 1)}),
    "100 digits": lambda: sf.solve("exp(x) = 3", {"x": (0, 2)}, eps="1e-100"),
    "disc": lambda: sf.solve("z^3 = 1", {"z": {"centre": [-0.5, 0], "radius": 1}}),
    "coefficient": lambda: sf.solve("x^2 = a", {"x": (0, 2)}, {"a": (2, 2.1)}),
    "tie": lambda: sf.fit(Problem("y = a^2*x", LINE, {"a": (-3, 3)}), confidence=0.95),
    "edge": lambda: sf.fit(Problem("y = a*x + b", LINE, {"a": (0.1, 0.9), "b": (0, 2)})),
    "F": lambda: sf.fit(decay(), confidence=0.95, calibration="F"),
    "sqrt": lambda: sf.fit(decay(), scale="sqrt", confidence=0.9),
    "poisson": lambda: sf.fit(decay(noise={"y": "poisson"}), confidence=0.95),
    "binomial": lambda: sf.fit(decay(noise={"y": {"binomial": "n"}}), confidence=0.95),
    "weights": lambda: sf.fit(decay(noise={"y": {"normal": "1 + x"}}), confidence=0.95),
    "left side": lambda: sf.fit(Problem("log(y) = a + b*x", LINE, dict.fromkeys("ab", (-3, 3)))),
    "an unknown named sd": lambda: sf.fit(Problem("y = 40*exp(-x/sd)", DECAY, {"sd": (0.5, 9)})),
    "dose of 0": lambda: sf.fit(Problem("y = 41/(1 + (x/3)^h)", DECAY, {"h": (1, 5)})),
    "groups": lambda: sf.fit(Problem("y = a[g]*x", GROUPS, {"a": (0.3, 9)}), confidence=0.95),
    "limit at 0": lambda: sf.fit(Problem("y = a*(1 - exp(-x))/x", DECAY, {"a": (9, 99)})),
    "trajectory": lambda: sf.fit(
        Problem(
            "N[t+1] = p*N + N[t-1]/9", {"N": [9, 8, 7, None, 4, 4]}, {"p": (0.1, 2)},
            initial={"N[0]": (1, 20)}, predict="trajectory",
        ),
        scale="log",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", TRUE)
def test_a_true_result_is_replayed_in_all_its_ranges(name, folder):
    TRUE[name]().save("result.json")
    result = sf.load_result("result.json")
    verdict = sf.verify(result, time_limit=60)
    assert verdict and verdict.replayed == result.ranges


def test_a_dropped_root_is_named():
    result = thirds()
    point = numbers_in(missed(replace(result, solutions=result.solutions[:1])))
    assert point == pytest.approx({n: float(x) for n, x in result.solutions[1].items()})


@pytest.mark.parametrize("exponent", ["2", "n", "k", "(t + 2)", "(n*k/2)"])
def test_a_whole_exponent_takes_a_negative_base_however_it_is_written(exponent):
    ranges = {"a": (-5, 5)} | ({"n": 2} if "n" in exponent else {})
    result = sf.estimate(Problem(f"y = (a - x)^{exponent}", {"x": [1], "k": [2], "y": [4]}, ranges))
    assert sf.verify(result).replayed
    assert numbers_in(missed(replace(result, solutions=result.solutions[1:]))) == {"a": -1}


def test_a_dropped_combination_of_independent_roots_is_named():
    result = TRUE["independent roots"]()
    point = numbers_in(missed(replace(result, solutions=result.solutions[1:])))
    assert point == pytest.approx({n: float(x) for n, x in result.solutions[0].items()})


def test_a_false_refutation_needs_a_root_in_every_part():
    def solved(top):
        return sf.solve(["exp(x) = 5", "y^3 = 8"], {"x": (0, top), "y": (0, 3)})

    assert sf.verify(solved(1)).replayed
    point = numbers_in(missed(replace(solved(1), ranges=solved(2).ranges)))
    assert point == pytest.approx({"x": math.log(5), "y": 2})


def test_a_better_point_and_a_tie_are_named():
    wide, narrow = (sf.fit(Problem("y = sin(w*x)", WAVE, {"w": (lo, 3)})) for lo in (0.2, 1.6))
    said = missed(passed_off(narrow, wide))
    w = numbers_in(said)["w"]
    squares = sum((math.sin(w * x) - y) ** 2 for x, y in zip(*WAVE.values(), strict=True))
    assert "fits better" in said and squares < narrow.minimum.lo
    tied = sf.fit(Problem("y = a^2*x", LINE, {"a": (-3, 3)}))
    said = missed(replace(tied, solutions=tied.solutions[:1]))
    assert "as well" in said and numbers_in(said)["a"] == pytest.approx(
        float(tied.solutions[1]["a"])
    )


@pytest.mark.parametrize("name", ["F", "poisson", "binomial", "groups"])
def test_an_interval_that_is_a_hundredth_too_short_is_rejected(name):
    result = TRUE[name]()
    unknown, extent = next(iter(result.intervals.items()))
    short = Interval(extent.outer.lo, extent.inner.hi - extent.inner.width / 100)
    changed = replace(extent, outer=short, inner=None, pieces=())
    said = missed(replace(result, intervals={**result.intervals, unknown: changed}))
    assert short.hi <= numbers_in(said)[unknown] <= extent.outer.hi


def test_a_gap_that_is_not_there_is_rejected():
    result = TRUE["weights"]()
    lo, hi = (extent := result.intervals["k"]).outer
    pieces = Interval(lo, (2 * lo + hi) / 3), Interval((lo + 2 * hi) / 3, hi)
    forged = replace(result, intervals={**result.intervals, "k": replace(extent, pieces=pieces)})
    assert "the intervals leave out" in missed(forged)


def test_a_status_must_fit_the_boxes():
    result = TRUE["edge"]()
    for forged in (
        {"pending": (result.ranges,)},
        {"solutions": ()},
        {"status": sf.Status.UNPROVED},
    ):
        assert "the status" in sf.verify(replace(result, **forged)).failed[0]
    roots = TRUE["named quantity"]()
    assert "twice" in sf.verify(replace(roots, solutions=roots.solutions * 2)).failed[0]


def test_a_fit_without_proof_claims_nothing():
    verdict = sf.verify(sf.fit(Problem("y = a*x + b", LINE), prove=False, confidence=0.95))
    assert not (verdict.checked or verdict.failed) and "claims nothing" in verdict.not_checked[0]


def test_a_fit_that_was_stopped_before_it_had_ranges_is_not_rejected():
    verdict = sf.verify(sf.fit(Problem("y = a*exp(b*x)", LINE), time_limit=1e-9))
    assert not verdict.failed and verdict.replayed is None


def test_each_group_of_a_study_is_replayed_and_exported(folder):
    result = sf.fit(Problem("y = a*x", GROUPS, {"a": (0.3, 9)}), by="g", confidence=0.95)
    verdict = sf.verify(result, export="proof")
    assert set(verdict.replayed) == {"a: a", "b: a"} and "b: solution 1" in str(verdict)
    assert "intervals" in checked_alone("proof").stdout
    first, second = result.results
    swapped = replace(result, results=(first, replace(second, solutions=first.solutions)))
    assert any(item.startswith("b: that nothing") for item in sf.verify(swapped).failed)
    refused = replace(second, problem=None, status=sf.Status.INCOMPLETE, solutions=())
    verdict = sf.verify(replace(result, results=(first, refused), status=sf.Status.INCOMPLETE))
    assert verdict and verdict.replayed is None
    assert not sf.verify(replace(result, results=(first, refused)))


@pytest.mark.parametrize(
    ("words", "search"),
    [
        ("erf", lambda: sf.fit(Problem("y = 6*erf(a*x)", LINE, {"a": (0, 1)}))),
        ("negative binomial", lambda: sf.fit(decay(noise={"y": {"negative_binomial": 5}}))),
        ("determined", lambda: sf.fit(Problem("y = a*b*x", LINE, dict.fromkeys("ab", (0.5, 2))))),
        ("cannot settle", lambda: sf.estimate(Problem("y = cos(a)", {"y": [1]}, {"a": (-1, 1)}))),
        ("30 unknowns", lambda: sf.solve(CHAIN, {f"x{k}": (0, 2) for k in range(30)})),
        ("did not finish", lambda: sf.estimate(thirds().problem, time_limit=1e-9)),
    ],
)
def test_what_is_not_replayed_is_said_with_its_reason(words, search):
    verdict = sf.verify(search(), time_limit=60)
    assert verdict.replayed is None and not verdict.failed
    assert any("outside the boxes" in item and words in item for item in verdict.not_checked)


def test_a_second_search_that_is_stopped_rejects_nothing():
    result, said = TRUE["named quantity"](), set()
    for polls in (3, 10, 30, 10**6):
        with starved(polls):
            verdict = sf.verify(result)
        said |= {item.rpartition(": ")[2][:29] for item in verdict.not_checked if "boxes" in item}
        assert not verdict.failed or polls == 3
    assert "the second search was stopped" in said and verdict.replayed


def test_wide_ranges_are_first_searched_near_the_answer():
    wide = sf.fit(Problem("y = x/k", LINE, {"k": (1e-9, 1e9)}))
    for polls in range(20, 200, 5):
        with starved(polls):
            verdict = sf.verify(wide)
        if verdict.replayed:
            break
    assert Interval(Fraction(11, 100), 9) in verdict.replayed["k"] in Interval(0.09, 11)
    assert any("the rest of the ranges" in item for item in verdict.not_checked)


def checked_alone(folder):
    """By a Python in which surefit cannot be imported."""
    script = (
        "import runpy, sys; sys.modules['surefit'] = None; sys.argv = ['check.py', 'claim.json'];"
        "runpy.run_path('check.py', run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert not done.stderr
    return done


def test_the_export_stands_alone_whatever_the_verdict(folder):
    result = TRUE["named quantity"]()
    no_method = sf.fit(Problem("y = 6*erf(a*x)", LINE, {"a": (0, 1)}))
    for given, code in (
        (result, 0),
        (replace(result, solutions=result.solutions[1:]), 1),
        (no_method, 4),
    ):
        given.save("result.json")
        assert run("verify", "result.json", "--export", "proof").code == code % 4
        assert checked_alone("proof").returncode == code
    source = (folder / "proof" / "check.py").read_text(encoding="utf-8")
    assert source == (ROOT / "src/surefit/checker/check.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) <= 1000


def test_an_export_replaces_nothing_else(folder):
    (folder / "check.py").write_text("print('mine')")
    for target in (folder, folder / "check.py", folder / "no" / "such"):
        with pytest.raises(sf.InputError):
            sf.verify(thirds(), export=target)
    assert [path.read_text() for path in folder.iterdir()] == ["print('mine')"]


def test_the_steps_are_the_formulas_as_typed(folder):
    problem = Problem(["rate = -k*x", "y = a*exp(rate)/(1 + x^2)"], DECAY, FALLING)
    sf.verify(sf.fit(problem), export="proof")
    claim = json.loads((folder / "proof" / "claim.json").read_text())
    ((step,),) = [part["steps"] for part in claim["parts"]]
    assert step["formulas"] == ["rate = -k*x", "predicted = a*exp(rate)/(1 + x^2)"]
    assert step["data"] == {"x": [*map(str, DECAY["x"])], "observed": [*map(str, DECAY["y"])]}


def test_a_table_that_is_cut_into_several_steps_keeps_every_row(folder, monkeypatch):
    monkeypatch.setattr("surefit.tasks.verify.claim._NUMBERS_OF_A_STEP", 1)
    data = {"x": list(range(1, 121)), "y": [x + x % 3 for x in range(1, 121)]}
    assert sf.verify(sf.fit(Problem("y = a*x", data, {"a": (0.5, 2)})), export="proof").replayed
    steps = json.loads((folder / "proof" / "claim.json").read_text())["parts"][0]["steps"]
    assert len(steps) == 3
    assert [int(y) for step in steps for y in step["data"]["observed"]] == data["y"]


def test_a_comparison_is_replayed_and_exported_whole(folder):
    line = Problem("y = sd*x", LINE, {"sd": (0.2, 3)})
    models = {"line": line, "power": Problem("y = x^a", LINE, {"a": (0.2, 3)})}
    verdict = sf.verify(sf.compare(models), export="proof")
    assert set(verdict.replayed) == {"line: sd", "power: a"}
    assert checked_alone("proof").returncode == 0


def test_a_saved_result_names_its_version_and_solve_its_system(folder):
    TRUE["disc"]().save("result.json")
    saved = json.loads((folder / "result.json").read_text())
    assert saved["version"] == sf.__version__ and saved["system"]["equations"] == ["z^3 = 1"]
    with pytest.raises(sf.InputError, match="solve it again"):
        sf.verify(ROOT / "tests" / "results" / "released" / "solve.json")
