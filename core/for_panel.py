"""What the panel needs beside the algorithms: routing once, and finding the river under the cursor. Not public."""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

import numpy as np

from .api import flow_accumulation, stream_network
from .basins import snapping
from .basins.snapping import BestCells, SnapRequests
from .chains import rivers
from .chains.rivers import RasterTargets, RiverInputs
from .common.options import Aim, Options, PathLike, Raster
from .engine.limits import Footprint
from .flow.contributions import least_to_reach
from .flow.threshold import check_stream_area, land_cells_of, stream_area_for
from .jobs.features import FeatureTarget
from .jobs.inputs import DirectionInput, Input
from .jobs.job import running
from .jobs.plan import Plan
from .jobs.run import Run
from .rasters.source import FileSource
from .routed_grid import Areas, RoutedGrid

FOOTPRINT = Footprint(per_cell=48, per_node=0)
MOST_CELLS = 600  # Of reach, on a map that is zoomed far out.
# With no drawn river in reach, a stream is what carries at least this share of the largest one there.
STREAM_SHARE = 0.1


class Spot(NamedTuple):
    """A place on a river, and what drains through it."""

    x: float
    y: float
    km2: float


def route_dem(inputs: RiverInputs, rasters: RasterTargets, lines: FeatureTarget, options: Options) -> float:
    """Write the rivers of a DEM and their rasters. Returns the stream area."""
    with running(options, algorithm="catchments") as job:
        return rivers.draw(job, inputs, rasters, lines)


def route_directions(
    given: DirectionInput, stream_area: float | None, accumulation: PathLike, lines: FeatureTarget, options: Options
) -> float:
    """Write the rivers of some directions and their accumulation. Returns the stream area."""
    check_stream_area(stream_area)
    flow_accumulation(given.raster, accumulation, encoding=given.encoding, units="km2", options=options)
    with closing(FileSource(Raster(accumulation))) as written:
        area = stream_area or stream_area_for(written.grid, land_cells_of(written))
    threshold = least_to_reach(area)
    stream_network(given.raster, accumulation, lines, threshold=threshold, encoding=given.encoding, options=options)
    return area


def _nearest_river(run: Run, routed: RoutedGrid, aim: Aim) -> Spot | None:
    grid = run.grid
    rows, columns = grid.locate(np.array([aim.x]), np.array([aim.y]))
    reach = snapping.cell_metres(grid, rows) * min(aim.reach, MOST_CELLS)

    def search(least: float) -> BestCells:
        return snapping.best_cells(run, routed, SnapRequests.of(rows, columns, reach, least))

    found = search(least_to_reach(aim.drawn_km2))
    if not found.is_found[0]:
        largest = search(np.inf)
        if not largest.is_found[0]:
            return None
        found = search(STREAM_SHARE * largest.total[0])
    row, column = divmod(int(found.cell[0]), grid.columns)
    return Spot(*grid.centre(row, column), float(found.total[0]))


def river_near(accumulation: Input, aim: Aim, options: Options) -> Spot | None:
    """Find the nearest drawn river in reach, or else the nearest notable stream. None where there is no data."""
    with running(options) as job:
        areas = Areas.in_km2(job.inputs.accumulation(accumulation, in_tiles=False))
        run = Plan(job, FOOTPRINT, visits_all=False).begin({}, passes=0)
        # With no name, it is not held against directions, which it has none of.
        return _nearest_river(run, RoutedGrid(run.grid, run.tiling, areas=areas._replace(name="")), aim)
