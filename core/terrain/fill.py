"""Fill depressions: solve each tile for its rim, solve all rims together, then raise each tile (Barnes 2016)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import PerNode
from ..engine.perimeter import NOWHERE, node_at, per_node, rim_cells, ring_cells, ring_values, slot_count
from ..engine.scratch import Shelf
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from . import coast, earthworks
from .earthworks import Earthworks
from .fill_tile import RimSpills, raise_tile, solve_tile
from .spills import OCEAN, Passes, Spills
from .surface import Surface

SPILLING, RAISING = "finding spill levels", "filling"


@dataclass(frozen=True)
class Extent:
    """The range of a DEM's valid heights, and how many there are."""

    lowest: float = math.inf
    highest: float = -math.inf
    cells: int = 0

    def __add__(self, other: Extent) -> Extent:
        return Extent(min(self.lowest, other.lowest), max(self.highest, other.highest), self.cells + other.cells)


class _Survey(NamedTuple):
    rim_heights: np.ndarray
    spills: RimSpills
    pits: np.ndarray | None
    extent: Extent
    shores: list[coast.OpenWater]


def _survey_tile(tiling: Tiling, surface: Surface, measure: bool, with_pits: bool, tile: Tile) -> _Survey:
    heights = surface.tile(tile)
    rim_heights = heights.ravel()[rim_cells(tiling, tile)]
    extent = Extent()
    shores = [] if surface.outfalls.sea else coast.open_water(tiling, surface, tile, heights, rim_heights)
    if measure or shores:
        valid = inside(heights)[~np.isnan(inside(heights))]
        extent = Extent(float(valid.min(initial=np.inf)), float(valid.max(initial=-np.inf)), valid.size)
    spills, pits = solve_tile(tiling, tile, heights, surface.outfalls.sinks_of(tile))
    return _Survey(rim_heights, spills, pits if with_pits else None, extent, shores)


@helper
def _rim_cell(tiling: Tiling, rim_heights: PerNode, row: int, column: int) -> tuple[int, float]:
    """The basin and height of a cell on some rim. A node's basin is its number plus one."""
    node = node_at(tiling, row, column)
    if node == NOWHERE or np.isnan(rim_heights[node]):
        return OCEAN, -np.inf
    return node + 1, np.float64(rim_heights[node])


@kernel
def _list_seam_passes(tiling: Tiling, rim_heights: PerNode, upright: bool, passes: Passes, count: int) -> int:
    """Add the passes over all seams that run one way, the raster's edges included. Counts them even with no room."""
    one, other, height = passes
    length, breadth = (tiling.rows, tiling.columns) if upright else (tiling.columns, tiling.rows)
    spacing = tiling.width if upright else tiling.height
    for seam in range(0, breadth + spacing, spacing):
        line = min(seam, breadth)
        last_near = last_far = OCEAN, -np.inf
        for along in range(length):
            near = _rim_cell(tiling, rim_heights, along if upright else line - 1, line - 1 if upright else along)
            far = _rim_cell(tiling, rim_heights, along if upright else line, line if upright else along)
            # A diagonal counts only where it is lower than both ways round the corner.
            for a, b, detour in (
                (near, far, np.inf),
                (near, last_far, min(far[1], last_near[1])),
                (far, last_near, min(near[1], last_far[1])),
            ):
                if a[0] != b[0] and max(a[1], b[1]) < detour:
                    if count < height.size:
                        one[count] = a[0]
                        other[count] = b[0]
                        height[count] = max(a[1], b[1])
                    count += 1
            last_near = near
            last_far = far
    return count


def _with_seams(tiling: Tiling, rim_heights: np.ndarray, passes: Passes, count: int) -> Passes:
    total = count
    for upright in (False, True):
        total = _list_seam_passes(tiling, rim_heights.ravel(), upright, passes, total)
    if total <= passes.height.size:
        return passes.part(0, total)
    roomier = Passes.room_for(total, rim_heights.dtype)
    for new, old in zip(roomier, passes):
        new[:count] = old[:count]
    return _with_seams(tiling, rim_heights, roomier, count)


class TileLevels(NamedTuple):
    rim: np.ndarray
    ring: np.ndarray
    pits: np.ndarray | None  # If they were kept.


class Levels(NamedTuple):
    tiling: Tiling
    by_node: np.ndarray  # The filled heights.
    pits: Shelf | None
    extent: Extent  # Of the whole DEM only if it was asked for.
    shores: list[coast.OpenWater]

    def around(self, tile: Tile) -> tuple[TileLevels]:
        ring = ring_values(self.tiling, tile, self.by_node, np.nan)
        pits = self.pits.get(tile.number) if self.pits else None
        return (TileLevels(self.by_node[tile.number], ring, pits),)


def rim_levels(run: Run, surface: Surface, measure: bool) -> Levels:
    tiling = run.tiling
    slots = slot_count(run.tiling)
    dtype = surface.reader.dtype
    rim_heights = per_node(tiling, dtype)
    extent = Extent()
    shores = []
    # Only perimeters may pass through a cluster's client, so its workers find the pits again instead.
    pits = None if run.workers.on_cluster else Shelf(run.workers.scratch, "pits")
    survey = partial(_survey_tile, tiling, surface, measure, pits is not None)
    passes = Passes.room_for(2 * rim_heights.size, dtype)
    count = 0
    for tile, found in run.each_tile(SPILLING, survey):
        rim_heights[tile.number] = found.rim_heights
        if pits:
            pits.put(tile.number, found.pits)
        into, height = found.spills
        extent += found.extent
        shores += found.shores
        spilling = np.flatnonzero(height != np.inf)
        first = tile.number * slots
        new = passes.part(count, count + spilling.size)
        new.one[:] = spilling + first + 1
        new.height[:] = height[spilling]
        new.other[:] = np.where(into[spilling] == OCEAN, OCEAN, into[spilling] + first)
        count += spilling.size
    if shores:
        shores = coast.beside_land(surface.reader, shores, np.fmax.reduce(rim_heights, None, initial=extent.highest))
    passes = run.aside(rim_heights.size, partial(_with_seams, tiling, rim_heights, passes, count))
    levels = run.aside(rim_heights.size, Spills(rim_heights.size + 1, passes).levels)
    np.maximum(rim_heights, levels[1:].reshape(rim_heights.shape), out=rim_heights)
    return Levels(tiling, rim_heights, pits, extent, shores)


def fill_in_place(tiling: Tiling, surface: Surface, tile: Tile, heights: np.ndarray, levels: TileLevels) -> Earthworks:
    """The ring gets the neighbours' filled heights, so directions can follow at once."""
    pits = levels.pits
    if pits is None:
        _, pits = solve_tile(tiling, tile, heights, surface.outfalls.sinks_of(tile))
    bottoms, before = raise_tile(tiling, tile, heights, levels.rim, pits)
    moved = earthworks.measure(surface, tile, heights, bottoms, before)
    heights.ravel()[ring_cells(tile.height, tile.width)] = levels.ring
    return moved
