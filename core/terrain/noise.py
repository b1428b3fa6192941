"""Smooth noise, to stand for a DEM's error. It depends only on the place and a seed, so any window can have it.

Every fourth row and column is a lattice of random numbers, and a cubic B-spline runs between them. That is much like
white noise under a Gaussian of two cells, for a fraction of the work.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Row, Unpadded
from ..rasters.grid import Grid

SPACING = TAPS = 4


def _spline_weights() -> np.ndarray:
    """Return the weights of four lattice points, for each place between the middle two. Their squares add up to 1."""
    t = np.arange(SPACING)[:, None] / SPACING
    weights = np.hstack([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * (1 - t) ** 3 - 6 * (1 - t) ** 2 + 4, t**3])
    return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)


WEIGHTS = _spline_weights()


@helper
def _mixed(bits: int) -> int:
    """Scramble 64 bits, as SplitMix64 does (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def _draw(seed: int, row: int, first_column: int, deviation: float, lattice: Row) -> None:
    """Fill in a row of the lattice with numbers that are spread evenly round 0."""
    of_row = _mixed(_mixed(np.uint64(seed)) + np.uint64(row))
    scale = np.float32(deviation * math.sqrt(12) / 2**32)
    for i in range(lattice.size):
        lattice[i] = np.float32(np.int32(_mixed(of_row + np.uint64(first_column + i)))) * scale


@helper
def _interpolate_along(lattice: Row, weights: Lookup, out: Row) -> None:
    for i in range(out.size // SPACING):
        for place in range(SPACING):
            value = np.float32(0)
            for tap in range(TAPS):
                value += weights[place, tap] * lattice[i + tap]
            out[SPACING * i + place] = value


@helper
def _add_between(first: Row, second: Row, third: Row, fourth: Row, weights: Row, elevations: Row) -> None:
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for i in range(elevations.size):
        elevations[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]


@kernel
def _add_noise(
    seed: int, deviation: float, top: int, left: int, weights: Lookup, lattice: Row, rows: Lookup, elevations: Unpadded
) -> None:
    """Add noise to a window. ``rows`` has room for four rows of the lattice, with a value for every column."""
    start = left % SPACING
    next_row = top // SPACING
    for row in range(elevations.shape[0]):
        first = (top + row) // SPACING
        while next_row < first + TAPS:
            _draw(seed, next_row, left // SPACING, deviation, lattice)
            _interpolate_along(lattice, weights, rows[next_row % TAPS])
            next_row += 1
        _add_between(
            rows[first % TAPS][start:],
            rows[(first + 1) % TAPS][start:],
            rows[(first + 2) % TAPS][start:],
            rows[(first + 3) % TAPS][start:],
            weights[(top + row) % SPACING],
            elevations[row],
        )


class Noise(NamedTuple):
    seed: int
    deviation: float  # The standard one, as stored.

    def add_to(self, elevations: np.ndarray, grid: Grid, top: int, left: int) -> None:
        """Add the noise of a window."""
        # Cells count from the origin of the map, so that a larger DEM has the same noise in the same place. Most grids
        # have a corner or a centre there, and this rounds both safely.
        top += math.floor(0.25 - grid.north / grid.cell_height)
        left += math.floor(0.25 + grid.west / grid.cell_width)
        intervals = elevations.shape[1] // SPACING + 2
        lattice = np.empty(intervals + TAPS - 1, np.float32)
        rows = np.empty((TAPS, SPACING * intervals), np.float32)
        _add_noise(self.seed, self.deviation, top, left, WEIGHTS, lattice, rows, elevations)
