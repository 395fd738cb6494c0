"""Advice to narrow a range is given only if it holds together, and has helped in a brief trial."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import Ranges
from surefit.arithmetic.interval import Interval
from surefit.search.budget import Budget, Stopped
from surefit.solver.guesses.obstacles import Diagnosis, Prediction, Remainder, diagnosed
from surefit.structure.guesses.points import point_in_domain


def tried(
    remainder: Remainder, shown: Container[str], earlier: Iterable[Mapping[str, Interval]],
    budget: Budget, prediction: Prediction,
) -> list[Diagnosis]:  # fmt: skip
    """`earlier` are the ranges that other advice has given."""
    diagnoses, general = diagnosed(remainder, shown, prediction)
    ranges, kept = dict(remainder.ranges), list[Diagnosis]()
    for given in earlier:
        ranges |= {name: interval.ends(side) for name, side in given.items() if name in ranges}
    for diagnosis in diagnoses:
        if (narrower := _narrowed(ranges, diagnosis, remainder)) is not None:
            ranges, kept = narrower, [*kept, diagnosis]
    if advised := [k for k, diagnosis in enumerate(kept) if diagnosis.ranges]:
        loss, last = _trial(remainder, ranges, budget), kept[advised[-1]]
        kept[advised[-1]] = last._replace(advice=f"{last.advice} {loss}".strip())
        kept = [diagnosis for diagnosis in kept if loss is not None or not diagnosis.ranges]
    return kept or ([general] if general else [])


def _narrowed(
    ranges: Ranges, diagnosis: Diagnosis, remainder: Remainder
) -> dict[str, tuple[fmpq, fmpq]] | None:
    """None if that leaves nothing, or leaves out the best point."""
    found = dict(ranges)
    for name, ends in diagnosis.ranges.items():
        lo, hi = (
            old if new is None else exact.rational(new, name)
            for old, new in zip(ranges[name], ends, strict=True)
        )
        found[name] = max(lo, ranges[name][0]), min(hi, ranges[name][1])
        best = None if remainder.best is None else remainder.best[list(remainder.names).index(name)]
        if found[name][0] > found[name][1] or (
            lo < hi and best is not None and not float(lo) <= best <= float(hi)
        ):
            return None
    return found


def _trial(remainder: Remainder, ranges: Ranges, budget: Budget) -> str | None:
    try:
        with budget.all_or_nothing():
            if remainder.trial:
                return remainder.trial(ranges, budget)
            nodes = [node for node in remainder.nodes[:200] if node.partial]
            return None if nodes and point_in_domain(nodes, ranges, {}, seed=0) is None else ""
    except Stopped:
        return None
