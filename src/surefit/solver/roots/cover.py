"""Boxes that cover the roots of a part at any moment of its first round, where the long searches
are. Searches nest: branches of blocks, reduced systems, the sieve. Each level says here what stands
beside the box that it is at, and the innermost says what is left of that box.

numpy is loaded only for a search that is long or resumed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from surefit.arithmetic.enclosure import Box
from surefit.search.budget import Budget
from surefit.search.store import Snapshot
from surefit.solver.outcome import ExactBox
from surefit.solver.roots.part import Part

if TYPE_CHECKING:
    from surefit.compiled.loader.kernel import Boxes
    from surefit.solver.guesses.obstacles import Remainder

_MOST_PAIRS = 200_000  # of a given box and a saved one, that are intersected


class Cover:
    def __init__(self, part: Part, budget: Budget, cover: Sequence[ExactBox] = ()) -> None:
        """`cover` holds every root in the ranges, for want of a snapshot."""
        self.part, self.budget, self.names = part, budget, part.unknowns
        self.known: Boxes | None = None  # every root lies in one of these
        self.levels: list[tuple[Box, Callable[[], Iterable[Box]]]] = []
        self._boxes: Boxes | None = None
        self._last: list[Box] | None = None  # once the round is over
        self._is_long = self._is_stopped = False
        if budget.store.saved or cover:
            from surefit.solver.resumption import as_boxes

            if saved := budget.store.recall(self.key):
                self.known = saved["boxes"]
            elif cover:
                self.known = as_boxes(cover, self.names, part.ranges)
        budget.store.searches.append(self)

    @cached_property
    def key(self) -> str:
        from surefit.solver.resumption import key_of, of_nodes

        roots = [root for block in self.part.blocks for root in block.roots]
        return key_of("roots", of_nodes(roots), self.names, sorted(self.part.ranges.items()))

    def start(self, unknowns: Sequence[str], boxes: Sequence[Box]) -> Boxes | None:
        """What is known to be left of these boxes, by these unknowns; None if nothing is known."""
        if self.known is None or not boxes:
            return None
        from surefit.solver.resumption import distinct

        around = Box()
        for box, _ in self.levels:
            around |= box
        left = self._known_in([around | box for box in boxes])
        return distinct(left[:, [self.names.index(name) for name in unknowns]])

    def _known_in(self, boxes: Sequence[Box]) -> Boxes:
        import numpy as np

        from surefit.solver.contraction import as_array, hull
        from surefit.solver.resumption import within

        given = np.array([as_array(box, self.names) for box in boxes])
        if self.known is None or not boxes:
            return given.reshape(-1, len(self.names), 2)
        if len(given) * len(self.known) > _MOST_PAIRS:
            return within(self.known, hull(given))
        return within(self.known[None], given[:, None])

    def report(
        self, unknowns: Sequence[str], left: Callable[[], Boxes], stopped: bool = False
    ) -> None:
        """From the innermost search, between two boxes. What follows a stop is only winding up."""
        self._is_long = True
        if self._is_stopped or not (stopped or self.budget.store.is_due):
            return
        import numpy as np

        from surefit.solver.contraction import as_array

        around, beside = Box(), list[Box]()
        for box, others in self.levels:
            beside += [around | other for other in others()]
            around |= box
        sides = left()
        boxes = np.tile(as_array(around, self.names), (len(sides), 1, 1))
        boxes[:, [self.names.index(name) for name in unknowns]] = sides
        self._boxes, self._is_stopped = np.concatenate([self._known_in(beside), boxes]), stopped
        self.budget.store.tick()

    def close(self, candidates: Sequence[Box]) -> None:
        """After the first round. `_boxes` stay as they are if that was stopped."""
        if not self._is_stopped and (self._is_long or self.known is not None):
            self._last = [dict(box) for box in candidates]

    def snapshot(self) -> Snapshot | None:
        boxes = self._boxes if self._last is None else self._known_in(self._last)
        return None if boxes is None else {"boxes": boxes}

    def remainder(self) -> Remainder | None:
        from surefit.solver.guesses.obstacles import Remainder

        if self._boxes is None or not self._is_stopped:
            return None
        roots = [root for block in self.part.blocks for root in block.roots]
        return Remainder(roots, self.part.ranges, self.names, self._boxes)


@contextmanager
def beside(cover: Cover | None, box: Box, others: Callable[[], Iterable[Box]]) -> Iterator[None]:
    """Every root of the level above lies in this box, or in one of the others."""
    levels = cover.levels if cover else []
    levels.append((box, others))
    try:
        yield
    finally:
        levels.pop()
