"""[noise] and [process_noise]: how records scatter about the model, and states about a step."""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass
from typing import Any

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted, suggestion
from surefit.expression.syntax import Name
from surefit.problem.formulas import Formula, read_formula
from surefit.problem.model import Model
from surefit.problem.settings import mapping

# The kinds that are normal on some scale, by that scale.
KIND_OF_SCALE = {"linear": "normal", "log": "lognormal", "sqrt": "sqrt"}
SCALE_OF_KIND = {kind: scale for scale, kind in KIND_OF_SCALE.items()}
_NEEDED = {"negative_binomial": "k", "binomial": "total"}
KINDS = (*SCALE_OF_KIND, "poisson", *_NEEDED)
POOLED = ""  # the name of the one spread of a fit without [noise]
EXACT = "none"  # the noise of a record that is the true value


@dataclass(frozen=True)
class Noise:
    kind: str
    argument: Formula | None = None  # a standard deviation, the k or the total

    @property
    def scale(self) -> str | None:
        """None for counts, and for exact records."""
        return SCALE_OF_KIND.get(self.kind)

    @property
    def is_count(self) -> bool:
        return self.scale is None and self.kind != EXACT

    @property
    def uses(self) -> list[Name]:
        return list(self.argument.uses) if self.argument else []

    @property
    def names(self) -> list[str]:
        return [use.name for use in self.uses]

    def written(self) -> Any:
        return {self.kind: self.argument.text} if self.argument else self.kind

    def __str__(self) -> str:
        return f"{self.kind}({self.argument.text})" if self.argument else self.kind


def read_noise(
    given: Any, model: Model, taken: Container[str], section: str = "noise"
) -> dict[str, Noise]:
    """`taken` are the names that may be columns or parameters."""
    entries = mapping(given, section)
    return {name: _entry(value, model, taken, name, section) for name, value in entries.items()}


def _entry(value: Any, model: Model, taken: Container[str], column: str, section: str) -> Noise:
    where, is_table = f"{section}.{column}", isinstance(value, Mapping) and len(value) == 1
    kind, argument = next(iter(value.items())) if is_table else (value, None)
    if not isinstance(kind, str) or kind not in (*KINDS, EXACT):
        hint = suggestion(kind, KINDS) or f" The kinds are: {listing(KINDS)}."
        raise InputError(f"{where}: {quoted(kind)} is not a kind of noise.{hint}")
    if argument is None:
        if kind in _NEEDED:
            raise InputError(
                f"{where}: {kind} needs its {_NEEDED[kind]}, as a number, a name or a formula. "
                f'Write {column} = {{ {kind} = "{_NEEDED[kind]}" }}.'
            )
        return Noise(kind)
    if kind in ("poisson", EXACT):
        raise InputError(f'{where}: {kind} takes nothing more. Write {column} = "{kind}".')
    text = exact.text_of(argument)
    if not isinstance(argument, str) and not exact.looks_like_number(text):
        if hasattr(argument, "__len__") or isinstance(argument, bool):
            raise InputError(
                f"{where}: {quoted(argument)} is not a number, a name or a formula. To estimate it "
                "within a range, give it a name, and list that under parameters."
            )
        text = str(argument)  # of sympy
    if exact.looks_like_number(text):
        exact.rational(text, where)
    return Noise(kind, read_formula(text, model, taken, where))


def check_noise(
    noise: Mapping[str, Noise], columns: Collection[str], recorded: Collection[str]
) -> None:
    """`columns` are the states and outputs that have one."""
    for name in noise:
        if recorded and name not in columns:
            hint = suggestion(name, columns) or f" Those are: {listing(columns)}."
            raise InputError(
                f"noise: {quoted(name)} is not a column that the model predicts.{hint}"
            )
    for name in recorded if noise else ():
        if name not in noise:
            raise InputError(
                f"noise: every recorded column needs an entry, and '{name}' has none. "
                f'Add one, such as {name} = "normal".'
            )
