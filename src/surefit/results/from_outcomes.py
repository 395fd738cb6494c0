"""From what the solver found in each part to one result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from surefit.budget import Budget
from surefit.frozen import Frozen
from surefit.results import combinations as combine
from surefit.results.types import Proof, Solution, Status
from surefit.solver.outcome import Outcome, Reason, Root, Round

# A group's listed combinations, and the blocks that they were drawn from.
Group = tuple[list[Solution], list[Sequence[Solution]]]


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
            )
        )
    return tuple(rounds)


def listed(
    groups: Sequence[Group], names: Sequence[str], labels: Mapping[str, str]
) -> tuple[dict[str, Any], list[str]]:
    """A result's `solutions`, and where not all can be listed its `blocks` and `pending` too."""
    solutions = combine.best_combinations([found for found, _ in groups])
    fields: dict[str, Any] = {
        "solutions": tuple(combine.in_order(s, names, labels) for s in solutions)
    }
    blocks = [block for _, behind in groups for block in behind]
    if len(solutions) == combine.count(blocks) or not solutions:
        return fields, []
    whole = [[found] if len(found) == combine.count(behind) else behind for found, behind in groups]
    fields["blocks"] = tuple(
        tuple(combine.in_order(s, names, labels) for s in block)
        for group in whole
        for block in group
    )
    everything = {n: x for block in blocks for n, x in combine.span([s.box for s in block]).items()}
    fields["pending"] = (
        Frozen((n, everything[n]) for n in names if n in everything and n not in labels),
    )
    return fields, [
        f"There are {combine.count(blocks):,} solutions, of which the best {len(solutions):,} are "
        "listed. Each is one choice from every entry of `blocks`; the "
        "box in `pending` holds them all."
    ]


def assemble(
    outcomes: Sequence[Outcome],
    groups: Sequence[Group],
    names: Sequence[str],
    labels: Mapping[str, str],
    budget: Budget,
) -> dict[str, Any]:
    """The fields that `estimate` and `solve` share."""
    fields, notes = listed(groups, names, labels)
    pending = combine.pending_cover(
        [[root.box for root in outcome.roots] for outcome in outcomes],
        [outcome.pending for outcome in outcomes],
        [name for name in names if name not in labels],
    )
    complete = all(outcome.complete for outcome in outcomes)
    if any(outcome.on_curve for outcome in outcomes):
        notes.append(f"The search stopped because {Reason.CURVE}. The pending boxes cover them.")
    elif not complete and budget.spent():
        notes.append(budget.note())
    return fields | {
        "status": Status.COMPLETE if complete else Status.INCOMPLETE,
        "pending": pending + fields.get("pending", ()),
        "rounds": merged_rounds(outcomes),
        "notes": tuple(notes),
    }
