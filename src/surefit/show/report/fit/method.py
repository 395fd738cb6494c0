"""What a fit minimised, and at what level, in words."""

from __future__ import annotations

import re
from fractions import Fraction

from surefit.arithmetic import exact
from surefit.errors import listing
from surefit.problem.model import dynamics
from surefit.problem.problem import setup_of
from surefit.results.claims import lacks_density
from surefit.results.fit import FitResult

_SIGN = re.compile(r"(?::=|<-|←|~|(?<![<>])=)(?=(?:[^`]*`[^`]*`)*[^`]*$)")  # outside backticks


def method(result: FitResult) -> str:
    if result.process_noise:
        steps, records = (
            listing(f"{name} ~ {x}" if x != "none" else f"{name} exact" for name, x in own.items())
            for own in (result.process_noise, result.noise)
        )
        kind = "an extended" if result.filter == "extended" else "a"
        source = f"maximum {goal_of(result)} from {kind} Kalman filter"
        return f"{source}, with steps {steps} and records {records}"
    if not result.noise:
        left = _left_sides(result)
        if not left:
            return f"least squares on the {result.scale} scale"
        scaled = "" if result.scale == "linear" else f"the {result.scale} of "
        return f"least squares on {scaled}{left}"
    return (
        f"maximum {goal_of(result)}, with {listing(f'{n} ~ {x}' for n, x in result.noise.items())}"
    )


def _left_sides(result: FitResult) -> str:
    """What was compared, if that is not just the recorded columns."""
    if not result.problem:
        return ""
    setup = setup_of(result.problem)
    rules = [dynamics(setup.model).rules[name] for name in setup.recorded]
    if not any(rule.sides for rule in rules):
        return ""
    return listing(_SIGN.split(rule.text)[0].strip() if rule.sides else rule.name for rule in rules)


def goal_of(result: FitResult) -> str:
    if not result.noise:
        return "sum of squares"
    return "pseudo-" * lacks_density(result) + "likelihood"


def percent(result: FitResult) -> str:
    return exact.rational_text(exact.to_fmpq(100 * (result.confidence or Fraction(0)))) + "%"
