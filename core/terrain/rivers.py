"""Mapped rivers: which of the cells along them are burnt.

A *trench* is a patch of such cells. One that was open to the edge would drain out there, even where its river comes in.
So it stops a cell short of the edge, except at its *mouth*: the lowest place at which it leaves the DEM, if that is
near the trench's own lowest ground.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.ledger import Ledger, records
from ..engine.neighbours import steps
from ..engine.patches import Pieces, pieces_of
from ..engine.perimeter import rim_cells, set_ring
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.job import Job
from .lines import cells_along
from .outfalls import EDGE, INLAND, SEA
from .shapes import Layer
from .surface import Surface

TRACING, BURNING = "tracing rivers", "burning rivers"
# A mouth lies in this lowest share of its trench's range of heights. Opening a wrong one would turn the river round,
# while missing the right one only lets it cut its last corner.
MOUTH_SHARE = 0.25


class _Trenches(NamedTuple):
    """An item for each piece."""

    lowest: np.ndarray
    highest: np.ndarray
    exit_height: np.ndarray  # Of the lowest cell at the edge to which its line goes on. Minus infinity at the sea.
    exit_cell: np.ndarray


class _Survey(NamedTuple):
    burnt: np.ndarray
    trenches: _Trenches
    on_rim: np.ndarray


@kernel
def _measure(
    pieces: np.ndarray,
    on_line: np.ndarray,
    outfall: np.ndarray,
    step: np.ndarray,
    found: _Trenches,
    heights: np.ndarray,
) -> None:
    """The arrays are padded and flat. Of equally low exits, the first in row order counts."""
    lowest, highest, exit_height, exit_cell = found
    for index in range(pieces.size):
        cell = np.uint64(index)
        if not pieces[cell]:
            continue
        piece = np.int64(pieces[cell]) - 1
        lowest[piece] = min(lowest[piece], heights[cell])
        highest[piece] = max(highest[piece], heights[cell])
        for towards in range(8):
            other = np.int64(cell + step[towards])
            if outfall[other] == SEA:
                exit_height[piece] = -np.inf
            elif outfall[other] == EDGE and on_line[other]:
                is_tie = heights[other] == exit_height[piece] and other < exit_cell[piece]
                if heights[other] < exit_height[piece] or is_tie:
                    exit_height[piece] = heights[other]
                    exit_cell[piece] = other


def _survey_tile(tiling: Tiling, surface: Surface, drawn: Ledger, tile: Tile) -> _Survey:
    # Whether a cell of the ring is at the edge depends on the cells beyond it.
    wider = surface.window(tile.top - 2, tile.left - 2, tile.height + 4, tile.width + 4)
    outfall = inside(surface.outfalls.kinds(wider, tile.top - 2, tile.left - 2))
    on_line = np.zeros(tile.padded, np.bool_)
    cells = drawn.within(tile.top - 1, tile.left - 1, *tile.padded)
    on_line[cells["row"], cells["column"]] = True
    is_burnt = on_line & (outfall == INLAND)
    set_ring(is_burnt, False)

    pieces, count = pieces_of(tile, is_burnt)
    found = _Trenches(
        np.full(count, np.inf), np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, np.int64)
    )
    _measure(pieces.ravel(), on_line.ravel(), outfall.ravel(), steps(tile.width), found, inside(wider).ravel())
    row, column = tile.position(found.exit_cell)
    found.exit_cell[:] = row * tiling.columns + column
    row, column = tile.position(np.flatnonzero(is_burnt))
    return _Survey(records(row=row, column=column), found, pieces.ravel()[rim_cells(tiling, tile)])


def _mouths(pieces: _Trenches, trench_of: np.ndarray) -> np.ndarray:
    order = np.lexsort((pieces.exit_cell, pieces.exit_height, trench_of))
    firsts = np.flatnonzero(np.diff(trench_of[order], prepend=-1))
    lowest = np.minimum.reduceat(pieces.lowest[order], firsts)
    highest = np.maximum.reduceat(pieces.highest[order], firsts)
    exits = order[firsts]
    heights = pieces.exit_height[exits]
    is_mouth = np.isfinite(heights) & (heights < lowest + MOUTH_SHARE * (highest - lowest))
    return pieces.exit_cell[exits[is_mouth]]


def burnt_cells(job: Job, surface: Surface, rivers: Layer) -> Ledger:
    drawn = Ledger(job.scratch / "river-lines", job.tiling)
    with job.phase(TRACING):
        for lines in rivers.batches():
            for cells in cells_along(job, lines):
                drawn.add(records(row=cells.rows, column=cells.columns))
        drawn.close()

    burnt = Ledger(job.scratch / "rivers", job.tiling)
    pieces = Pieces(job.tiling)
    by_tile = []
    for tile, found in job.each_tile(BURNING, partial(_survey_tile, job.tiling, surface, drawn), only=drawn.tiles()):
        burnt.add(found.burnt)
        pieces.add(tile, found.on_rim, found.trenches.lowest.size)
        by_tile.append(found.trenches)
    trench_of, count = pieces.patches()
    if count:
        rows, columns = np.divmod(
            _mouths(_Trenches(*map(np.concatenate, zip(*by_tile))), trench_of), job.tiling.columns
        )
        burnt.add(records(row=rows, column=columns))
    return burnt.close()
