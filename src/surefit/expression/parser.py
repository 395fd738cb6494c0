"""Text to syntax trees, by recursive descent. Nothing is executed and nothing is simplified."""

import re
from collections.abc import Mapping
from typing import NoReturn

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.functions import Unary
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.numbers import Numbers
from surefit.expression.syntax import (
    Addition,
    Call,
    Extreme,
    Multiplication,
    Name,
    Pi,
    Power,
    Tree,
    evaluate,
    names_in,
)

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
# What word processors and PDF viewers put in place of the plain signs.
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\ufeff\u200b", " ")
)
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


class Parser:
    """Reads one equation. `left`, `expression` and `finish` consume it from left to right."""

    def __init__(self, text: str, functions: Mapping[str, Unary]) -> None:
        self.where = f"In {quoted(text)}"
        if len(text) > limits.EQUATION_LENGTH:
            raise InputError(
                f"{self.where}: an equation may have at most {limits.EQUATION_LENGTH:,} characters."
            )
        plain = _RAISED.sub(lambda m: f"^({m[0].translate(_LOWERED)})", text.translate(_PASTED))
        self.text, self.functions = plain, functions
        self.tokens = [*_TOKEN.findall(plain), ""]
        self.at = self.depth = 0

    def fail(self, complaint: str) -> NoReturn:
        starts = [m.start() for m in _TOKEN.finditer(self.text)] + [len(self.text)]
        raise InputError(f"{self.where}, at character {starts[self.at] + 1}: {complaint}")

    def accept(self, *tokens: str) -> str:
        token = self.tokens[self.at]
        if token not in tokens:
            return ""
        self.at += 1
        return token

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.unexpected(f"'{token}'")

    def unexpected(self, wanted: str) -> NoReturn:
        found = self.tokens[self.at]
        hint = ""
        if self.at and _is_operand(self.tokens[self.at - 1][-1:]) and _is_operand(found[:1], "("):
            hint = " A product needs its *."
        self.fail(f"expected {wanted} but found {quoted(found) if found else 'the end'}.{hint}")

    def finish(self) -> None:
        if self.tokens[self.at]:
            self.unexpected("an operator")

    def left(self) -> tuple[str, bool]:
        """The name before the = sign, and whether it is a state, written name[t+1]."""
        name = self.tokens[0]
        if not name.isidentifier():
            self.fail("an equation starts with a state, as in N[t+1] = ..., or an output, y = ...")
        self.at = 1
        shift = self.shift() if self.accept("[") else 0
        if self.tokens[1:3] == ["/", "dt"]:
            self.fail("time is discrete here. Write the state at the next step, as in N[t+1] = ...")
        if shift not in (0, 1) or self.tokens[self.at] == "(":
            self.fail(f"the left side must be {name}[t+1] for a state, or {name} for an output.")
        self.expect("=")
        return name, shift == 1

    def shift(self) -> int:
        self.expect("t")
        steps = 0
        if sign := self.accept("+", "-"):
            digits = self.tokens[self.at]
            if not re.fullmatch("[0-9]{1,9}", digits) or int(digits) > limits.DELAY:
                self.fail(f"a delay is a whole number of steps, at most {limits.DELAY:,}.")
            self.at += 1
            steps = int(sign + digits)
        self.expect("]")
        return steps

    def expression(self) -> Tree:
        terms, signs = [], []
        sign = self.accept("+", "-")
        while True:
            signs.append(-1 if sign == "-" else 1)
            terms.append(self.term())
            if not (sign := self.accept("+", "-")):
                return terms[0] if signs == [1] else Addition(tuple(terms), tuple(signs))

    def term(self) -> Tree:
        factors = [self.factor()]
        while operator := self.accept("*", "/"):
            factors.append(self.factor() if operator == "*" else Power(self.factor(), fmpq(-1)))
        return factors[0] if len(factors) == 1 else Multiplication(tuple(factors))

    def factor(self) -> Tree:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"brackets and powers may be nested at most {limits.NESTING} deep.")
        tree: Tree
        if sign := self.accept("+", "-"):
            tree = Addition((self.factor(),), (-1 if sign == "-" else 1,))
        else:
            tree = self.atom()
            if self.accept("^", "**"):
                tree = Power(tree, self.exponent())
        self.depth -= 1
        return tree

    def exponent(self) -> Tree:
        start, tree = self.at, self.factor()
        if next(names_in(tree), None) is None:
            with precision():
                size = Enclosure.of(evaluate(tree, Numbers(), lambda _: fmpq(0))).magnitude()
            if size > limits.POWER:
                self.at = start
                self.fail(f"a constant exponent must be a number within ±{limits.POWER:,}.")
        return tree

    def atom(self) -> Tree:
        token = self.tokens[self.at]
        if self.accept("("):
            tree = self.expression()
            self.expect(")")
            return tree
        if re.match(r"\.?[0-9]", token):
            self.at += 1
            return exact.read(token, self.where)[0]
        if not token.isidentifier():
            self.unexpected("a number, a name or '('")
        if self.tokens[self.at + 1] == ".":
            self.fail(f"write a function without '{token}.', as in exp(x).")
        if self.tokens[self.at + 1] == "(":
            return self.call(token)
        self.at += 1
        if self.accept("["):
            shift = self.shift()
            if shift > 0:
                self.fail(f"{token}[t+{shift}] lies in the future; use {token} or {token}[t-1].")
            return Name(token, -shift, indexed=True)
        return Pi() if token == "pi" else Name(token)

    def call(self, name: str) -> Tree:
        if name in ("min", "max") and name not in self.functions:
            self.at += 2
            terms = [self.expression()]
            while self.accept(","):
                terms.append(self.expression())
            self.expect(")")
            return Extreme(tuple(terms), 1 if name == "max" else -1)
        if name not in self.functions:
            hint = " Did you mean 'log'?" if name == "ln" else suggestion(name, self.functions)
            known = f" The functions are {', '.join(self.functions)}; a product needs its *."
            self.fail(f"unknown function {quoted(name)}.{hint or known}")
        self.at += 2
        argument = self.expression()
        self.expect(")")
        return Call(self.functions[name], argument)


def _is_operand(character: str, bracket: str = ")") -> bool:
    return character.isalnum() or character == bracket
