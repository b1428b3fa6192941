"""Rivers and culverts: the cells along lines, and how far they are lowered."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.ledger import Ledger, records
from ..jobs.job import Job
from .shapes import Batch, Layer, cell_of
from .surface import Surface, sample

CELLS_PER_CHUNK = 2**19


class Cells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    along: np.ndarray  # The number of the vertex before, plus the share of the way to the next.


@kernel
def _trace(
    rows: np.ndarray, columns: np.ndarray, last: np.ndarray, shape: tuple[int, int], first: int, out: Cells
) -> tuple[int, int]:
    """Each vertex's cell, and one cell for each row or column that a segment crosses: a chain that D8 can follow.

    Returns the number of cells, and the vertex to go on from when ``out`` is full.
    """
    count = 0
    for vertex in range(first, rows.size):
        if count + max(shape) + 1 > out.rows.size:
            return count, vertex
        following = vertex if last[vertex] else vertex + 1
        down, across = rows[following] - rows[vertex], columns[following] - columns[vertex]
        steep = abs(down) > abs(across)
        start, span, size = (rows[vertex], down, shape[0]) if steep else (columns[vertex], across, shape[1])
        lowest, highest = (
            max(math.ceil(min(start, start + span)), 0),
            min(math.floor(max(start, start + span)), size - 1),
        )
        for line in range(lowest - 1, max(highest + 1, lowest) if span else lowest):
            share = (line - start) / span if line >= lowest else 0.0
            row, column = (
                math.floor(rows[vertex] + share * down + 0.5),
                math.floor(columns[vertex] + share * across + 0.5),
            )
            out.rows[count], out.columns[count], out.along[count] = row, column, vertex + share
            count += 0 <= row < shape[0] and 0 <= column < shape[1]
    return count, rows.size


def _cells_along(job: Job, lines: Batch) -> Iterator[Cells]:
    shape, vertex, last = (job.tiling.rows, job.tiling.columns), 0, np.zeros(lines.rows.size, np.bool_)
    last[lines.starts[1:] - 1] = True
    out = Cells(*(np.empty(CELLS_PER_CHUNK + max(shape), kind) for kind in (np.int64, np.int64, np.float64)))
    while vertex < last.size:
        job.check_cancel()
        count, vertex = _trace(lines.rows, lines.columns, last, shape, vertex, out)
        yield Cells(*(values[:count] for values in out))


def river_cells(job: Job, rivers: Layer) -> Ledger:
    ledger = Ledger(job.scratch / "rivers", job.tiling)
    for lines in rivers.batches():
        for cells in _cells_along(job, lines):
            ledger.add(records(row=cells.rows, column=cells.columns))
    return ledger.close()


def _grades(job: Job, surface: Surface, lines: Batch) -> np.ndarray:
    """At each vertex, the height of the straight grade between the ends of its line. NaN if an end has no height."""
    ends, sizes = np.concatenate([lines.starts[:-1], lines.starts[1:] - 1]), np.diff(lines.starts)
    heights = sample(
        job, surface, cell_of(lines.rows[ends]), cell_of(lines.columns[ends]), lambda _: job.check_cancel()
    )
    strides = job.inputs.grid.distance(lines.rows[:-1], lines.columns[:-1], lines.rows[1:], lines.columns[1:])
    strides[lines.starts[1:-1] - 1] = 0
    travelled = np.append(0, np.cumsum(strides))
    (start, stop), (first, last) = (np.repeat(pair.reshape(2, -1), sizes, 1) for pair in (travelled[ends], heights))
    return first + (last.astype(np.float64) - first) * (travelled - start) / np.where(stop > start, stop - start, 1)


def culvert_levels(job: Job, surface: Surface, culverts: Layer) -> Ledger:
    ledger, skipped, place = Ledger(job.scratch / "culverts", job.tiling), 0, ""
    for lines in culverts.batches():
        grades = _grades(job, surface, lines)
        if (lost := lines.starts[:-1][np.isnan(grades[lines.starts[:-1]])]).size:
            skipped += lost.size
            place = place or job.inputs.grid.describe_place(lines.rows[lost[0]], lines.columns[lost[0]])
        for cells in _cells_along(job, lines):
            before, share = cells.along.astype(np.int64), cells.along % 1
            levels = grades[before] + share * (grades[before + (share > 0)] - grades[before])
            ledger.add(records(row=cells.rows, column=cells.columns, level=levels.astype(surface.reader.dtype)))
    if skipped:
        job.warn(
            f"⟦culverts⟧: {counted(skipped, 'line')} with an end on nodata or off the raster changed nothing; the "
            "first "
            f"starts at {place}. Put both ends on the DEM."
        )
    return ledger.close()
