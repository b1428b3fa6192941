"""A DEM as its preparation has left it. Nothing is stored but the cells that changed; the rest is read again."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

import numpy as np

from ..engine.cell_records import CellRecords, cells_of_runs
from ..engine.jit import helper, kernel
from ..engine.layouts import PerItem, Row, Unpadded
from ..engine.lists import grouped
from ..engine.perimeter import set_ring
from ..engine.tiling import NO_CELLS, Tile
from ..jobs.run import Run
from ..rasters.reading import Elevations, Values
from .noise import Noise
from .outfalls import Outfalls


@helper
def _bridge(elevations: Row, before: int, after: int, out: Row) -> None:
    first, last = np.float64(elevations[before]), np.float64(elevations[after])
    for i in range(before + 1, after):
        level = first + (last - first) * (i - before) / (after - before)
        if not out[i] <= level:
            out[i] = level


@kernel
def _bridge_all(elevations: Unpadded, widest: int, last_row: PerItem, out: Unpadded) -> None:
    """Bridge the gaps in one scan, which remembers the last cell with data in its row and in each column."""
    for row in range(elevations.shape[0]):
        last_column = -1
        for column in range(elevations.shape[1]):
            if elevations[row, column] == elevations[row, column]:
                if last_column >= 0 and 1 < column - last_column <= widest + 1:
                    _bridge(elevations[row], last_column, column, out[row])
                if last_row[column] >= 0 and 1 < row - last_row[column] <= widest + 1:
                    _bridge(elevations[:, column], last_row[column], row, out[:, column])
                last_column = column
                last_row[column] = row


def bridged_window(reader: Values, widest: int, top: int, left: int, height: int, width: int) -> np.ndarray:
    """Read a window with its gaps bridged. Only the DEM's own cells hold a bridge up, so none rests on another."""
    elevations = reader.window(top, left, height, width)
    on_raster = elevations[max(-top, 0) : reader.grid.rows - top, max(-left, 0) : reader.grid.columns - left]
    if not widest or not np.isnan(on_raster).any():
        return elevations
    wider = reader.window(top - widest, left - widest, height + 2 * widest, width + 2 * widest)
    out = wider.copy()
    _bridge_all(wider, widest, np.full(wider.shape[1], -1, np.int64), out)
    return out[widest:-widest, widest:-widest].copy()


@kernel
def _lower(elevations: Unpadded, rows: PerItem, columns: PerItem, levels: PerItem) -> None:
    for i in range(levels.size):
        if levels[i] < elevations[rows[i], columns[i]]:
            elevations[rows[i], columns[i]] = levels[i]


def lower_to_levels(cell_records: CellRecords | None, elevations: np.ndarray, top: int, left: int) -> None:
    if cell_records and (cells := cell_records.within(top, left, *elevations.shape)).size:
        _lower(elevations, cells["row"], cells["column"], cells["level"])


