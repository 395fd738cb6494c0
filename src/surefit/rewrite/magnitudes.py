"""Formulas as sums of cofactor·exp(...), for where doubles would meet 0·inf or inf/inf.

As a scale z and an exponent h both vanish, z^h can be anything, but every row must share one value
of it. So the logarithms of unknowns that may be 0 are drawn out of each exponent into one node. And
a divisor's own exponential is moved into the exponents above it, where the two may cancel.

Preserved: the value, wherever the old formula has one. There log 0 is -inf, as a limit. Signs
are dropped under logarithms, so the new formula may be defined more widely. It gives lower bounds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import ABS, JUMP
from surefit.arithmetic.elementary import LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.factors import is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like
from surefit.expression.tape import Tape, evaluate
from surefit.frozen import Frozen
from surefit.rewrite.quotients import EXPREL, vanishing

_0, _1 = Form(fmpq(0), {}), Form(fmpq(1), {})
_MOST_TERMS, _LARGEST_EXPONENT, _MOST_TESTED = 4, 300, 200


class _Term(NamedTuple):
    """cofactor·Π z^power·exp(logs + exponent)."""

    cofactor: Form
    powers: Mapping[str, int] = Frozen()
    logs: Form = _0  # multiples of log|z|
    exponent: Form = _0


class _Value(NamedTuple):
    """Σ terms + logs."""

    terms: list[_Term]
    logs: Form = _0


def by_magnitudes(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None if that would gain nothing on the box."""
    algebra = _Magnitudes(box)
    for node in in_order(roots):
        algebra.add(node)
    new = [algebra.graph.node(algebra.plain(algebra.values[root])) for root in roots]
    if not algebra.shares_logs:
        tape = Tape(algebra.exponents[-_MOST_TESTED:])
        values = evaluate(tape, box)
        if not values or not any(values[slot].hi > _LARGEST_EXPONENT for slot in tape.outputs):
            return None
    return new


