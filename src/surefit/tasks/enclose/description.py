"""A feasible set in exact numbers, from the tilings of its independent regions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import Ranges
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.types import EncloseResult, Piece, Status
from surefit.solver.feasible.tiling import Tiling
from surefit.solver.feasible.tuning import MOST_PIECES
from surefit.solver.feasible.witness import Witness

_COMPLETE = Fraction(99, 100)  # of each side of the hull, that lies between witnesses
_DIGITS = 5  # of a side's width, that its ends show


def described(
    unknowns: Ranges, wholes: Sequence[Tiling], split: Sequence[list[Tiling]]
) -> EncloseResult:
    """`split` has the pieces of each region. The regions are independent, so their pieces and
    their witnesses combine freely."""
    witnesses = [
        whole.witnesses + [w for piece in found if piece is not whole for w in piece.witnesses]
        for whole, found in zip(wholes, split, strict=True)
    ]
    overall = _piece(unknowns, [piece for found in split for piece in found], witnesses)
    is_tight = overall.inner is not None and all(
        overall.inner[name].width >= _COMPLETE * side.width for name, side in overall.hull.items()
    )
    chosen = list(product(*split)) if 1 < math.prod(map(len, split)) <= MOST_PIECES else []
    points = _points(witnesses, chosen) if all(witnesses) else ()
    errors = points[0].items() if points else ()
    return EncloseResult(
        status=Status.COMPLETE if is_tight else Status.INCOMPLETE,
        hull=overall.hull,
        inner=overall.inner,
        witness=overall.witness,
        pieces=tuple(_piece(unknowns, c, [p.witnesses for p in c]) for c in chosen) or (overall,),
        witness_errors=Frozen((name, x) for name, x in errors if name not in unknowns),
        points=points,
    )


def _points(
    witnesses: Sequence[list[Witness]], pieces: Sequence[Sequence[Tiling]]
) -> tuple[Mapping[str, Fraction], ...]:
    """The witness, and those behind each end of `inner` and each piece."""
    points = [
        _joined([found[k % len(found)] for found in witnesses])
        for k in range(max(map(len, witnesses), default=1))
    ]
    for tilings in pieces:
        if all(piece.witnesses for piece in tilings):
            points += [
                _joined([piece.witnesses[k % len(piece.witnesses)] for piece in tilings])
                for k in range(max(len(piece.witnesses) for piece in tilings))
            ]
    return tuple(dict.fromkeys(points))


def _joined(witnesses: Sequence[Witness]) -> Frozen[Fraction]:
    return Frozen(
        (n, exact.to_fraction(x)) for witness in witnesses for n, x in witness.point.items()
    )


def _piece(
    unknowns: Ranges, tilings: Sequence[Tiling], witnesses: Sequence[list[Witness]]
) -> Piece:
    sides: dict[str, tuple[fmpq, fmpq]] = {}
    for tiling in tilings:
        for name, (lo, hi) in tiling.ranges().items():
            old = sides.get(name, (lo, hi))
            sides[name] = min(lo, old[0]), max(hi, old[1])
    outer = Frozen(
        (n, interval.clipped(interval.shortened(Interval(*sides[n]), _DIGITS), Interval(*r)))
        for n, r in unknowns.items()
    )
    if not all(witnesses):
        return Piece(outer, None, None)
    values = {
        name: [w.point[name] for w in found]
        for found in witnesses
        for name in found[0].point
        if name in unknowns
    }
    return Piece(
        outer,
        Frozen((name, Interval(min(values[name]), max(values[name]))) for name in unknowns),
        Frozen((name, exact.to_fraction(values[name][0])) for name in unknowns),
    )
