"""The suite must fail when a step of the proof is taken out. conftest.py plants the faults."""

import os
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.parametrize(
    ("mutation", "test"),
    [
        ("widening", "taylor/test_expansion.py::test_value_is_enclosed_within_the_tolerance"),
        ("widening", "solver/roots/test_planted_roots.py::test_a_planted_root_is_never_lost"),
        ("derivative-remainder", "taylor/test_expansion.py::test_derivative_is_enclosed"),
        ("outward-rounding", "arithmetic/test_enclosure.py::test_operations_hold_and_are_tight"),
    ],
)
def test_the_suite_notices(mutation, test):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", f"tests/{test}", f"--mutation={mutation}"],
        cwd=ROOT,
        env=os.environ | {"HYPOTHESIS_PROFILE": "unshrunk"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "AssertionError" in done.stdout
