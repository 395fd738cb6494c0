"""Unknowns that show only as a product or a sum, found exactly from the graph.

If scaling each unknown by λ^w, or shifting it by λ·w, leaves every equation as it was, then one
unknown (the pivot) can be set to 1, or to 0, and the others stand for invariants such as a*b.
Each root maps to a root of the smaller system, whose ranges cover the invariants' values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from flint import fmpq, fmpq_mat

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower
from surefit.budget import Budget
from surefit.expression.graph import Graph, Kind, Node, in_order
from surefit.expression.propagation import contract
from surefit.expression.tape import Tape, evaluate

Weight = dict[str, fmpq]  # a linear form in the unknowns' own weights
_MOST_UNKNOWNS = 300


@dataclass
class Reduction:
    ranges: dict[str, tuple[fmpq, fmpq]]  # a pivot's is the one number that it is set to
    labels: dict[str, str]  # the invariant that an unknown now stands for
    pivots: list[str]
    attained: bool = True  # every point of the new ranges comes from a point of the old ones
    # How to get each unknown back from its invariant and the pivots: (is it a scaling, weights).
    moves: dict[str, tuple[bool, Weight]] = field(default_factory=dict)


def reduce_by_symmetry(roots: Sequence[Node], ranges: Ranges, budget: Budget) -> Reduction:
    reduction = Reduction(dict(ranges), {}, [])
    nodes = in_order(roots)
    present = [n for n in ranges if any(n in root.variables for root in roots)]
    for rule, apply in ((_scaling, _scale), (_shift, _translate)):
        names = [n for n in present if n not in reduction.labels and n not in reduction.pivots]
        if not 2 <= len(names) <= _MOST_UNKNOWNS:
            break
        conditions = _conditions(nodes, roots, set(names), rule, budget)
        if conditions is None:
            break
        options = []
        for order in (names, names[::-1]):
            basis = _null_space(conditions[0], order)
            options.append(
                {
                    p: w
                    for p, w in basis.items()
                    if w and (rule is _shift or _may_pivot(p, w, ranges, conditions[1]))
                }
            )
        basis = max(options, key=len)
        for name in names:
            moves = {pivot: -w[name] for pivot, w in basis.items() if name in w}
            if moves:
                reduction.moves[name] = rule is _scaling, moves
                reduction.labels[name], reduction.ranges[name] = apply(name, moves, ranges)
        for pivot, w in basis.items():
            reduction.pivots.append(pivot)
            reduction.ranges[pivot] = (fmpq(int(rule is _scaling)),) * 2
            reduction.attained &= len(w) == 1
    return reduction


def is_attained(reduction: Reduction, ranges: Ranges, root: Box) -> bool | None:
    """Whether some point of the original ranges has these invariants; None if not known."""
    graph, nodes, names = Graph(), [], [name for name in reduction.moves if name in root]
    for name in names:
        scaling, weights = reduction.moves[name]
        value = graph.variable(name)
        for pivot, weight in weights.items():
            if scaling:
                value = graph.multiply(
                    value, graph.power(graph.variable(pivot), graph.number(-weight))
                )
            else:
                value = graph.subtract(value, graph.scale(graph.variable(pivot), weight))
        nodes.append(graph.node(value))
    tape = Tape(nodes)
    targets = {s: Enclosure.between(*ranges[n]) for s, n in zip(tape.outputs, names, strict=True)}
    pivots = {pivot: Enclosure.between(*ranges[pivot]) for pivot in reduction.pivots}
    box = contract(tape, root | pivots, pivots, targets)
    if box is None:
        # Dividing by a pivot leaves out the points where it is 0, which make some invariant 0.
        return None if any(root[name].holds_zero() for name in names) else False
    box |= {pivot: box[pivot].centre() for pivot in pivots}
    values = evaluate(tape, box)
    inside = values is not None and all(values[s].strictly_within(x) for s, x in targets.items())
    return (inside and all(box[p].strictly_within(x) for p, x in pivots.items())) or None


Rule = Callable[[Node, list[Weight]], tuple[Weight, list[Weight]]]


def _sum(terms: Sequence[tuple[fmpq | int, Weight]]) -> Weight:
    total: Weight = {}
    for factor, weight in terms:
        for name, w in weight.items():
            total[name] = total.get(name, fmpq(0)) + factor * w
    return {name: w for name, w in total.items() if w}


def _scaling(node: Node, parts: list[Weight]) -> tuple[Weight, list[Weight]]:
    """The power of λ that multiplies the node, and the weights that must be 0 for that."""
    if node.kind is Kind.PRODUCT:
        return _sum([(1, parts[0]), (1, parts[1])]), []
    if node.kind is Kind.FUNCTION and isinstance(node.function, IntegerPower):
        return _sum([(node.function.n, parts[0])]), []
    if node.kind is Kind.SUM and parts and not node.constant:
        return parts[0], [_sum([(1, part), (-1, parts[0])]) for part in parts[1:]]
    return {}, parts


def _shift(node: Node, parts: list[Weight]) -> tuple[Weight, list[Weight]]:
    if node.kind is Kind.SUM:
        return _sum(list(zip(node.weights, parts, strict=True))), []
    return {}, parts


def _conditions(
    nodes: list[Node], roots: Sequence[Node], names: set[str], rule: Rule, budget: Budget
) -> tuple[list[Weight], list[Weight]] | None:
    """The weights that must be 0, and the weights of the denominators."""
    weights: dict[Node, Weight] = {}
    conditions, denominators = dict[str, Weight](), dict[str, Weight]()
    for node in nodes:
        if budget.spent():
            return None
        if node.kind is Kind.VARIABLE:
            weights[node] = {node.name: fmpq(1)} if node.name in names else {}
            continue
        weights[node], zeros = rule(node, [weights[child] for child in node.children])
        conditions |= {str(w): w for w in zeros if w}
        if node.kind is Kind.FUNCTION and not node.function.total:
            denominators[str(weights[node])] = weights[node]
    conditions |= {str(weights[root]): weights[root] for root in roots}
    return list(conditions.values()), list(denominators.values())


def _null_space(conditions: list[Weight], names: list[str]) -> dict[str, Weight]:
    """For each free column, the other weights when its own is 1 and the other free ones are 0."""
    matrix, rank = fmpq_mat([[w.get(name, 0) for name in names] for w in conditions]).rref()
    rows = [matrix.tolist()[k] for k in range(rank)]
    leading = {next(j for j, x in enumerate(row) if x): row for row in rows}
    return {
        name: {names[i]: -row[j] for i, row in leading.items() if row[j]}
        for j, name in enumerate(names)
        if j not in leading
    }


def _may_pivot(pivot: str, weight: Weight, ranges: Ranges, denominators: list[Weight]) -> bool:
    """Integer weights allow a negative λ. A pivot that can be 0 must never end up dividing: the
    equations are then polynomial in the invariants, and the identity holds at 0 as well."""
    if any(w.q != 1 or abs(w) > 20 for w in weight.values()):
        return False
    lo, hi = ranges[pivot]
    full = weight | {pivot: fmpq(1)}
    divides = any(sum((w * full.get(n, 0) for n, w in d.items()), fmpq(0)) for d in denominators)
    return lo > 0 or hi < 0 or (all(w < 0 for w in weight.values()) and not divides)


def _scale(name: str, powers: Weight, ranges: Ranges) -> tuple[str, tuple[fmpq, fmpq]]:
    label, values = name, list(ranges[name])
    for pivot, power in powers.items():
        lo, hi = ranges[pivot]
        factors = [x ** int(power.p) for x in (lo, hi, *([fmpq(0)] if lo < 0 < hi else []))]
        products = [value * factor for value in values for factor in factors]
        values = [min(products), max(products)]
        label += f"{'*' if power > 0 else '/'}{pivot}" + (
            f"^{abs(power)}" if abs(power) != 1 else ""
        )
    return label, (values[0], values[1])


def _translate(name: str, weights: Weight, ranges: Ranges) -> tuple[str, tuple[fmpq, fmpq]]:
    label, (lo, hi) = name, ranges[name]
    for pivot, weight in weights.items():
        shifts = [weight * end for end in ranges[pivot]]
        lo, hi = lo + min(shifts), hi + max(shifts)
        size = "" if abs(weight) == 1 else exact.rational_text(abs(weight)) + "*"
        label += f" {'+' if weight > 0 else '-'} {size}{pivot}"
    return label, (lo, hi)
