"""The steepest of the eight triangular facets round a cell (Tarboton 1997): its slope, and whom it leads to."""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerRow, Row
from ..engine.neighbours import window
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
    receivers: Row,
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
        ways = to_diagonal if by_diagonal else to_straight
        ways = to_straight + to_diagonal if between else ways
        receivers[i] = ways if steeper else receivers[i]


@helper
def _widen(elevations: Row, out: Row) -> None:
    for i in range(out.size):
        out[i] = elevations[i]


@helper
def _keep_ways(ways: Row, steepest: Row, out: Row) -> None:
    for i in range(out.size):
        out[i] = ways[i] * (steepest[i] > 0)


@helper
def _neighbours(row: int, towards: int) -> tuple[int, int]:
    """Find where a row's neighbours in one direction start, in three padded rows that take turns."""
    return (row + ROW_STEP[towards]) % 3, 1 + COLUMN_STEP[towards]


@kernel
def _find_receivers(
    elevations: Padded, sides: PerRow, rows: Lookup, steepest: Row, ways: Row, receivers: Padded
) -> None:
    """Try each row's facets once the row below it is among ``rows``, which are the last three read, in Float64.

    ``steepest`` and ``ways`` are room for one row.
    """
    for row in range(-1, sides.shape[0] + 1):
        _widen(elevations[row + 1], rows[(row + 1) % 3])
        if row < 1:
            continue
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
        _keep_ways(ways, steepest, receivers[row, 1:-1])


def facet_receivers(grid: Grid, tile: Tile, elevations: np.ndarray) -> np.ndarray:
    """Find each cell's receivers by D-infinity, as a bit for each code."""
    receivers = np.zeros(tile.padded, np.uint8)
    rows = np.empty((3, tile.width + 2))
    ways = np.zeros(tile.width, np.int64)
    _find_receivers(elevations, cell_sides(grid, tile.top, tile.height), rows, np.empty(tile.width), ways, receivers)
    return receivers


@helper
def _greater(one: float, other: float) -> float:
    """Return the greater, or ``other`` in place of NaN."""
    return one if one > other else other


@helper
def _lower(one: float, other: float) -> float:
    """Return the lower of two elevations, of which either may be nodata."""
    return one if (one < other) | (other != other) else other


@helper
def _squared_slope(here: float, straight: float, diagonal: float, per_near: float, per_far: float) -> float:
    """Find the square of a facet's slope, as far as its way down can turn before it leaves by the diagonal."""
    along = _greater((here - straight) * per_near, 0.0)
    across = _greater((straight - diagonal) * per_far, 0.0)
    at_diagonal = along * (per_near / per_far)
    across = across if across < at_diagonal else at_diagonal
    return along * along + across * across


@helper
def _slopes_of_row(above: Row, middle: Row, below: Row, sides: Lookup, factor: float, out: Row) -> None:
    """With no need to know which facet is the steepest, all eight are tried at once."""
    per_east, per_north, per_south = 1 / sides[EAST], 1 / sides[NORTH], 1 / sides[SOUTH]
    per_north_east = 1 / math.hypot(sides[EAST], sides[NORTH])
    per_south_east = 1 / math.hypot(sides[EAST], sides[SOUTH])
    for i in range(out.size):
        centre, (east, north_east, north, north_west, west, south_west, south, south_east) = window(
            above, middle, below, i
        )
        here = np.float64(centre)
        # Of two facets with the same shape and straight neighbour, that with the lower diagonal one is the steeper.
        northern = np.float64(_lower(north_east, north_west))
        southern = np.float64(_lower(south_east, south_west))
        aslant = _greater((here - northern) * per_north_east, _greater((here - southern) * per_south_east, 0.0))
        steepest = aslant * aslant
        steepest = _greater(_squared_slope(here, np.float64(north), northern, per_north, per_east), steepest)
        steepest = _greater(_squared_slope(here, np.float64(south), southern, per_south, per_east), steepest)
        steepest = _greater(_squared_slope(here, np.float64(east), north_east, per_east, per_north), steepest)
        steepest = _greater(_squared_slope(here, np.float64(east), south_east, per_east, per_south), steepest)
        steepest = _greater(_squared_slope(here, np.float64(west), north_west, per_east, per_north), steepest)
        steepest = _greater(_squared_slope(here, np.float64(west), south_west, per_east, per_south), steepest)
        out[i] = math.sqrt(steepest) * factor


@kernel
def _find_slopes(elevations: Padded, sides: PerRow, factor: float, slopes: Padded) -> None:
    for row in range(1, len(slopes) - 1):
        _slopes_of_row(
            elevations[row - 1], elevations[row], elevations[row + 1], sides[row - 1], factor, slopes[row, 1:-1]
        )


def slopes_of(grid: Grid, tile: Tile, elevations: np.ndarray, metres_per_unit: float) -> np.ndarray:
    """Find the slopes in m/m, or 0 where no neighbour is lower. ``elevations`` have a halo; the ring is not set."""
    slopes = np.empty(tile.padded)
    _find_slopes(elevations, cell_sides(grid, tile.top, tile.height), float(metres_per_unit), slopes)
    return slopes
