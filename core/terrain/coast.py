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
from ..rasters.reading import NEAR_ZERO, NEAR_ZERO_METRES, Heights
from .surface import Surface

# In metres, and deeper than any polder.
SEA_FLOOR = -7
# How many cells of sea must touch the edge or nodata.
LEAST_SHORE = 20
FLAT_AT_0, DEEP = 1, 2
# Land ends in a cliff if it drops to 0 by more than these metres, and by several times the relief around it.
LEAST_CLIFF, CLIFF_OVER_RELIEF = 5, 3
FEWEST_CLIFFS = 10
# Beside a real coast most land ends in beaches. There, a cliff must be so high, and run so many cells dead straight.
HIGH_CLIFF, STRAIGHT_CELLS = 20, 32
BEACH, CLIFF = 1, 2
# A sea has blotches if its shore is so many times as long as the contour above them. These are their limits, in metres.
RAGGED, BLOTCH_LIMITS = 2, (1, NEAR_ZERO_METRES)
SOME_AT_0 = 0.1  # Of the cells below that limit. A sea that was flattened has many exactly at 0, and a polder has few.
SHORE, CONTOUR = 1, 2
NO_PLACE = (math.inf, math.inf)


class OpenWater(NamedTuple):
    """Cells along the edge that may be sea."""

    kind: int
    cells: int
    first: tuple[int, ...]


class _Cliffs(NamedTuple):
    """Of the land beside a cell at 0. A place is the first in row order."""

    beaches: int
    cliffs: int
    place: tuple[float, float]
    straight_place: tuple[float, float]


class _Blotches(NamedTuple):
    """Of the ground between the sea level and a limit. All but the last count cells."""

    shore: int
    contour: int  # The cells beside it that are above the limit.
    at_0: int
    below_limit: int
    top: float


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


def _cliff_kinds(reader: Heights, heights: np.ndarray) -> np.ndarray:
    """For the cells of a window but its outermost."""
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_shore(*three_rows(heights), reader.packed(0), reader.packed_metres(LEAST_CLIFF), centres(kinds))
    return inside(kinds)


def _first_place(tile: Tile, marked: np.ndarray) -> tuple[float, float]:
    row, column = divmod(int(marked.argmax()), tile.width)
    return (tile.top + row, tile.left + column) if marked.any() else NO_PLACE


def _straight_cliffs(raw: Surface, tile: Tile) -> np.ndarray:
    """Whether a high cliff runs straight east or south from each cell."""
    beyond = STRAIGHT_CELLS - 1
    heights = raw.window(tile.top - 1, tile.left - 1, tile.height + beyond + 2, tile.width + beyond + 2)
    is_high = (_cliff_kinds(raw.reader, heights) == CLIFF) & (inside(heights) > raw.reader.packed_metres(HIGH_CLIFF))
    eastwards = np.ones((tile.height, tile.width), np.bool_)
    southwards = eastwards.copy()
    for step in range(STRAIGHT_CELLS):
        eastwards &= is_high[: tile.height, step : step + tile.width]
        southwards &= is_high[step : step + tile.height, : tile.width]
    return eastwards | southwards


def _cliffs_of(raw: Surface, tile: Tile, heights: np.ndarray) -> _Cliffs:
    kinds = _cliff_kinds(raw.reader, heights)
    is_cliff = kinds == CLIFF
    cliffs = np.count_nonzero(is_cliff)
    straight_place = _first_place(tile, _straight_cliffs(raw, tile)) if cliffs else NO_PLACE
    return _Cliffs(np.count_nonzero(kinds == BEACH), cliffs, _first_place(tile, is_cliff), straight_place)


@kernel
def _classify_blotches(above: Strip, middle: Strip, below: Strip, level: float, limit: float, out: Strip) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        beside_sea = beside_low_ground = False
        for towards in range(8):
            beside_sea |= around[towards] <= level
            beside_low_ground |= (around[towards] >= level) & (around[towards] < limit)
        is_shore = beside_sea & (height > level) & (height < limit)
        out[i] = is_shore * SHORE + (beside_low_ground & (height >= limit)) * CONTOUR


def _blotches_of(heights: np.ndarray, zero: float, level: float, limit: float) -> _Blotches:
    kinds = np.zeros(heights.shape, np.uint8)
    _classify_blotches(*three_rows(heights), level, limit, centres(kinds))
    is_low = (inside(heights) >= zero) & (inside(heights) < limit)
    return _Blotches(
        shore=np.count_nonzero(inside(kinds) == SHORE),
        contour=np.count_nonzero(inside(kinds) == CONTOUR),
        at_0=np.count_nonzero(inside(heights) == zero),
        below_limit=np.count_nonzero(is_low),
        top=float(inside(heights).max(initial=zero, where=is_low)),
    )


def _look_at_tile(raw: Surface, sea_level: float, tile: Tile) -> tuple[_Cliffs, list[_Blotches]]:
    heights = raw.tile(tile, halo=True)
    zero = raw.reader.packed(0)
    limits = map(raw.reader.packed_metres, BLOTCH_LIMITS)
    return _cliffs_of(raw, tile, heights), [_blotches_of(heights, zero, sea_level, limit) for limit in limits]


def _place_of_false_zeros(by_tile: Sequence[_Cliffs]) -> tuple[float, float]:
    cliffs = sum(tile.cliffs for tile in by_tile)
    if cliffs >= FEWEST_CLIFFS and cliffs > sum(tile.beaches for tile in by_tile):
        return min(tile.place for tile in by_tile)
    return min((tile.straight_place for tile in by_tile), default=NO_PLACE)


def _level_over_blotches(raw: Surface, by_tile: Sequence[_Blotches]) -> float | None:
    """A round sea level that covers them, in the DEM's unit. None if there are none."""
    shore, contour, at_0, below_limit = np.sum([tile[:-1] for tile in by_tile], axis=0)
    if not contour or shore < max(LEAST_SHORE, RAGGED * contour) or at_0 < SOME_AT_0 * below_limit:
        return None
    top = max(tile.top for tile in by_tile)
    tenths = math.floor(10 * float(raw.unpacked(np.array(top))))
    return tenths / 10 if raw.reader.packed(tenths / 10) >= top else (tenths + 1) / 10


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
    place = _place_of_false_zeros([cliffs for cliffs, _ in by_tile])
    if place != NO_PLACE:
        run.warn(
            f"The DEM drops in a cliff to a flat at 0, at {run.grid.describe_place(*place)}. Unless that is a sheer "
            "coast, those zeros are a gap, or a collar left by clipping: make 0 the DEM's nodata value, or the layer's "
            "additional no data value."
        )
        return True
    levels = (_level_over_blotches(raw, of_limit) for of_limit in zip(*(blotches for _, blotches in by_tile)))
    where = "" if can_be_set else " when you run Drainage from DEM"
    if over_blotches := next(filter(None, levels), None):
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
