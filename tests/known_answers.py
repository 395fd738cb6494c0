"""Small questions whose answers are known without surefit. Each function asks one, checks every
claim of the result whatever its status, and returns the result. See test_guesses.py."""

import math
from fractions import Fraction
from functools import cache
from itertools import product
from unittest import mock

import mpmath as mp
from support import covered, real

import surefit as sf
from surefit.solver.roots import tuning


def _has(box, point):
    return all(real(box[n].lo) <= x <= real(box[n].hi) for n, x in point.items() if n in box)


def _has_roots(result, roots, eps=Fraction(1, 10**10)):
    assert result.status != "no_solution"
    for root in roots:
        assert any(_has(box, root) for box in (*result.solutions, *result.pending)), root
    for solution in result.solutions:
        if solution.proof == "unique" and not solution.on_boundary:
            assert sum(_has(solution, root) for root in roots) == 1
    if result.status == "complete":
        assert not result.pending
        assert all(x.width < eps for s in result.solutions for x in s.box.values())
    return result


def five_roots():
    roots = [{"x": k * mp.pi} for k in range(1, 6)]
    return _has_roots(sf.solve("sin(x)*exp(x/9) = 0", {"x": (1, 17)}), roots)


def four_roots():
    far, near = (mp.sqrt(6) + mp.sqrt(2)) / 2, (mp.sqrt(6) - mp.sqrt(2)) / 2
    roots = [{"x": s * x, "y": s * y} for s in (1, -1) for x, y in [(far, near), (near, far)]]
    system = ["x^2 + y^2 + x*y = 5", "x*y*(x^2 + y^2) = 4"]
    return _has_roots(sf.solve(system, dict.fromkeys("xy", (-3, 3.5))), roots)


def four_roots_in_the_sieve():
    with mock.patch.object(tuning, "boxes_before_the_sieve", lambda _: 1):
        return four_roots()


def double_root():
    roots = [{"x": mp.mpf(0)}, {"x": mp.mpf(2)}]
    return _has_roots(sf.solve("(exp(x) - 1 - x)*(x - 2) = 0", {"x": (-1, 3)}), roots)


def many_roots():
    """More than a brief search can find."""
    roots = [{"x": 1 / (k * mp.pi)} for k in (1, 2, 3, 50, 10**6)]
    result = sf.solve("sin(1/x) = 0", {"x": (0, 1)})
    assert result.status == "incomplete"
    assert all(any(_has(box, r) for box in (*result.solutions, *result.pending)) for r in roots)
    return result


def moving_root():
    result = sf.solve("x^3 + x = c*(2 + c - c)", {"x": (-5, 5)}, {"c": (1, 5)})
    assert all(covered(result, {"x": x}) for x in (1, 1.5, 2))
    return result


def fixed_degree():
    problem = sf.Problem("x[t+1] = x*exp(r)", {"x": [1, 2]}, {"r": (0, 1)})
    return _has_roots(sf.estimate(problem, degree=3), [{"r": mp.log(2)}])


def open_range():
    """The proof is for the ranges that the result names."""
    result = sf.solve("(x - 2)*(x - 7000) = 0", {"x": (1, None)})
    inside = [{"x": x} for x in (2, 7000) if x in result.ranges["x"]]
    assert result.ranges["x"].lo == 1 and result.ranges["x"].hi < math.inf
    return _has_roots(result, inside)


def rank(constant="d - 9.74"):
    """Within the ranges c does nothing."""
    model = f"y = a*b*x + max(c - 2, 0)*x^2 + {constant}"
    ranges = {"a": (1, 3), "b": (1, 3), "c": (0, 1), "d": (0, 10)}
    problem = sf.Problem(model, {"x": [1, 2, 3, 4], "y": [4.2, 8.2, 12.2, 16.2]}, ranges)
    assert sf.identify(problem).rank <= 2
    result = sf.estimate(problem)
    assert result.status != "complete"
    assert covered(result, {"a": 2, "b": 2, "c": 0.5, "d": Fraction("9.94")})
    return result


def rank_in_a_small_domain():
    return rank("sqrt(d - 9.9)")


X, Y, BOUND = [0.5, 1, 2], [1.3, 0.7, 0.3], Fraction(1, 8)
DECAY = "y = a*exp(-k*x)"
RANGES = {"a": (0, 6), "k": (0, 3)}
GRID = [{"a": i / 20, "k": j / 40} for i, j in product(range(121), range(121))]


