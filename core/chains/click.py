"""For the panel: routing a DEM once, and finding the river under the cursor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..basins import snapping
from ..basins.rivers import Rivers
from ..basins.snapping import Found, Wishes
from ..common.fields import STREAM_FIELDS
from ..engine.limits import Footprint
from ..flow.contributions import least_to_reach
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import Input
from ..jobs.job import Job
from ..jobs.plan import Plan
from ..jobs.run import Run
from ..streams.lines import link_columns, link_lines
from ..streams.network import DRAWING
from ..vectors.files import Schema
from ..vectors.table import Table
from ..vectors.wkb import LINE
from .catchments.request import Inputs, RasterTargets, Request
from .catchments.routings import given_areas, routing_for
from .catchments.sub_basins import Network

FOOTPRINT = Footprint(per_cell=48, per_node=0)
MOST_CELLS = 600  # Of reach, on a map that is zoomed far out.
# With no drawn river in reach, a stream is what carries at least this share of the largest one there.
STREAM_SHARE = 0.1


def _river_tables(run: Run, network: Network) -> Iterator[Table]:
    for batch, lines in link_lines(run.grid, network.links, network.cells, run.advance):
        yield Table(lines.geometries(run.grid), link_columns(network.links, batch, lines.lengths()))


def route(job: Job, inputs: Inputs, request: Request, rasters: RasterTargets, rivers: FeatureTarget) -> float:
    """Catchments from DEM, as far as its streams. Returns the stream area."""
    request.check()
    routing = routing_for(job, inputs, request, rasters)
    write_rivers = open_features(routing.plan, rivers, Schema(LINE, STREAM_FIELDS))
    job.warn_of_units()
    run = routing.plan.begin({**routing.costs, DRAWING: 0.3})

    flow = routing.flow(run)
    network = flow.trace(run, None)
    with run.phase(DRAWING):
        if write_rivers:
            write_rivers(_river_tables(run, network))
    return flow.stream_area


class Aim(NamedTuple):
    """A place on the map, in the raster's CRS."""

    x: float
    y: float
    reach: float  # In cells.
    drawn_km2: float  # The least river that the map shows at its scale.


class Spot(NamedTuple):
    x: float
    y: float
    km2: float


def _any_way(top: int, left: int, height: int, width: int) -> np.ndarray:
    return np.zeros((height, width), np.uint8)


def river_near(job: Job, accumulation: Input, aim: Aim) -> Spot | None:
    """The nearest drawn river in reach, or else the nearest notable stream. None where there is no data."""
    km2_of = given_areas(job.inputs.accumulation(accumulation, in_tiles=False))
    run = Plan(job, FOOTPRINT, visits_all=False).begin({}, passes=0)
    grid = run.grid
    rows, columns = grid.locate(np.array([aim.x]), np.array([aim.y]))
    reach = snapping.cell_metres(grid, rows) * min(aim.reach, MOST_CELLS)

    def search(least: float) -> Found:
        wishes = Wishes(rows, columns, reach, np.array([least]), np.array([np.inf]), np.array([True]))
        return snapping.best_cells(run, Rivers(_any_way, km2_of), wishes, lambda _: run.check_cancel())

    found = search(least_to_reach(aim.drawn_km2))
    if found.miss[0] == np.inf:
        largest = -float(search(np.inf).miss[0])
        if largest == -np.inf:
            return None
        found = search(STREAM_SHARE * largest)
    row, column = divmod(int(found.cell[0]), grid.columns)
    return Spot(*grid.centre(row, column), float(km2_of(row, column, 1, 1)[0, 0]))
