"""The accuracy that a tiny value deserves, where the user named none.

The default eps would show exp(-30) as 0. But a rate of 0 that was simulated in doubles comes out as
1e-17, and its box should still hold the 0. So a value gets digits of its own only as far as
rounding the equations to doubles could not change them. Only `newton.tighten` narrows the box.
"""

from flint import arb, fmpq

from surefit.arithmetic.context import precision, working_bits
from surefit.arithmetic.enclosure import WHOLE, Box
from surefit.arithmetic.interval import exact_ends, near_rational
from surefit.expression.tape import AS_WRITTEN, evaluate, is_smooth
from surefit.solver.roots.newton import newton_step, tighten
from surefit.solver.roots.part import Part
from surefit.solver.roots.rounds import seen_by
from surefit.taylor.widened import WithinTolerance

_SHARE = fmpq(1, 10**6)  # of its value: the width of a tiny value's box
_CAUTION = 10**6  # times the effect of rounding, since data often have fewer digits than doubles
_DOUBLE_BITS = 53
_SMALLEST = arb((1, -1200))  # below any double: a root at exactly 0 is tightened no further
_EXPANSIONS = 3


def with_own_digits(part: Part, box: Box) -> tuple[Box, dict[str, fmpq]]:
    """The box of a proved root, narrowed where that is needed, and an eps for each side."""
    tiny = [n for n, eps in part.eps.items() if 0 < box[n].magnitude() < arb(eps / _SHARE)]
    noise = _effect_of_rounding(part, box) if tiny else {}
    tiny = [name for name in tiny if noise[name].width() * _CAUTION < arb(part.eps[name])]
    box, eps = dict(box), dict(part.eps)
    for _ in range(_EXPANSIONS):
        if all(box[n].width() * 16 <= box[n].magnitude() * arb(_SHARE) for n in tiny):
            break
        approximation = WithinTolerance(arb((1, -working_bits())))
        for block in part.blocks:
            enough = dict.fromkeys(block.unknowns, _SMALLEST)
            box |= tighten(block, approximation, seen_by(block, box), enough)
        tiny = [name for name in tiny if box[name].magnitude() > _SMALLEST]
        noise = _effect_of_rounding(part, box) if tiny else {}
    for name in tiny:
        (lo, hi), (least, most) = exact_ends(box[name]), part.ranges[name]
        if least < lo and hi < most and (lo > 0 or hi < 0):
            blur = near_rational(noise[name].width()) * _CAUTION
            eps[name] = min(eps[name], max(abs(lo) * _SHARE, blur, 4 * (hi - lo)))
    return box, eps


def _effect_of_rounding(part: Part, box: Box) -> Box:
    """The Newton image of the root at the precision of doubles."""
    blurred = {name: x.centre() for name, x in box.items()}
    with precision(_DOUBLE_BITS):
        for block in part.blocks:
            local = seen_by(block, blurred) | {name: box[name] for name in block.unknowns}
            values = evaluate(block.tape, local)
            smooth = values is not None and is_smooth(block.tape, values)
            step = newton_step(block, AS_WRITTEN, local, values) if values and smooth else None
            if step is None or not all(x.is_bounded() for x in step.image):
                return dict.fromkeys(box, WHOLE)
            blurred.update(zip(block.unknowns, step.image, strict=True))
    return blurred
