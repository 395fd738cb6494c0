import pickle

from surefit.expression.graph import Graph, in_order, independent
from surefit.expression.tape import Tape


def run_forward(graph, prefix, steps):
    x, nodes = graph.variable(prefix), []
    for k in range(steps):
        x = graph.multiply(x, graph.sum([x, graph.variable(f"{prefix}{k}")], [1, 1]))
        nodes.append(graph.node(x))
    return nodes


def test_a_new_variable_at_each_step_takes_linear_memory():
    nodes = run_forward(Graph(), "e", 3000)
    stored = [n.variables for n in in_order(nodes) if isinstance(n.variables, frozenset)]
    assert sum(map(len, stored)) < 10_000
    for k in (2999, 5, 100, 1500):
        assert set(nodes[k].variables) == {"e", *(f"e{j}" for j in range(k + 1))}
    assert nodes[-1].variables & {"e7", "z"} == {"e7"} and "z" not in nodes[-1].variables
    tape = pickle.loads(pickle.dumps(Tape(nodes[-1:])))
    assert len(tape.steps[-1].node.variables) == 3001


def test_roots_fall_into_groups_that_share_no_variable():
    graph = Graph()
    a, b = run_forward(graph, "a", 100), run_forward(graph, "b", 2)
    constant = graph.node(graph.pi())
    groups = independent([a[0], b[1], constant, a[99]])
    assert sorted((rows, len(names)) for rows, names in groups) == [
        ([0, 3], 101),
        ([1], 3),
        ([2], 0),
    ]
