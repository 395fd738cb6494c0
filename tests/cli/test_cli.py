import json
import os
import subprocess
import sys

import pytest
from support import run

import surefit as sf
from surefit.examples import catalogue

AFFINE = """[model]
equations = ["x[t+1] = a*x + b"]
[parameters]
a = [-9, 9]
b = [-9, 9]
[data.values]
"""


@pytest.mark.parametrize(
    ("values", "flags", "status", "code"),
    [
        ("[1, 5, 13]", [], "complete", 0),
        ("[1, 5, 1300]", [], "no_solution", 3),
        ("[1, 5, 13]", ["--time-limit", "1e-9"], "incomplete", 4),
        ("[1, 5]", [], "underdetermined", 5),
    ],
)
def test_exit_codes_follow_the_status(folder, values, flags, status, code):
    (folder / "p.toml").write_text(f"{AFFINE}x = {values}")
    done = run("estimate", "p.toml", "--json", *flags)
    assert (done.code, json.loads(done.out)["status"], done.err) == (code, status, "")
    assert run("estimate", "p.toml", *flags).code == code


def test_the_json_has_the_documented_shape(folder):
    (folder / "p.toml").write_text(f"{AFFINE}x = [1, 5, 13, 29]")
    result = json.loads(run("estimate", "p.toml", "--json", "--eps", "1e-3").out)
    assert result["solutions"][0].items() >= {
        "box": {"a": ["1.9999", "2.0001"], "b": ["2.9999", "3.0001"]},
        "proof": "unique", "on_boundary": False, "agrees": True,
    }.items()  # fmt: skip
    assert (result["format"], result["task"], result["equations"]) == (
        1,
        "estimate",
        ["x[1]", "x[2]"],
    )
    assert set(result["rounds"][0]) == {"E", "degree", "precision", "width"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["estimate", "absent.toml"], "absent.toml"),
        (["estimate", "p.toml", "--eps", "0"], "eps"),
        (["estimate", "p.toml", "--save", "p.toml"], "not a surefit result"),
        (["estimate", "p.toml", "--save", "nowhere/r.json"], "folder"),
        (["fit", "p.toml", "--plot", "p.toml"], ".png"),
        (["enclose", "p.toml"], "errors"),
        (["fit", "counts.csv"], "is a table"),
        (["fit", "p.toml", "--save", "r.xlsx"], ".csv"),
        (["simulate", "p.toml"], "--set a="),
        (["verify", "p.toml"], "JSON"),
        (["examples", "lap"], "lpa"),
        (["fit", "p.toml", "--scale", "cubic"], "cubic"),
    ],
)
def test_bad_input_is_one_message_and_code_2(folder, arguments, words):
    text = f"{AFFINE}x = [1, 5, 13]"
    (folder / "p.toml").write_text(text)
    done = run(*arguments)
    assert (done.code, done.out) == (2, "") and words in done.err and done.err.count("Error") == 1
    assert (folder / "p.toml").read_text() == text


def test_simulated_csv_can_be_estimated_from(folder):
    (folder / "p.toml").write_text(f"{AFFINE}x = [1]")
    done = run("simulate", "p.toml", "--set", "a=2", "--set", "b=0.5", "--steps", 3)
    assert done.out == "x\n1\n2.5\n5.5\n11.5\n"
    (folder / "x.csv").write_text(done.out)
    (folder / "q.toml").write_text(AFFINE.replace("[data.values]", '[data]\nfile = "x.csv"'))
    assert 0.5 in sf.estimate(sf.load("q.toml")).solutions[0]["b"]


def test_several_files_keep_their_own_outcomes(folder):
    (folder / "p.toml").write_text(f"{AFFINE}x = [1, 5, 13]")
    done = run("estimate", "p.toml", "absent.toml", "p.toml", "--json", "--jobs", 2)
    assert [r.get("status") for r in json.loads(done.out)["results"]] == [
        "complete",
        None,
        "complete",
    ]
    assert done.code == 2


@pytest.mark.parametrize("name", catalogue())
def test_each_example_runs_as_its_comment_says(folder, name):
    assert name in run("examples").out
    assert run("examples", name).code == 0
    assert run("examples", name).code == 2  # never overwritten
    command = (folder / f"{name}.toml").read_text().splitlines()[1].split()[3:]
    done = run(*command)
    assert done.code == (5 if command[0] == "identify" else 0) and "\nProved" in "\n" + done.out


def test_help_and_version_load_no_heavy_library():
    script = "import sys, surefit.cli.entry as c; c.command(['-h'], standalone_mode=0)"
    script += "; print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "estimate" in out and not {"numpy", "flint", "sympy", "scipy", "rich"} & set(out.split())
    assert run("--version").out == f"surefit {sf.__version__}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_a_result(folder):
    import pty
    import signal

    (folder / "p.toml").write_text(
        '[model]\nequations = ["y = sin(1/a)"]\n[parameters]\na = [0, 1]\n[data.values]\ny = [0]'
    )
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "surefit", "estimate", "p.toml", "--json"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while b"boxes" not in shown:
        shown += os.read(ours, 1000)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate()[0])
    os.close(ours)
    assert process.returncode == 4 and "interrupt" in result["notes"][0] and result["pending"]
