"""Unknowns that show only in a combination, such as a*b, a + b or a*exp(b), found exactly.

Let each unknown be either scaled, x → x·λ^w, or shifted, x → x + w·log λ. Every node of the graph
is then scaled or shifted too, provided that some linear conditions on the weights w hold: exp turns
a shift into a scaling, log does the reverse, and so on. For weights that leave every equation as it
was, one unknown (the pivot) can be set to 1 or to 0, and the others stand for invariants. Each root
maps to a root of that smaller system, whose ranges cover the invariants' values.

A factor such as 1 - m scales although m does not, so an unknown may be measured from the origin
at which that factor is 0. Ranges and labels are turned back into terms of the unknown itself.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.arithmetic.interval import exact_ends
from surefit.expression.graph import Graph, Kind, Node, in_order
from surefit.expression.origins import (
    Origin,
    Origins,
    measured_box,
    measured_nodes,
    measured_ranges,
)
from surefit.expression.propagation import contract
from surefit.expression.tape import Tape, evaluate
from surefit.search.budget import Budget, checkpoint
from surefit.structure.null_space import null_space

Ends = tuple[fmpq, fmpq]

_HIGHEST_POWER = 20  # past these two, an invariant's range is too vast to be of use
_LARGEST_EXPONENT = 2000
_DIGITS = 30  # of the end of a range that is not rational


class Motion(NamedTuple):
    """An unknown, and the way in which it moves."""

    name: str
    scaled: bool


Weight = dict[Motion, fmpq]  # a linear form in the unknowns' own weights


@dataclass
class Reduction:
    ranges: dict[str, Ends]  # these cover the invariants; a pivot's is the number that it is set to
    labels: dict[str, str]  # the invariant that an unknown now stands for
    pivots: list[str]
    # Every point of the new ranges comes from a point of the old ones. Otherwise ask `is_attained`.
    attained: bool = True
    # Ranges that are attained, a hair inside an end such as exp(2). None if pivots are shared.
    inner: dict[str, Ends] | None = None
    invariants: dict[Motion, Weight] = field(default_factory=dict)  # the weight of each pivot
    origins: Origins = field(default_factory=dict)  # the invariants are of what these measure


def reduce_by_symmetry(roots: Sequence[Node], ranges: Ranges, budget: Budget) -> Reduction:
    """If the budget runs out, nothing is reduced."""
    nothing = Reduction(dict(ranges), {}, [])
    return budget.unless_stopped(lambda: _best(roots, ranges), nothing)


def _best(roots: Sequence[Node], ranges: Ranges) -> Reduction:
    best, origins = _reduced(roots, ranges, {}), _origins(roots, ranges)
    while origins:
        found = _reduced(roots, ranges, origins)
        scaled = {
            m.name for moved, by in found.invariants.items() for m in (moved, *by) if m.scaled
        }
        if origins.keys() <= scaled:
            return found if len(found.pivots) > len(best.pivots) else best
        origins = {name: origin for name, origin in origins.items() if name in scaled}
    return best


def _origins(roots: Sequence[Node], ranges: Ranges) -> Origins:
    """Of the unknowns that have a node of the form w·(x - c). Most of each range is above it."""
    found, outputs = dict[str, Origin](), set(roots)
    for node in in_order(roots):
        if node.kind is Kind.SUM and node.constant and len(node.children) == 1:
            (x,), (weight,) = node.children, node.weights
            if x.kind is Kind.VARIABLE and x.name in ranges and weight and node not in outputs:
                at, (lo, hi) = -node.constant / weight, ranges[x.name]
                found.setdefault(x.name, Origin(at, 1 if lo + hi > 2 * at else -1))
    return found


def _reduced(roots: Sequence[Node], ranges: Ranges, origins: Origins) -> Reduction:
    ranges = measured_ranges(ranges, origins)
    conditions = _Conditions(measured_nodes(roots, origins), ranges)
    reduction = Reduction(dict(ranges), {}, [], origins=origins)
    inner, shared = dict(ranges), False
    for rather_scaled in (True, False):
        free = [n for n in ranges if n not in reduction.labels and n not in reduction.pivots]
        basis = conditions.symmetries(free, rather_scaled, origins)
        for moved in dict.fromkeys(motion for weight in basis.values() for motion in weight):
            by = {pivot: -weight[moved] for pivot, weight in basis.items() if moved in weight}
            reduction.invariants[moved] = by
            reduction.labels[moved.name] = _label(moved, by, origins)
            reduction.ranges[moved.name], inner[moved.name] = _range(moved, by, ranges)
        for pivot, weight in basis.items():
            reduction.pivots.append(pivot.name)
            reduction.ranges[pivot.name] = inner[pivot.name] = (fmpq(int(pivot.scaled)),) * 2
            shared |= len(weight) > 1
    reduction.labels = {n: reduction.labels[n] for n in ranges if n in reduction.labels}
    for name, origin in origins.items():
        reduction.ranges[name] = origin.restored(reduction.ranges[name])
        inner[name] = origin.restored(inner[name])
    reduction.inner = None if shared else inner
    reduction.attained = reduction.inner == reduction.ranges
    return reduction


def is_attained(reduction: Reduction, ranges: Ranges, root: Box) -> bool | None:
    """True if each point of the box has a point of the original ranges with those invariants, False
    if none has, and None if neither is proved."""
    invariants = {m: by for m, by in reduction.invariants.items() if m.name in root}
    if (inner := reduction.inner) and all(
        inner[name][0] <= lo and hi <= inner[name][1]
        for name, _ in invariants
        for lo, hi in [exact_ends(root[name])]
    ):
        return True
    ranges, root = measured_ranges(ranges, reduction.origins), measured_box(root, reduction.origins)
    graph, nodes = Graph(), []
    for moved, by in invariants.items():  # each unknown, from its invariant and the pivots
        value = graph.variable(moved.name)
        shifts = [graph.scale(graph.variable(p.name), -w) for p, w in by.items() if not p.scaled]
        shift = graph.sum(shifts, [1] * len(shifts))
        factors = [
            graph.power(graph.variable(p.name), graph.number(-w)) for p, w in by.items() if p.scaled
        ]
        for factor in [*factors, graph.apply(EXP, shift)] if moved.scaled else []:
            value = graph.multiply(value, factor)
        nodes.append(graph.node(value if moved.scaled else graph.sum([value, shift], [1, 1])))
    tape = Tape(nodes)
    targets = {
        slot: Enclosure.between(*ranges[name])
        for slot, (name, _) in zip(tape.outputs, invariants, strict=True)
    }
    pivots = {pivot: Enclosure.between(*ranges[pivot]) for pivot in reduction.pivots}
    box = contract(tape, root | pivots, pivots, targets)
    if box is None:
        # Dividing by a pivot leaves out the points where it is 0, which make some invariant 0.
        vanishing = (
            root[name].holds_zero() and p.scaled and pivots[p.name].holds_zero()
            for (name, _), by in invariants.items()
            for p in by
        )
        return None if any(vanishing) else False
    box |= {pivot: box[pivot].centre() for pivot in pivots}
    values = evaluate(tape, box)
    inside = values is not None and all(values[s].strictly_within(x) for s, x in targets.items())
    return (inside and all(box[p].strictly_within(x) for p, x in pivots.items())) or None


class _Conditions:
    """What the weights must satisfy, for every equation to stay as it is."""

    def __init__(self, roots: Sequence[Node], ranges: Ranges) -> None:
        self.ranges = ranges
        self.present: set[str] = set()
        self.still: set[Motion] = set()  # whose weight must be 0
        self.zero: dict[str, Weight] = {}  # the other forms that must be 0
        self.divisors: list[Weight] = []  # the powers of λ in what must not be 0
        self.positive: list[Weight] = []  # and in what must not change sign
        moves: dict[Node, tuple[Weight, Weight]] = {}
        for node in in_order(roots):
            checkpoint()
            moves[node] = self.move(node, [moves[child] for child in node.children])
        self.require(weight for root in roots for weight in moves[root])

    def move(self, node: Node, parts: list[tuple[Weight, Weight]]) -> tuple[Weight, Weight]:
        """The node's scaling and its shift, given those of its children."""
        scalings, shifts = [part[0] for part in parts], [part[1] for part in parts]
        if node.kind is Kind.VARIABLE:
            if node.name not in self.ranges:
                return {}, {}
            self.present.add(node.name)
            return {Motion(node.name, True): fmpq(1)}, {Motion(node.name, False): fmpq(1)}
        if node.kind is Kind.SUM:
            scaling = scalings[0] if parts and not node.constant else {}
            self.require(self.total([(1, part), (-1, scaling)]) for part in scalings)
            return scaling, self.total(zip(node.weights, shifts, strict=True))
        if node.kind is Kind.FUNCTION and node.function in (EXP, POWER_EXP):
            self.require(scalings)
            return shifts[0], {}
        self.require(shifts)
        if node.kind is Kind.PRODUCT:
            return self.total((1, part) for part in scalings), {}
        function = node.function
        if isinstance(function, IntegerPower):
            self.divisors += [] if function.total else scalings
            return self.total([(function.n, scalings[0])]), {}
        if isinstance(function, RealPower):
            self.positive += scalings
            return self.total([(function.q, scalings[0])]), {}
        if function in (LOG, POWER_LOG):
            self.positive += scalings
            return {}, scalings[0]
        self.require(scalings)
        return {}, {}

    def total(self, terms: Iterable[tuple[fmpq | int, Weight]]) -> Weight:
        total: Weight = {}
        for factor, weight in terms:
            for motion, w in weight.items():
                if motion not in self.still:
                    total[motion] = total.get(motion, fmpq(0)) + factor * w
        return {motion: w for motion, w in total.items() if w}

    def require(self, zeros: Iterable[Weight]) -> None:
        for weight in zeros:
            left = self.total([(1, weight)])
            if len(left) > 1:
                self.zero[str(left)] = left
            else:
                self.still.update(left)

    def symmetries(
        self, names: list[str], rather_scaled: bool, last: Container[str]
    ) -> dict[Motion, Weight]:
        """For each pivot, the weights of the others when its own is 1. Only these names move, and
        the `last` make the best pivots."""
        before = None
        while before != len(self.still):  # each weight that is 0 may settle further ones
            before, zero, self.zero = len(self.still), self.zero, {}
            self.require(zero.values())
        ways = (not rather_scaled, rather_scaled)
        motions = [Motion(n, way) for n in names if n in self.present for way in ways]
        motions = [motion for motion in motions if motion not in self.still]
        if len({motion.name for motion in motions}) < 2:
            return {}
        moving = {
            m for pivot, w in null_space(self.zero.values(), motions).items() for m in (pivot, *w)
        }
        chosen = list({m.name: m for m in motions if m in moving}.values())
        # A pivot moves only earlier columns. So with the shifts last, no invariant has a logarithm.
        options = [
            null_space(
                self.zero.values(), sorted(order, key=lambda m: (not m.scaled, m.name in last))
            )
            for order in (chosen, chosen[::-1])
        ]
        usable = [{p: w for p, w in b.items() if w and self.may_pivot(p, w)} for b in options]
        return max(usable, key=len)

    def may_pivot(self, pivot: Motion, weight: Weight) -> bool:
        """A shift takes λ > 0. Whole weights allow λ < 0 too, away from logarithms and roots. A
        pivot that can be 0 must never end up dividing: the equations are then polynomial in the
        invariants, and the identity holds at 0 as well."""
        lo, hi = self.ranges[pivot.name]
        if not pivot.scaled:
            reach = max(abs(lo), abs(hi))
            return all(abs(w) * reach <= _LARGEST_EXPONENT for m, w in weight.items() if m.scaled)
        if any(w.q != 1 or abs(w) > _HIGHEST_POWER for w in weight.values()):
            return False
        full = weight | {pivot: fmpq(1)}

        def scales(forms: list[Weight]) -> bool:
            return any(sum((w * full.get(m, 0) for m, w in f.items()), fmpq(0)) for f in forms)

        if lo > 0 or scales(self.positive):
            return lo > 0
        return hi < 0 or (all(w < 0 for w in weight.values()) and not scales(self.divisors))


