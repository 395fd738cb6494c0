"""What a filter carries from row to row, on which scales, and where each noise enters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.elementary import EXP, FUNCTIONS, LOG, SQRT
from surefit.expression.inverse import solved_for
from surefit.expression.syntax import Addition, Call, Name, Power, Tree, names_in, renamed
from surefit.predict.filter.tangents import SQUARE
from surefit.problem.noise import EXACT, Noise
from surefit.problem.ordering import components
from surefit.problem.rules import Dynamics, Rule

NOISE, OWN = Name("[noise]"), Name("[own]")  # no name can be written so
_LOGS = LOG, FUNCTIONS["log2"], FUNCTIONS["log10"]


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
    """How a value OWN is put on the scale of its records' noise, and taken back from there."""

    there: Formula
    back: Formula
    scale: str


def measure(rule: Rule, scale: str, on_left: bool) -> Measure:
    """An earlier value of the subject, as in log(N[t+1]/N), belongs to the step, and is put at
    1."""
    left: Tree = OWN
    if rule.sides and on_left:
        left = renamed(
            rule.sides[0], lambda u: u if u.name != rule.name else fmpq(1) if u.lag else OWN
        )
    back = _solved(OWN, left, unscaled(OWN, scale))
    return Measure(formula(scaled(left, scale)), formula(back), scale)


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
        if noise and noise.scale in ("log", "sqrt"):
            return noise.scale
        if rule.sides:
            return self.left_scale(name)
        is_copy = isinstance(rule.tree, Name) and rule.tree.name in self.order
        if is_copy and not (noise and noise.scale) and copies < len(self.order):
            return self._scale(rule.uses[0].name, copies + 1)
        return "linear"

    def left_scale(self, name: str) -> str:
        sides = self.rules[name].sides
        outer = sides[0].function if sides and isinstance(sides[0], Call) else None
        return "log" if outer in _LOGS else "sqrt" if outer is SQRT else "linear"

    def measure(self, name: str, natural: str) -> Measure:
        """`natural` is the scale on which the model's value is linear, for an exact record."""
        if (name, natural) not in self._measures:
            rule, noise = self.rules[name], self.noise.get(name, Noise(EXACT))
            if noise.scale:
                found = measure(rule, noise.scale, self._is_on_left(noise))
            elif name in self.scales:
                found = measure(rule, self.scales[name], False)
            else:
                found = measure(rule, "linear" if rule.sides else natural, True)
            self._measures[name, natural] = found
        return self._measures[name, natural]
