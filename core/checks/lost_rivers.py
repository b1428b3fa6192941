"""Noticing rivers that end at a gap in the DEM, or that a dam turns off it; and a DEM with no river."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import COAST, CODE_BITS, COLUMN_STEP, NODATA, OUTLET, ROW_STEP
from ..common.wording import amount, counted
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerItem, RaveledPerTile
from ..engine.neighbours import steps
from ..engine.patches import NO_PIECE, Pieces, only, pieces_of
from ..engine.perimeter import cell_at, rim_cells, set_ring
from ..engine.tiling import NO_CELLS, Tile, Tiling
from ..flow.accumulation import TileTotals
from ..flow.threshold import stream_area_for
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..streams.crossings import Crossings
from ..terrain.surface import Surface, sample

RIVER_ENDS, GREATEST_AREA = "river ends", "greatest area"  # Topics of notes.
RIVER_CELLS = 100
# A gap is nodata that data surround within this many cells of the river's end, or a straight seam in a mosaic.
REACH = 256
WIDEST_SEAM, SEAM_LENGTH = 64, 16
# Coarse cells pinch inlets off from a sea of nodata. Those lie below this elevation, and this many cells from open
# water.
COASTAL_METRES, COASTAL_CELLS = 50, 64
# A dammed stream earns a warning if it is so many times the size that a stream area which is not set would have.
RIVER_OVER_STREAM = 10
ENDS_BETWEEN_PAUSES = 2000


def note(routed: RoutedGrid, tile: Tile, totals: np.ndarray, share: float) -> None:
    """Note the total of each river that runs into nodata, and that cell's row and column. ``share`` is a cell's own."""
    if not share:
        return
    marked = routed.directions(tile).ravel()
    if not np.bitwise_or.reduce(marked) & OUTLET:
        return
    outlets = np.flatnonzero(marked & (OUTLET + COAST) == OUTLET)
    sizes = np.abs(totals.ravel()[outlets])
    beyond = outlets + steps(tile.width).view(np.int64)[marked[outlets] & CODE_BITS]
    rows, columns = tile.position(beyond)
    is_lost = (sizes >= RIVER_CELLS * share) & routed.tiling.holds(rows, columns)
    outbox.note(RIVER_ENDS, np.column_stack([sizes, rows, columns])[is_lost].astype(np.float64))


def note_greatest_area(routed: RoutedGrid, summed: TileTotals, is_stream: np.ndarray) -> None:
    """Note a tile's greatest area, which counts as infinite if it has a stream."""
    greatest = math.inf
    if not is_stream.any():
        sums = summed.totals.real  # Totals that are not whole keep their rounding errors in an imaginary part.
        greatest = routed.km2_of(sums.max(initial=0, where=summed.codes != NODATA))
    outbox.note(GREATEST_AREA, float(greatest))


@helper
def _marked_at(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int) -> int:
    """Look up any cell's direction in the kept ones. It is NODATA off the raster."""
    if not (0 <= row < tiling.rows and 0 <= column < tiling.columns):
        return NODATA
    number, cell = cell_at(tiling, row, column)
    return np.int64(mapped[number, cell])


@helper
def _nodata_ahead(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int, down: int, across: int) -> int:
    """Count the cells of nodata that lie one way before data. More than WIDEST_SEAM if there are none."""
    count = 0
    while count <= WIDEST_SEAM and _marked_at(tiling, mapped, row + count * down, column + count * across) == NODATA:
        count += 1
    return count


@helper
def _nodata_both_ways(
    tiling: Tiling, mapped: RaveledPerTile, row: int, column: int, down: int, across: int
) -> tuple[int, int]:
    ahead = _nodata_ahead(tiling, mapped, row, column, down, across)
    behind = _nodata_ahead(tiling, mapped, row, column, -down, -across)
    return ahead, behind


@helper
def _seam_width(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int) -> int:
    """Measure a cell's seam, which has the same cross-section for SEAM_LENGTH cells. 0 if the cell is in none."""
    for down, across in ((1, 0), (0, 1)):
        section = _nodata_both_ways(tiling, mapped, row, column, down, across)
        width = section[0] + section[1] - 1
        if width > WIDEST_SEAM:
            continue
        alike = 0
        for side in (-1, 1):
            for along in range(1, SEAM_LENGTH + 1):
                other_row, other_column = row + side * along * across, column + side * along * down
                if _nodata_both_ways(tiling, mapped, other_row, other_column, down, across) != section:
                    break
                alike += 1
        if alike >= SEAM_LENGTH:
            return width
    return 0


