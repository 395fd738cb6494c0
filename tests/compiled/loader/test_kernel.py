"""Compiling, caching and linking, in fresh processes with a kernel that is quick to compile."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from probes import probe

from surefit.compiled.loader import objects
from surefit.compiled.loader.kernel import Kernel
from surefit.search.budget import Budget, Stopped

SOURCE = """
from surefit.compiled.loader.kernel import Kernel, Vector

@Kernel
def scale(x: Vector, factor: float) -> int:
    for k in range(len(x)):
        x[k] *= factor
    return {answer}
"""
USE = """
import sys, numpy, small
x = numpy.ones(2)
print(small.scale(x, 3.0), x, "numba" in sys.modules)
"""


@pytest.fixture
def start(folder):
    (folder / "small.py").write_text(SOURCE.format(answer=7))

    def start(cache):
        environment = os.environ | {"SUREFIT_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.Popen(
            [sys.executable, "-c", USE], env=environment, stdout=subprocess.PIPE, text=True
        )

    return start


def test_two_first_runs_share_a_cache_that_outlives_damage(folder, start):
    cache = folder / "cache"
    assert [run.communicate()[0] for run in [start(cache), start(cache)]] == [
        "7 [3. 3.] False\n"
    ] * 2
    (file,) = cache.iterdir()
    stamp = file.stat().st_mtime_ns
    assert start(cache).communicate()[0].startswith("7") and file.stat().st_mtime_ns == stamp
    file.write_bytes(file.read_bytes()[:-9])
    assert start(cache).communicate()[0].startswith("7")
    (folder / "small.py").write_text(SOURCE.format(answer=8))
    assert start(cache).communicate()[0].startswith("8")


def test_it_runs_where_no_cache_can_be_written(folder, start):
    assert start(folder / "small.py" / "cache").communicate()[0] == "7 [3. 3.] False\n"


def test_compiling_is_not_charged_to_the_budget_and_ctrl_c_ends_it(folder, monkeypatch):
    monkeypatch.setenv("SUREFIT_CACHE", str(folder))
    seen = []

    def progress(report):
        seen.append(report.phase)
        if time.time() > budget.start + 0.3:
            raise KeyboardInterrupt

    budget = Budget(0.1, progress)
    with pytest.raises(Stopped):
        Kernel(probe.function).load(budget)
    assert budget.interrupted and set(seen) == {"compiling"} and not list(folder.iterdir())
    assert budget.deadline > budget.start + 0.3


def test_an_array_of_the_wrong_kind_never_reaches_the_code():
    with pytest.raises(TypeError):
        probe(0, (1, np.zeros(3), *[None] * 6), np.zeros((1, 2)), np.zeros(2))


def test_simulating_and_a_small_exact_problem_never_load_the_core():
    script = """
import sys, surefit as sf
data = sf.simulate(sf.models.ricker(), {"r": 2.3, "K": 120}, {"N": 17}, 5)
assert "numpy" not in sys.modules  # which holds a table's columns
sf.estimate(sf.Problem(sf.models.ricker(), data, {"r": (0, 5), "K": (1, 999)}))
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numba", "llvmlite"} & set(loaded.stdout.split())


def test_a_banner_and_numbas_settings_file_do_no_harm(folder, start):
    (folder / "sitecustomize.py").write_text("print('Welcome')")
    (folder / ".numba_config.yaml").write_text("disable_jit: 1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder))
        assert start(folder / "cache").communicate()[0] == "Welcome\n7 [3. 3.] False\n"


def test_a_source_that_changes_after_its_import_is_not_compiled(folder, start):
    script = "import small; open('small.py', 'a').write('#'); small.scale()"
    environment = os.environ | {"SUREFIT_CACHE": str(folder / "cache")}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"has changed since it was imported" in done.stderr and not (folder / "cache").exists()


def test_systems_that_share_a_cache_do_not_share_code(monkeypatch):
    ours = objects.file_name("kernel", objects.host())
    monkeypatch.setattr(sys, "platform", "another")
    assert objects.file_name("kernel", objects.host()) != ours
