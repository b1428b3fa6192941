"""The upstream walk with a label for a value, for basins and the catchments of links."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, DECLARED_END, ROW_STEP, UNDEFINED
from ..common.errors import FlowtileError
from ..engine.jit import kernel
from ..engine.layouts import PerItem, PerNode
from ..engine.lists import ranges
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, node_at, per_node, position_of, slot_count
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..rasters.grid import Grid
from . import upstream
from .rims import report_cell_counts
from .step_lengths import step_lengths_of
from .upstream import Ring, SeededTile

UNSEEN, WANTED, SEEN, DIRTY = range(4)
FOLLOWING = "following flow"
NO_LABEL = 0
MAX_LABELS = 2**31 - 2


@kernel
def _spread(
    tiling: Tiling,
    target: PerNode,
    seeded: PerNode,
    reached: PerNode,
    state: PerItem,
    stack: PerItem,
    count: int,
) -> None:
    """Mark the nodes that drain to a seed, starting from the tiles on the stack, and want the tiles beside them."""
    slots = slot_count(tiling)
    while count:
        count -= 1
        number = stack[count]
        state[number] = SEEN
        for node in range(number * slots, (number + 1) * slots):
            if reached[node] or not (seeded[node] or (target[node] != NOWHERE and reached[target[node]])):
                continue
            reached[node] = True
            row, column = position_of(tiling, number, node - number * slots)
            for towards in range(8):
                other = node_at(tiling, row + ROW_STEP[towards], column + COLUMN_STEP[towards]) // slots
                if other != NOWHERE and other != number:
                    if state[other] == SEEN:
                        stack[count] = other
                        count += 1
                    state[other] = DIRTY if state[other] >= SEEN else WANTED


def label_upstream_of(run: Run, labeller: Labeller, seeds: Seeds, phase: str = FOLLOWING) -> Labelling:
    tiling = run.tiling
    rims = upstream.Rims(run, np.int32, labeller.measured)
    seeded = per_node(tiling, np.bool_)
    reached = per_node(tiling, np.bool_).ravel()
    state = np.full(tiling.tile_count, UNSEEN, np.uint8)
    stack = np.empty(tiling.tile_count, np.int64)
    state[seeds.tiles()] = WANTED

    def followed() -> Iterator[tuple[Tile, LabelSurvey]]:
        seen = 0
        while wanted := np.flatnonzero(state == WANTED).tolist():
            tiles = list(map(tiling.tile, wanted))
            work = ((tile, seeds.cells(tile)) for tile in tiles)
            for tile, found in zip(tiles, run.map(labeller.follow, work, len(tiles), tiling.tile_cells)):
                seeded[tile.number] = found.survey.value != 0
                seen += 1
                yield tile, found
                run.advance(seen / tiling.tile_count)
            state[wanted] = DIRTY
            stack[: len(wanted)] = wanted
            _spread(tiling, rims.target.ravel(), seeded.ravel(), reached, state, stack, len(wanted))

    with run.phase(phase):
        return Labelling(run, rims, seeds, followed())


class Seeds:
    """Cells that give their label to all that drains to them."""

    def __init__(self, tiling: Tiling, cells: np.ndarray, labels: np.ndarray) -> None:
        """Sort seeds by tile. ``cells`` are row-major indices in the raster."""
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
        """List a tile's seeds in ascending order. None if the tile must find them itself."""
        return tile.cell(self._rows[self._of(tile)], self._columns[self._of(tile)])

    def labels(self, tile: Tile) -> np.ndarray:
        """List NO_LABEL, and then the label of each of a tile's seeds."""
        return np.append(NO_LABEL, self._labels[self._of(tile)]).astype(np.int32)

    def count(self, tile: Tile, by_row: np.ndarray) -> None:
        """Hear how many seeds each row of a tile has."""

    def number(self) -> int:
        """Call once all tiles are counted. Returns the number of seeds."""
        return self._labels.size


class EveryEnd(Seeds):
    """Makes a seed of each cell where flow ends, numbered in row order."""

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


class LabelSurvey(NamedTuple):
    survey: upstream.Survey
    seeds_by_row: np.ndarray


class TileSeeds(NamedTuple):
    """What a tile needs to be painted."""

    seeds: np.ndarray | None
    labels: np.ndarray
    ring: Ring

    @property
    def is_blank(self) -> bool:
        return self.labels.size == 1 and not np.any(self.ring.values)


class TileLabels(NamedTuple):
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

    def _seeded(self, tile: Tile, codes: np.ndarray, given: np.ndarray | None, values: np.ndarray | None) -> SeededTile:
        seeds = np.flatnonzero((codes == UNDEFINED) | (codes == DECLARED_END)) if given is None else given
        index = np.zeros(tile.padded, np.uint32)
        index.ravel()[seeds] = np.arange(1, seeds.size + 1) if values is None else values
        return SeededTile(codes, seeds, index, step_lengths_of(self.grid, tile, codes) if self.measured else None)

    def follow(self, tile: Tile, given: np.ndarray | None) -> LabelSurvey:
        seeded = self._seeded(tile, self.read(tile), given, None)
        by_row = np.bincount(seeded.seeds // (tile.width + 2) - 1, minlength=tile.height).astype(np.int32)
        return LabelSurvey(upstream.survey(self.tiling, tile, seeded), by_row)

    def paint(self, tile: Tile, known: TileSeeds, codes: np.ndarray) -> TileLabels:
        table, places = np.unique(np.append(known.labels, known.ring.values), return_inverse=True)
        of_seeds = places[1 : known.labels.size]
        of_ring = places[known.labels.size :]
        seeded = self._seeded(tile, codes, known.seeds, of_seeds)
        codes, seeds, index, lengths = seeded
        onward = None if lengths is None else lengths.ravel()[seeds]
        upstream.finish(self.grid, tile, seeded, Ring(of_ring, known.ring.lengths))
        receivers = seeds + steps(tile.width).view(np.int64)[codes.ravel()[seeds]]
        below = np.where(receivers == seeds, NO_LABEL, table[np.ravel(index)[receivers]])
        onward = None if lengths is None else onward + lengths.ravel()[receivers]
        return TileLabels(table, index, lengths, known.labels[1:], below, onward)


class Labelling:
    """The driver's side. Once made, it has followed the tiles and knows the label of every rim cell."""

    def __init__(
        self, run: Run, rims: upstream.Rims, seeds: Seeds, followed: Iterable[tuple[Tile, LabelSurvey]]
    ) -> None:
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
        cell_counts = rims.settle()
        if tiles:
            report_cell_counts(run, cell_counts)

    @classmethod
    def of_all(cls, run: Run, labeller: Labeller, seeds: Seeds, only: Sequence[int] | None = None) -> Labelling:
        """Follow all the tiles, or ``only`` those with some numbers."""
        followed = run.each_tile(FOLLOWING, labeller.follow, lambda tile: (seeds.cells(tile),), only)
        return cls(run, upstream.Rims(run, np.int32, labeller.measured), seeds, followed)

    def known(self, tile: Tile) -> tuple[TileSeeds]:
        return (TileSeeds(self._seeds.cells(tile), self._seeds.labels(tile), self._rims.ring(tile)),)
