"""Drainage from DEM: directions and their accumulation, in four passes that keep one byte a cell between them."""

from __future__ import annotations

from functools import partial

import numpy as np

from .engine.tiling import Tile
from .flow import accumulation, lost_rivers
from .flow.accumulation import Accumulator
from .flow.contributions import Counting, open_contributions
from .jobs.job import Job, Target
from .rasters.outputs import Sink
from .routed_dem import Extras, Router
from .routing.kept_codes import KeptCodes
from .terrain.preparation import Terrain
from .walks import downstream


def drain(job: Job, terrain: Terrain, counting: Counting, target: Target, extras: Extras) -> float:
    """Returns the greatest accumulation."""
    shares = open_contributions(job, counting)
    terrain.divide(accumulation.footprint(shares))
    output = job.output(target, shares.content)
    router = Router(job, terrain, extras)
    job.begin({**router.costs, accumulation.FINISHING: 1.6})

    accumulator = Accumulator(job.tiling, router.kept.codes, shares)
    inflows = downstream.solve(job, router.route(accumulator.survey), shares.dtype)
    step = partial(_finish_tile, accumulator, router.kept, output.sink())
    greatest, ends = zip(*(found for _, found in job.each_tile(accumulation.FINISHING, step, inflows.of)))
    lost_rivers.warn_of_gaps(job, terrain.surface, router.kept, ends)
    return accumulation.greatest_of(greatest)


def _finish_tile(
    accumulator: Accumulator, kept: KeptCodes, sink: Sink, tile: Tile, inflow: np.ndarray
) -> tuple[float, np.ndarray]:
    summed = accumulator.summed(tile, inflow)
    ends = lost_rivers.river_ends(kept, tile, summed.totals, summed.mean_share)
    return accumulator.store(sink, tile, summed), ends
