"""The upstream walk from the drainage, with its heights for values.

*Drainage* is the streams, the mapped rivers and the sea. The first two stand at their own raw heights, and the sea at
the sea level, however deep it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.codes import COAST, CODE_BITS, NODATA, OUTLET, STREAM_END
from ...engine.jit import kernel
from ...engine.layouts import Raveled
from ...engine.neighbours import neighbours_of
from ...engine.scratch import Spool
from ...engine.tiling import Tile, Tiling
from ...flow.accumulation import Summed
from ...routing.kept_codes import KeptCodes, ending_at_outlets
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


def _low_outlets_beside_nodata(
    tiling: Tiling, tile: Tile, marked: np.ndarray, heights: np.ndarray, highest: float
) -> np.ndarray:
    """``heights`` have a halo. The raster's edge does not count, since it says nothing of what lies beyond."""
    outlets = np.flatnonzero(marked & OUTLET)
    outlets = outlets[heights.ravel()[outlets] <= highest]
    neighbours = neighbours_of(tile, outlets)
    is_gap = np.isnan(heights.ravel()[neighbours]) & tiling.holds(*tile.position(neighbours))
    return outlets[is_gap.any(axis=1)]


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
        tiling = self.directions.tiling
        sea = self.surface.outfalls.sea
        heights = self.surface.raw.tile(tile, halo=sea is not None)
        marked = self.directions.marked(tile).copy()
        if sea:
            low_coast = sea.level + LOW_COAST_METRES / self.surface.reader.metres_per_stored
            marked.ravel()[_low_outlets_beside_nodata(tiling, tile, marked, heights, low_coast)] |= COAST
        if is_stream is not None:
            np.putmask(marked, is_stream, STREAM_END)
        if self.surface.mapped:
            _, on_lines = self.surface.mapped.of_tile(tile)
            marked.ravel()[on_lines[marked.ravel()[on_lines] != NODATA]] = STREAM_END
        self.ending_at_drainage.put(tile.number, marked)
        return upstream.survey(tiling, tile, self._seeded(tile, marked, heights))

    def finish(self, tile: Tile, ring: Ring) -> Walked:
        reader = self.surface.reader
        heights = self.surface.raw.tile(tile)
        seeded = self._seeded(tile, self.ending_at_drainage.rows(tile.number, 0, tile.padded), heights)
        upstream.finish(reader.grid, tile, seeded, ring)
        above = np.empty(tile.padded, np.float32)
        _subtract(heights.ravel(), np.ravel(seeded.values), float(reader.source.scale), above.ravel())
        return Walked(above, seeded.strides, ~np.isnan(seeded.values) if self.measures_distance else None)
