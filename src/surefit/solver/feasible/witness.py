"""Witnesses: points of decimals that are proved to satisfy the constraints.

The kernel only guesses them. `Region.broken_at` is the proof.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import working_bits
from surefit.compiled.kernels.contractor import NO_AIM
from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.contraction import steer
from surefit.solver.feasible import tuning
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.region import Point, Region

_SHARES = 1e-9, 1e-17  # of a side's width: how far a guess is rounded, at first and at last
_SHORT = [fmpq(1, 10**digits) for digits in (1, 2, 3, 4, 6)]  # likewise, for one that is shown
_DIGITS = 1e-12  # of its size: a guess this near to a short number may have to be that number


@dataclass(frozen=True)
class Witness:
    point: Point
    broken: frozenset[int]  # the constraints that it is not proved to meet


def _first_proved(
    region: Region, point: Point, units: Iterable[Mapping[str, fmpq]]
) -> Witness | None:
    for unit in units:
        short = {name: _decimal(x, unit[name], *region.ranges[name]) for name, x in point.items()}
        if len(broken := region.broken_at(short)) <= region.outliers:
            return Witness(short, broken)
    return None


def _decimal(x: fmpq, unit: fmpq, lo: fmpq, hi: fmpq) -> fmpq:
    """A short decimal within `unit` of x, inside the range."""
    place = min(exact.decade(unit or hi - lo), exact.decade(hi - lo) - 2)
    value = exact.round_down(x + exact.power_of_ten(place) / 2, place)
    if value < lo:
        return lo if exact.to_decimal(lo) is not None else exact.round_up(lo, place)
    if value > hi:
        return hi if exact.to_decimal(hi) is not None else exact.round_down(hi, place)
    return value


def _lengths(frame: Frame, lengths: Vector) -> dict[str, fmpq]:
    return {
        name: frame.axes[name].unit * fmpq(*x.as_integer_ratio())
        for name, x in zip(frame.names, np.clip(lengths, 1e-320, 1e308).tolist(), strict=True)
    }


def _exact(frame: Frame, guess: Vector) -> Point:
    return {name: frame.axes[name].exact(u) for name, u in zip(frame.names, guess, strict=False)}


def proved(frame: Frame, guess: Vector) -> Witness | None:
    """The guess in decimals, if that is a witness."""
    count = len(frame.names)
    widths, sizes = frame.system.sides["scale"][:count], abs(guess[:count])
    finest = np.where(sizes > 0, np.minimum(sizes, widths), widths)
    lengths = _SHARES[0] * finest, _SHARES[1] * finest, _DIGITS * np.maximum(sizes, widths)
    return _first_proved(frame.region, _exact(frame, guess), (_lengths(frame, x) for x in lengths))


def polished(frame: Frame, guess: Vector, box: Matrix, budget: Budget) -> Witness | None:
    """For a set that is too thin for doubles: steer again, under ever greater magnification.
    The box says which constraints are outliers."""
    region, count = frame.region, len(frame.names)
    sizes = np.maximum(abs(guess[:count]), frame.system.sides["scale"][:count])
    near = tuning.NEAR_AGAIN * frame.system.sides["scale"][:count]
    is_magnified = [name in frame.magnified for name in frame.names]
    most = np.where(is_magnified, np.inf, tuning.NEAR_A_GUESS * sizes)
    radii = _lengths(frame, np.clip(near, tuning.NEAREST * sizes, most))
    flags, gain = box[len(frame.system.sides) :], -np.log2(tuning.CLOSER)
    for _ in range(int((working_bits() - tuning.SPARE_BITS) / gain) - 1):
        point = _exact(frame, guess)
        near = {
            name: (
                max(lo, min(hi, point[name]) - radii[name]),
                min(hi, max(lo, point[name]) + radii[name]),
            )
            for name, (lo, hi) in region.ranges.items()
        }
        frame = Frame(region, near, frozenset(near))
        whole = frame.whole()
        whole[len(frame.system.sides) :] = flags
        start = np.zeros((1, len(frame.system.sides)))
        found = next(steer(frame.system, whole, whole[None], start, NO_AIM, budget), None)
        if found is None:
            break
        guess = found[1]
        if witness := proved(frame, guess):
            return witness
        radii = {name: r / 2 ** int(gain) for name, r in radii.items()}
    return None


def shortened(region: Region, witness: Witness, widths: Mapping[str, fmpq]) -> Witness:
    """With as few digits as keep it a witness, in a set of these widths."""
    units = ({name: share * x for name, x in widths.items()} for share in _SHORT)
    return _first_proved(region, witness.point, units) or witness
