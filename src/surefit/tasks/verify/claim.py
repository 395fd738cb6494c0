"""What a result says, as a claim for the checker. notes/claim.md specifies the format.

A result's records are split into parts that share no unknown. The answers of the whole are then
the combinations of those of the parts, so the split is made only if every combination is listed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import SQRT
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.checker.check import FORMAT
from surefit.expression.complexes import PARTS
from surefit.partition import connected
from surefit.predict.noise import argument_at
from surefit.predict.unroll import Prediction, predictions, sides
from surefit.problem.noise import KIND_OF_SCALE, Noise
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.problem.system import System
from surefit.problem.values import Disc, Span, Value, ranges_of
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import Boxes, EstimateResult, Proof, SolveResult, Status
from surefit.tasks.verify.programs import (
    RESERVED,
    Label,
    NoMethod,
    Record,
    Step,
    Term,
    Terms,
    label_values,
    steps_of,
)

Document = dict[str, Any]
Ranges = Mapping[str, Interval]
_KINDS = (*KIND_OF_SCALE.values(), "poisson", "binomial")
_MOST_UNKNOWNS = 24  # in one part: the work is exponential in them
_MOST_STATES = 300  # each is one more variable of every form
# A Hessian's forms have unknowns³ numbers a row. The checker looks at the clock between steps.
_MOST_NUMBERS, _NUMBERS_OF_A_STEP = 20_000_000, 200_000


@dataclass
class Claim:
    """A result with its formulas, ready to be stated for any ranges."""

    result: Boxes
    model: Sequence[str]
    ranges: Ranges  # of the unknowns
    coefficients: Ranges  # of `solve`, where they are intervals
    parts: list[list[Step]]
    predicted: set[str]  # of a fit: every record that the model predicts, fitted or not

    @property
    def has_intervals(self) -> bool:
        return isinstance(r := self.result, FitResult) and bool(r.confidence and r.intervals)

    def document(self, ranges: Ranges, parts: Sequence[list[Step]] = ()) -> Document:
        """Of these parts, or else of all."""
        result, everything = self.result, {**ranges, **self.coefficients}
        found: Document = {
            "format": FORMAT,
            "claim": "fit" if isinstance(result, FitResult) else "roots",
            "model": list(self.model),
        }
        if self.has_intervals and isinstance(result, FitResult):
            found["level"] = f"{float(result.confidence or 0):g}, by {result.calibration}"
            found["rise"] = interval.texts(_rise(result, len(self.ranges)))
        found["parts"] = [self._part(steps, everything) for steps in parts or self.parts]
        return found

    def _part(self, steps: list[Step], ranges: Ranges) -> Document:
        result, used = self.result, _unknowns_of(steps)
        own = {name: side for name, side in ranges.items() if name in used}
        boxes: dict[Any, Document] = {}
        for solution in result.solutions:
            box = {name: solution.box[name] for name in own if name in self.ranges}
            is_unique = solution.proof is Proof.UNIQUE and not self.coefficients
            said = {"sides": {n: _ends(x) for n, x in box.items()}, "unique": is_unique}
            boxes.setdefault(tuple(box.values()), said)
        found: Document = {"ranges": {name: _ends(side) for name, side in own.items()}}
        found["boxes"] = list(boxes.values())
        if self.has_intervals and isinstance(result, FitResult):
            found["intervals"] = {name: _pieces(result, name) for name in own}
            found["spread"] = kind_of(steps)[0]
        found["steps"] = _tabled(steps)
        return found


def claim_of(result: Boxes) -> Claim:
    """Raises NoMethod if the checker has nothing to say of it."""
    if result.status is Status.UNPROVED:
        raise NoMethod("a fit without proof claims nothing")
    if not (result.problem or isinstance(result, SolveResult)):
        raise NoMethod("there is no fit")
    if result.blocks:
        raise NoMethod("the solutions are too many to list")
    if result.pending or not (result.solutions or result.status is Status.NO_SOLUTION):
        raise NoMethod("the first search did not finish, so the result does not say so")
    if result.solutions and result.status is Status.NO_SOLUTION:
        raise NoMethod("the result lists a box, and says that there is none")
    if result.undetermined and result.status is not Status.NO_SOLUTION:
        raise NoMethod("it needs every unknown to be determined")
    terms, coefficients, predicted = Terms(), dict[str, Interval](), set[str]()
    try:
        if isinstance(result, SolveResult):
            ranges, steps = result.ranges, set[str]()
            model, records, coefficients = _of_system(result, terms)
        else:
            assert result.problem
            ranges, setup = result.problem.unknowns, setup_of(result.problem)
            model, (records, steps) = (
                setup.model.equations,
                _of_problem(setup, result, terms, predicted),
            )
        written = steps_of(records, {*steps, *ranges, *coefficients})
    except RecursionError:
        raise NoMethod("the formulas are nested too deeply for it") from None
    if any(set(s.box) != set(ranges) for s in result.solutions):
        raise NoMethod("a box does not have a side for each unknown")
    parts = _split(written, result)
    for part in parts if result.solutions else parts[:1]:
        _check_size(part)
    if result.solutions and ranges.keys() - _unknowns_of(written):
        raise NoMethod("it needs a record for each unknown")
    return Claim(result, model, ranges, coefficients, parts, predicted)


def labelled(result: CompareResult | GroupResult) -> list[tuple[str, FitResult]]:
    if isinstance(result, CompareResult):
        return [(fit.file, fit) for fit in result.results]
    return [(fit.group, fit) for fit in result.results]


def together(claims: Mapping[str, Document]) -> Document:
    """Several fits as one claim. Each one's label goes before its unknowns and its spreads. Their
    intervals are kept if all have the same rise."""
    model, parts = list[str](), list[Document]()
    rise, *others = (claim.get("rise") for claim in claims.values())
    level = {"rise": rise} if rise and all(other == rise for other in others) else {}
    for label, claim in claims.items():
        model += [f"{label}: {equation}" for equation in claim["model"]]
        for part in claim["parts"]:
            new = {name: f"{label}: {name}" for name in part["ranges"]}

            def renamed(sides: Document, new: dict[str, str] = new) -> Document:
                return {new[name]: side for name, side in sides.items()}

            steps = []
            for step in part["steps"]:
                own = {*RESERVED, *step["data"], *(x.split(" =")[0] for x in step["formulas"])}
                reads = {n: n for n in new if n.isidentifier() and n not in own}
                reads = {s: new.get(n, n) for s, n in (reads | step.get("with", {})).items()}
                steps.append(step | {"with": reads})
            boxes = [box | {"sides": renamed(box["sides"])} for box in part["boxes"]]
            found: Document = {"ranges": renamed(part["ranges"]), "boxes": boxes}
            if level:
                found["intervals"] = renamed(part["intervals"])
                found["spread"] = part["spread"] and f"{label}: {part['spread']}"
            parts.append(found | {"steps": steps})
    return {"format": FORMAT, "claim": "fit", "model": model, **level, "parts": parts}


def system_of(result: SolveResult) -> System:
    written = result.system
    assert written
    if written.functions:
        raise NoMethod("it does not know functions of your own")
    given: dict[str, Value] = {}
    unknowns: dict[str, Value] = {}
    for name, numbers in written.coefficients.items():
        given[name] = Span(*map(exact.to_fmpq, numbers))
    for name, numbers in written.discs.items():
        re, im, radius = map(exact.to_fmpq, numbers)
        unknowns[name] = Disc((re, im), radius)
    parts = {name + part for name in written.discs for part in PARTS}
    unknowns |= {n: Span(*interval.ends(x)) for n, x in result.ranges.items() if n not in parts}
    return System(written.equations, unknowns, given, ())


def _of_system(
    result: SolveResult, terms: Terms
) -> tuple[Sequence[str], list[Record], dict[str, Interval]]:
    system, zero = system_of(result), terms.number(fmpq(0))
    records = [
        Record(name, 0, "normal", None, {"predicted": term, "observed": zero})
        for name, term in system.residuals(terms, terms.unknown)
    ]
    ends = ranges_of(system.given)
    loose = {name: Interval(lo, hi) for name, (lo, hi) in ends.items() if lo < hi}
    return system.texts, _within(system.discs, records, terms), loose


def _of_problem(
    setup: Setup, result: Boxes, terms: Terms, predicted: set[str]
) -> tuple[list[Record], set[str]]:
    """The records, and the names of the states' steps. It fills `predicted`."""
    if setup.process_noise:
        raise NoMethod("it does not know filters")
    wanted = set(result.equations)
    if isinstance(result, EstimateResult) and result.status is Status.NO_SOLUTION:
        wanted |= set(result.refuted_by)
    records, runs = list[Record](), {}
    for p in predictions(setup, terms, terms.unknown):
        if p.name not in wanted:
            predicted.update([p.name] if sides(p) else [])
            continue
        predicted.add(p.name)
        wanted.remove(p.name)
        runs[id(p.run)], rule = p.run, p.run.dynamics.rules[p.column]
        record = Record(p.name, p.row - rule.is_state, "normal", None, {})
        if isinstance(result, FitResult):
            records += _fitted(p, record, setup.noise.get(p.column), result.scale, terms)
        else:
            values = {"predicted": p.predicted, "observed": terms.number(p.recorded.value)}
            records.append(record._replace(values=values))
        if not (wanted or isinstance(result, FitResult)):
            break
    if wanted or not records:
        raise NoMethod("the result does not name the records that it rests on")
    return _within(setup.discs, records, terms), label_values(runs.values())


