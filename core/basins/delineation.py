"""Basins: label the land above each outlet, measure it and draw it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..common.fields import BASIN_FIELDS, DOWNSTREAM_FIELDS, TOTAL_FIELDS
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.tiling import Tile, inside
from ..flow.threshold import check_threshold, note_threshold
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import BASINS, Content
from ..rasters.directions import Directions
from ..rasters.outputs import Sink, sink_of
from ..routing.given import GivenCodes
from ..vectors.files import Schema
from ..vectors.table import Table, null_if_0
from ..vectors.wkb import LINE, MULTIPOLYGON
from ..walks import upstream
from ..walks.labels import FOLLOWING, MAX_LABELS, NO_LABEL, EveryEnd, Known, Labeller, Labelling
from . import areas, outlines
from .areas import Areas, TileAreas
from .grouping import NO_SHAPES, Owners
from .nesting import outlines_of
from .outlets import BY_AREA, GREATEST, Gauges, Outlet
from .outlines import Outlines
from .placement import COSTS as PLACEMENT_COSTS
from .placement import Placement
from .polygons import Polygons
from .rivers import Rivers, counted_nearby, km2_per_unit
from .upstream_tiles import label_upstream_of
from .way_down import tables_downstream

LABELLING, OUTLINING = "labelling", "drawing polygons"


class Basins(NamedTuple):
    highest_label: int
    outlets: list[Outlet]  # One for each point, in order.


class SnapTo(NamedTuple):
    """What the points snap to."""

    accumulation: Input | None
    threshold: float


class BasinTargets(NamedTuple):
    labels: Target | None
    polygons: FeatureTarget | None
    downstream: FeatureTarget | None


@dataclass(frozen=True)
class _Painter:
    labeller: Labeller
    directions: Directions
    sink: Sink | None
    measures: bool
    traces: bool
    owners: Owners

    def __call__(self, tile: Tile, known: Known) -> tuple[TileAreas | None, Outlines | None]:
        around = self.directions.tile(tile, halo=True)
        painted = self.labeller.paint(tile, known, upstream.ending_at_gaps(around))
        if self.sink:
            self.sink(tile, inside(painted._replace(table=self.owners.of(painted.table)).raster()))
        measured = areas.measure(self.directions.grid, tile, painted, around == NODATA) if self.measures else None
        traced = outlines.trace(self.labeller.tiling, tile, painted.index, painted.table) if self.traces else None
        return measured, traced


def _open_rivers(job: Job, directions: Directions, gauges: Gauges | None, snap_to: SnapTo) -> Rivers:
    threshold = check_threshold(snap_to.threshold)
    if snap_to.accumulation is None:
        if gauges and gauges.rule != GREATEST:
            raise FlowtileError("⟦snap_rule⟧ needs ⟦accumulation⟧ and ⟦snap_distance⟧. Give both.")
        return Rivers(directions.window, counted_nearby(directions), threshold=threshold, is_accumulation=False)
    totals = job.inputs.accumulation(snap_to.accumulation, in_tiles=False)
    to_km2 = None
    if gauges and gauges.rule != GREATEST:
        note_threshold(job, totals, threshold)
        if not gauges.reach:
            job.warn("⟦snap_rule⟧ has no effect while ⟦snap_distance⟧ is 0.")
    if gauges and gauges.rule == BY_AREA:
        if not len(gauges.areas):
            raise FlowtileError("To snap by area, give ⟦outlet_areas⟧ too.")
        to_km2 = km2_per_unit(totals)
    elif gauges and len(gauges.areas):
        job.warn("⟦outlet_areas⟧ is used only when ⟦snap_rule⟧ goes by area.")
    return Rivers(directions.window, totals.window, totals.source.name, threshold, km2_per_unit=to_km2)


def _paint(run: Run, painter: _Painter, labelling: Labelling, land: Areas) -> Polygons | None:
    """Adds to ``land``."""
    polygons = Polygons(run) if painter.traces else None
    for _, (tile_areas, tile_outlines) in run.each_tile(LABELLING, painter, labelling.known, labelling.tiles):
        if tile_areas:
            land.add(tile_areas)
        if polygons:
            polygons.add(tile_outlines)
    return polygons


def _tables(run: Run, polygons: Polygons, land: Areas, highest: int, are_points: bool) -> Iterator[Table]:
    """With BASIN_FIELDS and TOTAL_FIELDS."""
    for labels, shapes in outlines_of(run, polygons, land.own, np.flatnonzero(land.km2[: highest + 1]), run.advance):
        downstream = null_if_0(land.downstream[labels])
        columns = [labels, land.km2[labels], land.total_km2[labels], downstream, land.edge_cells[labels]]
        yield Table(shapes, columns, labels if are_points else None)


def delineate(job: Job, given: DirectionInput, gauges: Gauges | None, snap_to: SnapTo, targets: BasinTargets) -> Basins:
    if gauges:
        gauges.check(has_accumulation=snap_to.accumulation is not None)
    directions = job.inputs.directions(given, reach=1)
    rivers = _open_rivers(job, directions, gauges, snap_to)
    everywhere = targets.labels is not None or not gauges
    plan = Plan(
        job, Footprint(per_cell=48, per_node=32 if everywhere else 0), visits_all=everywhere, spares_memory=True
    )
    most_labels = len(gauges.places) if gauges else min(plan.grid.cells, MAX_LABELS)
    output = plan.optional_output(targets.labels, Content(BASINS, np.dtype(np.int32), NO_LABEL, (1, most_labels)))
    write = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, (*BASIN_FIELDS, *TOTAL_FIELDS)))
    write_downstream = open_features(plan, targets.downstream, Schema(LINE, DOWNSTREAM_FIELDS))
    measures = bool(write or gauges)
    if measures:
        job.warn_of_units()
    costs = {**PLACEMENT_COSTS, FOLLOWING: 0.4, LABELLING: 1.3, OUTLINING: 0.3 if write or write_downstream else 0}
    run = plan.begin(costs, passes=2 if everywhere else 0)

    placement = Placement(run, rivers, gauges) if gauges else None
    seeds = placement.seats.seeds(run.tiling) if placement else EveryEnd(run.tiling)
    labeller = Labeller(run.grid, run.tiling, partial(upstream.read_ending_at_gaps, directions))
    labelling = Labelling.of_all(run, labeller, seeds) if everywhere else label_upstream_of(run, labeller, seeds)
    shapes = placement.seats.shapes if placement else NO_SHAPES
    painter = _Painter(labeller, directions, sink_of(output), measures, bool(write), shapes.owners())
    sub_basin_count = placement.seats.last_cell.size - 1 if placement else labelling.count
    land = Areas(sub_basin_count if measures else 0, shapes)
    polygons = _paint(run, painter, labelling, land)
    run.findings.append(f"{counted(placement.basin_count if placement else labelling.count, 'basin')}.")
    gauged = placement.checked(land, placement.seats.last_cell) if placement else None

    highest_label = most_labels if gauges else labelling.count
    with run.phase(OUTLINING):
        if write and polygons:
            write(_tables(run, polygons, land, highest_label, are_points=bool(gauges)))
        if write_downstream:
            write_downstream(tables_downstream(run, GivenCodes(run.tiling, directions), gauged, None))
    return Basins(highest_label, gauged.outlets if gauged else [])
