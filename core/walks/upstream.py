"""The walk against the flow: each cell takes the value of the first *seed* on its path, and measures the way there.

A label gives basins, a stream's elevation gives HAND, and the way gives flow length. A path that ends before any seed
takes the value of its last cell.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, DECLARED_END, NODATA, OUTLET
from ..engine.jit import kernel
from ..engine.layouts import Cells, PerItem, PerNode, Raveled, Steps, Strip
from ..engine.neighbours import centres, steps, three_rows, window
from ..engine.perimeter import NOWHERE, per_node, ring_cells, ring_values, set_ring, slot_count
from ..engine.tiling import Tile, Tiling, raveled
from ..jobs.run import Run
from ..rasters.directions import Directions
from ..rasters.grid import Grid
from .order import flow_order
from .rims import CellCounts, combined, count_cells, follow_rim, refuse_loop_at, report_cell_counts, rim_lengths


class SeededTile(NamedTuple):
    """A padded tile for the walk, which turns ``values`` into those of the seeds and ``step_lengths`` into lengths."""

    codes: np.ndarray  # As from ``ending_at_gaps``.
    seeds: np.ndarray  # Cells, or a raveled mask of them.
    values: np.ndarray | None = None
    step_lengths: np.ndarray | None = None  # The length of the step out of each cell.


class Survey(NamedTuple):
    """What one tile, solved alone, tells the others. The arrays have an item for each slot."""

    target: np.ndarray  # The node at which the path from this cell enters another tile, seeds or none, or NOWHERE.
    goes_on: np.ndarray  # Whether it gets there without meeting a seed.
    value: np.ndarray | None
    length: np.ndarray | None
    cell_counts: CellCounts
    end: np.ndarray  # The cell whose value it takes, unless it goes on.


class Ring(NamedTuple):
    values: np.ndarray | None
    lengths: np.ndarray | None


@kernel
def _end_at_gaps(above: Strip, middle: Strip, below: Strip, out: Strip) -> None:
    for i in range(out.size):
        code, around = window(above, middle, below, i)
        ends = False
        for towards in range(8):
            ends |= (code == towards) & (around[towards] == NODATA)
        out[i] = DECLARED_END if ends else code


def ending_at_gaps(with_halo: np.ndarray) -> np.ndarray:
    """Make codes in which flow into nodata or off the raster ends at its last valid cell. The ring is nodata."""
    codes = np.empty_like(with_halo)
    _end_at_gaps(*three_rows(with_halo), centres(codes))
    set_ring(codes, NODATA)
    return codes


@kernel
def _end_at_outlets(marked: Raveled, codes: Raveled) -> None:
    for i in range(codes.size):
        codes[i] = DECLARED_END if marked[i] & OUTLET else marked[i] & CODE_BITS


def ending_at_outlets(marked: np.ndarray) -> np.ndarray:
    """Turn marked codes into those of ``ending_at_gaps``."""
    codes = np.empty_like(marked)
    _end_at_outlets(marked.ravel(), codes.ravel())
    return codes


def read_ending_at_gaps(directions: Directions, tile: Tile) -> np.ndarray:
    return ending_at_gaps(directions.tile(tile, halo=True))


def _cut_at_seeds(seeded: SeededTile) -> np.ndarray:
    codes = seeded.codes.copy()
    codes.ravel()[seeded.seeds] = DECLARED_END
    if seeded.step_lengths is not None:
        seeded.step_lengths.ravel()[seeded.seeds] = 0
    return codes


def survey(tiling: Tiling, tile: Tile, seeded: SeededTile) -> Survey:
    codes, _, values, step_lengths = seeded
    cut = _cut_at_seeds(seeded)
    paths = follow_rim(tiling, tile, cut)
    return Survey(
        follow_rim(tiling, tile, codes).target if seeded.seeds.size else paths.target,
        paths.target != NOWHERE,
        None if values is None else values.ravel()[paths.end],
        None if step_lengths is None else rim_lengths(tiling, tile, cut, step_lengths),
        count_cells(codes),
        paths.end.astype(np.uint32),
    )


_SETTLED, _OPEN, _ON_TRAIL = 0, 1, 2


@kernel
def _pass_back(
    firsts: PerItem,
    slots: int,
    target: PerNode,
    goes_on: PerNode,
    state: PerNode,
    trail: PerItem,
    values: PerNode | None,
    lengths: PerNode | None,
) -> int:
    """Settle the nodes of the tiles that begin at ``firsts``. Returns a node on a loop, or NOWHERE."""
    for first in firsts:
        for start in range(first, first + slots):
            node = start
            count = 0
            while node != NOWHERE and state[node] == _OPEN:
                state[node] = _ON_TRAIL
                trail[count] = node
                node = target[node]
                count += 1
            if node != NOWHERE and state[node] == _ON_TRAIL:
                return node
            for i in range(count - 1, -1, -1):
                node = trail[i]
                state[node] = _SETTLED
                if values is not None and goes_on[node]:
                    values[node] = values[target[node]]
                if lengths is not None and goes_on[node]:
                    lengths[node] += lengths[target[node]]
    return NOWHERE


class Rims:
    """The surveys of some or all tiles. A path into any other tile finds the value 0 there."""

    def __init__(self, run: Run, dtype: np.dtype | type | None, measured: bool) -> None:
        self._run = run
        tiling = run.tiling
        self.target = per_node(tiling, np.int32)
        self.goes_on = per_node(tiling, np.bool_)
        self.values = None if dtype is None else per_node(tiling, dtype)
        self.lengths = per_node(tiling, np.float64) if measured else None
        self._counts_by_tile: dict[int, CellCounts] = {}

    def add(self, tile: Tile, found: Survey) -> None:
        self.target[tile.number] = found.target
        self.goes_on[tile.number] = found.goes_on
        if self.values is not None:
            self.values[tile.number] = found.value
        if self.lengths is not None:
            self.lengths[tile.number] = found.length
        self._counts_by_tile[tile.number] = found.cell_counts

    def translate(self, tile: Tile, table: np.ndarray) -> None:
        """Translate values that were only numbers within their tile."""
        if self.values is not None:
            self.values[tile.number] = table[self.values[tile.number]]

    def settle(self) -> CellCounts:
        """Give each node what its path leads to. Refuses loops, and returns the cell counts of the tiles."""
        run = self._run
        numbers = np.array(list(self._counts_by_tile), np.int64)
        slots = slot_count(run.tiling)
        state = per_node(run.tiling, np.uint8)
        state[numbers] = _OPEN
        trail = np.empty(numbers.size * slots, np.int32)
        pass_back = partial(
            _pass_back,
            numbers * slots,
            slots,
            self.target.ravel(),
            self.goes_on.ravel(),
            state.ravel(),
            trail,
            raveled(self.values),
            raveled(self.lengths),
        )
        node_on_loop = run.aside(trail.size, pass_back)
        refuse_loop_at(run, node_on_loop)
        del self.target, self.goes_on
        return combined(self._counts_by_tile.values())

    def around(self, tile: Tile) -> tuple[Ring]:
        return (self.ring(tile),)

    def ring(self, tile: Tile) -> Ring:
        tiling = self._run.tiling
        values = None if self.values is None else ring_values(tiling, tile, self.values, 0)
        lengths = None if self.lengths is None else ring_values(tiling, tile, self.lengths, 0)
        return Ring(values, lengths)


def solve(run: Run, surveys: Iterable[tuple[Tile, Survey]], dtype: np.dtype | type | None, measured: bool) -> Rims:
    rims = Rims(run, dtype, measured)
    for tile, found in surveys:
        rims.add(tile, found)
    report_cell_counts(run, rims.settle())
    return rims


@kernel
def _take_from_below(
    codes: Raveled, step: Steps, order: Cells, values: Raveled | None, lengths: Raveled | None
) -> None:
    """Give each cell its receiver's value and length. A seed is its own receiver, at a step of no length."""
    for i in range(order.size - 1, -1, -1):
        cell = order[i]
        below = cell + step[codes[cell]]
        if values is not None:
            values[cell] = values[below]
        if lengths is not None:
            lengths[cell] += lengths[below]


