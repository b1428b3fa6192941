"""Wetness and erosion indices from the area that drains through a cell and its slope."""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import CODE_BITS, NODATA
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


@helper
def _compute_row(kind: int, area: Row, slope: Row, code: Row, per_metre: float, least: float, out: Row) -> None:
    if kind == _WETNESS:
        for i in range(out.size):
            out[i] = log_exp.log(area[i] * per_metre / max(slope[i], least))
    elif kind == _LS:  # Moore and Burch (1986).
        for i in range(out.size):
            tangent = max(slope[i], least)
            steepness = log_exp.log(tangent / math.sqrt(1 + tangent * tangent) * (1 / PLOT_SINE))
            out[i] = 1.4 * log_exp.exp(0.4 * log_exp.log(area[i] * per_metre * (1 / PLOT_LENGTH)) + 1.3 * steepness)
    else:
        for i in range(out.size):
            value = area[i] * per_metre
            if kind == _SPI:
                value *= max(slope[i], least)
            elif kind == _SLOPE:
                value = slope[i]
            out[i] = min(value, FLOAT32_LIMIT)
    for i in range(out.size):
        out[i] = np.float32(np.nan) if code[i] & CODE_BITS == NODATA else out[i]


@kernel
def _compute(
    kind: int,
    areas: Padded,
    slopes: Padded,
    marked: Padded,
    widths: PerRow,
    least: float,
    out: Unpadded,
) -> None:
    for row in range(widths.size):
        _compute_row(
            kind, areas[row + 1, 1:], slopes[row + 1, 1:], marked[row + 1, 1:], 1 / widths[row], least, out[row]
        )


def index_of(
    kind: str,
    grid: Grid,
    tile: Tile,
    square_metres: np.ndarray,
    slopes: np.ndarray,
    marked: np.ndarray,
    min_slope: float,
) -> np.ndarray:
    """Unpadded, from padded arrays."""
    out = np.empty((tile.height, tile.width), np.float32)
    widths = np.sqrt(grid.cell_areas(tile.top, tile.height))
    _compute(KINDS.index(kind), square_metres, slopes, marked, widths, max(float(min_slope), 1e-200), out)
    return out
