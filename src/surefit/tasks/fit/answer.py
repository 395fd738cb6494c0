"""Stage 1: the best fit, its standard errors and its profile intervals, in floating point.

Nothing here is proved. Each step adds to the answer, so a stop leaves the best one so far.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from surefit.arithmetic.context import precision
from surefit.errors import InputError
from surefit.numeric.best import Search
from surefit.numeric.descent import Fits
from surefit.numeric.errors import Covariance, Rank, rank_of
from surefit.numeric.floats import Array, Mask
from surefit.numeric.likelihood import Deviance, model_of
from surefit.numeric.new_records import NoisyEnds
from surefit.numeric.profiles import Profiles, Trail
from surefit.numeric.quantities import Noisy, Quantities
from surefit.numeric.run_offs import flat, run_offs
from surefit.predict.derived import stem_of, with_roots
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup
from surefit.search.budget import Budget, Stopped
from surefit.tasks.fit.checks import check_bounded, check_count, check_records
from surefit.tasks.fit.levels import Sample, check_calibration, rise_of
from surefit.tasks.fit.question import Question

Point = Mapping[str, float]
APART = 5.2  # the rise of -2·log L at which a value is clearly apart from 0
_EXACT = 1e-24  # of the largest record's square: no residual shows in its first twelve digits
_EFFORT, _LESS_EFFORT = 6.0, 0.3  # nominal seconds for slow profiles, with and without a level
_MOST_FINDS = 4  # of a better point, by the profiles
_MOST_AIMED = 80  # steps of a forecast or a series; the others take the best that those points give


@dataclass
class Answer:
    question: Question
    search: Search | None = None
    quantities: Quantities | None = None
    written: Likelihood | None = None  # of a few records, as a proof would have them
    best: Array | None = None
    least: float = math.inf  # -2·log L there
    rank: Rank | None = None
    profiles: Profiles | None = None
    undetermined: tuple[str, ...] = ()
    runs_off: dict[int, tuple[str, Trail]] = field(default_factory=dict)
    ends: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the profiles
    records: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # new, with ends
    is_finished: bool = False

    @property
    def fits(self) -> Fits:
        assert self.search
        return self.search.fits

    @property
    def point(self) -> dict[str, float]:
        return {} if self.best is None else self.named(self.best)

    @property
    def limits(self) -> dict[str, str]:
        """Where each unknown that runs off goes."""
        return {self.fits.model.names[j]: way for j, (way, _) in self.runs_off.items()}

    @property
    def doubtful(self) -> set[str]:
        """The unknowns that are not clearly determined."""
        names = self.fits.model.names
        if self.rank is None:
            return set(names)
        # The ranges may have cut a ridge down to a point.
        is_cut = (
            self.rank.loose & ((self.best == self.fits.lo) | (self.best == self.fits.hi))
        ).any()
        others = self.rank.jumps | (self.rank.loose & is_cut)
        return {*self.undetermined, *np.compress(others, names).tolist()}

    @property
    def is_singular(self) -> bool:
        """Whether the residuals' slopes are, at a best point that is isolated all the same."""
        if not (self.rank and self.profiles) or self.undetermined:
            return False
        return bool(self.rank.loose.any() or self.profiles.covariance.is_singular)

    @property
    def rootless(self) -> list[str]:
        """The quantities with a root(...) that have no value at the best point, or at another of
        the confidence set."""
        names = with_roots(self.fits.model.setup) if self.search else ()
        if not (names and self.quantities and self.best is not None):
            return []
        own = {n: k for n, k in self.quantities.plain.items() if stem_of(n) in names}
        inside = self.profiles.inside if self.profiles and self.question.level else []
        values = self.quantities.formulas(own.values())(np.array([self.best, *inside]))
        return [name for name, x in zip(own, values.T, strict=True) if np.isnan(x).any()]

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.fits.model.names, point.tolist(), strict=True))

    def placed(self, points: Sequence[Point]) -> Array:
        """Those that have every unknown, within the ranges."""
        names = self.fits.model.names
        rows = [[float(x[n]) for n in names] for x in points if all(n in x for n in names)]
        return np.clip(np.reshape(rows, (len(rows), len(names))), self.fits.lo, self.fits.hi)

    @property
    def held(self) -> Mask:
        """What has no standard error of its own."""
        assert self.rank
        assert self.best is not None
        is_share = np.arange(len(self.best)) >= len(self.fits.model.setup.unknowns)
        return self.rank.idle | self.rank.jumps | (is_share & np.isin(self.best, (0, 1)))

    @property
    def sample(self) -> Sample:
        model = self.fits.model
        counts = np.bincount(model.records.column, minlength=len(model.setup.recorded)).tolist()
        rank = len(model.names) - (int(self.rank.idle.sum()) if self.rank else 0)
        records = {n: k for n, k in zip(model.setup.recorded, counts, strict=True) if k}
        return Sample(model.setup, records, rank + len(self.fits.deviance.spreads))

    @property
    def exact(self) -> list[str]:
        """The columns whose residuals are all below the twelfth digit of the largest record."""
        assert self.best is not None
        deviance, model, found = self.fits.deviance, self.fits.model, list[str]()
        spreads = deviance(self.best[None]).spreads[0]
        for own, spread, count in zip(
            deviance.spreads.values(), spreads, deviance.sizes, strict=True
        ):
            if count * spread**2 <= max(_EXACT * (model.records.value[own] ** 2).max(), 1e-290):
                found += [model.setup.recorded[k] for k in np.unique(model.records.column[own])]
        return found

    def rise(self, calibration: str) -> float:
        assert self.question.level
        with precision():
            return float(rise_of(self.sample, self.question.level, calibration).mid())


