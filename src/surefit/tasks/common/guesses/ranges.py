"""How large the unknowns with open ends are likely to be. `open_ends` makes ranges of that."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from flint import arb

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.linearisation import Linearisation
from surefit.expression.tape import Tape, evaluate
from surefit.problem.values import Range
from surefit.search.budget import Budget

_GUESSING = 0.25  # share of the time that the best point may take
_BETTER = 0.999  # what a point farther out must bring the sum of squares down to
_ROWS_FOR_SCALE = 50
_NEGLIGIBLE = 1e-3  # of the largest effect of any unknown: less is a value of "about 0"


def likely_sizes(
    residuals: Sequence[Node],
    ranges: Mapping[str, Range],
    modest: Mapping[str, Range],
    budget: Budget,
) -> dict[str, float]:
    """The size of each unknown at the best point that we find. That is sought in the `modest`
    ranges first: on a ridge it could be anywhere."""
    if not residuals:
        return {}
    from surefit.solver.minimise.descent import best_point  # loads the compiler

    budget.begin("choosing ranges")
    best, least = None, math.inf
    for box in ({**ranges, **modest}, ranges):
        point = best_point(residuals, box, budget.share(_GUESSING / 2))
        if point is not None:
            squares = _sum_of_squares(residuals, point)
            if best is None or squares < _BETTER * least - 1e-20:
                best, least = point, squares
    used = {node.name for node in in_order(residuals) if node.kind is Kind.VARIABLE}
    return (
        _unless_about_zero({n: x for n, x in best.items() if n in used}, residuals) if best else {}
    )


def _sum_of_squares(residuals: Sequence[Node], point: Mapping[str, float]) -> float:
    with precision():
        tape = Tape(residuals)
        values = evaluate(tape, {name: Enclosure.of(arb(x)) for name, x in point.items()})
        return sum(float(values[k].power(2).hi) for k in tape.outputs) if values else math.inf


def _unless_about_zero(point: Mapping[str, float], residuals: Sequence[Node]) -> dict[str, float]:
    """An intercept of 1e-17 suggests no range. It gets the size at which it would tell."""
    slopes = dict.fromkeys(point, 0.0)
    with precision():
        at = Linearisation({name: arb(x) for name, x in point.items()}, point)
        for node in residuals[:: max(1, len(residuals) // _ROWS_FOR_SCALE)]:
            for name, slope in at.at(node)[1].items():
                slopes[name] = max(slopes[name], abs(float(slope.mid())))
    telling = _NEGLIGIBLE * max(abs(x) * slopes[name] for name, x in point.items())
    floors = {
        name: min(1.0, telling / s) if s and telling > 1e-12 else 1.0 for name, s in slopes.items()
    }
    return {name: max(abs(x), floors[name]) or 1.0 for name, x in point.items()}