class _Magnitudes:
    def __init__(self, box: Box) -> None:
        self.graph, self.box, self.values = Graph(), box, dict[Node, _Value]()
        self.shares_logs = False
        self.exponents: list[Node] = []  # that were joined to others

    def add(self, node: Node) -> None:
        graph, parts = self.graph, [self.values[child] for child in node.children]
        function = node.function if node.kind is Kind.FUNCTION and node.variables else None
        if node.kind is Kind.VARIABLE and self.box[node.name].holds_zero():
            value = _Value([_Term(_1, {node.name: 1})])
        elif node.kind is Kind.SUM:
            scaled = [
                self._product(_number(w), p) for w, p in zip(node.weights, parts, strict=True)
            ]
            terms = [_Term(Form(node.constant, {})), *(t for part in scaled for t in part.terms)]
            value = self._collected(terms, self._sum(*(part.logs for part in scaled)))
        elif node.kind is Kind.PRODUCT:
            value = self._product(*parts)
        elif function and is_exp(node):
            self.shares_logs |= any(parts[0].logs)
            value = _Value([_Term(_1, {}, parts[0].logs, self.plain(_Value(parts[0].terms)))])
        elif function in (LOG, POWER_LOG):
            term = self._factored(node.children[0], by_growth=False)
            size = graph.apply(POWER_LOG, graph.apply(ABS, term.cofactor))
            value = _Value([_Term(self._sum(term.exponent, size))], self._all_logs(term))
        elif isinstance(function, IntegerPower) and function.n < 0:
            value = _Value([self._raised(self._factored(node.children[0], True), function.n)])
        else:
            value = _Value([_Term(like(graph, node, list(map(self.plain, parts))))])
        self.values[node] = value

    def plain(self, value: _Value) -> Form:
        logs = form(self.graph.node(value.logs)) if any(value.logs) else _0
        return self._sum(logs, *map(self._written, value.terms))

    def _written(self, term: _Term) -> Form:
        graph, factors = self.graph, [term.cofactor]
        is_growth = any(term.logs) or any(term.exponent)
        for name, power in sorted(term.powers.items()):
            z = graph.variable(name)
            if not is_growth:
                factors.append(graph.power(z, graph.number(fmpq(power))))
            elif power % 2 and self.box[name].lo < 0:
                factors.append(graph.subtract(graph.scale(graph.apply(JUMP, z), fmpq(2)), _1))
        if is_growth:
            exponent = self.plain(_Value([_Term(term.exponent)], self._all_logs(term)))
            self.exponents += [graph.node(term.exponent)] * bool(term.powers)
            factors.append(graph.apply(POWER_EXP, exponent))
        return reduce(graph.multiply, factors)

    def _all_logs(self, term: _Term) -> Form:
        graph, logs = self.graph, [term.logs]
        for name, power in sorted(term.powers.items()):
            z = graph.variable(name)
            size = z if self.box[name].lo >= 0 else graph.apply(ABS, z)
            logs.append(graph.scale(graph.apply(POWER_LOG, size), fmpq(power)))
        return self._sum(*logs)

    def _sum(self, *forms: Form) -> Form:
        return self.graph.sum(forms, [1] * len(forms))

    def _collected(self, terms: list[_Term], logs: Form) -> _Value:
        kept: list[_Term] = []
        for term in (term for term in terms if any(term.cofactor)):
            k = next((k for k, other in enumerate(kept) if other[1:] == term[1:]), len(kept))
            before = kept[k].cofactor if k < len(kept) else _0
            kept[k : k + 1] = [term._replace(cofactor=self._sum(before, term.cofactor))]
        return _Value(kept if len(kept) <= _MOST_TERMS else [_Term(self.plain(_Value(kept)))], logs)

    def _product(self, a: _Value, b: _Value) -> _Value:
        if any(a.logs) and any(b.logs):
            b = _Value([_Term(self.plain(b))])
        a, b = (b, a) if any(b.logs) else (a, b)
        logs = self.graph.multiply(a.logs, self.plain(b)) if any(a.logs) else _0
        return self._collected([self._times(s, t) for s in a.terms for t in b.terms], logs)

    def _times(self, s: _Term, t: _Term) -> _Term:
        powers = {n: s.powers.get(n, 0) + t.powers.get(n, 0) for n in {**s.powers, **t.powers}}
        if any(s.exponent) and any(t.exponent):
            self.exponents += [self.graph.node(s.exponent), self.graph.node(t.exponent)]
        return _Term(
            self.graph.multiply(s.cofactor, t.cofactor), {n: p for n, p in powers.items() if p},
            self._sum(s.logs, t.logs), self._sum(s.exponent, t.exponent),
        )  # fmt: skip

    def _raised(self, term: _Term, n: int) -> _Term:
        graph, powers = self.graph, {name: n * power for name, power in term.powers.items()}
        logs, exponent = (graph.scale(part, fmpq(n)) for part in term[2:])
        return _Term(graph.power(term.cofactor, graph.number(fmpq(n))), powers, logs, exponent)

    def _factored(self, node: Node, by_growth: bool) -> _Term:
        """As one term, with the factor that vanishes or grows taken out of a sum."""
        value = self.values[node]
        if any(value.logs) or not value.terms:
            return _Term(self.plain(value))
        if len(value.terms) == 1:
            return value.terms[0]
        if not by_growth and (found := vanishing(self.graph, node)) and found[1] is EXPREL:
            ratio = self.graph.apply(EXPREL, self.plain(self.values[found[2]]))
            return self._times(
                _Term(self.graph.scale(ratio, found[0])), self._factored(found[2], False)
            )
        for term in value.terms:
            poles = {name: power for name, power in term.powers.items() if power < 0}
            out = _Term(_1, poles, _0, term.exponent if by_growth else _0)
            if poles or any(out.exponent):
                rest = [self._times(other, self._raised(out, -1)) for other in value.terms]
                return out._replace(cofactor=self.plain(_Value(rest)))
        return _Term(self.plain(value))


def _number(value: fmpq) -> _Value:
    return _Value([_Term(Form(value, {}))])
