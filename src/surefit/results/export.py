"""A result as a CSV table, with a row for each interval."""

import csv
import io
from collections.abc import Iterator, Mapping

from surefit.arithmetic.interval import Interval, texts
from surefit.reading.files import inert
from surefit.results.equilibria import named_estimates
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import Boxes, EncloseResult, IdentifyResult, Result

FIRST_HEADERS = "box,parameter,"


def as_csv(result: Result) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow([*FIRST_HEADERS.split(",")[:2], "lower", "upper", "proof", "agrees", "status"])
    writer.writerows([*row, result.status.value] for row in _rows(result))
    return out.getvalue()


def _criteria(fit: FitResult) -> dict[str, Interval]:
    found = {"log-likelihood": fit.log_likelihood, "AIC": fit.aic, "AICc": fit.aicc}
    return {name: x for name, x in found.items() if x}


def _rows(result: Result) -> Iterator[list[str]]:
    def sides(
        label: str, box: Mapping[str, Interval] | None, proof: str = "", agrees: bool | None = None
    ) -> Iterator[list[str]]:
        for name, side in (box or {}).items():
            yield [
                label,
                inert(name),
                *texts(side),
                proof,
                "" if agrees is None else str(agrees).lower(),
            ]

    for own in result if isinstance(result, GroupResult) else ():
        yield from ([f"{inert(own.group)}: {label}", *rest] for label, *rest in _rows(own))
    if isinstance(result, Boxes):
        for k, s in enumerate(result.solutions, 1):
            yield from sides(
                f"solution {k}", {**s.box, **s.combinations, **s.derived}, s.proof.value, s.agrees
            )
        for k, box in enumerate(result.pending, 1):
            yield from sides(f"pending {k}", box)
    if isinstance(result, FitResult) and result.minimum:
        least = "minus log-likelihood" if result.noise else "sum of squares"
        yield from sides("minimum", {least: result.minimum})
    if isinstance(result, FitResult):
        yield from sides("criterion", _criteria(result))
        yield from sides("spread", result.spreads)
        yield from sides("process spread", result.process_spreads)
        for k, rival in enumerate(result.rivals, 1):
            yield from sides(
                f"rival {k}", {**rival.box, "log-likelihood below the best": rival.difference}
            )
            yield from sides(f"rival {k} spread", rival.spreads)
            yield from sides(f"rival {k} process spread", rival.process_spreads)
        for name, new in result.predictions.items():
            yield from sides(
                "new record", {name: new.interval}, "" if new.proved else "not certified"
            )
        if result.confidence:
            yield from sides("confidence", {"level": Interval(*[result.confidence] * 2)})
    if isinstance(result, FitResult | EncloseResult):
        for name, extent in result.intervals.items():
            edges = f"at the {' and '.join(extent.at_edge)} edge" if extent.at_edge else ""
            yield from sides("outer interval", {name: extent.outer}, edges)
            yield from sides("inner interval", {name: extent.inner} if extent.inner else None)
            for k, part in enumerate(extent.pieces, 1):
                yield from sides(f"interval piece {k}", {name: part})
    if isinstance(result, CompareResult):
        for fit in result.results:
            shares = {"difference": fit.difference, "weight": fit.weight}
            yield from sides(
                inert(fit.file), _criteria(fit) | {n: x for n, x in shares.items() if x}
            )
    if isinstance(result, FitResult):
        profiles = {name: x.profile for name, x in result.intervals.items() if x.profile}
        yield from sides("profile", profiles, "not certified")
        floats = {"best": result.best, "standard error": result.standard_errors}
        floats["central prediction"] = {name: x.estimate for name, x in result.predictions.items()}
        residual = "residual" if result.noise else f"residual ({result.scale})"
        for label, values in (floats | {residual: result.residuals}).items():
            for name, x in values.items():
                yield [label, inert(name), repr(x), repr(x), "not certified", ""]
    if isinstance(result, EncloseResult):
        yield from sides("hull", result.hull)
        yield from sides("derived", result.derived)
        yield from sides("inner", result.inner)
        yield from sides("witness", {n: Interval(x, x) for n, x in (result.witness or {}).items()})
        for k, piece in enumerate(result.pieces if len(result.pieces) > 1 else (), 1):
            yield from sides(f"piece {k}", piece.hull)
        yield from sides("factor", {"on the bounds": result.factor} if result.factor else None)
    for name, one in named_estimates(getattr(result, "equilibria", ())).items():
        yield from sides("outer interval", {name: one.outer})
        yield from sides("profile", {name: one.profile} if one.profile else None, "not certified")
    if isinstance(result, IdentifyResult):
        yield from (["determined", inert(name), "", "", "", ""] for name in result.determined)
    if isinstance(result, Boxes | IdentifyResult):
        yield from (["undetermined", inert(name), "", "", "", ""] for name in result.undetermined)
    if result.status == "no_solution":
        yield ["none", "", "", "", "", ""]
