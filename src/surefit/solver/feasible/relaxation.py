"""A linear relaxation of a tape over a box, and the bounds that it proves.

Each variable and each nonlinear step is a column u in [-1, 1], scaled to the step's enclosure.
Rows tie a product to its factors (McCormick, 1976) and a function to its argument (tangents and
chords, or Taylor's theorem). Every feasible point of the box satisfies every row.

A linear program only suggests multipliers y ≥ 0. Weak duality holds for any such y: where all rows
are ≤ 0, an objective is at least itself plus Σ y·row, and that sum is bounded over the columns in
ball arithmetic (Neumaier and Shcherbina, 2004).
"""

from __future__ import annotations

from flint import arb

from surefit.arithmetic.enclosure import INFINITY, ZERO, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.budget import Budget
from surefit.expression.tape import FUNCTION, PRODUCT, SUM, VARIABLE, Tape
from surefit.solver.feasible.affine import (
    CONSTANT,
    Affine,
    bend,
    combination,
    curvature,
    span,
    spanning,
    tangent,
)
from surefit.solver.feasible.programs import Guess, Program

_0, _1 = arb(0), arb(1)


class Relaxation:
    def __init__(self, tape: Tape, values: list[Enclosure], budget: Budget) -> None:
        """`values` enclose each step at the feasible points. Unusable if the budget runs out."""
        self.tape, self.values = tape, values
        self.forms: list[Affine | None] = []
        self.rows: list[Affine] = []
        self.owners: list[int] = []  # the step of each row
        self.columns = 0
        for slot, (kind, children, node, _) in enumerate(tape.steps):
            if slot % 256 == 255 and budget.spent():
                break
            parts = [form for child in children if (form := self.forms[child]) is not None]
            whole = len(parts) == len(children)
            if not node.variables:
                form = {CONSTANT: values[slot].ball()} if values[slot].is_bounded() else None
            elif kind is SUM and whole:
                form = combination(
                    zip(map(arb, node.weights), parts, strict=True), arb(node.constant)
                )
                self._confine(slot, form)
            else:
                form = self._column(values[slot])
                if form and whole and kind is PRODUCT:
                    self._product(slot, form, parts, [values[child] for child in children])
                elif form and whole and kind is FUNCTION:
                    self._function(slot, form, parts[0], node.function, values[children[0]])
            self.forms.append(form)
        self._program: Program | None = None

    def _column(self, x: Enclosure) -> Affine | None:
        if not x.is_bounded():
            return None
        self.columns += 1
        return spanning(x, self.columns - 1)

    def _row(self, slot: int, terms: list[tuple[arb, Affine]], constant: arb) -> None:
        """Σ factor·form + constant ≤ 0, scaled so that its largest coefficient is about 1."""
        row = combination(terms, constant)
        size = max((x.abs_upper() for column, x in row.items() if column >= 0), default=_0)
        if size > 0 and all(map(arb.is_finite, row.values())):
            scale = (1 / size).mid()
            row = {column: x * scale for column, x in row.items()}
            if abs(row[CONSTANT]) < 1e9:
                self.rows.append(row)
                self.owners.append(slot)

    def _confine(self, slot: int, form: Affine) -> None:
        x = self.values[slot]
        reach = sum((abs(a) for column, a in form.items() if column >= 0), _0) * 0.999
        if x.lo > form[CONSTANT] - reach:
            self._row(slot, [(-_1, form)], x.lo)
        if x.hi < form[CONSTANT] + reach:
            self._row(slot, [(_1, form)], -x.hi)

    def _product(
        self, slot: int, z: Affine, factors: list[Affine], ranges: list[Enclosure]
    ) -> None:
        """(a - p)(b - q) has a known sign for each corner (p, q)."""
        (a, b), (x, y) = factors, ranges
        for p, q, sign in (
            (x.lo, y.lo, -_1),
            (x.hi, y.hi, -_1),
            (x.lo, y.hi, _1),
            (x.hi, y.lo, _1),
        ):
            self._row(slot, [(sign, z), (-sign * q, a), (-sign * p, b)], sign * p * q)

    def _function(self, slot: int, y: Affine, x: Affine, function: Unary, over: Enclosure) -> None:
        second = curvature(function, over)
        if second is None:
            return

        def compare(sign: arb, at: arb, value: arb, slope: arb) -> None:
            """sign·(y - value - slope·(x - at)) ≤ 0."""
            self._row(slot, [(sign, y), (-sign * slope, x)], sign * (slope * at - value))

        middle = over.mid()
        if (second.lo >= 0 or second.hi <= 0) and over.lo < over.hi:
            # A convex function lies above its tangents and below its chord; a concave one, the
            # reverse.
            sign = _1 if second.lo >= 0 else -_1
            lines = [(at, *tangent(function, at)) for at in (over.lo, middle, over.hi)]
            for line in lines:
                compare(-sign, *line)
            compare(sign, over.lo, lines[0][1], (lines[2][1] - lines[0][1]) / (over.hi - over.lo))
        else:
            (value, slope), error = tangent(function, middle), bend(second, over)
            compare(_1, middle, value + error.hi, slope)
            compare(-_1, middle, value + error.lo, slope)

    def solve(self, cost: dict[int, float]) -> Guess | None:
        if not self.rows:
            return None
        if self._program is None:
            rows = [{j: float(x) for j, x in row.items() if j >= 0} for row in self.rows]
            self._program = Program(
                rows, [-float(row[CONSTANT]) for row in self.rows], self.columns
            )
        return self._program.minimise(cost)

    def _weighted_rows(self, guess: Guess) -> list[tuple[arb, Affine]]:
        return [
            (arb(float(guess.multipliers[i])), self.rows[i]) for i in guess.multipliers.nonzero()[0]
        ]

    def refutes(self, guess: Guess) -> bool:
        """Whether the rows add up to something positive, so that no point satisfies them all."""
        return guess.violation > 0 and span(combination(self._weighted_rows(guess))).lo > 0

    def column_of(self, name: str) -> int:
        return max(self.forms[self.tape.variables[name]] or [])

    def bound(self, name: str, sign: int) -> tuple[Enclosure, Guess | None]:
        """An interval that holds the variable at every feasible point, tight on one side."""
        column, form = self.column_of(name), self.forms[self.tape.variables[name]]
        assert form is not None
        guess = self.solve({column: sign})
        if guess is None:
            return Enclosure(-INFINITY, INFINITY), None
        least = span(combination([(arb(sign), {column: _1}), *self._weighted_rows(guess)])).lo
        u = Enclosure(least, INFINITY) * Enclosure.of(sign)
        x = Enclosure.of(form[CONSTANT]) + u * Enclosure.of(form[column])
        return x, guess

    def point(self, guess: Guess) -> dict[str, arb]:
        forms = {name: self.forms[slot] for name, slot in self.tape.variables.items()}
        return {
            name: (form[CONSTANT] + form[max(form)] * float(guess.point[max(form)])).mid()
            for name, form in forms.items()
            if form
        }

    def blame(self, guess: Guess | None) -> dict[str, float]:
        """A guess at how much each variable's width costs: nonlinear steps are weighed by the
        slack between their rows, and pass that down to their arguments. With a `guess` that bounds
        a variable, only the rows that do the bounding count, each by its multiplier."""
        steps, values = self.tape.steps, self.values
        weight, slack = [0.0] * len(steps), [0.0] * len(steps)
        for slot, row in zip(self.owners, self.rows, strict=True):
            if steps[slot].kind is not SUM:
                slack[slot] -= float(row[CONSTANT])
        if guess is not None:
            for i in guess.multipliers.nonzero()[0]:
                weight[self.owners[i]] += guess.multipliers[i] * max(slack[self.owners[i]], 0.0)
        if not any(weight):
            weight = [max(room, 0.0) for room in slack]
        for slot in range(len(steps) - 1, -1, -1):
            kind, children, node, _ = steps[slot]
            if weight[slot] and children:
                if kind is SUM:
                    sizes = [
                        abs(arb(w)) * values[c].width()
                        for c, w in zip(children, node.weights, strict=True)
                    ]
                else:
                    sizes = [values[c].width() / (values[c] | ZERO).width() for c in children]
                shares = [float(size) if size.is_finite() else 0.0 for size in sizes]
                total = sum(shares) or 1.0
                for child, share in zip(children, shares, strict=True):
                    weight[child] += weight[slot] * share / total
        return {s.node.name: weight[k] for k, s in enumerate(steps) if s.kind is VARIABLE}
