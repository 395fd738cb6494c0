"""The suite must fail when a step of the proof is taken out. faults.py plants the faults."""

import os
import re
import subprocess
import sys

import pytest
from support import ROOT

DOUBLES = "compiled/arithmetic/test_doubles.py::test_"
PLANTED = "compiled/kernels/test_contractor.py::test_a_planted_point_survives_in_plain_python"
BOUNDS = "compiled/bounds/test_bounds.py::test_"
AS_WRITTEN = "rewrite/test_as_written.py::test_a_rewrite_keeps_the_domain_and_the_value"
WHOLE_FITS = "tasks/fit/test_invariance.py::test_a_"
FITS, FURTHER = "tasks/fit/test_", "solver/minimise/test_bounds.py::test_"
KEPT = FURTHER + "a_point_under_the_ceiling_is_kept"
STUDIES = "solver/minimise/test_groups.py::test_"
MINORANT = STUDIES + "a_minorant_is_below_its_group_and_the_cells_keep_its_best_fit"
FOLLOWED = "solver/implicit/test_branches.py::test_"
GRID = BOUNDS + "a_grid_of_points_under_the_ceiling_is_kept_with_its_quantity"


@pytest.mark.parametrize(
    ("mutation", "test"),
    [
        ("widening", "taylor/test_expansion.py::test_value_is_enclosed_within_the_tolerance"),
        ("widening", "solver/roots/test_planted_roots.py::test_a_planted_root_is_never_lost"),
        ("derivative-remainder", "taylor/test_expansion.py::test_derivative_is_enclosed"),
        ("tangent-remainder", "solver/feasible/test_tangents.py::test_the_rest_is_bounded"),
        ("outward-rounding", "arithmetic/test_enclosure.py::test_operations_hold_and_are_tight"),
        ("rounding-of-doubles", DOUBLES + "operations_hold_through_overflow_and_underflow"),
        ("table-error", DOUBLES + "functions_and_derivatives_hold_and_are_tight_at_points[erf]"),
        ("bend", "compiled/bounds/test_forms.py::test_forms_and_adjoints_of_a_nested_model_hold"),
        ("third-order-remainder", GRID),
        ("youngs-loss", GRID),
        ("blur-of-a-quantity", GRID),
        (
            "width-of-a-cell",
            "compiled/bounds/test_trellis.py::test_a_chaotic_orbit_that_is_recorded_late_is_kept",
        ),
        ("bounds-of-a-cut", PLANTED),
        ("rest-of-the-dual", PLANTED),
        ("guard-of-a-case", AS_WRITTEN + "[limit_at_zero]"),
        ("continued-quotient", AS_WRITTEN + "[regrouping]"),
        ("secant", "rewrite/test_slopes.py::test_the_bound_is_tight_across_the_zero"),
        ("side-of-a-corner", AS_WRITTEN + "[branches]"),
        ("centre-of-a-shear", AS_WRITTEN + "[shears]"),
        ("imaginary-part", AS_WRITTEN + "[complex_parts]"),
        ("offset-of-spreads", AS_WRITTEN + "[spreads]"),
        ("cost-of-the-ridge", FURTHER + "the_ridge_is_paid_for_at_the_corner_of_the_linear_ranges"),
        ("blur-of-the-columns", KEPT + "[a + b*exp(-k*x)]"),
        ("cleared-denominator", KEPT + "[(a + b*x)/(1 + k*x)]"),
        ("witness-at-the-centre", MINORANT),
        ("flat-background", MINORANT),
        ("group-counted-twice", STUDIES + "the_plain_search_agrees[bent-2]"),
        (
            "other-equilibrium",
            FOLLOWED + "a_wrong_guess_does_not_pass_for_the_followed_equilibrium",
        ),
        ("remainder-of-an-equilibrium", FOLLOWED + "the_forms_hold_at_the_corners[1]"),
        ("other-eigenvalues", "solver/implicit/test_radius.py::test_the_radius_is_within_its_form"),
        ("level-of-a-sum", STUDIES + "quantities_of_no_group_of_one_of_two_and_of_all"),
        ("divided-difference", AS_WRITTEN + "[regrouping]"),
        ("common-divisor", KEPT + "[a/(k - b) + 3*x*b/(k - b) - x/(k - b) + a*x]"),
        ("restart-elsewhere", FURTHER + "a_restart_keeps_a_point_under_the_ceiling"),
        ("magnitudes", KEPT + "[a*exp(-300*k*x)/b]"),
        ("common-factor", FURTHER + "a_filter_without_its_common_factor_is_no_larger"),
        (
            "blur-of-the-gradient",
            FITS + "rivals.py::test_the_rivals_of_a_wave_are_all_its_lesser_minima",
        ),
        (
            "set-outside-the-rung",
            FITS
            + "ladder.py::test_wider_ranges_that_add_to_the_confidence_set_widen_its_intervals",
        ),
        ("order-of-the-cells", FITS + "switches.py::test_a_change_point_is_the_best_of_all_cells"),
        (
            "covariance-of-delays",
            "predict/filter/test_likelihood.py::test_a_delayed_model_with_gaps_on_each_scale",
        ),
        ("absolute-tolerance", WHOLE_FITS + "change_of_unit_scales_the_answer"),
        (
            "boxes-left-unsaved",
            WHOLE_FITS + "search_that_is_stopped_anywhere_and_resumed_ends_alike",
        ),
    ],
)
def test_the_suite_notices(mutation, test):
    done = run_with(mutation, test)
    assert done.returncode == 1 and re.search(
        r"^E +(assert|AssertionError)", done.stdout, re.MULTILINE
    )


def test_the_kernels_pass_as_plain_python_with_no_fault_planted():
    assert run_with("nothing", GRID).returncode == 0


def run_with(mutation, test):
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", f"tests/{test}", f"--mutation={mutation}"],
        cwd=ROOT,
        env=os.environ | {"HYPOTHESIS_PROFILE": "unshrunk"},
        capture_output=True,
        text=True,
    )
