import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import arb
from hypothesis import HealthCheck, Phase, settings
from probes import probe

from surefit.arithmetic import enclosure
from surefit.budget import Budget
from surefit.compiled.contractor import examine
from surefit.compiled.objective import serve
from surefit.taylor.expansion import Expansion

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_common)
settings.register_profile("long", max_examples=1500, print_blob=True, **_common)
settings.register_profile("unshrunk", settings.get_profile("quick"), phases=[Phase.generate])
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# Faults planted on purpose, by test_mutations.py, to show that the suite notices them.
MUTATIONS = {
    "widening": [(Expansion, "widening", lambda self: arb(0))],
    "derivative-remainder": [(Expansion, "slope_widening", lambda self: arb(0))],
    "outward-rounding": [(enclosure, "down", arb.mid), (enclosure, "up", arb.mid)],
}


def pytest_addoption(parser):
    parser.addoption("--mutation", choices=MUTATIONS, help="break the product in this way first")


def pytest_configure(config):
    for owner, name, replacement in MUTATIONS.get(config.getoption("--mutation"), []):
        setattr(owner, name, replacement)


def pytest_sessionstart(session):
    """Compile the kernels first, side by side: a starved budget would stop the compiler."""
    if not hasattr(session.config, "workerinput"):
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda kernel: kernel.load(Budget()), [serve, examine, probe]))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
