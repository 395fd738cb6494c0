"""The part of a box that can hold a local minimiser over the ranges.

Let F be smooth on the box x = p + r·u, where each |uⱼ| ≤ 1. The compiled core gives its gradient as
affine forms, g + M·u ± blur. At a local minimiser x:

1. if ∂F/∂xⱼ keeps its sign on the box, xⱼ is the end of its range that the sign points to;
2. ∂F/∂xᵢ = 0 for each unknown i whose side is clear of the ends of its range. So is any combination
   of these, which bounds each uⱼ by the others (Hansen and Sengupta, 1981);
3. no second derivative along those unknowns is negative.

A sum of n products errs by at most γ times the sum of their sizes (Higham, §3.1). Every test is a
positive comparison, so a NaN only ever keeps a box.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.compiled.arithmetic.doubles import ULP
from surefit.compiled.arithmetic.program import SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Matrix
from surefit.expression.calculus import gradient
from surefit.expression.graph import Graph
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective

Array = np.ndarray[Any, np.dtype[np.float64]]
_LARGEST, _LOST = 1e100, 1e-150  # no entry is used if it is larger; what underflow may then lose
_OUTWARD = np.array([-np.inf, np.inf])


def gradient_program(objective: Objective) -> Program:
    """Its rows are the unknowns, the gradient and F."""
    terms, names, graph = objective.terms, objective.names, Graph()
    slopes, total = gradient(terms.squares, terms.addends, names)
    own = [graph.node(graph.variable(name)) for name in names]
    rows = [Row(node, SQUARE) for node in (*own, *slopes, total)]
    return Program(rows, names, memory=tuning.MEMORY)


def _forms(compiled: CompiledObjective, boxes: Boxes) -> tuple[Array, Array, Array]:
    """By box and row: the centre, the coefficients of u, and the blur."""
    machine, found = compiled.machine, compiled.forms(boxes, if_smooth=True)
    found[~(abs(found) < _LARGEST).all(axis=1)] = np.nan
    shape, at = (len(boxes), len(machine.rows)), 0
    centre, slopes, blur = np.zeros(shape), np.zeros((*shape, machine.unknowns)), np.zeros(shape)
    steps = machine.steps[machine.rows["step"]][["start", "links", "stop"]]
    for row, (start, links, stop) in enumerate(steps.tolist()):
        own, at = found[:, at : at + 2 + stop - start], at + 2 + stop - start
        centre[:, row], blur[:, row] = (
            own[:, 0],
            own[:, 1] + abs(own[:, 2 + links - start :]).sum(1),
        )
        slopes[:, row, machine.symbols[start:links] - 1] = own[:, 2 : 2 + links - start]
    return centre, slopes, blur


def _longest_form(compiled: CompiledObjective) -> int:
    steps = compiled.machine.steps
    return int((steps["stop"] - steps["start"]).max())


@np.errstate(all="ignore")
def confined(ends: Boxes, compiled: CompiledObjective, boxes: Boxes) -> tuple[Boxes, Matrix]:
    """Steps 1 and 2. Each box narrowed, or with NaN if nothing is left; and a guess at what each
    side costs, or NaN. `ends` has doubles outside and inside the ranges."""
    n = ends.shape[1]
    sides, gamma = boxes[:, :n], 4 * (_longest_form(compiled) + n + 8) * ULP
    centre, slopes, blur = _forms(compiled, sides)
    p, r = centre[:, :n], np.einsum("bii->bi", slopes[:, :n])
    g, m, blur = centre[:, n:-1], slopes[:, n:-1], blur[:, n:-1]
    blur = blur + gamma * (abs(g) + abs(m).sum(axis=2) + blur) + _LOST
    touches, reach = (sides - ends[1]) * [1, -1] <= 0, blur + abs(m).sum(axis=2)
    pushed = np.stack([g > reach, -g > reach], axis=-1)
    is_empty = (pushed & ~touches).any(axis=(1, 2))

    # Guesses: the directions in which F bends most and least, and the inverse of its Hessian.
    weights = np.nan_to_num(np.where(touches.any(axis=2), 0, r))
    bends = np.nan_to_num(weights[..., None] * m) * (weights > 0)[:, None]
    values, vectors = np.linalg.eigh(bends + bends.swapaxes(1, 2))
    ways = vectors.swapaxes(1, 2) * weights[:, None]
    inverse = vectors / np.where(values == 0, np.inf, values)[:, None] @ ways
    rows = np.concatenate([ways[:, ::-1], inverse], axis=1)
    rows = np.nan_to_num(rows / abs(rows).max(axis=2, keepdims=True))
    u = _solved(
        (rows @ g[..., None])[..., 0], rows @ m, (abs(rows) @ blur[..., None])[..., 0], gamma
    )
    moved = np.nextafter(p[..., None] + np.nextafter(r[..., None] * u, _OUTWARD), _OUTWARD)
    faces = np.sort(ends, axis=0)
    for end in (0, 1):
        moved = np.where(pushed[..., end, None], faces[..., end].T, moved)
    lo, hi = np.fmax(sides[..., 0], moved[..., 0]), np.fmin(sides[..., 1], moved[..., 1])
    boxes[:, :n] = np.stack([lo, hi], axis=-1)
    boxes[is_empty | (u[..., 0] > u[..., 1]).any(axis=1) | (lo > hi).any(axis=1)] = np.nan
    return boxes, (r[..., None] * abs(m)).sum(axis=1)


def _solved(g: Array, m: Array, blur: Array, gamma: float) -> Array:
    """The ends of u, where each row g + M·u ± blur is 0."""
    u = np.tile([-1.0, 1.0], (len(m), m.shape[2], 1))
    slack = blur + gamma * (abs(g) + abs(m).sum(axis=2) + blur) + _LOST
    for row in range(m.shape[1]):
        terms = np.sort(m[:, row, :, None] * u, axis=2)
        total = g[:, row, None] + terms.sum(axis=1) + slack[:, row, None] * [-1, 1]
        found = np.sort((terms - total[:, None]) / m[:, row, :, None], axis=2)
        found = np.where(np.isfinite(found).all(axis=2, keepdims=True), found, np.nan)
        lo, hi = (
            np.fmax(u[..., 0], found[..., 0] - gamma),
            np.fmin(u[..., 1], found[..., 1] + gamma),
        )
        is_empty = (total[:, 0] > 0) | (total[:, 1] < 0) | (lo > hi).any(axis=1)
        is_empty |= (u[..., 0] > u[..., 1]).any(axis=1)
        u = np.where(is_empty[:, None, None], [1.0, -1.0], np.stack([lo, hi], axis=-1))
    return u


def is_saddle(objective: Objective, box: Matrix) -> bool:
    """Step 3."""
    compiled, axes = objective.compiled, np.eye(len(box))
    free = axes[((box - objective.inner) * [1, -1] > 0).all(axis=1)]
    if not (len(free) and compiled.prepare(box, box)):
        return False
    bends = np.nan_to_num([compiled.second_slopes(axis, free).mean(axis=1) for axis in free])
    sizes = np.sqrt(abs(np.diag(bends))) + 1e-100
    down = np.linalg.eigh(bends / sizes / sizes[:, None])[1][:, 0] / sizes @ free
    return bool(compiled.second_slopes(down, down[None])[0, 1] < 0)
