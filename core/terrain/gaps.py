"""Bridging narrow gaps, along a row or a column."""

from __future__ import annotations

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import PerItem, Row, Unpadded
from ..rasters.reading import Values


@helper
def _bridge(heights: Row, before: int, after: int, out: Row) -> None:
    first, last = np.float64(heights[before]), np.float64(heights[after])
    for i in range(before + 1, after):
        level = first + (last - first) * (i - before) / (after - before)
        if not out[i] <= level:
            out[i] = level


@kernel
def _bridge_all(heights: Unpadded, widest: int, last_row: PerItem, out: Unpadded) -> None:
    """One scan, which remembers the last cell with data in its row and in each column."""
    for row in range(heights.shape[0]):
        last_column = -1
        for column in range(heights.shape[1]):
            if heights[row, column] == heights[row, column]:
                if last_column >= 0 and 1 < column - last_column <= widest + 1:
                    _bridge(heights[row], last_column, column, out[row])
                if last_row[column] >= 0 and 1 < row - last_row[column] <= widest + 1:
                    _bridge(heights[:, column], last_row[column], row, out[:, column])
                last_column = column
                last_row[column] = row


def bridged_window(reader: Values, widest: int, top: int, left: int, height: int, width: int) -> np.ndarray:
    """Only the DEM's own cells hold a bridge up, so one never rests on another."""
    heights = reader.window(top, left, height, width)
    on_raster = heights[max(-top, 0) : reader.grid.rows - top, max(-left, 0) : reader.grid.columns - left]
    if not widest or not np.isnan(on_raster).any():
        return heights
    wider = reader.window(top - widest, left - widest, height + 2 * widest, width + 2 * widest)
    out = wider.copy()
    _bridge_all(wider, widest, np.full(wider.shape[1], -1, np.int64), out)
    return out[widest:-widest, widest:-widest].copy()
