"""Which unknowns are shared, and which terms and unknowns make up each group.

Any choice of shared unknowns is sound. The groups are then what the others connect, so that no term
has own unknowns of two groups.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from surefit.expression.graph import Node
from surefit.partition import connected
from surefit.solver.minimise import tuning


class Group(NamedTuple):
    terms: list[int]
    own: list[str]  # none, for the terms of shared unknowns alone


class Structure(NamedTuple):
    shared: list[str]
    groups: list[Group]


def structure_of(
    terms: Sequence[Node], names: Sequence[str], linear: Collection[str]
) -> Structure | None:
    """With as few shared unknowns as leave small groups. None where the plain search is as good."""
    if len(names) < tuning.LEAST_UNKNOWNS_OF_A_STUDY:
        return None
    places = defaultdict[frozenset[str], list[int]](list)
    for k, node in enumerate(terms):
        if len(node.variables) > tuning.MOST_SHARED + tuning.MOST_OWN:
            return None
        places[frozenset(node.variables)].append(k)
    neighbours = defaultdict[str, set[str]](set)
    for support in places:
        for name in support:
            neighbours[name] |= support
    degrees = Counter({name: len(neighbours[name]) for name in names})
    ranked = [name for name, _ in degrees.most_common(tuning.MOST_SHARED)]
    for count in range(1, len(ranked) + 1):
        groups = _groups(places, names, set(ranked[:count]))
        if sum(bool(group.own) for group in groups) >= tuning.LEAST_GROUPS and all(
            len(own) <= tuning.MOST_OWN and len({*own}.difference(linear)) <= tuning.MOST_OWN_BENT
            for _, own in groups
        ):
            return Structure(ranked[:count], groups)
    return None


def _groups(
    places: dict[frozenset[str], list[int]], names: Sequence[str], shared: set[str]
) -> list[Group]:
    """An unknown that is in no term is a group by itself."""
    order = {name: k for k, name in enumerate(names)}
    supports = [support - shared for support in places]
    supports += [frozenset([name]) for name in names if name not in shared]
    terms = [*places.values(), *[[]] * (len(supports) - len(places))]
    return [
        Group(
            sorted(k for member in members for k in terms[member]),
            sorted({name for k in members for name in supports[k]}, key=order.__getitem__),
        )
        for members in connected([support or [None] for support in supports])
    ]
