"""A system of equations or inequalities, as the kernel of `contractor` sees it.

A box has a side for each unknown, and may have one for any other step, which is then narrowed and
cut like an unknown. If outliers are allowed, a last side for each constraint says whether the box
keeps it (hi < 1), spends an outlier on it (lo > 0), or leaves it open.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF
from surefit.compiled.arithmetic.program import INPUT, LINEAR, Machine, Program, Steps, record
from surefit.compiled.bounds.linear import Linear, workspace
from surefit.compiled.loader.kernel import Matrix, inner

KEPT, OPEN, DROPPED, EXCUSED = range(4)  # the last for a while, at one point
_STEP_COST, _CALLBACK_COST = 30.0, 20_000.0  # nanoseconds, roughly

# A side narrower than its `resolution` is not cut. Widths are compared by their `scale`.
SIDE = record("step is_watched", "scale resolution score width least most lo hi")
TARGET = record("state depth", "lo hi excess")  # of a row


class Effort(NamedTuple):
    """How hard a box is narrowed, and how it is cut. Any values give true answers."""

    passes: int  # of relaxation, at most
    gain: float  # the share of a side that a pass must remove to earn another
    with_forms: int
    probes: int  # sides that are bounded by linear programs, besides the aim
    slack: float  # no program is solved for an end that a solution came this near to
    least_bend: float  # see `relax`
    tolerance: float
    shaved: int  # sides that are narrowed slice by slice
    slices: int
    by_smear: float  # the weights of three reasons to cut a side: see `splitting`
    by_bend: float
    by_width: float
    patience: float  # pivots that gain nothing, for each unknown


class System(NamedTuple):
    """With its workspace. Each thread needs its own."""

    m: Machine  # its steps and targets are those of the constraints that the present box keeps
    steps: Steps  # all of them
    targets: Annotated[Any, TARGET, 1]
    sides: Annotated[Any, SIDE, 1]
    outliers: int
    pass_cost: float  # of one pass over the steps
    lp: Linear
    points: Matrix  # scratch


def system_of(program: Program, outliers: int = 0, with_links: bool = False) -> System:
    """Each row is a constraint. The program must outlive the system."""
    m = program.machine()
    steps = np.arange(1, m.unknowns + 1)
    if with_links:
        steps = np.append(steps, np.flatnonzero(m.steps["is_link"]))
    sides, targets = np.zeros(len(steps), SIDE), np.zeros(len(m.rows), TARGET)
    sides["step"], sides["scale"] = steps, 1.0
    targets["lo"], targets["hi"] = m.rows["lo"], m.rows["hi"]
    cost = len(m.steps) * (_CALLBACK_COST if program.calls_back else _STEP_COST)
    return System(
        m._replace(steps=m.steps.copy()), m.steps, targets, sides, outliers, cost,
        workspace(len(m.steps), len(m.rows)), np.zeros((3, m.unknowns)),
    )  # fmt: skip


@inner
def read_states(s: System, box: Matrix) -> int:
    """Returns how many outliers the box has left to spend."""
    if not s.outliers:
        return 0
    spare, first = s.outliers, len(s.sides)
    for c in range(len(s.targets)):
        spare -= box[first + c, 0] > 0.0
    for c in range(len(s.targets)):
        kept = box[first + c, 1] < 1.0 or spare == 0
        s.targets[c].state = DROPPED if box[first + c, 0] > 0.0 else KEPT if kept else OPEN
    return spare


@inner
def impose(s: System) -> None:
    """Leave the machine only what the kept constraints need. The other steps become 0, since
    an outlier need not even be defined."""
    m = s.m
    for k in range(len(m.steps)):
        m.values[k].narrowed = 0  # for now, whether it is needed
    for i in range(len(m.rows)):
        target, row = s.targets[i], m.rows[i]
        kept = target.state == KEPT
        row.lo, row.hi = (target.lo, target.hi) if kept else (-INF, INF)
        m.values[row.step].narrowed |= kept
    for k in range(len(m.steps) - 1, m.unknowns, -1):
        step, whole = m.steps[k], s.steps[k]
        if m.values[k].narrowed:
            m.values[whole.a].narrowed = m.values[whole.b].narrowed = 1
            step.op, step.a, step.b = whole.op, whole.a, whole.b
            step.c_lo, step.c_hi, step.u_lo = whole.c_lo, whole.c_hi, whole.u_lo
            step.u_hi, step.v_lo, step.v_hi = whole.u_hi, whole.v_lo, whole.v_hi
        else:
            step.op, step.a, step.b = LINEAR, 0, 0
            step.c_lo = step.c_hi = step.u_lo = step.u_hi = step.v_lo = step.v_hi = 0.0


@inner
def is_in_use(s: System, k: int) -> bool:
    return s.m.steps[k].op == INPUT or s.m.steps[k].a > 0
