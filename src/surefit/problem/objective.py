"""A problem unrolled into the residuals of a least-squares fit."""

from surefit.arithmetic.elementary import LOG, SQRT
from surefit.arithmetic.enclosure import Enclosure
from surefit.budget import Budget
from surefit.errors import InputError
from surefit.expression.graph import Form, Graph, Node
from surefit.expression.tape import Tape, evaluate
from surefit.problem.setup import Setup, require_real
from surefit.problem.unroll import Prediction, predictions, residuals, sides

SCALES = ("linear", "log", "sqrt")
_CHUNK = 200  # residuals checked at a time


def guiding_residuals(setup: Setup, scale: str, budget: Budget) -> list[Node]:
    """Residuals whose best fit shows roughly where the answer to any task lies."""
    found = residuals(setup, Graph()) if setup.discs else scaled_residuals(setup, scale, budget)
    return [node for _, node in found or () if node.variables]


def scaled_residuals(setup: Setup, scale: str, budget: Budget) -> list[tuple[str, Node]] | None:
    """s(recorded) - s(predicted) for each equation; None if the budget runs out first."""
    require_real(setup, "fit")
    graph = Graph(longest_opened=1)  # each state stays an argument of the next
    box = {name: Enclosure.between(*ends) for name, ends in setup.unknowns.items()}

    def scaled(value: Form) -> Form:
        return value if scale == "linear" else graph.apply(LOG if scale == "log" else SQRT, value)

    def refuse(p: Prediction[Form], complaint: str) -> InputError:
        other = (
            "the sqrt or the linear" if scale == "log" and p.recorded.value >= 0 else "the linear"
        )
        way_out = f"Fit on {other} scale (--scale), or leave" if scale != "linear" else "Leave"
        return InputError(
            f"{p.name}, in {setup.data.place(p.series, p.row)}, "
            f"{complaint}. {way_out} that cell empty, or exclude its row."
        )

    rows = []
    for p in predictions(setup, graph, graph.variable):
        if (pair := sides(p)) is None:
            continue
        recorded, predicted = pair
        value = None if recorded.terms else recorded.constant
        if value is not None and (
            (scale == "log" and value <= 0) or (scale == "sqrt" and value < 0)
        ):
            kind = "negative" if value else "zero"
            if value != p.recorded.value:
                raise refuse(
                    p, f"makes the left side {kind}, which has no value on the {scale} scale"
                )
            raise refuse(
                p, f"is {p.recorded.text}, and a {kind} count has no value on the {scale} scale"
            )
        if budget.spent():
            return None
        rows.append((p, graph.node(graph.subtract(scaled(recorded), scaled(predicted)))))

    partial = [(p, node) for p, node in rows if node.partial]
    for start in range(0, len(partial), _CHUNK):
        chunk = partial[start : start + _CHUNK]
        if budget.spent():
            return None
        if evaluate(Tape([node for _, node in chunk]), box) is None:
            p = next(p for p, node in chunk if evaluate(Tape([node]), box) is None)
            cause = " (a zero count in the row before it would do that)" if scale == "log" else ""
            raise refuse(p, f"has no prediction on the {scale} scale anywhere in the ranges{cause}")
    return [(p.name, node) for p, node in rows]
