"""`verify` beside the first search: NIST's sets of up to four unknowns, and long tables."""

import numpy as np
from clock import timed, within
from common import options, with_bar, write
from groups import nist, recorded
from searches import run_surefit, warm_up

import surefit as sf
from surefit.problem.problem import setup_of
from surefit.search.budget import Budget
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.fits import check_fit
from surefit.tasks.verify.replay import replay

LIMIT = 30  # seconds, for each search


def second_search(result, findings):
    budget = Budget(None, within(LIMIT)["progress"])
    seconds, _ = timed(replay, result, findings, budget)
    if findings.failed:
        end = "refuted"
    elif findings.replayed:
        end = "confirmed" if findings.replayed == result.ranges else "confirmed near the answer"
    else:
        end = "unfinished"
    return {"second search": seconds, "boxes": budget.boxes, "end": end}


def of_nist(search):
    search.limit = LIMIT
    seconds, result = timed(run_surefit, search)
    found = second_search(result, Findings())
    ratio = found["second search"] / seconds
    return {
        "set": search.name,
        "unknowns": len(search.ranges),
        "fit": seconds,
        **found,
        "ratio": ratio,
    }


def long_tables(rows):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, rows)
    mean, ranges = 30 * np.exp(-0.7 * x), {"a": (3, 300), "k": (0.07, 7)}
    records = {
        "normal": recorded(mean + rng.normal(0, 1, rows)),
        "lognormal": recorded(mean * rng.lognormal(0, 0.1, rows)),
        "poisson": rng.poisson(mean),
    }
    for noise, y in records.items():
        data = {"x": recorded(x), "y": y}
        yield noise, sf.Problem("y = a*exp(-k*x)", data, ranges, noise={"y": noise})


def of_long_table(noise, problem):
    seconds, result = timed(sf.fit, problem, time_limit=None)
    at_boxes, _ = timed(check_fit, setup_of(result.problem), result, findings := Findings())
    assert findings.checked and not findings.failed
    row = {"noise": noise, "fit": seconds, "at its boxes": at_boxes, "ratio": at_boxes / seconds}
    return row | second_search(result, findings)


def main():
    chosen = options(__doc__, data_folder=True)
    warm_up()
    sets = [search for search in nist(chosen.data) if len(search.ranges) <= 4]
    if sets := sets[-1:] if chosen.quick else sets:
        write(chosen.out, "replays", [of_nist(search) for search in with_bar(sets, "NIST")])
    tables = with_bar(long_tables(400 if chosen.quick else 10_000), "long tables")
    write(chosen.out, "long_replays", [of_long_table(*table) for table in tables])


if __name__ == "__main__":
    main()
