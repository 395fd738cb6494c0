"""`identify`: which unknowns these data, or a planned experiment, can determine locally."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic.exact import whole_number
from surefit.budget import DEFAULT_SECONDS, Budget, Callback
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.graph import Form, Graph
from surefit.expression.linearisation import Linearisation
from surefit.expression.system import Equation
from surefit.problem.data import Cell, Series
from surefit.problem.model import rules
from surefit.problem.problem import Problem, Setup, data_bits, needed_rules, setup_of
from surefit.problem.unroll import Entry, data_notes, predictions
from surefit.results.types import IdentifyResult, Status
from surefit.structure.square import Choice, choose_square
from surefit.structure.symmetry import reduce_by_symmetry

_TO_COME = Cell(fmpq(0), "")  # marks a value that is yet to be measured


def identify(
    problem: Problem,
    *,
    rows: int | None = None,
    observed: Sequence[str] | None = None,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> IdentifyResult:
    """The rank of the Jacobian, the unknowns that it determines, and the rows still needed.

    To plan an experiment, give a problem without data: `rows` is its length and `observed` says
    what will be measured. With data, they describe how the series will go on.
    """
    setup = setup_of(problem)
    if not setup.unknowns:
        raise InputError("Nothing is unknown: give at least one parameter a range, [low, high].")
    have = max(series.length for series in setup.data.series)
    planned = have if rows is None else whole_number(rows, "rows", have, limits.ROWS)
    measured = _measured(setup, observed)
    budget = Budget(time_limit, progress)
    budget.begin("testing the rank")
    with budget.catching_interrupts():
        now = _Experiment(setup, measured, planned - have)
        choice = now.choose(budget)
        names = list(now.setup.unknowns)
        determined, more, combinations = choice.determined(names), None, []
        if len(determined) == len(names):
            more = 0
        elif choice.finished:
            # By then every state has had time to reach every output, many times over.
            horizon = 2 * len(names) + sum(rule.first_row for rule in rules(setup.model)) + 4
            longer = _Experiment(setup, measured, planned - have + horizon)
            best = longer.choose(budget)
            if len(best.echelon.rows) == len(names):
                more = max(1, max(longer.rows[e.name] for e in best.equations) + 1 - planned)
            reduction = reduce_by_symmetry(
                [e.node for e in longer.made], now.setup.unknowns, budget
            )
            combinations = list(reduction.labels.values())
            choice.finished = best.finished
    status = Status.COMPLETE if more == 0 else Status.UNDERDETERMINED
    return IdentifyResult(
        status=status if choice.finished else Status.INCOMPLETE,
        rank=len(choice.echelon.rows),
        determined=tuple(determined),
        undetermined=tuple(name for name in names if name not in determined),
        combinations=tuple(combinations),
        equations=tuple(equation.name for equation in choice.equations),
        rows=planned,
        more_rows=more,
        notes=tuple(data_notes(setup)),
        problem=problem,
    )


def _measured(setup: Setup, observed: Sequence[str] | None) -> tuple[str, ...]:
    model = setup.model
    if observed is None:
        shown = [s for s in model.states if not any(n.startswith(f"{s}[") for n in setup.unknowns)]
        with_column = [n for n in model.states + model.outputs if n in setup.data.series[0].columns]
        return setup.recorded or tuple(with_column or model.outputs or shown or model.states)
    names = [observed] if isinstance(observed, str) else list(map(str, observed))
    for name in names:
        if name not in model.states + model.outputs:
            hint = suggestion(name, model.states + model.outputs)
            raise InputError(f"observed: {quoted(name)} is not a state or an output.{hint}")
    return tuple(names)


class _Experiment:
    """The data, followed by rows that the model itself produces at the point being tested."""

    def __init__(self, setup: Setup, measured: tuple[str, ...], extra: int) -> None:
        series = []
        for old in setup.data.series:
            columns = {}
            for name in dict.fromkeys([*old.columns, *measured]):
                past = old.columns.get(name, [None] * old.length)
                if not setup.recorded and name in measured:
                    past = [_TO_COME] * old.length
                future = _TO_COME if name in measured or name in setup.inputs else None
                columns[name] = past + [future] * extra
            series.append(Series(old.label, old.length + extra, columns, old.rows))
        recorded = tuple(dict.fromkeys(setup.recorded + measured))
        starts = {} if not setup.recorded else dict(setup.starts)
        self.setup = replace(
            setup, data=replace(setup.data, series=series), recorded=recorded, starts=starts
        )
        self.known_starts = setup.starts
        for rule in needed_rules(self.setup, recorded) if not setup.recorded else ():
            for one in series:
                for row in range(
                    rule.first_row if rule.is_state and rule.name not in measured else 0
                ):
                    name = one.name(rule.name, row)
                    if name not in setup.starts:
                        raise InputError(
                            f"The state '{rule.name}' is hidden, so give its start under initial, "
                            f"as {rule.name} = [low, high] or a number."
                        )
                    starts[name] = setup.starts[name]
        self.rows: dict[str, int] = {}
        self.made: list[Equation] = []

    def choose(self, budget: Budget) -> Choice:
        return choose_square(
            self.equations, self.setup.unknowns, budget, lambda: data_bits(self.setup) + 256
        )

    def equations(self, at: Linearisation) -> Iterator[Equation]:
        graph, rng = Graph(), random.Random(2)
        self.made = []

        def carry(entry: Entry[Form]) -> Form | None:
            if entry.recorded is None:
                return entry.predicted
            if entry.recorded is not _TO_COME:
                return graph.number(entry.recorded.value)
            if entry.predicted is not None:
                value = at.at(graph.node(entry.predicted))[0]
            else:  # a start or an input: any value in general position
                past = [
                    c.value for c in entry.series.columns[entry.column] if c and c is not _TO_COME
                ]
                lo, hi = self.known_starts.get(entry.name) or (
                    min(past, default=0),
                    max(past, default=1),
                )
                hi += 1 if lo == hi and entry.name not in self.known_starts else 0
                value = arb(lo + (hi - lo) * fmpq(rng.randrange(1, 1 << 30), 1 << 30))
            # A measured value is a number, so it is no unknown: its gradient is empty.
            at.point[f"measured {entry.name}"] = value
            return graph.variable(f"measured {entry.name}")

        for p in predictions(self.setup, graph, graph.variable, carry=carry):
            self.rows[p.name] = p.row
            measured = graph.number(fmpq(1))  # which number it is does not change the gradient
            self.made.append(Equation(p.name, graph.node(graph.subtract(p.predicted, measured))))
            yield self.made[-1]
