"""Drainage from DEM: fill, direction and accumulation, in four passes that keep one byte a cell between them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .common.codes import CODE_BITS
from .engine.limits import Footprint
from .engine.scratch import Spool
from .engine.tiling import Tile, Tiling
from .flow import accumulation
from .flow.contributions import Contributions, Counting, open_contributions
from .jobs.inputs import Input
from .jobs.job import Job, Target
from .rasters.outputs import Sink
from .rasters.reading import Values
from .routing import direction, flats
from .routing.direction import DirectionOutput
from .routing.flat_tile import Rim
from .terrain import fill
from .walks.downstream import Survey

COSTS = {fill.SPILLING: 1.2, fill.RAISING: 1.9, flats.JOINING: 0.2, flats.DRAINING: 1.0, accumulation.FINISHING: 1.6}


class Targets(NamedTuple):
    accumulation: Target
    directions: DirectionOutput | None
    filled: Target | None


def drain(job: Job, dem: Input, targets: Targets, counting: Counting) -> float:
    """Returns the greatest accumulation."""
    heights = job.inputs.heights(dem)
    shares = open_contributions(job, counting)
    job.divide(Footprint(*map(max, fill.footprint(heights), accumulation.footprint(shares))))
    output = job.output(targets.accumulation, shares.content)
    direction_sink = None if targets.directions is None else direction.open_output(job, targets.directions)
    filled = None if targets.filled is None else job.output(targets.filled, fill.filled_content(heights.source))
    states = job.tile_spool()
    # A cluster may run a task again, and it must then find its input as it was.
    codes = job.tile_spool() if job.on_cluster else states
    job.begin(COSTS)

    tiling = job.tiling
    levels, extent = fill.rim_levels(job, heights, measure=bool(filled) and fill.needs_extent(heights.source))
    filled_sink = fill.open_sink(job, filled, heights.source, extent) if filled else None
    step = partial(_fill_and_mark, tiling, heights, filled_sink, states)
    rims = job.each_tile(fill.RAISING, step, fill.borders(tiling, levels))
    del levels
    surveys = flats.resolve(job, states, rims, partial(_keep_and_survey, tiling, shares, direction_sink, codes))
    return accumulation.finish(job, surveys, partial(_kept, codes), shares, output)


def _fill_and_mark(
    tiling: Tiling, reader: Values, sink: Sink | None, states: Spool, tile: Tile, rim: np.ndarray, ring: np.ndarray
) -> Rim | None:
    heights = fill.filled_tile(tiling, tile, reader.tile(tile), rim, ring)
    if sink:
        sink(tile, heights)
    return flats.mark_tile(tiling, reader.grid, states, tile, heights)


def _keep_and_survey(
    tiling: Tiling, shares: Contributions, sink: Sink | None, kept: Spool, tile: Tile, codes: np.ndarray
) -> Survey:
    if sink:
        sink(tile, codes)
    codes &= CODE_BITS
    kept.put(tile.number, codes)
    return accumulation.survey_tile(tiling, shares, tile, codes)


def _kept(codes: Spool, tile: Tile) -> np.ndarray:
    return codes.get(tile.number, tile.padded)
