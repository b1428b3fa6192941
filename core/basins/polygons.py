"""Joining the tiles' chains into one valid multipolygon for each label.

Rings start at their first vertex in row order and are sorted by it, so nothing of the tiles is left in the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem
from ..engine.lists import batches, ranges, starts_of
from ..engine.scratch import Tape
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..vectors.wkb import Geometries, multipolygons
from .outlines import PINCH, Chains, Outlines

VERTICES_PER_BATCH, VERTICES_PER_CHAIN = 2**18, 20


class Walks(NamedTuple):
    """Closed borders, laid end to end. One may touch itself, where its vertex is a PINCH."""

    vertices: np.ndarray
    ends: np.ndarray
    labels: np.ndarray


class _Rings(NamedTuple):
    """Closed: the last vertex of each repeats its first."""

    label: np.ndarray
    start: np.ndarray
    size: np.ndarray
    area: np.ndarray  # In cells, and negative for a hole.


@kernel
def _join(following: PerItem, spans: Lookup, tape: PerItem, out: PerItem, rings: Lookup) -> int:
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
            next_chain = following[chain]
            following[chain] = -1
            chain = next_chain
        rings[0, count] = first
        rings[1, count] = filled
        count += 1
    return count


@helper
def _close(loop: PerItem, pitch: int, rows: PerItem, columns: PerItem, rings: _Rings, number: int) -> None:
    first = 0
    at = rings.start[number]
    area = 0
    for i in range(loop.size):
        first = i if loop[i] < loop[first] else first
    for i in range(loop.size + 1):
        corner = loop[first + i if first + i < loop.size else first + i - loop.size] >> 1
        rows[at + i], columns[at + i] = divmod(corner, pitch)
        area += (columns[at + i] - columns[at + i - 1]) * rows[at + i] if i else 0
    rings.size[number] = loop.size + 1
    rings.area[number] = area
    rings.start[number + 1] = at + loop.size + 1


@kernel
def _untangle(
    walks: Walks,
    pinch_numbers: PerItem,
    pitch: int,
    place_of_pinch: PerItem,
    rows: PerItem,
    columns: PerItem,
    rings: _Rings,
) -> int:
    """A ring that touches itself is split there, into a shell and a hole or into two holes."""
    vertices, ends, labels = walks
    count = start = pinches = 0
    for walk in range(ends.size):
        top = start  # The vertices that are not in a ring yet are stacked in place.
        for i in range(start, ends[walk]):
            vertex = vertices[i]
            if vertex & PINCH:
                pinch = pinch_numbers[pinches]
                pinches += 1
                earlier = place_of_pinch[pinch]
                if start <= earlier < top and vertices[earlier] == vertex:
                    _close(vertices[earlier:top], pitch, rows, columns, rings, count)
                    rings.label[count] = labels[walk]
                    count += 1
                    top = earlier
                place_of_pinch[pinch] = top
            vertices[top] = vertex
            top += 1
        _close(vertices[start:top], pitch, rows, columns, rings, count)
        rings.label[count] = labels[walk]
        count += 1
        start = ends[walk]
    return count


@kernel
def _list_sides(rings: _Rings, wanted: PerItem, rows: PerItem, columns: PerItem, out: Lookup) -> None:
    """The ring, the row and the column of each upright side of a cell along the ``wanted`` rings."""
    count = 0
    for ring in wanted:
        for i in range(rings.start[ring], rings.start[ring + 1] - 1):
            for row in range(min(rows[i], rows[i + 1]), max(rows[i], rows[i + 1])):
                out[0, count] = ring
                out[1, count] = row
                out[2, count] = columns[i]
                count += 1


@kernel
def _inherit_shells(holes: PerItem, shell: PerItem) -> None:
    for hole in holes:
        shell[hole] = shell[shell[hole]]


def _shells(rings: _Rings, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each ring's shell, which for a shell is itself.

    West of a hole's first corner lies land of its own polygon. The next border of the label that way is either the
    shell, or another hole in it that begins no later.
    """
    shell = np.arange(rings.label.size, dtype=np.int64)
    is_hole = rings.area < 0
    wanted = np.flatnonzero(np.isin(rings.label, rings.label[is_hole]))
    climbed = np.append(0, np.cumsum(np.abs(np.diff(rows))))
    heights = climbed[rings.start[wanted + 1] - 1] - climbed[rings.start[wanted]]
    sides = np.empty((3, heights.sum()), np.int64)
    _list_sides(rings, wanted, rows, columns, sides)
    ring, row, column = sides[:, np.lexsort((sides[2], sides[1], rings.label[sides[0]]))]
    first_corner = rings.start[ring]
    at_first_corner = np.flatnonzero(is_hole[ring] & (row == rows[first_corner]) & (column == columns[first_corner]))
    holes = ring[at_first_corner]
    shell[holes] = ring[at_first_corner - 1]
    _inherit_shells(holes, shell)
    return shell


