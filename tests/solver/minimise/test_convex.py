from flint import arb, fmpq

from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.search.budget import Budget
from surefit.solver.minimise.convex import least_point
from surefit.solver.minimise.objective import Objective, Terms


def least_of(weight):
    """Σx² + (1 - S²)², where S is a sum so long that its form drops the middle unknowns."""
    graph, names = Graph(), [f"x{i}" for i in range(120)]
    xs = list(map(graph.variable, names))
    weights = [weight if i in (50, 51, 52) else fmpq(1, 10**6) for i in range(len(xs))]
    total = graph.sum(list(map(graph.scale, xs, weights)), [1] * len(xs))
    last = graph.subtract(graph.number(fmpq(1)), graph.multiply(total, total))
    box = dict.fromkeys(names, (fmpq(-1, 1024), fmpq(1, 1024)))
    with precision():
        objective = Objective(Terms(list(map(graph.node, [*xs, last]))), box, Budget())
        return least_point(objective, box, dict.fromkeys(names, arb(1e-9)))


def test_a_saddle_among_many_unknowns_is_not_taken_for_a_minimum():
    # The Hessian at 0 is 2·I - 4·wwᵀ, so 0 is a minimiser if ‖w‖² < 1/2.
    assert least_of(fmpq(3, 5)) is None
    value = least_of(fmpq(1, 5)).value
    assert value.lo <= 1 <= value.hi
