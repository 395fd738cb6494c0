"""A region in doubles. Each variable x is origin + unit·u, and the kernel sees u.

At first u is x. Where a box is too narrow for doubles, its frame magnifies it. A constraint g that
doubles would blur is then replaced by its tangent plane at the box's centre c,

    g(x) ∈ g(c) + ∇g(c)·(x - c) ± rest,   with the rest bounded by `tangents`,

worked out in Arb. That is a linear row, whose target is widened by all that is uncertain in it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic.elementary import LOG
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.compiled.arithmetic.doubles import INF, LARGEST, WHOLE, Span, as_span
from surefit.compiled.arithmetic.program import Program, Row, span_of
from surefit.compiled.loader.kernel import Matrix
from surefit.expression.factors import Logarithms, factorise, is_exp
from surefit.expression.graph import (
    Constraint,
    Form,
    Graph,
    Kind,
    Node,
    depths,
    form,
    like,
    opened,
)
from surefit.expression.tape import Tape, evaluate
from surefit.search.budget import checkpoint
from surefit.solver.contraction import Contractor
from surefit.solver.feasible.region import Region
from surefit.solver.feasible.tangents import Tangents

_0, _1 = fmpq(0), fmpq(1)
_NEVER = 1.0, 1.0  # as a target for the number 0
_ONE_STEP = 10  # levels of nesting, at most, in a constraint that is not a run forward
_ROUNDING = 2.0**-48  # of a row's terms: about what doubles blur it by


class Axis(NamedTuple):
    origin: fmpq = _0
    unit: fmpq = _1

    def exact(self, u: float) -> fmpq:
        return self.origin + self.unit * fmpq(*float(u).as_integer_ratio())

    def span(self, x: fmpq) -> Span:
        return span_of((x - self.origin) / self.unit)


class Frame:
    """Its rows hold at every point of `ranges`, a part of the region's, that meets their
    constraints. The `magnified` variables then range over [-1, 1]."""

    def __init__(
        self, region: Region, ranges: Ranges | None = None, magnified: frozenset[str] = frozenset()
    ) -> None:
        checkpoint()
        self.region, self.ranges, self.magnified = region, ranges or region.ranges, magnified
        self.names = list(region.ranges)
        self.axes = {
            name: Axis((lo + hi) / 2, (hi - lo) / 2 or _1) if name in magnified else Axis()
            for name, (lo, hi) in self.ranges.items()
        }
        self._graph, self._depths = Graph(), depths(c.node for c in region.constraints)
        self.contractor = Contractor(
            Program(self._rows(), self.names), region.outliers, with_links=True
        )
        self.system = self.contractor.system
        shown = set(region.shown)
        self.watched = np.flatnonzero([name in shown for name in self.names])
        self.system.sides["is_watched"][self.watched] = 1
        self.system.targets["depth"] = [self._depths[c.node] for c in region.constraints]

    def whole(self) -> Matrix:
        """A box that covers the ranges."""
        sides = [
            (self.axes[n].span(a)[0], self.axes[n].span(b)[1]) for n, (a, b) in self.ranges.items()
        ]
        sides += [WHOLE] * (len(self.system.sides) - len(sides))
        sides += [(0.0, 1.0)] * (len(self.system.targets) if self.region.outliers else 0)
        return np.array(sides).reshape(-1, 2)

    def ranges_of(self, box: Matrix) -> dict[str, tuple[fmpq, fmpq]]:
        """Exactly the part of the ranges that lies in the box."""
        result = {}
        for (name, (lo, hi)), (a, b) in zip(self.ranges.items(), box.tolist(), strict=False):
            axis = self.axes[name]
            result[name] = (
                max(lo, min(hi, axis.exact(a))) if a > -INF else lo,
                min(hi, max(lo, axis.exact(b))) if b < INF else hi,
            )
        return result

    def doubles(self, point: Mapping[str, fmpq]) -> list[float]:
        """Near the point, by side."""
        near = [max(self.axes[name].span(point[name])[0], -LARGEST) for name in self.names]
        return near + [0.0] * (len(self.system.sides) - len(near))

    def _rows(self) -> list[Row]:
        never = Row(self._graph.node(self._graph.number(_0)), target=_NEVER)
        special = self._tangent_rows() if self.magnified else self._logarithmic_rows()
        special |= dict.fromkeys(self._undefined(), never)
        nodes = self._copied() if self.magnified else {}
        return [
            special.get(k) or Row(nodes.get(node, node), target=(span_of(lo)[0], span_of(hi)[1]))
            for k, (_, node, lo, hi) in enumerate(self.region.constraints)
        ]

    def _variable(self, name: str) -> Form:
        origin, unit = self.axes[name]
        return Form(origin, self._graph.scale(self._graph.variable(name), unit).terms)

    def _copied(self) -> dict[Node, Node]:
        """The region's nodes in terms of u."""
        done: dict[Node, Node] = {}
        for node in self.region.nodes:
            checkpoint()
            parts = [form(done[child]) for child in node.children]
            is_variable = node.kind is Kind.VARIABLE
            value = self._variable(node.name) if is_variable else like(self._graph, node, parts)
            done[node] = self._graph.node(value)
        return done

    def _undefined(self) -> set[int]:
        """The constraints that Arb rules out by their constants alone: one of those does not exist,
        or the constraint is a constant beyond its bounds."""
        values: dict[Node, Enclosure | None] = {}
        for node in self.region.nodes:
            if any(values.get(child, True) is None for child in node.children):
                values[node] = None
            elif not node.variables:
                checkpoint()
                found = evaluate(Tape([node]), Box())
                values[node] = found[-1] if found else None
        return {k for k, c in enumerate(self.region.constraints) if _misses(c, values)}

    def _logarithmic_rows(self) -> dict[int, Row]:
        """A positive product with an exponential is nearly linear on the log scale. A state that
        later rows build on is better left as it is, since its bounds then hold for those too."""
        box = {name: Enclosure.between(*ends) for name, ends in self.ranges.items()}
        logarithms, rows = Logarithms(self._graph, box), {}
        arguments = {child for node in self.region.nodes for child in node.children}
        for k, (_, node, lo, hi) in enumerate(self.region.constraints):
            is_step = node.variables and node not in arguments and self._depths[node] <= _ONE_STEP
            if lo > 0 and is_step and any(is_exp(factor) for factor, _ in factorise(node)[1]):
                checkpoint()
                log = self._graph.node(logarithms.of(opened(node)))
                rows[k] = Row(log, target=as_span(LOG.enclose(Enclosure.between(lo, hi))))
        return rows

    def _tangent_rows(self) -> dict[int, Row]:
        centre = {name: (lo + hi) / 2 for name, (lo, hi) in self.ranges.items()}
        radii = {name: arb((hi - lo) / 2) for name, (lo, hi) in self.ranges.items()}
        tangents = Tangents({name: arb(x) for name, x in centre.items()}, radii)
        graph, rows = self._graph, {}
        for k, (_, node, lo, hi) in enumerate(self.region.constraints):
            checkpoint()
            value, slopes, rest = tangents.of(node)
            doubt = sum((d.rad() * radii[n] for n, d in slopes.items()), value.rad() + rest)
            terms = sum(
                (abs(d * centre[n]) + abs(d) * radii[n] for n, d in slopes.items()), abs(value)
            )
            if not (doubt.is_finite() and terms.is_finite() and doubt <= terms * _ROUNDING):
                continue
            spread = sum((abs(d) * radii[n] for n, d in slopes.items()), doubt).upper()
            if not (spread > 0 and all(map(_is_moderate, [spread, *slopes.values()]))):
                continue
            size = spread.fmpq()
            parts = [
                graph.scale(
                    graph.subtract(self._variable(n), graph.number(centre[n])),
                    d.mid().fmpq() / size,
                )
                for n, d in slopes.items()
            ]
            allowed = (Enclosure.between(lo, hi) - Enclosure.of(value)).inflated(doubt.upper())
            target = as_span(allowed * Enclosure.of(1 / size))
            rows[k] = Row(graph.node(graph.sum(parts, [1] * len(parts))), target=target)
        return rows


def _is_moderate(x: arb) -> bool:
    """Whether its midpoint can be written out as a rational."""
    return abs(int(x.mid().man_exp()[1])) < limits.EXACT_BITS


def _misses(constraint: Constraint, constants: Mapping[Node, Enclosure | None]) -> bool:
    _, node, lo, hi = constraint
    if node not in constants:
        return False
    if node.kind is Kind.SUM and not node.children:
        return not lo <= node.constant <= hi
    value = constants[node]
    return value is None or not value.touches(Enclosure.between(lo, hi))