@kernel
def _bound_pieces(pieces: Padded, boxes: Lookup) -> None:
    for row in range(pieces.shape[0]):
        for column in range(pieces.shape[1]):
            if pieces[row, column]:
                box = boxes[pieces[row, column]]
                box[0] = min(box[0], row)
                box[1] = min(box[1], column)
                box[2] = min(box[2], -row)
                box[3] = min(box[3], -column)


class _Holes(NamedTuple):
    """The pieces of nodata in one tile that a river ends in, or that go on into another tile."""

    boxes: np.ndarray  # The first row and column, and minus the last, so that the least of two boxes holds both.
    on_rim: np.ndarray
    of_ends: np.ndarray


def _holes_in(routed: RoutedGrid, tile: Tile, ends: np.ndarray) -> _Holes:
    is_gap = routed.directions(tile) == NODATA
    set_ring(is_gap, False)
    pieces, count = pieces_of(tile, is_gap)
    boxes = np.full((count + 1, 4), pieces.size, np.int64)
    _bound_pieces(pieces, boxes)
    boxes += (tile.top - 1, tile.left - 1, 1 - tile.top, 1 - tile.left)
    on_rim = pieces.ravel()[rim_cells(routed.tiling, tile)]
    of_ends = pieces.ravel()[ends]
    wanted = np.zeros(count + 1, np.bool_)
    wanted[on_rim] = wanted[of_ends] = True
    wanted[NO_PIECE] = False
    return _Holes(boxes[wanted], only(on_rim, wanted), only(of_ends, wanted))


def _tiles_in_reach(tiling: Tiling, rows: np.ndarray, columns: np.ndarray) -> list[Tile]:
    near: set[int] = set()
    for tile in map(tiling.tile, np.unique(tiling.number_at(rows, columns)).tolist()):
        near.update(
            tiling.overlapping(tile.top - REACH, tile.left - REACH, tile.height + 2 * REACH, tile.width + 2 * REACH)
        )
    return [tiling.tile(number) for number in sorted(near)]


