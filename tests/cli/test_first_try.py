import json

import pytest
from support import run

import surefit as sf

TABLE = "year,site,count\n2002,A,4\n2000,A,1\n2001,A,2\n2003,A,99\n2000,B,1\n2001,B,3\n"
FLAGS = ["--time", "year", "--series", "site", "--column", "N=count", "--exclude", "year=2003"]


@pytest.fixture(autouse=True)
def table(folder):
    (folder / "counts.csv").write_text(TABLE)


def test_an_equation_and_a_table_are_enough():
    done = run("fit", "count ~ a + b*(year - 2000)", "counts.csv", "--select", "site=B", "--json")
    (solution,) = json.loads(done.out)["solutions"]
    assert done.code == 0 and 2 in sf.Interval(*solution["box"]["b"])


def test_the_file_that_is_written_gives_the_same_result(folder):
    (folder / "out").mkdir()
    more = [
        "--by-series",
        "α=0:9",
        "--initial",
        "N=n0",
        "--range",
        "n0=1/3:",
        "--predict",
        "trajectory",
    ]
    call = ["fit", "N[t+1] = α*N; twice = 2*n0", "counts.csv", *FLAGS, *more, "--json"]
    first, again = run(*call, "--write", "out/p.toml"), run("fit", "out/p.toml", "--json")
    assert first.code == 0 and first.out == again.out
    assert 3 in sf.Interval(*json.loads(first.out)["solutions"][0]["box"]["B:α"])
    assert run(*call, "--write", "out/p.toml").code == 0  # the same file again is no loss


def test_no_other_file_is_overwritten(folder):
    done = run("fit", "N[t+1] = a*N", "counts.csv", *FLAGS, "--write", "counts.csv")
    assert done.code == 2 and (folder / "counts.csv").read_text() == TABLE


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["N[t+1] = a*N"], "and then a table"),
        (["counts.csv", "N[t+1] = a*N"], "and then a table"),
        (["counts.csv"], "Put an equation before it"),
        (["N[t+1] = a*N", "counts.csv"], "--column N="),
        (["N[t+1] = a*N", "absent.csv"], "Cannot read"),
        (["N[t+1] = a*N", "counts.csv", *FLAGS, "--range", "a"], "NAME=LOW:HIGH"),
        (["N[t+1] = a*N", "counts.csv", *FLAGS, "--range", "b=0:1"], "'b' is unused"),
        (["N[t+1] = a*N", "counts.csv", *FLAGS, "--range", "a=2:1"], "reversed"),
        (["p.toml", "--time", "year"], "put the setting in the file"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, words):
    done = run("fit", *arguments)
    assert done.code == 2 and words in done.err


def test_simulate_runs_each_series_from_a_formula(folder):
    (folder / "p.toml").write_text(
        '[model]\nequations = ["N[i] <- N[i-1] + gain", "gain = a*N[i-1]"]\n'
        'predict = "trajectory"\n[by_series]\na = [0, 9]\n[initial]\nN = "2*n0"\n'
        '[data]\nfile = "counts.csv"\nseries = "site"\ntime = "year"\ncolumns = { N = 3 }\n'
    )
    done = run(
        "simulate", "p.toml", "--steps", 1, "--set", "a=1", "--set", "B:a=2", "--set", "n0=5"
    )
    assert done.out.split() == ["site,N,gain", "A,10,NA", "A,20,10", "B,10,NA", "B,30,20"], done.err
