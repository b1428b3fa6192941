"""Wetness and erosion indices from the area that drains through a cell and its slope."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, COLUMN_STEP, FLAT, NODATA, ROW_STEP, UNDEFINED
from ..engine import log_exp
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow, Row, Unpadded
from ..engine.tiling import Tile
from ..rasters.grid import Grid

WETNESS, SCA, SLOPE, SPI, LS = KINDS = "wetness", "sca", "slope", "spi", "ls"
_WETNESS, _SCA, _SLOPE, _SPI, _LS = range(5)
# The unit plot of the soil loss equation: its length in metres, and the sine of its slope.
PLOT_LENGTH, PLOT_SINE = 22.13, 0.0896
FLOAT32_LIMIT = float(np.finfo(np.float32).max)
_TINY = 1e-200  # Its logarithm can still be taken.


@helper
def _rise_across(before: float, here: float, after: float) -> float:
    """Find the rise over one cell's length. Beside nodata it goes by one side alone."""
    if before == before and after == after:
        return (np.float64(after) - before) / 2
    if after == after:
        return np.float64(after) - here
    return np.float64(here) - before if before == before else 0.0


@kernel
def _divide_by_contours(
    elevations: Padded, marked: Padded, widths: PerRow, cell_heights: PerRow, areas: Padded
) -> None:
    for row in range(1, widths.size + 1):
        width, height = widths[row - 1], cell_heights[row - 1]
        for column in range(1, areas.shape[1] - 1):
            here = elevations[row, column]
            east = _rise_across(elevations[row, column - 1], here, elevations[row, column + 1]) / width
            south = _rise_across(elevations[row - 1, column], here, elevations[row + 1, column]) / height
            code = marked[row, column] & CODE_BITS
            if code < UNDEFINED and (marked[row, column] & FLAT or (east == 0 and south == 0)):
                east, south = COLUMN_STEP[code] * width, ROW_STEP[code] * height
            steepness = east**2 + south**2
            squared = ((height * east) ** 2 + (width * south) ** 2) / steepness if steepness > 0 else width * height
            areas[row, column] /= math.sqrt(squared)


def make_specific(
    grid: Grid, tile: Tile, elevations: np.ndarray, marked: np.ndarray, square_metres: np.ndarray
) -> None:
    """Divide padded areas by their contours, in place. ``elevations`` have a halo, and ``marked`` are the D8 codes."""
    cell_areas = grid.cell_areas(tile.top, tile.height)
    if grid.has_square_cells and grid.has_equal_cells:
        square_metres *= 1 / math.sqrt(cell_areas[0])
        return
    rows = np.arange(tile.top, tile.top + tile.height)
    cell_heights = grid.distance(rows - 0.5, 0, rows + 0.5, 0)
    _divide_by_contours(elevations, marked, cell_areas / cell_heights, cell_heights, square_metres)


class Bounds(NamedTuple):
    min_slope: float
    max_length: float | None  # In metres, and only for the LS factor.


@helper
def _compute_row(kind: int, sca: Row, slope: Row, code: Row, least: float, longest: float, out: Row) -> None:
    if kind == _WETNESS:
        for i in range(out.size):
            out[i] = log_exp.log(sca[i] / max(slope[i], least))
    elif kind == _LS:  # Moore and Burch (1986).
        for i in range(out.size):
            tangent = max(slope[i], least)
            steepness = log_exp.log(tangent / math.sqrt(1 + tangent * tangent) * (1 / PLOT_SINE))
            length = log_exp.log(min(sca[i], longest) * (1 / PLOT_LENGTH))
            out[i] = 1.4 * log_exp.exp(0.4 * length + 1.3 * steepness)
    else:
        for i in range(out.size):
            value = sca[i]
            if kind == _SPI:
                value *= max(slope[i], least)
            elif kind == _SLOPE:
                value = slope[i]
            out[i] = min(value, FLOAT32_LIMIT)
    for i in range(out.size):
        out[i] = np.float32(np.nan) if code[i] & CODE_BITS == NODATA else out[i]


@kernel
def _compute(
    kind: int, sca: Padded, slopes: Padded, marked: Padded, least: float, longest: float, out: Unpadded
) -> None:
    for row in range(out.shape[0]):
        _compute_row(kind, sca[row + 1, 1:], slopes[row + 1, 1:], marked[row + 1, 1:], least, longest, out[row])


def index_of(
    kind: str, tile: Tile, sca: np.ndarray, slopes: np.ndarray, marked: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Work out an index, unpadded, from padded arrays. ``sca`` is the specific catchment area."""
    out = np.empty((tile.height, tile.width), np.float32)
    least = max(float(bounds.min_slope), _TINY)
    longest = max(float(bounds.max_length or math.inf), _TINY)
    _compute(KINDS.index(kind), sca, slopes, marked, least, longest, out)
    return out
