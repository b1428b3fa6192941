"""Regrouping tiles into a file's whole blocks, and shrinking blocks for overviews."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..engine.jit import kernel
from ..engine.tiling import Tile, Tiling
from .content import FARTHEST_FROM_0, FIRST


class BlockAssembler:
    """Passes on only whole blocks: a compressed block that is written twice wastes both time and space."""

    def __init__(self, blocks: Tiling, blank: float, emit: Callable[[int, int, np.ndarray], None]) -> None:
        self._blocks = blocks
        self._blank = blank
        self._emit = emit
        self._partial: dict[Tile, np.ndarray] = {}
        self._missing: dict[Tile, int] = {}

    def add(self, top: int, left: int, values: np.ndarray) -> None:
        blocks = self._blocks
        bottom, right = top + values.shape[0], left + values.shape[1]
        starts_whole = top % blocks.height == 0 and left % blocks.width == 0
        ends_whole = (bottom == blocks.rows or bottom % blocks.height == 0) and (
            right == blocks.columns or right % blocks.width == 0
        )
        if starts_whole and ends_whole:
            self._emit(top, left, values)
            return
        for block in blocks.overlapping(top, left, *values.shape):
            row, column = max(top, block.top), max(left, block.left)
            part = values[row - top : block.top + block.height - top, column - left : block.left + block.width - left]
            self._add_part(block, row - block.top, column - block.left, part)

    def _add_part(self, block: Tile, row: int, column: int, part: np.ndarray) -> None:
        if block not in self._partial:
            self._partial[block] = np.full((block.height, block.width), self._blank, part.dtype)
            self._missing[block] = block.height * block.width
        self._partial[block][row : row + part.shape[0], column : column + part.shape[1]] = part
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


@kernel
def _keep_maxima(values: np.ndarray, nodata: float, unsigned: bool, out: np.ndarray) -> None:
    last_row, last_column = values.shape[0] - 1, values.shape[1] - 1
    for row in range(out.shape[0]):
        upper, lower = values[2 * row], values[min(2 * row + 1, last_row)]
        for column in range(out.shape[1]):
            left, right = np.uint64(2 * column), np.uint64(min(2 * column + 1, last_column))
            best = upper[left]
            for value in (upper[right], lower[left], lower[right]):
                greater = abs(value) > abs(best) if unsigned else value > best
                best = value if (best == nodata) | (best != best) | (greater & (value != nodata)) else best
            out[row, column] = best


def halved(values: np.ndarray, nodata: float, keep: int) -> np.ndarray:
    """One value for each two by two. The maximum keeps a river one cell wide unbroken at any zoom."""
    out = values[::2, ::2].copy()
    if keep != FIRST:
        _keep_maxima(np.ascontiguousarray(values), values.dtype.type(nodata), keep == FARTHEST_FROM_0, out)
    return out
