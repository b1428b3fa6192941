"""A DEM as its preparation has left it. Nothing is stored but the cells that changed; the rest is read again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import PerItem, Unpadded
from ..engine.ledger import Ledger
from ..engine.lists import grouped
from ..engine.perimeter import set_ring
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..rasters.reading import Heights
from .gaps import bridged_window
from .outfalls import Outfalls


@kernel
def _lower(heights: Unpadded, rows: PerItem, columns: PerItem, levels: PerItem) -> None:
    for i in range(levels.size):
        if levels[i] < heights[rows[i], columns[i]]:
            heights[rows[i], columns[i]] = levels[i]


def _lower_to_levels(ledger: Ledger | None, heights: np.ndarray, top: int, left: int) -> None:
    if ledger and (cells := ledger.within(top, left, *heights.shape)).size:
        _lower(heights, cells["row"], cells["column"], cells["level"])


@dataclass(frozen=True)
class Surface:
    """Heights, depths and levels are as stored, before any scale and offset."""

    reader: Heights
    gap_width: int = 0
    outfalls: Outfalls = Outfalls()  # noqa: RUF009  # It is frozen.
    cuts: Ledger | None = None  # Cells with the ``level`` that breaching lowers them to, and their own ``height``.
    mapped: Ledger | None = None  # The cells along mapped rivers,
    rivers: Ledger | None = None  # and those among them that are lowered by the burn depth.
    burn_depth: float = 0
    culverts: Ledger | None = None  # Cells with the ``level`` of a culvert's grade.

    @property
    def is_changed(self) -> bool:
        return bool(self.gap_width or self.cuts or self.rivers or self.culverts)

    @property
    def raw(self) -> Surface:
        """The heights that a user reads: gaps are bridged, and nothing else is done."""
        return Surface(self.reader, self.gap_width)

    def window(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        heights = bridged_window(self.reader, self.gap_width, top, left, height, width)
        _lower_to_levels(self.cuts, heights, top, left)
        if self.rivers:
            cells = self.rivers.within(top, left, height, width)
            heights[cells["row"], cells["column"]] -= heights.dtype.type(self.burn_depth)
        _lower_to_levels(self.culverts, heights, top, left)
        return heights

    def tile(self, tile: Tile, halo: bool = False) -> np.ndarray:
        if not self.is_changed:
            return self.reader.tile(tile, halo)
        if halo:
            return self.window(tile.top - 1, tile.left - 1, *tile.padded)
        padded = np.empty(tile.padded, self.reader.dtype)
        padded[1:-1, 1:-1] = self.window(*tile[1:])
        set_ring(padded, np.nan)
        return padded

    def unpacked(self, heights: np.ndarray) -> np.ndarray:
        return heights.astype(np.float64) * self.reader.source.scale + self.reader.source.offset


def _sample_tile(surface: Surface, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) - top + 1, int(columns.max()) - left + 1
    return surface.window(top, left, height, width)[rows - top, columns - left]


def sample(
    run: Run, surface: Surface, rows: np.ndarray, columns: np.ndarray, advance: Callable[[float], None] | None = None
) -> np.ndarray:
    """The heights of some cells, as stored. NaN off the raster."""
    tiling = run.tiling
    heights = np.full(rows.size, np.nan, surface.reader.dtype)
    wanted = np.flatnonzero(tiling.holds(rows, columns))
    numbers = tiling.number_at(rows[wanted], columns[wanted])
    groups = [wanted[in_tile] for _, in_tile in grouped(numbers)]
    work = ((rows[group], columns[group]) for group in groups)
    found = run.map(partial(_sample_tile, surface), work, len(groups), tiling.tile_cells)
    for done, (group, values) in enumerate(zip(groups, found), start=1):
        heights[group] = values
        if advance:
            advance(done / len(groups))
    return heights
