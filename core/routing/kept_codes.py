"""Directions that a chain keeps between its passes: a byte a cell, with the OUTLET and COAST marks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, DECLARED_END, NODATA, OUTLET
from ..engine.jit import helper, kernel
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling


@kernel
def _end_at_outlets(codes: np.ndarray) -> None:
    for i in range(codes.size):
        codes[i] = DECLARED_END if codes[i] & OUTLET else codes[i] & CODE_BITS


class KeptCodes(NamedTuple):
    tiling: Tiling
    spool: Spool

    def marked(self, tile: Tile) -> np.ndarray:
        """Only to read."""
        return self.spool.rows(tile.number, 0, tile.padded)

    def codes(self, tile: Tile) -> np.ndarray:
        return self.marked(tile) & CODE_BITS

    def ending_at_gaps(self, tile: Tile) -> np.ndarray:
        """As the upstream walk takes them."""
        codes = self.spool.get(tile.number, tile.padded)
        _end_at_outlets(codes.ravel())
        return codes


@helper
def marked_at(tiling: Tiling, mapped: np.ndarray, row: int, column: int) -> int:
    """Any cell of the raster, from the mapped spool. NODATA off the raster."""
    if not (0 <= row < tiling.rows and 0 <= column < tiling.columns):
        return NODATA
    down, across = row // tiling.height, column // tiling.width
    pitch = min(tiling.width, tiling.columns - across * tiling.width) + 2
    cell = (row - down * tiling.height + 1) * pitch + column - across * tiling.width + 1
    return np.int64(mapped[down * tiling.across + across, cell])
