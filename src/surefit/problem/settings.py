"""The shapes that a setting may have."""

from collections.abc import Mapping
from typing import Any

from surefit.errors import InputError, quoted


class SomeOf(dict[str, Any]):
    """Parameters that need not be all: any other name that is not a column is an unknown."""


def mapping(value: Any, where: str) -> dict[str, Any]:
    """A table of settings, whose keys may be sympy symbols."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of names and values, not {quoted(value)}.")
    return {str(key): item for key, item in value.items()}


def is_pair(value: Any) -> bool:
    """Whether the value is meant as a range rather than a number."""
    return not isinstance(value, str | Mapping) and (
        hasattr(value, "__iter__") and getattr(value, "ndim", 1) > 0
    )


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
