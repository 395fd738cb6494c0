"""The proof that a small box holds exactly one local minimiser over the ranges, in Arb.

Let Y be the box, cut to the ranges, with S smooth on it.

1. If ∂S/∂xⱼ keeps its sign on Y, a local minimiser in Y has xⱼ at the end of its range that the
   sign points to. Such unknowns are pinned there.
2. If WᵀHW ⪰ μI with μ > 0 for every Hessian H of the others over Y (Gershgorin's theorem), S is
   strictly convex on Y. It then has one minimiser x* in Y, and no other local minimiser there.
3. For any p in Y, write x* - p = Wu. Convexity and x*'s optimality give μ‖u‖² ≤ -gᵀWu, where g is
   the gradient at p less the components that push p against an end of its range. So
   ‖u‖ ≤ ‖Wᵀg‖/μ.
4. If that puts x* clear of the faces of Y that are not faces of the ranges, x* is a local minimiser
   over the ranges.

One argument so covers the interior, the edges, and an edge at which the gradient is exactly 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, fmpq

from surefit.arithmetic.enclosure import ZERO, Box, Enclosure, Ranges
from surefit.arithmetic.interval import near_rational
from surefit.budget import Budget
from surefit.expression.derivatives import gradients, hessians
from surefit.expression.tape import Tape, evaluate, is_smooth

_ITERATIONS = 60
_0 = arb(0)


@dataclass
class Minimiser:
    region: Box  # holds no other local minimiser over the ranges
    box: Box
    value: Enclosure


@dataclass
class _Local:
    """Half of S's gradient and Hessian."""

    gradient: dict[str, Enclosure]
    hessian: dict[tuple[str, str], Enclosure]

    def matrix(self, names: Sequence[str]) -> arb_mat:
        return arb_mat(
            [[self.hessian.get((min(a, b), max(a, b)), ZERO).ball() for b in names] for a in names]
        )


def _local(tape: Tape, box: Box) -> _Local | None:
    values = evaluate(tape, box)
    if values is None or not is_smooth(tape, values):
        return None
    first = gradients(tape, values, box)
    second = hessians(tape, values, first)
    local = _Local(dict.fromkeys(box, ZERO), {})
    for slot in tape.outputs:
        terms = [(pair, values[slot] * h) for pair, h in second[slot].items()]
        for a, slope in first[slot].items():
            local.gradient[a] += values[slot] * slope
            terms += [((a, b), slope * other) for b, other in first[slot].items() if a <= b]
        for pair, term in terms:
            local.hessian[pair] = local.hessian.get(pair, ZERO) + term
    return local


def sum_of_squares(tape: Tape, box: Box) -> Enclosure | None:
    values = evaluate(tape, box)
    return None if values is None else sum((values[slot].power(2) for slot in tape.outputs), ZERO)


def certify(
    tape: Tape, ranges: Ranges, around: Box, goal: dict[str, arb], budget: Budget
) -> Minimiser | None:
    """The one local minimiser in the box, to within the goal; None if that cannot be proved."""
    region = {name: x & Enclosure.between(*ranges[name]) for name, x in around.items()}
    over = _local(tape, region)
    if over is None:
        return None
    point, free = {}, []
    for name, (lo, hi) in ranges.items():
        slope = over.gradient[name]
        if slope.holds_zero():
            free.append(name)
            point[name] = min(max(near_rational(region[name].mid()), lo), hi)
        else:
            point[name] = lo if slope.lo > 0 else hi
    convexity = _convexity(over.matrix(free))
    for _ in range(_ITERATIONS if convexity else 0):
        box = {name: Enclosure.of(x) for name, x in point.items()}
        at = _local(tape, box)
        if (
            not convexity
            or not at
            or budget.spent()
            or not all(box[n].strictly_within(around[n]) for n in box)
        ):
            return None
        held = [
            name for name in free
            if (point[name] == ranges[name][0] and at.gradient[name].lo >= 0)
            or (point[name] == ranges[name][1] and at.gradient[name].hi <= 0)
        ]  # fmt: skip
        radii = _distance(*convexity, [_0 if n in held else at.gradient[n].ball() for n in free])
        if all(radius < goal[name] for name, radius in zip(free, radii, strict=True)):
            box |= {n: box[n].inflated(r) & region[n] for n, r in zip(free, radii, strict=True)}
            value = sum_of_squares(tape, box)
            clear = all(box[name].strictly_within(around[name]) for name in box)
            return Minimiser(around, box, value) if value and clear else None
        point |= _newton(at, point, [name for name in free if name not in held], ranges)
    return None


def _convexity(hessian: arb_mat) -> tuple[arb_mat, arb] | None:
    """W and μ. W is a guess, triangular with no 0 on its diagonal and so invertible."""
    n, middle = hessian.nrows(), hessian.mid()
    columns: list[arb_mat] = []
    for j in range(n):  # Gram-Schmidt in the inner product of the middle Hessian
        w = arb_mat(n, 1, [int(i == j) for i in range(n)])
        for earlier in columns:
            w = (w - earlier * (earlier.transpose() * middle * w)[0, 0]).mid()
        norm = (w.transpose() * middle * w)[0, 0]
        if not norm > 0:
            return None
        columns.append((w * norm.rsqrt().mid()).mid())
    basis = arb_mat(n, n, [column[i, 0] for i in range(n) for column in columns])
    rows = (basis.transpose() * hessian * basis).tolist()
    discs = [
        row[i] - sum((abs(x) for j, x in enumerate(row) if j != i), _0)
        for i, row in enumerate(rows)
    ]
    if not all(disc > 0 for disc in discs):
        return None
    return basis, min((disc.lower() for disc in discs), default=arb(1))


def _distance(basis: arb_mat, least: arb, gradient: list[arb]) -> list[arb]:
    def norm(entries: list[arb]) -> arb:
        return sum((x.abs_upper() ** 2 for x in entries), _0).upper().sqrt()

    size = norm((basis.transpose() * arb_mat(len(gradient), 1, gradient)).entries()) / least
    return [Enclosure.of(norm(row) * size).hi for row in basis.tolist()]


def _newton(
    at: _Local, point: dict[str, fmpq], names: list[str], ranges: Ranges
) -> dict[str, fmpq]:
    """A guess at a better point. An unknown that would leave its range is held at the end."""
    gradient = arb_mat(len(names), 1, [at.gradient[name].mid() for name in names])
    step = at.matrix(names).mid().solve(gradient, nonstop=True, algorithm="approx").entries()
    if not all(map(arb.is_finite, step)):
        return {}
    moved = {n: near_rational(arb(point[n]) - d) for n, d in zip(names, step, strict=True)}
    inside = {n: min(max(x, ranges[n][0]), ranges[n][1]) for n, x in moved.items()}
    blocked = [n for n in names if inside[n] == point[n] != moved[n]]
    if blocked and len(blocked) < len(names):
        return _newton(at, point, [name for name in names if name not in blocked], ranges)
    return inside
