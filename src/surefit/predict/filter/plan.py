"""What a filter carries from row to row, on which scales, and where each noise enters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import RAMP
from surefit.arithmetic.elementary import EXP, LOG, SQRT
from surefit.expression.inverse import solved_for
from surefit.expression.syntax import (
    Addition,
    Call,
    Multiplication,
    Name,
    Power,
    Tree,
    branches,
    names_in,
    parts_of,
    renamed,
    rewritten,
)
from surefit.predict.filter.left_sides import LOGS, affine_scale, floor_of, without_earlier
from surefit.predict.filter.tangents import SQUARE
from surefit.problem.noise import EXACT, Noise
from surefit.problem.ordering import components
from surefit.problem.rules import Dynamics, Rule

NOISE, OWN, CENTRE = Name("[noise]"), Name("[own]"), Name("[centre]")  # none can be written so


class Formula(NamedTuple):
    tree: Tree
    uses: tuple[Name, ...]


def formula(tree: Tree) -> Formula:
    return Formula(tree, tuple(dict.fromkeys(names_in(tree))))


def scaled(tree: Tree, scale: str | None) -> Tree:
    if scale == "sqrt" and isinstance(tree, Power) and tree.exponent == fmpq(2):
        return tree.base
    return Call(LOG, tree) if scale == "log" else Call(SQRT, tree) if scale == "sqrt" else tree


def unscaled(tree: Tree, scale: str | None) -> Tree:
    return Call(EXP, tree) if scale == "log" else Call(SQUARE, tree) if scale == "sqrt" else tree


def _solved(subject: Name, left: Tree, right: Tree) -> Tree:
    if isinstance(left, Call) and left.function is SQRT:
        left, right = left.argument, Call(SQUARE, right)
    found = solved_for(subject, left, right)
    assert found is not None  # or the subject would be on both sides
    return found


def with_noise(rule: Rule, scale: str | None, on_left: bool) -> Tree:
    """The rule's value when NOISE is added on this scale, to the left side as written or not."""
    left, right = rule.sides if rule.sides and on_left else (Name(rule.name), rule.tree)
    noisy = unscaled(Addition((scaled(right, scale), NOISE), (1, 1)), scale)
    return _solved(Name(rule.name), left, noisy)


class Measure(NamedTuple):
    """How a value OWN is put on the scale of its records' noise, and taken back from there.

    `back` is monotone. It stops at a root's 0, and at a pole on the side of the mean CENTRE.
    """

    there: Formula
    back: Formula
    scale: str


def measure(name: str, left: Tree, scale: str) -> Measure:
    left = renamed(left, lambda use: OWN if use.name == name and not use.lag else use)
    back = rewritten(clipped_roots(_solved(OWN, left, unscaled(OWN, scale))), _before_its_pole)
    return Measure(formula(scaled(left, scale)), formula(back), scale)


def clipped_roots(tree: Tree) -> Tree:
    """On the way back from the sqrt scale, a root below 0 is 0."""

    def clipped(part: Tree) -> Tree:
        is_square = isinstance(part, Call) and part.function is SQUARE
        return Call(SQUARE, Call(RAMP, *branches(part))) if is_square else part

    return rewritten(tree, clipped)


def _before_its_pole(part: Tree) -> Tree:
    if not (isinstance(part, Power) and part.exponent == fmpq(-1)):
        return part
    inner = list(parts_of(part.base))
    if OWN not in inner or any(isinstance(x, Call) for x in inner):
        return part
    over = Power(renamed(part.base, lambda use: CENTRE if use == OWN else use), fmpq(-1))
    return Multiplication((over, Power(Call(RAMP, Multiplication((part.base, over))), fmpq(-1))))


class StepSides(NamedTuple):
    right: Formula  # on the scale of the step's noise
    floor: Formula | None  # the value at which the increment on the left is 0


