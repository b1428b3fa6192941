"""Height above nearest drainage (Rennó and others 2008): the upstream walk, with the streams' heights for values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import STREAM_END
from ..common.options import Preparation
from ..engine.jit import kernel
from ..engine.layouts import Raveled
from ..engine.limits import Footprint, largest
from ..engine.scratch import Spool
from ..engine.tiling import Tile, inside
from ..flow import accumulation, length, threshold
from ..flow.accumulation import Summed
from ..flow.contributions import cell_areas_in
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..rasters.content import HAND, measure_content
from ..rasters.outputs import Sink
from ..routing.kept_codes import KeptCodes
from ..terrain.dem import open_dem
from ..terrain.surface import Surface
from ..walks import upstream
from ..walks.strides import strides_of
from ..walks.upstream import Ring, Seeded
from .drained import drain, find_streams
from .router import GivenRouter, Router

FINDING, MEASURING = "finding streams", "measuring heights"
FOOTPRINT = Footprint(per_cell=64, per_node=32)


class Hand(NamedTuple):
    stream_area: float  # In km², as given or as chosen.
    greatest_height: float
    greatest_distance: float  # 0 if distances were not asked for.


class HandInputs(NamedTuple):
    dem: Input
    directions: DirectionInput | None
    preparation: Preparation | None


@kernel
def _subtract(heights: Raveled, stream_heights: Raveled, scale: float, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = (np.float64(heights[i]) - stream_heights[i]) * scale


@dataclass(frozen=True)
class _WalkFromStreams:
    raw: Surface
    directions: KeptCodes
    ending_at_streams: Spool
    measures_distance: bool

    def _seeded(self, tile: Tile, codes: np.ndarray, heights: np.ndarray) -> Seeded:
        stream_cells = np.flatnonzero(codes == STREAM_END)
        stream_heights = np.full(tile.padded, np.nan, heights.dtype)
        stream_heights.ravel()[stream_cells] = heights.ravel()[stream_cells]
        strides = strides_of(self.raw.reader.grid, tile, codes) if self.measures_distance else None
        return Seeded(codes, stream_cells, stream_heights, strides)

    def survey(self, tile: Tile, summed: Summed, is_stream: np.ndarray) -> upstream.Survey:
        codes = self.directions.ending_at_gaps(tile)
        np.putmask(codes, is_stream, STREAM_END)
        self.ending_at_streams.put(tile.number, codes)
        return upstream.survey(self.directions.tiling, tile, self._seeded(tile, codes, self.raw.tile(tile)))

    def finish(self, sink: Sink, distance_sink: Sink | None, tile: Tile, ring: Ring) -> tuple[float, float]:
        """Returns the greatest height and distance."""
        heights = self.raw.tile(tile)
        walked = self._seeded(tile, self.ending_at_streams.get(tile.number, tile.padded), heights)
        upstream.finish(self.raw.reader.grid, tile, walked, ring)
        above = np.empty(tile.padded, np.float32)
        _subtract(heights.ravel(), np.ravel(walked.values), float(self.raw.reader.source.scale), above.ravel())
        sink(tile, inside(above))
        farthest = 0.0
        if distance_sink:
            farthest = length.store_lengths(distance_sink, tile, walked.strides, ~np.isnan(walked.values))
        return float(np.fmax.reduce(above, None, initial=0)), farthest


def _only_gaps(job: Job, settings: Preparation | None) -> Preparation:
    settings = settings or Preparation()
    for name in ("rivers", "culverts", "sinks", "max_cut", "sea_level"):
        if getattr(settings, name) is not None:
            job.warn(f"⟦{name}⟧ is not used, since ⟦directions⟧ already say where the water goes.")
    return Preparation(gap_width=settings.gap_width, breach_distance=0)


def measure(
    job: Job, inputs: HandInputs, stream_area: float | None, target: Target, distance_target: Target | None
) -> Hand:
    threshold.check_stream_area(stream_area)
    dem = open_dem(job, inputs.dem, _only_gaps(job, inputs.preparation) if inputs.directions else inputs.preparation)
    given = job.inputs.directions(inputs.directions, reach=1) if inputs.directions else None
    cell_areas = cell_areas_in("km2", job.inputs.grid)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(cell_areas), FOOTPRINT))
    output = plan.output(target, replace(measure_content(HAND), unit=dem.reader.source.unit))
    distances = plan.optional_output(distance_target, length.CONTENT)
    job.warn_of_units()
    router = GivenRouter(plan, dem, given) if given else Router(plan, dem)
    ending_at_streams = plan.spool_after(router.directions.spool)
    run = plan.begin({**router.costs, FINDING: 1.0, MEASURING: 1.6})

    streams = find_streams(run, drain(run, router, cell_areas), stream_area)
    walk = _WalkFromStreams(dem.raw, router.directions, ending_at_streams, measures_distance=distances is not None)
    rims = upstream.Rims(run, dem.reader.dtype, walk.measures_distance)
    for tile, survey in streams.each_tile(run, FINDING, walk.survey):
        rims.add(tile, survey)
    rims.settle()
    finish = partial(walk.finish, output.sink(), distances.sink() if distances else None)
    highest, farthest = zip(*(greatest for _, greatest in run.each_tile(MEASURING, finish, rims.around)))
    return Hand(streams.area, max(highest), max(farthest))
