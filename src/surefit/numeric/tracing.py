"""A cohort's formula: the model, run once on a series whose cells hold whole columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from flint import fmpq

from surefit.arithmetic.elementary import LOG, SQRT
from surefit.arithmetic.exact import as_float
from surefit.expression.syntax import Tree, parts_of, rewritten
from surefit.numeric.cohorts import EMPTY, ZERO, Cohort, Columns
from surefit.numeric.floats import Array, Places
from surefit.numeric.tape import Datum, Tape
from surefit.predict.filter.kalman import Filter
from surefit.predict.filter.passes import Floors, innovations, plan_of
from surefit.predict.filter.spreads import Spreads, shares
from surefit.predict.noise import argument_at
from surefit.predict.run import Run
from surefit.predict.unroll import Prediction, along, sides
from surefit.predict.zeros import zeros_of
from surefit.problem.data import Cell, Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.noise import Noise
from surefit.problem.rules import STEP
from surefit.problem.setup import Setup

_STEP = 1e-6  # of a record, for the slope of a left side


class Unknowns:
    """The unknowns of a fit, with a filter's shares; and after them the parameters that are known.
    An open end is infinite."""

    def __init__(self, setup: Setup) -> None:
        ranges = setup.unknowns
        if setup.process_noise:
            ranges = ranges | dict.fromkeys(shares(setup), (fmpq(0), fmpq(1)))
        self.names = list(ranges)
        self.lo, self.hi = (
            np.array([list(map(as_float, x)) for x in ranges.values()]).reshape(-1, 2).T
        )
        given = {n: x[0] for n, x in (setup.parameters | setup.starts).items() if n not in ranges}
        self.known = np.array(list(map(as_float, given.values())))
        self.places = {name: k for k, name in enumerate([*ranges, *given])}
        for name, span in setup.open_ends.items():
            if span.lo is None:
                self.lo[self.places[name]] = -np.inf
            if span.hi is None:
                self.hi[self.places[name]] = np.inf


class Slot(NamedTuple):
    """An input of a formula. A symbol has several if a stretch meets several of its levels."""

    symbol: str
    rank: int


class Output(NamedTuple):
    """A record of each stretch, as registers."""

    column: str
    row: int
    error: int  # recorded - predicted, on the record's scale; for a count, its mean
    argument: int  # the standard deviation, the k or the total; 0 if there is none
    recorded: int  # on that scale; for a count, the count
    slope: int  # of that scale, at the record


def _numbers(tree: Tree) -> list[float]:
    return [as_float(part) for part in parts_of(tree) if isinstance(part, fmpq)]


class Tracing:
    def __init__(
        self, setup: Setup, noise: Mapping[str, Noise], columns: Columns, unknowns: Unknowns,
        cohort: Cohort,
    ) -> None:  # fmt: skip
        self.setup, self.noise, self.columns, self.unknowns = setup, noise, columns, unknowns
        self.cohort, self.tape, self.places = cohort, Tape(), cohort.places
        self.slots: dict[Slot, Places] = {}
        """For each stretch, the place of its value among the unknowns."""
        self._slots: dict[tuple[str, bytes], int] = {}
        self._members = columns.series[cohort.places[0]]
        self._first = setup.data.series[self._members[0]]
        self.is_linear = True  # a filter, and so exact
        self.unused: list[tuple[str, int]] = []  # the records that a filter leaves out
        self.outputs = list(self._filtered() if setup.process_noise else self._predicted())

    def _datum(self, values: Array, name: str, row: int) -> Any:
        places = self.places[row]
        found = np.where(places < 0, np.nan, values[places])
        return Datum(found, self.cohort.cells[name][row] == ZERO)

    def _run(self) -> Run[int]:
        rows, cells = range(len(self.places)), self.cohort.cells
        columns: dict[str, Any] = {
            name: [
                None if cells[name][k] == EMPTY else Cell(self._datum(values, name, k), f"#{k}")
                for k in rows
            ]
            for name, values in self.columns.values.items()
        }
        series = Series(self._first.label, len(rows), columns, self._first.rows)
        run = Run(
            zeros_of(self.setup), series, self.tape, self._parameter, self._start, None,
            self.setup.trajectory,
        )  # fmt: skip
        for row in rows if self.columns.rows[self.places[0]].any() else ():
            run.give(STEP, row, self.tape.number(self._datum(self.columns.rows, STEP, row)))
        return run

    def _parameter(self, symbol: str) -> int:
        places = self.unknowns.places
        if symbol.startswith("#"):  # a level, by the text of its cell
            row, _, symbol = symbol[1:].partition(":")
            name = next(n for n in self.columns.levels if split(n)[0] == symbol)
            by_level = np.array([places[f"{x}:{symbol}"] for x in self.columns.levels[name]])
            at = self.places[int(row)]
            levels = self.columns.values[name][np.where(at < 0, self.places[0], at)]
            return self._input(symbol, by_level[np.nan_to_num(levels).astype(int)])
        if symbol in self.setup.varies_by_series:
            return self._by_series(symbol, lambda own: self.setup.parameter_name(own, symbol))
        return self._input(symbol, np.array([places[symbol]]))

    def _by_series(self, symbol: str, name_in: Any) -> int:
        some, members = np.unique(self._members, return_inverse=True)
        places = [self.unknowns.places[name_in(self.setup.data.series[k])] for k in some]
        return self._input(symbol, np.array(places)[members])

    def _start(self, run: Run[int], state: str, row: int) -> int | None:
        name = self._first.name(state, row)
        if not (self.cohort.is_first and self.setup.has_start(name)):
            return None
        if formula := self.setup.formulas.get(name):
            # The numbers that it took from the first row differ from series to series.
            everything = (self.setup.data.series[k] for k in self._members)
            trees = [self.setup.formulas[own.name(state, row)].tree for own in everything]
            numbers = iter(np.array([_numbers(tree) for tree in trees]).T)

            def joined(part: Any) -> Any:
                is_same = not isinstance(part, fmpq) or ((own := next(numbers)) == own[0]).all()
                return part if is_same else Datum(own)

            return run.evaluate(rewritten(formula.tree, joined), formula.uses, 0)
        return self._by_series(f"{state}[{row}]", lambda own: own.name(state, row))

    def _input(self, symbol: str, places: Places) -> int:
        places, count = places[:1] if (places == places[0]).all() else places, len(self.unknowns.lo)
        if (key := (symbol, places.tobytes())) not in self._slots:
            if (places >= count).all():
                self._slots[key] = self.tape.number(Datum(self.unknowns.known[places - count]))
            else:
                slot = Slot(symbol, sum(other.symbol == symbol for other in self.slots))
                self.slots[slot], self._slots[key] = places, self.tape.input(slot)
        return self._slots[key]

    def _predicted(self) -> Iterator[Output]:
        rules = dynamics(self.setup.model).rules.values()
        wanted = sorted((r for r in rules if r.name in self.noise), key=lambda r: not r.is_state)
        for p in along(self._run(), wanted, self.cohort.own):
            if not (pair := sides(p)):
                continue
            noise, tape = self.noise[p.column], self.tape
            argument = argument_at(noise, p.run, p.row) if noise.argument else 0
            argument = tape.number(Datum(np.full(1, np.nan))) if argument is None else argument
            if noise.scale is None:
                count, one = tape.number(p.recorded.value), tape.number(fmpq(1))
                yield Output(p.column, p.row, p.predicted, argument, count, one)
                continue
            left, right = (self._scaled(x, noise.scale) for x in pair)
            error = tape.sum([left, right], [1, -1])
            yield Output(p.column, p.row, error, argument, left, self._slope(p, noise.scale))

    def _scaled(self, value: int, scale: str) -> int:
        return (
            value if scale == "linear" else self.tape.apply(LOG if scale == "log" else SQRT, value)
        )

    def _slope(self, p: Prediction[int], scale: str) -> int:
        tape, record = self.tape, cast(Datum, p.recorded.value).values
        if p.run.dynamics.rules[p.column].sides is None:
            if scale == "linear":
                return tape.number(fmpq(1))
            return tape.number(Datum(1 / record if scale == "log" else 0.5 / np.sqrt(record)))
        step = _STEP * np.where(record == 0, 1, abs(record))
        pairs = [sides(p, tape.number(Datum(record + sign * step))) for sign in (1, -1)]
        rise = tape.sum([self._scaled(pair[0], scale) for pair in pairs if pair], [1, -1])
        return tape.multiply(rise, tape.number(Datum(0.5 / step)))

    def _filtered(self) -> Iterator[Output]:
        plan, tape = plan_of(self.setup), self.tape
        spreads = Spreads(self.setup, plan, tape, self._parameter)
        own = Filter(self.setup, plan, self._run(), spreads, Floors(spreads))
        for x in innovations(own):
            spread = tape.apply(SQRT, x.variance)
            yield Output(x.column, x.row, x.error, spread, x.recorded, x.jacobian)
        self.is_linear, self.unused = own.is_linear, own.unused