def _fitted(
    p: Prediction[Term], record: Record, given: Noise | None, scale: str, terms: Terms
) -> list[Record]:
    noise = given or Noise(KIND_OF_SCALE[scale])
    if noise.kind not in _KINDS:
        raise NoMethod(f"it does not know {noise.kind.replace('_', ' ')} noise")
    own = terms.number(p.recorded.value)
    own.label = Label(f"{p.column} recorded", None)
    argument = argument_at(noise, p.run, p.row) if noise.argument else None
    if (pair := sides(p, own)) is None or (noise.argument and (not argument or argument.varies)):
        raise NoMethod("it does not know a noise that depends on an unknown")
    if noise.is_count and pair[0].kind != "number":
        raise NoMethod("it needs a count to stand alone on its left side")
    values = {"predicted": pair[1], "observed": pair[0]}
    if noise.kind == "binomial":  # its loss is that of the successes and the failures as counts
        if argument is None or argument.known is None:
            raise NoMethod("it needs a binomial's total to be a plain number")
        argument.label = argument.label or Label("total", None)
        failures = {
            "predicted": terms.sum([argument, pair[1]], [1, -1]),
            "observed": terms.number(argument.known - p.recorded.value),
        }
        record = record._replace(noise="poisson", values=values)
        return [record, record._replace(name=f"failures of {p.name}", values=failures)]
    spread = None if argument or noise.is_count else p.column if given else "all"
    values |= {"sd": argument} if argument else {}
    return [record._replace(noise=noise.kind, spread=spread, values=values)]


