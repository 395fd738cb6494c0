import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import run, starved

import surefit as sf

N = np.array([3.0, 5, 4, 8, 9, 14, 15, 24, 27, 41])


def problem(model, column="N", values=N, **settings):
    return sf.Problem(model, {column: values}, {"a": (0, 9)}, **settings)


def aic(recorded, before):
    gaps = np.log(recorded / before)
    return len(gaps) * (np.log(2 * np.pi * gaps.var()) + 1) + 2 * np.log(recorded).sum() + 4


def test_delays_are_compared_on_their_common_records(folder):
    models = {
        "one": problem("N[t+1] = a*N"),
        "two": problem("x[t+1] = a*x[t-1]", "x", noise={"x": "lognormal"}),
    }
    result = sf.compare(models, scale="log")
    expected = np.array([aic(N[2:], N[:-2]), aic(N[2:], N[1:-1])])
    assert result.observations == 8 and result.order_proved and "N[1]" in result.notes[0]
    assert [fit.file for fit in result.results] == ["two", "one"]
    assert [float(fit.aic) for fit in result.results] == pytest.approx(expected)
    gaps = expected - expected[0]
    assert [float(fit.difference) for fit in result.results] == pytest.approx(gaps)
    weights = np.exp(-gaps / 2) / np.exp(-gaps / 2).sum()
    assert [float(fit.weight) for fit in result.results] == pytest.approx(weights)
    result.save("both.json"), result.save("both.csv")
    assert sf.load_result("both.json") == result == pickle.loads(pickle.dumps(result))
    assert sf.verify(result) and not sf.verify(replace(result, results=result.results[::-1]))


def test_a_tie_and_a_stopped_search_prove_no_order():
    models = [problem("N[t+1] = a*N"), problem("N[t+1] = N*a^2")]
    tie = sf.compare(models)
    assert tie.status == "complete" and not tie.order_proved and "not proved" in str(tie)
    for polls in range(0, 150, 15):
        with starved(polls):
            stopped = sf.compare(models)
        assert not stopped.order_proved and str(stopped)
        assert all(0.5 in fit.weight for fit in stopped.results)


def test_what_cannot_be_compared():
    plain = problem("N[t+1] = a*N")
    for other, words in (
        (problem("N[t+1] = a*N", values=N + 1), "records differ: model 2"),
        (problem("N[t+1] = a*N[t-20]"), "No record"),
        (problem("N[t+1] = a*N", noise={"N": {"binomial": 5}}), "^model 2: .*above its total"),
        (problem("N = a*t - N^2/99"), "^model 2: There is no log-likelihood"),
    ):
        with pytest.raises(sf.InputError, match=words):
            sf.compare([plain, other])
    with pytest.raises(sf.InputError, match="two or more"):
        sf.compare(plain)


def test_the_command(folder):
    for name, right in (("flat", "a"), ("rising", "a*t")):
        text = f'[model]\nequations = ["N = {right}"]\n[data.values]\nN = {N.tolist()}'
        (folder / f"{name}.toml").write_text(text)
    printed = json.loads(run("compare", "flat.toml", "rising.toml", "--json").out)
    assert [entry["file"] for entry in printed["results"]] == ["rising.toml", "flat.toml"]


def test_a_pulse_in_a_wide_range_counts_all_its_parameters():
    y = [1.1, 0.9, 1.05, 0.95, 2.05, 3.65, 2.85, 1.5, 0.95, 1, 1.1, 0.9]
    data, model = {"x": range(700000, 700012), "y": y}, "y = a + b*max(0, 1 - abs(x - c)/2)"
    result = sf.compare(
        sf.Problem(model, data, {"a": (0, 3), "b": (0, 5), "c": c})
        for c in ((0, 1e6), (699990, 700020))
    )
    assert not result.order_proved
    for fit in result.results:
        assert (fit.estimated, fit.uncounted, fit.undetermined) == (4, 0, ())
        assert float(fit.aic) == pytest.approx(-20.713, abs=1e-3)


def test_an_order_that_rests_on_a_sampled_rank_is_not_proved():
    data, ranges = {"x": [1, 2, 3, 4], "y": [1, 2, 2, 1.5]}, {"a": (1, 3), "b": (1, 2)}

    def against_a_line(model):
        return sf.compare(sf.Problem(m, data, ranges) for m in (model, "y = a + (b - 1)*x"))

    sampled, symmetric = against_a_line("y = a + max(0, x - 9*b)"), against_a_line("y = a*b")
    assert [(fit.estimated, fit.uncounted) for fit in sampled.results] == [(2, 1), (3, 0)]
    assert not sampled.order_proved and "may be up to 3" in " ".join(str(sampled).split())
    assert not sf.verify(replace(sampled, order_proved=True))
    assert symmetric.order_proved and symmetric.results[0].uncounted == 0
