"""Where the paths from a tile's rim lead: the perimeter graph of Barnes (2017), which both walks solve."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, NODATA, UNDEFINED
from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.layouts import Cells, PerSlot, Raveled, Steps
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, UNUSED, node_at, position_of, rim_cells, slot_count
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from .order import loop_error


class RimPaths(NamedTuple):
    """Where the path from each slot leads."""

    end: np.ndarray  # The cell, perhaps on the ring, at which the path from the slot stops.
    target: np.ndarray  # The node there, if that is in another tile, or NOWHERE.
    leaving: np.ndarray  # The slot's own cell if it leaves the tile in one step, or UNUSED.


class CellCounts(NamedTuple):
    valid: int = 0
    undefined: int = 0


@kernel
def _follow(
    tiling: Tiling,
    tile: Tile,
    codes: Raveled,
    step: Steps,
    rim: Cells,
    first_slot: Raveled,
    ends: PerSlot,
    target: PerSlot,
    leaving: PerSlot,
) -> None:
    for slot in range(rim.size):
        start = cell = np.uint64(rim[slot])
        ends[slot] = start  # Stands if the path runs into a loop, which is reported when the tile is put in order.
        while codes[cell] < UNDEFINED and not first_slot[cell]:
            first_slot[cell] = slot + 1
            cell += step[codes[cell]]
        end = ends[slot] = ends[first_slot[cell] - 1] if first_slot[cell] else np.int64(cell)
        row = end // (tile.width + 2) - 1
        column = end - (row + 1) * (tile.width + 2) - 1
        leaves = rim[slot] != UNUSED and not (0 <= row < tile.height and 0 <= column < tile.width)
        target[slot] = node_at(tiling, tile.top + row, tile.left + column) if leaves else NOWHERE
        leaving[slot] = rim[slot] if leaves and np.int64(start + step[codes[start]]) == end else UNUSED


def follow_rim(tiling: Tiling, tile: Tile, codes: np.ndarray) -> RimPaths:
    rim = rim_cells(tiling, tile)
    paths = RimPaths(np.empty_like(rim), np.empty(rim.size, np.int32), np.empty_like(rim))
    first_slot = np.zeros(codes.size, np.uint16 if rim.size < 2**16 else np.uint32)
    _follow(tiling, tile, codes.ravel(), steps(tile.width), rim, first_slot, *paths)
    return paths


@kernel
def _lengths_below(codes: Raveled, step: Steps, rim: Cells, seen: Raveled, trail: Cells, lengths: Raveled) -> None:
    for start in rim:
        cell = np.uint64(start)
        count = 0
        while codes[cell] < UNDEFINED and not seen[cell]:
            seen[cell] = True
            trail[count] = cell
            count += 1
            cell += step[codes[cell]]
        for i in range(count - 1, -1, -1):
            lengths[trail[i]] += lengths[cell]
            cell = np.uint64(trail[i])


def rim_lengths(tiling: Tiling, tile: Tile, codes: np.ndarray, step_lengths: np.ndarray) -> np.ndarray:
    """Measure the path from each slot to its end. Uses up ``step_lengths``, which must be 0 where paths stop."""
    rim = rim_cells(tiling, tile)
    seen = np.zeros(codes.size, np.bool_)
    trail = np.empty(codes.size, np.uint32)
    _lengths_below(codes.ravel(), steps(tile.width), rim, seen, trail, step_lengths.ravel())
    return step_lengths.ravel()[rim]


@kernel
def _count_cells(codes: Raveled) -> tuple[int, int]:
    valid = undefined = np.uint32(0)
    for i in range(codes.size):
        valid = np.uint32(valid + (codes[i] != NODATA))
        undefined = np.uint32(undefined + (codes[i] & CODE_BITS == UNDEFINED))
    return valid, undefined


def count_cells(codes: np.ndarray) -> CellCounts:
    return CellCounts(*_count_cells(codes.ravel()))


def combined(counts_by_tile: Iterable[CellCounts]) -> CellCounts:
    return CellCounts(*map(sum, zip(*counts_by_tile)))


def report_cell_counts(run: Run, cell_counts: CellCounts) -> None:
    run.warn_if_empty(cell_counts.valid)
    if cell_counts.undefined:
        run.warn(
            f"Flow ends at {counted(cell_counts.undefined, 'cell')} with an undefined direction, and each is a basin "
            "of its own. Derive the directions with Drainage from DEM, and there give any real closed depressions as "
            "⟦sinks⟧."
        )


def refuse_loop_at(run: Run, node: int) -> None:
    if node != NOWHERE:
        raise loop_error(run.grid, *position_of(run.tiling, *divmod(node, slot_count(run.tiling))))
