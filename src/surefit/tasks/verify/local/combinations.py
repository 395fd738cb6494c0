"""That the equations depend on some unknowns only through combinations such as a*b or a*exp(b).

A combination is read back from its label. Moving a pivot, and each stand-in so that its combination
stays the same, must leave every equation unchanged: that is followed through the graph, node by
node. Then a root with the pivots fixed at 1 or 0 stands for all points with those combinations.
Where a label has a factor such as (1 - m), all this is of that factor in place of m.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import ZERO, Box, Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.errors import InputError
from surefit.expression.graph import Graph, Kind, Node, in_order
from surefit.expression.origins import Origin, measured_box, measured_nodes, measured_ranges
from surefit.predict.unroll import residuals
from surefit.problem.problem import Setup
from surefit.search.budget import checkpoint

Rates = dict[str, fmpq]  # by pivot
_MOST_PARTS = 400


@dataclass
class Combination:
    """x·Π pᵏ·exp(Σ w·p) if it is scaled, and otherwise x + Σ w·p."""

    scaled: bool
    powers: Rates = field(default_factory=dict)
    shifts: Rates = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)  # of x and of the pivots


def read_label(name: str, label: str, pivots: Mapping[str, fmpq]) -> Combination | None:
    """None unless the label is a combination that equals `name` where the pivots are as given."""
    origins = {n: found for n in (name, *pivots) if n in label and (found := _origin(n, label))}
    for other, origin in origins.items():
        label = label.replace(origin.text(other), other)
    if name in origins:
        if not label.startswith(origins[name].prefix):
            return None
        label = label.removeprefix(origins[name].prefix)
    pivots = {p: origins[p].measured((x, x))[0] if p in origins else x for p, x in pivots.items()}
    combination = _read_plain(name, label, pivots)
    if combination is None or not origins.keys() <= {name, *combination.powers}:
        return None
    return replace(combination, origins=origins) if combination.scaled or not origins else None


def _origin(name: str, label: str) -> Origin | None:
    number, x = r"[0-9][-+0-9./e]*", re.escape(name)
    # The bracket of exp(...) is no such factor.
    found = re.search(rf"(?<!exp)\((?:(-?{number}) - {x}|{x} ([-+]) ({number}))\)", label)
    try:
        if found and found[1]:
            return Origin(exact.rational(found[1], label), -1)
        return Origin(-exact.rational(found[2] + found[3], label), 1) if found else None
    except InputError:
        return None


def _origins(combinations: Mapping[str, Combination]) -> dict[str, Origin]:
    return {name: origin for c in combinations.values() for name, origin in c.origins.items()}


def _read_plain(name: str, label: str, pivots: Mapping[str, fmpq]) -> Combination | None:
    if not label.startswith(name) or label == name:
        return None
    rest = label.removeprefix(name)
    combination = Combination(scaled=not rest.startswith(" "))
    ones, zeros = (
        "|".join(re.escape(p) for p, x in pivots.items() if x == value) or "(?!)"
        for value in (1, 0)
    )
    while factor := re.match(rf"([*/])({ones})(?:\^([1-9][0-9]?))?(?=[*/]|$)", rest):
        power = int(factor[3] or 1) * (1 if factor[1] == "*" else -1)
        if combination.powers.setdefault(factor[2], k := fmpq(power)) is not k:
            return None
        rest = rest[factor.end() :]
    if combination.scaled and rest:
        if not (inner := re.fullmatch(r"\*exp\((-?)(.+)\)", rest, re.DOTALL)):
            return None
        rest = f" {inner[1] or '+'} {inner[2]}"
    while term := re.match(rf" ([-+]) (?:([0-9][-+0-9./e]*)\*)?({zeros})(?= [-+] |$)", rest):
        try:
            weight = exact.rational(term[1] + (term[2] or "1"), label)
        except InputError:
            return None
        if combination.shifts.setdefault(term[3], weight) is not weight:
            return None
        rest = rest[term.end() :]
    return None if rest else combination


def is_invariant(
    setup: Setup, combinations: Mapping[str, Combination], pivots: Mapping[str, fmpq]
) -> bool:
    """True is a proof."""
    origins = _origins(combinations)
    if any(
        c.origins.get(p) != origins.get(p)
        for c in combinations.values()
        for p in (*c.powers, *c.shifts)
    ):
        return False
    ranges, one = measured_ranges(setup.unknowns, origins), fmpq(1)
    pivots = {p: one if p in origins else value for p, value in pivots.items()}
    moves = {p: ({p: one}, {}) if value else ({}, {p: one}) for p, value in pivots.items()}
    for name, combination in combinations.items():
        rates = _total([(-one, combination.powers), (-one, combination.shifts)])
        moves[name] = (rates, {}) if combination.scaled else ({}, rates)
    # Such a pivot is reached from 1 by a negative factor, or only in the limit.
    signed = {p for p, value in pivots.items() if value and ranges[p][0] <= 0}
    vanishing = {p for p in signed if ranges[p][1] >= 0}
    if any(c.powers.get(p, 0) < 0 for c in combinations.values() for p in vanishing):
        return False
    roots = measured_nodes([node for _, node in residuals(setup, Graph())], origins)
    done: dict[Node, tuple[Rates, Rates]] = {}
    for node in in_order(roots):
        checkpoint()
        parts = [done[child] for child in node.children]
        if node.kind is Kind.VARIABLE:
            done[node] = moves.get(node.name, ({}, {}))
        elif (move := _move(node, parts, signed, vanishing)) is not None:
            done[node] = move
        else:
            return False
    return not any(rates for root in roots for rates in done[root])


def _move(
    node: Node, parts: list[tuple[Rates, Rates]], signed: set[str], vanishing: set[str]
) -> tuple[Rates, Rates] | None:
    """The power of each pivot's factor in the node, and its shift; None if it does neither."""
    if not any(scaling or shift for scaling, shift in parts):
        return {}, {}
    scaling, shift = parts[0]
    if node.kind is Kind.SUM:
        if any(other != scaling for other, _ in parts) or (scaling and node.constant):
            return None
        return scaling, _total([(w, part[1]) for w, part in zip(node.weights, parts, strict=True)])
    if node.kind is Kind.PRODUCT:
        return None if shift or parts[1][1] else (_total([(fmpq(1), p[0]) for p in parts]), {})
    function = node.function
    if function in (EXP, POWER_EXP):
        return None if scaling else (shift, {})
    if shift:
        return None
    if isinstance(function, IntegerPower) and (function.n > 0 or vanishing.isdisjoint(scaling)):
        return _total([(fmpq(function.n), scaling)]), {}
    if not signed.isdisjoint(scaling):
        return None
    if isinstance(function, RealPower):
        return _total([(function.q, scaling)]), {}
    return ({}, scaling) if function in (LOG, POWER_LOG) else None


