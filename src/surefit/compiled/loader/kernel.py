"""Kernels: plain Python functions that run as machine code.

`build` compiles a kernel with numba, once, in a process of its own, which Ctrl-C can end at once.
The code is cached, and later runs link it with llvmlite alone: importing numba takes most of a
second. No model is ever compiled. Kernels allocate nothing and release the GIL.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
import threading
import typing
import weakref
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from surefit.errors import SurefitError
from surefit.search.budget import Budget, Stopped

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

# A kernel's arguments are floats, ints, named tuples, and C-ordered arrays annotated like these.
Vector = Annotated[NDArray[np.float64], np.dtype(np.float64), 1]
Matrix = Annotated[NDArray[np.float64], np.dtype(np.float64), 2]
Boxes = Annotated[NDArray[np.float64], np.dtype(np.float64), 3]  # by box, unknown and end
Indices = Annotated[NDArray[np.int64], np.dtype(np.int64), 1]

INNER: list[Callable[..., Any]] = []
_POLL = 0.05  # seconds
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

    @cached_property
    def parameters(self) -> list[Any]:
        hints = typing.get_type_hints(self.function, include_extras=True)
        return [hint for name, hint in hints.items() if name != "return"]

    def load(self, budget: Budget) -> None:
        """Compiling is not charged to the budget. Raises `Stopped` if Ctrl-C ends it."""
        _check_rounding()
        if self._code is None:
            name = f"{self.function.__name__}-{_fingerprint(self.function.__module__)}.o"
            code = _cached(name) or _stored(name, _compiled(self.function, budget))
            with _linking:
                self._code = self._code or _linked(code)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> int:
        if self._code is None:
            self.load(Budget())
        answer, failure = ctypes.c_int64(), ctypes.c_void_p()
        words = [w for pair in zip(args, self.parameters, strict=True) for w in _words(*pair)]
        if self._code[1](ctypes.byref(answer), ctypes.byref(failure), *words):
            raise SurefitError(f"The kernel {self.function.__name__} failed.")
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


@cache
def target() -> tuple[str, str, str]:
    """The triple, the processor and its features."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    from llvmlite import binding as llvm

    triple, processor, features = target()
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, jit=True
    )


@cache
def _fingerprint(module: str) -> str:
    """Of all that the code depends on: the processor, and the sources that the kernel draws on."""
    import llvmlite

    digest = hashlib.sha256(repr((target(), llvmlite.__version__)).encode())
    files, stack = dict[str, bytes](), ["surefit.compiled.build", module]
    while stack:
        name = stack.pop()
        if name not in files:
            here = Path(__file__).parents[3].joinpath(*name.split(".")).with_suffix(".py")
            path = Path(sys.modules[name].__file__ or "") if name == module else here
            files[name] = path.read_bytes()
            stack += [w for w in files[name].decode().split() if _is_drawn_on(w)]
    for name in sorted(files):
        digest.update(files[name])
    return digest.hexdigest()[:24]


def _is_drawn_on(word: str) -> bool:
    """Tables are part of the code, and `arithmetic` works them out."""
    is_ours = word.startswith(("surefit.compiled.", "surefit.arithmetic."))
    return (
        is_ours and Path(__file__).parents[3].joinpath(*word.split(".")).with_suffix(".py").exists()
    )


def cache_folder() -> Path:
    chosen = os.environ.get("SUREFIT_CACHE")
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.path.expanduser(chosen or Path(base) / "surefit"))


def _cached(name: str) -> bytes | None:
    """A file begins with the digest of the rest, so that a damaged one is never run."""
    try:
        content = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def _stored(name: str, code: bytes) -> bytes:
    folder = cache_folder()
    scratch = folder / f".{os.urandom(6).hex()}.tmp"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        scratch.write_bytes(hashlib.sha256(code).digest() + code)
        os.replace(scratch, folder / name)  # whole or not at all, beside another first run
    except OSError:
        _say(f"{folder} cannot be written, so the next run compiles again. Set SUREFIT_CACHE.")
    return code


def _say(message: str) -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(message, file=sys.stderr, flush=True)


def _compiled(function: Callable[..., Any], budget: Budget) -> bytes:
    import subprocess

    _say("Compiling this kind of search for your processor. It is done once, in under a minute.")
    call = [sys.executable, "-P", "-m", "surefit.compiled.build"]
    with (
        budget.excused("compiling"),
        subprocess.Popen(
            [*call, function.__module__, function.__name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        ) as process,
    ):
        try:
            while not budget.spent():
                try:
                    code, complaint = process.communicate(timeout=_POLL)
                except subprocess.TimeoutExpired:
                    continue
                if process.returncode:
                    lines = [line[:200] for line in complaint.decode().splitlines() if line.strip()]
                    raise SurefitError("\n".join(["Compiling failed:", *lines[-60:]]))
                return code
        finally:
            process.kill()
    raise Stopped


def _linked(code: bytes) -> tuple[Any, Any]:
    """The engine that owns the code, and its entry point."""
    from llvmlite import binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, ctypes.CFUNCTYPE(ctypes.c_int32)(engine.get_function_address("entry"))