@dataclass(frozen=True)
class Surface:
    """A prepared DEM. Elevations, depths and levels are as stored, before any scale and offset."""

    reader: Elevations
    gap_width: int = 0
    outfalls: Outfalls = Outfalls()  # noqa: RUF009  # It is frozen.
    cuts: CellRecords | None = (
        None  # Cells with the ``level`` that breaching lowers them to, and their own ``elevation``.
    )
    mapped: CellRecords | None = None  # The cells along mapped rivers,
    rivers: CellRecords | None = None  # and those among them that are lowered by the burn depth.
    burn_depth: float = 0
    culverts: CellRecords | None = None  # Cells with the ``level`` of a culvert's grade.
    floors: CellRecords | None = None  # Runs with the ``level`` of the nodata under a wall.
    wall_height: float = 0
    noise: Noise | None = None  # In a trial. The sea gets none.

    @property
    def is_changed(self) -> bool:
        changes = self.gap_width, self.floors, self.outfalls.walls, self.cuts, self.rivers, self.culverts, self.noise
        return any(changes)

    @property
    def raw(self) -> Surface:
        """The elevations that a user reads: gaps are bridged, walls have floors, and nothing else is done."""
        return Surface(self.reader, self.gap_width, floors=self.floors)

    def window(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        elevations = bridged_window(self.reader, self.gap_width, top, left, height, width)
        if self.floors:
            self._lay_floors(self.floors.runs_within(top, left, height, width), elevations, top, left)
        if self.noise:
            self._add_noise(self.noise, elevations, top, left)
        if self.outfalls.walls:
            walls = self.outfalls.walls_in(top, left, height, width)
            elevations.ravel()[walls] += elevations.dtype.type(self.wall_height)
        lower_to_levels(self.cuts, elevations, top, left)
        if self.rivers:
            cells = self.rivers.within(top, left, height, width)
            elevations[cells["row"], cells["column"]] -= elevations.dtype.type(self.burn_depth)
        lower_to_levels(self.culverts, elevations, top, left)
        return elevations

    def _lay_floors(self, runs: np.ndarray, elevations: np.ndarray, top: int, left: int) -> None:
        """Put floors in place of nodata, bridged or not. Where they overlap, the highest is laid last."""
        runs = runs[runs["level"].argsort()]
        cells = cells_of_runs(runs, elevations.shape[1])
        own = self.reader.window(top, left, *elevations.shape) if self.gap_width and runs.size else elevations
        is_nodata = np.isnan(own.ravel()[cells])
        elevations.ravel()[cells[is_nodata]] = np.repeat(runs["level"], runs["length"])[is_nodata]

    def _add_noise(self, noise: Noise, elevations: np.ndarray, top: int, left: int) -> None:
        sea = self.outfalls.sea
        is_sea = sea.window(top, left, *elevations.shape) if sea else np.s_[:0]
        of_sea = elevations[is_sea].copy()
        noise.add_to(elevations, self.reader.grid, top, left)
        elevations[is_sea] = of_sea

    def tile(self, tile: Tile, halo: bool = False) -> np.ndarray:
        if not self.is_changed:
            return self.reader.tile(tile, halo)
        if halo:
            return self.window(tile.top - 1, tile.left - 1, *tile.padded)
        padded = np.empty(tile.padded, self.reader.dtype)
        padded[1:-1, 1:-1] = self.window(*tile[1:])
        set_ring(padded, np.nan)
        return padded

    def changes_near(self, margin: int, tile: Tile) -> list[np.ndarray]:
        """List all by which a tile and a margin round it differ from the DEM, other than by a setting."""
        window = tile.widened(margin)
        outfalls = self.outfalls
        of_cells = self.cuts, self.mapped, self.rivers, self.culverts, outfalls.sinks
        of_runs = self.floors, outfalls.walls, outfalls.line_walls
        changes = [cells.within(*window) if cells else NO_CELLS for cells in of_cells]
        changes += [runs.runs_within(*window) if runs else NO_CELLS for runs in of_runs]
        # The sea is read with a halo even where the elevations are not.
        is_sea = outfalls.sea and outfalls.sea.window(*tile.widened(max(margin, 1)))
        return [*changes, NO_CELLS if is_sea is None else np.packbits(is_sea)]

    def unpacked(self, elevations: np.ndarray) -> np.ndarray:
        return elevations.astype(np.float64) * self.reader.source.scale + self.reader.source.offset


def cache_passes_over(run: Run, surface: Surface, phases: Collection[str], margin: int) -> None:
    """Begin a stage of the cache, whose passes read a surface within a margin of each tile."""
    run.cache_stage(phases, partial(surface.changes_near, margin))


def by_tile(
    run: Run, action: Callable[..., Any], rows: np.ndarray, columns: np.ndarray, *more: np.ndarray
) -> Iterator[tuple[np.ndarray, Any, float]]:
    """Call an action with the rows, columns and ``more`` of those of some cells that are on the raster, by tile.

    Yields the cells' places in the list, the action's result, and the share of the work that is done.
    """
    tiling = run.tiling
    wanted = np.flatnonzero(tiling.holds(rows, columns))
    groups = [wanted[in_tile] for _, in_tile in grouped(tiling.number_at(rows[wanted], columns[wanted]))]
    work = (tuple(values[group] for values in (rows, columns, *more)) for group in groups)
    found = run.map(action, work, len(groups), tiling.tile_cells)
    for done, (group, result) in enumerate(zip(groups, found), start=1):
        yield group, result, done / len(groups)


def _sample_tile(surface: Surface, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) - top + 1, int(columns.max()) - left + 1
    return surface.window(top, left, height, width)[rows - top, columns - left]


def sample(
    run: Run, surface: Surface, rows: np.ndarray, columns: np.ndarray, advance: Callable[[float], None] | None = None
) -> np.ndarray:
    """Read the elevations of some cells, as stored. NaN off the raster."""
    elevations = np.full(rows.size, np.nan, surface.reader.dtype)
    for group, values, done in by_tile(run, partial(_sample_tile, surface), rows, columns):
        elevations[group] = values
        if advance:
            advance(done)
    return elevations
