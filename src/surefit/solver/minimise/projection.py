"""Variable projection: a bound on F = ‖g₀(θ) + G(θ)·a‖² that cuts no linear unknown a.

On a box of θ, the compiled core gives each entry of g₀ and G as an affine form. For a in a box with
the middle m and the radii h, and for any λ ≥ 0 and row weights w in [0, 1],

    F ≥ ‖r‖² - Σ (λ·h)²,      where r has the rows w·(g₀ + G·a), and the rows λ·(a - m).

Those last rows keep the columns independent, at a cost that is small unless the box is vast.
Write a = a* + W·s, for any a* and any triangular W with no 0 on its diagonal, so that r = ρ + M·s.
Take any matrix [Q v] of norm at most ν. Suppose that over the box

    vᵀρ ≥ α,    ‖Mᵀv‖ ≤ β,    ‖Qᵀρ‖ ≤ τ,    ‖QᵀM + MᵀQ - 2I‖ ≤ 2 - 2σ,    with σ > 0.

Then sᵀQᵀM·s ≥ σ·‖s‖². So x = |vᵀr| ≥ α - β·‖s‖ and y = ‖Qᵀr‖ ≥ σ·‖s‖ - τ, where
x² + y² ≤ ν²·‖r‖². Hence

1. σ·x + β·y ≥ ασ - βτ, and by Cauchy and Schwarz ν²·‖r‖² ≥ (ασ - βτ)²/(σ² + β²);
2. under a ceiling, ‖s‖ is bounded, which narrows a.

a*, W, Q and v come from a QR factorisation at the centre, and are guesses: nothing assumes that G
has full rank, or that Q is orthogonal. A sum of N products errs by at most γ(N) times the sum of
their sizes, in any order (Higham, Accuracy and Stability of Numerical Algorithms, §3.1).
Every test is a positive comparison, so a NaN only ever keeps a box.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Box
from surefit.compiled.arithmetic.doubles import SAFE, ULP
from surefit.compiled.arithmetic.program import SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Vector
from surefit.expression.graph import Node
from surefit.rewrite.linear import columns, in_logarithms, linear_unknowns
from surefit.rewrite.regroup import regrouped
from surefit.solver.contraction import mapped
from surefit.solver.minimise import tuning

Array = np.ndarray[Any, np.dtype[np.float64]]
# No entry, and no entry of a* or W, is used if it passes _LARGEST. So what a product loses to
# underflow, times any two of them, is far below _LOST.
_LARGEST, _LOST = 1e70, 1e-150


class _Forms(NamedTuple):
    """By box, row and column. `parts` has first the centre and then a coefficient for each unknown.
    The `links` are those of symbols that the columns of one row share. Symbols lie in [-1, 1]."""

    parts: Array  # by box, part, row and column
    links: Array
    error: Array


class Projection:
    """It narrows boxes of all the `names`. It can be pickled, apart from its program."""

    def __init__(
        self,
        names: Sequence[str],
        linear: Sequence[str],
        program: Program,
        logged: Container[str] = (),
    ) -> None:
        self._logged = [k for k, name in enumerate(linear) if name in logged]
        self.linear = [names.index(name) for name in linear]
        self.bent = [names.index(name) for name in program.names]
        # Where `CompiledObjective.forms` has each number; -1 is a 0 that is put after them.
        machine, width, count = program.machine(), len(linear) + 1, len(self.bent)
        steps = machine.steps[machine.rows["step"]]
        places, at, own = dict[tuple[int, int, int], int](), 0, dict[int, int]()
        for entry, (start, stop) in enumerate(steps[["start", "stop"]].tolist()):
            row, column = divmod(entry, width)
            own = own if column else {}
            places[0, row, column], places[-1, row, column] = at, at + 1
            for k, symbol in enumerate(machine.symbols[start:stop].tolist(), at + 2):
                layer = symbol if symbol <= count else own.setdefault(symbol, 1 + count + len(own))
                places[layer, row, column] = k
            at += 2 + stop - start
        layers = max(count, *(layer for layer, _, _ in places)) + 2
        self._places = np.full((layers, len(steps) // width, width), -1)
        self._places[tuple(np.array(list(places)).T)] = list(places.values())

    @np.errstate(all="ignore")
    def narrow(self, compiled: CompiledObjective, boxes: Boxes, ceiling: float) -> Vector:
        """Narrows the linear sides in place. Returns a lower bound on F at each box's points under
        the ceiling, or inf if there are none."""
        found = compiled.forms(boxes[:, self.bent])
        found = np.concatenate([found, np.zeros((len(boxes), 1))], axis=1)[:, self._places]
        is_usable = abs(found).max(axis=(1, 3), keepdims=True) < _LARGEST
        found, split = np.where(is_usable, found, 0), 1 + len(self.bent)
        found *= _row_weights(found)[:, None, :, None]
        forms, sides = (
            _Forms(found[:, :split], found[:, split:-1], found[:, -1]),
            boxes[:, self.linear],
        )
        given = sides.copy()
        given[:, self._logged] = mapped(arb.log, sides[:, self._logged])
        floors, ends = _bounded(*_with_ranges(forms, given, ceiling), ceiling)
        narrowed = np.stack(ends, axis=-1)
        narrowed[:, self._logged] = mapped(arb.exp, narrowed[:, self._logged])
        lo, hi = np.fmax(sides[..., 0], narrowed[..., 0]), np.fmin(sides[..., 1], narrowed[..., 1])
        is_empty = np.asarray((lo > hi).any(axis=1))
        boxes[:, self.linear] = np.where(
            is_empty[:, None, None], sides, np.stack([lo, hi], axis=-1)
        )
        return np.where(is_empty, np.inf, floors)


def projection_of(
    squares: Sequence[Node], regrouped_squares: Sequence[Node], names: Sequence[str], box: Box
) -> tuple[Projection, Program] | None:
    """An unknown that occurs only as its logarithm may be linear in that."""
    found, logged = linear_unknowns(squares), set[str]()
    changed, inside = in_logarithms(regrouped_squares)
    if inside and (more := linear_unknowns(changed)) >= inside | found:
        squares, found, logged = changed, more, inside
    linear, bent = ([n for n in names if (n in found) == is_linear] for is_linear in (True, False))
    if (
        not (linear and bent)
        or len(squares) * (len(linear) + 1) * (len(bent) + 2) > tuning.MOST_PROJECTED
    ):
        return None
    roots = regrouped([g for row in columns(squares, linear) for g in row], box).roots
    program = Program([Row(root, SQUARE) for root in roots], bent, memory=tuning.LINKS_IN_COLUMNS)
    return Projection(names, linear, program, logged), program


def _row_weights(found: Array) -> Array:
    """A guess at w: a row near a pole or a steep step says little, and would blur the others."""
    centre, varying = abs(found[:, 0]), abs(found[:, 1:]).sum(axis=1)
    is_steady = varying <= centre
    sizes = np.sqrt(np.where(is_steady, centre**2, 0).mean(axis=1, keepdims=True))
    shares = np.nan_to_num(varying / sizes, posinf=0).max(axis=2)
    return 1 / np.maximum(1, shares / tuning.WILDEST_ROW) ** 2


def _with_ranges(forms: _Forms, sides: Boxes, ceiling: float) -> tuple[_Forms, Vector]:
    """With the rows λ·(a - m), and Σ (λ·h)²."""
    count = sides.shape[1]
    middle = sides.mean(axis=2)
    radius = np.maximum(sides[..., 1] - middle, middle - sides[..., 0]) * SAFE
    varying = abs(forms.parts[:, 1:]).sum(axis=1) + abs(forms.links).sum(axis=1) + forms.error
    wanted = tuning.RIDGE * np.linalg.norm(varying[..., 1:], axis=1)
    wanted += 1e-9 * np.linalg.norm(forms.parts[:, 0, :, 1:], axis=1)
    ridge = np.fmin(wanted, np.sqrt(tuning.SPENT_ON_RIDGE * ceiling / count) / radius)
    ridge = np.where((ridge < _LARGEST) & (abs(ridge * middle) < _LARGEST), ridge, 0)
    more = [np.zeros((*x.shape[:-2], count, count + 1)) for x in forms]
    more[0][:, 0, :, 0], more[2][:, :, 0] = -ridge * middle, ULP * abs(ridge * middle)
    more[0][:, 0, range(count), range(1, count + 1)] = ridge
    joined = _Forms(*(np.concatenate(pair, axis=-2) for pair in zip(forms, more, strict=True)))
    return joined, ((ridge * radius) ** 2).sum(axis=1) * SAFE + _LOST**2


def _guesses(centre: Array) -> tuple[Array, Array]:
    """[Q v], and the matrix that takes the columns [g₀ G] to [ρ M]."""
    count = centre.shape[2] - 1
    basis, factor = np.linalg.qr(np.roll(centre, -1, axis=2))
    basis[:, :, count] *= np.where(factor[:, count, count] < 0, -1, 1)[:, None]
    triangle, each = factor[:, :count, :count].copy(), range(count)
    pivots = triangle[:, each, each]
    triangle[:, each, each] = np.where(abs(pivots) > 1 / _LARGEST, pivots, 1)
    inverse = np.triu(np.linalg.inv(triangle))
    change = np.zeros_like(factor)
    change[:, 0, 0], change[:, 1:, 1:] = 1, inverse
    change[:, 1:, :1] = -inverse @ factor[:, :count, count:]
    is_usable = (abs(change).max(axis=(1, 2)) < _LARGEST) & inverse[:, each, each].all(axis=1)
    return basis, np.where(is_usable[:, None, None], change, np.nan)


def _bounded(forms: _Forms, cost: Vector, ceiling: float) -> tuple[Vector, tuple[Array, Array]]:
    """The lower bound, and the ends of a."""
    rows, width = forms.error.shape[1:]
    count, gamma = width - 1, (rows + 2 * width + 8) * ULP
    basis, change = _guesses(forms.parts[:, 0])
    turned = basis.transpose(0, 2, 1)
    sizes = abs(forms.parts).sum(axis=1) + abs(forms.links).sum(axis=1)
    blur = (forms.error + gamma * sizes) @ abs(change) + _LOST
    blur += abs(forms.links @ change[:, None]).sum(axis=1)
    # [Q v]ᵀ·[ρ M] lies within `radius` of `centre`.
    seen = turned[:, None] @ (forms.parts @ change[:, None])
    centre, radius = seen[:, 0], (abs(seen[:, 1:]).sum(axis=1) + abs(turned) @ blur) * SAFE
    most = (abs(centre) + radius) * SAFE
    alpha = np.maximum(centre[:, count, 0] - radius[:, count, 0], 0) / SAFE
    beta, tau = _norm(most[:, count, 1:]), _norm(most[:, :count, 0])
    parts = seen[:, :, :count, 1:].copy()
    parts[:, 0] -= np.eye(count)
    vague = (abs(turned) @ blur)[:, :count, 1:]
    gap = abs(parts + parts.swapaxes(2, 3)).sum(axis=1) + vague + vague.swapaxes(1, 2)
    sigma = (1 - _spectral_bound(gap) / 2) / SAFE
    sigma = np.where(sigma > 1e-6, sigma, np.nan)
    gram = abs(turned @ basis) + gamma * (abs(turned) @ abs(basis))
    nu_squared = gram.sum(axis=2).max(axis=1) * SAFE  # Gershgorin's theorem

    lead = np.maximum(alpha * sigma / SAFE - beta * tau * SAFE - _LOST, 0)
    floors = (lead**2 / ((sigma**2 + beta**2) * nu_squared) / SAFE - cost) / SAFE
    room = (ceiling + cost) * nu_squared * SAFE + _LOST**2
    length = (np.sqrt(room) + tau) / sigma * SAFE
    for _ in range(2):
        least_x = np.maximum(alpha - beta * length * SAFE, 0) / SAFE
        length = (np.sqrt(np.maximum(room - least_x**2, 0)) + tau) / sigma * SAFE
    best, reach = change[:, 1:, 0], _norm(change[:, 1:, 1:]) * length[:, None] * SAFE
    ends = np.nextafter(best - reach, -np.inf), np.nextafter(best + reach, np.inf)
    return np.where((floors > 0) & (floors < np.inf), floors, 0), ends


def _norm(x: Array) -> Array:
    """An upper bound, along the last axis."""
    return np.sqrt((x * x).sum(axis=-1) + _LOST**2) * SAFE


def _spectral_bound(x: Array) -> Array:
    """For x ≥ 0, ‖x‖² is at most the greatest (xᵀx·z)/z, for any z > 0 (Collatz and Wielandt)."""
    square, z = x.transpose(0, 2, 1) @ x + _LOST, np.ones((*x.shape[:2], 1))
    for _ in range(3):
        z = square @ z
        z = z / z.max(axis=1, keepdims=True) + 1e-3
    return np.sqrt((square @ z / z).max(axis=(1, 2))) * SAFE
