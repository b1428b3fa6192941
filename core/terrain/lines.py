"""Rivers and culverts: the cells along lines, and how far they are lowered."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.jit import kernel
from ..engine.ledger import Ledger, records
from ..engine.tiling import Tile
from ..jobs.job import Job
from .outfalls import INLAND
from .parts import Batch, cell_of
from .shapes import Layer
from .surface import Surface, sample

TRACING, BURNING = "tracing rivers", "burning rivers"
GRADING, REGRADING = "opening culverts", "deepening culverts"
CELLS_PER_CHUNK = 2**19
ROUNDING_DEPTH = 0.001
PLACES_IN_WARNING = 10


class _Opened(NamedTuple):
    cells: Ledger
    ungraded: np.ndarray  # The first row and column of each culvert that has an end with no height,
    idle: np.ndarray  # and of each other one that lowered nothing.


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


def _inland_cells(surface: Surface, drawn: Ledger, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The records of a tile's cells that may be lowered, and their heights.

    A trench that was open to the edge would drain out there, even where its river comes in.
    """
    heights = surface.tile(tile, halo=True)
    outfall = surface.outfalls.kinds(heights, tile.top - 1, tile.left - 1)
    found = drawn.within(tile.top, tile.left, tile.height, tile.width)
    found["row"] += tile.top
    found["column"] += tile.left
    cells = tile.cell(found["row"], found["column"])
    is_inland = outfall.ravel()[cells] == INLAND
    return found[is_inland], heights.ravel()[cells[is_inland]]


def _inland(job: Job, phase: str, surface: Surface, drawn: Ledger) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return (found for _, found in job.each_tile(phase, partial(_inland_cells, surface, drawn), only=drawn.tiles()))


def river_cells(job: Job, surface: Surface, rivers: Layer) -> Ledger:
    drawn = Ledger(job.scratch / "river-lines", job.tiling)
    with job.phase(TRACING):
        for lines in rivers.batches():
            for cells in _cells_along(job, lines):
                drawn.add(records(row=cells.rows, column=cells.columns))
    burnt = Ledger(job.scratch / "rivers", job.tiling)
    for cells, _ in _inland(job, BURNING, surface, drawn.close()):
        burnt.add(cells)
    return burnt.close()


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


def _open_culverts(job: Job, phase: str, surface: Surface, culverts: Layer) -> _Opened:
    name = phase.replace(" ", "-")
    drawn = Ledger(job.scratch / f"{name}-lines", job.tiling)
    starts = np.empty((0, 2))
    has_grade = np.empty(0, np.bool_)
    for lines in culverts.batches():
        grades = _grades(job, surface, lines)
        for cells in _cells_along(job, lines):
            before = cells.along.astype(np.int64)
            share = cells.along % 1
            levels = grades[before] + share * (grades[before + (share > 0)] - grades[before])
            numbers = len(starts) + np.searchsorted(lines.starts, before, "right") - 1
            levels = levels.astype(surface.reader.dtype)
            drawn.add(records(row=cells.rows, column=cells.columns, level=levels, culvert=numbers))
        first = lines.starts[:-1]
        starts = np.vstack([starts, np.column_stack([lines.rows[first], lines.columns[first]])])
        has_grade = np.append(has_grade, ~np.isnan(grades[first]))

    lowered = Ledger(job.scratch / name, job.tiling)
    lowers = np.zeros_like(has_grade)
    for cells, heights in _inland(job, phase, surface, drawn.close()):
        lowered.add(cells[cells["level"] < heights])
        depths = (heights - cells["level"]) * surface.reader.source.scale
        lowers[cells["culvert"][depths > ROUNDING_DEPTH]] = True
    return _Opened(lowered.close(), starts[~has_grade], starts[has_grade & ~lowers])


def _warn_of(job: Job, starts: np.ndarray, problem: str, remedy: str) -> None:
    if len(starts):
        places = "; ".join(job.inputs.grid.describe_place(*start) for start in starts[:PLACES_IN_WARNING])
        more = "; …" if len(starts) > PLACES_IN_WARNING else ""
        job.warn(f"⟦culverts⟧: {counted(len(starts), 'line')} {problem}, starting at {places}{more}. {remedy}")


def culvert_cells(job: Job, surface: Surface, culverts: Layer) -> Ledger:
    opened = _open_culverts(job, GRADING, surface, culverts)
    _warn_of(
        job, opened.ungraded, "with an end on nodata or off the raster changed nothing", "Put both ends on the DEM."
    )
    _warn_of(job, opened.idle, "lowered nothing", "Draw each from the low ground on one side of its road to the other.")
    return opened.cells


def deepened_culvert_cells(job: Job, burnt: Surface, culverts: Layer) -> Ledger:
    """The same on burnt ground, with no warnings. There a culvert may well have nothing left to do."""
    return _open_culverts(job, REGRADING, burnt, culverts).cells
