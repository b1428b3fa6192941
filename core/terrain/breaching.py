"""Least-cost breaching (after Lindsay and Dhun 2015), of barriers only, in which no pit sees another's cut.

A *pit* has no lower neighbour, and no equal one before it in row order. It is cut open if that moves no more earth than
filling its pond would. Since every pit searches the unbreached DEM, neither the tiles nor the order of the pits matter.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, Raveled, Strip
from ..engine.ledger import Ledger, records
from ..engine.neighbours import centres, steps, three_rows, window
from ..engine.tiling import Tile
from ..jobs.run import Run
from . import ponds
from .outfalls import INLAND
from .ponds import NO_CELL, Ground, Limits, Workspace
from .surface import Surface

# A hole in the bed of a pond would make its cut needlessly deep, or put lower ground out of reach. So a second cut is
# tried, at the level that covers this part of the pond. It must halve the earth moved, as it drains the pond less well.
FLOOR_PART = 10
MARKS_PER_PIT = 3
CELLS_BETWEEN_PAUSES = 2**20


@kernel
def _find_pits(above: Strip, middle: Strip, below: Strip, outfall: Strip, pit: Strip) -> None:
    for i in range(pit.size):
        height, around = window(above, middle, below, i)
        earlier = min(min(around[1], around[2]), min(around[3], around[4]))
        later = min(min(around[5], around[6]), min(around[7], around[0]))
        pit[i] = (earlier > height) & (later >= height) & (outfall[i] == INLAND)


@helper
def _drain_pit(
    ground: Ground, limits: Limits, work: Workspace, strides: Lookup, mark: int, route: Cells
) -> tuple[int, float, int]:
    """Lists the cells to cut in ``route``. Returns their number, their new level, and the cells that it looked at."""
    pond, effort = ponds.flood(ground, limits, work, mark)
    length = 0
    level = cut_level = bottom = np.float64(ground.heights[work.pit])
    if not pond.size or ponds.holds_a_sink(ground, work, pond):
        return length, cut_level, effort
    budget = math.inf if pond.is_endless else ponds.volume_under(ground, limits, work, pond.size, pond.overflow)
    for to_floor in (False, True):
        mark += 1
        if to_floor:
            covered = pond.size // FLOOR_PART
            level = ponds.level_over(ground, work, covered)
            # Where the pond's end is not known, a shallower cut might only lead to another part of it.
            if not bottom < level < pond.overflow or (pond.is_endless and length):
                break
            budget = (budget - ponds.volume_under(ground, limits, work, covered, level)) / (2 if length else 1)
            if budget < ponds.earth(limits, pond.overflow - level):  # Any way out has a cell as high as the overflow.
                break
            for cell in work.flooded[: pond.size]:
                work.in_pond_for[cell] = mark
        cut, searched = ponds.cheapest_cut(ground, limits, work, strides, pond, level, budget, mark)
        effort += searched
        if cut.way_out != NO_CELL:
            budget = cut.volume
            cut_level = level
            length = _trace_back(ground, work, cut.way_out, route)
    return length, cut_level, effort


@helper
def _trace_back(ground: Ground, work: Workspace, cell: int, route: Cells) -> int:
    length = 0
    while cell != work.pit:
        route[length] = cell
        length += 1
        cell -= ground.step[work.came_by[cell]]
    return length


@kernel
def _breach(
    limits: Limits,
    work: Workspace,
    strides: Lookup,
    pits: Cells,
    first: int,
    route: Cells,
    lowered: Raveled,
    ground: Ground,
) -> int:
    """Deals with the pits from ``first`` on, until it pauses. Returns the next. ``strides`` has a row for each pit."""
    total_effort = 0
    for number in range(first, pits.size):
        mark = 1 + MARKS_PER_PIT * number
        shift = np.uint64(pits[number]) - work.pit
        slid = Ground(ground.pitch, ground.step, ground.outfall[shift:], ground.heights[shift:])
        length, level, effort = _drain_pit(slid, limits, work, strides[number], mark, route)
        for cell in route[:length]:
            lowered[shift + cell] = min(lowered[shift + cell], level)
        total_effort += effort
        if total_effort > CELLS_BETWEEN_PAUSES:
            return number + 1
    return pits.size


def _pits_within(heights: np.ndarray, outfall: np.ndarray, margin: int) -> np.ndarray:
    is_pit = np.zeros(heights.shape, np.bool_)
    padded_rows = np.s_[margin - 1 : 1 - margin]
    _find_pits(*three_rows(heights[padded_rows]), centres(outfall[padded_rows]), centres(is_pit[padded_rows]))
    is_pit[:, :margin] = is_pit[:, -margin:] = False
    return np.flatnonzero(is_pit)


def _cuts_from(surface: Surface, limits: Limits, tile: Tile) -> np.ndarray:
    """The cuts of a tile's pits, which may run into other tiles."""
    margin = margin_for(limits.distance)
    top, left = tile.top - margin, tile.left - margin
    heights = surface.window(top, left, tile.height + 2 * margin, tile.width + 2 * margin)
    outfall = surface.outfalls.kinds(heights, top, left)
    pitch = heights.shape[1]
    ground = Ground(pitch, steps(pitch - 2), outfall.ravel(), heights.ravel())
    pits = _pits_within(heights, outfall, margin)
    strides = surface.reader.grid.neighbour_distances(tile.top, tile.height)[pits // pitch - margin]

    work = Workspace.of(ground, limits)
    route = np.empty_like(work.flooded)
    lowered = ground.heights.copy()
    done = 0
    while done < pits.size:
        outbox.check_cancel()
        done = _breach(limits, work, strides, pits, done, route, lowered, ground)

    cut = np.flatnonzero(lowered < ground.heights)
    rows, columns = np.divmod(cut, pitch)
    return records(row=rows + top, column=columns + left, level=lowered[cut], height=ground.heights[cut])


def margin_for(distance: int) -> int:
    """One cell more than a search reaches, to tell whether its last cells are beside nodata."""
    return distance + 1


def cuts(run: Run, phase: str, surface: Surface, limits: Limits) -> Ledger:
    ledger = Ledger(run.scratch / "cuts", run.tiling)
    for _, found in run.each_tile(phase, partial(_cuts_from, surface, limits)):
        ledger.add(found)
    return ledger.close()
