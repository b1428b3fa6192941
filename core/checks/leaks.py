"""Noticing what falsifies depressions: gaps through which they drain, and a sea or a collar on which it rains too."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..engine.tiling import Tile
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from . import coast, lost_rivers

LOOKING = "looking for gaps and sea"
COSTS = {LOOKING: 0.3}


def _look_at_tile(routed: RoutedGrid, tile: Tile) -> None:
    # Any flow counts here, and not only that of a river.
    as_rivers = np.full(tile.padded, lost_rivers.RIVER_CELLS, np.uint32)
    lost_rivers.note(routed, tile, as_rivers, 1.0)
    if not routed.surface.outfalls.sea:
        coast.note_open_water(routed.tiling, routed.surface, tile, routed.surface.tile(tile))


def warn_of_leaks(run: Run, routed: RoutedGrid) -> None:
    list(run.each_tile(LOOKING, partial(_look_at_tile, routed)))
    coast.warn_of_low_ground(run, routed.surface)
    _, ends, widths = lost_rivers.ends_at_gaps(run, routed)
    if widths.any():
        row, column = min(ends[widths == widths.max()].tolist())
        run.warn(
            f"Water runs into gaps in the DEM, the widest at {run.grid.describe_place(row, column)}, so the "
            f"depressions round them hold too little. ⟦→⟧ Set ⟦gap_width={widths.max()}⟧ to {widths.max()} to bridge "
            "them, unless they are drains."
        )
