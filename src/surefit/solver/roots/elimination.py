"""Narrowing by the linear structure of a system: what lets it scale past a few unknowns.

With each equation a linear combination of atoms (see `atoms`), elimination solves for the atoms
that enter linearly. The rows left over form a smaller system in the other unknowns. All of it is
implied by the equations, so it only narrows the box; the proof is Newton's, on the system itself.
"""

from __future__ import annotations

from functools import partial

from flint import arb

from surefit.arithmetic.enclosure import ZERO, Box, Enclosure
from surefit.expression.graph import form
from surefit.expression.propagation import contract, propagate, shrank
from surefit.expression.system import Equation, System
from surefit.expression.tape import Tape, evaluate
from surefit.partition import connected
from surefit.rewrite.atoms import Atom, Rewriter, Row, Style
from surefit.solver.outcome import Reason
from surefit.solver.roots import tuning
from surefit.solver.roots.cover import beside
from surefit.solver.roots.effort import Effort
from surefit.solver.roots.search import Finding, search
from surefit.structure.echelon import Echelon


def narrow_linearly(system: System, box: Box, effort: Effort) -> list[Box]:
    """Boxes that cover every root in the box."""
    done, work = list[Box](), [box]
    while work:
        before = work.pop()
        step = partial(_narrow_once, system, before, effort)
        with beside(effort.cover, before, lambda: done + work):
            boxes, once_is_enough = effort.budget.unless_stopped(step, ([before], True))
        for after in boxes:
            gained = shrank(before, after, system.unknowns, effort.resolution)
            again = gained and not once_is_enough and not effort.budget.spent()
            (work if again else done).append(after)
    return done


def _narrow_once(system: System, box: Box, effort: Effort) -> tuple[list[Box], bool]:
    """The boxes, and whether doing this again on them would be of no use. It is of use where the
    rows depend on the box: through a reduced system, or through a fixed degree's slack."""
    functions = effort.approximation.narrowing
    if functions:  # the slack of a fixed degree is smaller where the arguments are narrower
        values = propagate(system.tape, box, dict.fromkeys(system.tape.outputs, ZERO), functions)
    else:
        values = evaluate(system.tape, box)
    if values is None:
        return [], True
    rewriter = Rewriter(system, values, functions)
    rows, linear, others = _best_rewriting(rewriter)
    if not linear:
        return [box], True
    echelon = Echelon[Atom]()
    left_over = []
    for row in rows:
        if effort.budget.spent():
            return [box], True
        rest = echelon.add({atom: x.ball() for atom, x in row.items()}, linear)
        if rest is not None and all(map(arb.is_finite, rest.values())):
            left_over.append(rest)

    boxes = [box]
    reduced = len(left_over) == len(others) > 0 and len(echelon.rows) == len(linear)
    reduced = reduced and tuning.is_worth_reducing(len(system.unknowns), len(others))
    if reduced:
        boxes = [found.box for found in _search_reduced(rewriter, left_over, others, box, effort)]
    solved = echelon.reduced()
    pivots = Tape([rewriter.node_of(atom) for atom in solved])
    free = [a for a in dict.fromkeys(a for row in solved.values() for a in row) if a]
    free_tape = Tape([rewriter.node_of(atom) for atom in free])
    result = []
    for part in boxes:
        part = box | {name: part[name] & box[name] for name in others}
        inside = not any(part[name].is_empty() for name in others)
        free_values = evaluate(free_tape, part, functions) if inside else None
        if free_values is None:
            continue
        known = {
            atom: free_values[slot] for atom, slot in zip(free, free_tape.outputs, strict=True)
        }
        targets = {
            slot: -_total(row, known)
            for slot, row in zip(pivots.outputs, solved.values(), strict=True)
        }
        narrowed = contract(pivots, part, system.unknown_set, targets, functions, effort.enough)
        if narrowed is not None:
            result.append(narrowed)
    return result, not functions and not reduced


def _total(row: dict[Atom, arb], known: dict[Atom, Enclosure]) -> Enclosure:
    total = Enclosure.of(row.get((), 0))
    for atom, x in row.items():
        if atom:
            total = total + Enclosure.of(x) * known[atom]
    return total


def _best_rewriting(rewriter: Rewriter) -> tuple[list[Row], set[Atom], list[str]]:
    """The rows, their linear atoms and the other unknowns, in the style that leaves fewest."""
    system, best = rewriter.system, None
    for style in Style:
        rows = [rewriter.row(root, style) for root in system.roots]
        atoms = [atom for atom in dict.fromkeys(a for row in rows for a in row) if atom]
        supports = [rewriter.unknowns_of(atom) for atom in atoms]
        linear, entangled = set[Atom](), set[str]()
        for group in connected(supports):
            names = frozenset[str]().union(*[supports[k] for k in group])
            if len(group) <= len(names):  # as good as unknowns of their own, like r and r/K
                linear |= {atoms[k] for k in group}
            else:
                entangled |= names
        if best is None or len(entangled) < len(best[2]):
            best = rows, linear, [name for name in system.unknowns if name in entangled]
        if len(entangled) <= 1:
            break
    assert best is not None
    return best


def _search_reduced(
    rewriter: Rewriter, rows: list[dict[Atom, arb]], unknowns: list[str], box: Box, effort: Effort
) -> list[Finding]:
    """Cover the roots of the rows, with their coefficients as intervals."""
    graph, coefficients, equations = rewriter.graph, {}, []
    for i, row in enumerate(rows):
        terms = []
        for j, (atom, x) in enumerate(row.items()):
            name = f"#{i}.{j}"
            coefficients[name] = Enclosure.of(x)
            term = graph.variable(name)
            terms.append(graph.multiply(term, form(rewriter.node_of(atom))) if atom else term)
        equations.append(Equation("", graph.node(graph.sum(terms, [1] * len(terms)))))
    findings = search(System(equations, unknowns), [box | coefficients], effort)
    # A curve of the reduced system need not be one of the whole, so leave that to the main search.
    return [Finding(box)] if any(f.reason is Reason.CURVE for f in findings) else findings
