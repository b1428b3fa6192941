"""Packing SQLite's R-tree in one go, straight into the three tables in which SQLite keeps it.

Box by box, a GeoPackage's spatial index costs more than all the rest of the file: see docs/architecture.md. The method
is sort-tile-recursive (Leutenegger, Lopez and Edgington, 1997). Where ``can_be_packed`` says no, OGR makes the index.
"""

from __future__ import annotations

import math
import sqlite3
from contextlib import closing
from typing import Callable

import numpy as np

from .sql import insert, quoted

# An entry is a feature in a leaf, and a node in any other node. Its box is west, east, south and north.
_ENTRY = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
WEST, SOUTH = 0, 2
_OUTWARDS = np.array([-np.inf, np.inf, -np.inf, np.inf], np.float32)
ROOT = 1
HEAD_BYTES = 4  # Of a node: the depth of the tree if it is the root, and its number of entries.
ROWS_PER_CALL = 50_000


def can_be_packed() -> bool:
    """Tell whether this SQLite will do. Some builds have no R-tree, or guard its tables."""
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            database.executescript("CREATE VIRTUAL TABLE r USING rtree(id, a, b); DELETE FROM r_node")
        except sqlite3.Error:
            return False
    return True


def _feature_entries(boxes: np.ndarray) -> np.ndarray:
    entries = np.empty(len(boxes), _ENTRY)
    entries["id"] = np.arange(1, len(boxes) + 1)
    entries["box"] = np.nextafter(boxes.astype(np.float32), _OUTWARDS)  # Rounding must not shrink a box.
    return entries


def _in_node_order(entries: np.ndarray, capacity: int) -> np.ndarray:
    """Sort entries into upright strips, and each from south to north, so that each run of ``capacity`` is compact."""
    entries = entries[entries["box"][:, WEST].argsort(kind="stable")]
    nodes_per_strip = math.ceil(math.sqrt(entries.size / capacity))
    strips = np.arange(entries.size) // (capacity * nodes_per_strip)
    return entries[np.lexsort((entries["box"][:, SOUTH], strips))]


def _node_bytes(entries: np.ndarray, starts: np.ndarray, capacity: int, node_size: int, depth: int) -> np.ndarray:
    """Pack the nodes, with a row for each."""
    heads = np.zeros((starts.size, 2), ">u2")
    heads[:, 0] = depth if starts.size == 1 else 0
    heads[:, 1] = np.diff(starts, append=entries.size)
    padded = np.zeros(starts.size * capacity, _ENTRY)
    padded[: entries.size] = entries
    bodies = padded.view(np.uint8).reshape(starts.size, -1)
    nodes = np.zeros((starts.size, node_size), np.uint8)
    nodes[:, :HEAD_BYTES] = heads.view(np.uint8)
    nodes[:, HEAD_BYTES : HEAD_BYTES + bodies.shape[1]] = bodies
    return nodes


def _node_entries(entries: np.ndarray, starts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Make what stands for each node in the level above: its number, and the box around its entries."""
    boxes = entries["box"].astype(np.float32)
    above = np.empty(starts.size, _ENTRY)
    above["id"] = numbers
    above["box"][:, ::2] = np.minimum.reduceat(boxes[:, ::2], starts)
    above["box"][:, 1::2] = np.maximum.reduceat(boxes[:, 1::2], starts)
    return above


def pack(database: sqlite3.Connection, index: str, boxes: np.ndarray, check_cancel: Callable[[], None]) -> None:
    """Fill an empty index, level by level from the leaves up. The boxes are those of features 1, 2, 3 and so on."""
    # The name is quoted.
    empty_root = f"{quoted(index + '_node')} WHERE nodeno = {ROOT}"
    ((node_size,),) = database.execute(f"SELECT length(data) FROM {empty_root}")  # nosec B608
    database.execute(f"DELETE FROM {empty_root}")  # nosec B608
    capacity = (node_size - HEAD_BYTES) // _ENTRY.itemsize

    entries = _feature_entries(boxes)
    depth = 0
    next_number = ROOT + 1
    while True:
        entries = _in_node_order(entries, capacity)
        starts = np.arange(0, entries.size, capacity)
        is_root = starts.size == 1
        numbers = np.arange(starts.size) + (ROOT if is_root else next_number)
        nodes = _node_bytes(entries, starts, capacity, node_size, depth)
        insert(database, f"{index}_node", zip(numbers.tolist(), map(bytes, nodes)), 2)

        # Which node holds each entry. SQLite takes these fastest in order.
        by_id = entries["id"].argsort()
        for batch in np.array_split(by_id, by_id.size // ROWS_PER_CALL + 1):
            check_cancel()
            holders = zip(entries["id"][batch].tolist(), numbers[batch // capacity].tolist())
            insert(database, f"{index}_parent" if depth else f"{index}_rowid", holders, 2)
        if is_root:
            return
        entries = _node_entries(entries, starts, numbers)
        depth += 1
        next_number += starts.size
