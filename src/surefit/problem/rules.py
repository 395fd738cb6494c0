"""From equations as they were written to rules, which give one value at one row.

What an equation means can depend on the columns and the parameters: whether `e` is Euler's number,
how long the delay `d` is, which name on a left side is the one measured. A `Context` says that.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from flint import fmpq

from surefit import limits
from surefit.errors import InputError, listing, quoted
from surefit.expression.inverse import solved_for
from surefit.expression.parser import Picked
from surefit.expression.spellings import is_divisor, powers_of_e, with_constants
from surefit.expression.syntax import (
    Addition,
    Name,
    Pi,
    Switch,
    Tree,
    names_in,
    parts_of,
    renamed,
    rewritten,
)
from surefit.frozen import Frozen
from surefit.problem.ordering import a_circle, components, on_circles

TIME = "t"
RESERVED = (TIME, "pi")
STEP = "[step]"  # in a rule, the number of the row; no name can be written so


class Circle(InputError):
    """Equations that need one another's values, and have no records to take."""

    names: Sequence[str] = ()


class Written(NamedTuple):
    text: str
    left: Tree
    right: Tree
    letter: str  # of its indices, if it has any
    names: tuple[Name, ...]  # every use, from left to right
    equated: tuple[Name, ...] = ()  # those on either side of == and !=
    picks: Mapping[str, Picked] = Frozen()  # what its names such as B[23] stand for
    has_bare_product: bool = False  # one without its *


@dataclass(frozen=True)
class Context:
    columns: Collection[str] = ()
    listed: Mapping[str, fmpq | None] = field(default_factory=dict)  # None for an unknown
    started: Collection[str] = ()  # names that are given a start or a process error
    elsewhere: Collection[str] = ()  # names in formulas outside the model
    subjects: Collection[str] = ()  # where a left side has several names, these are predicted
    final: bool = True  # False for a model by itself, which any columns may yet complete
    all_listed: bool = True  # False if a name that is not listed becomes an unknown

    def key(self) -> Hashable:
        """Equal for contexts in which equations mean the same."""
        fields = vars(self) | {"listed": self.listed.items()}
        return tuple(x if isinstance(x, bool) else tuple(x) for x in fields.values())


@dataclass(frozen=True)
class Rule:
    """`name` at a row is `tree`, in which each lag counts back from that row."""

    name: str
    is_state: bool
    tree: Tree
    text: str
    uses: tuple[Name, ...]
    first_row: int  # the earliest row that it can predict, given its delays
    sides: tuple[Tree, Tree] | None = None  # as written, where the left one is a formula


@dataclass(frozen=True)
class Dynamics:
    rules: Mapping[str, Rule]
    symbols: tuple[str, ...]  # the names that have no rule, in order of appearance
    columns: frozenset[str]
    fixed: frozenset[str]  # parameters, and quantities of parameters alone: their lags are all 0
    implicit: frozenset[str]  # measured quantities that need their own value, and take the record
    solitary: frozenset[str]  # those outputs among them that nothing else needs

    def is_named(self, name: str) -> bool:
        """Whether it is only a name for its formula."""
        return name in self.rules and not self.rules[name].is_state and name not in self.columns


def bind(equations: Sequence[Written], context: Context) -> Dynamics:
    defined = _plainly_defined(equations)
    taken = {*defined, *context.columns, *context.listed}
    steps = {e.letter for e in equations if e.letter and e.letter not in taken}
    steps |= set() if TIME in context.columns else {TIME}
    rules: dict[str, Rule] = {}
    symbols: dict[str, None] = {}
    for equation in equations:
        rule = _rule(equation, context, taken, steps, defined)
        defined.add(rule.name)
        if rules.setdefault(rule.name, rule) is not rule:
            raise InputError(f"The model has two equations for {quoted(rule.name)}.")
        for name, _, _, delay in equation.names:
            symbols |= dict.fromkeys(filter(None, [name, delay]))
    used = {use.name for rule in rules.values() for use in rule.uses}
    used |= {use.delay for equation in equations for use in equation.names}
    names = tuple(name for name in symbols if name in used and name not in rules)
    if context.final and "e" in names and "e" not in taken:
        _check_e(equations)
    columns = frozenset(context.columns)
    parameters = [n for n in (*names, *context.elsewhere) if n not in columns and n not in rules]
    fixed = _fixed(rules, parameters, context)
    rules = {name: _with_constants_at_lag_0(rule, fixed) for name, rule in rules.items()}
    rules = _with_states(rules, columns, context.started)
    same_row = _same_row(rules)
    if context.final:
        _check_circles(rules, {n: uses for n, uses in same_row.items() if n not in columns})
    circles = on_circles(same_row)
    implicit = frozenset(name for group in circles for name in group) & columns
    if context.final:
        _check_equated(equations, rules, context, steps)
        rules = _with_open_branches(rules, columns)
    return Dynamics(rules, names, columns, fixed, implicit, _solitary(rules, circles, columns))


