"""Points, lines and rings as vertices on the raster's grid, and which of them lie on the raster."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..rasters.grid import Grid
from ..vectors.wkb import LINE

# A segment this long on a projected map is a short one that crosses the seam where the projection cuts the globe.
TORN_METRES = 15e6


class Batch(NamedTuple):
    """As ``wkb.Parts``, but on the grid."""

    rows: np.ndarray  # Of the vertices, whole at cell centres.
    columns: np.ndarray
    starts: np.ndarray  # The first vertex of each part, and then the number of vertices.
    kinds: np.ndarray
    features: np.ndarray  # Each part's, counted through the whole layer.
    members: np.ndarray

    def segments(self) -> np.ndarray:
        """The first vertex of each."""
        begins_one = np.ones(self.rows.size, np.bool_)
        begins_one[self.starts[1:] - 1] = False
        return np.flatnonzero(begins_one)

    def vertex_features(self) -> np.ndarray:
        return np.repeat(self.features, np.diff(self.starts))

    def only(self, wanted: np.ndarray) -> Batch:
        sizes = np.diff(self.starts)
        vertices = np.repeat(wanted, sizes)
        starts = np.append(0, np.cumsum(sizes[wanted]))
        return Batch(self.rows[vertices], self.columns[vertices], starts, *self.of_parts(wanted))

    def of_parts(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kinds, the features and the members of some parts."""
        return self.kinds[which], self.features[which], self.members[which]


def cell_of(positions: np.ndarray) -> np.ndarray:
    return np.floor(positions + 0.5).astype(np.int64)


def _at_each_turn(grid: Grid, batch: Batch) -> Iterator[Batch]:
    """On lat/lon each segment goes the short way round, and a feature lies at every whole turn of longitude."""
    turn = math.tau / grid.ground.unit / grid.cell_width
    jumps = np.nan_to_num(np.round(np.diff(batch.columns, prepend=0) / turn))
    turns = np.cumsum(jumps)
    feature_starts = batch.starts[:-1][np.diff(batch.features, prepend=-1) != 0]
    turns -= np.repeat(turns[feature_starts], np.diff(feature_starts, append=turns.size))
    columns = batch.columns - turn * turns
    fewest = math.ceil((-0.5 - np.fmax.reduce(columns, initial=0)) / turn)
    most = math.floor((grid.columns - np.fmin.reduce(columns, initial=0)) / turn)
    for shift in range(fewest, most + 1):
        yield batch._replace(columns=columns + shift * turn)


def _without_torn_segments(grid: Grid, batch: Batch) -> Batch:
    """A line falls into pieces there. A torn ring no longer has an inside, and is left out."""
    with np.errstate(invalid="ignore"):
        on_map = np.hypot(np.diff(batch.rows) * grid.cell_height, np.diff(batch.columns) * grid.cell_width)
    starts = np.union1d(batch.starts, np.flatnonzero(on_map * grid.ground.unit > TORN_METRES) + 1)
    part_of = np.searchsorted(batch.starts, starts[:-1], "right") - 1
    pieces = Batch(batch.rows, batch.columns, starts, *batch.of_parts(part_of))
    is_whole = np.bincount(part_of)[part_of] == 1
    return pieces.only(is_whole | (pieces.kinds == LINE))


def _meeting_the_raster(grid: Grid, batch: Batch) -> Batch:
    """By their boxes."""
    near = np.ones(batch.kinds.size, np.bool_)
    for along, size in ((batch.rows, grid.rows), (batch.columns, grid.columns)):
        low = np.minimum.reduceat(along, batch.starts[:-1])
        high = np.maximum.reduceat(along, batch.starts[:-1])
        near &= (high >= -0.5) & (low < size - 0.5) & (high - low < 2.0**40)
    return batch.only(near)


def parts_on_raster(grid: Grid, batch: Batch) -> Iterator[Batch]:
    """No batch that it yields is empty."""
    if not batch.kinds.size:
        return
    for placed in _at_each_turn(grid, batch) if grid.ground.geographic else [_without_torn_segments(grid, batch)]:
        if placed.kinds.size and (near := _meeting_the_raster(grid, placed)).kinds.size:
            yield near
