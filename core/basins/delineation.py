"""Basins: label the land above each outlet, measure it and draw it."""

from __future__ import annotations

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
from ..jobs.job import Job, Target
from ..rasters.content import BASINS, UNITS_TAG, Content, tag
from ..rasters.directions import Directions
from ..rasters.outputs import Sink
from ..rasters.reading import Values
from ..vectors.files import Schema
from ..vectors.table import MULTIPOLYGON, Table, null_if_0
from ..walks import upstream
from ..walks.labels import FOLLOWING, MAX_LABELS, NO_LABEL, EveryEnd, Known, Labeller, Labelling
from . import areas, outlines, reach
from .areas import Areas, TileAreas
from .outlets import BY_AREA, GREATEST, Gauges, Outlet
from .outlines import Outlines
from .placement import COSTS as PLACEMENT_COSTS
from .placement import Placement
from .polygons import Polygons
from .rivers import Rivers, counted_nearby

LABELLING, OUTLINING = "labelling", "drawing polygons"


class Basins(NamedTuple):
    highest_label: int
    outlets: list[Outlet]  # One for each point, in order.


class Streams(NamedTuple):
    """What the points snap to."""

    accumulation: Input | None
    threshold: float


class Targets(NamedTuple):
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
        return measured, outlines.trace(self.labeller.tiling, tile, painted) if self.traces else None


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


def _open_rivers(job: Job, directions: Directions, gauges: Gauges | None, streams: Streams) -> Rivers:
    threshold = check_threshold(streams.threshold)
    if streams.accumulation is None:
        if gauges and gauges.rule != GREATEST:
            raise FlowtileError("⟦snap_rule⟧ needs ⟦accumulation⟧ and ⟦snap_distance⟧. Give both.")
        return Rivers(directions.window, counted_nearby(directions), threshold=threshold, is_accumulation=False)
    totals, to_km2 = job.inputs.accumulation(streams.accumulation, in_tiles=False), None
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


def total_columns(measured: Areas, labels: np.ndarray) -> list[np.ndarray]:
    """Those of TOTAL_FIELDS."""
    return [measured.total_km2[labels], null_if_0(measured.below[labels]), measured.edge_cells[labels]]


def delineate(job: Job, given: DirectionInput, gauges: Gauges | None, streams: Streams, targets: Targets) -> Basins:
    if gauges:
        gauges.check(streams.accumulation is not None)
    directions = job.inputs.directions(given, reach=1)
    rivers, everywhere = _open_rivers(job, directions, gauges, streams), targets.labels is not None or not gauges
    job.divide(Footprint(per_cell=48, per_node=32 if everywhere else 0), visits_all=everywhere)
    most, output = len(gauges.points) if gauges else min(directions.grid.cells, MAX_LABELS), None
    if targets.labels is not None:
        output = job.output(targets.labels, Content(BASINS, np.dtype(np.int32), NO_LABEL, (1, most)))
    write = open_features(job, targets.polygons, Schema(MULTIPOLYGON, (*BASIN_FIELDS, *TOTAL_FIELDS)))
    if write or gauges:
        job.warn_of_units()
    job.begin({**PLACEMENT_COSTS, FOLLOWING: 0.4, LABELLING: 1.3, OUTLINING: 0.3 * bool(write)}, passes=2 * everywhere)

    placement = Placement(job, rivers, gauges) if gauges else None
    labeller = Labeller(directions.grid, job.tiling, partial(upstream.read_ending_at_gaps, directions))
    seeds = placement.seeds() if placement else EveryEnd(job.tiling)
    labelling = Labelling.of_all(job, labeller, seeds) if everywhere else reach.upstream_of(job, labeller, seeds)
    highest = most if gauges else labelling.count
    painter = _Painter(labeller, directions, output.sink() if output else None, bool(write or gauges), bool(write))
    measured, polygons = Areas(highest if painter.measures else 0), Polygons(job) if write else None
    for _, (own, traced) in job.each_tile(LABELLING, painter, labelling.known, labelling.tiles):
        if own:
            measured.add(own)
        if polygons:
            polygons.add(traced)
    job.findings.append(f"{counted(labelling.count, 'basin')}.")
    if placement:
        placement.report(measured)
    with job.phase(OUTLINING):
        if write and polygons:
            write(
                Table(
                    shapes, [labels, measured.km2[labels], *total_columns(measured, labels)], labels if gauges else None
                )
                for labels, shapes in polygons.batches(job.advance)
            )
    return Basins(highest, placement.outlets if placement else [])
