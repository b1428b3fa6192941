"""Stream network: cut each tile's streams into segments, join those into links, then draw and paint them."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import ogr

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..common.errors import FlowtileError
from ..common.options import STREAM_FIELDS, UNITS, units_label
from ..common.wording import counted, size_text
from ..engine import limits, outbox
from ..engine.jit import kernel
from ..engine.limits import Footprint
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, rim_cells
from ..engine.scratch import disk_errors
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.features import Feature, FeatureTarget, open_features
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job, Target
from ..rasters.content import ORDER, UNITS_TAG, Content, tag
from ..rasters.directions import Directions
from ..rasters.grid import Grid
from ..rasters.outputs import Sink
from ..rasters.reading import Values
from ..walks import downstream
from ..walks.downstream import Load, Survey
from ..walks.order import inflow_counts
from .links import Links, Segments

TRACING, DRAWING, PAINTING = "tracing streams", "drawing lines", "writing orders"
BYTES_PER_SEGMENT = 160
LINKS_PER_BATCH = 2000


class Targets(NamedTuple):
    lines: FeatureTarget | None
    order: Target | None


class _Traced(NamedTuple):
    survey: Survey
    segments: Segments
    cells: np.ndarray
    greatest: float


@kernel
def _walk_segments(
    codes: np.ndarray, step: np.ndarray, starts: np.ndarray, passes_on: np.ndarray, path: np.ndarray, ends: np.ndarray
) -> None:
    count = 0
    for segment in range(starts.size):
        cell = np.uint64(starts[segment])
        while True:
            path[count] = cell
            count += 1
            if codes[cell] >= UNDEFINED or not passes_on[cell + step[codes[cell]]]:
                break
            cell += step[codes[cell]]
        ends[segment] = count


def _cut(tiling: Tiling, tile: Tile, codes: np.ndarray, wet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stream cells, segment by segment, and where each segment ends among them.

    A segment starts at a source, a junction or the rim, where another tile may bring a tributary.
    """
    stream = np.full_like(codes, NODATA)
    np.copyto(stream, codes, where=wet)
    cells = np.flatnonzero(stream != NODATA)
    passes_on = np.zeros(codes.size, bool)
    passes_on[cells] = inflow_counts(stream).ravel()[cells] == 1
    passes_on[rim_cells(tiling, tile)] = False
    starts = cells[~passes_on[cells]]
    path, ends = np.empty_like(cells), np.empty_like(starts)
    _walk_segments(stream.ravel(), steps(tile.width), starts, passes_on, path, ends)
    return path, ends


def _trace_tile(tiling: Tiling, directions: Directions, accumulation: Values, threshold: float, tile: Tile) -> _Traced:
    codes, values = directions.tile(tile), accumulation.tile(tile)
    # Only to find loops, which are an error off the streams too.
    load = Load(codes, np.zeros(tile.padded, np.uint32))
    downstream.walk(directions.grid, tile, load)
    path, ends = _cut(tiling, tile, codes, values >= threshold)
    row, column = tile.position(path)
    cells, lengths, last = row * tiling.columns + column, np.diff(ends, prepend=0), path[ends - 1]
    last_codes = codes.ravel()[last]
    beyond = last + steps(tile.width).view(np.int64)[last_codes]
    row, column = tile.position(beyond)
    leads_on = (beyond != last) & (column >= 0) & (column < tiling.columns) & (row >= 0)
    after = np.where(leads_on, row * tiling.columns + column, NOWHERE)
    if ((values.ravel()[beyond] < threshold) & (codes.ravel()[beyond] != NODATA)).any():
        outbox.warn(
            "Some streams end where the accumulation falls below ⟦threshold⟧ downstream. Unless it has negative "
            "weights, it was not made from these directions, or ⟦encoding⟧ is wrong."
        )
    segments = Segments(cells[ends - lengths], after, lengths, last_codes, values.ravel()[last])
    greatest = float(np.fmax.reduce(values, None, initial=-np.inf))
    return _Traced(downstream.survey(tiling, tile, load), segments, cells, greatest)


def _paint_tile(
    tiling: Tiling,
    directions: Directions,
    accumulation: Values,
    threshold: float,
    sink: Sink,
    tile: Tile,
    orders: np.ndarray,
) -> None:
    painted = np.zeros(tile.padded, np.uint8)
    if orders.size:
        path, ends = _cut(tiling, tile, directions.tile(tile), accumulation.tile(tile) >= threshold)
        painted.ravel()[path] = np.repeat(orders, np.diff(ends, prepend=0))
    sink(tile, inside(painted))


