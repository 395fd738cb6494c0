"""Circles among equations that use one another."""

from collections.abc import Iterable, Mapping

from surefit.partition import strong_components

Uses = Mapping[str, Iterable[str]]  # a name that is not a key is left out of the graph


def components(uses: Uses) -> list[list[str]]:
    """The names that reach one another, each group after all that it uses."""
    names, place = list(uses), {name: k for k, name in enumerate(uses)}
    needs = [[place[other] for other in uses[name] if other in place] for name in names]
    groups = strong_components(list(range(len(names))), needs)
    return [[names[k] for k in sorted(group)] for group in groups]


def on_circles(uses: Uses) -> list[list[str]]:
    return [group for group in components(uses) if len(group) > 1 or group[0] in uses[group[0]]]


def a_circle(uses: Uses) -> list[str]:
    """Names that each use the next, the first again at the end. Empty if there is no circle."""
    for group in on_circles(uses):
        members, path, name = set(group), dict[str, int](), group[0]
        while name not in path:
            path[name] = len(path)
            name = next(other for other in uses[name] if other in members)
        return [*list(path)[path[name] :], name]
    return []
