"""The cells inside polygons."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.ledger import records
from ..engine.lists import ranges
from ..engine.tiling import Tiling
from .parts import Batch


class _Crossings(NamedTuple):
    """Where the edges of polygons cross the centre lines of rows."""

    vertex: np.ndarray  # The first of the edge.
    row: np.ndarray
    column: np.ndarray  # With its fraction.


def _crossings(shapes: Batch, top: int, bottom: int) -> _Crossings:
    """Those from the row ``top`` to just before the row ``bottom``."""
    rows, columns = shapes.rows, shapes.columns
    edges = shapes.segments()
    upper = np.ceil(np.minimum(rows[edges], rows[edges + 1])).clip(top, bottom).astype(np.int64)
    lower = np.ceil(np.maximum(rows[edges], rows[edges + 1])).clip(top, bottom).astype(np.int64)
    edge = np.repeat(edges, lower - upper)
    row = ranges(upper, lower - upper)
    share = (row - rows[edge]) / (rows[edge + 1] - rows[edge])
    column = columns[edge] + share * (columns[edge + 1] - columns[edge])
    return _Crossings(edge, row, column)


def _cut_at_tile_borders(tiling: Tiling, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """For runs of columns that end before ``right``. Returns the run of each piece, its first column and its length."""
    first_tile = left // tiling.width
    last_tile = (right - 1) // tiling.width
    piece_counts = np.where(right > left, last_tile - first_tile + 1, 0)
    run_of_piece = np.repeat(np.arange(left.size), piece_counts)
    border = ranges(first_tile, piece_counts) * tiling.width
    start = np.maximum(left[run_of_piece], border)
    stop = np.minimum(right[run_of_piece], border + tiling.width)
    return run_of_piece, start, stop - start


def runs_inside(tiling: Tiling, shapes: Batch, shape: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of cells whose centres are inside polygons. ``shape`` is each vertex's.

    The even-odd rule holds among the rings of one polygon. The runs of a shape's several polygons may overlap.
    """
    polygon = np.repeat(shapes.members, np.diff(shapes.starts))
    for top in range(0, tiling.rows, tiling.height):
        found = _crossings(shapes, top, min(top + tiling.height, tiling.rows))
        order = np.lexsort((found.column, found.row, polygon[found.vertex]))
        exits = order[1::2]
        entries = order[::2][: exits.size]
        columns = np.ceil(found.column).clip(0, tiling.columns).astype(np.int64)
        run_of_piece, column, length = _cut_at_tile_borders(tiling, columns[entries], columns[exits])
        entry = entries[run_of_piece]
        yield records(row=found.row[entry], column=column, length=length, shape=shape[found.vertex[entry]])
