"""Noticing a sea that the user has not declared, on which rivers would grow, or a collar of zeros that is no sea."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from .surface import Surface

# In metres, and deeper than any polder.
SEA_FLOOR = -7
# How many cells of sea must touch the edge or nodata.
LEAST_SHORE = 20
FLAT_AT_0, DEEP = 1, 2
# Land ends in a cliff if it drops to 0 by more than these metres, and by several times the relief around it.
LEAST_CLIFF, CLIFF_OVER_RELIEF = 5, 3
BEACH, CLIFF = 1, 2


class OpenWater(NamedTuple):
    """Cells along the edge that may be sea."""

    kind: int
    cells: int
    first: tuple[int, ...]


class Shoreline(NamedTuple):
    """Counts of the land cells beside a cell at 0."""

    beaches: int
    cliffs: int


@kernel
def _classify_edge(above: Strip, middle: Strip, below: Strip, zero: float, floor: float, out: Strip) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        at_edge = False
        level = height == zero
        for towards in range(8):
            at_edge |= around[towards] != around[towards]
            level &= (around[towards] == zero) | (not around[towards] < np.inf)
        out[i] = at_edge * (level * FLAT_AT_0 + (height < floor) * DEEP)


def open_water(tiling: Tiling, surface: Surface, tile: Tile, heights: np.ndarray, rim: np.ndarray) -> list[OpenWater]:
    """``heights`` are padded with nodata, and their ring is changed."""
    zero = surface.packed(0)
    if not (rim <= zero).any() and not np.isnan(inside(heights)[[0, -1]]).any():
        return []
    # The ring is nodata only where it is off the raster.
    heights[0] = np.inf if tile.top > 0 else np.nan
    heights[-1] = np.inf if tile.top + tile.height < tiling.rows else np.nan
    heights[:, 0] = np.inf if tile.left > 0 else np.nan
    heights[:, -1] = np.inf if tile.left + tile.width < tiling.columns else np.nan
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_edge(*three_rows(heights), zero, surface.packed_metres(SEA_FLOOR), centres(kinds))
    if not kinds.any():
        return []
    found = []
    for kind in (FLAT_AT_0, DEEP):
        cells = np.flatnonzero(kinds == kind)
        if cells.size:
            row, column = tile.position(cells[0])
            found.append(OpenWater(kind, cells.size, (int(row), int(column))))
    return found


@kernel
def _classify_shore(above: Strip, middle: Strip, below: Strip, zero: float, least_cliff: float, out: Strip) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        beside_zero = False
        lowest = highest = height
        for towards in range(8):
            beside_zero |= around[towards] == zero
            land = around[towards] if around[towards] > zero else height
            lowest = min(lowest, land)
            highest = max(highest, land)
        is_cliff = (height > least_cliff) & (height - zero > CLIFF_OVER_RELIEF * (highest - lowest))
        out[i] = (beside_zero & (height > zero)) * (CLIFF if is_cliff else BEACH)


def shoreline_of(surface: Surface, heights: np.ndarray) -> Shoreline:
    """``heights`` are padded with the neighbours' cells."""
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_shore(*three_rows(heights), surface.packed(0), surface.packed_metres(LEAST_CLIFF), centres(kinds))
    return Shoreline(np.count_nonzero(inside(kinds) == BEACH), np.count_nonzero(inside(kinds) == CLIFF))


def _shoreline_of_tile(surface: Surface, tile: Tile) -> Shoreline:
    return shoreline_of(surface, surface.tile(tile, halo=True))


def _shorelines(run: Run, surface: Surface) -> Iterable[Shoreline]:
    tiling = run.tiling
    return run.map(partial(_shoreline_of_tile, surface), zip(tiling.tiles()), tiling.tile_count, tiling.tile_cells)


def ends_in_cliffs(by_tile: Iterable[Shoreline]) -> bool:
    beaches, cliffs = map(sum, zip(*by_tile))
    return cliffs > beaches


def warn_of_collar(run: Run, row: int, column: int) -> None:
    run.warn(
        f"The DEM drops in a cliff to a flat at 0 that touches its edge, at "
        f"{run.grid.describe_place(row, column)}. Unless the whole coast is sheer, that is a collar left by "
        "clipping: make 0 the DEM's nodata value, or the layer's additional no data value."
    )


def warn_of_sea(run: Run, surface: Surface, found: list[OpenWater], highest: float, can_be_set: bool) -> bool:
    """Returns whether it is only a collar. ``highest`` is the DEM's greatest height, as stored."""
    # A DEM that is below 0 everywhere has some other datum, or is meant to be the sea floor.
    if highest <= surface.packed(0):
        return False
    unit = surface.reader.unit
    floor = unit.text(SEA_FLOOR / unit.metres, digits=3)
    for kind, seen in ((FLAT_AT_0, "A large flat at 0"), (DEEP, f"Ground below {floor}")):
        of_this_kind = [water for water in found if water.kind == kind]
        if sum(water.cells for water in of_this_kind) < LEAST_SHORE:
            continue
        row, column = min(water.first for water in of_this_kind)
        if kind == FLAT_AT_0 and ends_in_cliffs(_shorelines(run, surface.raw)):
            warn_of_collar(run, row, column)
            return True
        where = "" if can_be_set else " when you run Drainage from DEM"
        run.warn(
            f"{seen} touches the edge of the DEM at {run.grid.describe_place(row, column)}. If it is the sea, rivers "
            f"will run on over it: set ⟦sea_level⟧ to 0{where}."
        )
        break
    return False
