"""The limit of a formula as some of its values fall to 0, as a formula in the others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import ABS, RAMP
from surefit.arithmetic.elementary import EXP, LOG
from surefit.arithmetic.enclosure import EMPTY, NONNEGATIVE, WHOLE, Box, Enclosure
from surefit.arithmetic.functions import IntegerPower, Unary
from surefit.expression.factors import factorise, is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, translated
from surefit.expression.numbers import Numbers
from surefit.expression.syntax import Algebra
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.limits.asymptotics import VANISHING, Asymptotics, Series, Unresolved, constant
from surefit.search.budget import checkpoint

_1 = fmpq(1)
_ONE = Form(_1, {})
_MOST_CASES = 300  # of signs; past this the formula is left undefined
_MOST_ORDERS = 3  # values that are tried in every order; more are tried forwards and backwards
_SPARE_TERMS = (0, 2)
_STEEP = fmpq(2**40)  # any number from 1 gives the same step; a large one keeps its enclosure exact

# A formula, given an algebra and the value of each variable in it.
Formula = Callable[[Algebra[Any], Callable[[str], Any]], Any]


class Limit(NamedTuple):
    node: Node  # undefined where the limit is infinite or jumps
    is_zero: bool  # wherever it is defined
    conditions: tuple[str, ...]  # the variables on which that depends


class _Outcome(NamedTuple):
    value: Form
    where: Form | None  # above 0 exactly where the value is the limit; None for everywhere
    needed: bool  # somewhere the formula has no value at 0 itself


class _Undecided(Exception):
    def __init__(self, node: Node, signs: Sequence[int]) -> None:
        self.node, self.signs = node, signs


class _AtZero(Graph):
    """Notices when plain numbers take a formula to the edge of its domain, or past it."""

    in_doubt = False

    def power(self, base: Form, exponent: Form) -> Form:
        if self.is_number(base) and not base.constant:
            self.in_doubt |= bool(exponent.terms) or exponent.constant < 0
        return super().power(base, exponent)

    def apply(self, function: Unary, argument: Form) -> Form:
        if not function.total and not any(argument.terms.values()):
            self.in_doubt |= Numbers().apply(function, argument.constant) is EMPTY
        return super().apply(function, argument)


def limit_at_zero(formula: Formula, zeros: Sequence[str], box: Box) -> Limit | None:
    """The limit from above, for the other variables in the box, where one that it lacks is free.

    Several values fall one after another, and each order must give the same. None if there is no
    limit that we can find, or if the formula has a value at 0 itself wherever it has a limit.
    """
    plain, graph = _AtZero(), Graph()
    try:
        formula(
            plain, lambda name: plain.number(fmpq(0)) if name in zeros else plain.variable(name)
        )
    except Unresolved:
        return None
    if not plain.in_doubt:
        return None
    orders = permutations(zeros) if len(zeros) <= _MOST_ORDERS else [zeros, zeros[::-1]]
    found = [_in_turn(graph, formula, order, box) for order in orders]
    limits = [one for one in found if one is not None]
    agree = len(limits) == len(found) and len({value for _, value, _ in limits}) == 1
    return limits[0][0] if agree and any(needed for _, _, needed in limits) else None


def _in_turn(
    graph: Graph, formula: Formula, zeros: Sequence[str], box: Box
) -> tuple[Limit, Node, bool] | None:
    """The limit; its value without its domain; and whether it was needed."""
    needed, conditions = False, set[str]()
    for k, name in enumerate(zeros):
        cases = _Cases(graph, formula, name, zeros[k + 1 :], box)
        try:
            outcome = cases.outcome({})
        except Unresolved:
            return None
        if outcome is None:
            return None
        needed |= outcome.needed
        held = set(in_order([graph.node(outcome.value)]))
        guards = [form(node) for node in cases.domains() if node not in held]
        if outcome.where is not None:
            conditions |= graph.node(outcome.where).variables
            # A step divides by |s|, and so is undefined at s = 0 already.
            divided = graph.node(graph.power(outcome.where, Form(-_1, {}))) in held
            if not (divided and _is_size(graph.node(outcome.where))):
                guards.append(graph.apply(LOG, outcome.where))
        terms = [outcome.value, *(graph.scale(guard, fmpq(0)) for guard in guards)]
        node = graph.node(graph.sum(terms, [1] * len(terms)))
        formula, value = partial(translated, node), outcome.value
    return Limit(node, not any(value), tuple(sorted(conditions))), graph.node(value), needed


def _is_size(node: Node) -> bool:
    return node.kind is Kind.FUNCTION and node.function is ABS


def _is_exp_proper(node: Node) -> bool:
    return node.kind is Kind.FUNCTION and node.function is EXP


class _Cases:
    """Takes the limit in x for each combination of the signs that it turns on."""

    def __init__(
        self, graph: Graph, formula: Formula, x: str, positive: Collection[str], box: Box
    ) -> None:
        self.graph, self.formula, self.x, self.positive = graph, formula, x, positive
        self.box = box | dict.fromkeys(positive, NONNEGATIVE)
        self.tried = 0
        self.guards: dict[Node, None] = {}

    def domains(self) -> list[Node]:
        """The functions that may be undefined, which 1/exp(u) is not."""
        return [
            node
            for node in in_order(self.guards)
            if node.kind is Kind.FUNCTION and not node.function.total
            if not (isinstance(node.function, IntegerPower) and _is_exp_proper(node.children[0]))
        ]

    def outcome(self, assumed: dict[Node, int]) -> _Outcome | None:
        """None where the limit is infinite."""
        try:
            return self._for_signs(assumed)
        except _Undecided as undecided:
            node, sides = undecided.node, dict[int, _Outcome | None]()
            for sign in undecided.signs:
                try:
                    sides[sign] = self.outcome(assumed | {node: sign})
                except Unresolved:
                    if sign:
                        raise
                    sides[sign] = None
            return self._joined(form(node), sides)

    def _for_signs(self, assumed: dict[Node, int]) -> _Outcome | None:
        def variable(name: str) -> Series:
            return VANISHING if name == self.x else constant(self.graph.variable(name))

        self.tried += 1
        for spare in _SPARE_TERMS if self.tried <= _MOST_CASES else ():
            checkpoint()
            algebra = Asymptotics(self.graph, lambda value: self._sign(value, assumed), spare)
            try:
                value = algebra.limit(self.formula(algebra, variable))
            except Unresolved:
                continue
            if value is None:
                return None
            if all(assumed.values()):
                self.guards |= algebra.guards
            return _Outcome(value, None, algebra.singular)
        raise Unresolved

    def _sign(self, value: Form, assumed: dict[Node, int]) -> int:
        scale = next(iter(value.terms.values()), value.constant)
        if not value.terms:
            return (scale > 0) - (scale < 0)
        side, node = 1 if scale > 0 else -1, self.graph.node(self.graph.scale(value, 1 / scale))
        if node in assumed:
            return side * assumed[node]
        weight, factors = factorise(node)
        if weight > 0 and all(
            is_exp(f) or (f.kind is Kind.VARIABLE and f.name in self.positive) for f, _ in factors
        ):
            return side
        tape = Tape([node])
        values = evaluate(tape, {name: self.box.get(name, WHOLE) for name in tape.variables})
        x: Enclosure = WHOLE if values is None else values[-1]
        signs = [s for s, can in ((1, x.hi > 0), (-1, x.lo < 0), (0, x.holds_zero())) if can]
        if len(signs) > 1:
            raise _Undecided(node, signs)
        return side * signs[0]

    def _joined(self, s: Form, sides: dict[int, _Outcome | None]) -> _Outcome | None:
        """One formula for each sign of s. The point s = 0 is kept only if nothing changes there."""
        graph, found = self.graph, {k: one for k, one in sides.items() if one and k}
        if not found:
            return None
        needed, (sign, first) = any(one.needed for one in found.values()), next(iter(found.items()))
        if all(one and one[:2] == first[:2] for one in sides.values()):
            return first._replace(needed=needed)
        if len(found) == 1:
            where = graph.scale(s, fmpq(sign))
            if first.where is not None:  # the lesser of the two
                where = graph.subtract(where, graph.apply(RAMP, graph.subtract(where, first.where)))
            return _Outcome(first.value, where, needed)
        size, minus = graph.apply(ABS, s), Form(-_1, {})
        # ramp(-s)/|s| is 1 below 0 and 0 above, so this is 0 below, 1 above and undefined at 0.
        below = graph.multiply(graph.apply(RAMP, graph.scale(s, -_1)), graph.power(size, minus))
        step = graph.apply(RAMP, graph.subtract(_ONE, graph.scale(below, _STEEP)))

        def switched(above: Form, below: Form) -> Form:
            parts = [graph.multiply(step, above), graph.multiply(graph.subtract(_ONE, step), below)]
            return above if above == below else graph.sum(parts, [1, 1])

        where = switched(found[1].where or size, found[-1].where or size)
        return _Outcome(switched(found[1].value, found[-1].value), where, needed)
