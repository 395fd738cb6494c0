"""Formulas outside the model's equations, such as the start B = "K"."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass

from surefit.arithmetic.functions import Unary
from surefit.errors import InputError
from surefit.expression.parser import Parser
from surefit.expression.spellings import with_constants
from surefit.expression.syntax import Name, Tree, names_in
from surefit.problem.model import Model, function_table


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
    is_unknown = "e" in model.symbols and "e" not in taken
    return parse_formula(text, function_table(model.functions), taken, where, is_unknown)


def parse_formula(
    text: str, functions: Mapping[str, Unary], taken: Container[str], where: str,
    e_is_unknown: bool = False,
) -> Formula:  # fmt: skip
    try:
        parser = Parser(text, functions)
        tree = parser.expression()
        parser.finish()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Formula(text.strip(), with_constants(tree, taken, e_is_unknown))
