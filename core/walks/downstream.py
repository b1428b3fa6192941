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
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, UNUSED, per_node, rim_cells
from ..engine.tiling import Tile, Tiling
from ..jobs.job import Job
from ..rasters.grid import Grid
from .order import flow_order
from .rims import Census, census_of, combined, follow_rim, refuse_loop_at, report_census, rim_lengths
from .sums import plus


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
def _keep_longest(
    codes: np.ndarray, step: np.ndarray, order: np.ndarray, strides: np.ndarray, values: np.ndarray
) -> None:
    for cell in order:
        below = cell + step[codes[cell]]
        values[below] = max(values[below], values[cell] + strides[cell])


def walk(grid: Grid, tile: Tile, load: Load) -> None:
    """Within one tile, as if nothing entered it."""
    codes, values, strides = load
    if strides is None:
        flow_order(grid, tile, codes, values)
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
def _pass_on(
    target: np.ndarray, carry: np.ndarray, length: np.ndarray | None, waiting: np.ndarray, inflow: np.ndarray
) -> int:
    """Returns a node on a loop, or NOWHERE."""
    for below in target:
        if below != NOWHERE:
            waiting[below] += 1
    for source in range(target.size):
        node = source
        while waiting[node] == 0:
            waiting[node] = -1
            below = target[node]
            if below == NOWHERE:
                break
            if length is None:
                inflow[below] = plus(inflow[below], plus(inflow[node], carry[node]))
            else:
                inflow[below] = max(inflow[below].real, (inflow[node] + length[node]).real, carry[node].real)
            waiting[below] -= 1
            node = below
    for node in range(target.size):
        if waiting[node] > 0:
            return node
    return NOWHERE


def solve(job: Job, surveys: Iterable[tuple[Tile, Survey]], dtype: np.dtype, longest: bool = False) -> Inflows:
    """Reports loops, dead ends and an empty raster."""
    tiling, censuses = job.tiling, []
    target, carry = per_node(tiling, np.int32), per_node(tiling, dtype)
    length = per_node(tiling, dtype) if longest else None
    for tile, found in surveys:
        target[tile.number], carry[tile.number] = found.target, found.carry
        if length is not None:
            length[tile.number] = found.length
        censuses.append(found.census)
    inflows = Inflows(per_node(tiling, dtype), combined(censuses))
    lengths, waiting = None if length is None else length.ravel(), per_node(tiling, np.int32).ravel()
    pass_on = partial(_pass_on, target.ravel(), carry.ravel(), lengths, waiting, inflows.by_node.ravel())
    refuse_loop_at(job, job.aside(target.size, pass_on))
    report_census(job, inflows.census)
    return inflows


def finish(grid: Grid, tiling: Tiling, tile: Tile, load: Load, inflow: np.ndarray) -> None:
    values, rim = load.values.ravel(), rim_cells(tiling, tile)
    values[rim] = values[rim] + inflow if load.strides is None else np.maximum(values[rim], inflow)
    walk(grid, tile, load)
