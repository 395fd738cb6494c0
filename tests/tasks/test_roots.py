"""root(f, z, lo, hi), and the equilibria of estimate and enclose."""

import math

import mpmath
import pytest

from surefit import InputError, Problem, enclose, estimate, fit, load_result, verify
from surefit.tasks.fit import intervals

RICKER, RANGES = "N[t+1] = N*exp(r*(1 - N/K))", {"r": (0.1, 4), "K": (10, 1000)}
COUNTS = {"N": [10, 40.1, 95.0, 105.3, 94.2, 104.9, 99.1, 97.6, 106.0, 96.4]}
FINAL = "final = root(1 - exp(-r*z) - z, z, 0.01, 1)"


def final(r):
    return float(1 + mpmath.lambertw(-float(r) * mpmath.exp(-float(r))).real / float(r))


def problem(*lines, **more):
    return Problem([RICKER, *lines], COUNTS, RANGES, **more)


def holds_tightly(x, lo, hi, excess=1.01):
    return x.lo <= lo <= hi <= x.hi and x.width <= excess * (hi - lo)


def test_a_root_has_an_estimate_an_error_a_profile_and_a_proved_interval(tmp_path):
    nested = "twice = root(y - 2*final, y, 0, K)"
    result = fit(problem(FINAL, nested), confidence=0.95)
    r, x, ends = (
        result.best["r"],
        result.intervals["final"],
        map(final, result.intervals["r"].inner),
    )
    lo, hi = ends
    assert (result.status, x.complete) == ("complete", True)
    assert holds_tightly(x.outer, lo, hi)
    assert holds_tightly(result.intervals["twice"].outer, 2 * lo, 2 * hi)
    assert list(map(float, x.profile)) == pytest.approx([lo, hi], abs=0.01 * (hi - lo))
    assert result.derived["final"] == pytest.approx(final(r), rel=1e-10)
    slope = (final(r + 1e-6) - final(r)) / 1e-6
    assert result.standard_errors["final"] == pytest.approx(
        slope * result.standard_errors["r"], rel=1e-4
    )
    assert float(result.solutions[0]["final"].mid) == pytest.approx(final(r), rel=1e-6)
    result.save(tmp_path / "fit.json")
    assert load_result(tmp_path / "fit.json") == result
    assert not verify(result).failed


@pytest.mark.parametrize(
    "equation",
    ["z^2 + r, z, -1, 1", "z^2 - r, z, -9, 9", "z - r, z, 0, 1.55", "1/(z - r), z, 0, 9"],
)
def test_none_or_two_is_said_and_never_proved(equation):
    result = fit(problem(f"x = root({equation})"), confidence=0.95)
    assert any("For x, root(...) may have no value" in warning for warning in result.warnings)
    assert "x" not in result.intervals or not result.intervals["x"].complete


def test_two_more_roots_that_hide_in_a_step_of_the_grid_stop_the_proof():
    result = fit(problem("x = root((z - r)*((z - 7.1)^2 - 1e-8), z, 0, 9)"))
    assert "x" in result.derived
    assert "x" not in result.solutions[0].derived


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x = root(z - r, z, 0)", r"write it as root\(f, z, lo, hi\)"),
        ("x = root(r, z, 0, 1)", "a formula of z"),
        ("x = root(z - r, z, 0, z)", "cannot be in the ends"),
        ("x = root(z - root(y - z, y, 0, 1), z, 0, 1)", "nor in another root"),
        ("x = root(z - q, z, 0, 1)", "unknown name 'q'"),
        ("M[t+1] = root(z - M, z, 0, 1)", "is for a derived quantity"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(InputError, match=message):
        problem(line)


def test_a_name_that_only_helps_gets_a_fixed_effort_and_leaves_the_status(monkeypatch):
    monkeypatch.setattr(intervals, "_FOR_HELPERS", 0)
    result = fit(problem("p = r*K", "MSY = p/4"), confidence=0.95)
    assert (result.status, result.helpers) == ("complete", ("p",))
    assert [result.intervals[name].complete for name in ("p", "MSY")] == [False, True]
    assert result.intervals["p"].profile
    assert not verify(result).failed


def test_each_solution_of_estimate_has_its_roots_and_its_equilibria():
    counts = [10.0]
    for _ in range(2):
        counts.append(counts[-1] * math.exp(2.5 * (1 - counts[-1] / 100)))
    result = estimate(Problem([RICKER, FINAL], {"N": counts}, RANGES), dynamics=True)
    assert float(result.solutions[0]["final"].mid) == pytest.approx(final(2.5), rel=1e-5)
    assert [one.verdict for one in result.equilibria] == ["unstable", "unstable"]
    assert float(result.equilibria[1].radius.outer.mid) == pytest.approx(1.5, rel=1e-5)
    assert "proved unstable at that solution" in " ".join(str(result).split())
    assert not verify(result).failed


@pytest.mark.parametrize(("bound", "verdict"), [("8%", "stable"), ("50%", "both")])
def test_enclose_gives_them_over_its_feasible_set(bound, verdict):
    result = enclose(problem(FINAL, errors={"process": {"N": bound}}), dynamics=True)
    r, (zero, full) = result.inner["r"], result.equilibria
    assert (zero.verdict, full.verdict) == ("unstable", verdict)
    assert holds_tightly(full.state["N"].outer, *result.inner["K"], 1.1)
    assert full.radius.outer.lo <= r.hi - 1 <= full.radius.outer.hi
    assert holds_tightly(result.derived["final"], final(r.lo), final(r.hi), 1.1)
    assert "proved unstable for all parameters" in " ".join(str(result).split())
