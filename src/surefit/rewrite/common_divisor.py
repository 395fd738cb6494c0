"""Terms with one divisor, as one quotient: a/D + b·x/D is (a + b·x)/D.

Where D may be 0, each old term can be anything, and so can a state that is their sum. In the new
form a bound on the state confines the numerator, which rules out most boxes across the pole.

Preserved: the value and the domain.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic.enclosure import Box
from surefit.expression.factors import Factors, factorise
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like
from surefit.expression.tape import Tape, evaluate

_FACTORS = 8


def over_common_divisors(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None unless some sum has two terms with a divisor that may be 0 on the box."""
    graph, done, has_changed = Graph(longest_opened=1), dict[Node, Form](), False
    vanishing = dict[Node, bool]()

    def may_vanish(divisor: Node) -> bool:
        if divisor not in vanishing:
            values = evaluate(Tape([divisor]), box)
            vanishing[divisor] = values is not None and values[-1].holds_zero()
        return vanishing[divisor]

    def product(scale: fmpq, factors: Factors) -> Form:
        value = graph.number(scale)
        for factor, power in factors:
            value = graph.multiply(value, graph.power(done[factor], graph.number(fmpq(power))))
        return value

    for node in in_order(roots):
        done[node] = like(graph, node, [done[child] for child in node.children])
        if node.kind is not Kind.SUM or len(node.children) < 2 or not all(node.weights):
            continue
        terms = [factorise(child, _FACTORS, poles=True) for child in node.children]
        counts = Counter(f for _, own in terms for f, p in dict.fromkeys(own) if p == -1)
        divisor = next((f for f, count in counts.items() if count > 1 and may_vanish(f)), None)
        if divisor is None:
            continue
        above, rest = list[Form](), [graph.number(node.constant)]
        # A state and its residual are two sums, which must come to share one quotient.
        lead = node.weights[[(divisor, -1) in own for _, own in terms].index(True)]
        for child, weight, (size, own) in zip(node.children, node.weights, terms, strict=True):
            if (divisor, -1) in own:
                own.remove((divisor, -1))
                above.append(form(graph.node(product(size * weight / lead, own))))
            else:
                rest.append(graph.scale(form(graph.node(done[child])), weight))
        numerator = graph.sum(above, [1] * len(above))
        rest.append(graph.multiply(numerator, product(lead, [(divisor, -1)])))
        done[node], has_changed = graph.sum(rest, [1] * len(rest)), True
    return [graph.node(done[root]) for root in roots] if has_changed else None
