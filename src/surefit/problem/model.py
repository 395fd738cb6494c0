"""A model: difference equations for its states, and formulas for everything else."""

from __future__ import annotations

import re
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.functions import Function, Unary
from surefit.errors import InputError, quoted, suggestion
from surefit.expression import symbolic
from surefit.expression.parser import Parser, is_built_in, trees_in
from surefit.expression.spellings import VERBATIM, indices_in, plain_text, split, unquoted
from surefit.expression.syntax import Name, names_in
from surefit.problem.rules import Context, Dynamics, Rule, Written, bind

PREDICTIONS = ("one_step", "trajectory")
_MOST_KEPT = 8  # models, and contexts for each
_REPLACEABLE = ("log2", "asin", "acos", "lgamma", "abs", "lambertw")  # by a user's own
_START = re.compile(
    r"\s*([\w.]+|`[^`]+`)\s*(?:\[\s*([0-9]{1,6})\s*\]|\(\s*([0-9]{1,6})\s*\))\s*(?::?=|<-)(.+)",
    re.DOTALL,
)


class Model:
    """Equations such as "N[t+1] = N*exp(r*(1 - N/K))" and "y = s*N".

    Give one text (an equation to a line), a list of texts, or sympy equations.
    `functions` adds analytic functions of your own; see `Function`.
    With `predict="trajectory"` each state runs from its start, not from its latest record.
    """

    def __init__(
        self, equations: Any, functions: Iterable[Function] = (), *, predict: str = "one_step"
    ) -> None:
        self.functions = tuple([functions] if isinstance(functions, Function) else functions)
        self.equations = tuple(equation_texts(equations))
        parse = _parsed_afresh if self.functions else _parsed_once
        self._written, self._summaries, self._bound = parse(self.equations, self.functions)
        self._settle(Context(final=False), predict)

    def _settle(self, context: Context, predict: str) -> None:
        if not isinstance(predict, str) or predict not in PREDICTIONS:
            raise InputError(
                f'predict is "one_step" or "trajectory", not {quoted(predict)}.'
                f"{suggestion(predict, PREDICTIONS)}"
            )
        self.predict = predict
        if (known := self._bound.get(key := context.key())) is None:
            if len(self._bound) >= _MOST_KEPT:
                self._bound.clear()
            known = self._bound[key] = bind(self._written, context)
        self._dynamics = known
        self.states = tuple(rule.name for rule in rules(self) if rule.is_state)
        self.outputs = tuple(rule.name for rule in rules(self) if not rule.is_state)
        for name in self._dynamics.symbols:
            if name.endswith("]") and (stem := name.partition("[")[0]) in self._dynamics.rules:
                raise InputError(
                    f"In {quoted(name)}: an equation has one index, and '{stem}' is no parameter, "
                    "to have a value at each level of a column."
                )
        self.symbols = self._dynamics.symbols
        """The other names, in order of appearance: each is a parameter or an input."""

    def __repr__(self) -> str:
        setting = "" if self.predict == PREDICTIONS[0] else f", predict={self.predict!r}"
        return f"Model({list(self.equations)!r}{setting})"

    def __str__(self) -> str:
        return "\n".join(self.equations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.equations)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.equations, self.functions), {"predict": self.predict}


def as_model(model: Any) -> Model:
    return model if isinstance(model, Model) else Model(model)


def in_context(model: Model, context: Context, predict: str | None = None) -> Model:
    """The same equations, read with these columns and parameters."""
    read = object.__new__(Model)
    vars(read).update(vars(model))
    read._settle(context, model.predict if predict is None else predict)
    return read


def with_groups(
    model: Model, letters: Container[str], labels: Iterable[tuple[str, str]] = ()
) -> Model:
    """The same equations, with these letters read as columns where they stand in brackets, and
    these words as labels after these names."""
    equations, later = _parsed(model.equations, model.functions, letters, set(labels))
    read = read_as(model, equations)
    read._summaries = later
    return read


def read_as(model: Model, equations: Iterable[Written]) -> Model:
    read = object.__new__(Model)
    vars(read).update(vars(model), _written=tuple(equations), _bound={})
    read._settle(Context(final=False), model.predict)
    return read


def written(model: Model) -> tuple[Written, ...]:
    return model._written


def summaries(model: Model) -> tuple[Written, ...]:
    """The equations with a pick or a mean, and those that use them. No prediction may need one."""
    return model._summaries


def stated_starts(model: Model, given: Container[str] = ()) -> dict[str, str]:
    """Equations such as N(0) = 5, as entries of [initial], less those whose place is `given`."""
    values = dict[tuple[str, int], str]()
    for name, row, value in filter(None, map(_as_start, model.equations)):
        if values.setdefault((name, row), value) != value:
            raise InputError(f"The model has two equations for {name}[{row}].")
    # A plain key yields to that of one series, but it would also fill the early rows of a delay.
    has_delay = any(use.delay for one in written(model) for use in one.names)
    delayed = {rule.name for rule in rules(model) if has_delay or rule.first_row > 1}
    return {
        f"{name}[{row}]" if row or name in delayed else name: value
        for (name, row), value in values.items()
        if name not in given and f"{name}[{row}]" not in given
    }


