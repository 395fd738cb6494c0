from decimal import Decimal
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit, least_squares
from support import (
    LPA,
    RICKER,
    covered,
    decimals,
    expressions,
    holds,
    only_hit,
    public_data,
    real,
    starved,
    trajectory,
    value_of,
)

import surefit as sf

LINE = {"x": [1, 2, 3, 4], "y": [1, 4, 6, 7]}


def test_a_line_has_the_textbook_answer():
    result = sf.fit(sf.Problem("y = a*x + b", LINE, {"a": (-9, 9), "b": (-9, 9)}), eps=1e-40)
    assert result.status == "complete" and 1 in result.minimum and result.minimum.width < 1e-13
    assert all(side.width < 1e-40 for side in only_hit(result, {"a": 2, "b": -0.5}).values())
    assert list(result.residuals.values()) == pytest.approx([-0.5, 0.5, 0.5, -0.5])
    _, covariance = curve_fit(lambda x, a, b: a * x + b, LINE["x"], LINE["y"])
    assert list(result.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)))
    assert "Not proved: the standard errors" in " ".join(result.details.split())


@pytest.mark.parametrize(
    ("ranges", "data", "best"),
    [
        ({"a": (0, 9), "b": (0, 9)}, LINE, {"a": Fraction(55, 30), "b": 0}),
        ({"a": (0.1, 1.3), "b": (0.1, 0.3)}, LINE, {"a": 1.3, "b": 0.3}),
        ({"a": (0, 9), "b": (0, 9)}, {"x": [1, 2, 3], "y": [2, 4, 6]}, {"a": 2, "b": 0}),
    ],
    ids=["edge", "corner", "edge with no slope"],
)
def test_minimisers_on_the_edge(ranges, data, best):
    result = sf.fit(sf.Problem("y = a*x + b", data, ranges))
    assert len(result.solutions) == 1 and only_hit(result, best).on_boundary


def test_ties_are_all_returned_and_a_near_tie_is_not():
    data, ranges = {"x": [1, 2], "y": [3, 8.5]}, {"a": (-5, 5)}
    tie = sf.fit(sf.Problem("y = a^2*x", data, ranges))
    assert [float(s["a"]) for s in tie.solutions] == [-2, 2] and 1.25 in tie.minimum
    near = sf.fit(sf.Problem("y = a^2*x + 1e-17*a", data, ranges))
    assert [round(float(s["a"])) for s in near.solutions] == [-2]


def test_the_global_minimum_among_many_local_ones():
    y = [mp.nstr(2 * mp.sin(real("2.3") * t), 40) for t in range(25)]
    only_hit(
        sf.fit(sf.Problem("y = a*sin(w*t)", {"y": y}, {"a": (0, 9), "w": (0, 3)})),
        {"a": 2, "w": 2.3},
    )


@pytest.mark.parametrize(("scale", "best"), [("linear", 10), ("log", 8), ("sqrt", 9)])
def test_scales(scale, best):
    only_hit(sf.fit(sf.Problem("y = a", {"y": [4, 16]}, {"a": (0, 50)}), scale=scale), {"a": best})


def test_a_zero_count_on_the_log_scale_names_its_row_and_the_way_out():
    data = {"year": [1990, 1991, 1992], "N": [5, 9, 0]}
    problem = sf.Problem(RICKER, data, {"r": (0, 3), "K": (1, 50)}, time="year")
    with pytest.raises(sf.InputError, match=r"N\[2\], in row 2 .*year 1992.*zero.*sqrt"):
        sf.fit(problem, scale="log")


def test_a_product_is_enclosed_and_a_flat_valley_is_called_out():
    ranges = {"a": (0, 5), "b": (0, 1), "c": (-5, 5)}
    result = sf.fit(sf.Problem("y = a*b*x + c", LINE, ranges))
    assert (result.status, result.undetermined) == ("underdetermined", ("a", "b"))
    assert holds(result.solutions[0], {"a*b": 2, "c": -0.5})
    flat = sf.fit(sf.Problem("y = (a + sin(b))*x + c", LINE, ranges))
    assert flat.status == "underdetermined" and 1 in flat.minimum


