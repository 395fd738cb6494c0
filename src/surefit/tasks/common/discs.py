"""Complex unknowns. The search covers the square round each disc; here the corners are cut off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from surefit.errors import listing
from surefit.problem.values import Disc, Place
from surefit.results.types import EstimateResult, Solution, Status

E = TypeVar("E", bound=EstimateResult)


def within_discs(result: E, discs: Mapping[str, Disc]) -> E:
    """Without the boxes that are proved to lie outside a disc. One on a rim is `on_boundary`."""
    if not discs:
        return result
    shapes = listing(f"{name} within {disc}" for name, disc in discs.items())
    result = replace(result, notes=(*result.notes, f"The complex ranges are discs: {shapes}."))
    if result.status is Status.NO_SOLUTION:
        return result

    def kept(solutions: Sequence[Solution]) -> tuple[Solution, ...]:
        places = [{disc.place(name, s.box) for name, disc in discs.items()} for s in solutions]
        return tuple(
            replace(s, on_boundary=s.on_boundary or Place.RIM in place)
            for s, place in zip(solutions, places, strict=True)
            if Place.OUTSIDE not in place
        )

    solutions, blocks = kept(result.solutions), tuple(map(kept, result.blocks))
    searched = result.status is not Status.INCOMPLETE
    if searched and (not all(blocks) if blocks else not solutions):
        return replace(
            result, status=Status.NO_SOLUTION, solutions=(), blocks=(), pending=(), undetermined=(),
            refuted_by=result.equations,
        )  # fmt: skip
    notes = result.notes
    if list(map(len, blocks)) != list(map(len, result.blocks)):
        notes += ("The number of solutions above includes some outside a disc, since dropped.",)
    return replace(result, solutions=solutions, blocks=blocks, notes=notes)
