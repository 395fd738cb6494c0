"""What every class of a result derives from."""

from __future__ import annotations

from importlib import import_module
from typing import Any, ClassVar

SAVED_ONLY = {"saved_only": True}  # what a proof needs goes into a saved file, not into --json


def above(module: str) -> Any:
    """What saves or shows a result stands above these types, and is found when it is first used."""
    return import_module(f"surefit.{module}")


def release() -> str:
    """The version of surefit, which every saved result names."""
    return import_module("surefit").__version__


class Saved:
    """A dataclass that pickles as its saved document, which outlives any layout of the code."""

    kinds: ClassVar[dict[str, type[Saved]]] = {}  # by the name that a pickle gives

    def __init_subclass__(cls) -> None:
        Saved.kinds[cls.__name__] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        return above("results.saved").as_pickled(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1.0 pickled the fields themselves. Those added since get their defaults."""
        vars(self).update(vars(type(self)(**state)))
