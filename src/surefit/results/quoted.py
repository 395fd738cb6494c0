"""What to quote of a fit: the proved interval where there is one, and otherwise the profile.

The report, the table and the picture all go by this, so none shows a search range as an interval.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from surefit.arithmetic.exact import as_float
from surefit.arithmetic.interval import Interval
from surefit.results.claims import is_settled
from surefit.results.equilibria import named_estimates
from surefit.results.extent import Extent
from surefit.results.fit import FitResult, Rival
from surefit.results.types import Solution

SIDES = "lower", "upper"


def quoted_interval(result: FitResult, name: str) -> Extent | None:
    """It is `complete` if it is proved. `at_edge` has only the ends that the user's ranges set."""
    if (x := result.intervals.get(name)) is None:
        return None
    if x.complete and not (result.chosen and x.at_edge and _is_ours(x)):
        return x
    if x.profile is None:
        return None
    given = result.ranges.get(name) or ()
    ends = zip(SIDES, x.profile, given, strict=False)
    return Extent(
        x.profile, at_edge=tuple(side for side, a, b in ends if a == b and isinstance(a, Fraction))
    )


def _is_ours(x: Extent) -> bool:
    """Whether a chosen range has ended it: the profile, which knows none, goes further."""
    if x.profile is None:
        return True
    slack = x.outer.width / 100
    return x.profile.lo < x.outer.lo - slack or x.profile.hi > x.outer.hi + slack


def quoted_intervals(result: FitResult) -> dict[str, Extent]:
    return {name: x for name in result.intervals if (x := quoted_interval(result, name))}


def own_solution(result: FitResult) -> Solution | None:
    """The one that holds the best point, if the search for those has ended."""

    def distance(s: Solution) -> float:
        shared = [(s.box[n], x) for n, x in result.best.items() if n in s.box]
        return sum(max(side.lo - x, x - side.hi, 0) / (abs(x) or 1) for side, x in shared)

    return min(result.solutions, key=distance) if is_settled(result) else None


def sides_of(solution: Solution) -> dict[str, Interval]:
    box = {name: solution.core.get(name, side) for name, side in solution.box.items()}
    return {**box, **solution.combinations, **solution.derived}


def named_spreads(found: FitResult | Rival) -> dict[str, Interval]:
    steps = {f"process spread of {name}": x for name, x in found.process_spreads.items()}
    return steps | {f"spread of {name}": x for name, x in found.spreads.items()}


def _is_narrow(x: Interval) -> bool:
    return x.width <= max(-x.lo, x.hi, Fraction(1, 1000)) / 10**6 < math.inf


def estimates(result: FitResult) -> dict[str, float]:
    """Of the unknowns, what stands for those that are undetermined, the derived quantities and the
    forecasts' paths. A result of version 0.1.0 has some of them only in its boxes."""
    own = own_solution(result)
    sides = {**own.combinations, **own.derived} if own is not None else {}
    sides = {n: x for n, x in sides.items() if _is_narrow(x)}
    return {**result.best, **{n: as_float(x.mid) for n, x in sides.items()}, **result.derived}


def spreads(result: FitResult) -> dict[str, float]:
    proved = named_spreads(result).items()
    return dict(result.best_spreads) or {n: as_float(x.hi) for n, x in proved if x.hi < math.inf}


class Row(NamedTuple):
    """Of a table. `proved` is of the interval; or of the estimate, if there is none."""

    name: str
    estimate: float
    lower: float
    upper: float
    standard_error: float
    proved: bool
    at_edge: str  # "lower", "upper" or "both", where a range and not the data ends the interval
    new_record: bool  # the interval is that of a new record, and not of the path


def rows(result: FitResult) -> Iterator[Row]:
    own, values = (
        own_solution(result),
        estimates(result) | (spreads(result) if result.noise else {}),
    )
    sides = sides_of(own) | named_spreads(result) if own is not None and not result.runs_off else {}
    for name in dict.fromkeys([*result.ranges, *values, *result.intervals]):
        x, side = quoted_interval(result, name), sides.get(name)
        ends = list(map(as_float, x.outer)) if x else [math.nan] * 2
        value, error = values.get(name, math.nan), result.standard_errors.get(name, math.nan)
        is_proved = bool(side and _is_narrow(side))
        is_proved = bool(x and x.complete) if name in result.intervals else is_proved
        edge = "" if not (x and x.at_edge) else "both" if x.at_edge[1:] else x.at_edge[0]
        if new := result.predictions.get(name):
            lo, hi = map(as_float, new.interval)
            yield Row(name, new.estimate, lo, hi, error, new.proved, "", True)
        else:
            yield Row(name, value, ends[0], ends[1], error, is_proved, edge, False)
    for name, y in named_estimates(result.equilibria).items():
        lo, hi = map(as_float, y.outer if y.complete else y.profile or [math.nan] * 2)
        yield Row(name, y.best, lo, hi, math.nan, y.complete, "", False)
