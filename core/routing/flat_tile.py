"""Flats within one tile (Barnes, Lehman and Mulla 2014).

A flat cell drains to the neighbour with the least 2 × (steps to the outflow) - (steps from higher ground). Two flat
cells that touch are always equally high, so once they are marked, heights and labels are needed no more.

A tile's *state* is one byte a cell: a finished code, or FLAT, perhaps BESIDE_HIGHER, and the code of the cell's way
out of the flat, which is UNDEFINED if it has none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import BESIDE_HIGHER, CODE_BITS, FLAT, NODATA, OUTLET, UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Cells, Lookup, PerSlot, Raveled, Steps, Strip
from ..engine.neighbours import FIRST_WAY, STRAIGHT_FIRST, centres, steps, three_rows, window
from ..engine.perimeter import rim_cells, ring_cells
from ..engine.tiling import NO_CELLS, Tile, Tiling

FAR = 2**32 - 1
LOW, HIGH = 0, 1  # The two distances: to the outflow, and from higher ground.
_SHORE_BITS = {LOW: UNDEFINED, HIGH: BESIDE_HIGHER}  # A way out clears the first, and higher ground sets the second.


class Rim(NamedTuple):
    """The flats on a tile's rim, by slot."""

    flat: np.ndarray
    ways: np.ndarray  # The equally high neighbours that are not known to be flat, as bits.
    distances: np.ndarray  # LOW and HIGH, as far as this tile alone can tell.


@kernel
def _mark_flats(above: Strip, middle: Strip, below: Strip, state: Strip, ways: Strip) -> None:
    for i in range(state.size):
        height, around = window(above, middle, below, i)
        level = np.int32(0)
        gaps = np.int32(0)
        higher = False
        for towards in range(8):
            level = np.int32(level | (around[towards] == height) << towards)
            gaps = np.int32(gaps | (around[towards] != around[towards]) << towards)
            higher |= around[towards] > height
        marked = OUTLET if gaps else FLAT + BESIDE_HIGHER * higher
        ways[i] = gaps if gaps else level
        state[i] = marked if state[i] == UNDEFINED else state[i]


@kernel
def _mark_exits(state: Raveled, step: Steps, marked: Cells, ways: Raveled) -> int:
    """Keeps the flat cells at the start of ``marked``, and returns their number."""
    count = 0
    for index in marked:
        cell = np.uint64(index)
        flat = unknown = 0
        for towards in range(8):
            neighbour = state[cell + step[towards]]
            flat |= (neighbour >= FLAT) << towards
            unknown |= (neighbour == NODATA) << towards  # For a flat cell, that can only be the ring.
        ways[cell] &= ~flat
        state[cell] |= FIRST_WAY[ways[cell] if state[cell] == OUTLET else ways[cell] & ~unknown]
        marked[count] = index
        count += state[cell] >= FLAT
    return count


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
    """Breadth-first from the shore cells among ``flats``, and from rim cells that join in at their known distances.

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
def _descend(
    state: Raveled,
    step: Steps,
    flats: Cells,
    outside: Cells,
    ring: Lookup,
    low: Raveled,
    high: Raveled,
) -> None:
    for i in range(outside.size):
        low[outside[i]] = ring[LOW, i]
        high[outside[i]] = 0 if ring[HIGH, i] == FAR else ring[HIGH, i]
    for index in flats:
        cell = np.uint64(index)
        way = np.int64(state[cell] & CODE_BITS)
        if way == UNDEFINED and low[cell] != FAR:
            least = 2 * FAR
            for towards in STRAIGHT_FIRST:
                neighbour = cell + step[towards]
                potential = 2 * np.int64(low[neighbour]) - np.int64(high[neighbour])
                way = towards if potential < least else way
                least = min(potential, least)
        state[cell] = way | FLAT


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


def classify(tiling: Tiling, tile: Tile, heights: np.ndarray, state: np.ndarray) -> Rim | None:
    """Turn a tile's steepest-descent codes into its state. Returns its rim if any flat reaches it."""
    ways = np.empty_like(state)
    marked = np.flatnonzero(state == UNDEFINED)
    _mark_flats(*three_rows(heights), centres(state), centres(ways))
    flats = marked[: _mark_exits(state.ravel(), steps(tile.width), marked, ways.ravel())]
    rim = rim_cells(tiling, tile)
    flat = state.ravel()[rim] >= FLAT
    if not flat.any():
        return None
    return Rim(flat, ways.ravel()[rim], reach(tiling, tile, state, np.full((2, rim.size), FAR, np.uint32), flats))


def reach(tiling: Tiling, tile: Tile, state: np.ndarray, news: np.ndarray, flats: np.ndarray = NO_CELLS) -> np.ndarray:
    """The distances on the rim that follow from those of some rim cells, and from the shores among ``flats``."""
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
    flats = np.flatnonzero(state >= FLAT)
    if not flats.size:
        return
    rim = rim_cells(tiling, tile)
    _settle_rim(cells, rim, ways)
    # On a flat with no higher ground beside it, that distance stays 0 throughout.
    low = np.full(cells.size, FAR, np.uint32)
    high = np.zeros(cells.size, np.uint32)
    _spread(tile, state, flats, LOW, rim, known[LOW], low)
    _spread(tile, state, flats, HIGH, rim, known[HIGH], high)
    _descend(cells, steps(tile.width), flats, ring_cells(tile.height, tile.width), ring, low, high)
