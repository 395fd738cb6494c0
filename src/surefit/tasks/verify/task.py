"""`verify`: prove a result's claims again, with none of the code that first proved them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from fractions import Fraction

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.interval import Interval, from_enclosure, to_enclosure
from surefit.budget import DEFAULT_SECONDS, Budget
from surefit.checker.feasibility import broken_bounds
from surefit.checker.krawczyk import TrueSystem, existing_root, is_only_root
from surefit.checker.misfit import AGREEMENT, largest_misfit
from surefit.errors import InputError, listing
from surefit.problem.problem import Setup, setup_of
from surefit.results.types import (
    EncloseResult,
    EstimateResult,
    Proof,
    Result,
    Solution,
    Status,
    Verdict,
)

Finding = tuple[bool, str]


def verify(
    result: Result | str | os.PathLike[str], *, time_limit: float | None = DEFAULT_SECONDS
) -> Verdict:
    """Prove again each unique box of an estimate, and each witness of an enclosure."""
    if not isinstance(result, Result):
        from surefit.results.saved import load_result

        result = load_result(result)
    if result.problem is None:
        raise InputError(
            "This result does not hold a problem, so it cannot be checked. Save an estimate or an "
            "enclosure with --save; the output of --json leaves the problem out."
        )
    setup, budget = setup_of(result.problem), Budget(time_limit)
    with budget.catching_interrupts():
        if isinstance(result, EstimateResult):
            findings, rest = list(_boxes(setup, result, budget)), _left_of_estimate(result)
        elif isinstance(result, EncloseResult):
            findings = list(_witnesses(setup, result, budget))
            rest = [
                "that no feasible point lies outside the hull" if result.hull else "the refutation"
            ]
            rest += ["the list of values that must be outliers"] if result.must_be_outliers else []
        else:
            findings, rest = [], [f"anything in a result of {result.task}"]
    if result.status is Status.NO_SOLUTION and findings:
        findings.append(
            (False, "the status: it says that nothing fits, but the result lists a fit")
        )
    return Verdict(
        tuple(text for holds, text in findings if holds),
        tuple(text for holds, text in findings if not holds),
        (*rest, "that the saved model and data are the ones that you meant"),
    )


def _left_of_estimate(result: EstimateResult) -> list[str]:
    rest = ["that the ranges hold no other solution: only the search shows that"]
    if any(s.proof is Proof.UNDECIDED for s in result.solutions) or result.pending:
        rest.append("the undecided and pending boxes")
    if result.undetermined:
        rest.append(f"the undetermined parameters, {listing(result.undetermined)}")
    if pivots := result.certificate.pivots:
        rest.append(f"that {listing(pivots)} may be fixed without loss, as was done for the check")
    return rest


def _boxes(setup: Setup, result: EstimateResult, budget: Budget) -> Iterator[Finding]:
    roots: list[Box] = []
    for k, solution in enumerate(result.solutions, 1):
        if solution.proof is Proof.UNIQUE:
            fault = _fault(setup, result, solution, roots, budget)
            if fault and budget.spent():
                fault = f"the check was stopped by {budget.cause()}"
            equations = listing(
                result.certificate.equations if result.undetermined else result.equations
            )
            misfit = (
                ", and its misfit stands" if solution.misfit and not result.undetermined else ""
            )
            yield (
                not fault,
                f"solution {k}: "
                f"{fault or f'the box holds exactly one root of {equations}{misfit}'}",
            )


def _fault(
    setup: Setup, result: EstimateResult, solution: Solution, roots: list[Box], budget: Budget
) -> str | None:
    """`roots` are those of the earlier solutions, and gains this one."""
    certificate, unknowns = result.certificate, setup.unknowns
    equations = certificate.equations if result.undetermined else result.equations
    sides = dict(solution.box)
    sides |= {
        n: solution.combinations[c]
        for n, c in certificate.stand_ins.items()
        if c in solution.combinations
    }
    covered = set(solution.box) | set(result.undetermined) == set(unknowns) and set(sides) <= set(
        unknowns
    )
    if not covered or len(sides) != len(solution.box) + len(solution.combinations):
        return "the box does not match the problem's unknowns"
    if len(set(equations)) != len(sides) or not set(equations) <= set(result.equations):
        return "the equations do not make a square system"
    for name, side in solution.box.items():
        range_ = Interval(*unknowns[name])
        if not side.width < float("inf") or side.hi < range_.lo or side.lo > range_.hi:
            return f"{name} lies outside its range"
        if not solution.on_boundary and not range_.lo < side.lo <= side.hi < range_.hi:
            return f"{name} touches the edge of its range, but on_boundary is false"

    bits = min(max([BASE_PRECISION, *(r.precision for r in result.rounds)]), limits.PRECISION)
    for factor in (2, 8):
        with precision(factor * bits):
            constants = {name: Enclosure.between(*ends) for name, ends in unknowns.items()}
            constants |= {
                n: Enclosure.of(exact.to_fmpq(x))
                for n, x in certificate.pivots.items()
                if n in result.undetermined
            }
            system = TrueSystem(setup, equations, constants)
            box = {name: to_enclosure(side) for name, side in sides.items()}
            # The saved core is only a hint at where to start.
            start = {
                n: to_enclosure(c) if (c := solution.core.get(n, x)) in x else box[n]
                for n, x in sides.items()
            }
            root = existing_root(system, start, budget)
            if root and all(from_enclosure(root[name]) in side for name, side in sides.items()):
                if any(all(x.touches(other.get(n, x)) for n, x in root.items()) for other in roots):
                    return "its root is that of an earlier solution"
                roots.append(root)
                if not is_only_root(system, box, root, budget):
                    return "the box holds a root, but it could not be proved to be the only one"
                return (
                    None
                    if result.undetermined
                    else _misfit_fault(setup, result, solution, root, budget)
                )
    return "no root could be proved to lie in the box"


def _misfit_fault(
    setup: Setup, result: EstimateResult, solution: Solution, root: Box, budget: Budget
) -> str | None:
    exact_root = {name: from_enclosure(x) for name, x in root.items()}
    misfit = largest_misfit(setup, list(setup.recorded), exact_root, set(result.equations), budget)
    claimed = solution.misfit
    if misfit is None or claimed is None:
        return (
            None
            if misfit is claimed and solution.agrees is None
            else "the equations left over are not as stated"
        )
    apart = misfit.hi < claimed.lo or claimed.hi < misfit.lo
    # True says only that the stated misfit does not refute the root: a stop can leave that wide.
    wrong = misfit.hi <= AGREEMENT if solution.agrees is False else claimed.lo > AGREEMENT
    return "its agreement with the other data is not as stated" if apart or wrong else None


def _witnesses(setup: Setup, result: EncloseResult, budget: Budget) -> Iterator[Finding]:
    def fault(point: Mapping[str, Fraction]) -> str | None:
        if budget.spent():
            return f"the check was stopped by {budget.cause()}"
        for name, ends in setup.unknowns.items():
            if name not in point or point[name] not in Interval(*ends):
                return f"{name} is not in its range"
            if (
                result.hull is None
                or name not in result.hull
                or point[name] not in result.hull[name]
            ):
                return f"{name} lies outside the hull"
        values = {name: exact.to_fmpq(x) for name, x in point.items()}
        for bits in (2 * BASE_PRECISION + 2 * max(x.height_bits() for x in values.values()), 4096):
            with precision(bits):
                broken, faults = broken_bounds(setup, values)
            if not faults and len(broken) <= result.outliers:
                met = set(result.must_be_outliers) - set(broken)
                return f"it explains {listing(met)}, said to be an outlier" if met else None
        return f"it does not explain {listing(faults + broken)} within the bounds"

    if result.witness is not None:
        why = fault({**result.witness_errors, **result.witness})
        yield (
            not why,
            f"the witness: {why or 'it lies in the hull and explains the data within the bounds'}",
        )
    if result.points:
        why = next(filter(None, map(fault, result.points)), None)
        yield (
            not why,
            f"{len(result.points)} further points: "
            + (f"for one, {why}" if why else "each does the same"),
        )
    spans = [("the inner span", result.inner, result.witness, result.hull)]
    spans += [(f"piece {k}", p.inner, p.witness, p.hull) for k, p in enumerate(result.pieces, 1)]
    for label, inner, witness, hull in spans:
        if inner is not None or witness is not None:
            attained = all(
                any(p.get(n) == end for p in result.points)
                for n, x in (inner or {}).items()
                for end in x
            )
            known = any((witness or {}).items() <= p.items() for p in result.points)
            within = all(
                n in (hull or {}) and x in (hull or {})[n] for n, x in (inner or {}).items()
            )
            holds = attained and known and within
            if not holds or label == spans[0][0] or len(spans) > 2:
                yield (
                    holds,
                    f"{label}: its ends are {'' if holds else 'not '}attained by those points",
                )
