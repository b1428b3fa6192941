"""Visiting the cells of one padded tile so that donors come before their receiver, and finding loops."""

from __future__ import annotations

import numpy as np

from ..common.codes import UNDEFINED
from ..common.errors import UnsoundDirections
from ..engine.jit import kernel
from ..engine.layouts import Cells, Raveled, Steps, Strip
from ..engine.neighbours import centres, opposite, steps, three_rows, window
from ..engine.tiling import Tile, raveled
from ..rasters.grid import Grid
from .donors import work_through_queue

# Added to the donors that a cell waits for when it has nothing to pass on, so that the count never reaches 0.
RESTING = 16
SOURCE = 2 * RESTING  # In place of a count that is 0 from the start, to tell it from one that has fallen to 0.
# The walk sets out from the sources among this many cells at a time, so that it stays in the processor's cache.
BAND = 2**16


@kernel
def _count_donors(above: Strip, middle: Strip, below: Strip, waiting: Strip) -> None:
    for i in range(waiting.size):
        code, around = window(above, middle, below, i)
        count = np.uint8(0 if code < UNDEFINED else RESTING)
        for towards in range(8):
            count = np.uint8(count + (around[towards] == opposite(towards)))
        waiting[i] = count if count else SOURCE


@kernel
def _walk_from_sources(
    codes: Raveled, step: Steps, waiting: Raveled, totals: Raveled | None, queue: Cells, keep_order: bool
) -> int:
    """Returns the length of the order that it leaves in the queue."""
    done = 0
    for start in range(0, codes.size, BAND):
        free = queue[done:]
        tail = np.uint64(0)
        for source in range(np.uint64(start), np.uint64(min(start + BAND, codes.size))):
            free[tail] = source  # It stays there only if the tail moves on.
            tail += np.uint64(waiting[source] == SOURCE)
        count = work_through_queue(codes, step, waiting, totals, free, tail)
        done += count if keep_order else 0
    return done


def loop_error(grid: Grid, row: int, column: int) -> UnsoundDirections:
    return UnsoundDirections(f"The directions form a loop at {grid.describe_cell(int(row), int(column))}.")


def count_waiting(codes: np.ndarray) -> np.ndarray:
    waiting = np.full(codes.shape, RESTING, np.uint8)
    _count_donors(*three_rows(codes), centres(waiting))
    return waiting


def donor_counts(codes: np.ndarray) -> np.ndarray:
    """How many neighbours point at each cell inside the ring."""
    return count_waiting(codes) & (RESTING - 1)


@kernel
def _first_stuck(waiting: Strip) -> int:
    """Only cells on a loop are still waiting. Returns the first, or -1."""
    stuck = np.uint8(0)
    for i in range(waiting.size):
        stuck = np.uint8(stuck | waiting[i])
    for i in range(waiting.size if stuck % RESTING else 0):
        if waiting[i] % RESTING:
            return i
    return -1


def check_for_loops(grid: Grid, tile: Tile, waiting: np.ndarray) -> None:
    stuck = _first_stuck(centres(waiting))
    if stuck >= 0:
        raise loop_error(grid, *tile.position(stuck + tile.width + 3))


def _walk(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray | None, keep_order: bool) -> np.ndarray:
    waiting = count_waiting(codes)
    queue = np.empty(codes.size, np.uint32)
    count = _walk_from_sources(codes.ravel(), steps(tile.width), waiting.ravel(), raveled(totals), queue, keep_order)
    check_for_loops(grid, tile, waiting)
    return queue[:count]


def flow_order(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray | None = None) -> np.ndarray:
    """The flowing cells, donors first. Each cell's share in ``totals`` becomes its total on the way."""
    return _walk(grid, tile, codes, totals, keep_order=True)


def add_up(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> None:
    """The same totals, and quicker for leaving no order behind."""
    _walk(grid, tile, codes, totals, keep_order=False)
