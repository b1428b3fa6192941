"""Finding the sea, in the raw elevations, before anything is lowered.

*Low ground* is a patch of cells at or below the sea level. It is sea if it touches the edge or nodata, unless it looks
like a polder that the edge happens to cut.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Raveled
from ..engine.patches import NO_PIECE, Pieces, only, pieces_of
from ..engine.perimeter import rim_cells, set_ring
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters.reading import NEAR_ZERO_METRES
from .outfalls import Sea, edge_of
from .surface import Surface, cache_passes_over

FINDING, MARKING = "finding the sea", "marking the sea"
SEA_FLOOR = -7  # In metres, and deeper than any polder.
# The metres that blotches on a sea at 0 stay under. The lower limit is tried first.
BLOTCH_LIMITS = (NEAR_ZERO_METRES / 4, NEAR_ZERO_METRES / 2)
# Smaller patches are noise along a shore, and are taken as sea without a word.
NOTABLE_CELLS = 100
PLACES_IN_WARNING = 3
# Shares of a patch. A few deep cells are only a quarry, and a few at 0 only chance.
DEEP_SHARE, SOME_LEVEL, MOSTLY_LEVEL = 0.1, 0.1, 0.5


class _SeaLevels(NamedTuple):
    """The levels that tell a sea, as stored."""

    sea: float
    zero: float
    below_any_polder: float


class _LowGround(NamedTuple):
    """Low ground, with an item for each piece or patch."""

    cells: np.ndarray
    at_edge: np.ndarray  # How many of those are beside the edge or nodata,
    level: np.ndarray  # how many are exactly at 0 or the sea level, as a flattened sea is,
    above_0: np.ndarray  # how many are between those two,
    deep: np.ndarray  # and how many are lower than any polder.
    first: np.ndarray  # The first in row order.


class _Survey(NamedTuple):
    pieces: _LowGround
    on_rim: np.ndarray


@kernel
def _measure(pieces: Raveled, elevations: Raveled, edge: Raveled, levels: _SeaLevels, low: _LowGround) -> None:
    cells, at_edge, level, above_0, deep, first = low
    for cell in range(pieces.size - 1, -1, -1):
        piece = pieces[cell]
        if piece:
            cells[piece] += 1
            at_edge[piece] += edge[cell]
            level[piece] += (elevations[cell] == levels.sea) | (elevations[cell] == levels.zero)
            above_0[piece] += (elevations[cell] > levels.zero) & (elevations[cell] < levels.sea)
            deep[piece] += elevations[cell] < levels.below_any_polder
            first[piece] = cell


def _low_ground(
    tiling: Tiling, levels: _SeaLevels, tile: Tile, elevations: np.ndarray
) -> tuple[np.ndarray, _LowGround]:
    """Number each cell's piece, and measure the pieces. Those that touch neither the edge nor a rim are left out."""
    is_low = elevations <= levels.sea
    set_ring(is_low, False)
    pieces, count = pieces_of(tile, is_low)
    low = _LowGround(*np.zeros((len(_LowGround._fields), count + 1), np.int64))
    _measure(pieces.ravel(), elevations.ravel(), edge_of(elevations).ravel(), levels, low)
    row, column = tile.position(low.first)
    low.first[:] = row * tiling.columns + column
    kept = low.at_edge > 0
    kept[pieces.ravel()[rim_cells(tiling, tile)]] = True
    kept[NO_PIECE] = False
    return only(pieces, kept), _LowGround(*(values[kept] for values in low))


def _survey_tile(tiling: Tiling, surface: Surface, levels: _SeaLevels, tile: Tile) -> _Survey | None:
    elevations = surface.tile(tile, halo=True)
    if not (elevations <= levels.sea).any():
        return None
    pieces, low = _low_ground(tiling, levels, tile, elevations)
    return _Survey(low, pieces.ravel()[rim_cells(tiling, tile)])


