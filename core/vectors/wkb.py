"""Well-known binary, written and read for whole batches of features at once.

OGR takes one feature at a time, and from Python one vertex list at a time, which makes a job two or
three times as long. Only 2-D, straight, little-endian geometries are handled here. OGR converts any other to that.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from osgeo import ogr

from ..engine.jit import helper, kernel
from ..engine.layouts import Bytes, Lookup, PerItem
from ..engine.lists import starts_of
from ..rasters.gdal_calls import complaints

POINT, LINE, POLYGON, MULTIPOLYGON = 1, 2, 3, 6  # As WKB numbers them.
LITTLE_ENDIAN = 1
HEADER_BYTES, COUNT_BYTES, VERTEX_BYTES = 5, 4, 16
_PLAIN_HEADERS = {bytes([LITTLE_ENDIAN, kind, 0, 0, 0]) for kind in range(POINT, MULTIPOLYGON + 1)}
DAMAGED = -1


class Geometries(NamedTuple):
    wkb: np.ndarray  # Of all the features, end to end.
    ends: np.ndarray
    boxes: np.ndarray  # West, east, south and north.

    def one(self, number: int) -> bytes:
        return self.wkb[self.ends[number - 1] if number else 0 : self.ends[number]].tobytes()

    def each(self) -> Iterator[bytes]:
        data = self.wkb.tobytes()
        ends = self.ends.tolist()
        return (data[start:end] for start, end in zip([0, *ends], ends))


class Parts(NamedTuple):
    """A *part* is a point, a line, or one ring of a polygon."""

    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray  # The first vertex of each part, and then the number of vertices.
    kinds: np.ndarray
    features: np.ndarray  # Each part's.
    members: np.ndarray  # The same number for the rings of one polygon, and for no other part.


@helper
def _put_count(wkb: Bytes, at: int, number: int) -> int:
    for i in range(COUNT_BYTES):
        wkb[at + i] = (number >> (8 * i)) & 255
    return at + COUNT_BYTES


@helper
def _put_header(wkb: Bytes, at: int, kind: int) -> int:
    wkb[at] = LITTLE_ENDIAN
    return _put_count(wkb, at + 1, kind)


@helper
def _put_vertices(wkb: Bytes, at: int, coordinates: Bytes, first: int, count: int) -> int:
    at = _put_count(wkb, at, count)
    source = coordinates[VERTEX_BYTES * first : VERTEX_BYTES * (first + count)]
    target = wkb[at : at + source.size]
    for i in range(source.size):
        target[i] = source[i]
    return at + source.size


@kernel
def _put_lines(coordinates: Bytes, sizes: PerItem, wkb: Bytes, ends: PerItem) -> None:
    at = vertex = 0
    for line in range(sizes.size):
        at = _put_header(wkb, at, LINE)
        at = _put_vertices(wkb, at, coordinates, vertex, sizes[line])
        vertex += sizes[line]
        ends[line] = at


@kernel
def _put_multipolygons(
    coordinates: Bytes, sizes: PerItem, ring_counts: PerItem, polygon_counts: PerItem, wkb: Bytes, ends: PerItem
) -> None:
    at = vertex = ring = polygon = 0
    for feature in range(polygon_counts.size):
        at = _put_header(wkb, at, MULTIPOLYGON)
        at = _put_count(wkb, at, polygon_counts[feature])
        for _ in range(polygon_counts[feature]):
            at = _put_header(wkb, at, POLYGON)
            at = _put_count(wkb, at, ring_counts[polygon])
            for _ in range(ring_counts[polygon]):
                at = _put_vertices(wkb, at, coordinates, vertex, sizes[ring])
                vertex += sizes[ring]
                ring += 1
            polygon += 1
        ends[feature] = at


def _boxes(x: np.ndarray, y: np.ndarray, first_vertices: np.ndarray) -> np.ndarray:
    return np.column_stack(
        [extreme.reduceat(along, first_vertices) for along in (x, y) for extreme in (np.minimum, np.maximum)]
    )


def _coordinates(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.column_stack([x, y]).astype("<f8", copy=False).ravel().view(np.uint8)


def lines(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> Geometries:
    wkb = np.empty(VERTEX_BYTES * x.size + (HEADER_BYTES + COUNT_BYTES) * sizes.size, np.uint8)
    ends = np.empty(sizes.size, np.int64)
    _put_lines(_coordinates(x, y), sizes, wkb, ends)
    return Geometries(wkb, ends, _boxes(x, y, starts_of(sizes)))


def multipolygons(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, ring_counts: np.ndarray, polygon_counts: np.ndarray
) -> Geometries:
    """Pack multipolygons. ``sizes`` count each ring's vertices, ``ring_counts`` each polygon's rings, and so on."""
    headers = ring_counts.size + polygon_counts.size
    wkb = np.empty(VERTEX_BYTES * x.size + COUNT_BYTES * sizes.size + (HEADER_BYTES + COUNT_BYTES) * headers, np.uint8)
    ends = np.empty(polygon_counts.size, np.int64)
    _put_multipolygons(_coordinates(x, y), sizes, ring_counts, polygon_counts, wkb, ends)
    first_rings = starts_of(ring_counts)[starts_of(polygon_counts)]
    return Geometries(wkb, ends, _boxes(x, y, starts_of(sizes)[first_rings]))


@helper
def _count_at(wkb: Bytes, at: int) -> int:
    number = 0
    for i in range(COUNT_BYTES):
        number |= np.int64(wkb[at + i]) << (8 * i)
    return number


@kernel
def _parse(wkb: Bytes, ends: PerItem, coordinates: Bytes, parts: Lookup) -> tuple[int, int]:
    """Parse geometries. ``parts`` get a first vertex, a kind, a feature and a member.

    Returns the numbers of parts and vertices, or DAMAGED.
    """
    at = part_count = vertex_count = 0
    for feature in range(ends.size):
        end = ends[feature]
        while at < end:
            if at + HEADER_BYTES + COUNT_BYTES > end:
                return DAMAGED, DAMAGED
            kind = _count_at(wkb, at + 1)
            at += HEADER_BYTES
            member = part_count
            vertex_lists = 1
            if kind >= POLYGON:
                # The members of a collection simply follow it, each with a header of its own.
                vertex_lists = _count_at(wkb, at) if kind == POLYGON else 0
                at += COUNT_BYTES
            for _ in range(vertex_lists):
                size = 1
                if kind != POINT:
                    size = _count_at(wkb, min(at, wkb.size - COUNT_BYTES))
                    at += COUNT_BYTES
                if kind < POINT or at + VERTEX_BYTES * size > end:
                    return DAMAGED, DAMAGED
                for i in range(VERTEX_BYTES * size):
                    coordinates[VERTEX_BYTES * vertex_count + i] = wkb[at + i]
                parts[0, part_count] = vertex_count
                parts[1, part_count] = kind
                parts[2, part_count] = feature
                parts[3, part_count] = member
                at += VERTEX_BYTES * size
                vertex_count += size
                part_count += size > 0
    return part_count, vertex_count


def plain(wkb: bytes) -> bytes:
    """Return the same geometry in a form that ``parts_of`` reads."""
    if wkb[:HEADER_BYTES] in _PLAIN_HEADERS:
        return wkb
    with complaints():
        if shape := ogr.CreateGeometryFromWkb(wkb):
            shape = shape.GetLinearGeometry()
            shape.FlattenTo2D()
            return bytes(shape.ExportToWkb(ogr.wkbNDR))
    return b"?"  # Which is damaged.


def parts_of(geometries: Sequence[bytes]) -> Parts | None:
    """Read the vertices of plain geometries. None if one of them is damaged."""
    wkb = np.frombuffer(b"".join(geometries), np.uint8)
    ends = np.cumsum(np.fromiter(map(len, geometries), np.int64))
    coordinates = np.empty(wkb.size, np.uint8)
    parts = np.empty((4, wkb.size // VERTEX_BYTES + 1), np.int64)
    part_count, vertex_count = _parse(wkb, ends, coordinates, parts)
    if part_count == DAMAGED:
        return None
    vertices = coordinates[: VERTEX_BYTES * vertex_count].view("<f8").reshape(-1, 2)
    starts, kinds, features, members = parts[:, :part_count]
    return Parts(vertices[:, 0], vertices[:, 1], np.append(starts, len(vertices)), kinds, features, members)
