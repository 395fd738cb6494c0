"""Ways to spoil each guess, for test_guesses.py. To add a guess, add an entry to `GUESSES`.

A spoiler is called in place of the guess, with the honest function before the arguments.
"""

import math
from itertools import cycle
from typing import NamedTuple

import known_answers as ask
import numpy as np
from flint import arb, fmpq
from studies import question as ask_a_study

from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.compiled.kernels import contractor, objective
from surefit.results.types import Obstacle

NAN, INF = math.nan, math.inf
GARBAGE = NAN, -3.7, INF, 0.0, 1e300, -INF, 0.4, 1e-310, -1e9
NO_PLACES = 10**6, -7, 0, -1, 1, 2, 3  # as an index
NARROWING, STEERING = (
    (contractor.examine, contractor.NARROW),
    (contractor.examine, contractor.STEER),
)
PRUNING, DESCENDING = (objective.serve, objective._PRUNE), (objective.serve, objective._DESCEND)
FITTING = objective.serve, objective.FIT_CELLS


class Guess(NamedTuple):
    questions: list
    spoilers: dict
    job: tuple = ()  # the kernel that calls it, and its request: those run as plain Python


def always(value):
    return lambda *_, **__: value


def in_turn(*values):
    values = cycle(values)
    return lambda *_, **__: next(values)


def raising(*_):
    raise ZeroDivisionError


def idle(*_):
    return None


def scribbling(*where, values=GARBAGE, returns=None):
    """Writes over the arrays in which the guess hands back its work."""
    values = cycle(values)

    def spoiler(honest, *arguments):
        answer = honest(*arguments) if returns is None else returns
        for find in where:
            array = find(*arguments)
            array[...] = np.reshape([next(values) for _ in range(array.size)], array.shape)
        return answer

    return spoiler


def _multipliers(t, *_):
    return t.columns["cost"]


def _row(t, *_):
    return t.alpha


def _values(t, *_):
    return t.variables["value"]


def _tableau():
    return Guess(
        [ask.feasible_set],
        {
            "nothing": idle,
            "garbage": scribbling(_multipliers, _row, _values),
            "plausible": scribbling(_multipliers, _row, values=(0.7, -1.3, 40.0, -0.01, 0.0)),
        },
        NARROWING,
    )


def _index(*questions):
    return Guess([*questions], {"none": always(-1), "garbage": in_turn(*NO_PLACES)}, NARROWING)


def _points(change):
    def spoiler(honest, ranges):
        return ({n: change(*ranges[n]) for n in point} for point in honest(ranges))

    return spoiler


def _sizes(size):
    return lambda honest, residuals, ranges, *_: dict.fromkeys(ranges, size)


def _spoiled_arrays(change):
    """For a guess that returns a tuple of arrays."""

    def spoiler(honest, *arguments):
        found = honest(*arguments)
        return getattr(found, "_make", tuple)(map(change, found))

    return spoiler


def _garbage_like(array):
    values = {"f": GARBAGE, "i": (0, -1), "b": (True, False, False)}[array.dtype.kind]
    return np.resize(np.array(values), array.shape)


def _poor_goals(**methods):
    return lambda honest, *arguments: type("Poor", (honest,), methods)(*arguments)


_GROUPS = "solver.minimise.groups.guesses."
_ARRAYS = {
    "garbage": _spoiled_arrays(_garbage_like),
    "plausible": _spoiled_arrays(lambda x: 1.7 * x - 0.3 if x.dtype.kind == "f" else x),
}
_POINTS = {"outside": _points(lambda lo, hi: hi + 7), "a corner": _points(lambda lo, hi: lo)}
_ROOTS = [ask.five_roots, ask.four_roots]
_NOWHERE = {"x": Enclosure.of(arb(99)), "y": Enclosure.of(arb(99))}

