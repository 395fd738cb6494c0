"""Where to cut a box in two. `bisection` checks each choice, and makes the cut."""

from collections.abc import Mapping, Sequence

from flint import arb

from surefit.arithmetic.enclosure import Box, Enclosure

OFF_CENTRE = 0.4873  # round numbers, where roots like to sit, then fall inside a part
MANY_DECADES = 1000


def cut_point(x: Enclosure) -> arb:
    if x.hi < 0:
        return (-cut_point(-x)).mid()
    if x.lo > 0 and x.hi > x.lo * MANY_DECADES:
        # A lower end that contraction has left at 1e-300 should not cost a thousand cuts.
        return max(((x.lo * x.hi).sqrt() * (2 * OFF_CENTRE)).mid(), (x.hi * 2.0**-12).mid())
    return (x.lo + (x.hi - x.lo) * OFF_CENTRE).mid()


def most_effective(
    box: Box,
    sides: Sequence[str],
    jacobian: Sequence[Mapping[str, Enclosure]],
    scale: Mapping[str, arb],
) -> str:
    """The side with the largest share of the equations' spread (Araya and Neveu's smear sum)."""
    widths = {name: box[name].width() for name in sides}
    # The relative width breaks ties, and makes sure that no side is neglected for ever.
    relative = {name: widths[name] / scale[name] for name in sides}
    widest = max(r.mid() for r in relative.values())
    scores = {name: float(relative[name] / widest) * 0.1 for name in sides}
    for row in jacobian:
        smears = {name: row[name].magnitude() * widths[name] for name in sides if name in row}
        total = sum(smears.values(), arb(0))
        if total.is_finite() and total > 0:
            for name, smear in smears.items():
                scores[name] += float(smear / total)
    return max(sides, key=scores.__getitem__)
