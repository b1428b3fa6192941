"""Culverts: the cells along a line are lowered to the straight grade between its ends.

A mapped culvert often ends on the side of its road, above the ditch. So each end may first go on to the lowest ground
*beyond* it: within the reach, and not back towards the other end.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.options import CULVERT_REACH, MAX_REACH
from ..common.wording import counted
from ..engine.cell_records import CellRecords, records
from ..engine.jit import helper, kernel
from ..engine.layouts import PerItem, Unpadded
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..shapes.cells import cells_along
from ..shapes.joining import end_vertices, joined, joints
from ..shapes.layer import GridShapes, cell_of
from .outfalls import INLAND, WALL
from .surface import Surface, by_tile, sample

GRADING, REGRADING = "opening culverts", "deepening culverts"
ROUNDING_METRES = 0.001
PLACES_IN_WARNING = 10
JOINING_ROUNDS = 8  # Enough for a pipe in 16 pieces under a level road.
ABOVE_DITCH_METRES = 0.25  # A culvert that is higher than this above the ground beyond both its ends earns a warning.


class _Opened(NamedTuple):
    cells: CellRecords
    has_grade: np.ndarray  # For each culvert: whether both its ends have an elevation,
    lowers: np.ndarray  # and whether it lowered any cell.


@helper
def _runs_into_wall(kinds: Unpadded, row: int, column: int, down: int, across: int) -> bool:
    """Tell whether a straight way from a cell meets a wall, other than one that it begins in."""
    count = 2 * max(abs(down), abs(across))
    was_in_wall = True
    for step in range(count + 1):
        share = step / max(count, 1)
        is_in_wall = kinds[math.floor(row + share * down + 0.5), math.floor(column + share * across + 0.5)] == WALL
        if is_in_wall and not was_in_wall:
            return True
        was_in_wall = is_in_wall
    return False


@kernel
def _move_to_lowest(
    elevations: Unpadded,
    kinds: Unpadded,
    margin: int,
    reach: float,
    sides: PerItem,
    headings: PerItem,
    rows: PerItem,
    columns: PerItem,
) -> None:
    """Move each end to the lowest cell beyond it. Of equals the nearest wins, and then the first in row order."""
    for end in range(rows.size):
        row, column = rows[end], columns[end]
        lowest = nearest = math.inf
        for down in range(-margin, margin + 1):
            for across in range(-margin, margin + 1):
                east, south = across * sides[end, 0], down * sides[end, 1]
                metres = math.sqrt(east**2 + south**2)
                is_beyond = east * headings[end, 0] + south * headings[end, 1] > -1e-6 and metres <= reach
                elevation = elevations[row + down, column + across]
                is_better = elevation < lowest or (elevation == lowest and metres < nearest)
                if is_beyond and is_better and not _runs_into_wall(kinds, row, column, down, across):
                    lowest = elevation
                    nearest = metres
                    rows[end] = row + down
                    columns[end] = column + across


def _lowest_in_tile(
    surface: Surface, reach: float, rows: np.ndarray, columns: np.ndarray, headings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    grid = surface.reader.grid
    margin = min(grid.cells_in(reach), MAX_REACH)
    top, left = int(rows.min()) - margin, int(columns.min()) - margin
    elevations = surface.window(top, left, int(rows.max()) + margin + 1 - top, int(columns.max()) + margin + 1 - left)
    kinds = surface.outfalls.kinds(elevations, top, left)
    sides = grid.cell_sides(rows)
    rows, columns = rows - top, columns - left
    _move_to_lowest(elevations, kinds, margin, reach * (1 + 1e-6), sides, headings * sides, rows, columns)
    return rows + top, columns + left


def _elevations_at_ends(run: Run, surface: Surface, lines: GridShapes) -> np.ndarray:
    """Return a row for each line, with the elevations at its first vertex and its last."""
    ends = end_vertices(lines)
    rows, columns = cell_of(lines.rows[ends]), cell_of(lines.columns[ends])
    return sample(run, surface, rows, columns, lambda _: run.check_cancel()).astype(np.float64).reshape(-1, 2)


def _joined_on_roads(run: Run, surface: Surface, lines: GridShapes) -> GridShapes:
    """Join two lines wherever one carries on from the other, and they meet above the grade between their far ends.

    Pipes that meet in a ditch stay apart. Each round may show more joints to be high.
    """
    for _ in range(JOINING_ROUNDS):
        pairs = joints(lines)
        if not pairs.size:
            break
        vertices = end_vertices(lines)
        joint, far = vertices[pairs[:, :1]], vertices[pairs ^ 1]
        lengths = run.grid.distance(lines.rows[joint], lines.columns[joint], lines.rows[far], lines.columns[far])
        span = run.grid.distance(*(axis[far[:, side]] for side in (0, 1) for axis in (lines.rows, lines.columns)))
        ground = _elevations_at_ends(run, surface, lines).ravel()
        with np.errstate(invalid="ignore"):
            grade = (ground[pairs ^ 1] * lengths[:, ::-1]).sum(axis=1) / lengths.sum(axis=1)
        is_high = (ground[pairs[:, 0]] - grade) * surface.reader.metres_per_stored > ABOVE_DITCH_METRES
        longer = joined(lines, pairs[is_high & (span > lengths.max(axis=1))])
        if longer.kinds.size == lines.kinds.size:
            break
        lines = longer
    return lines


def _extended(run: Run, surface: Surface, lines: GridShapes, reach: float) -> GridShapes:
    """Take each line on at both ends, to the lowest ground beyond."""
    ends = end_vertices(lines)
    other_ends = ends.reshape(-1, 2)[:, ::-1].ravel()
    headings = np.column_stack(
        [lines.columns[ends] - lines.columns[other_ends], lines.rows[ends] - lines.rows[other_ends]]
    )
    rows, columns = cell_of(lines.rows[ends]), cell_of(lines.columns[ends])
    to_rows, to_columns = rows.copy(), columns.copy()
    for group, lowest, _ in by_tile(run, partial(_lowest_in_tile, surface, reach), rows, columns, headings):
        to_rows[group], to_columns[group] = lowest
    moves = (to_rows != rows) | (to_columns != columns)
    is_last = np.arange(ends.size) % 2
    places = (ends + is_last)[moves]
    added = moves.reshape(-1, 2).sum(axis=1, dtype=np.int64)
    return lines._replace(
        rows=np.insert(lines.rows, places, to_rows[moves]),
        columns=np.insert(lines.columns, places, to_columns[moves]),
        starts=lines.starts + np.append(0, np.cumsum(added)),
    )


def _inland_cells(surface: Surface, drawn: CellRecords, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the records of a tile's cells that may be lowered, and their elevations."""
    elevations = surface.tile(tile, halo=True)
    outfall = surface.outfalls.kinds(elevations, tile.top - 1, tile.left - 1)
    found, cells = drawn.of_tile(tile)
    is_inland = outfall.ravel()[cells] == INLAND
    is_inland |= outfall.ravel()[cells] == WALL
    return found[is_inland], elevations.ravel()[cells[is_inland]]


