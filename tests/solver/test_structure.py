"""Linear structure is found from the graph, however the model is spelt."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import around, only_hit, starved, trajectory

import surefit as sf
from surefit.expression.graph import Graph
from surefit.solver.blocks import decompose
from surefit.solver.system import Equation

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
