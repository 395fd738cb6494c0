"""Boxes that cover a feasible set, refined just where they stick out beyond its witnesses.

Only the kernel removes points, and only infeasible ones. So the boxes cover the set whenever the
search is stopped, and they are all that it needs to go on. Paving the whole set would converge
slowly. An end of the hull needs only the boxes that pass the best witness in its direction, and of
those only the part beyond it, which shrinks round one extreme point.

With outliers, every feasible point lies in a box that drops only constraints that it breaks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from surefit.arithmetic.context import working_bits
from surefit.compiled.kernels.contractor import ALL_ENDS, NO_AIM, UNCUT
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.loop import advance
from surefit.solver.contraction import covering, halves, hull, steer
from surefit.solver.feasible import tuning
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.witness import Witness, polished, proved, shortened

_SIGNS = np.array([-1.0, 1.0])  # outward, by end


class Tiling:
    """`boxes` cover the feasible points of the given ones. Their hull limits the witnesses."""

    def __init__(
        self,
        frame: Frame,
        budget: Budget,
        boxes: Boxes | None = None,
        known: Iterable[Witness] = (),
        goal: float | None = None,
        settled: Any = None,
    ) -> None:
        goal = goal or tuning.GOAL
        self._goal, self._gap = goal, (1 - goal) / 2  # by which an end may pass its witness
        self.region, self.budget = frame.region, budget
        self.witnesses = list(known)
        self._begin(frame, frame.whole()[None] if boxes is None else boxes)
        if settled is not None:
            self.settled = settled

    def _begin(self, frame: Frame, boxes: Boxes) -> None:
        self.frame, self.boxes = frame, boxes
        self._limits = np.clip(hull(boxes), -1e308, 1e308)
        # By box and watched end, and last for no end: whether the kernel can do no more for it.
        self.settled = np.zeros((len(boxes), 2 * len(frame.watched) + 1), dtype=bool)
        self._reached = np.full((len(frame.watched), 2), -np.inf)  # outward, by the best points
        self._start: Vector | None = None  # one of those, or any point that seems feasible
        self._is_new, self._has_climbed, self._failures = True, False, 0
        for witness in self.witnesses:
            self._reach(np.array(frame.doubles(witness.point)))

    @property
    def is_empty(self) -> bool:
        """Proved to have no feasible point."""
        return not len(self.boxes)

    def ranges(self) -> dict[str, tuple[fmpq, fmpq]]:
        """The hull, exactly."""
        return self.frame.ranges_of(hull(self.boxes))

    def sticking_out(self) -> Boxes:
        """The boxes that keep the hull from being tight."""
        watched = self.frame.watched
        with np.errstate(all="ignore"):
            beyond = self.boxes[:, watched] * _SIGNS - self._reached
            widths = self.frame.system.sides["scale"][watched]
            return self.boxes[(beyond > 2 * self._gap * widths[:, None]).any(axis=(1, 2))]

    def decide(self, most: float) -> None:
        """Search until there is a witness or no box, or for about `most` boxes."""
        self._run(most, tighten=False)

    def tighten(self, most: float = math.inf) -> None:
        """Search until the witnesses span the hull, or nothing more can be done."""
        self._run(most, tighten=True)

    def _run(self, most: float, tighten: bool) -> None:
        self._tightens, self._first_box = tighten, self.budget.boxes
        with suppress(Stopped), self.budget.all_or_nothing():
            advance(self, most)

    def step(self) -> bool:
        if not len(self.boxes):
            return False
        whole = self._measured()
        if self._start is None:
            is_long = self.budget.boxes - self._first_box > tuning.WITH_AN_EQUALITY
            moved = not (self.region.equalities and is_long) and self._seek()
        elif not self._tightens:
            return False
        else:
            moved = self._magnify(whole, stalled=False) or self._advance(whole)
        return moved or self._magnify(whole, stalled=True)

    def _measured(self) -> Matrix:
        """The hull, whose widths are what the kernel compares those of a box with."""
        whole, sides = hull(self.boxes), self.frame.system.sides
        ends = np.clip(whole[: len(sides)], -1e300, 1e300)
        sides["scale"] = np.maximum(ends[:, 1] - ends[:, 0], 1e-300)
        least_sizes = abs(np.clip(0, ends[:, 0], ends[:, 1]))
        states = slice(len(self.frame.names), None)
        sides["resolution"][states] = tuning.FINEST_STATE * least_sizes[states]
        return whole

    def figures(self) -> dict[str, float]:
        if self._start is None:
            return {}
        widths = self.frame.system.sides["scale"][self.frame.watched]
        shares = (self._reached.sum(axis=1) / widths)[widths > 1e-300]
        return {"excess": float(1 - shares.min(initial=1))}

    def _batch(self) -> int:
        most = max(tuning.MOST_BATCH, self.frame.contractor.appetite(self.budget.pool))
        return min(tuning.LEAST_BATCH + int(len(self.boxes) * tuning.BATCH_SHARE), most)

    def _seek(self) -> bool:
        """With no witness yet: dive with the newest boxes, and take the oldest in turn."""
        chosen, half = np.flatnonzero(~self.settled[:, -1]), self._batch() // 2
        if len(chosen) > 2 * half:
            chosen = np.concatenate([chosen[: -half - 1 : -1], chosen[:half]])
        self._examine(chosen, np.full(len(chosen), -1))
        return bool(len(chosen))

    def _advance(self, whole: Matrix) -> bool:
        """For each end that is open, examine the boxes that stick out furthest."""
        watched = self.frame.watched
        widths = self.frame.system.sides["scale"][watched]
        is_open = np.repeat(self._reached.sum(axis=1) < self._goal * widths, 2)
        is_open &= np.repeat(whole[watched, 0] < whole[watched, 1], 2)
        if not self._has_climbed:
            self._has_climbed = True
            self._climb(whole, np.flatnonzero(is_open))
            return True
        with np.errstate(over="ignore"):
            excess = (self.boxes[:, watched] * _SIGNS - self._reached) / widths[:, None]
        excess = np.where(self.settled[:, :-1], 0, excess.reshape(len(self.boxes), len(is_open)))
        ends = np.flatnonzero(is_open & (excess.max(axis=0) > self._gap))
        self.budget.fraction = 1 - len(ends) / max(1, len(is_open))
        if not len(ends):
            return False
        each, chosen = -(-self._batch() // len(ends)), []
        for end in np.roll(ends, self.budget.boxes):
            found = np.flatnonzero(excess[:, end] > self._gap)
            found = found[np.argsort(-excess[found, end], kind="stable")[:each]]
            excess[found] = 0
            chosen += [(rank, box, end) for rank, box in enumerate(found.tolist())]
        _, boxes, aimed = np.array(sorted(chosen)).T
        self._examine(self._peeled(boxes, aimed), aimed)
        return True

    def _peeled(self, chosen: Indices, ends: Indices) -> Indices:
        """Cut off what lies a little beyond each end's witness, and choose that instead."""
        side, upper = self.frame.watched[ends // 2], ends % 2
        slack = tuning.SLACK * self._gap * self._reached.sum(axis=1)[ends // 2]
        levels = (self._reached.reshape(-1)[ends] + slack) * _SIGNS[upper]
        lo, hi = self.boxes[chosen, side].T
        cut = np.flatnonzero((lo < levels) & (levels < hi))
        parts = self.boxes[chosen[cut]]
        parts[np.arange(len(cut)), side[cut], 1 - upper[cut]] = levels[cut]
        self.boxes[chosen[cut], side[cut], upper[cut]] = levels[cut]
        self.settled = np.concatenate([self.settled, self.settled[chosen[cut]]])
        chosen[cut] = len(self.boxes) + np.arange(len(cut))
        self.boxes = np.concatenate([self.boxes, parts])
        return chosen

    def _aims(self, ends: Indices) -> Indices:
        """The kernel's names for watched ends. -1 is no end."""
        aims = np.append((2 * self.frame.watched[:, None] + (0, 1)).reshape(-1), NO_AIM)
        return aims[ends]

    def _examine(self, chosen: Indices, ends: Indices) -> None:
        """Replace each box by the halves of what the kernel leaves, and look for witnesses."""
        boxes, aims, budget = self.boxes[chosen], self._aims(ends), self.budget
        if self._is_new and len(self.boxes) == 1 and len(self.frame.watched) <= tuning.MOST_AT_ONCE:
            aims[ends < 0] = ALL_ENDS
        self._is_new = False
        if not len(boxes):
            return
        boxes, points, verdicts = self.frame.contractor.narrow(tuning.EFFORT, boxes, budget, aims)
        done = len(boxes)
        chosen, ends = chosen[:done], ends[:done]
        sides, settled = verdicts["side"], self.settled[chosen]
        cut, uncut = sides >= 0, sides == UNCUT
        settled[uncut, ends[uncut]] = True
        rest = np.ones(len(self.boxes), dtype=bool)
        rest[chosen] = False
        pair = halves(boxes[cut], sides[cut], verdicts["at"][cut])
        self.boxes = np.concatenate([self.boxes[rest], boxes[uncut], *pair])
        self.settled = np.concatenate(
            [self.settled[rest], settled[uncut], settled[cut], settled[cut]]
        )
        if self.boxes.size > 2 * tuning.MOST_SIDES_HELD:
            self.boxes = covering(self.boxes, max(2, len(self.boxes) // 64))
            self.settled = np.zeros((len(self.boxes), self.settled.shape[1]), dtype=bool)

        left = np.flatnonzero(cut | uncut)
        if len(left):
            most = len(set(ends.tolist())) + 1 + int(done * tuning.STEERED_SHARE)
            tried = left[(np.arange(len(left)) < most) | uncut[left]]
            self._measured()
            self._steer(boxes[tried], points[tried], self._aims(ends[tried]))

    def _climb(self, whole: Matrix, ends: Indices) -> None:
        """From the first witness, go as far as a local method can in each direction."""
        assert self._start is not None
        for aim in self._aims(ends):
            self._steer(whole[None], self._start[None], aim)

    def _steer(self, boxes: Boxes, starts: Matrix, aims: Indices) -> None:
        system, had_none = self.frame.system, self._start is None
        # Alone, it pays to steer one by one until the first witness.
        lazily = had_none and self.budget.pool.hands == 1
        steering = partial(steer, system) if lazily else self.frame.contractor.steer
        for k, guess in steering(self._limits, boxes, starts, aims, self.budget):
            gain = guess[self.frame.watched, None] * _SIGNS - self._reached
            least = tuning.WORTH_PROVING * system.sides["scale"][self.frame.watched]
            if (
                self._start is None
                or (gain > np.minimum(least, self._gap * self._reached.sum(axis=1))[:, None]).any()
            ):
                self._prove(guess, boxes[k])
            if (had_none and self._start is not None) or self.budget.spent():
                break

    def _prove(self, guess: Vector, box: Matrix) -> None:
        """Where proofs cannot be had, guesses alone say when an end of the hull is done."""
        in_vain = bool(self.region.equalities) or self._failures >= tuning.MOST_FAILED_PROOFS
        witness = proved(self.frame, guess)
        if witness is None and not in_vain and self._can_magnify():
            witness = polished(self.frame, guess, box, self.budget)
        self._failures += witness is None
        if witness is not None:
            self.witnesses.append(witness)
            self._reach(np.array(self.frame.doubles(witness.point)))
        elif in_vain:
            self._reach(guess)

    def _reach(self, point: Vector) -> None:
        self._reached = np.maximum(self._reached, point[self.frame.watched, None] * _SIGNS)
        self._start = point if self._start is None else self._start

    def _can_magnify(self) -> bool:
        return len(self.frame.names) * len(self.region.nodes) <= tuning.MOST_GRADIENT_ENTRIES

    def _magnify(self, whole: Matrix, stalled: bool) -> bool:
        """Begin again from the hull in a new frame, if doubles are too coarse for it."""
        frame, count = self.frame, len(self.frame.names)
        widths, sizes = frame.system.sides["scale"][:count], abs(whole[:count]).max(axis=1)
        if stalled:  # a value near 0 is blurred by the terms that it is added to
            sizes = np.maximum(sizes, np.minimum(abs(self._limits[:count]).max(axis=1), 1.0))
        again = np.array([name in frame.magnified for name in frame.names], dtype=bool)
        share = tuning.TOO_NARROW_IF_STALLED if stalled else tuning.TOO_NARROW
        narrow = widths < np.where(again, tuning.TOO_NARROW_AGAIN, share * sizes)
        narrow &= whole[:count, 0] < whole[:count, 1]
        wanted = self._reached.sum(axis=1) < self._goal * widths[frame.watched]
        # A side that is left coarse can also keep witnesses from the ends of the others.
        is_cause = (
            narrow.any() and wanted.any() if stalled else (narrow[frame.watched] & wanted).any()
        )
        if not (is_cause and self._can_magnify()):
            return False
        ranges, finest = frame.ranges_of(whole), 2 ** (working_bits() - tuning.SPARE_BITS)
        names = frozenset(np.array(frame.names)[narrow].tolist())
        if any(
            (ranges[n][1] - ranges[n][0]) * finest < max(map(abs, self.region.ranges[n]))
            for n in names
        ):
            return False
        closer = Frame(self.region, ranges, names | frame.magnified)
        box = closer.whole()
        box[len(closer.system.sides) :] = whole[len(frame.system.sides) :]
        self._begin(closer, box[None])
        return True

    def shorten_first_witness(self) -> None:
        """It is the one that is shown."""
        if self.witnesses and not self.is_empty and not self.budget.spent():
            hull_now = self.ranges()
            widths = {name: hi - lo for name, (lo, hi) in hull_now.items()}
            with suppress(Stopped), self.budget.all_or_nothing():
                short = shortened(self.region, self.witnesses[0], widths)
                if all(lo <= short.point[name] <= hi for name, (lo, hi) in hull_now.items()):
                    self.witnesses.insert(0, short)

    def must_be_outliers(self) -> list[int]:
        """The constraints that no feasible point meets: a search that keeps one is refuted."""
        found, first = [], len(self.frame.system.sides)
        for k in sorted(self.witnesses[0].broken) if self.witnesses else ():
            if all(k in witness.broken for witness in self.witnesses):
                boxes = self.boxes[self.boxes[:, first + k, 0] == 0]
                boxes[:, first + k, 1] = 0
                if len(boxes):
                    keeping = Tiling(self.frame, self.budget, boxes)
                    keeping.decide(tuning.FOR_AN_OUTLIER)
                    if not keeping.is_empty:
                        continue
                found.append(k)
        return found
