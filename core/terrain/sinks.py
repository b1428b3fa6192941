"""Real sinks: the cell of each point, and the lowest cell of each polygon."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.layouts import PerItem, Unpadded
from ..engine.ledger import Ledger, records
from ..engine.lists import ranges
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..vectors.wkb import POINT
from .parts import Batch, cell_of
from .shapes import Layer
from .surface import Surface

LOWEST = np.dtype([("level", np.float64), ("row", np.int32), ("column", np.int32), ("sink", np.int64)])


class _Crossings(NamedTuple):
    """Where the edges of polygons cross the centre lines of rows."""

    sink: np.ndarray
    row: np.ndarray
    column: np.ndarray  # With its fraction.


def _crossings(shapes: Batch, sink: np.ndarray, top: int, bottom: int) -> _Crossings:
    """Those from the row ``top`` to just before the row ``bottom``. ``sink`` is each vertex's."""
    rows, columns = shapes.rows, shapes.columns
    begins_an_edge = np.ones(rows.size, np.bool_)
    begins_an_edge[shapes.starts[1:] - 1] = False
    edges = np.flatnonzero(begins_an_edge)
    upper = np.ceil(np.minimum(rows[edges], rows[edges + 1])).clip(top, bottom).astype(np.int64)
    lower = np.ceil(np.maximum(rows[edges], rows[edges + 1])).clip(top, bottom).astype(np.int64)
    edge = np.repeat(edges, lower - upper)
    row = ranges(upper, lower - upper)
    share = (row - rows[edge]) / (rows[edge + 1] - rows[edge])
    column = columns[edge] + share * (columns[edge + 1] - columns[edge])
    return _Crossings(sink[edge], row, column)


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


def _runs_inside(tiling: Tiling, shapes: Batch, sink: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of cells whose centres are inside polygons, by the even-odd rule. ``sink`` is each vertex's."""
    for top in range(0, tiling.rows, tiling.height):
        found = _crossings(shapes, sink, top, min(top + tiling.height, tiling.rows))
        order = np.lexsort((found.column, found.row, found.sink))
        exits = order[1::2]
        entries = order[::2][: exits.size]
        columns = np.ceil(found.column).clip(0, tiling.columns).astype(np.int64)
        run_of_piece, column, length = _cut_at_tile_borders(tiling, columns[entries], columns[exits])
        entry = entries[run_of_piece]
        yield records(row=found.row[entry], column=column, length=length, sink=found.sink[entry])


def _candidates(run: Run, sinks: Layer) -> tuple[Ledger, np.ndarray]:
    """The runs of cells that each sink may choose from, and the middle of each."""
    tiling = run.tiling
    ledger = Ledger(run.scratch / "sink-runs", run.tiling)
    middles = np.empty((2, 0))
    for shapes in sinks.batches():
        # Each point is a sink of its own, and so are all the rings of one feature together.
        begins = (shapes.kinds == POINT) | (np.diff(shapes.features, prepend=-1) != 0)
        sink_of_vertex = np.repeat(np.cumsum(begins) - 1, np.diff(shapes.starts))
        vertex_counts = np.bincount(sink_of_vertex)
        middle_row = np.bincount(sink_of_vertex, shapes.rows) / vertex_counts
        middle_column = np.bincount(sink_of_vertex, shapes.columns) / vertex_counts
        middle = np.array([middle_row, middle_column])
        covered = np.zeros(middle.shape[1], bool)
        before = middles.shape[1]
        for runs in _runs_inside(tiling, shapes, sink_of_vertex + before):
            run.check_cancel()
            covered[runs["sink"] - before] = True
            ledger.add(runs)
        # A point, or a polygon too small to hold a cell's centre.
        row, column = cell_of(middle)
        small = np.flatnonzero(~covered & tiling.holds(row, column))
        ledger.add(records(row=row[small], column=column[small], length=np.ones_like(small), sink=small + before))
        middles = np.hstack([middles, middle])
    return ledger.close(), middles


@kernel
def _lowest_in_runs(heights: Unpadded, rows: PerItem, columns: PerItem, lengths: PerItem, levels: PerItem) -> None:
    """Moves each run's column to its first lowest cell."""
    for run in range(rows.size):
        levels[run] = math.inf
        for column in range(columns[run], columns[run] + lengths[run]):
            if heights[rows[run], column] < levels[run]:
                levels[run] = heights[rows[run], column]
                columns[run] = column


def _best(found: np.ndarray) -> np.ndarray:
    found = found[np.lexsort((found["column"], found["row"], found["level"], found["sink"]))]
    return found[(np.diff(found["sink"], prepend=-1) != 0) & (found["level"] < np.inf)]


def _lowest_in_tile(surface: Surface, candidates: Ledger, tile: Tile) -> np.ndarray:
    runs = candidates.within(*tile[1:])
    found = np.empty(runs.size, LOWEST)
    if runs.size:
        heights = surface.window(*tile[1:])
        if sea := surface.outfalls.sea:
            heights[sea.window(*tile[1:])] = np.nan
        _lowest_in_runs(heights, runs["row"], runs["column"], runs["length"], found["level"])
        found["row"], found["column"] = runs["row"] + tile.top, runs["column"] + tile.left
        found["sink"] = runs["sink"]
    return _best(found)


def sink_cells(run: Run, phase: str, surface: Surface, sinks: Layer) -> Ledger:
    candidates, middles = _candidates(run, sinks)
    action = partial(_lowest_in_tile, surface, candidates)
    by_tile = np.concatenate([found for _, found in run.each_tile(phase, action)])
    lowest = run.aside(by_tile.size, partial(_best, by_tile))
    lost = np.setdiff1d(np.arange(middles.shape[1]), lowest["sink"])
    if lost.size:
        run.warn(
            f"⟦sinks⟧: {counted(lost.size, 'feature')} with no cell of the DEM changed nothing; the first is at "
            f"{run.grid.describe_place(*middles[:, lost[0]])}. Move each off the nodata or the sea."
        )
    ledger = Ledger(run.scratch / "sinks", run.tiling)
    ledger.add(records(row=lowest["row"], column=lowest["column"]))
    return ledger.close()
