"""Looking round points on the rivers: for the cell that each one means, and for larger rivers nearby.

The points are taken tile by tile, whatever their order, so each part of the accumulation is read or worked out once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..common.codes import COLUMN_STEP, NODATA, ROW_STEP, UNDEFINED
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import PerItem, PerRow, Unpadded
from ..engine.lists import grouped, ranges
from ..engine.tiling import Tile, Tiling
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid

BLOCK = 512  # Points are grouped by blocks of this side.
NEARBY_CELLS, BESIDE_CELLS = 10, 2
CELLS_BETWEEN_PAUSES = 2**24
Advance = Callable[[float], None]


class SnapRequests(NamedTuple):
    """What each point looks for: a total from ``least`` to ``most``, or else the one that is closest to that.

    Of the totals that fit it takes the nearest; or with a ``decay``, the greatest ln(total) - metres / decay.
    """

    rows: np.ndarray  # Whole at cell centres.
    columns: np.ndarray
    reach: np.ndarray  # In metres.
    least: np.ndarray  # Infinity asks for the greatest.
    most: np.ndarray
    insists: np.ndarray  # Whether it would rather stay than take the closest.
    decay: np.ndarray

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        columns: np.ndarray,
        reach: Any,
        least: Any,
        most: Any = math.inf,
        insists: Any = True,
        decay: Any = 0,
    ) -> SnapRequests:
        """Make requests from values for each point, or for all."""

        def each(values: Any, dtype: type = np.float64) -> np.ndarray:
            return np.full(rows.size, values, dtype)

        return cls(
            each(rows), each(columns), each(reach), each(least), each(most), each(insists, np.bool_), each(decay)
        )

    def only(self, points: np.ndarray) -> SnapRequests:
        return SnapRequests._make(values[points] for values in self)


class BestCells(NamedTuple):
    """The best cell for each point. Of two cells, the one whose first three fields are less is the better."""

    miss: np.ndarray  # By how much its total is not the one wished for. Infinite if no cell will do.
    metres: np.ndarray  # -1 for the point's own cell.
    cell: np.ndarray  # In the raster, row by row.
    total: np.ndarray  # 0 if no cell will do.

    @property
    def is_found(self) -> np.ndarray:
        return self.miss < np.inf


class Surroundings(NamedTuple):
    """What lies round each cell that was asked about. Totals are 0 at nodata."""

    is_valid: np.ndarray
    total: np.ndarray
    least: np.ndarray  # The least above 0 within NEARBY_CELLS, which is about one cell's share.
    greatest: np.ndarray  # Within NEARBY_CELLS,
    greatest_beside: np.ndarray  # and within BESIDE_CELLS rows and columns.


class _Boxes(NamedTuple):
    """The cells that each point looks at. The bottom and the right are beyond them."""

    top: np.ndarray
    bottom: np.ndarray
    left: np.ndarray
    right: np.ndarray


def cell_metres(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """Return the longer side of a cell, for each of some rows."""
    return grid.cell_sides(rows.clip(0, grid.rows - 1)).max(axis=1)


def _clipped(positions: np.ndarray, size: int) -> np.ndarray:
    return np.nan_to_num(positions).clip(0, size).astype(np.int64)


def _boxes_round(grid: Grid, rows: np.ndarray, columns: np.ndarray, down: Any, across: Any) -> _Boxes:
    return _Boxes(
        top=_clipped(np.floor(rows - down), grid.rows),
        bottom=_clipped(np.ceil(rows + down) + 1, grid.rows),
        left=_clipped(np.floor(columns - across), grid.columns),
        right=_clipped(np.ceil(columns + across) + 1, grid.columns),
    )


def _blocks_met(blocks: Tiling, boxes: _Boxes) -> tuple[np.ndarray, np.ndarray]:
    """List each pair of a point and a block that its box meets."""
    first_down, first_across = boxes.top // blocks.height, boxes.left // blocks.width
    blocks_down = (boxes.bottom - 1) // blocks.height - first_down + 1
    blocks_across = (boxes.right - 1) // blocks.width - first_across + 1
    has_cells = (boxes.top < boxes.bottom) & (boxes.left < boxes.right)
    counts = np.where(has_cells, blocks_down * blocks_across, 0)
    point = np.repeat(np.arange(counts.size, dtype=np.int64), counts)
    down, across = np.divmod(ranges(0, counts), blocks_across[point])
    return point, (first_down[point] + down) * blocks.across + first_across[point] + across


def _by_block(grid: Grid, boxes: _Boxes) -> list[tuple[Tile, np.ndarray]]:
    """List for each block that the boxes meet the part of it that they cover, and the points that they belong to."""
    blocks = Tiling.of(grid.rows, grid.columns, BLOCK, BLOCK)
    point, block_number = _blocks_met(blocks, boxes)
    found = []
    for number, pairs in grouped(block_number):
        block = blocks.tile(number)
        points = point[pairs]
        top = max(block.top, int(boxes.top[points].min()))
        left = max(block.left, int(boxes.left[points].min()))
        bottom = min(block.top + block.height, int(boxes.bottom[points].max()))
        right = min(block.left + block.width, int(boxes.right[points].max()))
        found.append((Tile(number, top, left, bottom - top, right - left), points))
    return found


def _visit(
    run: Run, boxes: _Boxes, action: Callable[[Tile, np.ndarray], Any], advance: Advance | None
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the points of each block with ``action(part, points)``. It runs on this machine, which has the rivers."""
    work = _by_block(run.grid, boxes)
    results = run.map(action, work, len(work), BLOCK**2, inline=run.workers.on_cluster)
    for done, ((_, points), result) in enumerate(zip(work, results), start=1):
        yield points, result
        if advance:
            advance(done / len(work))


