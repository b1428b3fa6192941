"""The catchments' layers, rasters and report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...basins.nesting import with_upstream
from ...basins.outlets import Outlet
from ...common.fields import CATCHMENT_FIELDS, CATCHMENT_STREAM_FIELDS, DOUBT_FIELDS, PATH_FIELDS
from ...common.options import PathLike
from ...engine.scratch import disk_errors
from ...jobs.features import FeatureTarget, open_features
from ...jobs.plan import Plan, Target
from ...jobs.run import Run
from ...rasters.content import Content
from ...rasters.height_unit import HeightUnit
from ...routing.direction import DirectionOutput
from ...streams.lines import link_columns, link_lines
from ...vectors.files import Schema
from ...vectors.table import Table
from ...vectors.wkb import LINE, MULTIPOLYGON
from . import report
from .land import Land
from .statistics import Statistics
from .sub_basins import SubBasins

WRITING = "writing layers"
COSTS = {WRITING: 0.5}
# The dialog puts the fields of the user's points between these two groups.
POLYGON_FIELDS = (*CATCHMENT_FIELDS, *DOUBT_FIELDS)
Fields = Mapping[str, np.ndarray]  # For each field's name, its values by label.


class CatchmentTargets(NamedTuple):
    polygons: FeatureTarget | None
    streams: FeatureTarget | None
    paths: FeatureTarget | None
    report: PathLike | None
    directions: Target | None
    accumulation: Target | None


def _polygon_tables(run: Run, basins: SubBasins, land: Land, fields: Fields) -> Iterator[Table]:
    def advance(done: float) -> None:
        run.advance(done / 2)

    are_nested = land.is_whole and land.areas.below.any()
    drawn = (
        with_upstream(run, land.polygons, land.areas.tree, advance) if are_nested else land.polygons.batches(advance)
    )
    for labels, shapes in drawn:
        yield Table(shapes, [fields[name][labels] for name, _ in POLYGON_FIELDS], basins.point[labels])


def _stream_tables(run: Run, basins: SubBasins, numbers: Statistics) -> Iterator[Table]:
    links = basins.links
    for batch, lines in link_lines(run.grid, links, basins.link_cells, lambda done: run.advance(0.5 + 0.4 * done)):
        as_in_stream_network = link_columns(links, batch, numbers.link_lengths[batch])
        added = [basins.label_of_link[batch], links.accumulation[batch], numbers.link_slopes[batch]]
        yield Table(lines.geometries(run.grid), as_in_stream_network + added)


def _path_tables(run: Run, numbers: Statistics) -> Iterator[Table]:
    paths = numbers.longest_paths
    for labels, lines in paths.lines(run, paths.labels):
        yield Table(lines.geometries(run.grid), [numbers.fields[name][labels] for name, _ in PATH_FIELDS])


class CatchmentFiles:
    def __init__(self, plan: Plan, targets: CatchmentTargets, accumulation: Content) -> None:
        self._write_polygons = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, POLYGON_FIELDS))
        self._write_streams = open_features(plan, targets.streams, Schema(LINE, CATCHMENT_STREAM_FIELDS))
        self._write_paths = open_features(plan, targets.paths, Schema(LINE, PATH_FIELDS))
        self._report = None if targets.report is None else plan.job.publisher.claim(targets.report)
        self.most_reported = report.MOST_CATCHMENTS if self._report else 0
        self.accumulation = plan.optional_output(targets.accumulation, accumulation)
        self.directions = None if targets.directions is None else DirectionOutput(targets.directions, "flowtile")

    def write_layers(self, run: Run, basins: SubBasins, land: Land, numbers: Statistics, doubts: Fields) -> None:
        with run.phase(WRITING):
            if self._write_polygons:
                self._write_polygons(_polygon_tables(run, basins, land, {**numbers.fields, **doubts}))
            if self._write_streams:
                self._write_streams(_stream_tables(run, basins, numbers))
            if self._write_paths:
                self._write_paths(_path_tables(run, numbers))

    def write_report(
        self,
        run: Run,
        numbers: Statistics,
        doubts: Fields,
        points: Sequence[Outlet],
        stream_area: float,
        unit: HeightUnit,
    ) -> None:
        if self._report is None:
            return
        fields = {**numbers.fields, **doubts}
        names = {point.basin: f": {point.name}" for point in points}
        entries = []
        for label, curves in numbers.curves.items():
            # As a list of one, so that a masked value becomes None.
            values = {name: column[[label]].tolist()[0] for name, column in fields.items()}
            entries.append(report.Entry(f"Catchment {label}{names.get(label, '')}", values, *curves))
        page = report.page(run.input_name, unit, stream_area, np.count_nonzero(fields["area_km2"]), entries)
        with disk_errors(self._report.path):
            self._report.draft.write_text(page, encoding="utf-8")
