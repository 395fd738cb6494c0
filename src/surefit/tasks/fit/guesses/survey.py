"""Where the best fit seems to lie, and how far the ranges that are left open must reach."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Ranges
from surefit.expression.graph import form, independent
from surefit.numeric.floats import Array
from surefit.predict.likelihood import Likelihood
from surefit.rewrite.thresholds import Thresholds
from surefit.search.budget import Budget, Stopped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.guesses.local_fits import LocalFits
from surefit.solver.minimise.guesses.multistart import best_point
from surefit.solver.minimise.guesses.walks import MOST_WALKED, Profiles, directions
from surefit.solver.minimise.objective import Terms

_GUESSING = 0.5  # share of the time that a survey may take
_NEAR = 10  # times the best value, and a tenth of it
_BEYOND_THE_SET = 3.5  # times the last point that a walk found in the confidence set
_APART = 4.0  # the rise of -2·log L at which a value is clearly apart from 0
_BETTER = 1e-6


@dataclass
class Survey:
    best: dict[str, float]
    stretches: dict[str, tuple[float, float]] = field(default_factory=dict)  # for the lowest rung
    runs_off: dict[str, str] = field(default_factory=dict)
    linear: set[str] = field(default_factory=set)
    thresholds: set[str] = field(default_factory=set)
    work_of_a_box: float = 0.0
    values: list[float] = field(default_factory=list)  # the least, for each group of records


class Surveyor:
    """`rise` is that of -2·log L on the confidence set, if one is asked for."""

    def __init__(self, likelihood: Likelihood | None, rise: float | None, budget: Budget) -> None:
        self.rise, self.budget, self.groups = rise, budget, list[LocalFits]()
        self._shares: list[float | None] = []
        self._is_rough = False  # the objective here is only like the true one
        self._thresholds: dict[str, tuple[fmpq, fmpq]] = {}
        self._hidden: Container[str] = ()
        if likelihood is not None:
            self._divide(likelihood)

    def _divide(self, likelihood: Likelihood) -> None:
        """Records with different estimated spreads are weighted by their sizes."""
        graph, records, self._ranges = likelihood.graph, likelihood.records, likelihood.signs.ranges
        self._hidden = likelihood.auxiliary
        sizes = {r.spread: 0.0 for r in records}
        for record in records:
            sizes[record.spread] = max(sizes[record.spread], record.size)
        squares, addends, self._is_rough = [], [], len(sizes) > 1
        for record in records:
            weight = fmpq(1)
            if record.spread is not None and len(sizes) > 1:
                weight = exact.significant(
                    exact.rational(20 / (sizes[record.spread] or 1), ""), 2, True
                )
            squares += [graph.node(graph.scale(form(node), weight)) for node in record.squares]
            addends += [*record.addends, *filter(None, [record.normaliser])]
        nodes = squares + addends
        for members, names in independent(nodes):
            if names:
                own = [
                    [nodes[k] for k in members if (k < len(squares)) == is_square]
                    for is_square in (True, False)
                ]
                ranges = {name: likelihood.signs.ranges[name] for name in likelihood.ordered(names)}
                self.groups.append(
                    LocalFits(Terms(*own), ranges | self._among_data(Terms(*own), ranges))
                )
                self._shares.append(
                    None if None in sizes else 1 / max(1, len(members) - len(names))
                )

    def _among_data(self, terms: Terms, ranges: Ranges) -> dict[str, tuple[fmpq, fmpq]]:
        """A threshold is sought between the least and the greatest value that it is compared
        with."""
        found = {
            name: (cuts[0].lo, cuts[-1].hi)
            for name, cuts in Thresholds(terms.nodes, ranges).cuts.items()
            if cuts[0].lo < cuts[-1].hi
        }
        self._ranges, self._thresholds = {**self._ranges, **found}, self._thresholds | found
        return found

    def survey(self, start: Mapping[str, float] | None = None) -> Survey:
        """Afresh, or round a better point than the last."""
        found, budget = Survey({}), self.budget.share(_GUESSING)
        self.budget.begin("choosing ranges")
        for fits, share in zip(self.groups, self._shares, strict=True):
            found.values.append(np.inf)
            try:
                with precision(), budget.all_or_nothing():
                    self._add(found, fits, share, start, budget)
            except Stopped:
                pass
        for name, (lo, hi) in self._thresholds.items():
            found.stretches[name] = float(lo - (hi - lo) / 100), float(hi + (hi - lo) / 100)
            found.runs_off.pop(name, None)
            found.thresholds.add(name)
        return found

    def _add(
        self, found: Survey, fits: LocalFits, share: float | None,
        start: Mapping[str, float] | None, budget: Budget,
    ) -> None:  # fmt: skip
        names, ranges = fits.names, {name: self._ranges[name] for name in fits.names}
        found.linear |= {names[j] for j in fits.linear}
        found.work_of_a_box += 3 * fits.size * tuning.WORK_OF_A_STEP
        starts = None
        if start and all(name in start for name in names):
            point = np.array([[start[name] for name in names]])
            starts = fits.descend(point, np.zeros(point.shape), 60)[1]
        for _ in range(3):
            if (best := best_point(fits.terms, ranges, budget, starts)) is None:
                return
            self._note(found, names, best, best[None])
            found.values[-1] = _value(fits, best)
            if len(names) > MOST_WALKED:
                return
            rise = 1.3 * max(self.rise or 0, _APART)
            profiles = Profiles(fits, best, *((rise, 0) if share is None else (0, rise * share)))
            if (better := profiles.better_point()) is None:
                break
            starts = np.vstack([best, better])
        best = profiles.best
        runs_off = {
            j: way for j, way in profiles.runs_off().items() if names[j] not in self._hidden
        }
        found.runs_off |= directions(runs_off, names, best)
        if runs_off:
            points = profiles.stretch_of(runs_off)
            self._note(found, names, points[-1], points[:1])
            self._widen(found, names, points * 1.5)
            self._widen(found, names, points / 1.5)
        for j in np.flatnonzero(sizes := profiles.sizes_about_zero(runs_off)).tolist():
            found.stretches[names[j]] = -_NEAR * sizes[j], _NEAR * sizes[j]
        if self.rise and not runs_off:
            points = profiles.within_the_level()
            points = points[(points != best).any(axis=1)]
            self._widen(
                found, names, np.vstack([points * _BEYOND_THE_SET, points / _BEYOND_THE_SET])
            )

    def _note(self, found: Survey, names: list[str], best: Array, centre: Array) -> None:
        found.best |= zip(names, best.tolist(), strict=True)
        for name, x in zip(names, centre[0].tolist(), strict=True):
            found.stretches[name] = (
                (min(x / _NEAR, x * _NEAR), max(x / _NEAR, x * _NEAR)) if x else (-1, 1)
            )

    def _widen(self, found: Survey, names: list[str], points: Array) -> None:
        for name, values in zip(names, points.T.tolist(), strict=True):
            every = [*found.stretches[name], *values]
            found.stretches[name] = min(every), max(every)

    def is_better(self, point: Mapping[str, float], survey: Survey) -> bool:
        """Better than the survey's own, and not well inside its lowest rung."""
        gains = [
            _value(fits, np.array([point[name] for name in fits.names]))
            < value * (1 - _BETTER) - 1e-300
            for fits, value in zip(self.groups, survey.values, strict=True)
            if all(name in point for name in fits.names)
        ]
        covered = all(
            lo <= point[name] * factor <= hi
            for name, (lo, hi) in survey.stretches.items()
            if name in point and name not in self._hidden and name not in self._thresholds
            for factor in (1.05 / _NEAR, _NEAR / 1.05)
        )
        return (any(gains) or (self._is_rough and not survey.runs_off)) and not (
            covered and survey.stretches
        )


def _value(fits: LocalFits, point: Array) -> float:
    return float(fits.solved(point[None], np.ones((1, len(point))))[0][0])
