"""What the model does in the long run: a table, and a sentence for each equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

from surefit.arithmetic import exact
from surefit.results.equilibria import (
    BOTH,
    STABLE,
    UNDECIDED,
    Equilibrium,
    Estimate,
    named_estimates,
    region,
)
from surefit.show.report.extents import at_place, bounds, interval_place, place_of, table
from surefit.show.report.sentences import SHOWN, Report

_PAST = {
    "flip": "overshoots more each step, towards a cycle of two steps",
    "oscillation": "swings ever wider, towards a cycle of many steps",
    "fold": "moves steadily away",
}


def equilibria_report(
    equilibria: Sequence[Equilibrium], hold: Mapping[str, Fraction], scope: str, level: str = ""
) -> Report:
    """A verdict is `scope`, such as "at the best fit". `level` heads the intervals, if any."""
    if not equilibria:
        return
    held = ", ".join(f"{n} = {exact.rational_text(exact.to_fmpq(x))}" for n, x in hold.items())
    rows = [
        [name, _value(x), _interval(x) if level else ""]
        for name, x in named_estimates(equilibria).items()
        if x.outer.hi
    ]
    title = f"Equilibria{f' with {held}' * bool(held)} (a radius below 1 is stable):"
    yield from table(title, ["", "estimate*", level], rows, 4 * SHOWN)
    for k, one in enumerate(equilibria[:SHOWN], 1):
        group = f" ({one.group})" * bool(one.group)
        yield f"Equilibrium {k}{group}, {_where(one)}: {_says(one, scope)}"
    regions = {one.group: region(one.searched) for one in equilibria[:SHOWN]}
    said = [text + f" for {group}" * bool(group) for group, text in regions.items()]
    yield f"They were sought in floating point, with {'; '.join(said)}."


def _value(x: Estimate) -> str:
    place = interval_place(x.profile) if x.profile and x.profile.width else place_of(x.best, 5)
    return at_place(x.best, min(place, place_of(x.best, 2)))


def _interval(x: Estimate) -> str:
    if x.complete or not x.profile:
        return bounds(x.outer) if x.outer.width < float("inf") else ""
    within = f" (proved within {bounds(x.outer)})" if x.outer.width < 2 * x.profile.width else ""
    return f"{bounds(x.profile)} *{within}"


def _is_extinct(one: Equilibrium) -> bool:
    return not any(x.best for x in one.state.values())


def _where(one: Equilibrium) -> str:
    if _is_extinct(one):
        return "at zero"
    values = [f"{n} = {at_place(x.best, place_of(x.best, 3))}" for n, x in one.state.items()]
    return "near " + ", ".join(values[:4]) + ", ..." * (len(values) > 4)


def _motion(one: Equilibrium, is_stable: bool) -> str:
    """The period is that of the best fit, and is not proved."""
    if _is_extinct(one):
        return "a small population dies out" if is_stable else "a small population grows"
    swings = f", in swings of about {one.period:.2g} steps*" if one.period else ""
    return f"a small disturbance {'dies away' if is_stable else 'grows'}{swings}"


def _says(one: Equilibrium, scope: str) -> str:
    if one.verdict == UNDECIDED:
        if abs(one.radius.best - 1) < 1e-9:
            return "undecided. Its radius is about 1*, where the slopes alone cannot tell."
        is_stable = one.radius.best < 1
        seems = "stable" if is_stable else "unstable"
        return f"undecided. At the estimate it seems {seems}*: {_motion(one, is_stable)}."
    if one.verdict != BOTH:
        return f"proved {one.verdict} {scope}: {_motion(one, one.verdict == STABLE)}."
    if one.vanishes:
        return (
            "the data cannot tell whether it exists. Proved: they allow values with it, and values "
            "that have none such in the region below (a fold*)."
        )
    past = "grows when rare" if _is_extinct(one) else _PAST[one.bifurcation or "fold"]
    return (
        "the data cannot tell whether it is stable. Proved: they allow values at which it is, and "
        f"values at which it is not. There the population {past} ({one.bifurcation}*)."
    )
