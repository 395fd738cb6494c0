"""The report of `enclose`."""

from __future__ import annotations

import math

from surefit.arithmetic.interval import Interval, texts
from surefit.errors import listing
from surefit.results.types import EncloseResult, Status
from surefit.show.report.equilibria import equilibria_report
from surefit.show.report.sentences import (
    SHOWN,
    Grid,
    Report,
    box_grid,
    counted,
    dated,
    edges_touched,
)


def enclose_report(result: EncloseResult) -> Report:
    allowed = f", with up to {counted(result.outliers, 'outlier')}" if result.outliers else ""
    if result.hull is None:
        yield (
            "Proved: the model is refuted at these bounds. No parameters in the ranges explain "
            f"the data{allowed}."
        )
        if result.conflict:
            names = listing(dated(result, result.conflict))
            yield f"These observations alone rule out the ranges{allowed}: {names}."
        if result.factor:
            lo, hi = texts(result.factor)
            fits = f"fits at {hi}" if hi != "inf" else "no factor was found at which it fits"
            yield (
                f"As a factor on the bounds, the model is refuted at {lo}, and {fits}. "
                "Widen the bounds, or allow more outliers."
            )
        return
    start = "Proved" if result.status is Status.COMPLETE else "Incomplete. Proved so far"
    yield (
        f"{start}: every parameter vector in the ranges that explains the data within the "
        f"bounds{allowed and allowed + ','} lies in the hull below."
    )
    if result.inner is None or result.witness is None:
        yield box_grid(
            "Hull. No point is proved feasible, so the set may be smaller, or empty.",
            result.hull,
            False,
        )
    else:
        yield Grid(
            f"The witness is proved to explain the data{allowed}. Such points lie so far apart as "
            "to span the share of the hull that is shown.",
            ["parameter", "lower bound", "upper bound", "witness", "spanned"],
            [
                [
                    n,
                    *texts(x),
                    texts(Interval(result.witness[n], result.witness[n]))[0],
                    _share(result.inner[n], x),
                ]
                for n, x in result.hull.items()
            ],
        )
    if edges := edges_touched(result, result.hull):
        yield f"The hull reaches the end of a range at {listing(edges)}: the data may allow more."
    if len(result.pieces) > 1:
        yield (
            f"The set falls into at least {len(result.pieces)} separate pieces."
            if all(p.witness for p in result.pieces)
            else f"The set lies within {len(result.pieces)} separate pieces."
        )
        for k, piece in enumerate(result.pieces[:SHOWN], 1):
            yield box_grid(
                f"Piece {k}" + ("" if piece.witness else " (may be empty)"), piece.hull, False
            )
    if result.must_be_outliers:
        yield (
            "Proved to be outliers wherever the data are explained: "
            f"{listing(dated(result, result.must_be_outliers))}."
        )
    if result.derived:
        yield Grid(
            "Derived quantities. The bounds hold each one wherever the data are explained and it "
            "is defined. Its values at witnesses lie so far apart as to span the share shown.",
            ["quantity", "lower bound", "upper bound", "spanned"],
            [
                [n, *texts(x), _share(result.derived_inner.get(n), x)]
                for n, x in result.derived.items()
            ],
        )
    scope = "for all parameters in the ranges that explain the data"
    yield from equilibria_report(result.equilibria, result.hold, scope, "proved bounds")


def _share(inner: Interval | None, outer: Interval) -> str:
    if inner is None or outer.width == math.inf:
        return ""
    return f"{math.floor(1000 * inner.width / outer.width) / 10}%" if outer.width else "100%"
