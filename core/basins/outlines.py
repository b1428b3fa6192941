"""Tracing the borders between labels in one tile.

An *edge* is one side of a cell, run along with the cell on the left, so shells go anticlockwise and holes clockwise.
A *chain* is as much of a ring as lies in one tile. Cells that meet only at a corner are kept apart, as a valid polygon
needs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, Padded, PerItem, Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import rim_cells, set_ring
from ..engine.tiling import Tile, Tiling

# For the headings east, north, west and south: the step, and the corner of the cell at which its edge ends.
DOWN, ACROSS = (0, -1, 0, 1), (1, 0, -1, 0)
END_ROW, END_COLUMN = (1, 0, 0, 1), (1, 1, 0, 0)
PINCH = 1  # The lowest bit of a vertex, set where two cells of the label meet corner to corner.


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
    """A bit for each heading. Returns how many cells have any."""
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
    """Keeps a vertex where the border turns or the neighbour changes, so that neighbours have the same ones."""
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
    """``index`` is padded with a halo, and holds labels, or else their places in a ``table``."""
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
