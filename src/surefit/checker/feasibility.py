"""That a point explains the data within the error bounds, straight from what the bounds mean."""

from collections.abc import Mapping

from flint import fmpq

from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.expression.numbers import Number, Numbers
from surefit.problem.bounds import ErrorBound
from surefit.problem.data import Cell
from surefit.problem.problem import Range, Setup
from surefit.problem.unroll import Entry, predictions

_EXACT = ErrorBound("absolute", fmpq(0), fmpq(0))


class _Run(Numbers):
    """Takes a value that is not proved to exist for one that does not."""

    def _sure(self, value: Number) -> Number:
        doubtful, self.doubtful = self.doubtful, False
        return EMPTY if doubtful else value

    def apply(self, function: Unary, argument: Number) -> Number:
        return self._sure(super().apply(function, argument))

    def power(self, base: Number, exponent: Number) -> Number:
        return self._sure(super().power(base, exponent))

    def with_error(self, value: Number, bound: ErrorBound, error: fmpq) -> Number:
        return (
            self.multiply(value, 1 + error) if bound.relative else self.sum([value, error], [1, 1])
        )

    def explains(self, value: Number, bound: ErrorBound, cell: Cell | None, result: Number) -> bool:
        """Whether some error within the bound is proved to turn the value into the result."""
        a, b = (
            self.sum([result, self.with_error(value, bound, e)], [1, -1])
            for e in bound.errors(cell)
        )
        product = self.multiply(a, b)
        return product is not EMPTY and Enclosure.of(product).hi <= 0


def broken_bounds(setup: Setup, point: Mapping[str, fmpq]) -> tuple[list[str], list[str]]:
    """The observations that the point is not proved to explain; and the faults that no allowance
    for outliers can excuse. The point holds the unknowns, true values and process errors."""
    run, broken, faults = _Run(), list[str](), list[str]()

    def true_value(entry: Entry[Number]) -> Number | None:
        name, cell, predicted = entry.name, entry.recorded, entry.predicted
        measurement = setup.measurement.get(entry.column)
        process = setup.process.get(entry.column, _EXACT)
        if cell is None:
            return None if predicted is None else disturbed(entry, predicted, process)
        if measurement is None:
            if predicted is not None and not run.explains(predicted, process, cell, cell.value):
                broken.append(name)
            return cell.value
        excusable, value = True, point.get(name, _pinned(setup, entry, cell))
        if predicted is None:
            start = _start_range(setup, entry)
            excusable = start is not None  # otherwise the record is all that limits it
            if start and not start[0] <= value <= start[1]:
                faults.append(name)
        elif name not in point and (f"error {name}" in point or _is_fixed(process, cell)):
            result = disturbed(entry, predicted, process)
            broken.extend([] if run.explains(result, measurement, cell, cell.value) else [name])
            return result
        elif not run.explains(predicted, process, cell, value):
            faults.append(name)
        if not run.explains(value, measurement, cell, cell.value):
            (broken if excusable else faults).append(name)
        return value

    def disturbed(entry: Entry[Number], predicted: Number, process: ErrorBound) -> Number:
        lo, hi = process.errors(entry.recorded)
        error = point.get(f"error {entry.name}", lo)
        if not lo <= error <= hi:
            faults.append(entry.name)
        return run.with_error(predicted, process, error)

    for p in predictions(setup, run, point.__getitem__, carry=true_value):
        bound, cell = setup.measurement.get(p.column, _EXACT), p.recorded
        if p.column in setup.model.outputs and not run.explains(
            p.predicted, bound, cell, cell.value
        ):
            broken.append(p.name)
    return broken, faults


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
    bound = setup.measurement[entry.column]
    error = bound.errors(cell)[1]
    return cell.value / (1 + error) if bound.relative else cell.value - error
