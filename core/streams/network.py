"""Stream network: cut each tile's streams into segments, join those into links, then draw and paint them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.fields import STREAM_FIELDS
from ..common.wording import counted
from ..engine import outbox
from ..engine.jit import kernel
from ..engine.layouts import Strip
from ..engine.limits import Footprint
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import NO_CELLS, Tile, Tiling, inside
from ..flow.threshold import check_threshold, note_threshold, warn_of_no_streams
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import LINKS, ORDER, Content
from ..rasters.directions import Directions
from ..rasters.outputs import Output, Sink
from ..rasters.reading import Values
from ..vectors.files import Schema
from ..vectors.wkb import LINE
from ..walks import labels, upstream
from ..walks.labels import Labeller, Labelling, Seeds, TileSeeds
from ..walks.order import flow_order
from ..walks.rims import report_cell_counts
from .lines import link_tables
from .links import Links, SegmentCollector, TileSegments, cut, receivers, segments_of

TRACING, DRAWING, PAINTING, LABELLING = "tracing streams", "drawing lines", "writing orders", "writing catchments"


class StreamTargets(NamedTuple):
    lines: FeatureTarget | None
    order: Target | None
    catchments: Target | None


class _Traced(NamedTuple):
    survey: upstream.Survey  # Only to find loops between tiles.
    segments: TileSegments
    greatest: float


@kernel
def _mark_stalls(above: Strip, middle: Strip, below: Strip, stalls: Strip) -> None:
    for i in range(stalls.size):
        total, around = window(above, middle, below, i)
        not_above = np.int32(0)
        for towards in range(8):
            not_above = np.int32(not_above | (around[towards] <= total) << towards)
        stalls[i] = not_above if total == total else 255


def _always_rises(codes: np.ndarray, totals: np.ndarray) -> bool:
    """Tell whether the accumulation rises with every step, so that no path can come back."""
    stalls = np.empty_like(codes)
    _mark_stalls(*three_rows(totals), centres(stalls))
    return not (centres(stalls) >> centres(codes) & 1).any()


@dataclass(frozen=True)
class _Streams:
    tiling: Tiling
    directions: Directions
    accumulation: Values
    threshold: float

    def trace(self, tile: Tile) -> _Traced:
        codes = self.directions.tile(tile)
        totals = self.accumulation.tile(tile)
        if not _always_rises(codes, totals):
            flow_order(self.directions.grid, tile, codes)  # A loop is an error off the streams too.
        pieces = cut(self.tiling, tile, codes, totals >= self.threshold)
        beyond = receivers(tile, codes, pieces.last)
        if ((totals.ravel()[beyond] < self.threshold) & (codes.ravel()[beyond] != NODATA)).any():
            outbox.warn(
                "Some streams end where the accumulation falls below ⟦threshold⟧ downstream. Unless it has negative "
                "weights, it was not made from these directions, or ⟦encoding⟧ is wrong."
            )
        survey = upstream.survey(self.tiling, tile, upstream.SeededTile(codes, NO_CELLS))
        segments = segments_of(self.tiling, tile, codes, pieces, totals.ravel()[pieces.last])
        return _Traced(survey, segments, float(np.fmax.reduce(totals, None, initial=-np.inf)))

    def paint(self, sink: Sink, tile: Tile, orders: np.ndarray) -> None:
        painted = np.zeros(tile.padded, np.uint8)
        if orders.size:
            pieces = cut(self.tiling, tile, self.directions.tile(tile), self.accumulation.tile(tile) >= self.threshold)
            painted.ravel()[pieces.path] = np.repeat(orders, np.diff(pieces.ends, prepend=0))
        sink(tile, inside(painted))


def _paint_catchments(labeller: Labeller, sink: Sink, tile: Tile, known: TileSeeds) -> None:
    sink(tile, inside(labeller.paint(tile, known, labeller.read(tile)).raster()))


def _write_catchments(run: Run, directions: Directions, links: Links, output: Output) -> None:
    """Label the land of each link, all of which passes its last cell."""
    seeds = Seeds(run.tiling, links.last, np.arange(1, links.count + 1))
    labeller = Labeller(directions.grid, run.tiling, partial(upstream.read_ending_at_gaps, directions))
    labelling = Labelling.of_all(run, labeller, seeds)
    list(run.each_tile(LABELLING, partial(_paint_catchments, labeller, output.sink()), labelling.known))


def _trace_links(run: Run, streams: _Streams) -> tuple[Links, SegmentCollector]:
    collector = SegmentCollector(run, "threshold")
    rims = upstream.Rims(run, None, measured=False)
    greatest = -math.inf
    for tile, traced in run.each_tile(TRACING, streams.trace):
        rims.add(tile, traced.survey)
        collector.add(traced.segments)
        greatest = max(greatest, traced.greatest)
    report_cell_counts(run, rims.settle())
    links = collector.links()
    run.facts["highest_order"] = int(links.strahler.max(initial=1))
    if links.count:
        run.summary.append(f"{counted(links.count, 'link')}, up to Strahler order {links.strahler.max()}.")
    else:
        warn_of_no_streams(run, streams.accumulation, greatest)
    return links, collector


def _write_orders(run: Run, streams: _Streams, links: Links, collector: SegmentCollector, output: Output) -> None:
    by_tile = np.split(links.strahler[links.of_segment], collector.first_segment[1:])
    list(run.each_tile(PAINTING, partial(streams.paint, output.sink()), lambda tile: (by_tile[tile.number],)))


def extract(job: Job, given: DirectionInput, totals: Input, threshold: float, targets: StreamTargets) -> int:
    """Write the stream network, and return the number of links."""
    threshold = check_threshold(threshold)
    directions = job.inputs.directions(given, reach=int(targets.catchments is not None))
    accumulation = job.inputs.accumulation(totals)
    plan = Plan(job, Footprint(per_cell=80, per_node=16), spares_memory=True)
    write_lines = open_features(plan, targets.lines, Schema(LINE, STREAM_FIELDS))
    orders = plan.optional_output(targets.order, Content(ORDER, np.dtype(np.uint8), 0, (1, 40)))
    most_links = min(plan.grid.cells, labels.MAX_LABELS)
    link_numbers = Content(LINKS, np.dtype(np.int32), labels.NO_LABEL, (1, most_links))
    catchments = plan.optional_output(targets.catchments, link_numbers)
    costs = {TRACING: 1.0, DRAWING: 0.6}
    if orders:
        costs[PAINTING] = 0.7
    if catchments:
        costs.update({labels.FOLLOWING: 0.4, LABELLING: 1.2})
    job.warn_of_units()
    note_threshold(job, accumulation, threshold)
    run = plan.begin(costs, passes=2 if orders or catchments else 1)

    streams = _Streams(run.tiling, directions, accumulation, threshold)
    links, collector = _trace_links(run, streams)
    if orders:
        _write_orders(run, streams, links, collector, orders)
    if catchments:
        _write_catchments(run, directions, links, catchments)
    with run.phase(DRAWING):
        if write_lines:
            write_lines(link_tables(run.grid, links, run.advance))
    return links.count
