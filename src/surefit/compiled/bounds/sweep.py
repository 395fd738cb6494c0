"""One pass over a box, row by row: intervals, the cut to each row's target, and forms.

Each cut is propagated back before the forms are taken and the next row begins. So a model run
forward goes on from just the states that its records allow, and a box is left at the first row
that rules it out.
"""

from surefit.compiled.arithmetic.doubles import (
    INF,
    greater,
    meet,
    square,
    square_root,
    sum_down,
    sum_up,
)
from surefit.compiled.arithmetic.program import ADDEND, BOUNDED, Machine
from surefit.compiled.bounds.forms import linearise, seed
from surefit.compiled.bounds.propagation import backward, confine, forward, load, span
from surefit.compiled.bounds.tuning import LONGEST_ROW
from surefit.compiled.loader.kernel import Matrix, inner


@inner
def _cut(m: Machine, i: int, floor: float, ceiling: float) -> float:
    """Confine a row. `floor` is at most the sum of the rows' floors, and so is what is returned."""
    row = m.rows[i]
    value, target = m.values[row.step], (row.lo, row.hi)
    if row.kind == BOUNDED:
        return floor if confine(value, target) else INF
    # A term of the objective is at most the ceiling less the least that the others can be.
    others = sum_down(floor, -row.floor)
    room = greater(0.0, sum_up(ceiling, -others))
    reach = room if row.kind == ADDEND else square_root((room, room))[1]
    if not confine(value, meet(target, (0.0 if row.kind == ADDEND else -reach, reach))):
        return INF
    least = value.lo if row.kind == ADDEND else square(span(value))[0]
    if least <= row.floor:
        return floor
    row.floor = least
    return sum_down(others, least)


@inner
def sweep(m: Machine, ceiling: float, with_forms: bool) -> float:
    """After `load`, or after an earlier sweep, whose intervals it builds on.

    Only points at which the objective is at most the ceiling are admitted. Returns a lower bound
    on the objective at those, or inf if there are none.
    """
    floor, start = 0.0, m.unknowns + 1
    for i in range(len(m.rows)):
        floor = sum_down(floor, m.rows[i].floor)
    if with_forms:
        seed(m)
    for i in range(len(m.rows)):
        stop = m.rows[i].stop
        # In a long row, such as a whole filter, intervals would explode before forms trimmed them.
        late = max(start, stop - max(0, LONGEST_ROW)) if with_forms else start
        for k in range(start, late):
            if not (forward(m.steps, m.values, k, k + 1) and linearise(m, k, k + 1, False)):
                return INF
        if not forward(m.steps, m.values, late, stop):
            return INF
        floor = _cut(m, i, floor, ceiling)
        if floor == INF or not backward(m.steps, m.values, start, stop):
            return INF
        if with_forms:
            if not linearise(m, late, stop, False):
                return INF
            floor = _cut(m, i, floor, ceiling)
        if floor == INF or floor > ceiling:
            return INF
        start = stop
    return floor if backward(m.steps, m.values, m.unknowns + 1, start) else INF


@inner
def survey(m: Machine, box: Matrix, keep: bool) -> bool:
    """Intervals and forms that hold at every point of the box at which the steps are defined.

    No target is applied, so `is_regular` may follow. False if there is no such point.
    """
    load(m, box)
    seed(m)
    for k in range(m.unknowns + 1, len(m.steps)):
        if not (forward(m.steps, m.values, k, k + 1) and linearise(m, k, k + 1, keep)):
            return False
    return True
