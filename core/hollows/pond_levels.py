"""Sharing out the water of each hollow among its ponds, and finding the level of each."""

from __future__ import annotations

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem, PerRow
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..walks.trees import Tree
from .merge_tree import MergeTree
from .water import DRY

CELLS_BETWEEN_PAUSES = 2**22
# What a pond is after the rain. One that is PARTED has water only under its bed, in the ponds that it was merged from.
PARTED, RISING, FULL, COVERED = range(4)


@helper
def _add_at(sums: Lookup, place: int, amount: float) -> None:
    """``sums`` is a segment tree: its second half holds the items, and each other entry the sum of two later ones."""
    entry = sums.size // 2 + place
    while entry:
        sums[entry] += amount
        entry //= 2


@helper
def _sum_of(sums: Lookup, first: int, stop: int) -> float:
    low, high = sums.size // 2 + first, sums.size // 2 + stop
    total = 0.0
    while low < high:
        total += sums[low] if low % 2 else 0.0
        total += sums[high - 1] if high % 2 else 0.0
        low, high = (low + 1) // 2, high // 2
    return total


@kernel
def _share_out(ponds: MergeTree, spans: Lookup, sums: Lookup, state: PerItem, over_bed: PerItem) -> None:
    """From whole hollows down to pits. ``sums`` begins with what flows into each pit, at its place in ``spans``.

    Of two ponds that are not both full, one may be, and the other then gets its overflow.
    """
    for entry in range(sums.size // 2 - 1, 0, -1):
        sums[entry] = sums[2 * entry] + sums[2 * entry + 1]
    for pond in range(state.size - 1, 0, -1):
        parent = ponds.parent[pond]
        if parent != NOWHERE and state[parent] != PARTED:
            state[pond] = COVERED
            continue
        sibling = np.int64(ponds.sibling[pond])
        if parent != NOWHERE and sibling < pond:  # The first of the two to have its turn.
            for donor in (pond, sibling):
                overflow = _sum_of(sums, spans[0, donor], spans[1, donor]) - ponds.volume[donor]
                if overflow > 0:
                    _add_at(sums, spans[0, ponds.inlet[donor]], overflow)
                    break
        water = _sum_of(sums, spans[0, pond], spans[1, pond])
        over_bed[pond] = water - ponds.bed_volume[pond]
        if water >= ponds.volume[pond]:
            state[pond] = FULL
        elif over_bed[pond] > 0:
            state[pond] = RISING


@kernel
def _keep_wet(
    cells: PerItem, first: int, stop: int, kept: int, row_areas: PerRow, beds: PerItem, levels: PerItem, sums: Lookup
) -> int:
    """Of some cells, keeps those under their ponds' levels, after the ``kept`` ones. Returns how many are kept now.

    The two rows of ``sums`` gain their area, and the volume by which they stand above the bed.
    """
    for number in range(first, stop):
        cell = cells[number]
        if cell.height < levels[cell.pond]:
            sums[0, cell.pond] += row_areas[cell.row]
            sums[1, cell.pond] += row_areas[cell.row] * (cell.height - beds[cell.pond])
            cells[kept] = cell
            kept += 1
    return kept


@kernel
def _lower_levels(rising: PerItem, ponds: MergeTree, over_bed: PerItem, sums: Lookup, levels: PerItem) -> int:
    """To where the water would stand if it covered just the cells summed. Returns how many ponds are still ``rising``.

    A pond that no longer falls has its level, which becomes its brim. It gives up its cells by leaving DRY in
    ``levels``.
    """
    count = 0
    for pond in rising:
        area = ponds.bed_area[pond] + sums[0, pond]
        level = ponds.bed[pond] + (over_bed[pond] + sums[1, pond]) / area
        sums[0, pond] = sums[1, pond] = 0
        if level < levels[pond]:
            levels[pond] = level
            rising[count] = pond
            count += 1
        else:
            ponds.brim[pond] = levels[pond]
            levels[pond] = DRY
    return count


def _lower_brims(run: Run, ponds: MergeTree, rising: np.ndarray, over_bed: np.ndarray, cells: np.ndarray) -> None:
    """To the water's level in the ``rising`` ponds, by Newton's method. Uses up the cells.

    From the brim, each round lowers a level and leaves some cells dry, until one leaves none. It is then exact.
    """
    levels = np.full(ponds.brim.size, DRY)
    levels[rising] = ponds.brim[rising]
    sums = np.zeros((2, levels.size))
    row_areas = run.grid.cell_areas(0, run.grid.rows)
    left = cells.size
    while rising.size:
        kept = 0
        for first in range(0, left, CELLS_BETWEEN_PAUSES):
            run.check_cancel()
            stop = min(first + CELLS_BETWEEN_PAUSES, left)
            kept = _keep_wet(cells, first, stop, kept, row_areas, ponds.bed, levels, sums)
        left = kept
        rising = rising[: _lower_levels(rising, ponds, over_bed, sums, levels)]


@kernel
def _inherit_levels(parent: PerItem, state: PerItem, levels: PerItem) -> None:
    for pond in range(state.size - 1, -1, -1):
        if state[pond] == COVERED:
            levels[pond] = levels[parent[pond]]
        elif state[pond] == PARTED:
            levels[pond] = DRY


def levels_over_pits(run: Run, ponds: MergeTree, inflows: np.ndarray, wet_cells: np.ndarray) -> np.ndarray:
    """``inflows`` are by pit, from the rain and from other hollows. Uses up the ponds and the cells."""
    spans = run.aside(ponds.parent.size, lambda: Tree(ponds.parent).spans())
    sums = np.zeros(2 * ponds.parent.size)
    sums[ponds.parent.size + spans[0, : inflows.size]] = inflows
    state = np.full(ponds.parent.size, PARTED, np.uint8)
    over_bed = np.zeros(state.size)
    run.aside(state.size, lambda: _share_out(ponds, spans, sums, state, over_bed))
    _lower_brims(run, ponds, np.flatnonzero(state == RISING), over_bed, wet_cells)
    levels = ponds.brim
    _inherit_levels(ponds.parent, state, levels)
    return levels[: inflows.size]