def _total(terms: list[tuple[fmpq, Rates]]) -> Rates:
    total: Rates = {}
    for factor, rates in terms:
        for pivot, rate in rates.items():
            total[pivot] = total.get(pivot, fmpq(0)) + factor * rate
    return {pivot: rate for pivot, rate in total.items() if rate}


def is_reached(
    combinations: Mapping[str, Combination], values: Box, ranges: Ranges, margin: arb
) -> bool | None:
    """Whether some point of the ranges gives the combinations these values. False allows for the
    margin; None is neither proved."""
    origins = _origins(combinations)
    ranges, values = measured_ranges(ranges, origins), measured_box(values, origins)
    pivots = dict.fromkeys(p for c in combinations.values() for p in (*c.powers, *c.shifts))
    whole = {name: Enclosure.between(*ranges[name]) for name in (*pivots, *combinations)}

    def stand_in(name: str, value: Enclosure, at: Box) -> Enclosure:
        combination, shift = combinations[name], ZERO
        for pivot, weight in combination.shifts.items():
            shift = shift + at[pivot] * Enclosure.of(weight)
        for pivot, power in combination.powers.items():
            if at[pivot].holds_zero() and (value.holds_zero() or at[pivot].is_zero()):
                return whole[name].inflated(arb(1))  # a pivot of 0 leaves it free
            value = value * at[pivot].power(-int(power.p))
        return value * EXP.enclose(-shift) if combination.scaled else value - shift

    queue = deque([{pivot: whole[pivot] for pivot in pivots}])
    for _ in range(_MOST_PARTS):
        if not queue:
            return False
        checkpoint()
        part = queue.popleft()
        if all(stand_in(n, values[n].inflated(margin), part).touches(whole[n]) for n in values):
            centre = {pivot: x.centre() for pivot, x in part.items()}
            if all(stand_in(n, x, centre).strictly_within(whole[n]) for n, x in values.items()):
                return True
            pivot = max(part, key=lambda p: float(part[p].width() / whole[p].width()))
            x, cut = part[pivot], part[pivot].mid()
            queue += [part | {pivot: Enclosure(x.lo, cut)}, part | {pivot: Enclosure(cut, x.hi)}]
    return None
