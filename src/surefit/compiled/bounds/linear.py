"""Linear programs over the steps of a program, and the bounds that they prove.

Each step z has a deviation d = z - centre, with |d| ≤ radius, and a residual ρ, defined by

    d = slope_a·d_a + slope_b·d_b + ρ.

One of the two is the step's *own* quantity, which lies in [lo, hi]: ρ, or d if the step `is_free`.
The other follows by substitution. A *cut* bounds weight·ρ + p·d_i + q·d_j on both sides.

For any multipliers y, an objective is Σ y·cut plus the rest. Substituting backward writes that rest
in the own quantities, and both parts are bounded term by term: weak duality. So the simplex method
only suggests y, and what rounding leaves over is charged to the deviation that it multiplies
(Neumaier and Shcherbina, 2004).
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF, SAFE, ULP, greater, lesser, sum_down
from surefit.compiled.arithmetic.program import record
from surefit.compiled.bounds.forms import UNDERFLOW
from surefit.compiled.bounds.guesses.simplex import (
    Tableau,
    entering,
    express,
    pivot,
    restart,
    stray_row,
    tableau,
    take_objective,
)
from surefit.compiled.loader.kernel import inner

SOLVED, UNFINISHED, INFEASIBLE = range(3)  # as far as floating point can tell
CUTS_A_STEP = 5
_PIVOTS, _PIVOTS_A_COLUMN = 30, 4  # at most, for one objective
_CAN_WAIT = 0.01  # of a cut's urgency
_NO_GAIN = 1e-4  # of the objective's range, by one pivot


def _with_indices(indices: str, integers: str, doubles: str) -> Any:
    """An index without a sign is not tested for counting from the end, which is a third faster."""
    fields = [(name, "u4") for name in indices.split()] + record(integers, doubles).descr
    return np.dtype((np.record, fields), align=True)


# The own quantity is middle + half·(a variable of the tableau), or just `middle` if `variable` is
# -1. `d` and `rho` are the values at the tableau's point; `on_d` and `on_rho` are adjoints, and 0
# between uses. The fields from `play` on only guide the search.
RELATION = _with_indices(
    "a b",
    "variable is_free",
    "slope_a slope_b middle half d rho on_d on_rho lo hi radius centre "
    "play size reach bend blur use blame",
)
CUT = _with_indices("step i j", "is_held", "weight p q lo hi tolerance urgency")
Relation = Any


class Linear(NamedTuple):
    tableau: Tableau
    relations: Annotated[Any, RELATION, 1]
    cuts: Annotated[Any, CUT, 1]


def workspace(steps: int, rows: int) -> Linear:
    cuts = np.zeros(CUTS_A_STEP * steps + rows, CUT)
    return Linear(tableau(steps), np.zeros(steps, RELATION), cuts)


@inner
def add_variable(lp: Linear, z: Relation, lo: float, hi: float) -> None:
    counts = lp.tableau.counts[0]
    z.variable, variable = counts.columns, lp.tableau.variables[counts.columns]
    variable.lo, variable.hi = lo, hi
    counts.columns += 1


@inner
def add_cut(
    lp: Linear, step: int, weight: float, i: int, p: float, j: int, q: float,
    lo: float, hi: float, tolerance: float, size: float,
) -> None:  # fmt: skip
    """i and j are at most `step`. The cut that is broken by most of its size is added first."""
    counts = lp.tableau.counts[0]
    if lo > -INF and hi < INF and size > 0.0:
        cut = lp.cuts[counts.cuts]
        cut.step, cut.weight, cut.i, cut.p, cut.j, cut.q = step, weight, i, p, j, q
        cut.lo, cut.hi, cut.tolerance, cut.urgency, cut.is_held = lo, hi, tolerance, 1.0 / size, 0
        counts.cuts += 1


@inner
def forget(lp: Linear) -> None:
    """Start the next program afresh, from the centre."""
    restart(lp.tableau)
    for c in range(lp.tableau.counts[0].cuts):
        lp.cuts[c].is_held = 0


@inner
def _most_broken(lp: Linear) -> tuple[int, float]:
    """Sets each step's `d` and `rho`. Returns a cut, or -1, and its value.

    A cut can wait if residuals that nothing has moved yet have the `play` to mend it.
    """
    relations, variables = lp.relations, lp.tableau.variables
    for k in range(1, len(relations)):
        z = relations[k]
        a, b, u = relations[z.a], relations[z.b], variables[z.variable].value
        own = z.middle + z.half * u if z.variable >= 0 else z.middle
        passed = z.slope_a * a.d + z.slope_b * b.d
        z.play = abs(z.slope_a) * a.play + abs(z.slope_b) * b.play + (z.bend if u == 0.0 else 0.0)
        z.d, z.rho = (own, own - passed) if z.is_free else (own + passed, own)
    worst, found, there = 0.0, -1, 0.0
    for c in range(lp.tableau.counts[0].cuts):
        cut = lp.cuts[c]
        value = cut.p * relations[cut.i].d + cut.q * relations[cut.j].d
        value += cut.weight * relations[cut.step].rho
        excess = greater(cut.lo - value, value - cut.hi)
        urgency = (excess - cut.tolerance) * cut.urgency
        if urgency > worst and not cut.is_held:
            urgency *= 1.0 if excess > relations[cut.step].play else _CAN_WAIT
            if urgency > worst:
                worst, found, there = urgency, c, value
    return found, there


@inner
def _credit(z: Relation, amount: float) -> float:
    """Add a rounded product to an adjoint. Its rounding is worth at most ULP times the result."""
    z.on_d += amount
    return (abs(amount) + abs(z.on_d)) * z.radius


@inner
def _subtract_cut(lp: Linear, c: int, y: float) -> float:
    """Take y·cut from the adjoints. Returns a lower bound on y·cut, less all rounding."""
    if not 0 <= c < lp.tableau.counts[0].cuts:  # any other is left over from another box
        return 0.0
    cut = lp.cuts[c]
    z, least = lp.relations[cut.step], lesser(y * cut.lo, y * cut.hi)
    rounding = abs(least) + _credit(lp.relations[cut.i], -y * cut.p)
    rounding += _credit(lp.relations[cut.j], -y * cut.q)
    if cut.weight != 0.0:  # it is then 1, and |ρ| ≤ radius + size
        z.on_rho -= y
        rounding += abs(z.on_rho) * (z.radius + z.size)
    return sum_down(least, -(rounding * ULP * SAFE + UNDERFLOW))


@inner
def _substitute(lp: Linear, last: int, importance: float) -> float:
    """Write the sum that the adjoints stand for in the own quantities, and clear them. Returns a
    lower bound on it, or NaN. The tableau is `given` its coefficients."""
    relations, given = lp.relations, lp.tableau.given
    for v in range(lp.tableau.counts[0].columns):
        given[v] = 0.0
    total = rounding = 0.0
    for k in range(last, 0, -1):
        z = relations[k]
        if z.on_d != 0.0 or z.on_rho != 0.0:
            own, passed = z.on_d + z.on_rho, -z.on_rho if z.is_free else z.on_d
            z.on_d = z.on_rho = 0.0
            z.use += importance * abs(passed)
            if z.variable >= 0:
                given[z.variable] = own * z.half
            total += lesser(own * z.lo, own * z.hi)
            rounding += abs(total) + 2.0 * abs(own) * greater(-z.lo, z.hi)
            rounding += _credit(relations[z.a], passed * z.slope_a)
            rounding += _credit(relations[z.b], passed * z.slope_b)
    relations[0].on_d = 0.0
    return sum_down(total, -(rounding * ULP * SAFE + UNDERFLOW * (last + 1)))


@inner
def _scaled_row(lp: Linear, last: int) -> tuple[float, float]:
    """Hand the adjoints' sum to the tableau. Returns its norm, and its scaled value."""
    t = lp.tableau
    _substitute(lp, last, 0.0)
    norm = value = 0.0
    for v in range(t.counts[0].columns):
        norm += abs(t.given[v])
        value += t.given[v] * t.variables[v].value
    norm = norm if 1e-300 < norm < INF else 1.0
    for v in range(t.counts[0].columns):
        t.given[v] *= 1.0 / norm
    express(t)
    return norm, value / norm


