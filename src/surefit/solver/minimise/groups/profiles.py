"""A lower bound on F = Σ F_g(θ, φ_g) over a box T of θ, at a cost that is linear in the groups
(after Cao and Zavala, 2019). Each group has a list of cells that cover the φ_g that matter.

Take for each group any quadratic M_g(θ), and any point ψ_g of its own ranges, its witness.

1. If F_g(θ, ψ_g) - M_g(θ) ≤ U_g on all T, then a point of a cell at which F_g - M_g is above U_g is
   beaten by the witness at the same θ. It is removed.
2. Let b_g be a lower bound on F_g - M_g over what is left of the list. Then F_g ≥ M_g + b_g for
   every φ_g, and so F ≥ Σ (M_g + b_g): a quadratic in θ, which narrows T under the ceiling.
3. With M_g = 0 the same gives constant floors. No group can pass the ceiling less the others'.

So take any point with θ in T at which F is at most the ceiling. While some φ_g is not in a cell, a
witness is strictly better, and there are finitely many witnesses. Hence the cells hold a point with
the same θ at which no F_g is greater, and they hold every global minimiser itself.

M_g is best the Taylor polynomial of the group's profile, min F_g over φ_g. Then the groups' slopes
cancel in the sum, and a cell need be no wider than its best φ_g moves over T.

The compiled core bounds F_g + t, for a background t = K - M_g ≥ 0. A sum of n products errs by at
most γ(n) times the sum of their sizes (Higham, §3.1). Points are removed only by positive
comparisons, and a model that is not finite is taken as 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import SAFE, ULP
from surefit.compiled.kernels.bundle import PrunedCells
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.descent import beside_zero
from surefit.solver.minimise.groups.study import Study

_LARGEST, _LOST = 1e150, 1e-150  # no model is used that varies by more; what underflow may lose


class Tile(NamedTuple):
    """A box of θ, with the lists of its groups."""

    box: Matrix
    groups: Indices  # of each cell
    cells: Boxes
    starts: Matrix  # by group: a guess at its witness, with the θ that it was for
    drifts: Boxes  # by group: a guess at how its witness moves with θ
    floors: Vector  # by group: at most F_g, at any point that matters
    stalls: int = 0  # rounds since the box was cut


class Models(NamedTuple):
    """Guesses, by tile and group, at the tile's centre: the witness, and M_g."""

    points: Any
    values: Any  # at the points
    lowest: Any  # the profile, which a Newton step would reach
    slopes: Any  # of the profile
    curvatures: Any  # half its Hessian
    drifts: Any  # the derivatives of the best own unknowns
    stiffness: Any  # half the second derivatives of F_g itself, by each shared unknown


class Quadratics(NamedTuple):
    """constant + slopeᵀd + dᵀ·curvature·d, for d = θ - anchor. Any axes may come first."""

    constant: Any
    slope: Any
    curvature: Any

    def variation(self, radii: Any) -> Any:
        """An upper bound on the sizes of the terms but the constant, where |d| ≤ radii."""
        bent = (abs(self.curvature) * radii[..., None] * radii[..., None, :]).sum(axis=(-1, -2))
        return ((abs(self.slope) * radii).sum(axis=-1) + bent) * SAFE + _LOST

    def as_backgrounds(self, anchors: Any) -> Any:
        flat = self.curvature.reshape(*self.constant.shape, self.slope.shape[-1] ** 2)
        anchors = np.broadcast_to(anchors, self.slope.shape)
        return np.concatenate([self.constant[..., None], anchors, self.slope, flat], axis=-1)


class Profiles(NamedTuple):
    """What is proved of a batch of tiles. Arrays are by tile, and then by group."""

    boxes: Boxes  # narrowed
    floors: Vector  # of F; inf if nothing is left
    anchors: Matrix
    radii: Matrix  # about the anchors, of the boxes as they were given
    minorants: Quadratics  # of each group, over its tile
    own_floors: Matrix
    slots: Indices  # for each cell that is left: its tile times the groups, plus its group
    cells: PrunedCells
    excess: Vector  # the rest are guesses. By cell: how far its bound is above its group's
    losses: Matrix  # how far the minorant may be below the profile
    fits: Models


def below(x: Any, size: Any, terms: int) -> Any:
    """A lower bound on a sum of so many products, which came out as x and whose sizes add up so."""
    return x - (terms + 4) * ULP * (size + _LOST)


