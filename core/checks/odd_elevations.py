"""Noticing elevations that are not in the unit that they were taken in, or too coarse for slopes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..common.wording import verbatim
from ..engine import outbox
from ..engine.neighbours import steps
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters import elevation_unit
from ..rasters.grid import Grid
from ..rasters.reading import HIGHEST_LAND_METRES, TOO_HIGH, Elevations

WINDOW_SIDE, ENOUGH_CELLS, MOST_WINDOWS = 64, 2**16, 128
# Land is too high only where 3 × 3 cells are, and differ by less than this share. A spike or a nodata value is not.
SMOOTH_SHARE = 0.25
# Between neighbours, in m/m. In high mountains the median is under 1.
STEEPEST_MEDIAN = 2
FEWEST_STEPS = 100
# Terraces are where this share of neighbours is level, and most of the others differ by the least that they can.
LEVEL_SHARE = 0.5
NOTABLE_STRIPES = 5  # The slope at a terrace's edge, over that which its level ground is given.


class ElevationSample(NamedTuple):
    """Elevations are as stored. A *rise* is from a cell to the next one east or south, either way."""

    elevations: np.ndarray
    rises: np.ndarray
    step_lengths: np.ndarray  # For each rise.


class Peak(NamedTuple):
    metres: float
    cell: int  # In the raster, row by row.


def _windows(grid: Grid, cells: np.ndarray | None) -> Iterator[Tile]:
    windows = Tiling.of(grid.rows, grid.columns, WINDOW_SIDE, WINDOW_SIDE)
    if cells is None:
        return windows.scattered()
    return map(windows.tile, dict.fromkeys(windows.number_at(*np.divmod(cells, grid.columns)).tolist()))


def sample_elevations(run: Run, reader: Elevations, at_cells: np.ndarray | None = None) -> ElevationSample:
    """Read windows from all over the DEM, or ``at_cells``. One that is all level is a sea or a lake, and left out."""
    grid = reader.grid
    elevations, rises, step_lengths = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    cells = 0
    for window in islice(_windows(grid, at_cells), MOST_WINDOWS):
        run.check_cancel()
        with outbox.collecting():  # The run meets the same cells, and warns then.
            values = reader.window(*window[1:]).astype(np.float64)
        present = values[~np.isnan(values)]
        if not present.size or present.min() == present.max():
            continue
        elevations.append(present)
        row = window.top
        for axis, step_length in enumerate((grid.distance(row, 0, row + 1, 0), grid.distance(row, 0, row, 1))):
            along = np.abs(np.diff(values, axis=axis))
            rises.append(along[~np.isnan(along)])
            step_lengths.append(np.full(rises[-1].size, max(step_length, 1e-9)))
        cells += present.size
        if cells >= ENOUGH_CELLS:
            break
    return ElevationSample(np.concatenate(elevations), np.concatenate(rises), np.concatenate(step_lengths))


def _doubt_from_metadata(reader: Elevations) -> str | None:
    source = reader.source
    of_band = elevation_unit.of_band(source)
    of_crs = elevation_unit.of_crs(source)
    if of_band and of_crs and not math.isclose(of_band.metres, of_crs.metres, rel_tol=1e-4):
        return f"its band says {of_band.name} and its CRS says {of_crs.name}"
    if of_band or of_crs:
        return None
    if source.unit:
        return f"its band has the unit “{verbatim(source.unit[:40])}”, which Flowtile does not know"
    ground = source.grid.ground
    if not ground.geographic and ground.unit != 1:
        return f"it names no unit for them, and its map unit is {ground.unit:.4g} m"
    return None


def _doubt_from_values(reader: Elevations, sample: ElevationSample) -> str | None:
    if sample.rises.size < FEWEST_STEPS:
        return None
    slope = np.median(sample.rises * reader.metres_per_stored / sample.step_lengths)
    # A grid in degrees that has no CRS gets a warning of its own.
    if slope > STEEPEST_MEDIAN and not reader.grid.looks_like_degrees():
        return f"half of its slopes would then be over {slope:.2g} m/m"
    return None


def _peak_in_tile(reader: Elevations, tile: Tile) -> Peak | None:
    elevations = reader.tile(tile, halo=True)
    cells = np.flatnonzero(np.pad(inside(elevations) > reader.packed_metres(HIGHEST_LAND_METRES), 1))
    own = elevations.ravel()[cells]
    lowest, highest = own.copy(), own.copy()
    equals = np.zeros(cells.size, np.uint8)
    for step in steps(tile.width).view(np.int64)[:8]:
        neighbours = elevations.ravel()[cells + step]
        np.minimum(lowest, neighbours, out=lowest)
        np.maximum(highest, neighbours, out=highest)
        equals += neighbours == own
    is_high = lowest > reader.packed_metres(HIGHEST_LAND_METRES)
    is_land = is_high & (highest - lowest < SMOOTH_SHARE * (lowest - reader.packed(0))) & (equals < 4)
    if not is_land.any():
        return None
    best = np.where(is_land, own, -np.inf).argmax()
    row, column = tile.position(cells[best])
    metres = (float(own[best]) * reader.source.scale + reader.source.offset) * reader.unit.metres
    return Peak(metres, int(row * reader.grid.columns + column))


def impossible_peak(run: Run, reader: Elevations) -> Peak | None:
    """Find the highest land that has been read so far, if that is higher than any on Earth."""
    peaks = filter(None, run.look_again(TOO_HIGH, partial(_peak_in_tile, reader)))
    return max(peaks, key=lambda peak: (peak.metres, -peak.cell), default=None)


def _doubt_from_peak(run: Run, reader: Elevations) -> str | None:
    peak = impossible_peak(run, reader)
    if peak is None:
        return None
    place = run.grid.describe_place(*divmod(peak.cell, run.grid.columns))
    return f"land would then lie above {HIGHEST_LAND_METRES:,} m, up to {peak.metres:,.0f} m at {place}"


def warn_of_unit(run: Run, reader: Elevations, sample: ElevationSample, peak_cell: int | None = None) -> bool:
    """Warn if the unit of the elevations is in doubt, and return whether it is. Call it once the DEM has been read.

    ``peak_cell`` is where an earlier run found land too high.
    """
    if peak_cell is not None:
        run.sightings[TOO_HIGH].add(run.tiling.number_at(*divmod(peak_cell, run.grid.columns)))
    from_metadata = None if reader.unit.is_chosen else _doubt_from_metadata(reader)
    doubt = from_metadata or _doubt_from_peak(run, reader) or _doubt_from_values(reader, sample)
    if doubt:
        run.warn(
            f"The elevations of {run.input_name} were taken as {reader.unit.name}, but {doubt}. ⟦→⟧ If they are in "
            "another unit, set ⟦z_factor⟧: 0.3048 for feet, 0.1 for decimetres, or 0.01 for centimetres."
        )
    return doubt is not None


def warn_of_terraces(run: Run, reader: Elevations, sample: ElevationSample, min_slope: float) -> None:
    if sample.rises.size < FEWEST_STEPS or (sample.elevations % 1).any():
        return
    level = np.count_nonzero(sample.rises == 0)
    by_one = sample.rises == 1
    is_terraced = level >= LEVEL_SHARE * sample.rises.size and 2 * by_one.sum() > sample.rises.size - level
    if is_terraced and reader.metres_per_stored / sample.step_lengths[by_one].mean() >= NOTABLE_STRIPES * min_slope:
        run.warn(
            f"{run.input_name} holds whole-number elevations, in steps of {reader.unit.text(reader.source.scale)}, so "
            "its gentle slopes are terraces and the indices come out in stripes there. Use a DEM with decimals, or "
            "raise ⟦min_slope⟧ to the real slope of that land."
        )
