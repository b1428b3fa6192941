"""Adding up split flow in one tile: each cell passes its total on, once, when its last donor has.

A ring cell collects what the tile sends to the neighbour's cell that it stands for. It is *complete* once all its
donors in this tile have passed on, and ``spreading.py`` then hands it over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, PerRow, Raveled, Steps, Strip
from ..engine.neighbours import centres, opposite, steps, three_rows, window
from ..engine.perimeter import ring_cells, set_ring
from ..engine.tiling import Tile, Tiling
from ..routing.split import Edges, Rule, list_edges
from ..walks.donors import count_off_donor

# Cells pass on this many at a time, so that the weights of all their edges are worked out in one vectorised loop.
BATCH = 256
# The low four bits of ``waiting`` count the donors that have yet to pass on. The high four are 0 inside the ring. In it
# they keep the count as it began, which is what the real cell stops waiting for when this one is handed over.
DONORS_LEFT = 0b1111
DONORS_IN_ALL_SHIFT = 4
_ONE = np.uint64(1)


class SplitFlow(NamedTuple):
    """Arrays with an item for each cell of a padded tile. Kernels take them raveled, or with a row for each tile."""

    receivers: np.ndarray  # A bit for each direction in which the cell sends water.
    waiting: np.ndarray
    totals: np.ndarray  # At first, each cell's own share.
    filled: np.ndarray  # Last, as its type varies: Numba 0.56 does not see a difference early in a long named tuple.


class Workspace(NamedTuple):
    queue: Cells  # Those that wait for no more donors, in the order in which they stopped waiting.
    edges: Edges
    per_weight: np.ndarray  # For each cell of a batch: the sum of its weights, and then its total over that sum.
    complete: Cells  # The ring cells that the last call of ``drain`` completed.

    @classmethod
    def for_tiles_of(cls, tiling: Tiling) -> Workspace:
        # Each list has room to spare, since an item is written before it is known whether it counts.
        return cls(
            queue=np.empty((tiling.height + 2) * (tiling.width + 2) + 1, np.uint32),
            edges=Edges.room_for(8 * (BATCH + 1)),
            per_weight=np.empty(BATCH),
            complete=np.empty(ring_cells(tiling.height, tiling.width).size + 1, np.uint32),
        )


@kernel
def _count_donors(above: Strip, middle: Strip, below: Strip, waiting: Strip) -> None:
    for i in range(waiting.size):
        _, receivers_around = window(above, middle, below, i)
        count = np.uint8(0)
        for towards in range(8):
            sends_here = (receivers_around[towards] >> opposite(towards)) & 1
            count = np.uint8(count + sends_here)
        waiting[i] = count


@kernel
def _count_donors_of_ring(ring: Cells, receivers: Raveled, step: Steps, waiting: Raveled) -> None:
    for cell in ring:
        count = 0
        for towards in range(8):
            donor = cell + np.int64(step[towards])
            if 0 <= donor < receivers.size:
                count += (receivers[donor] >> opposite(towards)) & 1
        waiting[cell] = (count << DONORS_IN_ALL_SHIFT) | count


@helper
def _set_ring_cells_aside(batch: Cells, waiting: Raveled, complete: Cells, complete_count: int) -> tuple[int, int]:
    """Move ring cells from the batch to ``complete``. Returns the size of what is left, and the new count of those."""
    size = np.uint64(0)
    for cell in batch:
        is_in_ring = waiting[cell] != 0  # A queued cell waits for none, so only the high four bits can be set.
        # Written to both lists and counted in one: there is no branch to mispredict.
        batch[size] = cell
        complete[complete_count] = cell
        size += np.uint64(not is_in_ring)
        complete_count += is_in_ring
    return size, complete_count


@helper
def _pass_on(batch: Cells, edge_count: int, flow: SplitFlow, work: Workspace, tail: int) -> int:
    """Share out each cell's total by the weights of its edges, and queue the receivers that have had their last."""
    donor, receiver, weight = work.edges
    per_weight = work.per_weight
    for i in range(batch.size):
        per_weight[i] = 0
    for edge in range(edge_count):
        per_weight[donor[edge]] += weight[edge]
    for i in range(batch.size):
        per_weight[i] = flow.totals[batch[i]] / per_weight[i]  # With no edges, infinite and never used.
    for edge in range(edge_count):
        cell = receiver[edge]
        flow.totals[cell] += per_weight[donor[edge]] * weight[edge]
        tail = count_off_donor(flow.waiting, cell, work.queue, tail, DONORS_LEFT)
    return tail


@kernel
def drain(rule: Rule, flow: SplitFlow, step: Steps, geometry: PerRow, work: Workspace, ready: Cells) -> tuple[int, int]:
    """Pass on from the ``ready`` cells of one tile, and from all that become ready, as far as the tile allows.

    Returns how many cells passed on, and how many ring cells went to ``work.complete``.
    """
    head = tail = np.uint64(0)
    taken = passed_count = complete_count = 0
    while head < tail or taken < ready.size:
        # Ready cells join only to make up a batch. So the work stays in one part of the tile, and in the cache.
        while taken < ready.size and tail - head < BATCH:
            work.queue[tail] = ready[taken]
            tail += _ONE
            taken += 1
        batch = work.queue[head : min(tail, head + np.uint64(BATCH))]
        head += np.uint64(batch.size)
        size, complete_count = _set_ring_cells_aside(batch, flow.waiting, work.complete, complete_count)
        edge_count = list_edges(rule, batch[:size], flow.filled, flow.receivers, step, geometry, work.edges)
        tail = _pass_on(batch[:size], edge_count, flow, work, tail)
        passed_count += np.int64(size)
    return passed_count, complete_count


def spread_within(
    tiling: Tiling, tile: Tile, rule: Rule, geometry: PerRow, padded: SplitFlow, ring_receivers: np.ndarray
) -> int:
    """Do all that needs nothing from other tiles. Returns the number of cells left waiting."""
    ring = ring_cells(tile.height, tile.width)
    step = steps(tile.width)
    flow = SplitFlow._make(array.ravel() for array in padded)
    # A cell waits for its donors in other tiles too, so the ring sends water while donors are counted.
    flow.receivers[ring] = ring_receivers
    _count_donors(*three_rows(padded.receivers), centres(padded.waiting))
    set_ring(padded.waiting, 1)  # So that no ring cell is taken for a source.
    sources = np.flatnonzero(flow.waiting == 0).astype(np.uint32)

    # From here on the ring only collects: the cells that it stands for pass on from their own tiles.
    set_ring(padded.receivers, 0)
    _count_donors_of_ring(ring, flow.receivers, step, flow.waiting)
    passed_count, _ = drain(rule, flow, step, geometry, Workspace.for_tiles_of(tiling), sources)
    return tile.height * tile.width - passed_count
