"""The report of `compare`."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.results.claims import is_ahead, is_partial
from surefit.results.fit import Candidate, CompareResult
from surefit.results.types import Status
from surefit.show.report.extents import at_place, bounds, table
from surefit.show.report.fit.criteria import criterion
from surefit.show.report.fit.method import method
from surefit.show.report.sentences import Report, counted


def compare_report(result: CompareResult) -> Report:
    fits = result.results
    if result.status is Status.INCOMPLETE:
        names = listing(fit.file for fit in fits if fit.status is Status.INCOMPLETE)
        yield f"Incomplete: the search did not finish{names and ' for ' + names}."
    if result.status is Status.UNPROVED:
        yield "No proof was asked for: each model is at the best fit that was found."
    if not fits:
        return
    yield from table(
        f"{len(fits)} models, each fitted to the {counted(result.observations, 'record')} that all "
        "of them predict:",
        ["model", "parameters", "log-likelihood", "AIC", "difference", "weight", "AICc", ""],
        list(map(_row, fits)),
    )
    methods = defaultdict[str, list[str]](list)
    for fit in fits:
        if fit.equations:
            methods[method(fit)].append(fit.file)
    for how, files in methods.items():
        yield f"Fitted by {how}: {listing(files)}."
    if result.order_proved:
        but = ", leaving out the points named below" * any(map(is_partial, fits))
        yield f"Proved: this is the order of their AICs, each at its best fit in its ranges{but}."
    elif result.status is not Status.UNPROVED:
        tied = [f"{a.file} and {b.file}" for a, b in pairwise(fits) if not is_ahead(a, b)]
        yield f"The order is not proved. These could not be told apart: {listing(tied)}."
    rows = [
        [
            x.smaller,
            x.larger,
            f"{'F' if x.kind == 'F' else 'χ²'} = {x.statistic:.4g}",
            " and ".join(map(str, x.freedom)),
            f"{x.p:.2g}",
        ]
        for x in result.tests
    ]
    title = "Each model against the next larger, taken to be nested in it (not proved):"
    yield from table(title, ["model", "against", "statistic", "freedom", "p"], rows)
    if any(x.statistic < 0 for x in result.tests):
        yield "A larger model fits worse than a smaller, so in their ranges they are not nested."
    yield (
        "Not proved: that the least AIC predicts best, which is large-sample theory. A difference "
        "below about 2 is weak evidence."
    )
    for fit in fits:
        if fit.uncounted:
            yield (
                f"{fit.file}: its number of parameters is numerical evidence. It may be up to "
                f"{fit.estimated + fit.uncounted}, which would add {2 * fit.uncounted} to its AIC."
            )
        stopped = fit.notes if fit.status is Status.INCOMPLETE else ()
        yield from (f"{fit.file}: {note}" for note in dict.fromkeys([*fit.warnings, *stopped]))


def _row(fit: Candidate) -> list[str]:
    def number(x: Interval | None) -> str:
        return "" if x is None else criterion(x) if x.width < 1e-4 else bounds(x)

    weight = fit.weight
    where = "that was searched" if is_partial(fit) else "in its ranges"
    remarks = [f"defined nowhere {where}"] * (fit.status is Status.NO_SOLUTION)
    remarks += [f"not determined: {listing(fit.undetermined, 4)}"] * bool(fit.undetermined)
    if not fit.undetermined and any(s.on_boundary for s in fit.solutions):
        remarks.append("on the edge of a range: widen it")
    if fit.best_aic is not None and not (weight and weight.width < 1e-4):
        found = fit.best_log_likelihood, fit.best_aic, fit.best_difference, fit.best_weight
        cells = [at_place(x or 0, place) for x, place in zip(found, (-2, -2, -2, -3), strict=True)]
        proved = 2 * bool(fit.aic and fit.aic.width < 1e-4)
        remarks += ["* not proved"] * (fit.status is not Status.UNPROVED)
        cells = cells[:proved] + [
            x + "*" * (fit.status is not Status.UNPROVED) for x in cells[proved:]
        ]
        return [
            fit.file,
            str(fit.estimated),
            *cells,
            number(fit.aicc) if proved else "",
            "; ".join(remarks),
        ]
    return [
        fit.file,
        str(fit.estimated or ""),
        *map(number, (fit.log_likelihood, fit.aic, fit.difference)),
        at_place(weight.mid, -3) if weight and weight.width < 1e-4 else number(weight),
        number(fit.aicc if fit.aicc and fit.aicc.width < math.inf else None),
        "; ".join(remarks),
    ]
