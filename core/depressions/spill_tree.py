"""The way from each pit to the ocean over the lowest passes, and the depressions that follow from it.

That is the minimum spanning tree of the passes. Only kernels touch the arrays by pit, so that they may lie in files.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA, UNDEFINED
from ..engine.jit import kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow
from ..engine.patches import find_root, unite
from ..engine.perimeter import NOWHERE
from ..engine.scratch import LargeArrays, ScratchArray
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..terrain.spills import OCEAN
from ..walks.trees import pass_down
from .passes import PASS, is_lower, lowest_passes
from .pit_basins import Painter, PitBasins

SURVEYING, SPILLING = "finding passes", "joining pits"
COSTS = {SURVEYING: 1.2, SPILLING: 0.3}
PASSES_BETWEEN_PAUSES = 2**22
_SUMS_PER_PIT = 4  # Neighbouring cells add to different sums, so that the processor can overlap the additions.


class Floors(NamedTuple):
    """The floor of each pit."""

    elevation: np.ndarray  # As stored.
    cell: np.ndarray  # The first at that elevation, in the raster, row by row.


class SpillTree(NamedTuple):
    """The way out of each pit.

    A depression goes by its *head*: the pit on its own side of the pass that it spills at.
    """

    floors: Floors
    square_metres: np.ndarray  # Of its basin.
    below: np.ndarray  # The next pit on the way to the ocean,
    way_out: np.ndarray  # and the PASS to it.
    order: np.ndarray  # Each pit comes before the one below it.
    level: np.ndarray  # At which its depression overflows.
    head: np.ndarray
    # The rest mean something only for a head.
    deepest: np.ndarray  # The pit of its depression with the lowest floor.
    own_square_metres: np.ndarray  # Of its depression's basins,
    total_square_metres: np.ndarray  # and with those of the depressions above.


class _TileSurvey(NamedTuple):
    """It names pits by their places in the tile's table, which stay the same if another tile gains a pit."""

    square_metres: np.ndarray  # For each pit.
    floors: Floors  # Of the tile's own pits.
    passes: np.ndarray


@kernel
def _add_up_areas(index: Padded, codes: Padded, row_areas: PerRow, sums: Lookup) -> None:
    for row in range(row_areas.size):
        pits = index[row + 1, 1:-1]
        code = codes[row + 1, 1:-1]
        area = row_areas[row]
        for column in range(pits.size):
            sums[np.uint64(_SUMS_PER_PIT * pits[column] + (column & (_SUMS_PER_PIT - 1)))] += area * (
                code[column] != NODATA
            )


def _survey_tile(paint: Painter, tile: Tile, ring: np.ndarray, pit_count: int) -> _TileSurvey:
    grid = paint.surface.reader.grid
    painted = paint(tile, ring)
    index, elevations, codes = painted
    floor_cells = np.flatnonzero(codes == UNDEFINED)
    # Pits are numbered in the order of their first cells.
    highest_so_far = np.maximum.accumulate(index.ravel()[floor_cells].astype(np.int64))
    first_cells = floor_cells[np.diff(highest_so_far, prepend=0) > 0]
    rows, columns = tile.position(first_cells)
    passes = lowest_passes(paint.tiling, tile, painted, pit_count)
    sums = np.zeros((pit_count, _SUMS_PER_PIT))
    _add_up_areas(index, codes, grid.cell_areas(tile.top, tile.height), sums.ravel())
    floors = Floors(elevations.ravel()[first_cells], rows * grid.columns + columns)
    return _TileSurvey(sums.sum(axis=1), floors, passes)


@kernel
def _choose_lowest(passes: PerItem, first: int, stop: int, kept: int, group: PerItem, lowest: PerItem) -> int:
    """Keep the passes between two groups, after the ``kept`` ones, and find each group's lowest. Returns the count."""
    for number in range(first, stop):
        one, other = group[passes[number].one], group[passes[number].other]
        if one == other:
            continue
        passes[kept] = passes[number]
        for side in (one, other):
            if lowest[side] == NOWHERE or is_lower(passes[kept], passes[lowest[side]]):
                lowest[side] = kept
        kept += 1
    return kept


@kernel
def _join_groups(passes: PerItem, group: PerItem, lowest: PerItem, tree: PerItem, count: int) -> int:
    """Join each group to the one behind its lowest pass, which goes to ``tree``. Returns how many that now has."""
    for pit in range(group.size):
        if lowest[pit] != NOWHERE:
            chosen = passes[lowest[pit]]
            if find_root(group, chosen.one) != find_root(group, chosen.other):
                unite(group, chosen.one, chosen.other)
                tree[count] = chosen
                count += 1
            lowest[pit] = NOWHERE
    for pit in range(group.size):
        group[pit] = group[group[pit]]  # A parent is always an earlier pit.
    return count


