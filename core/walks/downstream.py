"""The walk with the flow: each cell combines what its donors hand it.

Without step lengths it adds their values to its own, as accumulation does. With them it keeps the greatest value plus
step length, which is the longest path.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Cells, PerItem, PerNode, Raveled, Steps
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, UNUSED, per_node, rim_cells
from ..engine.tiling import Tile, Tiling, raveled
from ..jobs.run import Run
from ..rasters.grid import Grid
from .donors import plus
from .order import add_up, flow_order
from .rims import CellCounts, combined, count_cells, follow_rim, refuse_loop_at, report_cell_counts, rim_lengths
from .trees import donors_first


class TileValues(NamedTuple):
    """A padded tile for the walk, which turns each cell's own value into its result."""

    codes: np.ndarray
    values: np.ndarray
    step_lengths: np.ndarray | None = None  # The length of the step out of each cell.


class Survey(NamedTuple):
    """What one tile, solved alone, tells the others. The arrays have an item for each slot."""

    target: np.ndarray  # The node at which the path from this cell enters another tile, or NOWHERE.
    carry: np.ndarray  # What the cell hands over if it flows straight out of the tile, else 0.
    length: np.ndarray | None  # Of that path, if there are step lengths.
    cell_counts: CellCounts


BLANK = Survey(np.array(NOWHERE), np.array(0), None, CellCounts())


class Inflows(NamedTuple):
    by_node: np.ndarray  # What enters each tile at each slot.
    cell_counts: CellCounts

    def of(self, tile: Tile) -> tuple[np.ndarray]:
        return (self.by_node[tile.number],)


@kernel
def _keep_longest(codes: Raveled, step: Steps, order: Cells, step_lengths: Raveled, values: Raveled) -> None:
    for cell in order:
        below = cell + step[codes[cell]]
        values[below] = max(values[below], values[cell] + step_lengths[cell])


def walk(grid: Grid, tile: Tile, load: TileValues) -> None:
    """Walk within one tile, as if nothing entered it."""
    codes, values, step_lengths = load
    if step_lengths is None:
        add_up(grid, tile, codes, values)
    else:
        _keep_longest(
            codes.ravel(), steps(tile.width), flow_order(grid, tile, codes), step_lengths.ravel(), values.ravel()
        )


def survey(tiling: Tiling, tile: Tile, walked: TileValues) -> Survey:
    codes, values, step_lengths = walked
    paths = follow_rim(tiling, tile, codes)
    values.ravel()[UNUSED] = 0
    carry = values.ravel()[paths.leaving]
    if step_lengths is None:
        return Survey(paths.target, carry, None, count_cells(codes))
    carry += step_lengths.ravel()[paths.leaving]
    return Survey(paths.target, carry, rim_lengths(tiling, tile, codes, step_lengths), count_cells(codes))


@kernel
def _pass_on(order: PerItem, target: PerNode, carry: PerNode, length: PerNode | None, inflow: PerNode) -> None:
    for node in order:
        below = target[node]
        if below == NOWHERE:
            continue
        if length is None:
            inflow[below] = plus(inflow[below], plus(inflow[node], carry[node]))
        else:
            inflow[below] = max(inflow[below].real, (inflow[node] + length[node]).real, carry[node].real)


def _inflows(target: np.ndarray, carry: np.ndarray, length: np.ndarray | None) -> tuple[np.ndarray, int]:
    """Find what enters each node. Also returns a node on a loop, or NOWHERE."""
    order = donors_first(target.ravel())
    inflow = np.zeros(carry.shape, carry.dtype)
    _pass_on(order, target.ravel(), carry.ravel(), raveled(length), inflow.ravel())
    if order.size == target.size:
        return inflow, NOWHERE
    on_loop = np.ones(target.size, np.bool_)
    on_loop[order] = False
    return inflow, int(on_loop.argmax())


def solve(run: Run, surveys: Iterable[tuple[Tile, Survey]], dtype: np.dtype, longest: bool = False) -> Inflows:
    """Find what flows into each tile. Reports loops, dead ends and an empty raster."""
    target = per_node(run.tiling, np.int32)
    carry = per_node(run.tiling, dtype)
    length = per_node(run.tiling, dtype) if longest else None
    counts_by_tile = []
    for tile, found in surveys:
        target[tile.number] = found.target
        carry[tile.number] = found.carry
        if length is not None:
            length[tile.number] = found.length
        counts_by_tile.append(found.cell_counts)
    by_node, node_on_loop = run.aside(target.size, partial(_inflows, target, carry, length))
    refuse_loop_at(run, node_on_loop)
    cell_counts = combined(counts_by_tile)
    report_cell_counts(run, cell_counts)
    return Inflows(by_node, cell_counts)


@kernel
def _add_at(cells: Cells, amounts: PerItem, values: Raveled) -> None:
    for i in range(cells.size):
        values[cells[i]] = plus(values[cells[i]], amounts[i])


def finish(grid: Grid, tiling: Tiling, tile: Tile, load: TileValues, inflow: np.ndarray) -> None:
    values = load.values.ravel()
    rim = rim_cells(tiling, tile)
    if load.step_lengths is None:
        _add_at(rim, inflow, values)
    else:
        values[rim] = np.maximum(values[rim], inflow)
    walk(grid, tile, load)
