"""Why a search did not finish, guessed from a sample of its boxes. Nothing here is a proof.

Each diagnosis takes the boxes that it explains, and the next looks at the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.compiled.arithmetic.program import span_of
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.errors import listing
from surefit.expression.graph import Kind, Node, depths, in_order
from surefit.expression.linearisation import Linearisation
from surefit.expression.tape import Tape, evaluate
from surefit.search.budget import Budget, Stopped, checkpoint
from surefit.solver.contraction import hull

_SAMPLED, _PROBED = 2000, 16  # boxes: for statistics, and in Arb
_MOST_ROWS, _MOST_NAMES = 120, 40
_NOTABLE = 0.2  # share of the boxes
_NEAR_ZERO = 0.01  # of the best value, or for want of one of the range
_FAR = 4.0  # times the best value
_RUN = 20  # levels of nesting: a model that is run forward has more
_GROWTH = 2.5  # of the values in the last third of the rows: a run that explodes has more
_SENSITIVE = 5.0  # times a late step's effect, that an early one has. A drift of phase gives 3.
_NEIGHBOURS = 0.98, 1.02
_BESIDE, _SMALL = (
    4.0,
    0.01,
)  # widths from a pole, that a box lies; but at most this share of its size
_SHORT_OF_A_POLE = 0.9  # of the way from the best point
_SHORT_OF_CHAOS = 0.6  # of the way from a calm point, where a range is advised to end
_THIN = 0.06  # least eigenvalue of the rank correlations, on a ridge
_STEEP = 100.0  # times the slopes at the best point: no ridge is so steep
_WIDE = 0.3  # of an unknown's size, that most boxes span unless the search is closing in

Prediction = Literal["trajectory", "filter", "default"]  # as the user set it


class Remainder(NamedTuple):
    """What an unfinished search has left. The first sides of the boxes are those of the names."""

    nodes: Sequence[Node]
    ranges: Ranges
    names: Sequence[str]
    boxes: Boxes
    best: Vector | None = None
    is_set: bool = False  # then `best` is any point of it, and far boxes may well belong to it
    # None unless a brief search does better on these ranges; and then what they would lose.
    trial: Callable[[Ranges, Budget], str | None] | None = None


class Diagnosis(NamedTuple):
    names: Sequence[str]
    box: Mapping[str, Enclosure]
    advice: str
    ranges: Mapping[str, tuple[float | None, float | None]]  # advised; None keeps an end


def diagnosed(
    remainder: Remainder, shown: Container[str], prediction: Prediction
) -> tuple[list[Diagnosis], Diagnosis | None]:
    """The particular causes, and what can always be said. Only the `shown` unknowns are named.
    A checkpoint may cut the work in Arb short."""
    sample, found = _Sample(remainder, shown), list[Diagnosis]()
    if not sample.columns:
        return found, None
    general = _breadth(_Sample(remainder, shown))
    chaos = partial(_chaos, prediction=prediction)
    for diagnose in (_poles_at_zero, chaos, _other_poles, _ridge, _far_off):
        try:
            if sample.open.mean() >= _NOTABLE:
                found += diagnose(sample)
        except Stopped:
            pass
    if not found or sample.open.mean() > 0.5:
        found.append(_breadth(sample))
    return found, general


class _Sample:
    def __init__(self, remainder: Remainder, shown: Container[str]) -> None:
        self.names, self.best = list(remainder.names), remainder.best
        self.nodes, self.is_set = remainder.nodes[:_MOST_ROWS], remainder.is_set
        self.given = {  # coefficients, and unknowns that were set to one value
            name: arb((lo + hi) / 2)
            for name, (lo, hi) in remainder.ranges.items()
            if name not in self.names
        }
        self.columns = [j for j, name in enumerate(self.names) if name in shown][:_MOST_NAMES]
        ends = [[span_of(end)[0] for end in remainder.ranges[name]] for name in self.names]
        self.ranges: Matrix = np.clip(ends, -1e150, 1e150)
        count = min(len(remainder.boxes), _SAMPLED, 1 + 100 * _SAMPLED // len(self.names))
        chosen = np.random.default_rng(0).choice(len(remainder.boxes), count, replace=False)
        boxes = remainder.boxes[chosen, : len(self.names)]
        self.boxes: Boxes = np.clip(boxes, self.ranges[:, :1], self.ranges[:, 1:])
        self.centres: Matrix = self.boxes.mean(axis=2)
        self.open = np.ones(count, dtype=bool)  # not yet explained

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self.nodes)

    def probes(self) -> list[int]:
        return np.flatnonzero(self.open)[:_PROBED].tolist()

    def explain(
        self, columns: Sequence[int], boxes: Any, advice: str,
        ranges: Mapping[int, tuple[float | None, float | None]] | None = None,
    ) -> Diagnosis:  # fmt: skip
        taken = boxes & self.open
        self.open = self.open & ~boxes
        sides = hull(self.boxes[taken if taken.any() else boxes])
        return Diagnosis(
            [self.names[j] for j in columns],
            {self.names[j]: as_enclosure(sides[j]) for j in self.columns},
            advice,
            {self.names[j]: ends for j, ends in (ranges or {}).items()},
        )

    def is_notable(self, boxes: Any) -> bool:
        return bool((boxes & self.open).mean() >= _NOTABLE)

    def listed(self, columns: Sequence[int]) -> str:
        names = [self.names[j] for j in columns]
        return " and ".join(names) if len(names) == 2 else listing(names)

    def singular(self, box: Matrix) -> Node | None:
        """The innermost function that is not smooth on the box."""
        checkpoint()
        sides = dict(zip(self.names, map(as_enclosure, box), strict=True))
        values = evaluate(self._tape, sides | {n: Enclosure.of(x) for n, x in self.given.items()})
        for step, y in zip(self._tape.steps, values or (), strict=False):
            if step.kind is Kind.FUNCTION and values:
                x, function = values[step.children[0]], step.node.function
                if x.is_bounded() and not function.total and not function.smooth(x, y):
                    return step.node
        return None

    def at(self, point: Vector, columns: Sequence[int]) -> Linearisation:
        checkpoint()
        place = dict(zip(self.names, map(arb, point.tolist()), strict=True))
        return Linearisation(place | self.given, [self.names[j] for j in columns])

    def poles(self) -> list[Node | None]:
        """For each probe, a pole in it or just beside it: small boxes crowd along one."""
        found = []
        for box in self.boxes[self.probes()]:
            reach = np.minimum(_BESIDE * np.ptp(box, axis=1), _SMALL * abs(box).min(axis=1))
            found.append(self.singular(box + reach[:, None] * (-1, 1)))
        return found


def _cut(name: str, at: float, keep_above: bool) -> tuple[str, tuple[float | None, float | None]]:
    at = float(f"{at:.2g}")
    return f"{'start' if keep_above else 'end'} {name} at {at:g}", (
        (at, None) if keep_above else (None, at)
    )


def _described(node: Node) -> str:
    function, (child,) = node.function, node.children
    x = child.name if child.kind is Kind.VARIABLE else None
    if isinstance(function, IntegerPower):
        return f"1/{x} is unbounded" if x else "a divisor goes to 0"
    if isinstance(function, RealPower) or function.name == "power log":
        return f"a power of {x} is not smooth" if x else "the base of a power goes to 0"
    return f"{function.name}({x or '...'}) is not smooth"


def _poles_at_zero(sample: _Sample) -> Iterator[Diagnosis]:
    for j in sample.columns:
        (lo, hi), name = sample.ranges[j], sample.names[j]
        size = sample.best[j] if sample.best is not None else (hi if hi >= -lo else lo) / 10
        if not (size and lo <= _NEAR_ZERO * abs(size) and hi >= -_NEAR_ZERO * abs(size)):
            continue
        limit = 10.0 ** math.floor(math.log10(abs(size) / 10))
        near = (sample.boxes[:, j, 0] < limit) & (sample.boxes[:, j, 1] > -limit)
        near &= abs(sample.boxes[:, j]).max(axis=1) < abs(size) / 2
        if sample.is_notable(near):
            if sample.best is None:  # nothing says where the answer is, so cut off little
                most = np.quantile(abs(sample.boxes[near, j]).max(axis=1), 0.8)
                limit = min(limit, 10.0 ** math.ceil(math.log10(max(most, limit / 1000))))
            box = np.repeat(sample.centres[near.argmax(), :, None], 2, axis=1)
            box[j] = sorted([0, math.copysign(limit, size) * 1e-6])
            if (node := sample.singular(box)) and name in node.variables:
                cut, ends = _cut(name, math.copysign(limit, size), keep_above=size > 0)
                advice = f"{name} near 0, where {_described(node)}: {cut}."
                yield sample.explain([j], near, advice, {j: ends})


def _is_chaotic(sample: _Sample, point: Vector) -> bool:
    """Whether the run is sensitive to its early steps, now with them and now against them, while
    its values do not grow. Growing slopes are no sign: a rising input gives those to a run that
    contracts. A stock that collapses is sensitive too, but always in one direction."""
    at = sample.at(point, sample.columns)
    values = np.array([abs(float(at.at(node)[0].mid())) for node in sample.nodes])
    if len(values := values[np.isfinite(values)]) < 9:
        return False
    is_bounded = values[-len(values) // 3 :].max() < _GROWTH * values[: -len(values) // 3].max()
    early, _, late = (part.max() for part in np.array_split(_effects(at, sample.nodes), 3))
    return bool(is_bounded and early > _SENSITIVE * late and _turns(at, sample.nodes) > 2)


def _is_calm(sample: _Sample, point: Vector) -> bool:
    """One short run in chaos may happen to contract, so its neighbours are asked too."""
    return not _is_chaotic(sample, point) and not all(
        _is_chaotic(sample, point * factor) for factor in _NEIGHBOURS
    )


def _effects(at: Linearisation, rows: Sequence[Node]) -> Vector:
    """By depth: how far the deepest row moves with a relative change of one step there."""
    depth = depths(rows)
    last = max(rows, key=depth.__getitem__)
    adjoints, effects = {last: 1.0}, np.zeros(depth[last] + 1)
    for node in reversed(in_order([last])):
        if node.children and node.variables:
            value, slopes = at.local(node)
            effect = abs(adjoints[node] * float(value.mid()))
            effects[depth[node]] = max(effects[depth[node]], effect)
            for child, slope in zip(node.children, slopes, strict=True):
                adjoints[child] = adjoints.get(child, 0.0) + adjoints[node] * float(slope.mid())
    return effects


def _turns(at: Linearisation, rows: Sequence[Node]) -> int:
    """How often the slope by some unknown changes its sign along the rows."""
    slopes = [[float(at.at(row)[1].get(n, arb(0)).mid()) for n in at.unknowns] for row in rows]
    return max(int((np.diff(x[x != 0]) != 0).sum()) for x in np.sign(slopes).T)


def _chaos(sample: _Sample, prediction: Prediction) -> Iterator[Diagnosis]:
    # Each record corrects a filter's state, so its depth is not that of a free run.
    if prediction == "filter" or max(depths(sample.nodes).values(), default=0) < _RUN:
        return
    points = [*([] if sample.best is None else [sample.best]), *sample.centres[sample.probes()]]
    # With a best point in chaos, no narrower range is worth advising.
    tried = points if sample.best is None else points[:1]
    calm = next((point for point in tried if _is_calm(sample, point)), None)
    if calm is None:
        advice = "The trajectory is chaotic here, so no bound stays narrow for long. " + (
            'Predict each record from the one before (leave out predict = "trajectory"), or use '
            "fewer rows."
            if prediction == "trajectory"
            else "Use fewer rows."
        )
        yield sample.explain(sample.columns, sample.open, advice)
    else:
        yield from _onset(sample, calm)


def _onset(sample: _Sample, calm: Vector) -> Iterator[Diagnosis]:
    """The unknown that takes a calm point into chaos, on its way toward the open boxes."""
    sides = np.sign(sample.centres[sample.open] - calm).mean(axis=0)
    for j in sorted(sample.columns, key=lambda j: -abs(sides[j]))[:4]:
        name, rising = sample.names[j], bool(sides[j] > 0)
        # Calm windows lie within chaos, so bisection could miss its onset.
        way = np.linspace(calm[j], sample.ranges[j, int(rising)], _PROBED, endpoint=False)[1:]
        moved = (np.where(np.arange(len(calm)) == j, x, calm) for x in way)
        onset = next((point[j] for point in moved if _is_chaotic(sample, point)), None)
        if onset is not None:
            at = calm[j] + _SHORT_OF_CHAOS * (onset - calm[j])
            if sample.is_notable(beyond := (sample.centres[:, j] > at) == rising):
                cut, ends = _cut(name, at, keep_above=not rising)
                advice = (
                    f"The trajectory is chaotic for {name} {'above' if rising else 'below'} about "
                    f"{onset:.2g}, and bounds grow wide well before that: {cut}."
                )
                yield sample.explain([j], beyond, advice, {j: ends})
                return


def _other_poles(sample: _Sample) -> Iterator[Diagnosis]:
    nodes = [node for node in sample.poles() if node]
    if len(nodes) >= 0.7 * len(sample.probes()):  # a wide box often seems to hold a pole
        node = min(nodes, key=lambda node: len(node.variables))
        if columns := [j for j in sample.columns if sample.names[j] in node.variables]:
            advice = (
                f"Values of {sample.listed(columns)} at which {_described(node)}: "
                "narrow the ranges to leave them out."
            )
            cuts = {}
            if sample.best is not None:  # a sum of terms of one sign is never 0
                for j in columns:
                    if sample.ranges[j, 0] < 0 < sample.ranges[j, 1] and sample.best[j]:
                        cuts[j] = _cut(sample.names[j], 0, keep_above=sample.best[j] > 0)
            if cuts:
                advice += f" If the sign is known, {listing([text for text, _ in cuts.values()])}."
            elif cuts := _short_of(sample, columns):
                advice += f" To keep the best point, {next(iter(cuts.values()))[0]}."
            yield sample.explain(columns, sample.open, advice, {j: c[1] for j, c in cuts.items()})


def _short_of(
    sample: _Sample, columns: Sequence[int]
) -> dict[int, tuple[str, tuple[float | None, float | None]]]:
    """An end that would part the best point from all the boxes that were found by a pole."""
    lo, hi = hull(sample.boxes[sample.probes()][[bool(node) for node in sample.poles()]]).T
    for j, x in () if sample.best is None else zip(columns, sample.best[columns], strict=True):
        if not lo[j] <= x <= hi[j]:
            at = x + _SHORT_OF_A_POLE * (np.clip(x, lo[j], hi[j]) - x)
            return {j: _cut(sample.names[j], at, keep_above=x > at)}
    return {}


def _spreads(sample: _Sample) -> Vector:
    """How much of each unknown's size most of the open boxes span."""
    boxes = sample.boxes[sample.open] if sample.open.any() else sample.boxes
    lo, hi = np.quantile(boxes[..., 0], 0.1, axis=0), np.quantile(boxes[..., 1], 0.9, axis=0)
    return (hi - lo) / (np.maximum(abs(lo), abs(hi)) + 1e-300)


