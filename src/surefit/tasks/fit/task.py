"""`fit`: every global minimiser of the sum of squares, with no starting guess.

1. Unroll the model into residuals: `problem.objective`.
2. Set apart the blocks that share no unknown, and fit each locally: `blocks`.
3. Branch and bound, and prove the boxes that are left: `solver.minimise`.
4. Add the best point and its standard errors, which are not certified: `uncertified`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import INFINITY, ZERO, Enclosure, Ranges
from surefit.arithmetic.interval import Interval, from_enclosure
from surefit.budget import DEFAULT_SECONDS, Budget, Callback, Stopped
from surefit.errors import InputError, quoted
from surefit.expression.graph import independent
from surefit.expression.system import Equation
from surefit.expression.tape import Tape, evaluate
from surefit.problem.objective import SCALES, scaled_residuals
from surefit.problem.paths import hidden_state_notes
from surefit.problem.problem import Problem, ready
from surefit.problem.unroll import data_notes
from surefit.results.from_outcomes import as_solution, gathered
from surefit.results.types import FitResult, Status
from surefit.solver.outcome import Reason, Root
from surefit.solver.settings import eps_for, read_eps
from surefit.tasks.fit.blocks import LARGEST_END, Block
from surefit.tasks.fit.uncertified import with_best_point
from surefit.tasks.framing.answer import answer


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
    tolerance, budget = read_eps(eps), Budget(time_limit, progress)
    if scale not in SCALES:
        raise InputError(f"scale must be linear, log or sqrt, not {quoted(scale)}.")
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        return answer(problem, lambda finite: _fit(finite, tolerance, scale, budget), budget, scale)


def _fit(problem: Problem, eps: fmpq | None, scale: str, budget: Budget) -> FitResult:
    setup = ready(problem)
    with precision(_suited_bits(setup.unknowns, eps)):
        try:
            with budget.all_or_nothing():
                residuals = scaled_residuals(setup, scale, budget)
                if residuals is None:
                    raise Stopped
                notes = data_notes(setup)
            result = _minimise([Equation(*pair) for pair in residuals], setup.unknowns, eps, budget)
        except Stopped:
            return FitResult(
                status=Status.INCOMPLETE, pending=(problem.unknowns,),
                minimum=Interval(0, math.inf), scale=scale, notes=(budget.note(),),
            )  # fmt: skip
    advice = [] if budget.spent() else hidden_state_notes(setup, result.best)
    return replace(result, scale=scale, problem=problem, notes=(*result.notes, *advice, *notes))


def _suited_bits(ranges: Ranges, eps: fmpq | None) -> int:
    for name, ends in ranges.items():
        if max(map(abs, ends)) > LARGEST_END:
            raise InputError(
                f"The range of '{name}' is past the limit for fit, ±1e150. Rescale it."
            )
    largest = max(abs(end) for ends in ranges.values() for end in ends)
    return BASE_PRECISION + max(64, 4 * exact.decade(largest / min(eps_for(ranges, eps).values())))


def _minimise(
    equations: Sequence[Equation], ranges: Ranges, eps: fmpq | None, budget: Budget
) -> FitResult:
    names = tuple(equation.name for equation in equations)
    place = {name: k for k, name in enumerate(ranges)}
    budget.begin("fitting locally")
    with budget.all_or_nothing():
        groups = independent([equation.node for equation in equations])
        fixed = _constants([e for e in equations if not e.node.variables])
    blocks = [
        Block(
            [equations[k] for k in members],
            {n: ranges[n] for n in sorted(used, key=place.__getitem__)},
            eps,
            budget,
        )
        for members, used in groups
        if used
    ]
    budget.begin("searching for better fits")
    minimum = sum((x.power(2) for x in fixed.values()), ZERO)
    for block in sorted(blocks, key=lambda block: len(block.ranges)):
        block.run()
        if not block.minimum().lo < INFINITY:
            return FitResult(status=Status.NO_SOLUTION, equations=names)
        minimum = minimum + block.minimum()
    labels = {name: label for block in blocks for name, label in block.reduction.labels.items()}
    shown = {name for block in blocks for name in block.ranges if name not in block.loose}
    shown -= labels.keys()
    result = gathered(
        FitResult, [block.outcome() for block in blocks], list(ranges), budget, labels
    )
    undetermined = tuple(name for name in ranges if name not in shown)
    result = replace(
        result,
        status=Status.UNDERDETERMINED
        if undetermined and result.status is Status.COMPLETE
        else result.status,
        solutions=result.solutions
        if blocks
        else (as_solution(Root({}, {}, Reason.TOO_FEW, False)),),
        minimum=interval.rounded(from_enclosure(minimum), 15),
        undetermined=undetermined,
        equations=names,
    )
    floats = {name: float(x.mid()) for name, x in fixed.items()}
    return with_best_point(result, blocks, floats, [name for name in ranges if name in shown])


def _constants(equations: Sequence[Equation]) -> dict[str, Enclosure]:
    tape = Tape([equation.node for equation in equations])
    values: list[Enclosure] | None = evaluate(tape, {})
    assert values is not None  # `scaled_residuals` refuses those that are undefined
    return {e.name: values[slot] for e, slot in zip(equations, tape.outputs, strict=True)}
