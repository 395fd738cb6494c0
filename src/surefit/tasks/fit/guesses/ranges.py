"""Finite ranges for the open ends of a fit, round stage 1's answer: a ladder of growing ones."""

from __future__ import annotations

from collections.abc import Container, Mapping

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.numeric.floats import Array
from surefit.numeric.run_offs import on_the_way
from surefit.numeric.structure import symbols_under
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup
from surefit.problem.values import FAR, Range, Span
from surefit.rewrite.thresholds import Thresholds
from surefit.tasks.fit.answer import APART, Answer

Rung = dict[str, Range]
_NEAR, _FAR = 10, 100  # times the best value: the lowest rung, and the highest
_BEYOND = 1.5  # times a point that the lowest rung must hold


def rungs_for(answer: Answer, setup: Setup, linear: Container[str] = ()) -> list[Rung]:
    """A tenth to ten times; with 0; with the other sign; a hundredfold; and that with the `linear`
    unknowns, which are solved for and not cut, as far as any range goes. It may raise `Stopped`."""
    stretches, thresholds, best = _stretches(answer), _among_data(answer, setup), answer.point
    ladders = [
        [_closed(span, *thresholds[name])] * 5
        if name in thresholds
        # In doubles, a branch that is not taken still adds its rounding.
        else _ranges(
            span,
            stretches.get(name, (-_NEAR, _NEAR)),
            best.get(name, 1),
            name in linear and not thresholds,
        )
        for name, span in setup.open_ends.items()
    ]
    rungs: list[Rung] = []
    for sides in zip(*ladders, strict=True):
        rung = dict(zip(setup.open_ends, sides, strict=True))
        rungs += [] if rung in rungs else [rung]
    return rungs


def _stretches(answer: Answer) -> dict[str, tuple[float, float]]:
    """What the lowest rung must span: the best point, and the ends of the profiles. A value that is
    not clearly apart from 0 gets both signs, and a run-off the first of its way to the limit."""
    if (best := answer.best) is None:
        return {}
    profiles, centre, held = answer.profiles, best.copy(), list[Array]()
    for _, back in answer.runs_off.values() if profiles else ():
        assert profiles
        points = on_the_way(profiles, back)
        is_moved = (centre == best) & ~np.isclose(points[0], best, rtol=0.2, atol=0)
        centre[is_moved] = points[0, is_moved]
        held += list(np.where(is_moved, points, np.nan))
    lo, hi = np.sort([centre / _NEAR, centre * _NEAR], axis=0)
    sizes = _sizes_about_zero(answer) * (centre == best)
    lo, hi = np.where(sizes > 0, -_NEAR * sizes, lo), np.where(sizes > 0, _NEAR * sizes, hi)
    held += profiles.end_points() if profiles and answer.question.level else []
    for point in held:
        point = np.where((point == best) & (centre != best), np.nan, point)
        lo = np.fmin(lo, np.minimum(point * _BEYOND, point / _BEYOND))
        hi = np.fmax(hi, np.maximum(point * _BEYOND, point / _BEYOND))
    pairs = zip(answer.fits.model.names, lo.tolist(), hi.tolist(), strict=True)
    return {name: (a, b) if a < b else (-1, 1) for name, a, b in pairs}


def _sizes_about_zero(answer: Answer) -> Array:
    """For each value that is not clearly apart from 0, a size at which it tells; else 0."""
    assert answer.best is not None
    best, fits = answer.best, answer.fits
    norms = fits.equations(fits.deviance.rows(best[None])).norms[0]
    effects = norms * abs(best)
    telling = max(1e-3 * effects.max(initial=0), np.sqrt(APART) * bool(answer.profiles))
    sizes = np.where(
        norms * telling > 0, np.minimum(telling / norms, 1e6 * np.maximum(abs(best), 1)), 1
    )
    is_near = abs(best) < 1e-9 * sizes
    for j, (lo, hi) in answer.profiles.ends().items() if answer.profiles else ():
        if j < len(best) and j not in answer.runs_off:
            is_near[j] |= lo <= 0 <= hi and answer.fits.model.names[j] not in answer.undetermined
    return np.where(is_near, np.maximum(abs(best), sizes), 0)


def _among_data(answer: Answer, setup: Setup) -> dict[str, Range]:
    """Beyond the values that a threshold is compared with, all its own are alike."""
    if not symbols_under(answer.fits.model, "jump at 0"):
        return {}
    with precision():
        likelihood = Likelihood(setup, answer.question.scale, answer.question.only)
        nodes = [node for record in likelihood.records for node in record.nodes]
        cuts = Thresholds(nodes, likelihood.signs.ranges).cuts
    ends = {name: (own[0].lo, own[-1].hi) for name, own in cuts.items() if own[0].lo < own[-1].hi}
    return {n: (a - (b - a) / 100, b + (b - a) / 100) for n, (a, b) in ends.items()}


def _closed(span: Span, least: float | fmpq, most: float | fmpq) -> Range:
    lo, hi = (
        exact.significant(exact.rational(x, ""), 2, up) for x, up in ((least, False), (most, True))
    )
    return lo if span.lo is None else span.lo, hi if span.hi is None else span.hi


def _ranges(span: Span, stretch: tuple[float, float], best: float, is_linear: bool) -> list[Range]:
    lo, hi = _closed(Span(None, None), *stretch)
    given, near = [abs(end) for end in (span.lo, span.hi) if end is not None], max(-lo, hi)
    size = exact.rational(abs(best), "")
    far = exact.significant(max(_FAR * max([size, *given]), near * _FAR / _NEAR / 2), 1, up=True)
    widest = max(FAR, far) if is_linear else far
    ranges = [
        (lo, hi),
        (min(lo, fmpq(0)), max(hi, fmpq(0))),
        (-near, near),
        (-far, far),
        (-widest, widest),
    ]
    ranges = [
        (a if span.lo is None else span.lo, b if span.hi is None else span.hi) for a, b in ranges
    ]
    return [(a, b) if a < b else ranges[-2] for a, b in ranges]


def is_within(rung: Mapping[str, Range], other: Mapping[str, Range]) -> bool:
    return all(other[name][0] <= lo and hi <= other[name][1] for name, (lo, hi) in rung.items())
