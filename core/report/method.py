"""What the report says of its data and its settings, and of where an outlet is."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..basins.outlets import Outlets
from ..common.options import BETWEEN, LINKS, WHOLE
from ..common.units import DEM_UNIT, Units
from ..common.wording import amount, significant, to_within, without_secrets, worded
from ..jobs.job import Job
from ..rasters.content import recorded_parameters
from ..rasters.grid import Grid
from ..rasters.ground import reprojected, spatial_reference
from ..routed_grid import RoutedGrid

SPLIT_NAMES = {
    WHOLE: "Each outlet's whole catchment",
    BETWEEN: "The land between outlets",
    LINKS: "One for each stream link",
}
# The label and the unit of each, by its name in a raster's metadata.
SETTINGS = {
    "gap_width": ("Gap width", "cells"),
    "sea_level": ("Sea level", DEM_UNIT),
    "rivers": ("Rivers burnt", ""),
    "burn_depth": ("Burn depth", DEM_UNIT),
    "culverts": ("Culverts given", ""),
    "culvert_reach": ("Culvert reach", "m"),
    "walls": ("Walls given", ""),
    "wall_height": ("Wall height", DEM_UNIT),
    "breach_distance": ("Breach distance", "cells"),
    "barrier_width": ("Barrier width", "m"),
    "max_cut": ("Deepest cut", DEM_UNIT),
    "sinks": ("Sinks given", ""),
    "keep_closed": ("Closed depressions kept as sinks", ""),
    "trials": ("Trials", ""),
    "dem_error": ("Their noise, as a standard deviation", DEM_UNIT),
}


def _cell_size(grid: Grid) -> str:
    width, height = (significant(side, 3) for side in grid.cell_sides(grid.rows / 2).tolist())
    on_the_map = f"{grid.cell_width:.6g} × {grid.cell_height:.6g}"
    if grid.has_equal_cells and grid.ground.unit == 1:
        return f"{on_the_map} m"
    return f"{on_the_map}{'°' if grid.ground.geographic else ' map units'}, or about {width} × {height} m"


def _crs(grid: Grid) -> str:
    crs = spatial_reference(grid.wkt) if grid.wkt else None
    code = crs.GetAuthorityCode(None) if crs else None
    return f"{grid.ground.name} ({crs.GetAuthorityName(None)}:{code})" if crs and code else grid.ground.name


def _setting(label: str, value: float, unit: str, units: Units) -> tuple[str, str]:
    factor = units.of(unit).factor
    digits = 6 if factor % 1 == 0 else 3  # A round number of metres is no exact number of feet.
    return units.heading(label, unit), "yes" if value is True else amount(value * factor, digits)


def data_and_settings(
    job: Job, routed: RoutedGrid, split: str, outlets: Outlets | None, units: Units
) -> Iterator[tuple[str, str | None]]:
    grid = routed.grid
    unit = routed.surface.reader.unit
    source = routed.surface.reader.source
    yield "DEM", f"{worded(source.name)}, {grid.columns:,} × {grid.rows:,} cells"
    file = without_secrets(source.files[0]).replace("\\", "/").rpartition("/")[2] if source.files else ""
    yield "Its file", None if file in worded(source.name) else file
    yield "CRS", _crs(grid)
    yield "Cell size", _cell_size(grid)
    yield "Elevations", worded(str(unit), lambda _: "the Z factor")
    for name, source in zip(("Flow directions", "Flow accumulation"), job.inputs.sources[1:]):
        # Those that this algorithm made are told by the settings below.
        yield name, None if recorded_parameters(source).get("algorithm") == "catchments" else worded(source.name)
    yield "Catchments", SPLIT_NAMES[split]
    yield _setting("Stream area", routed.stream_area, "km²", units.suiting(routed.stream_area))
    if outlets and outlets.reach is None:
        yield "Snap distance", "ten cells"
    elif outlets and outlets.reach:
        yield _setting("Snap distance", outlets.reach, "m", units)
    for key, (label, its_unit) in SETTINGS.items():
        if job.parameters.get(key) is not None:
            yield _setting(label, job.parameters[key], its_unit, units)


def place_of(grid: Grid, cell: tuple[int, int]) -> str:
    """Say where an outlet is, in the DEM's CRS and in degrees."""
    x, y = grid.centre(*cell)
    step = min(grid.cell_width, grid.cell_height) / 2
    ground = grid.ground
    first, second = ("longitude", "latitude") if ground.geographic else ("x", "y")
    text = f"The outlet is at {first} {to_within(x, step, '')}, {second} {to_within(y, step, '')}"
    if ground.known and not ground.geographic:
        ((east, north),) = reprojected(np.array([(x, y)]), spatial_reference(grid.wkt), spatial_reference(4326))
        degrees = step * ground.unit / 111e3
        if math.isfinite(east):
            text += f" (longitude {to_within(east, degrees)}, latitude {to_within(north, degrees)} in WGS 84)"
    return f"{text}."
