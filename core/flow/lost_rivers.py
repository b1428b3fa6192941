"""Noticing rivers that end at a gap in the DEM, and not at its outer edge or the sea."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..common.codes import COAST, CODE_BITS, COLUMN_STEP, NODATA, OUTLET, ROW_STEP
from ..common.wording import counted
from ..engine.jit import helper, kernel
from ..engine.tiling import Tile, Tiling
from ..jobs.job import Job
from ..routing.kept_codes import KeptCodes, marked_at
from ..terrain.surface import Surface, sample

RIVER_CELLS = 100
# A gap is nodata that data surround within this many cells of the river's end, or a straight seam in a mosaic.
REACH = 256
WIDEST_SEAM, SEAM_LENGTH = 64, 16
# Coarse cells pinch inlets off from a sea of nodata. Those lie below this height, and this many cells from open water.
COASTAL_HEIGHT, COASTAL_CELLS = 50, 64


@kernel
def _list_ends(
    tiling: Tiling, tile: Tile, marked: np.ndarray, totals: np.ndarray, share: float, out: np.ndarray
) -> int:
    count = 0
    for row in range(1, marked.shape[0] - 1):
        line = marked[row]
        for column in range(line.size):
            if line[column] & (OUTLET + COAST) == OUTLET and abs(totals[row, column]) >= RIVER_CELLS * share:
                code = line[column] & CODE_BITS
                to_row, to_column = tile.top + row - 1 + ROW_STEP[code], tile.left + column - 1 + COLUMN_STEP[code]
                if 0 <= to_row < tiling.rows and 0 <= to_column < tiling.columns and count < len(out):
                    out[count, 0], out[count, 1], out[count, 2] = abs(totals[row, column]), to_row, to_column
                    count += 1
    return count


def river_ends(kept: KeptCodes, tile: Tile, totals: np.ndarray, share: float) -> np.ndarray:
    """For each river that runs into nodata: its total, and that cell's row and column.

    ``share`` is a cell's own.
    """
    if not np.bitwise_or.reduce(kept.marked(tile), None) & OUTLET:
        return np.empty((0, 3))
    out = np.empty((tile.height * tile.width // RIVER_CELLS + 2 * (tile.height + tile.width), 3))
    return out[: _list_ends(kept.tiling, tile, kept.marked(tile), totals, share or np.inf, out)].copy()


@helper
def _run(tiling: Tiling, mapped: np.ndarray, row: int, column: int, down: int, across: int) -> int:
    """How many cells of nodata lie one way before data. More than WIDEST_SEAM if there are none."""
    count = 0
    while count <= WIDEST_SEAM and marked_at(tiling, mapped, row + count * down, column + count * across) == NODATA:
        count += 1
    return count


@helper
def _seam_width(tiling: Tiling, mapped: np.ndarray, row: int, column: int) -> int:
    for down, across in ((1, 0), (0, 1)):
        ahead, behind = (
            _run(tiling, mapped, row, column, down, across),
            _run(tiling, mapped, row, column, -down, -across),
        )
        alike = 0
        for side in (-1, 1) if ahead + behind - 1 <= WIDEST_SEAM else (0, 0):
            for along in range(1, SEAM_LENGTH * abs(side) + 1):
                beside = row + side * along * across, column + side * along * down
                forwards = _run(tiling, mapped, beside[0], beside[1], down, across)
                if forwards != ahead or _run(tiling, mapped, beside[0], beside[1], -down, -across) != behind:
                    break
                alike += 1
        if alike >= SEAM_LENGTH:
            return ahead + behind - 1
    return 0


@helper
def _hole_width(
    tiling: Tiling, mapped: np.ndarray, row: int, column: int, seen: np.ndarray, mark: int, stack: np.ndarray
) -> int:
    top = bottom = left = right = REACH
    stack[0, 0], stack[0, 1], seen[REACH, REACH], count = REACH, REACH, mark, 1
    while count:
        count -= 1
        down, across = stack[count, 0], stack[count, 1]
        top, bottom, left, right = min(top, down), max(bottom, down), min(left, across), max(right, across)
        here = row + down - REACH, column + across - REACH
        if (
            min(top, left) == 0
            or max(bottom, right) == 2 * REACH
            or not (0 <= here[0] < tiling.rows and 0 <= here[1] < tiling.columns)
        ):
            return 0
        for towards in range(8):
            to_row, to_column = down + ROW_STEP[towards], across + COLUMN_STEP[towards]
            gap = marked_at(tiling, mapped, here[0] + ROW_STEP[towards], here[1] + COLUMN_STEP[towards]) == NODATA
            if gap and seen[to_row, to_column] != mark:
                stack[count, 0], stack[count, 1], seen[to_row, to_column] = to_row, to_column, mark
                count += 1
    return min(bottom - top, right - left) + 1


@helper
def _near_open_water(tiling: Tiling, mapped: np.ndarray, row: int, column: int) -> bool:
    for towards in range(8):
        down, across = ROW_STEP[towards], COLUMN_STEP[towards]
        for away in range(COASTAL_CELLS):
            here = row + away * down, column + away * across
            on_raster = 0 <= here[0] < tiling.rows and 0 <= here[1] < tiling.columns
            if on_raster and _run(tiling, mapped, here[0], here[1], down, across) > WIDEST_SEAM:
                return True
    return False


@kernel
def _examine(
    tiling: Tiling, mapped: np.ndarray, cells: np.ndarray, seen: np.ndarray, stack: np.ndarray, out: np.ndarray
) -> None:
    """For each cell, the width of its gap or 0, and whether that may be an inlet."""
    for i in range(len(out)):
        row, column = cells[i, 0], cells[i, 1]
        hole = _hole_width(tiling, mapped, row, column, seen, i + 1, stack)
        out[i, 0] = hole or _seam_width(tiling, mapped, row, column)
        out[i, 1] = hole > 0 and _near_open_water(tiling, mapped, row, column)


def warn_of_gaps(job: Job, surface: Surface, kept: KeptCodes, by_tile: Iterable[np.ndarray]) -> None:
    ends = np.concatenate(list(by_tile))
    cells, found, side = ends[:, 1:].astype(np.int64), np.zeros((len(ends), 2), np.int64), 2 * REACH + 1
    for first in range(0, len(ends), 200):
        job.check_cancel()
        seen, stack, part = (
            np.zeros((side, side), np.uint8),
            np.empty((side**2, 2), np.int64),
            slice(first, first + 200),
        )
        _examine(job.tiling, kept.spool.mapped(), cells[part], seen, stack, found[part])
    widths, inlets = found[:, 0], np.flatnonzero(found[:, 1])
    rows, columns = (
        np.add.outer(cells[inlets, axis], step).ravel() for axis, step in enumerate((ROW_STEP, COLUMN_STEP))
    )
    heights = surface.unpacked(sample(job, surface, rows, columns, lambda _: job.check_cancel())).reshape(-1, 8)
    widths[inlets[(heights < COASTAL_HEIGHT).any(axis=1)]] = 0
    if (lost := np.flatnonzero(widths)).size:
        place = job.inputs.grid.describe_place(*cells[lost[ends[lost, 0].argmax()]])
        which = (
            "A river ends at a gap in the DEM,"
            if lost.size == 1
            else f"{counted(lost.size, 'river')} end at gaps in the DEM, the largest"
        )
        job.warn(
            f"{which} at {place}, so its water is missing downstream. Set ⟦gap_width⟧ to {widths.max()} to bridge "
            "that, "
            "unless the nodata is a lake with no outflow."
        )