@inner
def _checked(lp: Linear, least: float, unit: float, importance: float) -> float:
    """Add to `least` a lower bound on the adjoints' sum, with the columns' costs as multipliers."""
    for j in range(lp.tableau.counts[0].columns):
        column = lp.tableau.columns[j]
        if column.owner < 0 and column.cost != 0.0:
            y = column.cost * unit / column.norm
            least = sum_down(least, _subtract_cut(lp, ~column.owner, y))
    return sum_down(least, _substitute(lp, len(lp.relations) - 1, importance))


@inner
def minimise(
    lp: Linear, step: int, sign: float, importance: float, patience: float
) -> tuple[int, float]:
    """How the program for sign·d of a step ended, and a proved lower bound: inf if no point meets
    the cuts, and NaN or -inf if nothing is proved. Step 0 asks for any point.

    Each step's `use` gains `importance` times its adjoint. The program counts as solved after
    `patience` pivots in a row that gain nothing. Unless it is, `forget` must come before the next.
    """
    t, counts = lp.tableau, lp.tableau.counts[0]
    lp.relations[step].on_d = sign
    unit = _scaled_row(lp, step)[0]
    take_objective(t)
    status, idle = UNFINISHED, 0
    for _ in range(_PIVOTS + _PIVOTS_A_COLUMN * counts.columns):
        counts.work += 5.0 * len(lp.relations) + 2.0 * counts.cuts + 6.0 * counts.columns
        if counts.work > counts.limit or counts.rows == len(t.basic):
            break
        row, norm = stray_row(t), 1.0
        if 0 <= row < counts.rows:
            owner = t.basic[row]
            value, lo, hi = t.variables[owner].value, t.variables[owner].lo, t.variables[owner].hi
        else:
            c, there = _most_broken(lp)
            if c < 0 or idle > patience:
                status = SOLVED
                break
            _subtract_cut(lp, c, -1.0)
            owner, (norm, value) = ~c, _scaled_row(lp, lp.cuts[c].step)
            lo, hi = value + (lp.cuts[c].lo - there) / norm, value + (lp.cuts[c].hi - there) / norm
        rising = value < lo
        q = entering(t, (lo if rising else hi) - value)
        if not 0 <= q < counts.columns:  # the row and the columns' cuts may add up to 0 > 0
            side = 1.0 if rising else -1.0
            for j in range(counts.columns):
                t.columns[j].cost = -side * t.alpha[j]
            least = _subtract_cut(lp, ~owner, side / norm) if owner < 0 else 0.0
            return INFEASIBLE, INF if _checked(lp, least, 1.0, 0.0) > 0.0 else -INF
        gain = abs(t.columns[q].cost / t.alpha[q] * ((lo if rising else hi) - value))
        idle = 0 if gain > _NO_GAIN else idle + 1
        if t.columns[q].owner < 0:
            lp.cuts[~t.columns[q].owner].is_held = 0
        if owner < 0:
            lp.cuts[~owner].is_held = 1
        pivot(t, q, owner, lo, hi, rising)
        t.columns[q].norm = norm
    if not step:
        return status, -INF
    lp.relations[step].on_d = sign
    return status, _checked(lp, 0.0, unit, importance)