def _misses(point, ys=Y, exp=mp.exp, number=real):
    a, k = number(point["a"]), number(point["k"])
    return [abs(a * exp(-k * number(x)) - number(y)) for x, y in zip(X, ys, strict=True)]


@cache
def _feasible(outliers):
    misses = ((p, sorted(_misses(p, exp=math.exp, number=float))) for p in GRID)
    return [p for p, miss in misses if miss[-1 - outliers] < BOUND - 1e-9]


def feasible_set(outliers=0):
    errors = {"measurement": {"y": BOUND}}
    problem = sf.Problem([DECAY, "area = a/(k + 1)"], {"x": X, "y": Y}, RANGES, errors=errors)
    result = sf.enclose(problem, outliers=outliers)
    points = _feasible(outliers)
    assert len(points) > 50 and result.status != "no_solution" and not result.must_be_outliers
    for boxes in [result.hull], [piece.hull for piece in result.pieces] or [result.hull]:
        ends = [{n: (float(x.lo), float(x.hi)) for n, x in box.items()} for box in boxes]
        for p in points:
            assert any(all(lo <= p[n] <= hi for n, (lo, hi) in box.items()) for box in ends)
    areas = [p["a"] / (p["k"] + 1) for p in points]
    assert min(areas) in result.derived["area"] and max(areas) in result.derived["area"]
    for point in result.points:
        assert sorted(_misses(point))[-1 - outliers] <= real(BOUND)
        assert all(point[n] in x for n, x in problem.unknowns.items())
    for name, x in (result.inner or {}).items():
        assert {x.lo, x.hi} <= {point[name] for point in result.points}
        assert result.status != "complete" or x.width >= result.hull[name].width * 99 / 100
    assert result.inner or result.status != "complete"
    return result


def feasible_set_with_an_outlier():
    return feasible_set(1)


def two_pieces():
    problem = sf.Problem("y = a^2", {"y": [4]}, {"a": (-3, 3)}, errors={"measurement": {"y": 3}})
    result = sf.enclose(problem)
    hulls = [piece.hull["a"] for piece in result.pieces] or [result.hull["a"]]
    assert all(any(s * a in x for x in hulls) for s in (1, -1) for a in (1, 2, 2.6457))
    assert len([piece for piece in result.pieces if piece.witness]) <= 2
    return result


def empty_set():
    """The bounds would have to be twice as large."""
    errors = {"measurement": {"y": 0.5}}
    result = sf.enclose(sf.Problem("y = exp(a)", {"y": [1, 3]}, {"a": (-3, 3)}, errors=errors))
    assert result.witness is None and result.status in ("no_solution", "incomplete")
    if result.status == "no_solution":
        assert 2 in result.factor and result.conflict == ("y[0]", "y[1]")
    return result


@cache
def _least_squares():
    def total(a, k):
        return sum(miss**2 for miss in _misses({"a": a, "k": k}))

    def slopes(*point):
        return [mp.diff(total, point, order) for order in [(1, 0), (0, 1)]]

    with mp.workdps(40):
        a, k = mp.findroot(slopes, (2, 1))
        return {"a": a, "k": k}, total(a, k)


def best_fit(**options):
    noise = {"y": {"normal": 0.1}} if options else None
    result = sf.fit(sf.Problem(DECAY, {"x": X, "y": Y}, RANGES, noise=noise), **options)
    best, least = _least_squares()
    assert result.status != "no_solution"
    assert any(_has(box, best) for box in (*result.solutions, *result.pending))
    assert all(
        _has(s, best)
        for s in result.solutions
        if result.status == "complete" and s.proof == "unique"
    )
    if result.minimum is not None and not options:
        assert result.minimum.lo <= Fraction(str(least)) <= result.minimum.hi
    return result


def confidence_set():
    result, level = best_fit(confidence=0.95), float(_least_squares()[1]) + 3.841458 * 0.1**2
    totals = ((p, sum(m**2 for m in _misses(p, exp=math.exp, number=float))) for p in GRID)
    points = [p for p, total in totals if total < level]
    for name, x in result.intervals.items():
        lo, hi = min(p[name] for p in points), max(p[name] for p in points)
        assert lo in x.outer and hi in x.outer
        assert x.inner is None or (lo - 0.1 < x.inner.lo and x.inner.hi < hi + 0.1)
    return result
