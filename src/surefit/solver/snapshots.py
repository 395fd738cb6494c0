"""A search's unsettled boxes as text, and the keys that say which search they belong to."""

from __future__ import annotations

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Ranges
from surefit.arithmetic.interval import Interval
from surefit.compiled.arithmetic.program import FOREIGN, LOG, Program, span_of
from surefit.compiled.loader.kernel import Boxes, Matrix
from surefit.errors import InputError
from surefit.expression.graph import Node, in_order
from surefit.search.store import Snapshot, Store

_BITS = 12  # an end moves outward by under 2⁻¹¹ of the side's width, and then packs far better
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


class Packed(Mapping[str, str]):
    """Snapshots by key. Packing millions of boxes takes seconds, so it waits for a reader."""

    def __init__(self, snapshots: Mapping[str, Snapshot], older: Mapping[str, str]) -> None:
        self._items: dict[str, Snapshot | str] = {
            **(older._items if isinstance(older, Packed) else older),
            **snapshots,
        }

    def __getitem__(self, key: str) -> str:
        if not isinstance(item := self._items[key], str):
            self._items[key] = item = _packed(key, item)
        return item

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


def _packed(key: str, snapshot: Snapshot) -> str:
    """A line of JSON, and then each array byte plane by byte plane. zlib adds a checksum.
    Only the array named "boxes" is rounded."""
    arrays = {name: x for name, x in snapshot.items() if isinstance(x, np.ndarray)}
    head = {
        "key": key,
        "values": {name: x for name, x in snapshot.items() if name not in arrays},
        "shapes": {name: x.shape for name, x in arrays.items()},
    }
    packer = zlib.compressobj(1)
    parts = [packer.compress(json.dumps(head).encode() + b"\n")]
    for name, array in arrays.items():
        numbers = _shortened(array) if name == "boxes" else array
        planes = np.ascontiguousarray(numbers.T, "<f8").reshape(-1, 1).view(np.uint8).T
        parts += (packer.compress(plane.tobytes()) for plane in planes)
    return base64.b64encode(b"".join([*parts, packer.flush()])).decode()


def _shortened(boxes: Boxes) -> Boxes:
    """Each box holds the given one, lies within their hull, and keeps the signs of its ends."""
    result = np.empty_like(boxes)
    with np.errstate(all="ignore"):
        for j in range(boxes.shape[1]):
            lo, hi = boxes[:, j].T
            for end, x in enumerate((lo, -hi)):
                unit = np.ldexp(1.0, np.frexp(np.fmin(hi - lo, abs(x)))[1] - _BITS)
                short = np.maximum(np.floor(x / unit) * unit, x.min(initial=np.inf))
                moved = np.where((short <= x) & np.isfinite(short) & (lo < hi), short, x)
                result[:, j, end] = -moved if end else moved
    return result


def recalled(store: Store, key: str) -> Snapshot | None:
    """Its arrays are of doubles, whatever they were."""
    if key not in store.saved:
        return None
    try:
        line, _, body = zlib.decompress(base64.b64decode(store.saved[key])).partition(b"\n")
        head, at = json.loads(line), 0
        snapshot: Snapshot = dict(head["values"])
        for name, shape in head["shapes"].items():
            planes = np.frombuffer(body, np.uint8, 8 * math.prod(shape), at).reshape(8, -1)
            numbers = np.array(planes.T, order="C").view("<f8").reshape(shape[::-1])
            snapshot[name], at = np.array(numbers.T, float, order="C"), at + planes.size
        if head["key"] == key:
            return snapshot
    except (ValueError, KeyError, TypeError, zlib.error):
        pass
    raise InputError(
        "The result to resume is damaged: its 'unsettled' boxes cannot be read. Remove that "
        "field to resume from its pending boxes, or start afresh."
    )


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
