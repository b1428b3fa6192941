"""Rain from depression to depression. One overflows only when all of it is full, so its inside does not matter here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.heap import Heap, pop, push
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.patches import find_root
from ..engine.perimeter import NOWHERE
from ..walks.trees import Tree


@kernel
def _find_spills(
    below: PerItem, land: PerItem, volume: PerItem, filling: PerItem, queue: Heap, spills: PerItem
) -> None:
    """Let it rain on, while each full depression adds its land and its volume to the first below it that is not full.

    ``filling`` leads from each depression to that one. It is queued anew whenever it gains, and its first turn counts.
    """
    for depression in range(below.size):
        push(queue, depression + 1, volume[depression] / land[depression], np.uint64(depression))
    waiting = below.size
    while waiting:
        rain, full = pop(queue, waiting)
        waiting -= 1
        if not np.isnan(spills[full]):
            continue
        spills[full] = rain
        if below[full] == NOWHERE:
            continue
        receiver = filling[full] = find_root(filling, below[full])
        land[receiver] += land[full]
        volume[receiver] += volume[full]
        waiting += 1
        push(queue, waiting, volume[receiver] / land[receiver], np.uint64(receiver))


def least_rain_to_spill(tree: Tree, land: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Find the rain at which each depression overflows, from the area of its own land and its volume."""
    spills = np.full(land.size, np.nan)
    filling = np.arange(land.size, dtype=np.int64)
    _find_spills(tree.below, land.copy(), volume.copy(), filling, Heap.room_for(land.size), spills)
    return spills


class Overflows(NamedTuple):
    """The volumes that each depression stores and passes on."""

    stored: np.ndarray
    passed_on: np.ndarray


@kernel
def _overflow(order: PerItem, below: PerItem, volume: PerItem, stored: PerItem, passed_on: PerItem) -> None:
    """Pass the overflow down. At first, ``stored`` is the rain on each depression's own land."""
    for depression in order:
        passed_on[depression] = max(stored[depression] - volume[depression], 0.0)
        stored[depression] = min(stored[depression], volume[depression])
        if below[depression] != NOWHERE:
            stored[below[depression]] += passed_on[depression]


def after_rain(tree: Tree, land: np.ndarray, volume: np.ndarray, rain: float) -> Overflows:
    overflows = Overflows(rain * land, np.empty(land.size))
    _overflow(tree.order, tree.below, volume, *overflows)
    return overflows
