"""Work on long lists of numbers that NumPy has no one call for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .perimeter import NOWHERE


def places_in(listed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find where each wanted value stands in a list that is in no order, or NOWHERE."""
    if not listed.size:
        return np.full(wanted.shape, NOWHERE, np.int64)
    order = listed.argsort()
    ranks = np.searchsorted(listed[order], wanted)
    nearest = order[ranks.clip(max=order.size - 1)]
    return np.where(listed[nearest] == wanted, nearest, NOWHERE)


def grouped(keys: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """List each different key, in ascending order, with the places at which it stands."""
    order = keys.argsort(kind="stable")
    different, starts = np.unique(keys[order], return_index=True)
    return list(zip(different.tolist(), np.split(order, starts[1:])))


def first_of_each(groups: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Find the place of each group's first item, when they are sorted by one key after another.

    The groups are numbered from 0 up, and come in that order. Equal items keep their order.
    """
    order = np.lexsort((*reversed(keys), groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """Find where each of some stretches begins, when they are laid end to end."""
    return np.cumsum(sizes) - sizes


def ranges(starts: np.ndarray | int, counts: np.ndarray) -> np.ndarray:
    """Make runs of consecutive numbers, end to end."""
    counts = counts.astype(np.int64)
    return np.repeat(starts - starts_of(counts), counts) + np.arange(counts.sum(), dtype=np.int64)


def batches(sizes: np.ndarray, budget: int) -> Iterator[slice]:
    """Yield consecutive items whose sizes add up to about the budget, or one alone that is larger."""
    totals = np.cumsum(sizes)
    start = 0
    while start < sizes.size:
        stop = max(int(np.searchsorted(totals, totals[start] - sizes[start] + budget, "right")), start + 1)
        yield slice(start, stop)
        start = stop
