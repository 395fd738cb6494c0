"""A fit's minimum, likelihood, AIC and spreads."""

from __future__ import annotations

import math
from collections.abc import Sequence

from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.results.claims import has_best_value
from surefit.results.fit import FitResult
from surefit.results.quoted import named_spreads, spreads
from surefit.show.report.extents import (
    PLAIN_DIGITS,
    at_place,
    bounds,
    nearly,
    place_of,
)
from surefit.show.report.sentences import (
    Report,
    counted,
)


def criteria_report(result: FitResult) -> Report:
    """Proved figures once the best fit is; until then, those of the best point found."""
    said, is_proved = [], has_best_value(result) or result.best_value is None
    if result.equations and not result.noise:
        if not is_proved:
            said.append(f"sum of squares {result.best_value:.{PLAIN_DIGITS}g}*")
        elif result.minimum and result.minimum.hi < math.inf:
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
    counts = f" for {counted(result.estimated, 'parameter')}"
    if result.uncounted:
        counts += f" (numerical evidence; at most {result.estimated + result.uncounted})"
    said += [
        f"{name} {x}{counts * (name == 'AIC')}" for name, x in _criteria(result, is_proved).items()
    ]
    sizes = {n: at_place(x, place_of(x, 3)) + "*" for n, x in spreads(result).items()}
    if is_proved:
        sizes = {n: nearly(x, 3) for n, x in named_spreads(result).items() if x.hi < math.inf}
    if result.filter:
        said += [f"{name} {x}" for name, x in sizes.items()]
    elif sizes and result.noise:
        said.append(
            "spread of " + listing(f"{n.removeprefix('spread of ')} {x}" for n, x in sizes.items())
        )
    elif sizes:
        said.append(f"spread {next(iter(sizes.values()))}")
    yield from [_sentence(said)] if said else []
    own = {n: x.hi for n, x in named_spreads(result).items()} if is_proved else spreads(result)
    if names := [n for n in result.noise if result.filter and own.get(f"spread of {n}") == 0]:
        yield (
            f"The spread of {listing(names)} is best at exactly 0: the records are fitted as true "
            "values, and all the scatter is put in the steps. Short series often give that, even "
            "where counting error is real."
        )
    if names := [n for n in result.process_noise if own.get(f"process spread of {n}") == 0]:
        yield (
            f"The process spread of {listing(names)} is best at exactly 0: the steps are fitted as "
            "free of noise, and all the scatter is put in the records. Short series often give "
            "that, and the intervals and forecasts are then likely to be too sure."
        )


def _criteria(result: FitResult, is_proved: bool) -> dict[str, str]:
    if is_proved:
        named = {"log-likelihood": result.log_likelihood, "AIC": result.aic, "AICc": result.aicc}
        return {name: criterion(x) for name, x in named.items() if x and x.width < math.inf}
    found = {"log-likelihood": result.best_log_likelihood, "AIC": result.best_aic}
    return {name: at_place(x, -2) + "*" for name, x in found.items() if x is not None}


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
