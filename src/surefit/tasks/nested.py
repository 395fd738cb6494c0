"""Likelihood-ratio tests between models that the user says are nested. None of it is proved.

With one estimated normal spread, n records and the sums of squares S₀ and S₁, the ratio of the
likelihoods is (S₀/S₁)^(n/2), which gives the usual F.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from surefit.errors import InputError
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.problem import setup_of
from surefit.results.fit import Candidate, NestedTest
from surefit.tasks.fit.levels import Sample


def best_aic(fit: Candidate) -> float | None:
    """A result of version 0.1.0 has only the proved one."""
    if fit.best_aic is None and fit.aic and fit.aic.hi < math.inf:
        return float(fit.aic.hi)
    return fit.best_aic


def nested_tests(fits: Sequence[Candidate]) -> tuple[NestedTest, ...]:
    """Of the models that have a fit."""
    from scipy import special

    found = []
    fitted = [(fit, 2 * fit.estimated - x) for fit in fits if (x := best_aic(fit)) is not None]
    for (small, below), (large, above) in pairwise(sorted(fitted, key=lambda x: x[0].estimated)):
        if not (added := large.estimated - small.estimated):
            raise InputError(
                f"{small.file} and {large.file} both have {small.estimated} parameters, so neither "
                "is a special case of the other. Leave out nested, and compare their AICs."
            )
        count, rise = len(large.equations), above - below
        left = count - large.estimated + 1
        if (noise := _one_spread(small)) and noise == _one_spread(large) and left > 0:
            value = math.expm1(min(rise / count, 700)) * left / added
            kind, freedom, p = "F", (added, left), special.fdtrc(added, left, max(value, 0))
        else:
            kind, value, freedom, p = "chi2", rise, (added,), special.chdtrc(added, max(rise, 0))  # type: ignore[assignment]
        found.append(NestedTest(small.file, large.file, kind, value, freedom, float(p)))
    return tuple(found)


def _one_spread(fit: Candidate) -> str | None:
    """The kind of its noise, if F applies."""
    assert fit.problem
    columns = Counter(name.rpartition("[")[0].rpartition(":")[2] for name in fit.equations)
    if fit.filter or not Sample(setup_of(fit.problem), columns, fit.estimated).has_one_spread:
        return None
    return next(iter(fit.noise.values()), KIND_OF_SCALE[fit.scale])
