"""The catchments' layers and report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...basins.nesting import outlines_of
from ...basins.placement import CheckedOutlets
from ...basins.way_down import tables_downstream
from ...common.fields import (
    CATCHMENT_FIELDS,
    CATCHMENT_STREAM_FIELDS,
    DOUBT_FIELDS,
    DOWNSTREAM_FIELDS_WITH_FALL,
    PATH_FIELDS,
)
from ...engine.scratch import disk_errors
from ...jobs.features import open_features
from ...jobs.job import Job
from ...jobs.plan import Plan
from ...jobs.run import Run
from ...streams.lines import link_columns, link_lines
from ...vectors.files import Schema
from ...vectors.table import Table
from ...vectors.wkb import LINE, MULTIPOLYGON
from .land import Land
from .report import page, sketches
from .request import LINKS, LayerTargets, Request
from .routings import Flow
from .statistics import Statistics
from .sub_basins import SubBasins

WRITING, REPORTING = "writing layers", "writing the report"
# The dialog puts the fields of the user's points between these two groups.
POLYGON_FIELDS = (*CATCHMENT_FIELDS, *DOUBT_FIELDS)
MOST_OUTLETS_REPORTED, MOST_RIVERS_REPORTED = 100, 20


class Results(NamedTuple):
    flow: Flow
    basins: SubBasins
    land: Land
    numbers: Statistics
    fields: Mapping[str, np.ndarray]  # For each name in POLYGON_FIELDS, its values by label.
    gauged: CheckedOutlets | None


def _polygon_tables(run: Run, results: Results, in_report: dict[int, bytes]) -> Iterator[Table]:
    """On the way, the labels ``in_report`` get their shapes there."""
    land = results.land
    drawn = outlines_of(run, land.polygons, land.grouping, results.basins.labels, lambda done: run.advance(done / 2))
    for labels, shapes in drawn:
        for place in np.flatnonzero(np.isin(labels, list(in_report))).tolist():
            in_report[int(labels[place])] = shapes.one(place)
        columns = [results.fields[name][labels] for name, _ in POLYGON_FIELDS]
        yield Table(shapes, columns, results.basins.point[labels])


def _stream_tables(run: Run, results: Results) -> Iterator[Table]:
    basins = results.basins
    numbers = results.numbers
    links = basins.links
    catchment_of_link = results.land.areas.owner[basins.label_of_link]
    for batch, lines in link_lines(run.grid, links, basins.link_cells, lambda done: run.advance(0.5 + 0.4 * done)):
        as_in_stream_network = link_columns(links, batch, numbers.link_lengths[batch])
        added = [catchment_of_link[batch], links.accumulation[batch], numbers.link_slopes[batch]]
        yield Table(lines.geometries(run.grid), as_in_stream_network + added)


def _path_tables(run: Run, results: Results) -> Iterator[Table]:
    paths = results.numbers.longest_paths
    for labels, lines in paths.lines(run, paths.labels):
        yield Table(lines.geometries(run.grid), [results.fields[name][labels] for name, _ in PATH_FIELDS])


class CatchmentFiles:
    def __init__(self, plan: Plan, request: Request, targets: LayerTargets) -> None:
        self._request = request
        self._write_polygons = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, POLYGON_FIELDS))
        self._write_streams = open_features(plan, targets.streams, Schema(LINE, CATCHMENT_STREAM_FIELDS))
        self._write_paths = open_features(plan, targets.paths, Schema(LINE, PATH_FIELDS))
        self._write_downstream = open_features(plan, targets.downstream, Schema(LINE, DOWNSTREAM_FIELDS_WITH_FALL))
        self._report = None if targets.report is None else plan.job.publisher.claim(targets.report)
        self.costs = {WRITING: 0.5, REPORTING: 0.3 if self._report else 0}
        self.most_reported = 0
        if self._report:
            one_for_each_outlet = request.gauges and request.split != LINKS
            self.most_reported = MOST_OUTLETS_REPORTED if one_for_each_outlet else MOST_RIVERS_REPORTED

    def write(self, job: Job, run: Run, results: Results) -> None:
        shapes = dict.fromkeys(results.numbers.curves, b"")
        with run.phase(WRITING):
            if self._write_polygons or shapes:
                (self._write_polygons or _use_up)(_polygon_tables(run, results, shapes))
            if self._write_streams:
                self._write_streams(_stream_tables(run, results))
            if self._write_paths:
                self._write_paths(_path_tables(run, results))
            if self._write_downstream:
                flow = results.flow
                self._write_downstream(tables_downstream(run, flow.directions, results.gauged, flow.raw))
        if self._report:
            with run.phase(REPORTING), disk_errors(self._report.path):
                self._report.draft.write_text(self._page(job, run, results, shapes), encoding="utf-8")

    def _page(self, job: Job, run: Run, results: Results, shapes: Mapping[int, bytes]) -> str:
        flow, basins, land, numbers, fields, gauged = results
        drawn = sketches.of(run, flow.raw, basins, land, numbers.longest_paths, shapes)
        # As a list of one, so that a masked value becomes None.
        values = [{name: column[[label]].tolist()[0] for name, column in fields.items()} for label in shapes]
        entries = list(map(page.Entry, values, numbers.curves.values(), drawn))
        setup = page.Setup(flow.raw.reader, job.inputs.sources[1:], self._request, flow.stream_area, job.parameters)
        return page.page(setup, gauged, entries, fields["doubts"], basins.labels.size, job.warnings)


def _use_up(tables: Iterable[Table]) -> None:
    for _ in tables:
        pass
