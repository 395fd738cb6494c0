"""The variables under a node, kept so that a graph takes linear time and memory to build."""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

_FEW = 64  # names: a larger set is not copied from node to node
_REMEMBERED = 32  # lazy sets that keep their names, enough for a pass in time order to reuse them
_NONE = frozenset[str]()


def united(parts: Sequence[Set[str]]) -> Set[str]:
    """The union. It is one of the parts if the others add nothing, and lazy if it is large."""
    if not parts:
        return _NONE
    if len(parts) == 2 and type(a := parts[0]) is frozenset and type(b := parts[1]) is frozenset:
        if b <= a or a <= b:
            return a if len(a) >= len(b) else b
        if len(a) + len(b) <= _FEW:
            return a | b
    distinct = list({id(part): part for part in parts if part}.values())
    if len(distinct) < 2:
        return distinct[0] if distinct else _NONE
    most = max(_FEW, 2 * len(distinct))
    if all(isinstance(part, frozenset) and len(part) <= most for part in distinct):
        names = _NONE.union(*distinct)
        if len(names) <= most:
            return next((part for part in distinct if len(part) == len(names)), names)
    return _Union(tuple(distinct))


class _Union(Set[str]):
    """Never empty. Its names are collected when they are asked for, and soon forgotten again."""

    __slots__ = ("__weakref__", "_known", "_parts")

    def __init__(self, parts: tuple[Set[str], ...]) -> None:
        self._parts = parts
        self._known: frozenset[str] | None = None

    def _names(self) -> frozenset[str]:
        if (known := self._known) is not None:
            return known
        names, seen, stack = set[str](), set[int](), list(self._parts)
        while stack:
            part = stack.pop()
            if id(part) not in seen:
                seen.add(id(part))
                if not isinstance(part, _Union):
                    names.update(part)
                elif (known := part._known) is not None:
                    names.update(known)
                else:
                    stack += part._parts
        self._known = known = frozenset(names)
        _recent.append(weakref.ref(self))
        if len(_recent) > _REMEMBERED and (oldest := _recent.popleft()()) is not None:
            oldest._known = None
        return known

    @classmethod
    def _from_iterable(cls, names: Iterable[Any]) -> frozenset[Any]:
        return frozenset(names)

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def isdisjoint(self, other: Iterable[Any]) -> bool:
        return self._names().isdisjoint(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Union, (self._parts,)


_recent: deque[weakref.ref[_Union]] = deque()
