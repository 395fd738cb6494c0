"""Parameter estimation for discrete-time models, with proof."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from surefit import models
    from surefit.arithmetic.functions import Function
    from surefit.arithmetic.interval import Interval
    from surefit.errors import InputError, SurefitError, WorkerError
    from surefit.problem.file import load
    from surefit.problem.model import Model
    from surefit.problem.problem import Problem
    from surefit.results.saved import load_result
    from surefit.results.types import Proof, Result, Solution, Status
    from surefit.tasks.compare import compare
    from surefit.tasks.enclose.task import enclose
    from surefit.tasks.estimate.approximate import approximate
    from surefit.tasks.estimate.task import estimate, estimate_many
    from surefit.tasks.fit.task import fit
    from surefit.tasks.identify.task import identify
    from surefit.tasks.simulate.task import simulate
    from surefit.tasks.solve import solve
    from surefit.tasks.verify.task import verify

__all__ = [
    "Function", "InputError", "Interval", "Model", "Problem", "Proof", "Result", "Solution",
    "Status", "SurefitError", "WorkerError", "approximate", "compare", "enclose", "estimate",
    "estimate_many", "fit", "identify", "load", "load_result", "models", "simulate", "solve",
    "verify",
]  # fmt: skip

# Each name is imported when it is first used, so that the command starts quickly.
_HOMES = {
    "arithmetic.functions": "Function",
    "arithmetic.interval": "Interval",
    "errors": "InputError SurefitError WorkerError",
    "problem.file": "load",
    "results.saved": "load_result",
    "problem.model": "Model",
    "problem.problem": "Problem",
    "tasks.estimate.approximate": "approximate",
    "tasks.compare": "compare",
    "tasks.enclose.task": "enclose",
    "tasks.estimate.task": "estimate estimate_many",
    "tasks.fit.task": "fit",
    "tasks.identify.task": "identify",
    "results.types": "Proof Result Solution Status",
    "tasks.simulate.task": "simulate",
    "tasks.solve": "solve",
    "tasks.verify.task": "verify",
}

# The classes that pickles of version 0.1.0 name, by their modules then and now. Later pickles hold
# saved documents instead, so this never grows.
_MOVED = {
    "rounds": ("results.types", "Round"),
    "tasks.approximate": ("tasks.estimate.approximate", "PointEstimate TaylorExpansion"),
    "tasks.results": (
        "results.types",
        "Boxes Certificate EncloseResult EstimateResult FitResult IdentifyResult Piece Proof "
        "Result Solution SolveResult Status",
    ),
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        home, names = _MOVED[self.__name__.removeprefix("surefit.")]
        if name not in names.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        home = "results.fit" if name == "FitResult" else home
        return getattr(import_module(f"surefit.{home}"), name)


sys.modules.update({f"surefit.{old}": _Moved(f"surefit.{old}") for old in _MOVED})

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "models":
            return import_module("surefit.models")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"surefit.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'surefit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
