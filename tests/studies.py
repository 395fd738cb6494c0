"""Studies with groups, and what scipy and mpmath say of them."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
from scipy.optimize import brentq, least_squares
from support import real, value_of

import surefit as sf
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning

TIMES = 0.1, 0.5, 1, 2, 3, 4, 6, 8
CHI_SQUARE = 3.841458820694124


class Study:
    """`own` has the span that each own unknown's true values are drawn from. `edit` may change one
    group's truth and times. Noise on the log scale is multiplicative."""

    def __init__(
        self, formula, shared, own, ranges, groups, noise=0.1, scale="linear", times=TIMES,
        edit=lambda group, truth, times: (truth, times),
    ):  # fmt: skip
        self.formula, self.own, self.ranges, self.scale = formula, own, ranges, scale
        self.plain, rng = formula.replace("[g]", ""), np.random.default_rng(groups)
        self.truth, self.data = dict(shared), {"g": [], "x": [], "y": []}
        self._code = compile(self.plain.replace("^", "**"), formula, "eval")
        for group in range(groups):
            truth, x = edit(group, {n: rng.uniform(*span) for n, span in own.items()}, times)
            self.truth |= {f"g{group}:{name}": value for name, value in truth.items()}
            y = eval(self._code, vars(np) | shared | truth | {"x": np.array(x, float)})
            errors = rng.normal(0, noise, len(x))
            y = y * np.exp(errors) if scale == "log" else y + errors
            for key, column in zip("gxy", ([f"g{group}"] * len(x), x, y.round(4)), strict=True):
                self.data[key] += np.array(column).tolist()

    def problem(self, *derived, **settings):
        return sf.Problem([f"y = {self.formula}", *derived], self.data, self.ranges, **settings)

    def fit(self, *derived, **options):
        return sf.fit(self.problem(*derived), scale=self.scale, **options)

    def residuals(self, point):
        own = {n: np.array([point[f"{g}:{n}"] for g in self.data["g"]]) for n in self.own}
        y = eval(self._code, vars(np) | point | own | {"x": np.array(self.data["x"], float)})
        return np.log(y / self.data["y"]) if self.scale == "log" else y - self.data["y"]

    def squares(self, point):
        """In mpmath."""
        text, total = f"log(({self.plain})/y)" if self.scale == "log" else f"{self.plain} - y", 0
        for g, x, y in zip(*self.data.values(), strict=True):
            own = {name: point[f"{g}:{name}"] for name in self.own}
            total += value_of(text, {**point, **own, "x": real(x), "y": real(y)}) ** 2
        return total

    def local_fit(self, start, held=None, fixed=()):
        """`held` is a function of the point that a heavy weight keeps at 0."""
        fixed, start = dict(fixed), {n: x for n, x in start.items() if n not in fixed}
        lo, hi = np.array([self.ranges[name.rpartition(":")[2]] for name in start], float).T

        def residuals(values):
            point = fixed | dict(zip(start, values, strict=True))
            return np.append(self.residuals(point), [1e5 * held(point)] if held else [])

        found = least_squares(
            residuals, np.clip(list(start.values()), lo, hi), bounds=(lo, hi), x_scale="jac",
            xtol=1e-14, ftol=1e-14, gtol=1e-14,
        )  # fmt: skip
        return 2 * found.cost, fixed | dict(zip(start, found.x.tolist(), strict=True))

    @property
    def best(self):
        if not hasattr(self, "_best"):
            self._best = self.local_fit(self.truth)
        return self._best

    @property
    def level(self):
        return self.best[0] * np.exp(CHI_SQUARE / len(self.data["y"]))

    def profile(self, quantity, reach):
        """The ends of a function of the point on the 95% set, which lie within this of its best."""
        point = self.best[1]

        def rise(value):
            return self.local_fit(point, lambda p: quantity(p) - value)[0] - self.level

        centre = quantity(point)
        return [brentq(rise, centre, centre + way * reach, xtol=1e-7 * reach) for way in (-1, 1)]


def decays(groups, **settings):
    ranges = settings.pop("ranges", {"a": (0.5, 50), "k": (0.02, 20)})
    return Study("a*exp(-k[g]*x)", {"a": 5}, {"k": (0.2, 1)}, ranges, groups, **settings)


@contextmanager
def by_groups(is_on=True):
    """However few the groups are; or else never."""
    fewest = 0 if is_on else 10**9
    with mock.patch.multiple(tuning, LEAST_UNKNOWNS_OF_A_STUDY=fewest, LEAST_GROUPS=2):
        yield


@cache
def _known():
    study = decays(7, times=(0, 1, 3))
    return study, {n: study.profile(lambda p, n=n: p[n], 0.19) for n in ("a", "g2:k")}


def question():
    """As those of known_answers.py: every claim is checked, whatever the status."""
    study, ends = _known()
    (least, best), spent = study.best, Budget.spent
    with mock.patch.object(Budget, "spent", lambda budget: spent(budget) or budget.work > 0.12):
        result = study.fit(confidence=0.95)
    assert result.status != "no_solution"
    assert result.minimum.lo <= least * (1 + 1e-9) and least * (1 - 1e-9) <= result.minimum.hi
    assert any(
        all(box[n].lo - 1e-5 <= x <= box[n].hi + 1e-5 for n, x in best.items())
        for box in (*result.solutions, *result.pending)
    )
    for name, (lo, hi) in ends.items():
        found, slack = result.intervals[name], 1e-5 * (hi - lo)
        assert found.outer.lo <= lo + slack and hi - slack <= found.outer.hi
        assert not found.inner or lo - slack <= found.inner.lo <= found.inner.hi <= hi + slack
        assert not found.complete or found.outer.width <= 1.005 * (hi - lo)
    return result
