"""Least-cost breaching (after Lindsay and Dhun 2015), in which no pit sees another's cut.

A *pit* has no lower neighbour, and no equal one before it in row order. From there Dijkstra's search finds the cheapest
path to a cell beside lower ground, nodata or a sink, where each cell costs its height above the pit. Equal costs go by
position. Since every pit searches the unbreached DEM, neither the tiles nor the order of the pits can matter.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.ledger import Ledger, records
from ..engine.neighbours import centres, steps, three_rows, window
from ..engine.tiling import Tile
from ..jobs.job import Job
from .surface import Surface

BLOCK = 16
# A search that has settled this many cells first asks whether there is anything to find.
PATIENCE = 64
CELLS_BETWEEN_PAUSES = 2**21


class Limits(NamedTuple):
    distance: int
    max_cut: float


class _Ground(NamedTuple):
    """A tile with a margin of the breach distance, flat."""

    heights: np.ndarray
    lowest_beside: np.ndarray
    lowest_in_block: np.ndarray
    pitch: int


class _Search(NamedTuple):
    seen_by: np.ndarray  # The last pit to reach each cell, so that nothing need be cleared between pits.
    came_by: np.ndarray
    costs: np.ndarray  # With ``cells``, a binary heap.
    cells: np.ndarray


@kernel
def _find_pits(above: np.ndarray, middle: np.ndarray, below: np.ndarray, lowest: np.ndarray, pit: np.ndarray) -> None:
    for i in range(pit.size):
        height, around = window(above, middle, below, i)
        earlier = min(min(around[1], around[2]), min(around[3], around[4]))
        later = min(min(around[5], around[6]), min(around[7], around[0]))
        lowest[i] = min(earlier, later)
        pit[i] = (earlier > height) & (later >= height)


@helper
def _comes_first(cost: float, cell: int, other_cost: float, other: int) -> bool:
    return (cost < other_cost) | ((cost == other_cost) & (cell < other))


@helper
def _push(costs: np.ndarray, cells: np.ndarray, size: int, cost: float, cell: int) -> None:
    """The heap's root is item 1, and ``size`` counts the new item."""
    hole = np.uint64(size)
    while hole > np.uint64(1) and _comes_first(cost, cell, costs[hole >> np.uint64(1)], cells[hole >> np.uint64(1)]):
        parent = hole >> np.uint64(1)
        costs[hole], cells[hole], hole = costs[parent], cells[parent], parent
    costs[hole], cells[hole] = cost, cell


@helper
def _drop_first(costs: np.ndarray, cells: np.ndarray, size: int) -> None:
    """The hole sinks to a leaf with no branch to mispredict, and the last item rises from there."""
    one, last = np.uint64(1), np.uint64(size)
    hole, child = one, one + one
    while child < last:
        child += np.uint64(_comes_first(costs[child + one], cells[child + one], costs[child], cells[child]))
        costs[hole], cells[hole], hole = costs[child], cells[child], child
        child += child
    _push(costs, cells, hole, costs[last], cells[last])


