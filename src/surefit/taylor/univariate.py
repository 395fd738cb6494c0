"""A Taylor form of a whole equation in one unknown.

Near a multiple root the terms of an equation cancel, and first-order enclosures need ever more
boxes. Expanding the equation as a whole lets the cancellation happen in the coefficients.
"""

from flint import arb, arb_poly, arb_series

from surefit.arithmetic.context import taylor_coefficients
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.expression.tape import FUNCTION, PRODUCT, Tape

_ORDER = 12


def taylor_form(
    tape: Tape, unknown: str, box: Box, values: list[Enclosure]
) -> tuple[Enclosure, Enclosure] | None:
    """The equation at the box's centre, and its change from there, by Taylor's theorem with
    Lagrange's remainder. The tape must be smooth on the box, on which it takes `values`."""

    def series(s: arb_series) -> arb_series:
        done: list[arb_series] = []
        for slot, (kind, children, node) in enumerate(tape.steps):
            if unknown not in node.variables:
                done.append(arb_series([values[slot].ball()], prec=s.prec))
            elif kind is PRODUCT:
                done.append(done[children[0]] * done[children[1]])
            elif kind is FUNCTION:
                done.append(node.function.series(done[children[0]]))
            elif children:
                total = arb_series([arb(node.constant)], prec=s.prec)
                for child, weight in zip(children, node.weights, strict=True):
                    total += done[child] * arb(weight)
                done.append(total)
            else:
                done.append(s)
            # Arb turns 0·NaN into 0, so a failure must be caught at the step where it happens.
            if not all(map(arb.is_finite, done[-1].coeffs())):
                raise ValueError
        return done[tape.outputs[0]]

    x = box[unknown]
    at_centre = taylor_coefficients(series, x.mid(), _ORDER)
    over_box = taylor_coefficients(series, x.ball(), _ORDER + 1)
    if at_centre is None or over_box is None:
        return None
    change = arb_poly([0, *at_centre[1:], over_box[_ORDER]])((x - x.centre()).ball())
    return Enclosure.of(at_centre[0]), Enclosure.of(change)
