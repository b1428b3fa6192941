"""The lowest pass between each two watersheds in a tile.

A pass is two cells that touch, and is as high as the higher one. Of equal passes, the lower is the one whose cells come
first in row order. So no two are alike, and nothing depends on the tiles.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerItem, Row
from ..engine.tiling import Tile, Tiling

PASS = np.dtype([("one", np.int32), ("other", np.int32), ("height", np.float64), ("position", np.int64)])
_EAST, _SOUTH_WEST, _SOUTH, _SOUTH_EAST = range(4)  # From a pass's first cell to its second.
_EMPTY = -1
_HASH_FACTOR = 40503
_NO_ROOM = -1


@helper
def is_lower(one: Any, other: Any) -> bool:
    return one.height < other.height or (one.height == other.height and one.position < other.position)


@helper
def _offer(table: Lookup, passes: PerItem, count: int, pits: tuple[int, int], heights: Any, position: int) -> int:
    """Keeps a pass if it is the first or the lowest between its pits. ``table`` is a hash table of those kept."""
    if pits[0] == pits[1]:
        return count
    one, other = np.int64(min(pits)), np.int64(max(pits))
    # Nodata is lower than all.
    height = np.float64(heights[0] if heights[0] >= heights[1] or heights[1] != heights[1] else heights[1])
    slot = (one * _HASH_FACTOR + other) & (table.size - 1)
    while table[slot] != _EMPTY:
        kept = passes[table[slot]]
        if kept.one == one and kept.other == other:
            if height < kept.height or (height == kept.height and position < kept.position):
                kept.height = height
                kept.position = position
            return count
        slot = (slot + 1) & (table.size - 1)
    table[slot] = count
    new = passes[count]
    new.one = one
    new.other = other
    new.height = height
    new.position = position
    return count + 1


@helper
def _list_divides(upper: Row, lower: Row, columns: PerItem) -> int:
    """The columns at which a square of four cells begins that do not all drain to one pit."""
    count = np.uint64(0)
    for column in range(columns.size):
        here = upper[column]
        columns[count] = column  # It stays there only if the count moves on.
        count += np.uint64((upper[column + 1] != here) | (lower[column] != here) | (lower[column + 1] != here))
    return count


@kernel
def _find(
    index: Padded, heights: Padded, corner: int, pitch: int, columns: PerItem, table: Lookup, passes: PerItem
) -> int:
    """``corner`` is the tile's first padded cell in the padded raster, whose ``pitch`` is given. Returns the count."""
    count = 0
    for row in range(index.shape[0] - 1):
        upper, lower = index[row], index[row + 1]
        high, low = heights[row], heights[row + 1]
        for left in columns[: _list_divides(upper, lower, columns)]:
            if count + 4 > passes.size:
                return _NO_ROOM
            right = left + np.uint32(1)
            at = 4 * (corner + row * pitch + left)
            count = _offer(table, passes, count, (upper[left], upper[right]), (high[left], high[right]), at + _EAST)
            count = _offer(table, passes, count, (upper[left], lower[left]), (high[left], low[left]), at + _SOUTH)
            count = _offer(
                table, passes, count, (upper[left], lower[right]), (high[left], low[right]), at + _SOUTH_EAST
            )
            count = _offer(
                table, passes, count, (upper[right], lower[left]), (high[right], low[left]), at + 4 + _SOUTH_WEST
            )
    return count


def lowest_passes(tiling: Tiling, tile: Tile, index: np.ndarray, heights: np.ndarray, pits: np.ndarray) -> np.ndarray:
    """Records of PASS. ``index`` is each cell's place in ``pits``."""
    pitch = tiling.columns + 2
    columns = np.empty(tile.width + 1, np.uint32)
    room = 1 << (4 * pits.size).bit_length()  # A watershed has six neighbours on average.
    while True:
        table = np.full(2 * room, _EMPTY, np.int32)
        passes = np.empty(room, PASS)
        count = _find(index, heights, tile.top * pitch + tile.left, pitch, columns, table, passes)
        if count != _NO_ROOM:
            break
        room *= 2
    found = passes[:count]
    found["one"] = pits[found["one"]]
    found["other"] = pits[found["other"]]
    return found
