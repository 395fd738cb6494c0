"""The argument of a record's noise, such as its standard deviation, along a run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from surefit.expression.syntax import Name, Tree, V, names_in, renamed
from surefit.predict.run import Place, Run
from surefit.problem.noise import Noise
from surefit.problem.rules import STEP, TIME
from surefit.search.budget import checkpoint


def argument_at(noise: Noise, run: Run[V], row: int) -> V | None:
    """A measured name in it stands for its record, in a trajectory too."""

    def meant(use: Name) -> Tree:
        if use.name == TIME and TIME not in run.series.columns:
            return Name(STEP)
        is_modelled = run.trajectory and use.name in run.dynamics.rules
        cell = run.series.cell(use.name, row - use.lag) if is_modelled else None
        return use if cell is None else cell.value

    assert noise.argument is not None
    tree = renamed(noise.argument.tree, meant)
    return run.evaluate(tree, list(names_in(tree)), row, noise.argument.text)


def needs_own_record(noise: Mapping[str, Noise], run: Run[V], column: str, row: int) -> bool:
    """Whether a record's noise depends on that record: directly, through named quantities, or
    through other records whose mean or noise does. Densities multiply to a joint one only if the
    records can be ordered so that each depends on earlier ones alone."""
    known = run.dynamics

    def places(uses: Iterable[Name], at: int, in_noise: bool) -> list[tuple[Place, bool]]:
        """Each with whether its record is taken. A trajectory's own formulas take few."""
        found = [(use.name, at - use.lag) for use in uses if use.name in known.rules]
        takes = in_noise or not run.trajectory
        return [(p, bool(run.series.cell(*p)) and (takes or p[0] in known.implicit)) for p in found]

    stack, seen = places(noise[column].uses, row, True), set[tuple[Place, bool]]()
    if not stack:
        return False
    formulas = [*(rule.uses for rule in known.rules.values()), *(n.uses for n in noise.values())]
    looks_ahead = any(use.lag < 0 for uses in formulas for use in uses if use.name in known.rules)
    first = 0 if looks_ahead else row  # nothing before it can lead back to the record
    while stack:
        (name, at), is_taken = entry = stack.pop()
        if is_taken and (name, at) == (column, row):
            return True
        if entry in seen or not max(first, known.rules[name].first_row) <= at < run.series.length:
            continue
        checkpoint()
        seen.add(entry)
        stack += places(known.rules[name].uses, at, False)
        if name in noise and is_taken:
            stack += places(noise[name].uses, at, True)
    return False