def _grades(run: Run, surface: Surface, lines: GridShapes) -> np.ndarray:
    """Find the elevation of each vertex on the straight grade between its line's ends. NaN if an end has none."""
    first = lines.starts[:-1]
    last = lines.starts[1:] - 1
    first_elevation, last_elevation = _elevations_at_ends(run, surface, lines).T

    # The lines are laid end to end, so that one sum serves them all.
    step_lengths = run.grid.distance(lines.rows[:-1], lines.columns[:-1], lines.rows[1:], lines.columns[1:])
    step_lengths[last[:-1]] = 0
    travelled = np.append(0, np.cumsum(step_lengths))
    lengths = travelled[last] - travelled[first]
    lengths[lengths == 0] = 1  # Or a line of one place would divide 0 by 0.

    line = np.repeat(np.arange(first.size), np.diff(lines.starts))
    from_start = travelled - travelled[first][line]
    rise = last_elevation - first_elevation
    return first_elevation[line] + rise[line] * from_start / lengths[line]


def _open_culverts(run: Run, phase: str, surface: Surface, lines: GridShapes) -> _Opened:
    name = phase.replace(" ", "-")
    drawn = CellRecords(run.scratch / f"{name}-lines", run.tiling)
    grades = _grades(run, surface, lines)
    for cells in cells_along(run, lines):
        before = cells.along.astype(np.int64)
        share = cells.along % 1
        levels = grades[before] + share * (grades[before + (share > 0)] - grades[before])
        numbers = np.searchsorted(lines.starts, before, "right") - 1
        levels = levels.astype(surface.reader.dtype)
        drawn.add(records(row=cells.rows, column=cells.columns, level=levels, culvert=numbers))
    has_grade = ~np.isnan(grades[lines.starts[:-1]])

    lowered = CellRecords(run.scratch / name, run.tiling)
    lowers = np.zeros_like(has_grade)
    drawn.close()
    for _, (cells, elevations) in run.each_tile(phase, partial(_inland_cells, surface, drawn), only=drawn.tiles()):
        lowered.add(cells[cells["level"] < elevations])
        depths = (elevations - cells["level"]) * surface.reader.metres_per_stored
        lowers[cells["culvert"][depths > ROUNDING_METRES]] = True
    return _Opened(lowered.close(), has_grade, lowers)