def _mostly_falls_downstream(codes: np.ndarray, totals: np.ndarray) -> bool:
    rows, columns = np.nonzero(codes < UNDEFINED)
    down, across = np.array([ROW_STEP, COLUMN_STEP], np.int64)[:, codes[rows, columns]]
    below = np.pad(np.abs(totals), 1, constant_values=np.nan)[rows + down + 1, columns + across + 1]
    change = below - np.abs(totals[rows, columns])
    return np.count_nonzero(change < 0) > np.count_nonzero(change > 0) + 2


def _totals_of(routed: RoutedGrid, part: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Read the codes, and the totals with NaN wherever either has no data. What the grid lacks is 0."""
    window = part.top, part.left, part.height, part.width
    has_directions = routed.kept or routed.given
    codes = routed.codes_in(*window) if has_directions else np.zeros(window[2:], np.uint8)
    totals = routed.areas.window(*window) if routed.areas else np.zeros(window[2:])
    return codes, np.where(codes == NODATA, np.nan, totals)


@helper
def _miss(total: float, least: float, most: float, insists: bool) -> float:
    if least == math.inf:
        return -total
    miss = max(least - total, total - most, 0.0)
    return math.inf if insists and miss > 0 else miss


@kernel
def _search(
    part: Tile,
    columns: int,
    totals: Unpadded,
    sides: PerRow,
    requests: SnapRequests,
    point_sides: PerItem,
    boxes: _Boxes,
    first: int,
    found: BestCells,
) -> int:
    """Search a part for the points from ``first`` on, until a pause. Returns the next.

    ``sides`` are a cell's width and height in metres for each row of the part, and ``point_sides`` for each point.
    """
    effort = 0
    for point in range(first, requests.rows.size):
        start_row = math.floor(requests.rows[point] + 0.5)
        start_column = math.floor(requests.columns[point] + 0.5)
        for row in range(max(boxes.top[point], part.top), min(boxes.bottom[point], part.top + part.height)):
            width = (sides[row - part.top, 0] + point_sides[point, 0]) / 2
            south = (sides[row - part.top, 1] + point_sides[point, 1]) / 2 * (row - requests.rows[point])
            for column in range(max(boxes.left[point], part.left), min(boxes.right[point], part.left + part.width)):
                effort += 1
                total = totals[row - part.top, column - part.left]
                east = width * (column - requests.columns[point])
                metres = -1.0 if row == start_row and column == start_column else math.sqrt(east**2 + south**2)
                if total != total or metres > requests.reach[point] * (1 + 1e-6):
                    continue
                miss = _miss(total, requests.least[point], requests.most[point], requests.insists[point])
                if miss == math.inf:
                    continue
                if requests.decay[point]:
                    # Rounded, so that the order of adding cannot decide.
                    miss = max(metres, 0.0) / requests.decay[point] - math.log(np.float64(np.float32(total)))
                if miss < found.miss[point] or (miss == found.miss[point] and metres < found.metres[point]):
                    found.miss[point] = miss
                    found.metres[point] = metres
                    found.cell[point] = row * columns + column
                    found.total[point] = total
        if effort > CELLS_BETWEEN_PAUSES:
            return point + 1
    return requests.rows.size


def _nothing_found(count: int) -> BestCells:
    return BestCells(np.full(count, np.inf), np.full(count, np.inf), np.zeros(count, np.int64), np.zeros(count))


def _search_part(
    grid: Grid, routed: RoutedGrid, requests: SnapRequests, boxes: _Boxes, part: Tile, points: np.ndarray
) -> BestCells:
    codes, totals = _totals_of(routed, part)
    if routed.areas.name and _mostly_falls_downstream(codes, totals):
        outbox.warn(f"{routed.areas.name} falls downstream, so it is not an accumulation of these directions.")
    requests = requests.only(points)
    boxes = _Boxes._make(values[points] for values in boxes)
    sides = grid.cell_sides(np.arange(part.top, part.top + part.height, dtype=np.float64))
    point_sides = grid.cell_sides(requests.rows)
    found = _nothing_found(points.size)
    done = 0
    while done < points.size:
        outbox.check_cancel()
        done = _search(part, grid.columns, totals, sides, requests, point_sides, boxes, done, found)
    return found


def best_cells(run: Run, routed: RoutedGrid, requests: SnapRequests, advance: Advance | None = None) -> BestCells:
    """Choose among each point's own cell and those with their centres in reach.

    Of equals, its own or the nearest wins.
    """
    grid = run.grid
    # A degree of latitude varies by 1%. On Mercator the shortest rows are at one end.
    shortest_row = grid.cell_sides(np.array([0.0, grid.rows - 1]))[:, 1].min()
    down = requests.reach / shortest_row * 1.02 + 1
    outermost = np.clip([requests.rows - down, requests.rows + down], 0, grid.rows - 1)
    across = requests.reach / grid.distance(outermost, 0, outermost, 1).min(axis=0).clip(1e-9) + 1
    boxes = _boxes_round(grid, requests.rows, requests.columns, down, across)
    best = _nothing_found(requests.rows.size)
    for points, found in _visit(run, boxes, partial(_search_part, grid, routed, requests, boxes), advance):
        miss, metres, cell, _ = (values[points] for values in best)
        is_nearer = (found.metres < metres) | ((found.metres == metres) & (found.cell < cell))
        is_better = (found.miss < miss) | ((found.miss == miss) & is_nearer)
        for kept, new in zip(best, found):
            kept[points[is_better]] = new[is_better]
    return best


@kernel
def _look_round(
    part: Tile, codes: Unpadded, totals: Unpadded, rows: PerItem, columns: PerItem, seen: Surroundings
) -> None:
    for point in range(rows.size):
        for down in range(-NEARBY_CELLS, NEARBY_CELLS + 1):
            for across in range(-NEARBY_CELLS, NEARBY_CELLS + 1):
                row, column = rows[point] + down - part.top, columns[point] + across - part.left
                if not (0 <= row < part.height and 0 <= column < part.width) or down**2 + across**2 > NEARBY_CELLS**2:
                    continue
                total = totals[row, column]
                if down == 0 and across == 0:
                    seen.is_valid[point] = codes[row, column] != NODATA
                    seen.total[point] = total if total == total else 0.0
                if total > 0:
                    seen.least[point] = min(seen.least[point], total)
                    seen.greatest[point] = max(seen.greatest[point], total)
                    if max(abs(down), abs(across)) <= BESIDE_CELLS:
                        seen.greatest_beside[point] = max(seen.greatest_beside[point], total)


def _nothing_seen(count: int) -> Surroundings:
    return Surroundings(
        np.zeros(count, np.bool_), np.zeros(count), np.full(count, np.inf), np.zeros(count), np.zeros(count)
    )


def _look_in_part(
    routed: RoutedGrid, rows: np.ndarray, columns: np.ndarray, part: Tile, points: np.ndarray
) -> Surroundings:
    seen = _nothing_seen(points.size)
    _look_round(part, *_totals_of(routed, part), rows[points], columns[points], seen)
    return seen


def surroundings(
    run: Run, routed: RoutedGrid, rows: np.ndarray, columns: np.ndarray, advance: Advance | None = None
) -> Surroundings:
    """Look round some cells, which may lie off the raster."""
    boxes = _boxes_round(run.grid, rows, columns, NEARBY_CELLS, NEARBY_CELLS)
    whole = _nothing_seen(rows.size)
    for points, seen in _visit(run, boxes, partial(_look_in_part, routed, rows, columns), advance):
        # Only the block that holds a point's own cell has seen its validity and its total.
        whole.is_valid[points] |= seen.is_valid
        whole.total[points] += seen.total
        whole.least[points] = np.minimum(whole.least[points], seen.least)
        whole.greatest[points] = np.maximum(whole.greatest[points], seen.greatest)
        whole.greatest_beside[points] = np.maximum(whole.greatest_beside[points], seen.greatest_beside)
    return whole


def totals_at(run: Run, routed: RoutedGrid, cells: np.ndarray) -> np.ndarray:
    """Return the accumulation at some cells of the raster, and 0 at nodata."""
    rows, columns = np.divmod(cells, run.grid.columns)
    return surroundings(run, routed, rows, columns).total
