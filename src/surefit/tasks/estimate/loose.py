"""Unknowns that have too few equations. The data may pin some of them all the same: a Ricker
series at equilibrium says nothing of r, but gives K."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.interval import Interval
from surefit.expression.propagation import contract
from surefit.expression.system import Equation, System
from surefit.problem.setup import Setup
from surefit.problem.values import Disc, reached_in_discs
from surefit.results.combinations import span
from surefit.results.types import Proof, Solution
from surefit.rewrite.symmetry import Reduction, is_attained
from surefit.search.budget import Budget
from surefit.solver.clusters import hull
from surefit.solver.decimals import clipped, last_place, padded, sides_of
from surefit.solver.outcome import Outcome, Reason, Root
from surefit.solver.roots.effort import Effort
from surefit.solver.roots.elimination import narrow_linearly
from surefit.solver.roots.tuning import FIRST_TOLERANCE
from surefit.solver.settings import eps_for
from surefit.tasks.estimate.plan import Plan
from surefit.taylor.widened import WithinTolerance

_MOST_BOXES = 200
_MAY_BE_OUTSIDE = "it is not proved that any parameters in the ranges give these combinations"


def narrow_loose(
    plan: Plan, outcomes: Sequence[Outcome], eps: fmpq | None, budget: Budget
) -> tuple[list[Outcome], dict[str, Interval]]:
    """An outcome for those that contraction alone makes narrow, and bounds on the rest."""
    ranges = {name: Interval(*ends) for name, ends in plan.reduction.ranges.items()}
    known = dict(ranges)
    for outcome in outcomes:
        known |= span([root.core for root in outcome.roots] + outcome.pending)
    square = {equation.name for equation in plan.square}
    equations = [equation for equation in plan.choice.equations if equation.name not in square]
    # A generous eps must not make a wide range pass for a determined value.
    limits = {name: plan.reduction.ranges[name] for name in plan.loose}
    goals = {name: min(x, eps or x) for name, x in eps_for(limits, None).items()}
    with precision(plan.choice.bits + max(0, *(-4 * exact.decade(e) for e in goals.values()))):
        box = {name: interval.to_enclosure(side) for name, side in known.items()}
        kept = budget.unless_stopped(partial(_contracted, equations, box, goals, budget), [box])
        if not kept:
            return [Outcome([], [], [], True, [e.name for e in plan.choice.equations])], {}
        cores = sides_of(hull(kept), plan.loose)
    narrow = {n: (lo, hi) for n, (lo, hi) in cores.items() if 2 * (hi - lo) < goals[n]}
    wide = {name: Interval(*core) for name, core in cores.items() if name not in narrow}
    if outcomes and not narrow:
        return [], wide
    sides = {
        n: clipped(padded(core, last_place(goals[n])), limits[n]) for n, core in narrow.items()
    }
    return [Outcome([Root.of(sides, narrow, Reason.TOO_FEW, limits)], [], [], True, [])], wide


def _contracted(
    equations: list[Equation], box: Box, goals: dict[str, fmpq], budget: Budget
) -> list[Box]:
    system = System(equations, goals)
    fine = {name: arb(goal / 16).lower() for name, goal in goals.items()}
    scale = {name: box[name].width() for name in goals}
    approximation = WithinTolerance(arb(FIRST_TOLERANCE))
    effort = Effort(approximation, budget, fine, fine, scale, most_boxes=_MOST_BOXES)
    parts = narrow_linearly(system, box, effort) if equations else [box]
    narrowed = (contract(system.tape, part, system.unknown_set, budget=budget) for part in parts)
    return [part for part in narrowed if part is not None]


def hidden_discs(setup: Setup, reduction: Reduction) -> dict[str, Disc]:
    """Those with a part in a combination: no box then shows whether a root lies inside."""
    moved = {*reduction.labels, *reduction.pivots}
    return {n: disc for n, disc in setup.discs.items() if not moved.isdisjoint(disc.ranges(n))}


def attained_only(
    solutions: Sequence[Solution], reduction: Reduction, setup: Setup, bits: int, budget: Budget
) -> tuple[Solution, ...]:
    """The ranges of the invariants may allow more than the original ranges and discs do."""
    kept, discs = [], hidden_discs(setup, reduction)
    if discs:  # the inner ranges are those of the squares round them
        reduction = replace(reduction, inner=None)
    for solution in solutions:
        plain = {name: x for name, x in solution.core.items() if name not in reduction.labels}
        with precision(bits):
            root = {name: interval.to_enclosure(side) for name, side in solution.core.items()}
            test = partial(is_attained, reduction, root=root)
            attained = (
                None if budget.spent() else reached_in_discs(discs, setup.unknowns, plain, test)
            )
        if attained is None:
            reason = solution.reason or _MAY_BE_OUTSIDE
            kept.append(replace(solution, proof=Proof.UNDECIDED, reason=reason))
        elif attained:
            kept.append(solution)
    return tuple(kept)