def _warn_of(run: Run, starts: np.ndarray, problem: str, remedy: str) -> None:
    if len(starts):
        places = "; ".join(run.grid.describe_place(*start) for start in starts[:PLACES_IN_WARNING])
        more = "; …" if len(starts) > PLACES_IN_WARNING else ""
        run.warn(f"⟦culverts⟧: {counted(len(starts), 'line')} {problem}, starting at {places}{more}. ⟦→⟧ {remedy}")


def _ends_above_ditch(run: Run, surface: Surface, drawn: GridShapes, lines: GridShapes) -> np.ndarray:
    """Tell which of some lines the usual reach would bring well down. ``drawn`` are those before any reach."""
    longer = _extended(run, surface, drawn, CULVERT_REACH)
    highest, could_be = (_elevations_at_ends(run, surface, one).max(axis=1) for one in (lines, longer))
    return (highest - could_be) * surface.reader.metres_per_stored > ABOVE_DITCH_METRES


def lowered_cells(run: Run, surface: Surface, pieces: GridShapes, reach: float) -> tuple[CellRecords, GridShapes]:
    """Open the culverts, and warn of those that fail. Also returns their lines, joined and extended."""
    drawn = _joined_on_roads(run, surface, pieces)
    lines = _extended(run, surface, drawn, reach) if reach else drawn
    cells, has_grade, lowers = _open_culverts(run, GRADING, surface, lines)

    starts = np.column_stack([drawn.rows, drawn.columns])[drawn.starts[:-1]]
    problem = "with an end on nodata or off the raster changed nothing"
    _warn_of(run, starts[~has_grade], problem, "Put both ends on the DEM.")
    remedy = "Draw each from the low ground on one side of its road to the other, or raise ⟦culvert_reach⟧."
    _warn_of(run, starts[has_grade & ~lowers], "lowered nothing", remedy)
    if reach < CULVERT_REACH:
        too_high = lowers & _ends_above_ditch(run, surface, drawn, lines)
        remedy = f"Water stays ponded below them: set ⟦culvert_reach={CULVERT_REACH:g}⟧ to {CULVERT_REACH:g}."
        _warn_of(run, starts[too_high], "with an end well above the ground just beyond it", remedy)
    return cells, lines


def deepened_cells(run: Run, burnt: Surface, culverts: GridShapes) -> CellRecords:
    """Open the culverts again on burnt ground, with no warnings. There one may well have nothing left to do."""
    return _open_culverts(run, REGRADING, burnt, culverts).cells
