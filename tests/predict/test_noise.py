"""What the names in a noise stand for."""

import pytest
from support import RICKER

import surefit as sf

N = [10, 22, 41, 63, 85, 92, 104]


def fitted(sd, *equations):
    data = {"N": N, "tenth": [n / 10 for n in N], "before": [1, *N[:-1]]}
    noise = {"N": {"normal": sd}}
    ranges = {"r": (0, 2), "K": (50, 200)}
    return sf.fit(sf.Problem([RICKER, *equations], data, ranges, noise=noise, predict="trajectory"))


@pytest.mark.parametrize(("formula", "column"), [("0.1*N", "tenth"), ("N[t-1]", "before")])
def test_a_measured_name_is_its_record_in_a_trajectory(formula, column):
    result = fitted(formula)
    assert result.best["r"] == pytest.approx(fitted(column).best["r"], rel=1e-9)
    assert sf.verify(result) and (result.aic is None) == (column == "tenth")


def test_the_mean_of_a_trajectory_is_had_by_naming_it():
    with pytest.raises(sf.InputError, match="by the equation m = N"):
        fitted("r*N")
    result = fitted("0.1*m", "m = N")
    assert result.aic and result.best["r"] != pytest.approx(fitted("tenth").best["r"], rel=1e-4)
