"""Solving an equation such as log(R/S) = ... for one name on its left side."""

from flint import fmpq

from surefit.arithmetic.elementary import EXP, FUNCTIONS, LOG, SQRT
from surefit.expression.syntax import (
    Addition,
    Call,
    Multiplication,
    Name,
    Power,
    Tree,
    branches,
    difference,
    names_in,
)

_DEEPEST = 12  # steps, each of which nests the right side deeper
_0, _1 = fmpq(0), fmpq(1)
_INVERSES = {LOG: EXP, EXP: LOG, FUNCTIONS["log1p"]: FUNCTIONS["expm1"]}
_BASES = {FUNCTIONS["log10"]: fmpq(10), FUNCTIONS["log2"]: fmpq(2)}


def solved_for(subject: Name, left: Tree, right: Tree) -> Tree | None:
    """A formula that equals the subject exactly where left = right; None if we know of none.

    That needs each factor that is divided out to be other than 0, which the caller checks.
    """

    def has_subject(tree: Tree) -> bool:
        return any((use.name, use.lag) == (subject.name, subject.lag) for use in names_in(tree))

    for _ in range(_DEEPEST):
        if isinstance(left, Name):
            return right
        parts = branches(left)
        places = [k for k, part in enumerate(parts) if has_subject(part)]
        k, others = places[0], parts[: places[0]] + parts[places[0] + 1 :]
        if _is_odds(left):
            right = Multiplication((right, _reciprocal(Addition((_1, right), (1, 1)))))
        elif len(places) > 1:
            return None
        elif isinstance(left, Addition):
            signs = [1, *(-sign for j, sign in enumerate(left.signs) if j != k)]
            right = Addition((right, *others), tuple(sign * left.signs[k] for sign in signs))
        elif isinstance(left, Multiplication):
            right = Multiplication((right, *map(_reciprocal, others)))
        elif _is_reciprocal(left):
            right = _reciprocal(right)
        elif isinstance(left, Call) and left.function in _INVERSES:
            right = Call(_INVERSES[left.function], right)
        elif isinstance(left, Call) and left.function in _BASES:
            right = Call(EXP, Multiplication((right, Call(LOG, _BASES[left.function]))))
        elif isinstance(left, Call) and left.function is SQRT:  # a root is never negative
            guard = Multiplication((_0, Call(SQRT, right)))
            right = Addition((Power(right, fmpq(2)), guard), (1, 1))
        else:
            return None
        left = parts[k]
    return None


def _is_reciprocal(tree: Tree) -> bool:
    return isinstance(tree, Power) and isinstance(tree.exponent, fmpq) and tree.exponent == -1


def _reciprocal(tree: Tree) -> Tree:
    return Power(tree, -_1)


def _is_odds(tree: Tree) -> bool:
    """p/(1 - p)."""
    p = branches(tree)[0]
    return tree == Multiplication((p, _reciprocal(difference(_1, p))))
