"""Boxes that touch, gathered into clusters."""

from collections.abc import Iterable, Sequence
from functools import reduce

from surefit.arithmetic.enclosure import Box, Enclosure


def hull(boxes: Iterable[Box]) -> Box:
    return reduce(lambda a, b: {name: x | b[name] for name, x in a.items()}, boxes)


def touch(a: Box, b: Box, names: Iterable[str]) -> bool:
    return all(a[name].touches(b[name]) for name in names)


def inside(a: Box, b: Box, names: Iterable[str]) -> bool:
    return all(a[name].within(b[name]) for name in names)


def clusters(boxes: Sequence[Box], names: Sequence[str]) -> list[list[int]]:
    """Groups of indices whose hulls are pairwise disjoint on these sides, in sorted order."""
    groups = [([k], [box[name] for name in names]) for k, box in enumerate(boxes)]
    while len(groups) > 1:
        count, groups = len(groups), _sweep(groups)
        if len(groups) == count:
            break
    groups.sort(key=lambda group: [float(x.lo) for x in group[1]])
    return [sorted(members) for members, _ in groups]


_Group = tuple[list[int], list[Enclosure]]


def _sweep(groups: list[_Group]) -> list[_Group]:
    """One pass along the side on which the groups are most scattered."""
    axis = max(
        range(len(groups[0][1])), key=lambda j: len({float(sides[j].lo) for _, sides in groups})
    )
    done: list[_Group] = []
    active: list[_Group] = []
    for members, sides in sorted(groups, key=lambda group: group[1][axis].lo):
        start, still_active = sides[axis].lo, []
        for other in active:
            if other[1][axis].hi < start:
                done.append(other)
            elif all(map(Enclosure.touches, sides, other[1])):
                other[0].extend(members)
                members, sides = other[0], list(map(Enclosure.__or__, sides, other[1]))
            else:
                still_active.append(other)
        active = [*still_active, (members, sides)]
    return done + active


def coarsened(boxes: Sequence[Box], most: int) -> list[Box]:
    """At most so many boxes that cover these, where neighbours in the list are near in space."""
    size = max(1, -(-len(boxes) // most))
    return [hull(boxes[k : k + size]) for k in range(0, len(boxes), size)]