def _within(discs: Mapping[str, Disc], records: list[Record], terms: Terms) -> list[Record]:
    """The ranges are the squares round the discs. The first record is left undefined outside."""
    first, zero, two = records[0], terms.number(fmpq(0)), terms.number(fmpq(2))
    added = [first.values["predicted"]]
    for name, disc in discs.items():
        squares = [
            terms.power(terms.sum([terms.unknown(name + part), terms.number(x)], [1, -1]), two)
            for part, x in zip(PARTS, disc.centre, strict=True)
        ]
        room = terms.sum([terms.number(disc.radius**2), *squares], [1, -1, -1])
        added.append(terms.multiply(zero, terms.apply(SQRT, room)))
    if discs:
        values = {**first.values, "predicted": terms.sum(added, [1] * len(added))}
        return [first._replace(values=values), *records[1:]]
    return records


def _check_size(steps: Sequence[Step]) -> None:
    unknowns, states = len(_unknowns_of(steps)), {name for step in steps for name in step.states}
    if unknowns > _MOST_UNKNOWNS:
        raise NoMethod(f"{unknowns:,} unknowns are joined, and it takes at most {_MOST_UNKNOWNS}")
    if len(states) > _MOST_STATES:
        raise NoMethod(f"it follows a trajectory for at most {_MOST_STATES} values")
    if unknowns**3 * len(steps) > _MOST_NUMBERS:
        raise NoMethod(f"{len(steps):,} rows are too many for it, with {unknowns} unknowns")


def _unknowns_of(steps: Sequence[Step]) -> set[str]:
    return {name for step in steps for name in step.reads.values() if name not in step.states}


def kind_of(steps: Sequence[Step]) -> tuple[str | None, bool]:
    """Their estimated spread, and whether they are counts."""
    kinds = {(s.record.spread, s.record.noise == "poisson") for s in steps if s.record}
    if len(kinds) > 1:
        raise NoMethod("it cannot join records that have different spreads or kinds of noise")
    return kinds.pop()


