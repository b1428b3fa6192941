"""The routed grid, from which all that follows the flow starts. It gives any tile's directions, areas and elevations.

It holds no cells. Directions are read from scratch space or from a raster, and elevations from the DEM. Areas are read
from a raster too, or else added up again from what flows into the tile. ``chains/routing.py`` makes one from a DEM.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Callable, NamedTuple

import numpy as np

from .common.codes import COAST, CODE_BITS, DECLARED_END, FLAT, NODATA, OUTLET
from .common.errors import FlowtileError
from .depressions.closed import ClosedDepressions
from .engine.cell_records import CellRecords
from .engine.driver import Extras
from .engine.executors import Action
from .engine.jit import kernel
from .engine.layouts import Raveled
from .engine.scratch import TileStore
from .engine.tiling import Tile, Tiling, inside
from .flow.accumulation import Accumulator, TileTotals
from .flow.contributions import SQUARE_METRES, least_to_reach
from .jobs.run import Run
from .rasters.content import UNITS_TAG, recorded_parameters, tag
from .rasters.directions import Directions
from .rasters.grid import Grid
from .rasters.reading import Values
from .routing.direction import marked_outlets
from .terrain.surface import Surface
from .walks import upstream
from .walks.downstream import Inflows
from .walks.labels import Labeller

Window = Callable[[int, int, int, int], np.ndarray]  # From top, left, height and width.
ABSENT: Any = None  # For a part that an algorithm has no use for, as Basins has none for elevations.


def window_from_tiles(
    tiling: Tiling, read: Callable[[Tile], np.ndarray], blank: np.generic, top: int, left: int, height: int, width: int
) -> np.ndarray:
    """Piece a window together from unpadded tiles. It is ``blank`` off the raster."""
    window = np.full((height, width), blank)
    for tile, in_tile, in_window in tiling.overlaps(top, left, height, width):
        window[in_window] = read(tile)[in_tile]
    return window


def remembering_tiles(tiling: Tiling, add_up: Callable[[Tile], np.ndarray]) -> Window:
    """Make windows of totals that are costly to work out, so that the last few tiles are kept."""
    return partial(window_from_tiles, tiling, lru_cache(maxsize=9)(add_up), np.float64(np.nan))


def km2_of_cell(grid: Grid, rows: np.ndarray) -> np.ndarray:
    return grid.cell_areas(0, grid.rows)[np.nan_to_num(rows).round().clip(0, grid.rows - 1).astype(np.int64)] / 1e6


def _km2_of_unit(square_metres: float, rows: np.ndarray) -> np.ndarray:
    return np.full(rows.shape, square_metres / 1e6)


def km2_per_unit(accumulation: Values) -> Callable[[np.ndarray], np.ndarray]:
    """Return the size of an accumulation's unit as a function of the row. One that names no unit counts cells."""
    units = tag(accumulation.source, UNITS_TAG) or "cells"
    if units in SQUARE_METRES:
        return partial(_km2_of_unit, SQUARE_METRES[units])
    if units != "cells":
        raise FlowtileError(
            f"{accumulation.source.name} is weighted, so it has no areas to snap by. Choose one that is not."
        )
    return partial(km2_of_cell, accumulation.grid)


def _read_km2(
    reader: Values, km2_per_unit: Callable[[np.ndarray], np.ndarray], has_own_share: bool, *window: int
) -> np.ndarray:
    top, _, height, _ = window
    rows = np.arange(top, top + height)[:, None]
    km2 = reader.window(*window) * km2_per_unit(rows)
    return km2 if has_own_share else km2 + km2_of_cell(reader.grid, rows)


class Areas(NamedTuple):
    """An accumulation, of which any window can be had."""

    window: Window  # Float64, and NaN at nodata.
    name: str = ""  # Of the user's raster, if that may not fit the directions.
    km2_per_unit: Callable[[np.ndarray], np.ndarray] = partial(_km2_of_unit, SQUARE_METRES["km2"])

    @classmethod
    def in_km2(cls, reader: Values) -> Areas:
        """Read a raster in any unit as km², with each cell's own area."""
        has_own_share = bool(recorded_parameters(reader.source).get("include_self", True))
        return cls(partial(_read_km2, reader, km2_per_unit(reader), has_own_share), reader.source.name)


def _unpadded_totals(accumulator: Accumulator, inflows: Inflows, tile: Tile) -> np.ndarray:
    summed = accumulator.summed(tile, *inflows.of(tile))
    values = accumulator.shares.value_of(summed.totals)
    return inside(np.where(summed.codes == NODATA, np.nan, values))


class Findings(NamedTuple):
    """What routing a DEM has shown that casts doubt on its catchments. Directions alone do not show it."""

    closed: ClosedDepressions  # Those that flow runs through. ABSENT if they were not looked for.
    has_collar: bool  # Of zeros, which hide the DEM's real edge.
    peak_cell: int | None = None  # Where an earlier run found land too high to be in the DEM's unit,
    saved_flats: Values | None = None  # and which cells it found flat.


@kernel
def _mark_flat(marked: Raveled, is_flat: Raveled) -> None:
    for i in range(marked.size):
        leaves_at_edge = marked[i] & (OUTLET + COAST) == OUTLET
        is_flat[i] = (marked[i] >= FLAT) | leaves_at_edge | (marked[i] == DECLARED_END)


