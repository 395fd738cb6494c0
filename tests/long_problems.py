"""Searches of some thousands of boxes, and a way to stop them at a repeatable place."""

import math
import random
from contextlib import contextmanager
from unittest import mock

import surefit as sf
from surefit.search.budget import Budget
from surefit.solver.workspaces import Workspaces


def ricker(r=1.8, rows=12, ranges=None, **settings):
    noise, size, counts = random.Random(1), 20.0, []
    for _ in range(rows):
        counts.append(round(size * math.exp(noise.gauss(0, 0.08)), 1))
        size *= math.exp(r * (1 - size / 100))
    model = sf.Model("N[t+1] = N*exp(r*(1 - N/K))", predict="trajectory")
    ranges = {"r": (0, 4), "K": (0, 1000)} | (ranges or {})
    return sf.Problem(model, {"N": counts}, ranges, initial={"N": (1, 100)}, **settings)


def curve(equation, truth, ranges, spread=0.02, **settings):
    noise, xs = random.Random(2), [k / 4 for k in range(1, 21)]
    ys = [round(truth(x) + noise.gauss(0, spread), 4) for x in xs]
    return sf.Problem(equation, {"x": xs, "y": ys}, ranges, **settings)


def decays():
    return curve(
        "y = a*exp(-b*x) + c*exp(-d*x)",
        lambda x: 3 * math.exp(-2 * x) + 2 * math.exp(-0.4 * x),
        {"a": (0, 10), "b": (1, 10), "c": (0, 10), "d": (0, 1)},
    )


def wave():
    ranges, bounds = {"a": (0, 5), "p": (0, 3), "k": (0, 20)}, {"measurement": {"y": 0.3}}
    return curve("y = a*sin(k*x + p)", lambda x: 2 * math.sin(3 * x + 1), ranges, errors=bounds)


def katsura(n):
    """Katsura's system, which has many real roots."""

    def u(i):
        return f"u{abs(i)}" if abs(i) <= n else "0"

    places = range(-n, n + 1)
    sums = [" + ".join(f"{u(i)}*{u(m - i)}" for i in places) + f" = u{m}" for m in range(n)]
    return [*sums, " + ".join(map(u, places)) + " = 1"], {u(i): (-1, 1) for i in range(n + 1)}


def as_problem(equations, ranges):
    """The same system, as one row of exact data."""
    sides = [equation.split(" = ") for equation in equations]
    model = [f"y{k} = {left} - {right}" for k, (left, right) in enumerate(sides)]
    return sf.Problem(model, {f"y{k}": [0] for k in range(len(model))}, ranges)


@contextmanager
def limited(most=math.inf):
    """A task stops once it has examined so many boxes. Yields a function that says how many.
    Batches get a size that does not depend on the clock."""
    budgets, spent, begin = [], Budget.spent, Budget.begin

    def outermost(budget):
        return budget if budget._within is None else outermost(budget._within)

    def begun(budget, phase):
        budgets.append(outermost(budget))
        begin(budget, phase)

    with (
        mock.patch.object(Budget, "spent", lambda b: spent(b) or outermost(b).boxes >= most),
        mock.patch.object(Budget, "begin", begun),
        mock.patch.object(
            Workspaces, "cost", property(lambda _: 2e-4, lambda *_: None), create=True
        ),
    ):
        yield lambda: max(budget.boxes for budget in budgets)


def _waves(**options):
    return sf.solve("sin(x^2) = cos(3*x)/2", {"x": (0, 18)}, **options)


def _chain(**options):
    """A hard block between two others, the first of which has two roots."""
    equations, ranges = katsura(4)
    equations = ["s^2 = 1", *equations[:-1], equations[-1] + "*s", "w^3 + w = u0 + u1"]
    return sf.solve(equations, {"s": (-2, 2), **ranges, "w": (-3, 3)}, **options)


TASKS = {
    "fit": lambda **options: sf.fit(ricker(), **options),
    "intervals": lambda **options: sf.fit(decays(), confidence=0.95, **options),
    "enclose": lambda **options: sf.enclose(wave(), outliers=2, **options),
    "solve": lambda **options: sf.solve(*katsura(5), **options),
    "estimate": lambda **options: sf.estimate(as_problem(*katsura(5)), **options),
    "one unknown": _waves,
    "chain": _chain,
}


def assert_same_answer(result, other):
    """Both are complete, and each one's outer bounds hold what the other has proved."""
    assert result.status == other.status == "complete"
    if result.task == "enclose":
        pairs = [
            (a.hull[n], b.inner[n]) for a, b in [(result, other), (other, result)] for n in a.hull
        ]
    else:
        assert len(result.solutions) == len(other.solutions) > 0
        for solution in result.solutions:
            assert solution.proof == "unique"
            assert any(
                all(x.lo <= s[n].hi and s[n].lo <= x.hi for n, x in solution.box.items())
                for s in other.solutions
            )
        pairs = [
            (x.outer, b.intervals[n].inner)
            for a, b in [(result, other), (other, result)]
            for n, x in getattr(a, "intervals", {}).items()
        ]
    assert all(outer.lo <= inner.lo and inner.hi <= outer.hi for outer, inner in pairs)
