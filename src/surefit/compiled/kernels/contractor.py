"""The kernel of the searches for roots and for feasible sets: narrow each box of a batch.

A point is removed only by propagation (`sweep`), by propagation on a slice that holds it, or by a
checked bound of the linear relaxation (`linear`). So every point of a box that meets the kept
constraints is still in it afterwards.
"""

from typing import Annotated, Any

from surefit.compiled.arithmetic.doubles import INF, clipped, greater, lesser, sum_down, sum_up
from surefit.compiled.arithmetic.program import record
from surefit.compiled.bounds.linear import SOLVED, forget, minimise
from surefit.compiled.bounds.propagation import confine, load, span
from surefit.compiled.bounds.relaxation import relax
from surefit.compiled.bounds.sweep import sweep
from surefit.compiled.bounds.system import Effort, System, impose, is_in_use, read_states
from surefit.compiled.guesses.splitting import constraint_to_decide, cut_point, score, take_best
from surefit.compiled.guesses.steering import steer
from surefit.compiled.loader.kernel import Boxes, Kernel, Matrix, Vector, inner

NARROW, STEER = range(2)
# An aim is 2j for the lower end of side j and 2j + 1 for the upper, or one of these.
NO_AIM, ALL_ENDS = -1, -2
EMPTY, UNCUT = -1, -2  # in place of a side to cut. For STEER: no point, and a point.
VERDICT = record("aim side is_rough", "at")

_BATCH, _LONGEST_BOX = 1e7, 2e8  # nanoseconds, roughly
_SWEEPS, _SWEEP_GAIN = 8, 0.1
_LINKS_FIRST = 4.0  # in choosing sides to bound, which unlike a poor cut does no lasting harm
_EXTRA_UNKNOWNS = 4  # for patience, which a small system needs more of
_BLURRED = 0.5  # bends this far below the blur of rounding and coefficients are not worth a cut


@inner
def _load(s: System, box: Matrix) -> None:
    load(s.m, box)
    for j in range(s.m.unknowns, len(s.sides)):
        if is_in_use(s, s.sides[j].step):
            confine(s.m.values[s.sides[j].step], (box[j, 0], box[j, 1]))


@inner
def _store(s: System, box: Matrix) -> None:
    for j in range(len(s.sides)):
        if is_in_use(s, s.sides[j].step):
            box[j, 0], box[j, 1] = span(s.m.values[s.sides[j].step])


@inner
def _shrank(s: System, gain: float) -> bool:
    """Whether some side has lost this share of its width since the last call."""
    shrank = False
    for j in range(len(s.sides)):
        side = s.sides[j]
        width = s.m.values[side.step].hi - s.m.values[side.step].lo
        shrank |= width < (1.0 - gain) * side.width and side.width > side.resolution
        side.width = width
    return shrank


@inner
def _propagate(s: System, sweeps: int, with_forms: bool) -> bool:
    _shrank(s, 0.0)
    for _ in range(sweeps):
        s.lp.tableau.counts[0].work += s.pass_cost * (4.0 if with_forms else 1.0)
        if sweep(s.m, INF, with_forms) == INF:
            return False
        if not _shrank(s, _SWEEP_GAIN) or _is_late(s):
            break
    return True


@inner
def _is_late(s: System) -> bool:
    return s.lp.tableau.counts[0].work > s.lp.tableau.counts[0].limit


