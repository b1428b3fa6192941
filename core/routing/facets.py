"""The steepest of the eight triangular facets round a cell (Tarboton 1997): its slope, and whom it leads to."""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerRow, Row
from ..engine.tiling import Tile
from ..rasters.grid import Grid

# Anticlockwise from east: the straight and the diagonal neighbour of each facet.
STRAIGHT, DIAGONAL = (0, 2, 2, 4, 4, 6, 6, 0), (1, 1, 3, 3, 5, 5, 7, 7)
EAST, NORTH, SOUTH = range(3)
# A later facet must be steeper by more than rounding can make it.
TIE = 1 + 1e-12


def cell_sides(grid: Grid, top: int, height: int) -> np.ndarray:
    """Return each row's metres to the next cell EAST, NORTH and SOUTH."""
    return grid.neighbour_distances(top, height).take([0, 2, 6], axis=1).clip(1e-9)


@helper
def _try_facet(
    cells: tuple[Row, Row, Row],
    near: float,
    far: float,
    facet: int,
    steepest: Row,
    receivers: Row | None,
) -> None:
    """Try one facet for a row. Slopes are compared as squares. NaN loses every comparison, so nodata takes no part.

    The facet is a right triangle: ``near`` metres to the straight neighbour, and ``far`` on to the diagonal one.
    """
    here, straight, diagonal = cells
    per_near = 1 / near
    per_far = 1 / far
    per_diagonal = 1 / math.hypot(near, far)
    to_straight = 1 << STRAIGHT[facet]
    to_diagonal = 1 << DIAGONAL[facet]
    for i in range(steepest.size):
        along = (here[i] - straight[i]) * per_near
        across = (straight[i] - diagonal[i]) * per_far
        aslant = (here[i] - diagonal[i]) * per_diagonal

        # The steeper of the facet's two sides, unless the plane's own way down runs between them.
        slope = along * along if along > 0 else 0.0
        by_diagonal = aslant * abs(aslant) > slope
        slope = aslant * aslant if by_diagonal else slope
        between = (across > 0) & (across * near < along * far)
        slope = along * along + across * across if between else slope

        steeper = slope > steepest[i] * TIE
        steepest[i] = slope if steeper else steepest[i]
        if receivers is not None:
            ways = to_diagonal if by_diagonal else to_straight
            ways = to_straight + to_diagonal if between else ways
            receivers[i] = ways if steeper else receivers[i]


@helper
def _widen(elevations: Row, out: Row) -> None:
    for i in range(out.size):
        out[i] = elevations[i]


@helper
def _take_roots(squares: Row, factor: float) -> None:
    for i in range(squares.size):
        squares[i] = math.sqrt(squares[i]) * factor


@helper
def _keep_ways(ways: Row, steepest: Row, out: Row) -> None:
    for i in range(out.size):
        out[i] = ways[i] * (steepest[i] > 0)


@helper
def _neighbours(row: int, towards: int) -> tuple[int, int]:
    """Find where a row's neighbours in one direction start, in three padded rows that take turns."""
    return (row + ROW_STEP[towards]) % 3, 1 + COLUMN_STEP[towards]


@kernel
def _find(
    elevations: Padded,
    sides: PerRow,
    factor: float,
    rows: Lookup,
    slopes: Padded,
    ways: Row | None,
    receivers: Padded | None,
) -> None:
    """Find the ``slopes``, or else the ``receivers`` if they are given. ``slopes`` is then one row to work in.

    ``rows`` holds the last three rows read, in Float64. Once the row below it is among them, a row's facets are tried.
    ``ways`` is room for one row of receivers.
    """
    for row in range(-1, sides.shape[0] + 1):
        _widen(elevations[row + 1], rows[(row + 1) % 3])
        if row < 1:
            continue
        steepest = slopes[min(row, len(slopes) - 1), 1:-1]
        steepest[:] = 0
        for facet in range(8):
            here = rows[row % 3, 1:]
            turn, first = _neighbours(row, STRAIGHT[facet])
            straight = rows[turn, first:]
            turn, first = _neighbours(row, DIAGONAL[facet])
            diagonal = rows[turn, first:]
            east = sides[row - 1, EAST]
            upright = sides[row - 1, NORTH if facet < 4 else SOUTH]
            near, far = (upright, east) if ROW_STEP[STRAIGHT[facet]] else (east, upright)
            _try_facet((here, straight, diagonal), near, far, facet, steepest, ways)
        if receivers is None:
            _take_roots(steepest, factor)
        else:
            _keep_ways(ways, steepest, receivers[row, 1:-1])


def slopes_of(grid: Grid, tile: Tile, elevations: np.ndarray, metres_per_unit: float) -> np.ndarray:
    """Find the slopes in m/m, or 0 where no neighbour is lower. ``elevations`` have a halo; the ring is not set."""
    slopes = np.empty(tile.padded)
    _find(
        elevations,
        cell_sides(grid, tile.top, tile.height),
        float(metres_per_unit),
        np.empty((3, tile.width + 2)),
        slopes,
        None,
        None,
    )
    return slopes


def facet_receivers(grid: Grid, tile: Tile, elevations: np.ndarray) -> np.ndarray:
    """Find each cell's receivers by D-infinity, as a bit for each code."""
    receivers = np.zeros(tile.padded, np.uint8)
    rows = np.empty((4, tile.width + 2))
    ways = np.zeros(tile.width, np.int64)
    _find(elevations, cell_sides(grid, tile.top, tile.height), 1.0, rows[:3], rows[3:], ways, receivers)
    return receivers
