"""What a search is given in each round: its Taylor systems, its precision and how far to go."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from flint import arb

from surefit.arithmetic.enclosure import Box, Ranges
from surefit.search.budget import Budget
from surefit.solver.outcome import Reason
from surefit.solver.roots import tuning
from surefit.solver.roots.cover import Cover
from surefit.solver.roots.part import Part
from surefit.taylor.widened import Approximation


@dataclass(frozen=True)
class Effort:
    """How far a search goes."""

    approximation: Approximation
    budget: Budget
    resolution: Mapping[str, arb]  # a side this narrow is not split
    enough: Mapping[str, arb]  # a proved box this narrow is not tightened
    scale: Mapping[str, arb]  # the width of each range
    blur: Reason = Reason.ROUNDING  # what limits a box when the equations' own width does
    sharpness: int = 1  # split until a side's effect is this many times below that width
    most_boxes: int | None = None
    most_blurred: int | None = None  # boxes whose centres lie within the blur of a root
    cover: Cover | None = None  # in the first round of a search that has no limit on its boxes


@dataclass(frozen=True)
class Level:
    """The accuracy of one round."""

    bits: int
    number: int = 0  # of rounds before it
    halvings: int = 0  # of E

    def tolerance(self) -> arb:
        return arb(tuning.FIRST_TOLERANCE).lower() * arb((1, -self.halvings))

    def following(self, excess: int, undecided: bool, rounding: bool) -> Level:
        """Several halvings at once: as many as the widths call for (`excess`), while undecided
        boxes square E. The precision follows E, and doubles only where rounding limits."""
        known = self.halvings + tuning.FIRST_BITS
        wanted = min(excess + tuning.SPARE_HALVINGS, tuning.MOST_GAIN * known)
        halvings = self.halvings + max(wanted, known if undecided else 1)
        words = -(-(halvings + tuning.GUARD_BITS) // 64)
        bits = max(2 * self.bits if rounding else self.bits, 64 * words)
        return Level(bits, self.number + 1, halvings)


def goal(part: Part, name: str) -> arb:
    return arb(part.eps[name] / 2).lower()  # the rest of eps is for rounding to decimals


def effort_for(
    part: Part, domain: Ranges, level: Level, approximation: Approximation, budget: Budget
) -> Effort:
    scale = {n: arb(domain[n][1] - domain[n][0]).upper() for n in part.eps}
    finer = arb((1, -4 * level.number))
    tighter = arb((1, -tuning.TIGHTER_BITS - min(level.halvings, 1000)))
    resolution = {
        n: min((goal(part, n) / 4).lower(), (scale[n] * tuning.COARSEST).lower()) * finer
        for n in part.eps
    }
    enough = {name: x * tighter for name, x in resolution.items()}
    effort = Effort(approximation, budget, resolution, enough, scale, part.blur)
    if part.blur is Reason.DEGREE:
        return replace(
            effort,
            sharpness=2,
            most_boxes=tuning.FIXED_DEGREE_BOXES,
            most_blurred=tuning.FIXED_DEGREE_BLURRED,
        )
    if part.blur is Reason.COEFFICIENTS:
        sharpness = max(2, round(tuning.WIDE_COEFFICIENT_TILES ** (1 / len(part.eps)) / 2))
        return replace(effort, sharpness=sharpness, most_boxes=tuning.WIDE_COEFFICIENT_BOXES)
    return effort


def closer(effort: Effort, box: Box) -> Effort:
    """By the box's own width, so that two tiny roots are told apart however tiny they are."""
    resolution = {
        name: (min(x, width) if (width := box[name].width()) > 0 else x) * tuning.CLOSER
        for name, x in effort.resolution.items()
    }
    tighter = arb((1, -tuning.TIGHTER_BITS))
    enough = {name: min(x, resolution[name] * tighter) for name, x in effort.enough.items()}
    return replace(
        effort, resolution=resolution, enough=enough, most_boxes=tuning.CLOSER_LOOK_BOXES
    )
