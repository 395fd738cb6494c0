"""Derivatives of a tape, by sparse forward differentiation in intervals.

They enclose the true derivatives over a box on which the tape is smooth (`is_smooth`).
"""

from collections.abc import Collection, Sequence

from surefit.arithmetic.enclosure import ONE, Enclosure
from surefit.expression.tape import AS_WRITTEN, PRODUCT, SUM, VARIABLE, Substitutes, Tape, polled

Gradient = dict[str, Enclosure]


def _accumulate(total: Gradient, part: Gradient, factor: Enclosure | None) -> None:
    """total += factor·part, where None is the factor 1."""
    for key, value in part.items():
        term = value if factor is None else factor if value is ONE else value * factor
        total[key] = total[key] + term if key in total else term


def gradients(
    tape: Tape,
    values: Sequence[Enclosure],
    unknowns: Collection[str],
    functions: Substitutes = AS_WRITTEN,
) -> list[Gradient]:
    """For each step, its partial derivatives by the unknowns that it depends on."""
    coefficients, result = tape.coefficients(), list[Gradient]()
    for slot, (kind, children, node) in enumerate(polled(tape.steps)):
        gradient: Gradient = {}
        if kind is VARIABLE:
            if node.name in unknowns:
                gradient[node.name] = ONE
        elif kind is SUM:
            for child, weight in zip(children, coefficients[slot][1], strict=True):
                _accumulate(gradient, result[child], weight)
        elif kind is PRODUCT:
            a, b = children
            _accumulate(gradient, result[a], values[b])
            _accumulate(gradient, result[b], values[a])
        elif inner := result[children[0]]:
            slope = functions.get(node, node.function).slope(values[children[0]], values[slot])
            _accumulate(gradient, inner, slope)
        result.append(gradient)
    return result
