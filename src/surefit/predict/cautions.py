"""Where the way that records are predicted makes a fit mean other than it seems to."""

from __future__ import annotations

from collections.abc import Collection

from surefit.errors import listing, quoted
from surefit.notes import Kind, Note
from surefit.predict.real_totals import real_total_notes
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup
from surefit.reading.arrays import np


def cautions(setup: Setup, records: Collection[str] | None = None) -> list[str]:
    """`records` are the names of those that are fitted, if not all are."""
    return [*_implicit_curves(setup), *_gaps(setup, records), *real_total_notes(setup)]


def _implicit_curves(setup: Setup) -> list[str]:
    """With no input, the problem has already warned of a forgotten index."""
    known = dynamics(setup.model)
    texts = [
        f"'{name}' is on both sides of {quoted(known.rules[name].text)}, so its record was put in "
        "on the right. What follows is the best fit of that regression. It is not the fit of the "
        "curve that the equation defines, whose estimates can differ much, even in sign. To fit "
        f"the curve, solve the equation for {name}. For one of the form y = A + B*exp(C*y), write "
        "y = A - lambertw(-B*C*exp(A*C))/C."
        for name in setup.recorded
        if name in known.implicit and (setup.inputs or known.rules[name].is_state)
    ]
    return [Note(Kind.BOTH_SIDES, text) for text in texts]


def _gaps(setup: Setup, records: Collection[str] | None) -> list[str]:
    if setup.trajectory or setup.process_noise:
        return []
    rules, fitted, across = dynamics(setup.model).rules, set(records or ()), list[str]()
    states = [name for name in setup.recorded if rules[name].is_state]
    for series, name in ((series, name) for series in setup.data.series for name in states):
        filled = series.filled(name)
        rows = (np.flatnonzero(filled[1:] & ~filled[:-1]) + 1).tolist()
        names = (series.name(name, row) for row in rows if row > rules[name].first_row)
        across += names if records is None else filter(fitted.__contains__, names)
    if not across:
        return []
    name = across[0].rpartition("[")[0].rpartition(":")[2]
    return [
        f"Each gap is weighted as one step, though noise builds up across it, before "
        f"{listing(across, 4)}. To give a gap the variance of its length, add [process_noise], as "
        f"--process-noise {name}=lognormal --noise {name}=none does."
    ]
