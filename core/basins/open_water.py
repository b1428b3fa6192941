"""Lakes and wide rivers, which a DEM shows as level ground.

Flow crosses them in threads side by side. A point on one, or on its bank, may have only a brook of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..engine.lists import starts_of
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid, km2_of_cell
from ..shapes.layer import cell_of
from ..streams.flow_paths import followed
from ..streams.lines import Lines
from ..terrain.surface import Surface, sample
from . import snapping
from .snapping import NEARBY_CELLS, SnapRequests

# The ground is sampled every cell, or on a finer DEM every so many metres. A *patch* is a square of samples.
SAMPLE_METRES, PATCH_SIDE = 3, 5
LEVEL_SAMPLES = 20  # A patch is water if so many of its samples lie within the leeway of their median.
LEEWAY_SLOPE, LEEWAY_METRES = 0.01, (0.1, 0.4)  # The leeway is this share of the samples' spacing, within these bounds.
PATCHES_APART = 3  # In samples: a point looks at its own patch, and at eight round it.
# On a fine DEM the main flow is sought so far. One that is farther than another by the decay must be e times as large.
NEAR_METRES, DECAY_METRES = 150, 30
FAR_METRES, FAR_CELLS = 500, (20, 300)  # On any DEM it is also sought so far, within these bounds, with little decay.
THREAD_CELLS = 100  # The least that can be a main flow.
SAMPLES_ACROSS = 128  # Enough to find a levee on the longest way.
WIDEST_ISLAND = 5  # In samples.
PATH_CELLS = (2**7, 2**14)  # A path is followed a short way, and if it is still on the water, a long one.
POINTS_PER_BATCH = 2**13


class MainFlows(NamedTuple):
    """Where the main flow of some water passes each point, and what drains through there; or NOWHERE and 0."""

    cell: np.ndarray
    km2: np.ndarray

    @classmethod
    def none(cls, count: int) -> MainFlows:
        return cls(np.full(count, NOWHERE, np.int64), np.zeros(count))


class Water(NamedTuple):
    """The water on or beside which each point lies."""

    level: np.ndarray  # As stored. NaN if there is none.
    near: MainFlows  # Near enough for the point to go to.
    far: MainFlows


def _spacing(grid: Grid) -> int:
    """Return the cells from one sample to the next."""
    return max(round(SAMPLE_METRES / grid.cell_metres), 1)


def _leeway(raw: Surface) -> float:
    """Return how far water may be from level, as stored."""
    grid = raw.reader.grid
    metres = LEEWAY_SLOPE * _spacing(grid) * grid.cell_metres
    return float(np.clip(metres, *LEEWAY_METRES)) / raw.reader.metres_per_stored


def _lowest_level_patches(
    run: Run, raw: Surface, cells: np.ndarray, stream_cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the level of the lowest water round some cells, or NaN; and the row and the column of its patch."""
    rows, columns = np.divmod(cells, run.grid.columns)
    spacing, leeway = _spacing(run.grid), _leeway(raw)
    reach = PATCHES_APART + PATCH_SIDE // 2
    down, across = spacing * np.mgrid[-reach : reach + 1, -reach : reach + 1]
    sampled = sample(run, raw, np.add.outer(rows, down).ravel(), np.add.outer(columns, across).ravel())
    ground = sampled.reshape(rows.size, *down.shape)
    squares = sliding_window_view(ground, (PATCH_SIDE, PATCH_SIDE), axis=(1, 2))[:, ::PATCHES_APART, ::PATCHES_APART]
    patches = squares.reshape(rows.size, 9, PATCH_SIDE**2)
    levels = np.sort(patches)[..., PATCH_SIDE**2 // 2]
    is_level = np.count_nonzero(np.abs(patches - levels[..., None]) <= leeway, axis=2) >= LEVEL_SAMPLES
    # A field is no water to a point that lies in its ditch, or has snapped to that.
    of_stream = sample(run, raw, *np.divmod(stream_cells, run.grid.columns))
    highest = np.minimum(ground[:, reach, reach] + leeway, of_stream + 2 * leeway)
    is_water = is_level & (levels <= highest[:, None])
    lowest = np.where(is_water, levels, np.inf).argmin(axis=1)
    level = np.where(is_water.any(axis=1), levels[np.arange(rows.size), lowest], np.nan)
    patch_down, patch_across = (spacing * PATCHES_APART * (place - 1) for place in np.divmod(lowest, 3))
    return level, rows + patch_down, columns + patch_across


def _main_flows(run: Run, routed: RoutedGrid, level: np.ndarray, requests: SnapRequests) -> MainFlows:
    """Find the main flow round some cells of water. It does not count if there is land on the straight way to it."""
    raw = routed.surface.raw
    main = snapping.best_cells(run, routed, requests)
    found = np.flatnonzero(main.is_found)
    to_rows, to_columns = np.divmod(main.cell[found], run.grid.columns)
    way_rows = cell_of(np.linspace(requests.rows[found], to_rows, SAMPLES_ACROSS).ravel())
    way_columns = cell_of(np.linspace(requests.columns[found], to_columns, SAMPLES_ACROSS).ravel())
    ground = sample(run, raw, way_rows, way_columns).reshape(SAMPLES_ACROSS, found.size)
    over_water = found[(np.abs(ground - level[found]) <= 2 * _leeway(raw)).all(axis=0)]
    flows = MainFlows.none(level.size)
    flows.cell[over_water], flows.km2[over_water] = main.cell[over_water], main.total[over_water]
    return flows


def water_at(run: Run, routed: RoutedGrid, cells: np.ndarray, stream_cells: np.ndarray) -> Water:
    """Look for water round some points' cells, of which any may be NOWHERE. They have snapped to ``stream_cells``."""
    water = Water(np.full(cells.size, np.nan), MainFlows.none(cells.size), MainFlows.none(cells.size))
    cell_metres = run.grid.cell_metres
    far_metres = cell_metres * np.clip(FAR_METRES / cell_metres, *FAR_CELLS)
    searches = [(water.far, far_metres, far_metres / 2)]
    if NEARBY_CELLS * cell_metres < NEAR_METRES:
        searches.append((water.near, min(NEAR_METRES, far_metres), DECAY_METRES))
    in_order = cells.argsort()[np.count_nonzero(cells == NOWHERE) :]  # So that each batch reads few tiles.
    for first in range(0, in_order.size, POINTS_PER_BATCH):
        batch = in_order[first : first + POINTS_PER_BATCH]
        level, rows, columns = _lowest_level_patches(run, routed.surface.raw, cells[batch], stream_cells[batch])
        water.level[batch] = level
        is_wet = ~np.isnan(level)
        wet = batch[is_wet]
        least = THREAD_CELLS * km2_of_cell(run.grid, rows)
        for flows, reach, decay in searches:
            requests = SnapRequests.of(rows, columns, reach, least, decay=decay).only(is_wet)
            flows.cell[wet], flows.km2[wet] = _main_flows(run, routed, level[is_wet], requests)
    return water


def _ends_on_water(run: Run, raw: Surface, paths: Lines, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the cell after each path's last on its water, or NOWHERE; and whether the water may go on beyond it."""
    rows, columns = paths.rows.astype(np.int64), paths.columns.astype(np.int64)
    firsts = starts_of(paths.sizes)
    lasts = firsts + paths.sizes - 1
    leeway = _leeway(raw)
    above_water = sample(run, raw, rows, columns) - np.repeat(levels, paths.sizes)
    is_level = np.abs(above_water) <= leeway
    vertex = np.arange(rows.size)
    # The way down the bank counts as an island does.
    last_level = np.maximum.accumulate(np.where(is_level, vertex, np.repeat(firsts, paths.sizes)))
    is_on_land = (above_water < -2 * leeway) | (vertex - last_level > WIDEST_ISLAND * _spacing(run.grid))
    # Once the path has left the water, the ground may be at that level again.
    times_left = np.cumsum(is_on_land)
    has_left = times_left > np.repeat(times_left[firsts], paths.sizes)
    last_on_water = np.maximum.reduceat(np.where(is_level & ~has_left, vertex, NOWHERE), firsts)
    beyond = np.minimum(last_on_water + 1, lasts)
    cells = np.where(last_on_water == NOWHERE, NOWHERE, rows[beyond] * run.grid.columns + columns[beyond])
    return cells, ~has_left[lasts]


def outflows(run: Run, routed: RoutedGrid, cells: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Follow the flow from some cells to where it leaves their water. There the threads have mostly joined.

    NOWHERE for a cell that does not drain into its water.
    """
    found = np.full_like(cells, NOWHERE)
    goes_on = np.ones(cells.size, np.bool_)
    for most_cells in PATH_CELLS:
        points = np.flatnonzero(goes_on)
        for batch, paths in followed(run, routed, cells[points], most_cells=most_cells):
            some = points[batch]
            found[some], goes_on[some] = _ends_on_water(run, routed.surface.raw, paths, levels[some])
    return found
