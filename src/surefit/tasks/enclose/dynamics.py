"""The equilibria of a witness, and the quantities with a root(...), over the feasible set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from surefit.arithmetic.exact import as_float
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.numeric.branches import Branch
from surefit.predict.derived import not_sole, root_systems
from surefit.problem.setup import Setup
from surefit.results.extent import Extent
from surefit.results.types import EncloseResult
from surefit.search.budget import Budget, Stopped
from surefit.solver.feasible import tiling as feasible
from surefit.solver.feasible.region import Region
from surefit.solver.implicit.branches import ProvedBranch
from surefit.solver.implicit.feasible import Feasible
from surefit.solver.implicit.tiling import Tiling
from surefit.tasks.common.equilibria import equilibria
from surefit.tasks.common.roots import branch_at
from surefit.tasks.common.verdicts import prove_both, prove_throughout, with_proved_ends

EFFORT = 4.0  # nominal seconds, for the equilibria and for the roots
_MOST_WITNESSES = 200


class FeasibleSet:
    """All its regions as one. The first witness of each makes its centre."""

    def __init__(self, wholes: Sequence[feasible.Tiling], budget: Budget) -> None:
        self.wholes, self.budget = wholes, Budget(within=budget)
        count = min(max(len(whole.witnesses) for whole in wholes), _MOST_WITNESSES)
        self.points = [
            {
                name: as_float(x)
                for own in (whole.witnesses for whole in wholes)
                for name, x in own[-k % len(own)].point.items()
            }
            for k in range(count)
        ]
        middle = {n: float(np.mean([point[n] for point in self.points])) for n in self.points[0]}
        exact = {name: fmpq(*x.as_integer_ratio()) for name, x in middle.items()}
        if all(len(w.region.broken_at(exact)) <= w.region.outliers for w in wholes):
            self.points.insert(0, middle)

    def begun(self, branch: Branch) -> Tiling:
        used = branch.system.parameters
        own = [w for w in self.wholes if not w.region.ranges.keys().isdisjoint(used)]
        regions = [whole.region for whole in own or self.wholes]
        region = Region(
            [row for x in regions for row in x.constraints],
            {name: ends for x in regions for name, ends in x.ranges.items()},
            used,
            max(x.outliers for x in regions),
        )
        hull = {n: ends for whole in own or self.wholes for n, ends in whole.ranges().items()}
        within = Feasible(region, hull, self.points[0], used, self.budget)
        tiling = Tiling(within, ProvedBranch(branch, self.budget), self.budget)
        values = branch(np.array([[*point.values()] for point in self.points]))
        order = np.unique(np.argsort(np.hstack([values, -values]), axis=0)[:2])
        tiling.reach(within.placed([self.points[k] for k in order]))
        return tiling

    def lost(self, branch: Branch) -> list[dict[str, float]]:
        values = branch.solutions(np.array([[*point.values()] for point in self.points]))
        return [self.points[k] for k in np.flatnonzero(np.isnan(values).any(axis=1))]


@np.errstate(all="ignore")
def with_equilibria(
    result: EncloseResult, setup: Setup, hold: Mapping[str, fmpq],
    wholes: Sequence[feasible.Tiling], budget: Budget,
) -> EncloseResult:  # fmt: skip
    """The status is of the hull, so the effort here is bounded. Call it at a working precision."""
    if not all(whole.witnesses for whole in wholes):
        return replace(result, notes=(*result.notes, "Without a witness there are no equilibria."))
    budget.begin("proving what the model does")
    within, tilings = FeasibleSet(wholes, budget), []
    every, notes = equilibria(setup, hold, within.points[0])
    with suppress(Stopped):
        for one in every:
            tiling, lost = within.begun(one.branch), within.lost(one.branch)
            prove_both(one, tiling, tiling.within.placed(lost), budget)
            tilings += [(one, tiling)] if len(tiling.values) and not lost else []
    prove_throughout(tilings, within.budget, EFFORT)
    entries = tuple(one.entry for one in every)
    return replace(result, equilibria=entries, notes=(*result.notes, *notes))


@np.errstate(all="ignore")
def with_roots(
    result: EncloseResult, setup: Setup, wholes: Sequence[feasible.Tiling], budget: Budget
) -> EncloseResult:
    systems, found = root_systems(setup, bounded=True), dict[str, Extent]()
    with suppress(Stopped):
        for name, system in systems.items() if all(w.witnesses for w in wholes) else ():
            within = FeasibleSet(wholes, budget)
            within.budget.allowance = EFFORT / len(systems)
            branch = branch_at(system, within.points[0])
            if branch and not within.lost(branch) and len((tiling := within.begun(branch)).values):
                tiling.refine(tiling.tight)
                found |= with_proved_ends({name: Extent(Interval(-np.inf, np.inf))}, tiling)
    found = {name: x for name, x in found.items() if x.outer.width < np.inf}
    absent = [name for name in root_systems(setup) if name not in found]
    return replace(
        result,
        derived=Frozen({**result.derived, **{name: x.outer for name, x in found.items()}}),
        derived_inner=Frozen(
            {**result.derived_inner, **{n: x.inner for n, x in found.items() if x.inner}}
        ),
        notes=(*result.notes, *not_sole(absent, "on the feasible set")),
    )
