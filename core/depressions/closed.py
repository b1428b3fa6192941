"""Closed depressions: those that no likely rain fills, so that their land may well drain to no river.

Depth would not tell one from a gorge that the DEM happens to dam. The rain that it takes does.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.wording import amount, counted
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.scratch import LargeArrays, TileStore
from ..engine.tiling import NO_CELLS, Tile
from ..flow.contributions import SQUARE_METRES, least_to_reach
from ..flow.threshold import stream_area_for
from ..jobs.run import Run
from ..rasters.elevation_unit import ElevationUnit
from ..rasters.grid import Grid
from ..terrain.surface import Surface, cache_passes_over
from ..walks.trees import inherit
from . import pit_basins, spill_tree, water
from .pit_basins import Painter, PitBasins
from .spill_tree import SpillTree

MEASURING = "measuring depressions"
COSTS = {**pit_basins.COSTS, **spill_tree.COSTS, MEASURING: 0.1}
NOTABLE_CHANGE = 0.25  # Of the land of one that is kept.
RAIN_METRES = 1.0  # What a closed depression holds at least, on all the land that drains to it.


class ClosedDepressions(NamedTuple):
    """The closed depressions, with an item for each, the one with the most land first."""

    cells: np.ndarray  # The lowest, in the raster, row by row.
    depths: np.ndarray  # In the DEM's unit.
    total_km2: np.ndarray  # All the land that drains to it,
    own_km2: np.ndarray  # and the part of that which passes no other closed depression first.

    def describe(self, number: int, grid: Grid, unit: ElevationUnit) -> str:
        place = grid.describe_place(*divmod(int(self.cells[number]), grid.columns))
        depth = unit.text(self.depths[number], digits=3)
        return f"{depth} deep at {place}, with {amount(self.total_km2[number])} km² of land above it"


NONE = ClosedDepressions(NO_CELLS, np.empty(0), np.empty(0), np.empty(0))


def report_as_sinks(run: Run, closed: ClosedDepressions, ending_km2: np.ndarray, unit: ElevationUnit) -> None:
    """Log the depressions kept as sinks, and warn where trenches or cuts have changed what ends in one."""
    largest = f" The largest is {closed.describe(0, run.grid, unit)}." if closed.cells.size else ""
    run.summary.append(
        f"Kept as sinks: {counted(closed.cells.size, 'closed depression')}, in which {amount(ending_km2.sum())} km² "
        f"end.{largest}"
    )
    change = np.abs(ending_km2 - closed.own_km2)
    changed = np.flatnonzero(change > NOTABLE_CHANGE * closed.own_km2)
    if changed.size:
        worst = changed[change[changed].round(9).argmax()]
        place = run.grid.describe_place(*divmod(int(closed.cells[worst]), run.grid.columns))
        others = f" The same holds for {changed.size - 1:,} more." if changed.size > 1 else ""
        run.warn(
            f"The closed depression at {place} has {amount(closed.own_km2[worst])} km² of its own land, but after "
            f"burning and breaching {amount(ending_km2[worst])} km² end in it.{others} ⟦→⟧ Look at the rivers there. "
            "If they are wrong, leave ⟦rivers⟧ out of the depression, or lower ⟦breach_distance⟧."
        )


@kernel
def _number_candidates(tree: SpillTree, least_land: float, rain: float, most_water: PerItem, numbers: PerItem) -> int:
    """Number from 1 the depressions that would hold the rain if all the land of each pit were as low as that pit."""
    for pit in range(1, numbers.size):
        most_water[tree.head[pit]] += tree.square_metres[pit] * (tree.level[pit] - tree.floors.elevation[pit])
    count = 0
    for pit in range(1, numbers.size):
        land = tree.total_square_metres[pit]
        if tree.head[pit] == pit and land >= least_land and most_water[pit] >= rain * land:
            count += 1
            numbers[pit] = count
    return count


@kernel
def _list_numbered(numbers: PerItem, heads: PerItem) -> None:
    for pit in range(numbers.size):
        if numbers[pit]:
            heads[numbers[pit] - 1] = pit


def _volumes_in(paint: Painter, tile: Tile, ring: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
    if not (levels > water.DRY).any():
        return None
    return water.measure(paint.surface.reader.grid, tile, paint(tile, ring), levels).volume


def _volumes(run: Run, basins: PitBasins, tree: SpillTree, numbers: np.ndarray, count: int) -> np.ndarray:
    """Measure the volumes of the numbered depressions. Only the tiles that drain to them are read."""

    def ring_and_levels(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        pits = basins.pits_of(tile)
        return pits.ring, np.where(numbers[tree.head[pits.table]], tree.level[pits.table], water.DRY)

    volumes = np.zeros(count + 1)
    tiles: list[int] | None = None if count else []
    for tile, by_pit in run.each_tile(MEASURING, partial(_volumes_in, basins.paint), ring_and_levels, tiles):
        if by_pit is not None:
            np.add.at(volumes, numbers[tree.head[basins.pits_of(tile).table]], by_pit)
    return volumes[1:]


def _own_land(tree: SpillTree, heads: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Find the square metres that reach each closed depression first. ``numbers`` is room for an item for each pit."""
    numbers[:] = 0
    numbers[heads] = np.arange(1, heads.size + 1)
    inherit(tree.order, tree.below, numbers)
    land = tree.total_square_metres[heads]
    return land - np.bincount(numbers[tree.below[heads]], land, heads.size + 1)[1:]


def find_closed(
    run: Run, surface: Surface, stream_area: float | None, states: TileStore, directions: TileStore
) -> ClosedDepressions:
    """Find the closed depressions. The two stores are free again afterwards."""
    cache_passes_over(run, surface, COSTS, margin=1)
    basins = pit_basins.find_pit_basins(run, surface, states, directions, lambda pit_count: None)
    tree = spill_tree.spill_tree(run, basins)
    least_land = least_to_reach(stream_area or stream_area_for(run.grid, basins.land_cells)) * SQUARE_METRES["km2"]
    rain = least_to_reach(RAIN_METRES) / surface.reader.metres_per_stored

    arrays = LargeArrays(run.scratch / "candidates")
    numbers = arrays.zeros(basins.pit_count, np.int64)
    count = _number_candidates(tree, least_land, rain, arrays.zeros(basins.pit_count, np.float64), numbers)
    heads = np.empty(count, np.int64)
    _list_numbered(numbers, heads)
    heads = heads[_volumes(run, basins, tree, numbers, count) >= rain * tree.total_square_metres[heads]]

    deepest = tree.deepest[heads]
    closed = ClosedDepressions(
        cells=tree.floors.cell[deepest],
        depths=(tree.level[heads] - tree.floors.elevation[deepest]) * surface.reader.source.scale,
        total_km2=tree.total_square_metres[heads] / SQUARE_METRES["km2"],
        own_km2=_own_land(tree, heads, numbers) / SQUARE_METRES["km2"],
    )
    # Rounded, so that the order of adding cannot decide between equals.
    most_land_first = np.lexsort((closed.cells, -closed.total_km2.round(9)))
    return ClosedDepressions._make(values[most_land_first] for values in closed)
