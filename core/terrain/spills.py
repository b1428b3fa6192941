"""A graph of basins joined by passes, and the level at which each basin spills to the ocean.

Each basin joins the neighbour behind its lowest pass, all in one sweep, as in Borůvka's spanning tree. That at least
halves their number, needs no sorting, and keeps the elevation of the lowest route between any two that remain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import PerItem
from ..engine.patches import find_root

OCEAN = 0  # The edge of the raster, and all nodata.


class Passes(NamedTuple):
    one: np.ndarray
    other: np.ndarray
    elevation: np.ndarray

    @classmethod
    def room_for(cls, count: int, dtype: np.dtype) -> Passes:
        return cls(np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, dtype))

    def part(self, start: int, stop: int | None = None) -> Passes:
        return Passes(self.one[start:stop], self.other[start:stop], self.elevation[start:stop])


@helper
def _choose_lowest(one: PerItem, other: PerItem, elevation: PerItem, lowest: PerItem, into: PerItem) -> None:
    for i in range(elevation.size):
        a = one[i]
        b = other[i]
        here = elevation[i]
        # All is read before any is written, which lets the processor work on both basins at once.
        lowest_a = lowest[a]
        lowest_b = lowest[b]
        into_a = b if here < lowest_a else into[a]
        into_b = a if here < lowest_b else into[b]
        into[a] = into_a
        into[b] = into_b
        lowest[a] = min(here, lowest_a)
        lowest[b] = min(here, lowest_b)


@helper
def _join(free: PerItem, root: PerItem, lowest: PerItem, into: PerItem, order: PerItem) -> tuple[int, int]:
    """Join each free basin to its lowest neighbour. Returns how many went to ``order``, and how many stay ``free``."""
    joined = left = 0
    for basin in free:
        if lowest[basin] == np.inf:
            continue
        neighbour = find_root(root, into[basin])
        if neighbour == basin:
            lowest[basin] = np.inf
            free[left] = basin
            left += 1
        else:
            root[basin] = into[basin] = neighbour
            order[joined] = basin
            joined += 1
    for i in range(joined - 1, -1, -1):
        root[order[i]] = root[root[order[i]]]
    return joined, left


@helper
def _contract(one: PerItem, other: PerItem, elevation: PerItem, root: PerItem) -> int:
    kept = np.uint64(0)
    for i in range(elevation.size):
        a = root[one[i]]
        b = root[other[i]]
        one[kept] = a
        other[kept] = b
        elevation[kept] = elevation[i]
        kept += np.uint64(a != b)
    return np.int64(kept)


@kernel
def _join_all(
    first: int,
    free: PerItem,
    passes: tuple[PerItem, PerItem, PerItem],
    root: PerItem,
    lowest: PerItem,
    into: PerItem,
    order: PerItem,
) -> tuple[int, int]:
    """Join the free basins until none is left. Returns how many joined another, and how many passes are left."""
    one, other, elevation = passes
    total = 0
    left = free.size
    count = elevation.size
    for i in range(left):
        free[i] = first + i
    while left and count:
        _choose_lowest(one[:count], other[:count], elevation[:count], lowest, into)
        joined, left = _join(free[:left], root, lowest, into, order[total:])
        total += joined
        count = _contract(one[:count], other[:count], elevation[:count], root)
    for basin in range(first):
        lowest[basin] = np.inf
    return total, count


@kernel
def _follow_to_the_end(order: PerItem, first: int, into: PerItem, elevation: PerItem) -> None:
    for i in range(order.size - 1, -1, -1):
        basin = order[i]
        if into[basin] >= first:
            elevation[basin] = max(elevation[basin], elevation[into[basin]])
            into[basin] = into[into[basin]]


class Spills:
    """Finds the basin that each one spills ``into``, and the ``elevation`` at which it does. Uses up the passes."""

    def __init__(self, basins: int, passes: Passes) -> None:
        self.into = np.zeros(basins, np.uint32)
        self.elevation = np.full(basins, np.inf, passes.elevation.dtype)
        self._root = np.arange(basins, dtype=np.uint32)
        self._order = np.empty(basins, np.uint32)
        self._joined = 0
        self._passes = passes

    def join(self, first: int, stop: int) -> None:
        """Let a range of basins join others until none of them is left. Those below it stay where they are."""
        free = np.empty(stop - first, np.uint32)
        order = self._order[self._joined :]
        joined, left = _join_all(first, free, tuple(self._passes), self._root, self.elevation, self.into, order)
        self._joined += joined
        self._passes = self._passes.part(0, left)

    def lead_out(self, first: int) -> None:
        """Join all basins from ``first`` on. Each then spills into one below that, over its route's highest pass."""
        self.join(first, self.elevation.size)
        _follow_to_the_end(self._order[: self._joined], first, self.into, self.elevation)

    def levels(self) -> np.ndarray:
        """Find the level of every basin, by joining them all to the ocean."""
        self.lead_out(OCEAN + 1)
        self.elevation[OCEAN] = -np.inf
        return self.elevation
