"""The longest flow path of each catchment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...engine.lists import starts_of
from ...jobs.run import Run
from ...routing.kept_codes import MarkedCodes
from ...streams.flow_paths import followed
from ...streams.lines import Lines

# The slope of a path is taken between these shares of its length, from the outlet.
LOWER, UPPER = 0.10, 0.85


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

    directions: MarkedCodes
    sources: np.ndarray
    outlets: np.ndarray
    metres: np.ndarray  # 0 for a label that is no catchment.

    @property
    def labels(self) -> np.ndarray:
        """Those whose path is more than one cell."""
        return np.flatnonzero(self.metres)

    def lines(self, run: Run, labels: np.ndarray) -> Iterator[tuple[np.ndarray, Lines]]:
        """Some labels at a time, with their paths."""
        for batch, lines in followed(run, self.directions, self.sources[labels], self.outlets[labels]):
            yield labels[batch], lines

    def stations(self, run: Run, labels: np.ndarray, from_outlet: np.ndarray) -> Stations:
        """At some shares of each path's length."""
        none = Stations.at_cells(np.empty((0, from_outlet.size), np.int64), run.grid.columns)
        by_batch = [_stations_on(lines, from_outlet) for _, lines in self.lines(run, labels)]
        return Stations._make(map(np.concatenate, zip(none, *by_batch)))


def kirpich_hours(metres: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Kirpich (1940). NaN for a path that does not fall."""
    return 0.0195 * metres**0.77 * np.where(slopes > 0, slopes, np.nan) ** -0.385 / 60
