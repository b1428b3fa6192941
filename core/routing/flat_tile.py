"""Flats within one tile (Barnes, Lehman and Mulla 2014).

A flat cell drains to the neighbour with the least 2 × (steps to the outflow) - (steps from higher ground). Two flat
cells that touch are always equally high, so once they are marked, elevations and labels are needed no more.

A tile's *state* is one byte a cell: a finished code, or FLAT, perhaps BESIDE_HIGHER, and the code of the cell's way
out of the flat, which is UNDEFINED if it has none. Most cells are on no flat, so kernels visit only the *spans* that
have any: rows of a start and a stop among the tile's ``centres``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import BESIDE_HIGHER, CODE_BITS, FLAT, NODATA, OUTLET, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, PerItem, PerSlot, Raveled, Steps, Strip
from ..engine.neighbours import FIRST_WAY, centres, steps, three_rows, window
from ..engine.perimeter import rim_cells, ring_cells
from ..engine.tiling import Tile, Tiling

FAR = 2**32 - 1
LOW, HIGH = 0, 1  # The two distances: to the outflow, and from higher ground.
_SHORE_BITS = {LOW: UNDEFINED, HIGH: BESIDE_HIGHER}  # A way out clears the first, and higher ground sets the second.
_NO_FLATS = np.empty(0, np.uint32)
CHUNK = 32  # Spans are made of whole ones, which a processor takes in one step.
_NO_WAY = 2**30 + UNDEFINED  # Above every key in ``_descend``, and with that code in its lowest bits.


class Rim(NamedTuple):
    """The flats on a tile's rim, by slot."""

    flat: np.ndarray
    ways: np.ndarray  # The equally high neighbours that are not known to be flat, as bits.
    distances: np.ndarray  # LOW and HIGH, as far as this tile alone can tell.


@helper
def _has_any(codes: Strip, lowest: int, highest: int) -> bool:
    is_found = False
    for i in range(codes.size):
        is_found |= (codes[i] >= lowest) & (codes[i] <= highest)
    return is_found


@kernel
def _list_spans(state: Strip, lowest: int, highest: int, spans: PerItem) -> int:
    count = last_stop = 0
    for start in range(0, state.size, CHUNK):
        stop = min(start + CHUNK, state.size)
        if _has_any(state[start:stop], lowest, highest):
            if not count or start != last_stop:
                spans[count, 0] = start
                count += 1
            spans[count - 1, 1] = last_stop = stop
    return count


