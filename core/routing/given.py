"""Directions from a raster, with the marks that those from a DEM get as they are found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.codes import COAST, DECLARED_END, NODATA, OUTLET, UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import set_ring
from ..engine.tiling import Tile, Tiling
from ..rasters.directions import Directions
from .kept_codes import MarkedCodes
from .steepest import end_at_sea


@kernel
def _mark_outlets(above: Strip, middle: Strip, below: Strip, marked: Strip) -> None:
    for i in range(marked.size):
        code, around = window(above, middle, below, i)
        leaves = False
        for towards in range(8):
            leaves |= (code == towards) & (around[towards] == NODATA)
        marked[i] = code + OUTLET if leaves else code


def marked_outlets(reader: Directions, tile: Tile, sea: np.ndarray | None) -> np.ndarray:
    """Padded codes whose ring is nodata. ``sea`` is padded with the neighbours."""
    with_halo = reader.tile(tile, halo=True)
    marked = np.empty_like(with_halo)
    _mark_outlets(*three_rows(with_halo), centres(marked))
    if sea is not None and sea.any():
        # Other tools give a river's last cell no direction. Beside the sea, it gets one.
        seaward = np.where(with_halo == DECLARED_END, np.uint8(UNDEFINED), with_halo)
        if (is_sink := reader.sinks(tile)) is not None:
            seaward[is_sink] = DECLARED_END
        end_at_sea(sea, seaward)
        np.copyto(marked, seaward, where=sea | (seaward & COAST != 0))
    set_ring(marked, NODATA)
    return marked


@dataclass(frozen=True)
class GivenCodes(MarkedCodes):
    """Read from the raster whenever they are needed, for a job that visits only some tiles."""

    tiling: Tiling
    reader: Directions

    def marked(self, tile: Tile) -> np.ndarray:
        return marked_outlets(self.reader, tile, None)
