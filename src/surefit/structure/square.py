"""The square system (the paper's Algorithm 4): equations in order, kept if they raise the rank.

The Jacobian is taken at a random point, in balls. Its rank there is a proved lower bound on the
generic rank; that no more could be had is only numerical evidence. The choice proves nothing else,
so a poor one can cost an answer but cannot make one false.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic.context import BASE_PRECISION, precision, working_bits
from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.budget import Budget
from surefit.expression.linearisation import Linearisation
from surefit.expression.system import Equation
from surefit.partition import Matching
from surefit.structure.echelon import Echelon

_POINTS = 4


@dataclass
class Choice:
    equations: list[Equation]
    echelon: Echelon[str]  # its pivots count the proved rank
    bits: int = BASE_PRECISION  # a working precision that suits the system's condition
    finished: bool = True
    doubts: int = 0  # equations skipped for their numbers, or kept without any

    def determined(self, names: Sequence[str]) -> list[str]:
        """An unknown is determined if some combination of the rows has no other free column."""
        if len(self.echelon.rows) == len(names):
            return list(names)
        with precision(4 * self.bits):
            rows = self.echelon.reduced()
        return [n for n in names if n in rows and not any(x > 0 or x < 0 for x in rows[n].values())]


def random_points(ranges: Ranges) -> Iterator[dict[str, fmpq]]:
    """Seeded. Later points lean towards 0, where a model run forward is less likely to explode."""
    rng = random.Random(1)
    for attempt in range(_POINTS):
        point = {}
        for name, (lo, hi) in ranges.items():
            x = lo + (hi - lo) * fmpq(rng.randrange(1 << 28, 7 << 28), 1 << 31)
            nearest = min(max(fmpq(0), lo), hi)
            point[name] = nearest + (x - nearest) / (1, 1, 10, 300)[attempt]
        yield point


def choose_square(
    equations: Callable[[Linearisation], Iterable[Equation]],
    ranges: Ranges,
    budget: Budget,
    data_bits: Callable[[], int],
    near: Mapping[str, Enclosure] | None = None,
) -> Choice:
    """Variables whose range is one number are not unknowns. `near` overrides the random point.

    An equation that seems dependent may only be hidden by rounding, so the precision rises, up to
    what the digits of the data can call for, before one is skipped.
    """
    unknowns = [name for name, (lo, hi) in ranges.items() if lo < hi]
    bits, most_bits, best = BASE_PRECISION, None, None
    for point in random_points(ranges):
        while True:
            with precision(bits):
                at = {n: arb(x) for n, x in point.items()} | {
                    n: x.ball() for n, x in (near or {}).items()
                }
                linearisation = Linearisation(at, unknowns)
                choice = _one_pass(
                    equations(linearisation), linearisation, unknowns, budget, bits == most_bits
                )
            if not choice.doubts or bits == most_bits or not choice.finished:
                break
            most_bits = most_bits or min(
                4 * BASE_PRECISION + 2 * data_bits(), limits.PRECISION // 8
            )
            bits = min(4 * bits, most_bits)
        if best is None or not choice.finished or _merit(choice) > _merit(best):
            best = choice
        rank = len(choice.echelon.rows)
        if not choice.doubts or not choice.finished or rank == len(unknowns):
            break
    assert best is not None
    return best


def _merit(choice: Choice) -> tuple[int, int]:
    return len(choice.echelon.rows), -choice.doubts


def _one_pass(
    equations: Iterable[Equation],
    at: Linearisation,
    unknowns: list[str],
    budget: Budget,
    final: bool,
) -> Choice:
    choice, matching = Choice([], Echelon()), Matching(unknowns)
    for equation in equations:
        if budget.spent():
            choice.finished = False
            break
        path = matching.path(equation.node.variables)
        if path is None:
            continue  # earlier equations have used up all its unknowns
        value, gradient = at.at(equation.node)
        defined = value.is_finite() and all(map(arb.is_finite, gradient.values()))
        raises_rank = defined and choice.echelon.add(gradient) is None
        if not raises_rank:
            choice.doubts += 1
            if not final:
                break
        if raises_rank or not defined:  # with no numbers to go by, trust the structure
            matching.add(equation.node.variables, path)
            choice.equations.append(equation)
            if len(choice.equations) == len(unknowns):
                break
    lost = working_bits() - choice.echelon.accuracy
    if lost > 40:
        choice.bits = min(-(-(2 * lost + 96) // 64) * 64, limits.PRECISION)
    return choice
