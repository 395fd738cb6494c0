"""Graph algorithms on supports: which things share a member, and which need which."""

from collections import deque
from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import pairwise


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


class Matching:
    """Gives each equation an unknown of its own, by augmenting paths."""

    def __init__(self, unknowns: Iterable[str]) -> None:
        self.position = {name: k for k, name in enumerate(unknowns)}
        self.supports: list[list[str]] = []
        self.owner: dict[str, int] = {}
        self._saturated: set[str] = set()  # no further equation in these alone can be matched

    def path(self, variables: Collection[str]) -> list[str] | None:
        """Unknowns to pass along so that an equation in these gets one; None if it cannot."""
        support = self._support(variables)
        came_from: dict[str, str | None] = dict.fromkeys(
            n for n in support if n not in self._saturated
        )
        queue = deque(came_from)
        while queue:
            free = next((name for name in queue if name not in self.owner), None)
            if free is not None:
                path = [free]
                while (previous := came_from[path[-1]]) is not None:
                    path.append(previous)
                return path
            for _ in range(len(queue)):
                name = queue.popleft()
                for other in self.supports[self.owner[name]]:
                    if other not in came_from and other not in self._saturated:
                        came_from[other] = name
                        queue.append(other)
        self._saturated.update(came_from)
        return None

    def add(self, variables: Collection[str], path: list[str]) -> None:
        for name, previous in pairwise(path):
            self.owner[name] = self.owner[previous]
        self.owner[path[-1]] = len(self.supports)
        self.supports.append(self._support(variables))

    def _support(self, variables: Collection[str]) -> list[str]:
        return sorted((n for n in variables if n in self.position), key=self.position.__getitem__)

    def loose(self) -> set[str]:
        """The unknowns that some maximum matching leaves unmatched (Dulmage-Mendelsohn)."""
        mate = {k: name for name, k in self.owner.items()}
        loose = {name for name in self.position if name not in self.owner}
        users: dict[str, list[int]] = {}
        for k, support in enumerate(self.supports):
            for name in support:
                users.setdefault(name, []).append(k)
        stack = list(loose)
        while stack:
            more = {mate[k] for k in users.get(stack.pop(), ())} - loose
            loose |= more
            stack += more
        return loose


def strong_components(nodes: list[int], needs: list[list[int]]) -> list[list[int]]:
    """Tarjan's algorithm without recursion. A component comes after those that it needs."""
    index: dict[int, int] = {}
    low: dict[int, int] = {}
    stack: list[int] = []
    components = []
    for start in nodes:
        work = [] if start in index else [(start, iter(needs[start]))]
        while work:
            node, rest = work[-1]
            if node not in index:
                index[node] = low[node] = len(index)
                stack.append(node)
            for other in rest:
                if other not in index:
                    work.append((other, iter(needs[other])))
                    break
                if other in low:
                    low[node] = min(low[node], low[other])
            else:
                work.pop()
                if work:
                    low[work[-1][0]] = min(low[work[-1][0]], low[node])
                if low[node] == index[node]:
                    at = stack.index(node)
                    components.append(sorted(stack[at:]))
                    for done in stack[at:]:
                        del low[done]
                    del stack[at:]
    return components