def _mark_tile(
    tiling: Tiling, surface: Surface, levels: _SeaLevels, store: TileStore, tile: Tile, is_sea: np.ndarray
) -> None:
    pieces, _ = _low_ground(tiling, levels, tile, surface.tile(tile, halo=True))
    store.put(tile.number, inside(np.append(False, is_sea).take(pieces)))


def _joined(pieces: _LowGround, patch_of: np.ndarray, count: int) -> _LowGround:
    sums = [np.bincount(patch_of, values, count) for values in pieces[:-1]]
    first = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(first, patch_of, pieces.first)
    return _LowGround._make([*sums, first])


def _places(run: Run, patches: _LowGround, which: np.ndarray) -> str:
    largest = np.lexsort((patches.first[which], -patches.cells[which]))[:PLACES_IN_WARNING]
    cells = patches.first[which][largest].tolist()
    return " and at ".join(run.grid.describe_place(*divmod(cell, run.tiling.columns)) for cell in cells)


def _which_are_sea(run: Run, patches: _LowGround, may_cover_blotches: bool) -> np.ndarray:
    """Tell which patches are sea, and warn of each guess."""
    is_open = patches.at_edge > 0
    notable = is_open & (patches.cells >= NOTABLE_CELLS)
    flattened = notable & (patches.level >= MOSTLY_LEVEL * patches.cells)
    uneven = notable & ~flattened & (patches.deep < DEEP_SHARE * patches.cells)
    mixed = uneven & (patches.level >= SOME_LEVEL * patches.cells)
    shallow = uneven & ~mixed
    if may_cover_blotches:
        mixed &= patches.level + patches.above_0 < patches.cells
    if mixed.any():
        run.warn(
            f"The sea at {_places(run, patches, mixed)} is flat only in part. ⟦→⟧ If the rest is land, behind dykes "
            "that the DEM misses, make the real sea nodata and leave ⟦sea_level⟧ empty."
        )
    if not shallow.any() or np.count_nonzero(notable) == 1:
        return is_open
    places = _places(run, patches, shallow)
    if flattened.any():
        run.warn(
            f"Low ground at {places} is separate from the sea and not flat at its level, so it was taken as land "
            "behind a dyke. ⟦→⟧ If it is sea too, make its cells nodata."
        )
        return is_open & ~shallow
    run.warn(
        f"A separate, shallow sea was found at {places}. ⟦→⟧ If that is land behind a dyke, use a DEM that covers all "
        "of it with no gaps, or make the real sea nodata and leave ⟦sea_level⟧ empty."
    )
    return is_open


def find_sea(run: Run, surface: Surface, sea_level: float, store: TileStore) -> Sea:
    """Find the sea, and mark it in a store. ``sea_level`` is in the DEM's unit."""
    tiling = run.tiling
    below_any_polder = min(sea_level, 0) + SEA_FLOOR / surface.reader.unit.metres
    levels = _SeaLevels(
        surface.reader.packed(sea_level), surface.reader.packed(0), surface.reader.packed(below_any_polder)
    )
    cache_passes_over(run, surface, (FINDING, MARKING), margin=1)
    pieces = Pieces(tiling)
    surveys = {}
    for tile, found in run.each_tile(FINDING, partial(_survey_tile, tiling, surface, levels)):
        if found:
            pieces.add(tile, found.on_rim, found.pieces.cells.size)
            surveys[tile] = found.pieces
    if not surveys:
        return Sea(tiling, levels.sea, frozenset(), store)

    patch_of, count = pieces.patches()
    patches = _joined(_LowGround(*map(np.concatenate, zip(*surveys.values()))), patch_of, count)
    may_cover_blotches = sea_level * surface.reader.unit.metres <= max(BLOTCH_LIMITS)
    is_sea = _which_are_sea(run, patches, may_cover_blotches)[patch_of]

    wet = [tile.number for tile in surveys if is_sea[pieces.of(tile)].any()]
    action = partial(_mark_tile, tiling, surface, levels, store)
    for _ in run.each_tile(MARKING, action, lambda tile: (is_sea[pieces.of(tile)],), wet):
        pass
    return Sea(tiling, levels.sea, frozenset(wet), store)
