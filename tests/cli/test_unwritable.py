"""Output that cannot be written is one message and code 2, and leaves what was there."""

import csv
import io
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from support import run

import surefit as sf

PROBLEM = """[model]
equations = ["x[t+1] = a*x + b"]
[parameters]
a = [-9, 9]
b = [-9, 9]
[data.values]
x = [1, 5, 13, 29.05, 61]
[errors.measurement]
x = 0.1
"""
WRITERS = {
    "estimate --save": ("estimate p.toml --save", ".json"),
    "enclose --save": ("enclose p.toml --save", ".csv"),
    "fit --save": ("fit p.toml --save", ".json"),
    "compare --save": ("compare p.toml q.toml --save", ".json"),
    "--plot": ("estimate p.toml --plot", ".svg"),
    "--write": ("estimate x[t+1]=a*x+b x.csv --write", ".toml"),
    "plot": ("plot r.json", ".svg"),
    "examples": ("examples lpa", ".toml"),
}
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices")


@pytest.fixture(autouse=True)
def files(folder):
    (folder / "p.toml").write_text(PROBLEM)
    (folder / "q.toml").write_text(PROBLEM.replace("+ b", "+ b*x^2"))
    (folder / "x.csv").write_text("x\n1\n5\n13\n")
    sf.estimate(sf.load("p.toml"), save="r.json")


@contextmanager
def no_room():
    import resource

    import matplotlib.font_manager  # noqa: F401  It may write its cache.

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_refused(done, why):
    assert done.code == 2 and done.err.startswith("Error: Cannot write") and why in done.err
    assert sorted(os.listdir()) == ["p.toml", "q.toml", "r.json", "x.csv"]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_name_that_is_too_long_is_refused_before_any_work(writer):
    command, suffix = WRITERS[writer]
    done = run(*command.split(), "a" * 300 + suffix)
    assert_refused(done, "too long")
    assert not done.out


def test_python_gets_the_same_error():
    with pytest.raises(sf.InputError, match="too long"):
        sf.load_result("r.json").save("a" * 300 + ".json")


@pytest.mark.parametrize("writer", WRITERS)
def test_a_full_disk_leaves_no_part_of_a_file_and_the_report_is_printed(writer):
    command, suffix = WRITERS[writer]
    with no_room():
        done = run(*command.split(), "new" + suffix)
    assert_refused(done, "too large")
    assert bool(done.out) == (writer not in ("--write", "plot", "examples"))


@pytest.mark.parametrize("command", ["estimate p.toml --save new.json", "examples", "--help"])
def test_a_report_that_cannot_be_written_does_not_lose_the_file(command):
    with open("/dev/full", "w") as full:
        call = [sys.executable, "-m", "surefit", *command.split()]
        done = subprocess.run(call, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot write the output: No space left on device.\n"
    if "--save" in command:
        assert sf.load_result("new.json").status == "complete"


def test_simulated_labels_are_neither_formulas_nor_several_cells(folder):
    (folder / "s.toml").write_text(
        '[model]\nequations = ["x[t+1] = a*x"]\n[parameters]\na = -2\n[data]\nseries = "site"\n'
        '[data.values]\nsite = ["=1+1", "=1+1", "a,b", "a,b"]\nx = [1, 0, -3, 0]'
    )
    rows = list(csv.reader(io.StringIO(run("simulate", "s.toml").out)))
    assert sorted(rows[1:]) == sorted(
        [["'=1+1", "1"], ["'=1+1", "-2"], ["a,b", "-3"], ["a,b", "6"]]
    )
