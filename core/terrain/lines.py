"""The cells along lines."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..jobs.run import Run
from .parts import Batch

CELLS_PER_CHUNK = 2**19


class LineCells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    along: np.ndarray  # The number of the vertex before, plus the share of the way to the next.


@kernel
def _trace(
    rows: PerItem, columns: PerItem, last: PerItem, shape: tuple[int, int], first: int, out: LineCells
) -> tuple[int, int]:
    """Each vertex's cell, and one cell for each row or column that a segment crosses: a chain that D8 can follow.

    Returns the number of cells, and the vertex to go on from when ``out`` is full.
    """
    count = 0
    for vertex in range(first, rows.size):
        if count + max(shape) + 1 > out.rows.size:
            return count, vertex
        following = vertex if last[vertex] else vertex + 1
        down = rows[following] - rows[vertex]
        across = columns[following] - columns[vertex]
        steep = abs(down) > abs(across)
        start, span, size = (rows[vertex], down, shape[0]) if steep else (columns[vertex], across, shape[1])
        lowest = max(math.ceil(min(start, start + span)), 0)
        highest = min(math.floor(max(start, start + span)), size - 1)
        for line in range(lowest - 1, max(highest + 1, lowest) if span else lowest):
            share = (line - start) / span if line >= lowest else 0.0
            row = math.floor(rows[vertex] + share * down + 0.5)
            column = math.floor(columns[vertex] + share * across + 0.5)
            out.rows[count], out.columns[count] = row, column
            out.along[count] = vertex + share
            count += 0 <= row < shape[0] and 0 <= column < shape[1]
    return count, rows.size


def cells_along(run: Run, lines: Batch) -> Iterator[LineCells]:
    shape = (run.tiling.rows, run.tiling.columns)
    vertex = 0
    last = np.zeros(lines.rows.size, np.bool_)
    last[lines.starts[1:] - 1] = True
    out = LineCells(*(np.empty(CELLS_PER_CHUNK + max(shape), kind) for kind in (np.int64, np.int64, np.float64)))
    while vertex < last.size:
        run.check_cancel()
        count, vertex = _trace(lines.rows, lines.columns, last, shape, vertex, out)
        yield LineCells(*(values[:count] for values in out))
