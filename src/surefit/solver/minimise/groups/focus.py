"""Which groups each interval is searched over, while the others only add their lower bounds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.loader.kernel import Indices
from surefit.expression.graph import Node
from surefit.solver.minimise import tuning
from surefit.solver.minimise.groups.study import Member, Study
from surefit.solver.minimise.structure import Group


class Focus(NamedTuple):
    """Each of its programs has the terms of a few groups, or of none."""

    study: Study
    groups: Any  # by program: those groups, and then -1
    names: list[str]  # of the unknowns or the quantities
    programs: Indices  # by name: where it is searched
    sides: Indices  # and its side of a cell there
    is_wanted: Any
    quantities: Mapping[str, Node]

    def spread(self, by_name: Any, elsewhere: Any) -> Any:
        """By program and side."""
        width = self.study.width + self.study.watched
        found = np.tile(elsewhere, (self.study.count + 1, width, *[1] * np.ndim(elsewhere)))
        found[self.programs, self.sides] = by_name
        return found

    def in_programs(self, by_group: Any) -> Any:
        """From an array by anything and then by group: the sum over each program's groups."""
        padded = np.concatenate([by_group, np.zeros_like(by_group[:, :1])], axis=1)
        return padded[:, self.groups].sum(axis=2)


def focus_on_unknowns(study: Study, unwanted: Container[str]) -> Focus:
    """An own unknown is searched in its group, and a shared one in the program without terms."""
    is_searched = study.columns >= 0
    is_searched[:-1, : study.shared] = False
    names = [study.objective.names[j] for j in study.columns[is_searched]]
    groups = np.append(np.arange(study.count), -1)[:, None]
    is_wanted = np.array([name not in unwanted for name in names])
    programs, sides = np.nonzero(is_searched)
    return Focus(study.plain, groups, names, programs, sides, is_wanted, {})


def focus_on_quantities(study: Study, batches: Sequence[Mapping[str, Node]]) -> Focus | None:
    """Quantities of different batches never share a program. One of too many groups is left out."""
    objective, members = study.objective, study.members
    homes = {name: g for g, member in enumerate(members) for name in member.group.own}
    together = defaultdict[tuple[int, ...], dict[str, Node]](dict)
    for batch, quantities in enumerate(batches):
        for name, node in quantities.items():
            groups = sorted({homes[n] for n in node.variables if n in homes})
            if len(groups) <= tuning.MOST_GROUPS_IN_FOCUS:
                together[batch, *groups][name] = node
    if not together:
        return None
    table, joined = np.full((len(together) + 1, max(map(len, together))), -1), []
    for row, ((_, *groups), quantities) in zip(table, together.items(), strict=False):
        row[: len(groups)], parts = groups, [members[g].group for g in groups]
        whole = Group([k for p in parts for k in p.terms], [n for p in parts for n in p.own])
        joined.append(Member(whole, list(quantities.values())))
    shared = [objective.names[j] for j in study.columns[0, : study.shared]]
    watching = Study(objective, shared, joined)
    nodes = {name: node for quantities in together.values() for name, node in quantities.items()}
    programs, places = np.array(
        [(p, k) for p, quantities in enumerate(together.values()) for k in range(len(quantities))]
    ).T
    is_wanted = np.ones(len(nodes), dtype=bool)
    return Focus(watching, table, list(nodes), programs, watching.width + places, is_wanted, nodes)
