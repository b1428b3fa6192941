"""Totals in a tile that stays in memory: traced once from its sources, and later only below what enters it."""

from __future__ import annotations

import numpy as np

from ..common.codes import UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Cells, Flat, Steps
from ..engine.neighbours import steps
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from ..walks.order import RESTING, check_for_loops, count_waiting
from ..walks.sums import plus

WALKERS = 8192


@kernel
def _trace(codes: Flat, step: Steps, waiting: Flat, totals: Flat, walkers: Cells) -> None:
    """Many walkers take one step each in turn, so that the processor never waits on a single path."""
    for start in range(0, codes.size, walkers.size):
        active = np.uint64(0)
        for source in range(start, min(start + walkers.size, codes.size)):
            walkers[active] = source
            active += np.uint64(waiting[np.uint64(source)] == 0)
        while active:
            going_on = np.uint64(0)
            for walker in range(active):
                cell = walkers[walker]
                below = cell + step[codes[cell]]
                totals[below] = plus(totals[below], totals[cell])
                left = waiting[below] - 1
                last_in = np.uint64(left == 0)
                waiting[below] = left + RESTING * np.int64(last_in)  # Or the scan would take it for a source.
                walkers[going_on] = below
                going_on += last_in
            active = going_on


def add_by_tracing(grid: Grid, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> None:
    """Totals by Zhou, Dong and Wei (2019): walk down from each source until a junction is still waiting."""
    waiting = count_waiting(codes)
    _trace(codes.ravel(), steps(tile.width), waiting.ravel(), totals.ravel(), np.empty(WALKERS, np.uint32))
    check_for_loops(grid, tile, waiting)


@kernel
def _add_along_paths(codes: Flat, step: Steps, entries: Cells, extra: Flat, waiting: Flat, totals: Flat) -> None:
    for entry in entries:
        cell = np.uint64(entry)
        waiting[cell] += 1
        while waiting[cell] == 1 and codes[cell] < UNDEFINED:
            cell += step[codes[cell]]
            waiting[cell] += 1
    for entry in entries:
        cell = np.uint64(entry)
        waiting[cell] -= 1
        while waiting[cell] == 0:
            totals[cell] = plus(totals[cell], extra[cell])
            if codes[cell] >= UNDEFINED:
                break
            below = cell + step[codes[cell]]
            extra[below] = plus(extra[below], extra[cell])
            waiting[below] -= 1
            cell = below


def add_inflows(tile: Tile, codes: np.ndarray, totals: np.ndarray, cells: np.ndarray, inflows: np.ndarray) -> None:
    """Add to finished totals what enters at some cells, by tracing only the paths below them."""
    entering = inflows != 0
    extra = np.zeros(codes.size, totals.dtype)
    waiting = np.zeros(codes.size, np.uint8)
    extra[cells[entering]] = inflows[entering]
    _add_along_paths(codes.ravel(), steps(tile.width), cells[entering], extra, waiting, totals.ravel())
