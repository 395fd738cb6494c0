"""The tight range of a proved root as the coefficients move through their intervals.

The root x(a) is unique for every a, so the implicit function theorem gives it the derivative
-J⁻¹·∂f/∂a. Where that keeps its sign, an extreme lies at an end of the coefficient's interval.
Elsewhere the mean value theorem bounds it, and the coefficients are split.
"""

from flint import arb, arb_mat

from surefit.arithmetic.enclosure import WHOLE, ZERO, Box, Enclosure
from surefit.expression.derivatives import gradients
from surefit.expression.system import System
from surefit.expression.tape import evaluate
from surefit.search.budget import Budget
from surefit.solver.bisection import halves
from surefit.solver.roots.newton import tighten
from surefit.solver.roots.tuning import COEFFICIENT_SPLITS
from surefit.taylor.widened import WithinTolerance


def sharpened(system: System, box: Box, budget: Budget) -> Box:
    """The tape must be smooth on the box, with one root for each value of the coefficients."""
    return box | {
        name: box[name]
        & Enclosure(_least(system, box, i, 1, budget), -_least(system, box, i, -1, budget))
        for i, name in enumerate(system.unknowns)
    }


def _least(system: System, box: Box, i: int, sign: int, budget: Budget) -> arb:
    """A lower bound on sign·xᵢ, best first over the coefficients."""
    parts = [_bounded(system, box, i, sign)]
    for _ in range(COEFFICIENT_SPLITS):
        parts.sort(key=lambda part: part[0])
        part = parts[0][1]
        widths = {
            a: float(part[a].width() / box[a].width())
            for a in system.coefficients
            if part[a].width() > 0
        }
        split = halves(part, max(widths, key=widths.__getitem__)) if widths else []
        if not split or budget.spent():
            break
        parts[:1] = [_bounded(system, half, i, sign) for half in split]
    return min(bound for bound, _ in parts)


def _bounded(system: System, box: Box, i: int, sign: int) -> tuple[arb, Box]:
    def solved(box: Box) -> Box:
        enough = {name: box[name].width() * 2.0**-40 for name in system.unknowns}
        return tighten(system, WithinTolerance(arb(2.0**-60)), box, enough)

    name, direction = system.unknowns[i], Enclosure.of(sign)
    box = solved(box)
    slopes = {a: slope * direction for a, slope in _sensitivities(system, box, i).items()}
    for a, slope in slopes.items():
        if not slope.holds_zero():
            end = box[a].lo if slope.lo > 0 else box[a].hi
            box = box | {a: Enclosure(end, end)}
    box = solved(box)
    centre = {a: box[a].centre() for a in slopes}
    mean_value = solved(box | centre)[name] * direction
    for a, slope in slopes.items():
        mean_value = mean_value + slope * (box[a] - centre[a])
    return max(mean_value.lo, (box[name] * direction).lo), box


def _sensitivities(system: System, box: Box, i: int) -> dict[str, Enclosure]:
    values = evaluate(system.tape, box)
    if values is None:
        return dict.fromkeys(system.coefficients, WHOLE)
    first = gradients(system.tape, values, system.tape.variables)
    jacobian, by_coefficient = (
        arb_mat([[first[s].get(name, ZERO).ball() for name in names] for s in system.tape.outputs])
        for names in (system.unknowns, system.coefficients)
    )
    solution = jacobian.solve(by_coefficient, nonstop=True)
    return {a: -Enclosure.of(solution[i, j]) for j, a in enumerate(system.coefficients)}
