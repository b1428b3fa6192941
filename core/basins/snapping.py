"""Moving a point to the river that it means."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Callable

import numpy as np

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..engine.tiling import Tiling
from ..jobs.job import Job
from ..rasters.grid import Grid
from .rivers import Rivers, Window

SEARCH_WINDOW = 1024
Cell = tuple[int, int]
Score = Callable[[np.ndarray], np.ndarray]  # Of totals. The least wins, and infinity is not allowed.


def greatest(totals: np.ndarray) -> np.ndarray:
    return -totals


def at_least(threshold: float) -> Score:
    return lambda totals: np.where(totals >= threshold, 0, np.inf)


def closest_to(total: float, tolerance: float) -> Score:
    """All that are off by less than that share of it are equally good."""
    return lambda totals: np.maximum(np.abs(totals - total), tolerance * total * (1 - 1e-9))


def own_cell(row: float, column: float) -> Cell:
    return math.floor(row + 0.5), math.floor(column + 0.5)


def metres_of(grid: Grid, row: float, cells: int) -> float:
    """By the longer side of a cell."""
    row = min(max(row, 0), grid.rows - 1)
    return cells * float(max(grid.distance(row, 0, row, 1), grid.distance(row - 0.5, 0, row + 0.5, 0)))


def _mostly_falls_downstream(codes: np.ndarray, totals: np.ndarray) -> bool:
    rows, columns = np.nonzero(codes < UNDEFINED)
    down, across = np.array([ROW_STEP, COLUMN_STEP])[:, codes[rows, columns]]
    below = np.pad(np.abs(totals), 1, constant_values=np.nan)[rows + down + 1, columns + across + 1]
    change = below - np.abs(totals[rows, columns])
    return np.count_nonzero(change < 0) > np.count_nonzero(change > 0) + 2


def _windows_in_reach(grid: Grid, row: float, column: float, reach: float) -> Iterator[tuple[int, int, int, int]]:
    down = reach / float(grid.distance(0, 0, 1, 0)) * 1.02 + 1  # A degree of latitude varies by 1%.
    top, bottom = max(0, math.floor(row - down)), min(grid.rows, math.ceil(row + down) + 1)
    if top >= bottom:
        return
    rows = np.array([top, bottom - 1, row])
    across = reach / max(float(grid.distance(rows, 0, rows, 1).min()), 1e-9) + 1
    left, right = max(0, math.floor(column - across)), min(grid.columns, math.ceil(column + across) + 1)
    if left < right:
        for part in Tiling.of(bottom - top, right - left, SEARCH_WINDOW, SEARCH_WINDOW).tiles():
            yield top + part.top, left + part.left, part.height, part.width


def best_cell(
    job: Job, rivers: Rivers, read: Window, place: tuple[float, float], reach: float, score: Score
) -> Cell | None:
    """Among the point's own cell and those with their centres in reach.

    Of equals its own wins, and then the nearest.
    """
    grid, own, candidates = job.inputs.grid, own_cell(*place), []
    for window in _windows_in_reach(grid, *place, reach):
        job.check_cancel()
        top, left, height, width = window
        rows, columns = np.ogrid[top : top + height, left : left + width]
        distance = np.where((rows == own[0]) & (columns == own[1]), -1, grid.distance(*place, rows, columns))
        codes, totals = rivers.codes(*window), read(*window)
        if rivers.name and _mostly_falls_downstream(codes, totals):
            job.warn(f"{rivers.name} falls downstream, so it is not an accumulation of these directions.")
        usable = (distance <= reach * (1 + 1e-9)) & (codes != NODATA) & ~np.isnan(totals)
        scores = np.where(usable, score(totals), np.inf)
        if scores.min() < np.inf:
            best = int(np.where(scores == scores.min(), distance, np.inf).argmin())
            candidates.append((scores.flat[best], distance.flat[best], top + best // width, left + best % width))
    return min(candidates)[2:] if candidates else None
