"""To and from sympy, which is imported only here and only when needed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.functions import Function, IntegerPower, RealPower, Unary
from surefit.errors import InputError, quoted
from surefit.expression.graph import Kind, Node, in_order


def is_sympy(value: object) -> bool:
    return any(base.__module__.startswith("sympy.") for base in type(value).__mro__)


def to_text(expression: Any, depth: int = 0) -> str:
    """An expression or equation as our own text, just as sympy holds it.

    Symbols are matched by name. N(t), N(t - 1) and N[t + 1] all become N[...].
    """
    import sympy

    if depth > limits.NESTING:
        raise InputError(f"A sympy expression may be nested at most {limits.NESTING} deep.")

    def inner(part: Any, loose: tuple[type, ...] = ()) -> str:
        text = to_text(part, depth + 1)
        signed = part.is_Number and not text.replace(".", "").isdigit()
        return f"({text})" if isinstance(part, loose) or (loose and signed) else text

    if isinstance(expression, sympy.Equality):
        return f"{inner(expression.lhs)} = {inner(expression.rhs)}"
    if isinstance(expression, sympy.Indexed) and len(expression.indices) == 1:
        return f"{expression.base}[{_index(expression.indices[0])}]"
    if isinstance(expression, sympy.Symbol):
        return "`pi`" if expression.name == "pi" else str(expression.name)
    if expression is sympy.pi or expression is sympy.E:
        return "pi" if expression is sympy.pi else "exp(1)"
    if isinstance(expression, sympy.Rational | sympy.Float):
        return exact.text_of(expression)
    if isinstance(expression, sympy.Add):
        return " + ".join(map(inner, expression.args))
    if isinstance(expression, sympy.Mul):
        return "*".join(inner(part, (sympy.Add,)) for part in expression.args)
    if isinstance(expression, sympy.Pow):
        return "^".join(inner(part, (sympy.Add, sympy.Mul, sympy.Pow)) for part in expression.args)
    if isinstance(expression, sympy.Piecewise) and expression.args[-1].cond is sympy.true:
        text = inner(expression.args[-1].expr)
        for value, condition in expression.args[-2::-1]:
            text = f"ifelse({inner(condition)}, {inner(value)}, {text})"
        return text
    if getattr(expression, "rel_op", "") in ("<", "<=", ">", ">="):
        return f"{inner(expression.lhs)} {expression.rel_op} {inner(expression.rhs)}"
    if isinstance(expression, sympy.Max | sympy.Min):
        return f"{type(expression).__name__.lower()}({', '.join(map(inner, expression.args))})"
    if isinstance(expression, sympy.Function) and len(expression.args) == 1:
        name, (argument,) = type(expression).__name__, expression.args
        if isinstance(expression, sympy.core.function.AppliedUndef) and _is_time(argument):
            return f"{name}[{_index(argument)}]"
        return f"{name}({inner(argument)})"
    raise InputError(f"The sympy expression {quoted(expression)} is not one that surefit knows.")


def _is_time(index: Any) -> bool:
    shift, rest = index.as_coeff_Add()
    return str(rest) == "t" and shift.is_Integer


def _index(index: Any) -> str:
    """With its letter in front, where sympy would write -d + t. The parser judges the rest."""
    shift, rest = index.as_coeff_Add()
    terms = sorted(map(str, rest.as_ordered_terms()), key=lambda term: term.startswith("-"))
    return "+".join([*terms, *([str(shift)] if shift else [])]).replace("+-", "-")


def to_rational(value: fmpq) -> Any:
    import sympy

    return sympy.Rational(int(value.p), int(value.q))


def to_sympy(roots: Sequence[Node], replaced: Mapping[Node, Callable[[Any], Any]]) -> list[Any]:
    """The roots as sympy expressions, with some nodes' functions replaced."""
    import sympy

    def function(unary: Unary) -> Callable[[Any], Any]:
        if isinstance(unary, IntegerPower | RealPower):
            exponent = unary.n if isinstance(unary, IntegerPower) else to_rational(unary.q)
            return lambda x: x**exponent
        spelt_out = {
            "log10": lambda x: sympy.log(x, 10),
            "expm1": lambda x: sympy.exp(x) - 1,
            "log1p": lambda x: sympy.log(1 + x),
            "log2": lambda x: sympy.log(x, 2),
            "lgamma": sympy.loggamma,
            "abs": sympy.Abs,
            "ramp": lambda x: sympy.Max(x, 0),
            "jump at 0": lambda x: sympy.Heaviside(x, 0),
            "lambertw": sympy.LambertW,
        }
        if isinstance(unary, Function):
            return sympy.Function(unary.name)
        return spelt_out.get(unary.name) or getattr(sympy, unary.name.removeprefix("power "))

    done: dict[Node, Any] = {}
    for node in in_order(roots):
        parts = [done[child] for child in node.children]
        if node.kind is Kind.VARIABLE:
            done[node] = sympy.Symbol(node.name)
        elif node.kind is Kind.SUM:
            terms = [to_rational(w) * part for w, part in zip(node.weights, parts, strict=True)]
            done[node] = sympy.Add(to_rational(node.constant), *terms)
        elif node.kind is Kind.PRODUCT:
            done[node] = parts[0] * parts[1]
        else:
            done[node] = (replaced.get(node) or function(node.function))(parts[0])
    return [done[root] for root in roots]
