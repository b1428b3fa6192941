"""The depressions of a DEM when they are full: which they are, and what each holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engine.perimeter import NOWHERE
from ..engine.scratch import ScratchArray
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..shapes import outlines
from ..shapes.outlines import Outlines, Polygons
from ..terrain.spills import OCEAN
from ..walks.trees import Tree
from . import water
from .pit_basins import Painter, PitBasins, TilePits
from .spill_tree import SpillTree
from .water import Water

MEASURING = "measuring depressions"
COSTS = {MEASURING: 1.3}


class Inventory(NamedTuple):
    """The depressions, in the row order of their lowest cells. Elevations are as stored, and areas in square metres."""

    of_pit: np.ndarray  # By pit: its depression, or NOWHERE for the ocean.
    tree: Tree  # Of the depression that each overflows to,
    inlet: np.ndarray  # and the pit there, or OCEAN.
    lowest_cell: np.ndarray  # In the raster, row by row.
    level: np.ndarray
    depth: np.ndarray
    own_land: np.ndarray
    total_land: np.ndarray


def inventory_of(tree: SpillTree) -> Inventory:
    heads = np.flatnonzero(tree.head == np.arange(tree.head.size))[OCEAN + 1 :]
    heads = heads[tree.floors.cell[tree.deepest[heads]].argsort()]
    number = np.full(tree.head.size, NOWHERE, np.int32)
    number[heads] = np.arange(heads.size)
    of_pit = number[tree.head]
    return Inventory(
        of_pit,
        tree=Tree(of_pit[tree.below[heads]]),
        inlet=tree.below[heads],
        lowest_cell=tree.floors.cell[tree.deepest[heads]],
        level=tree.level[heads],
        depth=tree.level[heads] - tree.floors.elevation[tree.deepest[heads]],
        own_land=tree.own_square_metres[heads],
        total_land=tree.total_square_metres[heads],
    )


class Contents(NamedTuple):
    water: Water  # By depression.
    polygons: Polygons  # Of those that have a label.
    wet_cells: ScratchArray


class _TileContents(NamedTuple):
    pits: np.ndarray
    water: Water
    outlines: Outlines | None
    wet_cells: np.ndarray | None


@dataclass(frozen=True)
class _Surveyor:
    paint: Painter
    lists_cells: bool

    def __call__(self, tile: Tile, pits: TilePits, levels: np.ndarray, labels: np.ndarray) -> _TileContents | None:
        if pits.table.size == 1:
            return None
        painted = self.paint(tile, pits.ring)
        traced = None
        if labels.any():
            traced = outlines.trace(self.paint.tiling, tile, water.labelled(painted, levels, labels))
        return _TileContents(
            pits=pits.table,
            water=water.measure(self.paint.surface.reader.grid, tile, painted, levels),
            outlines=traced,
            wet_cells=water.wet_cells(tile, painted, levels, pits.table) if self.lists_cells else None,
        )


def survey_contents(
    run: Run, basins: PitBasins, depressions: Inventory, labels: np.ndarray, lists_cells: bool
) -> Contents:
    """Measure and outline the full depressions. ``labels`` are by depression, and 0 for one that is not to be drawn."""
    # The ocean's depression is NOWHERE, which picks the item at the end.
    levels = np.append(depressions.level, water.DRY)
    labels = np.append(labels, 0).astype(np.uint32)

    def known(tile: Tile) -> tuple[TilePits, np.ndarray, np.ndarray]:
        pits = basins.pits_of(tile)
        return pits, levels[depressions.of_pit[pits.table]], labels[depressions.of_pit[pits.table]]

    by_pit = Water(np.zeros(basins.pit_count), np.zeros(basins.pit_count))
    polygons = Polygons(run)
    wet_cells = ScratchArray(run.scratch / "wet-cells", water.wet_cell_type(basins.paint.surface.reader.dtype))
    for _, found in run.each_tile(MEASURING, _Surveyor(basins.paint, lists_cells), known):
        if found is None:
            continue
        by_pit.square_metres[found.pits] += found.water.square_metres
        by_pit.volume[found.pits] += found.water.volume
        if found.outlines:
            polygons.add(found.outlines)
        if lists_cells:
            wet_cells.add(found.wet_cells)
    depression = depressions.of_pit[OCEAN + 1 :]
    by_depression = Water._make(np.bincount(depression, sums[OCEAN + 1 :], depressions.level.size) for sums in by_pit)
    return Contents(by_depression, polygons, wet_cells)
