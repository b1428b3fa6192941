"""Directions that a chain keeps between its passes: a byte a cell, with the OUTLET, COAST and FLAT marks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.codes import COAST, CODE_BITS, DECLARED_END, FLAT, NODATA, OUTLET
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import Raveled, RaveledPerTile
from ..engine.perimeter import NOWHERE, cell_at
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling

BYTES_AT_HAND, FEWEST_AT_HAND = 64 * 2**20, 4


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


class TilesAtHand:
    """Marked codes for a kernel that wanders from tile to tile, and pauses at one that is not here."""

    def __init__(self, directions: MarkedCodes, codes: np.ndarray, places: np.ndarray) -> None:
        self._directions = directions
        self.codes = codes  # A row for each tile that is here,
        self.places = places  # and by the tile's number, which row that is, or NOWHERE.
        self._fetched = 0

    def fetch(self, number: int) -> None:
        """In place of the one that has been here longest."""
        place = self._fetched % len(self.codes)
        with outbox.collecting():  # Its warnings are about land that only the way down crosses.
            marked = self._directions.marked(self._directions.tiling.tile(number))
        self.codes[place, : marked.size] = marked.ravel()
        self.places[self.places == place] = NOWHERE
        self.places[number] = place
        self._fetched += 1


class MarkedCodes:
    tiling: Tiling

    def marked(self, tile: Tile) -> np.ndarray:
        """Only to read."""
        raise NotImplementedError

    def codes(self, tile: Tile) -> np.ndarray:
        return self.marked(tile) & CODE_BITS

    def ending_at_gaps(self, tile: Tile) -> np.ndarray:
        """As the upstream walk takes them."""
        return ending_at_outlets(self.marked(tile))

    def at_hand(self) -> TilesAtHand:
        tiling = self.tiling
        padded_cells = (tiling.height + 2) * (tiling.width + 2)
        room = min(max(BYTES_AT_HAND // padded_cells, FEWEST_AT_HAND), tiling.tile_count)
        places = np.full(tiling.tile_count, NOWHERE, np.int64)
        return TilesAtHand(self, np.empty((room, padded_cells), np.uint8), places)


@dataclass(frozen=True)
class KeptCodes(MarkedCodes):
    tiling: Tiling
    spool: Spool
    are_given: bool = False  # As a raster, so that no setting changes them.
    are_foreign: bool = False  # Made by another tool.

    def marked(self, tile: Tile) -> np.ndarray:
        return self.spool.rows(tile.number, 0, tile.padded)

    def level_cells(self, tile: Tile) -> np.ndarray:
        """Whether each cell has no lower neighbour: it is on a flat, or a sink, or water leaves the DEM there."""
        is_level = np.empty(tile.padded, np.bool_)
        _mark_level(self.marked(tile).ravel(), is_level.ravel())
        return is_level

    def at_hand(self) -> TilesAtHand:
        return TilesAtHand(self, self.spool.mapped(), np.arange(self.tiling.tile_count, dtype=np.int64))


@helper
def marked_at(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int) -> int:
    """Any cell of the raster, from the mapped spool. NODATA off the raster."""
    if not (0 <= row < tiling.rows and 0 <= column < tiling.columns):
        return NODATA
    number, cell = cell_at(tiling, row, column)
    return np.int64(mapped[number, cell])
