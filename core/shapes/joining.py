"""Joining lines that meet end to end. Registers and maps often split a pipe or a river in the middle of a road.

Line ``n`` has the *ends* ``2 n``, at its first vertex, and ``2 n + 1``, at its last.
"""

from __future__ import annotations

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import first_of_each, ranges, starts_of
from ..engine.perimeter import NOWHERE
from .layer import GridShapes, cell_of

MOST_ENDS = 6  # In one cell, of which every pair is compared.


def end_vertices(lines: GridShapes) -> np.ndarray:
    """List the vertex of each end."""
    return np.column_stack([lines.starts[:-1], lines.starts[1:] - 1]).ravel()


def _cells_of_ends(lines: GridShapes) -> np.ndarray:
    """Give each end a number, which it shares with the others in its cell."""
    vertices = end_vertices(lines)
    places = np.column_stack([cell_of(lines.rows[vertices]), cell_of(lines.columns[vertices])])
    return np.unique(places, axis=0, return_inverse=True)[1].ravel()


def joints(lines: GridShapes) -> np.ndarray:
    """List the pairs of ends at which two lines meet in a cell."""
    cell = _cells_of_ends(lines)
    by_cell = cell.argsort(kind="stable")
    pairs = np.vstack([np.column_stack([by_cell[:-apart], by_cell[apart:]]) for apart in range(1, MOST_ENDS)])
    one, other = pairs.T
    return pairs[(cell[one] == cell[other]) & (one // 2 != other // 2)]


def _straightest_in_each_cell(lines: GridShapes, pairs: np.ndarray) -> np.ndarray:
    vertices = end_vertices(lines)
    near, far = vertices[pairs], vertices[pairs ^ 1]
    headings = np.arctan2(lines.rows[far] - lines.rows[near], lines.columns[far] - lines.columns[near])
    alignment = np.cos(np.diff(headings)[:, 0])  # -1 where the two lead opposite ways.
    return pairs[first_of_each(_cells_of_ends(lines)[pairs[:, 0]], alignment)]


@kernel
def _walk_chains(partner: PerItem, is_taken: PerItem, entries: PerItem, begins_chain: PerItem) -> None:
    """List the end by which each line is entered, chain after chain. Lines that form a ring stay apart."""
    count = 0
    for from_free_ends in (True, False):
        for first in range(partner.size):
            if is_taken[first // 2] or (from_free_ends and partner[first] != NOWHERE):
                continue
            begins_chain[count] = True
            end = first
            while end != NOWHERE:
                is_taken[end // 2] = True
                entries[count] = end
                count += 1
                end = partner[end ^ 1] if from_free_ends else NOWHERE


def joined(lines: GridShapes, pairs: np.ndarray) -> GridShapes:
    """Join some lines at pairs of their ends, and where pairs share a cell, at the straightest.

    Each chain runs as its first line does, or against it.
    """
    pairs = _straightest_in_each_cell(lines, pairs)
    partner = np.full(2 * lines.kinds.size, NOWHERE, np.int64)
    partner[pairs] = pairs[:, ::-1]
    entries = np.empty(lines.kinds.size, np.int64)
    begins_chain = np.zeros(entries.size, np.bool_)
    _walk_chains(partner, np.zeros_like(begins_chain), entries, begins_chain)

    sizes = np.diff(lines.starts)[entries // 2]
    ways = np.where(entries % 2, -1, 1)
    vertices = np.repeat(end_vertices(lines)[entries], sizes) + np.repeat(ways, sizes) * ranges(0, sizes)
    starts = np.append(starts_of(sizes)[begins_chain], vertices.size)
    return GridShapes(
        lines.rows[vertices], lines.columns[vertices], starts, *lines.of_parts(entries[begins_chain] // 2)
    )
