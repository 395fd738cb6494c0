"""What a problem with [process_noise] must be, for a filter to give its likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from surefit.errors import InputError, listing, quoted, suggestion
from surefit.problem.model import dynamics
from surefit.problem.noise import EXACT, Noise
from surefit.problem.rules import STEP, TIME, Dynamics
from surefit.problem.setup import Setup

STATIONARY = "stationary"


def check_process_noise(setup: Setup) -> None:
    known, states = dynamics(setup.model), setup.model.states
    if not setup.process_noise:
        for name in (name for name, noise in setup.noise.items() if noise.kind == EXACT):
            raise InputError(
                f"noise.{name}: with exact records and no [process_noise], a record's variance is "
                "0. Give the column a kind of noise, or give the states process noise."
            )
        return
    for name, noise in setup.process_noise.items():
        if name not in states:
            hint = suggestion(name, states) or (
                f" The states are: {listing(states)}." if states else " Write one as N[t+1] = ..."
            )
            raise InputError(f"process_noise: {quoted(name)} is not a state.{hint}")
        if noise.scale is None:
            raise InputError(
                f'process_noise.{name}: the kinds are "normal", "lognormal" and "sqrt", which '
                "suits counts. For a state with no such noise, leave its entry out."
            )
    for name in setup.recorded:
        _check_record(name, setup.noise.get(name), known)
    if setup.trajectory:
        raise InputError(
            'predict = "trajectory" says that the steps have no noise. Leave it out, or leave out '
            "[process_noise]."
        )
    for section, entries in (("process_noise", setup.process_noise), ("noise", setup.noise)):
        _check_spreads(section, entries, known)
    for name in setup.stationary:
        _check_stationary(name, setup, known)


def _check_record(name: str, noise: Noise | None, known: Dynamics) -> None:
    if noise is None:
        raise InputError(
            f"With [process_noise], say under [noise] how the records of '{name}' scatter about "
            f'the true values: {name} = "lognormal", "normal" or "sqrt"; or "none" if they are '
            f"exact. The flag is --noise {name}=none."
        )
    if noise.is_count:
        raise InputError(
            f"noise.{name}: {noise.kind} counts cannot be filtered. With [process_noise], use "
            '"sqrt", which suits counts and allows 0, or "lognormal".'
        )
    if name in known.implicit:
        raise InputError(
            f"'{name}' is on both sides of its equation, so it cannot be filtered. Put it alone "
            "on the left."
        )


def _behind(names: Iterable[str], known: Dynamics) -> list[str]:
    """These names, and all that their formulas use."""
    found = list(dict.fromkeys(names))
    for name in found:
        uses = known.rules[name].uses if name in known.rules else ()
        found += dict.fromkeys(use.name for use in uses if use.name not in found)
    return found


def _check_spreads(section: str, entries: Mapping[str, Noise], known: Dynamics) -> None:
    for name, noise in entries.items():
        for used in _behind(noise.names, known):
            if used in known.rules and not known.is_named(used):
                raise InputError(
                    f"{section}.{name}: with [process_noise], a spread is a formula of parameters "
                    f"and inputs, and the model predicts '{used}'. For a spread that grows with "
                    'the value, use "lognormal" or "sqrt".'
                )


def _check_stationary(name: str, setup: Setup, known: Dynamics) -> None:
    start = f"initial.{name}: there is no stationary law"
    if name not in setup.process_noise:
        raise InputError(f"{start} without noise in the steps. Add {name} to [process_noise].")
    for used in _behind([name, *setup.process_noise[name].names], known):
        if used in (STEP, TIME) or (used in known.columns and used not in known.rules):
            cause = "t" if used == STEP else f"'{used}'"
            raise InputError(
                f"{start}, as the step changes with {cause}. Leave the entry out, or give a start."
            )
        if used in setup.model.states and used not in setup.stationary:
            raise InputError(f"{start} unless '{used}', which it depends on, is stationary too.")
        if used in setup.model.outputs and not known.is_named(used):
            raise InputError(f"{start}, as the step uses the recorded output '{used}'.")
