"""A formula traced once, and then run over arrays: values, exact slopes, and rounding.

A tape is an algebra whose values are the numbers of registers. What depends on data alone is worked
out as it is traced, and what is met twice is stored once. The last axis of an array runs over the
rows that share the formula, and the one before it over points.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from surefit.arithmetic.corners import JUMP
from surefit.arithmetic.exact import as_float
from surefit.arithmetic.functions import Function, IntegerPower, Unary
from surefit.expression.calculus import derivative
from surefit.numeric.brackets import sole_root
from surefit.numeric.floats import Array, Floats
from surefit.search.budget import checkpoint

_BETWEEN_POLLS = 2000  # steps
_FLOATS = Floats()


class Datum:
    """Stands for a cell while a formula is traced, and holds that cell of every row that shares the
    formula. It has no arithmetic, so that nothing can take one row's value for them all."""

    def __init__(self, values: Array, is_zero: bool = False) -> None:
        self.values, self.is_zero = values, is_zero

    def __bool__(self) -> bool:
        return not self.is_zero

    def __lt__(self, other: int) -> bool:
        return bool((self.values < other).all())


class Operation(NamedTuple):
    """Each slope takes a change in its argument, the result and the arguments."""

    name: str
    value: Callable[..., Any]
    slopes: tuple[Callable[..., Any] | None, ...]


def _finite(x: Any) -> Any:
    """The slope of sqrt(a*x) by a is 0 where x is, and not 0·∞."""
    return np.where(np.isfinite(x), x, 0)


ADD = Operation("+", np.add, (lambda d, *_: d, lambda d, *_: d))
SUBTRACT = Operation("-", np.subtract, (lambda d, *_: d, lambda d, *_: -d))
MULTIPLY = Operation("*", np.multiply, (lambda d, y, a, b: d * b, lambda d, y, a, b: d * a))
DIVIDE = Operation("/", np.divide, (lambda d, y, a, b: d / b, lambda d, y, a, b: d * (-y / b)))
_BY_BASE = lambda d, y, a, b: d * _finite(b * a ** (b - 1))  # noqa: E731
KNOWN_POWER = Operation("^", np.power, (_BY_BASE, None))
# As in the proofs, an unknown exponent needs a base that is not negative.
POWER = Operation(
    "^",
    lambda a, b: np.where(a < 0, np.nan, a) ** b,
    (_BY_BASE, lambda d, y, a, b: d * _finite(y * np.log(a))),
)
EITHER = Operation(
    "either",
    _FLOATS.either,
    (
        None,
        lambda d, y, on, *_: np.where(on > 0, d, 0),
        lambda d, y, on, *_: np.where(on > 0, 0, d),
    ),
)


@cache
def _applying(function: Unary) -> Operation:
    name = "user's" if isinstance(function, Function) else function.name.removeprefix("power ")

    def value(x: Any) -> Any:
        return _FLOATS.apply(function, x)

    def slope(d: Any, y: Any, x: Any) -> Any:
        return d * _finite(derivative(_FLOATS, function, x, y))

    if name == "exp":
        return Operation(name, np.exp, (lambda d, y, x: d * y,))
    if name == "log":
        return Operation(name, np.log, (lambda d, y, x: d / x,))
    return Operation(name, value, (None if function is JUMP else slope,))


class Step(NamedTuple):
    result: int
    operation: Operation
    arguments: tuple[int, ...]


