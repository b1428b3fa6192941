"""Placing the user's points on the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..common.errors import FlowtileError
from ..engine.tiling import Tiling
from ..jobs.inputs import Input
from ..jobs.job import Job
from ..rasters.directions import Directions
from ..rasters.reading import Values

SEARCH_WINDOW = 1024


class Gauges(NamedTuple):
    """The user's points, in the raster's CRS, and how they find the river."""

    points: Sequence[tuple[float, float]] | None
    names: Sequence[str]
    accumulation: Input | None
    reach: float


@dataclass
class Outlet:
    """Where a point went. ``basin`` is None for one that got no basin, and ``moved_m`` for one that got no cell."""

    name: str
    x: float
    y: float
    basin: int | None = None
    moved_m: float | None = None
    upstream_cells: int | None = None


def _mostly_falls_downstream(codes: np.ndarray, totals: np.ndarray) -> bool:
    rows, columns = np.nonzero(codes < UNDEFINED)
    down, across = np.array([ROW_STEP, COLUMN_STEP])[:, codes[rows, columns]]
    below = np.pad(np.abs(totals), 1, constant_values=np.nan)[rows + down + 1, columns + across + 1]
    change = below - np.abs(totals[rows, columns])
    return np.count_nonzero(change < 0) > np.count_nonzero(change > 0) + 2


def _snap(
    job: Job, directions: Directions, values: Values, row: float, column: float, reach: float
) -> tuple[int, int] | None:
    """The cell of greatest accumulation within reach, counting the point's own; of equals, the nearest."""
    grid, own = directions.grid, (math.floor(row + 0.5), math.floor(column + 0.5))
    down = reach / float(grid.distance(0, 0, 1, 0)) * 1.02 + 1  # A degree of latitude varies by 1%.
    top, bottom = max(0, math.floor(row - down)), min(grid.rows, math.ceil(row + down) + 1)
    if top >= bottom:
        return None
    rows = np.array([top, bottom - 1, row])
    across = reach / max(float(grid.distance(rows, 0, rows, 1).min()), 1e-9) + 1
    left, right = max(0, math.floor(column - across)), min(grid.columns, math.ceil(column + across) + 1)
    if left >= right:
        return None
    candidates = []
    for part in Tiling.of(bottom - top, right - left, SEARCH_WINDOW, SEARCH_WINDOW).tiles():
        job.check_cancel()
        window = top + part.top, left + part.left, part.height, part.width
        rows, columns = np.ogrid[window[0] : window[0] + part.height, window[1] : window[1] + part.width]
        distance, totals = grid.distance(row, column, rows, columns), values.window(*window)
        near = (distance <= reach * (1 + 1e-9)) | ((rows == own[0]) & (columns == own[1]))
        codes = directions.window(*window)
        usable = near & (codes != NODATA) & ~np.isnan(totals)
        if _mostly_falls_downstream(codes, totals):
            job.warn(f"{values.source.name} falls downstream, so it is not an accumulation of these directions.")
        if usable.any():
            best = np.where(usable & (totals == totals[usable].max()), distance, np.inf).argmin()
            down_by, across_by = divmod(int(best), part.width)
            candidates.append((-totals.flat[best], distance.flat[best], window[0] + down_by, window[1] + across_by))
    return min(candidates)[2:] if candidates else None


def place(
    job: Job,
    directions: Directions,
    accumulation: Values | None,
    points: Sequence[tuple[float, float]],
    names: Sequence[str],
    reach: float,
) -> tuple[list[Outlet], dict[tuple[int, int], int]]:
    """An outlet for each point, and the basin number of each cell that holds one. Warns of each misplaced point."""
    grid = directions.grid
    outlets: list[Outlet] = []
    taken: dict[tuple[int, int], int] = {}
    for number, ((x, y), name) in enumerate(zip(points, names), start=1):
        job.advance(number / len(points))
        outlets.append(outlet := Outlet(name, x, y))
        if not (math.isfinite(x) and math.isfinite(y)):
            job.warn(f"{name} has no position on the raster's map, so it gets no basin.")
            continue
        row, column = grid.locate(x, y)
        own = math.floor(row + 0.5), math.floor(column + 0.5)
        valid = directions.window(*own, 1, 1)[0, 0] != NODATA
        cell = _snap(job, directions, accumulation, row, column, reach) if accumulation and reach else None
        cell = cell or (own if valid else None)
        if not valid:
            where = "on nodata" if 0 <= own[0] < grid.rows and 0 <= own[1] < grid.columns else "off the raster"
            outcome = "and was snapped to a cell nearby" if cell else "so it gets no basin. Check its position and CRS"
            job.warn(f"{name} lies {where}, {outcome}.")
        if cell is None:
            continue
        (outlet.x, outlet.y), outlet.moved_m = grid.centre(*cell), float(grid.distance(row, column, *cell))
        if taken.setdefault(cell, number) == number:
            outlet.basin = number
        else:
            job.warn(
                f"{name} falls in the same cell as {outlets[taken[cell] - 1].name}, which gets the basin. "
                "Move one of them, or lower ⟦snap_distance⟧."
            )
    return outlets, taken


def check_snapping(reach: float, has_accumulation: bool) -> None:
    if not 0 <= reach < math.inf:
        raise FlowtileError(f"⟦snap_distance⟧ is {reach}. Give 0 or more metres.")
    if reach and not has_accumulation:
        raise FlowtileError("⟦snap_distance⟧ needs ⟦accumulation⟧ to snap to. Choose one, or set the distance to 0.")
