"""The equilibria at one point, and their entries in a result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq

from surefit.arithmetic.interval import Interval
from surefit.expression.implicit import RADIUS
from surefit.frozen import Frozen
from surefit.numeric.branches import Branch
from surefit.numeric.equilibria import DECADES, equilibria_at
from surefit.predict.steady import maps_of
from surefit.problem.setup import Setup
from surefit.results.equilibria import Equilibrium, Estimate, region

_NOT_NEGATIVE, _NONE = Interval(0, math.inf), Interval(0, 0)
NOT_ISOLATED = (
    "Some equilibria are not isolated, as where a total is conserved (numerical evidence). They "
    "are not listed."
)


@dataclass
class Followed:
    """An equilibrium, with what is known of it so far."""

    branch: Branch
    entry: Equilibrium

    def update(self, estimates: Mapping[str, Estimate]) -> None:
        """By the names of the branch's outputs."""
        state = Frozen((name, estimates.get(name, x)) for name, x in self.entry.state.items())
        self.entry = replace(
            self.entry, state=state, radius=estimates.get(RADIUS, self.entry.radius)
        )

    @property
    def estimates(self) -> dict[str, Estimate]:
        known = {**self.entry.state, RADIUS: self.entry.radius}
        return {name: known[name] for name in self.branch.system.names}


def equilibria(
    setup: Setup, hold: Mapping[str, fmpq], point: Mapping[str, float], label: str = ""
) -> tuple[list[Followed], list[str]]:
    """With notes. It may raise `Stopped`."""
    every, notes, at = list[Followed](), dict[str, None](), np.array([[*point.values()]])
    for step in maps_of(setup, hold):
        found = equilibria_at(setup, step, point)
        group = ", ".join(filter(None, [label, "" if step.is_shared else step.series.label]))
        searched = Frozen(
            (name, Interval(Fraction(10) ** (k - DECADES), Fraction(10) ** (k + DECADES)))
            for name, k in zip(step.states, found.decades, strict=True)
        )
        if found.has_others:
            notes[NOT_ISOLATED] = None
        elif not found.branches:
            of = f" of {group}" if group else ""
            notes[f"No equilibrium{of} was found in floating point, with {region(searched)}."] = (
                None
            )
        for branch in found.branches:
            best = zip(branch.system.names, branch(at)[0].tolist(), strict=True)
            known = {name: Estimate(_NOT_NEGATIVE, best=x) for name, x in best}
            zero = Estimate(_NONE, _NONE, complete=True, profile=_NONE, best=0.0)
            angle = abs(float(np.angle(branch.eigenvalue(at)[0])))
            entry = Equilibrium(
                Frozen((name, known.get(name, zero)) for name in step.states), known[RADIUS],
                period=2 * math.pi / angle if angle > 1e-6 else None, group=group,
                searched=searched,
            )  # fmt: skip
            every.append(Followed(branch, entry))
    return every, list(notes)
