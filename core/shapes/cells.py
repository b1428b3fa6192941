"""The cells of lines and polygons on the grid.

A river or a culvert takes a chain of cells that D8 can follow. An outlet or a wall takes runs along the rows: a line
every cell that it crosses, so that no water slips through it at a corner, and a polygon the cells whose centres it
holds. One that is narrower than a cell would then be a row of dots, and is taken as a line too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.cell_records import records
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import ranges
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..vectors.wkb import LINE, POINT, POLYGON
from .layer import GridShapes, cell_of

CELLS_PER_CHUNK = 2**19
_ON_A_BORDER = 1e-6  # In cells.


class LineCells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    along: np.ndarray  # The number of the vertex before, plus the share of the way to the next.


@kernel
def _trace_lines(
    rows: PerItem, columns: PerItem, last: PerItem, shape: tuple[int, int], first: int, out: LineCells
) -> tuple[int, int]:
    """List each vertex's cell, and one for each row or column that a segment crosses: a chain that D8 can follow.

    Returns the number of cells, and the vertex to go on from when ``out`` is full.
    """
    count = 0
    for vertex in range(first, rows.size):
        if count + max(shape) + 1 > out.rows.size:
            return count, vertex
        following = vertex if last[vertex] else vertex + 1
        down = rows[following] - rows[vertex]
        across = columns[following] - columns[vertex]
        steep = abs(down) > abs(across)
        start, span, size = (rows[vertex], down, shape[0]) if steep else (columns[vertex], across, shape[1])
        lowest = max(math.ceil(min(start, start + span)), 0)
        highest = min(math.floor(max(start, start + span)), size - 1)
        for line in range(lowest - 1, max(highest + 1, lowest) if span else lowest):
            share = (line - start) / span if line >= lowest else 0.0
            row = math.floor(rows[vertex] + share * down + 0.5)
            column = math.floor(columns[vertex] + share * across + 0.5)
            out.rows[count], out.columns[count] = row, column
            out.along[count] = vertex + share
            count += 0 <= row < shape[0] and 0 <= column < shape[1]
    return count, rows.size


def cells_along(run: Run, lines: GridShapes) -> Iterator[LineCells]:
    shape = (run.tiling.rows, run.tiling.columns)
    vertex = 0
    last = np.zeros(lines.rows.size, np.bool_)
    last[lines.starts[1:] - 1] = True
    out = LineCells(*(np.empty(CELLS_PER_CHUNK + max(shape), kind) for kind in (np.int64, np.int64, np.float64)))
    while vertex < last.size:
        run.check_cancel()
        count, vertex = _trace_lines(lines.rows, lines.columns, last, shape, vertex, out)
        yield LineCells(*(values[:count] for values in out))


class _Crossings(NamedTuple):
    """Where the edges of polygons cross the centre lines of rows."""

    vertex: np.ndarray  # The first of the edge.
    row: np.ndarray
    column: np.ndarray  # With its fraction.


def _crossings(shapes: GridShapes, top: int, bottom: int) -> _Crossings:
    """Find the crossings from the row ``top`` to just before the row ``bottom``."""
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
    """Cut runs of columns that end before ``right``. Returns each piece's run, first column and length."""
    first_tile = left // tiling.width
    last_tile = (right - 1) // tiling.width
    piece_counts = np.where(right > left, last_tile - first_tile + 1, 0)
    run_of_piece = np.repeat(np.arange(left.size), piece_counts)
    border = ranges(first_tile, piece_counts) * tiling.width
    start = np.maximum(left[run_of_piece], border)
    stop = np.minimum(right[run_of_piece], border + tiling.width)
    return run_of_piece, start, stop - start


def runs_inside(tiling: Tiling, shapes: GridShapes, shape: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the runs of cells whose centres are inside polygons. ``shape`` is each vertex's.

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


class _CellSteps(NamedTuple):
    """Pieces of segments, each within one cell, in the order in which they are drawn."""

    segment: np.ndarray  # Its first vertex.
    row: np.ndarray  # Of its middle.
    column: np.ndarray


def _borders_crossed(start: np.ndarray, stop: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the cell borders that segments cross along one axis: each one's segment, and the share of its way."""
    first = cell_of(np.minimum(start, stop).clip(-1, size))
    counts = cell_of(np.maximum(start, stop).clip(-1, size)) - first
    segment = np.repeat(np.arange(start.size), counts)
    borders = ranges(first, counts) + 0.5
    return segment, (borders - start[segment]) / (stop - start)[segment]


def _pieces(tiling: Tiling, shapes: GridShapes) -> _CellSteps:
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
    return _CellSteps(segment, row, column)


def _is_on_a_border(positions: np.ndarray) -> np.ndarray:
    return np.abs(positions % 1 - 0.5) < _ON_A_BORDER


def _single_cells(tiling: Tiling, row: np.ndarray, column: np.ndarray, shape: np.ndarray) -> np.ndarray:
    on_raster = tiling.holds(row, column)
    shape = shape[on_raster]
    return records(row=row[on_raster], column=column[on_raster], length=np.ones_like(shape), shape=shape)


def _cells_crossed(tiling: Tiling, shapes: GridShapes) -> np.ndarray:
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


def lengths_of(tiling: Tiling, shapes: GridShapes, count: int = 0) -> np.ndarray:
    """Measure the length or the perimeter of each shape's part of the raster, in cells."""
    edges = shapes.segments()
    down = np.diff(shapes.rows.clip(-0.5, tiling.rows - 0.5))[edges]
    across = np.diff(shapes.columns.clip(-0.5, tiling.columns - 0.5))[edges]
    return np.bincount(shapes.vertex_features()[edges], np.hypot(down, across), count)


def runs_of(tiling: Tiling, shapes: GridShapes, with_outlines: bool = False) -> Iterator[np.ndarray]:
    """Yield runs of cells, each with a ``length`` and its ``shape``. They may overlap, and none leaves its tile.

    ``with_outlines`` takes every polygon as a line too, and not only a narrow one.
    """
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
    yield _cells_crossed(tiling, shapes.only((shapes.kinds == LINE) | is_narrow[shapes.features] | with_outlines))
