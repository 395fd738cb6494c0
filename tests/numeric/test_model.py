"""The model over whole columns, against the graph that the proofs unroll row by row."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.numeric.descent import Fits
from surefit.numeric.floats import Formulas
from surefit.numeric.likelihood import Deviance, model_of
from surefit.numeric.steps import Normal
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of

BY_SERIES = {"by_series": {"K": (1, 50)}}
MODELS = {
    "a curve with a limit at 0": ("N = a*x^b + x*log(x)", {}),
    "levels": ("N = a[g]*exp(-b[h]*x) + t", {}),
    "a switch": ("N = ifelse(x > a, sqrt(x - a), b) + max(a, x)", {}),
    "one step, across gaps": ("N[t+1] = N*exp(a*(1 - N/K)) + b[g]*x", BY_SERIES),
    "a delay": ("N[t+1] = a*N[t-1] + b*m[t-1]; m = sqrt(N + x)", {}),
    "the next input": ("N[t+1] = a*N + b*x[t+1]", {}),
    "a trajectory": ("N[t+1] = a[g]*N/(1 + N/K)", {"predict": "trajectory", **BY_SERIES}),
    "a hidden state": ("H[t+1] = a*H + x; N = b*H", {"initial": {"H": (0, 9)}}),
    "a start from a column": ("H[t+1] = a*H + x[t+1]; N = b*H", {"initial": {"H": "x + a"}}),
    "a left side": ("log(N[t+1]/N) = a - b*N", {}),
    "both sides": ("N = a + b*sqrt(N)*x", {}),
    "a given spread": ("N = a + b*x", {"noise": {"N": {"normal": "s*(1 + x)"}}}),
    "counts": ("N[t+1] = a*N + b", {"noise": {"N": {"negative_binomial": "k"}}}),
    "a filter": (
        "N[t+1] = N*exp(a - N/K)",
        {"noise": {"N": "lognormal"}, "process_noise": {"N": "lognormal"}, **BY_SERIES},
    ),
}


def table(seed):
    """Series of several lengths, with empty cells and zeros."""
    rng = np.random.default_rng(seed)
    series = np.repeat(range(4), rng.integers(4, 9, 4))
    is_first, count = np.append(True, np.diff(series) > 0), len(series)
    return {
        "s": series,
        "g": rng.choice(list("uvw"), count),
        "h": series % 2,
        "x": np.where(rng.random(count) < 0.2, 0, rng.uniform(0.5, 3, count).round(2)),
        "N": np.where((rng.random(count) < 0.2) & ~is_first, np.nan, rng.integers(1, 30, count)),
    }


def as_written(likelihood, point):
    """-2·log L from the proof's own terms."""
    records, total = likelihood.records, float(likelihood.constant.mid())

    def values(nodes):
        return Formulas(nodes)({name: np.array([x]) for name, x in point.items()})[:, 0]

    for spread in {record.spread for record in records}:
        own = [record for record in records if record.spread == spread]
        squares = (values([node for record in own for node in record.squares]) ** 2).sum()
        count = len(own)
        total += squares if spread is None else count * (np.log(2 * np.pi * squares / count) + 1)
    return total + values([n for r in records for n in r.nodes[len(r.squares) :]]).sum()


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=settings.default.max_examples // 15)
@given(st.integers(0, 10**6))
def test_it_has_the_records_the_likelihood_and_the_slopes_of_the_proof(kind, seed):
    text, settings = MODELS[kind]
    names = [name for name in "abks" if name in text + str(settings.get("noise", {}).get("N"))]
    known = {"s": "a given spread", "k": "counts", "b": kind if "b" in text else ""}
    ranges = {name: (0.1, 2) for name in names if known.get(name, kind) == kind}
    data = {"series" if name == "s" else name: x for name, x in table(seed).items()}
    setup = setup_of(sf.Problem(text, data, ranges, series="series", **settings))
    with precision(), np.errstate(all="ignore"):
        likelihood, deviance = Likelihood(setup, "linear"), Deviance(model_of(setup, "linear"))
        model = deviance.model
        assert sorted(model.record_names) == sorted(r.name for r in likelihood.records)
        point = np.random.default_rng(seed).uniform(0.3, 0.9, len(model.names)) + model.lo
        point = np.minimum(point, model.hi - 0.1)
        wanted = as_written(likelihood, dict(zip(model.names, point, strict=True)))
        assert deviance(point[None]).values[0, 0] == pytest.approx(wanted, rel=1e-8, abs=1e-7)
        steps = 1e-6 * np.eye(len(point))
        slopes = (deviance(point + steps).values - deviance(point - steps).values)[:, 0] / 4e-6
        pull = Normal(Fits(deviance).layout, deviance.rows(point[None])).pull[0]
        assert pull == pytest.approx(slopes, rel=1e-4, abs=1e-5 * abs(slopes).max())


def test_a_step_by_groups_is_the_step_of_the_whole():
    rng = np.random.default_rng(1)
    data = {"g": np.arange(80) // 8, "h": np.arange(80) % 3, "x": rng.random(80)}
    problem = sf.Problem("y = a[g]*exp(-k[g]*x) + c[h]*x + d", data | {"y": rng.random(80)})
    with np.errstate(all="ignore"):
        fits = Fits(Deviance(model_of(setup_of(problem), "linear")))
        points, free = rng.uniform(0.5, 2, (3, 24)), rng.random((3, 24)) < 0.8
        rows = fits.deviance.rows(points)
        steps = Normal(fits.layout, rows).step(free, np.full(points.shape, 0.01))
    assert fits.layout.own.shape == (10, 2)
    for step, jacobian, errors, own in zip(
        steps, fits.layout.jacobian(rows), rows.errors, free, strict=True
    ):
        matrix = jacobian[own] @ jacobian[own].T
        wanted = np.linalg.solve(matrix + 0.01 * np.diag(np.diag(matrix)), -jacobian[own] @ errors)
        assert step[own] == pytest.approx(wanted) and not step[~own].any()
