"""The equations of an experiment that is partly or wholly still to come."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice, repeat
from typing import Any

from flint import arb, fmpq

from surefit.arithmetic.context import precision
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.complexes import PARTS
from surefit.expression.graph import Form, Graph, Node
from surefit.expression.linearisation import Linearisation
from surefit.expression.system import Equation
from surefit.predict.unroll import Entry, predictions
from surefit.problem.data import Cell, Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics, rules
from surefit.problem.problem import Setup, data_bits, needed_rules
from surefit.problem.setup import starts_read
from surefit.search.budget import Budget, checkpoint
from surefit.structure.square import Choice, choose_square

_TO_COME = Cell(fmpq(0), "")  # marks a value that is yet to be measured


def measured_columns(setup: Setup, observed: Sequence[str] | None) -> tuple[str, ...]:
    model = setup.model
    if observed is None:
        unknowns = setup.unknowns
        shown = [s for s in model.states if not any(n.startswith(f"{s}[") for n in unknowns)]
        with_column = [n for n in model.states + model.outputs if n in setup.data.series[0].columns]
        used = {use.name for rule in rules(model) for use in rule.uses}
        # A formula of parameters alone is what is measured only if there is nothing else.
        outputs = [name for name in model.outputs if name not in used]
        varying = [name for name in outputs if name not in dynamics(model).fixed]
        outputs = varying if varying or model.states else outputs
        return setup.recorded or tuple(with_column or outputs or shown or model.states)
    names = [observed] if isinstance(observed, str) else list(map(str, observed))
    for name in names:
        if name not in model.states + model.outputs:
            hint = suggestion(name, model.states + model.outputs)
            raise InputError(f"observed: {quoted(name)} is not a state or an output.{hint}")
    return tuple(names)


def _state_of(start: str) -> str:
    return start.rpartition("[")[0].rpartition(":")[2]


class Experiment:
    """The data, followed by rows that the model itself produces at the point being tested."""

    def __init__(self, setup: Setup, measured: tuple[str, ...], extra: int) -> None:
        series = []
        for old in setup.data.series:
            checkpoint()
            columns: dict[str, Any] = {}
            for name in dict.fromkeys([*old.columns, *measured]):
                past = old.columns.get(name, [None] * old.length)
                if not setup.recorded and name in measured:
                    past = [_TO_COME] * old.length
                future = _TO_COME if name in measured or name in setup.inputs else None
                later = cycle(past) if split(name)[1] else repeat(future)  # the same groups again
                columns[name] = [*past, *islice(later, extra)]
            series.append(Series(old.label, old.length + extra, columns, old.rows))
        recorded = tuple(dict.fromkeys(setup.recorded + measured))
        # A start that is going to be measured is no unknown, unless the run goes on without it.
        starts = {
            name: ends
            for name, ends in setup.starts.items()
            if setup.recorded or setup.trajectory or _state_of(name) not in measured
        }
        self.setup = replace(
            setup, data=replace(setup.data, series=series), recorded=recorded, starts=starts
        )
        self.known_starts = setup.starts
        if not setup.recorded:
            needed = {rule.name for rule in needed_rules(self.setup, recorded)}
            self.setup.starts = {n: r for n, r in starts.items() if _state_of(n) in needed}
            self.setup.discs = {
                n: d for n, d in setup.discs.items() if n + PARTS[0] in self.setup.unknowns
            }
            for rule, row in starts_read(setup.model, recorded):
                for one in series if rule.name not in measured else ():
                    if not setup.has_start(one.name(rule.name, row)):
                        raise InputError(
                            f"The state '{rule.name}' is hidden, so give its start under initial, "
                            f"as {rule.name} = [low, high] or a number."
                        )
        self.rows: dict[str, int] = {}
        self._spans: dict[tuple[str, str], tuple[fmpq, fmpq]] = {}

    def span(self, series: Series, column: str) -> tuple[fmpq, fmpq]:
        """Of the values so far."""
        if (key := (series.label, column)) not in self._spans:
            past = [c.value for c in series.columns[column] if c and c is not _TO_COME]
            self._spans[key] = min(past, default=fmpq(0)), max(past, default=fmpq(1))
        return self._spans[key]

    def horizon(self) -> int:
        """Rows after which every state has had time to reach every output, many times over. Each
        series has its own rows, so the starts of the others do not count."""
        first_rows = sum(rule.first_row for rule in rules(self.setup.model))
        unknowns = self.setup.unknowns
        own = Counter(name.rpartition(":")[0] for name in unknowns)
        shared = own.pop("", 0)
        return 2 * (shared + max(own.values(), default=0)) + first_rows + 4

    def choose(self, budget: Budget) -> Choice:
        return choose_square(
            self.equations, self.setup.unknowns, budget, lambda: data_bits(self.setup) + 256
        )

    def equations(self, at: Linearisation) -> Iterator[Equation]:
        graph, rng = Graph(), random.Random(2)

        def carry(entry: Entry[Form]) -> Form | None:
            modelled = entry.start if entry.predicted is None else entry.predicted
            if entry.recorded is None or (self.setup.trajectory and modelled is not None):
                return modelled
            if entry.recorded is not _TO_COME:
                return graph.number(entry.recorded.value)
            if entry.predicted is not None:
                value = at.at(graph.node(entry.predicted))[0]
            else:  # a start or an input: any value in general position
                lo, hi = self.known_starts.get(entry.name) or self.span(entry.series, entry.column)
                hi += 1 if lo == hi and entry.name not in self.known_starts else 0
                value = arb(lo + (hi - lo) * fmpq(rng.randrange(1, 1 << 30), 1 << 30))
            # A measured value is a number, so it is no unknown: its gradient is empty.
            at.point[f"measured {entry.name}"] = value
            return graph.variable(f"measured {entry.name}")

        for p in predictions(self.setup, graph, graph.variable, carry=carry):
            self.rows[p.name] = p.row
            measured = graph.number(fmpq(1))  # which number it is does not change the gradient
            yield Equation(p.name, graph.node(graph.subtract(p.predicted, measured)))

    def all_equations(self) -> list[Node]:
        """With what is yet to be measured as variables, so that they hold whatever it will be."""
        ranges = self.setup.unknowns
        with precision():
            at = Linearisation({name: arb(lo) for name, (lo, _) in ranges.items()}, ())
            return [equation.node for equation in self.equations(at)]
