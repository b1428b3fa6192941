"""Decoding an input once, when reading it tile by tile would decode or fetch its strips or blocks many times."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..engine.driver import Driver
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling
from .reading import Reader

WINDOW_CELLS = 2**21
NARROWEST_PART = 64
TOLERATED_REDECODING = 2.3


def needs_staging(reader: Reader, tiling: Tiling, passes: int) -> bool:
    """Tell whether to decode an input once. With one pass, only if that would already decode blocks many times."""
    source = reader.source
    if source.block is None or tiling.tile_count == 1 or source.coverage < 0.1:
        return False
    redecoding = 1.0
    for block, side, count in zip(source.block, (tiling.height, tiling.width), (tiling.down, tiling.across)):
        if count > 1:
            blocks = math.ceil(side / block) + (2 * math.ceil(reader.reach / block) or 0 < side % block < side)
            redecoding *= min(blocks * block / side, count)
    return source.sequential or source.remote or (passes > 1 and source.compressed) or redecoding > TOLERATED_REDECODING


class DecodedInput:
    """The decoded input, as parts that are one window high and line up with the tiles."""

    def __init__(self, reader: Reader, tiling: Tiling) -> None:
        width = tiling.width * math.ceil(NARROWEST_PART / tiling.width)
        self._windows = reader.whole_blocks(WINDOW_CELLS, width)
        self._parts = Tiling.of(tiling.rows, tiling.columns, self._windows.height, width)
        self.store = TileStore(self._parts.tile_count, self._parts.tile_cells, reader.dtype)

    def load(self, driver: Driver, phase: str, reader: Reader) -> None:
        windows = self._windows
        in_order = reader.source.sequential or reader.source.remote
        driver.cache_stage([phase])
        decode = driver.cached(phase, partial(self._store, reader))
        with driver.phase(phase):
            decoded = driver.map(decode, zip(windows.tiles()), windows.tile_count, windows.tile_cells, in_order)
            for done, _ in enumerate(decoded, start=1):
                driver.advance(done / windows.tile_count)
        reader.staged = self

    def _store(self, reader: Reader, window: Tile) -> None:
        values = reader.window(*window[1:])
        for part, _, in_window in self._parts.overlaps(*window[1:]):
            self.store.put(part.number, values[in_window])

    def read(self, top: int, left: int, out: np.ndarray) -> None:
        for part, (rows, columns), in_window in self._parts.overlaps(top, left, *out.shape):
            out[in_window] = self.store.rows(part.number, rows.start, (rows.stop - rows.start, part.width))[:, columns]
