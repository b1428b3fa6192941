"""Joining the tiles' chains into one valid multipolygon for each label.

Rings start at their first vertex in row order and are sorted by it, so nothing of the tiles is left in the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, Padded, PerItem, Strip
from ..engine.lists import batches, ranges, starts_of
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import rim_cells, set_ring
from ..engine.scratch import ScratchArray
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..vectors.wkb import Geometries, multipolygons

# For the headings east, north, west and south: the step, and the corner of the cell at which its edge ends.
DOWN, ACROSS = (0, -1, 0, 1), (1, 0, -1, 0)
END_ROW, END_COLUMN = (1, 0, 0, 1), (1, 1, 0, 0)
PINCH = 1  # The lowest bit of a vertex, set where two cells of the label meet corner to corner.
VERTICES_PER_BATCH, VERTICES_PER_CHAIN = 2**18, 20


class Chains(NamedTuple):
    label: np.ndarray
    first_edge: np.ndarray  # An edge is numbered 4 × its cell's index in the raster + its heading.
    next_edge: np.ndarray
    size: np.ndarray


class Outlines(NamedTuple):
    chains: Chains
    vertices: np.ndarray  # Each is 2 × (row × (columns + 1) + column) + PINCH.


@kernel
def _mark_edges(above: Strip, middle: Strip, below: Strip, edges: Strip) -> int:
    """Give each cell a bit for each heading. Returns how many cells have any."""
    count = np.uint32(0)
    for i in range(edges.size):
        label, around = window(above, middle, below, i)
        sides = (around[6] != label) | (around[0] != label) << 1 | (around[2] != label) << 2 | (around[4] != label) << 3
        edges[i] = sides if label else 0
        count = np.uint32(count + (edges[i] != 0))
    return count


@helper
def _edge_number(tile: Tile, columns: int, row: int, column: int, heading: int) -> int:
    return 4 * ((tile.top + row - 1) * columns + tile.left + column - 1) + heading


@kernel
def _trace(
    tile: Tile,
    columns: int,
    labels: Padded,
    edges: Padded,
    starts: Cells,
    chains: Lookup,
    vertices: PerItem,
) -> tuple[int, int]:
    """Trace the chains. A vertex stays where the border turns or the neighbour changes, so neighbours share theirs."""
    count = filled = 0
    for start in starts:
        for first_heading in range(4):
            row, column = start // (tile.width + 2), start % (tile.width + 2)
            heading = first_heading
            if not edges[row, column] >> heading & 1:
                continue
            label = labels[row, column]
            before = filled
            chains[0, count] = label
            chains[1, count] = _edge_number(tile, columns, row, column, heading)
            while edges[row, column] >> heading & 1:
                edges[row, column] -= 1 << heading
                right = (heading + 3) % 4
                ahead = row + DOWN[heading], column + ACROSS[heading]
                aslant = labels[ahead[0] + DOWN[right], ahead[1] + ACROSS[right]]
                corner_row = tile.top + row - 1 + END_ROW[heading]
                corner_column = tile.left + column - 1 + END_COLUMN[heading]
                corner = corner_row * (columns + 1) + corner_column
                blocked = labels[ahead] != label
                vertices[filled] = 2 * corner + (blocked and aslant == label)
                filled += blocked or aslant != labels[row + DOWN[right], column + ACROSS[right]]
                if blocked:
                    heading = (heading + 1) % 4
                elif aslant == label:
                    row, column = ahead[0] + DOWN[right], ahead[1] + ACROSS[right]
                    heading = right
                else:
                    row, column = ahead
            chains[2, count] = _edge_number(tile, columns, row, column, heading)
            chains[3, count] = filled - before
            count += 1
    return count, filled


def trace(tiling: Tiling, tile: Tile, index: np.ndarray, table: np.ndarray | None = None) -> Outlines:
    """Trace a tile's outlines. ``index`` has a halo, and holds labels, or else their places in a ``table``."""
    edges = np.empty(tile.padded, np.uint8)
    room = 4 * _mark_edges(*three_rows(index), centres(edges))
    set_ring(edges, 0)
    # From the rim first, or a chain that comes in from another tile would be found piece by piece.
    starts = np.append(rim_cells(tiling, tile), np.flatnonzero(edges != 0))
    chains = np.empty((4, room), np.int64)
    vertices = np.empty(room + 1, np.int64)
    count, filled = _trace(tile, tiling.columns, index, edges, starts, chains, vertices)
    label, *others = chains[:, :count].copy()
    return Outlines(Chains(label if table is None else table[label], *others), vertices[:filled].copy())


class Borders(NamedTuple):
    """Closed borders, laid end to end. One may touch itself, where its vertex is a PINCH."""

    vertices: np.ndarray
    ends: np.ndarray
    labels: np.ndarray


class _Rings(NamedTuple):
    """Closed rings: the last vertex of each repeats its first."""

    label: np.ndarray
    start: np.ndarray
    size: np.ndarray
    area: np.ndarray  # In cells, and negative for a hole.


