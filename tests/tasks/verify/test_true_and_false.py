"""Whatever a search proves, verify accepts; and it rejects a false edit of whatever it checks."""

from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decimals, expressions, starved, trajectory

import surefit as sf

SHAPES = ["a*b*x + c", "a*x/b + c", "(a + 2*b)*x + c", "a*exp(b - c*x)", "a*b^2*x + sin(c)"]


def estimated(formula, truth, last=None):
    data = trajectory(f"y = {formula}", truth, {}, 4, {"x": [1, 2, 3, 5]})
    data["y"][-1] = last or data["y"][-1]
    with starved(600):
        return sf.estimate(sf.Problem(f"y = {formula}", data, dict.fromkeys(truth, (0.1, 1.5))))


def edited(result, **fields):
    return replace(result, solutions=(replace(result.solutions[0], **fields),))


def relabelled(result, old, new):
    labels = dict.fromkeys(result.certificate.stand_ins, new)
    result = replace(result, certificate=replace(result.certificate, stand_ins=labels))
    return edited(result, combinations={new: result.solutions[0][old]})


def false_edits(result):
    (solution,), certificate = result.solutions, result.certificate
    ((label, side),), ((pivot, value),) = solution.combinations.items(), certificate.pivots.items()
    hair = Fraction(1, 10**6)
    yield edited(result, combinations={label: sf.Interval(side.lo + hair, side.hi + hair)})
    yield edited(result, box={"c": sf.Interval(solution["c"].lo - hair, solution["c"].hi - hair)})
    yield edited(result, agrees=not solution.agrees)
    yield edited(result, misfit=sf.Interval(0, 1e-30) if not solution.agrees else sf.Interval(1, 2),
                 agrees=not solution.agrees)  # fmt: skip
    yield edited(result, misfit=None, agrees=None)
    yield replace(
        edited(result, misfit=None, agrees=None), equations=(*result.equations, "y[2]", "y[3]")
    )
    yield replace(result, certificate=replace(certificate, pivots={pivot: value + 1}))
    yield replace(result, certificate=replace(certificate, pivots={}))
    yield replace(result, status=sf.Status.COMPLETE)
    yield replace(result, status=sf.Status.NO_SOLUTION)
    yield replace(result, undetermined=("a", "b", "c"))
    yield replace(result, undetermined=("a",))
    for other in {"a*b", "a/b", "a*b^2", "a + b", "a + 2*b", "a*exp(b)", "a*exp(-b)", "a"} - {
        label
    }:
        yield relabelled(result, label, other)


@given(st.sampled_from(SHAPES), st.tuples(*[decimals(0.3, 1.2, 2)] * 3), st.sampled_from([0, 99]))
def test_a_false_edit_of_any_checked_field_is_rejected(formula, values, last):
    result = estimated(formula, dict(zip("abc", values, strict=True)), last)
    assert sf.verify(result) and result.solutions[0].agrees is not bool(last)
    for false in false_edits(result):
        assert sf.verify(false).failed


@given(
    st.tuples(expressions(["a", "b", "x"], 4), st.sampled_from(["a", "log(a)", "1/a", "a^b"])),
    st.tuples(decimals(0.01, 2, 2), decimals(0, 2, 2)),
    st.sampled_from([None, None, 1e-3, 1e-25]),
    st.sampled_from([20, 120, 120]),
)
def test_whatever_a_search_proves_is_accepted(terms, values, eps, polls):
    model, truth = f"y = {terms[0]} + x*{terms[1]} + b", dict(zip("ab", values, strict=True))
    data = trajectory(model, truth, {}, 4, {"x": [1, 2, 0, 3]})
    with starved(polls):
        result = sf.estimate(sf.Problem(model, data, {"a": (0, 2), "b": (0, 2)}), eps)
    verdict = sf.verify(result)
    assert verdict.failed == ()
    assert len(verdict.checked) == sum(s.proof == "unique" for s in result.solutions)


@pytest.mark.parametrize("eps", [None, 1e-6])
@pytest.mark.parametrize(
    ("formula", "y"),
    [("log(a)", -30), ("log(a)", -150), ("1/a", 1e13), ("sqrt(a)", 1e-9), ("log(1 - a)", -30)],
)
def test_a_root_near_the_edge_of_a_domain_is_accepted(formula, y, eps):
    assert sf.verify(sf.estimate(sf.Problem(f"y = {formula}", {"y": [y]}, {"a": (0, 1)}), eps))


def test_a_combination_that_the_ranges_cannot_give_is_rejected():
    result = estimated("a*b*x + c", {"a": 1, "b": 1, "c": 1})
    data = trajectory("y = x + 1", {}, {}, 4, {"x": [1, 2, 3, 5]})
    smaller = sf.Problem("y = a*b*x + c", data, {"a": (0.1, 0.9), "b": (0.1, 0.9), "c": (0.1, 1.5)})
    assert "no parameters in the ranges" in sf.verify(replace(result, problem=smaller)).failed[0]


def witnessed(formula, y):
    """A result whose witness is a = 1, for one record with a bound of 5%."""
    errors, ranges = {"measurement": {"y": "5%"}}, {"a": (0, 2)}
    result = sf.enclose(sf.Problem("y = a", {"y": [1]}, ranges, errors=errors))
    problem = sf.Problem(f"y = {formula}", {"y": [y]}, ranges, errors=errors)
    witness = {"a": Fraction(1)}
    return replace(
        result, problem=problem, witness=witness, inner=None, pieces=(), points=(witness,)
    )


def test_a_witness_for_a_record_of_exactly_0_is_accepted():
    assert sf.verify(witnessed("a*(log(2) - log(2))", 0))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a*(log(4) - 2*log(2))", "could not be proved to explain"),
        ("a + 1/sin(pi)", "could not be proved to explain"),
        ("a*log(2)", "does not explain"),
        ("log(a - 1)", "does not explain"),
    ],
)
def test_what_is_unproved_is_not_called_false(formula, words):
    assert words in sf.verify(witnessed(formula, 0)).failed[0]


def test_a_stop_is_said_to_be_one():
    result = estimated("a*b*x + c", {"a": 1, "b": 1, "c": 1})
    for polls in range(0, 30, 3):
        with starved(polls):
            verdict = sf.verify(result)
        assert verdict.failed == ("the rest: the check was stopped by the time limit",)
