"""Real sinks: the cell of each point, and the lowest cell of each polygon."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.layouts import PerItem, Unpadded
from ..engine.ledger import Ledger, records
from ..engine.tiling import Tile, Tiling, ranges
from ..jobs.run import Run
from ..vectors.wkb import POINT
from .parts import Batch, cell_of
from .shapes import Layer
from .surface import Surface

LOWEST = np.dtype([("level", np.float64), ("row", np.int32), ("column", np.int32), ("sink", np.int64)])


def _runs_inside(tiling: Tiling, shapes: Batch, sink: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of cells whose centres are inside polygons, by the even-odd rule. ``sink`` is each vertex's."""
    rows, columns = shapes.rows, shapes.columns
    edges = np.ones(shapes.rows.size, bool)
    edges[shapes.starts[1:] - 1] = False
    edges = np.flatnonzero(edges)
    first, stop = np.sort(np.ceil([rows[edges], rows[edges + 1]]), axis=0).astype(np.int64)
    for top in range(0, tiling.rows, tiling.height):
        start = first.clip(top)
        counts = (stop.clip(max=min(top + tiling.height, tiling.rows)) - start).clip(0)
        edge = np.repeat(edges, counts)
        row = ranges(start, counts)
        crossing = columns[edge] + (row - rows[edge]) / (rows[edge + 1] - rows[edge]) * (
            columns[edge + 1] - columns[edge]
        )
        order = np.lexsort((crossing, row, sink[edge]))
        order = order[: order.size // 2 * 2]
        left, right = np.ceil(crossing[order]).clip(0, tiling.columns).astype(np.int64).reshape(-1, 2).T
        # Each run is cut at the tiles' borders.
        pieces = np.where(right > left, (right - 1) // tiling.width - left // tiling.width + 1, 0)
        left, right, run = (np.repeat(values, pieces) for values in (left, right, order[::2]))
        border = (left // tiling.width + ranges(0, pieces)) * tiling.width
        left, right = np.maximum(left, border), np.minimum(right, border + tiling.width)
        yield records(row=row[run], column=left, length=right - left, sink=sink[edge[run]])


def _candidates(run: Run, sinks: Layer) -> tuple[Ledger, np.ndarray]:
    """The runs of cells that each sink may choose from, and the middle of each."""
    tiling = run.tiling
    ledger = Ledger(run.scratch / "sink-runs", run.tiling)
    middles = np.empty((2, 0))
    for shapes in sinks.batches():
        # Each point is a sink of its own, and so are all the rings of one feature together.
        begins = (shapes.kinds == POINT) | (np.diff(shapes.features, prepend=-1) != 0)
        sink_of_vertex = np.repeat(np.cumsum(begins) - 1, np.diff(shapes.starts))
        middle = np.array(
            [
                np.bincount(sink_of_vertex, along) / np.bincount(sink_of_vertex)
                for along in (shapes.rows, shapes.columns)
            ]
        )
        covered = np.zeros(middle.shape[1], bool)
        before = middles.shape[1]
        for runs in _runs_inside(tiling, shapes, sink_of_vertex + before):
            run.check_cancel()
            covered[runs["sink"] - before] = True
            ledger.add(runs)
        # A point, or a polygon too small to hold a cell's centre.
        row, column = cell_of(middle)
        small = np.flatnonzero(~covered & (row >= 0) & (row < tiling.rows) & (column >= 0) & (column < tiling.columns))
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
    step = partial(_lowest_in_tile, surface, candidates)
    by_tile = np.concatenate([found for _, found in run.each_tile(phase, step)])
    lowest = run.aside(by_tile.size, partial(_best, by_tile))
    if (lost := np.flatnonzero(np.bincount(lowest["sink"], minlength=middles.shape[1]) == 0)).size:
        run.warn(
            f"⟦sinks⟧: {counted(lost.size, 'feature')} with no cell of the DEM changed nothing; the first is at "
            f"{run.grid.describe_place(*middles[:, lost[0]])}. Move each off the nodata or the sea."
        )
    ledger = Ledger(run.scratch / "sinks", run.tiling)
    ledger.add(records(row=lowest["row"], column=lowest["column"]))
    return ledger.close()