@settings(max_examples=settings.default.max_examples // 2)
@given(
    expressions(["a", "b", "x", "(a*x)", "(b + x)"], 4),
    st.lists(decimals(-2, 2, 1), min_size=4, max_size=4),
    st.sampled_from([0, 12, 40, 150, 150]),
)
def test_no_sampled_point_and_no_scipy_fit_beats_the_minimum(formula, y, polls):
    formula, x = f"{formula} + a/4 - b*x/4", [0.5, 1, 1.5, 2.5]
    with starved(polls):
        result = sf.fit(
            sf.Problem(f"y = {formula}", {"x": x, "y": y}, dict.fromkeys("ab", (-2, 2)))
        )

    def residuals(point):
        return [
            real(v) - value_of(formula, {"a": point[0], "b": point[1], "x": u})
            for u, v in zip(x, y, strict=True)
        ]

    starts = np.random.default_rng(0).uniform(-2, 2, (8, 2))
    with mp.workdps(25):
        fits = [
            least_squares(
                lambda p: list(map(float, residuals(p))), s, bounds=(-2, 2), max_nfev=15
            ).x
            for s in starts[:2]
        ]
    for point in [*starts, *fits, (2, 2), (-2, 2), (0, 0)]:
        assert sum(r * r for r in residuals(point)) >= real(result.minimum.lo)
    if result.status == "complete":  # and the minimum is attained where it is said to be
        for solution in result.solutions:
            value = sum(r * r for r in residuals([solution[name].mid for name in "ab"]))
            assert value <= real(result.minimum.hi) + 1e-7


@given(st.integers(0, 60))
def test_a_stopped_fit_still_covers_the_minimiser(polls):
    with starved(polls):
        result = sf.fit(sf.Problem("y = a*x + b^3", LINE, {"a": (-9, 9), "b": (-9, 9)}))
    assert covered(result, {"a": 2, "b": -mp.cbrt(0.5)}) and 1 in result.minimum


@pytest.mark.parametrize(
    ("name", "ranges"),
    [("Misra1a", [(1, 1000), (1e-5, 0.01)]), ("Rat42", [(1, 200), (0, 10), (0, 1)]),
     ("MGH10", [(1e-4, 2), (1000, 40_000), (100, 2500)])],
)  # fmt: skip
def test_nists_certified_values_agree_to_all_their_digits(name, ranges):
    fits, values = public_data("nist_certified_fits"), public_data("nist_certified_parameters")
    model = "y = " + fits["model"][fits["dataset"].index(name)]
    problem = sf.Problem(
        model, public_data(f"nist_{name.lower()}"), {f"b{k + 1}": r for k, r in enumerate(ranges)}
    )
    result = sf.fit(problem, eps=1e-18)
    for k in (k for k, dataset in enumerate(values["dataset"]) if dataset == name):
        parameter = values["parameter"][k]
        assert Decimal(f"{float(result.solutions[0][parameter]):.10e}") == Decimal(
            values["certified_value"][k]
        )
        assert result.standard_errors[parameter] == pytest.approx(
            float(values["certified_sd"][k]), rel=1e-6
        )


def test_four_flour_beetle_cultures():
    ranges = {"b": (0.1, 50), "mu_L": (0, 0.99), "mu_A": (0, 0.99)} | dict.fromkeys(
        ["c_EL", "c_EA", "c_PA"], (0, 0.1)
    )
    data, columns = (
        public_data("tribolium_desharnais_controls"),
        {"L": "larvae", "P": "pupae", "A": "adults"},
    )
    result = sf.fit(
        sf.Problem(LPA, data, ranges, time="week", series="replicate", columns=columns), scale="log"
    )
    assert result.status == "complete" and len(result.residuals) == 216
    # The larval block is a linear regression on the log scale.
    larvae, adults = (
        np.array(data[name], dtype=float).reshape(4, 19) for name in ("larvae", "adults")
    )
    design = np.column_stack([np.ones(72), -larvae[:, :-1].ravel(), -adults[:, :-1].ravel()])
    log_b, *rates = np.linalg.lstsq(design, np.log(larvae[:, 1:] / adults[:, :-1]).ravel())[0]
    assert [float(result.solutions[0][n]) for n in ("b", "c_EL", "c_EA")] == pytest.approx(
        [np.exp(log_b), *rates]
    )


def test_a_whole_trajectory_of_twenty_steps():
    model, truth = [RICKER, "y = N"], {"r": 0.7, "K": 500}
    y = trajectory(model, truth, {"N": 4}, 20)["y"]
    problem = sf.Problem(model, {"y": y}, {"r": (0.1, 2), "K": (100, 1000)}, initial={"N": (1, 20)})
    only_hit(sf.fit(problem), truth | {"N[0]": 4})


def test_the_report_gives_the_step_the_times_the_edge_and_a_negative_hidden_state():
    data = {"day": [1, 3, 5, 7], "y": [5, 1, -3, -7]}
    model, ranges = ["x[t+1] = x - a", "y = x"], {"a": (0, 3)}
    result = sf.fit(sf.Problem(model, data, ranges, initial={"x": 5}, time="day"))
    text = " ".join(result.details.split())
    for words in ("One step is 2 in 'day'", "-3 at y[3] (day 7)", "at a = 3", "x[2] is about -1"):
        assert words in text
    hidden = sf.Problem(["x[t+1] = x - a", "y = 2*x"], data, ranges, initial={"x": 5}, time="day")
    assert sf.fit(hidden).plot(show="data").axes[-1].get_ylabel() == "x (not recorded)"
