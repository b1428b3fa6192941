"""Walls: levees, kerbs and buildings, whose cells are raised so that water must go round them.

A wall takes every cell that its line or its outline crosses, so that no water slips through at a corner. Lidar often
has nodata for a house. Such cells get a *floor*: the highest ground beside any nodata of the same wall.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.cell_records import CellRecords, cells_of_runs, records
from ..engine.neighbours import neighbours_of
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..rasters.reading import Elevations
from ..shapes.cells import runs_of
from ..shapes.layer import ShapeLayer
from ..vectors.wkb import LINE

BUILDING = "building walls"


class WallCells(NamedTuple):
    """Runs of cells, or None where there are none."""

    walls: CellRecords | None
    lines: CellRecords | None  # Of the walls that are lines,
    floors: CellRecords | None  # and of those that have a floor, with its ``level``.


def _floors_in(reader: Elevations, walls: CellRecords, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """List the wall of each of a tile's cells that is nodata, and the highest ground beside that cell, or NaN."""
    runs = walls.within(*tile[1:])
    runs["row"] += 1
    runs["column"] += 1
    cells = cells_of_runs(runs, tile.width + 2)
    elevations = reader.tile(tile, halo=True).ravel()
    is_nodata = np.isnan(elevations[cells])
    beside = elevations[neighbours_of(tile, cells[is_nodata])]
    return np.repeat(runs["shape"], runs["length"])[is_nodata], np.fmax.reduce(beside, axis=1)


def wall_cells(run: Run, reader: Elevations, layer: ShapeLayer) -> WallCells:
    walls = CellRecords(run.scratch / "walls", run.tiling)
    lines = CellRecords(run.scratch / "line-walls", run.tiling)
    count = 0
    for shapes in layer.batches():
        # Each member of a feature is a wall of its own, so that houses which were dissolved keep their own floors.
        is_new = (np.diff(shapes.features, prepend=-1) != 0) | (np.diff(shapes.members, prepend=-1) != 0)
        numbers = count + np.cumsum(is_new, dtype=np.int64) - 1
        count = int(numbers[-1]) + 1
        for runs in runs_of(run.tiling, shapes._replace(features=numbers), with_outlines=True):
            run.check_cancel()
            walls.add(runs)
            lines.add(runs[shapes.kinds[np.searchsorted(numbers, runs["shape"])] == LINE])
    walls.close()

    levels = np.full(count, np.nan, reader.dtype)
    for _, (shapes, beside) in run.each_tile(BUILDING, partial(_floors_in, reader, walls), only=walls.tiles()):
        np.fmax.at(levels, shapes, beside)
    floors = CellRecords(run.scratch / "floors", run.tiling)
    for number in [] if np.isnan(levels).all() else walls.tiles():
        runs, _ = walls.of_tile(run.tiling.tile(number))
        runs = runs[~np.isnan(levels[runs["shape"]])]
        floors.add(records(row=runs["row"], column=runs["column"], length=runs["length"], level=levels[runs["shape"]]))
    return WallCells(*(runs.close() if runs.count else None for runs in (walls, lines, floors)))
