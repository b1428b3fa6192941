"""Real sinks: the cell of each point, and the lowest cell of each polygon."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..common.wording import counted
from ..engine.cell_records import CellRecords, records
from ..engine.jit import kernel
from ..engine.layouts import PerItem, Unpadded
from ..engine.lists import first_of_each
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..shapes.cells import runs_inside
from ..shapes.layer import ShapeLayer, cell_of
from ..vectors.wkb import POINT
from .surface import Surface

LOWEST = np.dtype([("level", np.float64), ("row", np.int32), ("column", np.int32), ("sink", np.int64)])


def _candidates(run: Run, sinks: ShapeLayer) -> tuple[CellRecords, np.ndarray]:
    """List the runs of cells that each sink may choose from, and the middle of each."""
    tiling = run.tiling
    cell_records = CellRecords(run.scratch / "sink-runs", run.tiling)
    middles = np.empty((2, 0))
    for shapes in sinks.batches():
        # Each point is a sink of its own, and so are all the rings of one feature together.
        begins = (shapes.kinds == POINT) | (np.diff(shapes.features, prepend=-1) != 0)
        sink_of_vertex = np.repeat(np.cumsum(begins, dtype=np.int64) - 1, np.diff(shapes.starts))
        vertex_counts = np.bincount(sink_of_vertex)
        middle_row = np.bincount(sink_of_vertex, shapes.rows) / vertex_counts
        middle_column = np.bincount(sink_of_vertex, shapes.columns) / vertex_counts
        middle = np.array([middle_row, middle_column])
        covered = np.zeros(middle.shape[1], bool)
        before = middles.shape[1]
        for runs in runs_inside(tiling, shapes, sink_of_vertex + before):
            run.check_cancel()
            covered[runs["shape"] - before] = True
            cell_records.add(runs)
        # A point, or a polygon too small to hold a cell's centre.
        row, column = cell_of(middle)
        small = np.flatnonzero(~covered & tiling.holds(row, column))
        cell_records.add(
            records(row=row[small], column=column[small], length=np.ones_like(small), shape=small + before)
        )
        middles = np.hstack([middles, middle])
    return cell_records.close(), middles


@kernel
def _lowest_in_runs(elevations: Unpadded, rows: PerItem, columns: PerItem, lengths: PerItem, levels: PerItem) -> None:
    """Move each run's column to its first lowest cell."""
    for run in range(rows.size):
        levels[run] = math.inf
        for column in range(columns[run], columns[run] + lengths[run]):
            if elevations[rows[run], column] < levels[run]:
                levels[run] = elevations[rows[run], column]
                columns[run] = column


def _best(found: np.ndarray) -> np.ndarray:
    lowest = found[first_of_each(found["sink"], found["level"], found["row"], found["column"])]
    return lowest[lowest["level"] < np.inf]


def _lowest_in_tile(surface: Surface, candidates: CellRecords, tile: Tile) -> np.ndarray:
    runs = candidates.within(*tile[1:])
    found = np.empty(runs.size, LOWEST)
    if runs.size:
        elevations = surface.window(*tile[1:])
        if sea := surface.outfalls.sea:
            elevations[sea.window(*tile[1:])] = np.nan
        _lowest_in_runs(elevations, runs["row"], runs["column"], runs["length"], found["level"])
        found["row"], found["column"] = runs["row"] + tile.top, runs["column"] + tile.left
        found["sink"] = runs["shape"]
    return _best(found)


def sink_cells(run: Run, phase: str, surface: Surface, sinks: ShapeLayer) -> CellRecords:
    candidates, middles = _candidates(run, sinks)
    action = partial(_lowest_in_tile, surface, candidates)
    by_tile = np.concatenate([found for _, found in run.each_tile(phase, action)])
    lowest = run.aside(by_tile.size, partial(_best, by_tile))
    lost = np.setdiff1d(np.arange(middles.shape[1]), lowest["sink"])
    if lost.size:
        run.warn(
            f"⟦sinks⟧: {counted(lost.size, 'feature')} with no cell of the DEM changed nothing; the first is at "
            f"{run.grid.describe_place(*middles[:, lost[0]])}. ⟦→⟧ Move each off the nodata or the sea."
        )
    cell_records = CellRecords(run.scratch / "sinks", run.tiling)
    cell_records.add(records(row=lowest["row"], column=lowest["column"]))
    return cell_records.close()
