"""Signals, kills and limits, in processes of their own."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import psutil
import pytest
from long_problems import as_problem, assert_same_answer, katsura, limited
from support import RICKER, ROOT, run

import surefit as sf
from surefit.search import budget
from surefit.solver.roots import parts

HARD = (
    """
[model]
equations = ["y = a*sin(b*x) + c*sin(d*x + e) + f*sin(g*x*x)"]
[parameters]
"""
    + "".join(f"{name} = [-90, 90]\n" for name in "abcdefg")
    + """
[data.values]
x = [1, 2.1, 3.3, 4.7, 5.2, 6.9, 7.4, 8.8, 9.1, 10.6, 11.2, 12.9]
y = [3, -1, 4, -1, 5, -9, 2, -6, 5, -3, 5, 8]
"""
)
BLOCKS = """
import surefit as sf
model = [f"y{k} = sin(900*a{k}*a{k}) - cos(a{k})/2" for k in range(2)]
problem = sf.Problem(model, {"y0": [0], "y1": [0]}, {"a0": (0, %s), "a1": (0, %s)})
"""


def started(*arguments):
    return subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_scheduler_or_a_closed_terminal_gets_the_report_and_the_file(folder, name):
    (folder / "hard.toml").write_text(HARD)
    script = (
        f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)\n"
        "from surefit.search import store; store.SAVE_EVERY = 0.2\n"
        "from surefit.cli import main; main()"
    )
    process = started("-c", script, "fit", "hard.toml", "--save", "r.json")
    wait_until((folder / "r.json").exists)
    process.send_signal(getattr(signal, name))
    assert "stopped by an interrupt" in " ".join(process.communicate()[0].split())
    assert process.returncode == 4 and sf.load_result("r.json").best


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_program_saves_and_then_ends_as_the_signal_asks(folder, name):
    script = f"""
import os, signal, surefit as sf
signal.signal(signal.{name}, signal.SIG_DFL)
def send(progress):
    if progress.boxes and not sent:
        sent.append(os.kill(os.getpid(), signal.{name}))
sent = []
sf.solve("sin(1/x) = 0.5", {{"x": (0, 1)}}, save="r.json", progress=send)
print("It survived.")
"""
    process = started("-c", script)
    assert not process.communicate()[0] and process.returncode == -getattr(signal, name)
    assert "stopped by an interrupt" in " ".join(sf.load_result("r.json").notes)


def test_a_pool_of_the_standard_library_can_end_its_workers(folder):
    script = """
import multiprocessing, surefit as sf
context = multiprocessing.get_context("fork")
busy = context.Event()
def work(_):
    while True:
        sf.solve("sin(1/x) = 0.5", {"x": (0, 1)}, progress=lambda p: p.boxes and busy.set())
with context.Pool(1) as pool:
    pool.map_async(work, [0])
    busy.wait()
print("left")
"""
    assert started("-c", script).communicate(timeout=100)[0] == "left\n"


def test_jobs_end_where_there_is_neither_pgrep_nor_psutil(folder):
    start = "import os, sys; os.environ['PATH'] = ''; sys.modules['psutil'] = None\n"
    script = start + BLOCKS % (0.1, 0.1) + "print(sf.estimate(problem, jobs=2).status)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=100)
    assert (done.stdout, done.stderr) == (b"complete\n", b"")


def test_jobs_work_in_a_script_without_a_guard_whatever_the_start_method(folder):
    start = "import multiprocessing; multiprocessing.set_start_method('spawn')\n"
    end = "print(sf.estimate(problem, jobs=2) == sf.estimate(problem))"
    (folder / "plain.py").write_text(start + BLOCKS % (0.1, 0.1) + end)
    assert started("plain.py").communicate()[0] == "True\n"


@pytest.mark.parametrize(
    "script",
    [
        BLOCKS % (99, 99) + "sf.estimate_many([problem] * 2, jobs=2)",
        "import os; os.environ['SUREFIT_CACHE'] = 'empty'\n"
        f"import sys; sys.path.append({str(ROOT / 'tests')!r})\n"
        "from surefit.compiled.loader import objects; objects.SHIPPED /= 'none'\n"
        "from surefit.compiled.kernels.objective import serve; serve()",
    ],
    ids=["workers", "compiler"],
)
def test_what_a_run_started_ends_when_it_is_killed(folder, script):
    process = psutil.Process(started("-c", script).pid)
    wait_until(lambda: any(sum(c.cpu_times()[:2]) > 0.5 for c in process.children()))
    children = process.children()
    process.kill()
    time.sleep(2)
    assert all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children)


def test_the_boxes_of_workers_that_are_stopped_are_kept():
    equations, ranges = katsura(5)
    problem = as_problem([*equations, "w^3 + w = 1"], ranges | {"w": (0, 1)})
    with limited() as whole:
        expected = sf.estimate(problem)
    only_there = mock.patch.object(parts, "solve_part", _only_in_a_worker(parts.solve_part))
    with ThreadPoolExecutor(1) as pool, limited(0.6 * whole()), only_there:
        stopped = sf.estimate(problem, executor=pool)
    with limited() as rest:
        assert_same_answer(sf.estimate(problem, resume=stopped), expected)
    assert stopped.status == "incomplete" and rest() < 0.7 * whole()


def _only_in_a_worker(solve_part):
    """Ctrl-C comes as the first part is handed back."""

    def solved(part, own, *known):
        own.interrupted = bool(known)
        return solve_part(part, own, *known)

    return solved


def test_a_folder_that_cannot_be_written_is_found_before_the_search(folder, monkeypatch):
    (folder / "hard.toml").write_text(HARD)
    monkeypatch.setattr(budget.Budget, "spent", None)
    if not os.path.isdir("/proc"):
        pytest.skip("it needs a folder that even root cannot write")
    done = run("fit", "hard.toml", "--save", "/proc/r.json")
    assert done.code == 2 and "Cannot write" in done.err


def test_a_long_forecast_polls_its_budget_all_the_way():
    """Work is counted in calls, which no clock affects."""
    counts = {"N": [14, 27, 53, 93, 167, 221, 264, 223, 230, 220, 267]}
    problem, calls = sf.Problem(RICKER, counts, {"r": (0, 3), "K": (10, 1000)}), [0]

    def count(*_):
        calls[0] += 1

    def interrupt(progress):
        if progress.phase == "proving intervals":
            sys.setprofile(count)
            raise KeyboardInterrupt

    try:
        result = sf.fit(problem, forecast=1000, progress=interrupt)
    finally:
        sys.setprofile(None)
    assert result.status == "incomplete" and 0 < calls[0] < 5_000_000
