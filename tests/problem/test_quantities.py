"""Derived quantities of groups and of states, against their values by hand."""

import pickle
from fractions import Fraction

import pytest
from flint import fmpq

import surefit as sf
from surefit.expression.numbers import Numbers
from surefit.predict.derived import derived_values
from surefit.problem.problem import setup_of

WELLS = {"well": ["A1", "A1", "B", "B"], "k": [*"uuvv"], "dose": [4, None, 6, 6]}
WELLS |= {"x": [1, 2, 1, 2], "y": [2, 4.5, 3, 6]}
LINE, RATES = "y = r[well]*x", {"A1:r": 2, "B:r": 3}
STOCK = ["B[t+1] = r*B - catch", "index = B"]
YEARS = {"year": [1990, 1991, 1992], "catch": [1, 2, 3], "index": [4, 7, 12]}


def derived(problem, point, **options):
    setup = setup_of(pickle.loads(pickle.dumps(problem)))
    values = derived_values(setup, Numbers(), lambda name: fmpq(point[name]), **options)
    return {name: Fraction(str(value)) for name, value in values.items()}


def stock(*lines, data=YEARS, **settings):
    return sf.Problem([*STOCK, *lines], data, time="year", initial={"B": 4}, **settings)


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["td = 6/r[well]"], {"A1:td": 3, "B:td": 2}),
        (["auc = dose/r[well]"], {"A1:auc": 2, "B:auc": 2}),
        (['q = r["B"]/r["A1"]'], {"q": 1.5}),
        (["q = r[B]/r[A1]"], {"q": 1.5}),
        (["m = mean(r[well]^2)", "twice = 2*m"], {"m": 6.5, "twice": 13}),
        (["off = r[well] - mean(r)"], {"A1:off": -0.5, "B:off": 0.5}),
        (["d = td[A1] - mean(td[well])", "td = 6/r[well]"], {"A1:td": 3, "B:td": 2, "d": 0.5}),
    ],
)
def test_quantities_of_groups(lines, values):
    assert derived(sf.Problem([LINE, *lines], WELLS), RATES) == values


def test_groups_of_two_columns_and_of_series():
    model, point = ["y = r[well]*x + c[k]", "s = r[well] + c[k]"], RATES | {"u:c": 10, "v:c": 20}
    assert derived(sf.Problem(model, WELLS), point) == {"u:s": 12, "v:s": 23}
    crossed = sf.Problem(model, WELLS | {"k": [*"uvuu"]})
    assert derived(crossed, point) == {"u:A1:s": 12, "u:B:s": 13, "v:A1:s": 22}
    each = sf.Problem(
        ["y = r*x", 'q = r/r["B"]', "m = mean(r)"], WELLS, series="well", by_series={"r": [0, 9]}
    )
    assert derived(each, RATES) == {"A1:q": Fraction(2, 3), "B:q": 1, "m": 2.5}


@pytest.mark.parametrize(("pick", "value"), [("B[2]", 12), ('B["1991"]', 7), ('B["1993"]', 21)])
def test_a_state_at_a_step_or_a_time(pick, value):
    assert derived(stock(f"status = {pick}/r"), {"r": 2}) == {"status": value / 2}


def test_a_derived_series_has_a_value_for_each_row():
    problem, rows = (
        stock("share = B/B[0]"),
        {f"share[{k}]": b / 4 for k, b in enumerate([4, 7, 12, 21])},
    )
    assert derived(problem, {"r": 2}) == {"share[2]": 3}
    assert derived(problem, {"r": 2}, forecast=1, every_row=True) == rows
    assert derived(stock("half = B/2"), {"r": 2}, forecast=1) == {"half[2]": 6, "half[3]": 10.5}


def test_they_are_proved_and_verified():
    result = sf.fit(stock("half = B/2", "next = B[3]", parameters={"r": [1, 3]}))
    found = result.solutions[0].derived
    assert 6 in found["half[2]"] and 21 in found["next"] and found["next"].width < 1e-4
    assert sf.verify(result)
    noisy = stock("half = B/2", data=YEARS | {"index": [4, 7.5, 12]}, parameters={"r": [1, 3]})
    ahead = sf.fit(noisy, forecast=1)
    assert 10.7 in ahead.intervals["half[3]"].outer and sf.verify(ahead)


def test_enclose_counts_the_errors_that_enter():
    def bounds(**more):
        errors = {"measurement": {"index": 0.5}} | more
        return sf.enclose(stock("next = B[3]", parameters={"r": [1, 3]}, errors=errors)).derived

    plain, disturbed = bounds()["next"], bounds(process={"B": 0.5})["next"]
    assert 21 in plain and disturbed.lo < plain.lo - 0.5 and plain.hi + 0.5 < disturbed.hi


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('q = r["C"]', "no group 'C'. They are: A1, B"),
        ("q = mean(x)", "a mean is over groups"),
        ("q = x*mean(r)", "from row to row, with x"),
        ("q = x*r[well]", "'q' has no data"),
        ("q = z*mean(r)", "unknown name 'z'"),
        ("dose = mean(r)", "'dose' is a column"),
        ("q = mean(r[k])", "for each well, not k"),
        ("q = q + mean(r)", "circle"),
    ],
)
def test_a_bad_quantity_of_groups_is_refused(line, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Problem([LINE, line], WELLS)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("s = B[1991]", 'For a time, write B\\["1991"\\]'),
        ('s = B["1991.5"]', "no step has the time"),
        ("s = B[5]", "an input or a start that it needs is missing"),
        ("s = r[1]", "has one value"),
        ("cpue = q*B", "'cpue' has no data"),
    ],
)
def test_a_bad_quantity_of_states_is_refused(line, words):
    with pytest.raises(sf.InputError, match=words):
        derived(stock(line), {"r": 2})


def test_a_filtered_state_is_no_formula_of_the_unknowns():
    noise = {"noise": {"index": "normal"}, "process_noise": {"B": "normal"}}
    with pytest.raises(sf.InputError, match="no formula of the unknowns"):
        stock("s = B[2]", **noise)
