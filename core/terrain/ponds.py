"""One pit's pond, and the cheapest cut that would drain it. These run inside the kernel of ``breaching.py``.

The *pond* is the water that gathers round a pit until it overflows. A cut may follow that overflow as far as it likes.
Ground above the overflow level is a *barrier*, of which it may cross only as much as a road or a dam is wide.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine.heap import Heap, pop, push
from ..engine.jit import helper
from ..engine.layouts import Lookup
from ..engine.neighbours import take_first
from .outfalls import INLAND, SINK

NO_CELL = np.uint64(2**63)
# A pond with fewer cells is only a hole in a slope, even if its overflow runs on for the whole breach distance.
SMALL_POND = 50


class Limits(NamedTuple):
    distance: int  # In rows and columns from the pit.
    max_cut: float
    barrier_width: float  # In metres.
    millimetres: float  # In one stored unit, if earth is counted in whole ones; or else 0.


class Ground(NamedTuple):
    """A window that reaches beyond the breach distance on every side of its pits. The arrays are raveled."""

    pitch: int
    step: np.ndarray
    outfall: np.ndarray
    heights: np.ndarray


class Workspace(NamedTuple):
    """The ground slides under this so that every pit is the same cell, round which all stays in the processor's cache.

    The arrays have an item for each cell, but for the last two. Each search has a mark, so none is cleared.
    """

    pit: int
    is_at_limit: np.ndarray  # At the breach distance from the pit.
    seen_by: np.ndarray
    in_pond_for: np.ndarray  # The mark of a search that may not end in the pond.
    came_by: np.ndarray  # The direction of the step into the cell.
    crossed: np.ndarray  # The metres of barrier on the way to it.
    flooded: np.ndarray  # Cells in the order in which the water reached them.
    queue: Heap

    @classmethod
    def of(cls, ground: Ground, limits: Limits) -> Workspace:
        side = 2 * limits.distance + 1
        is_at_limit = np.ones((side, ground.pitch), np.bool_)
        is_at_limit[1:-1, 1 : side - 1] = False
        return cls(
            pit=np.uint64(limits.distance * (ground.pitch + 1)),
            is_at_limit=is_at_limit.ravel(),
            seen_by=np.zeros(is_at_limit.size, np.uint32),
            in_pond_for=np.zeros(is_at_limit.size, np.uint32),
            came_by=np.empty(is_at_limit.size, np.uint8),
            crossed=np.empty(is_at_limit.size, np.float64),
            flooded=np.empty(side**2, np.uint64),
            queue=Heap.room_for(side**2),
        )


class Pond(NamedTuple):
    overflow: float
    size: int  # Its cells are the first so many of ``Workspace.flooded``.
    is_endless: bool  # It reaches the breach distance, so its true size and overflow are not known.


class Cut(NamedTuple):
    way_out: int  # The cell that it drains to, or NO_CELL. ``Workspace.came_by`` leads back to the pit.
    volume: float  # The earth that it moves.


@helper
def earth(limits: Limits, depth: float) -> float:
    """What it costs to cut or fill one cell."""
    return np.rint(depth * limits.millimetres) if limits.millimetres else depth


@helper
def _unseen_around(ground: Ground, work: Workspace, cell: int, mark: int) -> int:
    """A bit for each neighbour that is not yet seen. That spares eight branches which are hard to foresee."""
    unseen = np.uint64(0)
    for towards in range(8):
        unseen |= np.uint64(work.seen_by[cell + ground.step[towards]] != mark) << np.uint64(towards)
    return unseen


@helper
def flood(ground: Ground, limits: Limits, work: Workspace, mark: int) -> tuple[Pond, int]:
    """Lowest cell first, until the water finds lower ground, the edge or the sea. Also returns the cells it took."""
    cell = work.pit
    height = bottom = overflow = np.float64(ground.heights[cell])
    work.seen_by[cell] = mark
    count = behind_sill = waiting = 0
    while height >= bottom:
        if height > overflow:
            overflow = height
            behind_sill = count
        work.flooded[count] = cell
        count += 1
        if ground.outfall[cell] != INLAND and ground.outfall[cell] != SINK:
            break
        if work.is_at_limit[cell]:
            if 2 * behind_sill >= min(limits.distance, 2 * SMALL_POND):
                return Pond(overflow, count, True), count
            break
        unseen = _unseen_around(ground, work, cell, mark)
        while unseen:
            towards, unseen = take_first(unseen)
            other = cell + ground.step[towards]
            work.seen_by[other] = mark
            waiting += 1
            push(work.queue, waiting, np.float64(ground.heights[other]), other)
        height, cell = pop(work.queue, waiting)
        waiting -= 1
    return Pond(overflow, behind_sill, False), count


@helper
def holds_a_sink(ground: Ground, work: Workspace, pond: Pond) -> bool:
    sinks = 0
    for cell in work.flooded[: pond.size]:
        sinks += ground.outfall[cell] == SINK
    return sinks > 0


@helper
def level_over(ground: Ground, work: Workspace, size: int) -> float:
    """The level at which the water spreads beyond its first ``size`` cells."""
    level = -math.inf
    for cell in work.flooded[: size + 1]:
        level = max(level, np.float64(ground.heights[cell]))
    return level


@helper
def volume_under(ground: Ground, limits: Limits, work: Workspace, size: int, level: float) -> float:
    """The earth that would fill the first ``size`` cells."""
    volume = 0.0
    for cell in work.flooded[:size]:
        volume += earth(limits, level - ground.heights[cell])
    return volume


@helper
def cheapest_cut(
    ground: Ground,
    limits: Limits,
    work: Workspace,
    strides: Lookup,
    pond: Pond,
    level: float,
    budget: float,
    mark: int,
) -> tuple[Cut, int]:
    """Dijkstra's search from the pit, in which a cell costs its height above ``level``. Also returns the cells it took.

    It ends at lower ground outside the pond, or at an outfall that is no higher. ``strides`` are metres, by direction.
    """
    volume = 0.0
    cell = work.pit
    work.seen_by[cell] = mark
    work.crossed[cell] = 0
    count = waiting = 0
    while True:
        count += 1
        unseen = np.uint64(0) if work.is_at_limit[cell] else _unseen_around(ground, work, cell, mark)
        while unseen:
            towards, unseen = take_first(unseen)
            other = cell + ground.step[towards]
            height = np.float64(ground.heights[other])
            is_outfall = ground.outfall[other] != INLAND
            if (is_outfall & (height <= level)) | ((height < level) & (work.in_pond_for[other] != mark)):
                work.came_by[other] = towards
                return Cut(other, volume), count
            depth = max(height - level, 0.0)
            total = volume + earth(limits, depth)
            crossed = work.crossed[cell] + strides[towards] * (height > pond.overflow)
            # A cell that is refused stays unseen: a dearer way to it may cross less of a barrier.
            if is_outfall | (depth > limits.max_cut) | (total > budget) | (crossed > limits.barrier_width):
                continue
            work.seen_by[other] = mark
            work.came_by[other] = towards
            work.crossed[other] = crossed
            waiting += 1
            push(work.queue, waiting, total, other)
        if not waiting:
            return Cut(NO_CELL, math.inf), count
        volume, cell = pop(work.queue, waiting)
        waiting -= 1
