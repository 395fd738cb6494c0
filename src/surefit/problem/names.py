"""Which of a model's names are columns and which are parameters, and slips between the two."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from surefit.errors import InputError, quoted, suggestion
from surefit.expression.spellings import as_difference_equation, is_symbol
from surefit.problem.model import Model, dynamics, rules, written
from surefit.problem.rules import RESERVED, STEP, TIME
from surefit.reading.arrays import np
from surefit.reading.columns import Table, plain

_SHORTEST_TYPO = 3  # letters: b1 and b2 are different names on purpose
_SHIFTED = re.compile(r"(\w+?)_?[_({\[]\s*\w\s*[-+−]\s*\d")


def find_columns(
    model: Model, listed: Collection[str], table: Table, renamed: Mapping[str, Any], time: Any,
    others: Iterable[str] = (),
) -> dict[str, int]:  # fmt: skip
    """The column of each name that has one. `others` are names in formulas outside the model."""
    met = [*model.states, *model.outputs, *(u.name for e in written(model) for u in e.names)]
    names = [name for name in dict.fromkeys([*met, *others]) if name not in listed]
    for name in renamed:
        if name not in names:
            raise InputError(
                f"columns: {quoted(name)} is not a state, output or input of the model."
                f'{suggestion(name, names)} The form is columns = {{ name = "header" }}.'
            )
    taken = {*names, *listed, *map(str, renamed.values()), str(time)}
    letters = {TIME, *(equation.letter for equation in written(model))}
    found = {}
    for name in names:
        if name in renamed:
            found[name] = table.require(renamed[name], "columns")
        elif name != TIME and (column := table.find(name, taken)) is not None:
            is_index = name in letters and table.headers[column] != name
            found |= {} if is_index else {name: column}
    found |= _with_indices(model, table, names, found, taken)
    if TIME in names and TIME not in found and TIME in table.headers and time != TIME:
        column = table.headers.index(TIME)
        if column not in found.values() and _is_a_time_of_its_own(model, table, column):
            found[TIME] = column
    return found


def _with_indices(
    model: Model, table: Table, names: Collection[str], found: Collection[str], taken: set[str]
) -> dict[str, int]:
    """Headers such as N_t and N(t), for an input, or where nothing else is recorded. Beside a
    header N(t+1) the rows are pairs, and no series."""
    defined = {*model.states, *model.outputs}
    settled = {*found, *(() if defined.isdisjoint(found) else defined)}
    settled |= {match[1] for match in map(_SHIFTED.match, table.headers) if match}
    return {
        use.name: table.headers.index(header)
        for one in written(model)
        for use in one.names
        if use.indexed and use.name in names and use.name not in settled
        for form in ("{}_{}", "{}({})", "{}[{}]")
        if table.headers.count(header := form.format(use.name, one.letter)) == 1
        and header not in taken
    }


def _is_a_time_of_its_own(model: Model, table: Table, column: int) -> bool:
    """Whether t stands for the column t. It does where it cannot well mean the step."""
    letters = {equation.letter for equation in written(model)} - {""}
    if letters and TIME not in letters:
        return True
    if _counts_steps(table, column):
        return False
    if has_delays(model):
        raise InputError(
            f"In an equation t is the step, 0, 1, 2, ..., but {table.source} has a column 't' "
            "with other values. To use them, write x in the equation and set "
            'columns = { x = "t" }. To count steps by them, set time = "t".'
        )
    return True


def _counts_steps(table: Table, column: int) -> bool:
    """Whether the column goes 0, 1, 2, ..., perhaps with several starts."""
    try:
        numbers, unit = table.numbers(column, table.all_rows())
    except InputError:
        return False
    times = numbers.floats
    goes_on = np.diff(times, prepend=np.nan) == 1
    return not unit and bool((goes_on | (times == 0) | np.isnan(times)).all())


def has_delays(model: Model) -> bool:
    return any(rule.first_row or any(use.lag for use in rule.uses) for rule in rules(model))


def uses_step(model: Model) -> bool:
    return any(use.name == STEP for rule in rules(model) for use in rule.uses)


def parameter_uses(model: Model, others: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """Each name that is neither defined nor a column, with the first place that has it.

    `others` are the names in formulas outside the model, by place.
    """
    known, symbols = dynamics(model), set(model.symbols)
    places: dict[str, str] = {}
    for equation in written(model):
        for use in equation.names:
            for name in symbols.intersection([use.name, use.delay]) - known.columns:
                places.setdefault(name, f"In {quoted(equation.text)}")
    for place, names in others.items():
        for name in names:
            if name not in known.rules and name not in known.columns:
                places.setdefault(name, place)
    return places


def check_listed(
    model: Model, listed: Mapping[str, str], used: Mapping[str, str], table: Table
) -> None:
    """`listed` gives the section of each parameter. Each must be used, and nothing else."""
    for name, place in used.items():
        if name not in listed:
            unused = [other for other in listed if other not in used]
            known = [*model.states, *model.outputs, *table.headers, *listed]
            hint = suggestion(name, unused) or suggestion(name, known)
            if name == "e":
                hint = " For Euler's number, write exp(1)."
            elif name.rpartition(".")[2] in table.headers:
                hint = f" Write the column by its name alone: {name.rpartition('.')[2]}."
            raise InputError(
                f"{place}: unknown name '{name}'. It is not a state, a parameter or a column of "
                f"{table.source}.{hint}"
            )
    for name, section in listed.items():
        if name in dynamics(model).rules:
            raise InputError(
                f"{section}: '{name}' has an equation, so it is not a parameter. "
                "A state's starting value belongs under initial."
            )
        if name in RESERVED:
            raise InputError(f"{section}: the name '{name}' is reserved.")
        if name not in used:
            raise InputError(
                f"{section}: {quoted(name)} is unused: no equation has it. Remove it."
                f"{suggestion(name, [s for s in model.symbols if s not in listed])}"
            )


def check_unlisted(
    model: Model,
    unlisted: Mapping[str, str],
    table: Table,
    found: Mapping[str, int],
    renamed: Collection[str],
) -> None:
    """Names are about to become unknowns for want of a column. Stop where that may be a slip."""
    declare = (
        "If it is a parameter, add --range {0}=: or list every parameter under [parameters], "
        "as in {0} = [-inf, inf]."
    )
    for name, column in found.items():
        header = table.headers[column]
        if len(name) == 1 and header != name and name not in renamed and name in model.symbols:
            raise InputError(
                f"'{name}' may be a parameter, or the column '{header}' of {table.source}. If it "
                f"is the column, write {header}. {declare.format(name)}"
            )
    used = {*(table.headers[column] for column in found.values()), *dynamics(model).rules}
    needed = {use.name for rule in rules(model) for use in rule.uses}
    letters = {*table.headers, *(use.name for one in written(model) for use in one.names)}
    omits_stars = any(one.has_bare_product for one in written(model))
    for name, place in unlisted.items():
        is_word = omits_stars and name.isalpha() and not is_symbol(name)
        if is_word and sum(letter not in letters for letter in name) <= 1:
            raise InputError(
                f"{place}: '{name}' may be one name, or a product. For a product, write "
                f"{'*'.join(name)}. {declare.format(name)}"
            )
        made_of_it = {r.name for r in rules(model) if any(use.name == name for use in r.uses)}
        made_of_it = set(filter(dynamics(model).is_named, made_of_it)) & needed
        others = [n for n in (*table.headers, *dynamics(model).rules) if n not in made_of_it]
        for other in near_misses(name, others, used):
            what = f"the column {quoted(other)}" if other in table.headers else quoted(other)
            spelt = other if re.fullmatch(r"[^\W\d][\w.]*", other) else f"`{other}`"
            raise InputError(
                f"{place}: '{name}' is not a column, but it is close to {what}. If you meant "
                f"that, write {spelt}. {declare.format(name)}"
            )


def near_misses(name: str, headers: Iterable[str], used: Collection[str] = ()) -> Iterator[str]:
    """The headers that the name may be a slip for. One that is `used` is not just shortened."""
    mine = _letters(name)
    for header in headers:
        theirs, words = _letters(header), re.findall(r"[^\W_]+", plain(header))
        if header == name or not theirs:
            continue
        if name.rpartition(".")[2] == header:  # df.x
            yield header
        elif len(mine) < _SHORTEST_TYPO:
            if (
                header not in used
                and len(words) > 1
                and header.startswith((f"{name} ", f"{name}("))
            ):
                yield header  # S (mM)
        elif mine == theirs or (header not in used and (theirs.startswith(mine) or mine in words)):
            yield header
        elif len(theirs) >= _SHORTEST_TYPO and mine[0] == theirs[0] and mine not in words:
            numbered = mine.rstrip("0123456789") == theirs.rstrip("0123456789")  # dose50, rate2
            if not numbered and _edits(mine, theirs) <= 1 + (len(theirs) >= 8):
                yield header


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", plain(name))[:100]


def _edits(a: str, b: str) -> int:
    """Letters added, dropped, changed or swapped with a neighbour."""
    rows = [list(range(len(b) + 1))]
    for i, x in enumerate(a, 1):
        row = [i]
        for j, y in enumerate(b, 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (x != y)))
            if i > 1 and j > 1 and (x, y) == (b[j - 2], a[i - 2]):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


def no_column(model: Model, table: Table, name: str) -> str:
    """That a defined name has no column, and what to do."""
    if name not in model.states and (
        advice := as_difference_equation(dynamics(model).rules[name].text)
    ):
        return f"{table.lacks(name)} If it is a rate of change: {advice}"
    return (
        f'{table.lacks(name)} To read it from another, set columns = {{ {name} = "..." }}, '
        f"or add --column {name}=..."
    )
