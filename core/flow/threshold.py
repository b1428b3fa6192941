"""Where streams begin: at a threshold in a given accumulation, or at an area that a chain adds up itself."""

from __future__ import annotations

import math

from ..common.errors import FlowtileError
from ..common.options import UNITS, units_label
from ..jobs.job import Job
from ..jobs.run import Run
from ..rasters.content import LAND_TAG, UNITS_TAG, tag
from ..rasters.grid import Grid
from ..rasters.reading import Values
from ..rasters.source import Source
from .contributions import SQUARE_METRES


def check_threshold(threshold: float) -> float:
    if not math.isfinite(threshold):
        raise FlowtileError(f"⟦threshold⟧ is {threshold}. Give a number.")
    return float(threshold)


def note_threshold(job: Job, accumulation: Values, threshold: float) -> None:
    unit, _, weighted = (tag(accumulation.source, UNITS_TAG) or "").partition(" ")
    units = (
        units_label(unit, bool(weighted))
        if unit in UNITS
        else "in the accumulation's own units, which it does not record"
    )
    job.inputs.notes.append(f"Threshold: {threshold:,.10g} {units}.")


def warn_of_no_streams(run: Run, accumulation: Values, greatest: float) -> None:
    if math.isfinite(greatest):
        run.warn(f"No cell reaches ⟦threshold⟧: the greatest accumulation is {greatest:,.10g}. Lower it.")
    else:
        run.warn(f"Every cell of {accumulation.source.name} is nodata, so there are no streams.")


def check_stream_area(km2: float | None) -> None:
    if km2 is not None and not 0 < km2 < math.inf:
        raise FlowtileError(f"⟦stream_area⟧ is {km2:g}. Give an area above 0 km², or leave it empty to have it chosen.")


def _cell_km2(grid: Grid) -> float:
    return float(grid.cell_areas(grid.rows // 2, 1)[0]) / SQUARE_METRES["km2"]


def land_cells_of(accumulation: Source) -> int:
    """Return an accumulation's cells of land as Flowtile recorded them, or else all its cells."""
    recorded = tag(accumulation, LAND_TAG) or ""
    return int(recorded) if recorded.isdecimal() else accumulation.grid.cells


def stream_area_for(grid: Grid, valid_cells: int) -> float:
    """Choose a stream area, in km²: that of three times the square root of the number of cells.

    That is no blur on a large DEM. With less, a point near a stream too often snaps to a gully beside it.
    """
    return float(f"{_cell_km2(grid) * 3 * math.sqrt(max(valid_cells, 1)):.2g}")


def choose_stream_area(run: Run, km2: float | None, valid_cells: int) -> float:
    cell = _cell_km2(run.grid)
    area = km2 or stream_area_for(run.grid, valid_cells)
    how = "" if km2 else ", chosen from the size of the raster. Set ⟦stream_area⟧ for more or fewer"
    run.summary.append(f"Streams begin at {area:,.10g} km², about {area / cell:,.0f} cells{how}.")
    return area
