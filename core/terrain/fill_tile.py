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
from ..engine.layouts import Cells, Lookup, PerItem, Raveled, Steps, Strip
from ..engine.neighbours import centres, first_of_mask, is_saddle, steps, three_rows, window
from ..engine.perimeter import UNUSED, rim_cells, set_ring
from ..engine.tiling import Tile, Tiling
from .spills import OCEAN, Passes, Spills

# Any lower neighbour will do. The same order everywhere makes paths meet soon.
_DESCENT = (2, 1, 3, 4, 6, 5, 7, 0)
_WAY_DOWN = first_of_mask(_DESCENT, UNDEFINED)
_UNKNOWN = 2**32 - 1


def _other_sides() -> np.ndarray:
    """List for each set of lower neighbours one from each separate group, but for the one that the cell descends to.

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
    """Mark each cell's lower neighbours. Of equals the one scanned first is lower, and nodata is lower than all."""
    for i in range(lower.size):
        elevation, around = window(above, middle, below, i)
        mask = np.int32(0)
        for towards in range(8):
            not_lower = around[towards] > elevation if 1 <= towards <= 4 else around[towards] >= elevation
            mask = np.int32(mask | (not not_lower) << towards)
        lower[i] = mask if elevation == elevation else 0


@kernel
def _mark_pits_and_saddles(lower: Raveled, is_marked: Raveled) -> None:
    for i in range(lower.size):
        is_marked[i] = (lower[i] == 0) | is_saddle(lower[i])


@helper
def _basin_of(cell: int, lower: Raveled, downhill: Lookup, basin: Raveled, trail: Cells) -> int:
    """Follow the way down to a cell whose basin is known, and note that basin all along the way."""
    length = np.uint64(0)
    while basin[cell] == _UNKNOWN:
        trail[length] = cell
        length += np.uint64(1)
        cell += downhill[lower[cell]]
    found = basin[cell]
    for i in range(length):
        basin[trail[i]] = found
    return found


@kernel
def _number_basins(elevations: Raveled, lower: Raveled, rim: Cells, marked: Cells, basin: Raveled, pits: Cells) -> int:
    """Number the rim cells as basins 1, 2, …, and the pits after them. Returns the number of pits."""
    for slot in range(rim.size):
        basin[rim[slot]] = slot + 1 if elevations[rim[slot]] == elevations[rim[slot]] else OCEAN
    count = 0
    for index in marked:
        cell = np.uint64(index)
        is_pit = (lower[cell] == 0) & (elevations[cell] == elevations[cell])
        pits[count] = cell
        basin[cell] = rim.size + 1 + count if is_pit else OCEAN if lower[cell] == 0 else _UNKNOWN
        count += is_pit
    return count


@kernel
def _list_passes(
    elevations: Raveled,
    lower: Raveled,
    step: Steps,
    downhill: Lookup,
    places: tuple[Cells, Cells, Cells],
    basin: Raveled,
    trail: Cells,
    passes: tuple[PerItem, PerItem, PerItem],
) -> int:
    rim, marked, sinks = places
    one, other, elevation = passes
    count = np.uint64(0)
    for i in range(marked.size + rim.size):
        if i < marked.size:
            cell = np.uint64(marked[i])
            sides = np.int64(_OTHER_SIDES[lower[cell]])
        else:
            # A rim cell descends nowhere, so every lower neighbour is on another side of it.
            cell = np.uint64(rim[i - marked.size])
            sides = 0 if cell == UNUSED else np.int64(lower[cell])
        while sides:
            towards = _WAY_DOWN[sides]
            sides -= 1 << towards
            one[count] = _basin_of(cell, lower, downhill, basin, trail)
            other[count] = _basin_of(cell + step[towards], lower, downhill, basin, trail)
            elevation[count] = elevations[cell]
            count += np.uint64(one[count] != other[count])
    for sink in sinks:
        one[count] = _basin_of(np.uint64(sink), lower, downhill, basin, trail)
        other[count] = OCEAN
        elevation[count] = elevations[sink]
        count += np.uint64(one[count] != OCEAN)
    return np.int64(count)


