"""The wall that closes a crossing, and the water that still gets round a wall."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal

from ...core.common.options import ListedCrossing
from ...core.rasters.gdal_calls import complaints, try_open
from .dem_layers import DemLayers
from .edits import Points

SHORTEST, LONGEST = 25, 150  # In metres, to each side.
TURNS = np.radians(
    [0, -10, 10, -20, 20, -30, 30, -45, 45]
)  # From the square to the crossing. Of equals the first wins.
SAMPLES = 30
ROUND_AN_END = 4  # In cells.


def wall_across(dem: DemLayers, crossing: ListedCrossing) -> Points:
    """Lay a straight wall through the crest, to where the ground behind the bank is as high on either side."""
    scale = np.array(dem.metres_per_unit())
    inlet, outlet = np.array(crossing.ends) * scale

    def ground(places: np.ndarray) -> np.ndarray:
        return np.array([dem.elevation_at(*place) for place in (places / scale).tolist()])

    along = np.linspace(inlet, outlet, SAMPLES)
    crest = along[np.nan_to_num(ground(along), nan=-np.inf).argmax()]
    east, north = outlet - inlet
    angles = np.arctan2(east, -north) + TURNS
    headings = np.column_stack([np.cos(angles), np.sin(angles)])

    # The bank runs the way in which the ground falls least below its crest.
    near = np.linspace(-1, 1, SAMPLES)[:, None] * max(SHORTEST, np.hypot(east, north))
    dips = [np.nansum(np.maximum(crossing.values["crest"] - ground(crest + near * way), 0)) for way in headings]
    heading = headings[np.argmin(dips)]

    ends = []
    metres = np.linspace(SHORTEST, LONGEST, SAMPLES)
    for way in (heading, -heading):
        is_under_water = ground(inlet + metres[:, None] * way) < crossing.values["crest"]
        length = LONGEST if is_under_water.all() else metres[is_under_water.argmin()]
        ends.append(tuple(((crest + length * way) / scale).tolist()))
    return tuple(ends)


def km2_round_the_ends(accumulation: Path, wall: Points) -> float:
    """Find the largest flow beside either end of a wall."""
    dataset = try_open(str(accumulation))
    if dataset is None:
        return 0.0
    to_cells = gdal.InvGeoTransform(dataset.GetGeoTransform())
    sides = dataset.RasterXSize, dataset.RasterYSize
    largest = 0.0
    for end in (wall[0], wall[-1]):
        cell = np.floor(gdal.ApplyGeoTransform(to_cells, *end))
        first, stop = np.clip([cell - ROUND_AN_END, cell + ROUND_AN_END + 1], 0, sides).astype(int)
        if (stop > first).all():
            with complaints():
                stored = dataset.ReadRaster(*first.tolist(), *(stop - first).tolist(), buf_type=gdal.GDT_Float64)
            largest = float(np.fmax.reduce(np.frombuffer(stored or b""), initial=largest))
    return largest * (dataset.GetRasterBand(1).GetScale() or 1)
