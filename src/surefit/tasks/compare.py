"""`compare`: models ranked by AIC, each fitted to the records that all of them predict."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

from flint import arb, fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import EXP
from surefit.arithmetic.enclosure import ONE, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing
from surefit.expression.graph import Graph
from surefit.notes import Kind, of_kind
from surefit.predict.filter.unrolled import Unrolled
from surefit.predict.unroll import predictions, sides
from surefit.problem.data import Series
from surefit.problem.file import load
from surefit.problem.problem import Problem, ready
from surefit.problem.setup import Setup, require_real
from surefit.results.claims import is_ahead
from surefit.results.fit import Candidate, CompareResult, FitResult
from surefit.results.types import Status
from surefit.search.budget import DEFAULT_SECONDS, Budget, Callback, Stopped
from surefit.tasks.common.long_search import LongSearch
from surefit.tasks.common.options import Options
from surefit.tasks.fit.question import Question, read_scale, read_switch
from surefit.tasks.fit.stages import answered
from surefit.tasks.nested import best_aic, nested_tests

Given = Problem | FitResult | str | os.PathLike[str]
_DIGITS = 12


def compare(
    problems: Iterable[Given] | Mapping[str, Given],
    *,
    scale: str = "linear",
    prove: bool = True,
    nested: bool = False,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> CompareResult:
    """Fit each problem, or problem file, to the records that all of them predict, and rank them by
    AIC. A fit's result is fitted again only if its records differ. A mapping gives them names.
    `scale` is for those without `noise`; the time is for all. `nested` says that each model is a
    special case of the next larger, and tests it against that."""
    given, budget = _named(problems), Budget(time_limit, progress)
    named = {name: _problem_of(name, one) for name, one in given.items()}
    read_scale(scale)
    prove, nested = read_switch(prove, "prove"), read_switch(nested, "nested")
    with budget.catching_interrupts():
        try:
            with budget.all_or_nothing():
                common, notes = _common_records(named)
        except Stopped:
            return CompareResult(status=Status.INCOMPLETE, notes=(budget.note(),))
        fits = []
        for left, (name, problem) in zip(range(len(named), 0, -1), named.items(), strict=True):
            share = budget.share(1 / left)
            own = "linear" if ready(problem).noise else scale
            with _blamed(name):
                fit = given[name]
                if not (isinstance(fit, FitResult) and _will_do(fit, common[name], prove)):
                    own = fit.scale if isinstance(fit, FitResult) else own
                    question = Question(None, own, only=common[name], prove=prove)
                    blank, options = FitResult(status=Status.INCOMPLETE), Options(time_limit=None)
                    fit = answered(problem, question, LongSearch(blank, options, (), share))
                if fit.exact:
                    raise InputError(
                        f"The model fits {listing(fit.exact)} exactly, to twelve digits of the "
                        "largest record, so its likelihood may be unbounded and it is not ranked. "
                        "Give a known spread under [noise]."
                    )
                for note in of_kind(Kind.NO_DENSITY, fit.notes):
                    raise InputError(f"{note} Choose another scale or noise.")
            fits.append(replace(Candidate(**vars(fit)), file=name))
    ranked = _ranked(_weighed(fits))
    is_open = any(fit.status is Status.INCOMPLETE for fit in fits)
    return CompareResult(
        status=Status.INCOMPLETE if is_open else Status.COMPLETE if prove else Status.UNPROVED,
        observations=len(next(iter(common.values()))),
        results=ranked,
        order_proved=all(is_ahead(a, b) for a, b in pairwise(ranked)),
        tests=nested_tests(fits) if nested else (),
        notes=tuple(notes),
    )


def _will_do(fit: FitResult, records: set[str], prove: bool) -> bool:
    return set(fit.equations) == records and not (prove and fit.status is Status.UNPROVED)


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _named(problems: Any) -> dict[str, Given]:
    if isinstance(problems, Problem | str | os.PathLike) or not isinstance(problems, Iterable):
        problems = [problems]
    pairs = (
        [(str(name), one) for name, one in problems.items()]
        if isinstance(problems, Mapping)
        else [
            (os.fspath(one) if isinstance(one, str | os.PathLike) else f"model {k}", one)
            for k, one in enumerate(problems, 1)
        ]
    )
    if len(pairs) < 2:
        raise InputError("compare needs two or more problems. For one, use fit.")
    named: dict[str, Given] = {}
    for name, one in pairs:
        if name in named:
            raise InputError(f"{name} is given twice.")
        named[name] = one
    return named


def _problem_of(name: str, given: Given) -> Problem:
    problem = load(given) if isinstance(given, str | os.PathLike) else given
    with _blamed(name):
        if isinstance(problem, FitResult):
            if problem.problem is None:
                raise InputError("It does not hold its problem. Write it with --save, not --json.")
            problem = problem.problem
        require_real(ready(problem), "compare")
    return problem


def _columns(setup: Setup) -> dict[str, Hashable]:
    """Each recorded column by its values, since another model may give it another name."""
    seen, found = defaultdict[Hashable, int](int), dict[str, Hashable]()
    for name in sorted(setup.recorded):
        cells = sorted(
            (k, str(cell.value))
            for series in setup.data.series
            for k, cell in zip(series.rows, series.columns[name], strict=True)
            if cell and k is not None
        )
        values = tuple(value for _, value in cells)
        seen[values] += 1
        found[name] = values, seen[values]
    return found


def _common_records(named: Mapping[str, Problem]) -> tuple[dict[str, set[str]], list[str]]:
    """For each problem, its own names of the records that all predict; and what to say of them."""
    (first, columns), *others = ((name, _columns(ready(p))) for name, p in named.items())
    numbers = {key: k for k, key in enumerate(columns.values())}
    for name, own in others:
        for has, lacks, mine, theirs in ((name, first, own, columns), (first, name, columns, own)):
            if odd := [column for column, key in mine.items() if key not in theirs.values()]:
                raise InputError(
                    f"The records differ: {has} fits {listing(odd)} to values that {lacks} does "
                    "not fit. A comparison needs the same table, with the same select and exclude, "
                    "and the same columns predicted."
                )
    predicted, kinds = dict[str, dict[Hashable, str]](), defaultdict[int, set[bool]](set)
    for name, own in [(first, columns), *others]:
        setup = ready(named[name])
        number = {column: numbers[key] for column, key in own.items()}
        places = {
            column: {
                k: j
                for j, k in enumerate(
                    k for k, text in enumerate(setup.data.written[column]) if text is not None
                )
            }
            for column in own
        }
        with precision(), _blamed(name):
            predicted[name] = {
                (number[column], places[column][series.rows[row] or 0]): series.name(column, row)
                for series, column, row in _predicted(setup)
            }
        for column, k in number.items():
            kinds[k].add(column in setup.noise and setup.noise[column].is_count)
    shared = set.intersection(*map(set, predicted.values()))
    if not shared:
        raise InputError("No record is predicted by all of the models, so they cannot be compared.")
    notes = [
        f"Left out for {name}, because another model does not predict them: {listing(spare)}."
        for name, own in predicted.items()
        if (spare := [record for key, record in own.items() if key not in shared])
    ]
    if any(len(own) > 1 for own in kinds.values()):
        notes.append(
            "Probabilities of counts are compared with densities here. That is fair only if the "
            "spread of those densities is well above one count."
        )
    return {name: {own[key] for key in shared} for name, own in predicted.items()}, notes


def _predicted(setup: Setup) -> list[tuple[Series, str, int]]:
    if setup.process_noise:
        return [(own.series, x.column, x.row) for own, x in Unrolled(setup).innovations]
    graph = Graph(longest_opened=1)
    return [
        (p.series, p.column, p.row) for p in predictions(setup, graph, graph.variable) if sides(p)
    ]


def _aic(fit: Candidate) -> Interval:
    """A model that is defined nowhere has the likelihood 0."""
    unknown = Interval(math.inf if fit.status is Status.NO_SOLUTION else -math.inf, math.inf)
    return fit.aic or unknown


def _weighed(fits: Sequence[Candidate]) -> list[Candidate]:
    """At their best points."""
    values = [math.inf if (x := best_aic(fit)) is None else x for fit in fits]
    odds = [math.exp((min(values) - x) / 2) for x in values]
    return [
        replace(fit, best_difference=x - min(values), best_weight=own / sum(odds))
        if x < math.inf
        else fit
        for fit, x, own in zip(fits, values, odds, strict=True)
    ]


def _ranked(fits: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """The weight of i is 1/Σ exp((AICᵢ - AICⱼ)/2), over the models j."""
    if all(fit.status is Status.UNPROVED for fit in fits):
        return tuple(
            sorted(fits, key=lambda fit: (fit.best_weight is None, fit.best_difference or 0))
        )
    fits = sorted(
        fits, key=lambda fit: (_aic(fit).hi if fit.aic else fit.best_aic or math.inf, _aic(fit).lo)
    )
    possible = [fit for fit in fits if fit.status is not Status.NO_SOLUTION]
    ranked = []
    with precision():
        values = [interval.to_enclosure(_aic(fit)) for fit in possible]
        for k, fit in enumerate(possible):
            gaps = [values[k] - other for j, other in enumerate(values) if j != k]
            lo, hi = (max([arb(0), *ends]) for ends in ([x.lo for x in gaps], [x.hi for x in gaps]))
            odds = sum((EXP.enclose(x * Enclosure.of(fmpq(1, 2))) for x in gaps), ONE)
            difference, weight = (
                interval.rounded(interval.from_enclosure(x), _DIGITS)
                for x in (Enclosure(lo, hi), odds.reciprocal())
            )
            ranked.append(replace(fit, difference=difference, weight=weight))
    return (*ranked, *(fit for fit in fits if fit.status is Status.NO_SOLUTION))
