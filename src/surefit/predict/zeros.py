"""Where a datum of exactly 0 leaves a formula undefined, its limit from above takes its place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.interval import Interval, hull, to_enclosure
from surefit.expression.spellings import without_label
from surefit.expression.syntax import (
    Algebra,
    Call,
    Name,
    Power,
    Switch,
    Tree,
    V,
    branches,
    evaluate,
    names_in,
    renamed,
    rewritten,
)
from surefit.problem.model import dynamics
from surefit.problem.rules import Dynamics
from surefit.problem.setup import Setup
from surefit.problem.values import Span
from surefit.rewrite.limits.asymptotics import Unresolved
from surefit.rewrite.limits.vanishing import Limit, limit_at_zero

_MOST_INLINED = 2000  # named quantities that one limit may look through


class Substitute(NamedTuple):
    limit: Limit
    uses: dict[str, Name]  # what each variable of the limit stands for
    has_conditions: bool  # some switch was settled at the zeros, and not on the way to them


class Zeros:
    """The limits of a model's formulas. They hold for the parameters in `box`."""

    def __init__(self, dynamics: Dynamics, box: Box) -> None:
        self.dynamics, self.box = dynamics, box
        # By the identity of a tree, which is kept beside its entry so that it stays its own.
        self._exposed: dict[int, tuple[Tree, tuple[Name, ...]]] = {}
        self._limits: dict[tuple[int, tuple[Name, ...]], Substitute | None] = {}
        # A limit is taken of a whole prediction, and not of each named quantity inside it.
        for use in (use for rule in dynamics.rules.values() for use in rule.uses):
            if dynamics.is_named(use.name):
                tree = dynamics.rules[use.name].tree
                self._exposed[id(tree)] = tree, ()

    def exposed(self, tree: Tree) -> tuple[Name, ...]:
        """The values that lie under a logarithm, a division or the like, and so may matter."""
        if id(tree) not in self._exposed:
            self._exposed[id(tree)] = tree, self._under_partial_functions(tree)
        return self._exposed[id(tree)][1]

    def _under_partial_functions(self, tree: Tree) -> tuple[Name, ...]:
        found: dict[Name, None] = {}
        seen, stack = set[tuple[str, int, bool]](), [(tree, 0, False)]
        while stack and len(seen) < _MOST_INLINED:
            part, back, under = stack.pop()
            if isinstance(part, Power):
                whole = isinstance(q := part.exponent, fmpq) and q.q == 1 and q >= 0
                # A datum of 0 in the exponent matters too: 0^0 is 1.
                both = any(use.name not in self.dynamics.fixed for use in names_in(part.base))
                stack += [(q, back, under or both), (part.base, back, under or not whole)]
            elif not isinstance(part, Name):
                under |= isinstance(part, Call) and not part.function.total
                stack += [(branch, back, under) for branch in branches(part)]
            elif self._is_inlined(part.name):
                if (key := (part.name, back + part.lag, under)) not in seen:
                    seen.add(key)
                    stack.append((self.dynamics.rules[part.name].tree, back + part.lag, under))
            elif under and part.name not in self.dynamics.fixed:
                found[Name(part.name, back + part.lag)] = None
        return tuple(sorted(found))

    def _is_inlined(self, name: str) -> bool:
        return self.dynamics.is_named(name) and name not in self.dynamics.fixed

    def substitute(self, tree: Tree, zeros: tuple[Name, ...]) -> Substitute | None:
        """What to evaluate when these of the exposed values are 0; None for the tree itself."""
        key = id(tree), zeros
        if key not in self._limits:
            uses, held = dict[str, Name](), list[Switch]()

            def formula(algebra: Algebra[V], variable: Callable[[str], V]) -> V:
                def leaf(use: Name) -> V:
                    uses[self._label(use)] = use
                    return variable(self._label(use))

                return self._inlined(tree, zeros, algebra, leaf, held)

            with precision():
                limit = limit_at_zero(formula, [self._label(use) for use in zeros], self.box)
            self._limits[key] = limit and Substitute(
                limit, {n: uses[n] for n in limit.node.variables}, bool(held)
            )
        return self._limits[key]

    def _label(self, use: Name) -> str:
        return use.name if use.name in self.dynamics.fixed else f"{use.name}[{use.lag}]"

    def _inlined(
        self,
        tree: Tree,
        zeros: tuple[Name, ...],
        algebra: Algebra[V],
        leaf: Callable[[Name], V],
        held: list[Switch],
    ) -> V:
        """The value of a tree, with each named quantity worked out once, without recursion."""
        done: dict[Name, V] = {}

        def moved(use: Name, back: int) -> Name:
            return Name(use.name, 0 if use.name in self.dynamics.fixed else use.lag + back)

        def value(tree: Tree, back: int) -> V:
            def at_zero(part: Tree) -> Tree:
                """A condition is asked at the datum itself, and not on the way to it."""
                if not isinstance(part, Switch):
                    return part
                gap = renamed(part.gap, lambda use: fmpq(0) if moved(use, back) in zeros else use)
                held.extend([part] * (gap != part.gap))
                return replace(part, gap=gap)

            return evaluate(rewritten(tree, at_zero), algebra, lambda use: done[moved(use, back)])

        stack = [moved(use, 0) for use in names_in(tree)]
        while stack:
            use = stack[-1]
            if len(done) > _MOST_INLINED + len(self.dynamics.symbols):
                raise Unresolved
            if use in done:
                stack.pop()
            elif not self._is_inlined(use.name):
                done[use] = leaf(use)
            else:
                rule = self.dynamics.rules[use.name]
                if waiting := [u for u in (moved(u, use.lag) for u in rule.uses) if u not in done]:
                    stack += waiting
                else:
                    done[use] = value(rule.tree, use.lag)
        return value(tree, 0)


_OF_SETUP: WeakKeyDictionary[Setup, Zeros] = WeakKeyDictionary()


def zeros_of(setup: Setup) -> Zeros:
    """Limits are slow to find, so a problem keeps those that it has met."""
    if setup not in _OF_SETUP:
        sides: dict[str, list[Interval]] = {}
        for key, value in (setup.shared | setup.by_series).items():
            side = value.interval() if isinstance(value, Span) else Span(None, None).interval()
            sides.setdefault(without_label(key), []).append(side)
        box = {name: to_enclosure(hull(found)) for name, found in sides.items()}
        _OF_SETUP[setup] = Zeros(dynamics(setup.model), box)
    return _OF_SETUP[setup]
