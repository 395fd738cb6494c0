"""Grouping things that share a member."""

from collections.abc import Hashable, Iterable, Sequence


def connected(supports: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """The indices, grouped so that supports that share a member are together."""
    parent = list(range(len(supports)))

    def root(k: int) -> int:
        while parent[k] != k:
            parent[k] = parent[parent[k]]
            k = parent[k]
        return k

    owner: dict[Hashable, int] = {}
    for k, support in enumerate(supports):
        for member in support:
            if owner.setdefault(member, k) != k:
                parent[root(k)] = root(owner[member])
    groups: dict[int, list[int]] = {}
    for k in range(len(supports)):
        groups.setdefault(root(k), []).append(k)
    return list(groups.values())
