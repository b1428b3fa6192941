"""Joining the tiles' chains into one valid multipolygon for each label.

Rings start at their first vertex in row order and are sorted by it, so nothing of the tiles is left in the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.scratch import Tape
from ..engine.tiling import batches
from ..jobs.job import Job
from ..rasters.grid import Grid
from ..vectors.table import Geometries, multipolygons
from .outlines import PINCH, Chains, Outlines

VERTICES_PER_BATCH, VERTICES_PER_CHAIN = 2**18, 20


class _Rings(NamedTuple):
    """Closed: the last vertex of each repeats its first."""

    label: np.ndarray
    start: np.ndarray
    size: np.ndarray
    area: np.ndarray  # In cells, and negative for a hole.
    box: np.ndarray


@kernel
def _join(following: np.ndarray, spans: np.ndarray, tape: np.ndarray, out: np.ndarray, rings: np.ndarray) -> int:
    """Lays the chains of each ring end to end. ``rings`` get a chain of each, and where it ends in ``out``."""
    count = filled = 0
    for first in range(following.size):
        chain = first
        if following[chain] < 0:
            continue
        while following[chain] >= 0:
            for i in range(spans[1, chain]):
                out[filled + i] = tape[spans[0, chain] + i]
            filled += spans[1, chain]
            following[chain], chain = -1, following[chain]
        rings[0, count], rings[1, count] = first, filled
        count += 1
    return count


@helper
def _close(loop: np.ndarray, pitch: int, rows: np.ndarray, columns: np.ndarray, rings: _Rings, number: int) -> None:
    first, at, area = 0, rings.start[number], 0
    for i in range(loop.size):
        first = i if loop[i] < loop[first] else first
    for i in range(loop.size + 1):
        corner = loop[first + i if first + i < loop.size else first + i - loop.size] >> 1
        rows[at + i], columns[at + i] = divmod(corner, pitch)
        area += (columns[at + i] - columns[at + i - 1]) * rows[at + i] if i else 0
    down, across = rows[at : at + loop.size], columns[at : at + loop.size]
    box = rings.box[number]
    box[0], box[1], box[2], box[3] = down[0], down[0], across[0], across[0]
    for i in range(loop.size):
        box[1], box[2], box[3] = max(box[1], down[i]), min(box[2], across[i]), max(box[3], across[i])
    rings.size[number], rings.area[number], rings.start[number + 1] = loop.size + 1, area, at + loop.size + 1


@kernel
def _untangle(
    walks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    pitch: int,
    place_of_pinch: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rings: _Rings,
) -> int:
    """A ring that touches itself is split there, into a shell and a hole or into two holes."""
    vertices, ends, labels, pinch_numbers = walks
    count = start = pinches = 0
    for walk in range(ends.size):
        top = start  # The vertices that are not in a ring yet are stacked in place.
        for i in range(start, ends[walk]):
            vertex = vertices[i]
            if vertex & PINCH:
                pinch, pinches = pinch_numbers[pinches], pinches + 1
                earlier = place_of_pinch[pinch]
                if start <= earlier < top and vertices[earlier] == vertex:
                    _close(vertices[earlier:top], pitch, rows, columns, rings, count)
                    rings.label[count], count, top = labels[walk], count + 1, earlier
                place_of_pinch[pinch] = top
            vertices[top], top = vertex, top + 1
        _close(vertices[start:top], pitch, rows, columns, rings, count)
        rings.label[count], count, start = labels[walk], count + 1, ends[walk]
    return count


@helper
def _surrounds(rows: np.ndarray, columns: np.ndarray, row: int, column: int) -> bool:
    """Whether a ring holds the centre of a cell."""
    inside = False
    for i in range(rows.size - 1):
        inside ^= columns[i] <= column and (rows[i] <= row) != (rows[i + 1] <= row)
    return inside


@kernel
def _find_shells(rings: _Rings, rows: np.ndarray, columns: np.ndarray, by_area: np.ndarray, shell: np.ndarray) -> None:
    """Each hole belongs to the smallest shell round it. ``by_area`` orders the rings by label and then by size."""
    for place in range(by_area.size):
        hole = shell[by_area[place]] = by_area[place]
        row, column = rows[rings.start[hole]], columns[rings.start[hole]]
        for later in range(place + 1, by_area.size if rings.area[hole] < 0 else 0):
            other, box = by_area[later], rings.box[by_area[later]]
            if rings.label[other] != rings.label[hole]:
                break
            if rings.area[other] > -rings.area[hole] and box[0] <= row < box[1] and box[2] <= column < box[3]:
                # The last that may be it needs no test, which spares the long outer ring.
                start, stop = rings.start[shell[hole]], rings.start[shell[hole] + 1]
                if shell[hole] != hole and _surrounds(rows[start:stop], columns[start:stop], row, column):
                    break
                shell[hole] = other


def _assemble(grid: Grid, labels: np.ndarray, following: np.ndarray, spans: np.ndarray, tape: np.ndarray) -> Geometries:
    vertices, walks = np.empty(spans[1].sum(), np.int64), np.empty((2, labels.size), np.int64)
    firsts, ends = walks[:, : _join(following, spans, tape, vertices, walks)]
    pinches, numbers = np.unique(vertices[vertices & PINCH != 0], return_inverse=True)
    room = ends.size + numbers.size
    rings = _Rings._make([*np.zeros((4, room + 1), np.int64), np.empty((room, 4), np.int64)])
    rows, columns = np.empty((2, vertices.size + room), np.int64)
    count = _untangle(
        (vertices, ends, labels[firsts], numbers), grid.columns + 1, np.full(pinches.size, -1), rows, columns, rings
    )
    label, start, size, area = (values[:count] for values in rings[:4])
    shell, corner = np.empty(count, np.int64), rows[start] * (grid.columns + 1) + columns[start]
    _find_shells(rings, rows, columns, np.lexsort((np.abs(area), label)), shell)
    order = np.lexsort((corner, area < 0, corner[shell], label))
    taken = np.repeat(start[order] - (np.cumsum(size[order]) - size[order]), size[order]) + np.arange(size.sum())
    shells = np.flatnonzero(area[order] > 0)
    parts = np.unique(label[order][shells], return_counts=True)[1]
    x, y = grid.west + columns[taken] * grid.cell_width, grid.north - rows[taken] * grid.cell_height
    return multipolygons(x, y, size[order], np.diff(shells, append=count), parts)


class Polygons:
    """Gathers the tiles' chains: their ends in memory and their vertices in a file."""

    def __init__(self, job: Job) -> None:
        self._grid, self._vertices = job.inputs.grid, Tape(job.scratch / "outlines", np.int64)
        self._chains: list[Chains] = []

    def add(self, outlines: Outlines) -> None:
        self._chains.append(outlines.chains)
        self._vertices.add(outlines.vertices)

    def batches(self, advance: Callable[[float], None]) -> Iterator[tuple[np.ndarray, Geometries]]:
        """Labels in ascending order, with their shapes."""
        if not self._vertices.size:
            return
        label, first_edge, next_edge, size = map(np.concatenate, zip(*self._chains))
        self._chains, by_label = [], label.argsort(kind="stable")
        labels, firsts = np.unique(label[by_label], return_index=True)
        spans, firsts = np.array([np.cumsum(size) - size, size]), np.append(firsts, label.size)
        for batch in batches(np.add.reduceat(size[by_label] + VERTICES_PER_CHAIN, firsts[:-1]), VERTICES_PER_BATCH):
            advance(batch.start / labels.size)
            chains = by_label[firsts[batch.start] : firsts[batch.stop]]
            chains = chains[first_edge[chains].argsort()]
            following = np.searchsorted(first_edge[chains], next_edge[chains])
            own = label[chains].astype(np.int64)
            yield labels[batch], _assemble(self._grid, own, following, spans.take(chains, 1), self._vertices.mapped())
