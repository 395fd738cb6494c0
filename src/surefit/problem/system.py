"""A system for `solve`: equations without time or data, read and checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from surefit.arithmetic.functions import Function, Unary
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.complexes import Complex, Complexes
from surefit.expression.definitions import written_out
from surefit.expression.parser import Parser
from surefit.expression.spellings import with_constants
from surefit.expression.syntax import Addition, Algebra, Name, Tree, V, evaluate, names_in
from surefit.problem.model import equation_texts, function_table
from surefit.problem.values import Disc, Value


class System:
    """`given` are the coefficients."""

    def __init__(
        self,
        equations: Any,
        unknowns: dict[str, Value],
        given: dict[str, Value],
        functions: Iterable[Function],
    ) -> None:
        table, self.values = function_table(functions), unknowns | given
        self.texts, self.given = tuple(equation_texts(equations)), given
        self.discs = {name: value for name, value in unknowns.items() if isinstance(value, Disc)}
        trees = [(text, with_constants(_parse(text, table), self.values)) for text in self.texts]
        self.trees = written_out(trees, self.values)
        _check(self.trees, unknowns, given)

    def residuals(self, real: Algebra[V], variable: Callable[[str], V]) -> Iterator[tuple[str, V]]:
        """A complex equation gives one for its real part and one for its imaginary part."""
        algebra = Complexes(real)

        def lookup(use: Name) -> Complex[V]:
            if (known := self.values[use.name].known) is not None:
                return algebra.number(known)
            re, *im = map(variable, self.values[use.name].ranges(use.name))
            return Complex(re, im[0] if im else None)

        for text, tree in self.trees:
            re, im, _ = evaluate(tree, algebra, lookup)
            yield from [(text, re)] if im is None else [(f"Re({text})", re), (f"Im({text})", im)]


def _parse(text: str, functions: Mapping[str, Unary]) -> Tree:
    parser = Parser(text, functions)
    tree = parser.expression()
    if parser.accept("="):
        tree = Addition((tree, parser.expression()), (1, -1))
    parser.finish()
    if parser.equated:
        raise InputError(f"In {quoted(text)}: == and != compare data, and solve has none.")
    return tree


def _check(trees: list[tuple[str, Tree]], unknowns: dict[str, Any], given: dict[str, Any]) -> None:
    used = set()
    for text, tree in trees:
        for use in names_in(tree):
            used.add(use.name)
            if use.indexed:
                raise InputError(
                    f"In {quoted(text)}: solve knows no time, so '{use.name}' takes no index."
                )
            if use.name not in unknowns and use.name not in given:
                hint = suggestion(use.name, [*unknowns, *given])
                raise InputError(
                    f"In {quoted(text)}: '{use.name}' has no range and is not a coefficient.{hint}"
                )
    for name in [*unknowns, *given]:
        if name not in used:
            raise InputError(f"{quoted(name)} is unused: no equation has it.")
        if name in unknowns and name in given:
            raise InputError(f"{quoted(name)} is both an unknown and a coefficient.")
    for name, value in given.items():
        if isinstance(value, Disc) or value.is_open:
            raise InputError(f"coefficients.{name} must be a number, or a range with two ends.")
    for name, value in unknowns.items():
        if value.known is not None:
            raise InputError(
                f"ranges.{name} must be a range, (low, high). A number is a coefficient."
            )