@kernel
def _join(following: PerItem, spans: Lookup, chain_vertices: PerItem, out: PerItem, rings: Lookup) -> int:
    """Lay the chains of each ring end to end. ``rings`` get a chain of each, and where it ends in ``out``."""
    count = filled = 0
    for first in range(following.size):
        chain = first
        if following[chain] < 0:
            continue
        while following[chain] >= 0:
            for i in range(spans[1, chain]):
                out[filled + i] = chain_vertices[spans[0, chain] + i]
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
    borders: Borders,
    pinch_numbers: PerItem,
    pitch: int,
    place_of_pinch: PerItem,
    rows: PerItem,
    columns: PerItem,
    rings: _Rings,
) -> int:
    """Split each ring that touches itself, into a shell and a hole or into two holes."""
    vertices, ends, labels = borders
    count = start = pinches = 0
    for border in range(ends.size):
        top = start  # The vertices that are not in a ring yet are stacked in place.
        for i in range(start, ends[border]):
            vertex = vertices[i]
            if vertex & PINCH:
                pinch = pinch_numbers[pinches]
                pinches += 1
                earlier = place_of_pinch[pinch]
                if start <= earlier < top and vertices[earlier] == vertex:
                    _close(vertices[earlier:top], pitch, rows, columns, rings, count)
                    rings.label[count] = labels[border]
                    count += 1
                    top = earlier
                place_of_pinch[pinch] = top
            vertices[top] = vertex
            top += 1
        _close(vertices[start:top], pitch, rows, columns, rings, count)
        rings.label[count] = labels[border]
        count += 1
        start = ends[border]
    return count


@kernel
def _list_sides(rings: _Rings, wanted: PerItem, rows: PerItem, columns: PerItem, out: Lookup) -> None:
    """List the ring, the row and the column of each upright side of a cell along the ``wanted`` rings."""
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
    """Find each ring's shell, which for a shell is itself.

    West of a hole's first corner lies land of its own polygon. The next border of the label that way is either the
    shell, or another hole in it that begins no later.
    """
    shell = np.arange(rings.label.size, dtype=np.int64)
    is_hole = rings.area < 0
    wanted = np.flatnonzero(np.isin(rings.label, rings.label[is_hole]))
    climbed = np.append(0, np.cumsum(np.abs(np.diff(rows))))
    elevations = climbed[rings.start[wanted + 1] - 1] - climbed[rings.start[wanted]]
    sides = np.empty((3, elevations.sum()), np.int64)
    _list_sides(rings, wanted, rows, columns, sides)
    ring, row, column = sides[:, np.lexsort((sides[2], sides[1], rings.label[sides[0]]))]
    first_corner = rings.start[ring]
    at_first_corner = np.flatnonzero(is_hole[ring] & (row == rows[first_corner]) & (column == columns[first_corner]))
    holes = ring[at_first_corner]
    shell[holes] = ring[at_first_corner - 1]
    _inherit_shells(holes, shell)
    return shell


def assemble(grid: Grid, borders: Borders) -> Geometries:
    """Make a multipolygon of each label's borders. Uses up the borders."""
    vertices, ends, _ = borders
    pinches, pinch_numbers = np.unique(vertices[vertices & PINCH != 0], return_inverse=True)
    room = ends.size + pinch_numbers.size
    rings = _Rings._make(np.zeros((4, room + 1), np.int64))
    rows, columns = np.zeros((2, vertices.size + room), np.int64)
    place_of_pinch = np.full(pinches.size, -1, np.int64)
    count = _untangle(borders, pinch_numbers, grid.columns + 1, place_of_pinch, rows, columns, rings)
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


def borders_of(labels: np.ndarray, following: np.ndarray, spans: np.ndarray, chain_vertices: np.ndarray) -> Borders:
    """Join chains into borders. Each has a label, the chain after it, and its span in ``chain_vertices``."""
    vertices = np.empty(spans[1].sum(), np.int64)
    found = np.empty((2, labels.size), np.int64)
    firsts, ends = found[:, : _join(following, spans, chain_vertices, vertices, found)]
    return Borders(vertices, ends, labels[firsts])


class Polygons:
    """Gathers the tiles' chains: their ends in memory and their vertices in a file."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._vertices = ScratchArray(run.scratch / "outlines", np.int64)
        self._chains: list[Chains] = []

    def add(self, outlines: Outlines) -> None:
        self._chains.append(outlines.chains)
        self._vertices.add(outlines.vertices)

    def borders(self, advance: Callable[[float], None]) -> Iterator[tuple[np.ndarray, Borders]]:
        """Yield the labels in ascending order, some at a time, with their borders."""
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
            yield labels[batch], borders_of(chain_labels, following, spans.take(chains, 1), self._vertices.mapped())

    def batches(self, advance: Callable[[float], None]) -> Iterator[tuple[np.ndarray, Geometries]]:
        """Yield the labels in ascending order, some at a time, with their shapes."""
        for labels, borders in self.borders(advance):
            yield labels, self._run.aside(borders.vertices.size, partial(assemble, self._run.grid, borders))