def first_answer(
    setup: Setup, question: Question, hints: Sequence[Point], budget: Budget
) -> Answer:
    answer = Answer(question)
    budget.begin("fitting locally")
    try:
        with budget.all_or_nothing():
            _prepare(answer, setup)
            if len(answer.fits.model):
                assert answer.search
                answer.search.run(list(answer.placed(hints)))
                _survey(answer, budget)
            else:
                check_count(answer.sample, question)
            answer.is_finished = True
    except Stopped:
        if answer.best is None and answer.search and len(answer.search.points):
            answer.best, answer.least = answer.search.points[0], answer.search.values[0]
    return answer


def moved_to(answer: Answer, point: Array, budget: Budget) -> Answer:
    """The answer from a better point, or from another that is as good."""
    assert answer.search
    new = Answer(
        answer.question, answer.search, answer.quantities, answer.written, point, rank=answer.rank
    )
    new.least = float(answer.fits.values(point[None])[0, 0])
    try:
        with budget.all_or_nothing():
            answer.search.restart(point)
            _survey(new, budget)
            new.is_finished = True
    except Stopped:
        pass
    return new


def _prepare(answer: Answer, setup: Setup) -> None:
    question = answer.question
    try:
        model = model_of(setup, question.scale, question.only)
    except (
        InputError
    ):  # it names a row of a cohort, and the proof's own reading names the right one
        check_records(setup, question, None)
        raise
    answer.search = Search(Deviance(model))
    answer.written = check_records(setup, question, model)
    check_calibration(answer.sample, question.calibration)
    answer.quantities = Quantities(answer.fits.deviance, question.scale, question.steps)


def _survey(answer: Answer, budget: Budget) -> None:
    """All that follows from the best point of the search."""
    search, question = answer.search, answer.question
    assert search
    for _ in range(_MOST_FINDS if len(search.points) else 0):
        answer.best, answer.least = search.points[0], float(search.values[0])
        answer.rank = answer.rank or rank_of(answer.fits, answer.best)
        answer.undetermined = tuple(
            np.compress(answer.rank.loose, answer.fits.model.names).tolist()
        )
        if not question.prove:
            check_bounded(answer.written, answer.point)
        check_count(answer.sample, question)
        if answer.exact:
            return
        budget.begin("following the profiles")
        answer.profiles = profiles = _profiles(answer)
        try:
            profiles.run(_subjects(answer, profiles), _EFFORT if question.level else _LESS_EFFORT)
        finally:
            _note_ends(answer, profiles)
        if profiles.better is None:
            break
        search.restart(profiles.better)
        if not search.values[0] < answer.least - 1e-6:
            break
    if answer.profiles and answer.rank:
        loose = flat(answer.profiles, answer.rank.loose)
        answer.undetermined = tuple(np.compress(loose, answer.fits.model.names).tolist())
        is_share = np.arange(len(loose)) >= len(answer.fits.model.setup.unknowns)
        answer.runs_off = run_offs(answer.profiles, loose | answer.rank.jumps | is_share)
        if question.level:
            _add_noisy_ends(answer, answer.profiles)


