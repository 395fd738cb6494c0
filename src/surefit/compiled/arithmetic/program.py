"""A part of the graph as a program: arrays that the kernels interpret, and their workspace.

Step 0 is the number 0 and steps 1 to n are the unknowns. Every other step has at most two
arguments, which come before it. A row is a step that something is asked of.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.elementary import POWER_LOG
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.functions import Function, IntegerPower, RealPower, Unary
from surefit.compiled.arithmetic import foreign
from surefit.compiled.arithmetic.doubles import (
    INF,
    LARGEST,
    ONE,
    WHOLE,
    Span,
    add,
    as_span,
    multiply,
)
from surefit.compiled.loader.kernel import Indices, Vector
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.numbers import is_defined
from surefit.expression.tape import Tape, evaluate
from surefit.search.budget import checkpoint

# Operations. Those from EXP on are functions of one argument.
INPUT, LINEAR, PRODUCT, QUOTIENT = range(4)
EXP, LOG, POWER, REAL_POWER, EXPREL, DEVIANCE, STIRLING, LOGREL = range(4, 12)
WAVE, TAN, ATAN, ASIN, SINH, COSH, ERF, LGAMMA, ABS, RAMP, FOREIGN = range(12, 23)
JUMP, LAMBERT, WEIGHT = range(23, 26)
# A row lies within its target. The objective is the sum of the SQUARE rows' squares and of the
# ADDEND rows, which are never negative.
BOUNDED, SQUARE, ADDEND = range(3)

# For EXP and LOG, n = 1 allows log 0 = -inf, as x^y needs. With n = 2, the LOG is known to be that
# of a power as it was written, which has a value at 0. For WAVE, n counts quarter turns.
_BUILT_IN = {
    "exp": (EXP, 0), "log": (LOG, 0), "power exp": (EXP, 1), "power log": (LOG, 1),
    "sin": (WAVE, 0), "cos": (WAVE, 1), "tan": (TAN, 0), "atan": (ATAN, 0), "asin": (ASIN, 0),
    "sinh": (SINH, 0), "cosh": (COSH, 0), "erf": (ERF, 0), "lgamma": (LGAMMA, 0), "abs": (ABS, 0),
    "ramp": (RAMP, 0), "(exp(x) - 1)/x": (EXPREL, 0), "log(1 + x)/x": (LOGREL, 0),
    "root deviance": (DEVIANCE, 0), "Stirling's error": (STIRLING, 0),
    "jump at 0": (JUMP, 0), "lambertw": (LAMBERT, 0), "weight on a box": (WEIGHT, 0),
}  # fmt: skip
_ZERO = 0.0, 0.0
_MOST_UNKNOWNS_CARRIED = 48  # by a link: the rest join its error, so that memory stays linear


def record(integers: str, doubles: str) -> Any:
    fields = [(name, "i8") for name in integers.split()] + [(n, "f8") for n in doubles.split()]
    return np.dtype((np.record, fields), align=True)


# A LINEAR step is c + u·a + v·b, with each coefficient in an interval. REAL_POWER's exponent is c.
# A step's form has the symbols from `start` to `stop`, and before `links` they are unknowns.
STEP = record("op a b n is_link start links stop", "c_lo c_hi u_lo u_hi v_lo v_hi")
# What is known of a step on the present box: `propagation` and `forms` say what each field is.
VALUE = record(
    "narrowed",
    "lo hi centre reach blur error slope_a slope_b shift bend slop "
    "k_lo k_hi left left_radius right right_radius adjoint width_blame",
)
ROW = record("kind step stop", "lo hi floor dual weight")
Step = Any  # one record of each
Value = Any
Steps = Annotated[Any, STEP, 1]
Values = Annotated[Any, VALUE, 1]
Rows = Annotated[Any, ROW, 1]


class Machine(NamedTuple):
    """A program with its workspace. Each thread needs its own."""

    unknowns: int
    steps: Steps
    values: Values
    rows: Rows
    symbols: Indices  # a symbol is the number of an unknown's step, or of a link's
    coefficients: Vector
    radii: Vector  # by symbol
    scratch: Vector  # by symbol, and 0 between uses


class Row(NamedTuple):
    node: Node
    kind: int = BOUNDED
    target: Span = WHOLE


def span_of(x: fmpq) -> Span:
    """The doubles on either side of a rational."""
    p, q = int(x.p), int(x.q)
    try:
        near = p / q
    except OverflowError:
        return (LARGEST, INF) if p > 0 else (-INF, -LARGEST)
    top, bottom = near.as_integer_ratio()
    excess = top * q - p * bottom
    lo = math.nextafter(near, -INF) if excess > 0 else near
    return lo, math.nextafter(near, INF) if excess < 0 else near


class Program:
    """`given` holds any variables besides the unknowns. Call it at a working precision.

    A link is a nonlinear step that is used more than once, such as a state of a model run forward.
    Its error gets a symbol, so that it can cancel in the steps that follow (see `forms`). A link
    passes on the symbols of the `memory` latest links before it. `states` are nodes of the
    terms, for `trellis`.
    """

    def __init__(
        self, rows: Sequence[Row], names: Sequence[str], given: Box | None = None, memory: int = 0,
        as_written: bool = False, states: Sequence[Node] = (),
    ) -> None:  # fmt: skip
        self.names, self._as_written = list(names), as_written
        self._steps: list[tuple[Any, ...]] = []
        self._callbacks: dict[Unary, Any] = {}  # the steps hold their addresses
        inputs = {name: slot for slot, name in enumerate(names, 1)}
        for _ in range(len(names) + 1):
            self._emit(INPUT, 0)
        self._slots: dict[Node, int] = {}
        self._scaled: dict[Node, tuple[Span, int]] = {}  # a constant times a step
        self._inverted: dict[Node, int] = {}  # 1 over a step
        nodes = in_order([row.node for row in rows])
        self._constants, self.doubtful = _constants(nodes, inputs, given or {})
        """Whether some constant is not proved to exist, so that no point is proved defined."""
        table, waiting = [], iter(nodes)
        done = set(self._constants)
        for row in rows:
            while row.node not in done:
                node = next(waiting)
                if node not in done:
                    self._translate(node, inputs)
                    done.add(node)
            checkpoint()
            slot = self._slot(row.node)
            table.append((row.kind, slot, len(self._steps), *row.target, 0.0, 0.0, 0.0))
        self._rows = np.array(table, dtype=ROW)
        self.states = np.unique([self._slots[node] for node in states]).astype(np.int64)
        self.steps, self.symbols = _with_supports(self._steps, [row[1] for row in table], memory)
        del self._slots, self._scaled, self._inverted, self._constants, self._steps

    def machine(self) -> Machine:
        size = len(self.steps)
        return Machine(
            len(self.names), self.steps, np.zeros(size, VALUE), self._rows.copy(), self.symbols,
            np.zeros(len(self.symbols)), np.zeros(size), np.zeros(size),
        )  # fmt: skip

    @property
    def calls_back(self) -> bool:
        """Whether the kernels need Arb, and so the GIL."""
        return bool(self._callbacks)

    def _adopt_callbacks(self, other: Program, steps: Steps) -> None:
        """For a copy of the other program's steps."""
        before = np.where(steps["op"] == FOREIGN, steps["n"], 0)
        for function, call in other._callbacks.items():
            kept = self._callbacks.setdefault(function, call)
            steps["n"][before == _address(call)] = _address(kept)

    def _emit(
        self, op: int, a: int, b: int = 0, n: int = 0,
        c: Span = _ZERO, u: Span = _ZERO, v: Span = _ZERO,
    ) -> int:  # fmt: skip
        self._steps.append((op, a, b, n, *c, *u, *v))
        return len(self._steps) - 1

    def _slot(self, node: Node) -> int:
        """Constants, multiples and reciprocals get steps only if no later step absorbs them."""
        if node not in self._slots:
            if node in self._constants:
                self._slots[node] = self._emit(LINEAR, 0, c=self._constants[node])
            elif node in self._scaled:
                self._slots[node] = self._emit(
                    LINEAR, self._scaled[node][1], u=self._scaled[node][0]
                )
            else:
                self._slots[node] = self._emit(POWER, self._inverted[node], n=-1)
        return self._slots[node]

    def _translate(self, node: Node, inputs: Mapping[str, int]) -> None:
        if node.kind is Kind.VARIABLE:
            self._slots[node] = inputs[node.name]
        elif node.kind is Kind.SUM:
            self._slots[node] = self._sum(node)
        elif node.kind is Kind.PRODUCT:
            self._product(node)
        elif isinstance(node.function, IntegerPower) and node.function.n == -1:
            self._inverted[node] = self._slot(node.children[0])
        elif node.function is POWER_LOG and self._as_written:
            self._slots[node] = self._emit(LOG, self._slot(node.children[0]), n=2)
        else:
            self._slots[node] = self._function(node.function, self._slot(node.children[0]))

    def _sum(self, node: Node) -> int:
        constant, terms = span_of(node.constant), []
        for child, exact in zip(node.children, node.weights, strict=True):
            weight = span_of(exact)
            if child in self._constants:
                constant = add(constant, multiply(weight, self._constants[child]))
            elif child in self._scaled:
                terms.append((multiply(weight, self._scaled[child][0]), self._scaled[child][1]))
            else:
                terms.append((weight, self._slot(child)))
        u, total = terms[0]
        for v, slot in terms[1:] or [(_ZERO, 0)]:
            total, constant, u = self._emit(LINEAR, total, slot, 0, constant, u, v), _ZERO, ONE
        return total

    def _product(self, node: Node) -> None:
        orders = node.children, node.children[::-1]
        for a, b in orders:
            if b in self._constants:
                self._scaled[node] = self._constants[b], self._slot(a)
                return
        for a, b in orders:
            if b in self._inverted:
                self._slots[node] = self._emit(QUOTIENT, self._slot(a), self._inverted[b])
                return
        self._slots[node] = self._emit(PRODUCT, self._slot(a), self._slot(b))

    def _function(self, function: Unary, x: int) -> int:
        def line(x: int, u: Span, c: Span = _ZERO) -> int:
            return self._emit(LINEAR, x, c=c, u=u)

        name = "" if isinstance(function, Function) else function.name
        if isinstance(function, IntegerPower):
            return self._emit(POWER, x, n=function.n)
        if isinstance(function, RealPower):
            return self._emit(REAL_POWER, x, c=span_of(function.q))
        if name in _BUILT_IN:
            return self._emit(_BUILT_IN[name][0], x, n=_BUILT_IN[name][1])
        # Each of these uses its argument once, so its interval loses nothing.
        if name in ("log10", "log2"):
            return line(self._emit(LOG, x), as_span(Enclosure.of(1 / arb(int(name[3:])).log())))
        if name == "log1p":
            return self._emit(LOG, line(x, ONE, ONE))
        if name == "expm1":
            return line(self._emit(EXP, x), ONE, (-1.0, -1.0))
        if name == "acos":
            return line(self._emit(ASIN, x), (-1.0, -1.0), as_span(Enclosure.of(arb.pi() / 2)))
        if name == "tanh":
            below = line(self._emit(EXP, line(x, (2.0, 2.0))), ONE, ONE)
            return line(self._emit(POWER, below, n=-1), (-2.0, -2.0), ONE)
        if function not in self._callbacks:
            self._callbacks[function] = foreign.callback(function)
        return self._emit(FOREIGN, x, n=_address(self._callbacks[function]))


