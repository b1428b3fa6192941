"""Where water leaves a DEM: at the edge, into the sea, and down the sinks; and the walls that hold it back.

The preparation asks here before it lowers a cell, and lowers only those that are INLAND. So no stage can open a new way
out, or make more sea. The exceptions are the mouth of a mapped river, where water leaves anyway, and a culvert
through a wall.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.cell_records import CellRecords, cells_of_runs
from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.scratch import TileStore
from ..engine.tiling import NO_CELLS, Tile, Tiling

INLAND, EDGE, SEA, SINK, WALL = range(5)  # EDGE is beside nodata or the edge of the raster.


@kernel
def _mark_edge(above: Strip, middle: Strip, below: Strip, kinds: Strip) -> None:
    for i in range(kinds.size):
        elevation, around = window(above, middle, below, i)
        beside_nodata = elevation != elevation
        for towards in range(8):
            beside_nodata |= around[towards] != around[towards]
        kinds[i] = EDGE if beside_nodata else INLAND


def edge_of(elevations: np.ndarray) -> np.ndarray:
    """Return EDGE or INLAND for each cell of a window. Those of its outermost cells mean nothing."""
    kinds = np.zeros(elevations.shape, np.uint8)
    _mark_edge(*three_rows(elevations), centres(kinds))
    return kinds


@dataclass(frozen=True)
class Sea:
    tiling: Tiling
    level: float  # As stored.
    tiles: frozenset[int]  # Those that have any sea.
    store: TileStore  # For each of those, whether each cell is sea, with no padding.

    def window(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        is_sea = np.zeros((height, width), np.bool_)
        for tile, in_tile, in_window in self.tiling.overlaps(top, left, height, width):
            if tile.number in self.tiles:
                is_sea[in_window] = self.store.rows(tile.number, 0, (tile.height, tile.width))[in_tile]
        return is_sea


@dataclass(frozen=True)
class Outfalls:
    sea: Sea | None = None
    sinks: CellRecords | None = None
    walls: CellRecords | None = None  # As runs.
    line_walls: CellRecords | None = None  # Those of them that are lines, round which no breach goes either.

    def kinds(self, elevations: np.ndarray, top: int, left: int) -> np.ndarray:
        """Tell the kind of outfall for each cell of a window of elevations.

        Those of its outermost cells mean nothing.
        """
        kinds = edge_of(elevations)
        walls = self.walls_in(top, left, *elevations.shape)
        kinds.ravel()[walls[kinds.ravel()[walls] == INLAND]] = WALL
        sinks = self._sinks_in(top, left, *elevations.shape)
        kinds.ravel()[sinks[kinds.ravel()[sinks] == INLAND]] = SINK
        if self.sea:
            kinds[self.sea.window(top, left, *elevations.shape)] = SEA
        return kinds

    def walls_in(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        """List the cells of walls in a window, raveled, and some of them more than once."""
        return cells_of_runs(self.walls.runs_within(top, left, height, width), width) if self.walls else NO_CELLS

    def sea_of(self, tile: Tile) -> np.ndarray | None:
        """Tell which cells of a tile and its halo are sea. None if no sea level was given."""
        return self.sea.window(tile.top - 1, tile.left - 1, *tile.padded) if self.sea else None

    def sinks_of(self, tile: Tile) -> np.ndarray:
        """List the sinks as cells of the padded tile."""
        return self._sinks_in(tile.top, tile.left, tile.height, tile.width, padding=1)

    def _sinks_in(self, top: int, left: int, height: int, width: int, padding: int = 0) -> np.ndarray:
        if not self.sinks:
            return NO_CELLS
        found = self.sinks.within(top, left, height, width)
        rows = found["row"].astype(np.int64) + padding
        return np.unique(rows * (width + 2 * padding) + found["column"] + padding)
