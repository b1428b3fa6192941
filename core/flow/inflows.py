"""Totals in a tile that stays in memory: traced once from its sources, and later only below what enters it."""

from __future__ import annotations

import numpy as np

from ..common.codes import UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Cells, Raveled, Steps
from ..engine.neighbours import steps
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from ..walks.donors import ALL_BITS, count_off_donor, pass_on
from ..walks.order import RESTING, check_for_loops, count_waiting
from ..walks.sums import plus

WALKERS = 8192


@kernel
def _trace(codes: Raveled, step: Steps, waiting: Raveled, totals: Raveled, walkers: Cells) -> None:
    """Many walkers take one step each in turn, so that the processor never waits on a single path.

    That is a tenth faster than the one queue of ``flow_order``, but leaves no order behind.
    """
    for start in range(0, codes.size, walkers.size):
        active = np.uint64(0)
        for source in range(start, min(start + walkers.size, codes.size)):
            walkers[active] = source
            active += np.uint64(waiting[np.uint64(source)] == 0)
        while active:
            going_on = np.uint64(0)
            for walker in range(active):
                cell = walkers[walker]
                waiting[cell] = RESTING  # Or the scan would take it for a source.
                going_on = pass_on(codes, step, waiting, totals, cell, walkers, going_on)
            active = going_on


def add_by_tracing(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> None:
    """Totals by Zhou, Dong and Wei (2019): walk down from each source until a junction is still waiting."""
    waiting = count_waiting(codes)
    _trace(codes.ravel(), steps(tile.width), waiting.ravel(), totals.ravel(), np.empty(WALKERS, np.uint32))
    check_for_loops(grid, tile, waiting)


@kernel
def _add_along_paths(
    codes: Raveled, step: Steps, entries: Cells, extra: Raveled, waiting: Raveled, queue: Cells, totals: Raveled
) -> None:
    """Each entry is one more donor of its cell. Only the cells below the entries are counted and walked."""
    for entry in entries:
        cell = np.uint64(entry)
        waiting[cell] += 1
        while waiting[cell] == 1 and codes[cell] < UNDEFINED:
            cell += step[codes[cell]]
            waiting[cell] += 1
    tail = np.uint64(0)
    for entry in entries:
        tail = count_off_donor(waiting, entry, queue, tail, ALL_BITS)
    head = np.uint64(0)
    while head < tail:
        cell = queue[head]
        head += np.uint64(1)
        totals[cell] = plus(totals[cell], extra[cell])
        if codes[cell] < UNDEFINED:
            tail = pass_on(codes, step, waiting, extra, cell, queue, tail)


def add_inflows(tile: Tile, codes: np.ndarray, totals: np.ndarray, cells: np.ndarray, inflows: np.ndarray) -> None:
    """Add to finished totals what enters at some cells, by tracing only the paths below them."""
    entering = inflows != 0
    extra = np.zeros(codes.size, totals.dtype)
    extra[cells[entering]] = inflows[entering]
    waiting = np.zeros(codes.size, np.uint8)
    queue = np.empty(codes.size, np.uint32)
    _add_along_paths(codes.ravel(), steps(tile.width), cells[entering], extra, waiting, queue, totals.ravel())
