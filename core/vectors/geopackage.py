"""Filling a GeoPackage layer in bulk, once OGR has made it. OGR itself takes one feature at a time."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Callable

import numpy as np

from . import rtree
from .sql import insert, quoted
from .table import Table
from .wkb import Geometries

# What a GeoPackage puts before the WKB of each geometry.
_HEADER = np.dtype([("magic", "S2"), ("version", "u1"), ("flags", "u1"), ("crs", "<i4"), ("box", "<f8", 4)])
_LITTLE_ENDIAN_WITH_BOX = 3


def _blobs(geometries: Geometries, crs: int) -> Iterator[bytearray]:
    headers = np.zeros(geometries.ends.size, _HEADER)
    headers["magic"] = b"GP"
    headers["flags"] = _LITTLE_ENDIAN_WITH_BOX
    headers["crs"] = crs
    headers["box"] = geometries.boxes
    header_bytes = headers.view(f"V{_HEADER.itemsize}").tolist()
    # sqlite3 takes a bytearray as it is, but looks for an adapter for bytes.
    return (bytearray(header + wkb) for header, wkb in zip(header_bytes, geometries.each()))


@contextmanager
def _without_triggers(database: sqlite3.Connection, layer: str) -> Iterator[None]:
    """Drop the triggers for a while. They keep the index up to date, with functions that only GDAL has."""
    query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
    triggers = database.execute(query, [layer]).fetchall()
    for name, _ in triggers:
        database.execute(f"DROP TRIGGER {quoted(name)}")
    yield
    for _, definition in triggers:
        database.execute(definition)


def _set_extent(database: sqlite3.Connection, layer: str, boxes: np.ndarray) -> None:
    west, south = boxes[:, ::2].min(axis=0).tolist()
    east, north = boxes[:, 1::2].max(axis=0).tolist()
    update = "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? WHERE table_name = ?"
    database.execute(update, [west, south, east, north, layer])


def fill(path: Path, tables: Iterable[Table], check_cancel: Callable[[], None]) -> int:
    """Fill a GeoPackage's one layer in bulk, and return the number of features."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        # The file is a draft, which nobody sees unless all goes well.
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
        ((layer, column, crs),) = database.execute("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns")
        with _without_triggers(database, layer):
            batches_of_boxes = []
            count = 0
            for geometries, columns, _ in tables:
                ids = range(count + 1, count + geometries.ends.size + 1)
                rows = zip(ids, _blobs(geometries, crs), *(values.tolist() for values in columns))
                insert(database, layer, rows, 2 + len(columns))
                batches_of_boxes.append(geometries.boxes)
                count += len(ids)
            if batches_of_boxes:
                boxes = np.concatenate(batches_of_boxes)
                rtree.pack(database, f"rtree_{layer}_{column}", boxes, check_cancel)
                _set_extent(database, layer, boxes)
            database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [count])
        database.execute("COMMIT")
    return count
