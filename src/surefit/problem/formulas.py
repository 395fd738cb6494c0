"""Formulas outside the model's equations, such as the start B = "K"."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass

from surefit.arithmetic.functions import Unary
from surefit.errors import InputError
from surefit.expression.parser import Parser, Pick
from surefit.expression.spellings import with_constants
from surefit.expression.syntax import Name, Tree, names_in, renamed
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


def read_formula(
    text: str, model: Model, taken: Container[str], where: str, has_rows: bool = False
) -> Formula:
    """`taken` are the columns and the listed parameters, which may include an `e`. With `has_rows`,
    y[1] is y one row on."""
    is_unknown = "e" in model.symbols and "e" not in taken
    return parse_formula(text, function_table(model.functions), taken, where, is_unknown, has_rows)


def parse_formula(
    text: str, functions: Mapping[str, Unary], taken: Container[str], where: str,
    e_is_unknown: bool = False, has_rows: bool = False,
) -> Formula:  # fmt: skip
    try:
        parser = Parser(text, functions, labels=() if has_rows else None)
        tree = parser.expression()
        parser.finish()
        rows: dict[str, Name] = {}
        for key, pick in parser.picks.items():
            if not isinstance(pick, Pick) or pick.is_quoted:
                raise InputError(f"{key} is only for a derived quantity.")
            rows[key] = Name(pick.name, -int(pick.label), True)
        tree = renamed(tree, lambda use: rows.get(use.name, use))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Formula(text.strip(), with_constants(tree, taken, e_is_unknown))
