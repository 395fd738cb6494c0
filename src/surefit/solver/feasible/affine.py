"""Affine forms: a constant plus multiples of symbols that range over [-1, 1].

A model run forward uses each state several times, so its interval enclosure grows at every step
however stable the model is. Affine arithmetic (Comba and Stolfi, 1993) remembers the dependence.
"""

from __future__ import annotations

from collections.abc import Iterable

from flint import arb

from surefit.arithmetic.enclosure import INFINITY, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.expression.tape import FUNCTION, PRODUCT, SUM, Tape

Affine = dict[int, arb]  # by symbol, from 0
CONSTANT = -1
_MOST_SYMBOLS = 120
_0 = arb(0)


def combination(terms: Iterable[tuple[arb, Affine]], constant: arb = _0) -> Affine:
    total = {CONSTANT: constant}
    for factor, form in terms:
        for symbol, x in form.items():
            total[symbol] = total[symbol] + factor * x if symbol in total else factor * x
    return total


def span(form: Affine) -> Enclosure:
    reach = sum([abs(x) for symbol, x in form.items() if symbol != CONSTANT], _0)
    return Enclosure.of(form[CONSTANT]).inflated(Enclosure.of(reach).hi)


def spanning(x: Enclosure, symbol: int) -> Affine:
    """A form that takes every value of a bounded interval."""
    return {CONSTANT: x.mid(), symbol: (x - x.centre()).magnitude()}


def tangent(function: Unary, at: arb) -> tuple[arb, arb]:
    point = Enclosure(at, at)
    value = function.enclose(point)
    return value.ball(), function.slope(point, value).ball()


def curvature(function: Unary, over: Enclosure) -> Enclosure | None:
    """G″ over the interval, if G is smooth there."""
    image = function.enclose(over)
    if not over.is_bounded() or image.is_empty() or not function.smooth(over, image):
        return None
    return function.curvature(over, image)


def bend(second: Enclosure, over: Enclosure) -> Enclosure:
    """How far G is from its tangent at the centre, by Taylor's theorem."""
    return second * (over - over.centre()).power(2) * Enclosure.of(arb(0.5))


def tightened(tape: Tape, values: list[Enclosure]) -> list[Enclosure] | None:
    """Better enclosures of the steps at the points for which `values` hold; None if there are none.

    Each nonlinear step is its linearisation at the centre, plus a new symbol for the error.
    """
    values, forms = list(values), list[Affine | None]()
    for slot, (kind, children, node, _) in enumerate(tape.steps):
        parts = [part for child in children if (part := forms[child]) is not None]
        form, error = None, None
        if children and len(parts) == len(children) and node.variables:
            x = values[children[0]]
            if kind is SUM:
                form = combination(
                    zip(map(arb, node.weights), parts, strict=True), arb(node.constant)
                )
            elif kind is PRODUCT:
                y = values[children[1]]
                p, q = x.mid(), y.mid()
                form = combination([(q, parts[0]), (p, parts[1])], -p * q)
                error = (x - x.centre()) * (y - y.centre())
            elif kind is FUNCTION and (second := curvature(node.function, x)) is not None:
                value, slope = tangent(node.function, x.mid())
                form, error = (
                    combination([(slope, parts[0])], value - slope * x.mid()),
                    bend(second, x),
                )
        if form is not None and error is not None:
            form = (
                combination([(arb(1), form), (arb(1), spanning(error, slot))])
                if error.is_bounded()
                else None
            )
        if form is not None:
            reach = span(form)
            values[slot] = values[slot] & reach
            if values[slot].is_empty():
                return None
            # Start afresh where the constraints say far more than the form, or it has grown long.
            if (
                not reach.width() < INFINITY
                or reach.width() > values[slot].width() * 8
                or len(form) > _MOST_SYMBOLS
            ):
                form = None
        if form is None and values[slot].is_bounded():
            form = spanning(values[slot], slot)
        forms.append(form)
    return values
