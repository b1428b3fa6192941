"""Basins: label the land above each outlet, measure it and draw it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basins import measures
from ..basins.grouping import NO_SHAPES, Owners
from ..basins.labelling import LABELLING, LabelledTile, Land
from ..basins.measures import fields_of
from ..basins.nesting import outlines_of
from ..basins.outlets import Outlet, Outlets
from ..basins.paths import tables_downstream
from ..basins.placement import PLACING, Placement
from ..checks.outlets import CHECKING, check_outlets
from ..common.errors import FlowtileError
from ..common.fields import DOWNSTREAM_FIELDS
from ..common.options import BY_AREA, GREATEST
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.tiling import inside
from ..flow.threshold import note_threshold
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import BASINS, Content
from ..rasters.outputs import Sink
from ..routed_grid import ABSENT, Areas, RoutedGrid, km2_per_unit
from ..shapes.outlines import Polygons
from ..vectors.files import Schema
from ..vectors.table import Table
from ..vectors.wkb import LINE, MULTIPOLYGON
from ..walks.labels import FOLLOWING, MAX_LABELS, NO_LABEL, EveryEnd, Labelling, label_upstream_of

OUTLINING = "drawing polygons"
COSTS = {PLACING: 0.05, FOLLOWING: 0.4, LABELLING: 1.3, CHECKING: 0.05}


class Basins(NamedTuple):
    highest_label: int
    outlets: list[Outlet]  # One for each point, in order.


class BasinTargets(NamedTuple):
    labels: Target | None
    polygons: FeatureTarget | None
    downstream: FeatureTarget | None


def _open_areas(job: Job, outlets: Outlets | None, accumulation: Input | None) -> Areas:
    """Open the accumulation that the points snap to, in its own units."""
    if accumulation is None:
        if outlets and outlets.rule != GREATEST:
            raise FlowtileError("⟦snap_rule⟧ needs ⟦accumulation⟧ and ⟦snap_distance⟧. Give both.")
        return ABSENT
    totals = job.inputs.accumulation(accumulation, in_tiles=False)
    areas = Areas(totals.window, totals.source.name)
    if outlets and outlets.rule != GREATEST:
        note_threshold(job, totals, outlets.threshold)
        if not outlets.reach:
            job.warn("⟦snap_rule⟧ has no effect while ⟦snap_distance⟧ is 0.")
    if outlets and outlets.rule == BY_AREA:
        if not len(outlets.areas):
            raise FlowtileError("To snap by area, give ⟦outlet_areas⟧ too.")
        return areas._replace(km2_per_unit=km2_per_unit(totals))
    if outlets and len(outlets.areas):
        job.warn("⟦outlet_areas⟧ is used only when ⟦snap_rule⟧ goes by area.")
    return areas


def _write_labels(sink: Sink, owners: Owners, tile: LabelledTile) -> None:
    sink(tile.tile, inside(tile.painted._replace(table=owners.of(tile.labels)).raster()))


def _tables(run: Run, polygons: Polygons, land: Land, highest: int, are_points: bool) -> Iterator[Table]:
    for labels, shapes in outlines_of(run, polygons, land.own, np.flatnonzero(land.km2[: highest + 1]), run.advance):
        yield Table(shapes, land.columns(measures.OF_BASINS, labels), labels if are_points else None)


def delineate(
    job: Job, given: DirectionInput, outlets: Outlets | None, accumulation: Input | None, targets: BasinTargets
) -> Basins:
    if outlets:
        outlets.check(has_accumulation=accumulation is not None)
    directions = job.inputs.directions(given, reach=1)
    areas = _open_areas(job, outlets, accumulation)
    everywhere = targets.labels is not None or not outlets
    footprint = Footprint(per_cell=48, per_node=32 if everywhere else 0)
    plan = Plan(job, footprint, visits_all=everywhere, spares_memory=True)
    most_labels = len(outlets.places) if outlets else min(plan.grid.cells, MAX_LABELS)
    output = plan.optional_output(targets.labels, Content(BASINS, np.dtype(np.int32), NO_LABEL, (1, most_labels)))
    write = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, fields_of(measures.OF_BASINS)))
    write_downstream = open_features(plan, targets.downstream, Schema(LINE, DOWNSTREAM_FIELDS))
    wanted = measures.OF_BASINS if write or outlets else ()
    if wanted:
        job.warn_of_units()
    run = plan.begin({**COSTS, OUTLINING: 0.3 if write or write_downstream else 0}, passes=2 if everywhere else 0)

    routed = RoutedGrid(run.grid, run.tiling, directions, areas=areas)
    placed = Placement(run, routed, outlets) if outlets else None
    seeds = placed.pour_points.seeds(run.tiling) if placed else EveryEnd(run.tiling)
    labeller = routed.labeller()
    labelling = Labelling.of_all(run, labeller, seeds) if everywhere else label_upstream_of(run, labeller, seeds)

    shapes = placed.pour_points.shapes if placed else NO_SHAPES
    label_count = placed.pour_points.last_cell.size if placed else labelling.count + 1
    land = Land(routed, wanted, label_count, shapes, is_whole=False)
    polygons = Polygons(run) if write else None
    land.label(run, labelling, polygons, [partial(_write_labels, output.sink(), shapes.owners())] if output else [])
    run.summary.append(f"{counted(np.count_nonzero(placed.basins) if placed else labelling.count, 'basin')}.")
    if placed:
        placed.take_numbers(land, placed.pour_points.last_cell)
        check_outlets(run, placed, land, logs_own_areas=True)

    highest_label = most_labels if outlets else labelling.count
    with run.phase(OUTLINING):
        if write and polygons:
            write(_tables(run, polygons, land, highest_label, are_points=bool(outlets)))
        if write_downstream:
            write_downstream(tables_downstream(run, routed, placed))
    return Basins(highest_label, placed.outlets if placed else [])