@dataclass(frozen=True)
class RoutedGrid:
    """Gives padded tiles, on any thread or machine."""

    grid: Grid
    tiling: Tiling
    given: Directions = ABSENT  # The raster that the directions come from, unless they were routed here.
    kept: TileStore = ABSENT  # The directions with their marks, unless they are read whenever they are needed.
    surface: Surface = ABSENT  # The DEM.
    areas: Areas = ABSENT  # The accumulation, in any window.
    accumulator: Accumulator = ABSENT  # If that is not given: what adds it up in a tile,
    inflows: Inflows = ABSENT  # and what flows into each.
    stream_area: float = ABSENT  # In km².
    barrier_width: float = 0  # In metres: the longest hump that is no part of a stream's bed,
    humps: CellRecords | None = None  # and the cells of those, once they are found, with the ``level`` of the bed.
    only: list[int] | None = None  # The numbers of the tiles that count, unless all do.
    findings: Findings | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the inflows of all tiles behind. An action on a cluster is sent those of its own."""
        return {**vars(self), "inflows": ABSENT, "areas": ABSENT if self.inflows else self.areas}

    def with_inflows(self, accumulator: Accumulator, inflows: Inflows) -> RoutedGrid:
        window = remembering_tiles(self.tiling, partial(_unpadded_totals, accumulator, inflows))
        return replace(self, areas=Areas(window), accumulator=accumulator, inflows=inflows)

    def also_near(self, cells: np.ndarray, metres: float) -> RoutedGrid:
        """Widen a grid that has ``only`` some tiles, by the tiles within some metres of some cells."""
        if self.only is None:
            return self
        reach = self.grid.cells_in(metres) + 1
        rows, columns = np.divmod(cells, self.grid.columns)
        # Cells that are close together reach the same tiles, so each different box of tiles is listed once.
        tops, bottoms = (rows + np.array([[-reach], [reach]])).clip(0, self.grid.rows - 1) // self.tiling.height
        lefts, rights = (columns + np.array([[-reach], [reach]])).clip(0, self.grid.columns - 1) // self.tiling.width
        counts = np.zeros((self.tiling.down, self.tiling.across), np.bool_)
        counts.ravel()[self.only] = True
        for top, bottom, left, right in np.unique([tops, bottoms, lefts, rights], axis=1).T.tolist():
            counts[top : bottom + 1, left : right + 1] = True
        return replace(self, only=np.flatnonzero(counts).tolist())

    def directions(self, tile: Tile) -> np.ndarray:
        """Return the codes with the marks OUTLET, COAST and FLAT. They are only to read."""
        return self.kept.rows(tile.number, 0, tile.padded) if self.kept else marked_outlets(self.given, tile, None)

    def codes(self, tile: Tile) -> np.ndarray:
        return self.directions(tile) & CODE_BITS

    def codes_in(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        if not self.kept:
            return self.given.window(top, left, height, width)
        window = top, left, height, width
        marked = window_from_tiles(self.tiling, lambda tile: inside(self.directions(tile)), np.uint8(NODATA), *window)
        return marked & CODE_BITS

    def ending_at_gaps(self, tile: Tile) -> np.ndarray:
        """Return the codes as the upstream walk takes them."""
        if self.kept:
            return upstream.ending_at_outlets(self.directions(tile))
        return upstream.read_ending_at_gaps(self.given, tile)

    def labeller(self, measured: bool = False) -> Labeller:
        return Labeller(self.grid, self.tiling, self.ending_at_gaps, measured)

    def elevations(self, tile: Tile, halo: bool = False) -> np.ndarray:
        """Read the raw elevations, as stored."""
        return self.surface.raw.tile(tile, halo)

    @property
    def bed(self) -> Surface:
        """The raw elevations, with the bed in place of the ground along the streams."""
        return replace(self.surface.raw, cuts=self.humps)

    def flat_cells(self, tile: Tile) -> np.ndarray | None:
        """Tell which cells have no lower neighbour: on a flat, in a sink, or where water leaves. None if unknown."""
        if self.findings is None:
            return None
        if self.findings.saved_flats:
            return self.findings.saved_flats.tile(tile) == 1
        is_flat = np.empty(tile.padded, np.bool_)
        _mark_flat(self.directions(tile).ravel(), is_flat.ravel())
        return is_flat

    def each_tile(
        self, run: Run, phase: str, action: Action, extras: Extras = lambda tile: ()
    ) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile that counts with ``action(tile, summed, *extras(tile))``. ``summed`` has its totals."""

        def with_inflow(tile: Tile) -> tuple[Any, ...]:
            return (*(self.inflows.of(tile) if self.inflows else [None]), *extras(tile))

        # Where no tile counts, any one gives the empty result.
        only = [0] if self.only == [] else self.only
        return run.each_tile(phase, partial(self._act_on_totals, action), with_inflow, only)

    def _act_on_totals(self, action: Action, tile: Tile, inflow: np.ndarray, *extras: Any) -> Any:
        if self.accumulator:
            return action(tile, self.accumulator.summed(tile, inflow), *extras)
        km2 = self.areas.window(tile.top, tile.left, tile.height, tile.width)
        return action(tile, TileTotals(self.codes(tile), np.pad(km2, 1), mean_share=0), *extras)

    def km2_of(self, totals: np.ndarray) -> np.ndarray:
        """Convert totals from the form in which they are added up."""
        return self.accumulator.shares.value_of(totals) if self.accumulator else totals

    def streams(self, summed: TileTotals) -> np.ndarray:
        """Tell which cells of a tile drain at least the stream area."""
        if self.accumulator:
            is_enough = self.accumulator.shares.reaching(summed.totals, self.stream_area)
        else:
            is_enough = summed.totals >= least_to_reach(self.stream_area)
        return is_enough & (summed.codes != NODATA)