def _split(steps: list[Step], result: Boxes) -> list[list[Step]]:
    """The smallest first. Records that have no unknown go with any that are like them."""
    groups = [
        [steps[k] for k in sorted(mine)]
        for mine in connected([[step.name, *step.reads.values()] for step in steps])
    ]
    parts = sorted((own for own in groups if _unknowns_of(own)), key=lambda x: len(_unknowns_of(x)))
    if not parts:
        raise NoMethod("no record depends on an unknown")
    kinds = {kind_of(own): own for own in reversed(parts)}
    for own in groups:
        if not _unknowns_of(own):  # otherwise they only add a constant to the loss
            kinds.get(kind_of(own), []).extend(own)
    boxes = {tuple(sorted(s.box.items())) for s in result.solutions}
    shadows = [
        {tuple(s.box.get(name) for name in names) for s in result.solutions}
        for names in map(list, map(_unknowns_of, parts))
    ]
    is_sure = all(s.proof is Proof.UNIQUE for s in result.solutions)
    if isinstance(result, FitResult) and not boxes:
        raise NoMethod("it cannot show that a model is nowhere defined")
    if len(boxes) == math.prod(map(len, shadows)) and (is_sure or isinstance(result, FitResult)):
        return parts
    kind_of(steps)
    return [steps]


def _tabled(steps: Sequence[Step]) -> list[Document]:
    """Rows that differ only in their data are one step, unless another step reads one of them."""
    read, found = {name for step in steps for name in step.states}, dict[Any, Document]()
    seen, most = Counter[Any](), max(50, _NUMBERS_OF_A_STEP // len(_unknowns_of(steps)) ** 3)
    for step in steps:
        noise = step.record and step.record.noise
        own = step.name in read and step.name
        shape = own, noise, *step.formulas, *step.reads.items(), *step.data
        key = shape, seen[shape] // most
        seen[shape] += 1
        if key not in found:
            reads = {symbol: name for symbol, name in step.reads.items() if symbol != name}
            found[key] = {
                "rows": [],
                "formulas": step.formulas,
                **({"with": reads} if reads else {}),
                **({"noise": noise} if noise else {}),
                "data": {column: [] for column in step.data},
            }
        found[key]["rows"].append(step.name)
        for column, number in step.data.items():
            found[key]["data"][column].append(number)
    return list(found.values())


def _ends(side: Interval) -> list[str]:
    return [exact.rational_text(end) for end in interval.ends(side)]


def _pieces(result: FitResult, name: str) -> list[list[str]]:
    assert result.problem
    whole = result.problem.unknowns[name]
    if name not in result.intervals:
        return [_ends(whole)]
    x = result.intervals[name]
    ends = [
        (max(p.lo, x.outer.lo, whole.lo), min(p.hi, x.outer.hi, whole.hi))
        for p in x.pieces or [x.outer]
    ]
    if not (kept := [_ends(Interval(lo, hi)) for lo, hi in ends if lo <= hi]):
        raise NoMethod(f"the interval of {name} lies outside its range")
    return kept


def _rise(result: FitResult, unknowns: int) -> Interval:
    """By how much -2·log L may rise on the confidence set. For χ² that is 2·erf⁻¹(level)². For F
    it is -n·log(1 - b), where b is that quantile of the beta distribution at 1/2, (n - p)/2."""
    level, count = exact.to_fmpq(result.confidence or Fraction(0)), len(result.equations)
    if not 0 < level < 1 or (result.calibration == "F" and count <= unknowns):
        raise NoMethod("the level of the intervals makes no sense")
    with precision(256):
        rise, lo, hi = 2 * arb(level).erfinv() ** 2, arb(0), arb(1)
        for _ in range(100 if result.calibration == "F" else 0):
            b = ((lo + hi) / 2).mid()
            chance = b.beta_lower(arb(0.5), arb(count - unknowns) / 2, regularized=True)
            lo, hi = b if chance < level else lo, b if chance > level else hi
            rise = -count * (1 - lo.union(hi)).log()
        if not rise.is_finite():
            raise NoMethod("the level of the intervals is too near to 1")
        return interval.rounded(interval.from_enclosure(Enclosure.of(rise)), 17)
