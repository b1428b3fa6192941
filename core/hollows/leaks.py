"""Noticing what falsifies hollows: gaps through which they drain, and a sea or a collar on which it rains too."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.perimeter import rim_cells
from ..engine.tiling import Tile
from ..flow import lost_rivers
from ..jobs.run import Run
from ..routing.kept_codes import KeptCodes
from ..terrain import coast
from ..terrain.surface import Surface

LOOKING = "looking for gaps and sea"
COSTS = {LOOKING: 0.3}


class _Seen(NamedTuple):
    ends: np.ndarray  # The row and the column of each cell of nodata into which water runs.
    shores: list[coast.OpenWater]
    highest: float


def _look_at_tile(surface: Surface, directions: KeptCodes, tile: Tile) -> _Seen:
    # Any flow counts here, and not only that of a river.
    as_rivers = np.full(tile.padded, lost_rivers.RIVER_CELLS, np.uint32)
    ends = lost_rivers.river_ends(directions, tile, as_rivers, 1.0)[:, 1:].astype(np.int64)
    if surface.outfalls.sea:
        return _Seen(ends, [], -np.inf)
    heights = surface.tile(tile)
    highest = float(np.fmax.reduce(heights, None, initial=-np.inf))
    rim = heights.ravel()[rim_cells(directions.tiling, tile)]
    return _Seen(ends, coast.open_water(directions.tiling, surface, tile, heights, rim), highest)


def _warn_of_gaps(run: Run, surface: Surface, directions: KeptCodes, ends: np.ndarray) -> None:
    widths = lost_rivers.gap_widths(run, surface, directions, ends)
    if widths.any():
        row, column = min(ends[widths == widths.max()].tolist())
        run.warn(
            f"Water runs into gaps in the DEM, the widest at {run.grid.describe_place(row, column)}, so the hollows "
            f"round them hold too little. Set ⟦gap_width⟧ to {widths.max()} to bridge them, unless they are drains."
        )


def warn_of_leaks(run: Run, surface: Surface, directions: KeptCodes) -> None:
    by_tile = [seen for _, seen in run.each_tile(LOOKING, partial(_look_at_tile, surface, directions))]
    shores = [water for seen in by_tile for water in seen.shores]
    highest = max(seen.highest for seen in by_tile)
    coast.warn_of_low_ground(run, surface, coast.beside_land(surface.reader, shores, highest))
    ends = np.concatenate([seen.ends for seen in by_tile])
    if len(ends):
        _warn_of_gaps(run, surface, directions, ends)
