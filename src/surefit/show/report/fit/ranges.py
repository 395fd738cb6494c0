"""The ranges that a fit's proof covers, and a fit that runs off to their ends."""

from __future__ import annotations

import shlex

from surefit.arithmetic.interval import texts
from surefit.errors import listing
from surefit.results.claims import is_partial
from surefit.results.fit import FitResult
from surefit.show.report.sentences import Report

_MOST_NAMED = 12
_WAYS = {"0": "goes to 0", "inf": "grows without end", "-inf": "falls without end"}


def where(result: FitResult) -> str:
    plain = "in the rest of the ranges" if is_partial(result) else "anywhere in the ranges"
    if not result.chosen:
        return plain
    named = listing((f"{n} in {result.ranges[n]}" for n in result.chosen), _MOST_NAMED)
    rest = " and the rest in their ranges" * (len(result.chosen) < len(result.ranges))
    return f"with {named}{rest}" + " (but for the points named above)" * is_partial(result)


def beyond_report(result: FitResult) -> Report:
    if not result.chosen:
        return
    said = "Those ranges were chosen for you, and nothing is proved outside them."
    flags = [
        f"--range {shlex.quote(name + '=' + ':'.join(texts(side)))}"
        for name, side in result.next_ranges.items()
    ]
    if flags and len(flags) <= _MOST_NAMED and not any(":" in n or "[" in n for n in result.chosen):
        said += f" To search wider ones, which takes longer, give: {' '.join(flags)}"
    elif flags:
        said += " `next_ranges`, in --json, has wider ones to give, which take longer."
    yield said


def limit_report(result: FitResult) -> Report:
    if not result.runs_off:
        return
    first, *others = (f"{name} {_WAYS[way]}" for name, way in result.runs_off.items())
    names, it = listing(result.runs_off), "them" if others else "it"
    yield (
        f"There appears to be no best fit (not proved): the fit goes on improving as "
        f"{' and '.join([first, *others])}. So these data do not fix {names}, and any value that "
        f"is quoted for {it} is arbitrary. They favour the simpler model that is left in that "
        f"limit. Fit that model; or fix {next(iter(result.runs_off))} at a value that you can "
        "defend; or add data where it would matter."
    )