def finish(grid: Grid, tile: Tile, seeded: SeededTile, ring: Ring) -> None:
    order = flow_order(grid, tile, seeded.codes)
    cut = _cut_at_seeds(seeded)
    values = raveled(seeded.values)
    lengths = raveled(seeded.step_lengths)
    outside = ring_cells(tile.height, tile.width)
    if values is not None:
        values[outside] = ring.values
    if lengths is not None:
        lengths[outside] = ring.lengths
    _take_from_below(cut.ravel(), steps(tile.width), order, values, lengths)


@kernel
def _take_from_ends(codes: Raveled, step: Steps, link: Raveled, values: Raveled) -> None:
    """Give each cell the value at the end of its path, to which its ``link`` jumps in ever longer hops."""
    for cell in range(np.uint64(codes.size)):
        link[cell] = cell + step[codes[cell]]
    # A sweep follows to its end any stretch of a path that runs against it.
    for cell in range(np.uint64(codes.size)):
        link[cell] = link[link[cell]]
    for backwards in range(codes.size - 1, -1, -1):
        cell = np.uint64(backwards)
        link[cell] = link[link[cell]]
    for start in range(codes.size):
        end = link[link[start]]
        while link[end] != end:
            link[end] = link[link[end]]
            end = link[end]
        link[start] = end
        values[start] = values[end]


def take_from_ends(tile: Tile, codes: np.ndarray, values: np.ndarray, on_ring: np.ndarray) -> None:
    """Do as ``finish`` with no seeds or step lengths, but quicker. It is only for codes that cannot have a loop."""
    values.ravel()[ring_cells(tile.height, tile.width)] = on_ring
    _take_from_ends(codes.ravel(), steps(tile.width), np.empty(codes.size, np.uint32), values.ravel())
