"""A fit for each group, and tests between nested models."""

import csv
import json
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from support import run

import surefit as sf
from surefit.tasks.fit import by_group

X, SLOPES = np.arange(1.0, 7), {"A1": 1.0, "A2": 2.5, "=B": 4.0}
DATA = {
    "well": np.repeat(list(SLOPES), 6),
    "x": np.tile(X, 3),
    "y": np.round(np.outer(list(SLOPES.values()), X).ravel() + np.sin(np.arange(18) ** 2), 2),
}


def write(folder, more=""):
    rows = "".join(f"{w},{x},{y}\n" for w, x, y in zip(*DATA.values(), strict=True))
    (folder / "plate.csv").write_text("well,x,y\n" + rows + more)


def test_each_group_has_the_fit_that_it_has_alone(folder):
    result = sf.fit(sf.Problem("y = a*x", DATA), by="well", confidence=0.9)
    assert result.status == "complete" and {fit.group for fit in result} == set(SLOPES)
    for label, y in zip(SLOPES, DATA["y"].reshape(3, 6), strict=True):
        alone = sf.fit(sf.Problem("y = a*x", {"x": X, "y": y}), confidence=0.9)
        assert result[label].intervals == alone.intervals and result[label].spreads == alone.spreads
        assert result.to_frame().loc[(label, "a"), "estimate"] == pytest.approx(X @ y / (X @ X))
    result.save("r.json")
    assert sf.load_result("r.json") == result and sf.verify(result)
    assert len(result.plot().axes) == 3 and "== well A2 ==" in result.details


def test_a_group_that_is_refused_loses_no_other(folder):
    write(folder, "C,1,0\nC,2,3\nC,3,4\n")
    done = run("fit", "y = a*x", "plate.csv", "--by", "well", "--scale", "log", "--table", "t.csv")
    assert done.code == 4 and "3 of 4 groups" in done.out and "C: y[0]" in done.out
    with open("t.csv", encoding="utf-8-sig") as file:
        rows = {row["group"]: row["status"] for row in csv.DictReader(file)}
    assert rows == {"'=B": "complete", "A1": "complete", "A2": "complete", "C": "incomplete"}


def test_a_hard_group_takes_turns_with_the_others_and_can_be_resumed(folder):
    problem, honest, turns = sf.Problem("y = a*x", DATA), by_group._turn, []

    def turn(problem, question, earlier, seconds, *rest):
        turns.append(question.prove)
        is_hard = question.prove and earlier.best["a"] < 2
        if is_hard and turns.count(True) > 3:
            rest[-1].interrupted = True
        return honest(problem, question, earlier, 1e-9 if is_hard else seconds, *rest)

    with mock.patch.object(by_group, "_turn", turn):
        stopped = sf.fit(problem, by="well", save="r.json")
    assert turns == [False] * 3 + [True] * 4 and stopped.status == "incomplete"
    assert [fit.group for fit in stopped if fit.status != "complete"] == ["A1"]
    assert stopped["A1"].best["a"] == pytest.approx(1, 0.1)
    with mock.patch.object(by_group, "_turn", side_effect=honest) as again:
        assert sf.fit(problem, by="well", resume="r.json").status == "complete"
    assert again.call_count == 1
    with pytest.raises(sf.InputError, match="a fit for each well"):
        sf.fit(problem, resume=stopped)


def test_workers_give_the_same_fits(folder):
    write(folder)
    call = "fit", "y = a*x", "plate.csv", "--by", "well", "--json"
    assert json.loads(run(*call, "--jobs", 2).out) == json.loads(run(*call).out)


@pytest.mark.parametrize("prove", [True, False])
def test_nested_models_have_the_textbook_tests(prove):
    models = {"own": sf.Problem("y = a[well]*x", DATA), "one": sf.Problem("y = a*x", DATA)}
    result = sf.compare(models, nested=True, prove=prove)
    rows = DATA["y"].reshape(3, 6)
    own = ((rows - np.outer(rows @ X / (X @ X), X)) ** 2).sum()
    one = ((rows - rows.mean(axis=0) @ X / (X @ X) * X) ** 2).sum()
    (test,), wanted = result.tests, (one - own) / 2 / (own / 15)
    assert (test.smaller, test.larger, test.kind, test.freedom) == ("one", "own", "F", (2, 15))
    assert (test.statistic, test.p) == pytest.approx((wanted, stats.f.sf(wanted, 2, 15)), 1e-6)
    assert (
        result.results[0].file == "own" and result.order_proved == prove and "F = " in str(result)
    )
    known = {n: sf.Problem(p.model, DATA, noise={"y": {"normal": 4}}) for n, p in models.items()}
    (test,) = sf.compare(known, nested=True, prove=prove).tests
    assert test.kind == "chi2" and test.statistic == pytest.approx((one - own) / 16)


def test_models_of_one_size_are_not_nested():
    with pytest.raises(sf.InputError, match="neither is a special case"):
        sf.compare([sf.Problem(f"y = a*x^{n}", DATA) for n in (1, 2)], nested=True, prove=False)
