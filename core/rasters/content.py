"""What a result raster holds, and the metadata by which later runs know it."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .grid import ROUNDING_NOISE, Grid

if TYPE_CHECKING:  # The plugin reads these tags as QGIS starts, when GDAL's arrays may not load.
    from .source import Source

# Stored in users' files: these names and their values are a format that must stay readable.
CONTENT_TAG = "FLOWTILE_CONTENT"
ENCODING_TAG = "FLOWTILE_ENCODING"
UNITS_TAG = "FLOWTILE_UNITS"
PARAMETERS_TAG = "FLOWTILE_PARAMETERS"
VERSION_TAG = "FLOWTILE_VERSION"
GRID_TAG = "FLOWTILE_GRID"
LAND_TAG = "FLOWTILE_LAND_CELLS"
DOUBTS_TAG = "FLOWTILE_DOUBTS"
CHECKSUM_TAG = "FLOWTILE_CHECKSUM"
DIRECTION, ACCUMULATION, FILLED, DEPTH, ORDER, BASINS = (
    "direction",
    "accumulation",
    "filled",
    "depth",
    "order",
    "basins",
)
CHANGE, LENGTH, HAND, LINKS, FLOOD = "change", "length", "hand", "links", "flood"
DOUBTS = "doubts"
NO_ELEVATIONS = (DIRECTION, ACCUMULATION, ORDER, BASINS, LINKS, "sca")  # These are refused as a DEM.
FIRST, GREATEST, FARTHEST_FROM_0 = range(3)  # Which of four cells an overview keeps.


def tag(source: Source, name: str) -> str | None:
    """Read a tag. NetCDF puts a prefix before each name."""
    return next(
        (value for key, value in source.tags.items() if key.removeprefix("NC_GLOBAL#").removeprefix("GDAL_") == name),
        None,
    )


def recorded_parameters(source: Source) -> dict[str, Any]:
    """Read the settings with which Flowtile made a raster. There are none for another tool's."""
    try:
        parameters = json.loads(tag(source, PARAMETERS_TAG) or "")
    except ValueError:
        return {}
    return parameters if isinstance(parameters, dict) else {}


def measure_content(kind: str, nodata: float = math.nan, unit: str = "") -> Content:
    """Describe a result that is computed in Float64 and stored as Float32."""
    return Content(kind, np.dtype(np.float32), nodata, extremes_of(np.dtype(np.float32)), unit=unit)


def grid_tag(grid: Grid) -> str:
    return f"{grid.cell_width!r} {grid.cell_height!r} {grid.west!r} {grid.north!r} {grid.ground.name}"


def was_warped(source: Source) -> bool:
    """Tell whether a raster has left its recorded grid.

    Clipping, shifting and assigning a CRS are harmless, and pass.
    """
    grid = source.grid
    try:
        *numbers, crs = (tag(source, GRID_TAG) or "").split(maxsplit=4)
        width, height, west, north = map(float, numbers)
    except ValueError:
        return False
    resized = not np.allclose((width, height), (grid.cell_width, grid.cell_height), rtol=1e-4, atol=0)
    shifts = np.array([(grid.west - west) / width, (grid.north - north) / height])
    return resized or (crs != grid.ground.name and np.abs(shifts - shifts.round()).max() > ROUNDING_NOISE)


@dataclass(frozen=True)
class Content:
    kind: str
    dtype: np.dtype
    nodata: float | None
    extremes: tuple[float, float]  # The values that a format is likeliest to spoil.
    tags: dict[str, str] = field(default_factory=dict)
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""

    @property
    def overviews(self) -> int:
        return {
            ACCUMULATION: GREATEST,
            DEPTH: GREATEST,
            FLOOD: GREATEST,
            ORDER: GREATEST,
            "sca": GREATEST,
            "spi": GREATEST,
            CHANGE: FARTHEST_FROM_0,
        }.get(self.kind, FIRST)

    def gaps(self, values: np.ndarray) -> np.ndarray:
        if self.nodata is None:
            return np.zeros(values.shape, bool)
        return np.isnan(values) if math.isnan(self.nodata) else values == self.nodata

    def stored_as(self, stored: Content, values: np.ndarray) -> np.ndarray:
        if stored is self:
            return values
        gaps = self.gaps(values)
        converted = np.where(gaps, values.dtype.type(0), values).astype(stored.dtype)
        if stored.nodata is not None:
            converted[gaps] = stored.nodata
        return converted


def extremes_of(dtype: np.dtype) -> tuple[float, float]:
    """Return the extremes of a result that may hold any value but its type's outermost two, left to nodata."""
    if dtype.kind == "f":
        return float(dtype.type(-1 / 3)), float(dtype.type(1e7 / 3))
    return max(np.iinfo(dtype).min + 2, 1 - 2**53), min(np.iinfo(dtype).max - 1, 2**53 - 1)
