"""A DEM on narrower columns than its own. Lat/lon DEMs come with wider cells towards the poles."""

from __future__ import annotations

import math

import numpy as np

from .grid import ROUNDING_NOISE, Grid
from .reading import Values
from .source import Source


class Resampled(Source):
    """A source that is interpolated along the rows, at the columns of the grid ``like``.

    Beside nodata the nearest cell counts. So it does beside a 0, which may be padding and must stay recognisable.
    """

    def __init__(self, source: Source, like: Grid) -> None:
        own = source.grid
        width = like.cell_width
        # The columns whose centres it covers.
        first = math.ceil((own.west - like.west) / width - 0.5 - ROUNDING_NOISE)
        stop = math.ceil((own.east - like.west) / width - 0.5 - ROUNDING_NOISE)
        transform = (like.west + first * width, width, 0, own.north, 0, -own.cell_height)
        self.grid = Grid(own.rows, stop - first, transform, own.wkt)
        self._reader = Values(source)
        self.name = source.name
        self.dtype = self._reader.dtype
        self.scale = source.scale
        self.offset = source.offset
        self.not_nodata = source.not_nodata
        self.unit = source.unit
        self.tags = {}
        self.take_storage_of([source])

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        own = self._reader.grid
        x, _ = self.grid.centre(0, np.arange(left, left + width))
        # Rounded, so that a cell whose centre is on one of its own gets exactly that elevation.
        columns = ((x - own.west) / own.cell_width - 0.5).round(4).clip(0, own.columns - 1)
        before = columns.astype(np.int64)
        share = (columns - before).astype(self.dtype)
        first = int(before[0])
        elevations = self._reader.window(top, first, height, int(before[-1]) - first + 2)
        west = elevations[:, before - first]
        east = elevations[:, before - first + 1]
        between = west + share * (east - west)
        nearest = np.where(share <= 0.5, west, east)
        zero = self._reader.packed(0)
        stays = np.isnan(between) | (west == zero) | (east == zero)
        return np.where(stays, nearest, between), None

    def close(self) -> None:
        self._reader.source.close()
