"""Basins: the upstream walk, with a label for a value."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from osgeo import ogr

from ..common.codes import DECLARED_END, UNDEFINED
from ..common.errors import FlowtileError
from ..common.options import BASIN_FIELDS
from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.limits import Footprint
from ..engine.neighbours import steps
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DirectionInput
from ..jobs.job import Job, Target
from ..rasters.content import BASINS, Content
from ..rasters.directions import Directions
from ..rasters.outputs import DiskOutput, Sink
from ..walks import upstream
from ..walks.upstream import Ring, Seeded
from . import outlets, polygons
from .outlets import Gauges, Outlet
from .seeds import MAX_BASINS, NO_BASIN, Seeds

PLACING, FOLLOWING, LABELLING, OUTLINING = "placing outlets", "following flow", "labelling", "drawing polygons"
FEW_CELLS = 10


class Basins(NamedTuple):
    highest_label: int
    outlets: list[Outlet]  # One for each point, in order.


class Targets(NamedTuple):
    labels: Target
    polygons: FeatureTarget | None


class _Followed(NamedTuple):
    survey: upstream.Survey
    seeds_by_row: np.ndarray


class _Measured(NamedTuple):
    labels: np.ndarray
    cells: np.ndarray
    areas: np.ndarray
    below_seeds: np.ndarray  # The label into which each seed flows.


@kernel
def _measure(painted: np.ndarray, row_areas: np.ndarray, counts: np.ndarray, areas: np.ndarray) -> None:
    """Adds run by run, which rounds far less than cell by cell."""
    for row in range(row_areas.size):
        cells, start = painted[row + 1, 1:-1], 0
        for column in range(1, cells.size + 1):
            if column == cells.size or cells[column] != cells[start]:
                counts[cells[start]] += column - start
                areas[cells[start]] += (column - start) * row_areas[row]
                start = column


def _seeded(directions: Directions, tile: Tile, given: np.ndarray | None) -> Seeded:
    """The seeds are in ascending order, and their values count from 1."""
    codes = upstream.ending_at_gaps(directions.tile(tile, halo=True))
    seeds = np.flatnonzero((codes == UNDEFINED) | (codes == DECLARED_END)) if given is None else given
    values = np.zeros(tile.padded, np.uint32)
    values.ravel()[seeds] = np.arange(1, seeds.size + 1)
    return Seeded(codes, seeds, values)


def _follow_tile(tiling: Tiling, directions: Directions, tile: Tile, given: np.ndarray | None) -> _Followed:
    seeded = _seeded(directions, tile, given)
    by_row = np.bincount(seeded.seeds // (tile.width + 2) - 1, minlength=tile.height).astype(np.int32)
    return _Followed(upstream.survey(tiling, tile, seeded), by_row)


def _label_tile(
    directions: Directions, sink: Sink, measure: bool, tile: Tile, given: np.ndarray | None, own: np.ndarray, ring: Ring
) -> _Measured | None:
    """``own`` are NO_BASIN and then the seeds' labels."""
    codes, seeds, painted, _ = seeded = _seeded(directions, tile, given)
    labels = np.concatenate([own, ring.values])
    upstream.finish(directions.grid, tile, seeded, Ring(np.arange(own.size, labels.size), None))
    sink(tile, inside(labels.take(painted)))
    if not measure:
        return None
    counts, areas = np.zeros(labels.size, np.int64), np.zeros(labels.size)
    _measure(painted, directions.grid.cell_areas(tile.top, tile.height), counts, areas)
    below = seeds + steps(tile.width).view(np.int64)[codes.ravel()[seeds]]
    below_seeds = np.where(below == seeds, NO_BASIN, labels[np.ravel(painted)[below]])
    return _Measured(labels[counts > 0], counts[counts > 0], areas[counts > 0], below_seeds)


def delineate(job: Job, given: DirectionInput, gauges: Gauges, targets: Targets) -> Basins:
    points = gauges.points
    if points is not None:
        outlets.check_snapping(gauges.reach, gauges.accumulation is not None)
        if not len(points):
            raise FlowtileError("⟦outlets⟧ has no points. Add or select some, or leave it out to get every basin.")
    directions = job.inputs.directions(given, reach=1)
    accumulation = None if gauges.accumulation is None else job.inputs.accumulation(gauges.accumulation, in_tiles=False)
    job.divide(Footprint(per_cell=48, per_node=32))
    most = min(directions.grid.cells, MAX_BASINS) if points is None else len(points)
    output = job.output(targets.labels, Content(BASINS, np.dtype(np.int32), NO_BASIN, (1, most)))
    write = (
        None if targets.polygons is None else open_features(job, targets.polygons, ogr.wkbMultiPolygon, BASIN_FIELDS)
    )
    if write or points is not None:
        job.warn_of_units()
    job.begin({PLACING: 0.02, FOLLOWING: 0.8, LABELLING: 1.3, **({OUTLINING: 8} if write else {})})

    with job.phase(PLACING), job.receiving():
        placed, taken = (
            ([], None)
            if points is None
            else outlets.place(job, directions, accumulation, points, gauges.names, gauges.reach)
        )
    tiling, seeds, rims = job.tiling, Seeds(job.tiling, taken), upstream.Rims(job, np.int32, measured=False)
    step = partial(_follow_tile, tiling, directions)
    for tile, followed in job.each_tile(FOLLOWING, step, lambda tile: (seeds.cells(tile),)):
        rims.add(tile, followed.survey)
        seeds.count(tile, followed.seeds_by_row)
    count = seeds.number()
    for tile in tiling.tiles():
        rims.translate(tile, seeds.labels(tile))
    rims.settle()

    highest, measure = max(count, len(placed)), bool(write or placed)
    cells, areas, below = (np.zeros(highest + 1 if measure else 0, kind) for kind in (np.int64, np.float64, np.int32))
    label = partial(_label_tile, directions, output.sink(), measure)
    for tile, measured in job.each_tile(
        LABELLING, label, lambda tile: (seeds.cells(tile), seeds.labels(tile), rims.ring(tile))
    ):
        if measured:
            np.add.at(cells, measured.labels, measured.cells)
            np.add.at(areas, measured.labels, measured.areas)
            below[seeds.labels(tile)[1:]] = measured.below_seeds
    for outlet in placed:
        basin = outlet.basin
        while basin:
            placed[basin - 1].upstream_cells = (placed[basin - 1].upstream_cells or 0) + int(cells[outlet.basin])
            basin = int(below[basin])
    _report(job, count, placed)
    if write and isinstance(output, DiskOutput):
        with job.phase(OUTLINING):
            write(polygons.outlines(job, output.readable(), areas))
    return Basins(highest, placed)


def _report(job: Job, count: int, placed: list[Outlet]) -> None:
    job.findings.append(f"{counted(count, 'basin')}.")
    for outlet in placed:
        if outlet.upstream_cells is not None and outlet.upstream_cells < FEW_CELLS:
            job.warn(
                f"{outlet.name} drains only {counted(outlet.upstream_cells, 'cell')}, so it has probably missed the "
                "river. Move it, or give ⟦accumulation⟧ and a larger ⟦snap_distance⟧."
            )
