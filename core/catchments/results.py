"""The catchments' layers and report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basins.nesting import with_upstream
from ..basins.outlets import Outlet
from ..basins.polygons import Polygons
from ..common.fields import CATCHMENT_FIELDS, CATCHMENT_STREAM_FIELDS, DOUBT_FIELDS, PATH_FIELDS
from ..common.options import PathLike
from ..engine.scratch import disk_errors
from ..jobs.features import FeatureTarget, open_features
from ..jobs.job import Job, Target
from ..streams.lines import link_columns, link_lines
from ..vectors.files import Schema
from ..vectors.table import LINE, MULTIPOLYGON, Table
from . import report
from .doubts import Doubts
from .statistics import Measured, Numbers

WRITING = "writing layers"
_POLYGON_FIELDS = (*CATCHMENT_FIELDS, *DOUBT_FIELDS)


class Targets(NamedTuple):
    polygons: FeatureTarget | None
    streams: FeatureTarget | None
    paths: FeatureTarget | None
    report: PathLike | None
    directions: Target | None
    accumulation: Target | None


class Results:
    """Made before the job begins, so that a name that cannot be written stops it at once."""

    def __init__(self, job: Job, targets: Targets) -> None:
        self._job = job
        self._polygons = open_features(job, targets.polygons, Schema(MULTIPOLYGON, _POLYGON_FIELDS))
        self._streams = open_features(job, targets.streams, Schema(LINE, CATCHMENT_STREAM_FIELDS))
        self._paths = open_features(job, targets.paths, Schema(LINE, PATH_FIELDS))
        self._report = None if targets.report is None else job.publisher.claim(targets.report)

    def write_layers(
        self, measured: Measured, numbers: Numbers, doubts: Doubts, polygons: Polygons, whole: bool
    ) -> None:
        job, grid, points = self._job, self._job.inputs.grid, measured.parts.point
        with job.phase(WRITING):
            if self._polygons:
                are_nested = whole and measured.areas.below.any()
                drawn = partial(with_upstream, job, polygons, measured.areas.tree) if are_nested else polygons.batches
                shapes = drawn(lambda done: job.advance(done / 2))
                columns = [*numbers.columns.values(), *doubts]
                self._polygons(
                    Table(batch, [column[labels] for column in columns], points[labels]) for labels, batch in shapes
                )
            if self._streams:
                self._streams(self._stream_tables(measured, numbers))
            if self._paths:
                self._paths(
                    Table(lines.geometries(grid), [numbers.columns[name][labels] for name, _ in PATH_FIELDS])
                    for labels, lines in numbers.longest_paths(numbers.with_paths)
                )

    def _stream_tables(self, measured: Measured, numbers: Numbers) -> Iterator[Table]:
        job, links = self._job, measured.links
        for batch, lines in link_lines(
            job.inputs.grid, links, measured.link_cells, lambda done: job.advance(0.5 + 0.4 * done)
        ):
            added = measured.parts.of_link[batch], links.accumulation[batch], numbers.link_slopes[batch]
            yield Table(
                lines.geometries(job.inputs.grid), [*link_columns(links, batch, numbers.link_lengths[batch]), *added]
            )

    def write_report(
        self, numbers: Numbers, doubts: Doubts, charted: np.ndarray, named: list[Outlet], stream_area: float
    ) -> None:
        if self._report is None:
            return
        names = {outlet.basin: f": {outlet.name}" for outlet in named}
        columns = [*numbers.columns.values(), *doubts]
        entries = [
            report.Entry(
                f"Catchment {label}{names.get(label, '')}",
                {name: column[[label]].tolist()[0] for (name, _), column in zip(_POLYGON_FIELDS, columns)},
                numbers.hypsometry(label),
                numbers.profiles.get(label),
            )
            for label in charted.tolist()
        ]
        count = np.count_nonzero(numbers.columns["area_km2"])
        with disk_errors(self._report.path):
            self._report.draft.write_text(
                report.page(self._job.inputs.sources[0].name, stream_area, count, entries), encoding="utf-8"
            )
