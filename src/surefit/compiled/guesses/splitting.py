"""Where to cut a box. Any choice is sound.

A side's score has three parts: its share of the spread of each row (Araya and Neveu's smear sum);
its share of the bends that weakened the linear programs' bounds; and its relative width, so that
none is neglected for ever.
"""

import math

from surefit.compiled.arithmetic.doubles import INF, LARGEST, greater, lesser, magnitude
from surefit.compiled.arithmetic.program import LINEAR, PRODUCT, QUOTIENT, Value
from surefit.compiled.bounds.propagation import span
from surefit.compiled.bounds.system import EXCUSED, KEPT, OPEN, Effort, System, is_in_use
from surefit.compiled.guesses.steering import excuse, measure
from surefit.compiled.loader.kernel import Vector, inner

_OFF_CENTRE = 0.4873  # round numbers, where roots like to sit, then fall inside a part
_MANY_DECADES = 1000.0
_DEEPEST_CUT = 2.0**-12  # of the upper end: a lower end of 1e-300 should not cost a thousand cuts
_FINEST = 1e-14  # of a side's magnitude
_FAITHFUL = 5.0  # times its interval, that a form may reach and still say what widens the step
_SLIGHT = 0.1  # of what the kept constraints are missed by


@inner
def _relative_width(value: Value) -> float:
    if not value.hi - value.lo < INF:
        return 1e6
    return (value.hi - value.lo) / magnitude(span(value)) if value.hi > value.lo else 0.0


@inner
def score(s: System, effort: Effort, for_links: float) -> None:
    """After `relax`, and any linear programs. Blame is passed from each step to what widens it. A
    state that its bounds hold far more tightly than the unknowns do keeps the blame itself."""
    m, relations = s.m, s.lp.relations
    total = 0.0
    for k in range(len(relations)):
        z = relations[k]
        z.blame = 0.0
        total += z.use * z.bend if z.use > 0.0 else 0.0
    for i in range(len(m.rows)):
        relations[m.rows[i].step].blame += effort.by_smear / len(m.rows)
    weight = effort.by_bend / total if 0.0 < total < INF else 0.0
    for k in range(len(relations) - 1, m.unknowns, -1):
        step, z = m.steps[k], relations[k]
        a, b = relations[step.a], relations[step.b]
        own = weight * z.use * z.bend if z.use > 0.0 and weight > 0.0 else 0.0
        if z.size > 0.0:
            bent = 0.5 * z.bend if step.op == PRODUCT or step.op == QUOTIENT else 0.0
            by_a = abs(z.slope_a) * relations[z.a].reach + bent
            by_b = abs(z.slope_b) * relations[z.b].reach + bent
        elif step.op == LINEAR:
            by_a, by_b = lesser(1e300, a.radius), lesser(1e300, b.radius)
        else:
            by_a, by_b = _relative_width(m.values[step.a]), _relative_width(m.values[step.b])
        share = by_b / (by_a + by_b) if by_b > 0.0 else 0.0
        passed, value = z.blame, m.values[k]
        if step.is_link and z.size > 0.0 and len(s.sides) > m.unknowns:
            spread = value.reach + value.blur if value.reach > 0.0 else z.size
            passed *= lesser(1.0, z.radius / spread)
            z.blame -= passed
        if effort.with_forms and value.blur < value.reach < _FAITHFUL * z.radius:
            for i in range(step.start, step.links):
                size = abs(m.coefficients[i]) * m.radii[m.symbols[i]]
                relations[m.symbols[i]].blame += passed * size / value.reach
            passed = 0.0
        a.blame += passed * (1.0 - share) + (0.5 * own if step.b else own)
        b.blame += passed * share + 0.5 * own
    widest = 1e-300
    for j in range(len(s.sides)):
        side = s.sides[j]
        side.score = lesser(1e300, relations[side.step].radius / side.scale)
        widest = greater(widest, side.score) if j < m.unknowns else widest
    for j in range(len(s.sides)):
        side = s.sides[j]
        value, blame = m.values[side.step], greater(0.0, relations[side.step].blame)
        if j < m.unknowns:
            side.score = blame + effort.by_width * side.score / widest + 1e-300
        else:
            side.score = for_links * blame if value.hi - value.lo < INF else 0.0
        least = greater(side.resolution, _FINEST * lesser(LARGEST, magnitude(span(value))))
        if not (value.hi - value.lo > least and is_in_use(s, side.step)):
            side.score = 0.0


@inner
def take_best(s: System) -> int:
    """The side with the highest score, which is then set to 0; or -1."""
    best, most = -1, 0.0
    for j in range(len(s.sides)):
        if s.sides[j].score > most:
            best, most = j, s.sides[j].score
    if best >= 0:
        s.sides[best].score = 0.0
    return best


@inner
def cut_point(lo: float, hi: float, is_rough: bool) -> float:
    """On a log scale where the side spans many decades. Poles like to sit at 0, and only a box on
    one side of a pole has a one-sided bound."""
    lo, hi = greater(lo, -LARGEST), lesser(hi, LARGEST)
    sign = 1.0 if hi >= -lo else -1.0
    near, far = (lo, hi) if sign > 0.0 else (-hi, -lo)
    if near < 0.0 and is_rough:
        return 0.0
    if far > _MANY_DECADES * greater(1.0, near):
        if near < -1.0:
            return 0.0
        return sign * 2.0 * _OFF_CENTRE * math.sqrt(greater(1.0, near)) * math.sqrt(far)
    if near > 0.0 and far > _MANY_DECADES * near and is_rough:
        return sign * greater(2.0 * _OFF_CENTRE * math.sqrt(near * far), _DEEPEST_CUT * far)
    return lo * (1.0 - _OFF_CENTRE) + hi * _OFF_CENTRE


@inner
def constraint_to_decide(s: System, point: Vector, spare: int, is_last_resort: bool) -> int:
    """An open constraint, if those, and not the relaxation, are what let the point in; or -1.

    It is the least nested of those that the point misses, since that one narrows a wide box; or
    of those that come before a kept one that it misses, which bound the states on the way there.
    """
    measure(s, point)
    excuse(s, spare)
    best, depth, kept, left = -1, 0, 0.0, 0.0
    for c in range(len(s.targets)):
        this = s.targets[c]
        if this.state == KEPT and this.excess > kept:
            kept, depth = this.excess, this.depth
        left = greater(left, this.excess) if this.state == OPEN else left
    for c in range(len(s.targets)):
        this, other = s.targets[c], s.targets[best]
        is_open = this.state == OPEN or this.state == EXCUSED
        is_first = best < 0 or (this.depth, other.excess) < (other.depth, this.excess)
        if is_open and is_first and (this.excess > 0.0 or this.depth < depth):
            best = c
    if best >= 0 and s.targets[best].depth < depth:
        return best
    return best if left > 0.0 and (left >= _SLIGHT * kept or kept == INF or is_last_resort) else -1
