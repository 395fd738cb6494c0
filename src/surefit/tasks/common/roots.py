"""Derived quantities that have a root(...) in them, as solutions of equations."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.exact import as_float
from surefit.arithmetic.interval import Interval
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.expression.implicit import Implicit
from surefit.numeric.brackets import sole_root
from surefit.numeric.branches import Branch, Equations
from surefit.numeric.floats import Array
from surefit.search.budget import Budget
from surefit.tasks.common.verdicts import on_a_box


def branch_at(system: Implicit, point: Mapping[str, float]) -> Branch | None:
    """None unless each equation seems to have one root there."""
    if not point.keys() >= set(system.parameters):
        return None
    equations, x = Equations(system), np.full(len(system.unknowns), 0.5)
    own = np.array([point[name] for name in system.parameters])
    for i in range(len(x)):  # each needs only those before it

        def gap(shares: Array, i: int = i) -> Array:
            trials = np.where(np.arange(len(x)) == i, shares[:, None], x)
            return equations.linearised(np.tile(own, (len(shares), 1)), trials)[0][:, i]

        x[i] = sole_root(gap, ())
    at = np.array([*point.values()])
    return Branch(equations, list(point), at, x) if np.isfinite(x).all() else None


@np.errstate(all="ignore")
def enclose_roots(
    systems: Mapping[str, Implicit], box: Mapping[str, Interval]
) -> dict[str, Interval]:
    """Those that are proved to have one value at every point of a bounded box."""
    found, point = dict[str, Interval](), {name: as_float(x.mid) for name, x in box.items()}
    with precision():
        for name, system in systems.items():
            branch = branch_at(system, point)
            if branch and np.isfinite(ends := on_a_box(branch, box, Budget())[0]).all():
                found[name] = interval.shortened(interval.from_enclosure(as_enclosure(tuple(ends))))
    return found
