"""Following the flow from some cells, through any tiles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, COLUMN_STEP, OUTLET, ROW_STEP, UNDEFINED
from ..engine import outbox
from ..engine.jit import kernel
from ..engine.layouts import Lookup, PerItem, RaveledPerTile
from ..engine.perimeter import NOWHERE, cell_at
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..walks.order import loop_error
from .lines import VERTICES_PER_BATCH, VERTICES_PER_LINE, Lines

NO_LIMIT = 2**62
BYTES_AT_HAND, FEWEST_AT_HAND = 64 * 2**20, 4
# Why the kernel paused, unless it gives the number of a tile that is not at hand.
_BATCH_IS_READY, _OUT_OF_ROOM, _LOOP = -1, -2, -3


class _Paths(NamedTuple):
    """The paths to follow, with an item for each. Cells are those of the raster, row by row."""

    sources: np.ndarray
    last_cells: np.ndarray
    most_sizes: np.ndarray
    sizes: np.ndarray  # So far.


class _TilesAtHand:
    """Holds directions for a kernel that wanders from tile to tile, and pauses at one that is not here."""

    def __init__(self, routed: RoutedGrid) -> None:
        tiling = routed.tiling
        self._routed = routed
        self._fetched = 0
        # ``codes`` has a row for each tile that is here, and ``places`` has each tile's row, or NOWHERE.
        if routed.kept:
            self.codes = routed.kept.mapped()
            self.places = np.arange(tiling.tile_count, dtype=np.int64)
        else:
            padded_cells = (tiling.height + 2) * (tiling.width + 2)
            room = min(max(BYTES_AT_HAND // padded_cells, FEWEST_AT_HAND), tiling.tile_count)
            self.codes = np.empty((room, padded_cells), np.uint8)
            self.places = np.full(tiling.tile_count, NOWHERE, np.int64)

    def fetch(self, number: int) -> None:
        """Read a tile in place of the one that has been here longest."""
        place = self._fetched % len(self.codes)
        with outbox.collecting():  # Its warnings are about land that only the way down crosses.
            marked = self._routed.directions(self._routed.tiling.tile(number))
        self.codes[place, : marked.size] = marked.ravel()
        self.places[self.places == place] = NOWHERE
        self.places[number] = place
        self._fetched += 1


@kernel
def _follow(
    tiling: Tiling,
    place_of_tile: Lookup,
    codes: RaveledPerTile,
    paths: _Paths,
    beyond: int,
    path: int,
    count: int,
    cells: PerItem,
) -> tuple[int, int, int]:
    """Go on with ``path``, after the ``count`` cells that are listed. Returns both anew, and why it paused."""
    sources, last_cells, most_sizes, sizes = paths
    while path < sources.size:
        if count == cells.size:
            return path, count, _OUT_OF_ROOM
        if sizes[path] == 0:
            if count + VERTICES_PER_LINE * path > VERTICES_PER_BATCH:
                break
            cells[count] = sources[path]
            count += 1
            sizes[path] = 1
            continue
        cell = cells[count - 1]
        number, in_tile = cell_at(tiling, cell // tiling.columns, cell % tiling.columns)
        if place_of_tile[number] == NOWHERE:
            return path, count, number
        marked = codes[place_of_tile[number], in_tile]
        code = marked & CODE_BITS
        if cell == last_cells[path]:
            most_sizes[path] = sizes[path] + beyond
        if marked & OUTLET or code >= UNDEFINED or sizes[path] == most_sizes[path]:
            path += 1
            continue
        cells[count] = cell + ROW_STEP[code] * tiling.columns + COLUMN_STEP[code]
        # Floyd's test: on a loop, a path sooner or later comes to the cell at which it was when half as long.
        if cells[count] == cells[count - (sizes[path] + 1) // 2]:
            return path, count, _LOOP
        count += 1
        sizes[path] += 1
    return path, count, _BATCH_IS_READY


def followed(
    run: Run,
    routed: RoutedGrid,
    sources: np.ndarray,
    last_cells: np.ndarray | None = None,
    most_cells: int = NO_LIMIT,
    beyond: int = 0,
) -> Iterator[tuple[slice, Lines]]:
    """Yield some of the sources at a time, each with its path to where flow ends, or ``beyond`` its last cell."""
    last_cells = np.full_like(sources, NOWHERE) if last_cells is None else last_cells
    all_paths = _Paths(sources, last_cells, np.full_like(sources, most_cells), np.zeros_like(sources))
    tiles = _TilesAtHand(routed)
    cells = np.empty(2 * VERTICES_PER_BATCH, np.int64)
    first = 0
    while first < sources.size:
        paths = _Paths._make(values[first:] for values in all_paths)
        done = count = 0
        while True:
            run.check_cancel()
            done, count, pause = _follow(run.tiling, tiles.places, tiles.codes, paths, beyond, done, count, cells)
            if pause == _BATCH_IS_READY:
                break
            if pause == _LOOP:
                raise loop_error(run.grid, *divmod(cells[count], run.grid.columns))
            if pause == _OUT_OF_ROOM:
                cells = np.append(cells, np.empty_like(cells))
            else:
                tiles.fetch(pause)
        rows, columns = np.array(np.divmod(cells[:count], run.grid.columns), np.float64)
        yield slice(first, first + done), Lines.through(run.grid, rows, columns, paths.sizes[:done])
        first += done
