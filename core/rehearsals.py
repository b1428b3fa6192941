"""The later stages of Catchments from DEM on a tiny valley, only to have their kernels compiled.

``engine/ahead.py`` runs this in an empty folder, as ``python -m flowtile.core.rehearsals STAGE DTYPE GRID``. The last
two say what the real DEM is like, since kernels are compiled for each type of heights and of areas.
"""

from __future__ import annotations

import sys

import numpy as np
from osgeo import gdal_array

from . import api
from .common.options import Options
from .common.system import compiling_is_forbidden
from .rasters.gdal_calls import closing
from .rasters.ground import spatial_reference

SIDE = 32
RIVER = SIDE // 2  # Its column.
EAST, WEST, SOUTH = 0, 4, 6
# Each with its CRS and the side of a cell. The valley's corner is at (0, 0).
GRIDS = {"projected": ("EPSG:6933", 30.0), "geographic": ("EPSG:4326", 0.001)}
OPTIONS = Options(threads=1, tile_size=SIDE // 2, scratch_folder=".")


def _write(path: str, values: np.ndarray, grid: str) -> None:
    crs, cell = GRIDS[grid]
    with closing(gdal_array.SaveArray(values, path)) as dataset:
        dataset.SetGeoTransform((0, cell, 0, 0, 0, -cell))
        dataset.SetProjection(spatial_reference(crs).ExportToWkt())


def _prepare(grid: str) -> None:
    api.prepare_dem("dem.tif", "prepared.tif", options=OPTIONS)


def _delineate(grid: str) -> None:
    """From given directions, so that none of the routing is needed."""
    _, columns = np.indices((SIDE, SIDE))
    directions = np.select([columns < RIVER, columns > RIVER], [EAST, WEST], SOUTH)
    _write("directions.tif", directions.astype(np.uint8), grid)
    _, cell = GRIDS[grid]
    api.catchments_from_dem(
        "dem.tif",
        "catchments.gpkg",
        outlets=[((RIVER + 0.5) * cell, (2.5 - SIDE) * cell)],
        stream_area=0.05,
        given_directions="directions.tif",
        encoding="flowtile",
        streams="streams.gpkg",
        paths="paths.gpkg",
        options=OPTIONS,
    )


STAGES = {"preparing": _prepare, "delineating": _delineate}


def rehearse(stage: str, dtype: str, grid: str) -> None:
    rows, columns = np.indices((SIDE, SIDE))
    heights = 100 - rows + 2 * abs(columns - RIVER)
    heights[SIDE // 4] += 8  # A dam to breach.
    _write("dem.tif", heights.astype(dtype), grid)
    STAGES[stage](grid)


if __name__ == "__main__" and not compiling_is_forbidden():
    rehearse(*sys.argv[1:])
