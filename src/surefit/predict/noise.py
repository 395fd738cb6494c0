"""The argument of a record's noise, such as its standard deviation, along a run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from surefit.expression.syntax import Name, Tree, V, names_in, renamed
from surefit.predict.run import Place, Run
from surefit.problem.noise import Noise
from surefit.problem.rules import STEP, TIME
from surefit.search.budget import checkpoint


def argument_at(noise: Noise, run: Run[V], row: int) -> V | None:
    assert noise.argument is not None
    tree: Tree = noise.argument.tree
    if TIME not in run.series.columns:
        tree = renamed(tree, lambda use: Name(STEP) if use.name == TIME else use)
    return run.evaluate(tree, list(names_in(tree)), row, noise.argument.text)


def needs_own_record(noise: Mapping[str, Noise], run: Run[V], column: str, row: int) -> bool:
    """Whether a record's noise depends on that record: directly, through named quantities, or
    through other records whose mean or noise does. Densities multiply to a joint one only if the
    records can be ordered so that each depends on earlier ones alone."""
    known = run.dynamics

    def is_taken(name: str, at: int) -> bool:
        return bool(run.series.cell(name, at)) and (name in known.implicit or not run.trajectory)

    def places(uses: Iterable[Name], at: int) -> list[Place]:
        return [(use.name, at - use.lag) for use in uses if use.name in known.rules]

    stack, seen = places(noise[column].uses, row), set[Place]()
    if not stack or not is_taken(column, row):
        return False
    formulas = [*(rule.uses for rule in known.rules.values()), *(n.uses for n in noise.values())]
    looks_ahead = any(at > 0 for uses in formulas for _, at in places(uses, 0))
    first = 0 if looks_ahead else row  # nothing before it can lead back to the record
    while stack:
        name, at = place = stack.pop()
        if place == (column, row):
            return True
        if place in seen or not max(first, known.rules[name].first_row) <= at < run.series.length:
            continue
        checkpoint()
        seen.add(place)
        stack += places(known.rules[name].uses, at)
        if name in noise and is_taken(name, at):
            stack += places(noise[name].uses, at)
    return False
