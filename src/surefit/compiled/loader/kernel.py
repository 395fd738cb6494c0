"""Kernels: plain Python functions that run as machine code.

`objects` finds the code, which is linked with llvmlite alone. No model is ever compiled. Kernels
allocate nothing and release the GIL.
"""

from __future__ import annotations

import ctypes
import sys
import threading
import typing
import weakref
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Annotated, Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from surefit.compiled.loader import objects
from surefit.errors import SurefitError
from surefit.search.budget import Budget

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

# A kernel's arguments are floats, ints, named tuples, and C-ordered arrays annotated like these.
Vector = Annotated[NDArray[np.float64], np.dtype(np.float64), 1]
Matrix = Annotated[NDArray[np.float64], np.dtype(np.float64), 2]
Boxes = Annotated[NDArray[np.float64], np.dtype(np.float64), 3]  # by box, unknown and end
Indices = Annotated[NDArray[np.int64], np.dtype(np.int64), 1]

INNER: list[Callable[..., Any]] = []
_linking = threading.Lock()
_workspaces: dict[tuple[Any, ...], tuple[list[Any], list[Any]]] = {}


def inner(function: F) -> F:
    """Marks a function that kernels may call."""
    INNER.append(function)
    return function


class Kernel(Generic[P]):
    """A function that returns an int, and hands everything else back through its arrays."""

    def __init__(self, function: Callable[P, int]) -> None:
        self.function = function
        self._code: Any = None
        self.name = objects.name_of(function)  # now, while the files are those that were imported

    @cached_property
    def parameters(self) -> list[Any]:
        hints = typing.get_type_hints(self.function, include_extras=True)
        return [hint for name, hint in hints.items() if name != "return"]

    def load(self, budget: Budget) -> None:
        """Compiling is not charged to the budget. Raises `Stopped` if Ctrl-C ends it."""
        _check_rounding()
        if self._code is None:
            code = objects.code_of(self.function, self.name, budget)
            with _linking:
                self._code = self._code or objects.linked(code)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> int:
        if self._code is None:
            self.load(Budget())
        answer, failure = ctypes.c_int64(), ctypes.c_void_p()
        words = [w for pair in zip(args, self.parameters, strict=True) for w in _words(*pair)]
        _check_rounding()  # each thread has its own mode, which any library may change at any time
        if self._code[1](ctypes.byref(answer), ctypes.byref(failure), *words):
            raise SurefitError(f"The kernel {self.function.__name__} failed.")
        _check_rounding()  # and so may a user's function that the kernel has called
        return answer.value


def _words(value: Any, hint: Any) -> Iterator[Any]:
    """An argument as numba's calling convention flattens it. `build` checks that it still does."""
    if hint is float:
        yield ctypes.c_double(value)
    elif hint is int:
        yield ctypes.c_int64(value)
    elif isinstance(value, tuple):
        kinds = set(map(type, value))
        is_workspace = np.ndarray in kinds and kinds <= {np.ndarray, int}
        yield from _workspace_words(value, hint) if is_workspace else _field_words(value, hint)
    else:
        if (value.dtype, value.ndim) != hint.__metadata__ or not value.flags.c_contiguous:
            raise TypeError(f"a kernel got {value.dtype} in {value.ndim} dimensions, or a slice")
        header = 0, 0, value.size, value.itemsize, value.ctypes.data
        yield from map(ctypes.c_int64, (*header, *value.shape, *value.strides))


def _field_words(value: tuple[Any, ...], hint: type) -> list[Any]:
    return [w for pair in zip(value, fields_of(hint), strict=True) for w in _words(*pair)]


def _workspace_words(value: tuple[Any, ...], hint: type) -> list[Any]:
    """A workspace comes with every call, so its words are kept for as long as all its arrays."""
    key = hint, *(id(x) if isinstance(x, np.ndarray) else x for x in value)
    if (known := _workspaces.get(key)) is None:
        arrays = [x for x in value if isinstance(x, np.ndarray)]
        watchers = [weakref.ref(x, lambda _: _workspaces.pop(key, None)) for x in arrays]
        known = _workspaces[key] = _field_words(value, hint), watchers
    return known[0]


@cache
def fields_of(named_tuple: type) -> list[Any]:
    return list(typing.get_type_hints(named_tuple, include_extras=True).values())


def _check_rounding() -> None:
    one, small, least = 1.0, 2.0**-60, sys.float_info.min
    if one + small != one or one - small != one or least / 4 * 4 != least:
        raise SurefitError(
            "Another library has changed how the processor rounds (importing codac does). "
            "Run surefit in a process of its own."
        )
