from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_problems import limited
from scipy.optimize import linprog
from support import (
    COUNT_RANGES,
    COUNTS,
    LPA,
    RICKER,
    decimals,
    holds,
    real,
    starved,
    trajectory,
    value_of,
)

import surefit as sf

FEWER = settings(max_examples=settings.default.max_examples // 3)


def line(x, y, bound, **options):
    ranges = {"a": (-10, 10), "b": (-10, 10)}
    return sf.enclose(
        sf.Problem("y = a*x + b", {"x": x, "y": y}, ranges, errors={"measurement": {"y": bound}}),
        **options,
    )


def assert_hull(result, name, lo, hi):
    margin = 1e-7 * (hi - lo)
    assert result.hull[name].lo <= lo + margin and hi - margin <= result.hull[name].hi
    assert result.hull[name].width <= 1.01 * (hi - lo) and result.inner[name] in result.hull[name]


def test_the_papers_counts_match_the_linear_programs_of_the_larval_block():
    errors = {"process": dict.fromkeys("LPA", (0, 1))}
    result = sf.enclose(sf.Problem(LPA, COUNTS, COUNT_RANGES, errors=errors))
    assert result.status == "complete" and len(result.pieces) == 1 and sf.verify(result)
    larvae, adults = (np.array(COUNTS[name], dtype=float) for name in "LA")
    rows = np.column_stack([np.ones(6), -larvae[:-1], -adults[:-1]])
    limits = np.concatenate(
        [np.log(larvae[1:] / adults[:-1]), -np.log((larvae[1:] - 1) / adults[:-1])]
    )
    for k, name in enumerate(["b", "c_EL", "c_EA"]):
        ends = [
            linprog(sign * np.eye(3)[k], np.vstack([rows, -rows]), limits, bounds=(None, None)).x[k]
            for sign in (1, -1)
        ]
        assert_hull(result, name, *(np.exp(ends) if name == "b" else ends))
    assert_hull(result, "mu_L", 0.2, 22 / 107)


@pytest.mark.parametrize(
    ("bound", "lo", "hi"),
    [
        (0.5, 9.5, 10.5),
        ((0, 1), 9, 10),
        ("25%", 8, 40 / 3),
        ({"factor": 2}, 5, 20),
        ("rounded", 9.995, 10.005),
    ],
)
@pytest.mark.parametrize("kind", ["measurement", "process"])
def test_each_form_of_bound(kind, bound, lo, hi):
    model, data = (
        ("y = a", {"y": ["10.00"]})
        if kind == "measurement"
        else ("y[t+1] = a*y", {"y": [1, "10.00"]})
    )
    result = sf.enclose(sf.Problem(model, data, {"a": (0, 50)}, errors={kind: {"y": bound}}))
    assert_hull(result, "a", lo, hi)
    assert sf.verify(result)


def test_both_kinds_of_error_with_a_gap():
    errors = {"measurement": {"x": 1}, "process": {"x": 0.5}}
    result = sf.enclose(
        sf.Problem("x[t+1] = x + a", {"x": [0, None, 10]}, {"a": (0, 50)}, errors=errors)
    )
    assert_hull(result, "a", 3.5, 6.5)
    assert sf.verify(result)


def test_an_input_measured_with_error():
    errors = {"measurement": {"x": 1, "y": 1}}
    result = sf.enclose(sf.Problem("y = a*x", {"x": [5], "y": [10]}, {"a": (0, 9)}, errors=errors))
    assert_hull(result, "a", 9 / 6, 11 / 4)


def test_a_trajectory_measured_to_two_percent():
    data = {"N": [11.8, 57.9, 121.6, 79.9, 112.5, 88.1, 107.8, 91.2]}
    problem = sf.Problem(
        RICKER, data, {"r": (0.5, 3), "K": (20, 400)}, errors={"measurement": {"N": "2%"}}
    )
    result = sf.enclose(problem)
    assert result.status == "complete"
    for point in result.points:  # mpmath agrees that each one is feasible
        true = trajectory(RICKER, point, {"N": point["N[0]"]}, 8)["N"]
        assert all(
            abs(real(x) / real(n) - 1) <= real("0.02") + 1e-50
            for x, n in zip(data["N"], true, strict=True)
        )


def test_separate_pieces_are_shown():
    result = sf.enclose(
        sf.Problem("y = a^2", {"y": [5]}, {"a": (-5, 5)}, errors={"measurement": {"y": 4}})
    )
    assert [[round(float(x), 2) for x in piece.hull["a"]] for piece in result.pieces] == [
        [-3, -1],
        [1, 3],
    ]
    assert all(piece.witness["a"] in piece.hull["a"] for piece in result.pieces) and sf.verify(
        result
    )


def test_a_refutation_names_the_conflict_and_encloses_the_least_factor():
    result = line([0, 1, 2, 3, 4], [0, 0, 1, 0, 0], 0.1)
    assert (result.status, result.hull, result.witness) == ("no_solution", None, None)
    assert len(result.conflict) == 3 and "y[2]" in result.conflict
    assert 5 in result.factor and result.factor.width < 0.1  # the best line is y = 1/2


def test_outliers_are_allowed_for_and_named():
    x, y = list(range(8)), [1, 3, 5, 20, 9, 11, -4, 15]
    assert line(x, y, 0.25, outliers=1).status == "no_solution"
    result = line(x, y, 0.25, outliers=2)
    assert result.must_be_outliers == ("y[3]", "y[6]") and sf.verify(result)
    assert_hull(result, "a", 2 - 0.5 / 7, 2 + 0.5 / 7)


def test_enclose_needs_bounds():
    with pytest.raises(sf.InputError, match="errors"):
        sf.enclose(sf.Problem("y = a", {"y": [1]}, {"a": (0, 2)}))


MODELS = ["x*exp(a*(1 - x/(2*b)))", "3*a*x/(1 + b*x)", "a*sqrt(x) + sin(b*x)/4 + 1"]


@st.composite
def noisy_series(draw):
    """Data within ±5% of the truth, the process, or both; often exactly on the bound."""
    formula, kinds = (
        draw(st.sampled_from(MODELS)),
        draw(st.sets(st.sampled_from(["measurement", "process"]), min_size=1)),
    )
    truth = {"a": draw(decimals(0.5, 1.5, 2)), "b": draw(decimals(0.5, 1.5, 2))}
    errors = st.sampled_from([-1, 1]) | decimals(-1, 1, 1)

    def disturbed(x, kind):
        return x * (1 + real(draw(errors)) * real("0.04999999")) if kind in kinds else x

    states = [real("0.3")]
    for _ in range(4):
        states.append(disturbed(value_of(formula, truth | {"x": states[-1]}), "process"))
    data = [mp.nstr(disturbed(x, "measurement"), 30) for x in states]
    data[2] = data[2] if draw(st.booleans()) else None

    def problem(bound, data=data):
        ranges = dict.fromkeys(truth, (0.2, 2))
        return sf.Problem(
            f"x[t+1] = {formula}",
            {"x": data},
            ranges,
            errors={kind: {"x": bound} for kind in kinds},
        )

    return problem, truth, data


@FEWER
@given(noisy_series(), st.sampled_from([0, 8, 40, 150]), st.sampled_from([0, 0, 1]))
def test_the_generating_parameters_are_always_in_the_hull(case, polls, outliers):
    problem, truth, data = case
    with starved(polls):
        result = sf.enclose(
            problem("5%", [*data[:4], Fraction(data[4]) * (1 + outliers)]), outliers=outliers
        )
    assert holds(result.hull, truth)
    assert not result.pieces or any(holds(piece.hull, truth) for piece in result.pieces)
    assert set(result.must_be_outliers) <= {"x[4]"} and sf.verify(result).failed == ()


@FEWER
@given(noisy_series())
def test_wider_bounds_keep_every_earlier_witness(case):
    for polls in (80, 800):  # errors on their bounds leave a sliver, which takes longer to find
        with starved(polls):
            points = sf.enclose(case[0]("5.5%")).points
        if points:
            break
    with starved(polls):
        wider = sf.enclose(case[0]("5.6%"))
    assert points and all(holds(wider.hull, {"a": p["a"], "b": p["b"]}) for p in points)


@pytest.mark.parametrize(
    ("formula", "y", "ranges", "feasible"),
    [
        ("b*exp(1/(a*x))", [2.7, 1.65, 1.4], {"a": (0, 4), "b": (0, 3)}, {"a": 1, "b": 1}),
        ("b + exp(-exp(a*x))", [1.02, 0.99, 1.01], {"a": (0, 50), "b": (0, 2)}, {"a": 40, "b": 1}),
    ],
)
def test_values_with_enormous_exponents(formula, y, ranges, feasible):
    problem = sf.Problem(
        f"y = {formula}", {"x": [1, 2, 3], "y": y}, ranges, errors={"measurement": {"y": 0.1}}
    )
    with starved(100):
        assert holds(sf.enclose(problem).hull, feasible)


def test_a_long_run_has_the_precision_to_prove_its_witnesses():
    """The run settles at K, so the last count is K itself: 100 within 1."""
    problem = sf.Problem(
        RICKER,
        {"N": [100, *[None] * 129, 100]},
        {"r": 1.5, "K": (97, 103)},
        errors={"measurement": {"N": 1}},
    )
    result = sf.enclose(problem)
    assert result.status == "complete" and sf.verify(result)
    assert_hull(result, "K", 99, 101)


def test_a_narrow_starting_value_is_not_split_in_place_of_wide_parameters():
    model, truth = "N[t+1] = l*N/(1 + a*N)^b", {"l": 8, "a": 0.02, "b": 2}
    problem = sf.Problem(
        model,
        trajectory(model, truth, {"N": 5}, 8, digits=3),
        {"l": (1, 30), "a": (0.001, 0.1), "b": (0.5, 5)},
        errors={"measurement": {"N": "2%"}},
    )
    with starved(4000):
        result = sf.enclose(problem)
    assert result.status == "complete" and holds(result.hull, truth)


def test_outliers_along_a_measured_trajectory_are_all_named():
    truth = {"r": 2.3, "K": 100}
    data = trajectory(RICKER, truth, {"N": 5}, 13, digits=3)
    data["N"][5], data["N"][11] = "300", "3"
    problem = sf.Problem(
        RICKER, data, {"r": (0.1, 4), "K": (10, 500)}, errors={"measurement": {"N": "3%"}}
    )
    with starved(5000):
        result = sf.enclose(problem, outliers=2)
    assert result.status == "complete" and holds(result.hull, truth)
    assert result.must_be_outliers == ("N[5]", "N[11]")


def measured(model, data, ranges, bound, **options):
    errors = {"measurement": dict.fromkeys(set(data) - {"x"}, bound)}
    return sf.enclose(sf.Problem(model, data, ranges, errors=errors), **options)


@pytest.mark.parametrize("digits", [7, 13, 30])
def test_a_sliver_has_witnesses_however_thin_it_is(digits):
    """The best line misses by 1/2, so each parameter has a multiple of the rest to spare."""
    spare = Fraction(1, 10**digits)
    result = line([0, 1, 2], [0, 1, 0], Fraction(1, 2) + spare)
    assert result.status == "complete" and sf.verify(result)
    for name, ends in (("a", (-2, 2)), ("b", (-3, 1))):
        centre = Fraction(name == "b", 2)
        assert all(centre + end * spare in result.hull[name] for end in ends)
        assert result.hull[name].width < Fraction(405, 100) * spare


def test_a_curve_that_is_too_thin_for_doubles_has_witnesses():
    ranges = {"a": (1, 5), "b": (1, 5)}
    result = measured("y = a*b*x", {"x": [1, 2], "y": [3, 6]}, ranges, "1e-25")
    assert result.status == "complete" and sf.verify(result)
    assert_hull(result, "a", 1, 3)


def test_bounds_beyond_doubles_give_a_hull_to_match():
    truth = {"r": Fraction(23, 10), "K": 120}
    data = trajectory(RICKER, truth, {"N": 17}, 6, digits=40)
    result = measured(RICKER, data, {"r": (0.1, 4), "K": (10, 500)}, "1e-35%")
    assert result.status == "complete" and holds(result.hull, truth) and sf.verify(result)
    assert result.hull["K"].width < 1e-34


def test_a_single_feasible_point_is_found_and_not_called_a_tight_hull():
    result = line([0, 1, 2], [0, 1, 0], 0.5)
    assert result.witness == {"a": 0, "b": Fraction(1, 2)} and sf.verify(result)
    assert result.status == "incomplete" or result.hull == result.inner


@pytest.mark.parametrize(
    "formula", ["a*(x - 1)/(x - 1)", "a + 0*log(x - 1.5)", "a + log(a*x - a)/10^9"]
)
def test_a_row_where_the_model_is_undefined_is_never_explained(formula):
    arguments = f"y = {formula}", {"x": [1, 2, 3], "y": [1, 1, 1]}, {"a": (0, 2)}, 0.1
    assert measured(*arguments).status == "no_solution"
    result = measured(*arguments, outliers=1)
    assert result.status == "complete" and result.must_be_outliers == ("y[0]",)


def test_a_value_that_is_not_proved_to_exist_gives_no_witness():
    data = {"x": [1, 2], "y": [1, 2]}
    with starved(200):
        result = measured("y = a*x + exp(-1/sin(pi*x)^2)", data, {"a": (0, 5)}, 0.5)
    assert result.witness is None and result.status != "complete"


def test_rows_and_unknowns_that_nothing_joins():
    model, ranges = ["y = a*x", "z = 2*x", "w = b + 0*c"], dict.fromkeys("abc", (0, 4))
    data = {"x": [0, 1], "y": [0, 2], "z": [0, 2.5], "w": [1, 1]}
    result = measured(model, data, ranges, 0.5)
    assert result.status == "complete" and sf.verify(result)
    for name, ends in {"a": (1.5, 2.5), "b": (0.5, 1.5), "c": (0, 4)}.items():
        assert_hull(result, name, *ends)
    assert measured(model, data, ranges, "0.49999999999999999999").conflict == ("z[1]",)


def test_a_users_own_function():
    softplus = sf.Function("softplus", lambda s: (s.exp() + 1).log())
    model = sf.Model("y = softplus(a*x)", functions=[softplus])
    result = measured(model, {"x": [1], "y": [2]}, {"a": (-5, 5)}, 1)
    assert_hull(result, "a", float(mp.log(mp.e - 1)), float(mp.log(mp.e**3 - 1)))


HOST_AND_PARASITOID = ["H[t+1] = r*H*exp(-a*P)", "P[t+1] = c*H*(1 - exp(-a*P))"]


@pytest.mark.parametrize(
    ("model", "truth", "start", "rows", "ranges"),
    [
        (RICKER, {"r": 2.9, "K": 100}, {"N": 30}, 22, {"r": (0.5, 4), "K": (20, 400)}),
        (
            HOST_AND_PARASITOID,
            {"r": 2, "a": 0.05, "c": 1},
            {"H": 25, "P": 10},
            12,
            {"r": (1, 4), "a": (0.001, 0.2), "c": (0.1, 3)},
        ),
    ],
)
def test_unstable_runs_with_measurement_errors_alone(model, truth, start, rows, ranges):
    with starved(5000):
        result = measured(model, trajectory(model, truth, start, rows, digits=3), ranges, "2%")
    assert result.status == "complete" and holds(result.hull, truth) and sf.verify(result)


def test_outliers_with_both_kinds_of_error():
    truth = {"r": 2.3, "K": 100}
    data = trajectory(RICKER, truth, {"N": 10}, 16, digits=3)
    data["N"][6], data["N"][13] = "400", "20"
    errors = {kind: {"N": "5%"} for kind in ("measurement", "process")}
    problem = sf.Problem(RICKER, data, {"r": (0.1, 4), "K": (10, 500)}, errors=errors)
    with starved(5000):
        result = sf.enclose(problem, outliers=2)
    assert result.status == "complete" and holds(result.hull, truth) and sf.verify(result)
    assert result.must_be_outliers == ("N[6]", "N[13]")
    assert "wherever the data are explained" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("model", "truth", "ranges", "digits", "lengths"),
    [
        ("N[t+1] = R*N/(1 + a*N)^b", {"R": 8, "a": 0.02, "b": 3.5},
         {"R": (1, 100), "a": (0.001, 1), "b": (0.1, 10)}, 6, (6, 7, 12, 30)),
        ("N[t+1] = R*N/(1 + (a*N)^b)", {"R": 5, "a": 0.02, "b": 3},
         {"R": (1, 50), "a": (0.001, 1), "b": (0.2, 8)}, 4, (7, 30)),
        (RICKER, {"r": 1.8, "K": 100}, {"r": (0.1, 5), "K": (1, 1000)}, 9, (7, 12, 30)),
    ],
    ids=["Hassell", "Maynard Smith", "nine digits"],
)  # fmt: skip
def test_more_rows_of_rounded_data_are_no_harder(model, truth, ranges, digits, lengths):
    counts = [f"{float(x):.{digits - 1}e}" for x in trajectory(model, truth, {"N": 17}, 30)["N"]]
    for rows in lengths:
        errors = {"measurement": {"N": "rounded"}}
        with limited(600):
            result = sf.enclose(sf.Problem(model, {"N": counts[:rows]}, ranges, errors=errors))
        assert result.status == "complete" and holds(result.hull, truth)
        assert all(x.width < truth[n] * 10.0 ** (3 - digits) for n, x in result.hull.items())