def _check_equated(
    equations: Sequence[Written], rules: Mapping[str, Rule], context: Context, steps: set[str]
) -> None:
    known = {*context.columns, *(n for n, value in context.listed.items() if value is not None)}
    known = {name for name in known if not name.endswith("]")} | steps | {STEP}
    for equation in equations:
        names = [use.name for use in equation.equated]
        for name in (name for name in names if name not in known):
            if name not in rules or rules[name].is_state:
                raise InputError(
                    f"In {quoted(equation.text)}: == and != compare data and constants, and "
                    f"'{name}' is neither. Put a label in quotes, and compare an unknown by < or >."
                )
            names += {use.name for use in rules[name].uses}.difference(names)


def _with_open_branches(rules: Mapping[str, Rule], columns: frozenset[str]) -> dict[str, Rule]:
    """With each named quantity inside a switch written out, so that it need be defined only where
    its branch is taken."""

    def written_out(use: Name) -> Tree:
        if use.name not in found or found[use.name].is_state or use.name in columns:
            return use
        if use.name not in trees:
            trees[use.name] = renamed(found[use.name].tree, written_out)
            if next(islice(parts_of(trees[use.name]), limits.EQUATION_LENGTH, None), None):
                raise InputError(f"Written out inside a switch, '{use.name}' is too long.")
        return renamed(
            trees[use.name], lambda x: x._replace(lag=x.lag + use.lag * (x.name in timed))
        )

    def opened(tree: Tree) -> Tree:
        return rewritten(tree, lambda x: renamed(x, written_out) if isinstance(x, Switch) else x)

    found, trees, timed = dict(rules), dict[str, Tree](), {STEP, *columns, *rules}
    for name, rule in rules.items():
        if any(isinstance(part, Switch) for part in parts_of(rule.tree)):
            tree, sides = opened(rule.tree), rule.sides and (rule.sides[0], opened(rule.sides[1]))
            uses = tuple(dict.fromkeys([*rule.uses, *names_in(tree)]))
            found[name] = replace(rule, tree=tree, uses=uses, sides=sides)
    return found


def _solitary(
    rules: Mapping[str, Rule], circles: list[list[str]], columns: frozenset[str]
) -> frozenset[str]:
    circle_of = {name: k for k, group in enumerate(circles) for name in group}
    shared = {
        circle_of[use.name]
        for rule in rules.values()
        for use in rule.uses
        if use.name in circle_of
        and (use.lag or rule.is_state or circle_of.get(rule.name) != circle_of[use.name])
    }
    measured = [columns.intersection(group) for k, group in enumerate(circles) if k not in shared]
    return frozenset(name for names in measured if len(names) == 1 for name in names)


def _plainly_defined(equations: Sequence[Written]) -> set[str]:
    return {equation.left.name for equation in equations if isinstance(equation.left, Name)}


