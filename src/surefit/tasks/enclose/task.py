"""`enclose`: every parameter vector that explains all the data within the error bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import islice, product
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.interval import Interval, from_enclosure
from surefit.budget import DEFAULT_SECONDS, Budget, Callback
from surefit.errors import InputError, listing
from surefit.frozen import Frozen
from surefit.problem.constraints import Constraints
from surefit.problem.problem import Problem, ready
from surefit.problem.unroll import data_notes
from surefit.results.types import EncloseResult, Piece, Status
from surefit.solver.clusters import hull
from surefit.solver.feasible.hull import Hull, decide
from surefit.solver.feasible.parts import regions, suited_bits
from surefit.solver.feasible.pieces import pieces
from surefit.solver.feasible.region import Branch, Region
from surefit.solver.feasible.witness import Witness
from surefit.tasks.enclose.refutation import conflict, least_factor

_COMPLETE = Fraction(99, 100)
_FIRST_STEPS = 60
_MOST_PIECES = 256
_EXPLAINING = 5  # seconds for each part of the explanation, once the refutation stands


def enclose(
    problem: Problem,
    *,
    outliers: int = 0,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> EncloseResult:
    """The hull of the parameters that explain the data within the problem's error bounds, with
    witnesses that show how tight it is. Up to `outliers` observations may break their bounds."""
    setup = ready(problem)
    if not setup.measurement and not setup.process:
        raise InputError(
            "enclose needs error bounds: add [errors.measurement] or [errors.process], with a line "
            f'such as {setup.recorded[0]} = "5%". For exact data use estimate.'
        )
    outliers = exact.whole_number(outliers, "outliers", 0, 10**6)
    budget, notes = Budget(time_limit, progress), data_notes(setup)
    with budget.catching_interrupts():
        constraints = Constraints(setup, outliers > 0, budget)
        if budget.spent():
            fields: dict[str, Any] = {"status": Status.INCOMPLETE, "hull": problem.unknowns}
        else:
            with precision(suited_bits(constraints)):
                fields = _search(constraints, outliers, budget, notes)
    if fields["status"] is Status.INCOMPLETE:
        notes += _why_incomplete(constraints, budget)
    if outliers and constraints.trusted:
        notes.append(
            "Taken to be within their bounds, since nothing else limits "
            f"them: {listing(constraints.trusted)}. "
            "A starting value can be an outlier if it is given a range under initial."
        )
    return EncloseResult(**fields, outliers=outliers, notes=tuple(notes), problem=problem)


def _why_incomplete(constraints: Constraints, budget: Budget) -> list[str]:
    notes = [budget.note()] if budget.spent() else []
    if strict := [c.name for c in constraints.items if c.lo == c.hi and c.node.variables]:
        notes.append(
            f"No error is allowed in {listing(strict)}, so a witness would have to match exactly. "
            "Give every recorded column a bound."
        )
    return notes


def _search(
    constraints: Constraints, outliers: int, budget: Budget, notes: list[str]
) -> dict[str, Any]:
    def refuted(region: Region) -> dict[str, Any]:
        budget.begin("explaining the refutation")
        first = Budget(_EXPLAINING, within=budget)
        names, cut_short = conflict(constraints, region, first), first.spent()
        second = Budget(_EXPLAINING, within=budget)
        factor = least_factor(constraints.setup, outliers, second)
        if cut_short or second.spent():
            notes.append(
                "The refutation is proved, but its explanation ran out of time: fewer observations "
                "may conflict, and the factor's interval may be wide."
            )
        return {"status": Status.NO_SOLUTION, "conflict": tuple(names), "factor": factor}

    budget.begin("looking for a witness")
    parts = sorted(
        regions(constraints, constraints.items, outliers, budget), key=lambda r: len(r.ranges)
    )
    covers = []
    for region in parts:
        covers.append(decide(region, [Branch(region.whole)], _FIRST_STEPS))
        if not covers[-1]:
            return refuted(region)
    budget.begin("tightening the hull")
    hulls = [Hull(region, cover) for region, cover in zip(parts, covers, strict=True)]
    for most in (_FIRST_STEPS, None):  # a hard part must not use up the time of the easy ones
        for whole in hulls:
            whole.run(most)
            if whole.box is None:
                return refuted(whole.region)
    must_be_outliers = _must_be_outliers(hulls)
    budget.begin("looking for separate pieces")
    split = [pieces(whole, cover) for whole, cover in zip(hulls, covers, strict=True)]
    for whole, found in zip(hulls, split, strict=True):
        if not found:
            return refuted(whole.region)
    return _described(constraints, hulls, split) | {"must_be_outliers": must_be_outliers}


def _must_be_outliers(hulls: Sequence[Hull]) -> tuple[str, ...]:
    """The constraints that no feasible point meets: each is refuted by a search that keeps it.
    The hull holds every feasible point, so that search need look nowhere else."""
    names = []
    for whole in hulls:
        region, box = whole.region, whole.box or whole.region.whole
        for k in sorted(region.witnesses[0].broken) if region.witnesses else ():
            suspect = all(k in witness.broken for witness in region.witnesses)
            if suspect and not decide(region, [Branch(box, kept=frozenset([k]))], 1000):
                names.append(region.constraints[k].name)
    return tuple(names)


def _described(
    constraints: Constraints, hulls: Sequence[Hull], split: Sequence[list[Hull]]
) -> dict[str, Any]:
    ranges = constraints.setup.unknowns
    covers = [hull(piece.box for piece in found if piece.box is not None) for found in split]
    witnesses = [whole.witnesses for whole in hulls]
    overall = _piece(ranges, covers, witnesses)
    tight = overall.inner is not None and all(
        overall.inner[name].width >= _COMPLETE * side.width for name, side in overall.hull.items()
    )
    chosen = list(islice(product(*split), _MOST_PIECES + 1))
    listed = [_piece(ranges, [p.box or {} for p in c], [p.witnesses for p in c]) for c in chosen]
    fields: dict[str, Any] = {
        "status": Status.COMPLETE if tight else Status.INCOMPLETE,
        "hull": overall.hull,
        "inner": overall.inner,
        "witness": overall.witness,
        "pieces": tuple(listed) if 1 < len(listed) <= _MOST_PIECES else (overall,),
    }
    if all(witnesses):
        # The parts are independent, so their witnesses combine freely.
        base = _joined([found[0] for found in witnesses])
        fields["witness_errors"] = Frozen((n, x) for n, x in base.items() if n not in ranges)
        points = [
            _joined([found[k % len(found)] for found in witnesses])
            for k in range(max(map(len, witnesses)))
        ]
        points += [
            _joined([p.witnesses[0] for p in c])
            for c in chosen[:_MOST_PIECES]
            if all(p.witnesses for p in c)
        ]
        fields["points"] = tuple(dict.fromkeys(points))
    return fields


def _joined(witnesses: Sequence[Witness]) -> Frozen[Fraction]:
    return Frozen(
        (n, exact.to_fraction(x)) for witness in witnesses for n, x in witness.point.items()
    )


def _piece(
    ranges: Mapping[str, tuple[fmpq, fmpq]],
    boxes: Sequence[Box],
    witnesses: Sequence[list[Witness]],
) -> Piece:
    sides = {name: from_enclosure(x) for box in boxes for name, x in box.items()}
    outer = Frozen(
        (n, interval.clipped(interval.shortened(sides[n], 5), Interval(*r)))
        for n, r in ranges.items()
    )
    if not all(witnesses):
        return Piece(outer, None, None)
    values = {
        name: [w.point[name] for w in found] for found in witnesses for name in found[0].point
    }
    witness = _joined([found[0] for found in witnesses])
    return Piece(
        outer,
        Frozen((name, Interval(min(values[name]), max(values[name]))) for name in ranges),
        Frozen((name, witness[name]) for name in ranges),
    )
