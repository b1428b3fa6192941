"""The accumulation around a point, from a raster or worked out for the purpose."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Callable

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..engine.tiling import Tile, Tiling, inside
from ..flow.contributions import SQUARE_METRES
from ..rasters.content import UNITS_TAG, tag
from ..rasters.directions import Directions
from ..rasters.grid import Grid
from ..rasters.reading import Values
from ..walks.order import add_up

Window = Callable[[int, int, int, int], np.ndarray]  # From top, left, height and width.
# With no accumulation, cells are counted this far around: enough to tell a river from a slope.
COUNTED_AROUND = 256


@dataclass(frozen=True)
class Rivers:
    codes: Window
    totals: Window  # Float64, and NaN at nodata.
    name: str = ""
    threshold: float = 0  # Where streams begin, in the units of the totals.
    threshold_setting: str = "threshold"
    km2_per_unit: Callable[[np.ndarray], Any] | None = None  # At some rows. None if the totals are not areas.
    is_accumulation: bool = True  # Or else the totals are only counted nearby, and no point snaps to them.


def uncounted(top: int, left: int, height: int, width: int) -> np.ndarray:
    """Totals for a caller that needs only the codes."""
    return np.zeros((height, width))


def windows_from_tiles(tiling: Tiling, make: Callable[[Tile], np.ndarray], blank: float, dtype: type) -> Window:
    """``make`` gives a tile without its padding. The last few are remembered."""
    remembered = lru_cache(maxsize=9)(make)

    def window(top: int, left: int, height: int, width: int) -> np.ndarray:
        out = np.full((height, width), blank, dtype)
        for tile, in_tile, in_window in tiling.overlaps(top, left, height, width):
            out[in_window] = remembered(tile)[in_tile]
        return out

    return window


def _count_around(directions: Directions, tile: Tile) -> np.ndarray:
    margin = COUNTED_AROUND
    wider = Tile(0, tile.top - margin, tile.left - margin, tile.height + 2 * margin, tile.width + 2 * margin)
    codes = directions.tile(wider)
    totals = np.ones(wider.padded, np.uint32)
    add_up(directions.grid, wider, codes, totals)
    return inside(np.where(codes == NODATA, np.nan, totals))[margin:-margin, margin:-margin].copy()


def counted_nearby(directions: Directions) -> Window:
    """Cell counts that are exact for small catchments, and too low but still large for rivers."""
    blocks = Tiling.of(directions.grid.rows, directions.grid.columns, COUNTED_AROUND, COUNTED_AROUND)
    return windows_from_tiles(blocks, partial(_count_around, directions), np.nan, np.float64)


def _km2_of_unit(square_metres: float, rows: np.ndarray) -> np.ndarray:
    return np.full(rows.shape, square_metres / 1e6)


def km2_of_cell(grid: Grid, rows: np.ndarray) -> np.ndarray:
    return grid.cell_areas(0, grid.rows)[np.nan_to_num(rows).round().clip(0, grid.rows - 1).astype(np.int64)] / 1e6


def km2_per_unit(accumulation: Values) -> Callable[[np.ndarray], np.ndarray]:
    """At some rows. An accumulation that does not say is taken to count cells."""
    units = tag(accumulation.source, UNITS_TAG) or "cells"
    if units in SQUARE_METRES:
        return partial(_km2_of_unit, SQUARE_METRES[units])
    if units != "cells":
        raise FlowtileError(
            f"{accumulation.source.name} is weighted, so it has no areas to snap by. Choose one that is not."
        )
    return partial(km2_of_cell, accumulation.grid)
