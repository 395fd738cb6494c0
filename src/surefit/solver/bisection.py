"""Cutting a box in two. Wherever the cut is guessed to be, the halves cover the box."""

from collections.abc import Mapping, Sequence

from flint import arb

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.solver.guesses.split import cut_point, most_effective


def halves(box: Box, name: str, cut: arb | None = None) -> list[Box]:
    """Two boxes that cover this one, or none if the side is too narrow for the precision."""
    x = box[name]
    for guess in (cut_point(x) if cut is None else cut, x.mid()):
        if x.lo < (at := guess.mid()) < x.hi:
            return [box | {name: Enclosure(x.lo, at)}, box | {name: Enclosure(at, x.hi)}]
    return []


def best_halves(
    box: Box,
    sides: Sequence[str],
    jacobian: Sequence[Mapping[str, Enclosure]],
    scale: Mapping[str, arb],
) -> list[Box]:
    """Across one of these sides, if there is any. Never across a coefficient: a proof must hold
    for all its values at once."""
    if not sides:
        return []
    name = most_effective(box, sides, jacobian, scale)
    return halves(box, name if name in sides else sides[0])