def _profiles(answer: Answer) -> Profiles:
    assert answer.search
    assert answer.quantities
    best, values, points = answer.search.points[0], answer.search.values, answer.search.points
    rise = answer.rise(answer.question.calibration) if answer.question.level else APART
    plain = answer.quantities.plain if answer.question.level else {}
    found = Profiles(
        answer.fits, best, answer.least, rise, Covariance(answer.fits, best, answer.held),
        answer.quantities.formulas(plain.values()),
    )  # fmt: skip
    found.inside += list(points[values <= answer.least + rise])  # the rivals
    return found


def _subjects(answer: Answer, profiles: Profiles) -> list[int]:
    """With no level, only the unknowns that may be about 0, or on a ridge, or on the way out."""
    assert answer.quantities
    assert answer.rank
    count, forecasts = (
        len(profiles.centre),
        {*answer.quantities.forecasts, *answer.quantities.earlier},
    )
    if not answer.question.level:
        errors = np.sqrt(APART * profiles.covariance.variances()[0])
        errors = errors * (1.3 if answer.question.prove else 0.1)  # only ranges need the first
        return np.flatnonzero(~(errors < abs(profiles.centre)) | answer.rank.loose).tolist()
    names = list(answer.quantities.plain)
    ahead = [k for k, name in enumerate(names) if name in forecasts]
    others = [k for k, name in enumerate(names) if name not in forecasts]
    aimed = [ahead[k] for k in _aimed(answer, len(ahead))]
    return [*range(count), *(count + k for k in others + aimed)]


def _aimed(answer: Answer, count: int) -> list[int]:
    """The first steps differ most. With groups, one series' points say nothing of another's."""
    groups = len(answer.fits.deviance.groups.own)
    if count <= _MOST_AIMED * max(1, groups):
        return list(range(count))
    places = np.linspace(1, count, _MOST_AIMED * groups) if groups else np.geomspace(1, count, 30)
    return np.unique(places.round().astype(int) - 1).tolist()


def _note_ends(answer: Answer, profiles: Profiles) -> None:
    assert answer.quantities
    if not answer.question.level:
        return
    names = [*answer.fits.model.names, *answer.quantities.plain]
    answer.ends = {names[j]: ends for j, ends in profiles.ends().items()}
    tried = {trail.subject for trail in profiles.trails}
    if all(trail.end is not None for trail in profiles.trails) and len(tried) < len(names):
        values = profiles.values_at(np.array([profiles.centre, *profiles.inside]))
        lows, highs = np.fmin.reduce(values).tolist(), np.fmax.reduce(values).tolist()
        steps = [j for j in range(len(names)) if j not in tried]
        answer.ends |= {names[j]: (lows[j], highs[j]) for j in steps if lows[j] <= highs[j]}


def _add_noisy_ends(answer: Answer, profiles: Profiles) -> None:
    """A new record's level is F's wherever that applies."""
    quantities, inside = answer.quantities, np.array([profiles.centre, *profiles.inside])
    assert quantities
    starts = inside[np.unique(np.linspace(0, len(inside) - 1, 30).astype(int))]

    def ends(noisy: Mapping[str, Noisy], rise: float) -> dict[str, tuple[float, float, float]]:
        if not noisy:
            return {}
        own = NoisyEnds(
            answer.fits, profiles.centre, answer.least + rise, quantities, [*noisy.values()]
        )
        aimed = {
            *_aimed(answer, len(noisy)),
            *(k for k, x in enumerate(noisy.values()) if not x.variance),
        }
        rows = np.column_stack([own.centres, *own.ends(np.array(sorted(aimed)), starts)])
        return {n: tuple(x) for n, x in zip(noisy, rows.tolist(), strict=True) if x[1] <= x[2]}

    answer.ends |= {name: x[1:] for name, x in ends(quantities.noisy, profiles.rise).items()}
    answer.records = ends(quantities.records, answer.rise("F"))
