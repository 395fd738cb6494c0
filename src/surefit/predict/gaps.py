"""Records that a one-step fit predicts across missing ones."""

from __future__ import annotations

from collections.abc import Collection

from surefit.errors import listing
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup


def gap_warnings(setup: Setup, records: Collection[str]) -> list[str]:
    if setup.trajectory or setup.process_noise:
        return []
    rules, fitted, across = dynamics(setup.model).rules, set(records), list[str]()
    states = [name for name in setup.recorded if rules[name].is_state]
    for series, name in ((series, name) for series in setup.data.series for name in states):
        cells = series.columns[name]
        across += [
            series.name(name, row)
            for row in range(rules[name].first_row + 1, len(cells))
            if cells[row] and not cells[row - 1] and series.name(name, row) in fitted
        ]
    if not across:
        return []
    name = across[0].rpartition("[")[0].rpartition(":")[2]
    return [
        f"Each gap is weighted as one step, though noise builds up across it, before "
        f"{listing(across, 4)}. To give a gap the variance of its length, add [process_noise], as "
        f"--process-noise {name}=lognormal --noise {name}=none does."
    ]
