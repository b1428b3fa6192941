"""Noticing a sea that the user has not declared, on which rivers would grow, and zeros that are no sea."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters.reading import NEAR_ZERO, Heights
from . import blotches, false_zeros
from .surface import Surface

# In metres, and deeper than any polder.
SEA_FLOOR = -7
# How many cells of sea must touch the edge or nodata.
LEAST_SHORE = 20
FLAT_AT_0, DEEP = 1, 2


class OpenWater(NamedTuple):
    """Cells along the edge that may be sea."""

    kind: int
    cells: int
    first: tuple[int, ...]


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
    zero = surface.reader.packed(0)
    if not (rim <= zero).any() and not np.isnan(inside(heights)[[0, -1]]).any():
        return []
    # The ring is nodata only where it is off the raster.
    heights[0] = np.inf if tile.top > 0 else np.nan
    heights[-1] = np.inf if tile.top + tile.height < tiling.rows else np.nan
    heights[:, 0] = np.inf if tile.left > 0 else np.nan
    heights[:, -1] = np.inf if tile.left + tile.width < tiling.columns else np.nan
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_edge(*three_rows(heights), zero, surface.reader.packed_metres(SEA_FLOOR), centres(kinds))
    if not kinds.any():
        return []
    found = []
    for kind in (FLAT_AT_0, DEEP):
        cells = np.flatnonzero(kinds == kind)
        if cells.size:
            row, column = tile.position(cells[0])
            found.append(OpenWater(kind, cells.size, (int(row), int(column))))
    return found


def _look_at_tile(raw: Surface, sea_level: float, tile: Tile) -> tuple[false_zeros.Cliffs, list[blotches.Blotches]]:
    heights = raw.tile(tile, halo=True)
    return false_zeros.cliffs_of(raw, tile, heights), blotches.blotches_of(raw, heights, sea_level)


def _open_sea(reader: Heights, shores: Sequence[OpenWater]) -> tuple[str, tuple[int, ...]] | None:
    """What was seen, and where."""
    floor = reader.unit.text(SEA_FLOOR / reader.unit.metres, digits=3)
    for kind, seen in ((FLAT_AT_0, "A large flat at 0"), (DEEP, f"Ground below {floor}")):
        of_this_kind = [water for water in shores if water.kind == kind]
        if sum(water.cells for water in of_this_kind) >= LEAST_SHORE:
            return seen, min(water.first for water in of_this_kind)
    return None


def warn_of_low_ground(
    run: Run,
    surface: Surface,
    shores: Sequence[OpenWater] = (),
    can_be_set: bool = True,
    among: Sequence[int] | None = None,
) -> bool:
    """Warn of zeros that stand for nodata, or of a sea that rivers run over. Returns whether there are such zeros.

    Call it once the DEM has been read: all of it, or the tiles ``among``. ``can_be_set`` is about the sea level.
    """
    raw = surface.raw
    sea = surface.outfalls.sea
    level = max(raw.reader.packed(0), sea.level if sea else -math.inf)
    by_tile = run.look_again(NEAR_ZERO, partial(_look_at_tile, raw, level), among)
    if place := false_zeros.place_of([cliffs for cliffs, _ in by_tile]):
        run.warn(
            f"The DEM drops in a cliff to a flat at 0, at {run.grid.describe_place(*place)}. Unless that is a sheer "
            "coast, those zeros are a gap, or a collar left by clipping: make 0 the DEM's nodata value, or the layer's "
            "additional no data value."
        )
        return True
    where = "" if can_be_set else " when you run Drainage from DEM"
    if over_blotches := blotches.level_over(raw, [counts for _, counts in by_tile]):
        run.warn(
            f"A flat at 0 has blotches up to {raw.reader.unit.text(over_blotches)} high. If it is all sea, rivers run "
            f"on over them: set ⟦sea_level⟧ to {over_blotches:g}{where}."
        )
    elif found := _open_sea(raw.reader, shores):
        seen, first = found
        run.warn(
            f"{seen} touches the edge of the DEM at {run.grid.describe_place(*first)}. If it is the sea, rivers "
            f"will run on over it: set ⟦sea_level⟧ to 0{where}."
        )
    return False


def beside_land(reader: Heights, shores: list[OpenWater], highest: float) -> list[OpenWater]:
    """None in a DEM whose ``highest`` cell is not above 0: it has some other datum, or is meant to be the sea floor."""
    return shores if highest > reader.packed(0) else []
