"""A model as a map of its states, without noise and with its inputs held, and its equilibria.

A state that is read up to d steps back stands for d states of the map. With J_k the derivatives of
a step by the states k steps back, the eigenvalues of the map's Jacobian other than 0 are those
roots of det(I - Σ J_k·λ^(-k)).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.errors import InputError, quoted
from surefit.expression.calculus import gradient
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like, translated
from surefit.expression.implicit import Implicit
from surefit.expression.numbers import Numbers
from surefit.expression.syntax import evaluate
from surefit.problem.data import Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.rules import STEP, TIME
from surefit.problem.setup import Setup, require_real
from surefit.search.budget import checkpoint

Polynomial = Mapping[int, Form]  # in 1/λ, by the power
_MOST_MINORS, _MOST_STATES = 5000, 200  # of the determinant; and with the delays


class Map:
    def __init__(self, setup: Setup, series: Series, hold: Mapping[str, fmpq]) -> None:
        known, graph = dynamics(setup.model), Graph()
        self.series, self.states = series, setup.model.states
        self._reads: dict[str, tuple[str, int]] = {}  # the state and the lag behind a variable
        self.is_shared = True
        """Whether every series has this map."""
        if not self.states:
            raise InputError("dynamics needs a recurrence, as N[t+1] = ..., and this is a curve.")

        opened = set[str]()

        @cache
        def value(name: str, lag: int) -> Form:
            if (rule := known.rules.get(name)) and rule.is_state and lag > 0:
                self._reads[key := f"[{name} {lag}]"] = name, lag
                return graph.variable(key)
            if name in known.implicit:
                raise InputError(f"dynamics needs a formula for '{name}', which is on both sides.")
            if rule and name in opened:
                raise InputError(
                    f"dynamics needs a formula for '{name}' that does not go through its own "
                    "earlier records."
                )
            if rule:
                opened.add(name)
                found = evaluate(rule.tree, graph, lambda use: value(use.name, lag + use.lag))
                opened.remove(name)
                return found
            if name == STEP or name in known.columns:
                return graph.number(_held(TIME if name == STEP else name, hold))
            own = setup.parameter_name(series, name)
            self.is_shared &= own == name
            lo, hi = setup.parameters[own]
            return graph.variable(own) if lo < hi else graph.number(lo)

        self._steps = [graph.node(value(state, 0)) for state in self.states]
        self.parameters = {x for step in self._steps for x in step.variables} - self._reads.keys()
        depths = dict(sorted(self._reads.values()))
        if sum(depths.values()) > _MOST_STATES:
            raise InputError(f"dynamics takes at most {_MOST_STATES} states, and a delay counts.")

    def staying(self, zero: frozenset[str]) -> frozenset[str]:
        """The most of these states that stay at 0 together, whatever all else is."""
        while True:
            steps = zip(self.states, _Placed(self._reads, zero)(self._steps), strict=True)
            if (kept := zero & {x for x, step in steps if step and _is_zero(step)}) == zero:
                return zero
            zero = kept

    def equilibrium(self, zero: frozenset[str]) -> Implicit | None:
        """With these states at 0, and the others above it. None unless they stay there, and the map
        can be smooth there."""
        placed, gaps = _Placed(self._reads, zero), dict[str, Node]()
        graph, matrix = placed.graph, list[dict[int, dict[int, Form]]]()
        for i, (state, step) in enumerate(zip(self.states, self._steps, strict=True)):
            keys = [key for key in self._reads if key in step.variables]
            value, *slopes = placed([step, *gradient([], [step], keys)[0]])
            if value is None or None in slopes or (state in zero and not _is_zero(value)):
                return None
            if state not in zero:
                gaps[state] = graph.node(graph.subtract(value, placed.state(state)))
            matrix.append({i: {0: graph.number(fmpq(1))}})
            for key, slope in zip(keys, slopes, strict=True):
                other, lag = self._reads[key]
                if slope and not _is_zero(slope):
                    entry = matrix[i].setdefault(self.states.index(other), {})
                    entry[lag] = graph.scale(form(graph.node(slope)), fmpq(-1))
        outputs = {state: graph.node(placed.state(state)) for state in gaps}
        unknowns, polynomial = [x.name for x in outputs.values()], _characteristic(graph, matrix)
        return Implicit(unknowns, [*gaps.values()], outputs, polynomial, [*placed.guards])


def maps_of(setup: Setup, hold: Mapping[str, fmpq]) -> Iterator[Map]:
    """One for each series, unless they all have the same."""
    for series in setup.data.series:
        yield (step := Map(setup, series, hold))
        if step.is_shared:
            return


def check_map(setup: Setup, hold: Mapping[str, fmpq]) -> None:
    """Say what is missing before any search."""
    require_real(setup, "dynamics")
    next(maps_of(setup, hold))


class _Placed:
    """Formulas with each state the same at every lag. None is one that is then on a corner, a
    switch or a pole."""

    def __init__(self, reads: Mapping[str, tuple[str, int]], zero: frozenset[str]) -> None:
        self.reads, self.zero, self.graph = reads, zero, Graph()
        self.guards: dict[Node, None] = {}  # every function, since a product with 0 may hide it
        self._done: dict[Node, Form | None] = {}

    def state(self, name: str) -> Form:
        return self.graph.number(fmpq(0)) if name in self.zero else self.graph.variable(f"[{name}]")

    def __call__(self, roots: Sequence[Node]) -> list[Form | None]:
        for node in in_order(roots, self._done):
            self._done[node] = self._placed(node)
        return [self._done[root] for root in roots]

    def _placed(self, node: Node) -> Form | None:
        graph, parts = self.graph, [x for child in node.children if (x := self._done[child])]
        if node.kind is Kind.VARIABLE and node.name in self.reads:
            return self.state(self.reads[node.name][0])
        if len(parts) < len(node.children):
            return None
        if node.kind is not Kind.FUNCTION or not node.variables:
            return like(graph, node, parts)
        if graph.is_number(parts[0]) and not _is_smooth(node, parts[0]):
            return None
        self.guards[graph.node(value := like(graph, node, parts))] = None
        return value


def _held(name: str, hold: Mapping[str, fmpq]) -> fmpq:
    if split(name)[1]:
        raise InputError(
            f"dynamics needs one value of {quoted(name)}, which has one at each level. Select one "
            "level, or make each a series."
        )
    if name not in hold:
        raise InputError(
            f"The equilibria depend on {quoted(name)}. Give it a value, as in --hold {name}=1."
        )
    return hold[name]


def _is_zero(x: Form) -> bool:
    return not x.constant and not any(x.terms.values())


def _is_smooth(node: Node, argument: Form) -> bool:
    """A function, at an argument that has become a number."""
    number = Form(argument.constant, {n: w for n, w in argument.terms.items() if w})
    with precision():
        x = Enclosure.of(translated(Graph().node(number), Numbers(), lambda _: fmpq(0)))
        y = x if x.is_empty() else node.function.enclose(x)
        return not y.is_empty() and node.function.smooth(x, y)


def _characteristic(graph: Graph, matrix: Sequence[Mapping[int, Polynomial]]) -> list[Node]:
    """Laplace's expansion by rows, with each set of columns worked out once."""
    minors: dict[frozenset[int], Polynomial] = {frozenset(): {0: graph.number(fmpq(1))}}
    for row in matrix:
        terms = defaultdict[frozenset[int], dict[int, list[Form]]](lambda: defaultdict(list))
        for used, minor in minors.items():
            checkpoint()
            for j in sorted(row.keys() - used):
                sign = fmpq((-1) ** sum(k > j for k in used))
                for p, a in minor.items():
                    for q, b in row[j].items():
                        terms[used | {j}][p + q].append(graph.scale(graph.multiply(a, b), sign))
        if len(terms) > _MOST_MINORS:
            raise InputError("dynamics cannot take so many states that all depend on one another.")
        minors = {
            used: {p: graph.sum(parts, [1] * len(parts)) for p, parts in own.items()}
            for used, own in terms.items()
        }
    (whole,) = minors.values()
    degree = max(p for p, x in whole.items() if not _is_zero(x))
    return [graph.node(whole.get(p, graph.number(fmpq(0)))) for p in range(degree, 0, -1)]
