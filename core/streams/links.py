"""Cutting each tile's streams into segments, joining those of all tiles into links, and ordering the links."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from ..common.codes import NODATA, UNDEFINED
from ..common.errors import FlowtileError
from ..common.wording import size_text
from ..engine import limits
from ..engine.jit import kernel
from ..engine.layouts import Cells, PerItem, Raveled, Steps
from ..engine.lists import places_in
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, rim_cells
from ..engine.scratch import ScratchArray
from ..engine.tiling import NO_CELLS, Tile, Tiling
from ..jobs.run import Run
from ..walks.order import donor_counts
from ..walks.trees import donors_first

BYTES_PER_SEGMENT = 160
_PER_LINK = (
    "_heads",
    "downstream",
    "vertex_counts",
    "first",
    "last",
    "last_code",
    "accumulation",
    "strahler",
    "shreve",
)


class Segments(NamedTuple):
    """Runs of stream cells within a tile. A cell is named by its row-major index in the raster."""

    first: np.ndarray
    last: np.ndarray
    after: np.ndarray  # The cell that the last one points to, or NOWHERE.
    length: np.ndarray
    last_code: np.ndarray
    last_accumulation: np.ndarray


class SegmentCells(NamedTuple):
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


def cut(tiling: Tiling, tile: Tile, codes: np.ndarray, wet: np.ndarray, outlets: np.ndarray = NO_CELLS) -> SegmentCells:
    """Cut a tile's streams at sources, junctions, below outlets, and on the rim, where a tributary may come in."""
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
    return SegmentCells(path[: ends[-1] if ends.size else 0], ends)


class TileSegments(NamedTuple):
    segments: Segments
    cells: np.ndarray  # Records, each with its ``cell`` in the raster and whatever else is known of it.


def segments_of(
    tiling: Tiling, tile: Tile, codes: np.ndarray, pieces: SegmentCells, last_totals: np.ndarray, **more: np.ndarray
) -> TileSegments:
    """Describe a tile's segments. ``more`` has further fields for their cells' records."""
    row, column = tile.position(pieces.path)
    cells = row * tiling.columns + column
    lengths = np.diff(pieces.ends, prepend=0)
    last = pieces.last
    beyond = receivers(tile, codes, last)
    row, column = tile.position(beyond)
    leads_on = (beyond != last) & (column >= 0) & (column < tiling.columns) & (row >= 0)
    after = np.where(leads_on, row * tiling.columns + column, NOWHERE)
    described = np.rec.fromarrays([cells, *more.values()], names=["cell", *more]).view(np.ndarray)
    first_and_last = cells[pieces.ends - lengths], cells[pieces.ends - 1]
    return TileSegments(Segments(*first_and_last, after, lengths, codes.ravel()[last], last_totals), described)


@kernel
def _walk_links(heads: PerItem, below: PerItem, length: PerItem, link: PerItem, last: PerItem, cells: PerItem) -> None:
    for number in range(heads.size):
        link[heads[number]] = number
    for number in range(heads.size):
        segment = heads[number]
        cells[number] = length[segment]
        while below[segment] != NOWHERE and link[below[segment]] == NOWHERE:
            segment = below[segment]
            link[segment] = number
            cells[number] += length[segment]
        last[number] = segment


@kernel
def _order_links(
    order: PerItem, downstream: PerItem, strahler: PerItem, shreve: PerItem, highest_twice: PerItem
) -> None:
    """Give each link its orders. Until a link's turn, ``strahler`` holds the highest order that has flowed into it."""
    for link in order:
        strahler[link] = max(1, strahler[link] + highest_twice[link])
        shreve[link] = max(1, shreve[link])
        below = downstream[link]
        if below == NOWHERE:
            continue
        if strahler[link] >= strahler[below]:
            highest_twice[below] = strahler[link] == strahler[below]
            strahler[below] = strahler[link]
        shreve[below] += shreve[link]


@kernel
def _list_places(heads: PerItem, counts: PerItem, below: PerItem, spans: PerItem, out: PerItem) -> int:
    """List so many cells down from each head, by their places among all segments' cells. Returns how many.

    Where a stream ends sooner, its count is lowered.
    """
    filled = 0
    for number in range(heads.size):
        segment = heads[number]
        full = filled + counts[number]
        while filled < full and segment != NOWHERE:
            for place in range(spans[segment], min(spans[segment + 1], spans[segment] + full - filled)):
                out[filled] = place
                filled += 1
            segment = below[segment]
        counts[number] -= full - filled
    return filled


