"""Filling one tile with no queue of cells: each cell descends to a pit, and rises to the level of that pit's basin.

Paths stop at the rim, where the rest of the raster takes over, and at nodata. The tile is solved once, as far as its
rim. When the rim's levels are known, so is each pit's, and only the ponds are flooded.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, Padded, PerItem, Raveled, Steps, Strip
from ..engine.neighbours import centres, first_of_mask, steps, three_rows, window
from ..engine.perimeter import UNUSED, rim_cells, set_ring
from ..engine.tiling import Tile, Tiling
from .spills import OCEAN, Passes, Spills

# Any lower neighbour will do. One that was scanned earlier has already moved its link on.
_DESCENT = (2, 1, 3, 4, 6, 5, 7, 0)
_WAY_DOWN = first_of_mask(_DESCENT, UNDEFINED)


def _other_sides() -> np.ndarray:
    """For each set of lower neighbours, one from each separate group but the one that the cell descends to.

    Neighbours that touch are already joined at a lower level, so only a saddle, with two groups or more, is a pass.
    """
    place = list(zip(ROW_STEP, COLUMN_STEP))
    touching = [
        (a, b) for a, b in combinations(range(8), 2) if max(abs(p - q) for p, q in zip(place[a], place[b])) == 1
    ]
    sides = np.zeros(256, np.uint8)
    for mask in range(256):
        group = {code: code for code in range(8) if mask >> code & 1}
        for a, b in touching:
            if a in group and b in group:
                group = {code: group[a] if name == group[b] else name for code, name in group.items()}
        sides[mask] = sum(1 << name for name in set(group.values()) - {group.get(int(_WAY_DOWN[mask]))})
    return sides


_OTHER_SIDES = _other_sides()


@kernel
def _find_lower(above: Strip, middle: Strip, below: Strip, lower: Strip) -> None:
    """Of two equal cells the one scanned first is the lower, so nothing is flat. Nodata is lower than all."""
    for i in range(lower.size):
        height, around = window(above, middle, below, i)
        mask = np.int32(0)
        for towards in range(8):
            not_lower = around[towards] > height if 1 <= towards <= 4 else around[towards] >= height
            mask = np.int32(mask | (not not_lower) << towards)
        lower[i] = mask if height == height else 0


@helper
def _shorten_links(link: Raveled) -> None:
    """Point every cell straight at the end of its path. After the sweep upwards, few need more than one hop."""
    for i in range(link.size - 1, -1, -1):
        cell = np.uint64(i)
        link[cell] = link[link[cell]]
    for cell in range(link.size):
        end = link[link[cell]]
        while link[end] != end:
            link[end] = link[link[end]]
            end = link[end]
        link[cell] = end


@kernel
def _descend(
    heights: Raveled,
    lower: Padded,
    downhill: Lookup,
    link: Raveled,
    pits: Cells,
    saddles: Cells,
) -> tuple[int, int]:
    """Link each cell inside the rim to the end of its way down. Returns how many pits and saddles it listed."""
    for i in range(link.size):
        link[i] = i
    end_count = saddle_count = np.uint64(0)
    pitch = lower.shape[1]
    for row in range(2, lower.shape[0] - 2):
        masks = lower[row, 2:-2]
        for i in range(masks.size):
            cell = np.uint64(row * pitch + 2 + i)
            mask = masks[i]
            link[cell] = link[cell + downhill[mask]]
            pits[end_count] = saddles[saddle_count] = cell
            end_count += np.uint64(mask == 0)
            saddle_count += np.uint64(_OTHER_SIDES[mask] != 0)
    _shorten_links(link)
    pit_count = 0
    for end in pits[:end_count]:
        pits[pit_count] = end
        pit_count += heights[end] == heights[end]
    return pit_count, np.int64(saddle_count)


@kernel
def _list_passes(
    heights: Raveled,
    lower: Raveled,
    step: Steps,
    link: Raveled,
    places: tuple[Cells, Cells, Cells, Cells],
    basin: Raveled,
    passes: tuple[PerItem, PerItem, PerItem],
) -> int:
    """The rim cells are basins 1, 2, …, and the pits come after them."""
    rim, pits, saddles, sinks = places
    one, other, height = passes
    first_pit = rim.size + 1
    for slot in range(rim.size):
        basin[rim[slot]] = slot + 1 if heights[rim[slot]] == heights[rim[slot]] else OCEAN
    for i in range(pits.size):
        basin[pits[i]] = first_pit + i
    count = np.uint64(0)
    for i in range(saddles.size + rim.size):
        if i < saddles.size:
            cell = np.uint64(saddles[i])
            sides = np.int64(_OTHER_SIDES[lower[cell]])
        else:
            # A rim cell descends nowhere, so every lower neighbour is on another side of it.
            cell = np.uint64(rim[i - saddles.size])
            sides = 0 if cell == UNUSED else np.int64(lower[cell])
        while sides:
            towards = _WAY_DOWN[sides]
            sides -= 1 << towards
            one[count] = basin[link[cell]]
            other[count] = basin[link[cell + step[towards]]]
            height[count] = heights[cell]
            count += np.uint64(one[count] != other[count])
    for sink in sinks:
        one[count] = basin[link[sink]]
        other[count] = OCEAN
        height[count] = heights[sink]
        count += np.uint64(one[count] != OCEAN)
    return np.int64(count)


def _basins(tile: Tile, heights: np.ndarray, rim: np.ndarray, sinks: np.ndarray) -> tuple[np.ndarray, Spills]:
    """The pits, and the graph of their basins and those of the rim."""
    set_ring(heights, np.inf)
    cells = heights.ravel()
    step = steps(tile.width)
    lower = np.empty(tile.padded, np.uint8)
    _find_lower(*three_rows(heights), centres(lower))
    link, pits, saddles = np.empty((3, cells.size), np.uint32)
    pit_count, saddle_count = _descend(cells, lower, step[_WAY_DOWN], link, pits, saddles)
    places = rim, pits[:pit_count], saddles[:saddle_count], sinks
    passes = Passes.room_for(3 * saddle_count + 8 * rim.size + sinks.size, heights.dtype)
    count = _list_passes(cells, lower.ravel(), step, link, places, np.zeros(cells.size, np.uint32), tuple(passes))
    return pits[:pit_count], Spills(1 + rim.size + pit_count, passes.part(0, count))


class RimSpills(NamedTuple):
    """A tree over the rim with the same lowest routes as the whole tile. An item for each slot."""

    into: np.ndarray  # The slot plus one, or OCEAN.
    height: np.ndarray  # Infinite if it spills nowhere.


def solve_tile(tiling: Tiling, tile: Tile, heights: np.ndarray, sinks: np.ndarray) -> tuple[RimSpills, np.ndarray]:
    """Also returns a record for each pit: its ``cell``, and the ``into`` and ``height`` of its lowest way out."""
    rim = rim_cells(tiling, tile)
    first_pit = rim.size + 1
    pit_cells, spills = _basins(tile, heights, rim, sinks)
    spills.lead_out(first_pit)
    pits = np.empty(pit_cells.size, [("cell", np.uint32), ("into", np.uint32), ("height", heights.dtype)])
    pits["cell"] = pit_cells
    pits["into"] = spills.into[first_pit:]
    pits["height"] = spills.height[first_pit:]
    spills.join(OCEAN + 1, first_pit)
    return RimSpills(spills.into[1:first_pit].copy(), spills.height[1:first_pit].copy()), pits


@helper
def _stack_runs_under(level: float, heights: Raveled, first: int, stop: int, stack: Cells, count: int) -> int:
    """The first cell of each run that is below the level. Returns the new count."""
    was_under = False
    for cell in range(first, stop):
        is_under = heights[np.uint64(cell)] < level
        stack[np.uint64(count)] = cell
        count += is_under > was_under
        was_under = is_under
    return count


@kernel
def _flood(heights: Raveled, pitch: int, bottoms: Cells, levels: PerItem, stack: Cells) -> None:
    """Raises all that lies below a bottom's level and is joined to it, one run along a row at a time."""
    for number in range(bottoms.size):
        level = levels[number]
        stack[0] = bottoms[number]
        count = 1
        while count:
            count -= 1
            first = stop = np.int64(stack[count])
            if not heights[first] < level:
                continue
            while heights[np.uint64(first - 1)] < level:
                first -= 1
                heights[np.uint64(first)] = level
            while heights[np.uint64(stop)] < level:
                heights[np.uint64(stop)] = level
                stop += 1
            for row in (-pitch, pitch):
                count = _stack_runs_under(level, heights, first + row - 1, stop + row + 1, stack, count)


def raise_tile(
    tiling: Tiling, tile: Tile, heights: np.ndarray, rim_levels: np.ndarray, pits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill a tile in place, given the final levels of its rim and its pits from ``solve_tile``.

    Returns the cells at which a way down ends, among which is the one that rose most, and their heights before.
    """
    cells = heights.ravel()
    bottoms = np.concatenate([rim_cells(tiling, tile), pits["cell"]])
    before = cells[bottoms]
    of_basin = np.concatenate([[-np.inf], rim_levels], dtype=heights.dtype)
    levels = np.concatenate([rim_levels, np.maximum(pits["height"], of_basin[pits["into"]])])
    set_ring(heights, np.inf)
    # A run touches fewer than three others on average, and there is at most one in every two cells.
    _flood(cells, tile.width + 2, bottoms, levels, np.empty(2 * cells.size, np.uint32))
    return bottoms, before