def _ridge(sample: _Sample) -> Iterator[Diagnosis]:
    """Ranks straighten a ridge that is bent, such as a*b = 1."""
    spreads, centres = _spreads(sample), sample.centres[sample.open]
    wide = [j for j in sample.columns if spreads[j] > _WIDE and np.ptp(centres[:, j]) > 0]
    if len(wide) < 2 or len(centres) < 10 * len(wide):
        return
    ranks = [np.searchsorted(np.sort(centres[:, j]), centres[:, j]) for j in wide]
    sizes, directions = np.linalg.eigh(np.corrcoef(ranks))
    weights = abs(directions[:, 0])
    columns = [j for j, w in zip(wide, weights, strict=True) if w > 0.4 * weights.max()]
    if sizes[0] < _THIN and len(columns) > 1:
        if not _is_flat(sample, columns):
            return
        # One that is best at an end, often 0, takes its whole term with it.
        best = sample.best
        j = max(
            columns, key=lambda j: (best is not None and best[j] in sample.ranges[j], spreads[j])
        )
        x = float(f"{np.median(centres[:, j]) if sample.best is None else sample.best[j]:.3g}")
        x = float(np.clip(x, *sample.ranges[j]))
        advice = (
            f"A ridge in {sample.listed(columns)}, along which the residuals change too little: "
            f"fix one, say {sample.names[j]} = {x:g}, or narrow its range."
        )
        yield sample.explain(columns, sample.open, advice, {j: (x, x)})


