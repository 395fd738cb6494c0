"""Forward-backward propagation (HC4: Benhamou, Goualard, Granvilliers and Puget, 1999).

Each step is solved for each of its arguments in interval arithmetic. A point is removed only if
it cannot satisfy one step, so no solution is lost. No smoothness is needed.
"""

from collections.abc import Collection, Mapping, Sequence

from flint import arb

from surefit.arithmetic.enclosure import ZERO, Box, Enclosure
from surefit.expression.tape import (
    AS_WRITTEN,
    PRODUCT,
    SUM,
    Substitutes,
    Tape,
    evaluate,
    polled,
)
from surefit.search.budget import Budget

_MOST_PASSES = 12
_WORTHWHILE = arb(0.75)
_0 = arb(0)


def propagate(
    tape: Tape, box: Box, targets: Mapping[int, Enclosure], functions: Substitutes = AS_WRITTEN
) -> list[Enclosure] | None:
    """Enclose every step over the points of the box at which all targets are hit."""
    values = evaluate(tape, box, functions, targets)
    if values is None:
        return None
    coefficients = tape.coefficients()
    for slot in polled(range(len(values) - 1, -1, -1)):
        kind, children, node = tape.steps[slot]
        if not children or not node.variables:
            continue
        value, first = values[slot], children[0]
        if kind is SUM:
            if not _narrow_terms(values, value, children, *coefficients[slot]):
                return None
        elif kind is PRODUCT:
            second = children[1]
            values[second] = values[second].cofactor(value, values[first])
            if values[second].is_empty():
                return None
            values[first] = values[first].cofactor(value, values[second])
        else:
            values[first] = functions.get(node, node.function).preimage(value, values[first])
        if values[first].is_empty():
            return None
    return values


def _narrow_terms(
    values: list[Enclosure],
    total: Enclosure,
    children: Sequence[int],
    constant: Enclosure | None,
    weights: list[Enclosure | None],
) -> bool:
    """Confine each term of a sum to the total less the others. False if one is left empty."""
    terms = [
        values[c] if w is None else values[c] * w for c, w in zip(children, weights, strict=True)
    ]
    less_earlier = [total if constant is None else total - constant]
    for term in terms[:-1]:
        less_earlier.append(less_earlier[-1] - term)
    later: Enclosure | None = None
    for k in range(len(terms) - 1, -1, -1):
        share = less_earlier[k] if later is None else less_earlier[k] - later
        x, weight = values[children[k]], weights[k]
        values[children[k]] = x = x & share if weight is None else x.cofactor(share, weight)
        if x.is_empty():
            return False
        if k:
            later = terms[k] if later is None else later + terms[k]
    return True


def contract(
    tape: Tape,
    box: Box,
    unknowns: Collection[str],
    targets: Mapping[int, Enclosure] | None = None,
    functions: Substitutes = AS_WRITTEN,
    resolution: Mapping[str, arb] | None = None,
    budget: Budget | None = None,
) -> Box | None:
    """Propagate while it pays. The targets are 0 for every output unless they are given."""
    if targets is None:
        targets = dict.fromkeys(tape.outputs, ZERO)
    slots = [(name, slot) for name, slot in tape.variables.items() if name in unknowns]
    for _ in range(_MOST_PASSES):
        values = propagate(tape, box, targets, functions)
        if values is None:
            return None
        before, box = box, box | {name: values[slot] for name, slot in slots}
        if not shrank(before, box, unknowns, resolution) or (budget and budget.spent()):
            break
    return box


def shrank(
    before: Box, after: Box, unknowns: Collection[str], resolution: Mapping[str, arb] | None = None
) -> bool:
    """Whether some side lost a good share of its width, and is still worth narrowing."""
    for name in unknowns:
        old, new = before[name], after[name]
        width = new.hi - new.lo
        if width < (old.hi - old.lo) * _WORTHWHILE and width > (
            resolution[name] if resolution else _0
        ):
            return True
    return False
