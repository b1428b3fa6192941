"""Catchments from DEM: route it, place the outlets, trace the streams, divide and measure the land, and write."""

from __future__ import annotations

from typing import NamedTuple

from ...basins import placement
from ...basins.outlets import Gauges, Outlet
from ...basins.placement import Placement
from ...common.options import SPLITS, check_choice
from ...common.wording import counted
from ...engine.limits import Footprint, largest
from ...flow import accumulation, threshold
from ...flow.contributions import cell_areas_in
from ...jobs.job import Job
from ...jobs.plan import Plan
from ...terrain import odd_heights
from ...terrain.dem import Dem
from ..drained import drain, find_streams, with_closed_as_sinks
from ..router import ClosedSearch, Extras, Router
from . import files, land, statistics, sub_basins
from .doubts import assess
from .files import CatchmentFiles, CatchmentTargets
from .land import survey_land
from .statistics import statistics_of
from .sub_basins import divide_land, trace_network

WHOLE, BETWEEN, LINKS = SPLITS
# A gauge stays as near to its own place as it can, and does not slide along the river for the last few per cent.
AREA_TOLERANCE = 0.1
FOOTPRINT = Footprint(per_cell=96, per_node=48)
COSTS = {**placement.COSTS, **sub_basins.COSTS, **land.COSTS, **statistics.COSTS, **files.COSTS}


class Request(NamedTuple):
    gauges: Gauges | None  # With none, every river's mouth is an outlet.
    split: str
    stream_area: float | None
    keep_closed: bool

    def check(self) -> None:
        check_choice(self.split, SPLITS, "a split")
        threshold.check_stream_area(self.stream_area)
        if self.gauges:
            self.gauges.check(has_accumulation=True)


class Catchments(NamedTuple):
    polygon_count: int
    stream_area: float  # In km², as given or as chosen.
    outlets: list[Outlet]  # One for each point, in order; or with no points, for each river's mouth.


def delineate(job: Job, dem: Dem, request: Request, targets: CatchmentTargets) -> Catchments:
    request.check()
    if request.keep_closed:
        job.parameters.update(keep_closed=True)
    cell_areas = cell_areas_in("km2", job.inputs.grid)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(cell_areas), FOOTPRINT))
    outputs = CatchmentFiles(plan, targets, cell_areas.content)
    router = Router(
        plan, dem, Extras(outputs.directions, closed=ClosedSearch(request.stream_area, request.keep_closed))
    )
    job.warn_of_units()
    run = plan.begin({**router.costs, **COSTS})

    unit_in_doubt = odd_heights.warn_of_unit(run, dem.reader, odd_heights.sample_heights(run, dem.reader))
    drained = drain(run, router, cell_areas)
    streams = find_streams(run, drained, request.stream_area)
    if request.keep_closed:
        streams = with_closed_as_sinks(run, streams)
        drained = streams.drained
    placed = Placement(run, streams.to_snap_to(), request.gauges) if request.gauges else None
    network = trace_network(run, streams, placed, outputs.accumulation)
    basins = divide_land(run, network, placed, by_link=request.split == LINKS)
    run.findings.append(f"{counted(basins.labels.size, 'catchment')} and {counted(basins.links.count, 'stream link')}.")

    is_whole = request.split == WHOLE
    in_report = basins.labels[: outputs.most_reported]
    surveyed = survey_land(run, drained, basins, in_report, is_whole)
    numbers = statistics_of(run, drained, basins, surveyed, in_report)

    is_between = request.split == BETWEEN
    gauged = placed.checked(surveyed.areas, basins.label_at_outlet, logs_own_areas=is_between) if placed else None
    outlets = gauged.outlets if gauged else sub_basins.mouths(run, basins, surveyed.areas)
    doubts = assess(run, drained, surveyed, basins.labels, gauged, unit_in_doubt)

    outputs.write_layers(run, basins, surveyed, numbers, doubts)
    outputs.write_report(run, numbers, doubts, gauged.outlets if gauged else [], streams.area, dem.reader.unit)
    return Catchments(basins.labels.size, streams.area, outlets)