class Tape:
    """No register is 0, since code that is written for any algebra asks whether it has a value."""

    def __init__(self) -> None:
        self.constants: dict[int, Any] = {}
        self.inputs: dict[Hashable, int] = {}
        self.steps: dict[int, Step] = {}
        self._met: dict[Hashable, int] = {}
        self._reciprocals: dict[int, int] = {}
        self._zero, self._one = self.number(fmpq(0)), self.number(fmpq(1))

    def _register(self, key: Hashable) -> int:
        return self._met.setdefault(key, len(self._met) + 1)

    def input(self, key: Hashable) -> int:
        return self.inputs.setdefault(key, self._register(("input", key)))

    def number(self, value: fmpq | Datum) -> int:
        if isinstance(value, Datum):
            if value.is_zero or len(value.values) == 1:
                return self._scalar(float(value.values[0]))
            self.constants[register := self._register(value)] = value.values
            return register
        return self._scalar(as_float(value))

    def _scalar(self, value: float) -> int:
        self.constants[register := self._register(value)] = np.float64(value)
        return register

    def pi(self) -> int:
        return self._scalar(math.pi)

    @np.errstate(all="ignore")
    def _step(self, operation: Operation, *arguments: int) -> int:
        known = [self.constants[k] for k in arguments if k in self.constants]
        if len(known) == len(arguments) and not any(map(np.ndim, known)):
            return self._scalar(float(operation.value(*known)))
        register = self._register((operation, arguments))
        if len(known) < len(arguments):
            self.steps[register] = Step(register, operation, arguments)
        elif register not in self.constants:
            self.constants[register] = operation.value(*known)
        return register

    def sum(self, terms: Sequence[int], signs: Sequence[int]) -> int:
        total = self._zero
        for term, sign in zip(terms, signs, strict=True):
            if total == self._zero and sign > 0:
                total = term
            elif term != self._zero:
                total = self._step(ADD if sign > 0 else SUBTRACT, total, term)
        return total

    def multiply(self, a: int, b: int) -> int:
        if self._one in (a, b):
            return b if a == self._one else a
        for one, other in ((a, b), (b, a)):
            if other in self._reciprocals:
                return self._step(DIVIDE, one, self._reciprocals[other])
        return self._step(MULTIPLY, a, b)

    def power(self, base: int, exponent: int) -> int:
        if exponent == self._scalar(-1.0):
            if (register := self._step(DIVIDE, self._one, base)) in self.steps:
                self._reciprocals[register] = base
            return register
        if exponent == self._scalar(2.0):
            return self._step(MULTIPLY, base, base)
        if exponent == self._one:
            return base
        return self._step(KNOWN_POWER if exponent in self.constants else POWER, base, exponent)

    def apply(self, function: Unary, argument: int) -> int:
        if isinstance(function, IntegerPower):
            return self.power(argument, self._scalar(float(function.n)))
        return self._step(_applying(function), argument)

    def either(self, on: int, a: int, b: int) -> int:
        return self._step(EITHER, on, a, b)

    def root(self, function: Callable[[int], int | None]) -> int | None:
        """Where the function is 0, between 0 and 1. Its slopes are by implicit differentiation."""
        share = self.input(("share", len(self._met)))
        if (gap := function(share)) is None:
            return None
        program = self.program([gap])
        others = [k for k in program.inputs.values() if k != share]

        def run(y: Any, *x: Any) -> dict[int, Any]:
            given = dict(zip(others, x, strict=True)) | {share: y}
            return program.run([given[k] for k in program.inputs.values()])

        def value(*x: Any) -> Any:
            return sole_root(lambda y: run(y, *x)[gap], np.broadcast_shapes(*map(np.shape, x)))

        def slope(k: int, d: Any, y: Any, *x: Any) -> Any:
            slopes = program.backward(run(y, *x), {gap: np.float64(1)})
            return d * _finite(-slopes.get(k, 0) / slopes.get(share, np.nan))

        return self._step(
            Operation("root", value, tuple(partial(slope, k) for k in others)), *others
        )

    def program(self, outputs: Iterable[int]) -> Program:
        return Program(list(self.steps.values()), self.constants, self.inputs, list(outputs))


class Program:
    """The steps that some outputs need. Its inputs are given in the order of `inputs`."""

    def __init__(
        self, steps: Sequence[Step], constants: Mapping[int, Any], inputs: Mapping[Any, int],
        outputs: Sequence[int],
    ) -> None:  # fmt: skip
        needed, kept = set(outputs), list[Step]()
        for step in reversed(steps):
            if step.result in needed:
                needed.update(step.arguments)
                kept.append(step)
        self.steps, self.outputs = kept[::-1], outputs
        self.constants = {k: x for k, x in constants.items() if k in needed}
        self.inputs = {key: k for key, k in inputs.items() if k in needed}

    def narrowed(self, outputs: Sequence[int], rows: Any) -> Program:
        constants = {k: x[rows] if np.ndim(x) else x for k, x in self.constants.items()}
        return Program(self.steps, constants, self.inputs, outputs)

    def run(self, inputs: Sequence[Any], rng: np.random.Generator | None = None) -> dict[int, Any]:
        """Every register. With `rng`, each step is rounded at random, and a few runs then show how
        far rounding moves the outputs (Parker's Monte Carlo arithmetic)."""
        values = self.constants | dict(zip(self.inputs.values(), inputs, strict=True))
        for start in range(0, len(self.steps), _BETWEEN_POLLS):
            checkpoint()
            for result, operation, arguments in self.steps[start : start + _BETWEEN_POLLS]:
                if len(arguments) == 2:  # most are, and a long run is mostly this loop
                    y = operation.value(values[arguments[0]], values[arguments[1]])
                else:
                    y = operation.value(*map(values.__getitem__, arguments))
                if rng and any(operation.slopes):
                    y = y * (1 + 2.0**-52 * rng.integers(-1, 2, np.shape(y)))
                values[result] = y
        return values

    def forward(self, values: Mapping[int, Any], changes: Mapping[int, Array]) -> dict[int, Any]:
        """How each register changes with some inputs. A first axis holds the directions."""
        found = dict(changes)
        for result, operation, arguments in self.steps:
            for j, k in enumerate(arguments):
                if k in found and (slope := operation.slopes[j]):
                    term = slope(found[k], values[result], *map(values.__getitem__, arguments))
                    found[result] = found[result] + term if result in found else term
        return found

    def backward(self, values: Mapping[int, Any], weights: Mapping[int, Any]) -> dict[int, Any]:
        """How a weighted sum of registers changes with each input."""
        found = dict(weights)
        for result, operation, arguments in reversed(self.steps):
            if (weight := found.pop(result, None)) is None:
                continue
            operands = [values[k] for k in arguments]
            for k, slope in zip(arguments, operation.slopes, strict=True):
                if slope and k not in self.constants:
                    term = slope(weight, values[result], *operands)
                    found[k] = found[k] + term if k in found else term
        return found
