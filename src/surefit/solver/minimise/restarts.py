"""A bound that cuts a box in a state of the model: see `rewrite.shooting`.

Each box is given a side for z, and a brief search cuts that side alone. What is left of the box is
the hull of the pieces that are left, and its floor is the least of theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from surefit.compiled.arithmetic.program import ADDEND, BOUNDED, SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.expression.graph import Graph, Node, form, in_order
from surefit.rewrite.linear import in_logarithms
from surefit.rewrite.shooting import RESTART, restarted
from surefit.solver.contraction import halves, mapped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective

# Two sides of no width: the mismatch's weight, and the number of the box that a piece is from.
_WEIGHT, _OWNER = "[weight of the mismatch]", "[owner]"


class Restart(NamedTuple):
    logged: list[int]  # unknowns that the program has as their logarithms
    sides: Matrix

    def narrow(self, compiled: CompiledObjective, boxes: Boxes, ceiling: float) -> Vector:
        n, count = len(self.sides) - 3, len(boxes)
        bent = boxes[:, :n][:, self.sides[:n, 1] > 0]
        widths = (np.diff(bent)[..., 0] / (abs(bent).max(axis=2) + 1e-300)).max(axis=1, initial=0)
        least, most = tuning.WEIGHTS_OF_A_MISMATCH
        weights = np.clip(tuning.WEIGHT_TIMES_WIDTH / (widths + 1e-300), least, most)
        more = np.tile([-np.inf, np.inf], (count, 3, 1))
        more[:, 1], more[:, 2] = weights[:, None] * ceiling**0.5, np.arange(count)[:, None]
        pieces = np.concatenate([boxes[:, :n], more], axis=1)
        pieces[:, self.logged] = mapped(arb.log, pieces[:, self.logged])
        floors, hulls = np.full(count, np.inf), np.full((count, n, 2), np.inf)
        for rounds_left in range(max(0, tuning.CUTS_OF_A_STATE), -1, -1):
            left = compiled.prune(pieces, np.zeros(len(pieces)), ceiling, self.sides)
            owners = left.boxes[:, -1, 0].astype(int)
            is_hopeless = np.bincount(owners, left.sides != n, count) > 0
            cut = ~is_hopeless[owners] & (rounds_left > 0)
            np.minimum.at(floors, owners[~cut], left.floors[~cut])
            np.minimum.at(hulls, owners[~cut], left.boxes[~cut, :n] * [1, -1])
            pieces = np.concatenate(halves(left.boxes[cut], left.sides[cut], left.cuts[cut]))
            if not len(pieces):
                break
        hulls *= [1, -1]
        hulls[:, self.logged] = mapped(arb.exp, hulls[:, self.logged])
        common = np.maximum(boxes[:, :n] * [1, -1], hulls * [1, -1]) * [1, -1]
        is_left = (floors < np.inf) & (common[..., 0] <= common[..., 1]).all(axis=1)
        boxes[is_left, :n] = common[is_left]
        return np.where(is_left, floors, np.inf)


def state_to_restart(roots: Sequence[Node], states: Sequence[Node]) -> Node | None:
    """Where the last unknown first enters, as that of a new index does, if that is late. Its rows
    are then tied to the earlier ones by this state alone."""
    if len(states) < tuning.LEAST_STATES:
        return None
    places, reached = {state: k for k, state in enumerate(states)}, dict[Node, int]()
    for node in in_order(roots):
        reached[node] = max([places.get(node, 0), *map(reached.__getitem__, node.children)])
    entries = dict[str, int]()
    for root in sorted(roots, key=reached.__getitem__):
        entries = dict.fromkeys(root.variables, reached[root]) | entries
    last = max(entries.values())
    return states[last] if 2 * last > len(states) else None


def restart_at(objective: Objective, state: Node) -> tuple[Restart, Program]:
    found, count = restarted(objective.roots, state), len(objective.terms.squares)
    graph, names = Graph(), [*objective.names, RESTART, _WEIGHT, _OWNER]
    penalty = graph.node(graph.multiply(form(found.relative), graph.variable(_WEIGHT)))
    nodes, logged = in_logarithms([*found.roots, found.mismatch, penalty], objective.names)
    rows = [Row(node, SQUARE if k < count else ADDEND) for k, node in enumerate(nodes[:-2])]
    first = next((k for k, row in enumerate(rows) if RESTART in row.node.variables), len(rows))
    rows[first:first] = Row(nodes[-2], BOUNDED, (0.0, 0.0)), Row(nodes[-1], SQUARE)
    more = [0, tuning.PRIORITY_OF_A_STATE, 1], [0, 0, 1], [0, 0, 1]
    sides = np.vstack([objective.sides(np.zeros(len(objective.names)), 0), *more])
    places = [k for k, name in enumerate(names) if name in logged]
    return Restart(places, sides), Program(rows, names, memory=tuning.MEMORY)
