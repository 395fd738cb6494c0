"""Stage 3 for the derived quantities that have a root(...) in them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from surefit.arithmetic.context import precision
from surefit.frozen import Frozen
from surefit.predict.derived import root_systems
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget, Stopped
from surefit.tasks.common.roots import branch_at
from surefit.tasks.common.verdicts import with_proved_ends
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.prove import Minimum
from surefit.tasks.fit.verdicts import begun, confidence_set, effort_of, is_cut


def with_roots(result: FitResult, found: Minimum, answer: Answer, budget: Budget) -> FitResult:
    """A proved interval says too that the root is the only one, at every point of the set."""
    systems = root_systems(answer.fits.model.setup, answer.question.steps)
    systems = {name: x for name, x in systems.items() if name in result.intervals}
    if not (systems and answer.profiles and found.parts):
        return result
    intervals, proofs = dict(result.intervals), Budget(within=budget)
    sample = np.array([answer.profiles.centre, *answer.profiles.inside])
    with precision(found.bits), suppress(Stopped):
        within = confidence_set(found, answer)
        for left, (name, system) in zip(range(len(systems), 0, -1), systems.items(), strict=True):
            proofs.allowance = proofs.work + (effort_of(budget) - proofs.work) / left
            branch = None if name in answer.rootless else branch_at(system, answer.point)
            tiling = branch and begun(branch, answer, sample, result, within, proofs)
            if tiling and len(tiling.values) and not is_cut(result, tiling):
                tiling.refine(tiling.tight)
                intervals |= with_proved_ends(intervals, tiling)
    result = replace(result, intervals=Frozen(intervals))
    if all(intervals[name].complete for name in systems):
        return result
    notes = tuple(dict.fromkeys([*result.notes, *[budget.note()] * budget.spent()]))
    return replace(result, status=Status.INCOMPLETE, notes=notes)
