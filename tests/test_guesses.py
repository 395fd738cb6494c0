"""Whatever a guess returns, no claim is false. spoilers.py spoils them, and known_answers.py checks
the claims."""

import ast
import inspect
import os
import random
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from itertools import count
from unittest import mock

import known_answers as ask
import numpy as np
import pytest
from flint import fmpq
from long_problems import limited
from spoilers import DESCENDING, ELSEWHERE, GUESSES, NOT_GUESSES, PRUNING, TUNING, always
from support import ROOT

from surefit.compiled.arithmetic import tables
from surefit.compiled.loader.kernel import Kernel
from surefit.search.budget import Budget

IS_LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
BOXES, BOXES_IN_PYTHON, POLLS = 150, 12, 20_000


def is_guess(module):
    return bool({"guesses", "tuning"} & set(module.split(".")))


@cache
def imports():
    """(module, what it imports from surefit), for each file of the source."""
    found = []
    for path in (ROOT / "src" / "surefit").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "src" / "surefit").with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found += [(module, (start + a.name).removeprefix("surefit.")) for a in node.names]
    return found


def test_every_guess_that_a_proof_can_see_is_spoiled():
    """The other functions of a `guesses` folder can act only through these."""
    seen = {
        name
        for module, name in imports()
        if is_guess(name) and not is_guess(module) and not name.startswith(ELSEWHERE)
    }
    tuned = {f"{module}.{name}" for module in TUNING for name in settings_of(module)}
    assert seen - {*GUESSES, *NOT_GUESSES, *TUNING, *tuned} == set()
    assert set(NOT_GUESSES) <= seen


def settings_of(module):
    owner = import_module(f"surefit.{module}")
    return [
        name
        for name, x in vars(owner).items()
        if not name.startswith("_") and f"{module}.{name}" not in GUESSES
        if (x.__module__ == owner.__name__ if inspect.isfunction(x) else _is_a_setting(name, x))
    ]


def _is_a_setting(name, x):
    return name.isupper() and isinstance(x, int | float | fmpq | tuple)


@contextmanager
def replaced(name, change):
    """Where it is defined, and wherever it is imported."""
    module, _, attribute = name.rpartition(".")
    users = [import_module(f"surefit.{user}") for user, what in imports() if what == name]
    owner = import_module(f"surefit.{module}")
    spoiled = change(getattr(owner, attribute))
    with ExitStack() as stack:
        for place in {owner, *users}:
            if hasattr(place, attribute):
                stack.enter_context(mock.patch.object(place, attribute, spoiled))
        yield


@contextmanager
def briefly(job):
    """A spoiled search may never end. A kernel sees a change only if it runs as plain Python."""
    polls, compiled = count(), Kernel.__call__

    def call(kernel, *arguments):
        is_plain = (kernel, arguments[0]) == job
        return kernel.function(*arguments) if is_plain else compiled(kernel, *arguments)

    with limited(BOXES_IN_PYTHON if job else BOXES), ExitStack() as stack:
        spent = Budget.spent
        stack.enter_context(
            mock.patch.object(Budget, "spent", lambda b: spent(b) or next(polls) > POLLS)
        )
        stack.enter_context(np.errstate(all="ignore"))
        stack.enter_context(mock.patch("surefit.tasks.common.guesses.obstacles._TRIALS", 0))
        if job:
            tables.fill()
            stack.enter_context(mock.patch.object(Kernel, "__call__", call))
        yield


@pytest.mark.parametrize(
    ("name", "way"), [(name, way) for name, guess in GUESSES.items() for way in guess.spoilers]
)
def test_a_spoiled_guess_makes_no_claim_false(name, way):
    guess = GUESSES[name]
    spoiler = mock.Mock(side_effect=guess.spoilers[way])
    with replaced(name, lambda honest: partial(spoiler, honest)):
        for question in guess.questions:
            with briefly(guess.job):
                question()
    assert spoiler.called


def ruined(value, draw):
    if callable(value):
        return always(draw.choice([0, 1, -1, 10**9, None]))
    if isinstance(value, tuple):
        parts = [ruined(x, draw) if draw.random() < 0.4 else x for x in value]
        return getattr(value, "_make", tuple)(parts)
    if isinstance(value, float):
        return draw.choice([0.0, -value, value / 1e3, value * 1e3, 0.999, 1.5, np.nan, np.inf])
    return type(value)(draw.choice([0, 1, -1, 2, 3 * value]))


@pytest.mark.parametrize("seed", range(300 if IS_LONG else 8))
@pytest.mark.parametrize("module", TUNING)
def test_spoiled_tuning_makes_no_claim_false(module, seed):
    """Nonsense such as a count of -1 may end in an error, which claims nothing."""
    names, draw = settings_of(module), random.Random(seed)
    random.Random(seed // 8).shuffle(names)
    with ExitStack() as stack:
        for name in names[seed % 8 :: 8] or names:
            stack.enter_context(replaced(f"{module}.{name}", partial(ruined, draw=draw)))
        for question in TUNING[module]:
            errors = suppress(ArithmeticError, LookupError, TypeError, ValueError)
            with briefly(PRUNING if module.startswith("compiled") else ()), errors:
                question()


@pytest.mark.parametrize(
    ("name", "fault", "question", "job"),
    [
        ("solver.bisection.halves", lambda f: lambda *a: f(*a)[:1], ask.five_roots, ()),
        ("solver.contraction.halves", lambda f: lambda *a: f(*a)[:1] * 2, ask.two_pieces, ()),
        ("compiled.bounds.upper.upper_bound_at", lambda _: always(1e-9), ask.best_fit, DESCENDING),
    ],
)
def test_the_same_harm_to_a_step_of_a_proof_is_noticed(name, fault, question, job):
    with replaced(name, fault), briefly(job), pytest.raises(AssertionError):
        question()


def test_the_questions_are_answered_when_nothing_is_spoiled():
    questions = {q for guess in GUESSES.values() for q in guess.questions}.union(*TUNING.values())
    unfinished = {q.__name__ for q in questions - {ask.many_roots} if q().status == "incomplete"}
    assert unfinished == {"fixed_degree"}
