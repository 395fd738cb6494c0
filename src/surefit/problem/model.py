"""A model: difference equations for its states, and formulas for its outputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.functions import Function, Unary
from surefit.errors import InputError, quoted
from surefit.expression import symbolic
from surefit.expression.parser import Parser
from surefit.expression.syntax import Name, Tree, names_in

TIME = "t"
RESERVED = (TIME, "pi")
_REPLACEABLE = ("log2", "asin", "acos", "lgamma", "abs")  # users had to bring their own once


@dataclass(frozen=True)
class Rule:
    """One equation of a model."""

    name: str
    is_state: bool
    tree: Tree
    text: str
    uses: tuple[Name, ...]
    first_row: int  # the earliest row that it can predict, given its delays


class Model:
    """Equations such as "N[t+1] = N*exp(r*(1 - N/K))" and "y = s*N".

    Give one text (an equation to a line), a list of texts, or sympy equations.
    `functions` adds analytic functions of your own; see `Function`.
    """

    def __init__(self, equations: Any, functions: Iterable[Function] = ()) -> None:
        self.functions = tuple([functions] if isinstance(functions, Function) else functions)
        table = function_table(self.functions)
        self._rules = tuple(_read_rule(text, table) for text in equation_texts(equations))
        self.equations = tuple(rule.text for rule in self._rules)
        self.states = tuple(rule.name for rule in self._rules if rule.is_state)
        self.outputs = tuple(rule.name for rule in self._rules if not rule.is_state)
        defined: set[str] = set()
        for rule in self._rules:
            if rule.name in defined:
                raise InputError(f"The model has two equations for {quoted(rule.name)}.")
            defined.add(rule.name)
        for rule in self._rules:
            for use in rule.uses:
                _check_use(rule, use, self.outputs)
        used = (use.name for rule in self._rules for use in rule.uses)
        self.symbols = tuple(dict.fromkeys(n for n in used if n not in defined and n != TIME))
        """The other names, in order of appearance: each is a parameter or an input."""

    def __repr__(self) -> str:
        return f"Model({list(self.equations)!r})"

    def __str__(self) -> str:
        return "\n".join(self.equations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.equations == other.equations

    def __hash__(self) -> int:
        return hash(self.equations)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.equations, self.functions)


def as_model(model: Any) -> Model:
    return model if isinstance(model, Model) else Model(model)


def rules(model: Model) -> tuple[Rule, ...]:
    return model._rules


def function_table(functions: Iterable[Function]) -> Mapping[str, Unary]:
    table = dict(FUNCTIONS)
    for function in functions:
        if not isinstance(function, Function):
            raise InputError(f"functions: {quoted(function)} is not a surefit.Function.")
        there = table.get(function.name, function)
        if there is not function and (
            isinstance(there, Function) or there.name not in _REPLACEABLE
        ):
            raise InputError(f"There is already a function named {quoted(function.name)}.")
        table[function.name] = function
    return table


def equation_texts(equations: Any) -> list[str]:
    """One text for each equation, without comments."""
    if isinstance(equations, str):
        lines = [line.partition("#")[0] for line in equations.splitlines()]
        items = [part for line in lines for part in line.split(";")]
    elif symbolic.is_sympy(equations) and not isinstance(equations, Iterable):
        items = [equations]
    elif isinstance(equations, Iterable) and not isinstance(equations, Mapping):
        items = list(equations)
    else:
        items = [equations]
    texts = []
    for item in items:
        if not isinstance(item, str) and not symbolic.is_sympy(item):
            raise InputError(f"An equation is text or a sympy equation, not {quoted(item)}.")
        text = item.partition("#")[0] if isinstance(item, str) else symbolic.to_text(item)
        if text.strip():
            texts.append(text.strip())
    if not texts:
        raise InputError("There are no equations.")
    return texts


def _read_rule(text: str, functions: Mapping[str, Unary]) -> Rule:
    parser = Parser(text, functions)
    name, is_state = parser.left()
    tree = parser.expression()
    parser.finish()
    if name in RESERVED:
        raise InputError(f"In {quoted(text)}: the name '{name}' is reserved.")
    uses = tuple(dict.fromkeys(names_in(tree)))
    return Rule(name, is_state, tree, text, uses, is_state + max((u.lag for u in uses), default=0))


def _check_use(rule: Rule, use: Name, outputs: tuple[str, ...]) -> None:
    if use.indexed and use.name in RESERVED:
        raise InputError(f"In {quoted(rule.text)}: '{use.name}' takes no index.")
    if use.name == rule.name and use.lag and not rule.is_state:
        raise InputError(
            f"In {quoted(rule.text)}: a state is written one step ahead. Raise every index by one, "
            f"so that {use.name}[t] becomes {use.name}[t+1] and "
            f"{use.name}[t-1] becomes {use.name}[t]."
        )
    if use.name in outputs:
        raise InputError(
            f"In {quoted(rule.text)}: '{use.name}' is an output, so it cannot appear on the right. "
            "Write out its formula there."
        )
