"""Claims written by hand, in the format of notes/claim.md."""

import json
import re

import pytest
from support import ROOT

from surefit.checker import check

PAGE = (ROOT / "notes" / "claim.md").read_text(encoding="utf-8")
EXAMPLE = json.loads(re.search(r'```json title="claim.json"\n(.*?)```', PAGE, re.DOTALL)[1])


def code_of(claim, folder):
    (folder / "claim.json").write_text(json.dumps(claim))
    return check.main("claim.json", "60")


def of_roots(formula, *boxes, **step):
    step = {"rows": ["f"], "formulas": [f"predicted = {formula}"], "noise": "normal"} | step
    part = {
        "ranges": {"x": ["-2", "2"]},
        "boxes": [{"sides": {"x": side}, "unique": unique} for *side, unique in boxes],
        "steps": [{"data": {"observed": ["2"]}} | step],
    }
    return {"format": 1, "claim": "roots", "parts": [part]}


def test_the_example_of_the_format_is_proved(folder, capsys):
    assert code_of(EXAMPLE, folder) == check.PROVED
    assert "boxes, cover, intervals" in capsys.readouterr().out


LEFT, RIGHT = ("-1.5", "-1.4", True), ("1.4", "1.5", True)


@pytest.mark.parametrize(
    ("claim", "code"),
    [
        (of_roots("x^2", LEFT, RIGHT), check.PROVED),
        (of_roots("x^2", ("-2", "2", False)), check.PROVED),
        (of_roots("x^2/3"), check.PROVED),
        (of_roots("x^2", LEFT), check.REFUTED),
        (of_roots("x^2", ("-1.5", "2", True)), check.REFUTED),  # it has two roots
        (of_roots("x^2", LEFT, ("1.414214", "1.5", True)), check.REFUTED),
        (of_roots("x^2", LEFT, RIGHT, ("0.1", "0.2", True)), check.UNDECIDED),  # it has none
        (of_roots("x*0.9999999999999999999999"), check.PROVED),  # its root is a hair outside
        (of_roots("x"), check.UNDECIDED),  # a ball round its root is not wholly in the range
        (of_roots("2*x^0.5 + 1", ("0.2", "0.3", True)), check.PROVED),
    ],
)
def test_small_claims(claim, code, folder):
    assert code_of(claim, folder) == code


@pytest.mark.parametrize(
    "claim",
    [
        [],
        EXAMPLE | {"format": 2},
        EXAMPLE | {"parts": []},
        EXAMPLE | {"parts": EXAMPLE["parts"] * 2},
        of_roots("__import__('os').getcwd()"),
        of_roots("erf(x)"),
        of_roots("x + y"),
        of_roots("x/9", noise="poisson"),
        of_roots("x/9", data={"observed": ["2", "3"]}),
        of_roots("x/9", formulas=["observed = 5", "predicted = x"]),
    ],
)
def test_a_claim_that_makes_no_sense_is_neither_proved_nor_refuted(claim, folder):
    assert code_of(claim, folder) == check.UNDECIDED


def test_a_claim_that_takes_too_long_is_undecided(folder, capsys):
    (folder / "claim.json").write_text(json.dumps(EXAMPLE))
    assert check.main("claim.json", "-1") == check.UNDECIDED
    assert "did not finish" in capsys.readouterr().out
