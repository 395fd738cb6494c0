"""Formulas of the unknowns, on one tape: derived quantities, forecasts and new records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from surefit.arithmetic.elementary import EXP, SQRT
from surefit.numeric.floats import Array, Places
from surefit.numeric.likelihood import Deviance
from surefit.numeric.tape import Program, Tape
from surefit.predict.derived import derived_values
from surefit.predict.filter.passes import plan_of
from surefit.predict.filter.spreads import Spreads, title
from surefit.predict.outlooks import NewRecord, outlooks_of
from surefit.problem.noise import POOLED

NOISE = "[noise]"  # a standard normal variable; no name can be written so
SPREAD = "spread"  # the kind of a quantity that is in proportion to the common spread
_MOST_ROWS = 5000  # for a derived series to be given at each
_MOST_NUMBERS = 10**7  # held at once


class Noisy(NamedTuple):
    """A quantity that depends on NOISE and on the estimated spreads too, as registers."""

    value: int  # for a count, as if it were normal
    kind: str = "normal"
    variance: int = 0
    of_count: tuple[int, ...] = ()  # its mean, its own variance and any argument


class Quantities:
    """By name. Making them may raise `Stopped`."""

    def __init__(self, deviance: Deviance, scale: str, steps: int) -> None:
        setup, tape = deviance.model.setup, Tape()
        self.tape, self.places = tape, {name: j for j, name in enumerate(deviance.model.names)}
        self.spreads = [(name,) for name in deviance.spreads]
        """Their keys among the inputs."""
        self.plain = ends = derived_values(setup, tape, tape.input, steps)
        if len(deviance.model.columns.rows) <= _MOST_ROWS and None in setup.derived.spots.values():
            self.plain = derived_values(setup, tape, tape.input, steps, every_row=True)
        self.earlier = tuple(name for name in self.plain if name not in ends)
        """The rows of derived series before the last."""
        self.noisy, self.records = dict[str, Noisy](), dict[str, Noisy]()

        def spread(name: str) -> int | None:
            return tape.input((name,)) if name in deviance.spreads else None

        outlooks = outlooks_of(setup, scale, steps, tape, tape.input, spread)
        self.forecasts = tuple(outlooks)
        for name, (path, state, record) in outlooks.items():
            if state is None:
                self.plain[name] = path
            else:
                self.noisy[name] = self._noisy(NewRecord(*state))
            self.records |= {name: self._noisy(record)} if record else {}
        if setup.process_noise:
            for key, variance in Spreads(setup, plan_of(setup), tape, tape.input).variances.items():
                root = tape.apply(SQRT, variance)
                if (common := spread(POOLED)) is None:
                    self.plain[title(key)] = root
                    continue
                common = tape.multiply(common, tape.apply(EXP, tape.input(NOISE)))
                self.noisy[title(key)] = Noisy(tape.multiply(root, common), SPREAD)

    def _noisy(self, x: NewRecord[int]) -> Noisy:
        tape = self.tape
        noise = tape.multiply(tape.input(NOISE), tape.apply(SQRT, x.variance))
        count = tuple(filter(None, (x.back(x.mean), x.own, x.argument))) if x.own else ()
        return Noisy(x.back(tape.sum([x.mean, noise], [1, 1])), x.kind, x.variance, count)

    def formulas(self, registers: Any) -> Formulas:
        return Formulas(self.tape.program(registers), self.places)


class Formulas:
    """Some of the quantities. `others` has the inputs that are not unknowns, by point."""

    def __init__(self, program: Program, places: Mapping[str, int]) -> None:
        self.program, self.places = program, places
        self.batch = max(1, _MOST_NUMBERS // (len(program.steps) + len(places) + 1))

    def _run(self, points: Array, others: Mapping[Any, Array]) -> dict[int, Any]:
        columns = np.ascontiguousarray(points.T)
        return self.program.run(
            [
                columns[self.places[k]] if k in self.places else others[k]
                for k in self.program.inputs
            ]
        )

    def __call__(self, points: Array, others: Mapping[Any, Array] | None = None) -> Array:
        """By point and quantity."""
        found = np.empty((len(points), len(self.program.outputs)))
        for start in range(0, len(points), self.batch):
            some = slice(start, start + self.batch)
            values = self._run(points[some], {k: x[some] for k, x in (others or {}).items()})
            for k, register in enumerate(self.program.outputs):
                found[some, k] = values[register]
        return found

    def slopes(
        self, points: Array, which: Places, others: Mapping[Any, Array] | None = None
    ) -> tuple[Array, dict[Any, Any]]:
        """Of the sum of the quantities that each point names, where -1 is none: by the unknowns,
        and by the other inputs."""
        values, outputs = self._run(points, others or {}), self.program.outputs
        weights = dict[int, Any]()
        for k in np.unique(which[which >= 0]).tolist():
            weights[outputs[k]] = weights.get(outputs[k], 0.0) + (which == k).any(axis=1)
        found, slopes = self.program.backward(values, weights), np.zeros(points.shape)
        for key, register in self.program.inputs.items():
            if key in self.places:
                slopes[:, self.places[key]] = found.get(register, 0.0)
        inputs = self.program.inputs
        return slopes, {k: found.get(inputs.get(k, 0), 0.0) for k in others or {}}

    def chosen(self, points: Array, which: Places, with_slopes: bool) -> tuple[Array, Array]:
        """For a `Tether`."""
        values = np.take_along_axis(self(points), which, axis=1)
        return values, self.slopes(points, which)[0] if with_slopes else values
