"""Reading a node as a product of powers, and taking its logarithm."""

from flint import fmpq

from surefit import limits
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.expression.graph import Form, Graph, Kind, Node, form, opened
from surefit.expression.tape import Tape, evaluate

Factors = list[tuple[Node, int]]
_MOST_STEPS = 200  # nested squarings share their nodes, and would unfold without end
_LOG_STEPS = 60  # a state run forward has a factor for every step so far


def factorise(node: Node, steps: int = _MOST_STEPS, poles: bool = False) -> tuple[fmpq, Factors]:
    """c and (fₖ, pₖ) with node = c·Π fₖ^pₖ wherever the node is defined, and c ≠ 0.

    With `poles` the product is defined nowhere else: 1/(1/u) is not read as u.
    """
    scale, factors, stack = fmpq(1), [], [(node, 1)]
    for _ in range(steps):
        if not stack:
            break
        part, power = stack.pop()
        if abs(power) > 100:
            factors.append((part, power))
        elif part.kind is Kind.PRODUCT:
            stack += [(child, power) for child in part.children[::-1]]
        elif part.kind is Kind.FUNCTION and isinstance(part.function, IntegerPower):
            n = part.function.n
            if (poles and power < 0 and n < 0) or abs(power * n) > limits.POWER:
                factors.append((part, power))
            else:
                stack.append((part.children[0], power * n))
        elif (
            part.kind is Kind.SUM
            and len(part.weights) == 1
            and part.weights[0]
            and not part.constant
        ):
            scale *= part.weights[0] ** power
            stack.append((part.children[0], power))
        else:
            factors.append((part, power))
    return scale, factors + stack


def is_exp(node: Node) -> bool:
    return node.kind is Kind.FUNCTION and node.function in (EXP, POWER_EXP)


class Logarithms:
    """Takes logarithms of values whose variables lie in a box."""

    def __init__(self, graph: Graph, box: Box) -> None:
        self.graph, self.box = graph, box
        self._signed: dict[Node, bool] = {}

    def of(self, value: Form) -> Form:
        """log(value), as a sum if no factor can be negative.

        The domain is unchanged: a product of factors ≥ 0 is positive exactly where each of them
        is, and a nested reciprocal is undefined only where one of them is 0.
        """
        graph = self.graph
        scale, factors = factorise(graph.node(value), _LOG_STEPS)
        if scale < 0 or not all(self._is_nonnegative(factor) for factor, _ in factors):
            return graph.apply(LOG, value)
        terms = [graph.apply(LOG, graph.number(scale))]
        for factor, power in factors:
            if is_exp(factor):
                term = opened(factor.children[0])
            elif factor.kind is Kind.FUNCTION and isinstance(factor.function, RealPower):
                term = graph.scale(graph.apply(LOG, form(factor.children[0])), factor.function.q)
            else:
                term = graph.apply(LOG, form(factor))
            terms.append(graph.scale(term, fmpq(power)))
        return graph.sum(terms, [1] * len(terms))

    def _is_nonnegative(self, node: Node) -> bool:
        if node not in self._signed:
            # A state run forward is a product of the state before it, whose sign is known by now.
            known = is_exp(node) or (
                node.kind is Kind.PRODUCT
                and all(is_exp(c) or self._signed.get(c) for c in node.children)
            )
            values = None if known else evaluate(Tape([node]), self.box)
            self._signed[node] = known or (values is not None and values[-1].lo >= 0)
        return self._signed[node]
