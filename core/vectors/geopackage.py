"""Filling a GeoPackage layer in bulk, once OGR has made it.

Feature by feature, its spatial index costs more than all else. So that R-tree is packed by sort-tile-recursive,
straight into the tables in which SQLite keeps it.
"""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Callable

import numpy as np

from .table import Table

_HEADER = np.dtype([("magic", "S2"), ("version", "u1"), ("flags", "u1"), ("crs", "<i4"), ("box", "<f8", 4)])
_LITTLE_ENDIAN_WITH_BOX = 3
_ENTRY = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
ROWS_PER_CALL = 50_000


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _insert(database: sqlite3.Connection, table: str, rows: Iterable[tuple[object, ...]], columns: int) -> None:
    # The name is quoted, and all values are parameters.
    database.executemany(f"INSERT INTO {_quoted(table)} VALUES ({', '.join('?' * columns)})", rows)  # nosec B608


def _in_pages(entries: np.ndarray, capacity: int) -> np.ndarray:
    """Sorted into upright strips, and each strip from south to north, so that each run of ``capacity`` is compact."""
    entries = entries[entries["box"][:, 0].argsort(kind="stable")]
    strips = np.arange(entries.size) // (capacity * math.ceil(math.sqrt(entries.size / capacity)))
    return entries[np.lexsort((entries["box"][:, 2], strips))]


def _pack_index(database: sqlite3.Connection, index: str, boxes: np.ndarray, check_cancel: Callable[[], None]) -> None:
    root = f"{_quoted(index + '_node')} WHERE nodeno = 1"
    ((node_size,),) = database.execute(f"SELECT length(data) FROM {root}")  # nosec B608
    database.execute(f"DELETE FROM {root}")  # nosec B608
    capacity, entries = (node_size - 4) // _ENTRY.itemsize, np.empty(len(boxes), _ENTRY)
    # Outwards, since the index holds Float32.
    entries["id"], entries["box"] = (
        np.arange(1, len(boxes) + 1),
        np.nextafter(boxes.astype("f4"), np.float32([-np.inf, np.inf] * 2)),
    )
    depth, first = 0, 2
    while True:
        entries, starts = _in_pages(entries, capacity), np.arange(0, entries.size, capacity)
        numbers, pages = (
            np.arange(starts.size) + (first if starts.size > 1 else 1),
            np.zeros(starts.size * capacity, _ENTRY),
        )
        pages[: entries.size], nodes = entries, np.zeros((starts.size, node_size), np.uint8)
        heads = np.column_stack([depth * (numbers == 1), np.diff(starts, append=entries.size)]).astype(">u2")
        nodes[:, :4], nodes[:, 4:][:, : capacity * _ENTRY.itemsize] = (
            heads.view(np.uint8),
            pages.view(np.uint8).reshape(starts.size, -1),
        )
        _insert(database, f"{index}_node", zip(numbers.tolist(), map(bytes, nodes)), 2)
        by_id = entries["id"].argsort()
        for part in np.array_split(by_id, by_id.size // ROWS_PER_CALL + 1):
            check_cancel()
            parents = zip(entries["id"][part].tolist(), numbers[part // capacity].tolist())
            _insert(database, f"{index}_parent" if depth else f"{index}_rowid", parents, 2)
        if starts.size == 1:
            return
        box, entries = entries["box"].astype("f4"), np.empty(starts.size, _ENTRY)
        entries["id"], depth, first = numbers, depth + 1, first + starts.size
        entries["box"][:, ::2], entries["box"][:, 1::2] = (
            np.minimum.reduceat(box[:, ::2], starts),
            np.maximum.reduceat(box[:, 1::2], starts),
        )


def can_be_filled() -> bool:
    """Some builds of SQLite have no R-tree, or guard its tables."""
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            database.executescript("CREATE VIRTUAL TABLE r USING rtree(id, a, b); DELETE FROM r_node")
        except sqlite3.Error:
            return False
    return True


def fill(path: Path, tables: Iterable[Table], check_cancel: Callable[[], None]) -> None:
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        # The file is a draft, which nobody sees unless all goes well.
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
        ((layer, column, crs),) = database.execute("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns")
        # They keep the index up to date, with functions that only GDAL has.
        triggers = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?", [layer]
        ).fetchall()
        for name, _ in triggers:
            database.execute(f"DROP TRIGGER {_quoted(name)}")
        boxes, count = [], 0
        for geometries, columns, _ in tables:
            headers = np.zeros(geometries.ends.size, _HEADER)
            headers["magic"], headers["flags"], headers["crs"], headers["box"] = (
                b"GP",
                _LITTLE_ENDIAN_WITH_BOX,
                crs,
                geometries.boxes,
            )
            blobs = map(bytearray, map(bytes.__add__, headers.view(f"V{_HEADER.itemsize}").tolist(), geometries.each()))
            ids, count = range(count + 1, count + headers.size + 1), count + headers.size
            _insert(database, layer, zip(ids, blobs, *(values.tolist() for values in columns)), len(columns) + 2)
            boxes.append(geometries.boxes)
        if boxes:
            every = np.concatenate(boxes)
            _pack_index(database, f"rtree_{layer}_{column}", every, check_cancel)
            extent = *every[:, ::2].min(axis=0).tolist(), *every[:, 1::2].max(axis=0).tolist()
            database.execute(
                "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? WHERE table_name = ?",
                [*extent, layer],
            )
        database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [count])
        for _, sql in triggers:
            database.execute(sql)
        database.execute("COMMIT")
