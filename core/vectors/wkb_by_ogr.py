"""The way back from ``wkb.py``: the same work, done by OGR one vertex at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from osgeo import ogr

from ..rasters.gdal_calls import complaints

Vertices = list[tuple[float, float]]


def _chains(kind: int, x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> Iterator[ogr.Geometry]:
    vertices = zip(x.tolist(), y.tolist())
    for size in sizes.tolist():
        chain = ogr.Geometry(kind)
        for east, north in islice(vertices, size):
            chain.AddPoint_2D(east, north)
        yield chain


def _collections(kind: int, members: Iterator[ogr.Geometry], counts: np.ndarray) -> Iterator[ogr.Geometry]:
    for count in counts.tolist():
        collection = ogr.Geometry(kind)
        for member in islice(members, count):
            collection.AddGeometry(member)
        yield collection


def _end_to_end(geometries: Iterator[ogr.Geometry]) -> tuple[np.ndarray, np.ndarray]:
    exported = [geometry.ExportToWkb(ogr.wkbNDR) for geometry in geometries]
    sizes = np.array([len(wkb) for wkb in exported], np.int64)
    return np.frombuffer(b"".join(exported), np.uint8), np.cumsum(sizes)


def pack_lines(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the WKB of all, and where each ends."""
    return _end_to_end(_chains(ogr.wkbLineString, x, y, sizes))


def pack_multipolygons(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, ring_counts: np.ndarray, polygon_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rings = _chains(ogr.wkbLinearRing, x, y, sizes)
    polygons = _collections(ogr.wkbPolygon, rings, ring_counts)
    return _end_to_end(_collections(ogr.wkbMultiPolygon, polygons, polygon_counts))


def _members_of(geometry: ogr.Geometry) -> Iterator[tuple[int, list[Vertices]]]:
    """Each point, line and polygon, with its kind and its parts."""
    kind = geometry.GetGeometryType()
    if kind == ogr.wkbPolygon:
        yield kind, [ring.GetPoints(2) for ring in geometry if not ring.IsEmpty()]
    elif geometry.GetGeometryCount():
        for member in geometry:
            yield from _members_of(member)
    elif not geometry.IsEmpty():
        yield kind, [geometry.GetPoints(2)]


def unpack(geometries: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns the vertices, and rows of the parts' first vertices, kinds, features and members. None for damage."""
    vertices: Vertices = []
    parts: list[tuple[int, int, int, int]] = []
    for feature, wkb in enumerate(geometries):
        geometry = None
        with complaints():
            geometry = ogr.CreateGeometryFromWkb(wkb)
        if geometry is None or geometry.GetGeometryType() > ogr.wkbGeometryCollection or geometry.WkbSize() != len(wkb):
            return None
        for kind, of_member in _members_of(geometry):
            member = len(parts)
            for of_part in of_member:
                parts.append((len(vertices), kind, feature, member))
                vertices += of_part
    return np.array(vertices, np.float64).reshape(-1, 2), np.array(parts, np.int64).reshape(-1, 4).T
