"""The longest flow path of each catchment, followed through the kept directions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.codes import CODE_BITS, COLUMN_STEP, ROW_STEP
from ..engine.jit import kernel
from ..engine.tiling import Tiling, batches
from ..jobs.job import Job
from ..routing.kept_codes import KeptCodes, marked_at
from ..streams.lines import VERTICES_PER_BATCH, VERTICES_PER_LINE, Lines

# The slope of a path is taken between these shares of its length, from the outlet.
LOWER, UPPER = 0.10, 0.85


@kernel
def _follow(tiling: Tiling, mapped: np.ndarray, ends: np.ndarray, sizes: np.ndarray, places: np.ndarray) -> None:
    """Counts the cells from each source to its outlet, and lists their rows and columns as far as there is room."""
    count = 0
    for path in range(sizes.size):
        (row, column), before = divmod(ends[0, path], tiling.columns), count
        while True:
            if count < places.shape[1]:
                places[0, count], places[1, count] = row, column
            count += 1
            if row * tiling.columns + column == ends[1, path]:
                break
            code = marked_at(tiling, mapped, row, column) & CODE_BITS
            row, column = row + ROW_STEP[code], column + COLUMN_STEP[code]
        sizes[path] = count - before


def lines_between(job: Job, kept: KeptCodes, ends: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[slice, Lines]]:
    """``ends`` are the sources and the outlets, as cells of the raster."""
    grid = job.inputs.grid
    for batch in batches(lengths / grid.distance(0, 0, 1, 0) + VERTICES_PER_LINE, VERTICES_PER_BATCH):
        job.check_cancel()
        own, sizes, mapped = ends[:, batch].copy(), np.empty(batch.stop - batch.start, np.int64), kept.spool.mapped()
        places = np.empty((2, 4 * VERTICES_PER_BATCH))
        _follow(job.tiling, mapped, own, sizes, places)
        if sizes.sum() > places.shape[1]:
            _follow(job.tiling, mapped, own, sizes, places := np.empty((2, sizes.sum())))
        yield batch, Lines.through(grid, places[0, : sizes.sum()], places[1, : sizes.sum()], sizes)


class Stations(NamedTuple):
    """Places along paths, each between two cells. The arrays' first axis is the path."""

    rows: np.ndarray  # The last axis is the upper and the lower cell.
    columns: np.ndarray
    share: np.ndarray  # Of the way from the upper to the lower.

    def heights(self, of_cells: np.ndarray) -> np.ndarray:
        upper, lower = np.moveaxis(of_cells.reshape(self.rows.shape), -1, 0)
        return upper + self.share * (lower - upper)


def stations(lines: Lines, from_outlet: np.ndarray) -> Stations:
    """At some shares of each line's length. Every line has two vertices or more."""
    travelled, last = np.cumsum(lines.strides) - lines.strides, np.cumsum(lines.sizes)[:, None] - 1
    wanted = travelled[last] - lines.lengths()[:, None] * from_outlet
    upper = (np.searchsorted(travelled, wanted, "right") - 1).clip(last + 1 - lines.sizes[:, None], last - 1)
    pairs = np.stack([upper, upper + 1], axis=-1)
    share = ((wanted - travelled[upper]) / lines.strides[upper]).clip(0, 1)
    return Stations(lines.rows[pairs].astype(np.int64), lines.columns[pairs].astype(np.int64), share)


def kirpich_hours(metres: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Kirpich (1940). NaN for a path that does not fall."""
    return 0.0195 * metres**0.77 * np.where(slopes > 0, slopes, np.nan) ** -0.385 / 60
