"""Height above nearest drainage (Rennó and others 2008): the upstream walk, with the streams' heights for values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from .common.codes import NODATA
from .common.options import Preparation
from .engine.jit import kernel
from .engine.limits import Footprint
from .engine.tiling import Tile, inside
from .flow import accumulation, length, lost_rivers, threshold
from .flow.accumulation import Accumulator
from .flow.contributions import Contributions
from .jobs.inputs import DirectionInput, Input
from .jobs.job import Job, Target
from .rasters.content import HAND, measure_content
from .rasters.directions import Directions
from .rasters.outputs import Sink
from .routed_dem import Router
from .routing.kept_codes import KeptCodes
from .terrain.preparation import Terrain
from .terrain.surface import Surface
from .walks import downstream, upstream
from .walks.strides import strides_of
from .walks.upstream import Ring, Seeded

FINDING, MEASURING = "finding streams", "measuring heights"
STREAM = 32  # Added to the kept code of a stream cell.


class Hand(NamedTuple):
    stream_area: float  # In km², as given or as chosen.
    greatest_height: float
    greatest_distance: float  # 0 if distances were not asked for.


class Sources(NamedTuple):
    dem: Input
    directions: DirectionInput | None
    preparation: Preparation | None


class _Found(NamedTuple):
    survey: upstream.Survey
    river_ends: np.ndarray
    greatest_area: float


@kernel
def _subtract(heights: np.ndarray, below: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = (np.float64(heights[i]) - below[i]) * scale


@dataclass(frozen=True)
class _Walk:
    own: Surface
    accumulator: Accumulator
    kept: KeptCodes
    with_streams: KeptCodes
    measured: bool

    def _seeded(self, tile: Tile, heights: np.ndarray) -> Seeded:
        codes, seeds = (
            self.with_streams.ending_at_gaps(tile),
            np.flatnonzero(self.with_streams.marked(tile) & STREAM != 0),
        )
        values = np.full(tile.padded, np.nan, heights.dtype)
        values.ravel()[seeds] = heights.ravel()[seeds]
        return Seeded(codes, seeds, values, strides_of(self.own.reader.grid, tile, codes) if self.measured else None)

    def find_streams(self, stream_area: float, tile: Tile, inflow: np.ndarray) -> _Found:
        shares, summed = self.accumulator.shares, self.accumulator.summed(tile, inflow)
        ends = lost_rivers.river_ends(self.kept, tile, summed.totals, summed.mean_share)
        summed.totals[summed.codes == NODATA] = 0
        wet = shares.reaching(summed.totals, stream_area)
        self.with_streams.spool.put(tile.number, self.kept.marked(tile) | wet * np.uint8(STREAM))
        survey = upstream.survey(self.kept.tiling, tile, self._seeded(tile, self.own.tile(tile)))
        return _Found(survey, ends, float(shares.value_of(summed.totals.real.max())))

    def measure(self, sink: Sink, distance_sink: Sink | None, tile: Tile, ring: Ring) -> tuple[float, float]:
        heights, above = self.own.tile(tile), np.empty(tile.padded, np.float32)
        _, _, below, lengths = seeded = self._seeded(tile, heights)
        upstream.finish(self.own.reader.grid, tile, seeded, ring)
        _subtract(heights.ravel(), np.ravel(below), float(self.own.reader.source.scale), above.ravel())
        sink(tile, inside(above))
        farthest = length.store_lengths(distance_sink, tile, lengths, ~np.isnan(below)) if distance_sink else 0.0
        return float(np.fmax.reduce(above, None, initial=0)), farthest


def _keep_given(directions: Directions, kept: KeptCodes, then: Callable[[Tile], Any], tile: Tile) -> Any:
    kept.spool.put(tile.number, upstream.read_ending_at_gaps(directions, tile))
    return then(tile)


def _only_gaps(job: Job, settings: Preparation | None) -> Preparation:
    settings = settings or Preparation()
    for name in ("rivers", "culverts", "sinks", "max_cut", "sea_level"):
        if getattr(settings, name) is not None:
            job.warn(f"⟦{name}⟧ is not used, since ⟦directions⟧ already say where the water goes.")
    return Preparation(gap_width=settings.gap_width, breach_distance=0)


def measure(
    job: Job, sources: Sources, stream_area: float | None, target: Target, distance_target: Target | None
) -> Hand:
    threshold.check_stream_area(stream_area)
    terrain = Terrain(
        job, sources.dem, _only_gaps(job, sources.preparation) if sources.directions else sources.preparation
    )
    directions = job.inputs.directions(sources.directions, reach=1) if sources.directions else None
    shares = Contributions(job.inputs.grid, None, "km2", include_self=True)
    terrain.divide(accumulation.footprint(shares), Footprint(per_cell=64, per_node=32))
    output = job.output(target, replace(measure_content(HAND), unit=terrain.reader.source.unit))
    distances = None if distance_target is None else job.output(distance_target, length.CONTENT)
    job.warn_of_units()
    router = None if directions else Router(job, terrain)
    kept = router.kept if router else KeptCodes(job.tiling, job.tile_spool())
    with_streams = KeptCodes(job.tiling, job.spool_after(kept.spool))
    job.begin({**(router.costs if router else {accumulation.SURVEYING: 0.7}), FINDING: 1.0, MEASURING: 1.6})

    accumulator = Accumulator(job.tiling, kept.codes, shares)
    if router:
        surveys = router.route(accumulator.survey)
    elif directions:
        surveys = job.each_tile(accumulation.SURVEYING, partial(_keep_given, directions, kept, accumulator.survey))
    inflows = downstream.solve(job, surveys, shares.dtype)
    area = threshold.choose_stream_area(job, stream_area, inflows.census.valid)
    walk = _Walk(terrain.surface.own, accumulator, kept, with_streams, measured=distances is not None)
    rims, ends, greatest = upstream.Rims(job, terrain.reader.dtype, walk.measured), [], 0.0
    for tile, found in job.each_tile(FINDING, partial(walk.find_streams, area), inflows.of):
        rims.add(tile, found.survey)
        ends.append(found.river_ends)
        greatest = max(greatest, found.greatest_area)
    rims.settle()
    lost_rivers.warn_of_gaps(job, terrain.surface, kept, ends)
    if 0 < greatest < area * (1 - 1e-9):
        threshold.warn_of_large_stream_area(job, greatest)
    step = partial(walk.measure, output.sink(), distances.sink() if distances else None)
    highest, farthest = map(max, zip(*(found for _, found in job.each_tile(MEASURING, step, rims.around))))
    return Hand(area, highest, farthest)