@kernel
def _begin_alone(group: PerItem, lowest: PerItem) -> None:
    for pit in range(group.size):
        group[pit] = pit
        lowest[pit] = NOWHERE


def _spanning_tree(run: Run, passes: np.ndarray, pit_count: int, arrays: LargeArrays) -> np.ndarray:
    """Find the minimum spanning tree (Borůvka), in rounds that at least halve the groups. Uses up the passes."""
    group = arrays.zeros(pit_count, np.int32)
    lowest = arrays.zeros(pit_count, np.int64)
    tree = arrays.zeros(pit_count - 1, PASS)
    _begin_alone(group, lowest)
    joined = 0
    left = passes.size
    while left:
        kept = 0
        for first in range(0, left, PASSES_BETWEEN_PAUSES):
            run.advance(joined / pit_count)
            kept = _choose_lowest(passes, first, min(first + PASSES_BETWEEN_PAUSES, left), kept, group, lowest)
        joined = _join_groups(passes, group, lowest, tree, joined)
        left = kept
    return tree


@kernel
def _hang_from_ocean(
    passes: PerItem, pass_count: PerItem, pass_sum: PerItem, below: PerItem, way_out: PerItem, order: PerItem
) -> None:
    """Give each pit its way out, leaves first.

    A leaf has one pass left, so the sum of its passes' numbers is that one.
    """
    for number in range(passes.size):
        for pit in (passes[number].one, passes[number].other):
            pass_count[pit] += 1
            pass_sum[pit] += number
    count = 0
    for start in range(below.size):
        pit = start
        while pit != OCEAN and pass_count[pit] == 1:
            number = pass_sum[pit]
            way_out[pit] = passes[number]
            below[pit] = passes[number].one + passes[number].other - pit
            order[count] = pit
            count += 1
            pass_count[pit] = 0
            pit = below[pit]
            pass_count[pit] -= 1
            pass_sum[pit] -= number
    below[OCEAN] = NOWHERE
    order[count] = OCEAN


@kernel
def _group_in_depressions(tree: SpillTree) -> None:
    """Put each pit whose way out lies under the water of the next in that one's depression."""
    elevations, cells = tree.floors
    tree.level[OCEAN] = -np.inf
    for pit in tree.order[-2::-1]:
        below = tree.below[pit]
        is_head = tree.way_out[pit].elevation >= tree.level[below]
        head = tree.head[pit] = pit if is_head else tree.head[below]
        tree.level[pit] = max(tree.way_out[pit].elevation, tree.level[below])
        tree.own_square_metres[head] += tree.square_metres[pit]
        deepest = tree.deepest[head]
        if is_head or (elevations[pit], cells[pit]) < (elevations[deepest], cells[deepest]):
            tree.deepest[head] = pit


def spill_tree(run: Run, basins: PitBasins) -> SpillTree:
    arrays = LargeArrays(run.scratch / "pits")
    zeros = partial(arrays.zeros, basins.pit_count)
    floors = Floors(zeros(np.float64), zeros(np.int64))
    square_metres = zeros(np.float64)
    passes = ScratchArray(run.scratch / "passes", PASS)

    def ring_and_count(tile: Tile) -> tuple[np.ndarray, int]:
        table, ring = basins.pits_of(tile)
        return ring, table.size

    for tile, found in run.each_tile(SURVEYING, partial(_survey_tile, basins.paint), ring_and_count):
        table = basins.pits_of(tile).table
        own = slice(*basins.first_pits[tile.number : tile.number + 2])
        floors.elevation[own] = found.floors.elevation
        floors.cell[own] = found.floors.cell
        square_metres[table] += found.square_metres
        for side in ("one", "other"):
            found.passes[side] = table[found.passes[side]]
        passes.add(found.passes)

    with run.phase(SPILLING):
        lowest = _spanning_tree(run, passes.mapped(to_change=True), basins.pit_count, arrays)
        tree = SpillTree(
            floors,
            square_metres,
            below=zeros(np.int64),
            way_out=zeros(PASS),
            order=zeros(np.int64),
            level=zeros(np.float64),
            head=zeros(np.int32),
            deepest=zeros(np.int32),
            own_square_metres=zeros(np.float64),
            total_square_metres=zeros(np.float64),
        )
        _hang_from_ocean(lowest, zeros(np.int32), zeros(np.int64), tree.below, tree.way_out, tree.order)
        run.check_cancel()
        _group_in_depressions(tree)
        tree.total_square_metres[:] = square_metres
        pass_down(tree.order, tree.below, tree.total_square_metres, False)
    return tree
