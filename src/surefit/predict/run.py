"""One series of a model, in any algebra. A value is worked out when it is first asked for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Generic, NamedTuple

from flint import fmpq

from surefit.expression.graph import translated
from surefit.expression.syntax import Algebra, Name, Tree, V, evaluate
from surefit.predict.zeros import Substitute, Zeros
from surefit.problem.data import Cell, Series
from surefit.problem.levels import split
from surefit.problem.rules import STEP, Rule
from surefit.search.budget import checkpoint

Place = tuple[str, int]  # a name and a row


class Entry(NamedTuple, Generic[V]):
    """One state or column at one step."""

    series: Series
    column: str
    row: int
    recorded: Cell | None
    predicted: V | None  # None too for a record that its own prediction needs
    start: V | None = None  # from [initial], in a row that the model does not predict
    part: str = ""  # ".re" or ".im" of a complex value

    @property
    def name(self) -> str:
        return self.series.name(self.column, self.row) + self.part


# Chooses the value that other formulas go on from. Where it gives None, the start is used.
Carry = Callable[[Entry[V]], V | None]


class Run(Generic[V]):
    """Rows past the end of the series are missing rows, so a forecast is just a later value.

    Without a `carry`, formulas go on from the record where there is one; or, in a `trajectory`,
    only where the model gives nothing.
    """

    def __init__(
        self,
        zeros: Zeros,
        series: Series,
        algebra: Algebra[V],
        parameter: Callable[[str], V],
        start: Callable[[Run[V], str, int], V | None],
        carry: Carry[V] | None = None,
        trajectory: bool = False,
    ) -> None:
        self.series, self.algebra, self.parameter, self.start = series, algebra, parameter, start
        self.zeros, self.dynamics, self.carry = zeros, zeros.dynamics, carry
        self.trajectory = trajectory
        self.limits_used: dict[tuple[str, tuple[Name, ...]], Substitute] = {}
        self._values: dict[str, dict[int, V | None]] = defaultdict(dict)
        self._latest: dict[str, tuple[int, V | None]] = {}  # of each rule, its last prediction
        self._zero = algebra.number(fmpq(0))
        self._vanished: set[Place] = set()  # values that are 0, though the algebra may not show it
        self._limit_was_zero = False
        self._outer: Run[V] | None = None  # has every value but the named quantities

    def value(self, name: str, row: int) -> V | None:
        """What a name stands for on a right side; None if that cannot be worked out."""
        if row not in self._values[name]:
            self._settle([(name, row)])
        return self._values[name][row]

    def worked_out(self) -> list[tuple[str, int, V]]:
        """Each value so far, after its name and its row."""
        known = self._values.items()
        return [(name, k, x) for name, own in known for k, x in own.items() if x is not None]

    def give(self, name: str, row: int, value: V | None) -> None:
        """Let a name stand for this value, whatever its formula or its record says."""
        self._values[name][row] = value

    def predicted(self, rule: Rule, row: int) -> V | None:
        if row < rule.first_row:
            return None
        if rule.is_state and (self.carry or self.trajectory):  # these go on from the prediction
            self.value(rule.name, row)
        latest = self._latest.get(rule.name)
        if latest and latest[0] == row:
            return latest[1]
        value = self.evaluate(rule.tree, rule.uses, row, rule.text)
        self._latest[rule.name] = row, value
        return value

    def evaluate(self, tree: Tree, uses: Sequence[Name], row: int, text: str = "") -> V | None:
        """Any formula at a row. `uses` are its names, and `text` is what a note calls it."""
        while isinstance(value := self._attempt(tree, uses, row, text, ()), list):
            self._settle(value)
        return value

    def predicted_from(self, rule: Rule, row: int, own: V) -> V | None:
        """The prediction of a quantity that is on both sides, were it `own` on the right."""
        other = Run(self.zeros, self.series, self.algebra, self.parameter, self.start)
        other._values[rule.name][row], other._outer = own, self
        return other.predicted(rule, row)

    def _settle(self, stack: list[Place]) -> None:
        """Work out these values and all that they need. A run is too deep for recursion."""
        known, opened = self.dynamics, set[Place]()
        while stack:
            name, row = place = stack[-1]
            if row in self._values[name]:
                stack.pop()
                continue
            if self._outer and not known.is_named(name):
                self._values[name][row] = self._outer.value(name, row)
                continue
            rule, cell, predicted = known.rules.get(name), self.series.cell(name, row), None
            on_record = cell and (name in known.implicit or not (self.carry or self.trajectory))
            if rule and row >= rule.first_row and not on_record:
                checkpoint()
                opened.add(place)
                attempt = self._attempt(rule.tree, rule.uses, row, rule.text, opened)
                if isinstance(attempt, list):
                    stack += attempt
                    continue
                opened.remove(place)
                predicted = attempt
                self._latest[name] = row, predicted
            is_zero = predicted is not None and self._limit_was_zero
            value = self._values[name][row] = self._carried(rule, place, cell, predicted)
            if is_zero and value is predicted:
                self._vanished.add(place)

    def _carried(
        self, rule: Rule | None, place: Place, cell: Cell | None, predicted: V | None
    ) -> V | None:
        name, row = place
        if row < 0:
            return None
        if name == STEP:
            return self._datum(place, fmpq(row))
        if name.endswith("]"):  # V[state]
            return cell and self.parameter(f"{cell.text}:{split(name)[0]}")
        if name not in self.series.columns and not (rule and rule.is_state):
            return predicted if rule else self.parameter(name)
        early = rule is not None and rule.is_state and row < rule.first_row
        start = self.start(self, name, row) if early else None
        if self.carry:
            value = self.carry(Entry(self.series, name, row, cell, predicted, start))
            return start if value is None else value
        modelled = start if predicted is None else predicted
        if cell is None or (self.trajectory and modelled is not None):
            return modelled
        return self._datum(place, cell.value)

    def _datum(self, place: Place, value: fmpq) -> V:
        if not value:
            self._vanished.add(place)
        return self.algebra.number(value)

    def _attempt(
        self, tree: Tree, uses: Iterable[Name], row: int, text: str, opened: Container[Place]
    ) -> V | list[Place] | None:
        """The value of a formula, or else what must be settled first."""
        substitute, self._limit_was_zero = None, False
        if exposed := self.zeros.exposed(tree):
            scope = self._scope(exposed, row, opened)
            if not isinstance(scope, dict):
                return scope
            zeros = tuple(use for use in exposed if self._is_zero(use, row, scope[use]))
            if zeros and (substitute := self.zeros.substitute(tree, zeros)):
                uses = substitute.uses.values()
        scope = self._scope(uses, row, opened)
        if not isinstance(scope, dict):
            return scope
        if substitute is None:
            return evaluate(tree, self.algebra, scope.__getitem__)
        self.limits_used[text, zeros] = substitute
        self._limit_was_zero = substitute.limit.is_zero
        return translated(substitute.limit.node, self.algebra, lambda n: scope[substitute.uses[n]])

    def _scope(
        self, uses: Iterable[Name], row: int, opened: Container[Place]
    ) -> dict[Name, V] | list[Place] | None:
        """A value that is `opened` is waiting for this one, so it cannot be had."""
        scope, waiting, values, fixed = {}, [], self._values, self.dynamics.fixed
        for use in uses:
            name = use.name
            at = 0 if name in fixed else row - use.lag
            if (value := values[name].get(at)) is not None:
                scope[use] = value
            elif at in values[name] or (name, at) in opened:
                return None
            else:
                waiting.append((name, at))
        return waiting[::-1] or scope

    def _is_zero(self, use: Name, row: int, value: V) -> bool:
        if (use.name, row - use.lag) in self._vanished:
            return True
        return type(value) is type(self._zero) and value == self._zero
