"""Drainage from DEM: directions and their accumulation, in four passes that keep one byte a cell between them."""

from __future__ import annotations

from functools import partial

from ..checks import lost_rivers
from ..engine.limits import largest
from ..engine.tiling import Tile
from ..flow import accumulation
from ..flow.accumulation import TileTotals
from ..flow.contributions import Counting, open_contributions
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..rasters.outputs import Sink
from ..routed_grid import RoutedGrid
from ..terrain.dem import Dem
from .routing import ByProducts, Routing


def _write_tile(routed: RoutedGrid, sink: Sink, tile: Tile, summed: TileTotals) -> float:
    lost_rivers.note(routed, tile, summed.totals, summed.mean_share)
    return routed.accumulator.store(sink, tile, summed)


def accumulate(job: Job, dem: Dem, counting: Counting, target: Target, wanted: ByProducts) -> float:
    """Write the accumulation of a DEM, and return its greatest value."""
    shares = open_contributions(job, counting)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(shares)))
    output = plan.output(target, shares.content)
    routing = Routing(plan, dem, wanted=wanted)
    run = plan.begin({**routing.costs, accumulation.FINISHING: 1.6})

    routed = routing.with_areas(run, shares)
    write = partial(_write_tile, routed, accumulation.open_sink(output, routed.inflows))
    greatest = accumulation.greatest_of(value for _, value in routed.each_tile(run, accumulation.FINISHING, write))
    lost_rivers.warn(run, routed)
    return greatest
