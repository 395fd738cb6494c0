"""The code that a wheel ships, beside code for this processor: the same search with each."""

import shutil
import tempfile
from pathlib import Path

from clock import timed
from common import median, options, write
from groups import simulated

import surefit as sf
from surefit.compiled.kernels.objective import serve
from surefit.compiled.loader import objects


def main():
    chosen = options(__doc__)
    if chosen.quick:
        return  # compiling takes a minute
    fit, rows = next(one for one in simulated() if "chaotic" in one.name), []
    problem = sf.Problem(fit.equations, fit.data, fit.ranges, initial=fit.initial)
    with tempfile.TemporaryDirectory() as name:
        built, objects.SHIPPED = Path(name), Path(name) / "shipped"
        with objects.start_compiler(serve.function.__module__, "serve", built, "portable") as build:
            build.wait()
        objects.SHIPPED.mkdir()
        for target in (objects.host(), *objects.portable_targets()[::-1]):
            if (file := built / objects.file_name(serve.name, target)).exists():
                shutil.copy(file, objects.SHIPPED)
            serve._code = None  # so that it is linked again
            runs = [timed(sf.fit, problem, scale=fit.scale)[0] for _ in range(5)]
            rows.append({"code": target.processor, "seconds": median(runs)})
    write(chosen.out, "portable", [r | {"ratio": r["seconds"] / rows[0]["seconds"]} for r in rows])


if __name__ == "__main__":
    main()
