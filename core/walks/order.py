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
from .donors import pass_on

# Added to the donors that a cell waits for when it has nothing to pass on, so that the count never reaches 0.
RESTING = 16
SOURCE = 2 * RESTING  # In place of a count that is 0 from the start, to tell it from one that has fallen to 0.
# Walkers set out from the sources among BAND cells at a time, whenever no more than CROWD are on their way. So the
# processor has enough paths not to wait on one, and they all lie in its cache.
BAND, CROWD = 4096, 1024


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
    codes: Raveled, step: Steps, waiting: Raveled, totals: Raveled | None, walkers: Cells, order: Cells | None
) -> int:
    """Let the walkers step in turn, each until it meets a cell that waits for another. Returns how many steps."""
    step_count = active = np.uint64(0)
    for start in range(0, codes.size, BAND):
        stop = min(start + BAND, codes.size)
        for source in range(np.uint64(start), np.uint64(stop)):
            walkers[active] = source  # It stays there only if it is counted.
            active += np.uint64(waiting[source] == SOURCE)
        while active > np.uint64(CROWD if stop < codes.size else 0):
            going_on = np.uint64(0)
            for walker in range(active):
                cell = walkers[walker]
                if order is not None:
                    order[step_count + walker] = cell
                going_on = pass_on(codes, step, waiting, totals, cell, walkers, going_on)
            step_count += active
            active = going_on
    return np.int64(step_count)


def loop_error(grid: Grid, row: int, column: int) -> UnsoundDirections:
    return UnsoundDirections(f"The directions form a loop at {grid.describe_cell(int(row), int(column))}.")


def count_waiting(codes: np.ndarray) -> np.ndarray:
    waiting = np.full(codes.shape, RESTING, np.uint8)
    _count_donors(*three_rows(codes), centres(waiting))
    return waiting


def donor_counts(codes: np.ndarray) -> np.ndarray:
    """Count how many neighbours point at each cell inside the ring."""
    return count_waiting(codes) & (RESTING - 1)


@kernel
def _first_stuck(waiting: Strip) -> int:
    """Find the first cell that is still waiting, and so on a loop, or -1."""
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


def _walk(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray | None, order: np.ndarray | None) -> int:
    waiting = count_waiting(codes)
    walkers = np.empty(BAND + CROWD + 1, np.uint32)
    count = _walk_from_sources(codes.ravel(), steps(tile.width), waiting.ravel(), raveled(totals), walkers, order)
    check_for_loops(grid, tile, waiting)
    return count


def flow_order(grid: Grid, tile: Tile, codes: np.ndarray) -> np.ndarray:
    """List the flowing cells, donors first."""
    order = np.empty(codes.size, np.uint32)
    return order[: _walk(grid, tile, codes, None, order)]


def add_up(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> None:
    """Turn each cell's share in ``totals`` into its total."""
    _walk(grid, tile, codes, totals, None)
