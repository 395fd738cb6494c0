"""The steps of a claim have the value and the domain of the formula as it was typed."""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
from flint import ctx
from hypothesis import assume, example, given
from hypothesis import strategies as st
from support import as_written

import surefit as sf
from surefit.checker import check
from surefit.results.types import EstimateResult
from surefit.tasks.verify.claim import claim_of

FUNCTIONS = [
    "exp",
    "log",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "atan",
    "expm1",
    "log1p",
    "log2",
    "log10",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
]
UNARY = [*(name + "({})" for name in FUNCTIONS), "-({})", "(-{})", "1/({})"]
UNARY += ["({})^" + exponent for exponent in ("2", "(-1)", "0.5", "(1/3)", "n", "x", "(x - n)")]
BINARY = ["{} + {}", "{} - ({})", "({})*({})", "({})/({})", "min({}, {})", "max({}, {})"]
BINARY += ["(0.1 + abs({}))^({})"]
formulas = st.recursive(
    st.sampled_from(["a", "a", "sd", "x", "n", "0.7", "(-3)", "pi"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)
X = ["2", "-3", "0.5"]
values = st.sampled_from([-2.625, -0.875, -0.3125, 0.1875, 0.8125, 2.375])


@given(formulas, values, values)
@example("a^(0*log(sd) + 2)", 0.8125, -0.875)
@example("a^(0*log(sd) + 0.5)", 0.8125, -0.875)
@example("a^((x - 2)*log(sd))", -0.875, -0.875)
def test_a_step_is_its_formula(formula, a, sd):
    ranges = {"a": (-3, 3), "sd": (-3, 3), "n": 3}
    model = [f"u = {formula}", "y = u + a*sd/n + x"]
    problem = sf.Problem(model, {"x": X, "y": [0] * 3}, ranges)
    for row, x in enumerate(X):
        names = (f"y[{row}]",)
        result = EstimateResult(status=sf.Status.NO_SOLUTION, equations=names, problem=problem)
        claim = claim_of(result)
        part = check.Roots(claim.document(claim.ranges)["parts"][0], lambda _: None)
        point = {"a": Fraction(a), "sd": Fraction(sd), "n": 3, "x": Fraction(x)}
        try:
            true = as_written(f"({formula}) + a*sd/n + x", point)
        except OverflowError:
            assume(False)
        box = np.array([[[float(point[name])] for name in part.names]] * 2)
        with np.errstate(all="ignore"), ctx.workprec(256):
            try:
                z = part.forms(box, math.inf)
                assert true is None or not z.void.any()
                balls = [check.Ball.exact([point[name]]) for name in part.names]
                (ball,) = part.residuals(balls, check.Ball)
            except check.Rough:  # it may decline at the closed end of a domain
                assert true is None or any(end in formula for end in ("^", "sqrt", "asin", "acos"))
                continue
        assert true is not None
        assert z.values.lo.item() <= true + 1e-100 and true - 1e-100 <= z.values.hi.item()
        assert abs(mp.mpf(ball.balls[0].mid().str(60, radius=False)) - true) < 1e-40 * (
            1 + abs(true)
        )
