"""A formula at a datum of 0, as a formula in its other values.

Those values fall into cases, by the signs that the answer turns on, as b's does in x^b. In a case
where the formula has a value at 0 as it is written, that value and its domain are kept. In any
other it has none, and its limit from above takes its place, where the series find a finite one.

Preserved: the value, wherever the formula as written has one. Wherever else the new formula is
defined, the old tends to it from above. Where two cases meet, a limit may be left out though it
exists.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

from flint import fmpq

from surefit.arithmetic.elementary import EXP
from surefit.arithmetic.enclosure import EMPTY, WHOLE, Box
from surefit.arithmetic.functions import Unary
from surefit.expression.factors import factorise, is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, form, translated
from surefit.expression.numbers import Numbers
from surefit.expression.syntax import Algebra
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.limits.asymptotics import VANISHING, Asymptotics, Series, Unresolved, constant
from surefit.rewrite.limits.pieces import Piece, joined, piece, whole
from surefit.search.budget import checkpoint

_MOST_CASES = 300  # of signs; the rest are left out
_MOST_ORDERS = 3  # values that are tried in every order; more are tried forwards and backwards
_SPARE_TERMS = (0, 2)

# A formula, given an algebra and the value of each variable in it.
Formula = Callable[[Algebra[Any], Callable[[str], Any]], Any]


class Limit(NamedTuple):
    node: Node
    is_zero: bool  # wherever it is defined
    conditions: tuple[str, ...]  # the variables of which some values are left out


class _Undecided(Exception):
    def __init__(self, node: Node, signs: Sequence[int]) -> None:
        self.node, self.signs = node, signs


def limit_at_zero(formula: Formula, zeros: Sequence[str], box: Box) -> Limit | None:
    """For the other variables in the box, where one that it lacks is free. Several values fall one
    after another, and each order must give the same. None if no case has a limit to add."""
    cases = _Cases(formula, zeros, box)
    found = cases.below({})
    if found is None or not cases.took_a_limit:
        return None
    node = cases.node(whole(cases, found))
    return Limit(node, not any(found.value), tuple(sorted(cases.conditions & set(node.variables))))


class _Cases(Graph):
    """A graph that knows the signs of one case at a time, and so can tell that 0^b has no value."""

    def __init__(self, formula: Formula, zeros: Sequence[str], box: Box) -> None:
        super().__init__()
        self.formula, self.zeros, self.box = formula, zeros, box
        self.took_a_limit, self.conditions = False, set[str]()
        self._assumed: dict[Node, int] = {}
        self._order, self._tried = zeros, 0

    def power(self, base: Form, exponent: Form) -> Form:
        if base.constant or any(base.terms.values()) or not any(exponent):
            return super().power(base, exponent)
        if self._sign(exponent) <= 0:
            raise Unresolved
        return self.sum([base, self.scale(exponent, fmpq(0))], [1, 1])

    def apply(self, function: Unary, argument: Form) -> Form:
        is_plain = not function.total and not any(argument.terms.values())
        if is_plain and Numbers().apply(function, argument.constant) is EMPTY:
            raise Unresolved
        return super().apply(function, argument)

    def below(self, assumed: dict[Node, int]) -> Piece | None:
        """For all the cases that have these signs."""
        self._assumed, self._tried = assumed, self._tried + 1
        try:
            return self._in_one_case() if self._tried <= _MOST_CASES else None
        except Unresolved:
            return None
        except _Undecided as split:
            sides = {sign: self.below(assumed | {split.node: sign}) for sign in split.signs}
            found, leaves_out = joined(self, form(split.node), sides)
            self.conditions.update(split.node.variables if leaves_out else ())
            return found

    def _value(self, name: str) -> Form:
        """A known whole number must be one here too: as an exponent it allows a negative base."""
        x = self.box.get(name, WHOLE)
        is_whole = x.lo == x.hi and x.lo.is_integer()
        return self.number(x.lo.fmpq()) if is_whole else self.variable(name)

    def _in_one_case(self) -> Piece:
        zeros, nought = self.zeros, self.number(fmpq(0))
        with suppress(Unresolved):
            return piece(self.formula(self, lambda n: nought if n in zeros else self._value(n)))
        found = []
        for order in permutations(zeros) if len(zeros) <= _MOST_ORDERS else [zeros, zeros[::-1]]:
            self._order, formula = order, self.formula
            for x in order:
                value = self._limit(formula, x)
                formula = partial(translated, self.node(value))
            found.append(piece(value))
        if any(one.value != found[0].value for one in found):
            raise Unresolved
        self.took_a_limit |= all(self._assumed.values())
        return Piece(found[0].value, {node: None for one in found for node in one.domain})

    def _series(self, formula: Formula, x: str, spare: int) -> tuple[Asymptotics, Series]:
        checkpoint()
        algebra = Asymptotics(self, self._sign, spare)
        return algebra, formula(
            algebra, lambda n: VANISHING if n == x else constant(self._value(n))
        )

    def _limit(self, formula: Formula, x: str) -> Form:
        for spare in _SPARE_TERMS:
            with suppress(Unresolved):
                algebra, series = self._series(formula, x, spare)
                value = algebra.limit(series)
                for divisor in algebra.divisors:
                    for factor, power in factorise(self.node(divisor))[1]:
                        if power > 0 and not is_exp(factor) and 0 in self._signs(factor):
                            self.conditions.update(factor.variables)
                guards = Form(fmpq(0), dict.fromkeys(algebra.guards, fmpq(0)))
                return self.sum([value, guards], [1, 1])
        raise Unresolved

    def _sign(self, value: Form) -> int:
        """In this case, and with the values that have yet to fall just above 0."""
        terms = {node: weight for node, weight in value.terms.items() if weight}
        scale = next(iter(terms.values()), value.constant)
        side = (scale > 0) - (scale < 0)
        if not terms:
            return side
        node = self.node(self.scale(Form(value.constant, terms), 1 / scale))
        if x := next((name for name in self._order if name in node.variables), None):
            algebra, series = self._series(partial(translated, node), x, _SPARE_TERMS[-1])
            return side * algebra.sign_of(series)
        weight, factors = factorise(node)
        if factors != [(node, 1)]:
            signs = [self._sign(form(factor)) ** abs(power) for factor, power in factors]
            return 0 if 0 in signs else side * (-1) ** (signs.count(-1) + (weight < 0))
        signs = [self._assumed[node]] if node in self._assumed else self._signs(node)
        if len(signs) > 1:
            raise _Undecided(node, signs)
        return side * signs[0]

    def _signs(self, node: Node) -> list[int]:
        if node.kind is Kind.FUNCTION and node.function is EXP:
            return [1]
        tape = Tape([node])
        values = evaluate(tape, {name: self.box.get(name, WHOLE) for name in tape.variables})
        x = WHOLE if values is None else values[-1]
        return [sign for sign, can in ((1, x.hi > 0), (-1, x.lo < 0), (0, x.holds_zero())) if can]
