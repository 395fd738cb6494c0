"""What a fit gives in floating point: the best point, its residuals and the standard errors.

These are of one point, and come from the search's compiled program for the same graph that
`numeric.deviance` evaluates. That has exact derivatives, where the other has differences.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.expression.graph import Node
from surefit.expression.linearisation import Linearisation
from surefit.frozen import Frozen
from surefit.results.fit import FitResult
from surefit.tasks.fit.blocks import Block
from surefit.tasks.fit.parts import Part

_MOST_DENSE = 4_000_000  # entries of a Jacobian that is held whole
_MOST_FOR_A_HESSIAN = 200  # unknowns


def with_best_point(
    result: FitResult, parts: Sequence[Part], derived: Mapping[str, Node]
) -> FitResult:
    """A derived quantity's error is from its slopes: the delta method."""
    best, residuals = dict[str, float](), dict[str, float]()
    factors = dict[str, tuple[Block, Vector]]()  # an unknown's column of C, with covariance CᵀC
    for part in parts:
        nodes = [n for r in part.fixed for n in r.squares] + [
            n for r in part.fixed for n in r.addends
        ]
        own = part.residuals(
            part.fixed, [float(part.likelihood.signs.over(n).mid()) for n in nodes], {}
        )
        roots = []
        for block, records in zip(part.blocks, part.members, strict=True):
            objective, point = block.search.objective, block.search.best_point()
            if point is None:
                return result
            best |= block.thresholds.written(
                dict(zip(objective.names, point.tolist(), strict=True))
            )
            dense = len(block.terms.nodes) * len(point) <= _MOST_DENSE
            values, jacobian = objective.compiled.linearised(point, dense)
            added = len(block.terms.squares) + np.arange(len(block.thresholds.cuts))
            own |= part.residuals(records, np.delete(values, added).tolist(), best)
            is_bent = block.terms.addends or any(len(record.squares) > 1 for record in records)
            if is_bent or part.likelihood.filtered:
                roots.append(_from_hessian(block, point))
            else:
                roots.append(_from_jacobian(block, jacobian) if dense else None)
        scale, freedom = 1.0, len(own) - part.estimated + 1
        if part.is_least_squares:
            scale = math.hypot(*own.values()) / math.sqrt(freedom) if freedom > 0 else math.nan
        for block, root in zip(part.blocks, roots, strict=True):
            names = enumerate(block.search.objective.names)
            factors |= {n: (block, root[:, j] * scale) for j, n in names if root is not None}
        if part.is_least_squares and part.likelihood.filtered:  # the standardised innovations
            size = math.hypot(*own.values()) / math.sqrt(len(own)) or 1
            own = {name: x / size for name, x in own.items()}
        residuals |= own
    unknowns = parts[0].likelihood.setup.unknowns if parts else {}
    shares = {n: best[n] for n in (parts[0].likelihood.auxiliary if parts else ()) if n in best}
    best = {name: best[name] for name in unknowns if name not in result.undetermined}
    at = Linearisation({name: arb(x) for name, x in best.items()}, best)
    slopes = {name: {name: 1.0} for name in best} | {
        name: {n: float(x.mid()) for n, x in at.at(node)[1].items()}
        for name, node in derived.items()
        if node.variables and all(n in best for n in node.variables)
    }
    errors = {name: _error(gradient, factors) for name, gradient in slopes.items()}
    return replace(
        result,
        best=Frozen(best),
        shares=Frozen(shares),
        residuals=Frozen((name, residuals[name]) for name in result.equations),
        standard_errors=Frozen((name, x) for name, x in errors.items() if math.isfinite(x)),
    )


def _error(gradient: Mapping[str, float], factors: Mapping[str, tuple[Block, Vector]]) -> float:
    totals = dict[Block, Vector]()
    for name, slope in gradient.items():
        if name not in factors:
            return math.nan
        block, column = factors[name]
        totals[block] = totals.get(block, 0) + slope * column
    return math.hypot(*(x for total in totals.values() for x in total))


def _from_jacobian(block: Block, jacobian: Matrix) -> Matrix | None:
    """C with CᵀC = (JᵀJ)⁺."""
    sizes = np.linalg.norm(jacobian, axis=0)
    if not np.isfinite(sizes).all():
        return None
    _, singular, rows = np.linalg.svd(jacobian / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return rows[: block.rank] / singular[: block.rank, None] / sizes


def _from_hessian(block: Block, point: Vector) -> Matrix | None:
    """C with CᵀC the inverse of the observed information, the Hessian of -log L."""
    compiled, box = block.search.objective.compiled, np.stack([point, point], axis=1)
    if len(point) > _MOST_FOR_A_HESSIAN or not compiled.prepare(box, box):
        return None
    axes = np.eye(len(point))
    information = np.array([compiled.second_slopes(axis, axes).mean(axis=1) / 2 for axis in axes])
    # A spread of 0 is held there.
    pairs = enumerate(zip(block.search.objective.names, point.tolist(), strict=True))
    held = [j for j, (name, x) in pairs if name in block.hidden and x in (0, 1)]
    information[held], information[:, held] = 0, 0
    information[held, held] = 1
    sizes = np.sqrt(np.diag(information))
    if not (np.isfinite(information).all() and (sizes > 0).all()):
        return None
    values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
    values, vectors = values[::-1][: block.rank], vectors.T[::-1][: block.rank]
    return vectors / np.sqrt(values)[:, None] / sizes
