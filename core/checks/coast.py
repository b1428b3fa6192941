"""Noticing ground near 0 over which rivers would run: false zeros, blotches, and a sea that was not declared.

*False zeros* stand for nodata. Land drops to them in a cliff, and not down a beach. *Blotches* lie a little above a sea
at 0, so that a sea level of 0 does not cover them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine import outbox
from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import rim_cells
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters.reading import NEAR_ZERO, Elevations
from ..terrain.sea import BLOTCH_LIMITS, SEA_FLOOR
from ..terrain.surface import Surface, cache_passes_over

# Land ends in a cliff if it drops to 0 by more than these metres, and by several times the relief around it.
LEAST_CLIFF, CLIFF_OVER_RELIEF = 5, 3
FEWEST_CLIFFS = 10
# Beside a real coast most land ends in beaches. There, a cliff must be so high, and run so many cells dead straight.
HIGH_CLIFF, STRAIGHT_CELLS = 20, 32
BEACH, CLIFF = 1, 2
Place = tuple[float, float]  # A row and a column.
NO_PLACE = (math.inf, math.inf)

# Blotches on a sea have a shore of at least so many cells.
LEAST_SHORE = 20
# Small blotches make the shore so many times as long as the contour above them.
RAGGED = 2
# Large ones are so many cells across, and cover so many times as much as the next band of elevations does.
WIDE, OVER_NEXT_BAND = 5, 10
# A sea that was flattened has at least this many cells exactly at 0 for each one awash, and at most this many below 0
# for each of those. Land that merely lies about 0 fails one or the other.
SOME = 0.1
SHORE, CONTOUR = 1, 2

# How many cells of sea must touch the edge or nodata.
LEAST_OPEN_WATER = 20
FLAT_AT_0, DEEP = 1, 2
OPEN_WATER, LAND_ABOVE_0 = "open water", "land above 0"  # Topics of notes.


class Cliffs(NamedTuple):
    """How the land ends beside the cells at 0. A place is the first in row order."""

    beaches: int
    cliffs: int
    place: Place
    straight_place: Place


@kernel
def _classify_shore(above: Strip, middle: Strip, below: Strip, zero: float, least_cliff: float, out: Strip) -> None:
    for i in range(out.size):
        elevation, around = window(above, middle, below, i)
        beside_zero = False
        lowest = highest = elevation
        for towards in range(8):
            beside_zero |= around[towards] == zero
            land = around[towards] if around[towards] > zero else elevation
            lowest = min(lowest, land)
            highest = max(highest, land)
        is_cliff = (elevation > least_cliff) & (elevation - zero > CLIFF_OVER_RELIEF * (highest - lowest))
        out[i] = (beside_zero & (elevation > zero)) * (CLIFF if is_cliff else BEACH)


def _cliff_kinds(reader: Elevations, elevations: np.ndarray) -> np.ndarray:
    """Mark each BEACH and CLIFF, for the cells of a window but its outermost."""
    kinds = np.zeros(elevations.shape, np.uint8)
    _classify_shore(*three_rows(elevations), reader.packed(0), reader.packed_metres(LEAST_CLIFF), centres(kinds))
    return inside(kinds)


def _first_place(tile: Tile, marked: np.ndarray) -> Place:
    row, column = divmod(int(marked.argmax()), tile.width)
    return (tile.top + row, tile.left + column) if marked.any() else NO_PLACE


def _starts_of_runs(marked: np.ndarray) -> np.ndarray:
    """Tell whether STRAIGHT_CELLS marked cells begin at each, along its row. The last columns are left off."""
    length = 1
    while length < STRAIGHT_CELLS:
        marked = marked[:, :-length] & marked[:, length:]
        length *= 2
    return marked


def _seam_cells(elevations: np.ndarray, zero: float) -> np.ndarray:
    """Find zeros between two rows of gentle land, however low that is. The first and last two rows are left off."""
    is_seam = elevations[2:-2] == zero
    for near, far in ((elevations[1:-3], elevations[:-4]), (elevations[3:-1], elevations[4:])):
        is_seam &= CLIFF_OVER_RELIEF * np.abs(near - far) < np.abs(near - zero)
    return is_seam


def _straight_edges(raw: Surface, tile: Tile) -> np.ndarray:
    """Tell whether a high cliff or a seam runs straight east or south from each cell."""
    reader = raw.reader
    beyond = STRAIGHT_CELLS - 1
    elevations = raw.window(tile.top - 2, tile.left - 2, tile.height + beyond + 4, tile.width + beyond + 4)
    is_high = (inside(_cliff_kinds(reader, elevations)) == CLIFF) & (
        elevations[2:-2, 2:-2] > reader.packed_metres(HIGH_CLIFF)
    )
    zero = reader.packed(0)
    eastwards = _starts_of_runs(is_high) | _starts_of_runs(_seam_cells(elevations[:, 2:-2], zero))
    southwards = _starts_of_runs(is_high.T) | _starts_of_runs(_seam_cells(elevations[2:-2].T, zero))
    return eastwards[: tile.height] | southwards.T[:, : tile.width]


def cliffs_of(raw: Surface, tile: Tile, elevations: np.ndarray) -> Cliffs:
    """Count a tile's cliffs and beaches. ``elevations`` are padded with the neighbours' cells."""
    is_zero = elevations == raw.reader.packed(0)
    if is_zero.all() or not is_zero.any():
        return Cliffs(0, 0, NO_PLACE, NO_PLACE)
    kinds = _cliff_kinds(raw.reader, elevations)
    is_cliff = kinds == CLIFF
    straight_place = _first_place(tile, _straight_edges(raw, tile))
    beaches = np.count_nonzero(kinds == BEACH)
    return Cliffs(beaches, np.count_nonzero(is_cliff), _first_place(tile, is_cliff), straight_place)


def place_of_false_zeros(by_tile: Sequence[Cliffs]) -> Place | None:
    """Return a place where zeros stand for nodata, if the DEM has any."""
    cliffs = sum(tile.cliffs for tile in by_tile)
    if cliffs >= FEWEST_CLIFFS and cliffs > sum(tile.beaches for tile in by_tile):
        return min(tile.place for tile in by_tile)
    return min((tile.straight_place for tile in by_tile if tile.straight_place != NO_PLACE), default=None)


class Blotches(NamedTuple):
    """Counts of the cells near 0, for one limit. Ground is *awash* between the sea level and that limit."""

    awash: int
    shore: int  # Those of them that are beside the sea.
    contour: int  # The cells above the limit that are beside lower ground.
    next_band: int  # Up to twice the limit.
    at_0: int
    below_0: int  # By less than the limit.
    fractions: int  # Those awash that are not in whole metres. In whole metres, any marsh would pass for blotches.
    top: float  # The highest awash, as stored.


@kernel
def _classify(above: Strip, middle: Strip, below: Strip, level: float, limit: float, out: Strip) -> None:
    for i in range(out.size):
        elevation, around = window(above, middle, below, i)
        beside_sea = beside_low_ground = False
        for towards in range(8):
            beside_sea |= around[towards] <= level
            beside_low_ground |= (around[towards] >= level) & (around[towards] < limit)
        is_shore = beside_sea & (elevation > level) & (elevation < limit)
        out[i] = is_shore * SHORE + (beside_low_ground & (elevation >= limit)) * CONTOUR


def _count(raw: Surface, elevations: np.ndarray, level: float, metres: float) -> Blotches:
    depth, zero, limit, twice = map(raw.reader.packed_metres, (-metres, 0, metres, 2 * metres))
    kinds = np.zeros(elevations.shape, np.uint8)
    _classify(*three_rows(elevations), level, limit, centres(kinds))
    own = inside(elevations)
    is_low = own < limit
    is_awash = is_low & (own > level)
    return Blotches(
        awash=np.count_nonzero(is_awash),
        shore=np.count_nonzero(inside(kinds) == SHORE),
        contour=np.count_nonzero(inside(kinds) == CONTOUR),
        next_band=np.count_nonzero(~is_low & (own < twice)),
        at_0=np.count_nonzero(own == zero),
        below_0=np.count_nonzero((own < zero) & (own > depth)),
        fractions=np.count_nonzero(is_awash & (own != raw.reader.packed_metres(1))),
        top=float(np.where(is_awash, own, own.dtype.type(zero)).max()),
    )


def blotches_of(raw: Surface, elevations: np.ndarray, sea_level: float) -> list[Blotches]:
    """Count a tile's blotches for each limit. ``elevations`` have a halo, and the level is as stored."""
    return [_count(raw, elevations, sea_level, metres) for metres in BLOTCH_LIMITS]


