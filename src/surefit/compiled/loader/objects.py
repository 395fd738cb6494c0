"""A kernel's machine code: from the package, or else from the cache, or else compiled now.

A wheel holds the code for each of `portable_targets`. A checkout compiles for its own processor, in
a process of its own, which Ctrl-C can end at once. A file is named by a digest of the sources, and
begins with a digest of the rest, so that stale or damaged code is never run.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from surefit.errors import SurefitError
from surefit.search.budget import Budget, Stopped

_PACKAGE = Path(__file__).parents[2]
SHIPPED = _PACKAGE / "compiled" / "objects"
_POLL = 0.05  # seconds
# What the x86-64 psABI asks of its level 3, by LLVM's names.
_LEVEL_3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse4.1 sse4.2 ssse3 xsave"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:16]


# Tables are part of the code, and `arithmetic` works them out.
_SOURCES = [path for part in ("arithmetic", "compiled") for path in (_PACKAGE / part).rglob("*.py")]
EDITION = _digest(*(path.read_bytes() for path in sorted(_SOURCES, key=Path.as_posix)))


class Target(NamedTuple):
    processor: str
    features: str = ""

    @property
    def label(self) -> str:
        """Systems that share a home folder differ in their object files and in how they call."""
        architecture = _llvm().get_process_triple().partition("-")[0]
        return _digest(repr((architecture, sys.platform, *self)).encode())[:8]

    def machine(self) -> Any:
        llvm = _llvm()
        return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            *self, opt=3, jit=True
        )


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def host() -> Target:
    try:
        features = _llvm().get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Target(_llvm().get_host_cpu_name(), features)


def portable_targets() -> list[Target]:
    """The fastest first. The last runs on every processor of this kind."""
    is_x86 = _llvm().get_process_triple().startswith("x86_64")
    return [Target("x86-64-v3"), Target("x86-64")] if is_x86 else [Target("generic")]


def _runs_here(target: Target) -> bool:
    present = set(host().features.split(","))
    return target.processor != "x86-64-v3" or all(f"+{f}" in present for f in _LEVEL_3.split())


def name_of(function: Callable[..., Any]) -> str:
    own = Path(sys.modules[function.__module__].__file__ or "").read_bytes()
    return f"{function.__name__}-{_digest(EDITION.encode(), own)}"


def file_name(name: str, target: Target) -> str:
    return f"{name}-{target.label}.o"


def code_of(function: Callable[..., Any], name: str, budget: Budget) -> bytes:
    places = [SHIPPED / file_name(name, t) for t in portable_targets() if _runs_here(t)]
    cached = cache_folder() / file_name(name, host())
    for path in (*places, cached):
        if code := _read(path):
            return code
    code = _compiled(function, name, budget)
    try:
        write(cached, code)
    except OSError:
        _say(f"{cached.parent} cannot be written, so each run compiles. Set SUREFIT_CACHE.")
    return code


def cache_folder() -> Path:
    chosen = os.environ.get("SUREFIT_CACHE")
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.path.expanduser(chosen or Path(base) / "surefit"))


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def write(path: Path, code: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.urandom(6).hex()}.tmp")
    scratch.write_bytes(hashlib.sha256(code).digest() + code)
    os.replace(scratch, path)  # whole or not at all, beside another first run


def _say(message: str) -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(message, file=sys.stderr, flush=True)


def start_compiler(module: str, kernel: str, folder: Path, kind: str) -> Any:
    """A process that writes the code for the "host", or the "portable" code, and a log, into an
    empty folder. It works there, where numba finds no settings, and ends when its input closes."""
    import subprocess

    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    # The path is set after the start, since pip's isolated builds refuse a longer PYTHONPATH.
    script = (
        f"import runpy, sys; sys.path[:] = {list(map(os.path.abspath, sys.path))!a}; "
        "runpy.run_module('surefit.compiled.build', run_name='__main__')"
    )
    # numba would optimise each function again inside each of its callers. Once is enough.
    environment |= {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0"}
    with (folder / "log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", script, module, kernel, kind],
            stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=folder, env=environment,
            start_new_session=True,
        )  # fmt: skip


def failure(folder: Path) -> SurefitError:
    log = (folder / "log").read_text(errors="replace")
    lines = [line[:200] for line in log.splitlines() if line.strip()]
    return SurefitError("\n".join(["Compiling failed:", *lines[-60:]]))


def _compiled(function: Callable[..., Any], name: str, budget: Budget) -> bytes:
    import subprocess
    import tempfile
    from contextlib import suppress
    from importlib.util import find_spec

    if find_spec("numba") is None:
        raise SurefitError(
            "surefit's compiled code is missing or damaged, or its source was changed. Install "
            "surefit again; or install numba, and it will be compiled."
        )
    _say("Compiling this kind of search for your processor. It is done once, in under a minute.")
    with (
        budget.excused("compiling"),
        tempfile.TemporaryDirectory() as folder,
        start_compiler(function.__module__, function.__name__, Path(folder), "host") as process,
    ):
        try:
            while process.poll() is None:
                if budget.spent():
                    raise Stopped
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL)
        finally:
            process.kill()
        if process.returncode:
            raise failure(Path(folder))
        if code := _read(Path(folder) / file_name(name, host())):
            return code
    raise SurefitError("surefit's source has changed since it was imported. Start Python again.")


def linked(code: bytes) -> tuple[Any, Any]:
    """The engine that owns the code, and its entry point."""
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host().machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, ctypes.CFUNCTYPE(ctypes.c_int32)(engine.get_function_address("entry"))
