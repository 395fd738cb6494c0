"""The solution of g(θ, x) = 0 for every θ of a box, and that it is the one that was followed there.

Let g be smooth on the box times X, and C any matrix. If x - C·g(θ, x) maps X into itself, and
‖I - C·G‖ < 1 in some weighted maximum norm for every Jacobian G there, then each θ has just one
solution in X (Krawczyk; Banach). It is continuous in θ, and lies in the affine form of that map.

Two such boxes have the same solution at a θ that they share, if one's X holds the other's enclosure
there. A chain of them along a straight line is how a solution is *followed* from one point.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.program import SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.expression.graph import Form, Graph, form, translated
from surefit.expression.implicit import Implicit
from surefit.numeric.brackets import GRID
from surefit.numeric.branches import Branch, solved
from surefit.numeric.floats import Array, Mask
from surefit.search.budget import Budget
from surefit.solver.contraction import halves
from surefit.solver.implicit.forms import TINY, Forms, Lineariser, above, as_lines, joined
from surefit.solver.implicit.radius import radius_of

_INFLATIONS, _INFLATION, _SHARPENINGS = 6, 0.08, 3
_SHORTEST, _MOST_LINKS = 2.0**-11, 150  # of a chain
_MOST_BOXES = 100_000  # to show that there is no solution


class Solved(NamedTuple):
    """NaN on a box where nothing is proved."""

    region: Array  # X
    # In θ alone: the parameters, the solution, the outputs and the polynomial.
    forms: Forms


class Values(NamedTuple):
    """Each output is at least its form, and at most the greater of that and its `rest`."""

    forms: Forms
    rest: Array

    @property
    def ends(self) -> Array:
        ends = self.forms.ends
        ends[..., 1] = np.maximum(ends[..., 1], self.rest)
        return np.where(np.isnan(ends).any(axis=2, keepdims=True), [-np.inf, np.inf], ends)


def as_boxes(points: Array) -> Array:
    return np.stack([points, points], axis=-1)


def is_inside(inner: Array, outer: Array) -> Mask:
    is_within = (outer[..., 0] <= inner[..., 0]) & (inner[..., 1] <= outer[..., 1])
    return np.asarray(is_within.all(axis=-1))


def _inflated(boxes: Array, share: float) -> Array:
    return boxes + (share * np.diff(boxes) + 1e-10 * abs(boxes) + 1e-100) * [-1, 1]


class ProvedBranch:
    """The solution that is near the branch's own at its point. The branch guesses the others. Call
    it at a working precision."""

    def __init__(self, branch: Branch, budget: Budget) -> None:
        self.branch, self.system, self.point = branch, branch.system, branch.point
        system = self.system
        self.p, self.n = len(system.parameters), len(system.unknowns)
        graph, names = Graph(), [*system.parameters, *system.unknowns]
        rows = [graph.node(graph.variable(name)) for name in names]
        rows += [*system.equations, *system.results]
        self._rows = len(rows)
        self._forms = Lineariser([*rows, *system.slopes, *system.guards], names, budget)
        lines = {x: [f"[slope of {x} by {n}]" for n in system.parameters] for x in system.unknowns}

        def along(name: str) -> Form:
            pairs = zip(lines.get(name, ()), system.parameters, strict=False)
            terms = [graph.multiply(*map(graph.variable, pair)) for pair in pairs]
            return form(
                graph.node(graph.sum([graph.variable(name), *terms], [1] * (len(terms) + 1)))
            )

        sheared = [graph.node(translated(row, graph, along)) for row in rows]
        self._sheared = Lineariser(
            sheared, names, budget, [x for own in lines.values() for x in own]
        )
        self._start = self.solution(
            self.solved(as_boxes(self.point[None]), as_boxes(branch.x[None]))
        )

    def solution(self, found: Solved) -> Array:
        return found.forms.rows(slice(self.p, self.p + self.n)).ends

    def solved(self, boxes: Array, guess: Array, held: Array | None = None) -> Solved:
        """X is sought from a guess at it, and is made to hold `held`."""
        count, rows = len(boxes), self._rows - self.n
        region, x = np.full(guess.shape, np.nan), _inflated(guess, 0)
        forms = Forms(*(np.full((count, rows, *more), np.nan) for more in ((), (self.p,), ())))
        k = np.arange(count)
        for turn in range(_INFLATIONS):
            if held is not None:
                x = np.dstack([np.minimum(x, held[k])[..., 0], np.maximum(x, held[k])[..., 1]])
            new, contracts = self._tested(boxes[k], x)
            image = self.solution(Solved(x, new))
            is_proved = contracts & is_inside(image, x)
            for mine, theirs in zip((region, *forms), (x, *new), strict=True):
                mine[k[is_proved]] = theirs[is_proved]
            goes_on = ~is_proved & np.isfinite(image).all(axis=(1, 2)) & (contracts | (not turn))
            k, x = k[goes_on], _inflated(image[goes_on], _INFLATION)
            if not len(k):
                break
        return Solved(region, forms)

    def _tested(self, boxes: Array, x: Array) -> tuple[Forms, Any]:
        p, n, forms = self.p, self.n, self._forms(np.concatenate([boxes, x], axis=1))
        image, inverse = self._image(forms)
        radii = forms.slopes[:, p : p + n, p:].diagonal(axis1=1, axis2=2)[:, None]
        norms = np.zeros(inverse.shape)
        for j in range(n):
            column = forms.rows(slice(self._rows + j, self._rows + n * n, n))
            column = column.times(inverse * radii[..., j, None])
            norms[..., j] = above(abs(np.eye(n)[j] - column.centre) + column.spread)
        # Any positive weights give a norm. These serve if any do.
        weights = solved(np.eye(n) - norms, np.ones((len(norms), n, 1)))
        return image, ((weights > 0) & (above(norms @ weights) < weights)).all(axis=(1, 2))

    def _image(self, forms: Forms) -> tuple[Forms, Array]:
        """The rows at v - C·g, and C. In the kernel's forms, u stands for θ and v for x."""
        p, n, count = self.p, self.n, len(forms.centre)
        gaps, unit = forms.rows(slice(p + n, p + 2 * n)), np.broadcast_to(np.eye(n), (count, n, n))
        inverse, zeros = solved(gaps.slopes[..., p:], unit), np.zeros((count, n))
        v = Forms(zeros, np.pad(unit, ((0, 0), (0, 0), (p, 0))), zeros).plus(gaps.times(-inverse))
        v = Forms(v.centre, v.slopes[..., :p], above(v.error + abs(v.slopes[..., p:]).sum(axis=2)))
        kept = forms.rows([*range(p + n), *range(p + 2 * n, self._rows)])
        direct = Forms(kept.centre, kept.slopes[..., :p], kept.error)
        return direct.plus(v.times(kept.slopes[..., p:])), inverse

    def _sharpened(self, boxes: Array, found: Solved) -> Solved:
        """A solution is its own image, so that holds it wherever it is known to be: here in the
        thin slab of its form, on which all else varies far less than on X."""
        forms, p = found.forms, self.p
        for _ in range(_SHARPENINGS if self.n else 0):
            slopes, rest = as_lines(forms.rows(slice(p, p + self.n)), forms.rows(slice(p)))
            slopes = slopes.reshape(len(boxes), self.n * p, 1).repeat(2, axis=2)
            new = self._image(self._sheared(np.concatenate([boxes, rest, slopes], axis=1)))[0]
            # Rows may be mixed, since both have the u of the same box.
            is_better = new.error < forms.error
            for mine, theirs in zip(forms, new, strict=True):
                mine[is_better] = theirs[is_better]
        return found

    def followed(self, points: Array) -> Array:
        """The solution at each point, or NaN."""
        count, ways = len(points), points - self.point
        done, step, x = np.zeros(count), np.full(count, 0.5), self._start.repeat(count, axis=0)
        here = np.tile(self.point, (count, 1))
        for _ in range(_MOST_LINKS if self.n else 0):
            if not len(k := np.flatnonzero((done < 1) & (step >= _SHORTEST))):
                break
            aim = np.minimum(done[k] + step[k], 1)
            there = np.where(aim[:, None] < 1, self.point + aim[:, None] * ways[k], points[k])
            guess = as_boxes(self.branch.newton(there, x[k].mean(axis=2))[0])
            new = self.solution(self.solved(as_boxes(there), guess))
            both = np.dstack([np.minimum(x[k], new)[..., 0], np.maximum(x[k], new)[..., 1]])
            link = self.solved(np.sort(np.dstack([here[k], there]), axis=2), both, both)
            is_proved = is_inside(both, link.region)
            moved = k[is_proved]
            x[moved], here[moved], done[moved] = new[is_proved], there[is_proved], aim[is_proved]
            step[k] *= np.where(is_proved, 1.4, 0.4)
        return np.where(done[:, None, None] == 1, x, np.nan)

    def on(self, boxes: Array, region: Array | None = None) -> tuple[Solved, Mask]:
        """On each box, and whether it is the solution that was followed. A box that lies in one on
        which that was proved gives that one's `region`, and any other NaN."""
        region = np.full((len(boxes), self.n, 2), np.nan) if region is None else region
        centres = np.clip(boxes.mean(axis=2), boxes[..., 0], boxes[..., 1])
        is_new, guess = np.isnan(region).any(axis=(1, 2)), region.mean(axis=2)
        guess[is_new] = self.branch.solutions(self.branch.widened(centres[is_new]))
        found = self._sharpened(boxes, self.solved(boxes, as_boxes(guess)))
        is_found = np.isfinite(found.forms.centre).all(axis=1)
        is_same = is_inside(self.solution(found), region)
        if len(k := np.flatnonzero(is_new & is_found)):
            is_same[k] = is_inside(self.followed(centres[k]), found.region[k])
        return found, is_same & is_found

    def is_allowed(self, boxes: Array, found: Solved) -> Mask:
        """Whether the solution is within its limits, and if need be the only one there."""
        x = self.solution(found)
        is_allowed = is_inside(x, np.array([TINY, self.system.limit]))
        for i in range(self.n if self.system.is_sole else 0):
            k = np.flatnonzero(is_allowed)
            is_allowed[k] = self._is_sole(boxes[k], x[k], i)
        return is_allowed

    def _is_sole(self, boxes: Array, x: Array, i: int) -> Mask:
        """Equation i is strictly monotone from the first piece where it may be 0 to the last."""
        count, pieces = len(boxes), len(GRID) - 1
        x = x.repeat(pieces, axis=0)
        x[:, i] = np.tile(np.column_stack([GRID[:-1], GRID[1:]]), (count, 1))
        forms = self._forms(np.concatenate([boxes.repeat(pieces, axis=0), x], axis=1))
        ends = forms.rows([self.p + self.n + i, self._rows + i * self.n + i]).ends.reshape(
            count, pieces, 2, 2
        )
        signs = (ends[..., 0] > 0).astype(int) - (ends[..., 1] < 0)
        may = signs[..., 0] == 0
        between = np.maximum.accumulate(may, 1) & np.maximum.accumulate(may[:, ::-1], 1)[:, ::-1]
        return abs((signs[..., 1] * between).sum(axis=1)) == between.sum(axis=1)

    def values(self, found: Solved) -> Values:
        first = self.p + self.n
        last = first + len(self.system.outputs)
        forms = found.forms.rows(slice(first, last))
        rest = np.full(forms.centre.shape, -np.inf)
        if self.system.polynomial is None:
            return Values(forms, rest)
        radius, more = radius_of(found.forms.rows(slice(last, None)))
        return Values(joined(forms, radius), np.column_stack([rest, more]))

    def enclosed(self, boxes: Array) -> Array:
        """The ends of the outputs on each box. They are infinite where nothing is proved."""
        found, is_same = self.on(boxes)
        is_proved = (is_same & self.is_allowed(boxes, found))[:, None, None]
        return np.where(is_proved, self.values(found).ends, [-np.inf, np.inf])


def is_absent(system: Implicit, point: Array, region: Array, budget: Budget) -> bool:
    """Whether the equations are proved to have no solution in a region, at this point."""
    names, rows = [*system.parameters, *system.unknowns], [Row(x, SQUARE) for x in system.equations]
    compiled, p, count = CompiledObjective(Program(rows, names), budget), len(point), 0
    boxes = np.vstack([as_boxes(point), region])[None]
    while len(boxes) and (count := count + len(boxes)) < _MOST_BOXES and not budget.spent():
        boxes = compiled.prune(boxes, np.zeros(len(boxes)), 1e-100, np.ones((len(names), 3))).boxes
        sides = p + (boxes[:, p:, 1] / boxes[:, p:, 0]).argmax(axis=1)
        cuts = np.sqrt(boxes[np.arange(len(boxes)), sides].prod(axis=1))
        boxes = np.concatenate(halves(boxes, sides, cuts))
    return not len(boxes)
