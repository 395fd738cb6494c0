"""What is proved of an equilibrium: on a box, at two points of a set, or at all its points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from surefit.arithmetic import interval
from surefit.arithmetic.interval import Interval
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.frozen import Frozen
from surefit.numeric.branches import Branch
from surefit.numeric.floats import Array
from surefit.results.equilibria import BOTH, STABLE, UNDECIDED, UNSTABLE
from surefit.results.extent import Extent
from surefit.results.from_extents import as_extent
from surefit.search.budget import Budget
from surefit.solver.contraction import as_array
from surefit.solver.implicit.branches import ProvedBranch, is_absent
from surefit.solver.implicit.tiling import Tiling
from surefit.tasks.common.equilibria import Followed

E = TypeVar("E", bound=Extent)
_STEPS = 200  # between two points, to see which eigenvalue crosses
_TRIED = 3  # points, for one without the equilibrium


def _verdict(radius: Array) -> str:
    """Finite ends say that the equilibrium exists."""
    if not np.isfinite(radius).all():
        return UNDECIDED
    return STABLE if radius[1] < 1 else UNSTABLE if radius[0] > 1 else UNDECIDED


def _sides(box: Mapping[str, Interval], names: list[str]) -> Array:
    return as_array({name: interval.to_enclosure(box[name]) for name in names}, names)


def _with_ends(known: E, outer: Array, inner: Array | None, is_complete: bool, best: float) -> E:
    if not np.isfinite(outer).all():
        return known
    reached = as_enclosure(tuple(inner)) if inner is not None and inner[0] <= inner[1] else None
    new = as_extent(as_enclosure(tuple(outer)), reached, [], (), is_complete, (), None, best)
    outer_ends = interval.clipped(new.outer, known.outer)
    return replace(known, outer=outer_ends, inner=new.inner, complete=new.complete)


def on_a_box(branch: Branch, box: Mapping[str, Interval], budget: Budget) -> Array:
    """The ends of the outputs."""
    if not box.keys() >= set(branch.system.parameters):
        return np.tile([-np.inf, np.inf], (len(branch.system.names), 1))
    return ProvedBranch(branch, budget).enclosed(_sides(box, branch.system.parameters)[None])[0]


def prove_on_a_box(one: Followed, box: Mapping[str, Interval], budget: Budget) -> None:
    ends = on_a_box(one.branch, box, budget)
    pairs = zip(one.estimates.items(), ends, strict=True)
    one.update({name: _with_ends(x, own, None, True, x.best) for (name, x), own in pairs})
    one.entry = replace(one.entry, verdict=_verdict(ends[-1]))


def prove_both(one: Followed, tiling: Tiling, without: Array, budget: Budget) -> None:
    """From the points that the tiling has reached, and some at which the equilibrium seems lost."""
    within, system, radii = tiling.within, one.branch.system, tiling.values[:, -1]
    if not len(radii):
        return
    calm, wild = radii[:, 1].argmin(), radii[:, 0].argmax()
    if (_verdict(radii[calm]), _verdict(radii[wild])) == (STABLE, UNSTABLE):
        pair, vanishes = tiling.points[[calm, wild]], False
    else:
        region = _sides(one.entry.searched, list(system.outputs))
        lost = within.pulled_in(without[:_TRIED])
        found = (x for x in lost if is_absent(system, x[within.columns], region, budget))
        states = tiling.values[0, :-1]
        is_searched = (region[:, 0] <= states[:, 0]).all() and (states[:, 1] <= region[:, 1]).all()
        if not is_searched or (second := next(found, None)) is None:
            return
        pair, vanishes = np.array([tiling.points[0], second]), True
    shown = [k for k, name in enumerate(within.names) if not name.startswith("[")]
    one.entry = replace(
        one.entry,
        verdict=BOTH,
        points=tuple(Frozen((within.names[k], float(x[k])) for k in shown) for x in pair),
        vanishes=vanishes,
        bifurcation="fold" if vanishes else _crossing(one.branch, pair[:, within.columns]),
    )


def _crossing(branch: Branch, pair: Array) -> str:
    eigenvalues = branch.eigenvalue(branch.widened(np.linspace(pair[0], pair[1], _STEPS)))
    angle = abs(np.angle(eigenvalues[(~(abs(eigenvalues) < 1)).argmax()]))
    return "flip" if angle > math.pi - 1e-6 else "oscillation" if angle > 1e-6 else "fold"


def prove_throughout(
    tilings: Sequence[tuple[Followed, Tiling]], proofs: Budget, effort: float
) -> None:
    """All the verdicts, and then all the ends. The tilings share that budget."""
    for is_for_ends in False, True:
        for left, (one, tiling) in zip(range(len(tilings), 0, -1), tilings, strict=True):
            proofs.allowance = proofs.work + (effort - proofs.work) / (left + (not is_for_ends))
            if is_for_ends:
                tiling.refine(tiling.tight)
            _prove_all(one, tiling)
            one.update(with_proved_ends(one.estimates, tiling))


def _prove_all(one: Followed, tiling: Tiling) -> None:
    """That every point has the verdict of the first."""
    verdict, largest = _verdict(tiling.values[0, -1]), np.finfo(float).max
    if verdict != UNDECIDED and one.entry.verdict == UNDECIDED:
        goals = np.tile([-largest, largest], (len(tiling.outer), 1))
        goals[-1, int(verdict == STABLE)] = 1 - 1e-15 if verdict == STABLE else 1 + 1e-15
        tiling.refine(lambda: goals)
        one.entry = replace(one.entry, verdict=_verdict(tiling.outer[-1]))


def with_proved_ends(known: Mapping[str, E], tiling: Tiling) -> dict[str, E]:
    """By output, as far as the tiling has gone."""
    outer, goals, best = tiling.outer, tiling.tight(), tiling.values[0].mean(axis=1).tolist()
    is_tight = ((goals[:, 0] <= outer[:, 0]) & (outer[:, 1] <= goals[:, 1])).tolist()
    return {
        name: _with_ends(known[name], outer[j], tiling.inner[j], is_tight[j], best[j])
        for j, name in enumerate(tiling.branch.system.names)
    }
