"""A problem with error bounds, unrolled into inequalities.

Besides the unknowns there is a variable for each true value that is only known within its bound,
named like N[0], and for each process error that no record pins down, named like "error N[3]".
"""

from __future__ import annotations

from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.errors import InputError
from surefit.expression.derivatives import gradients
from surefit.expression.graph import Constraint, Form, Graph, Node
from surefit.expression.tape import Tape, evaluate, is_smooth
from surefit.predict.derived import derived_values
from surefit.predict.future import future_values
from surefit.predict.unroll import Entry, Prediction, predictions, runs
from surefit.problem.bounds import ErrorBound
from surefit.problem.data import Cell
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup, require_real
from surefit.problem.values import Range
from surefit.search.budget import Budget

_1 = fmpq(1)
_LARGEST_GAP = 1e100


class Constraints:
    """`times` makes every bound so many times as large. With `outliers`, any one constraint can be
    left out, so no variable's range may rest on the record that the constraint is about.
    If the budget is spent afterwards, some constraints may be missing."""

    def __init__(self, setup: Setup, outliers: bool, budget: Budget, times: fmpq = _1) -> None:
        require_real(setup, "enclose")
        self.setup, self.outliers, self.times = setup, outliers, times
        self.graph = graph = Graph()
        self.ranges = dict(setup.unknowns)
        self.items: list[Constraint] = []
        self.trusted: list[str] = []  # records that bound a variable, and so cannot be outliers
        self.future: dict[str, Node] = {}
        self.derived: dict[str, Node] = {}
        self.free_ranges: dict[str, Range] = {}  # of the variables that only those two have
        self.solved: set[str] = set()  # true values that have no variable: see `_bracketed`
        self._outputs, implicit = frozenset(setup.model.outputs), dynamics(setup.model).implicit
        for p in predictions(setup, graph, graph.variable, carry=self._true_value):
            if budget.spent():
                break
            if p.column in implicit and p.row >= setup.first_row(p.column):
                self._on_both_sides(p)
            elif p.column in self._outputs:
                self._require(p.name, p.predicted, self._measured(p, p.recorded))

    def add_quantities(self, steps: int) -> None:
        """Work out the derived quantities, and the true values of so many steps after the last
        record. They constrain nothing, so they and their variables are kept apart."""
        graph, past = self.graph, (self.items, self.ranges, self.trusted)
        self.items, self.ranges, self.trusted = [], {}, []
        found = future_values(
            self.setup, runs(self.setup, graph, graph.variable, self._true_value), steps
        )
        self.future = {name: graph.node(value) for name, value in found.items()}
        found = derived_values(self.setup, graph, graph.variable, carry=self._true_value)
        self.derived = {name: graph.node(value) for name, value in found.items()}
        self.free_ranges = {n: ends for n, ends in self.ranges.items() if n not in past[1]}
        self.items, self.ranges, self.trusted = past

    def _on_both_sides(self, p: Prediction[Form]) -> None:
        """The right side has the true value in it, and must give that value back."""
        graph, process = self.graph, self.setup.bounds_at(p.series, p.column, p.row)[1]
        value = p.run.value(p.column, p.row)
        assert value is not None  # it is recorded
        if p.column in dynamics(self.setup.model).solitary and self._bracketed(p, value):
            return
        least, most = process.errors(p.recorded, self.times) if process else (fmpq(0), fmpq(0))
        if process and process.relative:
            ratio = graph.multiply(value, graph.power(p.predicted, graph.number(-_1)))
            self._require(p.name, ratio, (1 + least, 1 + most))
        else:
            self._require(p.name, graph.subtract(value, p.predicted), (least, most))

    def _bracketed(self, p: Prediction[Form], value: Form) -> bool:
        """An equation has no witness, so put two inequalities in its place where that is exact.

        If g(y) = y - f(y) is smooth and rises throughout, it has a zero in [lo, hi] exactly when
        g(lo) ≤ 0 ≤ g(hi), by the intermediate value theorem. Likewise if it falls.
        """
        graph, rule = self.graph, dynamics(self.setup.model).rules[p.column]
        if p.name not in self.ranges:
            return False
        tape = Tape([graph.node(graph.subtract(value, p.predicted))])
        with precision():
            values = evaluate(tape, {n: Enclosure.between(*self.ranges[n]) for n in tape.variables})
            if values is None or not is_smooth(tape, values) or not values[-1].is_bounded():
                return False
            slope = gradients(tape, values, [p.name])[-1].get(p.name, ZERO)
            if slope.holds_zero() or not values[-1].magnitude() < _LARGEST_GAP:
                return False
            far = 2 * values[-1].magnitude().fmpq().ceil() + _1  # beyond any value of g
        ends = [graph.number(end) for end in self.ranges.pop(p.name)]
        self.trusted.remove(p.name)
        self.solved.add(p.name)
        signs = [(-far, fmpq(0)), (fmpq(0), far)][:: 1 if slope.lo > 0 else -1]
        for end, allowed in zip(ends, signs, strict=True):
            predicted = p.run.predicted_from(rule, p.row, end)
            assert predicted is not None  # as it was for the variable
            self._require(p.name, graph.subtract(end, predicted), allowed)
        return True

    def _require(self, name: str, value: Form, allowed: Range) -> None:
        self.items.append(Constraint(name, self.graph.node(value), *allowed))

    def _variable(self, name: str, allowed: Range) -> Form:
        if allowed[0] == allowed[1]:
            return self.graph.number(allowed[0])
        self.ranges[name] = allowed
        return self.graph.variable(name)

    def _measured(self, at: Entry[Form] | Prediction[Form], cell: Cell) -> Range:
        bound = self.setup.bounds_at(at.series, at.column, at.row)[0]
        return (cell.value, cell.value) if bound is None else self._before(bound, cell, at.column)

    def _before(self, bound: ErrorBound, cell: Cell, column: str) -> Range:
        """The values that an error within the bound can turn into this one."""
        lo, hi = bound.errors(cell, self.times)
        if not bound.relative:
            return cell.value - hi, cell.value - lo
        if lo <= -1:
            raise InputError(
                f"errors: a bound of 100% or more on '{column}' leaves its true value unbounded. "
                "Use a factor, as in { factor = 3 }."
            )
        a, b = cell.value / (1 + lo), cell.value / (1 + hi)
        return min(a, b), max(a, b)

    def _true_value(self, entry: Entry[Form]) -> Form | None:
        cell, predicted, graph = entry.recorded, entry.predicted, self.graph
        if predicted is None:
            return None if cell is None else self._start(entry, cell)
        if entry.column in self._outputs:  # its constraint comes with its prediction
            exact = cell is not None and entry.column not in self.setup.measurement
            return graph.number(cell.value) if cell and exact else predicted
        process = self.setup.bounds_at(entry.series, entry.column, entry.row)[1]
        if cell is None:
            return self._disturbed(entry, predicted, process)
        lo, hi = allowed = self._measured(entry, cell)
        if entry.column not in self.setup.measurement:  # the record is the true value
            self._require(
                entry.name,
                predicted,
                self._before(process, cell, entry.column) if process else allowed,
            )
            return graph.number(cell.value)
        if process is None or self.outliers or (process.relative and lo <= 0 <= hi):
            value = self._disturbed(entry, predicted, process)
            self._require(entry.name, value, allowed)
            return value
        # A variable for the true value keeps the functions from nesting.
        value, (least, most) = self._variable(entry.name, allowed), process.errors(cell, self.times)
        if process.relative:
            ratio = graph.multiply(value, graph.power(predicted, graph.number(-_1)))
            self._require(entry.name, ratio, (1 + least, 1 + most))
        else:
            self._require(entry.name, graph.subtract(value, predicted), (least, most))
        return value

    def _disturbed(self, entry: Entry[Form], predicted: Form, process: ErrorBound | None) -> Form:
        if process is None:
            return predicted
        graph = self.graph
        error = self._variable(f"error {entry.name}", process.errors(entry.recorded, self.times))
        if process.relative:
            return graph.multiply(predicted, graph.sum([graph.number(_1), error], [1, 1]))
        return graph.sum([predicted, error], [1, 1])

    def _start(self, entry: Entry[Form], cell: Cell) -> Form:
        """A recorded value that the model does not predict: a starting state, or an input."""
        allowed = self._measured(entry, cell)
        if entry.start is not None:
            self._require(entry.name, entry.start, allowed)
            return entry.start
        if entry.column not in self.setup.measurement:
            return self.graph.number(cell.value)
        given = self.setup.initial_for(entry.series, entry.column, entry.row)
        if given is None or entry.row >= self.setup.first_row(entry.column):
            self.trusted.append(entry.name)
            return self._variable(entry.name, allowed)
        value = self._variable(entry.name, given)
        self._require(entry.name, value, allowed)
        return value