@inner
def _bound(s: System, aim: int, patience: float, importance: float) -> bool:
    """Move one end of a side by a linear program. False if the box is empty."""
    k = s.sides[aim // 2].step if aim >= 0 else 0
    z, sign = s.lp.relations[k], 1.0 - 2.0 * (aim % 2)
    if not z.radius < INF:
        return True
    importance = importance / z.radius if z.radius > 0.0 else 0.0
    status, least = minimise(s.lp, k, sign, importance, patience)
    if status == SOLVED:
        for j in range(len(s.sides)):
            side, d = s.sides[j], s.lp.relations[s.sides[j].step].d
            side.least, side.most = lesser(side.least, d), greater(side.most, d)
    if least == INF:
        return False
    if status != SOLVED:
        forget(s.lp)
    if not (k and least > -INF):
        return True
    allowed = (sum_down(z.centre, least), INF) if sign > 0.0 else (-INF, sum_up(z.centre, -least))
    return confine(s.m.values[k], allowed)


@inner
def _probe(s: System, j: int, slack: float, patience: float, importance: float) -> bool:
    side = s.sides[j]
    near = (1.0 - 2.0 * slack) * s.lp.relations[side.step].radius
    for end in range(2):
        reached = side.most if end else -side.least
        if not (reached >= near or _is_late(s) or _bound(s, 2 * j + end, patience, importance)):
            return False
    return True


@inner
def _relaxed(s: System, aim: int, effort: Effort, point: Vector) -> bool:
    """Narrow by linear programs. `point` is set to the solution of the aim's."""
    s.lp.tableau.counts[0].work += 2.0 * s.pass_cost
    relax(s.m, s.lp, effort.least_bend, effort.tolerance)
    for j in range(len(s.sides)):
        s.sides[j].least, s.sides[j].most = INF, -INF
    # Where nothing bends, no cut will follow, so the programs are solved to the end.
    patience = effort.patience * (_EXTRA_UNKNOWNS + s.m.unknowns) if _condition(s)[1] else INF
    if not _bound(s, aim, patience, 1.0):
        return False
    for j in range(s.m.unknowns):
        z, value = s.lp.relations[j + 1], s.m.values[j + 1]
        solved = s.sides[j].least < INF
        point[j] = clipped(z.centre + z.d, value.lo, value.hi) if solved else z.centre
    for j in range(len(s.sides) if aim == ALL_ENDS else 0):
        if s.sides[j].is_watched and not _probe(s, j, effort.slack, patience, 1.0):
            return False
    score(s, effort, _LINKS_FIRST)
    for _ in range(effort.probes):
        j = take_best(s)
        if not 0 <= j < len(s.sides) or _is_late(s):
            break
        if not _probe(s, j, effort.slack, patience, 0.0 if aim >= 0 else 1.0):
            return False
    return True


@inner
def _shave(s: System, box: Matrix, j: int, slices: int) -> bool:
    """Replace the box by the hull of what propagation leaves of its slices along one side
    (constructive interval disjunction: Trombettoni and Chabert, 2007)."""
    lo, hi = box[j, 0], box[j, 1]
    for i in range(s.m.unknowns):
        s.sides[i].lo, s.sides[i].hi = INF, -INF
    end, slices = lo, max(1, slices)
    for n in range(1, slices + 1):
        start, end = end, hi if n == slices else clipped(lo + (hi - lo) * n / slices, end, hi)
        box[j, 0], box[j, 1] = start, end
        _load(s, box)
        if _propagate(s, 2, False):
            for i in range(s.m.unknowns):
                side, value = s.sides[i], s.m.values[i + 1]
                side.lo, side.hi = lesser(side.lo, value.lo), greater(side.hi, value.hi)
    for i in range(s.m.unknowns):
        box[i, 0], box[i, 1] = s.sides[i].lo, s.sides[i].hi
    return box[j, 0] <= box[j, 1]


@inner
def _gained(s: System, box: Matrix, gain: float) -> bool:
    """Whether some side is narrower in the machine than in the box, by this share."""
    for j in range(len(s.sides)):
        s.sides[j].width = box[j, 1] - box[j, 0]
    return _shrank(s, gain)


@inner
def _narrow(s: System, box: Matrix, aim: int, effort: Effort, point: Vector) -> bool:
    """False if the box is empty. Leaves the sides their scores."""
    _load(s, box)
    shaved = False
    for n in range(effort.passes):
        if not _propagate(s, _SWEEPS, effort.with_forms > 0):
            return False
        _store(s, box)
        if not _relaxed(s, aim, effort, point):
            return False
        gained = _gained(s, box, effort.gain)
        _store(s, box)
        score(s, effort, 1.0)
        if _is_late(s) or n + 1 == effort.passes or (not gained and (shaved or not effort.shaved)):
            break
        if not gained:
            shaved = True
            for _ in range(effort.shaved):
                j = take_best(s)
                if (
                    0 <= j < s.m.unknowns
                    and not _is_late(s)
                    and not _shave(s, box, j, effort.slices)
                ):
                    return False
            _load(s, box)
    return True


@inner
def _condition(s: System) -> tuple[bool, bool]:
    """Whether some step has no relation, and whether a cut could sharpen any relation."""
    rough = bent = False
    for k in range(s.m.unknowns + 1, len(s.steps)):
        z = s.lp.relations[k]
        rough |= z.size == 0.0
        bent |= z.bend > _BLURRED * z.blur
    return rough, bent


@Kernel
def examine(
    job: int,
    s: System,
    effort: Effort,
    limits: Matrix,
    boxes: Boxes,
    points: Matrix,
    verdicts: Annotated[Any, VERDICT, 1],
) -> int:
    """Narrow the boxes and say where to cut them, or steer the points within the limits.

    Returns how many were done, which is at least one, in about ten milliseconds.
    """
    counts = s.lp.tableau.counts[0]
    counts.work = 0.0
    for b in range(len(boxes)):
        if counts.work > _BATCH:
            return b
        box, point, verdict = boxes[b], points[b], verdicts[b]
        counts.limit, verdict.side = counts.work + _LONGEST_BOX, EMPTY
        spare = read_states(s, box)
        if job == STEER:
            verdict.side = UNCUT if steer(s, box, limits, spare, verdict.aim, point) else EMPTY
            continue
        if s.outliers:
            impose(s)
        if spare < 0 or not _narrow(s, box, verdict.aim, effort, point):
            continue
        verdict.is_rough, bent = _condition(s)
        j, verdict.side = take_best(s), UNCUT
        if 0 <= j < len(s.sides):
            verdict.at = cut_point(box[j, 0], box[j, 1], verdict.is_rough)
            if bent and box[j, 0] < verdict.at < box[j, 1]:
                verdict.side = j
        c = constraint_to_decide(s, point, spare, verdict.side == UNCUT) if spare else -1
        if 0 <= c < len(s.targets):
            verdict.side, verdict.at = len(s.sides) + c, 0.5
    return len(boxes)
