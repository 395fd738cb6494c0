"""A fit's rival maxima, beside its best."""

from __future__ import annotations

from collections.abc import Mapping

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval
from surefit.results.fit import FitResult, Rival
from surefit.results.quoted import named_spreads
from surefit.show.report.extents import at_place, nearly, table
from surefit.show.report.fit.estimates import estimate_texts, value_cell
from surefit.show.report.sentences import SHOWN, WHERE_ALL_ARE, Report, counted


def rivals_report(result: FitResult) -> Report:
    if result.rivals_within is None:
        return
    near = (
        f"within {exact.rational_text(exact.to_fmpq(result.rivals_within))} of the log-likelihood"
    )
    count = counted(len(result.rivals), "other local maximum", "other local maxima")
    if not result.rivals:
        if result.all_rivals:
            yield f"Proved: in the ranges, no other local maximum is {near}."
        else:
            yield f"No other local maximum was found {near}. It is not proved that there is none."
        return
    rivals, best = result.rivals[: SHOWN - 1], estimate_texts(result)
    rows = [
        [
            name,
            best.get(name, ""),
            *(value_cell(result, name, None, r.box[name]).text for r in rivals),
        ]
        for name in rivals[0].box
    ]
    spreads = [_spreads(result), *map(_spreads, rivals)]
    rows += [[name, *(own.get(name, "") for own in spreads)] for name in spreads[0]]
    rows.append(
        ["log-likelihood below the best", "0", *(_difference(r.difference) for r in rivals)]
    )
    if any(rival.on_boundary for rival in rivals):
        rows.append(["on the edge of a range", "", *("yes" * r.on_boundary for r in rivals)])
    more = f" The first {len(rivals)} are shown; {WHERE_ALL_ARE}." * (len(result.rivals) >= SHOWN)
    title = (
        f"Proved: in the ranges there {'are' if result.rivals[1:] else 'is'} just {count} {near}."
        if result.all_rivals
        else f"Found: {count} {near}. It is not proved that there are no more."
    )
    yield from table(
        title + more, ["", "best", *(f"rival {k + 1}" for k in range(len(rivals)))], rows
    )


def _difference(x: Interval) -> str:
    return at_place(x.mid, -3)


def _spreads(one: FitResult | Rival) -> Mapping[str, str]:
    return {name: nearly(x, 3) if x.hi else "exactly 0" for name, x in named_spreads(one).items()}