class _Network:
    """Gathers the tiles' segments: their ends in memory and their cells in a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tiles: list[Segments] = []
        self.first_segment = [0]
        self.greatest = -math.inf

    def gather(self, traced: Iterator[tuple[Tile, _Traced]]) -> Iterator[tuple[Tile, Survey]]:
        memory = limits.available_memory()
        with disk_errors(self.path.parent.parent), open(self.path, "wb") as file:
            for tile, (survey, segments, cells, greatest) in traced:
                file.write(cells.data)
                self.tiles.append(segments)
                self.first_segment.append(self.first_segment[-1] + segments.first.size)
                self.greatest = max(self.greatest, greatest)
                if self.first_segment[-1] * BYTES_PER_SEGMENT > memory:
                    raise FlowtileError(
                        f"The network has more than {self.first_segment[-1]:,} pieces, whose table would not fit in "
                        f"the {size_text(memory)} of free memory. Raise ⟦threshold⟧."
                    )
                yield tile, survey


def _lines(job: Job, links: Links, path: Path) -> Iterator[Feature]:
    for start in range(0, links.count, LINKS_PER_BATCH):
        job.advance(start / links.count)
        batch = slice(start, start + LINKS_PER_BATCH)
        # Mapped anew for each batch, so that the pages read do not pile up.
        cells = links.vertices(batch, np.asarray(np.memmap(path, np.int64, "r")))
        points, ends, lengths = _draw(job.inputs.grid, cells, links.vertex_counts[batch], links.last_code[batch])
        columns = (
            links.downstream[batch] + 1,
            links.strahler[batch],
            links.shreve[batch],
            lengths,
            links.accumulation[batch],
        )
        rows = zip(np.diff(ends, prepend=0).tolist(), ends.tolist(), *(column.tolist() for column in columns))
        for link, (count, end, below, *others) in enumerate(rows, start + 1):
            wkb = struct.pack("<BII", 1, ogr.wkbLineString, count) + points[end - count : end].tobytes()
            yield wkb, (link, below or None, *others)


def _draw(grid: Grid, cells: np.ndarray, counts: np.ndarray, last_codes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Map coordinates, where each line ends among them, and its length."""
    rows, columns = (part.astype(np.float64) for part in np.divmod(cells, grid.columns))
    # A link of one cell at an outlet would be a point: it runs on to the edge of its cell.
    lone, codes = np.cumsum(counts)[counts == 1], last_codes[counts == 1]
    codes = np.where(codes < UNDEFINED, codes, 0)
    rows = np.insert(rows, lone, rows[lone - 1] + np.array(ROW_STEP)[codes] / 2)
    columns = np.insert(columns, lone, columns[lone - 1] + np.array(COLUMN_STEP)[codes] / 2)
    counts = counts.clip(2)
    ends = np.cumsum(counts)
    strides = np.append(grid.distance(rows[:-1], columns[:-1], rows[1:], columns[1:]), 0)
    strides[ends - 1] = 0
    return np.column_stack(grid.centre(rows, columns)).astype("<f8"), ends, np.add.reduceat(strides, ends - counts)


def _units_of(accumulation: Values) -> str:
    unit, _, weighted = (tag(accumulation.source, UNITS_TAG) or "").partition(" ")
    if unit not in UNITS:
        return "in the accumulation's own units, which it does not record"
    return units_label(unit, bool(weighted))


def extract(job: Job, given: DirectionInput, totals: Input, threshold: float, targets: Targets) -> int:
    """Returns the number of links."""
    lines, order_target = targets
    if not math.isfinite(threshold):
        raise FlowtileError(f"⟦threshold⟧ is {threshold}. Give a number.")
    directions, accumulation = job.inputs.directions(given), job.inputs.accumulation(totals)
    job.divide(Footprint(per_cell=80, per_node=16))
    write_lines = None if lines is None else open_features(job, lines, ogr.wkbLineString, STREAM_FIELDS)
    orders = None if order_target is None else job.output(order_target, Content(ORDER, np.dtype(np.uint8), 0, (1, 40)))
    job.warn_of_units()
    job.inputs.notes.append(f"Threshold: {threshold:,.10g} {_units_of(accumulation)}.")
    job.begin({TRACING: 1.0, DRAWING: 0.3, **({PAINTING: 0.7} if orders else {})})

    shared, network = (job.tiling, directions, accumulation, threshold), _Network(job.scratch / "stream-cells")
    downstream.solve(job, network.gather(job.each_tile(TRACING, partial(_trace_tile, *shared))), np.dtype(np.uint32))
    links = Links(Segments(*map(np.concatenate, zip(*network.tiles))))
    if links.count:
        job.findings.append(f"{counted(links.count, 'link')}, up to Strahler order {links.strahler.max()}.")
    elif math.isfinite(network.greatest):
        job.warn(f"No cell reaches ⟦threshold⟧: the greatest accumulation is {network.greatest:,.10g}. Lower it.")
    else:
        job.warn(f"Every cell of {accumulation.source.name} is nodata, so there are no streams.")
    with job.phase(DRAWING):
        if write_lines:
            write_lines(_lines(job, links, network.path))
    if orders:
        by_tile = np.split(links.strahler[links.of_segment], network.first_segment[1:])
        list(
            job.each_tile(PAINTING, partial(_paint_tile, *shared, orders.sink()), lambda tile: (by_tile[tile.number],))
        )
    return links.count
