"""Flowtile's direction codes, and how kernels look at a cell's eight neighbours."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP, UNDEFINED
from .jit import helper
from .layouts import Strip
from .tiling import Tile

# Among equally good ways on, a straight step goes before a diagonal one.
STRAIGHT_FIRST = (0, 2, 4, 6, 1, 3, 5, 7)
_DIAGONALS = 0b10101010


@lru_cache(maxsize=16)
def steps(width: int) -> np.ndarray:
    """Return what to add to a cell of a padded tile to reach the one that each code points to.

    Unsigned, so that Numba spends nothing on negative indices: adding wraps round.
    """
    offsets = np.zeros(16, np.int64)
    offsets[:8] = np.array(ROW_STEP) * (width + 2) + COLUMN_STEP
    return offsets.view(np.uint64)


def neighbours_of(tile: Tile, cells: np.ndarray) -> np.ndarray:
    """Return a row of eight neighbours for each of some cells inside the ring."""
    return cells[:, None] + steps(tile.width).view(np.int64)[:8]


def first_of_mask(order: tuple[int, ...], none: int) -> np.ndarray:
    """List the code of the first neighbour in ``order``, for each set of them as 8 bits."""
    return np.array([next((code for code in order if mask >> code & 1), none) for mask in range(256)], np.uint8)


FIRST_WAY = first_of_mask(STRAIGHT_FIRST, UNDEFINED)
_LOWEST_CODE = first_of_mask(tuple(range(8)), UNDEFINED)


def three_rows(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View a whole tile as one long row, with the rows above and below it.

    LLVM vectorises a kernel only when it is a single loop over such views.
    """
    pitch = padded.shape[1]
    cells = padded.ravel()
    return cells[: -2 * pitch], cells[pitch:-pitch], cells[2 * pitch :]


def centres(padded: np.ndarray) -> np.ndarray:
    """View the cells at the centres of ``three_rows``. The sides of the ring are among them."""
    pitch = padded.shape[1]
    return padded.ravel()[pitch + 1 : -pitch - 1]


@helper
def opposite(code: int) -> int:
    return (code + 4) % 8


@helper
def window(above: Strip, middle: Strip, below: Strip, i: int) -> tuple[Any, tuple[Any, ...]]:
    """Return a cell's value, and its neighbours' in code order."""
    return middle[i + 1], (
        middle[i + 2],
        above[i + 2],
        above[i + 1],
        above[i],
        middle[i],
        below[i],
        below[i + 1],
        below[i + 2],
    )


@helper
def take_first(mask: int) -> tuple[int, int]:
    """Return the lowest code in a set of neighbours, given as 8 bits of a uint64, and the set without it."""
    return _LOWEST_CODE[mask], mask & (mask - np.uint64(1))


@helper
def is_saddle(lower: int) -> bool:
    """Tell whether some lower neighbours, as 8 bits, fall into groups that do not touch.

    With no table, it vectorises.
    """
    before = np.uint8(lower << 1 | lower >> 7)
    after = np.uint8(lower >> 1 | lower << 7)
    joined = np.uint8(lower | (before & after & _DIAGONALS))  # Two straight neighbours touch across their corner.
    starts = np.uint8(joined & ~(joined << 1 | joined >> 7))
    return (starts & np.uint8(starts - 1)) != 0
