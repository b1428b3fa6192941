"""Wetness and erosion indices from the area that drains through a cell and its slope."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, NODATA
from ..engine import log_exp
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, Row, Unpadded
from ..engine.tiling import Tile

WETNESS, SCA, SLOPE, SPI, LS = KINDS = "wetness", "sca", "slope", "spi", "ls"
_WETNESS, _SCA, _SLOPE, _SPI, _LS = range(5)
# The unit plot of the soil loss equation: its length in metres, and the sine of its slope.
PLOT_LENGTH, PLOT_SINE = 22.13, 0.0896
FLOAT32_LIMIT = float(np.finfo(np.float32).max)
_TINY = 1e-200  # Its logarithm can still be taken.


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
    """Unpadded, from padded arrays. ``sca`` is the specific catchment area."""
    out = np.empty((tile.height, tile.width), np.float32)
    least = max(float(bounds.min_slope), _TINY)
    longest = max(float(bounds.max_length or math.inf), _TINY)
    _compute(KINDS.index(kind), sca, slopes, marked, least, longest, out)
    return out