def _rule(
    equation: Written, context: Context, taken: set[str], steps: set[str], defined: set[str]
) -> Rule:
    where = f"In {quoted(equation.text)}"

    def resolved(use: Name) -> Name:
        if use.name in steps and use.indexed and (context.final or use.name == equation.letter):
            raise InputError(f"{where}: '{use.name}' counts the steps, so it takes no index.")
        if use.name in steps:
            return Name(STEP)
        lag = use.lag + _delay(use.delay, context, where) if use.delay else use.lag
        return Name(use.name, lag, use.indexed)

    left, right = equation.left, equation.right
    if any(use.name in ("e", "π") for use in equation.names):
        is_open = not (context.final and context.all_listed)
        left, right = (with_constants(side, taken, is_open) for side in (left, right))
    left, right = renamed(left, resolved), renamed(right, resolved)
    subject = _subject(left, right, context, defined, where)
    if context.final:
        left, right = _with_columns_on_the_left(left, right, subject, context, where)
    left, right = (
        renamed(side, lambda use: use._replace(lag=use.lag - subject.lag)) for side in (left, right)
    )
    ahead, subject, sides, tree = -subject.lag, Name(subject.name), None, right
    if not isinstance(left, Name):
        sides, solved = (left, right), solved_for(subject, left, right)
        # Where it cannot be solved for, the subject is on both sides, and stands for its record.
        tree = Addition((subject, right, left), (1, 1, -1)) if solved is None else solved
    uses = tuple(dict.fromkeys(names_in(tree)))
    return Rule(subject.name, ahead > 0, tree, equation.text, uses, max(ahead, 0), sides)


def _delay(name: str, context: Context, where: str) -> int:
    value = context.listed.get(name) if context.final else fmpq(1)
    if value is None or value.q != 1 or not 0 <= value <= limits.DELAY:
        raise InputError(
            f"{where}: the delay '{name}' must be a known whole number of steps, from 0 to "
            f"{limits.DELAY:,}. Give it under parameters, as in {name} = 2."
        )
    return int(value.p)


def _subject(left: Tree, right: Tree, context: Context, defined: set[str], where: str) -> Name:
    """The name on the left side that the equation predicts."""
    uses = [use for use in names_in(left) if use.name != STEP]
    if not isinstance(left, Name):
        uses = [use for use in uses if use.name not in context.listed]
    if not uses:
        reserved = isinstance(left, Name) or not list(parts_of(left))[1:]
        reason = "t, pi and numbers are reserved, so " if reserved else ""
        column = " Write a column named pi in backticks: `pi`." * (Pi() in parts_of(left))
        raise InputError(f"{where}: {reason}the left side needs a state or a column.{column}")
    on_right = {(use.name, use.lag) for use in names_in(right)}
    subject = min(
        uses,
        key=lambda use: (
            use.lag,
            use.name in defined,
            use.name not in context.subjects,
            use.name not in context.columns,
            (use.name, use.lag) in on_right,
        ),
    )
    if subject.lag > 0:
        raise InputError(f"{where}: the left side lies in the past. Raise every index alike.")
    return subject


def _with_columns_on_the_left(
    left: Tree, right: Tree, subject: Name, context: Context, where: str
) -> tuple[Tree, Tree]:
    """A term with an unknown in it changes sides, as in y[k] + a*y[k-1] = b*u[k-1]."""

    def strangers(tree: Tree) -> list[str]:
        known = (subject.name, STEP, *context.columns)
        return [
            u.name
            for u in names_in(tree)
            if u.name not in known and context.listed.get(u.name) is None
        ]

    if isinstance(left, Addition) and strangers(left):
        pairs = list(zip(left.terms, left.signs, strict=True))
        moved = [pair for pair in pairs if strangers(pair[0]) and subject not in names_in(pair[0])]
        terms, signs = zip(*(pair for pair in pairs if pair not in moved), strict=True)
        left = terms[0] if signs == (1,) else Addition(terms, signs)
        right = Addition((right, *(term for term, _ in moved)), (1, *(-sign for _, sign in moved)))
    for name in strangers(left):
        raise InputError(
            f"{where}: a left side is a formula of columns, and '{name}' is not a column. "
            "Move it to the right side."
        )
    return left, right


def _check_e(equations: Sequence[Written]) -> None:
    for equation in equations:
        if not all(map(is_divisor, powers_of_e([equation.right]))):
            raise InputError(
                f"In {quoted(equation.text)}: 'e' is raised to a power, and is also used alone. "
                "For Euler's number write exp(x) and exp(1). List a parameter under parameters."
            )


def _fixed(rules: Mapping[str, Rule], parameters: list[str], context: Context) -> frozenset[str]:
    if not context.final:
        return frozenset()
    fixed = set(parameters)
    for rule in rules.values():
        for use in rule.uses:
            if use.indexed and use.name in fixed:
                kind = "is a parameter" if use.name in context.listed else "is not a column"
                raise InputError(
                    f"In {quoted(rule.text)}: '{use.name}' {kind}, so it takes no index. A product "
                    "needs its *, and a value for each series belongs under by_series."
                )
    for name, *others in components(_uses_among(rules, states=False)):
        uses = rules[name].uses
        if not others and name not in context.columns and all(u.name in fixed for u in uses):
            fixed.add(name)
    return frozenset(fixed)


