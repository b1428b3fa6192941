"""The hollows of a DEM when they are full: which they are, and what each holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basins import outlines
from ..basins.outlines import Outlines
from ..basins.polygons import Polygons
from ..engine.perimeter import NOWHERE
from ..engine.scratch import Tape
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..terrain.spills import OCEAN
from ..walks.trees import Tree
from . import water
from .spill_tree import SpillTree
from .water import Water
from .watersheds import Painter, TilePits, Watersheds

MEASURING = "measuring hollows"
COSTS = {MEASURING: 1.3}


class Hollows(NamedTuple):
    """An item for each, in the row order of their lowest cells. Heights are as stored, and areas in square metres."""

    of_pit: np.ndarray  # By pit: its hollow, or NOWHERE for the ocean.
    tree: Tree  # Of the hollow that each overflows to,
    inlet: np.ndarray  # and the pit there, or OCEAN.
    lowest_cell: np.ndarray  # In the raster, row by row.
    level: np.ndarray
    depth: np.ndarray
    own_land: np.ndarray
    total_land: np.ndarray


def hollows_of(tree: SpillTree) -> Hollows:
    heads = np.flatnonzero(tree.head == np.arange(tree.head.size))[OCEAN + 1 :]
    heads = heads[tree.floors.cell[tree.deepest[heads]].argsort()]
    number = np.full(tree.head.size, NOWHERE, np.int32)
    number[heads] = np.arange(heads.size)
    of_pit = number[tree.head]
    return Hollows(
        of_pit,
        tree=Tree(of_pit[tree.below[heads]]),
        inlet=tree.below[heads],
        lowest_cell=tree.floors.cell[tree.deepest[heads]],
        level=tree.level[heads],
        depth=tree.level[heads] - tree.floors.height[tree.deepest[heads]],
        own_land=tree.own_square_metres[heads],
        total_land=tree.total_square_metres[heads],
    )


class Contents(NamedTuple):
    water: Water  # By hollow.
    polygons: Polygons  # Of those that have a label.
    wet_cells: Tape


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
        painted = self.paint(tile, pits)
        traced = None
        if labels.any():
            traced = outlines.trace(self.paint.directions.tiling, tile, water.labelled(painted, levels, labels))
        return _TileContents(
            pits=pits.table,
            water=water.measure(self.paint.surface.reader.grid, tile, painted, levels),
            outlines=traced,
            wet_cells=water.wet_cells(tile, painted, levels, pits.table) if self.lists_cells else None,
        )


def survey_contents(run: Run, sheds: Watersheds, hollows: Hollows, labels: np.ndarray, lists_cells: bool) -> Contents:
    """``labels`` are by hollow, and 0 for one that is not to be drawn."""
    # The ocean's hollow is NOWHERE, which picks the item at the end.
    levels = np.append(hollows.level, water.DRY)
    labels = np.append(labels, 0).astype(np.uint32)

    def known(tile: Tile) -> tuple[TilePits, np.ndarray, np.ndarray]:
        pits = sheds.pits_of(tile)
        return pits, levels[hollows.of_pit[pits.table]], labels[hollows.of_pit[pits.table]]

    by_pit = Water(np.zeros(sheds.pit_count), np.zeros(sheds.pit_count))
    polygons = Polygons(run)
    wet_cells = Tape(run.scratch / "wet-cells", water.wet_cell_type(sheds.paint.surface.reader.dtype))
    for _, found in run.each_tile(MEASURING, _Surveyor(sheds.paint, lists_cells), known):
        if found is None:
            continue
        by_pit.square_metres[found.pits] += found.water.square_metres
        by_pit.volume[found.pits] += found.water.volume
        if found.outlines:
            polygons.add(found.outlines)
        if lists_cells:
            wet_cells.add(found.wet_cells)
    hollow = hollows.of_pit[OCEAN + 1 :]
    by_hollow = Water._make(np.bincount(hollow, sums[OCEAN + 1 :], hollows.level.size) for sums in by_pit)
    return Contents(by_hollow, polygons, wet_cells)
