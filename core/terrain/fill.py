"""Fill depressions: solve each tile for its rim, solve all rims together, then raise each tile (Barnes 2016)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import PerNode
from ..engine.perimeter import NOWHERE, node_at, per_node, rim_cells, ring_cells, ring_values, slot_count
from ..engine.scratch import ListsByTile
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from .fill_tile import RimSpills, raise_tile, solve_tile
from .spills import OCEAN, Passes, Spills
from .surface import Surface, cache_passes_over

SPILLING, RAISING = "finding spill levels", "filling"
Look = Callable[[Tiling, Surface, Tile, np.ndarray], None]


@dataclass(frozen=True)
class Extent:
    """The range of a DEM's valid elevations, and how many there are."""

    lowest: float = math.inf
    highest: float = -math.inf
    cells: int = 0

    def __add__(self, other: Extent) -> Extent:
        return Extent(min(self.lowest, other.lowest), max(self.highest, other.highest), self.cells + other.cells)


class _Survey(NamedTuple):
    rim_elevations: np.ndarray
    spills: RimSpills
    pits: np.ndarray | None
    extent: Extent


def _survey_tile(tiling: Tiling, surface: Surface, look: Look, measure: bool, with_pits: bool, tile: Tile) -> _Survey:
    elevations = surface.tile(tile)
    rim_elevations = elevations.ravel()[rim_cells(tiling, tile)]
    extent = Extent()
    look(tiling, surface, tile, elevations)
    if measure:
        valid = inside(elevations)[~np.isnan(inside(elevations))]
        extent = Extent(float(valid.min(initial=np.inf)), float(valid.max(initial=-np.inf)), valid.size)
    spills, pits = solve_tile(tiling, tile, elevations, surface.outfalls.sinks_of(tile))
    return _Survey(rim_elevations, spills, pits if with_pits else None, extent)


@helper
def _rim_cell(tiling: Tiling, rim_elevations: PerNode, row: int, column: int) -> tuple[int, float]:
    """Return the basin and elevation of a cell on some rim. A node's basin is its number plus one."""
    node = node_at(tiling, row, column)
    if node == NOWHERE or np.isnan(rim_elevations[node]):
        return OCEAN, -np.inf
    return node + 1, np.float64(rim_elevations[node])


@kernel
def _list_seam_passes(tiling: Tiling, rim_elevations: PerNode, upright: bool, passes: Passes, count: int) -> int:
    """Add the passes over all seams that run one way, the raster's edges included. Counts them even with no room."""
    one, other, elevation = passes
    length, breadth = (tiling.rows, tiling.columns) if upright else (tiling.columns, tiling.rows)
    spacing = tiling.width if upright else tiling.height
    for seam in range(0, breadth + spacing, spacing):
        line = min(seam, breadth)
        last_near = last_far = OCEAN, -np.inf
        for along in range(length):
            near = _rim_cell(tiling, rim_elevations, along if upright else line - 1, line - 1 if upright else along)
            far = _rim_cell(tiling, rim_elevations, along if upright else line, line if upright else along)
            # A diagonal counts only where it is lower than both ways round the corner.
            for a, b, detour in (
                (near, far, np.inf),
                (near, last_far, min(far[1], last_near[1])),
                (far, last_near, min(near[1], last_far[1])),
            ):
                if a[0] != b[0] and max(a[1], b[1]) < detour:
                    if count < elevation.size:
                        one[count] = a[0]
                        other[count] = b[0]
                        elevation[count] = max(a[1], b[1])
                    count += 1
            last_near = near
            last_far = far
    return count


def _with_seams(tiling: Tiling, rim_elevations: np.ndarray, passes: Passes, count: int) -> Passes:
    total = count
    for upright in (False, True):
        total = _list_seam_passes(tiling, rim_elevations.ravel(), upright, passes, total)
    if total <= passes.elevation.size:
        return passes.part(0, total)
    roomier = Passes.room_for(total, rim_elevations.dtype)
    for new, old in zip(roomier, passes):
        new[:count] = old[:count]
    return _with_seams(tiling, rim_elevations, roomier, count)


class TileLevels(NamedTuple):
    rim: np.ndarray
    ring: np.ndarray
    pits: np.ndarray | None  # If they were kept.


class Levels(NamedTuple):
    tiling: Tiling
    by_node: np.ndarray  # The filled elevations.
    pits: ListsByTile | None
    extent: Extent  # Of the whole DEM only if it was asked for.

    def around(self, tile: Tile) -> tuple[TileLevels]:
        ring = ring_values(self.tiling, tile, self.by_node, np.nan)
        pits = self.pits.get(tile.number) if self.pits else None
        return (TileLevels(self.by_node[tile.number], ring, pits),)


def rim_levels(run: Run, surface: Surface, measure: bool, look: Look) -> Levels:
    """Find the filled elevation of every rim cell. ``look`` sees each tile as it is read, and may change its ring."""
    tiling = run.tiling
    slots = slot_count(run.tiling)
    dtype = surface.reader.dtype
    rim_elevations = per_node(tiling, dtype)
    extent = Extent()
    # Only perimeters may pass through a cluster's client, so its workers find the pits again instead.
    pits = None if run.workers.on_cluster else ListsByTile(run.workers.scratch, "pits")
    survey = partial(_survey_tile, tiling, surface, look, measure, pits is not None)
    passes = Passes.room_for(2 * rim_elevations.size, dtype)
    count = 0
    cache_passes_over(run, surface, [SPILLING], margin=0)
    for tile, found in run.each_tile(SPILLING, survey):
        rim_elevations[tile.number] = found.rim_elevations
        if pits:
            pits.put(tile.number, found.pits)
        into, elevation = found.spills
        extent += found.extent
        spilling = np.flatnonzero(elevation != np.inf)
        first = tile.number * slots
        new = passes.part(count, count + spilling.size)
        new.one[:] = spilling + first + 1
        new.elevation[:] = elevation[spilling]
        new.other[:] = np.where(into[spilling] == OCEAN, OCEAN, into[spilling] + first)
        count += spilling.size

    passes = run.aside(rim_elevations.size, partial(_with_seams, tiling, rim_elevations, passes, count))
    levels = run.aside(rim_elevations.size, Spills(rim_elevations.size + 1, passes).levels)
    np.maximum(rim_elevations, levels[1:].reshape(rim_elevations.shape), out=rim_elevations)
    return Levels(tiling, rim_elevations, pits, extent)


def fill_in_place(
    tiling: Tiling, surface: Surface, tile: Tile, elevations: np.ndarray, levels: TileLevels
) -> tuple[np.ndarray, np.ndarray]:
    """Fill a tile, and give its ring the neighbours' filled elevations. Returns what ``raise_tile`` does."""
    pits = levels.pits
    if pits is None:
        _, pits = solve_tile(tiling, tile, elevations, surface.outfalls.sinks_of(tile))
    bottoms = raise_tile(tiling, tile, elevations, levels.rim, pits)
    elevations.ravel()[ring_cells(tile.height, tile.width)] = levels.ring
    return bottoms
