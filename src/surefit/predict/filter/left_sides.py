"""What the shape of a left side says about the scale of its subject."""

from __future__ import annotations

from collections.abc import Iterator

from flint import fmpq

from surefit.arithmetic.elementary import FUNCTIONS, LOG, SQRT
from surefit.expression.inverse import solved_for
from surefit.expression.syntax import (
    Addition,
    Call,
    Multiplication,
    Name,
    Power,
    Tree,
    branches,
    names_in,
    renamed,
    rewritten,
)

LOGS = LOG, FUNCTIONS["log2"], FUNCTIONS["log10"]


def _holds(tree: Tree, name: str, earlier: bool = False) -> bool:
    return any(use.name == name and bool(use.lag) == earlier for use in names_in(tree))


def _way_to(name: str, tree: Tree) -> Iterator[Tree]:
    """The parts that hold the subject, from the outside in, up to one that holds it twice."""
    while branches(tree):
        yield tree
        tree, *others = (part for part in branches(tree) if _holds(part, name))
        if others:
            return


def affine_scale(name: str, left: Tree) -> str | None:
    """The scale of the subject on which a left side is affine in it, if it shows one."""
    if sum(use.name == name and not use.lag for use in names_in(left)) > 1:
        return None
    scale = "linear"
    for part in _way_to(name, left):
        if isinstance(part, Call) and scale == "linear" and part.function in (*LOGS, SQRT):
            scale = "sqrt" if part.function is SQRT else "log"
        elif isinstance(part, Power) and scale == "log" and isinstance(part.exponent, fmpq):
            continue
        elif not isinstance(
            part, Multiplication | Addition if scale == "linear" else Multiplication
        ):
            return None
    return scale


def floor_of(name: str, left: Tree) -> Tree | None:
    """For the function of an increment, as in log(C[t+1] - C): the value at which that is 0."""
    is_inside = False
    for part in _way_to(name, left):
        if is_inside and isinstance(part, Addition) and _holds(part, name, earlier=True):
            subject = next(use for use in names_in(part) if use.name == name and not use.lag)
            return solved_for(subject, part, fmpq(0))
        is_inside |= isinstance(part, Call | Power)
    return None


def without_earlier(name: str, left: Tree) -> Tree:
    """A left side as the scale of one record. The subject's earlier values belong to the step: a
    term of them is dropped, and a factor put at 1. An increment's function is no such scale."""
    if floor_of(name, left) is not None:
        return Name(name)

    def dropped(part: Tree) -> Tree:
        if not (isinstance(part, Addition) and _holds(part, name)):
            return part
        is_earlier = [_holds(x, name, True) and not _holds(x, name) for x in part.terms]
        terms = (fmpq(0) if is_out else x for x, is_out in zip(part.terms, is_earlier, strict=True))
        return Addition(tuple(terms), part.signs)

    return renamed(rewritten(left, dropped), lambda u: fmpq(1) if u.name == name and u.lag else u)
