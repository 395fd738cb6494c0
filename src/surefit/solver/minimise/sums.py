"""The extent of a quantity that is a sum over many groups, such as a mean, by a multiplier.

Let q = c + Σ qᵢ, where each qᵢ has the own unknowns of one group at most, and let Cᵢ ≥ qᵢ on a box
that holds the set F ≤ ℓ. For any μ > 0, F + μ·Σ (Cᵢ - qᵢ) is a study too. If it is at least m on
the box, then on the set

    q ≤ c + Σ Cᵢ + (ℓ - m)/μ,

which is weak duality. The best μ is the one whose minimiser has F = ℓ, and that point is then the
one behind the inner end. The lower end is the upper end of -q.
"""

from __future__ import annotations

from collections.abc import Container, Mapping

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.interval import exact_ends
from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.expression.graph import Graph, Kind, Node, form
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.extent import Extent, extent_of
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.reached import Reached, defined_values
from surefit.solver.minimise.search import Minimisation
from surefit.solver.settings import eps_for


def extent_of_sum(
    objective: Objective, quantity: Node, box: Box, starts: Matrix, level: Enclosure,
    auxiliary: Container[str], budget: Budget,
) -> Extent | None:  # fmt: skip
    """None unless it is such a sum, and bounded on the box. May raise `Stopped`."""
    assert objective.structure is not None
    homes = {name: g for g, group in enumerate(objective.structure.groups) for name in group.own}
    constant, parts = _summands(quantity)
    if any(len({homes[n] for n in node.variables if n in homes}) > 1 for node in parts):
        return None
    values = defined_values(list(parts), box)
    if not (values and all(x.is_bounded() for x in [*values, *box.values()])):
        return None
    if not all(x.lo < x.hi for x in box.values()):
        return None
    watching = Objective(objective.terms, objective.ranges, budget, {"": quantity})
    reached = Reached(watching, level, [len(watching.names)])
    reached.add(starts)
    if not (estimates := len(reached.points)):
        return None
    ends = []
    for sign in (-1, 1):
        weights = {node: sign * weight for node, weight in parts.items()}
        tilt = _Tilt(objective, weights, dict(zip(parts, values, strict=True)), box, budget)
        most, point = tilt.upper_end(level, reached.points[0])
        reached.add(point[None])
        ends.append(sign * most + constant)
    outer = Enclosure(ends[0].lower(), ends[1].upper())
    if not outer.is_bounded():
        return None
    ranges = {name: x for name, x in objective.ranges.items() if name not in auxiliary}
    return extent_of(
        [outer],
        [reached.proved(0, end, budget) for end in (0, 1)],
        reached.values[:, 0],
        estimates,
        lambda _, point: any(point[name] in x for name, x in ranges.items()),
    )


def _summands(quantity: Node) -> tuple[fmpq, dict[Node, fmpq]]:
    constant, parts, waiting = fmpq(0), dict[Node, fmpq](), [(quantity, fmpq(1))]
    while waiting:
        node, weight = waiting.pop()
        if node.kind is Kind.SUM and len(node.variables) > 1:
            constant += weight * node.constant
            waiting += [(c, weight * w) for c, w in zip(node.children, node.weights, strict=True)]
        else:
            parts[node] = parts.get(node, fmpq(0)) + weight
    return constant, parts


class _Tilt:
    """For Σ weight·node, where each node has its values on the box."""

    def __init__(
        self, objective: Objective, weights: Mapping[Node, fmpq], values: Mapping[Node, Enclosure],
        box: Box, budget: Budget,
    ) -> None:  # fmt: skip
        self.objective, self.weights, self.budget = objective, weights, budget
        spans = {node: [w * x for x in exact_ends(values[node])] for node, w in weights.items()}
        self._tops = {node: max(ends) for node, ends in spans.items()}
        self._spread = float(np.linalg.norm([float(abs(b - a)) for a, b in spans.values()]))
        self._ranges = {}
        for name, (lo, hi) in objective.ranges.items():
            least, most = exact_ends(box[name])
            least, most = max(lo, least), min(hi, most)
            self._ranges[name] = least, most

    def _tilted(self, multiplier: fmpq) -> Objective:
        graph, terms, gaps = Graph(), self.objective.terms, []
        for node, weight in self.weights.items():
            gap = graph.subtract(graph.number(self._tops[node]), graph.scale(form(node), weight))
            gaps.append(graph.node(graph.scale(gap, multiplier)))
        return Objective(Terms(terms.squares, [*terms.addends, *gaps]), self._ranges, self.budget)

    def upper_end(self, level: Enclosure, best: Vector) -> tuple[arb, Vector]:
        """The bound, and a guess at the point. F rises about as the square of the multiplier."""
        objective, point = self.objective, best
        least = objective.compiled.descend(best[None], objective.inner, 0)[0][0]
        rise = (float(level.lo) - least) * (1 - tuning.CLIMBING_MARGIN)
        guess = 4 * rise / (self._spread + 1e-300)
        for _ in range(max(1, tuning.MULTIPLIER_ROUNDS)):
            multiplier = arb(guess if 1e-100 < guess < 1e100 else 1.0).fmpq()
            tilted = self._tilted(multiplier)
            order = np.array(list(map(objective.names.index, tilted.names)))
            moved = tilted.compiled.descend(point[order][None], tilted.inner, tuning.ROUGH_STEPS)[1]
            point = moved[0][np.argsort(order)]
            (value,), _ = objective.compiled.descend(point[None], objective.inner, 0)
            share = (value - least) / rise
            if abs(share - 1) < tuning.CLIMBING_MARGIN / 2:
                break
            guess /= np.sqrt(np.clip(share, 1e-4, 1e4))
        search = Minimisation(tilted, eps_for(self._ranges, None), self.budget)
        search.incumbent.consider(point[order])
        search.run()
        top = sum(self._tops.values(), fmpq(0))
        return (level.hi - search.minimum().lo) / multiplier + top, point