GUESSES = {
    "solver.guesses.split.cut_point": Guess(
        [*_ROOTS, ask.moving_root],
        {
            "too little": lambda _, x: x.lo - 1,
            "too much": lambda _, x: x.hi,
            "nan": always(arb("nan")),
            "a gap": lambda _, x: arb(x.mid(), x.width() / 3),
        },
    ),
    "solver.guesses.split.most_effective": Guess(
        [ask.four_roots, ask.moving_root],
        {"the last": lambda _, box, sides, *__: sides[-1], "no unknown": in_turn("c", "", None)},
    ),
    "solver.roots.guesses.curves.point_on_curve": Guess(
        [ask.many_roots], {"always": always(_NOWHERE), "never": idle}
    ),
    "structure.guesses.points.random_points": Guess([ask.rank], _POINTS),
    "structure.guesses.points.points_of_every_size": Guess([ask.rank], _POINTS),
    "structure.guesses.points.scattered_points": Guess([ask.rank], _POINTS),
    "structure.guesses.points.point_in_domain": Guess(
        [ask.rank_in_a_small_domain],
        {"none": idle, "outside": always(dict.fromkeys("abcd", fmpq(17)))},
    ),
    "tasks.common.guesses.ranges.likely_sizes": Guess(
        [ask.open_range], {str(size): _sizes(size) for size in (NAN, INF, 0.0, -5.0, 1e-200, 1e20)}
    ),
    "tasks.common.guesses.obstacles.obstacles": Guess(
        [ask.many_roots],
        {"garbage": always((Obstacle(("z",), {"z": Interval(5, 6)}, "", {"x": Interval(5, 6)}),))},
    ),
    "solver.guesses.advice.tried": Guess(
        [ask.many_roots], {"an error": raising, "garbage": always([None])}
    ),
    _GROUPS + "models.modelled": Guess([ask_a_study], _ARRAYS),
    _GROUPS + "cuts.starts_after": Guess([ask_a_study], _ARRAYS),
    _GROUPS + "cuts.chosen": Guess([ask_a_study], _ARRAYS),
    _GROUPS + "cuts.worst_losses": Guess([ask_a_study], {"none": lambda f, *a: 0 * f(*a)}),
    _GROUPS + "goals.Goals": Guess(
        [ask_a_study],
        {
            "content": _poor_goals(excess=lambda _, programs, cells: np.zeros(len(cells))),
            "garbage": _poor_goals(table=lambda self: _garbage_like(self._tables()[0])),
        },
    ),
    _GROUPS + "climbing.climbed": Guess(
        [ask_a_study],
        {"too far": lambda f, *a: 1.02 * f(*a), "garbage": lambda f, *a: _garbage_like(f(*a))},
    ),
    "compiled.guesses.descent.local_model": Guess(
        [ask_a_study],
        {"garbage": scribbling(lambda m, q, _: q.matrix, lambda m, q, _: q.linear)},
        FITTING,
    ),
    "compiled.guesses.descent.descend": Guess(
        [ask.best_fit],
        {
            "too little": always(-1.0),
            "too much": always(INF),
            "nan": always(NAN),
            "garbage": scribbling(lambda m, q, ranges, point, *_: point, returns=0.0),
        },
        DESCENDING,
    ),
    "compiled.guesses.steering.steer": Guess(
        [ask.feasible_set, ask.empty_set],
        {
            "never": always(False),
            "anywhere": always(True),
            "garbage": scribbling(lambda *arguments: arguments[-1], returns=True),
        },
        STEERING,
    ),
    "compiled.guesses.splitting.score": Guess(
        [ask.feasible_set],
        {"nothing": idle, "garbage": scribbling(lambda s, *_: s.sides["score"])},
        NARROWING,
    ),
    "compiled.guesses.splitting.take_best": _index(ask.feasible_set, ask.four_roots_in_the_sieve),
    "compiled.guesses.splitting.constraint_to_decide": _index(ask.feasible_set_with_an_outlier),
    "compiled.guesses.splitting.cut_point": Guess(
        [ask.feasible_set, ask.four_roots_in_the_sieve],
        {"garbage": in_turn(*GARBAGE), "an end": lambda _, lo, hi, rough: hi},
        NARROWING,
    ),
    "compiled.bounds.guesses.simplex.entering": _index(ask.feasible_set),
    "compiled.bounds.guesses.simplex.stray_row": _index(ask.feasible_set),
    **{
        f"compiled.bounds.guesses.simplex.{name}": _tableau()
        for name in ("restart", "express", "take_objective", "pivot")
    },
}

# Every constant and function of these files is spoiled. A kernel reads those in `compiled`.
TUNING = {
    "solver.roots.tuning": [
        *_ROOTS, ask.four_roots_in_the_sieve, ask.double_root, ask.moving_root, ask.fixed_degree
    ],
    "solver.feasible.tuning": [
        ask.feasible_set, ask.feasible_set_with_an_outlier, ask.two_pieces, ask.empty_set
    ],
    "solver.guesses.split": [ask.five_roots, ask.two_pieces],
    "solver.minimise.tuning": [ask.best_fit, ask.confidence_set, ask_a_study],
    "compiled.bounds.tuning": [ask.best_fit, ask.confidence_set],
}  # fmt: skip

NOT_GUESSES = {
    _GROUPS + "cuts": "a module, whose functions are spoiled",
    "structure.guesses.points.Point": "a type",
    "compiled.bounds.guesses.simplex.Tableau": "a record of arrays",
    "compiled.bounds.guesses.simplex.tableau": "it only allocates them",
    "solver.guesses.obstacles.Remainder": "a record that is handed to the advice",
}
# Guesses and tuning under these names are not spoiled here.
ELSEWHERE = "solver.minimise.guesses.", "tasks.fit."