class Links:
    """The links, numbered from 0 by their first cells in row-major order, so that no number depends on the tiles."""

    def __init__(self, segments: Segments, cells: ScratchArray, outlets: np.ndarray) -> None:
        """Join segments, whose ``cells`` lie end to end. A link also ends at each of the cells in ``outlets``."""
        self._cells = cells
        below = places_in(segments.first, segments.after)
        begins_a_link = np.bincount(below[below != NOWHERE], minlength=below.size) != 1
        begins_a_link[below[np.isin(segments.last, outlets) & (below != NOWHERE)]] = True
        heads = np.flatnonzero(begins_a_link)
        heads = heads[segments.first[heads].argsort()]
        self._below = below
        self._heads = heads
        self._spans = np.append(0, np.cumsum(segments.length, dtype=np.int64))

        self.of_segment = np.full(below.size, NOWHERE, np.int64)
        tails = np.empty_like(heads)
        cell_counts = np.empty_like(heads)
        _walk_links(heads, below, segments.length, self.of_segment, tails, cell_counts)
        self.count = heads.size
        self.downstream = np.where(below[tails] == NOWHERE, NOWHERE, self.of_segment[below[tails]])
        self.vertex_counts = cell_counts + (self.downstream != NOWHERE)
        self.first = segments.first[heads]
        self.last = segments.last[tails]
        self.last_code = segments.last_code[tails]
        self.accumulation = segments.last_accumulation[tails]

        self.strahler = np.zeros(self.count, np.uint8)
        self.shreve = np.zeros(self.count, np.int64)
        order = donors_first(self.downstream)
        _order_links(order, self.downstream, self.strahler, self.shreve, np.zeros(self.count, np.bool_))

    def only(self, kept: np.ndarray) -> Links:
        """Keep some of the links, and number them anew."""
        links = copy.copy(self)
        for name in _PER_LINK:
            setattr(links, name, getattr(self, name)[kept])
        new_number = np.where(kept, np.cumsum(kept, dtype=np.int64) - 1, NOWHERE)
        had_receiver = links.downstream != NOWHERE
        links.downstream = np.where(had_receiver, new_number[links.downstream], NOWHERE)
        links.vertex_counts -= had_receiver & (links.downstream == NOWHERE)
        links.of_segment = np.append(new_number, NOWHERE)[self.of_segment]
        links.count = links.first.size
        return links

    def cells_below(self, links: Any, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Follow the streams from the first cells of some links, for at most so many cells each.

        Returns the records of all those cells, end to end; their places among all streams' cells; and each count.
        """
        counts = counts.copy()
        places = np.empty(counts.sum(), np.int64)
        places = places[: _list_places(self._heads[links], counts, self._below, self._spans, places)]
        return self._cells.mapped().take(places), places, counts

    def link_at(self, places: np.ndarray) -> np.ndarray:
        """Return the link of each of some places among all streams' cells, or NOWHERE for one that was left out."""
        return self.of_segment[np.searchsorted(self._spans, places, "right") - 1]


class SegmentCollector:
    """The segments of all tiles: their ends in memory and their cells in a file."""

    def __init__(self, run: Run, threshold_setting: str) -> None:
        self._cells = ScratchArray(run.scratch / "stream-cells")
        self.first_segment = [0]  # Of each tile, and then their number.
        self._run = run
        self._threshold_setting = threshold_setting
        self._by_tile: list[Segments] = []
        self._memory = limits.available_memory()

    def add(self, found: TileSegments) -> None:
        self._cells.add(found.cells)
        self._by_tile.append(found.segments)
        count = self.first_segment[-1] + found.segments.first.size
        self.first_segment.append(count)
        if count * BYTES_PER_SEGMENT > self._memory:
            raise FlowtileError(
                f"The network has more than {count:,} pieces, whose table would not fit in "
                f"the {size_text(self._memory)} of free memory. Raise ⟦{self._threshold_setting}⟧."
            )

    def links(self, outlets: np.ndarray = NO_CELLS) -> Links:
        """Join the segments into links, which uses them up."""
        segments = Segments._make(map(np.concatenate, zip(*self._by_tile)))
        self._by_tile = []
        return self._run.aside(segments.first.size, lambda: Links(segments, self._cells, outlets))
