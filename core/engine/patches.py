"""Patches: groups of marked cells that are joined over 8 neighbours, across any number of tiles.

Each tile numbers its own *pieces*. The driver then joins those that touch across the tiles' borders.
"""

from __future__ import annotations

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from .jit import helper, kernel
from .layouts import Cells, PerItem, PerNode, Raveled, Steps
from .neighbours import steps
from .perimeter import NOWHERE, node_at, per_node, position_of, slot_count
from .tiling import Tile, Tiling

NO_PIECE = 0
_SCANNED_EARLIER = (1, 2, 3, 4)  # The codes from north-east to west.


@helper
def find_root(parent: PerItem, item: int) -> int:
    """Find an item's root in a union-find, and halve the path on the way."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@helper
def unite(parent: PerItem, one: int, other: int) -> int:
    """Join the groups of two items. The lesser root stays one, and is returned."""
    one = find_root(parent, one)
    other = find_root(parent, other)
    parent[max(one, other)] = min(one, other)
    return min(one, other)


@helper
def _number_roots(parent: PerItem) -> int:
    """Replace each item's parent by the number of its group, from 0. Returns the highest."""
    highest = 0
    for item in range(1, parent.size):
        if parent[item] == item:
            highest += 1
            parent[item] = highest
        else:
            parent[item] = parent[parent[item]]  # A parent is always an earlier item.
    return highest


@kernel
def _label(marked: Cells, step: Steps, parent: PerItem, pieces: Raveled) -> int:
    drafts = 0
    for index in marked:
        cell = np.uint64(index)
        piece = np.uint32(NO_PIECE)
        for towards in _SCANNED_EARLIER:
            other = pieces[cell + step[towards]]
            if other and other != piece:
                piece = np.uint32(unite(parent, piece, other)) if piece else other
        if not piece:
            drafts += 1
            piece = parent[drafts] = np.uint32(drafts)
        pieces[cell] = piece
    parent[NO_PIECE] = NO_PIECE
    count = _number_roots(parent[: drafts + 1])
    for cell in marked:
        pieces[cell] = parent[pieces[cell]]
    return count


def pieces_of(tile: Tile, marked: np.ndarray) -> tuple[np.ndarray, int]:
    """Number each cell's piece from 1, and count the pieces. ``marked`` is padded, and its ring is not marked."""
    pieces = np.zeros(tile.padded, np.uint32)
    cells = np.flatnonzero(marked)
    parent = np.empty(cells.size + 1, np.uint32)
    return pieces, _label(cells, steps(tile.width), parent, pieces.ravel())


def only(pieces: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Number the cells' pieces anew, without those that are not ``kept``. That has an item for NO_PIECE too."""
    return np.where(kept, np.cumsum(kept, dtype=np.uint32), np.uint32(NO_PIECE)).take(pieces)


@kernel
def _join_across_borders(tiling: Tiling, piece_at: PerNode, parent: PerItem) -> int:
    slots = slot_count(tiling)
    for node in range(piece_at.size):
        if piece_at[node] == NO_PIECE:
            continue
        number = node // slots
        row, column = position_of(tiling, number, node - number * slots)
        for towards in _SCANNED_EARLIER:
            other = node_at(tiling, row + ROW_STEP[towards], column + COLUMN_STEP[towards])
            if other != NOWHERE and other // slots != number and piece_at[other] != NO_PIECE:
                unite(parent, piece_at[node], piece_at[other])
    return _number_roots(parent)


class Pieces:
    """The pieces of all tiles, numbered on from one tile to the next."""

    def __init__(self, tiling: Tiling) -> None:
        self._tiling = tiling
        self._piece_at = per_node(tiling, np.int64)
        self._of_tile: dict[int, slice] = {}
        self._count = 0

    def add(self, tile: Tile, on_rim: np.ndarray, count: int) -> None:
        """Add a tile's pieces. ``on_rim`` is the tile's own piece at each slot."""
        self._piece_at[tile.number] = np.where(on_rim, on_rim.astype(np.int64) + self._count, NO_PIECE)
        self._of_tile[tile.number] = slice(self._count, self._count + count)
        self._count += count

    def of(self, tile: Tile) -> slice:
        """Return where a tile's pieces stand among all."""
        return self._of_tile[tile.number]

    def patches(self) -> tuple[np.ndarray, int]:
        """Return the patch of each piece, from 0, and how many there are."""
        parent = np.arange(self._count + 1, dtype=np.int64)
        count = _join_across_borders(self._tiling, self._piece_at.ravel(), parent)
        return parent[1:] - 1, count
