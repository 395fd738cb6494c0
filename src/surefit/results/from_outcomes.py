"""From what the solver found in each part to one result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from surefit.frozen import Frozen
from surefit.results import combinations as combine
from surefit.results.types import Boxes, Proof, Round, Solution, Status
from surefit.search.budget import Budget
from surefit.solver.outcome import Outcome, Reason, Root

B = TypeVar("B", bound=Boxes)
_NO_LABELS: Mapping[str, str] = Frozen()


class Group(NamedTuple):
    """Blocks whose solutions were multiplied out together, and the best of those products."""

    listed: Sequence[Solution]
    blocks: Sequence[Sequence[Solution]]

    def unlisted(self) -> Sequence[Sequence[Solution]]:
        """Blocks from which every product can be had."""
        return [self.listed] if len(self.listed) == combine.count(self.blocks) else self.blocks


def as_solution(root: Root) -> Solution:
    return Solution(
        Frozen(root.box),
        Proof.UNDECIDED if root.reason else Proof.UNIQUE,
        root.on_boundary,
        reason=root.reason.value if root.reason else None,
        core=Frozen(root.core),
    )


def refutation(outcomes: Sequence[Outcome]) -> Outcome | None:
    return next((outcome for outcome in outcomes if outcome.refuting), None)


def merged_rounds(outcomes: Sequence[Outcome]) -> tuple[Round, ...]:
    """The parts run their rounds side by side; one that has finished keeps its last width."""
    rounds = []
    for k in range(max((len(outcome.rounds) for outcome in outcomes), default=0)):
        active = [outcome.rounds[k] for outcome in outcomes if k < len(outcome.rounds)]
        rounds.append(
            Round(
                max(r.E for r in active),
                max(r.degree for r in active),
                max(r.precision for r in active),
                max(o.rounds[min(k, len(o.rounds) - 1)].width for o in outcomes if o.rounds),
                Frozen(pair for r in active for pair in r.centres.items()),
            )
        )
    return tuple(rounds)


def gathered(
    kind: type[B],
    outcomes: Sequence[Outcome],
    names: Sequence[str],
    budget: Budget,
    labels: Mapping[str, str] = _NO_LABELS,
    groups: Sequence[Group] | None = None,
) -> B:
    """A result with the status, boxes, rounds and notes of these independent parts. The task adds
    the rest with `dataclasses.replace`.

    `labels` names the combination that an unknown stands for. By default each part is a group.
    """
    if groups is None:
        found = [[as_solution(root) for root in outcome.roots] for outcome in outcomes]
        groups = [Group(block, [block]) for block in found]
    solutions = combine.best_combinations([group.listed for group in groups])
    plain = [name for name in names if name not in labels]
    pending = combine.pending_cover(
        [[root.box for root in outcome.roots] for outcome in outcomes],
        [outcome.pending for outcome in outcomes],
        plain,
    )
    notes: list[str] = []
    blocks: list[Sequence[Solution]] = []
    total = math.prod(combine.count(group.blocks) for group in groups)
    if 0 < len(solutions) < total:
        blocks = [block for group in groups for block in group.unlisted()]
        whole = {n: x for block in blocks for n, x in combine.span([s.box for s in block]).items()}
        pending += (Frozen((name, whole[name]) for name in plain if name in whole),)
        notes.append(
            f"There are {_amount(total)} boxes, of which the best {len(solutions):,} are listed. "
            "Each is one choice from every entry of `blocks`; the box in `pending` holds them all."
        )
    complete = all(outcome.complete for outcome in outcomes)
    if any(outcome.on_curve for outcome in outcomes):
        notes.append(f"The search stopped because {Reason.CURVE}. The pending boxes cover them.")
    elif not complete and budget.spent():
        notes.append(budget.note())
    position = {name: k for k, name in enumerate(names)}
    return kind(
        status=Status.COMPLETE if complete else Status.INCOMPLETE,
        solutions=tuple(combine.in_order(s, position, labels) for s in solutions),
        pending=pending,
        blocks=tuple(tuple(combine.in_order(s, position, labels) for s in b) for b in blocks),
        rounds=merged_rounds(outcomes),
        notes=tuple(notes),
    )


def _amount(count: int) -> str:
    return f"{count:,}" if count < 10**30 else f"about 10^{round(math.log10(count))}"
