"""From a cluster of boxes that doubles cannot shrink to the minimisers that it may hold.

A global minimiser in a piece of the cluster is that piece's least point. If the objective is not
proved convex enough on the whole cluster, as along a narrow bent valley, it is on its pieces, and
Arb then tells their least points apart by their values. Pieces that slant as the valley does are
tried first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.compiled.arithmetic.doubles import as_span, float_below
from surefit.compiled.loader.kernel import Matrix
from surefit.search.budget import checkpoint
from surefit.solver.clusters import inside
from surefit.solver.contraction import halves
from surefit.solver.minimise import tuning
from surefit.solver.minimise.convex import Least, least_point
from surefit.solver.minimise.corners import least_at_corner
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.valleys import valley_of


class Minimiser(NamedTuple):
    region: Box  # holds no other local minimiser over the ranges
    box: Box
    value: Enclosure


class Prover:
    def __init__(self, objective: Objective, eps: Mapping[str, fmpq], ceiling: float) -> None:
        self.objective, self.ceiling = objective, ceiling
        self.goal = {name: arb(eps[name] / 8).mid() for name in objective.names}
        self.eps = np.array([float(eps[name]) for name in objective.names])
        self.floor = 0.0
        """For the last cluster. One that holds no local minimiser may be ruled out by it."""

    def minimisers(self, cluster: Matrix) -> list[Minimiser] | None:
        """Local minimisers that include every global one in the cluster; None without a proof."""
        self.floor = 0.0
        if found := self.around(cluster):
            return [found]
        if not self.objective.compiled.prepare(cluster, cluster):
            return None
        if (leasts := self._along_its_valley(cluster)) is None:
            is_study = self.objective.structure is not None
            most = tuning.MOST_PIECES_OF_A_STUDY if is_study else tuning.MOST_PIECES
            leasts = self._by_pieces(cluster, most)
        if leasts is None:
            return None
        self.floor = min([self.ceiling, *(float_below(least.value.lo) for least in leasts)])
        return self._best_of(leasts)

    def _along_its_valley(self, cluster: Matrix) -> list[Least] | None:
        """As `_by_pieces`, with pieces that slant."""
        if (valley := valley_of(self.objective, cluster)) is None:
            return None
        slanted = valley.objective
        eps = {name: (hi - lo) / 2**24 or fmpq(1) for name, (lo, hi) in slanted.ranges.items()}
        prover = Prover(slanted, eps, self.ceiling)
        leasts = prover._by_pieces(slanted.outer, tuning.MOST_SLANTING_PIECES)
        return leasts and [Least(valley.shear.image(box), value) for box, value in leasts]

    def _by_pieces(self, cluster: Matrix, most: int) -> list[Least] | None:
        """The least points of pieces that hold all of the cluster that is under the ceiling."""
        objective, leasts, pieces = self.objective, list[Least](), [cluster]
        sides = objective.sides(self.eps)
        for _ in range(most):
            piece = pieces.pop()
            if least := self._least(piece):
                leasts.append(least)
            else:
                side = (np.diff(piece) / (np.diff(cluster) + 1e-300)).argmax(axis=0)
                both = np.concatenate(halves(piece[None], side, piece[side].mean(axis=1)))
                pieces += list(
                    objective.compiled.prune(both, np.zeros(2), self.ceiling, sides).boxes
                )
            if not pieces:
                return leasts
        return None

    def _best_of(self, leasts: list[Least]) -> list[Minimiser] | None:
        names, minimisers = self.objective.names, list[Minimiser]()
        for least in leasts:
            beaten = any(other.value.hi < least.value.lo for other in leasts)
            if not beaten and not any(inside(least.box, m.region, names) for m in minimisers):
                found = self.around(np.array([as_span(least.box[name]) for name in names]))
                if found is None:
                    return None
                minimisers.append(found)
        return minimisers

    def _least(self, box: Matrix) -> Least | None:
        checkpoint()  # the objectives that are made below have no budget of their own
        objective, bounds = self.objective, {}
        for name, side in zip(objective.names, box.tolist(), strict=True):
            lo, hi = objective.ranges[name]
            bounds[name] = (
                max(lo, min(hi, arb(side[0]).fmpq())),
                min(hi, max(lo, arb(side[1]).fmpq())),
            )
        objective = objective.on_branches(objective.box(box))
        least = least_point(objective, bounds, self.goal)
        if not least and objective.has_corners:
            return least_at_corner(objective, bounds, self.goal)
        return least

    def around(self, box: Matrix) -> Minimiser | None:
        """The least point of a larger box is a local minimiser over the ranges, if it is clear of
        the faces that are not theirs."""
        size = abs(box).max(axis=1)
        # Room for rounding the minimiser's box to decimals, as far as the proof allows it.
        room = np.minimum(self.eps, 1e-9 * np.diff(self.objective.outer)[:, 0])
        for padding in (room, 1e-12 * np.minimum(size + room, 1e12 * room), 0):
            margin = np.diff(box)[:, 0] / 64 + padding + 1e-15 * size + 1e-300
            larger = box + margin[:, None] * [-1, 1]
            least, region = self._least(larger), self.objective.box(larger)
            if least and all(x.strictly_within(region[name]) for name, x in least.box.items()):
                return Minimiser(region, *least)
        return None
