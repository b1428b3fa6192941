"""The cells that give their label to all that drains to them: the outlets, or else every cell where flow ends."""

from __future__ import annotations

import numpy as np

from ..common.errors import FlowtileError
from ..engine.tiling import Tile, Tiling

NO_BASIN = 0
MAX_BASINS = 2**31 - 2


class Seeds:
    """The seeds of each tile and their labels. Those where flow ends are numbered in row-major order."""

    def __init__(self, tiling: Tiling, taken: dict[tuple[int, int], int] | None) -> None:
        self._tiling = tiling
        self._all_ends = taken is None
        self._given: dict[int, list[tuple[int, int, int]]] = {}
        self._by_row = np.zeros((tiling.rows, tiling.across), np.int32)
        self._before = self._by_row
        for (row, column), label in sorted((taken or {}).items()):
            number = row // tiling.height * tiling.across + column // tiling.width
            self._given.setdefault(number, []).append((row, column, label))

    def _outlets(self, tile: Tile) -> np.ndarray:
        return np.array(self._given.get(tile.number, []), np.int64).reshape(-1, 3).T

    def _rows_of(self, tile: Tile) -> tuple[slice, int]:
        return slice(tile.top, tile.top + tile.height), tile.number % self._tiling.across

    def cells(self, tile: Tile) -> np.ndarray | None:
        return None if self._all_ends else tile.cell(*self._outlets(tile)[:2])

    def count(self, tile: Tile, by_row: np.ndarray) -> None:
        self._by_row[self._rows_of(tile)] = by_row

    def number(self) -> int:
        """Call once all tiles are counted. Returns the number of seeds."""
        total = int(self._by_row.sum(dtype=np.int64))
        if total > MAX_BASINS:
            raise FlowtileError(f"Flow ends at {total:,} cells and the limit is {MAX_BASINS:,} basins. Give ⟦outlets⟧.")
        self._before = np.cumsum(self._by_row, dtype=np.int32).reshape(self._by_row.shape) - self._by_row
        return total

    def labels(self, tile: Tile) -> np.ndarray:
        """NO_BASIN, then the label of each seed."""
        if self._all_ends:
            counts, before = self._by_row[self._rows_of(tile)], self._before[self._rows_of(tile)]
            labels = np.repeat(before - (np.cumsum(counts) - counts), counts) + np.arange(1, counts.sum() + 1)
        else:
            labels = self._outlets(tile)[2]
        return np.concatenate([[NO_BASIN], labels]).astype(np.int32)