def _are_blotches(found: Blotches) -> bool:
    is_flattened_sea = found.at_0 >= SOME * found.awash and found.below_0 <= SOME * found.at_0
    has_coast = found.shore >= LEAST_SHORE and found.contour > 0
    are_small = found.shore >= RAGGED * found.contour
    are_large = found.awash >= max(WIDE * found.contour, OVER_NEXT_BAND * found.next_band)
    return is_flattened_sea and has_coast and found.fractions > 0 and (are_small or are_large)


def level_over(raw: Surface, by_tile: Sequence[list[Blotches]]) -> float | None:
    """Find a round sea level that covers the blotches, in the DEM's unit. None if there are none."""
    for of_limit in zip(*by_tile):
        *counts, tops = zip(*of_limit)
        found = Blotches._make([*map(sum, counts), max(tops)])
        if _are_blotches(found):
            tenths = math.floor(10 * float(raw.unpacked(np.array(found.top))))
            return tenths / 10 if raw.reader.packed(tenths / 10) >= found.top else (tenths + 1) / 10
    return None


class OpenWater(NamedTuple):
    """Cells along the edge that may be sea."""

    kind: int
    cells: int
    first: tuple[int, ...]


@kernel
def _classify_edge(above: Strip, middle: Strip, below: Strip, zero: float, floor: float, out: Strip) -> None:
    for i in range(out.size):
        elevation, around = window(above, middle, below, i)
        at_edge = False
        level = elevation == zero
        for towards in range(8):
            at_edge |= around[towards] != around[towards]
            level &= (around[towards] == zero) | (not around[towards] < np.inf)
        out[i] = at_edge * (level * FLAT_AT_0 + (elevation < floor) * DEEP)


