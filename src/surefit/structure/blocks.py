"""The structure of a system: which equations share unknowns, and in what order to solve them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from surefit.expression.system import Equation, System
from surefit.partition import Matching, connected, strong_components


def matched(equations: Sequence[Equation], unknowns: Iterable[str]) -> Matching | None:
    """A matching of all the equations, if there is one."""
    matching = Matching(unknowns)
    for equation in equations:
        path = matching.path(equation.node.variables)
        if path is None:
            return None
        matching.add(equation.node.variables, path)
    return matching


def decompose(
    equations: Sequence[Equation], unknowns: Sequence[str], triangular: bool = True
) -> list[list[System]]:
    """Independent parts of a square system, smallest first; each is a chain of blocks, in which a
    block's unknowns are coefficients of the later ones."""
    matching = matched(equations, unknowns)
    if matching is None:
        return [[System(equations, unknowns)]]
    mate = {k: name for name, k in matching.owner.items()}
    needs = [[matching.owner[name] for name in support] for support in matching.supports]
    chains = [
        [
            System([equations[k] for k in block], [mate[k] for k in block])
            for block in (strong_components(part, needs) if triangular else [part])
        ]
        for part in connected(matching.supports)
    ]
    return sorted(chains, key=lambda chain: sum(len(block.tape.steps) for block in chain))
