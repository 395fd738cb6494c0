"""A fit's minimum, likelihood, AIC and spreads."""

from __future__ import annotations

import math
from collections.abc import Sequence

from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.results.fit import FitResult, Rival
from surefit.show.report.extents import (
    PLAIN_DIGITS,
    at_place,
    bounds,
    nearly,
)
from surefit.show.report.sentences import (
    Report,
    counted,
)


def criteria_report(result: FitResult) -> Report:
    said = []
    if result.equations and not result.noise and result.minimum and result.minimum.hi < math.inf:
        said.append(f"least sum of squares {_least(result.minimum)}")
    if result.exact:
        yield from [_sentence(said)] if said else []
        yield (
            f"The fit to {listing(result.exact)} is exact to twelve digits of the largest record, "
            "on the scale of the fit. So small a spread is taken as 0, where the likelihood is "
            "unbounded, so no AIC, standard error or interval is given. To have them, give a known "
            "spread under [noise]."
        )
        return
    named = {"log-likelihood": result.log_likelihood, "AIC": result.aic, "AICc": result.aicc}
    for name, x in named.items():
        if x and x.width < math.inf:
            counts = f" for {counted(result.estimated, 'parameter')}"
            if result.uncounted:
                counts += f" (numerical evidence; at most {result.estimated + result.uncounted})"
            said.append(f"{name} {criterion(x)}{counts * (name == 'AIC')}")
    spreads = {n: nearly(x, 3) for n, x in result.spreads.items() if x.hi < math.inf}
    if result.filter:
        own = named_spreads(result).items()
        said += [f"{name} {nearly(x, 3)}" for name, x in own if x.hi < math.inf]
    elif spreads and result.noise:
        said.append("spread of " + listing(f"{name} {x}" for name, x in spreads.items()))
    elif spreads:
        said.append(f"spread {next(iter(spreads.values()))}")
    yield from [_sentence(said)] if said else []
    if names := [name for name, x in result.spreads.items() if result.filter and not x.hi]:
        yield (
            f"The spread of {listing(names)} is best at exactly 0: the records are fitted as true "
            "values, and all the scatter is put in the steps. Short series often give that, even "
            "where counting error is real."
        )
    if names := [name for name, x in result.process_spreads.items() if not x.hi]:
        yield (
            f"The process spread of {listing(names)} is best at exactly 0: the steps are fitted as "
            "free of noise, and all the scatter is put in the records. Short series often give "
            "that, and the intervals and forecasts are then likely to be too sure."
        )


def named_spreads(found: FitResult | Rival) -> dict[str, Interval]:
    steps = {f"process spread of {name}": x for name, x in found.process_spreads.items()}
    return steps | {f"spread of {name}": x for name, x in found.spreads.items()}


def criterion(x: Interval) -> str:
    """Only differences matter, so it has two decimals whatever its size."""
    return (
        at_place(x.mid, -2) if x.width < 1e-4 else "between " + bounds(x).replace(" to ", " and ")
    )


def _least(x: Interval) -> str:
    if x.lo == 0 < x.hi:
        return "at most " + bounds(x).partition(" to ")[2]
    return nearly(x, PLAIN_DIGITS)


def _sentence(parts: Sequence[str]) -> str:
    text = "; ".join(parts)
    return text[0].upper() + text[1:] + "."
