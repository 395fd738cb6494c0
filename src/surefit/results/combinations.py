"""The solutions of independent blocks, multiplied out best first. There may be far too many."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

from surefit.arithmetic import interval
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.types import Proof, Solution

MOST_SOLUTIONS = 10_000
_MOST_INTERVALS = 100_000
ExactBox = Mapping[str, Interval]


def _demerit(solution: Solution) -> tuple[float, bool]:
    misfit = solution.misfit.lo if solution.misfit else 0
    return float(min(misfit, 1e300)), solution.proof is not Proof.UNIQUE


def count(blocks: Sequence[Sequence[object]]) -> int:
    return math.prod(map(len, blocks))


def best_combinations(blocks: Sequence[Sequence[Solution]]) -> list[Solution]:
    if not all(blocks):
        return []
    if count(blocks) == 1:
        return [_joined([block[0] for block in blocks])]
    ranked = [sorted(block, key=_demerit) for block in blocks]
    demerits = [[_demerit(solution) for solution in block] for block in ranked]
    size = sum(len(block[0].core) for block in blocks) or 1
    most = max(min(MOST_SOLUTIONS, _MOST_INTERVALS // size), *map(len, blocks))
    result: list[Solution] = []
    # A choice lists only the blocks that are past their best, as (-block, index). It has one
    # parent: the same with its last index one lower.
    first = max(d[0][0] for d in demerits), any(d[0][1] for d in demerits)
    heap: list[tuple[tuple[float, bool], tuple[tuple[int, int], ...]]] = [(first, ())]
    while heap and len(result) < most:
        worst, choice = heapq.heappop(heap)
        indices = dict(choice)
        result.append(_joined([block[indices.get(-b, 0)] for b, block in enumerate(ranked)]))
        for b in range(-choice[-1][0] if choice else 0, len(blocks)):
            if (k := indices.get(-b, 0) + 1) < len(ranked[b]):
                misfit, undecided = demerits[b][k]
                child = (*(choice[:-1] if k > 1 else choice), (-b, k))
                heapq.heappush(heap, ((max(worst[0], misfit), worst[1] or undecided), child))
    return result


def _joined(parts: Sequence[Solution]) -> Solution:
    if len(parts) == 1:
        return parts[0]
    misfits = [part.misfit for part in parts if part.misfit]
    verdicts = {part.agrees for part in parts if part.misfit}
    unique = all(part.proof is Proof.UNIQUE for part in parts)
    return Solution(
        box=Frozen(item for part in parts for item in part.box.items()),
        proof=Proof.UNIQUE if unique else Proof.UNDECIDED,
        on_boundary=any(part.on_boundary for part in parts),
        agrees=False if False in verdicts else True if verdicts == {True} else None,
        misfit=Interval(max(m.lo for m in misfits), max(m.hi for m in misfits))
        if misfits
        else None,
        reason=next((part.reason for part in parts if part.reason), None),
        core=Frozen(item for part in parts for item in part.core.items()),
    )


def in_order(
    solution: Solution, position: Mapping[str, int], labels: Mapping[str, str]
) -> Solution:
    """With its sides in the user's order, and stand-ins moved to `combinations`."""
    present = sorted((n for n in solution.box if n in position), key=position.__getitem__)
    return replace(
        solution,
        box=Frozen((n, solution.box[n]) for n in present if n not in labels),
        combinations=Frozen((labels[n], solution.box[n]) for n in present if n in labels),
    )


def span(boxes: Sequence[ExactBox]) -> dict[str, Interval]:
    return {name: interval.hull([box[name] for box in boxes]) for name in boxes[0]}


def pending_cover(
    solved: Sequence[Sequence[ExactBox]],
    pending: Sequence[Sequence[ExactBox]],
    names: Sequence[str],
) -> tuple[ExactBox, ...]:
    """Cover every combination in which some block's part is pending. Given block by block."""
    if not any(pending):
        return ()
    everything: dict[str, Interval] = {}
    for boxes, more in zip(solved, pending, strict=True):
        everything |= span([*boxes, *more])
    most = max(1, _MOST_INTERVALS // len(everything))
    boxes = [{**everything, **box} for box in islice(chain(*pending), most + 1)]
    if len(boxes) > most or any(box == everything for box in boxes):
        boxes = [everything]
    return tuple(Frozen((n, box[n]) for n in names if n in box) for box in boxes)
