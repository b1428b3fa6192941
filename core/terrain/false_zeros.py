"""Telling zeros that stand for nodata from a sea: land drops to them in a cliff, and not down a beach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import Tile, inside
from ..rasters.reading import Heights
from .surface import Surface

# Land ends in a cliff if it drops to 0 by more than these metres, and by several times the relief around it.
LEAST_CLIFF, CLIFF_OVER_RELIEF = 5, 3
FEWEST_CLIFFS = 10
# Beside a real coast most land ends in beaches. There, a cliff must be so high, and run so many cells dead straight.
HIGH_CLIFF, STRAIGHT_CELLS = 20, 32
BEACH, CLIFF = 1, 2
Place = tuple[float, float]  # A row and a column.
NO_PLACE = (math.inf, math.inf)


class Cliffs(NamedTuple):
    """Of the land beside a cell at 0. A place is the first in row order."""

    beaches: int
    cliffs: int
    place: Place
    straight_place: Place


@kernel
def _classify_shore(above: Strip, middle: Strip, below: Strip, zero: float, least_cliff: float, out: Strip) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        beside_zero = False
        lowest = highest = height
        for towards in range(8):
            beside_zero |= around[towards] == zero
            land = around[towards] if around[towards] > zero else height
            lowest = min(lowest, land)
            highest = max(highest, land)
        is_cliff = (height > least_cliff) & (height - zero > CLIFF_OVER_RELIEF * (highest - lowest))
        out[i] = (beside_zero & (height > zero)) * (CLIFF if is_cliff else BEACH)


def _cliff_kinds(reader: Heights, heights: np.ndarray) -> np.ndarray:
    """For the cells of a window but its outermost."""
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_shore(*three_rows(heights), reader.packed(0), reader.packed_metres(LEAST_CLIFF), centres(kinds))
    return inside(kinds)


def _first_place(tile: Tile, marked: np.ndarray) -> Place:
    row, column = divmod(int(marked.argmax()), tile.width)
    return (tile.top + row, tile.left + column) if marked.any() else NO_PLACE


def _starts_of_runs(marked: np.ndarray) -> np.ndarray:
    """Whether STRAIGHT_CELLS marked cells begin at each, along its row. The last columns are left off."""
    length = 1
    while length < STRAIGHT_CELLS:
        marked = marked[:, :-length] & marked[:, length:]
        length *= 2
    return marked


def _seam_cells(heights: np.ndarray, zero: float) -> np.ndarray:
    """Zeros between two rows of gentle land, however low that is. For all rows but the first two and the last two."""
    is_seam = heights[2:-2] == zero
    for near, far in ((heights[1:-3], heights[:-4]), (heights[3:-1], heights[4:])):
        is_seam &= CLIFF_OVER_RELIEF * np.abs(near - far) < np.abs(near - zero)
    return is_seam


def _straight_edges(raw: Surface, tile: Tile) -> np.ndarray:
    """Whether a high cliff or a seam runs straight east or south from each cell."""
    reader = raw.reader
    beyond = STRAIGHT_CELLS - 1
    heights = raw.window(tile.top - 2, tile.left - 2, tile.height + beyond + 4, tile.width + beyond + 4)
    is_high = (inside(_cliff_kinds(reader, heights)) == CLIFF) & (
        heights[2:-2, 2:-2] > reader.packed_metres(HIGH_CLIFF)
    )
    zero = reader.packed(0)
    eastwards = _starts_of_runs(is_high) | _starts_of_runs(_seam_cells(heights[:, 2:-2], zero))
    southwards = _starts_of_runs(is_high.T) | _starts_of_runs(_seam_cells(heights[2:-2].T, zero))
    return eastwards[: tile.height] | southwards.T[:, : tile.width]


def cliffs_of(raw: Surface, tile: Tile, heights: np.ndarray) -> Cliffs:
    """``heights`` are padded with the neighbours' cells."""
    is_zero = heights == raw.reader.packed(0)
    if is_zero.all() or not is_zero.any():
        return Cliffs(0, 0, NO_PLACE, NO_PLACE)
    kinds = _cliff_kinds(raw.reader, heights)
    is_cliff = kinds == CLIFF
    straight_place = _first_place(tile, _straight_edges(raw, tile))
    beaches = np.count_nonzero(kinds == BEACH)
    return Cliffs(beaches, np.count_nonzero(is_cliff), _first_place(tile, is_cliff), straight_place)


def place_of(by_tile: Sequence[Cliffs]) -> Place | None:
    """Of such zeros, if the DEM has any."""
    cliffs = sum(tile.cliffs for tile in by_tile)
    if cliffs >= FEWEST_CLIFFS and cliffs > sum(tile.beaches for tile in by_tile):
        return min(tile.place for tile in by_tile)
    return min((tile.straight_place for tile in by_tile if tile.straight_place != NO_PLACE), default=None)