def assemble(grid: Grid, walks: Walks) -> Geometries:
    """Uses up the walks."""
    vertices, ends, _ = walks
    pinches, pinch_numbers = np.unique(vertices[vertices & PINCH != 0], return_inverse=True)
    room = ends.size + pinch_numbers.size
    rings = _Rings._make(np.zeros((4, room + 1), np.int64))
    rows, columns = np.zeros((2, vertices.size + room), np.int64)
    place_of_pinch = np.full(pinches.size, -1, np.int64)
    count = _untangle(walks, pinch_numbers, grid.columns + 1, place_of_pinch, rows, columns, rings)
    rings = _Rings(rings.label[:count], rings.start[: count + 1], rings.size[:count], rings.area[:count])
    shell = _shells(rings, rows, columns)

    start = rings.start[:-1]
    corner = rows[start] * (grid.columns + 1) + columns[start]
    order = np.lexsort((corner, rings.area < 0, corner[shell], rings.label))
    sizes = rings.size[order]
    taken = ranges(start[order], sizes)
    shells = np.flatnonzero(rings.area[order] > 0)
    _, parts = np.unique(rings.label[order][shells], return_counts=True)
    x = grid.west + columns[taken] * grid.cell_width
    y = grid.north - rows[taken] * grid.cell_height
    return multipolygons(x, y, sizes, np.diff(shells, append=count), parts)


def walks_of(labels: np.ndarray, following: np.ndarray, spans: np.ndarray, tape: np.ndarray) -> Walks:
    """From chains, each with its label, the chain after it, and its first vertex on the tape and their number."""
    vertices = np.empty(spans[1].sum(), np.int64)
    found = np.empty((2, labels.size), np.int64)
    firsts, ends = found[:, : _join(following, spans, tape, vertices, found)]
    return Walks(vertices, ends, labels[firsts])


class Polygons:
    """Gathers the tiles' chains: their ends in memory and their vertices in a file."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._vertices = Tape(run.scratch / "outlines", np.int64)
        self._chains: list[Chains] = []

    def add(self, outlines: Outlines) -> None:
        self._chains.append(outlines.chains)
        self._vertices.add(outlines.vertices)

    def walks(self, advance: Callable[[float], None]) -> Iterator[tuple[np.ndarray, Walks]]:
        """Labels in ascending order, some at a time, with their borders."""
        if not self._vertices.size:
            return
        label, first_edge, next_edge, size = map(np.concatenate, zip(*self._chains))
        self._chains = []
        by_label = label.argsort(kind="stable")
        labels, firsts = np.unique(label[by_label], return_index=True)
        spans = np.array([starts_of(size), size])
        costs = np.add.reduceat(size[by_label] + VERTICES_PER_CHAIN, firsts)
        firsts = np.append(firsts, label.size)
        for batch in batches(costs, VERTICES_PER_BATCH):
            advance(batch.start / labels.size)
            chains = by_label[firsts[batch.start] : firsts[batch.stop]]
            chains = chains[self._run.aside(chains.size, first_edge[chains].argsort)]
            following = np.searchsorted(first_edge[chains], next_edge[chains])
            chain_labels = label[chains].astype(np.int64)
            yield labels[batch], walks_of(chain_labels, following, spans.take(chains, 1), self._vertices.mapped())

    def batches(self, advance: Callable[[float], None]) -> Iterator[tuple[np.ndarray, Geometries]]:
        """The same with their shapes."""
        for labels, walks in self.walks(advance):
            yield labels, self._run.aside(walks.vertices.size, partial(assemble, self._run.grid, walks))
