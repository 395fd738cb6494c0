"""Derived quantities: which there are, and the groups or rows for which each has a value."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted, suggestion
from surefit.expression.parser import SHARE, Mean, Pick, Picked, Root, trees_in
from surefit.expression.spellings import with_constants, without_label
from surefit.expression.syntax import Name, Tree, names_in, renamed
from surefit.problem.data import Series
from surefit.problem.levels import natural_order, split
from surefit.problem.model import Model, dynamics, summaries
from surefit.problem.ordering import a_circle, components
from surefit.problem.rules import STEP, TIME, Written
from surefit.problem.setup import Quantities, Setup, Spot, Term, needed_rules
from surefit.problem.table.labels import same_text

_SERIES = "[series]"
_MOST_AHEAD = 1000  # steps past the table


def names_in_summary(equation: Written) -> Iterator[str]:
    """Those that it reads, without their brackets."""
    inner = [tree for x in equation.picks.values() for tree in trees_in(x)]
    for use in (use for tree in (equation.right, *inner) for use in names_in(tree)):
        pick = equation.picks.get(use.name)
        if use.name != SHARE and not isinstance(pick, Mean | Root):
            yield pick.name if pick else split(use.name)[0]


def summary_names(model: Model) -> list[str]:
    return [one.left.name for one in summaries(model) if isinstance(one.left, Name)]


class _Scope(NamedTuple):
    """What a value changes with, and what it reads."""

    groups: frozenset[str] = frozenset()  # the series, and names such as V[state]
    inputs: frozenset[str] = frozenset()  # columns, and the step
    has_state: bool = False
    reads: frozenset[str] = frozenset()  # every name behind it

    def __or__(self, other: _Scope) -> _Scope:
        return _Scope(*(a | b for a, b in zip(self, other, strict=True)))  # type: ignore[operator]


def find_quantities(setup: Setup, headers: Collection[str]) -> Quantities:
    return _Finder(setup, headers).found


class _Finder:
    def __init__(self, setup: Setup, headers: Collection[str]) -> None:
        self.setup, self.known, self.found = setup, dynamics(setup.model), Quantities()
        self.levels = {split(name)[0]: name for name in setup.inputs if split(name)[1]}
        self.scopes: dict[str, _Scope] = {}
        named = {n: r for n, r in self.known.rules.items() if self.known.is_named(n)}
        for group in components({n: [u.name for u in r.uses] for n, r in named.items()}):
            self.scopes |= {n: self._scope(named[n].tree, n) for n in group}
        used = {use.name for rule in self.known.rules.values() for use in rule.uses}
        spreads = [*setup.noise.values(), *setup.process_noise.values()]
        used |= {name for noise in spreads for name in noise.names}
        used |= {use.name for start in setup.formulas.values() for use in start.uses}
        later = self._summaries(headers)
        for name in named:
            scope = self.scopes[name]
            is_idle = name not in used and name not in self.known.fixed
            is_idle &= not isinstance(named[name].tree, Name)  # y = N derives nothing
            if not scope.inputs or (is_idle and setup.recorded and self._is_determined(name)):
                self._report(name)
        for name, where in later.items():
            if not self._report(name):
                raise InputError(f"{where}: {self._why_not(self.scopes[name])}")

    def _of(self, name: str) -> _Scope:
        if name in self.scopes:
            return self.scopes[name]
        own = frozenset([name])
        if split(name)[1] or name in self.setup.varies_by_series:
            return _Scope(own if split(name)[1] else frozenset([_SERIES]), reads=own)
        if name in self.known.rules:
            rules = needed_rules(self.setup, [name])
            behind = own | {use.name for rule in rules for use in rule.uses}
            has_state = any(rule.is_state for rule in rules)
            starts = (f.uses for f in self.setup.formulas.values() if has_state)
            behind |= {use.name for uses in starts for use in uses}
            return self.scopes.setdefault(name, _Scope(frozenset(), own, has_state, behind))
        is_data = name in self.known.columns or name == STEP
        return _Scope(inputs=own if is_data else frozenset(), reads=own)

    def _scope(self, tree: Tree, name: str) -> _Scope:
        scope = _Scope(reads=frozenset([name]))
        for use in set(names_in(tree)):
            scope |= self._of(use.name)
            if use.lag and use.name not in self.known.fixed:  # it reads another row
                scope |= _Scope(inputs=frozenset([STEP]))
        return scope

    def _is_determined(self, name: str) -> bool:
        """A line that brings an unknown of its own is an output whose column is misnamed."""
        fitted = {
            n
            for rule in needed_rules(self.setup, self.setup.recorded)
            for n in self._of(rule.name).reads
        }
        fitted |= {
            n
            for start in self.setup.formulas.values()
            for u in start.uses
            for n in self._of(u.name).reads
        }
        unknowns = {without_label(key) for key in self.setup.unknowns}
        return unknowns.isdisjoint(split(n)[0] for n in self.scopes[name].reads - fitted)

    def _report(self, name: str) -> bool:
        scope = self.scopes[name]
        if scope.has_state and not self.setup.process_noise:
            self.found.spots[name] = None
        elif (spots := self._groups(scope)) is not None:
            self.found.spots[name] = spots
        else:
            return False
        self.found.reads[name] = scope.reads
        return True

    def _why_not(self, scope: _Scope) -> str:
        if scope.has_state:
            return "with [process_noise] a state is no formula of the unknowns. Ask for a forecast."
        inputs = listing(sorted(TIME if name == STEP else name for name in scope.inputs))
        return f"this changes from row to row, with {inputs}. A derived quantity must not."

    def _groups(self, scope: _Scope) -> dict[str, Spot] | None:
        """A row of each group. None if the value may change within one."""
        if STEP in scope.inputs or scope.inputs & self.known.rules.keys():
            return None
        if not scope.groups:
            return None if scope.inputs else {"": (0, 0)}
        names = sorted(scope.groups, key=lambda name: (name != _SERIES, name))
        inputs, spots = sorted(scope.inputs), dict[tuple[Any, ...], Spot]()
        for k, series in enumerate(self.setup.data.series):
            labels = [
                [series.label] * series.length if n == _SERIES else series.texts(n) for n in names
            ]
            cells = ([cell and cell.value for cell in series.columns[n]] for n in inputs)
            keys = list(zip(*labels, *cells, strict=True))
            for key, row in dict(zip(keys[::-1], range(len(keys))[::-1], strict=True)).items():
                if all(part is not None for part in key):
                    spots.setdefault(key, (k, row))
        # Where one column tells the groups apart, as a chick does its diet, it alone names them.
        alone = ([j] for j in range(len(names)) if len({key[j] for key in spots}) == len(spots))
        naming = next(alone, range(len(names)))
        order = sorted(spots, key=lambda key: [natural_order(key[j]) for j in naming])
        found = {":".join(key[j] for j in naming): spots[key] for key in order}
        return found if len({key[: len(names)] for key in spots}) == len(spots) else None

    def _summaries(self, headers: Collection[str]) -> dict[str, str]:
        """Work out the terms of each, and give its place for messages."""
        names = summary_names(self.setup.model)
        equations = dict(zip(names, summaries(self.setup.model), strict=True))
        uses = {name: list(names_in_summary(one)) for name, one in equations.items()}
        for name, one in equations.items():
            if names.count(name) > 1 or name in self.known.rules:
                raise InputError(f"The model has two equations for {quoted(name)}.")
            if name in headers:
                pick = next(key for x in equations.values() for key in x.picks)
                raise InputError(
                    f"In {quoted(one.text)}: '{name}' is a column, and {pick} is only for a "
                    "derived quantity. There are no vectors: give each parameter its own name."
                )
        if circle := a_circle(uses):
            raise InputError(f"The equations go round in a circle: {' needs '.join(circle)}.")
        for (name,) in components(uses):
            try:
                self._add(name, Term(self._resolved(equations[name].right, equations[name].picks)))
            except InputError as error:
                raise InputError(f"In {quoted(equations[name].text)}: {error}") from None
        return {name: f"In {quoted(one.text)}" for name, one in equations.items()}

    def _add(self, key: str, term: Term) -> None:
        scope = self._scope(term.tree, key)
        if term.spots or term.rows:
            by_series = frozenset([_SERIES] if len(term.rows) > 1 else [])
            scope = _Scope(by_series, reads=scope.reads)
        self.found.terms[key], self.scopes[key] = term, scope

    def _resolved(self, tree: Tree, picks: Mapping[str, Picked]) -> Tree:
        def resolved(use: Name) -> Name:
            if isinstance(pick := picks.get(use.name), Mean):
                self._add(use.name, self._mean(self._resolved(pick.tree, picks), use.name))
            elif isinstance(pick, Root):
                tree, value = (self._resolved(x, picks) for x in pick)
                self._add(use.name, Term(tree, root=value))
            elif pick and pick.label in self._columns_of(pick.name):
                return self._plain(pick.name)
            elif pick:
                self._add(use.name, self._picked(pick))
            elif use.lag or use.delay:
                raise InputError(f"beside a pick or a mean, '{use.name}' takes no delay.")
            elif use.name != SHARE:
                return self._plain(use.name)
            return use

        return renamed(with_constants(tree, {*self.known.fixed, *self.levels}), resolved)

    def _columns_of(self, name: str) -> set[str | None]:
        """Those that it has a value for each level of: td[well] is just td."""
        series = self.setup.data.settings.get("series")
        return {split(group)[1] or series for group in self._of(name).groups}

    def _plain(self, name: str) -> Name:
        """V stands for V[state]."""
        stem, column = split(name)
        if stem in self.levels and name not in (stem, self.levels[stem]):
            raise InputError(
                f"'{stem}' has a value for each {split(self.levels[stem])[1]}, not {column}."
            )
        name = self.levels.get(
            stem, STEP if stem == TIME and stem not in self.known.columns else stem
        )
        known = {*self.scopes, *self.known.rules, *self.known.columns, *self.known.fixed, STEP}
        if name not in known:
            raise InputError(f"unknown name '{name}'.{suggestion(name, known)}")
        return Name(name)

    def _mean(self, tree: Tree, key: str) -> Term:
        scope = self._scope(tree, key)
        if not scope.groups or not (spots := self._groups(scope)):
            raise InputError(
                "a mean is over groups, as in mean(V[state]). For the mean of a column, write the "
                "number."
            )
        return Term(tree, tuple(spots.values()))

    def _picked(self, pick: Pick) -> Term:
        use = self._plain(pick.name)
        scope, label = self._of(use.name), same_text(pick.label)
        if scope.has_state and self.setup.process_noise:
            raise InputError(self._why_not(scope))
        if scope.groups and (spots := self._groups(scope)):
            named = [spot for own, spot in spots.items() if same_text(own) == label]
            if not named:
                raise InputError(
                    f"'{pick.name}' has no group {quoted(pick.label)}. They are: {listing(spots)}."
                )
            return Term(use, (spots.get(pick.label, named[0]),))
        if not scope.inputs:
            raise InputError(
                f"'{pick.name}' has one value, so it takes no brackets. There are no vectors: give "
                "each parameter a name of its own."
            )
        every = self.setup.data.series
        return Term(use, rows=tuple(self._row(pick, series) for series in every))

    def _row(self, pick: Pick, series: Series) -> int:
        data, name, label = self.setup.data, pick.name, pick.label
        if not pick.is_quoted:
            if int(label) > series.length + _MOST_AHEAD:
                raise InputError(
                    f"{name}[{label}] counts steps from 0, and the table has {series.length:,}. "
                    f'For a time, write {name}["{label}"].'
                )
            return int(label)
        if "time" not in data.settings:
            raise InputError(f'{name}["{label}"] needs a time column. For a step, write {name}[3].')
        times = data.written[data.settings["time"]]
        steps = {row: times[k] or "" for row, k in enumerate(series.rows) if k is not None}
        for row in (row for row, text in steps.items() if same_text(text) == same_text(label)):
            return row
        first, last = steps[0], steps[max(steps)]
        if all(map(exact.looks_like_number, (first, last, label))) and first != last:
            start, end, time = (exact.rational(text, name) for text in (first, last, label))
            step = (time - start) / (end - start) * max(steps)
            if step.q == 1 and 0 <= step <= series.length + _MOST_AHEAD:
                return int(step.p)
        raise InputError(f"no step has the time {quoted(label)}. They run from {first} to {last}.")
