"""How much land each label has, and how the labels drain into one another."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow, Row, Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import NOWHERE, set_ring
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from ..walks.labels import Painted
from ..walks.trees import Tree
from .grouping import NO_SHAPES, Grouping, ShapeLabels

CELLS, SQUARE_METRES, EDGE_CELLS, FLAT_SQUARE_METRES = _SUMS = range(4)


class TileAreas(NamedTuple):
    labels: np.ndarray
    sums: np.ndarray  # A row for each of CELLS, SQUARE_METRES, EDGE_CELLS and FLAT_SQUARE_METRES.
    seeds: np.ndarray
    below: np.ndarray


@helper
def _varies(cells: Row) -> bool:
    changes = np.uint32(0)
    for i in range(cells.size):
        changes = np.uint32(changes | cells[i] ^ cells[0])
    return changes != 0


@kernel
def _measure(index: Padded, row_areas: PerRow, sums: Lookup) -> None:
    """Adds run by run, which rounds far less than cell by cell."""
    for row in range(row_areas.size):
        cells = index[row + 1, 1:-1]
        start = 0
        for column in range(1 if _varies(cells) else cells.size, cells.size + 1):
            if column == cells.size or cells[column] != cells[start]:
                sums[CELLS, cells[start]] += column - start
                sums[SQUARE_METRES, cells[start]] += (column - start) * row_areas[row]
                start = column


@kernel
def _measure_flats(index: Padded, is_flat: Padded, row_areas: PerRow, square_metres: PerItem) -> None:
    for row in range(row_areas.size):
        labels = index[row + 1, 1:-1]
        flats = is_flat[row + 1, 1:-1]
        for column in range(labels.size):
            if flats[column]:
                square_metres[labels[column]] += row_areas[row]


@kernel
def _beside(above: Strip, middle: Strip, below: Strip, out: Strip) -> None:
    for i in range(out.size):
        gap, around = window(above, middle, below, i)
        near = np.uint8(0)
        for towards in range(8):
            near = np.uint8(near | around[towards])
        out[i] = near > gap


def measure(grid: Grid, tile: Tile, painted: Painted, gaps: np.ndarray, is_flat: np.ndarray | None = None) -> TileAreas:
    """``gaps`` is padded, and true at nodata and off the raster."""
    sums = np.zeros((len(_SUMS), painted.table.size))
    row_areas = grid.cell_areas(tile.top, tile.height)
    _measure(painted.index, row_areas, sums)
    if is_flat is not None:
        _measure_flats(painted.index, is_flat, row_areas, sums[FLAT_SQUARE_METRES])
    if gaps.any():
        at_edge = np.empty(tile.padded, np.bool_)
        _beside(*three_rows(gaps.view(np.uint8)), centres(at_edge))
        set_ring(at_edge, False)
        sums[EDGE_CELLS] = np.bincount(painted.index[at_edge], minlength=painted.table.size)
    return TileAreas(painted.table, sums, painted.seeds, painted.below)


class Areas:
    """Arrays by label, which are read once all tiles are in. The totals are over all that drains to an outlet."""

    def __init__(self, highest: int, shapes: ShapeLabels = NO_SHAPES) -> None:
        self._sums = np.zeros((len(_SUMS), highest + 1))
        self._below = np.zeros(highest + 1, np.int64)
        self._shapes = shapes
        self.owner = shapes.owners().of(np.arange(highest + 1, dtype=np.int64))

    def add(self, found: TileAreas) -> None:
        self._sums[:, found.labels[1:]] += found.sums[:, 1:]
        self._below[found.seeds] = found.below

    @cached_property
    def upstream(self) -> Grouping:
        """Whole catchments."""
        return Grouping(Tree(np.where(self._below, self._below, NOWHERE)), self._shapes.shape, self._shapes.outflow)

    @cached_property
    def own(self) -> Grouping:
        """The land between outlets."""
        shapes = self._shapes
        stays = (self._below > 0) & (self.owner[self._below] == self.owner)
        tree = Tree(np.where(stays, self._below, NOWHERE))
        return Grouping(tree, shapes.shape[shapes.is_own], shapes.outflow[shapes.is_own])

    @cached_property
    def main_outflow(self) -> np.ndarray:
        """The label of the sub-basin through which most of each catchment drains. For a point it is its own."""
        return self.upstream.best_roots(self.total_cells, np.arange(self.owner.size))

    @cached_property
    def downstream(self) -> np.ndarray:
        """The next catchment below that, or 0."""
        return self.owner[self._below[self.main_outflow]]

    @cached_property
    def km2(self) -> np.ndarray:
        return self.own.sums(self._sums[SQUARE_METRES] / 1e6)

    @cached_property
    def total_km2(self) -> np.ndarray:
        return self.upstream.sums(self._sums[SQUARE_METRES] / 1e6)

    @cached_property
    def total_cells(self) -> np.ndarray:
        return self.upstream.sums(self._sums[CELLS]).astype(np.int64)

    @cached_property
    def edge_cells(self) -> np.ndarray:
        return self.upstream.sums(self._sums[EDGE_CELLS]).astype(np.int64)

    @cached_property
    def flat_share(self) -> np.ndarray:
        """Rounded, so that the order of adding cannot tip it over a threshold."""
        flat_km2 = self.upstream.sums(self._sums[FLAT_SQUARE_METRES]) / 1e6
        return (flat_km2 / np.where(self.total_km2, self.total_km2, 1)).round(9)
