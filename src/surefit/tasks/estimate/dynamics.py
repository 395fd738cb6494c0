"""The equilibria at each solution."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.exact import as_float
from surefit.predict.steady import maps_of
from surefit.problem.held import as_fractions
from surefit.problem.problem import setup_of
from surefit.results.types import EstimateResult, Status
from surefit.search.budget import Budget, Stopped
from surefit.tasks.common.equilibria import Followed, equilibria
from surefit.tasks.common.verdicts import prove_on_a_box


@np.errstate(all="ignore")
def with_equilibria(
    result: EstimateResult, hold: Mapping[str, fmpq], budget: Budget
) -> EstimateResult:
    result = replace(result, hold=as_fractions(hold))
    if not (result.problem and result.solutions):
        return result
    setup, every, notes = setup_of(result.problem), list[Followed](), list(result.notes)
    if any(not step.parameters.isdisjoint(result.undetermined) for step in maps_of(setup, hold)):
        note = "The equilibria are not given, since a step needs an unknown that is undetermined."
        return replace(result, notes=(*notes, note))
    status = Status.INCOMPLETE
    with precision(), suppress(Stopped), budget.all_or_nothing():
        for k, solution in enumerate(result.solutions, 1):
            point = {name: as_float(x.mid) for name, x in solution.box.items()}
            own, more = equilibria(setup, hold, point, f"solution {k}" * bool(result.solutions[1:]))
            every, notes = every + own, notes + more
            for one in own:
                prove_on_a_box(one, solution.box, budget)
        status = result.status
    notes += [budget.note()] * (status is not result.status)
    entries = tuple(one.entry for one in every)
    return replace(result, status=status, equilibria=entries, notes=tuple(dict.fromkeys(notes)))
