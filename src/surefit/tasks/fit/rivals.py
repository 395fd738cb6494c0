"""The other local maxima of the likelihood that are near the greatest.

-2·log L rises with each block's terms, so its local minimisers are the choices of one from each
block.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from surefit.arithmetic.enclosure import NONNEGATIVE, ZERO, Enclosure
from surefit.frozen import Frozen
from surefit.results.fit import FitResult, Rival
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.tasks.fit.criteria import shown, spreads_at
from surefit.tasks.fit.parts import Choice, Part

_MOST = 200


def with_rivals(result: FitResult, parts: Sequence[Part], depth: fmpq, budget: Budget) -> FitResult:
    budget.begin("searching for rival maxima")
    half, least = Enclosure.of(fmpq(1, 2)), sum((part.value() for part in parts), ZERO)

    def gap(choice: Choice) -> Enclosure:
        return (sum((part.value(choice) for part in parts), ZERO) - least) * half & NONNEGATIVE

    choices: list[Choice] = [{}]
    is_complete = least.is_bounded() and not result.exact
    for part, block in [(p, b) for p in parts for b in p.blocks if is_complete]:
        others, are_all = block.lesser_minimisers(part.allowance(Enclosure.of(2 * depth)))
        options = [*block.search.minimisers, *others]
        choices = [{**choice, block: option} for choice in choices for option in options]
        choices = [choice for choice in choices if not gap(choice).lo > depth]
        is_complete &= are_all and len(choices) <= _MOST
        choices = sorted(choices, key=lambda choice: gap(choice).lo)[:_MOST]
    rivals = tuple(
        _rival(result, parts, choice, gap(choice))
        for choice in choices
        if any(all(m is not best for best in b.search.minimisers) for b, m in choice.items())
    )
    result = replace(result, rivals=rivals, all_rivals=is_complete)
    if is_complete or result.status is not Status.COMPLETE:
        return result
    note = budget.note() if budget.spent() else _UNSETTLED
    return replace(result, status=Status.INCOMPLETE, notes=(*result.notes, note))


_UNSETTLED = (
    "The rival maxima could not all be listed: they are too many, or the likelihood is flat, not "
    "smooth or unbounded at a point that is as near the best."
)


def _rival(result: FitResult, parts: Sequence[Part], choice: Choice, gap: Enclosure) -> Rival:
    likelihood = parts[0].likelihood
    roots = [block.root_of(minimiser) for block, minimiser in choice.items()]
    sides = {name: side for root in roots for name, side in root.box.items()}
    twice = sum((part.value(choice) for part in parts), likelihood.constant)
    return Rival(
        Frozen((name, sides[name]) for name in likelihood.ordered(sides)),
        result.log_likelihood and shown(twice * Enclosure.of(fmpq(-1, 2))),
        shown(gap),
        any(root.on_boundary for root in roots),
        *spreads_at(likelihood, parts, choice),
    )
