"""A model's formulas as the steps of a claim: the same text, with each row's data beside it.

The model is run once in an algebra that only notes each operation. Nothing is simplified.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.corners import JUMP, RAMP
from surefit.arithmetic.elementary import FUNCTIONS, LOG, POWER_EXP, POWER_LOG, SQRT
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.checker import check
from surefit.expression.complexes import Complex
from surefit.expression.numbers import Number, Numbers
from surefit.predict.run import Run
from surefit.problem.rules import STEP, TIME
from surefit.search.budget import checkpoint

# How each function is written for the checker, which knows only a few.
_WRITTEN: dict[Unary, str] = {
    **{FUNCTIONS[name]: name + "({0})" for name in check.FUNCTIONS},
    POWER_EXP: "exp({0})",
    POWER_LOG: "log({0})",
    RAMP: "(({0}) + abs({0}))/2",
    FUNCTIONS["expm1"]: "exp({0}) - 1",
    FUNCTIONS["log1p"]: "log(1 + ({0}))",
    FUNCTIONS["log2"]: "log({0})/log(2)",
    FUNCTIONS["log10"]: "log({0})/log(10)",
    FUNCTIONS["tan"]: "sin({0})/cos({0})",
    FUNCTIONS["sinh"]: "(exp({0}) - exp(-({0})))/2",
    FUNCTIONS["cosh"]: "(exp({0}) + exp(-({0})))/2",
    FUNCTIONS["tanh"]: "1 - 2/(exp(2*({0})) + 1)",
    FUNCTIONS["asin"]: "2*atan(({0})/(1 + sqrt(1 - ({0})^2)))",
    FUNCTIONS["acos"]: "pi/2 - 2*atan(({0})/(1 + sqrt(1 - ({0})^2)))",
}
RESERVED = {"predicted", "observed", "sd", "pi"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text binds


class NoMethod(Exception):
    """The checker cannot state this claim. The message says what it lacks."""


class Label(NamedTuple):
    """What the model calls a value."""

    name: str
    row: int | None  # None if it is the same in every row
    step: str = ""  # the name of a state's value, which is worked out in a step of its own


class Term:
    """One operation. Terms are equal if they are known to be the same number, which is how a run
    tells a datum of 0 and the branch of a switch."""

    __slots__ = "detail", "kind", "known", "label", "operands", "uses", "varies"

    def __init__(
        self, kind: str, detail: Any = None, operands: Sequence[Term] = (), known: Any = None
    ) -> None:
        self.kind, self.detail, self.operands = kind, detail, operands
        self.known: fmpq | None = known if isinstance(known, fmpq) else None
        self.varies: bool = kind == "unknown" or any(term.varies for term in operands)
        self.label: Label | None = None
        self.uses = 0
        for term in operands:
            term.uses += 1

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Term) and self.known is not None and other.known is not None:
            return self.known == other.known
        return self is other

    def __hash__(self) -> int:
        raise TypeError("terms are told apart by id")


class Terms:
    """The algebra of terms."""

    def __init__(self) -> None:
        self.numbers = Numbers()

    def unknown(self, name: str) -> Term:
        return Term("unknown", name)

    def number(self, value: fmpq) -> Term:
        return Term("number", known=value)

    def is_number(self, value: Term) -> bool:
        return not value.varies

    def pi(self) -> Term:
        return Term("pi")

    def sum(self, terms: Sequence[Term], signs: Sequence[int]) -> Term:
        known: list[Number] = [term.known for term in terms if term.known is not None]
        value = self.numbers.sum(known, signs) if len(known) == len(terms) else None
        return Term("sum", signs, terms, value)

    def multiply(self, a: Term, b: Term) -> Term:
        known = [term.known for term in (a, b) if term.known is not None]
        value = self.numbers.multiply(*known) if len(known) == 2 else None
        return Term("product", None, (a, b), value if all(known) else fmpq(0))

    def power(self, base: Term, exponent: Term) -> Term:
        x, q = base.known, exponent.known
        if x is not None and not x and (q is None or q.q != 1):  # 0^y is 0, for y > 0 alone
            zero = self.multiply(self.number(x), base) if base.varies else self.number(x)
            return self.multiply(zero, self.apply(LOG, exponent))
        if q is not None and exponent.varies:  # as 2 + 0*log(a) does, whose domain must be kept
            terms = self.number(fmpq(1)), self.multiply(self.number(fmpq(0)), exponent)
            return self.multiply(self.power(base, self.number(q)), self.sum(terms, (1, 1)))
        value = None if x is None or q is None else self.numbers.power(x, q)
        if q is not None and 2 * q == 1:
            return self.apply(SQRT, base)
        # The base may be negative only if a whole exponent is written out, and is not a name.
        if q is not None and q.q == 1 and not (x is not None and x > 0):
            exponent = self.number(q)
        return Term("power", None, (base, exponent), value)

    def apply(self, function: Unary, argument: Term) -> Term:
        value = None if argument.known is None else self.numbers.apply(function, argument.known)
        if function in _WRITTEN:
            argument.uses += _WRITTEN[function].count("{0}") - 1
            return Term("call", _WRITTEN[function], (argument,), value)
        if isinstance(value, fmpq):
            return self.number(value)
        if isinstance(function, IntegerPower | RealPower):
            if (q := fmpq(function.n) if isinstance(function, IntegerPower) else function.q) == 1:
                return self.power(self.apply(SQRT, argument), self.number(fmpq(2)))
            return self.power(argument, self.number(q))
        what = "a switch on an unknown" if function is JUMP else f"the function {function.name}"
        raise NoMethod(f"it does not know {what}")


def label_values(runs: Iterable[Run[Any]]) -> set[str]:
    """Give each term that a name of the model stands for that name. Returns those of the steps."""
    steps = set()
    for run in runs:
        known = run.dynamics
        for name, row, value in run.worked_out():
            rule, shown = known.rules.get(name), TIME if name == STEP else name
            is_own = rule is not None and (rule.is_state or name in known.columns)
            is_pair = isinstance(value, Complex) and value.im is not None
            parts = {".re": value.re, ".im": value.im} if is_pair else {"": value}
            for part, one in parts.items():
                term = one.re if isinstance(one, Complex) else one
                if term.label is None:
                    step = run.series.name(name, row) + part if is_own and term.operands else ""
                    is_fixed = name in known.fixed or (term.kind == "unknown" and not is_own)
                    term.label = Label(shown + part, None if is_fixed else row, step)
                    steps.add(step)
    return steps


class Record(NamedTuple):
    name: str
    row: int  # in which a bare name of its formula stands
    noise: str
    spread: str | None  # the name of an estimated one
    values: Mapping[str, Term]  # `predicted`, `observed`, and `sd` if there is one


@dataclass
class Step:
    """One row of a step of the claim."""

    name: str
    row: int
    record: Record | None = None
    formulas: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)
    reads: dict[str, str] = field(default_factory=dict)  # unknowns and earlier steps, by symbol
    states: dict[str, Term] = field(default_factory=dict)  # those steps, by name
    _symbols: dict[int, str] = field(default_factory=dict)
    _taken: set[str] = field(default_factory=lambda: set(RESERVED))

    def define(self, symbol: str, term: Term, is_own: bool = False) -> None:
        if term.kind == "number" and symbol != "predicted" and term.known is not None:
            self.data[symbol] = exact.rational_text(term.known)
        else:
            text = self._spelt(term)[0] if is_own else self._text(term, _SUM)
            self.formulas.append(f"{symbol} = {text}")

    def _text(self, term: Term, binding: int) -> str:
        if id(term) not in self._symbols:
            if not (term.label or term.kind == "unknown" or (term.operands and term.uses > 1)):
                text, own = self._spelt(term)
                return text if own >= binding else f"({text})"
            symbol = self._symbols[id(term)] = self._symbol(term)
            if term.kind == "unknown":
                self.reads[symbol] = term.detail
            elif term.label and term.label.step:
                self.reads[symbol] = term.label.step
                self.states[term.label.step] = term
            else:
                self.define(symbol, term, is_own=True)
        return self._symbols[id(term)]

    def _symbol(self, term: Term) -> str:
        name, row, _ = term.label or Label(term.detail if term.kind == "unknown" else "w", None)
        lag = 0 if row is None else self.row - row
        stem = symbol = _identifier(name) + (
            "" if not lag else f"_lag{lag}" if lag > 0 else "_next"
        )
        while symbol in self._taken or keyword.iskeyword(symbol):
            symbol = f"{stem}_{len(self._taken)}" if symbol == stem else f"{symbol}_"
        self._taken.add(symbol)
        return symbol

    def _spelt(self, term: Term) -> tuple[str, int]:
        """The operation itself, and how tightly it binds."""
        if term.kind == "number" and term.known is not None:
            text = exact.rational_text(term.known)
            return text, _SUM if term.known < 0 or "/" in text else _ATOM
        if term.kind == "pi":
            return "pi", _ATOM
        if term.kind == "call":
            is_plain = term.detail.removesuffix("({0})").isalpha()
            return term.detail.format(
                self._text(term.operands[0], _SUM)
            ), _ATOM if is_plain else _SUM
        if term.kind == "sum":
            pairs = zip(term.detail, term.operands, strict=True)
            text = "".join(f" {'+' if s > 0 else '-'} {self._text(x, _PRODUCT)}" for s, x in pairs)
            return text[3:] if term.detail[0] > 0 else "-" + text[3:], _SUM
        a, b = term.operands
        if term.kind == "power":
            return f"{self._text(a, _ATOM)}^{self._text(b, _ATOM)}", _POWER
        if b.kind == "power" and not b.label and b.operands[1].known == -1:
            return f"{self._text(a, _PRODUCT)}/{self._text(b.operands[0], _POWER)}", _PRODUCT
        return f"{self._text(a, _PRODUCT)}*{self._text(b, _POWER)}", _PRODUCT


@cache
def _identifier(name: str) -> str:
    symbol = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_") or "w"
    return f"w{symbol}" if symbol[0].isdigit() else symbol


def steps_of(records: Sequence[Record], taken: Container[str]) -> list[Step]:
    """A step for each record, and for each state that one needs, after those that it reads.
    `taken` are the names of the states' steps and of the unknowns."""
    own, written = dict[int, Record](), dict[str, Step]()
    for record in records:
        checkpoint()
        term = record.values["predicted"]
        is_plain = not any(x.operands for name, x in record.values.items() if name != "predicted")
        if term.label and term.label.step and is_plain and id(term) not in own:
            own[id(term)] = record
            step = _state_step(term, own)
        else:
            step = Step("record of " * (record.name in taken) + record.name, record.row, record)
            for symbol, value in record.values.items():
                step.define(symbol, value)
        written[step.name] = step
    done, stack = dict[str, Step](), list(reversed(written.values()))
    while stack:  # a run is too deep for recursion
        checkpoint()
        step = stack[-1]
        for name, term in step.states.items():
            if name not in done:
                stack.append(written.get(name) or written.setdefault(name, _state_step(term, own)))
        if stack[-1] is step:
            done.setdefault(stack.pop().name, step)
    return list(done.values())


def _state_step(term: Term, records: Mapping[int, Record]) -> Step:
    assert term.label and term.label.row is not None
    record = records.get(id(term))
    step = Step(term.label.step, term.label.row - 1, record)
    for symbol, value in (record.values if record else {"predicted": term}).items():
        step.define(symbol, value, is_own=symbol == "predicted")
    return step
