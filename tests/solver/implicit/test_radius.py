"""The greatest modulus of a polynomial's roots, against mpmath."""

import mpmath
import numpy as np
import pytest

from surefit.solver.implicit.branches import Values
from surefit.solver.implicit.forms import Forms
from surefit.solver.implicit.radius import radius_of

ROOTS = {
    "one": [-0.7],
    "through 0": [0.0],
    "real": [0.9, -0.3, 0.1],
    "complex": [0.6 + 0.7j, 0.6 - 0.7j, 0.2],
    "opposite": [1, -1],
    "double": [0.8, 0.8, -0.1],
    "double and complex": [0.5 + 0.5j, 0.5 - 0.5j] * 2,
    "a lesser double": [1.1, 0.3, 0.3],
    "triple": [-1, -1, -1],
    "on a circle": np.exp(2j * np.pi * np.arange(7) / 7),
}


def polynomial(roots, size, rng):
    centre = np.poly(roots).real[:0:-1]
    slopes = size * rng.normal(size=(1, len(centre), 2))
    return Forms(centre[None].copy(), slopes, np.full((1, len(centre)), size**2))


def true_radius(coefficients):
    if len(coefficients) == 1:
        return abs(coefficients[0])
    matrix = mpmath.matrix(np.eye(len(coefficients), k=-1))
    for k, x in enumerate(coefficients[::-1]):
        matrix[0, k] = -x
    with mpmath.workdps(40):
        return max(map(abs, mpmath.eig(matrix, right=False)))


@pytest.mark.parametrize("kind", ROOTS)
@np.errstate(all="ignore")
def test_the_radius_is_within_its_form(kind):
    rng = np.random.default_rng(1)
    for size in 0.1, 1e-2, 1e-4:
        p = polynomial(ROOTS[kind], size, rng)
        form, rest = radius_of(p)
        for u in [1, 1], [-1, 1], [1, -1], [-1, -1], [0, 0]:
            errors = p.error[0] * rng.choice([-1, 1], len(p.error[0]))
            radius = true_radius(p.centre[0] + p.slopes[0] @ u + errors)
            middle, error = (form.centre + form.slopes @ u).item(), form.error.item()
            assert not radius < middle - error
            assert not radius > np.maximum(middle + error, rest.item())
        assert size > 1e-3 or np.isfinite(Values(form, rest[:, None]).ends).all()


@pytest.mark.parametrize("kind", ROOTS)
@np.errstate(all="ignore")
def test_a_sharp_polynomial_has_a_sharp_radius(kind):
    form, rest = radius_of(polynomial(ROOTS[kind], 0.0, np.random.default_rng(1)))
    lo, hi = Values(form, rest[:, None]).ends[0, 0]
    assert hi - lo < (3e-3 if kind == "triple" else 1e-4 if "double" in kind else 1e-8)


@pytest.mark.parametrize("kind", ["one", "real", "complex", "a lesser double"])
@np.errstate(all="ignore")
def test_a_simple_greatest_root_has_a_form_of_higher_order(kind):
    form, rest = radius_of(polynomial(ROOTS[kind], 1e-6, np.random.default_rng(1)))
    assert form.error.item() < 0.02 * abs(form.slopes).sum()
    assert rest.item() < form.centre.item()
