"""The length of the step out of each cell, in metres on the ground."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Lookup, Padded
from ..engine.tiling import Tile
from ..rasters.grid import Grid

# Step lengths keep this many bits, so that sums of up to 2**24 of them are exact and the same in any order.
BITS = 28


@lru_cache(maxsize=8)
def _by_row_and_code(grid: Grid, top: int, height: int) -> np.ndarray:
    table = np.zeros((height + 2, 16))
    table[1:-1, :8] = grid.neighbour_distances(top, height)
    quantum = 2.0 ** (math.floor(math.log2(grid.distance(0, 0, 1, 0))) - BITS)
    return (table / quantum).round() * quantum


@kernel
def _look_up(codes: Padded, table: Lookup, out: Padded) -> None:
    for row in range(codes.shape[0]):
        line = codes[row]
        lengths = table[row]
        found = out[row]
        for i in range(line.size):
            found[i] = lengths[line[i]]


def step_lengths_of(grid: Grid, tile: Tile, codes: np.ndarray) -> np.ndarray:
    """Return the padded length of each cell's step, and 0 where flow ends."""
    step_lengths = np.empty(codes.shape)
    _look_up(codes, _by_row_and_code(grid, tile.top, tile.height), step_lengths)
    return step_lengths
