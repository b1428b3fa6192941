"""The two walks again, on a small tree of links or basins, in which ``below`` is each one's receiver or NOWHERE."""

from __future__ import annotations

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem
from ..engine.perimeter import NOWHERE
from .donors import ALL_BITS, count_off_donor

_LISTED = -1


@kernel
def _order(below: PerItem, waiting: PerItem, order: PerItem) -> int:
    """List the items down from each source, until an item still waits for another donor. Returns how many it listed."""
    for receiver in below:
        if receiver != NOWHERE:
            waiting[receiver] += 1
    head = tail = np.uint64(0)
    for source in range(below.size):
        order[tail] = source  # It stays there only if the tail moves on.
        tail += np.uint64(waiting[source] == 0)
        while head < tail:
            item = order[head]
            head += np.uint64(1)
            waiting[item] = _LISTED
            if below[item] != NOWHERE:
                tail = count_off_donor(waiting, below[item], order, tail, ALL_BITS)
    return np.int64(tail)


def donors_first(below: np.ndarray) -> np.ndarray:
    """List the items of a graph with one receiver for each, all after their donors. Those on a loop are left out."""
    waiting = np.zeros(below.size, np.int32)
    order = np.empty(below.size + 1, below.dtype)
    return order[: _order(below, waiting, order)]


@kernel
def pass_down(order: PerItem, below: PerItem, values: PerItem, greatest: bool) -> None:
    """Give each item the sum, or the ``greatest``, of its own value and all those above it."""
    for item in order:
        receiver = below[item]
        if receiver != NOWHERE:
            values[receiver] = max(values[receiver], values[item]) if greatest else values[receiver] + values[item]


@kernel
def inherit(order: PerItem, below: PerItem, labels: PerItem) -> None:
    """Give each item whose label is 0 the first below it that is not."""
    for item in order[::-1]:
        if not labels[item] and below[item] != NOWHERE:
            labels[item] = labels[below[item]]


@kernel
def _number_depth_first(order: PerItem, below: PerItem, sizes: PerItem, spans: Lookup) -> None:
    next_root = 0
    for item in order[::-1]:
        if below[item] == NOWHERE:
            spans[0, item] = next_root
            next_root += sizes[item]
        else:
            spans[0, item] = spans[1, below[item]]
            spans[1, below[item]] += sizes[item]
        spans[1, item] = spans[0, item] + 1


@helper
def is_upstream(spans: Lookup, item: int, other: int) -> bool:
    """Tell whether ``item`` is ``other``, or drains through it. ``spans`` are from ``Tree.spans``."""
    return spans[0, other] <= spans[0, item] < spans[1, other]


class Tree:
    def __init__(self, below: np.ndarray) -> None:
        self.below = below.astype(np.int64)
        self.order = donors_first(self.below)

    def _passed_down(self, values: np.ndarray, greatest: bool) -> np.ndarray:
        results = values.astype(np.float64)
        pass_down(self.order, self.below, results, greatest)
        return results.astype(values.dtype)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of each item and all above it."""
        return self._passed_down(values, False)

    def maxima(self, values: np.ndarray) -> np.ndarray:
        return self._passed_down(values, True)

    def spans(self) -> np.ndarray:
        """Return two rows: a number for each item, and the one that follows those of all the items above it."""
        spans = np.empty((2, self.below.size), np.int64)
        _number_depth_first(self.order, self.below, self.sums(np.ones_like(self.below)), spans)
        return spans

    def inherited(self, labels: np.ndarray) -> np.ndarray:
        """Return each item's own label, or else the first that is not 0 below it."""
        results = labels.astype(np.int64)
        inherit(self.order, self.below, results)
        return results
