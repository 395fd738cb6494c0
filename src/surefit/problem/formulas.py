"""Formulas outside the model's equations, such as the start B = "K"."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from surefit.arithmetic import exact
from surefit.errors import InputError
from surefit.expression.parser import Parser
from surefit.expression.spellings import with_constants
from surefit.expression.syntax import Name, Tree, names_in
from surefit.problem.model import Model, function_table
from surefit.problem.values import Value, read_value


@dataclass(frozen=True)
class Formula:
    """`Run.evaluate` gives its value at a row, where its lags count from."""

    text: str
    tree: Tree

    @property
    def uses(self) -> tuple[Name, ...]:
        return tuple(dict.fromkeys(names_in(self.tree)))

    def written(self) -> str:
        return self.text


def read_formula(text: str, model: Model, taken: Container[str], where: str) -> Formula:
    """`taken` are the columns and the listed parameters, which may include an `e`."""
    try:
        parser = Parser(text, function_table(model.functions))
        tree = parser.expression()
        parser.finish()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Formula(text.strip(), with_constants(tree, taken))


def value_or_formula(
    given: Any, model: Model, taken: Container[str], where: str
) -> Value | Formula:
    if isinstance(given, str) and not exact.looks_like_number(given):
        return read_formula(given, model, taken, where)
    return read_value(given, where)
