"""The report of `identify`."""

from __future__ import annotations

from surefit.errors import listing
from surefit.results.types import IdentifyResult, Status
from surefit.show.report.sentences import (
    Grid,
    Report,
    counted,
)


def identify_report(result: IdentifyResult) -> Report:
    total = len(result.determined) + len(result.undetermined)
    by = f", from {listing(result.equations)}" if result.equations else ""
    rows, incomplete = counted(result.rows, "row"), result.status is Status.INCOMPLETE
    if result.rank == total:
        yield (
            f"Proved: the Jacobian has full rank, {total}{by}. So these {rows} determine every "
            "unknown locally, at the point that was tested; for a smooth model, at all but special "
            "values. There may still be several solutions far apart; estimate finds them all."
        )
    else:
        yield (
            f"Proved: with {rows}, the Jacobian has rank at least {result.rank} of {total}{by}. "
            + (
                "Incomplete: the test could not be finished, so the rank may be higher."
                if incomplete
                else "That it is no higher, and so the table below, is numerical evidence."
            )
        )
    verdicts = [[name, "determined"] for name in result.determined]
    verdicts += [[n, "not known" if incomplete else "not determined"] for n in result.undetermined]
    yield Grid("Local identifiability", ["parameter", "verdict"], verdicts)
    if result.more_rows:
        yield f"{counted(result.more_rows, 'more row')} would determine everything."
    elif result.more_rows is None and not incomplete:
        yield (
            "More rows of the same kind do not appear to determine everything. Fix "
            "a parameter, or measure something else."
        )
    if result.combinations:
        yield f"Proved: some unknowns enter these rows only as {listing(result.combinations)}."
