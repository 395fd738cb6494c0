"""Oracles and problems for the tests. The oracles use fractions and mpmath, never surefit."""

import csv
import io
import re
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import mpmath as mp
import pytest
from flint import fmpq
from hypothesis import strategies as st

from surefit import cli
from surefit.arithmetic.enclosure import Enclosure
from surefit.search.budget import Budget

ROOT = Path(__file__).parent.parent
DIGITS = 150
mp.mp.dps = DIGITS

RICKER = "N[t+1] = N*exp(r*(1 - N/K))"
LPA = [
    "L[t+1] = b*A*exp(-c_EL*L - c_EA*A)",
    "P[t+1] = L*(1 - mu_L)",
    "A[t+1] = P*exp(-c_PA*A) + A*(1 - mu_A)",
]
LPA_TRUTH = {
    "b": 6.598,
    "c_EL": 0.01209,
    "c_EA": 0.01155,
    "mu_L": 0.2055,
    "c_PA": 0.0047,
    "mu_A": 0.007629,
}
LPA_START = {"L": 250, "P": 5, "A": 100}
# The worked example of Berman, Forrest, Grote, Ovchinnikov and Rueda.
COUNTS = {
    "L": [107, 33, 67, 36, 50, 38, 42],
    "P": [73, 86, 27, 54, 29, 40, 31],
    "A": [214, 240, 267, 273, 286, 292, 300],
}
COUNT_RANGES = {
    "b": (1, 20),
    "c_EL": (0, 0.05),
    "c_EA": (0, 0.05),
    "mu_L": (0, 1),
    "c_PA": (0, 0.02),
    "mu_A": (0, 1),
}

ORACLES = {
    "exp": mp.exp, "log": mp.log, "log10": mp.log10, "sqrt": mp.sqrt, "expm1": mp.expm1,
    "log1p": mp.log1p, "sin": mp.sin, "cos": mp.cos, "tan": mp.tan, "atan": mp.atan,
    "sinh": mp.sinh, "cosh": mp.cosh, "tanh": mp.tanh, "erf": mp.erf,
    "log2": lambda x: mp.log(x, 2), "lgamma": mp.loggamma, "abs": abs,
    "lambertw": lambda x: mp.lambertw(x).real,
}  # fmt: skip
ARCS = {"asin": mp.asin, "acos": mp.acos}  # on [-1, 1]
DOMAIN_START = {"log": 0, "log10": 0, "sqrt": 0, "log1p": -1, "log2": 0, "lgamma": 0}
DOMAIN_START["lambertw"] = Fraction(str(-1 / mp.e))
_ALL_ORACLES = ORACLES | ARCS | {"min": min, "max": max}
_TOKEN = re.compile(r"(\d+\.?\d*(?:e-?\d+)?)|([^\W\d]\w*)(?:(\()|\[t(?:-(\d+))?\])?")


def real(x):
    x = x if isinstance(x, Fraction | mp.mpf | mp.mpc) else Fraction(str(x))
    return mp.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x


def value_of(text, lookup, oracles=None):
    """An expression in mpmath. `lookup` is a mapping, or a function of a name and a delay."""

    def translate(match):
        number, name, call, lag = match.groups()
        if number:
            return f"real('{number}')"
        return (
            f"oracles['{name}']("
            if call
            else "mp.pi"
            if name == "pi"
            else f"get('{name}', {lag or 0})"
        )

    get = lookup if callable(lookup) else lambda name, _: real(lookup[name])
    code = _TOKEN.sub(translate, text).replace("^", "**")
    return eval(
        code,
        {"real": real, "oracles": oracles or _ALL_ORACLES, "get": get, "mp": mp},
    )


def as_written(text, point):
    """The value by the manual's rules for domains, or None."""

    def checked(function):
        def call(*arguments):
            if any(isinstance(x, mp.mpc) for x in arguments):
                raise ZeroDivisionError
            if max(map(abs, arguments)) > 1e6 and function is mp.exp:
                raise OverflowError
            if isinstance(value := function(*arguments), mp.mpc) or not mp.isfinite(value):
                raise ZeroDivisionError
            return value

        return call

    def power(x, y, plain=mp.mpf.__pow__):
        if abs(y) > 1e6:
            raise OverflowError
        return checked(plain)(x, y)

    try:
        with mock.patch.object(mp.mpf, "__pow__", power):
            return value_of(text, point, {name: checked(f) for name, f in _ALL_ORACLES.items()})
    except ZeroDivisionError:
        return None


