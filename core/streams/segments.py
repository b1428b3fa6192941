"""Cutting each tile's streams into segments, and gathering those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA, UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Cells, PerItem, Raveled, Steps
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, rim_cells
from ..engine.tiling import NO_CELLS, Tile, Tiling
from ..walks.order import donor_counts


class Segments(NamedTuple):
    """Runs of stream cells within a tile. A cell is named by its row-major index in the raster."""

    first: np.ndarray
    last: np.ndarray
    after: np.ndarray  # The cell that the last one points to, or NOWHERE.
    length: np.ndarray
    last_code: np.ndarray
    last_accumulation: np.ndarray


class Cut(NamedTuple):
    path: np.ndarray  # The stream cells of a padded tile, segment by segment.
    ends: np.ndarray  # Where each segment ends among them.

    @property
    def last(self) -> np.ndarray:
        return self.path[self.ends - 1]


@kernel
def _walk_segments(codes: Raveled, step: Steps, starts: Cells, passes_on: Raveled, path: Cells, ends: PerItem) -> None:
    count = 0
    for segment in range(starts.size):
        cell = np.uint64(starts[segment])
        while True:
            path[count] = cell
            count += 1
            if codes[cell] >= UNDEFINED or not passes_on[cell + step[codes[cell]]]:
                break
            cell += step[codes[cell]]
        ends[segment] = count


def receivers(tile: Tile, codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return cells + steps(tile.width).view(np.int64)[codes.ravel()[cells]]


def cut(tiling: Tiling, tile: Tile, codes: np.ndarray, wet: np.ndarray, outlets: np.ndarray = NO_CELLS) -> Cut:
    """A segment starts at a source, a junction, below an outlet, or on the rim, where a tributary may come in."""
    stream = np.full_like(codes, NODATA)
    cells = np.flatnonzero(wet & (codes != NODATA))
    stream.ravel()[cells] = codes.ravel()[cells]
    passes_on = np.zeros(codes.size, bool)
    passes_on[cells] = donor_counts(stream).ravel()[cells] == 1
    passes_on[rim_cells(tiling, tile)] = False
    passes_on[receivers(tile, stream, outlets[stream.ravel()[outlets] < UNDEFINED])] = False
    starts = cells[~passes_on[cells]]
    path = np.empty_like(cells)
    ends = np.empty_like(starts)
    _walk_segments(stream.ravel(), steps(tile.width), starts, passes_on, path, ends)
    return Cut(path[: ends[-1] if ends.size else 0], ends)


class TileSegments(NamedTuple):
    segments: Segments
    cells: np.ndarray


def segments_of(tiling: Tiling, tile: Tile, codes: np.ndarray, pieces: Cut, last_totals: np.ndarray) -> TileSegments:
    row, column = tile.position(pieces.path)
    cells = row * tiling.columns + column
    lengths = np.diff(pieces.ends, prepend=0)
    last = pieces.last
    beyond = receivers(tile, codes, last)
    row, column = tile.position(beyond)
    leads_on = (beyond != last) & (column >= 0) & (column < tiling.columns) & (row >= 0)
    after = np.where(leads_on, row * tiling.columns + column, NOWHERE)
    first_and_last = cells[pieces.ends - lengths], cells[pieces.ends - 1]
    return TileSegments(Segments(*first_and_last, after, lengths, codes.ravel()[last], last_totals), cells)