def total(parts: Quadratics, radii: Matrix) -> tuple[Quadratics, Vector]:
    """The sum over the groups, and the size that bounds its rounding."""
    size = (abs(parts.constant) + parts.variation(radii[:, None])).sum(axis=1)
    constant, slope, curvature = (x.sum(axis=1) for x in parts)
    return Quadratics(below(constant, size, parts.constant.shape[1]), slope, curvature), size


@np.errstate(all="ignore")
def profiles_of(
    study: Study, tiles: Sequence[Tile], floors: Vector, fits: Models, ceiling: float,
    budget: Budget,
) -> Profiles:  # fmt: skip
    """May raise `Stopped`."""
    count, k, shape = study.count, study.shared, (len(tiles), study.count)
    boxes = np.array([tile.box for tile in tiles])
    anchors = boxes.mean(axis=2)
    radii = abs(boxes - anchors[..., None]).max(axis=2) * SAFE
    lifted, ceilings = _ceilings(study, boxes, anchors, radii, fits, budget)
    known = np.array([tile.floors for tile in tiles])
    is_flat = lifted.constant == 0
    ceilings = np.where(is_flat, np.fmin(ceilings, _room(known, ceiling)), ceilings)

    slots = np.concatenate([t * count + tile.groups for t, tile in enumerate(tiles)])
    cells = study.prune(
        slots % count, np.concatenate([tile.cells for tile in tiles]), ceilings.ravel()[slots],
        lifted.as_backgrounds(anchors[:, None]).reshape(-1, (k + 1) ** 2)[slots], budget,
        sharpen=True,
    )  # fmt: skip
    own = np.where(is_flat.ravel()[slots], cells.floors, cells.own_floors)
    own_floors = np.maximum(known, _least(own, slots, shape))
    is_left = (own < np.inf) & ~(own > _room(own_floors, ceiling).ravel()[slots])
    slots, cells = slots[is_left], PrunedCells(*(x[is_left] for x in cells))
    least = _least(cells.floors, slots, shape)
    is_empty = (least == np.inf).any(axis=1)
    least[is_empty] = own_floors[is_empty] = 0

    shift = below(least - lifted.constant, least + lifted.constant, 1)
    bends = np.einsum("tgii,ti->tg", lifted.curvature, radii**2)
    use = shift - bends / 3 > own_floors  # or else the constant floor is the better one on average
    minorants = Quadratics(
        np.where(use, shift, own_floors),
        -lifted.slope * use[..., None],
        -lifted.curvature * use[..., None, None],
    )
    sums = own_floors.sum(axis=1)
    floors = np.maximum(floors, below(sums, sums, count))
    floors[is_empty] = np.inf
    boxes = _common_part(boxes, cells.boxes[:, :k], slots, shape)
    whole = total(minorants, radii)[0]
    boxes, floors = _narrowed(study, boxes, floors, whole, anchors, ceiling, budget)
    excess = cells.floors - least.ravel()[slots]
    losses = np.nan_to_num(np.maximum(fits.lowest - minorants.constant, 0), nan=1e300, posinf=1e300)
    return Profiles(
        boxes, floors, anchors, radii, minorants, own_floors, slots, cells, excess, losses, fits
    )


def _ceilings(
    study: Study, boxes: Boxes, anchors: Matrix, radii: Matrix, fits: Models, budget: Budget
) -> tuple[Quadratics, Matrix]:
    """Step 1. Each group's background t, and an upper bound on its witness's F_g + t over T."""
    k, inner, shape = study.shared, study.inner[:-1], (len(boxes), study.count)
    witnesses = np.fmin(np.fmax(fits.points, inner[..., 0]), inner[..., 1])
    is_usable = np.broadcast_to((inner[..., 0] <= inner[..., 1]).all(axis=1), shape)
    if study.objective.extended:  # as in `Incumbent`: at 0 only the regrouped terms may be defined
        witnesses = np.where(witnesses == 0, beside_zero(inner), witnesses)
        is_usable = is_usable & ((witnesses != 0) | (study.columns[:-1] < 0))[..., k:].all(axis=2)
    cells = np.stack([witnesses, witnesses], axis=-1)
    cells[:, :, :k] = boxes[:, None]
    lifted = Quadratics(np.zeros(shape), -fits.slopes, -fits.curvatures)
    lifted = lifted._replace(constant=lifted.variation(radii[:, None]))
    lifted = _only(lifted, lifted.constant < _LARGEST)
    flat, tilted = (
        np.where(is_usable, x.reshape(shape), np.inf)
        for x in study.bound_above(
            np.tile(np.arange(study.count), len(boxes)), cells.reshape(-1, study.width, 2), budget,
            lifted.as_backgrounds(anchors[:, None]).reshape(-1, (k + 1) ** 2),
        )
    )  # fmt: skip
    use = tilted - lifted.constant - fits.values < tuning.WORTH_A_MODEL * (flat - fits.values)
    use &= lifted.constant > 0
    # Strictly above, as `regrouped` requires.
    return _only(lifted, use), np.nextafter(np.where(use, tilted, flat), np.inf)