def _with_constants_at_lag_0(rule: Rule, fixed: frozenset[str]) -> Rule:
    def timeless(tree: Tree) -> Tree:
        return renamed(tree, lambda use: Name(use.name) if use.name in fixed else use)

    tree, sides = timeless(rule.tree), rule.sides and tuple(map(timeless, rule.sides))
    return replace(rule, tree=tree, uses=tuple(dict.fromkeys(names_in(tree))), sides=sides)  # type: ignore[arg-type]


def _uses_among(rules: Mapping[str, Rule], states: bool) -> dict[str, list[str]]:
    chosen = (rule for rule in rules.values() if states or not rule.is_state)
    return {rule.name: [use.name for use in rule.uses] for rule in chosen}


def _with_states(
    rules: Mapping[str, Rule], columns: frozenset[str], started: Collection[str]
) -> dict[str, Rule]:
    """With each first row, and with N[t] = f(N[t-1]) as a state: whatever needs its own past."""
    states = {name for name, rule in rules.items() if rule.is_state}
    likely = {name for name in started if name in rules}
    uses = _uses_among(rules, states=False)
    # A quantity whose circle passes through a record is worked out from that, and needs no start.
    unbroken = on_circles({name: own for name, own in uses.items() if name not in columns})
    kept = columns.union(*unbroken)
    for group in map(set, on_circles(uses)):
        likely |= kept & {u.name for n in group for u in rules[n].uses if u.lag > 0} & group
    first = _first_rows(rules, columns | states | likely)
    states |= {name for name in likely if first[name]}
    first = _first_rows(rules, columns | states)
    if (longest := max(first.values())) > limits.DELAY + 1:
        raise InputError(f"The delays add up to {longest:,} steps; the limit is {limits.DELAY:,}.")
    return {n: replace(r, is_state=n in states, first_row=first[n]) for n, r in rules.items()}


def _first_rows(rules: Mapping[str, Rule], stored: frozenset[str]) -> dict[str, int]:
    """A name that is not `stored` is worked out from its formula, whose delays add on."""
    through = {n: [u.name for u in r.uses if u.name not in stored] for n, r in rules.items()}
    first: dict[str, int] = {}
    for group in components(through):
        for name in group:
            reaches = (
                use.lag + (0 if use.name in stored else first.get(use.name, 0))
                for use in rules[name].uses
            )
            first[name] = max([rules[name].first_row, *reaches])
    return first


def _same_row(rules: Mapping[str, Rule]) -> dict[str, list[str]]:
    """For each rule, those that it needs at no earlier a moment than its own.

    A quantity such as S - S[t+1] looks ahead, so its moment is later than its row.
    """
    lead: dict[str, int] = {}
    for group in components(_uses_among(rules, states=False)):
        lead |= {n: max([0, *(lead.get(u.name, 0) - u.lag for u in rules[n].uses)]) for n in group}
    needs: dict[str, list[str]] = {}
    for name, rule in rules.items():
        ahead = [(use, lead.get(use.name, 0) - use.lag - lead.get(name, 0)) for use in rule.uses]
        for use, steps in ahead:
            if steps > 0:
                raise InputError(
                    f"In {quoted(rule.text)}: '{use.name}' lies in the future, {steps} "
                    f"step{'s' * (steps > 1)} after the left side."
                )
        needs[name] = [use.name for use, steps in ahead if not steps]
    return needs


def _check_circles(rules: Mapping[str, Rule], same_row: Mapping[str, list[str]]) -> None:
    if circle := a_circle(same_row):
        rule, shown = rules[circle[0]], listing(circle, most=20).replace(", ", " needs ")
        way_out = (
            "" if rule.is_state or rule.sides else f" For a state, write {rule.name}[t+1] = ..."
        )
        error = Circle(
            f"The equations go round in a circle: {shown}."
            if len(circle) > 2
            else f"In {quoted(rule.text)}: '{rule.name}' needs its own value, which is a circle "
            f"unless it is measured, and it has no column.{way_out}"
        )
        error.names = circle[:-1]
        raise error
