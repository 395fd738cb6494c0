"""The paper's Algorithm 1, for one part of a square system.

    E ← 10⁻¹⁰, and the boxes ← the ranges
    repeat
        expand each function over each box, to the least degree whose remainder is within E
        solve the system widened by [-E, E] there, and keep the boxes of its roots
        halve E
    until each box is narrower than eps

The widened system keeps every true root, so the boxes cover them all whenever the loop is stopped.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from surefit import limits
from surefit.arithmetic.context import precision
from surefit.search.budget import Budget, checkpoint
from surefit.solver.clusters import coarsened
from surefit.solver.decimals import meet, sides_of
from surefit.solver.outcome import ExactBox, Outcome, Reason, Root, as_intervals, cover
from surefit.solver.roots import tuning
from surefit.solver.roots.coefficients import sharpened
from surefit.solver.roots.cover import Cover
from surefit.solver.roots.digits import with_own_digits
from surefit.solver.roots.effort import Level
from surefit.solver.roots.part import Part
from surefit.solver.roots.reported import decimal_boxes, near_ranges, with_margin
from surefit.solver.roots.rounds import Rounds, with_the_rest_pending


def solve_part(part: Part, budget: Budget, known: Sequence[ExactBox] = ()) -> Outcome:
    """What comes back is exact, so it can leave its process. Any `known` boxes hold every root."""
    level = Level(part.bits)
    with precision(level.bits):
        is_open_ended = part.fixed is None and part.blur is Reason.ROUNDING
        kept = Cover(part, budget, known) if is_open_ended else None
        rounds = Rounds(part, part.ranges if part.fixed else with_margin(part), budget, kept)
    while True:
        with precision(level.bits):
            before = rounds.excess()
            rounds.run(level)
            excess = rounds.excess()
        left = [candidate for candidate in rounds.candidates if not candidate.final]
        stuck = level.number > 0 and excess >= before > 0  # a smaller E brought nothing
        following = level.following(
            excess,
            undecided=any(not candidate.unique for candidate in left),
            rounding=stuck or any(candidate.reason is Reason.ROUNDING for candidate in left),
        )
        if not left or budget.spent() or following.bits > limits.PRECISION:
            with precision(level.bits):
                return _in_time(rounds)
        level = following


def _in_time(rounds: Rounds) -> Outcome:
    """Writing out thousands of roots takes time too. If that runs out, most stay pending."""
    most = tuning.most_listed(len(rounds.part.eps))
    if sum(not candidate.pending for candidate in rounds.candidates) > most:
        if outcome := rounds.budget.unless_stopped(partial(_outcome, rounds), None):
            return outcome
        rounds.candidates = with_the_rest_pending(rounds.candidates, most)
    return _outcome(rounds)


def _outcome(rounds: Rounds) -> Outcome:
    part, domain, budget, names = rounds.part, rounds.domain, rounds.budget, rounds.part.unknowns
    settled = [c for c in rounds.candidates if not c.pending]
    pending = [c for c in rounds.candidates if c.pending]
    cores, accuracies = [], []
    for candidate in settled:
        box, eps = candidate.box, part.eps
        if candidate.unique and part.blur is Reason.COEFFICIENTS:
            box = budget.unless_stopped(partial(sharpened, part.blocks[0], box, budget), box)
        elif candidate.unique and part.default_eps and not part.fixed:
            box, eps = budget.unless_stopped(partial(with_own_digits, part, box), (box, eps))
        cores.append(sides_of(box, names))
        accuracies.append(eps)
        checkpoint()
    left = coarsened([c.box for c in pending], tuning.most_listed(len(names)))
    boxes = decimal_boxes(
        part, domain, settled, cores, accuracies, [sides_of(box, names) for box in left]
    )
    roots, narrow = [], True
    for candidate, sides, core in zip(settled, boxes, cores, strict=True):
        checkpoint()
        if near_ranges(core, part.ranges, domain) and meet(sides, part.ranges):
            reason = None if candidate.unique else candidate.reason or Reason.SINGULAR
            roots.append(Root.of(sides, core, reason, part.ranges))
            narrow = narrow and all(hi - lo < part.eps[n] for n, (lo, hi) in sides.items())
    refuting = [] if roots or pending else [name for block in part.blocks for name in block.names]
    if not settled:  # otherwise a root in the margin was ruled out by its range, not by one block
        culprits = rounds.refuting()
        refuting = [name for name in refuting if name in culprits] or refuting
    witness = next((c.witness for c in pending if c.witness), None)
    return Outcome(
        roots,
        [cover(box, part.ranges, part.eps) for box in left],
        rounds.passes,
        complete=not pending and (narrow or part.blur is Reason.COEFFICIENTS),
        refuting=refuting,
        on_curve=as_intervals(sides_of(witness, names)) if witness else None,
    )
