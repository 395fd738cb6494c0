"""A binomial record that is a code for its count, as in `choice - 1` and `(answer == "yes")`.

The left side becomes a column of its own, which the equation predicts. The coded column is then an
input.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.errors import InputError, quoted
from surefit.expression.numbers import Number, Numbers
from surefit.expression.spellings import VERBATIM, indicated
from surefit.expression.syntax import Name, Switch, Tree, evaluate, names_in
from surefit.problem.data import Data
from surefit.problem.model import Model, read_as, written
from surefit.problem.noise import Noise
from surefit.reading.arrays import np
from surefit.reading.numbers import NumberColumn

_SIDES = re.compile(r"(?<![=!<>]):?=(?!=)|~|<-|←")
_INDEX = re.compile(r"\[\s*\w\s*(?:[-+]\s*\d+\s*)?\]")


def with_counts(
    model: Model, noise: Mapping[str, Noise]
) -> tuple[Model, dict[str, Noise], dict[str, Tree]]:
    """The model and its noise in the new columns, and the formula of each."""
    equations, keys, counted = list(written(model)), dict[str, str](), dict[str, Tree]()
    for k, one in enumerate(equations):
        uses = set(names_in(one.left))
        if len(uses) != 1 or isinstance(one.left, Name):
            continue
        use, name = uses.pop(), _left_text(one.text)
        column = (indicated(use.name) or [use.name])[0]
        key = name if name in noise else column
        if key in noise and noise[key].kind == "binomial" and _is_code(one.left):
            left, keys[key], counted[name] = use._replace(name=name), name, one.left
            equations[k] = one._replace(left=left, names=(left, *names_in(one.right)))
        elif column != use.name:
            raise InputError(
                f"In {quoted(one.text)}: a left side that is true or false is a binomial record. "
                f"Add {column} = {{ binomial = 1 }} under [noise], or --noise {column}=binomial:1."
            )
    renamed = {keys.get(key, key): kind for key, kind in noise.items()}
    return read_as(model, equations) if counted else model, renamed, counted


def _left_text(text: str) -> str:
    sign = _SIDES.search(VERBATIM.sub(lambda match: " " * len(match[0]), text))
    left = _INDEX.sub("", text[: sign.start() if sign else None]).strip()
    return left if re.fullmatch(r"\([^()]*\)", left) else f"({left})"


def _is_code(left: Tree) -> bool:
    """A condition, a shift by a whole number, or (y + 1)/2. In dead/10 the count is still dead."""
    if isinstance(left, Switch):
        return True
    points = [_at(left, fmpq(x)) for x in (0, 1, 2, 7)]
    values = [value for value in points if isinstance(value, fmpq)]
    if len(values) < len(points):
        return False
    offset, slope = values[0], values[1] - values[0]
    is_straight = values[2:] == [offset + 2 * slope, offset + 7 * slope]
    is_whole = offset.q == slope.q == 1 or offset == abs(slope) == fmpq(1, 2)
    return is_straight and is_whole and offset != 0


def _at(left: Tree, value: fmpq) -> Number:
    with precision():
        return evaluate(left, Numbers(), lambda _: value)


def add_counts(data: Data, counted: Mapping[str, Tree]) -> None:
    for name, left in counted.items():
        source = data.written[next(names_in(left)).name]
        assert isinstance(source, NumberColumn)
        _, firsts, kinds = np.unique(source.floats, return_index=True, return_inverse=True)
        counts: list[str | None] = []
        for text in map(source.__getitem__, firsts):
            count = text and _at(left, exact.read(text, "")[0])
            if text and not (isinstance(count, fmpq) and count.q == 1):
                raise InputError(f"The count {name} is not a whole number for the value {text}.")
            counts.append(text and str(count))
        floats = np.array([float(count or "nan") for count in counts])
        data.add_computed(name, NumberColumn(list(map(counts.__getitem__, kinds)), floats[kinds]))
