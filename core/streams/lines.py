"""Chains of cells as lines through their centres."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, ROW_STEP, UNDEFINED
from ..engine.lists import batches, starts_of
from ..rasters.grid import Grid
from ..vectors import wkb
from ..vectors.table import Table, null_if_0
from ..vectors.wkb import Geometries
from .links import Links

# With each line counted as some vertices more, a batch of short ones takes a moment too.
VERTICES_PER_BATCH, VERTICES_PER_LINE = 2**18, 20


class Lines(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray
    step_lengths: np.ndarray  # From each vertex to the next of its line, and 0 from the last.

    @classmethod
    def through(cls, grid: Grid, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> Lines:
        step_lengths = np.append(grid.distance(rows[:-1], columns[:-1], rows[1:], columns[1:]), 0)
        step_lengths[np.cumsum(sizes) - 1] = 0
        return cls(rows, columns, sizes, step_lengths)

    def travelled(self) -> np.ndarray:
        """Return the metres up to each vertex, with the lines laid end to end."""
        return starts_of(self.step_lengths)

    def lengths(self) -> np.ndarray:
        return np.add.reduceat(self.step_lengths, starts_of(self.sizes))

    def only(self, wanted: np.ndarray) -> Lines:
        vertices = np.repeat(wanted, self.sizes)
        return Lines(self.rows[vertices], self.columns[vertices], self.sizes[wanted], self.step_lengths[vertices])

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns, each with an item for every line: its first cell's, and its last's."""
        vertices = np.column_stack([starts_of(self.sizes), np.cumsum(self.sizes) - 1])
        return self.rows[vertices].astype(np.int64), self.columns[vertices].astype(np.int64)

    def geometries(self, grid: Grid) -> Geometries:
        return wkb.lines(*grid.centre(self.rows, self.columns), self.sizes)


def _draw(grid: Grid, cells: np.ndarray, counts: np.ndarray, last_codes: np.ndarray) -> Lines:
    rows, columns = (part.astype(np.float64) for part in np.divmod(cells, grid.columns))
    # A link of one cell at an outlet would be a point: it runs on to the edge of its cell.
    lone = np.cumsum(counts)[counts == 1]
    codes = last_codes[counts == 1]
    codes = np.where(codes < UNDEFINED, codes, 0)
    rows = np.insert(rows, lone, rows[lone - 1] + np.array(ROW_STEP)[codes] / 2)
    columns = np.insert(columns, lone, columns[lone - 1] + np.array(COLUMN_STEP)[codes] / 2)
    return Lines.through(grid, rows, columns, counts.clip(2))


def link_lines(grid: Grid, links: Links, advance: Callable[[float], None]) -> Iterator[tuple[slice, Lines]]:
    for batch in batches(links.vertex_counts + VERTICES_PER_LINE, VERTICES_PER_BATCH):
        advance(batch.start / links.count)
        # The junction that ends a link is the first cell of the next.
        found, _, counts = links.cells_below(batch, links.vertex_counts[batch])
        yield batch, _draw(grid, found["cell"], counts, links.last_code[batch])


def link_columns(links: Links, batch: slice, lengths: np.ndarray) -> list[np.ndarray]:
    """Return the columns of STREAM_FIELDS."""
    numbers = np.arange(batch.start, batch.stop) + 1
    below = null_if_0(links.downstream[batch] + 1)
    return [numbers, below, links.strahler[batch], links.shreve[batch], lengths, links.accumulation[batch]]


def link_tables(grid: Grid, links: Links, advance: Callable[[float], None]) -> Iterator[Table]:
    """Yield all the links as features with STREAM_FIELDS."""
    for batch, lines in link_lines(grid, links, advance):
        yield Table(lines.geometries(grid), link_columns(links, batch, lines.lengths()))
