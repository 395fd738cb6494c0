"""What is drawn: the marks against closed forms, and the page against collisions."""

import math
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from support import RICKER, run

import surefit as sf

X = np.arange(1.0, 9)
Y = np.array([2.9, 5.4, 6.6, 9.3, 10.6, 13.5, 14.8, 17.4])
COUNTS = [14, 27, 53, 93, 167, 221, 264, 223, 230, 220, 267, 262]
ALLOWANCE = stats.chi2.ppf(0.95, 1)


@cache
def line():
    model, ranges = ["y = a + b*x", "at_4 = a + 4*b"], dict.fromkeys("ab", (-9, 9))
    return sf.fit(sf.Problem(model, {"x": X, "y": Y}, ranges), confidence=0.95)


@cache
def ricker():
    data, ranges = {"year": range(2011, 2023), "birds": COUNTS}, {"r": (0, 3), "K": (50, 900)}
    problem = sf.Problem(RICKER, data, ranges, time="year", columns={"N": "birds"})
    return sf.fit(problem, scale="log", forecast=3)


def marks(axes, gid):
    return [artist for artist in axes.get_children() if artist.get_gid() == gid]


def places(axes, gid):
    return np.vstack([artist.get_xydata() for artist in marks(axes, gid)]).T


def band(axes):
    """Its places, and its two edges."""
    x, y = np.vstack([path.vertices for path in marks(axes, "band")[0].get_paths()]).T
    return np.array([(at, y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def names(figure):
    return [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


def words(figure):
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    return " ".join(" ".join(text.get_text() for text in texts).split())


def test_the_band_of_a_straight_line_is_the_one_that_theory_gives():
    (axes,) = line().plot(show="data").axes
    x, lo, hi = band(axes)
    fitted = np.polynomial.Polynomial.fit(X, Y, 1)
    room = np.sum((Y - fitted(X)) ** 2) * math.expm1(ALLOWANCE / len(X))
    half = np.sqrt(room * (1 / len(X) + (x - X.mean()) ** 2 / np.sum((X - X.mean()) ** 2)))
    assert places(axes, "curve")[1] == pytest.approx(fitted(x))
    for reach in (hi - fitted(x), fitted(x) - lo):
        assert (reach <= half * 1.000001).all() and (reach >= half * 0.99).all()


def test_a_profile_is_the_one_that_theory_gives():
    axes = line().plot(show="profiles").axes[1]
    b, rise = places(axes, "profile")
    squares = np.array([np.var(Y - slope * X) for slope in b])
    assert axes.get_xlabel() == "b" and len(b) > 20
    assert rise == pytest.approx(len(X) * np.log(squares / squares.min()), abs=0.01)


@pytest.mark.parametrize(
    "noise", ["lognormal", "poisson", {"negative_binomial": 30}, {"normal": 9}]
)
def test_each_profile_reaches_the_level_where_its_proved_interval_ends(noise):
    model, ranges = [RICKER, "yield = r*K/4"], {"r": (0.1, 3), "K": (50, 900)}
    result = sf.fit(sf.Problem(model, {"N": COUNTS}, ranges, noise={"N": noise}), confidence=0.95)
    panels = result.plot(show="profiles").axes
    assert [axes.get_xlabel() for axes in panels] == ["r", "K", "yield"]
    for axes in panels:
        ends = [float(end) for end in result.intervals[axes.get_xlabel()].outer]
        drawn = marks(axes, "interval")[0].get_paths()[0].vertices[:, 0]
        assert [drawn.min(), drawn.max()] == ends
        assert np.interp(ends, *places(axes, "profile")) == pytest.approx(ALLOWANCE, rel=0.03)


def test_the_sampled_set_fills_its_proved_box_and_keeps_to_the_level():
    (axes,) = line().plot(show="pairs").axes
    a, b = places(axes, "cloud")
    squares = ((Y - a[:, None] - b[:, None] * X) ** 2).sum(axis=1)
    assert len(X) * np.log(squares.max() / float(line().minimum.mid)) <= ALLOWANCE + 1e-6
    for name, values in (("a", a), ("b", b)):
        outer = line().intervals[name].outer
        assert outer.lo <= values.min() and values.max() <= outer.hi
        assert np.ptp(values) > 0.99 * outer.width


def test_a_log_fit_has_log_axes_named_by_its_columns_even_when_it_was_saved(folder):
    ricker().save("fit.json")
    figure = sf.load_result("fit.json").plot("fit.png")
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert names(figure) == [
        ("year", "birds"), ("birds at t", "birds at t + 1"),
        ("fitted birds", "log residual"), ("year", "log residual"),
        ("normal quantile", "log residual"),
        ("r", "Δ(−2 log L)"), ("K", "Δ(−2 log L)"), ("r", "K"),
    ]  # fmt: skip
    path, step = figure.axes[:2]
    assert path.get_yscale() == step.get_xscale() == step.get_yscale() == "log"
    x, y = places(step, "curve")
    r, k = ricker().best.values()
    assert y == pytest.approx(x * np.exp(r * (1 - x / k)))
    assert places(step, "records").tolist() == [COUNTS[:-1], COUNTS[1:]]
    for said in ("band (sampled)", "interval (proved)", "profile (sampled)", f"r = {r:.3f} ("):
        assert said in words(figure)


def test_the_band_holds_the_path_and_lies_within_the_proved_forecast():
    (axes,) = ricker().plot(show="data").axes
    (x, lo, hi), fitted = band(axes), places(axes, "curve")[1, 1:]
    assert list(x) == list(range(2012, 2026)) and ((lo < fitted) & (fitted < hi)).all()
    bars = marks(axes, "forecast")[0].get_segments()
    for bar, name, a, b in zip(bars, ricker().forecasts, lo[-3:], hi[-3:], strict=True):
        outer = ricker().intervals[name].outer
        assert list(bar[:, 1]) == [float(outer.lo), float(outer.hi)]
        assert outer.lo <= a and b <= outer.hi and b - a > 0.98 * outer.width


def test_the_forecast_of_a_curve_stands_at_its_inputs():
    data = {"x": [1, 2, 3, 7, 5], "y": [2.1, 3.9, 6.3, None, None]}
    (axes,) = sf.fit(sf.Problem("y = a*x", data, {"a": (0, 9)}), forecast=2).plot(show="data").axes
    assert [bar[0, 0] for bar in marks(axes, "forecast")[0].get_segments()] == [7, 5]
    assert axes.get_xlabel() == "x" and (np.diff(places(axes, "curve")[1]) > 0).all()


def test_residuals_stand_against_their_fitted_values_and_their_quantiles():
    against, quantiles = line().plot(show="residuals").axes
    fitted, residuals = places(against, "residuals")
    assert fitted + residuals == pytest.approx(Y)
    x, y = places(quantiles, "residuals")
    assert x[y.argsort()] == pytest.approx(stats.norm.ppf((np.arange(1, 9) - 0.375) / 8.25))


def test_a_covariate_is_held_still_along_the_curve():
    data = {"x": X, "z": [3, 0, 5, 1, 4, 0, 2, 5], "y": Y}
    result = sf.fit(sf.Problem("y = a*x + b*z", data, dict.fromkeys("ab", (-9, 9))))
    figure, (a, b) = result.plot(show="data"), result.best.values()
    x, y = places(figure.axes[0], "curve")
    assert names(figure) == [("x", "y"), ("z", "y")] and "at z = 2" in words(figure)
    assert y == pytest.approx(a * x + 2 * b)
    assert places(figure.axes[0], "own")[1] == pytest.approx(a * X + b * np.array(data["z"]))


def test_each_series_has_a_panel_and_its_own_parameter():
    data = {"pond": ["A"] * 4 + ["$B$"] * 4, "x": [1, 2, 3, 4] * 2, "y": Y}
    result = sf.fit(sf.Problem("y = a*x", data, {}, by_series={"a": (0, 9)}, series="pond"))
    panels = result.plot(show="data").axes
    assert [axes.get_title("left") for axes in panels] == ["pond A", "pond $B$"]
    for axes, slope, own in zip(panels, result.best.values(), (Y[:4], Y[4:]), strict=True):
        x, y = places(axes, "curve")
        assert y == pytest.approx(slope * x) and list(places(axes, "records")[1]) == list(own)


def test_counts_out_of_a_total_are_shares_on_a_log_axis_that_keeps_the_control():
    data = {"dose": [0, 0.1, 1, 10, 100], "n": [40, 20, 20, 10, 20], "dead": [2, 2, 8, 9, 19]}
    problem = sf.Problem(
        "dead = n*(0.05 + 0.9*dose/(dose + e))", data, {"e": (0.01, 99)},
        noise={"dead": {"binomial": "n"}}, labels={"dose": "dose (mg)"},
    )  # fmt: skip
    figure = sf.fit(problem).plot(show="data")
    assert names(figure) == [("dose (mg)", "dead / n")] and figure.axes[0].get_xscale() == "symlog"
    assert list(places(figure.axes[0], "records")[1]) == [0.05, 0.1, 0.4, 0.9, 0.95]
    assert places(figure.axes[0], "curve")[:, 0] == pytest.approx([0, 0.05])


def test_a_fit_with_undetermined_unknowns_still_has_its_curve():
    result = sf.fit(sf.Problem("y = a*b*x", {"x": X, "y": Y}, dict.fromkeys("ab", (0.1, 9))))
    figure = result.plot()
    x, y = places(figure.axes[0], "curve")
    assert y == pytest.approx(x * (X @ Y) / (X @ X), rel=1e-3)
    assert "Not determined: a, b" in words(figure)


def test_the_caption_says_where_a_floor_on_the_spread_cut_the_search():
    ranges = {"a": (0, 9), "s": (0, 9)}
    result = sf.fit(sf.Problem("y = a*x", {"x": X, "y": Y}, ranges, noise={"y": {"normal": "s"}}))
    assert result.warnings[0] in words(result.plot(show="data,text"))


def test_an_unfinished_fit_claims_no_proof():
    figure = sf.fit(line().problem, time_limit=1e-9).plot()
    assert "did not finish" in words(figure) and "Proved" not in words(figure)


def test_a_function_of_ones_own_is_drawn_even_under_a_built_in_name():
    model = sf.Model("y = a*log2(x)", [sf.Function("log2", lambda s: s * s)])
    result = sf.fit(sf.Problem(model, {"x": X, "y": Y}, {"a": (0, 9)}))
    x, y = places(result.plot(show="data").axes[0], "curve")
    assert y == pytest.approx(result.best["a"] * x**2)


def test_an_enclosure_shows_its_bounds_its_hull_and_only_feasible_points():
    errors = {"measurement": {"y": 0.6}}
    result = sf.enclose(
        sf.Problem("y = a + b*x", {"x": X, "y": Y}, dict.fromkeys("ab", (-9, 9)), errors=errors)
    )
    data, plane = result.plot().axes
    a, b = places(plane, "cloud")
    assert len(a) > 20 and abs(Y - a[:, None] - b[:, None] * X).max() <= 0.6 + 1e-12
    corners = marks(plane, "box")[0].get_xy()
    assert [corners[:, 0].min(), corners[:, 0].max()] == list(map(float, result.hull["a"]))
    assert marks(data, "bounds")[0].get_segments()[0][:, 1] == pytest.approx([2.3, 3.5])


def test_a_refutation_circles_the_records_that_conflict():
    errors = {"measurement": {"y": 0.2}}
    data = {"x": [1, 2, 3, 4], "y": [2.1, 3.9, 9.0, 8.1]}
    result = sf.enclose(sf.Problem("y = a*x", data, {"a": (0, 10)}, errors=errors))
    (axes,) = result.plot().axes
    assert [f"y[{x - 1:g}]" for x in places(axes, "circled")[0]] == list(result.conflict)


def test_each_exact_solution_passes_through_the_records(folder):
    run("examples", "ricker_every_third")
    path, plane = sf.estimate(sf.load("ricker_every_third.toml")).plot().axes  # and no rounds
    curves = marks(path, "curve")
    assert len(curves) == 2 and curves[0].get_ydata()[1] != curves[1].get_ydata()[1]
    for curve in curves:
        assert curve.get_ydata()[::3] == pytest.approx(places(path, "records")[1])
    assert places(plane, "mark")[0] == pytest.approx([2.6, 2.84499125975])


def test_complex_roots_are_claimed_only_for_their_disc():
    figure = sf.solve("z + exp(-z)", {"z": {"centre": (0, 0), "radius": 2}}).plot()
    assert names(figure) == [("z.re", "z.im")] and "only in the disc" in words(figure)


def test_a_hull_narrower_than_doubles_can_show_is_drawn_from_its_middle():
    problem = sf.Problem("y = a", {"y": [2]}, {"a": (0, 9)}, errors={"measurement": {"y": "3e-20"}})
    (axes,) = sf.enclose(problem).plot(show="pairs").axes
    assert axes.get_xlabel() == "Δa / 10⁻²⁰"
    assert marks(axes, "box")[0].get_xy()[:2, 0] == pytest.approx([-3, 3], rel=0.02)


def test_a_comparison_draws_each_model_and_its_difference():
    def problem(equation, **more):
        return sf.Problem(equation, {"x": X, "y": Y}, {"a": (0, 9)}, **more)

    result = sf.compare(
        {"line": problem("y = a*x"), "root": problem("z = a*sqrt(x)", columns={"z": "y"})}
    )
    data, ranking = result.plot().axes
    assert [curve.get_label() for curve in marks(data, "curve")] == ["line", "root"]
    gaps = [float(fit.difference.mid) for fit in result.results]
    assert places(ranking, "difference")[0, ::2] == pytest.approx(gaps)


@pytest.mark.parametrize("width", [60, 85, 180])
def test_no_text_collides_or_leaves_the_page(width):
    figure = ricker().plot(width=width)
    figure.draw_without_rendering()
    assert figure.get_figwidth() * 25.4 == pytest.approx(width)
    things = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        ticks = axes.get_xticklabels(), axes.get_yticklabels()
        assert min(map(len, ticks)) >= 2
        things += [axes.patch, axes.xaxis.label, axes.yaxis.label, *ticks[0], *ticks[1]]
    boxes = [thing.get_window_extent().padded(-1) for thing in things]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([0, 0.5, 1], ["0", "0.5", "1.0"]),
        ([0.005, 0.015], ["0.005", "0.015"]),
        ([-2e-6, 0, 2e-6], ["−2×10⁻⁶", "0", "2×10⁻⁶"]),
        ([2000, 2005], ["2000", "2005"]),
    ],
)
def test_ticks_say_what_they_stand_at(values, texts):
    from surefit.show.pictures.ticks import labels

    assert labels(values) == texts


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"show": "profile"}, "'profiles'"),
        ({"show": ["text"]}, "at least one"),
        ({"width": 3.4}, "millimetres"),
    ],
)
def test_a_bad_option_is_named(options, said):
    with pytest.raises(sf.InputError, match=said):
        line().plot(**options)


def test_a_label_must_be_of_a_column_and_does_not_change_the_problem():
    def problem(**labels):
        return sf.Problem("y = a", {"y": [1]}, {"a": (0, 2)}, labels=labels)

    assert problem(y="mass") == problem()
    with pytest.raises(sf.InputError, match="labels"):
        problem(z="mass")


@pytest.mark.parametrize(
    ("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("eps", b"%!PS")]
)
def test_the_command_draws_a_saved_result(folder, suffix, start):
    line().save("fit.json")
    assert (
        run("plot", "fit.json", f"fit.{suffix}", "--show", "data,text", "--width", "85").code == 0
    )
    assert (folder / f"fit.{suffix}").read_bytes().startswith(start)


def test_exact_records_are_drawn_on_the_scale_of_their_steps():
    noises = {"process_noise": {"N": "lognormal"}, "noise": {"N": "none"}}
    problem = sf.Problem("N[t+1] = N*exp(mu)", {"N": [9, 20, 35, 90]}, {"mu": (0, 2)}, **noises)
    assert sf.fit(problem).plot(show="data").axes[0].get_yscale() == "log"
