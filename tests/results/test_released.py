"""Files and pickles that earlier releases wrote, and pickles of today.

`released` and `format1` are from cf0b25f, and the folder `0d78b58` from that commit.
"""

import json
import pickle
import pickletools
import subprocess
import sys
from fractions import Fraction

import pytest
from support import ROOT

import surefit as sf

RELEASED = ROOT / "tests" / "results" / "released"
LATER = RELEASED.with_name("0d78b58")
FILES = sorted([*RELEASED.glob("*.json"), *LATER.glob("*.json")])


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def holds_all_of(new, old):
    if isinstance(old, dict):
        return all(holds_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_pickle_and_file_hold_the_same_result(folder, path):
    saved = json.loads(path.read_text())
    for result in (pickle.loads(path.with_suffix(".pickle").read_bytes()), sf.load_result(path)):
        result.save("again.json")
        assert holds_all_of(json.loads((folder / "again.json").read_text()), saved)
        assert str(result) and pickle.loads(pickle.dumps(result)) == result
        assert result.problem is None or sf.verify(result).failed == ()


@pytest.mark.parametrize(
    ("name", "task", "keywords"),
    [
        ("fit", sf.fit, {}),
        ("intervals", sf.fit, {"confidence": 0.95}),
        ("enclose", sf.enclose, {}),
        ("estimate", sf.estimate, {}),
    ],
)
def test_a_search_that_a_release_stopped_is_finished(name, task, keywords):
    stopped = sf.load_result(LATER / f"stopped_{name}.json")
    resumed, whole = (task(stopped.problem, resume=x, **keywords) for x in (stopped, None))
    assert (stopped.status, resumed.status) == ("incomplete", "complete")
    if task is sf.enclose:
        assert all(whole.inner[n] in resumed.hull[n] for n in whole.inner)
        return
    assert [s.box for s in resumed.solutions] == [s.box for s in whole.solutions]
    for n in whole.intervals if keywords else ():
        assert whole.intervals[n].inner in resumed.intervals[n].outer


def test_released_parts_load_and_pickle_again():
    parts = unpickled("parts")
    assert {"Solution", "Piece", "Verdict", "Problem"} <= {type(part).__name__ for part in parts}
    assert pickle.loads(pickle.dumps(parts)) == parts


def test_a_released_pickle_loads_before_surefit_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).rounds[0].precision)"
    command = [sys.executable, "-c", script, RELEASED / "estimate.pickle"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "128\n"


def softplus(s):
    return (s.exp() + 1).log()


def test_a_pickle_keeps_exact_ends_and_functions_of_ones_own():
    model = sf.Model("y = soft(a) + b", [sf.Function("soft", softplus)])
    result = sf.estimate(sf.Problem(model, {"y": [2]}, {"a": ("1/3", 4), "b": 0}), time_limit=1e-9)
    again = pickle.loads(pickle.dumps(result))
    assert again == result and again.pending[0]["a"].lo == Fraction(1, 3)
    assert sf.estimate(again.problem).solutions[0].proof == "unique"


def test_a_pickle_names_no_class_of_a_result():
    result = unpickled("solve")
    for part in (result, result.solutions[0], result.rounds[0], sf.verify(unpickled("estimate"))):
        words = {word for _, word, _ in pickletools.genops(pickle.dumps(part))}
        assert {w for w in words if str(w).startswith("surefit")} == {"surefit.results.saved"}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "results" / "format1").glob("*.json")), ids=lambda p: p.stem
)
def test_results_of_format_1_still_open_whole_and_verify(folder, path):
    result = sf.load_result(path)
    result.save("again.json")
    old, new = json.loads(path.read_text()), json.loads((folder / "again.json").read_text())
    assert holds_all_of(new, old)
    assert sf.verify(result).failed == ()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("problems/*.toml")), ids=lambda p: p.stem)
def test_a_released_problem_file_keeps_its_meaning(path):
    then = sf.load_result(path.with_suffix(".json"))
    now = sf.identify(sf.load(path), rows=then.rows)
    assert now.problem == then.problem
    assert (now.equations, now.determined) == (then.equations, then.determined)
