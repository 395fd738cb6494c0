"""A problem as text, which surefit reads and which each peer evaluates in its own arithmetic.

The text is run as Python. It is the benchmark's own, or from the data folder.
"""

import ast
import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

NUMPY = {n: getattr(np, n) for n in ("exp", "log", "sin", "cos", "tan", "sinh", "power")}
NUMPY["atan"] = np.arctan


class _Powers(ast.NodeTransformer):
    """a**b becomes power(a, b), since not every peer takes an unknown exponent."""

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow):
            return node
        return ast.Call(ast.Name("power", ast.Load()), [node.left, node.right], [])


@cache
def _code(text):
    tree = _Powers().visit(ast.parse(text.strip().replace("^", "**"), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "formula", "eval")


def evaluate(text, functions, values):
    return eval(_code(text), {"pi": math.pi, **functions}, values)


@dataclass
class Search:
    """A least-squares fit; or, without data, a square system of expressions that vanish."""

    name: str
    equations: list  # those of the states, if any, come first
    ranges: dict
    data: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)  # for each state a number, or an unknown's name
    scale: str = "linear"
    limit: float = 15  # surefit's, in seconds
    known: dict = field(default_factory=dict)  # what is published about it

    def bounds(self):
        return {name: (float(lo), float(hi)) for name, (lo, hi) in self.ranges.items()}

    def _rows(self):
        for cells in zip(*self.data.values(), strict=True):
            yield {n: float(x) for n, x in zip(self.data, cells, strict=True) if x != ""}

    def residuals(self, values, functions, state=lambda value: value, rows=None):
        """`state` is given each new value of a state, and may put a variable in its place."""
        if not self.data:
            yield from (evaluate(text, functions, values) for text in self.equations)
            return
        sides = [[side.strip() for side in text.split("=")] for text in self.equations]
        steps, outputs = sides[: len(self.initial)], sides[len(self.initial) :]
        now = values | {name: values.get(x, x) for name, x in self.initial.items()}
        for k, row in enumerate(rows or self._rows()):
            if k:
                now |= {
                    left.removesuffix("[t+1]"): state(evaluate(right, functions, now))
                    for left, right in steps
                }
            now |= row
            for left, right in outputs:
                if left in self.data and left not in row:
                    continue  # a missing record
                seen, predicted = evaluate(left, NUMPY, row), evaluate(right, functions, now)
                if self.scale == "log":
                    seen, predicted = np.log(seen), functions["log"](predicted)
                yield predicted - (seen if np.ndim(seen) else float(seen))

    def vectorised(self):
        """The residuals as a function of an array, with a row for each unknown and a column for
        each point. They have a row for each record."""
        columns = None
        if self.data and not self.initial:
            columns = [{n: np.array(x, dtype=float)[:, None] for n, x in self.data.items()}]

        def residuals(points):
            points = np.reshape(points, (len(self.ranges), -1))
            values = dict(zip(self.ranges, points, strict=True))
            parts = self.residuals(values, NUMPY, rows=columns)
            return np.vstack([part + np.zeros(points.shape[1]) for part in parts])

        return residuals

    def sum_of_squares(self):
        residuals = self.vectorised()

        def total(points):
            with np.errstate(all="ignore"):
                squares = np.sum(residuals(points) ** 2, axis=0)
            return np.where(squares < 1e150, squares, 1e150)  # also where it is undefined

        return total
