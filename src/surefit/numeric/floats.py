"""Formulas at many points at once, in floating point. A value that does not exist is not finite."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.exact import as_float
from surefit.arithmetic.functions import Function, IntegerPower, RealPower, Unary
from surefit.expression.graph import Kind, Node, in_order

Array = np.ndarray[Any, np.dtype[Any]]  # of doubles
Places = Array  # of whole numbers
Mask = Array  # of truth values
Points = Mapping[str, Array]  # for each unknown, its value at each point
_MOST_NUMBERS = 10**7  # held at once


def _special() -> Any:
    """Importing scipy takes longer than many a fit."""
    from scipy import special

    return special


def _stirling(x: Array) -> Array:
    direct = _special().gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    return np.where(x > 1000, 1 / (12 * x), direct)


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(np, name)
        for name in "exp log log2 log10 sqrt expm1 log1p sin cos tan sinh cosh tanh abs".split()  # noqa: SIM905
    },
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": lambda x: _special().erf(x),
    "lgamma": lambda x: np.where(x > 0, _special().gammaln(x), np.nan),
    "lambertw": lambda x: np.where(x >= -1 / math.e, _special().lambertw(x).real, np.nan),
    "jump at 0": lambda x: np.heaviside(x, 0),
    "ramp": lambda x: np.maximum(x, 0),
    "power exp": np.exp,
    "power log": np.log,
    "root deviance": lambda u: np.sign(u) * np.sqrt(2 * np.maximum(np.expm1(u) - u, 0)),
    "Stirling's error": _stirling,
}


def is_slow(function: Unary) -> bool:
    """A user's function is known only through Arb, one number at a time."""
    is_power = isinstance(function, IntegerPower | RealPower)
    return not is_power and (function.name not in _FUNCTIONS or isinstance(function, Function))


class Floats:
    """The algebra of arrays."""

    def number(self, value: fmpq) -> Any:
        return np.float64(as_float(value))

    def pi(self) -> Any:
        return np.float64(math.pi)

    def sum(self, terms: Sequence[Any], signs: Sequence[int]) -> Any:
        return sum(x if sign > 0 else -x for x, sign in zip(terms, signs, strict=True))

    def multiply(self, a: Any, b: Any) -> Any:
        return a * b

    def either(self, on: Any, a: Any, b: Any) -> Any:
        return np.where(on > 0, a, b) + 0 * on

    def power(self, base: Any, exponent: Any) -> Any:
        return base**exponent

    def apply(self, function: Unary, argument: Any) -> Any:
        if isinstance(function, IntegerPower):
            return argument**function.n
        if isinstance(function, RealPower):
            return np.where(argument >= 0, argument, np.nan)[()] ** float(function.q)
        if not is_slow(function):
            return _FUNCTIONS[function.name](argument)
        values, places = np.unique(argument, return_inverse=True)
        with precision():
            images = np.array([_through_arb(function, x) for x in values.tolist()])
        return images[places].reshape(np.shape(argument))


def _through_arb(function: Unary, x: float) -> float:
    y = function.enclose(Enclosure.of(arb(x))) if math.isfinite(x) else None
    return float(y.mid()) if y and not y.is_empty() and y.is_bounded() else math.nan


def one_point(point: Mapping[str, Any]) -> Points:
    return {name: np.array([as_float(x)]) for name, x in point.items()}


def count_of(points: Points) -> int:
    return max(map(len, points.values()), default=1)


def stacked(values: Sequence[Any], count: int) -> Array:
    """A row for each value, which may be None, a number or an array."""
    rows = np.empty((len(values), count))
    for k, value in enumerate(values):
        rows[k] = math.nan if value is None else value
    return np.where(np.isfinite(rows), rows, np.nan)


class Formulas:
    """Nodes of a graph. A call gives a row for each node and a column for each point."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots, self.order = roots, in_order(roots)
        self._sums = {
            node: (as_float(node.constant), list(map(as_float, node.weights)))
            for node in self.order
            if node.kind is Kind.SUM
        }

    @np.errstate(all="ignore")
    def __call__(self, points: Points) -> Array:
        count, most = count_of(points), max(1, _MOST_NUMBERS // max(1, len(self.order)))
        pieces = [{n: x[k : k + most] for n, x in points.items()} for k in range(0, count, most)]
        return np.hstack([np.empty((len(self.roots), 0)), *map(self._at, pieces)])

    def _at(self, points: Points) -> Array:
        algebra, values = Floats(), dict[Node, Any]()
        for node in self.order:
            parts = [values[child] for child in node.children]
            if node.kind is Kind.VARIABLE:
                values[node] = points.get(node.name, np.float64("nan"))
            elif node.kind is Kind.SUM:
                constant, weights = self._sums[node]
                terms = (w * x for w, x in zip(weights, parts, strict=True))
                values[node] = sum(terms, np.float64(constant))
            elif node.kind is Kind.PRODUCT:
                values[node] = parts[0] * parts[1]
            else:
                values[node] = algebra.apply(node.function, parts[0])
        return stacked([values[root] for root in self.roots], count_of(points))


def unknowns_at(point: Mapping[str, float]) -> Callable[[str], Any]:
    return lambda name: np.float64(point.get(name, np.nan))
