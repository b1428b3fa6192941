"""Joining the stream segments of all tiles into links, and ordering the links."""

from __future__ import annotations

import copy

import numpy as np

from ..common.errors import FlowtileError
from ..common.wording import size_text
from ..engine import limits
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE
from ..engine.scratch import Tape
from ..engine.tiling import NO_CELLS
from ..jobs.run import Run
from ..walks.trees import donors_first
from .segments import Segments, TileSegments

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
    """Until a link's turn, ``strahler`` holds the highest order that has flowed into it."""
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
def _gather(heads: PerItem, counts: PerItem, below: PerItem, spans: PerItem, cells: PerItem, out: PerItem) -> None:
    filled = 0
    for number in range(heads.size):
        segment = heads[number]
        full = filled + counts[number]
        while filled < full:
            # The junction that ends a link is the first cell of the segment after its last.
            for i in range(spans[segment], min(spans[segment + 1], spans[segment] + full - filled)):
                out[filled] = cells[i]
                filled += 1
            segment = below[segment]


class Links:
    """Numbered from 0 by their first cells in row-major order, so that no number depends on the tiles."""

    def __init__(self, segments: Segments, outlets: np.ndarray = NO_CELLS) -> None:
        """A link also ends at each of the cells in ``outlets``."""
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
        """Without the other links, and numbered anew."""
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

    def vertices(self, links: slice, cells: np.ndarray) -> np.ndarray:
        """The cells of some links, end to end, from the cells of all segments."""
        out = np.empty(self.vertex_counts[links].sum(), np.int64)
        _gather(self._heads[links], self.vertex_counts[links], self._below, self._spans, cells, out)
        return out


class Gathered:
    """The segments of all tiles: their ends in memory and their cells in a file."""

    def __init__(self, run: Run, threshold_setting: str) -> None:
        self.cells = Tape(run.scratch / "stream-cells", np.int64)
        self.first_segment = [0]  # Of each tile, and then their number.
        self._run = run
        self._threshold_setting = threshold_setting
        self._by_tile: list[Segments] = []
        self._memory = limits.available_memory()

    def add(self, found: TileSegments) -> None:
        self.cells.add(found.cells)
        self._by_tile.append(found.segments)
        count = self.first_segment[-1] + found.segments.first.size
        self.first_segment.append(count)
        if count * BYTES_PER_SEGMENT > self._memory:
            raise FlowtileError(
                f"The network has more than {count:,} pieces, whose table would not fit in "
                f"the {size_text(self._memory)} of free memory. Raise ⟦{self._threshold_setting}⟧."
            )

    def links(self, outlets: np.ndarray = NO_CELLS) -> Links:
        """Uses up the segments."""
        segments = Segments._make(map(np.concatenate, zip(*self._by_tile)))
        self._by_tile = []
        return self._run.aside(segments.first.size, lambda: Links(segments, outlets))
