"""Mapped rivers: which of the cells along them are burnt.

A *trench* is a patch of such cells. One that was open to the edge would drain out there, even where its river comes in.
So it stops a cell short of the edge, except at its *mouth*: the lowest of its *exits* from the DEM that is not clearly
at its upper end.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.cell_records import CellRecords, records
from ..engine.lists import first_of_each
from ..engine.neighbours import neighbours_of
from ..engine.patches import NO_PIECE, Pieces, only, pieces_of
from ..engine.perimeter import rim_cells, set_ring
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..shapes.cells import cells_along
from ..shapes.layer import ShapeLayer
from .outfalls import EDGE, INLAND, SEA
from .surface import Surface

TRACING, BURNING = "tracing rivers", "burning rivers"
# An exit is at the upper end if the trench's elevations rise towards it with at least this correlation. The exit's own
# elevation would not tell: trees or a dune may stand at a mouth.
CLEARLY_RISING = 0.5


class _Trenches(NamedTuple):
    """The pieces in one tile that have an exit, or may go on to one in another tile."""

    moments: np.ndarray  # For each piece, the sums of all products of two of: 1, row, column and elevation.
    reaches_sea: np.ndarray
    exits: np.ndarray  # Records of cells at the edge to which a line goes on, with their ``elevation`` and ``piece``.


class _Survey(NamedTuple):
    burnt: np.ndarray
    on_rim: np.ndarray
    trenches: _Trenches


def _moments(piece: np.ndarray, count: int, *variables: np.ndarray) -> np.ndarray:
    terms = [np.ones(piece.size), *(values.astype(np.float64) for values in variables)]
    sums = [[np.bincount(piece, one * other, count) for one in terms] for other in terms]
    return np.moveaxis(np.array(sums, np.float64), -1, 0)


def _survey_tile(tiling: Tiling, surface: Surface, drawn: CellRecords, tile: Tile) -> _Survey:
    # Whether a cell of the ring is at the edge depends on the cells beyond it.
    wider = surface.window(tile.top - 2, tile.left - 2, tile.height + 4, tile.width + 4)
    elevations = inside(wider).ravel()
    outfall = inside(surface.outfalls.kinds(wider, tile.top - 2, tile.left - 2))
    on_line = np.zeros(tile.padded, np.bool_)
    found = drawn.within(tile.top - 1, tile.left - 1, *tile.padded)
    on_line[found["row"], found["column"]] = True
    is_burnt = on_line & (outfall == INLAND)
    set_ring(is_burnt, False)

    pieces, count = pieces_of(tile, is_burnt)
    cells = np.flatnonzero(is_burnt)
    rows, columns = tile.position(cells)
    neighbours = neighbours_of(tile, cells)
    beside_sea = (outfall.ravel()[neighbours] == SEA).any(axis=1)
    before_exit, towards = np.nonzero((on_line & (outfall == EDGE)).ravel()[neighbours])
    exits = neighbours[before_exit, towards]
    exit_rows, exit_columns = tile.position(exits)

    # The other pieces can have no mouth, and a million short lines would fill the memory with their moments.
    rim = rim_cells(tiling, tile)
    matters = np.zeros(count + 1, np.bool_)
    matters[pieces.ravel()[rim]] = True
    matters[pieces.ravel()[cells[before_exit]]] = True
    matters[NO_PIECE] = False
    kept_count = np.count_nonzero(matters)
    piece = only(pieces.ravel()[cells], matters).astype(np.int64) - 1
    kept = piece >= 0
    trenches = _Trenches(
        moments=_moments(piece[kept], kept_count, rows[kept], columns[kept], elevations[cells[kept]]),
        reaches_sea=np.bincount(piece[kept & beside_sea], minlength=kept_count) > 0,
        exits=records(row=exit_rows, column=exit_columns, elevation=elevations[exits], piece=piece[before_exit]),
    )
    return _Survey(records(row=rows, column=columns), only(pieces.ravel()[rim], matters), trenches)


def _rises_towards(exits: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Tell whether each exit's trench clearly rises along the direction from its middle to that exit."""
    averages = moments / moments[:, :1, :1]
    middle = averages[:, 0, 1:]
    covariance = averages[:, 1:, 1:] - middle[:, :, None] * middle[:, None, :]
    direction = np.column_stack([exits["row"], exits["column"]]) - middle[:, :2]
    rise = np.einsum("ni,ni->n", direction, covariance[:, :2, 2])
    spread = np.einsum("ni,nij,nj->n", direction, covariance[:, :2, :2], direction)
    relief = covariance[:, 2, 2]
    # What is left of a level or tiny trench is rounding error.
    is_known = (spread > 1e-2) & (relief > 1e-10 * averages[:, 3, 3])
    return is_known & (rise > 0) & (rise**2 > (CLEARLY_RISING + 1e-6) ** 2 * spread * relief)


def _mouths(pieces: Pieces, by_tile: list[_Trenches]) -> np.ndarray:
    trench_of, count = pieces.patches()
    moments = np.zeros((count, 4, 4))
    np.add.at(moments, trench_of, np.concatenate([found.moments for found in by_tile]))
    has_mouth = np.zeros(count, np.bool_)
    has_mouth[trench_of[np.concatenate([found.reaches_sea for found in by_tile])]] = True

    exits = np.concatenate([found.exits for found in by_tile])
    trench = trench_of[exits["piece"]]
    possible = np.flatnonzero(~has_mouth[trench] & ~_rises_towards(exits, moments[trench]))
    exits = exits[possible]
    mouths = exits[first_of_each(trench[possible], exits["elevation"], exits["row"], exits["column"])]
    return records(row=mouths["row"], column=mouths["column"])


def drawn_cells(run: Run, rivers: ShapeLayer) -> CellRecords:
    """List all the cells along the lines, some of them more than once."""
    drawn = CellRecords(run.scratch / "river-lines", run.tiling)
    with run.phase(TRACING):
        for lines in rivers.batches():
            for cells in cells_along(run, lines):
                drawn.add(records(row=cells.rows, column=cells.columns))
        return drawn.close()


def burnt_cells(run: Run, surface: Surface, drawn: CellRecords) -> CellRecords:
    burnt = CellRecords(run.scratch / "rivers", run.tiling)
    pieces = Pieces(run.tiling)
    by_tile = []
    for tile, found in run.each_tile(BURNING, partial(_survey_tile, run.tiling, surface, drawn), only=drawn.tiles()):
        burnt.add(found.burnt)
        pieces.add(tile, found.on_rim, len(found.trenches.moments))
        found.trenches.exits["piece"] += pieces.of(tile).start
        by_tile.append(found.trenches)
    if by_tile:
        burnt.add(_mouths(pieces, by_tile))
    return burnt.close()
