"""First and second derivatives of a tape, by sparse forward differentiation in intervals.

They enclose the true derivatives over a box on which the tape is smooth (`is_smooth`).
"""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, TypeVar

from surefit.arithmetic.functions import X
from surefit.expression.tape import (
    AS_WRITTEN,
    FUNCTION,
    PRODUCT,
    SUM,
    VARIABLE,
    Substitutes,
    Tape,
    polled,
)

K = TypeVar("K", bound=Hashable)
Pair = tuple[str, str]  # in sorted order


def accumulate(total: dict[K, X], part: dict[K, X], factor: X | None, one: Any = None) -> None:
    """total += factor·part, where None is the factor 1."""
    for key, value in part.items():
        term = value if factor is None else factor if value is one else value * factor
        total[key] = total[key] + term if key in total else term


def gradients(
    tape: Tape,
    values: Sequence[X],
    unknowns: Collection[str],
    functions: Substitutes = AS_WRITTEN,
) -> list[dict[str, X]]:
    """For each step, its partial derivatives by the unknowns that it depends on."""
    one = values[0].of(1)
    result: list[dict[str, X]] = []
    for slot, (kind, _, node, _) in enumerate(polled(tape.steps)):
        if kind is VARIABLE:
            result.append({node.name: one} if node.name in unknowns else {})
        else:
            result.append(step_gradient(tape, slot, values, result, one, functions))
    return result


def step_gradient(
    tape: Tape,
    slot: int,
    values: Sequence[X],
    earlier: Sequence[dict[str, X]],
    one: X,
    functions: Substitutes = AS_WRITTEN,
) -> dict[str, X]:
    """The chain rule for one step that is not a variable."""
    kind, children, node, rows = tape.steps[slot]
    gradient: dict[str, X] = {}
    if kind is SUM:
        for child, weight in zip(children, tape.coefficients()[slot][1], strict=True):
            accumulate(gradient, earlier[child], weight, one)
    elif kind is PRODUCT:
        a, b = children
        accumulate(gradient, earlier[a], values[b], one)
        accumulate(gradient, earlier[b], values[a], one)
    elif kind is FUNCTION:
        if inner := earlier[children[0]]:
            slope = functions.get(node, node.function).slope(values[children[0]], values[slot])
            accumulate(gradient, inner, slope, one)
    else:
        gradient = {name: rows.pick(value) for name, value in earlier[children[0]].items()}
    return gradient


def hessians(tape: Tape, values: Sequence[X], first: Sequence[dict[str, X]]) -> list[dict[Pair, X]]:
    """For each step, its second derivatives, given the result of `gradients`."""
    coefficients = tape.coefficients()
    result: list[dict[Pair, X]] = []
    for slot, (kind, children, node, rows) in enumerate(polled(tape.steps)):
        hessian: dict[Pair, X] = {}
        if kind is SUM:
            for child, weight in zip(children, coefficients[slot][1], strict=True):
                accumulate(hessian, result[child], weight)
        elif kind is PRODUCT:
            a, b = children
            accumulate(hessian, result[a], values[b])
            accumulate(hessian, result[b], values[a])
            for i, da in first[a].items():
                for j, db in first[b].items():
                    cross = da * db
                    pair = (i, j) if i < j else (j, i)
                    accumulate(hessian, {pair: cross + cross if i == j else cross}, None)
        elif kind is FUNCTION and first[slot]:
            x, y, inner = values[children[0]], values[slot], first[children[0]]
            if result[children[0]]:
                accumulate(hessian, result[children[0]], node.function.slope(x, y))
            outer = {
                (i, j): di.power(2) if i == j else di * dj
                for i, di in inner.items()
                for j, dj in inner.items()
                if i <= j
            }
            accumulate(hessian, outer, node.function.curvature(x, y))
        elif kind is None:
            hessian = {pair: rows.pick(value) for pair, value in result[children[0]].items()}
        result.append(hessian)
    return result