class Plan:
    """A value is *carried* if a later formula may need it: a state, or a column that one uses.

    With `composed`, each noise is on its scale of the left side, as in a fit without a filter.
    Otherwise a normal noise is on the left side, and any other on its scale of the value itself.
    """

    def __init__(
        self, known: Dynamics, process: Mapping[str, Noise], noise: Mapping[str, Noise],
        composed: bool = False,
    ) -> None:  # fmt: skip
        self.process, self.noise, self._composed = process, noise, composed
        self.rules = rules = {
            name: rule
            for name, rule in known.rules.items()
            if name not in known.fixed and name not in known.implicit
        }
        states = {name for name, rule in rules.items() if rule.is_state}
        self.leads = {n: -min([0, *(u.lag for u in own)]) for n, own in self._needs(states).items()}
        """How many rows ahead an output looks, and so how much later it is known."""
        used = {use.name for rule in rules.values() for use in rule.uses}
        carried = states | {n for n in used & known.columns & rules.keys() if not self.leads[n]}
        self.needs = self._needs(carried)
        """The carried values that each rule needs."""
        same_row = {
            name: sorted(use.name for use in self.needs[name] if use.lag <= 0)
            for name in rules
            if name in carried
        }
        self.order = [name for group in components(same_row) for name in group]
        self.reach = dict.fromkeys(self.order, 0)
        """For how many rows a carried value is needed."""
        for name, uses in self.needs.items():
            for use in uses if name in carried or name in known.columns else ():
                lag = use.lag + (0 if name in carried else self.leads[name])
                self.reach[use.name] = max(self.reach[use.name], lag)
        self.scales = {name: self._scale(name) for name in self.order}
        self.steps = {name: formula(self._step(rules[name])) for name in self.order}
        self.anchored = {name: x for name in self.order if (x := self._step_sides(name))}
        """The states whose records are measured on the left side of their step."""
        self._measures: dict[tuple[str, str], Measure] = {}

    def _needs(self, carried: set[str]) -> dict[str, set[Name]]:
        found: dict[str, set[Name]] = {}
        through = {
            n: [u.name for u in r.uses if u.name not in carried] for n, r in self.rules.items()
        }
        for name in (name for group in components(through) for name in group):
            found[name] = set()
            for use in self.rules[name].uses:
                inner = [Name(use.name)] if use.name in carried else found.get(use.name, ())
                found[name] |= {Name(x.name, x.lag + use.lag) for x in inner}
        return found

    def _is_on_left(self, noise: Noise) -> bool:
        return self._composed or noise.scale in ("linear", None)

    def _step(self, rule: Rule) -> Tree:
        noise = self.process.get(rule.name)
        return with_noise(rule, noise.scale, self._is_on_left(noise)) if noise else rule.tree

    def _scale(self, name: str, copies: int = 0) -> str:
        """That of the process noise, the left side or the records; or of what it is a copy of."""
        rule, noise = self.rules[name], self.process.get(name) or self.noise.get(name)
        if rule.sides and (not noise or self._is_on_left(noise)):
            left = scaled(rule.sides[0], noise.scale if noise else None)
            return affine_scale(name, left) or "linear"
        if noise and noise.scale in ("log", "sqrt"):
            return noise.scale
        is_copy = isinstance(rule.tree, Name) and rule.tree.name in self.order
        if is_copy and not (noise and noise.scale) and copies < len(self.order):
            return self._scale(rule.uses[0].name, copies + 1)
        return "linear"

    def _step_sides(self, name: str) -> StepSides | None:
        """If the records have no noise but the step's, and the state's own scale will not do."""
        sides, noise = self.rules[name].sides, self.process.get(name, self.noise.get(name))
        if not (sides and noise and self._is_on_left(noise)):
            return None
        left, right = (scaled(side, noise.scale) for side in sides)
        is_exact = name in self.process and self.noise.get(name) == Noise(EXACT)
        if not (self._composed or (is_exact and not affine_scale(name, left))):
            return None
        floor = floor_of(name, left)
        return StepSides(formula(right), None if floor is None else formula(floor))

    def left_scale(self, name: str) -> str:
        sides = self.rules[name].sides
        outer = sides[0].function if sides and isinstance(sides[0], Call) else None
        return "log" if outer in LOGS else "sqrt" if outer is SQRT else "linear"

    def measure(self, name: str, natural: str) -> Measure:
        """`natural` is the scale on which the model's value is linear, for an exact record."""
        if (name, natural) not in self._measures:
            sides, noise = self.rules[name].sides, self.noise.get(name, Noise(EXACT))
            left: Tree = Name(name)
            if sides and name in self.anchored:
                left, scale = sides[0], self.process.get(name, noise).scale or "linear"
            elif noise.scale or name not in self.scales:
                left = (
                    without_earlier(name, sides[0]) if sides and self._is_on_left(noise) else left
                )
                scale = noise.scale or ("linear" if sides else natural)
            else:
                scale = self.scales[name]
            self._measures[name, natural] = measure(name, left, scale)
        return self._measures[name, natural]
