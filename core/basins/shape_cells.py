"""The cells of the lines and polygons that are outlets, as runs along the rows.

A line takes every cell that it crosses, so that no river slips through it at a corner. A polygon takes the cells whose
centres it holds. One that is narrower than a cell would then be a row of dots, and is taken as a line too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.ledger import records
from ..engine.lists import ranges
from ..engine.tiling import Tiling
from ..terrain.parts import Batch, cell_of
from ..terrain.polygon_cells import runs_inside
from ..vectors.wkb import LINE, POINT, POLYGON

_ON_A_BORDER = 1e-6  # In cells.


class _Pieces(NamedTuple):
    """Of segments, each within one cell, in the order in which they are drawn."""

    segment: np.ndarray  # Its first vertex.
    row: np.ndarray  # Of its middle.
    column: np.ndarray


def _borders_crossed(start: np.ndarray, stop: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis: for each border between cells that a segment crosses, the segment and the share of its way."""
    first = cell_of(np.minimum(start, stop).clip(-1, size))
    counts = cell_of(np.maximum(start, stop).clip(-1, size)) - first
    segment = np.repeat(np.arange(start.size), counts)
    borders = ranges(first, counts) + 0.5
    return segment, (borders - start[segment]) / (stop - start)[segment]


def _pieces(tiling: Tiling, shapes: Batch) -> _Pieces:
    starts = shapes.segments()
    each = np.arange(starts.size)
    cuts = [
        (each, np.zeros(starts.size)),
        (each, np.ones(starts.size)),
        _borders_crossed(shapes.rows[starts], shapes.rows[starts + 1], tiling.rows),
        _borders_crossed(shapes.columns[starts], shapes.columns[starts + 1], tiling.columns),
    ]
    segment, share = map(np.concatenate, zip(*cuts))
    order = np.lexsort((share, segment))
    segment = starts[segment[order]]
    share = share[order]
    is_piece = (segment[:-1] == segment[1:]) & (np.diff(share) > 0)
    middle = ((share[:-1] + share[1:]) / 2)[is_piece]
    segment = segment[:-1][is_piece]
    row, column = (axis[segment] + middle * np.diff(axis)[segment] for axis in (shapes.rows, shapes.columns))
    return _Pieces(segment, row, column)


def _is_on_a_border(positions: np.ndarray) -> np.ndarray:
    return np.abs(positions % 1 - 0.5) < _ON_A_BORDER


def _single_cells(tiling: Tiling, row: np.ndarray, column: np.ndarray, shape: np.ndarray) -> np.ndarray:
    on_raster = tiling.holds(row, column)
    shape = shape[on_raster]
    return records(row=row[on_raster], column=column[on_raster], length=np.ones_like(shape), shape=shape)


def _cells_crossed(tiling: Tiling, shapes: Batch) -> np.ndarray:
    pieces = _pieces(tiling, shapes)
    part = np.searchsorted(shapes.starts, pieces.segment, "right") - 1
    # An outline that follows the cells' borders crosses none of them.
    is_wanted = (shapes.kinds[part] == LINE) | ~(_is_on_a_border(pieces.row) | _is_on_a_border(pieces.column))
    part = part[is_wanted]
    row = cell_of(pieces.row[is_wanted])
    column = cell_of(pieces.column[is_wanted])
    # Where it goes exactly through a corner, it takes one of the two cells beside that.
    turns = np.flatnonzero((np.diff(part) == 0) & (np.abs(np.diff(row)) == 1) & (np.abs(np.diff(column)) == 1))
    part = np.append(part, part[turns])
    row = np.append(row, row[turns])
    column = np.append(column, column[turns + 1])
    return _single_cells(tiling, row, column, shapes.features[part])


def lengths_of(tiling: Tiling, shapes: Batch, count: int = 0) -> np.ndarray:
    """The length or the perimeter of each shape's part of the raster, in cells."""
    edges = shapes.segments()
    down = np.diff(shapes.rows.clip(-0.5, tiling.rows - 0.5))[edges]
    across = np.diff(shapes.columns.clip(-0.5, tiling.columns - 0.5))[edges]
    return np.bincount(shapes.vertex_features()[edges], np.hypot(down, across), count)


def runs_of(tiling: Tiling, shapes: Batch) -> Iterator[np.ndarray]:
    """Records with a ``length`` and the number of the ``shape``. They may overlap, and none leaves its tile."""
    count = shapes.features.max() + 1
    polygons = shapes.only(shapes.kinds == POLYGON)
    cells_inside = np.zeros(count)
    for runs in runs_inside(tiling, polygons, polygons.vertex_features()):
        cells_inside += np.bincount(runs["shape"], runs["length"], count)
        yield runs
    points = shapes.only(shapes.kinds == POINT)  # As parts of a collection.
    yield _single_cells(tiling, cell_of(points.rows), cell_of(points.columns), points.features)
    # A strip is as wide as twice its area over its perimeter.
    is_narrow = 2 * cells_inside < lengths_of(tiling, polygons, count) * (1 - _ON_A_BORDER)
    yield _cells_crossed(tiling, shapes.only((shapes.kinds == LINE) | is_narrow[shapes.features]))
