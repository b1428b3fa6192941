"""Basins: label the land above each outlet, measure it and draw it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..common.fields import BASIN_FIELDS, TOTAL_FIELDS
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.tiling import Tile, inside
from ..flow.contributions import SQUARE_METRES
from ..flow.threshold import check_threshold, note_threshold
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import BASINS, UNITS_TAG, Content, tag
from ..rasters.directions import Directions
from ..rasters.outputs import Sink, sink_of
from ..rasters.reading import Values
from ..vectors.files import Schema
from ..vectors.table import Table, null_if_0
from ..vectors.wkb import MULTIPOLYGON
from ..walks import upstream
from ..walks.labels import FOLLOWING, MAX_LABELS, NO_LABEL, EveryEnd, Known, Labeller, Labelling
from . import areas, outlines
from .areas import Areas, TileAreas
from .outlets import BY_AREA, GREATEST, Gauges, Outlet
from .outlines import Outlines
from .placement import COSTS as PLACEMENT_COSTS
from .placement import Placement
from .polygons import Polygons
from .rivers import Rivers, counted_nearby
from .upstream_tiles import label_upstream_of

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


@dataclass(frozen=True)
class _Painter:
    labeller: Labeller
    directions: Directions
    sink: Sink | None
    measures: bool
    traces: bool

    def __call__(self, tile: Tile, known: Known) -> tuple[TileAreas | None, Outlines | None]:
        around = self.directions.tile(tile, halo=True)
        painted = self.labeller.paint(tile, known, upstream.ending_at_gaps(around))
        if self.sink:
            self.sink(tile, inside(painted.raster()))
        measured = areas.measure(self.directions.grid, tile, painted, around == NODATA) if self.measures else None
        traced = outlines.trace(self.labeller.tiling, tile, painted.index, painted.table) if self.traces else None
        return measured, traced


def _km2_per_unit(accumulation: Values) -> Callable[[np.ndarray], Any]:
    """One that does not say is taken to count cells."""
    units = tag(accumulation.source, UNITS_TAG) or "cells"
    if units in SQUARE_METRES:
        return lambda rows: SQUARE_METRES[units] / 1e6
    if units != "cells":
        raise FlowtileError(
            f"{accumulation.source.name} is weighted, so it has no areas to snap by. Choose one that is not."
        )
    grid = accumulation.grid
    return lambda rows: grid.cell_areas(0, grid.rows)[rows.round().clip(0, grid.rows - 1).astype(np.int64)] / 1e6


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
        to_km2 = _km2_per_unit(totals)
    elif gauges and len(gauges.areas):
        job.warn("⟦outlet_areas⟧ is used only when ⟦snap_rule⟧ goes by area.")
    return Rivers(directions.window, totals.window, totals.source.name, threshold, km2_per_unit=to_km2)


def _paint(run: Run, painter: _Painter, labelling: Labelling, highest_label: int) -> tuple[Areas, Polygons | None]:
    land = Areas(highest_label if painter.measures else 0)
    polygons = Polygons(run) if painter.traces else None
    for _, (tile_areas, tile_outlines) in run.each_tile(LABELLING, painter, labelling.known, labelling.tiles):
        if tile_areas:
            land.add(tile_areas)
        if polygons:
            polygons.add(tile_outlines)
    return land, polygons


def _tables(run: Run, polygons: Polygons, land: Areas, are_points: bool) -> Iterator[Table]:
    """With BASIN_FIELDS and TOTAL_FIELDS."""
    for labels, shapes in polygons.batches(run.advance):
        downstream = null_if_0(land.below[labels])
        columns = [labels, land.km2[labels], land.total_km2[labels], downstream, land.edge_cells[labels]]
        yield Table(shapes, columns, labels if are_points else None)


def delineate(job: Job, given: DirectionInput, gauges: Gauges | None, snap_to: SnapTo, targets: BasinTargets) -> Basins:
    if gauges:
        gauges.check(has_accumulation=snap_to.accumulation is not None)
    directions = job.inputs.directions(given, reach=1)
    rivers = _open_rivers(job, directions, gauges, snap_to)
    everywhere = targets.labels is not None or not gauges
    plan = Plan(job, Footprint(per_cell=48, per_node=32 if everywhere else 0), visits_all=everywhere)
    most_labels = len(gauges.points) if gauges else min(plan.grid.cells, MAX_LABELS)
    output = plan.optional_output(targets.labels, Content(BASINS, np.dtype(np.int32), NO_LABEL, (1, most_labels)))
    write = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, (*BASIN_FIELDS, *TOTAL_FIELDS)))
    measures = bool(write or gauges)
    if measures:
        job.warn_of_units()
    costs = {**PLACEMENT_COSTS, FOLLOWING: 0.4, LABELLING: 1.3, OUTLINING: 0.3 if write else 0}
    run = plan.begin(costs, passes=2 if everywhere else 0)

    placement = Placement(run, rivers, gauges) if gauges else None
    seeds = placement.seeds() if placement else EveryEnd(run.tiling)
    labeller = Labeller(run.grid, run.tiling, partial(upstream.read_ending_at_gaps, directions))
    labelling = Labelling.of_all(run, labeller, seeds) if everywhere else label_upstream_of(run, labeller, seeds)
    highest_label = most_labels if gauges else labelling.count
    painter = _Painter(labeller, directions, sink_of(output), measures, traces=bool(write))
    land, polygons = _paint(run, painter, labelling, highest_label)
    run.findings.append(f"{counted(labelling.count, 'basin')}.")
    outlets = placement.checked(land).outlets if placement else []
    with run.phase(OUTLINING):
        if write and polygons:
            write(_tables(run, polygons, land, are_points=bool(gauges)))
    return Basins(highest_label, outlets)