@helper
def _way_out_in_reach(ground: _Ground, row: int, column: int, reach: int, level: float) -> bool:
    top, bottom, left, right = row - reach, row + reach + 1, column - reach, column + reach + 1
    for down in range(top // BLOCK, (bottom - 1) // BLOCK + 1):
        for across in range(left // BLOCK, (right - 1) // BLOCK + 1):
            if ground.lowest_in_block[down, across] < level:
                for line in range(max(top, down * BLOCK), min(bottom, down * BLOCK + BLOCK)):
                    for place in range(max(left, across * BLOCK), min(right, across * BLOCK + BLOCK)):
                        if ground.lowest_beside[line * ground.pitch + place] < level:
                            return True
    return False


@kernel
def _breach(
    ground: _Ground, step: np.ndarray, limits: Limits, pits: np.ndarray, search: _Search, lowered: np.ndarray
) -> int:
    """Returns how many of the pits it dealt with before it paused."""
    heights, lowest_beside, _, pitch = ground
    seen_by, came_by, costs, cells = search
    reach, work = limits.distance - 1, 0  # The lower cell itself is one step farther.
    for number in range(pits.size):
        pit = cell = way_out = np.uint64(pits[number])
        level, pit_row, pit_column = np.float64(heights[pit]), pits[number] // pitch, pits[number] % pitch
        cost, cheapest, size, settled = 0.0, math.inf, 0, 0
        seen_by[pit] = pit
        while True:
            row, column = divmod(np.uint32(cell), np.uint32(pitch))
            down, across = np.int64(row) - pit_row, np.int64(column) - pit_column
            at_limit, lake = max(abs(down), abs(across)) == reach, False
            for towards in range(8):
                other = cell + step[towards]
                if seen_by[other] == pit:
                    continue
                above = heights[other] - level
                total = cost + above
                if at_limit and max(abs(down + ROW_STEP[towards]), abs(across + COLUMN_STEP[towards])) > reach:
                    lake |= total == 0
                    continue
                seen_by[other], came_by[other] = pit, towards
                if above <= limits.max_cut and _comes_first(total, other, cheapest, way_out):
                    if lowest_beside[other] < level:
                        cheapest, way_out = total, other
                    else:
                        size += 1
                        _push(costs, cells, size, total, other)
            settled += 1
            if lake or (settled == PATIENCE and not _way_out_in_reach(ground, pit_row, pit_column, reach, level)):
                way_out = pit
                break
            if not size or not _comes_first(costs[1], cells[1], cheapest, way_out):
                break
            cost, cell = costs[1], np.uint64(cells[1])
            _drop_first(costs, cells, size)
            size -= 1
        while way_out != pit:
            lowered[way_out] = min(lowered[way_out], heights[pit])
            way_out -= step[came_by[way_out]]
        work += settled
        if work > CELLS_BETWEEN_PAUSES:
            return number + 1
    return pits.size


@kernel
def _block_minima(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for down in range(out.shape[0]):
        columns[:] = math.inf
        for row in range(down * BLOCK, min(down * BLOCK + BLOCK, values.shape[0])):
            line = values[row]
            for i in range(line.size):
                columns[i] = min(columns[i], line[i])
        for i in range(columns.size):
            out[down, i // BLOCK] = min(out[down, i // BLOCK], columns[i])


def _survey(surface: Surface, tile: Tile, margin: int) -> tuple[_Ground, np.ndarray]:
    """The ground, and the tile's own pits."""
    area = tile.top - margin, tile.left - margin, tile.height + 2 * margin, tile.width + 2 * margin
    heights, sinks = surface.window(*area), surface.sinks_in(*area)
    np.fmax(heights, -np.inf, out=heights)  # Nodata is lower than all.
    cells = heights.ravel()
    # A sink is a way out for a pit as high as it is, and is never cut.
    cells[sinks] = np.nextafter(cells[sinks], -np.inf, dtype=cells.dtype)
    lowest, pit = np.full_like(heights, np.inf), np.zeros(heights.shape, np.bool_)
    _find_pits(*three_rows(heights), centres(lowest), centres(pit))
    cells[sinks], pit.ravel()[sinks] = np.inf, False
    pit[:margin] = pit[-margin:] = pit[:, :margin] = pit[:, -margin:] = False
    pits, blocks = np.flatnonzero(pit), np.full([-(-side // BLOCK) for side in heights.shape], np.inf, heights.dtype)
    _block_minima(lowest, np.empty(heights.shape[1], heights.dtype), blocks)
    return _Ground(cells, lowest.ravel(), blocks, heights.shape[1]), pits[cells[pits] > surface.sea_level]


def _cuts_from(surface: Surface, limits: Limits, tile: Tile) -> np.ndarray:
    """The cuts of a tile's pits, which may run into other tiles."""
    ground, pits = _survey(surface, tile, limits.distance)
    lowered, room = ground.heights.copy(), (2 * limits.distance) ** 2 + 2
    search = _Search(
        np.zeros(lowered.size, np.uint32), np.empty(lowered.size, np.uint8), np.empty(room), np.empty(room, np.uint64)
    )
    while pits.size:
        outbox.check_cancel()
        pits = pits[_breach(ground, steps(ground.pitch - 2), limits, pits, search, lowered) :]
    cut = np.flatnonzero(lowered < ground.heights)
    rows, columns = np.divmod(cut, ground.pitch)
    return records(
        row=rows + tile.top - limits.distance, column=columns + tile.left - limits.distance, level=lowered[cut]
    )


def cuts(job: Job, phase: str, surface: Surface, limits: Limits) -> Ledger:
    ledger = Ledger(job.scratch / "cuts", job.tiling)
    for _, found in job.each_tile(phase, partial(_cuts_from, surface, limits)):
        ledger.add(found)
    return ledger.close()