def _as_start(text: str) -> tuple[str, int, str] | None:
    """The state, the row and the value."""
    match = _START.fullmatch(plain_text(text, ()))
    if not match or is_built_in(match[1]):
        return None
    return unquoted(match[1]), int(match[2] or match[3]), match[4].strip()


def dynamics(model: Model) -> Dynamics:
    return model._dynamics


def rules(model: Model) -> tuple[Rule, ...]:
    return tuple(model._dynamics.rules.values())


def function_table(functions: Iterable[Function]) -> Mapping[str, Unary]:
    table = dict(FUNCTIONS)
    for function in functions:
        if not isinstance(function, Function):
            raise InputError(f"functions: {quoted(function)} is not a surefit.Function.")
        there = table.get(function.name, function)
        replaceable = there.name in _REPLACEABLE and not isinstance(there, Function)
        if there is not function and not replaceable:
            raise InputError(f"There is already a function named {quoted(function.name)}.")
        table[function.name] = function
    return table


def equation_texts(equations: Any) -> list[str]:
    """One text for each equation, without comments."""
    if isinstance(equations, str):
        lines = [_split(line, "#")[0] for line in equations.splitlines()]
        items = [part for line in lines for part in _split(line, ";")]
    elif symbolic.is_sympy(equations) and not isinstance(equations, Iterable):
        items = [equations]
    elif isinstance(equations, Iterable) and not isinstance(equations, Mapping):
        items = list(equations)
    else:
        items = [equations]
    texts = []
    for item in items:
        if not isinstance(item, str) and not symbolic.is_sympy(item):
            raise InputError(f"An equation is text or a sympy equation, not {quoted(item)}.")
        text = _split(item, "#")[0] if isinstance(item, str) else symbolic.to_text(item)
        if text.strip():
            texts.append(text.strip().removesuffix(";"))
    if not texts:
        raise InputError("There are no equations.")
    return texts


def _split(text: str, mark: str) -> list[str]:
    """But not inside a name or a label."""
    masked = VERBATIM.sub(lambda match: " " * len(match[0]), text)
    cuts = [-1, *(match.start() for match in re.finditer(mark, masked)), len(text)]
    return [text[a + 1 : b] for a, b in pairwise(cuts)]


def _parsed_afresh(
    texts: tuple[str, ...], functions: tuple[Function, ...]
) -> tuple[tuple[Written, ...], tuple[Written, ...], dict[Hashable, Dynamics]]:
    """With a place for what the equations mean in each context. None of it depends on the data's
    values, so problems that share a model share it."""
    return *_parsed(texts, functions, (), set()), {}


_parsed_once = lru_cache(_MOST_KEPT)(_parsed_afresh)


def _parsed(
    texts: tuple[str, ...],
    functions: tuple[Function, ...],
    letters: Container[str],
    labels: set[tuple[str, str]],
) -> tuple[tuple[Written, ...], tuple[Written, ...]]:
    """The equations that predict, and the summaries."""
    texts = tuple(text for text in texts if not _as_start(text)) or texts
    table = function_table(functions)
    indices = indices_in(texts, lambda name: name in table or is_built_in(name))

    def read(text: str, labels: Container[tuple[str, str]] | None) -> Written:
        return _read(Parser(text, table, indices, letters, labels), text)

    found = [read(text, labels) for text in texts]
    named = {x.left.name for x in found if isinstance(x.left, Name) and not x.left.indexed}
    if more := {
        pair for one in found for pair in bracketed(one) if pair[0] in named and pair[1][1:]
    }:
        found = [read(text, labels | more) for text in texts]
    later = [one for one in found if one.picks]
    for one in later:
        left = one.left
        if (
            not isinstance(left, Name)
            or left.indexed
            or left.name in one.picks
            or len(later) == len(found)
        ):
            read(later[0].text, None)  # which says what is wrong with its first pick
            raise InputError(
                f"In {quoted(later[0].text)}: {next(iter(later[0].picks))} is for a derived "
                "quantity, which no prediction may use."
            )
        later += [x for x in found if left.name in {u.name for u in x.names} and x not in later]
    return tuple(x for x in found if x not in later), tuple(x for x in found if x in later)


def bracketed(equation: Written) -> Iterator[tuple[str, str]]:
    """Each name with the one word in its brackets, which may be an index, a column or a label."""
    inner = [u for x in equation.picks.values() for tree in trees_in(x) for u in names_in(tree)]
    for use in (*equation.names, *inner):
        if use.indexed and not use.lag:
            yield use.name, equation.letter
        elif use.name not in equation.picks and split(use.name)[1]:
            yield split(use.name)


def _read(parser: Parser, text: str) -> Written:
    left, right = parser.sides()
    names = (*names_in(left), *names_in(right))
    return Written(
        text, left, right, parser.letter, names, tuple(parser.equated), parser.picks,
        parser.has_bare_product,
    )  # fmt: skip
