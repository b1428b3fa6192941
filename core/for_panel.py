"""What the panel needs beside the algorithms: routing once, and finding the river of a click. Not public."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np

from .api import flow_accumulation, stream_network
from .basins import snapping
from .basins.snapping import NEARBY_CELLS, SnapRequests
from .chains import rivers
from .chains.rivers import RasterTargets, RiverInputs
from .common.options import KEPT_SHARE, LIKE_FACTOR, Aim, Options, PathLike, Raster, Spot
from .common.wording import keyword
from .engine.limits import Footprint
from .engine.log import Log
from .engine.tile_cache import TileCache
from .flow.contributions import least_to_reach
from .flow.threshold import check_stream_area, land_cells_of, stream_area_for
from .jobs.features import FeatureTarget
from .jobs.inputs import DirectionInput, Input
from .jobs.job import Job, running
from .jobs.plan import Plan
from .rasters.source import FileSource
from .routed_grid import Areas, RoutedGrid

FOOTPRINT = Footprint(per_cell=48, per_node=0)
MOST_CELLS = 600  # Of reach, on a map that is zoomed far out.
# With no drawn river in reach, a stream is what carries at least this share of the largest one there.
NOTABLE_SHARE = 0.1


class RoutingTargets(NamedTuple):
    rasters: RasterTargets
    rivers: FeatureTarget
    crossings: FeatureTarget


class CacheUse(NamedTuple):
    cache: TileCache
    fingerprint: str  # It changes with all the inputs and settings, but not with the shapes of culverts and walls.


@contextmanager
def _running_with(use: CacheUse, options: Options) -> Iterator[Job]:
    check_cancel = Log(options.feedback, keyword).check_cancel
    with use.cache.in_use(use.fingerprint, check_cancel), running(options, algorithm="catchments") as job:
        job.cache = use.cache
        yield job


def route_dem(inputs: RiverInputs, targets: RoutingTargets, use: CacheUse, options: Options) -> float:
    """Write the rivers of a DEM, their crossings and their rasters. Returns the stream area."""
    with _running_with(use, options) as job:
        return rivers.draw(job, inputs, *targets)


def add_closed(inputs: RiverInputs, directions: PathLike, use: CacheUse, options: Options) -> None:
    """Look for the closed depressions, if the fact ``lacks_closed`` says that ``route_dem`` has not."""
    with _running_with(use, options) as job:
        rivers.add_closed(job, inputs, directions)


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


class RiverFinder:
    """Finds the cells that clicks and outlets mean, in an accumulation."""

    def __init__(self, job: Job, accumulation: Input) -> None:
        areas = Areas.in_km2(job.inputs.accumulation(accumulation, in_tiles=False))
        self._run = run = Plan(job, FOOTPRINT, visits_all=False).begin({}, passes=0)
        # With no name, it is not held against directions, which it has none of.
        self._routed = RoutedGrid(run.grid, run.tiling, areas=areas._replace(name=""))

    def _position(self, x: float, y: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the row and the column, each as an array of one, and the metres of a cell there."""
        grid = self._run.grid
        rows, columns = grid.locate(np.array([x]), np.array([y]))
        return rows, columns, float(snapping.cell_metres(grid, rows)[0])

    def _search(self, x: float, y: float, metres: float, least: float, most: float = np.inf) -> Spot | None:
        """Find the nearest cell that drains from ``least`` to ``most`` km². Infinity asks for the greatest."""
        grid = self._run.grid
        rows, columns, cell_metres = self._position(x, y)
        requests = SnapRequests.of(rows, columns, min(metres, MOST_CELLS * cell_metres), least, most)
        found = snapping.best_cells(self._run, self._routed, requests)
        if not found.is_found[0]:
            return None
        place = grid.centre(*divmod(int(found.cell[0]), grid.columns))
        return Spot(*place, float(found.total[0]), NEARBY_CELLS * cell_metres, max(float(found.metres[0]), 0))

    def _notable_stream(self, x: float, y: float, metres: float) -> Spot | None:
        largest = self._search(x, y, metres, np.inf)
        return largest and self._search(x, y, metres, NOTABLE_SHARE * largest.km2)

    def of_click(self, aim: Aim) -> Spot | None:
        """Find the nearest drawn river in reach, or else the nearest notable stream. None where there is no data."""
        metres = aim.reach * self._position(aim.x, aim.y)[2]
        found = self._search(aim.x, aim.y, metres, least_to_reach(aim.drawn_km2))
        found = found or self._notable_stream(aim.x, aim.y, metres)
        return found and found._replace(moved=0)

    def again(self, earlier: Spot) -> Spot | None:
        """Find the river of a spot in another routing, where it may run a little to the side."""
        x, y, km2 = earlier.x, earlier.y, earlier.km2
        metres = max(earlier.reach, NEARBY_CELLS * self._position(x, y)[2])
        return (
            self._search(x, y, 0, KEPT_SHARE * km2)
            or self._search(x, y, metres, km2 / LIKE_FACTOR, km2 * LIKE_FACTOR)
            or self._notable_stream(x, y, metres)
        )


@contextmanager
def finding_rivers(accumulation: Input, options: Options) -> Iterator[RiverFinder]:
    with running(options) as job:
        yield RiverFinder(job, accumulation)
