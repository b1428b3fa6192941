"""Decoding an input once, when reading it tile by tile would decode or fetch its strips or blocks many times."""

from __future__ import annotations

import math

import numpy as np

from ..engine.run import Run
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling
from .reading import Reader

WINDOW_CELLS = 2**21
NARROWEST_PIECE = 64
TOLERATED_REDECODING = 2.3


def needs_staging(reader: Reader, tiling: Tiling, passes: int) -> bool:
    """With ``passes`` at 1, only if a single pass would already decode blocks many times."""
    source = reader.source
    if source.block is None or tiling.tile_count == 1 or source.coverage < 0.1:
        return False
    redecoding = 1.0
    for block, side, count in zip(source.block, (tiling.height, tiling.width), (tiling.down, tiling.across)):
        if count > 1:
            blocks = math.ceil(side / block) + (2 * math.ceil(reader.reach / block) or 0 < side % block < side)
            redecoding *= min(blocks * block / side, count)
    return source.sequential or source.remote or (passes > 1 and source.compressed) or redecoding > TOLERATED_REDECODING


class Pieces:
    """The decoded input, as pieces that are one window high and line up with the tiles."""

    def __init__(self, reader: Reader, tiling: Tiling) -> None:
        width = tiling.width * math.ceil(NARROWEST_PIECE / tiling.width)
        self._windows = reader.whole_blocks(WINDOW_CELLS, width)
        self._pieces = Tiling.of(tiling.rows, tiling.columns, self._windows.height, width)
        self.spool = Spool(self._pieces.tile_count, self._pieces.tile_cells, reader.dtype)

    def load(self, run: Run, reader: Reader) -> None:
        windows, in_order = self._windows, reader.source.sequential or reader.source.remote
        work = ((reader, window) for window in windows.tiles())
        for done, _ in enumerate(run.map(self._store, work, windows.tile_count, windows.tile_cells, in_order), 1):
            run.advance(done / windows.tile_count)
        reader.staged = self

    def _store(self, reader: Reader, window: Tile) -> None:
        values = reader.window(*window[1:])
        for piece in self._pieces.overlapping(*window[1:]):
            self.spool.put(piece.number, values[:, piece.left - window.left :][:, : piece.width])

    def read(self, top: int, left: int, out: np.ndarray) -> None:
        for piece in self._pieces.overlapping(top, left, *out.shape):
            row, column = max(top, piece.top), max(left, piece.left)
            part = out[row - top : piece.top + piece.height - top, column - left : piece.left + piece.width - left]
            rows = self.spool.rows(piece.number, row - piece.top, (part.shape[0], piece.width))
            part[...] = rows[:, column - piece.left :][:, : part.shape[1]]
