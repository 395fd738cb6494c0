"""The records that share no unknown and no spread with the others, and their share of -2·log L.

n records with one estimated spread σ and the sum of squares S give S/σ² + n·log(2πσ²), which is
least at σ² = S/n. If they are a part by themselves, the part is least squares. Otherwise σ is
searched for too, as v = σ₀/σ in [0, 1], where σ₀² is proved to lie below S/n everywhere:

    S/σ² + n·log(2πσ²) = Σ (v·r/σ₀)² - 2n·log v + n·log(2πσ₀²).
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.elementary import LOG, SQRT, pi
from surefit.arithmetic.enclosure import INFINITY, NONNEGATIVE, ONE, WHOLE, ZERO, Box, Enclosure
from surefit.arithmetic.interval import near_rational
from surefit.errors import InputError
from surefit.expression.graph import Graph, Node, form, independent
from surefit.partition import connected
from surefit.predict.likelihood import Likelihood, Record
from surefit.search.budget import Budget, Stopped
from surefit.solver import resumption
from surefit.solver.minimise.clusters import Minimiser
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.search import Minimisation
from surefit.solver.settings import eps_for
from surefit.structure.guesses.points import point_in_domain
from surefit.tasks.fit.blocks import Block
from surefit.tasks.fit.levels import Sample

_EXACT = 1e-24  # of the largest record's square: no residual shows in its first twelve digits
_FIRST_BOXES, _ENOUGH_BOXES = 50, 20_000  # for σ₀; after that any bound above 0 will do
_NEAR_ENOUGH = 0.7  # of the least sum of squares


Choice = Mapping[Block, Minimiser]  # local minimisers, in place of some blocks' global ones
_GLOBAL: Choice = MappingProxyType({})


class Weighted(NamedTuple):
    """-2·log L of some records is the terms plus the offset, once each v is at its best."""

    terms: Terms
    weights: dict[str, fmpq]  # σ₀, by the name of its v
    offset: Enclosure


class Spread(NamedTuple):
    name: str
    records: Sequence[Record]

    @property
    def unknown(self) -> str:
        return f"[weight of {self.name}]"  # no name can be written so

    def is_exact(self, squares: Enclosure) -> bool:
        return bool(squares.hi <= _EXACT * arb(max(r.size for r in self.records)) ** 2)


class Part:
    """It is made ready before anything is asked of it."""

    def __init__(self, likelihood: Likelihood, groups: Sequence[tuple[list[Record], set[str]]]):
        self.likelihood, self.graph, self._groups = likelihood, likelihood.graph, groups
        self.records = [record for records, _ in groups for record in records]
        by_spread = defaultdict[str | None, list[Record]](list)
        for record in self.records:
            by_spread[record.spread].append(record)
        self.spreads = [Spread(name, own) for name, own in by_spread.items() if name is not None]
        self.is_least_squares = len(self.spreads) == len(by_spread) == 1
        self._least: dict[str, fmpq] = {}
        self.fixed: list[Record] = []  # no unknown moves them
        self.blocks: list[Block] = []

    def prepare(self, eps: fmpq | None, doubtful: Collection[str], budget: Budget) -> None:
        """Find each σ₀, and make the blocks ready. It may raise `Stopped`."""
        likelihood, groups = self.likelihood, self._groups
        if not self.is_least_squares:
            groups = [(self.records, {name for _, names in groups for name in names})]
            self._least = {s.unknown: self._least_spread(s, budget) for s in self.spreads}
        for records, names in groups:
            if not names:
                self.fixed += records
                continue
            terms = _terms(self.graph, records, self._least)
            weights = dict.fromkeys(self._least, (fmpq(0), fmpq(1)))
            hidden = {*weights, *likelihood.auxiliary}
            self.blocks.append(Block(terms, self._ranges(names) | weights, eps, budget, hidden))
            self.blocks[-1].prepare(doubtful)

    def _ranges(self, names: Iterable[str]) -> dict[str, tuple[fmpq, fmpq]]:
        return {name: self.likelihood.signs.ranges[name] for name in self.likelihood.ordered(names)}

    def _least_spread(self, spread: Spread, budget: Budget) -> fmpq:
        """σ₀ sets the unit of v, so a search that is resumed must have the one that it had."""
        nodes, store = [record.squares[0] for record in spread.records], budget.store
        ranges = self._ranges({name for node in nodes for name in node.variables})
        key = resumption.key_of("spread", resumption.of_nodes(nodes), ranges)
        if saved := store.recall(key):
            return fmpq(saved["least"])
        before = len(store.searches)
        least = self._searched_spread(spread, nodes, budget)
        del store.searches[before:]
        store.facts[key] = {"least": str(least)}
        return least

    def _searched_spread(self, spread: Spread, nodes: Sequence[Node], budget: Budget) -> fmpq:
        """σ₀, from the start of a search for the least sum of squares of these records alone."""
        total, searches = ZERO, list[Minimisation]()
        for members, names in independent(nodes):
            if ranges := self._ranges(names):
                objective = Objective(Terms([nodes[k] for k in members]), ranges, budget)
                searches.append(Minimisation(objective, eps_for(ranges, None), budget))
            else:
                total += self.likelihood.signs.over(nodes[members[0]]).power(2)
        boxes = _FIRST_BOXES
        while not budget.spent():
            least = sum((search.minimum() for search in searches), total)
            is_done = not any(len(search.frontier) for search in searches)
            known = f"a known spread, as in {spread.name} = {{ normal = 0.1 }} under [noise]"
            if spread.is_exact(least) and self._is_defined_at_best(searches):
                raise InputError(
                    f"The model can fit the records of '{spread.name}' exactly, to twelve digits "
                    "of the largest. Their estimated spread is then next to 0, and the likelihood "
                    f"may have no maximum. Give {known}, or more records."
                )
            if (spread.is_exact(least) or is_done) and not least.lo > 0:
                raise InputError(
                    f"No lower bound above 0 could be proved for the spread of '{spread.name}', "
                    "from its own records over the whole of the ranges. Narrow the ranges to "
                    f"where the model is defined for every record, or give {known}."
                )
            is_near = least.lo >= least.hi * _NEAR_ENOUGH or boxes > _ENOUGH_BOXES
            if least.lo > 0 and (is_near or is_done):
                return _below(least.lo, len(nodes))
            for search in searches:
                search.run(boxes)
            boxes *= 2
        raise Stopped

    def _is_defined_at_best(self, searches: Sequence[Minimisation]) -> bool:
        """Whether the best points of some searches are shown to extend to one at which every term
        is defined."""
        given: Box = {}
        for search in searches:
            if (point := search.best_point()) is None:
                return False
            given |= search.objective.box(np.stack([point, point], axis=1))
        nodes = [node for record in self.records for node in record.nodes if node.partial]
        others = self._ranges({name for node in nodes for name in node.variables} - set(given))
        return not nodes or point_in_domain(nodes, others, given, seed=0) is not None

    def minimum(self, at: Choice = _GLOBAL) -> Enclosure:
        """Of the terms: for least squares, the sum of squares."""
        terms, over = _terms(self.graph, self.fixed, {}), self.likelihood.signs.over
        values = [*(over(node).power(2) for node in terms.squares), *map(over, terms.addends)]
        values += [at[block].value if block in at else block.minimum() for block in self.blocks]
        return sum(values, ZERO) & NONNEGATIVE

    def value(self, at: Choice = _GLOBAL) -> Enclosure:
        """The least -2·log L, without the constant of the `Likelihood`."""
        if not self.is_least_squares:
            return self.minimum(at) + self._offset(self._least)
        n, squares = Enclosure.of(len(self.records)), self.minimum(at)
        if squares.is_zero():  # the infimum is -inf, and any number lies above it
            squares = Enclosure(arb(0), arb(1e-300))
        return n * (LOG.enclose(squares * pi() * Enclosure.of(2) * n.reciprocal()) + ONE)

    def _offset(self, least: Mapping[str, fmpq]) -> Enclosure:
        logs = (
            len(s.records) * (2 * arb.pi() * least[s.unknown] ** 2).log()
            for s in self.spreads
            if least
        )
        return Enclosure.of(sum(logs, arb(0)))

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are all below the twelfth digit of the largest record."""
        return self.is_least_squares and self.spreads[0].is_exact(self.minimum())

    @property
    def estimated(self) -> int:
        """The unknowns that the records determine, and the spreads."""
        return sum(block.rank for block in self.blocks) + self.is_least_squares

    def allowance(self, rise: Enclosure) -> Enclosure:
        """How far the terms rise when -2·log L rises by so much."""
        if not self.is_least_squares:
            return rise
        n = len(self.records)
        return self.minimum() * Enclosure(
            (rise.lo / n).expm1().lower(), (rise.hi / n).expm1().upper()
        )

    def weighted(self, rise: Enclosure) -> Weighted | None:
        """On the scale of -2·log L, so that parts can be added. None if no σ₀ is known yet.

        For least squares, v ≤ 1 admits every σ that is within the rise, and not only the best ones:
        with x = σ̂/σ, the rise is at least n·(x² - 1 - 2·log x) ≥ n·(x - 1)².
        """
        least = self._least
        if self.is_least_squares:
            if not (floor := self.minimum().lo) > 0:
                return None
            most = 1 + (rise.hi / len(self.records)).sqrt()
            least = {self.spreads[0].unknown: _below(floor / most**2, len(self.records))}
        return Weighted(_terms(self.graph, self.records, least), least, self._offset(least))

    def hull(self, at: Choice = _GLOBAL) -> Box:
        """Of every maximiser, in those unknowns that were searched as themselves."""
        return {
            name: side
            for block in self.blocks
            for name, side in (
                block.as_written(at[block].box) if block in at else block.hull()
            ).items()
            if name not in block.reduction.labels
        }

    def spread_intervals(self, at: Choice = _GLOBAL) -> dict[str, Enclosure]:
        """Each estimated standard deviation, at every maximiser."""
        if self.is_least_squares:
            variance = self.minimum(at) * Enclosure.of(fmpq(1, len(self.records)))
            return {self.spreads[0].name: SQRT.enclose(variance)}
        box = self.hull(at) if self.spreads else {}
        return {
            s.name: Enclosure.of(self._least[s.unknown])
            * (box.get(s.unknown, WHOLE) & Enclosure(arb(0), arb(1))).reciprocal()
            for s in self.spreads
        }


