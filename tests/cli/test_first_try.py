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


GROWTH = "year,N,M\n2000,10,3\n2002,22,5\n2004,39,12\n2006,85,20\n"


@pytest.mark.parametrize("scale", ["log", "sqrt"])
def test_the_file_that_is_written_keeps_the_scale(folder, scale):
    (folder / "g.csv").write_text(GROWTH)
    first = run("fit", "N[t+1] = a*N", "g.csv", "--scale", scale, "--write", "p.toml", "--json")
    one, other = (json.loads(done.out) for done in (first, run("fit", "p.toml", "--json")))
    assert other["best"]["a"] == pytest.approx(one["best"]["a"])
    assert sf.Interval(*other["aic"]).mid == pytest.approx(sf.Interval(*one["aic"]).mid)


def test_a_scale_that_the_file_cannot_hold_is_named(folder):
    (folder / "g.csv").write_text(GROWTH)
    done = run("fit", "N[t+1] = a*N; M[t+1] = a*M", "g.csv", "--scale", "log", "--write", "p.toml")
    assert done.code == 0 and "give --scale log" in done.err


def test_a_comparison_says_how_each_model_was_fitted(folder):
    (folder / "g.csv").write_text(GROWTH)
    run("fit", "N[t+1] = a*N", "g.csv", "--write", "p.toml")
    run("fit", "N[t+1] = a*N", "g.csv", "--noise", "N=poisson", "--write", "q.toml")
    said = run("compare", "p.toml", "q.toml", "--scale", "log").out
    assert "on the log scale: p.toml." in said and "N ~ poisson: q.toml." in said


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (["2000", "2002", "2006", "2008"], "N[5] (when 2010) "),
        (["0.1", "0.2", "0.3", "0.4"], "N[4] (when 0.5) "),
        (["2000-01-01", "2000-01-02", "2000-01-03", "2000-01-04"], "N[4]  "),
    ],
)
def test_a_forecast_has_its_time(folder, times, label):
    rows = [f"{time},{n}" for time, n in zip(times, [10, 22, 39, 85], strict=True)]
    (folder / "g.csv").write_text("\n".join(["when,N", *rows]))
    assert label in run("fit", "N[t+1] = a*N", "g.csv", "--time", "when", "--forecast", "1").out


def test_a_file_of_the_wrong_kind_is_told_where_it_belongs():
    run("fit", "N[t+1] = a*N", "counts.csv", *FLAGS, "--save", "fit.json")
    with pytest.raises(sf.InputError, match="load_result"):
        sf.load("fit.json")


@pytest.mark.parametrize(
    ("bound", "lo", "hi"),
    [("0.5", 1.75, 2.25), ("0:1", 1.5, 2), ("25%", 1.6, 8 / 3), ("factor:2", 1, 4),
     ("rounded", 1.975, 2.025), ("within:x/10 + w", 1.8, 2.2)],
)  # fmt: skip
def test_enclose_takes_an_equation_a_table_and_bounds(folder, bound, lo, hi):
    (folder / "t.csv").write_text("x,y,w\n1,2.0,0.9\n2,4.0,0.2\n")
    flags = "--error", f"y={bound}", "--range", "a=0:9", "--json"
    found = json.loads(run("enclose", "y = a*x", "t.csv", *flags, "--write", "p.toml").out)
    ends = list(map(float, found["hull"]["a"]))
    assert ends[0] <= lo and hi <= ends[1] and ends == pytest.approx([lo, hi], rel=1e-3)
    assert json.loads(run("enclose", "p.toml", "--json").out)["hull"] == found["hull"]


def test_enclose_takes_bounds_on_the_steps_and_needs_no_ranges(folder):
    (folder / "t.csv").write_text("x\n1\n3\n5\n")
    done = run("enclose", "x[t+1] = x + c", "t.csv", "--process-error", "x=0.5", "--json")
    assert list(map(float, json.loads(done.out)["hull"]["c"])) == pytest.approx([1.5, 2.5], 1e-3)
    assert "--error x=5%" in run("enclose", "x[t+1] = x + c", "t.csv").err
    assert "goes with an equation" in run("enclose", "p.toml", "--error", "x=1").err
