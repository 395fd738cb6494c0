"""The keys that say which search some saved boxes belong to, and boxes from a report."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Ranges
from surefit.arithmetic.interval import Interval
from surefit.compiled.arithmetic.program import FOREIGN, LOG, Program, span_of
from surefit.compiled.loader.kernel import Boxes, Matrix
from surefit.expression.graph import Node, in_order

_MOST_COMPARED = 600  # boxes, each with each


def key_of(kind: str, *parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part if type(part) is bytes else repr(part).encode()).digest())
    return f"{kind} {digest.hexdigest()[:32]}"


def of_nodes(roots: Sequence[Node]) -> str:
    places = {node: k for k, node in enumerate(in_order(roots))}
    described = (
        (
            node.kind.name,
            [places[child] for child in node.children],
            [getattr(node, field, None) for field in ("name", "constant", "weights")],
            node.function.name if hasattr(node, "function") else None,
        )
        for node in places
    )
    return key_of("nodes", list(described), [places[root] for root in roots])


def of_program(program: Program) -> str:
    """It also fixes the meaning of the sides that a box has besides those of the unknowns."""
    steps = program.steps.copy()
    foreign = steps["op"] == FOREIGN  # its n is an address, which differs from run to run
    addresses = steps["n"][foreign].tolist()
    places = {address: k for k, address in enumerate(dict.fromkeys(addresses))}
    steps["n"][foreign] = [places[address] for address in addresses]
    steps["n"][(steps["op"] == LOG) & (steps["n"] == 2)] = 1  # no lower bound depends on that
    called = [function.name for function in program._callbacks]  # in order of first use
    rows = program.machine().rows
    return key_of("program", program.names, called, steps.tobytes(), rows.tobytes())


def as_boxes(
    cover: Iterable[Mapping[str, Interval]], names: Sequence[str], ranges: Ranges
) -> Boxes:
    """Reported boxes in doubles. They say nothing of an unknown that they lack, nor of what lies
    beyond the ranges, so there they are left open."""

    def side(x: Interval | None, ends: Any) -> tuple[float, float]:
        if x is None:
            return -math.inf, math.inf
        lo, hi = map(exact.to_fraction, ends)
        return (
            span_of(exact.rational(x.lo, "pending"))[0] if x.lo > lo else -math.inf,
            span_of(exact.rational(x.hi, "pending"))[1] if x.hi < hi else math.inf,
        )

    sides = [[side(box.get(name), ranges[name]) for name in names] for box in cover]
    return np.array(sides).reshape(len(sides), len(names), 2)


def within(boxes: Boxes, limits: Matrix) -> Boxes:
    """The parts of the boxes that lie within the limits."""
    lo, hi = np.maximum(boxes[..., 0], limits[..., 0]), np.minimum(boxes[..., 1], limits[..., 1])
    return np.stack([lo, hi], axis=-1)[(lo <= hi).all(axis=-1)]


def distinct(boxes: Boxes) -> Boxes:
    """A cover of the same points. Boxes that were cut along other sides than these overlap, and
    would have the same ground searched many times."""
    if 1 < len(boxes) <= _MOST_COMPARED:
        boxes = np.unique(boxes, axis=0)
        lo, hi = boxes[..., 0], boxes[..., 1]
        inside = [((lo <= a) & (b <= hi)).all(axis=1).sum() for a, b in zip(lo, hi, strict=True)]
        boxes = boxes[np.array(inside) == 1]
    if len(boxes) < 2:
        return boxes
    whole = np.stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)], axis=1)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(np.diff(boxes)[..., 0] / np.diff(whole)[:, 0], nan=1.0)
    return whole[None] if shares.prod(axis=1).sum() > 1.1 else boxes
