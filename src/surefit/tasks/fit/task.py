"""`fit`: every global minimiser of the sum of squares, with no starting guess."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import INFINITY, Box, Enclosure, Ranges
from surefit.arithmetic.interval import Interval, exact_ends, from_enclosure
from surefit.budget import DEFAULT_SECONDS, Budget, Callback
from surefit.compiled.batch import finite, quietly
from surefit.errors import InputError, quoted
from surefit.expression.graph import substituted
from surefit.expression.system import Equation
from surefit.expression.tape import Tape, evaluate
from surefit.frozen import Frozen
from surefit.partition import connected
from surefit.problem.objective import SCALES, scaled_residuals
from surefit.problem.paths import hidden_state_notes
from surefit.problem.problem import Problem, Setup, ready
from surefit.problem.unroll import data_notes
from surefit.results.from_outcomes import Group, as_solution, assemble
from surefit.results.types import FitResult, Status
from surefit.solver.decimals import clipped, holds, last_place, padded
from surefit.solver.minimise.convex import sum_of_squares
from surefit.solver.minimise.search import Minimisation
from surefit.solver.outcome import Outcome, Reason, Root, cover
from surefit.solver.settings import eps_for, read_eps
from surefit.structure.square import choose_square
from surefit.structure.symmetry import Reduction, reduce_by_symmetry

_BOXES_IF_UNDETERMINED = 5000


def fit(
    problem: Problem,
    eps: Any = None,
    *,
    scale: str = "linear",
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> FitResult:
    """Enclose every global minimiser in the ranges of Σ (s(recorded) - s(predicted))², and the
    minimum. The scale s is "linear", "log" or "sqrt"."""
    setup, tolerance = ready(problem), read_eps(eps)
    if scale not in SCALES:
        raise InputError(f"scale must be linear, log or sqrt, not {quoted(scale)}.")
    for name, ends in setup.unknowns.items():
        if max(map(abs, ends)) > 10**150:
            raise InputError(
                f"The range of '{name}' is past the limit for fit, ±1e150. Rescale it."
            )
    smallest = min(eps_for(setup.unknowns, tolerance).values())
    largest = max(abs(end) for ends in setup.unknowns.values() for end in ends)
    bits = BASE_PRECISION + max(64, 4 * exact.decade(largest / smallest))
    budget = Budget(time_limit, progress)
    with budget.catching_interrupts(), precision(bits), quietly():
        residuals = scaled_residuals(setup, scale, budget)
        if residuals is None:
            return FitResult(
                status=Status.INCOMPLETE,
                pending=(problem.unknowns,),
                minimum=Interval(0, math.inf),
                scale=scale,
                notes=(budget.note(),),
                problem=problem,
            )
        equations = [Equation(*pair) for pair in residuals]
        fields = _minimise(setup, equations, tolerance, budget)
    advice = [] if budget.interrupted else hidden_state_notes(setup, fields.get("best", {}))
    fields["notes"] = (*fields.get("notes", ()), *advice, *data_notes(setup))
    return FitResult(**fields, scale=scale, problem=problem)


class _Block:
    """Residuals that share no unknown with the others."""

    def __init__(
        self, equations: list[Equation], ranges: Ranges, eps: fmpq | None, budget: Budget
    ) -> None:
        self.equations = equations
        nodes = [equation.node for equation in equations]
        choice = choose_square(lambda _: equations, ranges, budget, lambda: 0)
        self.reduction = reduction = Reduction(dict(ranges), {}, [])
        if choice.finished and len(choice.equations) < len(ranges):
            reduced = reduce_by_symmetry(nodes, ranges, budget)
            # A minimum over larger ranges than the true ones might be one that nothing attains.
            if reduced.attained and len(choice.equations) == len(ranges) - len(reduced.pivots):
                self.reduction = reduction = reduced
        self.determined = not choice.finished or len(choice.equations) == len(ranges) - len(
            reduction.pivots
        )
        self.eps = eps_for(reduction.ranges, eps)
        if reduction.pivots:
            nodes = substituted(
                nodes, {name: reduction.ranges[name][0] for name in reduction.pivots}
            )
        self.ranges = {name: reduction.ranges[name] for name in self.eps}
        self.search = Minimisation(nodes, self.ranges, self.eps, budget)

    def outcome(self) -> Outcome:
        search, ranges, roots, narrow = self.search, self.ranges, [], True
        found: list[tuple[Box, Box | None]] = [(m.box, m.region) for m in search.minimisers]
        for box, region in [*found, *((box, None) for box, _ in search.undecided)]:
            core = {name: clipped(exact_ends(box[name]), ends) for name, ends in ranges.items()}
            sides = {}
            for name, side in core.items():
                place = last_place(self.eps[name])
                # The proof holds within the region, which the core is strictly inside.
                while region and not holds(exact_ends(region[name]), padded(side, place)):
                    place -= 1
                sides[name] = lo, hi = clipped(padded(side, place), ranges[name])
                narrow = narrow and hi - lo < self.eps[name]
            roots.append(Root.of(sides, core, None if region else Reason.FLAT, ranges))
        roots.sort(key=lambda root: [side.lo for side in root.box.values()])
        pending = [cover(box, ranges, self.eps) for box in search.pending(64)]
        return Outcome(roots, pending, [], narrow and not pending, [])


def _minimise(
    setup: Setup, equations: list[Equation], eps: fmpq | None, budget: Budget
) -> dict[str, Any]:
    ranges, names = setup.unknowns, tuple(equation.name for equation in equations)
    varying = [equation for equation in equations if equation.node.variables]
    fixed = [equation for equation in equations if not equation.node.variables]
    budget.begin("fitting locally")
    blocks = []
    for group in connected([equation.node.variables for equation in varying]):
        used = frozenset[str]().union(*[varying[k].node.variables for k in group])
        blocks.append(
            _Block(
                [varying[k] for k in group],
                {n: r for n, r in ranges.items() if n in used},
                eps,
                budget,
            )
        )
    budget.begin("searching for better fits")
    minimum = sum_of_squares(Tape([equation.node for equation in fixed]), {}) or Enclosure(
        arb(0), INFINITY
    )
    for block in sorted(blocks, key=lambda block: len(block.ranges)):
        block.search.run(math.inf if block.determined else _BOXES_IF_UNDETERMINED)
        if not block.search.minimum().lo < INFINITY:
            return {"status": Status.NO_SOLUTION, "equations": names}
        minimum = minimum + block.search.minimum()

    solved = [block for block in blocks if block.determined]
    outcomes = [block.outcome() for block in solved]
    found = [[as_solution(root) for root in outcome.roots] for outcome in outcomes]
    groups: list[Group] = [Group(solutions, [solutions]) for solutions in found]
    labels = {name: label for block in solved for name, label in block.reduction.labels.items()}
    fields = assemble(outcomes, groups, list(ranges), labels, budget)
    shown = {name for block in solved for name in block.ranges} - set(labels)
    undetermined = tuple(name for name in ranges if name not in shown)
    if not solved:
        fields["solutions"] = (as_solution(Root({}, {}, Reason.TOO_FEW, False)),)
    if undetermined and fields["status"] is Status.COMPLETE:
        fields["status"] = Status.UNDERDETERMINED
    return (
        fields
        | _uncertified(blocks, fixed, names, [n for n in ranges if n in shown])
        | {
            "minimum": interval.rounded(from_enclosure(minimum), 15),
            "undetermined": undetermined,
            "equations": names,
        }
    )


def _uncertified(
    blocks: Sequence[_Block], fixed: Sequence[Equation], names: Sequence[str], shown: Sequence[str]
) -> dict[str, Any]:
    """The best point, its residuals, and standard errors from s²·(JᵀJ)⁻¹, in floating point."""
    tape = Tape([equation.node for equation in fixed])
    constants: list[Enclosure] = evaluate(tape, {}) or []
    residuals = {
        e.name: float(constants[slot].mid()) for e, slot in zip(fixed, tape.outputs, strict=True)
    }
    best, variances = dict[str, float](), dict[str, float]()
    for block in blocks:
        objective, point = block.search.objective, block.search.best_point()
        jet = objective.jet(point, 1)
        if not jet.smooth.all():
            return {}
        best |= dict(zip(objective.names, point.lo[:, 0].tolist(), strict=True))
        ordered = [block.equations[k].name for k in objective.tape.order]
        residuals |= dict(zip(ordered, jet.residuals.mid()[:, 0].tolist(), strict=True))
        slopes = finite(jet.jacobian.mid()[:, :, 0])
        sizes = np.linalg.norm(slopes, axis=1)
        if np.isfinite(sizes).all() and sizes.all() and block.determined:
            u, singular, _ = np.linalg.svd(slopes / sizes[:, None], full_matrices=False)
            variances |= dict(
                zip(
                    objective.names,
                    (((u / singular) ** 2).sum(axis=1) / sizes**2).tolist(),
                    strict=True,
                )
            )
    freedom = len(names) - len(best)
    spread = sum(r * r for r in residuals.values()) / freedom if freedom > 0 else math.nan
    errors = {name: math.sqrt(spread * variances.get(name, math.nan)) for name in shown}
    return {
        "best": Frozen((name, best[name]) for name in shown),
        "residuals": Frozen((name, residuals[name]) for name in names),
        "standard_errors": Frozen((name, x) for name, x in errors.items() if math.isfinite(x)),
    }
