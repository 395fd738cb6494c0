import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from faults import MUTATIONS, plant
from hypothesis import HealthCheck, Phase, settings
from probes import probe

from surefit.compiled.kernels.contractor import examine
from surefit.compiled.kernels.objective import serve
from surefit.search.budget import Budget

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_common)
settings.register_profile("long", max_examples=1500, print_blob=True, **_common)
settings.register_profile(
    "unshrunk", settings.get_profile("quick"), phases=[Phase.explicit, Phase.generate]
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--mutation", choices=MUTATIONS, help="break the product in this way first")
    parser.addoption("--replay", action="store_true", help="let every verify search again")


def pytest_configure(config):
    if config.getoption("--mutation"):
        plant(config.getoption("--mutation"))


def pytest_sessionstart(session):
    """Compile the kernels first, side by side: a starved budget would stop the compiler."""
    if not hasattr(session.config, "workerinput"):
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda kernel: kernel.load(Budget()), [serve, examine, probe]))


@pytest.fixture(autouse=True)
def _second_search(request, monkeypatch):
    """It may take seconds, and most tests that call verify are of something else."""
    if not (request.config.getoption("--replay") or request.node.get_closest_marker("replays")):
        monkeypatch.setattr("surefit.tasks.verify.task._replay", lambda *_: None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
