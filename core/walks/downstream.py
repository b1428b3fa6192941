"""The walk with the flow: each cell combines what its donors hand it.

Without strides it adds their values to its own, as accumulation does. With strides it keeps the greatest value plus
stride, which is the longest path.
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
from .order import add_up, flow_order
from .rims import Census, census_of, combined, follow_rim, refuse_loop_at, report_census, rim_lengths
from .sums import plus
from .trees import donors_first


class Load(NamedTuple):
    """A padded tile for the walk, which turns each cell's own value into its result."""

    codes: np.ndarray
    values: np.ndarray
    strides: np.ndarray | None = None  # The length of the step out of each cell.


class Survey(NamedTuple):
    """What one tile, solved alone, tells the others. The arrays have an item for each slot."""

    target: np.ndarray  # The node at which the path from this cell enters another tile, or NOWHERE.
    carry: np.ndarray  # What the cell hands over if it flows straight out of the tile, else 0.
    length: np.ndarray | None  # Of that path, if there are strides.
    census: Census


BLANK = Survey(np.array(NOWHERE), np.array(0), None, Census())


class Inflows(NamedTuple):
    by_node: np.ndarray  # What enters each tile at each slot.
    census: Census

    def of(self, tile: Tile) -> tuple[np.ndarray]:
        return (self.by_node[tile.number],)


@kernel
def _keep_longest(codes: Raveled, step: Steps, order: Cells, strides: Raveled, values: Raveled) -> None:
    for cell in order:
        below = cell + step[codes[cell]]
        values[below] = max(values[below], values[cell] + strides[cell])


def walk(grid: Grid, tile: Tile, load: Load) -> None:
    """Within one tile, as if nothing entered it."""
    codes, values, strides = load
    if strides is None:
        add_up(grid, tile, codes, values)
    else:
        _keep_longest(codes.ravel(), steps(tile.width), flow_order(grid, tile, codes), strides.ravel(), values.ravel())


def survey(tiling: Tiling, tile: Tile, walked: Load) -> Survey:
    codes, values, strides = walked
    paths = follow_rim(tiling, tile, codes)
    values.ravel()[UNUSED] = 0
    carry = values.ravel()[paths.leaving]
    if strides is None:
        return Survey(paths.target, carry, None, census_of(codes))
    carry += strides.ravel()[paths.leaving]
    return Survey(paths.target, carry, rim_lengths(tiling, tile, codes, strides), census_of(codes))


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
    """What enters each node. Also returns a node on a loop, or NOWHERE."""
    order = donors_first(target.ravel())
    inflow = np.zeros(carry.shape, carry.dtype)
    _pass_on(order, target.ravel(), carry.ravel(), raveled(length), inflow.ravel())
    if order.size == target.size:
        return inflow, NOWHERE
    on_loop = np.ones(target.size, np.bool_)
    on_loop[order] = False
    return inflow, int(on_loop.argmax())


def solve(run: Run, surveys: Iterable[tuple[Tile, Survey]], dtype: np.dtype, longest: bool = False) -> Inflows:
    """Reports loops, dead ends and an empty raster."""
    target = per_node(run.tiling, np.int32)
    carry = per_node(run.tiling, dtype)
    length = per_node(run.tiling, dtype) if longest else None
    censuses = []
    for tile, found in surveys:
        target[tile.number] = found.target
        carry[tile.number] = found.carry
        if length is not None:
            length[tile.number] = found.length
        censuses.append(found.census)
    by_node, node_on_loop = run.aside(target.size, partial(_inflows, target, carry, length))
    refuse_loop_at(run, node_on_loop)
    census = combined(censuses)
    report_census(run, census)
    return Inflows(by_node, census)


@kernel
def _add_at(cells: Cells, amounts: PerItem, values: Raveled) -> None:
    for i in range(cells.size):
        values[cells[i]] = plus(values[cells[i]], amounts[i])


def finish(grid: Grid, tiling: Tiling, tile: Tile, load: Load, inflow: np.ndarray) -> None:
    values = load.values.ravel()
    rim = rim_cells(tiling, tile)
    if load.strides is None:
        _add_at(rim, inflow, values)
    else:
        values[rim] = np.maximum(values[rim], inflow)
    walk(grid, tile, load)
