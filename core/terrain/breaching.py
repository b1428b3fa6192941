"""Least-cost breaching (after Lindsay and Dhun 2015), of barriers only, in which no pit sees another's cut.

A *pit* has no lower neighbour, and no equal one before it in row order. It is cut open if that moves no more earth than
filling its pond would. Since every pit searches the unbreached DEM, neither the tiles nor the order of the pits matter.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine import outbox
from ..engine.cell_records import CellRecords, cells_of_runs, records
from ..engine.heap import Heap, pop, push
from ..engine.jit import helper, kernel
from ..engine.layouts import Cells, Lookup, Raveled, Strip
from ..engine.neighbours import centres, steps, take_first, three_rows, window
from ..engine.perimeter import set_ring
from ..engine.tiling import Tile
from ..jobs.run import Run
from .outfalls import EDGE, INLAND, SEA, SINK, WALL
from .surface import Surface, cache_passes_over

NO_CELL = np.uint64(2**63)
# A pond with fewer cells is only a hole in a slope, even if its overflow runs on for the whole breach distance.
SMALL_POND = 50
# A hole in the bed of a pond would make its cut needlessly deep, or put lower ground out of reach. So a second cut is
# tried, at the level that covers this part of the pond. It must halve the earth moved, as it drains the pond less well.
FLOOR_PART = 10
# A pond that spills off the DEM may go on beyond it, so its fill is no measure. Water that must run this many cells
# uphill to leave is let through any barrier that is at most this share of that way across.
LONG_WAY_UP, BARRIER_SHARE = 20, 0.25
AT_PIT, AT_FLOOR, INSTEAD_OF_EDGE = range(3)  # The cuts that are tried.
# On cells up to this size a road is many cells wide. Counting those alone, a cut would cross it askew, as no pipe does.
FINE_CELL_METRES = 5
WIDTH_TOLERANCE = 1 + 1e-6  # Or twenty cells of 10.000001 m would be wider than 200 m.
LINE_WALL = WALL + 1  # A kind of outfall that only breaching tells apart.
CELLS_BETWEEN_LOOKS = 4  # Along a cut, for a wall that it goes round.
MARKS_PER_PIT = 4
CELLS_BETWEEN_PAUSES, CELLS_SEEN_FOR_ONE_SEARCHED = 2**20, 64


class Limits(NamedTuple):
    distance: int  # In rows and columns from the pit.
    max_cut: float
    barrier_width: float  # In metres.
    millimetres: float  # In one stored unit, if earth is counted in whole ones; or else 0.
    by_length: bool  # Whether a step through a barrier costs by its length.
    has_line_walls: bool = False  # Within the reach of a tile's pits.


class SearchArea(NamedTuple):
    """A window that reaches beyond the breach distance on every side of its pits. The arrays are raveled."""

    pitch: int
    step: np.ndarray
    outfall: np.ndarray
    elevations: np.ndarray


class SearchWorkspace(NamedTuple):
    """The ground slides under this so that every pit is the same cell, round which all stays in the processor's cache.

    The arrays have an item for each cell, but for the last two. Each search has a mark, so none is cleared.
    """

    pit: int
    is_at_limit: np.ndarray  # At the breach distance from the pit.
    seen_by: np.ndarray
    in_pond_for: np.ndarray  # The mark of a search that may not end in the pond.
    came_by: np.ndarray  # The direction of the step into the cell.
    crossed: np.ndarray  # The metres of barrier on the way to it.
    flooded: np.ndarray  # Cells in the order in which the water reached them.
    queue: Heap

    @classmethod
    def of(cls, ground: SearchArea, limits: Limits) -> SearchWorkspace:
        side = 2 * limits.distance + 1
        is_at_limit = np.zeros((side, ground.pitch), np.bool_)
        is_at_limit[[0, -1], :side] = is_at_limit[:, [0, side - 1]] = True
        return cls(
            pit=np.uint64(limits.distance * (ground.pitch + 1)),
            is_at_limit=is_at_limit.ravel(),
            seen_by=np.zeros(is_at_limit.size, np.uint32),
            in_pond_for=np.zeros(is_at_limit.size, np.uint32),
            came_by=np.empty(is_at_limit.size, np.uint8),
            crossed=np.empty(is_at_limit.size, np.float64),
            flooded=np.empty(side**2, np.uint64),
            queue=Heap.room_for(side**2),
        )


class Pond(NamedTuple):
    overflow: float
    size: int  # Its cells are the first so many of ``SearchWorkspace.flooded``.
    is_endless: bool  # It reaches the breach distance, so its true size and overflow are not known.
    way_up: int  # If it spills off the DEM, the rows or columns from the pit to its sill; or else 0.


class Cut(NamedTuple):
    way_out: int  # The cell that it drains to, or NO_CELL. ``SearchWorkspace.came_by`` leads back to the pit.
    volume: float  # The earth that it moves.


@helper
def earth(limits: Limits, depth: float) -> float:
    """Return what it costs to cut or fill one cell."""
    return np.rint(depth * limits.millimetres) if limits.millimetres else depth


@helper
def _unseen_around(ground: SearchArea, work: SearchWorkspace, cell: int, mark: int) -> int:
    """Return a bit for each neighbour that is not yet seen. That spares eight branches which are hard to foresee."""
    unseen = np.uint64(0)
    for towards in range(8):
        unseen |= np.uint64(work.seen_by[cell + ground.step[towards]] != mark) << np.uint64(towards)
    return unseen


@helper
def _cells_from_pit(ground: SearchArea, work: SearchWorkspace, cell: int) -> int:
    row, column = divmod(np.int64(cell), ground.pitch)
    pit_row, pit_column = divmod(np.int64(work.pit), ground.pitch)
    return max(abs(row - pit_row), abs(column - pit_column))


@helper
def flood(ground: SearchArea, limits: Limits, work: SearchWorkspace, mark: int) -> tuple[Pond, int]:
    """Flood the lowest cell first, until the water finds lower ground, the edge or the sea. Also returns the effort."""
    cell = work.pit
    elevation = bottom = overflow = np.float64(ground.elevations[cell])
    work.seen_by[cell] = mark
    count = behind_sill = waiting = 0
    while elevation >= bottom:
        if elevation > overflow:
            overflow = elevation
            behind_sill = count
        work.flooded[count] = cell
        count += 1
        if ground.outfall[cell] == EDGE:
            return Pond(overflow, behind_sill, False, _cells_from_pit(ground, work, work.flooded[behind_sill])), count
        if ground.outfall[cell] == SEA:
            break
        if work.is_at_limit[cell]:
            if 2 * behind_sill >= min(limits.distance, 2 * SMALL_POND):
                return Pond(overflow, count, True, 0), count
            break
        unseen = _unseen_around(ground, work, cell, mark)
        while unseen:
            towards, unseen = take_first(unseen)
            other = cell + ground.step[towards]
            work.seen_by[other] = mark
            waiting += 1
            push(work.queue, waiting, np.float64(ground.elevations[other]), other)
        elevation, cell = pop(work.queue, waiting)
        waiting -= 1
    return Pond(overflow, behind_sill, False, 0), count


@helper
def holds_a_sink(ground: SearchArea, work: SearchWorkspace, pond: Pond) -> bool:
    sinks = 0
    for cell in work.flooded[: pond.size]:
        sinks += ground.outfall[cell] == SINK
    return sinks > 0


@helper
def level_over(ground: SearchArea, work: SearchWorkspace, size: int) -> float:
    """Find the level at which the water spreads beyond its first ``size`` cells."""
    level = -math.inf
    for cell in work.flooded[: size + 1]:
        level = max(level, np.float64(ground.elevations[cell]))
    return level


@helper
def volume_under(ground: SearchArea, limits: Limits, work: SearchWorkspace, size: int, level: float) -> float:
    """Add up the earth that would fill the first ``size`` cells."""
    volume = 0.0
    for cell in work.flooded[:size]:
        volume += earth(limits, level - ground.elevations[cell])
    return volume


@helper
def _shortest(step_lengths: Lookup) -> float:
    return min(step_lengths[0], step_lengths[2])


@helper
def _ends_a_cut(ground: SearchArea, work: SearchWorkspace, cell: int, level: float, mark: int) -> bool:
    """Tell whether a cell is lower ground outside the pond, or an outfall that is no higher."""
    elevation = np.float64(ground.elevations[cell])
    is_outfall = ground.outfall[cell] != INLAND
    return (is_outfall & (elevation <= level)) | ((elevation < level) & (work.in_pond_for[cell] != mark))


@helper
def has_way_out(ground: SearchArea, limits: Limits, work: SearchWorkspace, level: float, mark: int) -> bool:
    """Tell whether any cell in reach could end a cut. That is far quicker to see than for a search to find none."""
    side = 2 * limits.distance + 1
    for row in range(side):
        is_found = False
        for cell in range(np.uint64(row * ground.pitch), np.uint64(row * ground.pitch + side)):
            is_found |= _ends_a_cut(ground, work, cell, level, mark)
        if is_found:
            return True
    return False


@helper
def cheapest_cut(
    ground: SearchArea,
    limits: Limits,
    work: SearchWorkspace,
    step_lengths: Lookup,
    pond: Pond,
    level: float,
    budget: float,
    barrier_width: float,
    mark: int,
) -> tuple[Cut, int]:
    """Search from the pit (Dijkstra), where a cell costs its height above ``level``. Also returns the effort.

    ``step_lengths`` go by direction.
    """
    shortest_step = _shortest(step_lengths)
    volume = 0.0
    cell = work.pit
    work.seen_by[cell] = mark
    work.crossed[cell] = 0
    count = waiting = 0
    while True:
        count += 1
        unseen = np.uint64(0) if work.is_at_limit[cell] else _unseen_around(ground, work, cell, mark)
        while unseen:
            towards, unseen = take_first(unseen)
            other = cell + ground.step[towards]
            if _ends_a_cut(ground, work, other, level, mark):
                work.came_by[other] = towards
                return Cut(other, volume), count
            elevation = np.float64(ground.elevations[other])
            is_outfall = ground.outfall[other] != INLAND
            depth = max(elevation - level, 0.0)
            is_barrier = elevation > pond.overflow
            length = step_lengths[towards] / shortest_step if is_barrier & limits.by_length else 1.0
            total = volume + length * earth(limits, depth)
            crossed = work.crossed[cell] + step_lengths[towards] * is_barrier
            # A cell that is refused stays unseen: a dearer way to it may cross less of a barrier.
            if is_outfall | (depth > limits.max_cut) | (total > budget) | (crossed > barrier_width):
                continue
            work.seen_by[other] = mark
            work.came_by[other] = towards
            work.crossed[other] = crossed
            waiting += 1
            push(work.queue, waiting, total, other)
        if not waiting:
            return Cut(NO_CELL, math.inf), count
        volume, cell = pop(work.queue, waiting)
        waiting -= 1


@helper
def _is_wall_between(ground: SearchArea, cell: int, other: int) -> bool:
    row, column = divmod(np.int64(cell), ground.pitch)
    other_row, other_column = divmod(np.int64(other), ground.pitch)
    down, across = other_row - row, other_column - column
    count = max(abs(down), abs(across))
    for step in range(1, count):
        on_row = row + math.floor(step * down / count + 0.5)
        on_column = column + math.floor(step * across / count + 0.5)
        if ground.outfall[on_row * ground.pitch + on_column] == LINE_WALL:
            return True
    return False


@helper
def goes_round_a_wall(ground: SearchArea, work: SearchWorkspace, way_out: int) -> bool:
    """Tell whether a line of wall stands between some part of a cut and its end.

    Such a wall says that the bank has no pipe, so the pond must fill. A house says nothing of the kind.
    """
    if ground.outfall[way_out] == LINE_WALL:  # It ends in a culvert through that.
        return False
    cell = way_out
    length = 0
    while cell != work.pit:
        cell -= ground.step[work.came_by[cell]]
        length += 1
        if (length % CELLS_BETWEEN_LOOKS == 0 or cell == work.pit) and _is_wall_between(ground, cell, way_out):
            return True
    return False


@kernel
def _find_pits(above: Strip, middle: Strip, below: Strip, outfall: Strip, pit: Strip) -> None:
    for i in range(pit.size):
        elevation, around = window(above, middle, below, i)
        earlier = min(min(around[1], around[2]), min(around[3], around[4]))
        later = min(min(around[5], around[6]), min(around[7], around[0]))
        pit[i] = (earlier > elevation) & (later >= elevation) & (outfall[i] == INLAND)


@helper
def _drain_pit(
    ground: SearchArea, limits: Limits, work: SearchWorkspace, step_lengths: Lookup, mark: int, route: Cells
) -> tuple[int, float, int]:
    """List the cells to cut in ``route``. Returns their number, their new level, and the cells that it looked at."""
    pond, effort = flood(ground, limits, work, mark)
    length = 0
    level = cut_level = bottom = np.float64(ground.elevations[work.pit])
    if not pond.size or holds_a_sink(ground, work, pond):
        return length, cut_level, effort
    budget = math.inf if pond.is_endless else volume_under(ground, limits, work, pond.size, pond.overflow)
    barrier_width = limits.barrier_width
    for attempt in (AT_PIT, AT_FLOOR, INSTEAD_OF_EDGE):
        mark += 1
        if attempt == AT_FLOOR:
            covered = pond.size // FLOOR_PART
            level = level_over(ground, work, covered)
            # Where the pond's end is not known, a shallower cut might only lead to another part of it.
            if not bottom < level < pond.overflow or (pond.is_endless and length):
                continue
            budget = (budget - volume_under(ground, limits, work, covered, level)) / (2 if length else 1)
            if budget < earth(limits, pond.overflow - level):  # Any way out has a cell as high as the overflow.
                continue
            for cell in work.flooded[: pond.size]:
                work.in_pond_for[cell] = mark
        elif attempt == INSTEAD_OF_EDGE:
            if length or pond.way_up < LONG_WAY_UP:
                break
            level = bottom
            budget = math.inf
            way_up = pond.way_up * _shortest(step_lengths)
            barrier_width = min(barrier_width, BARRIER_SHARE * way_up * WIDTH_TOLERANCE)
        if pond.is_endless and not has_way_out(ground, limits, work, level, mark):
            effort += work.flooded.size // CELLS_SEEN_FOR_ONE_SEARCHED
            continue
        cut, searched = cheapest_cut(ground, limits, work, step_lengths, pond, level, budget, barrier_width, mark)
        effort += searched
        if cut.way_out != NO_CELL and not (limits.has_line_walls and goes_round_a_wall(ground, work, cut.way_out)):
            budget = cut.volume
            cut_level = level
            length = _trace_back(ground, work, cut.way_out, route)
    return length, cut_level, effort


@helper
def _trace_back(ground: SearchArea, work: SearchWorkspace, cell: int, route: Cells) -> int:
    length = 0
    while cell != work.pit:
        route[length] = cell
        length += 1
        cell -= ground.step[work.came_by[cell]]
    return length


@kernel
def _breach(
    limits: Limits,
    work: SearchWorkspace,
    step_lengths: Lookup,
    pits: Cells,
    first: int,
    route: Cells,
    is_cut: Raveled,
    levels: Raveled,
    ground: SearchArea,
) -> int:
    """Breach the pits from ``first`` on, until a pause. Returns the next. ``step_lengths`` has a row for each pit."""
    total_effort = 0
    for number in range(first, pits.size):
        mark = 1 + MARKS_PER_PIT * number
        shift = np.uint64(pits[number]) - work.pit
        slid = SearchArea(ground.pitch, ground.step, ground.outfall[shift:], ground.elevations[shift:])
        length, level, effort = _drain_pit(slid, limits, work, step_lengths[number], mark, route)
        for cell in route[:length]:
            if level < (levels[shift + cell] if is_cut[shift + cell] else slid.elevations[cell]):
                is_cut[shift + cell] = True
                levels[shift + cell] = level
        total_effort += effort
        if total_effort > CELLS_BETWEEN_PAUSES:
            return number + 1
    return pits.size


def _pits_within(elevations: np.ndarray, outfall: np.ndarray, margin: int) -> np.ndarray:
    """List the pits of a window, but for those in its margin."""
    padded = np.s_[margin - 1 : 1 - margin, margin - 1 : 1 - margin]
    in_tile = elevations[padded].copy()
    is_pit = np.empty(in_tile.shape, np.bool_)
    _find_pits(*three_rows(in_tile), centres(outfall[padded].copy()), centres(is_pit))
    set_ring(is_pit, False)
    rows, columns = np.divmod(np.flatnonzero(is_pit), is_pit.shape[1])
    return (rows + margin - 1) * elevations.shape[1] + columns + margin - 1


def _cuts_from(surface: Surface, limits: Limits, tile: Tile) -> np.ndarray:
    """Find the cuts of a tile's pits, which may run into other tiles."""
    margin = margin_for(limits.distance)
    top, left, height, width = tile.widened(margin)
    elevations = surface.window(top, left, height, width)
    outfall = surface.outfalls.kinds(elevations, top, left)
    pitch = elevations.shape[1]
    if lines := surface.outfalls.line_walls:
        cells = cells_of_runs(lines.runs_within(top, left, *elevations.shape), pitch)
        outfall.ravel()[cells[outfall.ravel()[cells] == WALL]] = LINE_WALL
        limits = limits._replace(has_line_walls=cells.size > 0)
    ground = SearchArea(pitch, steps(pitch - 2), outfall.ravel(), elevations.ravel())
    pits = _pits_within(elevations, outfall, margin)
    step_lengths = surface.reader.grid.neighbour_distances(tile.top, tile.height)[pits // pitch - margin]

    work = SearchWorkspace.of(ground, limits)
    route = np.empty_like(work.flooded)
    # Most of the margin is never cut, and so takes no memory in these.
    is_cut = np.zeros(elevations.size, np.bool_)
    levels = np.empty_like(ground.elevations)
    done = 0
    while done < pits.size:
        outbox.check_cancel()
        done = _breach(limits, work, step_lengths, pits, done, route, is_cut, levels, ground)

    cut = np.flatnonzero(is_cut)
    rows, columns = np.divmod(cut, pitch)
    return records(row=rows + top, column=columns + left, level=levels[cut], elevation=ground.elevations[cut])


def margin_for(distance: int) -> int:
    """Return one cell more than a search reaches, to tell whether its last cells are beside nodata."""
    return distance + 1


def cuts(run: Run, phase: str, surface: Surface, limits: Limits) -> CellRecords:
    cache_passes_over(run, surface, [phase], margin_for(limits.distance))
    cell_records = CellRecords(run.scratch / "cuts", run.tiling)
    for _, found in run.each_tile(phase, partial(_cuts_from, surface, limits)):
        cell_records.add(found)
    return cell_records.close()
