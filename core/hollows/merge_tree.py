"""The ponds within the hollows: one for each pit, and one more for each two that are full to a shared pass.

A pond's *bed* is the height at which it begins, and its *brim* that at which it overflows. Its *own* cells are those
between the two. The cells under its bed belong to the two ponds that it was merged from.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.layouts import Lookup, PerItem, PerRow
from ..engine.patches import find_root
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from .spill_tree import SpillTree

CELLS_PER_TASK = 2**19


class MergeTree(NamedTuple):
    """An item for each pond. Those of the pits come first, and every pond before the one that it merges into."""

    parent: np.ndarray  # Or NOWHERE for a whole hollow.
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
    """Kruskal's method, on passes in ascending order. ``highest`` leads from a pond to the last that it merged into."""
    for number in range(passes.size):
        merged = levels.size + number
        between = passes[number]
        one = find_root(highest, between.one)
        other = find_root(highest, between.other)
        for pond, sibling, inlet in ((one, other, between.other), (other, one, between.one)):
            ponds.parent[pond] = highest[pond] = merged
            ponds.sibling[pond] = sibling
            ponds.inlet[pond] = inlet
            ponds.brim[pond] = between.height
        ponds.bed[merged] = between.height
        ponds.brim[merged] = levels[between.one]


@kernel
def _lay_shortcuts(parent: PerItem, depth: PerItem, shortcut: PerItem) -> None:
    """Skew-binary jump pointers (Myers 1983), by which any ancestor is reached in a logarithmic number of jumps."""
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
    """Gives each cell its own pond in place of its pit."""
    for cell in cells:
        pond = cell.pond
        while brim[pond] <= cell.height:
            pond = shortcut[pond] if brim[shortcut[pond]] <= cell.height else parent[pond]
        cell.pond = pond


@kernel
def _add_own_cells(cells: PerItem, row_areas: PerRow, ponds: MergeTree, area: PerItem) -> None:
    for cell in cells:
        area[cell.pond] += row_areas[cell.row]
        ponds.volume[cell.pond] += row_areas[cell.row] * (ponds.brim[cell.pond] - cell.height)


@kernel
def _add_lower_ponds(first: int, ponds: MergeTree, area: PerItem) -> None:
    for pond in range(first, area.size):
        ponds.volume[pond] += ponds.bed_volume[pond] + ponds.bed_area[pond] * (ponds.brim[pond] - ponds.bed[pond])
        parent = ponds.parent[pond]
        if parent != NOWHERE:
            ponds.bed_area[parent] += ponds.bed_area[pond] + area[pond]
            ponds.bed_volume[parent] += ponds.volume[pond]


def _inner_passes(tree: SpillTree) -> np.ndarray:
    """Those between the pits of one hollow, lowest first."""
    passes = tree.way_out[tree.head != np.arange(tree.head.size)]
    return passes[np.lexsort((passes["position"], passes["height"]))]


def _merged(tree: SpillTree) -> tuple[MergeTree, np.ndarray]:
    """The ponds without their volumes, and the shortcut of each."""
    passes = _inner_passes(tree)
    count = tree.level.size + passes.size
    ponds = MergeTree(
        parent=np.full(count, NOWHERE, np.int32),
        sibling=np.zeros(count, np.int32),
        inlet=np.zeros(count, np.int32),
        bed=np.append(tree.floors.height, passes["height"]),
        brim=np.append(tree.level, passes["height"]),
        bed_area=np.zeros(count),
        bed_volume=np.zeros(count),
        volume=np.zeros(count),
    )
    _merge(passes, tree.level, np.arange(count, dtype=np.int32), ponds)
    shortcut = np.empty(count, np.int32)
    _lay_shortcuts(ponds.parent, np.zeros(count, np.int32), shortcut)
    return ponds, shortcut


def merge_tree(run: Run, tree: SpillTree, wet_cells: np.ndarray) -> MergeTree:
    """``wet_cells`` are all those of the full hollows."""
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
