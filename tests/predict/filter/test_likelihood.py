"""The unrolled filter against the joint density of all the records."""

from fractions import Fraction

import mpmath as mp
import pytest
from gaussian import Normal, autoregression, log_density, noise
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decimals, enclosure, end, real

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.solver.minimise.reached import defined_values

FEW = settings(max_examples=settings.default.max_examples // 5)
RANGES = {"a": (-2, 2), "b": (-2, 2), "c": (-2, 2), "s": (0, 2), "w": (0, 2)}
SPREADS = {"s": decimals(0.05, 1), "w": decimals(0.05, 1)}
points = st.fixed_dictionaries(dict.fromkeys("abc", decimals(-0.45, 0.45)) | SPREADS)
counts = st.lists(st.integers(1, 90) | st.none(), min_size=5, max_size=5).map(
    lambda rest: [12, 30, *rest, 17]
)


def values_at(nodes, point):
    found = defined_values(nodes, {name: enclosure(x, x) for name, x in point.items()})
    return found and [end(x.mid()) for x in found]


def log_likelihood(problem, point):
    """None where it has no value. With a common scale, also the spreads at which that is best."""
    with precision(400):
        found = Likelihood(setup_of(problem), "linear")
        records, graph = found.records, found.graph
        if not (roots := values_at([record.squares[0] for record in records], point)):
            return None
        total, squares = end(found.constant.mid()), mp.fsum(x * x for x in roots)
        if records[0].spread is None:
            addends = values_at([r.normaliser for r in records if r.normaliser], point)
            return -(total + squares + sum(addends)) / 2
        n, relative = len(records), found.relative_spreads()
        sizes = values_at(list(map(graph.node, relative.values())), point)
        spreads = {key: x * mp.sqrt(squares / n) for key, x in zip(relative, sizes, strict=True)}
        return -(total + n * (mp.log(2 * mp.pi * squares / n) + 1)) / 2, spreads


def problem(model, data, steps, records, **more):
    text = f"{model}; {steps}; {records}"
    used = {
        n: ends
        for n, ends in RANGES.items()
        if f"{n}*" in text or f"{n} +" in text or f"'{n}'" in text
    }
    return sf.Problem(model, data, used, process_noise=steps, noise=records, **more)


def near(x, y):
    return abs(x - y) < 1e-20 * (1 + abs(y))


SCALES = {
    "normal": ("N[t+1] = a + b*N + c*N[t-1]", real, lambda y: 1),
    "lognormal": ("N[t+1] = exp(a + b*log(N) + c*log(N[t-1]))", mp.log, lambda y: 1 / real(y)),
    "sqrt": ("N[t+1] = (a + b*sqrt(N) + c*sqrt(N[t-1]))^2", mp.sqrt, lambda y: 0.5 / mp.sqrt(y)),
}


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("kind", SCALES)
@FEW
@given(counts, points)
def test_a_delayed_model_with_gaps_on_each_scale(kind, stationary, ys, point):
    model, scale, slope = SCALES[kind]
    initial = {"N": "stationary"} if stationary else None
    made = problem(model, {"N": ys}, {"N": {kind: "s"}}, {"N": {kind: "w"}}, initial=initial)
    a, b, c, s, w = map(point.get, "abcsw")
    _, records = autoregression([y and scale(y) for y in ys], a, [b, c], s, w, stationary)
    jacobian = sum(mp.log(slope(y)) for y in ys[0 if stationary else 2 :] if y)
    assert abs(log_likelihood(made, point) - log_density(records) - jacobian) < 1e-6 ** (
        1 + 2 * (not stationary)
    )


@FEW
@given(counts, points, decimals(0, 1))
def test_the_common_scale_is_the_best_one(ys, point, share):
    made = problem("N[t+1] = a + b*N", {"N": ys}, {"N": "normal"}, {"N": "normal"})
    value, spreads = log_likelihood(made, point | {"[share 1]": share})

    def oracle(factor):
        s, w = (spreads[section, "N"] * factor for section in ("process_noise", "noise"))
        return log_density(autoregression(ys, point["a"], [point["b"]], s, w)[1])

    assert near(value, oracle(1)) and max(oracle(real("0.999")), oracle(real("1.001"))) < value


@FEW
@given(counts, points)
def test_two_states_with_an_input_a_sum_and_a_same_step_term(ys, point):
    us, zs = [1, 0, 2, 5, 3, 0, 1, 4], [None, 3, 9, None, 4, 1, 0, 8]
    model = ["A[t+1] = b*A + c*J[t+1] + u", "J[t+1] = a*A", "total = A + J", "z = 2*J[t-1]"]
    made = problem(
        "; ".join(model),
        {"total": ys, "u": us, "z": zs},
        {"A": {"normal": "s"}, "J": {"normal": 0.3}},
        {"total": {"normal": "w"}, "z": {"normal": 2}},
        initial={"A": 5, "J": "1 + a"},
    )
    a, b, c, s, w = map(point.get, "abcsw")
    adults, young, records = [Normal(5)], [Normal(1 + a)], []
    for row, (y, z) in enumerate(zip(ys, zs, strict=True)):
        records += [(y, adults[row] + young[row] + noise(w))] if y else []
        records += [(z, young[row - 1] * 2 + noise(2))] if z is not None else []
        young.append(adults[row] * a + noise("0.3"))
        adults.append(adults[row] * b + young[-1] * c + us[row] + noise(s))
    assert near(log_likelihood(made, point), log_density(records))


@FEW
@given(counts, points)
def test_correlated_errors_on_a_left_side_with_exact_records(ys, point):
    stocks = [3, 5, 2, 8, 1, 9, 4, 6]
    made = problem(
        "log10(R/S) = a + b*S + e; e[t+1] = c*e",
        {"R": ys, "S": stocks},
        {"e": {"normal": "s"}},
        {"R": "none"},
        initial={"e": "stationary"},
    )
    a, b, c, s = map(point.get, "abcs")
    gaps = [y and mp.log10(real(y) / x) - real(a + b * x) for y, x in zip(ys, stocks, strict=True)]
    jacobian = -sum(mp.log(y * mp.log(10)) for y in ys if y)
    records = autoregression(gaps, 0, [c], s, 0, stationary=True)[1]
    assert near(log_likelihood(made, point), log_density(records) + jacobian)


@FEW
@given(counts, points)
def test_two_surveys_and_two_series(ys, point):
    zs, rows = [4, None, 7, 30, 2, None, 9, 11], {"site": ["p"] * 8 + ["q"] * 8}
    made = problem(
        "N[t+1] = N*exp(a + 0); y = N*exp(b + 0)",
        rows | {"N": ys + ys[::-1], "y": zs * 2},
        {"N": {"lognormal": "s"}},
        {"N": {"lognormal": "w"}, "y": {"lognormal": 0.5}},
        series="site",
    )
    total = 0
    for own in ys, ys[::-1]:
        logs = [y and mp.log(y) for y in own]
        values, records = autoregression(logs, point["a"], [1], point["s"], point["w"])
        records += [
            (mp.log(z), x + point["b"] + noise("0.5")) for z, x in zip(zs, values, strict=True) if z
        ]
        total += log_density(records) - sum(y for y, _ in records)
    assert near(log_likelihood(made, point), total)


@FEW
@given(counts, points)
def test_the_extended_filter_is_the_textbook_one(ys, point):
    made = problem(
        "N[t+1] = N*exp(a + b*sin(N)/sqrt(N))",
        {"N": ys},
        {"N": {"lognormal": "s"}},
        {"N": {"normal": "w"}},
    )
    a, b, s, w = (real(point[name]) for name in "absw")

    def step(x):
        return x + a + b * mp.sin(mp.exp(x)) / mp.exp(x / 2)

    mean, variance, total = mp.log(ys[0]), (w / ys[0]) ** 2, 0
    for y in ys[1:]:
        mean, variance = step(mean), mp.diff(step, mean) ** 2 * variance + s**2
        if y:
            h = mp.exp(mean)
            v = h * h * variance + w * w
            total -= ((y - h) ** 2 / v + mp.log(2 * mp.pi * v)) / 2
            mean, variance = mean + variance * h * (y - h) / v, variance * w * w / v
        if mean > 12:  # its sine then needs more digits than there are
            return
    assert abs(log_likelihood(made, point) - total) < 1e-12 * (1 + abs(total))


@given(st.lists(decimals(-1.9, 1.9, 2), min_size=3, max_size=3))
def test_a_stationary_start_leaves_out_just_the_unstable_parameters(weights):
    made = problem(
        "N[t+1] = a*N + b*N[t-1] + c*N[t-2]",
        {"N": [1, 2, 4]},
        {"N": {"normal": 1}},
        {"N": {"normal": 1}},
        initial={"N": "stationary"},
    )
    largest = max(map(abs, mp.eig(mp.matrix([list(map(real, weights)), [1, 0, 0], [0, 1, 0]]))[0]))
    value = log_likelihood(made, dict(zip("abc", map(Fraction, weights), strict=True)))
    assert value is None if largest >= 1 else value is not None or largest > 0.999