def _basins(tile: Tile, elevations: np.ndarray, rim: np.ndarray, sinks: np.ndarray) -> tuple[np.ndarray, Spills]:
    """Find the pits, and the graph of their basins and those of the rim."""
    set_ring(elevations, np.inf)
    cells = elevations.ravel()
    step = steps(tile.width)
    lower = np.empty(tile.padded, np.uint8)
    _find_lower(*three_rows(elevations), centres(lower))
    is_marked = np.empty(tile.padded, np.bool_)
    _mark_pits_and_saddles(lower.ravel(), is_marked.ravel())
    set_ring(is_marked, False)
    is_marked.ravel()[rim] = False
    marked = np.flatnonzero(is_marked)
    basin = np.full(cells.size, _UNKNOWN, np.uint32)
    pits = np.empty(marked.size + 1, np.uint32)
    pit_count = _number_basins(cells, lower.ravel(), rim, marked, basin, pits)
    passes = Passes.room_for(3 * marked.size + 8 * rim.size + sinks.size, elevations.dtype)
    count = _list_passes(
        cells, lower.ravel(), step, step[_WAY_DOWN], (rim, marked, sinks), basin, np.empty_like(basin), tuple(passes)
    )
    return pits[:pit_count], Spills(1 + rim.size + pit_count, passes.part(0, count))


class RimSpills(NamedTuple):
    """A tree over the rim with the same lowest routes as the whole tile. An item for each slot."""

    into: np.ndarray  # The slot plus one, or OCEAN.
    elevation: np.ndarray  # Infinite if it spills nowhere.


def solve_tile(tiling: Tiling, tile: Tile, elevations: np.ndarray, sinks: np.ndarray) -> tuple[RimSpills, np.ndarray]:
    """Solve a tile for its rim, and record each pit's ``cell``, and the ``into`` and ``elevation`` of its way out."""
    rim = rim_cells(tiling, tile)
    first_pit = rim.size + 1
    pit_cells, spills = _basins(tile, elevations, rim, sinks)
    spills.lead_out(first_pit)
    pits = np.empty(pit_cells.size, [("cell", np.uint32), ("into", np.uint32), ("elevation", elevations.dtype)])
    pits["cell"] = pit_cells
    pits["into"] = spills.into[first_pit:]
    pits["elevation"] = spills.elevation[first_pit:]
    spills.join(OCEAN + 1, first_pit)
    return RimSpills(spills.into[1:first_pit].copy(), spills.elevation[1:first_pit].copy()), pits


@helper
def _stack_runs_under(level: float, elevations: Raveled, first: int, stop: int, stack: Cells, count: int) -> int:
    """Stack the first cell of each run that is below the level. Returns the new count."""
    was_under = False
    for cell in range(first, stop):
        is_under = elevations[np.uint64(cell)] < level
        stack[np.uint64(count)] = cell
        count += is_under > was_under
        was_under = is_under
    return count


@kernel
def _flood(elevations: Raveled, pitch: int, bottoms: Cells, levels: PerItem, stack: Cells) -> None:
    """Raise all that lies below a bottom's level and is joined to it, one run along a row at a time."""
    for number in range(bottoms.size):
        level = levels[number]
        stack[0] = bottoms[number]
        count = 1
        while count:
            count -= 1
            first = stop = np.int64(stack[count])
            if not elevations[first] < level:
                continue
            while elevations[np.uint64(first - 1)] < level:
                first -= 1
                elevations[np.uint64(first)] = level
            while elevations[np.uint64(stop)] < level:
                elevations[np.uint64(stop)] = level
                stop += 1
            for row in (-pitch, pitch):
                count = _stack_runs_under(level, elevations, first + row - 1, stop + row + 1, stack, count)


def raise_tile(
    tiling: Tiling, tile: Tile, elevations: np.ndarray, rim_levels: np.ndarray, pits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill a tile in place, given the final levels of its rim and its pits from ``solve_tile``.

    Returns the cells at which a way down ends, among which is the one that rose most, and their elevations before.
    """
    cells = elevations.ravel()
    bottoms = np.concatenate([rim_cells(tiling, tile), pits["cell"]])
    before = cells[bottoms]
    of_basin = np.concatenate([[-np.inf], rim_levels], dtype=elevations.dtype)
    levels = np.concatenate([rim_levels, np.maximum(pits["elevation"], of_basin[pits["into"]])])
    set_ring(elevations, np.inf)
    # A run touches fewer than three others on average, and there is at most one in every two cells.
    _flood(cells, tile.width + 2, bottoms, levels, np.empty(2 * cells.size, np.uint32))
    return bottoms, before
