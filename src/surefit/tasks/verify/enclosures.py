"""The claims of an enclosure: its witnesses, and the spans that they attain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.problem.problem import Setup
from surefit.results.types import EncloseResult, Piece, Status
from surefit.tasks.verify.findings import Findings, Rejected
from surefit.tasks.verify.local.feasibility import Judgement, judge

Point = Mapping[str, Fraction]
_MOST_BITS = 4096


def check_enclosure(setup: Setup, result: EncloseResult, findings: Findings) -> None:
    findings.not_checked += _left_to_the_search(result)
    if (result.status is Status.NO_SOLUTION) != (result.hull is None):
        findings.failed.append("the status: there must be a hull, unless nothing fits")
    witness = [] if result.witness is None else [{**result.witness_errors, **result.witness}]
    for label, points, success in (
        ("the witness", witness, "it lies in the hull and explains the data within the bounds"),
        (f"{len(result.points)} further points", result.points, "each does the same"),
    ):
        try:
            for point in points:
                _check_point(setup, result, point)
            findings.checked += [f"{label}: {success}"] if points else []
        except Rejected as why:
            findings.failed.append(f"{label}: {'' if points is witness else 'for one, '}{why}")
    whole = Piece(result.hull or {}, result.inner, result.witness)
    pieces = [(f"piece {k}", piece) for k, piece in enumerate(result.pieces, 1)]
    for label, piece in [("the inner span", whole), *pieces]:
        if piece.inner is None and piece.witness is None:
            continue
        if not _is_attained(piece, result.points):
            findings.failed.append(f"{label}: its ends are not attained by those points")
        elif piece is whole or len(pieces) > 1:
            findings.checked.append(f"{label}: its ends are attained by those points")


def _left_to_the_search(result: EncloseResult) -> Iterator[str]:
    yield "that no feasible point lies outside the hull" if result.hull else "the refutation"
    if result.conflict or result.factor:
        yield "the observations that conflict, and the factor on the bounds"
    if len(result.pieces) > 1:
        yield "that the pieces are apart, and hold every feasible point"
    if result.derived:
        yield "the derived quantities"
    if result.intervals:
        yield "the forecasts"
    if result.must_be_outliers:
        yield "the list of values that must be outliers"


def _check_point(setup: Setup, result: EncloseResult, point: Point) -> None:
    hull = result.hull or {}
    for name, ends in setup.unknowns.items():
        if name not in point or point[name] not in Interval(*ends):
            raise Rejected(f"{name} is not in its range")
        if name not in hull or point[name] not in hull[name]:
            raise Rejected(f"{name} lies outside the hull")
    values = {name: exact.to_fmpq(x) for name, x in point.items()}
    bits = 2 * BASE_PRECISION + 2 * max(x.height_bits() for x in values.values())
    for more, formally in ((bits, False), (max(bits, _MOST_BITS), False), (_MOST_BITS, True)):
        with precision(more):
            judgement = judge(setup, values, formally)
        if not judgement.faults and len(judgement.broken) <= result.outliers:
            if met := [name for name in result.must_be_outliers if name not in judgement.broken]:
                raise Rejected(f"it explains {listing(met)}, said to be an outlier")
            return
    raise Rejected(_failure(judgement, result.outliers))


def _failure(judgement: Judgement, outliers: int) -> str:
    faults, broken = ([n for n, sure in names.items() if sure] for names in judgement)
    if faults or len(broken) > outliers:
        return f"it does not explain {listing(faults + broken)} within the bounds"
    unsure = [name for names in judgement for name, sure in names.items() if not sure]
    return f"it could not be proved to explain {listing(unsure)} within the bounds"


def _is_attained(piece: Piece, points: tuple[Point, ...]) -> bool:
    """By points of the piece's own hull."""
    inner, hull = piece.inner or {}, piece.hull
    mine = [p for p in points if all(n in p and p[n] in side for n, side in hull.items())]
    reached = {(name, p[name]) for p in mine for name in hull}
    ends_reached = all((name, end) in reached for name, side in inner.items() for end in side)
    return ends_reached and any((piece.witness or {}).items() <= p.items() for p in mine)
