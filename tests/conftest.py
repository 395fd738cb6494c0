import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from unittest import mock

import pytest
import replaying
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
    parser.addoption("--replay", action="store_true", help="replay every estimate, solve and fit")


def pytest_configure(config):
    if config.getoption("--mutation"):
        plant(config.getoption("--mutation"))


def pytest_sessionstart(session):
    """Compile the kernels first, side by side: a starved budget would stop the compiler."""
    if not hasattr(session.config, "workerinput"):
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda kernel: kernel.load(Budget()), [serve, examine, probe]))


@pytest.fixture(autouse=True)
def _second_search(request):
    """It may take seconds, and most tests that call verify are of something else."""
    with ExitStack() as stack:
        if request.config.getoption("--replay"):
            stack.enter_context(replaying.every_result(request.node.user_properties))
        if not request.node.get_closest_marker("replays"):
            stack.enter_context(mock.patch("surefit.tasks.verify.task._replay"))
        yield


def pytest_terminal_summary(terminalreporter):
    reports = [report for own in terminalreporter.stats.values() for report in own]
    ends = [report for report in reports if getattr(report, "when", "") == "teardown"]
    said = Counter(x for end in ends for key, x in end.user_properties if key == "replay")
    for outcome, count in sorted(said.items()):
        terminalreporter.line(f"{count:5} {outcome}")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