def _hole_widths(run: Run, routed: RoutedGrid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Measure the lesser side of the hole round each of some cells. 0 if data do not surround it within REACH."""
    tiling = run.tiling
    tiles = _tiles_in_reach(tiling, rows, columns)
    numbers = tiling.number_at(rows, columns)
    order = numbers.argsort(kind="stable")
    by_tile = np.split(order, np.searchsorted(numbers[order], [tile.number for tile in tiles[1:]]))
    work = ((tile, tile.cell(rows[in_tile], columns[in_tile])) for tile, in_tile in zip(tiles, by_tile))
    pieces = Pieces(tiling)
    piece_of_end = np.empty_like(rows)
    piece_boxes = []
    for tile, in_tile, holes in zip(
        tiles, by_tile, run.map(partial(_holes_in, routed), work, len(tiles), tiling.tile_cells)
    ):
        pieces.add(tile, holes.on_rim, len(holes.boxes))
        piece_of_end[in_tile] = holes.of_ends.astype(np.int64) + pieces.of(tile).start - 1
        piece_boxes.append(holes.boxes)

    hole_of, count = pieces.patches()
    boxes = np.full((count, 4), max(tiling.rows, tiling.columns), np.int64)
    np.minimum.at(boxes, hole_of, np.concatenate(piece_boxes))
    top, left, bottom, right = np.abs(boxes[hole_of[piece_of_end]]).T
    in_reach = np.max([rows - top, columns - left, bottom - rows, right - columns], axis=0) < REACH
    is_inland = (top > 0) & (left > 0) & (bottom < tiling.rows - 1) & (right < tiling.columns - 1)
    return np.where(in_reach & is_inland, np.minimum(bottom - top, right - left) + 1, 0)


@helper
def _near_open_water(tiling: Tiling, mapped: RaveledPerTile, row: int, column: int) -> bool:
    for towards in range(8):
        down, across = ROW_STEP[towards], COLUMN_STEP[towards]
        for away in range(COASTAL_CELLS):
            here = row + away * down, column + away * across
            on_raster = 0 <= here[0] < tiling.rows and 0 <= here[1] < tiling.columns
            if on_raster and _nodata_ahead(tiling, mapped, here[0], here[1], down, across) > WIDEST_SEAM:
                return True
    return False


@kernel
def _examine(tiling: Tiling, mapped: RaveledPerTile, cells: Lookup, widths: PerItem, may_be_inlet: PerItem) -> None:
    """Tell which holes may be inlets, and give each cell that is in no hole the width of its seam, if any."""
    for i in range(widths.size):
        if widths[i]:
            may_be_inlet[i] = _near_open_water(tiling, mapped, cells[i, 0], cells[i, 1])
        else:
            widths[i] = _seam_width(tiling, mapped, cells[i, 0], cells[i, 1])


def _is_low_beside(run: Run, surface: Surface, cells: np.ndarray) -> np.ndarray:
    """Tell whether any neighbour of each cell, given as a row and a column, is as low as a coast."""
    rows = np.add.outer(cells[:, 0], ROW_STEP)
    columns = np.add.outer(cells[:, 1], COLUMN_STEP)
    stored = sample(run, surface, rows.ravel(), columns.ravel())
    return (stored.reshape(rows.shape) < surface.reader.packed_metres(COASTAL_METRES)).any(axis=1)


def _gap_widths(run: Run, routed: RoutedGrid, cells: np.ndarray) -> np.ndarray:
    """Measure the gap at each of some cells, given as rows and columns. 0 outside the DEM, or in the sea."""
    widths = _hole_widths(run, routed, cells[:, 0], cells[:, 1])
    may_be_inlet = np.zeros(len(cells), np.bool_)
    for first in range(0, len(cells), ENDS_BETWEEN_PAUSES):
        run.check_cancel()
        part = slice(first, first + ENDS_BETWEEN_PAUSES)
        _examine(run.tiling, routed.kept.mapped(), cells[part], widths[part], may_be_inlet[part])
    near_open_water = np.flatnonzero(may_be_inlet)
    inlets = near_open_water[_is_low_beside(run, routed.surface, cells[near_open_water])]
    widths[inlets] = 0
    return widths


def ends_at_gaps(run: Run, routed: RoutedGrid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the totals and the cells that were noted, and the width of the gap at each, or 0 where there is none."""
    ends = np.concatenate([np.empty((0, 3)), *run.take_notes(RIVER_ENDS)])
    cells = ends[:, 1:].astype(np.int64)
    return ends[:, 0], cells, _gap_widths(run, routed, cells) if len(cells) else NO_CELLS


def _warn_of_gaps(run: Run, routed: RoutedGrid) -> None:
    totals, cells, widths = ends_at_gaps(run, routed)
    lost = np.flatnonzero(widths)
    if not lost.size:
        return
    largest_first = np.lexsort((cells[lost, 1], cells[lost, 0], -totals[lost]))
    row, column = cells[lost[largest_first[0]]]
    which = f"{counted(lost.size, 'river')} end at gaps in the DEM, the largest"
    if lost.size == 1:
        which = "A river ends at a gap in the DEM,"
    remedy = f"Set ⟦gap_width={widths.max()}⟧ to"
    if routed.given:
        remedy = "Derive the directions anew, with ⟦gap_width⟧ at"
    run.warn(
        f"{which} at {run.grid.describe_place(row, column)}, so its water is missing downstream. ⟦→⟧ {remedy} "
        f"{widths.max()} to bridge that, unless the nodata is a lake with no outflow."
    )


def warn(run: Run, routed: RoutedGrid) -> None:
    """Warn of those among the noted rivers that end at gaps, and if no noted tile has a stream."""
    _warn_of_gaps(run, routed)
    greatest = max(run.take_notes(GREATEST_AREA), default=0)
    if 0 < greatest < math.inf:
        run.warn(f"No cell reaches ⟦stream_area⟧: the greatest accumulation is {greatest:,.6g} km². Lower it.")


def warn_of_dams(run: Run, routed: RoutedGrid, crossings: Crossings) -> None:
    """Warn of the rivers that have to run uphill to leave the DEM."""
    least_km2 = RIVER_OVER_STREAM * stream_area_for(run.grid, routed.inflows.cell_counts.valid)
    turned = crossings.only(crossings.turns_off & (crossings.km2 >= least_km2))
    if not turned.km2.size:
        return
    worst = turned.km2.argmax()
    depth = routed.surface.reader.unit.text(turned.cover[worst] * routed.surface.reader.source.scale, digits=2)
    pond, edge = (run.grid.describe_place(*end) for end in zip(turned.rows[worst], turned.columns[worst]))
    others = f" The same holds for {counted(turned.km2.size - 1, 'smaller one')}." if turned.km2.size > 1 else ""
    remedy = "derive the directions anew with" if routed.given else "give"
    run.warn(
        f"A stream of {amount(turned.km2[worst], 3)} km² is dammed at {pond}, and runs {depth} uphill to leave the DEM "
        f"at {edge}.{others} ⟦→⟧ If it really goes under a road there, {remedy} that as ⟦culverts⟧, or a larger "
        "⟦breach_distance⟧. If it ends there, that is a place for ⟦sinks⟧."
    )
