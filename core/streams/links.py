"""Joining the stream segments of all tiles into links, and ordering the links."""

from __future__ import annotations

import numpy as np

from ..engine.jit import kernel
from ..engine.perimeter import NOWHERE
from .segments import NO_CELLS, Segments


@kernel
def _walk_links(
    heads: np.ndarray, below: np.ndarray, length: np.ndarray, link: np.ndarray, last: np.ndarray, cells: np.ndarray
) -> None:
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
    downstream: np.ndarray, waiting: np.ndarray, strahler: np.ndarray, shreve: np.ndarray, highest_twice: np.ndarray
) -> None:
    for source in range(downstream.size):
        link = source
        while waiting[link] == 0:
            waiting[link] = -1
            strahler[link] = max(1, strahler[link] + highest_twice[link])
            shreve[link] = max(1, shreve[link])
            below = downstream[link]
            if below == NOWHERE:
                break
            if strahler[link] >= strahler[below]:
                highest_twice[below] = strahler[link] == strahler[below]
                strahler[below] = strahler[link]
            shreve[below] += shreve[link]
            waiting[below] -= 1
            link = below


@kernel
def _gather(
    heads: np.ndarray, counts: np.ndarray, below: np.ndarray, spans: np.ndarray, cells: np.ndarray, out: np.ndarray
) -> None:
    filled = 0
    for number in range(heads.size):
        segment, full = heads[number], filled + counts[number]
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
        by_cell = np.argsort(segments.first)
        match = by_cell[np.searchsorted(segments.first, segments.after, sorter=by_cell).clip(max=by_cell.size - 1)]
        self._below = below = np.where(segments.first[match] == segments.after, match, NOWHERE)
        inflows = np.bincount(below[below != NOWHERE], minlength=below.size)
        begins = inflows != 1
        begins[below[np.isin(segments.last, outlets) & (below != NOWHERE)]] = True
        self._heads = heads = by_cell[begins[by_cell]]
        self._spans = np.concatenate([[0], np.cumsum(segments.length, dtype=np.int64)])
        self.of_segment = np.full(below.size, NOWHERE, np.int64)
        last, cells = np.empty_like(heads), np.empty_like(heads)
        _walk_links(heads, below, segments.length, self.of_segment, last, cells)
        self.count = heads.size
        self.downstream = np.where(below[last] == NOWHERE, NOWHERE, self.of_segment[below[last]])
        self.vertex_counts = cells + (self.downstream != NOWHERE)
        self.first, self.last = segments.first[heads], segments.last[last]
        self.last_code, self.accumulation = segments.last_code[last], segments.last_accumulation[last]
        self.strahler, self.shreve = np.zeros(self.count, np.uint8), np.zeros(self.count, np.int64)
        _order_links(self.downstream, inflows[heads], self.strahler, self.shreve, np.zeros(self.count, np.bool_))

    def keep(self, kept: np.ndarray) -> None:
        """Drop the other links, and number those that stay anew."""
        numbers, below = np.where(kept, np.cumsum(kept) - 1, NOWHERE), self.downstream
        self.downstream = np.where(below == NOWHERE, NOWHERE, numbers[below])
        self.vertex_counts -= (below != NOWHERE) & (self.downstream == NOWHERE)
        for name in [
            "_heads",
            "downstream",
            "vertex_counts",
            "first",
            "last",
            "last_code",
            "accumulation",
            "strahler",
            "shreve",
        ]:
            setattr(self, name, getattr(self, name)[kept])
        self.count, self.of_segment = self._heads.size, numbers[self.of_segment]

    def vertices(self, links: slice, cells: np.ndarray) -> np.ndarray:
        """The cells of some links, end to end, from the cells of all segments."""
        out = np.empty(self.vertex_counts[links].sum(), np.int64)
        _gather(self._heads[links], self.vertex_counts[links], self._below, self._spans, cells, out)
        return out
