"""Culverts: the cells along a line are lowered to the straight grade between its ends."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.cell_records import CellRecords, records
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..shapes.cells import cells_along
from ..shapes.layer import GridShapes, ShapeLayer, cell_of
from .outfalls import INLAND
from .surface import Surface, sample

GRADING, REGRADING = "opening culverts", "deepening culverts"
ROUNDING_METRES = 0.001
PLACES_IN_WARNING = 10


class _Opened(NamedTuple):
    cells: CellRecords
    ungraded: np.ndarray  # The first row and column of each culvert that has an end with no elevation,
    idle: np.ndarray  # and of each other one that lowered nothing.


def _inland_cells(surface: Surface, drawn: CellRecords, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the records of a tile's cells that may be lowered, and their elevations."""
    elevations = surface.tile(tile, halo=True)
    outfall = surface.outfalls.kinds(elevations, tile.top - 1, tile.left - 1)
    found, cells = drawn.of_tile(tile)
    is_inland = outfall.ravel()[cells] == INLAND
    return found[is_inland], elevations.ravel()[cells[is_inland]]


def _grades(run: Run, surface: Surface, lines: GridShapes) -> np.ndarray:
    """Find the elevation of each vertex on the straight grade between its line's ends. NaN if an end has none."""
    first = lines.starts[:-1]
    last = lines.starts[1:] - 1
    ends = np.concatenate([first, last])
    rows, columns = cell_of(lines.rows[ends]), cell_of(lines.columns[ends])
    elevations = sample(run, surface, rows, columns, lambda _: run.check_cancel())
    first_elevation, last_elevation = np.split(elevations.astype(np.float64), 2)

    # The lines are laid end to end, so that one sum serves them all.
    step_lengths = run.grid.distance(lines.rows[:-1], lines.columns[:-1], lines.rows[1:], lines.columns[1:])
    step_lengths[last[:-1]] = 0
    travelled = np.append(0, np.cumsum(step_lengths))
    lengths = travelled[last] - travelled[first]
    lengths[lengths == 0] = 1  # Or a line of one place would divide 0 by 0.

    line = np.repeat(np.arange(first.size), np.diff(lines.starts))
    from_start = travelled - travelled[first][line]
    rise = last_elevation - first_elevation
    return first_elevation[line] + rise[line] * from_start / lengths[line]


def _open_culverts(run: Run, phase: str, surface: Surface, culverts: ShapeLayer) -> _Opened:
    name = phase.replace(" ", "-")
    drawn = CellRecords(run.scratch / f"{name}-lines", run.tiling)
    starts = np.empty((0, 2))
    has_grade = np.empty(0, np.bool_)
    for lines in culverts.batches():
        grades = _grades(run, surface, lines)
        for cells in cells_along(run, lines):
            before = cells.along.astype(np.int64)
            share = cells.along % 1
            levels = grades[before] + share * (grades[before + (share > 0)] - grades[before])
            numbers = len(starts) + np.searchsorted(lines.starts, before, "right") - 1
            levels = levels.astype(surface.reader.dtype)
            drawn.add(records(row=cells.rows, column=cells.columns, level=levels, culvert=numbers))
        first = lines.starts[:-1]
        starts = np.vstack([starts, np.column_stack([lines.rows[first], lines.columns[first]])])
        has_grade = np.append(has_grade, ~np.isnan(grades[first]))

    lowered = CellRecords(run.scratch / name, run.tiling)
    lowers = np.zeros_like(has_grade)
    drawn.close()
    for _, (cells, elevations) in run.each_tile(phase, partial(_inland_cells, surface, drawn), only=drawn.tiles()):
        lowered.add(cells[cells["level"] < elevations])
        depths = (elevations - cells["level"]) * surface.reader.metres_per_stored
        lowers[cells["culvert"][depths > ROUNDING_METRES]] = True
    return _Opened(lowered.close(), starts[~has_grade], starts[has_grade & ~lowers])


def _warn_of(run: Run, starts: np.ndarray, problem: str, remedy: str) -> None:
    if len(starts):
        places = "; ".join(run.grid.describe_place(*start) for start in starts[:PLACES_IN_WARNING])
        more = "; …" if len(starts) > PLACES_IN_WARNING else ""
        run.warn(f"⟦culverts⟧: {counted(len(starts), 'line')} {problem}, starting at {places}{more}. {remedy}")


def lowered_cells(run: Run, surface: Surface, culverts: ShapeLayer) -> CellRecords:
    opened = _open_culverts(run, GRADING, surface, culverts)
    _warn_of(
        run, opened.ungraded, "with an end on nodata or off the raster changed nothing", "Put both ends on the DEM."
    )
    _warn_of(run, opened.idle, "lowered nothing", "Draw each from the low ground on one side of its road to the other.")
    return opened.cells


def deepened_cells(run: Run, burnt: Surface, culverts: ShapeLayer) -> CellRecords:
    """Open the culverts again on burnt ground, with no warnings. There one may well have nothing left to do."""
    return _open_culverts(run, REGRADING, burnt, culverts).cells
