"""Compiles one kernel into the working folder. The only importer of numba.

There is no fastmath, so LLVM neither reorders nor fuses floating-point operations.
"""

import gc
import os
import re
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

from surefit.compiled.arithmetic import foreign, tables
from surefit.compiled.loader import objects
from surefit.compiled.loader.kernel import INNER, Kernel, fields_of

# No reference counts and no exceptions: the code must run without numba's runtime.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True,
}  # fmt: skip


def assembly(kernel: Kernel[Any]) -> str:
    """LLVM's, for no processor in particular."""
    import numba
    from llvmlite import binding as llvm
    from numba.extending import register_jitable

    tables.fill()
    _teach_foreign_calls()
    _skip_numbas_own_code()
    for function in INNER:
        register_jitable(**_OPTIONS)(function)
    kinds, words = zip(*map(_described, kernel.parameters), strict=True)
    compiled = numba.njit(numba.int64(*kinds), **_OPTIONS)(kernel.function).overloads[kinds]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    entry = module.get_function(compiled.fndesc.llvm_func_name)
    found = "".join("d" if str(a.type) == "double" else "w" for a in entry.arguments)
    if found != "ww" + "".join(words):
        raise RuntimeError(f"numba {numba.__version__} passes arguments in an unknown way")
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration:
            value.linkage = "internal"
    entry.name, entry.linkage = "entry", "external"
    return str(module)


def object_code(text: str, target: objects.Target) -> bytes:
    from llvmlite import binding as llvm

    module, machine = llvm.parse_assembly(text), target.machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    needed = [f.name for f in module.functions if f.is_declaration]
    if runtime := [name for name in needed if re.match("numba|NRT|_?Py|_ZN", name)]:
        raise RuntimeError(f"a kernel needs code that it does not have: {runtime}")
    return machine.emit_object(module)


def _skip_numbas_own_code() -> None:
    """numba would also make machine code of each function with all that it calls, which nothing
    here runs and which doubles the time. If it renames these hooks, only that time is lost."""
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

    JITCodeLibrary._finalize_specific = lambda self: None
    JITCodeLibrary._optimize_final_module = lambda self: None
    JITCodeLibrary.get_pointer_to_function = lambda self, name: self._ensure_finalized() or 1
    JITCPUCodegen.set_env = lambda self, name, environment: None


def _described(hint: Any) -> tuple[Any, str]:
    """The numba type, and a letter for each machine word: d for a double, w for any other."""
    import numba

    if hint in (float, int):
        return (numba.float64, "d") if hint is float else (numba.int64, "w")
    if isinstance(hint, type):
        kinds, words = zip(*map(_described, fields_of(hint)), strict=True)
        return numba.types.BaseTuple.from_types(kinds, hint), "".join(words)
    dtype, dimensions = hint.__metadata__
    return numba.types.Array(numba.from_dtype(dtype), dimensions, "C"), "w" * (5 + 2 * dimensions)


def _teach_foreign_calls() -> None:
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

    def typed(_: Any, address: Any, order: Any, lo: Any, hi: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            double, unbounded = ir.DoubleType(), (float("-inf"), float("inf"))
            ends = [cgutils.alloca_once_value(builder, double(end)) for end in unbounded]
            given = [*arguments[1:], *ends]
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
            builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)
            return context.make_tuple(builder, signature.return_type, list(map(builder.load, ends)))

        pair = types.UniTuple(types.float64, 2)
        return pair(types.int64, types.int64, types.float64, types.float64), emit

    call = extending.intrinsic(typed)
    extending.overload(foreign.ask, strict=False, jit_options=_OPTIONS)(
        lambda address, order, lo, hi: lambda address, order, lo, hi: call(address, order, lo, hi)
    )


def _end_with_the_caller() -> None:
    """The caller holds our input open. It is read through a copy, since on Windows a library that
    looks at the standard input while it loads, as scipy's do, waits for any read of it to end."""
    caller = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def watch() -> None:
        os.read(caller, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    _end_with_the_caller()
    gc.disable()
    _kernel = getattr(import_module(sys.argv[1]), sys.argv[2])
    _text = assembly(_kernel)
    for _target in [objects.host()] if sys.argv[3] == "host" else objects.portable_targets():
        objects.write(Path(objects.file_name(_kernel.name, _target)), object_code(_text, _target))