def _spans_with(state: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """Find the spans of the cells whose state is in a range."""
    spans = np.empty((state.size // CHUNK + 1, 2), np.int64)
    return spans[: _list_spans(centres(state), np.uint8(lowest), np.uint8(highest), spans)]


@kernel
def _list_flats(spans: PerItem, first_centre: int, state: Raveled, cells: Cells) -> int:
    count = np.uint64(0)
    for span in range(len(spans)):
        for cell in range(np.uint64(first_centre + spans[span, 0]), np.uint64(first_centre + spans[span, 1])):
            cells[count] = cell
            count += np.uint64(state[cell] >= FLAT)
    return np.int64(count)


def _flats_in(spans: np.ndarray, state: np.ndarray) -> np.ndarray:
    cells = np.empty(state.size, np.uint32)
    return cells[: _list_flats(spans, state.shape[1] + 1, state.ravel(), cells)]


@helper
def _mark_flats(above: Strip, middle: Strip, below: Strip, state: Strip, ways: Strip) -> None:
    for i in range(state.size):
        elevation, around = window(above, middle, below, i)
        level = np.int32(0)
        gaps = np.int32(0)
        higher = False
        for towards in range(8):
            level = np.int32(level | (around[towards] == elevation) << towards)
            gaps = np.int32(gaps | (around[towards] != around[towards]) << towards)
            higher |= around[towards] > elevation
        marked = OUTLET if gaps else FLAT + BESIDE_HIGHER * higher
        ways[i] = gaps if gaps else level
        state[i] = marked if state[i] == UNDEFINED else state[i]


@helper
def _first_way(ways: int) -> int:
    """Do as FIRST_WAY, but with no table, which would keep a loop from vectorising."""
    straight = np.uint8(ways & 0b01010101)  # The even codes.
    best = np.uint8(straight if straight else ways)
    lowest_bit = np.uint8(best & -best)
    # Its place, one binary digit at a time: each mask has the places in which that digit is 1.
    fours = (lowest_bit & 0b11110000) != 0
    twos = (lowest_bit & 0b11001100) != 0
    ones = (lowest_bit & 0b10101010) != 0
    code = 4 * fours + 2 * twos + ones
    return np.uint8(code if ways else UNDEFINED)


@helper
def _mark_exits(above: Strip, middle: Strip, below: Strip, ways: Strip, state: Strip) -> None:
    """Take the flat neighbours that ``_mark_flats`` marked out of ``ways``, and add the first way left."""
    for i in range(state.size):
        marked, around = window(above, middle, below, i)
        flat = unknown = np.uint8(0)
        for towards in range(8):
            flat = np.uint8(flat | (around[towards] >= FLAT) << towards)
            unknown = np.uint8(unknown | (around[towards] == NODATA) << towards)  # Beside a flat, only the ring is.
        left = np.uint8(ways[i] & ~flat)
        ways[i] = left
        way = _first_way(np.uint8(left if marked == OUTLET else left & ~unknown))
        state[i] = marked | way if (marked == OUTLET) | (marked >= FLAT) else marked


@kernel
def _mark_flats_in(spans: PerItem, above: Strip, middle: Strip, below: Strip, state: Strip, ways: Strip) -> None:
    for span in range(len(spans)):
        start, stop = spans[span, 0], spans[span, 1]
        _mark_flats(above[start:], middle[start:], below[start:], state[start:stop], ways[start:stop])


@kernel
def _mark_exits_in(spans: PerItem, above: Strip, middle: Strip, below: Strip, ways: Strip, state: Strip) -> None:
    for span in range(len(spans)):
        start, stop = spans[span, 0], spans[span, 1]
        _mark_exits(above[start:], middle[start:], below[start:], ways[start:stop], state[start:stop])


@kernel
def _settle_rim(state: Raveled, rim: Cells, ways: PerSlot) -> None:
    for slot in range(rim.size):
        if state[rim[slot]] >= FLAT:
            state[rim[slot]] = state[rim[slot]] & ~CODE_BITS | FIRST_WAY[ways[slot]]


@kernel
def _flood(
    unseen: Raveled,
    step: Steps,
    flats: Cells,
    shore_bit: int,
    rim: tuple[PerSlot, PerSlot, PerSlot],
    queue: Cells,
    distance: Raveled,
) -> None:
    """Search breadth-first from the shores among ``flats``, and from rim cells that join at their known distances.

    ``unseen`` is a copy of the state, in which each cell reached loses its FLAT.
    """
    rim_cell, known, nearest_first = rim
    seeds = 0
    for start in known:
        seeds += start != FAR
    head = tail = np.uint64(0)
    for index in flats:
        cell = np.uint64(index)
        if (unseen[cell] ^ UNDEFINED) & shore_bit:
            queue[tail] = cell
            unseen[cell] = 0
            tail += np.uint64(1)
    around = step[0], step[1], step[2], step[3], step[4], step[5], step[6], step[7]
    seed = level = 0
    while seed < seeds or head < tail:
        level = level + 1 if head < tail else np.int64(known[nearest_first[seed]])
        while seed < seeds and known[nearest_first[seed]] <= level:
            entry = rim_cell[nearest_first[seed]]
            if unseen[entry] >= FLAT:
                queue[tail] = entry
                unseen[entry] = 0
                tail += np.uint64(1)
            seed += 1
        end_of_level = tail
        while head < end_of_level:
            here = queue[head]
            head += np.uint64(1)
            distance[here] = min(level, FAR)
            for towards in range(8):
                neighbour = here + around[towards]
                if unseen[neighbour] >= FLAT:
                    queue[tail] = neighbour
                    unseen[neighbour] = 0
                    tail += np.uint64(1)


@kernel
def _make_potentials(cells: Cells, low: Raveled, high: Raveled) -> None:
    """Put the potentials in place of ``low``, doubled. FAR is odd, and marks a cell on no flat with a way out."""
    for cell in cells:
        potential = 2 * np.int64(low[cell]) - np.int64(high[cell])
        low[cell] = FAR if low[cell] == FAR else 2 * potential


@helper
def _descend(above: Strip, middle: Strip, below: Strip, state: Strip) -> None:
    """Point each flat cell with no way out to the neighbour with the least potential.

    Distances differ by at most 1 between neighbours on a flat. So the differences of their potentials are tiny, and
    right even where those have wrapped round.
    """
    for i in range(state.size):
        potential, around = window(above, middle, below, i)
        least = np.int32(_NO_WAY)
        for towards in range(8):
            rise = np.int32(around[towards] - potential)
            # The least key has the least potential, then is straight rather than diagonal, then has the lowest code.
            key = np.int32(16 * rise + 16 * (towards & 1) + towards)
            least = min(least, np.int32(_NO_WAY if around[towards] & 1 else key))
        own_way = np.uint8(state[i] & CODE_BITS)
        way = np.uint8(least & CODE_BITS if (own_way == UNDEFINED) & (potential & 1 == 0) else own_way)
        state[i] = way | FLAT if state[i] >= FLAT else state[i]


@kernel
def _descend_in(spans: PerItem, above: Strip, middle: Strip, below: Strip, state: Strip) -> None:
    for span in range(len(spans)):
        start, stop = spans[span, 0], spans[span, 1]
        _descend(above[start:], middle[start:], below[start:], state[start:stop])


def _spread(
    tile: Tile,
    state: np.ndarray,
    flats: np.ndarray,
    kind: int,
    rim: np.ndarray,
    known: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Write one kind of distance to the cells reached from the shores among ``flats`` and from ``known`` rim cells."""
    seeds = (rim, known, known.argsort(kind="stable"))
    queue = np.empty(state.size, np.uint32)
    _flood(state.flatten(), steps(tile.width), flats, _SHORE_BITS[kind], seeds, queue, distance)


def classify(tiling: Tiling, tile: Tile, elevations: np.ndarray, state: np.ndarray) -> Rim | None:
    """Turn a tile's steepest-descent codes into its state. Returns its rim if any flat reaches it."""
    spans = _spans_with(state, UNDEFINED, UNDEFINED)
    ways = np.zeros_like(state)
    marked = state.copy()
    _mark_flats_in(spans, *three_rows(elevations), centres(marked), centres(ways))
    _mark_exits_in(spans, *three_rows(marked), centres(ways), centres(state))
    rim = rim_cells(tiling, tile)
    flat = state.ravel()[rim] >= FLAT
    if not flat.any():
        return None
    no_news = np.full((2, rim.size), FAR, np.uint32)
    return Rim(flat, ways.ravel()[rim] * flat, reach(tiling, tile, state, no_news, _flats_in(spans, state)))


def reach(tiling: Tiling, tile: Tile, state: np.ndarray, news: np.ndarray, flats: np.ndarray = _NO_FLATS) -> np.ndarray:
    """Find the distances on the rim that follow from those of some rim cells, and from the shores among ``flats``."""
    rim = rim_cells(tiling, tile)
    reached = np.empty_like(news)
    distance = np.empty(state.size, np.uint32)
    for kind in (LOW, HIGH):
        distance[rim] = FAR
        _spread(tile, state, flats, kind, rim, news[kind], distance)
        reached[kind] = distance[rim]
    return reached


def drain(tiling: Tiling, tile: Tile, state: np.ndarray, ways: np.ndarray, known: np.ndarray, ring: np.ndarray) -> None:
    """Turn a state into codes, given the final ways out and distances on the rim, and the distances on the ring."""
    cells = state.ravel()
    spans = _spans_with(state, FLAT, 255)
    if not spans.size:
        return
    flats = _flats_in(spans, state)
    rim = rim_cells(tiling, tile)
    _settle_rim(cells, rim, ways)
    # On a flat with no higher ground beside it, that distance stays 0 throughout.
    low = np.full(cells.size, FAR, np.uint32)
    high = np.zeros(cells.size, np.uint32)
    _spread(tile, state, flats, LOW, rim, known[LOW], low)
    _spread(tile, state, flats, HIGH, rim, known[HIGH], high)
    outside = ring_cells(tile.height, tile.width)
    low[outside] = ring[LOW]
    high[outside] = np.where(ring[HIGH] == FAR, 0, ring[HIGH])
    for some in (flats, outside.astype(np.uint32)):
        _make_potentials(some, low, high)
    _descend_in(spans, *three_rows(low.reshape(tile.padded)), centres(state))
