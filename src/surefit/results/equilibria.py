"""What a model does in the long run, with the parameters that the data allow."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.extent import Extent
from surefit.results.record import Saved

STABLE, UNSTABLE, BOTH, UNDECIDED = "stable", "unstable", "both", "undecided"


@dataclass(frozen=True)
class Estimate(Extent):
    best: float = math.nan  # at the best fit; not certified


@dataclass(frozen=True)
class Equilibrium(Saved):
    state: Mapping[str, Estimate]
    radius: Estimate  # the spectral radius of the map's Jacobian there
    verdict: str = UNDECIDED
    # With "both", the two points of the set that are proved to differ: in stability, or else in
    # that there is none at the second.
    points: tuple[Mapping[str, float], ...] = ()
    vanishes: bool = False
    # Not certified: "flip", "fold" or "oscillation", by the eigenvalue that crosses between those.
    bifurcation: str | None = None
    period: float | None = None  # in steps, of the greatest eigenvalue at the best fit, if it turns
    group: str = ""  # the series or the solution, where they have their own
    searched: Mapping[str, Interval] = field(default_factory=Frozen)  # for equilibria, besides 0


def region(searched: Mapping[str, Interval]) -> str:
    return ", ".join(
        f"{name} at 0 or from {float(x.lo):g} to {float(x.hi):g}" for name, x in searched.items()
    )


def named_estimates(equilibria: Sequence[Equilibrium]) -> dict[str, Estimate]:
    """As the rows of a table."""
    return {
        f"equilibrium {k}: {name}": x
        for k, one in enumerate(equilibria, 1)
        for name, x in (*one.state.items(), ("spectral radius", one.radius))
    }
