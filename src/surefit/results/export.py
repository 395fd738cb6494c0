"""A result as a CSV table, with a row for each interval."""

import csv
import io
from collections.abc import Iterator, Mapping

from surefit.arithmetic.interval import Interval, texts
from surefit.results.types import Boxes, EncloseResult, FitResult, IdentifyResult, Result

FIRST_HEADERS = "box,parameter,"


def as_csv(result: Result) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow([*FIRST_HEADERS.split(",")[:2], "lower", "upper", "proof", "agrees", "status"])
    writer.writerows([*row, result.status.value] for row in _rows(result))
    return out.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run a series label such as =A1 as a formula. An apostrophe stops it."""
    return (
        "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name
    )


def _rows(result: Result) -> Iterator[list[str]]:
    def sides(
        label: str, box: Mapping[str, Interval] | None, proof: str = "", agrees: bool | None = None
    ) -> Iterator[list[str]]:
        for name, side in (box or {}).items():
            yield [
                label,
                _as_text(name),
                *texts(side),
                proof,
                "" if agrees is None else str(agrees).lower(),
            ]

    if isinstance(result, Boxes):
        for k, s in enumerate(result.solutions, 1):
            yield from sides(
                f"solution {k}", {**s.box, **s.combinations, **s.derived}, s.proof.value, s.agrees
            )
        for k, box in enumerate(result.pending, 1):
            yield from sides(f"pending {k}", box)
    if isinstance(result, FitResult) and result.minimum:
        yield from sides("minimum", {"sum of squares": result.minimum})
    if isinstance(result, FitResult):
        floats = {"best": result.best, "standard error": result.standard_errors}
        for label, values in (floats | {f"residual ({result.scale})": result.residuals}).items():
            for name, x in values.items():
                yield [label, _as_text(name), repr(x), repr(x), "not certified", ""]
    if isinstance(result, EncloseResult):
        yield from sides("hull", result.hull)
        yield from sides("derived", result.derived)
        yield from sides("inner", result.inner)
        yield from sides("witness", {n: Interval(x, x) for n, x in (result.witness or {}).items()})
        for k, piece in enumerate(result.pieces if len(result.pieces) > 1 else (), 1):
            yield from sides(f"piece {k}", piece.hull)
        yield from sides("factor", {"on the bounds": result.factor} if result.factor else None)
    if isinstance(result, IdentifyResult):
        yield from (["determined", _as_text(name), "", "", "", ""] for name in result.determined)
    if isinstance(result, Boxes | IdentifyResult):
        yield from (
            ["undetermined", _as_text(name), "", "", "", ""] for name in result.undetermined
        )
    if result.status == "no_solution":
        yield ["none", "", "", "", "", ""]
