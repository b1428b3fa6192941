"""The lowest pass between each two basins in a tile.

A pass is two cells that touch, and is as high as the higher one. Of equal passes, the lower is the one whose cells come
first in row order. So no two are alike, and nothing depends on the tiles.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, PerItem, Raveled, Steps, Strip
from ..engine.neighbours import centres, is_saddle, steps, three_rows, window
from ..engine.tiling import Tile, Tiling
from .pit_basins import PaintedTile

PASS = np.dtype([("one", np.int32), ("other", np.int32), ("elevation", np.float64), ("position", np.int64)])
_RANK = (0, 1, 2, 3, 0, 1, 2, 3)  # The second cell lies east, south-west, south or south-east.
_EMPTY = -1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it scatters neighbouring numbers: Fibonacci hashing.


@helper
def is_lower(one: Any, other: Any) -> bool:
    return one.elevation < other.elevation or (one.elevation == other.elevation and one.position < other.position)


@kernel
def _mark_ways(
    above: Strip,
    middle: Strip,
    below: Strip,
    pits_above: Strip,
    pits: Strip,
    pits_below: Strip,
    codes: Strip,
    ways: Strip,
) -> None:
    """Give the higher cell of each pass that may be needed a bit for the way across it.

    If all of a cell's lower neighbours touch, they are joined lower down, and a pass over the cell adds nothing.
    """
    for i in range(ways.size):
        elevation, around = window(above, middle, below, i)
        pit, pits_around = window(pits_above, pits, pits_below, i)
        lower = not_higher = foreign = np.int32(0)
        for towards in range(8):
            lower = np.int32(lower | (around[towards] < elevation) << towards)
            not_higher = np.int32(not_higher | (not around[towards] > elevation) << towards)  # Nodata is among these.
            foreign = np.int32(foreign | (pits_around[towards] != pit) << towards)
        may_matter = is_saddle(lower) | (lower != not_higher) | (codes[i] >= UNDEFINED)
        ways[i] = foreign & not_higher if may_matter & (codes[i] != NODATA) else 0


@helper
def _position(cell: int, towards: int, pitch: int) -> int:
    """Return a key that sorts passes by their first cell, then their second. ``cell`` is in the padded raster."""
    other = cell + ROW_STEP[towards] * pitch + COLUMN_STEP[towards]
    return 4 * min(cell, other) + _RANK[towards]


@kernel
def _keep_lowest(
    tile: Tile,
    pitch: int,
    index: Raveled,
    elevations: Raveled,
    step: Steps,
    tops: Cells,
    ways: Raveled,
    table: Lookup,
    passes: PerItem,
) -> int:
    """List the lowest pass between each two pits, by a hash ``table`` of the pairs so far. Returns the count."""
    count = 0
    for top in tops:
        row, column = divmod(np.int64(top), tile.width + 2)
        for towards in range(8):
            if not ways[top] >> towards & 1:
                continue
            sides = np.int64(index[top]), np.int64(index[np.uint64(top) + step[towards]])
            offered = passes[count]
            offered.one, offered.other = min(sides), max(sides)
            offered.elevation = elevations[top]
            offered.position = _position((tile.top + row) * pitch + tile.left + column, towards, pitch)
            pair = np.uint64(min(sides) << 32 | max(sides))
            slot = np.int64((pair * _GOLDEN) >> np.uint64(32)) & (table.size - 1)
            while table[slot] != _EMPTY and (passes[table[slot]].one, passes[table[slot]].other) != (
                offered.one,
                offered.other,
            ):
                slot = (slot + 1) & (table.size - 1)
            if table[slot] == _EMPTY:
                table[slot] = count
                count += 1
                if count == passes.size:
                    return count
            elif is_lower(offered, passes[table[slot]]):
                passes[table[slot]] = offered
    return count


def lowest_passes(tiling: Tiling, tile: Tile, painted: PaintedTile, pit_count: int) -> np.ndarray:
    """List records of PASS, among which are all that the spanning tree of the whole DEM has in this tile.

    Their pits are places in the tile's table, which has ``pit_count`` items.
    """
    index, elevations, codes = painted
    ways = np.zeros(tile.padded, np.uint8)
    _mark_ways(*three_rows(elevations), *three_rows(index), centres(codes), centres(ways))
    tops = np.flatnonzero(ways != 0)
    count = room = 1 << pit_count.bit_length()
    while count == room:
        room *= 4
        table = np.full(2 * room, _EMPTY, np.int32)
        passes = np.empty(room, PASS)
        count = _keep_lowest(
            tile,
            tiling.columns + 2,
            index.ravel(),
            elevations.ravel(),
            steps(tile.width),
            tops,
            ways.ravel(),
            table,
            passes,
        )
    return passes[:count]