def _is_flat(sample: _Sample, columns: Sequence[int]) -> bool:
    """Boxes also line up along a pole, however few of them touch it. The slopes there are vast
    beside those at the best point."""
    if sample.best is None:
        return sum(map(bool, sample.poles())) < _NOTABLE * len(sample.probes())

    def steepness(point: Vector) -> float:
        at = sample.at(point, columns)
        slopes = (d * at.point[n] for node in sample.nodes for n, d in at.at(node)[1].items())
        return max((abs(float(x.mid())) for x in slopes), default=0.0)

    typical = np.median([steepness(point) for point in sample.centres[sample.probes()[:5]]])
    return bool(typical <= _STEEP * steepness(sample.best))


def _far_off(sample: _Sample) -> Iterator[Diagnosis]:
    """The one end that would leave out most of the boxes, and keep well clear of the best point."""
    options = []
    for j in () if sample.best is None or sample.is_set else sample.columns:
        assert sample.best is not None
        for at in (sample.best[j] * _FAR, sample.best[j] / _FAR):
            if sample.ranges[j, 0] < at < sample.ranges[j, 1] and at:
                above = at > sample.best[j]
                beyond = (sample.centres[:, j] > at) == above
                options.append(((beyond & sample.open).sum(), j, at, above, beyond))
    if options:
        count, j, at, above, beyond = max(options, key=lambda option: option[0])
        if count >= 0.6 * sample.open.sum():
            assert sample.best is not None
            name = sample.names[j]
            cut, ends = _cut(name, at, keep_above=not above)
            advice = (
                f"{name} {'above' if above else 'below'} {at:.2g}, far from its best value so far, "
                f"{sample.best[j]:.3g}. If such values make no sense, {cut}."
            )
            yield sample.explain([j], beyond, advice, {j: ends})


def _breadth(sample: _Sample) -> Diagnosis:
    spreads = _spreads(sample)
    wide = [j for j in sample.columns if spreads[j] > _WIDE]
    advice = (
        f"Wide stretches of {sample.listed(wide)} are still open: narrow those ranges, fix one of "
        "them, or resume with more time or more jobs."
        if wide
        else "The search is closing in on one small place: resume it with more time."
    )
    return sample.explain(wide or sample.columns, sample.open | ~sample.open.any(), advice)
