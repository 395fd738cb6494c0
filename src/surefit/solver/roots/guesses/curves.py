"""Numerical evidence that roots form a curve, which no subdivision could ever isolate.

Nothing here proves or discards anything: it only tells a search to stop and leave boxes pending.
"""

from collections.abc import Sequence

from flint import arb, arb_mat

from surefit.arithmetic.context import precision, working_bits
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.expression.derivatives import gradients
from surefit.expression.system import System
from surefit.expression.tape import evaluate, is_smooth
from surefit.search.budget import Budget

_PROBES = 6
_ITERATIONS = 16


def point_on_curve(system: System, boxes: Sequence[Box], budget: Budget) -> Box | None:
    """A point of a curve of roots, if every one of some scattered boxes lies by such a curve."""
    if len(boxes) < _PROBES:
        return None
    point = None
    with precision(2 * working_bits() + 128):
        for k in range(_PROBES):
            box = boxes[(2 * k + 1) * len(boxes) // (2 * _PROBES)]
            point = None if budget.spent() else _curve_near(system, box)
            if point is None:
                return None
    return point


def _curve_near(system: System, box: Box) -> Box | None:
    """Find a root, step aside, and find a root again: on a curve it is another one, close by."""
    widths = [box[name].width() for name in system.unknowns]
    scale = [w if w > 0 else max(widths) for w in widths]
    first = _root_near(system, box, [box[name].mid() for name in system.unknowns], scale)
    if first is None:
        return None
    aside = [
        x + w * 2.0**-20 / (j + 1.37) for j, (x, w) in enumerate(zip(first, scale, strict=True))
    ]
    second = _root_near(system, box, aside, scale)
    if second is None:
        return None
    moved = max(abs(float((a - b) / w)) for a, b, w in zip(first, second, scale, strict=True))
    if not 2.0**-30 < moved < 2.0**-15:
        return None
    return box | {
        name: Enclosure.of(x).inflated(w * 2.0**-40)
        for name, x, w in zip(system.unknowns, first, scale, strict=True)
    }


def _root_near(system: System, box: Box, x: list[arb], scale: list[arb]) -> list[arb] | None:
    """Levenberg-Marquardt with the damping ‖f‖², which converges fast even onto a curve."""
    tape, n, sizes = system.tape, len(x), None
    for _ in range(_ITERATIONS):
        point = {name: side.centre() for name, side in box.items()}
        point |= {name: Enclosure.of(v.mid()) for name, v in zip(system.unknowns, x, strict=True)}
        values = evaluate(tape, point)
        if values is None or not is_smooth(tape, values):
            return None
        first = gradients(tape, values, system.unknown_set)
        rows = [
            [
                first[s][u].mid() * w if u in first[s] else arb(0)
                for u, w in zip(system.unknowns, scale, strict=True)
            ]
            for s in tape.outputs
        ]
        sizes = sizes or [max(abs(a).mid() for a in row) for row in rows]
        sizes = [size if size > 0 else arb(1) for size in sizes]
        f = [
            arb(0) if values[s].holds_zero() else values[s].mid() / size
            for s, size in zip(tape.outputs, sizes, strict=True)
        ]
        damping = sum((v * v for v in f), arb(0)).mid()
        if damping < 2.0**-160:
            return x
        jacobian = arb_mat(
            [[a / size for a in row] for row, size in zip(rows, sizes, strict=True)]
        ).mid()
        normal = jacobian.transpose() * jacobian + damping * 2.0**-10
        step = normal.solve(
            jacobian.transpose() * arb_mat(n, 1, f), nonstop=True, algorithm="approx"
        )
        if not all(abs(d) < 100 for d in step.entries()):
            return None
        x = [(v - d * w).mid() for v, d, w in zip(x, step.entries(), scale, strict=True)]
    return None
