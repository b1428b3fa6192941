"""The longest flow path of each catchment, followed through the kept directions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...common.codes import CODE_BITS, COLUMN_STEP, ROW_STEP
from ...engine.jit import kernel
from ...engine.layouts import Lookup, PerItem, RaveledPerTile
from ...engine.lists import batches, starts_of
from ...engine.tiling import Tiling
from ...jobs.run import Run
from ...routing.kept_codes import KeptCodes, marked_at
from ...streams.lines import VERTICES_PER_BATCH, VERTICES_PER_LINE, Lines

# The slope of a path is taken between these shares of its length, from the outlet.
LOWER, UPPER = 0.10, 0.85


@kernel
def _follow(
    tiling: Tiling, codes: RaveledPerTile, sources: PerItem, outlets: PerItem, sizes: PerItem, places: Lookup
) -> None:
    """Counts the cells from each source to its outlet, and lists their rows and columns as far as there is room."""
    count = 0
    for path in range(sizes.size):
        first = count
        row, column = divmod(sources[path], tiling.columns)
        while True:
            if count < places.shape[1]:
                places[0, count] = row
                places[1, count] = column
            count += 1
            if row * tiling.columns + column == outlets[path]:
                break
            code = marked_at(tiling, codes, row, column) & CODE_BITS
            row += ROW_STEP[code]
            column += COLUMN_STEP[code]
        sizes[path] = count - first


class Stations(NamedTuple):
    """Places along lines, each between two cells. The axes are the line, the station, and which of those two."""

    rows: np.ndarray
    columns: np.ndarray
    share: np.ndarray  # Of the way from the upper cell to the lower. It has no third axis.

    @classmethod
    def at_cells(cls, cells: np.ndarray, raster_columns: int) -> Stations:
        rows, columns = np.divmod(np.stack([cells, cells], axis=-1), raster_columns)
        return cls(rows, columns, np.zeros(cells.shape))

    def heights(self, of_cells: np.ndarray) -> np.ndarray:
        """From those of all their cells, in the order of ``rows``."""
        upper, lower = np.moveaxis(of_cells.reshape(self.rows.shape), -1, 0)
        return upper + self.share * (lower - upper)


def _stations_on(lines: Lines, from_outlet: np.ndarray) -> Stations:
    """Every line has two vertices or more."""
    # The lines are laid end to end, so that one search serves them all. A stride is the metres to the next vertex.
    travelled = starts_of(lines.strides)
    last = np.cumsum(lines.sizes)[:, None] - 1
    first = last + 1 - lines.sizes[:, None]
    wanted = travelled[last] - lines.lengths()[:, None] * from_outlet
    upper = (np.searchsorted(travelled, wanted, "right") - 1).clip(first, last - 1)
    pairs = np.stack([upper, upper + 1], axis=-1)
    share = ((wanted - travelled[upper]) / lines.strides[upper]).clip(0, 1)
    return Stations(lines.rows[pairs].astype(np.int64), lines.columns[pairs].astype(np.int64), share)


class LongestPaths(NamedTuple):
    """The arrays are by label. Sources and outlets are cells of the raster, row by row."""

    directions: KeptCodes
    sources: np.ndarray
    outlets: np.ndarray
    metres: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        """Those whose path is more than one cell."""
        return np.flatnonzero(self.metres)

    def lines(self, run: Run, labels: np.ndarray) -> Iterator[tuple[np.ndarray, Lines]]:
        """Some labels at a time, with their paths."""
        likely_vertices = self.metres[labels] / run.grid.distance(0, 0, 1, 0) + VERTICES_PER_LINE
        for batch in batches(likely_vertices, VERTICES_PER_BATCH):
            run.check_cancel()
            yield labels[batch], self._followed(run, labels[batch], room=4 * VERTICES_PER_BATCH)

    def _followed(self, run: Run, labels: np.ndarray, room: int) -> Lines:
        sizes = np.empty(labels.size, np.int64)
        places = np.empty((2, room))
        _follow(run.tiling, self.directions.spool.mapped(), self.sources[labels], self.outlets[labels], sizes, places)
        count = int(sizes.sum())
        if count > room:
            return self._followed(run, labels, room=count)
        return Lines.through(run.grid, places[0, :count], places[1, :count], sizes)

    def stations(self, run: Run, labels: np.ndarray, from_outlet: np.ndarray) -> Stations:
        """At some shares of each path's length."""
        none = Stations.at_cells(np.empty((0, from_outlet.size), np.int64), run.grid.columns)
        by_batch = [_stations_on(lines, from_outlet) for _, lines in self.lines(run, labels)]
        return Stations._make(map(np.concatenate, zip(none, *by_batch)))


def kirpich_hours(metres: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Kirpich (1940). NaN for a path that does not fall."""
    return 0.0195 * metres**0.77 * np.where(slopes > 0, slopes, np.nan) ** -0.385 / 60
