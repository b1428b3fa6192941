"""Adding up split flow: each cell passes its total on, once, when its last donor has.

A path may cross a tile border any number of times, so there is no fixed number of passes. Each tile first does all that
it can alone. Totals and waiting counts then stay in scratch space, and only the cells that become ready are touched.

A ring cell collects what its tile sends to the cell of another tile that it stands for, and is *handed over* when that
is complete.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.neighbours import centres, steps, three_rows, window
from ..engine.perimeter import ring_cells, set_ring, slot_count
from ..engine.tiling import Tile, Tiling
from ..routing.split import Edges, Rule, list_edges

HEAD, TAIL, POSTED = range(3)
BETWEEN_TURNS = -1
BATCH = 256
CELLS_PER_TURN = 2**21
FEW_CELLS = 2**14
STILL_WAITING = 15  # The low bits of a waiting count. In the ring, the high ones keep the count as it began.


class Cells(NamedTuple):
    """Flat and padded, for one tile; or with a row for each tile."""

    receivers: np.ndarray
    waiting: np.ndarray
    totals: np.ndarray
    heights: np.ndarray  # Last, as its type varies: Numba 0.56 does not see a difference early in a long named tuple.


class Room(NamedTuple):
    queue: np.ndarray
    edges: Edges
    parts: np.ndarray

    @classmethod
    def for_tiles_of(cls, tiling: Tiling) -> Room:
        ways = 8 * BATCH + 8
        edges = Edges(np.empty(ways, np.uint32), np.empty(ways, np.uint32), np.zeros(ways))
        return cls(np.empty((tiling.height + 2) * (tiling.width + 2) + 1, np.uint32), edges, np.empty(BATCH))


@kernel
def _count_donors(above: np.ndarray, middle: np.ndarray, below: np.ndarray, waiting: np.ndarray) -> None:
    for i in range(waiting.size):
        _, around = window(above, middle, below, i)
        count = np.uint8(0)
        for towards in range(8):
            count = np.uint8(count + (around[towards] >> (towards + 4) % 8 & 1))
        waiting[i] = count


@kernel
def _count_in_ring(ring: np.ndarray, receivers: np.ndarray, step: np.ndarray, waiting: np.ndarray) -> None:
    for cell in ring:
        count = 0
        for towards in range(8):
            donor = cell + np.int64(step[towards])
            count += 0 <= donor < receivers.size and receivers[donor] >> (towards + 4) % 8 & 1
        waiting[cell] = count * (STILL_WAITING + 2)


@kernel
def _drain(
    rule: Rule, cells: Cells, step: np.ndarray, rows: np.ndarray, room: Room, ready: np.ndarray, ringed: np.ndarray
) -> tuple[int, int]:
    """Pass on from the ``ready`` cells as far as the tile allows.

    Returns how many cells passed on, and how many ring cells became complete, which go to ``ringed``.
    """
    receivers, waiting, totals, heights = cells
    queue, (donor, receiver, weight), parts = room
    done = complete = 0
    head = tail = np.uint64(0)
    for cell in ready:
        queue[tail], tail = cell, tail + np.uint64(1)
    while head < tail:
        batch, size = queue[head : min(tail, head + np.uint64(BATCH))], np.uint64(0)
        head += np.uint64(batch.size)
        for cell in batch:
            batch[size], ringed[complete], parts[size] = cell, cell, 0
            size += np.uint64(waiting[cell] == 0)
            complete += waiting[cell] != 0
        count = list_edges(rule, batch[:size], heights, receivers, step, rows, room.edges)
        for edge in range(count):
            parts[donor[edge]] += weight[edge]
        for i in range(size):
            parts[i] = totals[batch[i]] / parts[i]
        for edge in range(count):
            below = receiver[edge]
            totals[below] += parts[donor[edge]] * weight[edge]
            left = waiting[below] - 1
            waiting[below], queue[tail] = left, below
            tail += np.uint64(left & STILL_WAITING == 0)
        done += np.int64(size)
    return done, complete


def spread_within(
    tiling: Tiling, tile: Tile, rule: Rule, rows: np.ndarray, cells: Cells, ring_receivers: np.ndarray
) -> int:
    """Do all that needs nothing from other tiles. The arrays are padded. Returns the number of cells left waiting."""
    ring, step = ring_cells(tile.height, tile.width), steps(tile.width)
    flat = Cells(*(array.ravel() for array in cells))
    flat.receivers[ring] = ring_receivers
    _count_donors(*three_rows(cells.receivers), centres(cells.waiting))
    set_ring(cells.receivers, 0)
    set_ring(cells.waiting, 1)
    sources = np.flatnonzero(flat.waiting == 0).astype(np.uint32)
    _count_in_ring(ring, flat.receivers, step, flat.waiting)
    done, _ = _drain(rule, flat, step, rows, Room.for_tiles_of(tiling), sources, np.empty(ring.size + 1, np.uint32))
    return tile.height * tile.width - done


class Agenda(NamedTuple):
    """Which cells are ready. Each tile belongs to one thread, so that the threads can take their turns at once."""

    owners: np.ndarray
    ready: np.ndarray  # Rim cells, with a row for each tile.
    counts: np.ndarray
    tiles: np.ndarray  # For each thread, those with ready cells, as a circular queue.
    posted: np.ndarray  # For each thread, the ring cells that are complete and stand for another's cell.
    ends: np.ndarray  # For each thread: HEAD, TAIL and POSTED.

    @classmethod
    def for_threads(cls, tiling: Tiling, threads: int) -> Agenda:
        """One band of tiles each. Slanting, so that flow along neither rows nor columns meets them one by one."""
        down, across = np.divmod(np.arange(tiling.tile_count), tiling.across)
        owners = (down + across).argsort(kind="stable").argsort() * threads // tiling.tile_count
        most, slots = int(np.bincount(owners).max()), slot_count(tiling)
        ready, counts = np.empty((tiling.tile_count, slots), np.uint32), np.zeros(tiling.tile_count, np.int64)
        tiles, posted = np.empty((threads, most), np.int64), np.empty((threads, most * (slots + 4), 2), np.uint32)
        return cls(owners, ready, counts, tiles, posted, np.zeros((threads, 16), np.int64))  # A cache line each.

    def busy_threads(self) -> list[int]:
        return np.flatnonzero(self.ends[:, HEAD] < self.ends[:, TAIL]).tolist()


@helper
def _pitch(tiling: Tiling, number: int) -> int:
    return min(tiling.width, tiling.columns - number % tiling.across * tiling.width) + 2


@kernel
def _hand_over(
    tiling: Tiling, waiting: np.ndarray, totals: np.ndarray, agenda: Agenda, thread: int, number: int, ring: np.ndarray
) -> None:
    """Those of a tile's ring cells that are complete. A thread only posts those that are for another's tile."""
    pitch, top, left = (
        _pitch(tiling, number),
        number // tiling.across * tiling.height,
        number % tiling.across * tiling.width,
    )
    for cell in ring:
        if waiting[number, cell] == 0 or waiting[number, cell] & STILL_WAITING:
            continue
        row, column = top + np.int64(cell) // pitch - 1, left + np.int64(cell) % pitch - 1
        other = row // tiling.height * tiling.across + column // tiling.width
        owner, real = (
            agenda.owners[other],
            (row % tiling.height + 1) * _pitch(tiling, other) + column % tiling.width + 1,
        )
        if thread != BETWEEN_TURNS and thread != owner:
            at = agenda.ends[thread, POSTED]
            agenda.posted[thread, at, 0], agenda.posted[thread, at, 1], agenda.ends[thread, POSTED] = (
                number,
                cell,
                at + 1,
            )
            continue
        totals[other, real] += totals[number, cell]
        waiting[other, real] -= waiting[number, cell] // (STILL_WAITING + 1)
        waiting[number, cell] = 0
        if not waiting[other, real]:
            if not agenda.counts[other]:
                agenda.tiles[owner, agenda.ends[owner, TAIL] % agenda.tiles.shape[1]] = other
                agenda.ends[owner, TAIL] += 1
            agenda.ready[other, agenda.counts[other]] = real
            agenda.counts[other] += 1


def collect(tiling: Tiling, every: Cells, agenda: Agenda, tile: Tile) -> None:
    """Hand over what a tile completed alone."""
    ring = ring_cells(tile.height, tile.width).astype(np.uint32)
    _hand_over(tiling, every.waiting, every.totals, agenda, BETWEEN_TURNS, tile.number, ring)


@kernel
def deliver(tiling: Tiling, waiting: np.ndarray, totals: np.ndarray, agenda: Agenda, thread: int) -> None:
    for at in range(agenda.ends[thread, POSTED]):
        post = agenda.posted[thread, at]
        _hand_over(tiling, waiting, totals, agenda, np.int64(BETWEEN_TURNS), np.int64(post[0]), post[1:])
    agenda.ends[thread, POSTED] = 0


@kernel
def _take_turn(
    tiling: Tiling,
    rule: Rule,
    every: Cells,
    rows: np.ndarray,
    steps_by_pitch: np.ndarray,
    agenda: Agenda,
    thread: int,
    room: Room,
    ringed: np.ndarray,
) -> int:
    done, owner, ends = 0, max(thread, 0), agenda.ends
    while done < (FEW_CELLS if thread == BETWEEN_TURNS else CELLS_PER_TURN):
        for _ in range(len(ends) if thread == BETWEEN_TURNS else 0):
            if ends[owner, HEAD] == ends[owner, TAIL]:
                owner = (owner + 1) % len(ends)
        if ends[owner, HEAD] == ends[owner, TAIL]:
            break
        number = agenda.tiles[owner, ends[owner, HEAD] % agenda.tiles.shape[1]]
        ends[owner, HEAD] += 1
        step = steps_by_pitch[np.int64(number % tiling.across == tiling.across - 1)]
        cells = Cells(every.receivers[number], every.waiting[number], every.totals[number], every.heights[number])
        top, ready = number // tiling.across * tiling.height, agenda.ready[number, : agenda.counts[number]]
        passed, complete = _drain(rule, cells, step, rows[top:], room, ready, ringed)
        done, agenda.counts[number] = done + passed, 0
        _hand_over(tiling, every.waiting, every.totals, agenda, thread, number, ringed[:complete])
    return done


def take_turn(tiling: Tiling, rule: Rule, every: Cells, rows: np.ndarray, agenda: Agenda, thread: int) -> int:
    """Go on from tile to tile for a moment; BETWEEN_TURNS, through anyone's. Returns the cells finished."""
    both_widths = np.array([steps(tiling.width), steps(tiling.tile(tiling.across - 1).width)])
    ringed = np.empty(slot_count(tiling) + 5, np.uint32)
    return _take_turn(tiling, rule, every, rows, both_widths, agenda, thread, Room.for_tiles_of(tiling), ringed)
