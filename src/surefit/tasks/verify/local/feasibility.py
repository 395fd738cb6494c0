"""That a point explains the data within the error bounds, straight from what the bounds mean."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from flint import fmpq

from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.errors import InputError
from surefit.expression.graph import Form, Graph, Kind, Node, in_order
from surefit.expression.numbers import Number, Numbers
from surefit.predict.unroll import Entry, Prediction, predictions
from surefit.problem.bounds import ErrorBound
from surefit.problem.data import Cell
from surefit.problem.model import dynamics
from surefit.problem.problem import Range, Setup

_EXACT = ErrorBound("absolute", fmpq(0), fmpq(0))


class Judgement(NamedTuple):
    """Values that are not proved to be within their bounds; True for one proved to be outside."""

    faults: dict[str, bool]  # no allowance for outliers can excuse these
    broken: dict[str, bool]


class _Quick(Numbers):
    """Takes a value that is not proved to exist for one that does not."""

    def _sure(self, value: Number) -> Number:
        doubtful, self.doubtful = self.doubtful, False
        return EMPTY if doubtful else value

    def apply(self, function: Unary, argument: Number) -> Number:
        return self._sure(super().apply(function, argument))

    def power(self, base: Number, exponent: Number) -> Number:
        return self._sure(super().power(base, exponent))

    def enclosed(self, value: Number) -> Number | None:
        return None if value is EMPTY else value


class _Formal(Graph):
    """Keeps terms as they are written, so that log(2) - log(2) is exactly 0."""

    def __init__(self) -> None:
        super().__init__()
        self._values: dict[Node, Any] = {}

    def enclosed(self, value: Form) -> Number | None:
        """EMPTY if it is proved not to exist, and None if it may not."""
        root = self.node(value)
        for node in in_order([root], self._values):
            parts, numbers = [self._values[child] for child in node.children], Numbers()
            if any(part is EMPTY or part is None for part in parts):
                result: Number | None = EMPTY if any(part is EMPTY for part in parts) else None
            elif node.kind is Kind.SUM:
                terms = [node.constant, *map(numbers.multiply, node.weights, parts)]
                result = numbers.sum(terms, [1] * len(terms))
            elif node.kind is Kind.PRODUCT:
                result = numbers.multiply(*parts)
            else:
                result = numbers.apply(node.function, parts[0])
            self._values[node] = None if numbers.doubtful else result
        return self._values[root]


def judge(setup: Setup, point: Mapping[str, fmpq], formally: bool = False) -> Judgement:
    """The point holds the unknowns, true values and process errors. Judging `formally` is slower,
    but sees exact cancellation, and tells what is undefined from what only may be."""
    try:
        return _judge(setup, point, _Formal() if formally else _Quick())
    except InputError:  # an exponent that is too large for a graph
        return _judge(setup, point, _Quick())


def _judge(setup: Setup, point: Mapping[str, fmpq], run: Any) -> Judgement:
    faults, broken = judgement = Judgement({}, {})
    outputs, implicit = set(setup.model.outputs), dynamics(setup.model).implicit

    def with_error(value: Any, bound: ErrorBound, error: fmpq) -> Any:
        if bound.relative:
            return run.multiply(value, run.number(1 + error))
        return run.sum([value, run.number(error)], [1, 1])

    def require(
        name: str,
        value: Any,
        bound: ErrorBound,
        cell: Cell,
        result: fmpq,
        failures: dict[str, bool],
    ) -> None:
        """That some error within the bound turns the value into the result."""
        a, b = (
            run.enclosed(run.sum([run.number(result), with_error(value, bound, e)], [1, -1]))
            for e in bound.errors(cell)
        )
        if a is None or b is None or a is EMPTY or b is EMPTY:
            failures[name] = failures.get(name, False) or a is EMPTY
        elif not (product := Enclosure.of(a) * Enclosure.of(b)).hi <= 0:
            failures[name] = failures.get(name, False) or product.lo > 0

    def true_value(entry: Entry[Any]) -> Any:
        name, cell, predicted = entry.name, entry.recorded, entry.predicted
        measurement, process = _bounds(setup, entry)
        if entry.column in outputs and predicted is not None:  # it is judged with its prediction
            return run.number(cell.value) if cell and measurement is None else predicted
        if cell is None:
            return None if predicted is None else disturbed(entry, predicted, process)
        if entry.start is not None:
            require(name, entry.start, measurement or _EXACT, cell, cell.value, broken)
            return entry.start
        if measurement is None:
            if predicted is not None:
                require(name, predicted, process, cell, cell.value, broken)
            return run.number(cell.value)
        excusable, value = True, point.get(name, _pinned(setup, entry, cell))
        if predicted is None:
            start = _start_range(setup, entry)
            excusable = start is not None  # otherwise the record is all that limits it
            if start and not start[0] <= value <= start[1]:
                faults[name] = True
        elif name not in point and (f"error {name}" in point or _is_fixed(process, cell)):
            result = disturbed(entry, predicted, process)
            require(name, result, measurement, cell, cell.value, broken)
            return result
        else:
            require(name, predicted, process, cell, value, faults)
        true = run.number(value)
        require(name, true, measurement, cell, cell.value, broken if excusable else faults)
        return true

    def disturbed(entry: Entry[Any], predicted: Any, process: ErrorBound) -> Any:
        lo, hi = process.errors(entry.recorded)
        error = point.get(f"error {entry.name}", lo)
        if not lo <= error <= hi:
            faults[entry.name] = True
        return with_error(predicted, process, error)

    for p in predictions(setup, run, lambda name: run.number(point[name]), carry=true_value):
        if p.column in implicit and p.row >= setup.first_row(p.column):
            # The true value is on the right side too, and the equation must give it back.
            cell, measured = p.recorded, p.column in setup.measurement
            if measured and p.name not in point and p.column in dynamics(setup.model).solitary:
                if not _has_true_value(setup, p, run):
                    broken[p.name] = False
                continue
            entry = Entry[Any](p.series, p.column, p.row, cell, None)
            true = point.get(p.name, _pinned(setup, entry, cell)) if measured else cell.value
            require(p.name, p.predicted, _bounds(setup, p)[1], cell, true, broken)
        elif p.column in outputs:
            bound = _bounds(setup, p)[0] or _EXACT
            require(p.name, p.predicted, bound, p.recorded, p.recorded.value, broken)
    return judgement


def _has_true_value(setup: Setup, p: Prediction[Any], run: Any) -> bool:
    """Whether y = f(y) is proved to hold for some y that the record allows: f is defined, and so
    continuous, on their interval, and y - f(y) changes sign (the intermediate value theorem)."""
    bound, rule = _bounds(setup, p)[0] or _EXACT, dynamics(setup.model).rules[p.column]
    errors, record = bound.errors(p.recorded), p.recorded.value
    if not isinstance(run, Numbers) or (bound.relative and errors[0] <= -1):
        return False
    ends = sorted(record / (1 + e) if bound.relative else record - e for e in errors)
    over, *at_ends = (
        p.run.predicted_from(rule, p.row, y) for y in [Enclosure.between(*ends), *ends]
    )
    if any(value is None or value is EMPTY for value in (over, *at_ends)):
        return False
    a, b = (
        Enclosure.of(run.sum([y, f], [1, -1]))
        for y, f in zip(ends, at_ends, strict=True)
        if f is not None
    )
    return bool((a * b).hi <= 0)


def _bounds(setup: Setup, at: Entry[Any] | Prediction[Any]) -> tuple[ErrorBound | None, ErrorBound]:
    measurement, process = setup.bounds_at(at.series, at.column, at.row)
    return measurement, process or _EXACT


def _is_fixed(bound: ErrorBound, cell: Cell) -> bool:
    lo, hi = bound.errors(cell)
    return lo == hi


def _start_range(setup: Setup, entry: Entry[Number]) -> Range | None:
    early = entry.row < setup.first_row(entry.column)
    return setup.initial_for(entry.series, entry.column, entry.row) if early else None


def _pinned(setup: Setup, entry: Entry[Number], cell: Cell) -> fmpq:
    """A true value that the point leaves out because only one is possible."""
    if start := _start_range(setup, entry):
        return start[0]
    bound = _bounds(setup, entry)[0] or _EXACT
    error = bound.errors(cell)[1]
    return cell.value / (1 + error) if bound.relative else cell.value - error
