"""A cluster in unknowns that follow its valley: see `rewrite.shear`.

Where the best orbit is unstable, the valley may be ten thousand times longer than wide. A box round
it is then mostly far above it, and F is not convex there. A box that slants as it does is not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from surefit.compiled.loader.kernel import Matrix
from surefit.rewrite.shear import Shear
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.convex import approximate_hessian, whitening
from surefit.solver.minimise.objective import Objective, Terms


class Valley(NamedTuple):
    objective: Objective  # the image of its ranges holds the cluster, and is within the old ranges
    shear: Shear


def valley_of(objective: Objective, cluster: Matrix) -> Valley | None:
    shear = None if objective.structure or objective.has_branches else _shear(objective, cluster)
    if shear is None:
        return None
    sides, ranges = shear.preimage(objective.box(cluster)), {}
    for name, reached in shear.image(sides).items():
        (lo, hi), ends = objective.ranges[name], (sides[name].lo.fmpq(), sides[name].hi.fmpq())
        if name not in shear.slopes:
            ranges[name] = max(lo, ends[0]), min(hi, ends[1])
        elif reached.lo > lo and reached.hi < hi:
            ranges[name] = ends
        else:
            return None
    nodes, count = shear.applied(objective.terms.nodes), len(objective.terms.squares)
    return Valley(Objective(Terms(nodes[:count], nodes[count:]), ranges, Budget()), shear)


def _shear(objective: Objective, cluster: Matrix) -> Shear | None:
    """A guess that makes the Hessian diagonal, in the unknowns that are clear of their ends."""
    free = np.flatnonzero(((cluster - objective.inner) * [1, -1] > 0).all(axis=1)).tolist()
    starts = cluster.mean(axis=1)[None]
    point = objective.compiled.descend(starts, cluster, tuning.ROUGH_STEPS)[1][0]
    hessian = approximate_hessian(objective, point, free) if len(free) > 1 else None
    basis = None if hessian is None else whitening(hessian)
    if basis is None or not np.isfinite(unit := basis / np.diag(basis)).all():
        return None
    names = [objective.names[j] for j in free]
    slopes = {
        name: {names[k]: arb(row[k]).fmpq() for k in range(i + 1, len(names))}
        for i, (name, row) in enumerate(zip(names, unit.tolist(), strict=True))
    }
    centre = [arb(x).fmpq() for x in point[free].tolist()]
    return Shear(slopes, dict(zip(names, centre, strict=True)))
