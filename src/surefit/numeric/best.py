"""The best fit, with no start: from a sample of the rows, and from the groups pooled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surefit.numeric.descent import Fits
from surefit.numeric.floats import Array, Mask
from surefit.numeric.likelihood import Deviance
from surefit.numeric.model import Model
from surefit.numeric.regrouping import fitted_by_groups
from surefit.numeric.starts import CORNERS, TIE, Draws, bred, distinct
from surefit.numeric.structure import symbols_of, symbols_under
from surefit.problem.noise import Noise

_SAMPLES = 120, 2000, 40_000  # records: the starts are fitted to the first, and go on to the others
_FINALISTS = 6
_SHORT = 8  # steps of a run
_FEW = 8  # unknowns, which are sought together even if some belong to groups
_MOST_GROUPS_TRIED = 3
_MOST_BY_NEWTON = 16  # unknowns
_BEHIND = 30.0  # of -2·log L on a large sample: such a point does not go on
_MIRRORS = np.logspace(
    -2, 2, 5
)  # multiples of a negative value, that are tried with the other sign


class Search:
    """`points` are the best local fits so far, the best first, and so a stop loses nothing."""

    def __init__(self, deviance: Deviance) -> None:
        self.fits, self.rng = Fits(deviance), np.random.default_rng(0)
        self.values, self.points = np.zeros(0), np.zeros((0, len(deviance.model.names)))

    def run(self, hints: Sequence[Array] = ()) -> None:
        """It may raise `Stopped`."""
        fits, groups = self.fits, self.fits.deviance.groups
        if not len(fits.lo):
            self.keep(np.zeros((1, 0)))
            return
        self.keep(np.array(hints).reshape(-1, len(fits.lo)))
        if len(groups.own):
            self.keep((starts := self._pooled())[:1])
            for found in fitted_by_groups(fits, starts, Draws(self._tied(), self.rng)):
                self.keep(found)
        if not len(groups.own) or len(fits.lo) <= _FEW:
            self._widened(self._sought(fits.deviance))
        self._cornered()
        self._mirrored()
        self.polish(self.points[: max(1, min(_FINALISTS, 200_000 // fits.size))])
        self._plainest()

    def _mirrored(self) -> None:
        """A fit with negative values may have a positive twin, as Bass's diffusion curve has."""
        fits, best = self.fits, self.points[:1]
        is_turned = (best < 0) & (-best <= fits.hi)
        if (is_turned & ~fits.is_linear).any() and fits.size < 20_000:
            starts = np.minimum(np.where(is_turned, -best * _MIRRORS[:, None], best), fits.hi)
            values, points = fits.descend(fits.settled(starts)[1], None, 20, 1e-7)
            self.keep(points[values[:, 0] <= self.values[0] + TIE])

    def _plainest(self) -> None:
        """A sign often makes no difference, as that of a spread under a square."""
        fits, symbols = self.fits, symbols_of(self.fits.model)
        if not len(self.points) or fits.size > 1_000_000 or not (best := self.points[0]).min() < 0:
            return
        signs = np.vstack([np.ones(len(best)), symbols == np.unique(symbols[best < 0])[:, None]])
        trials = np.where((signs > 0) & (-best <= fits.hi), abs(best), best)
        for trial in trials[fits.values(trials)[:, 0] <= self.values[0] + TIE / 100]:
            trial = np.maximum(trial, self.points[0])
            if fits.values(trial[None])[0, 0] <= self.values[0] + TIE / 100:
                self.points[0] = trial

    def keep(self, points: Array) -> None:
        if len(points):
            values = np.append(self.values, self.fits.values(points)[:, 0])
            points = np.vstack([self.points, points])
            if self.fits.size > 1_000_000:  # a tie is not worth its slopes
                order = np.argsort(values)[: np.isfinite(values).sum()]
                self.values, self.points = values[order], points[order]
            else:
                self.values, self.points = distinct(self.fits, values, points)

    def polish(self, points: Array) -> None:
        """To the last digit. A fit that is good only by its rounding errors is dropped."""
        if not len(points):
            return
        fits = self.fits
        fits.is_precise = True
        tolerance = 1e-11 + 1e-14 * len(fits.model)
        values, found = fits.descend(points, None, 300, tolerance)
        if len(fits.lo) <= _MOST_BY_NEWTON and fits.size < 100_000:
            found[values.argmin()] = fits.newton(found[values.argmin()])
        values = fits.values(found)[:, 0]
        noise = list(map(fits.deviance.rounding, found)) if fits.size < 1_000_000 else 0 * values
        is_other = (self.points[:, None] != points).any(axis=2).all(axis=1)
        doubts = np.append(3 * np.array(noise), np.zeros(is_other.sum()))
        values = np.append(values, self.values[is_other])
        order = np.argsort(values + doubts - TIE * (np.arange(len(values)) == 0), kind="stable")
        order = order[values[order] >= values[order[0]] - TIE]
        self.values, self.points = values[order], np.vstack([found, self.points[is_other]])[order]

    def restart(self, point: Array) -> None:
        """From a point that was found some other way."""
        self.keep(point[None])
        self.polish(self.points[:1])

    def _tied(self, wanted: Mask | None = None) -> Model:
        model = self.fits.model
        return (model if wanted is None else model.only(wanted)).tied(symbols_of(model))

    def _pooled(self) -> Array:
        """Fits with one value for all the groups: to all of them, and to a few by themselves."""
        groups, symbols = self.fits.deviance.groups, symbols_of(self.fits.model)
        sizes = np.bincount(groups.of_record, minlength=len(groups.own))[: len(groups.own)]
        largest = np.argsort(-sizes + self.rng.random(len(sizes)))[:_MOST_GROUPS_TRIED]
        found = [self._sought(Deviance(self._tied()))[:3]]
        for group in largest[sizes[largest] > symbols.max() + 1]:
            found.append(self._sought(Deviance(self._tied(groups.of_record == group)))[:1])
        return np.clip(np.vstack(found)[:, symbols], self.fits.lo, self.fits.hi)

    def _sought(self, deviance: Deviance) -> Array:
        fits = Fits(deviance.only(self._sample(deviance.model, _SAMPLES[0])))
        model, short = fits.model, None
        if max((len(piece.outputs) for piece in model.pieces), default=0) > 2 * _SHORT:
            rows = model.columns.rows[model.records.place]
            last = np.unique(rows)[: max(_SHORT, len(model.names) + 2)][-1]
            short = None if model.setup.process_noise else Fits(fits.deviance.only(rows <= last))
        return bred(fits, Draws(model, self.rng), _rough(fits, deviance.model), short)[1]

    def _sample(self, model: Model, size: int) -> Mask:
        """At random, since even steps could miss a wave. A run gives its first rows."""
        size = max(size, 12 * len(model.names))
        if len(model) <= 2 * size:
            return np.ones(len(model), dtype=bool)
        found = list[Mask]()
        for piece in model.pieces:
            rows, members = piece.kept.shape
            wanted = np.zeros((rows, members), dtype=bool)
            share = size / len(model) * members
            count = max(int(share + self.rng.random()), piece is model.pieces[0])
            wanted[: 2 * size, self.rng.permutation(members)[:count]] = True
            found.append(wanted[piece.kept])
        return np.concatenate(found)

    def _widened(self, points: Array) -> None:
        """From the sample to all the rows."""
        fits, points = self.fits, points[: 2 * _FINALISTS]
        for size in (size for size in _SAMPLES[1:] if 2 * size < len(fits.model) and len(points)):
            self.keep(points[: not len(self.points) and size > _SAMPLES[1]])
            some = Fits(fits.deviance.only(self._sample(fits.model, size)))
            values, points = some.descend(points, None, 30, 1e-3)
            values, points = distinct(some, values[:, 0], points)
            is_new = np.append(True, np.diff(values) > 0.1)[: len(values)]
            points = points[is_new & (values < values.min(initial=np.inf) + _BEHIND)]
        if 2 * _SAMPLES[0] < len(fits.model) <= 2 * _SAMPLES[1] and len(points):
            points = fits.descend(points, None, 30, 1e-3)[1]
        self.keep(points)

    def _cornered(self) -> None:
        """No slope moves a threshold past a record, so places near it are tried on all the rows."""
        fits, symbols = self.fits, symbols_under(self.fits.model, *CORNERS)
        names = [name.rpartition(":")[2] for name in fits.model.names]
        cornered = np.flatnonzero([name in symbols for name in names] & ~fits.is_linear)
        if not (len(self.points) and 0 < len(cornered) <= _FEW):
            return
        draws, count = Draws(fits.model, self.rng), int(np.clip(3e7 // fits.size, 8, 200))
        for _ in range(8):
            best, least, fresh = self.points[0], self.values[0], draws(count)
            reach = np.median(abs(fresh - best), axis=0) * 10 ** self.rng.uniform(-5, 0, (count, 1))
            moved = np.where(
                np.arange(count)[:, None] % 3,
                best + reach * self.rng.normal(size=fresh.shape),
                fresh,
            )
            is_moved = np.arange(len(best)) == self.rng.choice(cornered, (count, 1))
            values, points = fits.settled(
                np.clip(np.where(is_moved, moved, best), fits.lo, fits.hi)
            )
            order = np.unique(np.round(values[:, 0], 4), return_index=True)[1][: count // 16 + 1]
            self.keep(fits.descend(points[order], None, 15, 1e-6)[1])
            if self.values[0] > least - TIE and count >= len(fits.model):
                break


def _rough(fits: Fits, whole: Model) -> Fits | None:
    """Weighted least squares in the records' own units, if more unknowns are linear there."""
    setup, noise = whole.setup, whole.noise
    is_plain = all(x.scale == "linear" and not x.argument for x in noise.values())
    if (
        is_plain
        or setup.process_noise
        or len(whole.names) != len(setup.unknowns)
        or whole.cost[0] > 2000
    ):
        return None
    model = Model(setup, dict.fromkeys(noise, Noise("normal")))
    model = model.only(np.isin(model.records.place, fits.model.records.place))
    powers = np.array([{"linear": 0, "log": 1}.get(x.scale or "", 0.5) for x in noise.values()])
    sizes = abs(model.records.value)
    weights = np.maximum(sizes, sizes[sizes > 0].min(initial=1)) ** powers[model.records.column]
    rough = Fits(Deviance(model, weights))
    return rough if (rough.is_linear & ~fits.is_linear).any() else None
