"""Regrouping tiles into a file's whole blocks, and shrinking blocks for overviews."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Row, Unpadded
from ..engine.tiling import Area, Tile, Tiling
from .content import FARTHEST_FROM_0, FIRST


def covers_whole_blocks(blocks: Tiling, top: int, left: int, values: np.ndarray) -> bool:
    bottom, right = top + values.shape[0], left + values.shape[1]
    starts_whole = top % blocks.height == 0 and left % blocks.width == 0
    return (
        starts_whole
        and (bottom == blocks.rows or bottom % blocks.height == 0)
        and (right == blocks.columns or right % blocks.width == 0)
    )


def in_blocks(values: np.ndarray, side: int, blank: float) -> np.ndarray:
    """Cut values into square blocks in row order, each contiguous and padded to its full size."""
    down, across = (-(-length // side) for length in values.shape)
    if values.shape != (down * side, across * side):
        part = values
        values = np.full((down * side, across * side), blank, values.dtype)
        values[: part.shape[0], : part.shape[1]] = part
    return np.ascontiguousarray(values.reshape(down, side, across, side).swapaxes(1, 2)).reshape(-1, side, side)


class BlockAssembler:
    """Passes on only whole blocks: a compressed block that is written twice wastes both time and space."""

    def __init__(self, blocks: Tiling, blank: float, emit: Callable[[int, int, np.ndarray], None]) -> None:
        self._blocks = blocks
        self._blank = blank
        self._emit = emit
        self._partial: dict[Tile, np.ndarray] = {}
        self._missing: dict[Tile, int] = {}

    def add(self, top: int, left: int, values: np.ndarray) -> None:
        if covers_whole_blocks(self._blocks, top, left, values):
            self._emit(top, left, values)
            return
        for block, in_block, in_window in self._blocks.overlaps(top, left, *values.shape):
            self._add_part(block, in_block, values[in_window])

    def _add_part(self, block: Tile, area: Area, part: np.ndarray) -> None:
        if block not in self._partial:
            self._partial[block] = np.full((block.height, block.width), self._blank, part.dtype)
            self._missing[block] = block.height * block.width
        self._partial[block][area] = part
        self._missing[block] -= part.size
        if not self._missing[block]:
            self._release(block)

    def _release(self, block: Tile) -> None:
        del self._missing[block]
        self._emit(block.top, block.left, self._partial.pop(block))

    def flush(self) -> None:
        """Pass on the blocks that still wait for tiles left out as empty."""
        for block in list(self._partial):
            self._release(block)


@helper
def _better(one: float, other: float, nodata: float, unsigned: bool) -> float:
    greater = abs(other) > abs(one) if unsigned else other > one
    return other if (one == nodata) | (one != one) | (greater & (other != nodata)) else one


@helper
def _halve_rows(upper: Row, lower: Row, nodata: float, unsigned: bool, kept: Row) -> None:
    for i in range(upper.size // 2):
        above = _better(upper[2 * i], upper[2 * i + 1], nodata, unsigned)
        kept[i] = _better(above, _better(lower[2 * i], lower[2 * i + 1], nodata, unsigned), nodata, unsigned)
    if upper.size % 2:
        kept[-1] = _better(upper[-1], lower[-1], nodata, unsigned)


@kernel
def _keep_maxima(values: Unpadded, nodata: float, unsigned: bool, out: Unpadded) -> None:
    for row in range(out.shape[0]):
        _halve_rows(values[2 * row], values[min(2 * row + 1, values.shape[0] - 1)], nodata, unsigned, out[row])


def halved(values: np.ndarray, nodata: float, keep: int) -> np.ndarray:
    """Keep one value for each two by two. The maximum keeps a river one cell wide unbroken at any zoom."""
    if keep == FIRST:
        return values[::2, ::2].copy()
    out = np.empty(values[::2, ::2].shape, values.dtype)
    _keep_maxima(np.ascontiguousarray(values), values.dtype.type(nodata), keep == FARTHEST_FROM_0, out)
    return out