def trajectory(equations, truth, start, rows, inputs=None, digits=60):
    """Columns of decimal strings. A delayed state starts from a list."""
    given = {**start, **(inputs or {})}
    columns = {k: [real(x) for x in (v if isinstance(v, list) else [v])] for k, v in given.items()}
    for t in range(rows):

        def get(name, lag, t=t):
            return (
                real(t)
                if name == "t"
                else real(truth[name])
                if name in truth
                else columns[name][t - lag]
            )

        for equation in [equations] if isinstance(equations, str) else equations:
            left, right = map(str.strip, equation.split("="))
            column = columns.setdefault(left.removesuffix("[t+1]"), [])
            if len(column) == t + left.endswith("]") < rows:
                column.append(value_of(right, get))
    return {name: [mp.nstr(x, digits) for x in column] for name, column in columns.items()}


def around(truth, spread):
    return {
        k: (f"{float(v) * (1 - spread):.9g}", f"{float(v) * (1 + spread):.9g}")
        for k, v in truth.items()
    }


def holds(box, point):
    return all(value in box[name] for name, value in point.items())


def only_hit(result, point):
    """The one solution that holds the point, which must be proved unique."""
    (hit,) = [s for s in result.solutions if holds(s, point)]
    assert hit.proof == "unique"
    return hit


def covered(result, point):
    boxes = [*result.solutions, *result.pending]
    return any(all(value in box[n] for n, value in point.items() if n in box) for box in boxes)


def enclosure(lo, hi):
    return Enclosure.between(*(fmpq(x.numerator, x.denominator) for x in map(Fraction, (lo, hi))))


def end(x):
    """An end of an enclosure, exactly."""
    return mp.ldexp(*map(int, x.man_exp())) if x.is_finite() else mp.mpf(float(x))


def encloses(x, value):
    """Allowing only for the oracle's own last digits."""
    slack = (abs(value) + mp.mpf(10) ** -DIGITS) * mp.mpf(10) ** (25 - DIGITS)
    return end(x.lo) - slack <= value <= end(x.hi) + slack


def decimals(lo, hi, places=3):
    return st.integers(round(lo * 10**places), round(hi * 10**places)).map(
        lambda k: Fraction(k, 10**places)
    )


@st.composite
def intervals(draw, lo=-8, hi=8):
    """Ends and a point between them. Widths run from 0 to the whole range."""
    a = draw(decimals(lo, hi))
    b = a + (hi - a) * draw(decimals(0, 1)) / 10 ** draw(st.sampled_from([0, 0, 1, 3, 12]))
    return a, b, a + (b - a) * draw(decimals(0, 1, 2))


precisions = st.sampled_from([20, 53, 64, 128, 200])


def expressions(names, leaves=5):
    """Random trees, as text. Every one is analytic on the whole space."""
    leaf = st.sampled_from([*names, *names, "0.5", "2", "1.3"])
    unary = ["exp(({})/4)", "sin({})", "cos({})", "atan({})", "tanh({})", "erf({})", "({})^2",
             "({})^3", "log(1 + ({})^2)", "sqrt(2 + sin({}))", "1/(2 + cos({}))",
             "-({})"]  # fmt: skip
    binary = ["({} + {})", "({} - {})", "({})*({})"]
    return st.recursive(
        leaf,
        lambda inner: (
            st.builds(str.format, st.sampled_from(unary), inner)
            | st.builds(str.format, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=leaves,
    )


@contextmanager
def starved(polls, in_floats=False):
    """The budget runs out at a given poll: a time limit that strikes at a repeatable place. Those
    of a fit's answer in floating point count only if asked."""
    count = 0

    def spent(self):
        nonlocal count
        count += in_floats or self.phase not in ("fitting locally", "following the profiles")
        return count > polls

    with mock.patch.object(Budget, "spent", spent):
        yield


def run(*arguments):
    """The command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    argv = mock.patch.object(sys, "argv", ["surefit", *map(str, arguments)])
    with argv, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        cli.main()
    return SimpleNamespace(code=stop.value.code, out=out.getvalue(), err=err.getvalue())


def public_data(name):
    """A table of public measurements from a folder beside the project, if that is there."""
    path = ROOT.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip("the public data sets are not here")
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    return {key: [row[key] for row in rows] for key in rows[0]}
