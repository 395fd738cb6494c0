"""Named quantities in a system of equations, which are written out where they are used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence
from itertools import islice

from surefit import limits
from surefit.errors import InputError, quoted
from surefit.expression.syntax import Addition, Name, Tree, names_in, parts_of, renamed

Equations = Sequence[tuple[str, Tree]]  # each text, with its left side less its right


def written_out(equations: Equations, given: Container[str]) -> list[tuple[str, Tree]]:
    """`u = ...` names its right side if u is not `given` and another equation has it. A name is
    defined just where its formula is, so the roots are the same."""
    formulas, others = dict[str, Tree](), list[tuple[str, Tree]]()
    uses = Counter(n for _, tree in equations for n in {use.name for use in names_in(tree)})
    for text, tree in equations:
        if not (isinstance(tree, Addition) and tree.signs == (1, -1) and "=" in text):
            others.append((text, tree))
            continue
        left, right = tree.terms
        name = left.name if isinstance(left, Name) and not left.indexed else ""
        if uses[name] > 1 and name not in given and name not in formulas:
            formulas[name] = right
        else:
            others.append((text, tree))
    done: dict[str, Tree] = {}

    def expanded(tree: Tree, where: str) -> Tree:
        whole = renamed(tree, lambda use: use if use.indexed else done.get(use.name, use))
        if next(islice(parts_of(whole), limits.EQUATION_LENGTH, None), None) is not None:
            raise InputError(f"Written out, {quoted(where)} is too long.")
        return whole

    for _ in range(limits.NESTING):
        ready = [n for n, f in formulas.items() if not any(u.name in formulas for u in names_in(f))]
        done |= {name: expanded(formulas.pop(name), name) for name in ready}
    for name in formulas:
        raise InputError(
            f"'{name}' has no range, and its formula goes round in a circle or is nested too deep. "
            "Give it a range."
        )
    return [(text, expanded(tree, text)) for text, tree in others]
