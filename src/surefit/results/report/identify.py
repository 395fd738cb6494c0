"""The report of `identify`."""

from __future__ import annotations

from surefit.errors import listing
from surefit.results.report.sentences import (
    Grid,
    Report,
    counted,
)
from surefit.results.types import (
    IdentifyResult,
    Status,
)


def identify_report(result: IdentifyResult) -> Report:
    total = len(result.determined) + len(result.undetermined)
    by = f", from {listing(result.equations)}" if result.equations else ""
    if not result.undetermined:
        yield (
            f"Proved: the Jacobian has full rank, {total}{by}. So these "
            f"{counted(result.rows, 'row')} "
            "determine every unknown locally, except at special values. There may still be several "
            "solutions far apart; estimate finds them all."
        )
    else:
        yield (
            f"Proved: with {counted(result.rows, 'row')}, the Jacobian "
            f"has rank at least {result.rank} "
            f"of {total}{by}. That it is no higher, and so the table below, is numerical evidence."
        )
    rows = [[n, "determined"] for n in result.determined] + [
        [n, "not determined"] for n in result.undetermined
    ]
    yield Grid("Local identifiability", ["parameter", "verdict"], rows)
    if result.status is Status.INCOMPLETE:
        yield "Incomplete: the test was stopped before every row was tried."
    elif result.more_rows:
        yield f"{counted(result.more_rows, 'more row')} would determine everything."
    elif result.more_rows is None:
        yield (
            "More rows of the same kind do not appear to determine everything. Fix "
            "a parameter, or measure something else."
        )
    if result.combinations:
        yield f"Proved: some unknowns enter only as {listing(result.combinations)}."
