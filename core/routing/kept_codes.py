"""Directions that a chain keeps between its passes: a byte a cell, with the OUTLET, COAST and FLAT marks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import COAST, CODE_BITS, DECLARED_END, FLAT, NODATA, OUTLET
from ..engine.jit import helper, kernel
from ..engine.layouts import Raveled, RaveledPerTile
from ..engine.perimeter import cell_at
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling


@kernel
def _end_at_outlets(marked: Raveled, codes: Raveled) -> None:
    for i in range(codes.size):
        codes[i] = DECLARED_END if marked[i] & OUTLET else marked[i] & CODE_BITS


def ending_at_outlets(marked: np.ndarray) -> np.ndarray:
    codes = np.empty_like(marked)
    _end_at_outlets(marked.ravel(), codes.ravel())
    return codes


@kernel
def _mark_level(marked: Raveled, is_level: Raveled) -> None:
    for i in range(marked.size):
        leaves_at_edge = marked[i] & (OUTLET + COAST) == OUTLET
        is_level[i] = (marked[i] >= FLAT) | leaves_at_edge | (marked[i] == DECLARED_END)


class KeptCodes(NamedTuple):
    tiling: Tiling
    spool: Spool
    are_given: bool = False  # As a raster, so that no setting changes them.

    def marked(self, tile: Tile) -> np.ndarray:
        """Only to read."""
        return self.spool.rows(tile.number, 0, tile.padded)

    def codes(self, tile: Tile) -> np.ndarray:
        return self.marked(tile) & CODE_BITS

    def level_cells(self, tile: Tile) -> np.ndarray:
        """Whether each cell has no lower neighbour: it is on a flat, or a sink, or water leaves the DEM there."""
        is_level = np.empty(tile.padded, np.bool_)
        _mark_level(self.marked(tile).ravel(), is_level.ravel())
        return is_level

    def ending_at_gaps(self, tile: Tile) -> np.ndarray:
        """As the upstream walk takes them."""
        return ending_at_outlets(self.marked(tile))


@helper
def marked_at(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int) -> int:
    """Any cell of the raster, from the mapped spool. NODATA off the raster."""
    if not (0 <= row < tiling.rows and 0 <= column < tiling.columns):
        return NODATA
    number, cell = cell_at(tiling, row, column)
    return np.int64(mapped[number, cell])
