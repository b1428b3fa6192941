"""What enters a tile whose own totals are kept: only the paths below it are walked again."""

from __future__ import annotations

import numpy as np

from ..common.codes import UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Cells, Raveled, Steps
from ..engine.neighbours import steps
from ..engine.tiling import Tile
from ..walks.donors import ALL_BITS, count_off_donor, pass_on
from ..walks.sums import plus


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
