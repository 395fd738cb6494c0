"""How hard the root finder tries. Any values here give true answers: only slower, or vaguer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Ranges
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.system import System
from surefit.expression.tape import FUNCTION
from surefit.search.budget import Budget
from surefit.solver.outcome import Reason
from surefit.solver.roots.cover import Cover
from surefit.solver.roots.part import Part
from surefit.taylor.widened import Approximation

# The rounds.
FIRST_TOLERANCE = fmpq(1, 10**10)  # E in the first round. A smaller one only slows the search.
_FIRST_BITS = 34  # that tolerance, in bits
_SPARE_HALVINGS = 10  # beyond what the widths call for, so that one more round is the last
_MOST_GAIN = 7  # times the bits known: what one expansion can add below the degree cap
_GUARD_BITS = 90  # of precision beyond the halvings, for the first tolerance and for rounding
MOST_IDLE = 4  # rounds, each at twice the precision, in which a wide cluster may stay as it is
MOST_MERGES = 10  # rounds after which boxes that keep running together are left so

# The boxes of one search.
_COARSEST = 2.0**-24  # of a range: even a generous eps gets boxes small enough for proofs
_TIGHTER_BITS = 16  # by which a proved box is tightened past the resolution
_FIXED_DEGREE_BOXES, _FIXED_DEGREE_BLURRED = 1500, 8  # the remainder limits these, not the cuts
_WIDE_COEFFICIENT_BOXES = 1500
_WIDE_COEFFICIENT_TILES = 1000  # about so many boxes cover the roots of wide equations
TAYLOR_FORM_AFTER = 16  # boxes: fewer are examined faster without it
TAYLOR_FORM_STEPS = 20_000  # of a tape: on a longer one it would outlast a time limit
CURVE_AFTER = 128  # boxes; then each doubling looks for a curve again
_WORTH_A_SIEVE, _CALL = 3000, 10  # in operations on intervals, for each pass over a box
_FEW_UNKNOWNS = 3
_BOXES_IN_A_PLANE = 256  # most searches in two unknowns end sooner, and then need no compiler
WORTH_SAVING = 64  # boxes: a shorter search is done again on resuming
FEW_RESUMED, MOST_RESUMED = 8, 16_384  # boxes: more go through the sieve; more are merged for Arb
ROUGH_PATIENCE = 2000  # boxes before a place where a function is undefined is given up
RECENT_REGIONS = 8  # proved regions that new boxes are compared with: their neighbours come next
COEFFICIENT_SPLITS = 24  # for each end of a root's range

# A narrow box that is undecided may hold two roots, so it gets a closer look.
_CLOSER_LOOKS, _CLOSER_LOOKS_BY_DEFAULT = 2, 4
_CLOSER = 2.0**-32  # of its own width, at each look
_CLOSER_LOOK_BOXES = 250

# Winding up must be quick, however many roots and unknowns there are.
_MOST_LISTED, _MOST_SIDES_LISTED = 256, 8000
_MOST_SIDES_HELD = 200_000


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
        return arb(FIRST_TOLERANCE).lower() * arb((1, -self.halvings))

    def following(self, excess: int, undecided: bool, rounding: bool) -> Level:
        """Several halvings at once: as many as the widths call for (`excess`), while undecided
        boxes square E. The precision follows E, and doubles only where rounding limits."""
        known = self.halvings + _FIRST_BITS
        wanted = min(excess + _SPARE_HALVINGS, _MOST_GAIN * known)
        halvings = self.halvings + max(wanted, known if undecided else 1)
        words = -(-(halvings + _GUARD_BITS) // 64)
        bits = max(2 * self.bits if rounding else self.bits, 64 * words)
        return Level(bits, self.number + 1, halvings)


def goal(part: Part, name: str) -> arb:
    return arb(part.eps[name] / 2).lower()  # the rest of eps is for rounding to decimals


def effort_for(
    part: Part, domain: Ranges, level: Level, approximation: Approximation, budget: Budget
) -> Effort:
    scale = {n: arb(domain[n][1] - domain[n][0]).upper() for n in part.eps}
    finer = arb((1, -4 * level.number))
    tighter = arb((1, -_TIGHTER_BITS - min(level.halvings, 1000)))
    resolution = {
        n: min((goal(part, n) / 4).lower(), (scale[n] * _COARSEST).lower()) * finer
        for n in part.eps
    }
    enough = {name: x * tighter for name, x in resolution.items()}
    effort = Effort(approximation, budget, resolution, enough, scale, part.blur)
    if part.blur is Reason.DEGREE:
        return replace(
            effort, sharpness=2, most_boxes=_FIXED_DEGREE_BOXES, most_blurred=_FIXED_DEGREE_BLURRED
        )
    if part.blur is Reason.COEFFICIENTS:
        sharpness = max(2, round(_WIDE_COEFFICIENT_TILES ** (1 / len(part.eps)) / 2))
        return replace(effort, sharpness=sharpness, most_boxes=_WIDE_COEFFICIENT_BOXES)
    return effort


def is_worth_reducing(unknowns: int, left: int) -> bool:
    """Elimination fills the rows in, which costs a long search more than a few unknowns do."""
    return left <= _FEW_UNKNOWNS or 2 * left <= unknowns


def boxes_before_the_sieve(system: System) -> int | None:
    """As many as take about half as long in Arb as loading it does. Small problems never should."""
    unknowns, steps = len(system.unknowns), system.tape.steps
    calls = sum(s.kind is FUNCTION and not isinstance(s.node.function, IntegerPower) for s in steps)
    cost = sum(len(step.children) for step in steps) + _CALL * calls + unknowns**2
    least = _BOXES_IN_A_PLANE if unknowns == 2 else 1
    return max(least, _WORTH_A_SIEVE // cost) if unknowns > 1 else None


def is_plainly_hard(system: System, examined: int, waiting: int) -> bool:
    """Several unknowns, and several cuts that have ruled out nothing."""
    return len(system.unknowns) > _FEW_UNKNOWNS and waiting > examined > _FEW_UNKNOWNS


def closer_looks(part: Part) -> int:
    return _CLOSER_LOOKS_BY_DEFAULT if part.default_eps else _CLOSER_LOOKS


def closer(effort: Effort, box: Box) -> Effort:
    """By the box's own width, so that two tiny roots are told apart however tiny they are."""
    resolution = {
        name: (min(x, width) if (width := box[name].width()) > 0 else x) * _CLOSER
        for name, x in effort.resolution.items()
    }
    tighter = arb((1, -_TIGHTER_BITS))
    enough = {name: min(x, resolution[name] * tighter) for name, x in effort.enough.items()}
    return replace(effort, resolution=resolution, enough=enough, most_boxes=_CLOSER_LOOK_BOXES)


def most_listed(unknowns: int) -> int:
    """Pending boxes; and boxes that are reported one by one when time has run out."""
    return max(1, min(_MOST_LISTED, _MOST_SIDES_LISTED // unknowns))


def most_branches(unknowns: int) -> int:
    """Along a chain of blocks their number may double at each one. The rest stay pending."""
    return max(8, _MOST_SIDES_HELD // unknowns)
