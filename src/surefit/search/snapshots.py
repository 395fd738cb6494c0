"""A search's unsettled boxes as text."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from surefit.errors import InputError

Snapshot = dict[str, Any]  # of arrays, and of what JSON can hold
_BITS = 12  # an end moves outward by under 2⁻¹¹ of the side's width, and then packs far better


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


def _shortened(boxes: Any) -> Any:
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


def unpacked(key: str, text: str) -> Snapshot:
    """Its arrays are of doubles, whatever they were."""
    try:
        line, _, body = zlib.decompress(base64.b64decode(text)).partition(b"\n")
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
