"""Linear structure is found from the graph, however the model is spelt."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import around, covered, decimals, only_hit, starved, trajectory

import surefit as sf
from surefit.expression.graph import Graph
from surefit.expression.system import Equation
from surefit.structure.blocks import decompose

SPELLINGS = [
    "{x}*exp({r} - ({sum}))",
    "{r}*{x}/exp({sum})",
    "exp({r})*{x}*{product}",
    "exp(log({x}) + {r} - ({sum}))",
    "{x}*exp({r}*(1 - ({sum})))",
    "{x} + {x}*expm1({r} - ({sum}))",
    "{x}*2^({r} - ({sum}))",
    "{r}*{x}/(1 + {sum})",
    "3*{x}/(1 + exp({sum} - {r}))",
    "{r}*{x}/(1 + {sum})^2.5",
    "{r}*{x}*(1 + {sum})^-2",
    "-{r}*{x}/(-1 - ({sum}))^3",
    "{r}*{x}/sqrt(1 + {sum})",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_five_species_need_no_subdivision(spelling):
    species, rng = range(5), random.Random(0)
    truth = {
        f"a{i}{j}": round(1 if i == j else rng.uniform(0.05, 0.2), 4)
        for i in species
        for j in species
    }
    truth |= {f"r{i}": round(rng.uniform(2, 2.4), 4) for i in species}
    model = [
        f"x{i}[t+1] = "
        + spelling.format(
            x=f"x{i}",
            r=f"r{i}",
            sum=" + ".join(f"a{i}{j}*x{j}" for j in species),
            product="*".join(f"exp(-a{i}{j}*x{j})" for j in species),
        )
        for i in species
    ]
    data = trajectory(model, truth, {f"x{i}": 0.5 + i / 4 for i in species}, 8, digits=100)
    with starved(250):  # a poll for each equation and each row: bisection would need thousands
        result = sf.estimate(sf.Problem(model, data, around(truth, 0.5)))
    assert result.status == "complete" and only_hit(result, truth).agrees


@given(
    st.sampled_from(["-3", "-2", "2", "3", "0.5", "-0.5", "-1.5"]),
    st.sampled_from(["c", "1/c", "c^2", "c^3", "-exp(c)"]),
    st.tuples(*[st.sampled_from([-1, 1])] * 2),
    st.sampled_from([0.3, 1.5]),
    st.tuples(*[decimals(0.5, 2, 2)] * 3),
)
def test_taking_a_root_keeps_the_truth_whatever_the_signs(power, rest, signs, spread, sizes):
    side = 1 if "." in power else signs[0]
    model = f"y = ({rest})*({side}*(1 + a*u + b*u^2))^({power})"
    truth = {"a": sizes[0], "b": sizes[1], "c": signs[1] * sizes[2]}
    ranges = {name: (x - abs(x) * spread, x + abs(x) * spread) for name, x in truth.items()}
    with starved(60):
        result = sf.estimate(
            sf.Problem(model, trajectory(model, truth, {}, 3, {"u": [1, 2, 4]}), ranges)
        )
    assert covered(result, truth)


@given(
    st.lists(st.sets(st.integers(0, 7), max_size=3), min_size=8, max_size=8),
    st.permutations(range(8)),
)
def test_each_block_needs_only_earlier_blocks(extra, diagonal):
    graph = Graph()
    supports = [
        [graph.variable(f"v{j}") for j in {k, *more}]
        for k, more in zip(diagonal, extra, strict=True)
    ]
    equations = [
        Equation(str(i), graph.node(graph.sum(s, [1] * len(s)))) for i, s in enumerate(supports)
    ]
    everything = []
    for chain in decompose(equations, [f"v{j}" for j in range(8)]):
        solved = []
        for block in chain:
            assert len(block.names) == len(block.unknowns) and set(block.coefficients) <= set(
                solved
            )
            solved += block.unknowns
        everything += solved
    assert sorted(everything) == [f"v{j}" for j in range(8)]
