"""The two walks again, on a small tree of links or basins, in which ``below`` is each one's receiver or NOWHERE."""

from __future__ import annotations

import numpy as np

from ..engine.jit import kernel
from ..engine.perimeter import NOWHERE


@kernel
def _order(below: np.ndarray, waiting: np.ndarray, order: np.ndarray) -> int:
    count = 0
    for source in range(below.size):
        item = source
        while item != NOWHERE and waiting[item] == 0:
            waiting[item], order[count] = -1, item
            item, count = below[item], count + 1
            if item != NOWHERE:
                waiting[item] -= 1
    return count


@kernel
def _pass_down(order: np.ndarray, below: np.ndarray, values: np.ndarray, greatest: bool) -> None:
    for item in order:
        if below[item] != NOWHERE:
            values[below[item]] = (
                max(values[below[item]], values[item]) if greatest else values[below[item]] + values[item]
            )


@kernel
def _inherit(order: np.ndarray, below: np.ndarray, labels: np.ndarray) -> None:
    for item in order[::-1]:
        if not labels[item] and below[item] != NOWHERE:
            labels[item] = labels[below[item]]


@kernel
def _number_depth_first(order: np.ndarray, below: np.ndarray, sizes: np.ndarray, spans: np.ndarray) -> None:
    next_root = 0
    for item in order[::-1]:
        if below[item] == NOWHERE:
            spans[0, item] = next_root
            next_root += sizes[item]
        else:
            spans[0, item] = spans[1, below[item]]
            spans[1, below[item]] += sizes[item]
        spans[1, item] = spans[0, item] + 1


class Tree:
    def __init__(self, below: np.ndarray) -> None:
        self.below, order = below.astype(np.int64), np.empty(below.size, np.int64)
        waiting = np.bincount(self.below[self.below != NOWHERE], minlength=below.size)
        self.order = order[: _order(self.below, waiting, order)]  # Donors first.
        self.on_loops = np.flatnonzero(waiting > 0)

    def _passed_down(self, values: np.ndarray, greatest: bool) -> np.ndarray:
        results = values.astype(np.float64)
        _pass_down(self.order, self.below, results, greatest)
        return results.astype(values.dtype)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of each item and all above it."""
        return self._passed_down(values, False)

    def maxima(self, values: np.ndarray) -> np.ndarray:
        return self._passed_down(values, True)

    def spans(self) -> np.ndarray:
        """Two rows: a number for each item, and the one up to which, exclusive, the items above it are numbered."""
        spans = np.empty((2, self.below.size), np.int64)
        _number_depth_first(self.order, self.below, self.sums(np.ones_like(self.below)), spans)
        return spans

    def inherited(self, labels: np.ndarray) -> np.ndarray:
        """Each item's own label, or else the first that is not 0 below it."""
        results = labels.astype(np.int64)
        _inherit(self.order, self.below, results)
        return results
