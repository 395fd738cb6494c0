"""The independent regions of a problem with error bounds, and what a point is proved to meet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.enclosure import EMPTY, Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.graph import Constraint, Kind, Node, depths, in_order, independent
from surefit.expression.numbers import Number, Numbers
from surefit.predict.constraints import Constraints
from surefit.search.budget import checkpoint

Point = dict[str, fmpq]
_MOST_EXTRA_BITS = 2048
_BITS_A_DECADE, _FREE_DECADES = 7, 4  # of a bound below its value


@dataclass(frozen=True)
class Region:
    """The points in the ranges that break at most `outliers` of the constraints. A constraint that
    is undefined at a point is broken there."""

    constraints: Sequence[Constraint]
    ranges: Ranges
    shown: Sequence[str]  # the variables whose hull is asked for
    outliers: int

    @cached_property
    def nodes(self) -> list[Node]:
        return in_order(c.node for c in self.constraints)

    @cached_property
    def equalities(self) -> list[str]:
        """With one of these, a witness would have to match a record exactly."""
        return [c.name for c in self.constraints if c.lo == c.hi and c.node.variables]

    def broken_at(self, point: Mapping[str, fmpq]) -> frozenset[int]:
        """The constraints that the point is not proved to meet."""
        values = values_at(self.nodes, point)
        return frozenset(
            k for k, c in enumerate(self.constraints) if not _is_within(values[c.node], c.lo, c.hi)
        )


def values_at(nodes: Sequence[Node], point: Mapping[str, fmpq]) -> dict[Node, Number]:
    """Exact while that is possible. A value that is not proved to exist is `EMPTY`."""
    numbers, values = Numbers(), dict[Node, Number]()
    for count, node in enumerate(nodes, 1):
        if not count % 256:
            checkpoint()
        parts = [values[child] for child in node.children]
        if node.kind is Kind.VARIABLE:
            value: Number = point[node.name]
        elif node.kind is Kind.SUM:
            terms = [
                x if w == 1 else numbers.multiply(w, x)
                for w, x in zip(node.weights, parts, strict=True)
            ]
            value = numbers.sum([node.constant, *terms], [1] * (len(terms) + 1))
        elif node.kind is Kind.PRODUCT:
            value = numbers.multiply(*parts)
        elif isinstance(node.function, IntegerPower):
            value = numbers.power(parts[0], fmpq(node.function.n))
        else:
            value = numbers.apply(node.function, parts[0])
        values[node], numbers.doubtful = EMPTY if numbers.doubtful else value, False
    return values


def _is_within(value: Number, lo: fmpq, hi: fmpq) -> bool:
    if isinstance(value, fmpq):
        return lo <= value <= hi
    return (
        not value.is_empty() and value.lo >= Enclosure.of(lo).hi and value.hi <= Enclosure.of(hi).lo
    )


def regions(constraints: Constraints, items: Sequence[Constraint], outliers: int) -> list[Region]:
    """Parts that share no variable, the smallest first. Outliers are one allowance for all, which
    joins them."""
    ranges, unknowns = constraints.ranges, constraints.setup.unknowns
    place = {name: k for k, name in enumerate(ranges)}
    groups = [(list(range(len(items))), set(ranges))]
    if not outliers:
        found = independent([c.node for c in items])
        used = {name for _, names in found for name in names}
        groups = [([k for members, names in found if not names for k in members], set())]
        groups += [group for group in found if group[1]]
        groups.append(([], set(ranges) - used))
    result = []
    for members, variables in groups:
        names = sorted(variables, key=place.__getitem__)
        mine, shown = [items[k] for k in sorted(members)], [n for n in names if n in unknowns]
        if mine or names:
            result.append(Region(mine, {n: ranges[n] for n in names}, shown, outliers))
    return sorted(result, key=lambda region: len(region.ranges))


def suited_bits(constraints: Constraints) -> int:
    """Enough to resolve the square of the narrowest bound, and the last digit of any; and a bit
    for each level of nesting, since a ball run forward grows however stable the model is."""
    ratios = [max(abs(c.lo), abs(c.hi)) / (c.hi - c.lo) for c in constraints.items if c.lo < c.hi]
    deepest = max(depths(c.node for c in constraints.items).values(), default=0)
    nesting = min(deepest // 64 * 64, _MOST_EXTRA_BITS)
    narrowness = _BITS_A_DECADE * max(0, exact.decade(max(ratios, default=fmpq(1))) - _FREE_DECADES)
    written = max((x.height_bits() for c in constraints.items for x in (c.lo, c.hi)), default=0)
    return BASE_PRECISION + nesting + max(narrowness, min(written // 64 * 64, _MOST_EXTRA_BITS))
