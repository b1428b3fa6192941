"""A priority queue of cells for kernels: a binary heap in two arrays, whose root is item 1.

Equal keys go by cell, so the order in which cells leave never depends on the order in which they came. Keys are
kept as whole numbers, so that one comparison decides both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .jit import helper

_ONE = np.uint64(1)
_ALL_BUT_THE_SIGN = 2**63 - 1


class Heap(NamedTuple):
    """The caller keeps count of the items."""

    keys: np.ndarray
    cells: np.ndarray

    @classmethod
    def room_for(cls, count: int) -> Heap:
        return cls(np.empty(count + 2, np.int64), np.empty(count + 2, np.uint64))


@helper
def _in_order(bits: int) -> int:
    """Turn the bits of a float into a whole number that sorts as the float does. It is its own inverse."""
    return bits ^ ((bits >> 63) & _ALL_BUT_THE_SIGN)


@helper
def _comes_first(key: int, cell: int, other_key: int, other_cell: int) -> bool:
    """Compare two items. Adding 1 lets an equal key count as lower, and so the cell breaks the tie."""
    return key < other_key + (cell < other_cell)


@helper
def push(heap: Heap, count: int, key: float, cell: int) -> None:
    """Add an item. ``count`` includes the new item."""
    bits = np.float64(key + 0.0).view(np.int64)  # Adding 0 turns -0 into 0, which it equals.
    _rise(heap, count, _in_order(bits), cell)


@helper
def _rise(heap: Heap, count: int, key: int, cell: int) -> None:
    keys, cells = heap
    hole = np.uint64(count)
    while hole > _ONE and _comes_first(key, cell, keys[hole >> _ONE], cells[hole >> _ONE]):
        parent = hole >> _ONE
        keys[hole] = keys[parent]
        cells[hole] = cells[parent]
        hole = parent
    keys[hole] = key
    cells[hole] = cell


@helper
def pop(heap: Heap, count: int) -> tuple[float, int]:
    """Take out the least key and its cell. ``count`` still includes them."""
    keys, cells = heap
    first = np.int64(_in_order(keys[1])).view(np.float64), cells[1]
    last = np.uint64(count)
    # The hole sinks to a leaf with no branch to mispredict, and the last item rises from there.
    hole = _ONE
    child = _ONE + _ONE
    while child < last:
        child += np.uint64(_comes_first(keys[child + _ONE], cells[child + _ONE], keys[child], cells[child]))
        keys[hole] = keys[child]
        cells[hole] = cells[child]
        hole = child
        child += child
    _rise(heap, hole, keys[last], cells[last])
    return first
