"""What the solver reports of each halving of E."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Round:
    """One pass of the outer loop."""

    E: Fraction | float  # the tolerance of the Taylor enclosures
    degree: int  # the highest used
    precision: int  # bits
    width: Fraction | float  # of the widest box afterwards