def _below(squares: arb, count: int) -> fmpq:
    """A short σ₀, so far below √(squares/count) that the best v is clear of 1."""
    if not squares < INFINITY:
        return fmpq(1)
    return exact.significant(near_rational((squares / count).sqrt() * 0.95), 2, up=False)


def _terms(graph: Graph, records: Sequence[Record], least: Mapping[str, fmpq]) -> Terms:
    """The records' own squares and addends in their order, and then one addend for the rest."""
    squares, rest = list[Node](), [form(r.normaliser) for r in records if r.normaliser]
    for record in records:
        if record.spread is None or not least:
            squares += record.squares
            continue
        name = Spread(record.spread, ()).unknown
        residual = graph.scale(form(record.squares[0]), 1 / least[name])
        squares.append(graph.node(graph.multiply(graph.variable(name), residual)))
        rest.append(graph.scale(graph.apply(LOG, graph.variable(name)), fmpq(-2)))
    addends = [node for record in records for node in record.addends]
    return Terms(squares, addends + [graph.node(graph.sum(rest, [1] * len(rest)))] * bool(rest))


def sample_of(likelihood: Likelihood, estimated: int, some: Sequence[Record] = ()) -> Sample:
    return Sample(
        likelihood.setup, Counter(x.column for x in some or likelihood.records), estimated
    )


def parts_of(likelihood: Likelihood, budget: Budget) -> list[Part]:
    graph, records = likelihood.graph, likelihood.records
    with budget.all_or_nothing():
        joined = [
            nodes[0]
            if len(nodes) == 1
            else graph.node(graph.sum(list(map(form, nodes)), [1] * len(nodes)))
            for nodes in (record.nodes for record in records)
        ]
        groups = [([records[k] for k in members], names) for members, names in independent(joined)]
    # Records with no unknown and no spread to estimate go together.
    shared = [{r.spread for r in own if r.spread is not None or not names} for own, names in groups]
    return [Part(likelihood, [groups[k] for k in mine]) for mine in connected(shared)]
