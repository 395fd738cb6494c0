"""The interval Newton operator on the widened Taylor system, and the proofs that it gives.

Let f be smooth on a box X with centre m, let J hold its Jacobian over X, and let C be any matrix.
The Hansen-Sengupta image H(X) is one Gauss-Seidel sweep on C·J·(x - m) = -C·f(m). Then

1. every root in X lies in H(X), by the mean value theorem; and
2. if H(X) lies in the interior of X, f has exactly one root in X
   (Neumaier, Interval Methods for Systems of Equations, 1990, Theorem 5.1.8).

f(m) comes from T + [-E, E] and J from T′ + [-E′, E′], so both hold those of the true system, and
for every value of the coefficients at once.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flint import arb, arb_mat

from surefit.arithmetic.context import working_bits
from surefit.arithmetic.enclosure import WHOLE, ZERO, Box, Enclosure
from surefit.expression.derivatives import gradients
from surefit.expression.system import System
from surefit.expression.tape import Substitutes, evaluate
from surefit.taylor.widened import Approximation

_0, _QUARTER = arb(0), arb(0.25)
_INFLATIONS = 4


@dataclass
class NewtonStep:
    box: Box  # X ∩ H(X)
    image: list[Enclosure]  # H(X), by unknown
    interior: bool
    jacobian: list[dict[str, Enclosure]]
    matrix: list[list[arb]]  # C·J
    residual: list[arb]  # C·f(m)

    def is_regular(self, widths: list[arb]) -> bool:
        """Whether Newton's method is converging here, so that a proof is worth a try."""
        if len(widths) == 1:
            slope = self.matrix[0][0]
            return slope.rad() < abs(slope.mid()) * 0.4
        return all(
            sum((a.rad() * w for a, w in zip(row, widths, strict=True)), _0) <= width * 0.4
            and abs(row[i].mid() - 1) < _QUARTER
            for i, (row, width) in enumerate(zip(self.matrix, widths, strict=True))
        )

    def matters(self, j: int, width: arb) -> bool:
        """Whether this much of side j moves some equation by more than its own blur."""
        return any(
            not abs(row[j]).upper() * width <= b.rad() * 2
            for row, b in zip(self.matrix, self.residual, strict=True)
        )


@dataclass
class UniqueRoot:
    region: Box  # holds exactly one root
    box: Box  # holds that root


def newton_step(
    system: System, functions: Substitutes, box: Box, values: list[Enclosure]
) -> NewtonStep | None:
    """None if the box has no root. The tape must be smooth on the box, where it takes `values`."""
    tape, unknowns = system.tape, system.unknowns
    centre = {name: box[name].centre() for name in unknowns}
    at_centre = evaluate(tape, box | centre, functions)
    first = gradients(tape, values, system.unknown_set, functions)
    jacobian = [first[slot] for slot in tape.outputs]
    residuals = [at_centre[slot] if at_centre else WHOLE for slot in tape.outputs]
    matrix = [[row[n].ball() if n in row else _0 for n in unknowns] for row in jacobian]
    residual = [value.ball() for value in residuals]
    if len(unknowns) > 1:
        matrix, residual = _preconditioned(matrix, residual)
    offsets = [(box[name] - centre[name]).ball() for name in unknowns]

    narrowed, image, interior = dict(box), [], True
    for i, name in enumerate(unknowns):
        if len(unknowns) == 1:  # endpoints are tighter than balls
            diagonal, rest = jacobian[0].get(name, ZERO), -residuals[0]
        else:
            total = residual[i]
            for j, entry in enumerate(matrix[i]):
                if j != i:
                    total += entry * offsets[j]
            diagonal, rest = Enclosure.of(matrix[i][i]), Enclosure.of(-total)
        x, m = box[name], centre[name]
        if diagonal.holds_zero():
            offset = (x - m).cofactor(rest, diagonal)
            if offset.is_empty():
                return None
            image.append(WHOLE)
            narrowed[name] = x & (m + offset)
        else:
            image.append(m + rest * diagonal.reciprocal())
            narrowed[name] = x & image[-1]
        if narrowed[name].is_empty():
            return None
        interior = interior and image[-1].strictly_within(x)
        offsets[i] = (narrowed[name] - m).ball()
    return NewtonStep(narrowed, image, interior, jacobian, matrix, residual)


def _preconditioned(
    matrix: list[list[arb]], residual: list[arb]
) -> tuple[list[list[arb]], list[arb]]:
    """Multiply by a guess at the inverse of the Jacobian's midpoint, if there is one."""
    n, jacobian = len(residual), arb_mat(matrix)
    inverse = jacobian.mid().solve(arb_mat(n, n) + 1, nonstop=True, algorithm="approx").mid()
    if not all(map(arb.is_finite, inverse.entries())):
        return matrix, residual
    return (inverse * jacobian).tolist(), (inverse * arb_mat(n, 1, residual)).entries()


def prove(system: System, approximation: Approximation, box: Box) -> UniqueRoot | bool:
    """Prove that a box a little larger than this one holds exactly one root (ε-inflation).

    Without a proof, the answer says whether the box may still hold a root.
    """
    region = box
    for _ in range(_INFLATIONS):
        region = approximation.confine(region | {n: _inflated(region[n]) for n in system.unknowns})
        widened = approximation.over(system.tape, region)
        if widened is None or not widened.smooth:
            return widened is not None
        step = newton_step(system, widened.functions, region, widened.values)
        if step is None:
            return False
        if step.interior and widened.polynomial:
            return UniqueRoot(region, step.box)
        if not all(x.is_bounded() for x in step.image):
            break
        region = box | {n: box[n] | x for n, x in zip(system.unknowns, step.image, strict=True)}
    return True


def _inflated(x: Enclosure) -> Enclosure:
    last_bits = arb((1, 8 - working_bits()))
    return x.inflated(x.width() * _QUARTER + (x.magnitude() + last_bits) * last_bits)


def tighten(
    system: System, approximation: Approximation, box: Box, enough: Mapping[str, arb]
) -> Box:
    """Expand once around a proved root, and iterate until E or rounding stops the gain."""

    def wide(box: Box) -> list[str]:
        return [name for name in system.unknowns if box[name].width() > enough[name]]

    widened = approximation.over(system.tape, box) if wide(box) else None
    if widened is None or not widened.smooth:
        return box
    values: list[Enclosure] | None = widened.values
    while values and (step := newton_step(system, widened.functions, box, values)):
        before, box = box, step.box
        if not any(box[name].width() * 1.25 < before[name].width() for name in wide(box)):
            break
        values = evaluate(system.tape, box, approximation.narrowing)
    return box