def _only(parts: Quadratics, use: Any) -> Quadratics:
    return Quadratics(*(np.where(use[(..., *[None] * j)], x, 0.0) for j, x in enumerate(parts)))


def _room(floors: Matrix, ceiling: float) -> Matrix:
    """Step 3: the most that each group can be."""
    sums = floors.sum(axis=1, keepdims=True)
    return -below(sums - floors - ceiling, sums + ceiling, floors.shape[1])


def _least(values: Vector, slots: Indices, shape: tuple[int, int]) -> Matrix:
    least = np.full(shape, np.inf)
    np.minimum.at(least.ravel(), slots, values)
    return least


def _common_part(boxes: Boxes, sides: Boxes, slots: Indices, shape: tuple[int, int]) -> Boxes:
    """A θ that matters lies in some cell of every group."""
    ends = np.full((shape[0] * shape[1], *boxes.shape[1:]), np.inf)
    np.minimum.at(ends, slots, sides * [1, -1])
    return np.maximum(boxes * [1, -1], ends.reshape(*shape, -1, 2).max(axis=1)) * [1, -1]


def _narrowed(
    study: Study, boxes: Boxes, floors: Vector, minorant: Quadratics, anchors: Matrix,
    ceiling: float, budget: Budget,
) -> tuple[Boxes, Vector]:  # fmt: skip
    """Step 2, by the program that has no terms: its background is F less the floor."""
    k = study.shared
    live = (floors < np.inf) & ~(floors > ceiling) & (boxes[..., 0] <= boxes[..., 1]).all(axis=1)
    base = floors[live]
    backgrounds, ceilings = above_floors(
        Quadratics(*(x[live] for x in minorant)), anchors[live], base, ceiling
    )
    cells = np.zeros((len(base), study.width, 2))
    cells[:, :k] = boxes[live]
    left = study.prune(np.full(len(base), study.count), cells, ceilings, backgrounds, budget)
    boxes, floors = boxes.copy(), np.full(len(floors), np.inf)
    boxes[live], raised = left.boxes[:, :k], base + left.floors
    floors[live] = np.where(raised < np.inf, np.maximum(base, below(raised, raised, 1)), np.inf)
    return boxes, floors


def above_floors(
    minorant: Quadratics, anchors: Matrix, floors: Vector, ceiling: float
) -> tuple[Matrix, Vector]:
    """Backgrounds and ceilings for a term that is at least both a quadratic and a floor."""
    constant = below(minorant.constant - floors, abs(minorant.constant) + floors, 1)
    ceilings = -below(floors - ceiling, floors + ceiling, 1)
    return minorant._replace(constant=constant).as_backgrounds(anchors), ceilings


def whole_tile(study: Study, box: Matrix, best: Vector) -> Tile:
    """From a box of all the unknowns, and a point to start the witnesses from."""
    count, k = study.count, study.shared
    cells, drifts = study.cells_of(box)[:-1], np.zeros((count, study.width - k, k))
    starts = study.points_of(best)[:-1]
    return Tile(cells[0, :k].copy(), np.arange(count), cells, starts, drifts, np.zeros(count))


def within(cells: Boxes, box: Matrix) -> tuple[Any, Boxes]:
    """Which cells meet a box of θ, and their parts in it."""
    cells, k = cells.copy(), len(box)
    cells[:, :k] = np.maximum(cells[:, :k] * [1, -1], box * [1, -1]) * [1, -1]
    meets = (cells[:, :k, 0] <= cells[:, :k, 1]).all(axis=1)
    return meets, cells[meets]
