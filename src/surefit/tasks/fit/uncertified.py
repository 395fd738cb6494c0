"""What a fit gives in floating point: the best point, its residuals and the standard errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from surefit.frozen import Frozen
from surefit.results.types import FitResult
from surefit.tasks.fit.blocks import MOST_DENSE, Block


def with_best_point(
    result: FitResult, blocks: Sequence[Block], fixed: Mapping[str, float], shown: Sequence[str]
) -> FitResult:
    """`fixed` are the residuals that no unknown moves. The errors are from s²·(JᵀJ)⁺."""
    best, variances, residuals = dict[str, float](), dict[str, float](), dict(fixed)
    for block in blocks:
        landscape, point = block.search.landscape, block.search.best_point()
        if point is None:
            return result
        best |= zip(landscape.names, point.tolist(), strict=True)
        dense = len(block.equations) * len(point) <= MOST_DENSE
        values, jacobian = landscape.objective.linearised(point, dense)
        residuals |= zip((e.name for e in block.equations), values.tolist(), strict=True)
        sizes = np.linalg.norm(jacobian, axis=0)
        if dense and np.isfinite(sizes).all():
            _, singular, rows = np.linalg.svd(
                jacobian / np.where(sizes > 0, sizes, 1), full_matrices=False
            )
            spread = ((rows[: block.rank] / singular[: block.rank, None]) ** 2).sum(
                axis=0
            ) / sizes**2
            variances |= zip(landscape.names, spread.tolist(), strict=True)
    freedom = len(residuals) - sum(block.rank for block in blocks)
    variance = sum(r * r for r in residuals.values()) / freedom if freedom > 0 else math.nan
    errors = {name: math.sqrt(variance * variances.get(name, math.nan)) for name in shown}
    return replace(
        result,
        best=Frozen((name, best[name]) for name in shown),
        residuals=Frozen((name, residuals[name]) for name in result.equations),
        standard_errors=Frozen((name, x) for name, x in errors.items() if math.isfinite(x)),
    )
