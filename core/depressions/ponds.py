"""Sharing out the water of each depression among its ponds, and finding the level of each."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem, PerRow
from ..engine.patches import find_root
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..walks.trees import Tree
from .spill_tree import SpillTree
from .water import DRY

CELLS_PER_TASK = 2**19
CELLS_BETWEEN_PAUSES = 2**22
# What a pond is after the rain. One that is PARTED has water only under its bed, in the ponds that it was merged from.
PARTED, RISING, FULL, COVERED = range(4)


class MergeTree(NamedTuple):
    """The ponds. Those of the pits come first, and every pond before the one that it merges into."""

    parent: np.ndarray  # Or NOWHERE for a whole depression.
    sibling: np.ndarray  # The pond that it merges with,
    inlet: np.ndarray  # and the pit in that one to which it overflows.
    bed: np.ndarray
    brim: np.ndarray
    # What stands under water when it is full to its bed, and its volume when it is full to its brim.
    bed_area: np.ndarray
    bed_volume: np.ndarray
    volume: np.ndarray


@kernel
def _merge(passes: PerItem, levels: PerItem, highest: PerItem, ponds: MergeTree) -> None:
    """Merge ponds at passes in ascending order (Kruskal). ``highest`` leads from a pond to the last that it joined."""
    for number in range(passes.size):
        merged = levels.size + number
        between = passes[number]
        one = find_root(highest, between.one)
        other = find_root(highest, between.other)
        for pond, sibling, inlet in ((one, other, between.other), (other, one, between.one)):
            ponds.parent[pond] = highest[pond] = merged
            ponds.sibling[pond] = sibling
            ponds.inlet[pond] = inlet
            ponds.brim[pond] = between.elevation
        ponds.bed[merged] = between.elevation
        ponds.brim[merged] = levels[between.one]


@kernel
def _lay_shortcuts(parent: PerItem, depth: PerItem, shortcut: PerItem) -> None:
    """Lay skew-binary jump pointers (Myers 1983), which reach any ancestor in a logarithmic number of jumps."""
    for pond in range(parent.size - 1, -1, -1):
        above = parent[pond]
        if above == NOWHERE:
            shortcut[pond] = pond
            continue
        depth[pond] = depth[above] + 1
        once = shortcut[above]
        twice = shortcut[once]
        shortcut[pond] = twice if depth[above] - depth[once] == depth[once] - depth[twice] else above


@kernel
def _find_owners(cells: PerItem, parent: Lookup, brim: Lookup, shortcut: Lookup) -> None:
    """Give each cell its own pond in place of its pit."""
    for cell in cells:
        pond = cell.pond
        while brim[pond] <= cell.elevation:
            pond = shortcut[pond] if brim[shortcut[pond]] <= cell.elevation else parent[pond]
        cell.pond = pond


@kernel
def _add_own_cells(cells: PerItem, row_areas: PerRow, ponds: MergeTree, area: PerItem) -> None:
    for cell in cells:
        area[cell.pond] += row_areas[cell.row]
        ponds.volume[cell.pond] += row_areas[cell.row] * (ponds.brim[cell.pond] - cell.elevation)


@kernel
def _add_lower_ponds(first: int, ponds: MergeTree, area: PerItem) -> None:
    for pond in range(first, area.size):
        ponds.volume[pond] += ponds.bed_volume[pond] + ponds.bed_area[pond] * (ponds.brim[pond] - ponds.bed[pond])
        parent = ponds.parent[pond]
        if parent != NOWHERE:
            ponds.bed_area[parent] += ponds.bed_area[pond] + area[pond]
            ponds.bed_volume[parent] += ponds.volume[pond]


def _inner_passes(tree: SpillTree) -> np.ndarray:
    """List the passes between the pits of one depression, lowest first."""
    passes = tree.way_out[tree.head != np.arange(tree.head.size)]
    return passes[np.lexsort((passes["position"], passes["elevation"]))]


def _merged(tree: SpillTree) -> tuple[MergeTree, np.ndarray]:
    """Return the ponds without their volumes, and the shortcut of each."""
    passes = _inner_passes(tree)
    count = tree.level.size + passes.size
    ponds = MergeTree(
        parent=np.full(count, NOWHERE, np.int32),
        sibling=np.zeros(count, np.int32),
        inlet=np.zeros(count, np.int32),
        bed=np.append(tree.floors.elevation, passes["elevation"]),
        brim=np.append(tree.level, passes["elevation"]),
        bed_area=np.zeros(count),
        bed_volume=np.zeros(count),
        volume=np.zeros(count),
    )
    _merge(passes, tree.level, np.arange(count, dtype=np.int32), ponds)
    shortcut = np.empty(count, np.int32)
    _lay_shortcuts(ponds.parent, np.zeros(count, np.int32), shortcut)
    return ponds, shortcut


def merge_tree(run: Run, tree: SpillTree, wet_cells: np.ndarray) -> MergeTree:
    """Find the ponds and their volumes. ``wet_cells`` are all those of the full depressions."""
    ponds, shortcut = run.aside(tree.level.size, partial(_merged, tree))
    own_area = np.zeros(shortcut.size)
    row_areas = run.grid.cell_areas(0, run.grid.rows)
    parts = np.array_split(wet_cells, wet_cells.size // CELLS_PER_TASK + 1)
    work = ((part, ponds.parent, ponds.brim, shortcut) for part in parts)
    found = run.map(_find_owners, work, len(parts), CELLS_PER_TASK, inline=run.workers.on_cluster)
    for done, (part, _) in enumerate(zip(parts, found)):
        _add_own_cells(part, row_areas, ponds, own_area)
        run.advance(done / len(parts))
    _add_lower_ponds(1, ponds, own_area)  # Pond 0 is the ocean.
    return ponds


@helper
def _add_at(sums: Lookup, place: int, amount: float) -> None:
    """Add to an item of a segment tree, whose second half holds the items, and each other entry the sum of two."""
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
def _share_out_water(ponds: MergeTree, spans: Lookup, sums: Lookup, state: PerItem, over_bed: PerItem) -> None:
    """Share the water out from whole depressions down to pits. ``sums`` begins with each pit's inflow, by ``spans``.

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
    """Keep the cells that are under their ponds' levels, after the ``kept`` ones. Returns how many are kept now.

    The two rows of ``sums`` gain their area, and the volume by which they stand above the bed.
    """
    for number in range(first, stop):
        cell = cells[number]
        if cell.elevation < levels[cell.pond]:
            sums[0, cell.pond] += row_areas[cell.row]
            sums[1, cell.pond] += row_areas[cell.row] * (cell.elevation - beds[cell.pond])
            cells[kept] = cell
            kept += 1
    return kept


@kernel
def _lower_levels(rising: PerItem, ponds: MergeTree, over_bed: PerItem, sums: Lookup, levels: PerItem) -> int:
    """Lower each level to where the water would stand on just the cells summed. Returns how many are still ``rising``.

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
    """Lower the brims to the water's level in the ``rising`` ponds, by Newton's method. Uses up the cells.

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
    """Find the water's level over each pit, from each one's ``inflows``. Uses up the ponds and the cells."""
    spans = run.aside(ponds.parent.size, lambda: Tree(ponds.parent).spans())
    sums = np.zeros(2 * ponds.parent.size)
    sums[ponds.parent.size + spans[0, : inflows.size]] = inflows
    state = np.full(ponds.parent.size, PARTED, np.uint8)
    over_bed = np.zeros(state.size)
    run.aside(state.size, lambda: _share_out_water(ponds, spans, sums, state, over_bed))
    _lower_brims(run, ponds, np.flatnonzero(state == RISING), over_bed, wet_cells)
    levels = ponds.brim
    _inherit_levels(ponds.parent, state, levels)
    return levels[: inflows.size]
