"""Adding up split flow across tiles, once each has done all that it can alone (``spreading_tile.py``).

A path may cross a tile border any number of times, so there is no fixed number of passes. A tile that is *open* has
its totals and waiting counts at some *place* in scratch space. A complete ring cell is *handed over* to the real cell
that it stands for, which may make that cell *ready*; and only the tiles with ready cells are drained further.

Each tile belongs to one thread, so that all threads can take a *turn* at once. What one has for another's tile it
*posts*, and the driver delivers that between the turns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, PerRow, RaveledPerTile, Steps
from ..engine.neighbours import steps
from ..engine.perimeter import NOWHERE, cell_at, place_of, ring_cells, slot_count
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..routing.split import Rule, geometry_of
from .spreading_tile import DONORS_IN_ALL_SHIFT, DONORS_LEFT, SplitFlow, Workspace, drain

HEAD, TAIL, POSTED = range(3)
DRIVER = -1  # In place of a thread. It works while they all rest, so any tile is its own.
CELLS_PER_TURN = 2**21
FEW_CELLS = 2**14
CACHE_LINE = 16  # In counters, so that those of two threads never share one.


class WorkQueues(NamedTuple):
    """What is left to do."""

    owner: np.ndarray  # For each tile, its thread,
    places: np.ndarray  # its place, or NOWHERE until it is opened,
    cells_waiting: np.ndarray  # and how many of its cells have yet to pass on.
    ready: np.ndarray  # For each tile, a row of its cells that are ready,
    ready_count: np.ndarray  # and how many those are.
    tiles: np.ndarray  # For each thread, a circular queue of its tiles that have ready cells.
    posted: np.ndarray  # For each thread, pairs of a tile and a complete ring cell that is for another thread.
    counters: np.ndarray  # For each thread, the HEAD and the TAIL of its queue, and how many pairs it has POSTED.

    @classmethod
    def for_threads(cls, tiling: Tiling, threads: int) -> WorkQueues:
        """Give each thread a band of tiles.

        They slant, so that flow along rows or columns does not meet them one by one.
        """
        down, across = np.divmod(np.arange(tiling.tile_count), tiling.across)
        rank_along_diagonal = (down + across).argsort(kind="stable").argsort()
        owner = rank_along_diagonal * threads // tiling.tile_count
        most_tiles = int(np.bincount(owner).max())
        return cls(
            owner=owner,
            places=np.full(tiling.tile_count, NOWHERE, np.int64),
            cells_waiting=np.zeros(tiling.tile_count, np.int64),
            ready=np.empty((tiling.tile_count, slot_count(tiling)), np.uint32),
            ready_count=np.zeros(tiling.tile_count, np.int64),
            tiles=np.empty((threads, most_tiles), np.int64),
            posted=np.empty((threads, most_tiles * ring_cells(tiling.height, tiling.width).size, 2), np.uint32),
            counters=np.zeros((threads, CACHE_LINE), np.int64),
        )

    def busy_threads(self) -> list[int]:
        return np.flatnonzero(self.counters[:, HEAD] < self.counters[:, TAIL]).tolist()


@helper
def _post(queues: WorkQueues, thread: int, tile: int, ring_cell: int) -> None:
    post = queues.posted[thread, queues.counters[thread, POSTED]]
    post[0] = tile
    post[1] = ring_cell
    queues.counters[thread, POSTED] += 1


@helper
def _mark_ready(queues: WorkQueues, tile: int, cell: int) -> None:
    if not queues.ready_count[tile]:
        owner = queues.owner[tile]
        queues.tiles[owner, queues.counters[owner, TAIL] % queues.tiles.shape[1]] = tile
        queues.counters[owner, TAIL] += 1
    queues.ready[tile, queues.ready_count[tile]] = cell
    queues.ready_count[tile] += 1


@helper
def _next_tile(queues: WorkQueues, owner: int) -> int:
    tile = queues.tiles[owner, queues.counters[owner, HEAD] % queues.tiles.shape[1]]
    queues.counters[owner, HEAD] += 1
    return tile


@helper
def _is_idle(queues: WorkQueues, owner: int) -> bool:
    return queues.counters[owner, HEAD] == queues.counters[owner, TAIL]


@kernel
def _hand_over(
    tiling: Tiling,
    waiting: RaveledPerTile,
    totals: RaveledPerTile,
    queues: WorkQueues,
    thread: int,
    tile: int,
    ring: Cells,
) -> None:
    """Hand those of some ring cells of a tile over to open tiles that are complete, and were not handed over before."""
    place = queues.places[tile]
    for cell in ring:
        donor_count = waiting[place, cell] >> DONORS_IN_ALL_SHIFT
        if not donor_count or waiting[place, cell] & DONORS_LEFT:
            continue
        row, column = place_of(tiling, tile, np.int64(cell))
        real_tile, real_cell = cell_at(tiling, row, column)
        real_place = queues.places[real_tile]
        if real_place == NOWHERE:
            continue
        if thread != DRIVER and thread != queues.owner[real_tile]:
            _post(queues, thread, tile, cell)
            continue
        totals[real_place, real_cell] += totals[place, cell]
        waiting[real_place, real_cell] -= donor_count
        waiting[place, cell] = 0
        if not waiting[real_place, real_cell]:
            _mark_ready(queues, real_tile, real_cell)


@kernel
def _deliver(tiling: Tiling, waiting: RaveledPerTile, totals: RaveledPerTile, queues: WorkQueues, thread: int) -> None:
    for post in queues.posted[thread, : queues.counters[thread, POSTED]]:
        _hand_over(tiling, waiting, totals, queues, np.int64(DRIVER), np.int64(post[0]), post[1:])
    queues.counters[thread, POSTED] = 0


@kernel
def _drain_tiles(
    tiling: Tiling,
    rule: Rule,
    every_tile: SplitFlow,
    geometry: PerRow,
    steps_by_width: tuple[Steps, Steps],
    queues: WorkQueues,
    thread: int,
    work: Workspace,
) -> int:
    """Drain a thread's ready tiles, and count the cells that pass on.

    ``steps_by_width`` suit a full tile and a last.
    """
    threads = len(queues.counters)
    owner = 0 if thread == DRIVER else thread
    enough = FEW_CELLS if thread == DRIVER else CELLS_PER_TURN
    total = 0
    while total < enough:
        if thread == DRIVER:
            # The driver works for every owner. It moves on to the next that has something to do, if any has.
            for _ in range(threads):
                if _is_idle(queues, owner):
                    owner = (owner + 1) % threads
        if _is_idle(queues, owner):
            break
        tile = _next_tile(queues, owner)
        down, across = divmod(tile, tiling.across)
        step = steps_by_width[1] if across == tiling.across - 1 else steps_by_width[0]
        place = queues.places[tile]
        flow = SplitFlow(
            every_tile.receivers[tile], every_tile.waiting[place], every_tile.totals[place], every_tile.filled[tile]
        )
        ready = queues.ready[tile, : queues.ready_count[tile]]
        passed_count, complete_count = drain(rule, flow, step, geometry[down * tiling.height :], work, ready)
        queues.ready_count[tile] = 0
        queues.cells_waiting[tile] -= passed_count
        _hand_over(tiling, every_tile.waiting, every_tile.totals, queues, thread, tile, work.complete[:complete_count])
        total += passed_count
    return total


class Exchange:
    """Passes flow between tiles. ``every_tile`` has a row for each tile or place, and its totals are finished there."""

    def __init__(self, run: Run, rule: Rule, every_tile: SplitFlow) -> None:
        self._run = run
        self._rule = rule
        self._every_tile = every_tile
        self._queues = WorkQueues.for_threads(run.tiling, 1 if run.workers.on_cluster else run.workers.threads)
        self._geometry = geometry_of(run.grid, rule.routing, 0, run.tiling.rows)
        self._is_trickle = False  # Such as a river that winds along a border. Waking threads does not pay for that.
        self._unopened_around = np.zeros(run.tiling.tile_count, np.int64)
        self._open: set[int] = set()

    def open(self, numbers: list[int], places: Sequence[int], cells_waiting: Sequence[int]) -> None:
        queues = self._queues
        flow = self._every_tile
        queues.places[numbers] = places
        queues.cells_waiting[numbers] = cells_waiting
        self._open.update(numbers)
        around = {other for number in numbers for other in self._around(number)}
        for number in sorted(around & self._open):
            self._run.check_cancel()
            self._unopened_around[number] = np.count_nonzero(queues.places[self._around(number)] == NOWHERE)
            tile = self._run.tiling.tile(number)
            ring = ring_cells(tile.height, tile.width).astype(np.uint32)
            _hand_over(self._run.tiling, flow.waiting, flow.totals, queues, DRIVER, number, ring)
        self._is_trickle = False

    def _around(self, number: int) -> list[int]:
        """List a tile and its neighbours."""
        tiling = self._run.tiling
        tile = tiling.tile(number)
        return tiling.overlapping(tile.top - 1, tile.left - 1, *tile.padded)

    @property
    def is_idle(self) -> bool:
        return not self._queues.busy_threads()

    def take_turns(self, on_workers: bool) -> int:
        """Go on for a moment. Returns how many cells passed on. The result is the same whoever takes the turns."""
        run = self._run
        busy = self._queues.busy_threads()
        if len(busy) == 1 or self._is_trickle:
            passed_count = self._take_turn(DRIVER)
        else:
            passed_count = sum(run.map(self._take_turn, zip(busy), len(busy), run.grid.cells, not on_workers))
            for thread in busy:
                _deliver(run.tiling, self._every_tile.waiting, self._every_tile.totals, self._queues, thread)
        self._is_trickle = passed_count < FEW_CELLS
        return passed_count

    def _take_turn(self, thread: int) -> int:
        tiling = self._run.tiling
        last_width = tiling.tile(tiling.across - 1).width
        steps_by_width = steps(tiling.width), steps(last_width)
        work = Workspace.for_tiles_of(tiling)
        return _drain_tiles(
            tiling, self._rule, self._every_tile, self._geometry, steps_by_width, self._queues, thread, work
        )

    def close_finished(self) -> list[int]:
        """Close and list the tiles whose cells have all passed on and whose rings are handed over.

        Call it when idle.
        """
        numbers = np.fromiter(self._open, np.int64)
        is_finished = (self._queues.cells_waiting[numbers] == 0) & (self._unopened_around[numbers] == 0)
        finished = np.sort(numbers[is_finished]).tolist()
        self._open.difference_update(finished)
        return finished
