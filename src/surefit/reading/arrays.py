"""numpy, imported at its first use. A small `solve` has no table, and starts sooner without it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Array", "Flags", "Floats", "Rows", "np"]


class _Numpy:
    def __getattr__(self, name: str) -> Any:
        setattr(self, name, value := getattr(import_module("numpy"), name))
        return value


if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[Any]
    Flags = NDArray[np.bool_]
    Floats = NDArray[np.float64]
    Rows = NDArray[np.intp]
else:
    np = _Numpy()
    Array = Flags = Floats = Rows = Any
