"""How hard the root finder tries. Any values here give true answers: only slower, or vaguer."""

from __future__ import annotations

from flint import fmpq

from surefit.arithmetic.functions import IntegerPower
from surefit.expression.system import System
from surefit.expression.tape import FUNCTION
from surefit.solver.roots.part import Part

# The rounds.
FIRST_TOLERANCE = fmpq(1, 10**10)  # E in the first round. A smaller one only slows the search.
FIRST_BITS = 34  # that tolerance, in bits
SPARE_HALVINGS = 10  # beyond what the widths call for, so that one more round is the last
MOST_GAIN = 7  # times the bits known: what one expansion can add below the degree cap
GUARD_BITS = 90  # of precision beyond the halvings, for the first tolerance and for rounding
MOST_IDLE = 4  # rounds, each at twice the precision, in which a wide cluster may stay as it is
MOST_MERGES = 10  # rounds after which boxes that keep running together are left so

# The boxes of one search.
COARSEST = 2.0**-24  # of a range: even a generous eps gets boxes small enough for proofs
TIGHTER_BITS = 16  # by which a proved box is tightened past the resolution
FIXED_DEGREE_BOXES, FIXED_DEGREE_BLURRED = 1500, 8  # the remainder limits these, not the cuts
WIDE_COEFFICIENT_BOXES = 1500
WIDE_COEFFICIENT_TILES = 1000  # about so many boxes cover the roots of wide equations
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
CLOSER = 2.0**-32  # of its own width, at each look
CLOSER_LOOK_BOXES = 250

# Winding up must be quick, however many roots and unknowns there are.
_MOST_LISTED, _MOST_SIDES_LISTED = 256, 8000
_MOST_SIDES_HELD = 200_000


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


def most_listed(unknowns: int) -> int:
    """Pending boxes; and boxes that are reported one by one when time has run out."""
    return max(1, min(_MOST_LISTED, _MOST_SIDES_LISTED // unknowns))


def most_branches(unknowns: int) -> int:
    """Along a chain of blocks their number may double at each one. The rest stay pending."""
    return max(8, _MOST_SIDES_HELD // unknowns)
