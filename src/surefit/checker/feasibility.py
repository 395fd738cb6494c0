"""That a point explains the data within the error bounds, straight from what the bounds mean."""

from collections.abc import Mapping

from flint import fmpq

from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.expression.numbers import Number, Numbers
from surefit.problem.bounds import ErrorBound
from surefit.problem.data import Cell
from surefit.problem.problem import Setup
from surefit.problem.unroll import Entry, predictions

_EXACT = ErrorBound("absolute", fmpq(0), fmpq(0))


class _Run(Numbers):
    """Forgets what was doubtful by making it undefined, so that it taints only what uses it."""

    def sure(self, value: Number) -> Number:
        doubtful, self.doubtful = self.doubtful, False
        return EMPTY if doubtful else value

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
        name, cell = entry.name, entry.recorded
        measurement = setup.measurement.get(entry.column)
        process = setup.process.get(entry.column, _EXACT)
        predicted = None if entry.predicted is None else run.sure(entry.predicted)
        if predicted is None and cell is None:
            return None
        value: Number
        if cell is not None and (measurement is None or name in point or predicted is None):
            value = point.get(name, _pinned(setup, entry, cell)) if measurement else cell.value
            if predicted is not None and not run.explains(predicted, process, cell, value):
                (faults if measurement else broken).append(name)
        else:
            assert predicted is not None
            lo, hi = process.errors(cell)
            error = point.get(f"error {name}", lo)
            if lo < hi and f"error {name}" not in point and cell is not None:
                value = _pinned(setup, entry, cell)
                faults.extend([] if run.explains(predicted, process, cell, value) else [name])
            else:
                value = run.with_error(predicted, process, error)
                faults.extend([] if lo <= error <= hi else [name])
        if cell and measurement and not run.explains(value, measurement, cell, cell.value):
            broken.append(name)
        return value

    for p in predictions(setup, run, point.__getitem__, carry=true_value):
        bound = setup.measurement.get(p.column, _EXACT)
        if p.column in setup.model.outputs and not run.explains(
            run.sure(p.predicted), bound, p.recorded, p.recorded.value
        ):
            broken.append(p.name)
    return broken, faults


def _pinned(setup: Setup, entry: Entry[Number], cell: Cell) -> fmpq:
    """A true value that the point leaves out because only one is possible."""
    given = setup.initial_for(entry.series, entry.column, entry.row)
    if given and entry.row < setup.first_row(entry.column):
        return given[0]
    bound = setup.measurement[entry.column]
    error = bound.errors(cell)[1]
    return cell.value / (1 + error) if bound.relative else cell.value - error
