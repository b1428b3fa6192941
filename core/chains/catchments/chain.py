"""Catchments from DEM: route it, place the outlets, trace the streams, divide and measure the land, and write."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...basins import placement
from ...basins.outlets import Outlet
from ...basins.placement import Placement
from ...common.wording import counted
from ...engine.perimeter import NOWHERE
from ...jobs.job import Job
from ...jobs.run import Run
from ...terrain import coast, odd_heights
from . import land, statistics, sub_basins
from .doubts import DoubtsOfDem, assess
from .files import CatchmentFiles, Results
from .lakes import warn_of_lakes
from .land import survey_land
from .request import BETWEEN, WHOLE, Inputs, LayerTargets, RasterTargets, Request
from .routings import Flow, routing_for
from .statistics import statistics_of
from .sub_basins import Network, SubBasins, divide_land

# A gauge stays as near to its own place as it can, and does not slide along the river for the last few per cent.
AREA_TOLERANCE = 0.1
COSTS = {**placement.COSTS, **land.COSTS, **statistics.COSTS}


class Catchments(NamedTuple):
    polygon_count: int
    stream_area: float  # In km², as given or as chosen.
    outlets: list[Outlet]  # One for each that was given, in order; or with none, for each river's mouth.


def _warn_of_unit(run: Run, flow: Flow, network: Network, basins: SubBasins) -> bool:
    """If only the land upstream is read, it is sampled at the outlets and the heads of the links."""
    last_cells = basins.seats.last_cell
    cells = None if network.tiles is None else np.append(last_cells[last_cells != NOWHERE], basins.links.first)
    sample = odd_heights.sample_heights(run, flow.raw.reader, cells)
    return odd_heights.warn_of_unit(run, flow.raw.reader, sample, flow.findings.peak_cell if flow.findings else None)


def _warn_of_collar(run: Run, flow: Flow, network: Network) -> bool:
    """The run that routed the DEM has seen all of it, so its word counts. The land upstream alone may mislead."""
    if flow.findings is None:
        return coast.warn_of_low_ground(run, flow.surface, among=network.tiles)
    if flow.findings.has_collar:  # Its warning is given once, however often it is said.
        coast.warn_of_low_ground(run, flow.surface, among=network.tiles)
    return flow.findings.has_collar


def delineate(job: Job, inputs: Inputs, request: Request, layers: LayerTargets, rasters: RasterTargets) -> Catchments:
    request.check()
    routing = routing_for(job, inputs, request, rasters)
    files = CatchmentFiles(routing.plan, request, layers)
    job.warn_of_units()
    run = routing.plan.begin({**routing.costs, **COSTS, **files.costs}, routing.passes)

    flow = routing.flow(run)
    placed = Placement(run, flow.rivers, request.gauges) if request.gauges else None
    network = flow.trace(run, placed)
    basins = divide_land(run, network, placed, request.split)
    run.findings.append(f"{counted(basins.labels.size, 'catchment')} and {counted(basins.links.count, 'stream link')}.")

    in_report = basins.labels[: files.most_reported]
    surveyed = survey_land(run, flow, basins, network.tiles, in_report, is_whole=request.split == WHOLE)
    numbers = statistics_of(run, flow, basins, surveyed, in_report)

    of_dem = DoubtsOfDem(_warn_of_collar(run, flow, network), _warn_of_unit(run, flow, network, basins))
    gauged = None
    if placed:
        warn_of_lakes(run, flow, placed)
        is_between = request.split == BETWEEN
        gauged = placed.checked(surveyed.areas, basins.seats.last_cell, basins.label_at_outlet, is_between)
        routing.check_areas(run, flow, gauged, surveyed.areas)
    outlets = gauged.outlets if gauged else sub_basins.mouths(run, basins, surveyed.areas)
    doubts = assess(run, flow, surveyed, basins.labels, gauged, of_dem)

    run.facts["catchments_overlap"] = surveyed.is_whole and bool(surveyed.areas.downstream.any())
    files.write(job, run, Results(flow, basins, surveyed, numbers, {**numbers.fields, **doubts}, gauged))
    return Catchments(basins.labels.size, flow.stream_area, outlets)
