"""Catchments from DEM: route it, place the outlets, trace the streams, divide and measure the land, and write."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basins import measures, paths, sub_basins
from ..basins.delineation import Delineation
from ..basins.labelling import LABELLING, Land, Visit
from ..basins.land_cover import LandCover
from ..basins.measures import fields_of
from ..basins.nesting import outlines_of
from ..basins.outlets import Outlet, Outlets
from ..basins.paths import MeasuredPaths
from ..basins.placement import PLACING, Placement
from ..basins.sub_basins import SubBasins
from ..checks import doubts
from ..checks.outlets import CHECKING, check_outlets, warn_of_open_water, warn_of_wrong_accumulation
from ..common.fields import CATCHMENT_STREAM_FIELDS, CROSSING_FIELDS, DOWNSTREAM_FIELDS_WITH_FALL
from ..common.options import BETWEEN, LINKS, SPLITS, UNIT_SYSTEMS, WHOLE, check_choice
from ..common.wording import counted
from ..engine.perimeter import NOWHERE
from ..engine.tiling import NO_CELLS
from ..flow.contributions import least_to_reach
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import Input
from ..jobs.job import Job
from ..jobs.plan import Plan
from ..jobs.run import Run
from ..report.page import REPORTING, Report, ReportRequest
from ..routed_grid import RoutedGrid
from ..shapes.outlines import Polygons
from ..streams import crossings
from ..streams.crossings import Crossings
from ..streams.lines import link_columns, link_lines
from ..vectors.files import Schema
from ..vectors.table import Table
from ..vectors.wkb import LINE, MULTIPOLYGON
from ..walks.labels import FOLLOWING, Labelling, label_upstream_of
from .rivers import SEARCHING, RasterTargets, RiverInputs, Rivers
from .trials import TrialRequest, Trials

WRITING = "writing layers"
COSTS = {PLACING: 0.05, FOLLOWING: 0.4, LABELLING: 2.0, paths.MEASURING: 0.3, CHECKING: 0.05, WRITING: 0.5}
# A gauge stays as near to its own place as it can, and does not slide along the river for the last few per cent.
AREA_TOLERANCE = 0.1


class Catchments(NamedTuple):
    polygon_count: int
    stream_area: float  # In km², as given or as chosen.
    outlets: list[Outlet]  # One for each that was given, in order; or with none, for each river's mouth.


class CatchmentRequest(NamedTuple):
    outlets: Outlets | None
    split: str
    trials: TrialRequest
    means: Sequence[Input]
    classes: Input | None


class LayerTargets(NamedTuple):
    polygons: FeatureTarget | None
    streams: FeatureTarget | None
    paths: FeatureTarget | None
    downstream: FeatureTarget | None
    report: ReportRequest
    crossings: FeatureTarget | None


def _polygon_tables(
    run: Run, land: Land, basins: SubBasins, polygons: Polygons, in_report: dict[int, bytes]
) -> Iterator[Table]:
    """Yield the catchments as features. On the way, the labels ``in_report`` get their shapes there."""
    for labels, shapes in outlines_of(run, polygons, land.grouping, basins.labels, lambda done: run.advance(done / 2)):
        for place in np.flatnonzero(np.isin(labels, list(in_report))).tolist():
            in_report[int(labels[place])] = shapes.one(place)
        yield Table(shapes, land.columns(land.measures, labels), basins.point[labels])


def _stream_tables(run: Run, land: Land, basins: SubBasins, measured: MeasuredPaths) -> Iterator[Table]:
    links = basins.links
    catchment_of_link = land.owner[basins.label_of_link]
    for batch, lines in link_lines(run.grid, links, lambda done: run.advance(0.5 + 0.4 * done)):
        as_in_stream_network = link_columns(links, batch, measured.link_lengths[batch])
        added = [catchment_of_link[batch], links.accumulation[batch], measured.link_slopes[batch]]
        yield Table(lines.geometries(run.grid), as_in_stream_network + added)


def _path_tables(run: Run, land: Land, measured: MeasuredPaths) -> Iterator[Table]:
    for labels, lines in measured.longest.lines(run, measured.longest.labels):
        yield Table(lines.geometries(run.grid), land.columns(measures.OF_PATHS, labels))


class _Files:
    """The layers and the report."""

    def __init__(
        self, plan: Plan, targets: LayerTargets, split: str, outlets: Outlets | None, cover: LandCover
    ) -> None:
        polygon_schema = Schema(MULTIPOLYGON, fields_of(measures.OF_CATCHMENTS))
        self._write_polygons = open_features(plan, targets.polygons, polygon_schema, fields_of(cover.measures))
        self._write_streams = open_features(plan, targets.streams, Schema(LINE, CATCHMENT_STREAM_FIELDS))
        self._write_paths = open_features(plan, targets.paths, Schema(LINE, fields_of(measures.OF_PATHS)))
        self._write_downstream = open_features(plan, targets.downstream, Schema(LINE, DOWNSTREAM_FIELDS_WITH_FALL))
        self._write_crossings = open_features(plan, targets.crossings, Schema(LINE, CROSSING_FIELDS))
        path = targets.report.path
        self.report = None if path is None else Report(plan.job, path, targets.report, split, outlets)

    @property
    def need_crossings(self) -> bool:
        return bool(self._write_crossings or self.report)

    def write(self, run: Run, found: Delineation, polygons: Polygons) -> None:
        land, basins, measured, placed, ranked, _ = found
        shapes = dict.fromkeys(self.report.labels(basins).tolist() if self.report else [], b"")
        with run.phase(WRITING):
            tables = _polygon_tables(run, land, basins, polygons, shapes)
            if self._write_polygons:
                self._write_polygons(tables)
            elif shapes:
                for _ in tables:
                    pass
            if self._write_streams:
                self._write_streams(_stream_tables(run, land, basins, measured))
            if self._write_paths:
                self._write_paths(_path_tables(run, land, measured))
            if self._write_downstream:
                self._write_downstream(paths.tables_downstream(run, land.routed, placed))
            if self._write_crossings:
                self._write_crossings(crossings.tables(land.routed, ranked))
        if self.report:
            self.report.write(run, found, shapes)


def _to_streams(outlets: Outlets, routed: RoutedGrid, inputs: RiverInputs) -> Outlets:
    """Say how the points find their streams. A chosen stream area grows with the raster, so they do not go by that."""
    threshold = least_to_reach(routed.stream_area)
    is_chosen = inputs.stream_area is None
    return outlets._replace(threshold=threshold, threshold_setting="stream_area", finds_own_streams=is_chosen)


def _label(
    run: Run,
    routed: RoutedGrid,
    basins: SubBasins,
    labelling: Labelling,
    split: str,
    cover: LandCover,
    report: Report | None,
) -> tuple[Land, Polygons]:
    pour_points = basins.pour_points
    wanted = (*measures.OF_CATCHMENTS, *cover.measures)
    land = Land(routed, wanted, pour_points.last_cell.size, pour_points.shapes, split == WHOLE)
    polygons = Polygons(run)
    visits: list[Visit] = [doubts.note_closed, partial(doubts.note_other_dems, run.other_dems)]
    if report:
        visits.append(report.visit(basins))
    land.label(run, labelling, polygons, visits)
    return land, polygons


def _check(run: Run, land: Land, basins: SubBasins, placed: Placement | None, split: str) -> None:
    routed = land.routed
    of_dem = doubts.check_dem(run, routed, basins)
    if placed:
        warn_of_open_water(run, placed, land)
        check_outlets(run, placed, land, logs_own_areas=split == BETWEEN)
        if not routed.accumulator:
            warn_of_wrong_accumulation(run, placed, land)
    doubts.assess(run, land, basins.labels, placed, of_dem)


def _in_catchments(found: Crossings, routed: RoutedGrid, basins: SubBasins) -> Crossings:
    """Keep those crossings, and any dam that turns a stream off the DEM, whose land a catchment may be missing."""
    is_inside = basins.links.link_at(found.place) != NOWHERE
    return found.only(is_inside | (found.turns_off & (routed.only is None)))


def delineate(
    job: Job, inputs: RiverInputs, request: CatchmentRequest, layers: LayerTargets, rasters: RasterTargets
) -> Catchments:
    """Draw and measure the catchments of some outlets, or with none, of every river's mouth."""
    outlets, split = request.outlets, request.split
    check_choice(split, SPLITS, "a split")
    check_choice(layers.report.units, UNIT_SYSTEMS, "a system of units")
    request.trials.check()
    if outlets:
        outlets.check(has_accumulation=True)
    rivers = Rivers(job, inputs, rasters, has_outlets=bool(outlets))
    cover = LandCover(rivers.plan, request.means, request.classes)
    files = _Files(rivers.plan, layers, split, outlets, cover)
    trials = Trials(job, rivers, request.trials, outlets)
    run = rivers.begin({**COSTS, **trials.costs, REPORTING: 0.3 if files.report else 0})

    routed = rivers.route(run)
    placed = Placement(run, routed, _to_streams(outlets, routed, inputs)) if outlets else None
    labelling = None
    if placed and not routed.accumulator:
        seeds = placed.pour_points.seeds(run.tiling)
        labelling = label_upstream_of(run, routed.labeller(measured=True), seeds, SEARCHING)
        routed = replace(routed, only=labelling.tiles)
    outlet_cells = placed.pour_points.cells() if placed else NO_CELLS
    # The bed near an outlet depends on the stream below it, and that of its way downstream on any stream beside it.
    own_cells = placed.own_cells[placed.own_cells != NOWHERE] if placed else NO_CELLS
    links = rivers.trace(run, routed.also_near(np.append(outlet_cells, own_cells), routed.barrier_width), outlet_cells)
    routed, on_streams = rivers.lay_bed(run, routed, links)
    basins = sub_basins.divide_land(run, links, placed, split)
    run.summary.append(f"{counted(basins.labels.size, 'catchment')} and {counted(basins.links.count, 'stream link')}.")

    if labelling is None or split == LINKS:
        seeds = basins.pour_points.seeds(run.tiling)
        labelling = Labelling.of_all(run, routed.labeller(measured=True), seeds, routed.only)
    land, polygons = _label(run, routed, basins, labelling, split, cover, files.report)
    del labelling  # It has a label and a length for every node.
    trials.measure(run, land, basins, placed)
    measured = paths.measure_paths(run, land, basins, files.report.labels(basins) if files.report else NO_CELLS)
    if placed:
        placed.take_numbers(land, basins.pour_points.last_cell, basins.label_at_outlet)
        placed.share_numbers(land)
        placed.take_earlier(job.hosted.earlier.snapped)
    found = placed.outlets if placed else sub_basins.mouths(run, basins, land)
    cover.warn_of_gaps(run, land, basins.labels, placed)
    _check(run, land, basins, placed, split)

    run.facts["catchments_overlap"] = land.is_whole and bool(land.downstream.any())
    ranked = Crossings.joined([])
    if files.need_crossings:
        ranked = rivers.with_culverts(run, routed, _in_catchments(on_streams, routed, basins))
        run.facts["crossing_count"] = ranked.kind.size
    files.write(run, Delineation(land, basins, measured, placed, ranked, rivers.walls), polygons)
    return Catchments(basins.labels.size, routed.stream_area, found)