def _address(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _constants(
    nodes: Sequence[Node], unknowns: Mapping[str, int], given: Box
) -> tuple[dict[Node, Span], bool]:
    """Arb encloses whatever does not depend on an unknown."""
    fixed: dict[Node, None] = {}
    for node in nodes:
        if node.kind is Kind.VARIABLE:
            if node.name not in unknowns:
                fixed[node] = None
        elif not node.variables or (given and all(child in fixed for child in node.children)):
            fixed[node] = None
    tape = Tape(list(fixed))
    values = evaluate(tape, given)
    if values is None:
        return dict.fromkeys(fixed, WHOLE), True
    doubtful = any(
        step.kind is Kind.FUNCTION
        and not is_defined(step.node.function, values[step.children[0]], y)
        for step, y in zip(tape.steps, values, strict=True)
    )
    return {node: as_span(values[slot]) for node, slot in tape.slots.items()}, doubtful


def _with_supports(
    steps: Sequence[tuple[Any, ...]], outputs: Sequence[int], memory: int
) -> tuple[Any, Indices]:
    """Which symbols each step's form keeps. Any choice is sound: the rest join its error."""
    arguments = np.array([step[1:3] for step in steps])
    uses = np.bincount(np.append(arguments, outputs).astype(int), minlength=len(steps)).tolist()
    unknowns: list[tuple[int, ...]] = []
    links: list[tuple[int, ...]] = []
    table, symbols, bent = [], list[int](), []  # bent: has an error that no symbol stands for

    own: tuple[int, ...]

    def united(p: tuple[int, ...], q: tuple[int, ...]) -> tuple[int, ...]:
        return p if p is q or not q else tuple(sorted({*p, *q})) if p else q

    for slot, (op, a, b, n, *numbers) in enumerate(steps):
        if not slot % 1024:
            checkpoint()
        is_link = False
        if op == INPUT:
            own, carried = (slot,) if slot else (), tuple[int, ...]()
            bent.append(False)
        else:
            own, carried = united(unknowns[a], unknowns[b]), united(links[a], links[b])
            bent.append(op != LINEAR or bent[a] or bent[b] or bool(carried))
            is_link = (uses[slot] > 1 and bent[slot]) or len(
                own + carried
            ) > 2 * _MOST_UNKNOWNS_CARRIED + memory
        if is_link:
            half = _MOST_UNKNOWNS_CARRIED // 2  # the first are parameters, the last the latest
            own = own if len(own) <= 2 * half else own[:half] + own[-half:]
            carried, bent[slot] = (
                (*carried[len(carried) - min(memory, len(carried)) :], slot),
                False,
            )
        unknowns.append(own)
        links.append(carried)
        start = len(symbols)
        symbols += own + carried
        table.append((op, a, b, n, is_link, start, start + len(own), len(symbols), *numbers))
    return np.array(table, dtype=STEP), np.array(symbols, dtype=np.int64)
