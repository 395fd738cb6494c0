"""The filter, its smoother and its forecasts on arrays, which stand for many points at once."""

import mpmath as mp
import numpy as np
import pytest
from gaussian import Normal, autoregression, conditional, noise

import surefit as sf
from surefit.numeric.floats import Floats
from surefit.predict.filter.passes import Passed
from surefit.predict.filter.smoother import filtered, smoothed
from surefit.predict.filter.spreads import shares
from surefit.predict.outlooks import outlooks_of
from surefit.problem.problem import setup_of

POINTS = {"a": [0.3, -0.2, 0.1], "b": [0.5, 0.8, -0.4], "c": [0.2, -0.3, 0.1]}
YS = [12, 30, None, 25, 41, None, None, 17]


def unknown(name):
    return np.array(POINTS.get(name, [0.2, 0.5, 0.9]))


def setup(model, data, **more):
    ranges = {name: (-2, 2) for name in POINTS if f"{name}*" in model or f"{name} +" in model}
    return setup_of(sf.Problem(model, data, ranges, **more))


def is_law(found, k, wanted):
    own = [np.broadcast_to(x, 3)[k] for x in found[:2]]
    return own == pytest.approx(list(map(float, wanted)), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("stationary", [False, True])
def test_states_and_forecasts_are_the_conditional_ones(stationary):
    made = setup(
        "N[t+1] = exp(a + b*log(N) + c*log(N[t-1]))",
        {"N": YS},
        process_noise={"N": {"lognormal": 0.3}},
        noise={"N": {"lognormal": 0.2}},
        initial={"N": "stationary"} if stationary else None,
    )
    (own,) = Passed(made, Floats(), unknown).filters
    found = outlooks_of(made, "linear", 2, Floats(), unknown, lambda _: None)
    logs = [y and mp.log(y) for y in YS]
    for k, (a, b, c) in enumerate(zip(*POINTS.values(), strict=True)):
        values, records = autoregression(logs, a, [b, c], "0.3", "0.2", stationary, more=2)
        for row in range(len(YS)):
            assert is_law(smoothed(own)["N", row], k, conditional(values[row], records))
        before = records[: 4 if stationary else 2]
        assert is_law(filtered(own)["N", 4], k, conditional(values[4], before))
        first = values[7] * b + values[6] * c + a
        second = first * b + values[7] * c + a
        assert is_law(found["N[9]"].state, k, conditional(second, records))
        assert is_law(found["N[9]"].record, k, conditional(values[9] + noise("0.2"), records))
    for x in found["N[9]"].state, found["N[9]"].record:
        assert x.back(x.mean) == pytest.approx(found["N[9]"].path)


def test_a_hidden_state_is_smoothed_through_another():
    made = setup(
        "A[t+1] = b*A + c*J[t+1]; J[t+1] = a*A; total = A + J",
        {"total": [None, *YS[1:]]},
        process_noise={"A": {"normal": 2}, "J": {"normal": 3}},
        noise={"total": "none"},
        initial={"A": (0, 20), "J": 4},
    )
    (own,) = Passed(made, Floats(), unknown).filters
    laws = smoothed(own)
    for k, (a, b, c) in enumerate(zip(*POINTS.values(), strict=True)):
        adults, young = [Normal(unknown("A[0]")[k])], [Normal(4)]
        for _ in YS[1:]:
            young.append(adults[-1] * a + noise(3))
            adults.append(adults[-1] * b + young[-1] * c + noise(2))
        records = [(y, x + z) for y, x, z in zip(YS, adults, young, strict=True) if y][1:]
        for row in range(len(YS)):
            assert is_law(laws["J", row], k, conditional(young[row], records))


@pytest.mark.parametrize(
    ("model", "more"),
    [
        ("N[t+1] = ifelse(N > 20, 20 + b*N, N) + a*sqrt(N)", {"process_noise": {"N": "sqrt"}}),
        ("log(N[t+1] + 0.1*N) = a + 3 + b*0.1*log(N)", {"process_noise": {"N": "normal"}}),
        ("N[t+1] = 20 + max(b*N, a*N)", {"noise": {"N": {"negative_binomial": 3}}}),
        ("1/N[t+1] = 0.1 + a*0.1 + b*0.1/N", {}),
    ],
)
def test_each_point_of_an_array_is_as_it_is_alone(model, more):
    if "process_noise" in more:
        more = more | {"noise": {"N": "none" if model.startswith("log") else "lognormal"}}
    made = setup(model, {"N": YS}, **more)
    assert len(shares(made)) == ("ifelse" in model)

    def last(at):
        x = outlooks_of(made, "linear", 3, Floats(), at, lambda _: np.float64(0.01))["N[10]"]
        return np.array([x.path, x.record.back(x.record.mean + np.sqrt(x.record.variance))])

    alone = np.array([last(lambda name, k=k: unknown(name)[k]) for k in range(3)])
    assert np.isfinite(alone).all() and last(unknown) == pytest.approx(alone.T)


@np.errstate(all="ignore")
def test_a_point_with_no_stationary_law_has_no_value():
    made = setup(
        "N[t+1] = 2*b*N",
        {"N": YS},
        process_noise={"N": "normal"},
        noise={"N": "none"},
        initial={"N": "stationary"},
    )
    _, first = Passed(made, Floats(), unknown).innovations[0]
    assert first.variance == pytest.approx([np.nan, np.nan, 1 / 0.36], nan_ok=True)
