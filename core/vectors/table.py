"""Features in batches, as arrays, so that nothing is done one feature at a time until a target demands it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.jit import helper, kernel

LINE, POLYGON, MULTIPOLYGON = 2, 3, 6  # As WKB numbers them.


class Geometries(NamedTuple):
    wkb: np.ndarray  # Of all the features, end to end.
    ends: np.ndarray
    boxes: np.ndarray  # West, east, south and north.

    def each(self) -> Iterator[bytes]:
        data, ends = self.wkb.tobytes(), self.ends.tolist()
        return (data[start:end] for start, end in zip([0, *ends], ends))


class Table(NamedTuple):
    geometries: Geometries
    columns: Sequence[np.ndarray]  # A masked value is NULL.
    points: np.ndarray | None = None  # The number, from 1, of the user's point that each feature belongs to; or 0.

    def rows(self) -> Iterator[tuple[bytes, tuple[Any, ...]]]:
        return zip(self.geometries.each(), zip(*(column.tolist() for column in self.columns)))


def null_if_0(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_equal(values, 0)


@helper
def _put_number(wkb: np.ndarray, at: int, number: int) -> int:
    for i in range(4):
        wkb[at + i] = number >> 8 * i & 255
    return at + 4


@helper
def _put_header(wkb: np.ndarray, at: int, kind: int) -> int:
    wkb[at] = 1
    return _put_number(wkb, at + 1, kind)


@kernel
def _pack(
    coordinates: np.ndarray, sizes: np.ndarray, rings: np.ndarray, parts: np.ndarray, wkb: np.ndarray, ends: np.ndarray
) -> None:
    """Lines if there are no ``parts``. Else multipolygons, with that many parts each and that many ``rings`` a part."""
    at = ring = part = taken = 0
    for feature in range(ends.size):
        if parts.size:
            at = _put_number(wkb, _put_header(wkb, at, MULTIPOLYGON), parts[feature])
        for _ in range(parts[feature] if parts.size else 1):
            at = _put_header(wkb, at, POLYGON if parts.size else LINE)
            if parts.size:
                at = _put_number(wkb, at, rings[part])
            for _ in range(rings[part] if parts.size else 1):
                at, size = _put_number(wkb, at, sizes[ring]), 16 * sizes[ring]
                source, target = coordinates[taken : taken + size], wkb[at : at + size]
                for i in range(size):
                    target[i] = source[i]
                at, taken, ring = at + size, taken + size, ring + 1
            part += 1
        ends[feature] = at


def _packed(x: np.ndarray, y: np.ndarray, sizes: np.ndarray, rings: np.ndarray, parts: np.ndarray) -> Geometries:
    firsts = np.cumsum(sizes) - sizes
    if parts.size:
        firsts = firsts[(np.cumsum(rings) - rings)[np.cumsum(parts) - parts]]
    boxes = np.column_stack(
        [extreme.reduceat(along, firsts) for along in (x, y) for extreme in (np.minimum, np.maximum)]
    )
    wkb, ends = np.empty(16 * x.size + 22 * sizes.size, np.uint8), np.empty(firsts.size, np.int64)
    _pack(np.column_stack([x, y]).astype("<f8", copy=False).ravel().view(np.uint8), sizes, rings, parts, wkb, ends)
    return Geometries(wkb[: ends[-1]], ends, boxes)


def lines(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> Geometries:
    return _packed(x, y, sizes, sizes[:0], sizes[:0])


def multipolygons(x: np.ndarray, y: np.ndarray, sizes: np.ndarray, rings: np.ndarray, parts: np.ndarray) -> Geometries:
    return _packed(x, y, sizes, rings, parts)