def note_open_water(tiling: Tiling, surface: Surface, tile: Tile, elevations: np.ndarray) -> None:
    """Note a tile's cells along the edge that may be sea. ``elevations`` are padded, and their ring is changed."""
    if surface.outfalls.sea:
        return
    zero = surface.reader.packed(0)
    rim = elevations.ravel()[rim_cells(tiling, tile)]
    if (rim > zero).any() or (elevations > zero).any():
        outbox.note(LAND_ABOVE_0, True)
    if not (rim <= zero).any() and not np.isnan(inside(elevations)[[0, -1]]).any():
        return
    # The ring is nodata only where it is off the raster.
    elevations[0] = np.inf if tile.top > 0 else np.nan
    elevations[-1] = np.inf if tile.top + tile.height < tiling.rows else np.nan
    elevations[:, 0] = np.inf if tile.left > 0 else np.nan
    elevations[:, -1] = np.inf if tile.left + tile.width < tiling.columns else np.nan
    kinds = np.zeros(elevations.shape, np.uint8)
    _classify_edge(*three_rows(elevations), zero, surface.reader.packed_metres(SEA_FLOOR), centres(kinds))
    if not kinds.any():
        return
    for kind in (FLAT_AT_0, DEEP):
        cells = np.flatnonzero(kinds == kind)
        if cells.size:
            row, column = tile.position(cells[0])
            outbox.note(OPEN_WATER, OpenWater(kind, cells.size, (int(row), int(column))))


def _look_at_tile(raw: Surface, sea_level: float, tile: Tile) -> tuple[Cliffs, list[Blotches]]:
    elevations = raw.tile(tile, halo=True)
    return cliffs_of(raw, tile, elevations), blotches_of(raw, elevations, sea_level)


def _open_sea(run: Run, reader: Elevations) -> tuple[str, tuple[int, ...]] | None:
    """Say what kind of open water was noted, and where."""
    shores = run.take_notes(OPEN_WATER)
    if not run.take_notes(LAND_ABOVE_0):  # The DEM has some other datum, or is meant to be the sea floor.
        return None
    floor = reader.unit.text(SEA_FLOOR / reader.unit.metres, digits=3)
    for kind, seen in ((FLAT_AT_0, "A large flat at 0"), (DEEP, f"Ground below {floor}")):
        of_this_kind = [water for water in shores if water.kind == kind]
        if sum(water.cells for water in of_this_kind) >= LEAST_OPEN_WATER:
            return seen, min(water.first for water in of_this_kind)
    return None


def warn_of_low_ground(run: Run, surface: Surface, can_be_set: bool = True, among: Sequence[int] | None = None) -> bool:
    """Warn of zeros that stand for nodata, or of a sea that rivers run over. Returns whether there are such zeros.

    Call it once the DEM has been read: all of it, or the tiles ``among``. ``can_be_set`` is about the sea level.
    """
    raw = surface.raw
    sea = surface.outfalls.sea
    level = max(raw.reader.packed(0), sea.level if sea else -math.inf)
    if run.sightings[NEAR_ZERO]:
        cache_passes_over(run, raw, [NEAR_ZERO], margin=STRAIGHT_CELLS + 1)
    by_tile = run.look_again(NEAR_ZERO, partial(_look_at_tile, raw, level), among)
    if place := place_of_false_zeros([cliffs for cliffs, _ in by_tile]):
        run.warn(
            f"The DEM drops in a cliff to a flat at 0, at {run.grid.describe_place(*place)}. ⟦→⟧ Unless that is a "
            "sheer coast, those zeros are a gap, or a collar left by clipping: make 0 the DEM's nodata value, or the "
            "layer's additional no data value."
        )
        return True
    where = "" if can_be_set else " when you run Drainage from DEM"
    if over_blotches := level_over(raw, [counts for _, counts in by_tile]):
        run.warn(
            f"A flat at 0 has blotches up to {raw.reader.unit.text(over_blotches)} high. ⟦→⟧ If it is all sea, rivers "
            f"run on over them: set ⟦sea_level={over_blotches:g}⟧ to {over_blotches:g}{where}."
        )
    elif found := _open_sea(run, raw.reader):
        seen, first = found
        run.warn(
            f"{seen} touches the edge of the DEM at {run.grid.describe_place(*first)}. ⟦→⟧ If it is the sea, rivers "
            f"will run on over it: set ⟦sea_level=0⟧ to 0{where}."
        )
    return False
