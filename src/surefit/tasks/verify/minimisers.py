"""The claims of a fit about its minimisers, their values, and the points behind its intervals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

from flint import arb, ctx, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import SQRT
from surefit.arithmetic.enclosure import EMPTY, ZERO, Box, Enclosure, Ranges
from surefit.arithmetic.interval import Interval, to_enclosure
from surefit.errors import listing
from surefit.partition import connected
from surefit.predict.derived import derived_values, stem_of, with_roots
from surefit.predict.future import value_by_name
from surefit.predict.run import Run
from surefit.predict.unroll import predictions, runs, sides
from surefit.problem.setup import Setup
from surefit.results.extent import Extent
from surefit.results.fit import FitResult, Rival
from surefit.results.types import Proof, Solution
from surefit.tasks.verify.findings import Findings, Rejected
from surefit.tasks.verify.local.convexity import local_minimiser, sharpened
from surefit.tasks.verify.local.jets import Jet, Jets
from surefit.tasks.verify.local.likelihood import Evaluation

_MOST_JOINED = 150  # unknowns in one dense Hessian
_SHRINKING = 10**8  # of a box on which convexity is not seen, round the core

_BITS_PER_STEP = 4  # that the balls of a forecast may lose
BITS_PER_ROW, _MOST_LOST = 6, 4096  # that plain intervals may lose in a run
_SHARP = 64  # bits that a prediction must keep


class Check:
    def __init__(self, setup: Setup, result: FitResult, findings: Findings) -> None:
        self.setup, self.result, self.findings = setup, result, findings
        self.ranges, self.records = setup.unknowns, frozenset(result.equations)
        self.borderline: dict[str, None] = {}
        self._runs: dict[Hashable, list[Run[Jet]]] = {}
        stems = Counter(name.rpartition("[")[0] for name in result.forecasts)
        self._steps = max(stems.values(), default=0)

    def run(self) -> None:
        with precision(ctx.prec + 2 * self.lost):
            self._run()

    @cached_property
    def lost(self) -> int:
        """A guess at the bits that a run forward costs, from its predictions at the best point."""
        result, most = self.result, min(_MOST_LOST, BITS_PER_ROW * self.setup.rows_run_forward)
        best = {n: x.mid for s in result.solutions[:1] for n, x in s.box.items()} or result.best
        if not most or not self.ranges.keys() <= best.keys():
            return 0
        point, lost = {n: Jet(Enclosure.of(arb(float(x)))) for n, x in best.items()}, _SHARP
        while lost < most:
            with precision(lost + _SHARP):
                pairs = filter(None, map(sides, predictions(self.setup, Jets(), point.__getitem__)))
                values = [jet.interval for pair in pairs for jet in pair]
            if all(x.is_bounded() and x.width() * 2**_SHARP <= x.magnitude() for x in values):
                break
            lost *= 2
        return lost

    def _run(self) -> None:
        result, findings = self.result, self.findings
        predicted = self._predicted(
            {n: Enclosure.of((lo + hi) / 2) for n, (lo, hi) in self.ranges.items()}
        )
        if not self.records <= predicted or len(self.records) < len(result.equations):
            findings.failed.append("the records: the model does not predict them all, once each")
            return
        if self.records != predicted:
            left_out = listing(sorted(predicted - self.records))
            findings.not_checked.append(f"that {left_out} had to be left out")
        whole = [s for s in result.solutions if set(s.box) == set(self.setup.unknowns)]
        for k, solution in enumerate(whole, 1):
            try:
                self._solution(f"solution {k}", solution)
            except Rejected as why:
                findings.failed.append(f"solution {k}: {why}")
        if not whole:
            findings.not_checked.append("the minimum, the likelihood, the AIC and the spreads")
        for k, rival in enumerate(result.rivals, 1):
            self._rival(f"rival {k}", rival)
        self._intervals()
        if self.borderline:
            findings.not_checked.append(
                f"that the mean of {listing(self.borderline)} does not pass 0 or its total, which "
                "it meets within rounding"
            )

    def _predicted(self, box: Box) -> set[str]:
        found = predictions(self.setup, Jets(), lambda name: Jet(box[name]))
        return {p.name for p in found if sides(p)}

    def _sides(self, found: Solution | Rival) -> Ranges:
        """Of every unknown. A threshold is taken at the middle of its stretch."""
        box = {name: interval.ends(found.box[name]) for name in self.setup.unknowns}
        return box | {
            n: ((box[n][0] + box[n][1]) / 2,) * 2 for n in self.result.thresholds if n in box
        }

    def _rival(self, label: str, rival: Rival) -> None:
        if set(rival.box) == set(self.setup.unknowns):
            box = {name: Enclosure.between(*ends) for name, ends in self._sides(rival).items()}
            self._agrees(label, rival, self._at(box).total().interval)

    def _agrees(self, label: str, rival: Rival, twice: Enclosure) -> None:
        if rival.log_likelihood is None:
            return
        claim = to_enclosure(rival.log_likelihood) * Enclosure.of(-2)
        if not twice.is_empty() and twice.touches(claim):
            self.findings.checked.append(f"{label}: the value there agrees with its own")
        else:
            self.findings.failed.append(f"{label}: the value there disagrees with its own")

    def _at(self, box: Box, derivatives: bool = False) -> Evaluation:
        return Evaluation(self.setup, self.result.scale, self.records, box, derivatives)

    def _objective(self, box: Box) -> list[Jet]:
        """A spread that shares no unknown is left as its sum of squares, which may be 0."""
        found = self._at(box, derivatives=True)
        terms = [*found.known, *(group.squares for group in found.groups.values())]
        groups, parts = list(found.groups.values()), list[Jet]()
        for mine in connected([term.slopes for term in terms]):
            own = [
                terms[k]
                if k < len(found.known) or len(mine) == 1
                else groups[k - len(found.known)].profile()
                for k in mine
            ]
            parts += _separated(Jets().sum(own, [1] * len(own)))
        if any(len(part.slopes) > _MOST_JOINED for part in parts):
            raise _TooLarge
        return parts

    def _solution(self, label: str, solution: Solution) -> None:
        if not all(x in Interval(*self.ranges[name]) for name, x in solution.box.items()):
            raise Rejected("it does not lie in the ranges")
        box, shown = self._sides(solution), solution.box.items()
        if solution.on_boundary != any({*interval.ends(x)} & {*self.ranges[n]} for n, x in shown):
            raise Rejected("what it says of the edge of the ranges is wrong")
        if not all(n in solution.box and x in solution.box[n] for n, x in solution.core.items()):
            raise Rejected("its core does not lie in its box")
        tight = {name: Enclosure.between(*ends) for name, ends in box.items()}
        if solution.proof is Proof.UNIQUE:
            tight = self._unique(label, solution, box) or tight
            if not all(tight[n].touches(to_enclosure(x)) for n, x in solution.core.items()):
                raise Rejected("its core does not hold the minimiser")
        else:
            self.findings.not_checked.append(
                f"{label}: anything but its values, as it is undecided"
            )
        claims = self._values(solution, tight)
        self.findings.checked.append(f"{label}: the values there agree with {listing(claims)}")

    def _unique(self, label: str, solution: Solution, box: Ranges) -> Box | None:
        cores = {n: interval.clipped(solution.core.get(n, x), x) for n, x in solution.box.items()}
        start = {name: exact.to_fmpq(Fraction(x.mid)) for name, x in cores.items()}
        near = {}
        for name, (lo, hi) in box.items():
            reach = (hi - lo) / _SHRINKING + exact.to_fmpq(Fraction(cores[name].width))
            near[name] = max(lo, start[name] - reach), min(hi, start[name] + reach)
        claim = "it holds exactly one local minimiser"
        try:
            if found := local_minimiser(self._objective, box, self.ranges, start):
                self.findings.checked.append(f"{label}: {claim}")
                return found
            found = local_minimiser(self._objective, near, self.ranges, start)
            if not found and self.lost >= _MOST_LOST:
                self.findings.not_checked.append(f"{label}: that {claim}, as its run is too long")
                return None
            if not found and self.lost:
                found = self._in_a_tiny_box(box)[1]
            if found:
                self.findings.checked.append(f"{label}: it holds a strict local minimiser")
                self.findings.not_checked.append(f"{label}: that it holds no second one")
                return found
            over = self._objective({name: Enclosure.between(*ends) for name, ends in near.items()})
        except _TooLarge:
            self.findings.not_checked.append(f"{label}: that {claim}, as it has too many unknowns")
            return None
        if all(jet.smooth for jet in over):
            raise Rejected(f"it could not be proved that {claim}")
        self.findings.not_checked.append(f"{label}: that {claim}, as the model is not smooth there")
        return None

    def _in_a_tiny_box(self, box: Ranges) -> tuple[dict[str, fmpq], Box | None]:
        """A guess at the minimiser; and its enclosure, from a box that a long run cannot blur."""
        point = sharpened(self._objective, box, self.ranges, (self.lost // 16 + 8).bit_length() + 1)
        near = {}
        for name, (lo, hi) in box.items():
            reach = (hi - lo) / 2**self.lost
            near[name] = max(lo, point[name] - reach), min(hi, point[name] + reach)
        return point, local_minimiser(self._objective, near, self.ranges, point)

    def _values(self, solution: Solution, box: Box) -> list[str]:
        """The claims that the values over the box bear out."""
        result, found = self.result, self._at(box)
        self.borderline |= dict.fromkeys(found.borderline)
        twice = found.total().interval
        squares = sum((group.squares.interval for group in found.groups.values()), ZERO)
        if squares.is_empty() or (twice.is_empty() and not result.exact):
            raise Rejected("the model is undefined there")
        k, count = result.estimated, len(self.records)
        if not result.undetermined and result.aic and k != len(self.ranges) + len(found.groups):
            raise Rejected("the number of parameters that the AIC counts is wrong")
        half, aic = twice * Enclosure.of(fmpq(1, 2)), twice + Enclosure.of(2 * k)
        extra = Enclosure.of(fmpq(2 * k * (k + 1), count - k - 1)) if count > k + 1 else None
        claims = [("the minimum", result.minimum, half if result.noise else squares)]
        for name, claim, value in (
            ("the log-likelihood", result.log_likelihood, -half),
            ("the AIC", result.aic, aic),
            ("the AICc", result.aicc, aic + extra if extra else EMPTY),
        ):
            claims.append((name, claim, value if found.has_density else EMPTY))
        if result.exact:  # the logarithm of a sum of squares that may be 0 says nothing
            claims = [] if result.noise else claims[:1]
            self.findings.not_checked.append("the likelihood, and that the fit is exact")
        for column, claim in () if result.filter else result.spreads.items():
            group = found.groups.get(column if result.noise else "")
            variance = group and group.squares.interval * Enclosure.of(fmpq(1, group.size))
            claims.append(("the spreads", claim, SQRT.enclose(variance) if variance else EMPTY))
        derived = derived_values(self.setup, Jets(), lambda name: Jet(box[name]))
        for name, claim in solution.derived.items():
            if stem_of(name) in with_roots(self.setup):
                continue
            value = derived[name].interval if name in derived else EMPTY
            claims.append(("the derived quantities", claim, value))
        for name, claim, value in claims:
            if claim and (value.is_empty() or not value.touches(to_enclosure(claim))):
                raise Rejected(f"the value there disagrees with {name}")
        return list(dict.fromkeys(name for name, claim, _ in claims if claim))

    def _intervals(self) -> None:
        result, findings, checked, unchecked = self.result, self.findings, list[str](), list[str]()
        for name, x in result.intervals.items():
            try:
                if x.inner and x.inner not in x.outer:
                    raise Rejected("its inner interval sticks out of its outer one")
                if x.inner and x.points:
                    self._ends(name, x)
                (checked if x.points else unchecked).extend([name] if x.inner else [])
            except Rejected as why:
                findings.failed.append(f"the interval of {name}: {why}")
        if checked:
            findings.checked.append(
                f"the inner ends of {listing(checked)}: each is reached at a point whose "
                "likelihood is near enough to the greatest that the result allows"
            )
        if unchecked:
            findings.not_checked.append(
                f"the inner ends of {listing(unchecked)}: no points are saved"
            )

    def _ends(self, name: str, extent: Extent) -> None:
        result, level = self.result, self.result.confidence
        if not (
            level and 0 < level < 1 and result.minimum and extent.inner and len(extent.points) == 2
        ):
            raise Rejected("its level or its points are missing")
        least = to_enclosure(result.minimum).lo
        for point, end, sign in zip(extent.points, extent.inner, (-1, 1), strict=True):
            point = self._witness(name, point, Fraction(end), sign)
            if any(
                n not in point or point[n] not in Interval(*ends) for n, ends in self.ranges.items()
            ):
                raise Rejected("a point does not lie in the ranges")
            found = self._at({n: Enclosure.of(exact.to_fmpq(point[n])) for n in self.ranges})
            self.borderline |= dict.fromkeys(found.borderline)
            if result.noise:
                value = found.total()
                rise = (value.interval.hi - 2 * least).upper()
            else:
                value = found.groups[""].squares
                rise = ((value.interval.hi / least).log() * len(self.records)).upper()
            if not (value.defined and self._is_within(rise, exact.to_fmpq(level))):
                raise Rejected("a point could not be proved to lie in the confidence set")
            with precision(ctx.prec + _BITS_PER_STEP * self._steps):
                reached = self._quantity(name, point)
            gap = Jets().sum([reached, Jet(exact.to_fmpq(Fraction(end)))], [sign, -sign])
            if not (gap.defined and gap.interval.lo >= 0):
                raise Rejected("a point could not be proved to reach its inner end")

    def _is_within(self, rise: arb, level: fmpq) -> bool:
        """Whether so great a rise of -2·log L has at most this probability."""
        count, half = len(self.records), arb(1) / 2
        if rise <= 0 or self.result.calibration != "F":
            return bool(rise <= 2 * arb(level).erfinv() ** 2)
        explained = -(-rise / count).expm1()  # has a beta distribution
        freedom = count - self.result.estimated + 1
        return bool(explained.beta_lower(half, half * freedom, regularized=True) <= level)

    def _witness(
        self, name: str, point: Mapping[str, Fraction], end: Fraction, sign: int
    ) -> Mapping[str, Fraction]:
        return point

    def _quantity(self, name: str, point: Mapping[str, Fraction]) -> Jet:
        def unknown(name: str) -> Jet:
            return Jet(exact.to_fmpq(point[name]))

        if name in self.ranges:
            return unknown(name)
        if name in self.result.forecasts:
            if (key := tuple(point.items())) not in self._runs:  # most steps share their points
                self._runs[key] = runs(self.setup, Jets(), unknown)
            value = value_by_name(self.setup, self._runs[key], name)
        else:
            stems = Counter(other.rpartition("[")[0] for other in self.result.forecasts)
            steps = max(stems.values(), default=0)  # a derived series goes on with the forecast
            value = derived_values(self.setup, Jets(), unknown, steps).get(name)
        if value is None:
            raise Rejected("the problem has no such quantity")
        return value


class _TooLarge(Exception):
    pass


def _separated(jet: Jet) -> Sequence[Jet]:
    """Its derivatives, in the groups of unknowns that the Hessian joins."""
    pairs = [*((name, name) for name in jet.slopes), *jet.bends]
    return [
        Jet(
            ZERO,
            {pairs[k][0]: jet.slopes[pairs[k][0]] for k in mine if k < len(jet.slopes)},
            {pairs[k]: jet.bends[pairs[k]] for k in mine if k >= len(jet.slopes)},
            jet.defined,
            jet.smooth,
        )
        for mine in connected(pairs)
    ] or [jet]
