"""Circles among equations that use one another."""

from collections.abc import Iterable, Iterator, Mapping

Uses = Mapping[str, Iterable[str]]  # a name that is not a key is left out of the graph


def components(uses: Uses) -> list[list[str]]:
    """The strong components, each after all that it uses (Tarjan, without recursion)."""
    place: dict[str, int] = {}
    low: dict[str, int] = {}  # of the names that are not yet in a component
    waiting: list[str] = []
    found = []
    for root in uses:
        path: list[tuple[str, Iterator[str]]] = [] if root in place else [(root, iter(uses[root]))]
        while path:
            name, rest = path[-1]
            if name not in place:
                place[name] = low[name] = len(place)
                waiting.append(name)
            for other in rest:
                if other in uses and other not in place:
                    path.append((other, iter(uses[other])))
                    break
                low[name] = min(low[name], low.get(other, low[name]))
            else:
                path.pop()
                if low[name] < place[name]:
                    low[path[-1][0]] = min(low[path[-1][0]], low[name])
                    continue
                found.append([waiting.pop()])
                while found[-1][-1] != name:
                    found[-1].append(waiting.pop())
                for member in found[-1]:
                    del low[member]
    return found


def on_circles(uses: Uses) -> list[list[str]]:
    return [group for group in components(uses) if len(group) > 1 or group[0] in uses[group[0]]]


def a_circle(uses: Uses) -> list[str]:
    """Names that each use the next, the first again at the end. Empty if there is no circle."""
    for group in on_circles(uses):
        members, path, name = set(group), dict[str, int](), group[-1]
        while name not in path:
            path[name] = len(path)
            name = next(other for other in uses[name] if other in members)
        return [*list(path)[path[name] :], name]
    return []
