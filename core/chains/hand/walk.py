"""The upstream walk from the drainage, with its heights for values.

*Drainage* is the streams, the mapped rivers and the sea. The first two stand at their own raw heights, and the sea at
the sea level, however deep it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...common.codes import COAST, CODE_BITS, DECLARED_END, NODATA, STREAM_END, UNDEFINED
from ...engine.jit import kernel
from ...engine.layouts import Raveled
from ...engine.scratch import Spool
from ...engine.tiling import Tile
from ...flow.accumulation import Summed
from ...routing.kept_codes import KeptCodes, ending_at_outlets
from ...terrain.outfalls import Sea
from ...terrain.surface import Surface
from ...walks import upstream
from ...walks.strides import strides_of
from ...walks.upstream import Ring, Seeded

# Many DEMs have nodata for their sea. Nodata is taken for it where the land beside it is at most this far above it.
LOW_COAST_METRES = 10


class Walked(NamedTuple):
    """Padded."""

    heights: np.ndarray  # Above the drainage, in the DEM's unit. NaN where the path meets none.
    distances: np.ndarray | None
    has_drainage: np.ndarray | None  # Only with distances.


@kernel
def _subtract(heights: Raveled, drainage_heights: Raveled, scale: float, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = (np.float64(heights[i]) - drainage_heights[i]) * scale


def _ends_on_a_low_coast(surface: Surface, sea: Sea, tile: Tile, marked: np.ndarray, reach: int) -> np.ndarray:
    """The cells at which flow ends within ``reach`` of nodata or the sea.

    The raster's edge does not count, since it says nothing of what lies beyond.
    """
    codes = ending_at_outlets(marked)
    ends = np.flatnonzero((codes == DECLARED_END) | (codes == UNDEFINED))
    if not ends.size:
        return ends
    window = tile.top - reach, tile.left - reach, tile.height + 2 * reach, tile.width + 2 * reach
    heights = surface.raw.window(*window)
    is_water = np.isnan(heights) | sea.window(*window)
    rows, columns = tile.position(ends)
    is_beside_water = np.zeros(ends.size, np.bool_)
    for down, across in product(range(-reach, reach + 1), repeat=2):
        is_on_raster = sea.tiling.holds(rows + down, columns + across)
        is_beside_water |= is_on_raster & is_water[rows + down - window[0], columns + across - window[1]]
    is_low = (
        heights[rows - window[0], columns - window[1]]
        <= sea.level + LOW_COAST_METRES / surface.reader.metres_per_stored
    )
    return ends[is_beside_water & is_low]


@dataclass(frozen=True)
class WalkFromDrainage:
    surface: Surface
    directions: KeptCodes
    ending_at_drainage: Spool  # The kept directions, with STREAM_END on streams and mapped rivers.
    measures_distance: bool

    def _seeded(self, tile: Tile, marked: np.ndarray, heights: np.ndarray) -> Seeded:
        stream_cells = np.flatnonzero(marked == STREAM_END)
        drainage_heights = np.full(tile.padded, np.nan, heights.dtype)
        drainage_heights.ravel()[stream_cells] = heights.ravel()[stream_cells]
        if sea := self.surface.outfalls.sea:
            # A path ends on the shore, which keeps the stride into the sea.
            drainage_heights[marked & COAST != 0] = sea.level
        grid = self.surface.reader.grid
        strides = strides_of(grid, tile, marked & CODE_BITS) if self.measures_distance else None
        return Seeded(ending_at_outlets(marked), stream_cells, drainage_heights, strides)

    def survey(self, tile: Tile, summed: Summed, is_stream: np.ndarray | None = None) -> upstream.Survey:
        marked = self.directions.marked(tile).copy()
        if sea := self.surface.outfalls.sea:
            # Some tools give the cells beside nodata no direction, so that their flow ends one cell sooner.
            reach = 2 if self.directions.are_foreign else 1
            marked.ravel()[_ends_on_a_low_coast(self.surface, sea, tile, marked, reach)] |= COAST
        if is_stream is not None:
            np.putmask(marked, is_stream, STREAM_END)
        if self.surface.mapped:
            _, on_lines = self.surface.mapped.of_tile(tile)
            marked.ravel()[on_lines[marked.ravel()[on_lines] != NODATA]] = STREAM_END
        self.ending_at_drainage.put(tile.number, marked)
        return upstream.survey(self.directions.tiling, tile, self._seeded(tile, marked, self.surface.raw.tile(tile)))

    def finish(self, tile: Tile, ring: Ring) -> Walked:
        reader = self.surface.reader
        heights = self.surface.raw.tile(tile)
        seeded = self._seeded(tile, self.ending_at_drainage.rows(tile.number, 0, tile.padded), heights)
        upstream.finish(reader.grid, tile, seeded, ring)
        above = np.empty(tile.padded, np.float32)
        _subtract(heights.ravel(), np.ravel(seeded.values), float(reader.source.scale), above.ravel())
        return Walked(above, seeded.strides, ~np.isnan(seeded.values) if self.measures_distance else None)