def _label(moved: Motion, by: Weight, origins: Origins) -> str:
    own = origins.get(moved.name)
    label, shift = own.prefix + own.text(moved.name) if own else moved.name, ""
    for (pivot, scaled), w in by.items():
        if scaled:
            pivot = origins[pivot].text(pivot) if pivot in origins else pivot
            label += f"{'*' if w > 0 else '/'}{pivot}" + (f"^{abs(w)}" if abs(w) != 1 else "")
        else:
            size = "" if abs(w) == 1 else exact.rational_text(abs(w)) + "*"
            shift += f" {'+' if w > 0 else '-'} {size}{pivot}"
    if moved.scaled and shift:
        return f"{label}*exp({'-' if shift[1] == '-' else ''}{shift[3:]})"
    return label + shift


def _range(moved: Motion, by: Weight, ranges: Mapping[str, Ends]) -> tuple[Ends, Ends]:
    """Ends just outside the invariant's range, and just inside it. Each unknown occurs once in the
    invariant, so interval arithmetic gives that range exactly."""
    values, least, most = ranges[moved.name], fmpq(0), fmpq(0)
    for (pivot, scaled), w in by.items():
        lo, hi = ranges[pivot]
        if scaled:
            factors = [x ** int(w.p) for x in (lo, hi, *([fmpq(0)] if lo < 0 < hi else []))]
            values = _products(values, factors)
        else:
            least, most = least + min(w * lo, w * hi), most + max(w * lo, w * hi)
    if not moved.scaled:
        values = values[0] + least, values[1] + most
        return values, values
    (below, low), (high, above) = _exp(least), _exp(most)
    return _products(values, [below, above]), _products(values, [low, high] if low <= high else [])


def _products(values: Ends, factors: Sequence[fmpq]) -> Ends:
    """With no factors, ends that hold nothing."""
    products = [value * factor for value in values for factor in factors]
    return min(products, default=fmpq(1)), max(products, default=fmpq(0))


def _exp(x: fmpq) -> Ends:
    with precision():
        lo, hi = exact_ends(EXP.enclose(Enclosure.of(x)))
    return exact.significant(lo, _DIGITS, up=False), exact.significant(hi, _DIGITS, up=True)
