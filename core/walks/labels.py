"""The upstream walk with a label for a value, for basins and the catchments of links."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import DECLARED_END, UNDEFINED
from ..common.errors import FlowtileError
from ..engine.lists import ranges
from ..engine.neighbours import steps
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..rasters.grid import Grid
from . import upstream
from .rims import report_census
from .strides import strides_of
from .upstream import Ring, Seeded

FOLLOWING = "following flow"
NO_LABEL = 0
MAX_LABELS = 2**31 - 2


class Seeds:
    """Cells that give their label to all that drains to them."""

    def __init__(self, tiling: Tiling, cells: np.ndarray, labels: np.ndarray) -> None:
        """``cells`` are row-major indices in the raster."""
        rows, columns = np.divmod(cells, tiling.columns)
        numbers = tiling.number_at(rows, columns)
        order = np.lexsort((columns, rows, numbers))
        self._numbers = numbers[order]
        self._rows = rows[order]
        self._columns = columns[order]
        self._labels = labels[order]

    def _of(self, tile: Tile) -> slice:
        return slice(*np.searchsorted(self._numbers, [tile.number, tile.number + 1]))

    def tiles(self) -> list[int]:
        return np.unique(self._numbers).tolist()

    def cells(self, tile: Tile) -> np.ndarray | None:
        """In ascending order. None leaves it to the tile to find them."""
        return tile.cell(self._rows[self._of(tile)], self._columns[self._of(tile)])

    def labels(self, tile: Tile) -> np.ndarray:
        """NO_LABEL, then the label of each seed."""
        return np.append(NO_LABEL, self._labels[self._of(tile)]).astype(np.int32)

    def count(self, tile: Tile, by_row: np.ndarray) -> None:
        """Hears how many seeds each row of a tile has."""

    def number(self) -> int:
        """Call once all tiles are counted. Returns the number of seeds."""
        return self._labels.size


class EveryEnd(Seeds):
    """Each cell where flow ends, numbered in row order."""

    def __init__(self, tiling: Tiling) -> None:
        self._across = tiling.across
        self._by_row = self._before = np.zeros((tiling.rows, tiling.across), np.int32)

    def _rows_of(self, tile: Tile) -> tuple[slice, int]:
        return slice(tile.top, tile.top + tile.height), tile.number % self._across

    def cells(self, tile: Tile) -> None:
        return None

    def labels(self, tile: Tile) -> np.ndarray:
        counts = self._by_row[self._rows_of(tile)]
        before = self._before[self._rows_of(tile)]
        labels = ranges(before + 1, counts)
        return np.append(NO_LABEL, labels).astype(np.int32)

    def count(self, tile: Tile, by_row: np.ndarray) -> None:
        self._by_row[self._rows_of(tile)] = by_row

    def number(self) -> int:
        total = int(self._by_row.sum(dtype=np.int64))
        if total > MAX_LABELS:
            raise FlowtileError(f"Flow ends at {total:,} cells and the limit is {MAX_LABELS:,} basins. Give ⟦outlets⟧.")
        self._before = np.cumsum(self._by_row, dtype=np.int32).reshape(self._by_row.shape) - self._by_row
        return total


class Followed(NamedTuple):
    survey: upstream.Survey
    seeds_by_row: np.ndarray


class Known(NamedTuple):
    """What a tile needs to be painted."""

    seeds: np.ndarray | None
    labels: np.ndarray
    ring: Ring

    @property
    def is_blank(self) -> bool:
        return self.labels.size == 1 and not np.any(self.ring.values)


class Painted(NamedTuple):
    """A padded tile, whose ring is painted too."""

    table: np.ndarray  # The labels that occur, in ascending order from NO_LABEL.
    index: np.ndarray  # Each cell's place in that table.
    lengths: np.ndarray | None  # From each cell to its seed.
    seeds: np.ndarray  # The label of each seed,
    below: np.ndarray  # that of the next seed downstream,
    onward: np.ndarray | None  # and the way there.

    def raster(self) -> np.ndarray:
        return self.table.take(self.index, mode="clip")


@dataclass(frozen=True)
class Labeller:
    grid: Grid
    tiling: Tiling
    read: Callable[[Tile], np.ndarray]  # As from ``upstream.ending_at_gaps``.
    measured: bool = False

    def _seeded(self, tile: Tile, codes: np.ndarray, given: np.ndarray | None, values: np.ndarray | None) -> Seeded:
        seeds = np.flatnonzero((codes == UNDEFINED) | (codes == DECLARED_END)) if given is None else given
        index = np.zeros(tile.padded, np.uint32)
        index.ravel()[seeds] = np.arange(1, seeds.size + 1) if values is None else values
        return Seeded(codes, seeds, index, strides_of(self.grid, tile, codes) if self.measured else None)

    def follow(self, tile: Tile, given: np.ndarray | None) -> Followed:
        seeded = self._seeded(tile, self.read(tile), given, None)
        by_row = np.bincount(seeded.seeds // (tile.width + 2) - 1, minlength=tile.height).astype(np.int32)
        return Followed(upstream.survey(self.tiling, tile, seeded), by_row)

    def paint(self, tile: Tile, known: Known, codes: np.ndarray | None = None) -> Painted:
        table, places = np.unique(np.append(known.labels, known.ring.values), return_inverse=True)
        of_seeds = places[1 : known.labels.size]
        of_ring = places[known.labels.size :]
        seeded = self._seeded(tile, self.read(tile) if codes is None else codes, known.seeds, of_seeds)
        codes, seeds, index, lengths = seeded
        onward = None if lengths is None else lengths.ravel()[seeds]
        upstream.finish(self.grid, tile, seeded, Ring(of_ring, known.ring.lengths))
        receivers = seeds + steps(tile.width).view(np.int64)[codes.ravel()[seeds]]
        below = np.where(receivers == seeds, NO_LABEL, table[np.ravel(index)[receivers]])
        onward = None if lengths is None else onward + lengths.ravel()[receivers]
        return Painted(table, index, lengths, known.labels[1:], below, onward)


class Labelling:
    """The driver's side. Once made, it has followed the tiles and knows the label of every rim cell."""

    def __init__(self, run: Run, rims: upstream.Rims, seeds: Seeds, followed: Iterable[tuple[Tile, Followed]]) -> None:
        self._rims = rims
        self._seeds = seeds
        tiles = []
        for tile, found in followed:
            rims.add(tile, found.survey)
            seeds.count(tile, found.seeds_by_row)
            tiles.append(tile)
        self.count = seeds.number()
        self.tiles = sorted(tile.number for tile in tiles)
        for tile in tiles:
            rims.translate(tile, seeds.labels(tile))
        census = rims.settle()
        if tiles:
            report_census(run, census)

    @classmethod
    def of_all(cls, run: Run, labeller: Labeller, seeds: Seeds, only: Sequence[int] | None = None) -> Labelling:
        """Of all the tiles, or ``only`` those with some numbers."""
        followed = run.each_tile(FOLLOWING, labeller.follow, lambda tile: (seeds.cells(tile),), only)
        return cls(run, upstream.Rims(run, np.int32, labeller.measured), seeds, followed)

    def known(self, tile: Tile) -> tuple[Known]:
        return (Known(self._seeds.cells(tile), self._seeds.labels(tile), self._rims.ring(tile)),)
