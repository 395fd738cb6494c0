"""The variances of a filtered problem's noises, as formulas of auxiliary unknowns in [0, 1].

If every spread is estimated, the variances are σ² times shares, and σ is found in closed form. The
shares are those of a stick that is broken again and again. Otherwise each estimated variance is
unit·s/(1 - s). Either way the auxiliary unknowns reach every set of variances that are not all 0,
whatever the units are, so the greatest likelihood is kept. The units only centre the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Generic
from weakref import WeakKeyDictionary

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.functions import UNLESS_NEGATIVE
from surefit.expression.syntax import Algebra, V
from surefit.predict.filter.kalman import PROCESS, RECORD
from surefit.predict.filter.plan import Plan
from surefit.predict.noise import argument_at
from surefit.predict.run import Run
from surefit.problem.setup import Setup

Key = tuple[str, str]  # a section and a name
Branch = Key | list["Branch"]
_TYPICAL_ON_LOG_SCALE = fmpq(1, 10)
_UNITS: WeakKeyDictionary[Setup, dict[Key, fmpq]] = WeakKeyDictionary()


def title(key: Key) -> str:
    """What a result calls a spread among its intervals."""
    return f"{'process ' * (key[0] == PROCESS)}spread of {key[1]}"


def estimated(setup: Setup) -> list[Key]:
    noises = {(PROCESS, n): x for n, x in setup.process_noise.items()}
    noises |= {(RECORD, n): setup.noise[n] for n in setup.recorded}
    return [key for key, noise in noises.items() if noise.scale and not noise.argument]


def have_common_scale(setup: Setup) -> bool:
    noises = [*setup.process_noise.values(), *(setup.noise[n] for n in setup.recorded)]
    return not any(noise.argument for noise in noises)


def shares(setup: Setup) -> list[str]:
    """The names of the auxiliary unknowns."""
    count = len(estimated(setup)) - have_common_scale(setup) if setup.process_noise else 0
    return [_share(k) for k in range(count)]


def _share(k: int) -> str:
    return f"[share {k + 1}]"  # no name can be written so


def given_variance(setup: Setup, section: str, name: str, run: Run[V], row: int) -> V | None:
    """No spread is negative."""
    noise, algebra = (setup.process_noise if section == PROCESS else setup.noise)[name], run.algebra
    if (spread := argument_at(noise, run, row)) is None:
        return None
    own = setup.parameters.get(
        setup.parameter_name(run.series, str(noise.argument and noise.argument.text))
    )
    spread = spread if own and own[0] >= 0 else algebra.apply(UNLESS_NEGATIVE, spread)
    return algebra.power(spread, algebra.number(fmpq(2)))


class Spreads(Generic[V]):
    def __init__(
        self, setup: Setup, plan: Plan, algebra: Algebra[V], unknown: Callable[[str], V]
    ) -> None:
        self.setup, self.algebra, self._unknown = setup, algebra, unknown
        self.auxiliary: list[str] = []
        self.variances: dict[Key, V] = {}
        """Of the estimated spreads."""
        self.have_common_scale = have_common_scale(setup)
        keys, one = estimated(setup), algebra.number(fmpq(1))
        if setup not in _UNITS:
            _UNITS[setup] = _units(setup, plan)
        self.units = _UNITS[setup]
        if self.have_common_scale:
            self.units = {key: unit / self.units[keys[0]] for key, unit in self.units.items()}
            self._share_out(_branches(keys, plan), one)
            return
        for key in keys:
            share = self._new()  # both factors rise with it, so their intervals lose nothing
            rest = algebra.sum([one, share], [1, -1])
            odds = algebra.multiply(share, algebra.power(rest, algebra.number(fmpq(-1))))
            self.variances[key] = algebra.multiply(algebra.number(self.units[key]), odds)

    def _new(self) -> V:
        self.auxiliary.append(_share(len(self.auxiliary)))
        return self._unknown(self.auxiliary[-1])

    def _share_out(self, branch: Branch, whole: V) -> None:
        algebra = self.algebra
        if isinstance(branch, tuple):
            self.variances[branch] = algebra.multiply(algebra.number(self.units[branch]), whole)
            return
        for part in branch[:-1]:
            share = self._new()
            self._share_out(part, algebra.multiply(whole, share))
            whole = algebra.multiply(whole, algebra.sum([algebra.number(fmpq(1)), share], [1, -1]))
        self._share_out(branch[-1], whole)

    def __call__(self, section: str, name: str, run: Run[V], row: int) -> V | None:
        if (section, name) in self.variances:
            return self.variances[section, name]
        return given_variance(self.setup, section, name, run, row)


def _source(name: str, plan: Plan) -> str | None:
    """The nearest state with process noise that a column depends on."""
    names = [name]
    for name in names:
        if name in plan.process:
            return name
        names += sorted({use.name for use in plan.needs[name]}.difference(names))
    return None


def _branches(keys: Sequence[Key], plan: Plan) -> Branch:
    """Each state with its records. A share is idle only where all of a branch is 0, and these
    branches seldom are at a maximum."""
    found: list[Branch] = []
    for state in [*plan.process, None]:
        own: list[Branch] = [k for k in keys if k[0] == RECORD and _source(k[1], plan) == state]
        if state is None:
            found += own
        else:
            found.append([own, (PROCESS, state)] if own else (PROCESS, state))
    return found


def _units(setup: Setup, plan: Plan) -> dict[Key, fmpq]:
    """A rough size for each variance: that of the changes in the records."""

    def of(column: str, scale: str | None) -> fmpq | None:
        to = {"log": math.log, "sqrt": math.sqrt}.get(scale or "", float)
        changes = [
            to(b) - to(a)
            for series in setup.data.series
            for a, b in pairwise(
                float(cell.value)
                for cell in series.columns.get(column, ())
                if cell and abs(cell.value) < 10**150 and (to is float or float(cell.value) > 0)
            )
        ]
        size = math.hypot(*changes) / math.sqrt(len(changes) or 1)
        return exact.significant(exact.rational(size, column), 1, up=True) ** 2 if size else None

    def scale_of(name: str) -> str | None:
        scale, sides = setup.noise[name].scale, plan.rules[name].sides
        return plan.left_scale(name) if sides and scale in ("linear", None) else scale

    units = {(RECORD, n): of(n, scale_of(n)) or fmpq(1) for n in setup.recorded}
    for state, scale in ((state, plan.scales[state]) for state in plan.process):
        own = [units[RECORD, n] for n in setup.recorded if _source(n, plan) == state]
        typical = _TYPICAL_ON_LOG_SCALE if scale == "log" else [*own, fmpq(1)][0]
        units[PROCESS, state] = of(state, scale) or typical
    return units
