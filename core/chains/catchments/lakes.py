"""Noticing a point on a lake. Rivers cross a lake side by side, so the point gets only one of them."""

from __future__ import annotations

import numpy as np

from ...basins import snapping
from ...basins.placement import Placement
from ...common.wording import amount
from ...engine.lists import starts_of
from ...engine.perimeter import NOWHERE
from ...jobs.run import Run
from ...streams.flow_paths import followed
from ...streams.lines import Lines
from ...terrain.surface import Surface, sample
from .routings import Flow

# A point is on a lake if so many of the cells within so many rows and columns are exactly as high as its own.
LEVEL_CELLS, AROUND = 20, 2
LONGEST_LAKE, WIDEST_ISLAND = 2**14, 5  # In cells.
NOTABLE_GAIN = 1.25
POINTS_PER_BATCH = 2**16


def _on_level_ground(run: Run, raw: Surface, cells: np.ndarray) -> np.ndarray:
    down, across = np.mgrid[-AROUND : AROUND + 1, -AROUND : AROUND + 1].reshape(2, -1)
    is_level = np.zeros(cells.size, np.bool_)
    order = cells.argsort()  # So that each batch reads few tiles.
    for batch in np.array_split(order, order.size // POINTS_PER_BATCH + 1):
        rows, columns = np.divmod(cells[batch, None], run.grid.columns)
        heights = sample(run, raw, (rows + down).ravel(), (columns + across).ravel()).reshape(-1, down.size)
        own = heights[:, down.size // 2, None]
        is_level[batch] = np.count_nonzero(heights == own, axis=1) >= LEVEL_CELLS
    return is_level


def _outflows(run: Run, raw: Surface, paths: Lines) -> np.ndarray:
    """For each path, the cell after its last at the lake's height. There the ways out of a lake have mostly joined."""
    rows, columns = paths.rows.astype(np.int64), paths.columns.astype(np.int64)
    firsts = starts_of(paths.sizes)
    heights = sample(run, raw, rows, columns)
    level = np.repeat(heights[firsts], paths.sizes)
    is_level = heights == level
    vertex = np.arange(rows.size)
    off_level_for = vertex - np.maximum.accumulate(np.where(is_level, vertex, 0))
    # Once the path has left the lake, the ground may be at that height again.
    times_left = np.cumsum((heights < level) | (off_level_for > WIDEST_ISLAND))
    is_on_lake = is_level & (times_left == np.repeat(times_left[firsts], paths.sizes))
    last = np.maximum.reduceat(np.where(is_on_lake, vertex, 0), firsts)
    beyond = np.minimum(last + 1, firsts + paths.sizes - 1)
    return rows[beyond] * run.grid.columns + columns[beyond]


def _km2_at(run: Run, flow: Flow, cells: np.ndarray) -> np.ndarray:
    rows, columns = np.divmod(cells, run.grid.columns)
    return snapping.surroundings(run, flow.rivers, rows, columns, lambda _: run.check_cancel()).total


def warn_of_lakes(run: Run, flow: Flow, placed: Placement) -> None:
    """A point with a published area is held to that instead."""
    has_cells = (placed.cells != NOWHERE) & (placed.own_cells != NOWHERE)
    points = np.flatnonzero(has_cells & np.isnan(placed.published_km2))
    points = points[_on_level_ground(run, flow.raw, placed.own_cells[points])]
    if not points.size:
        return
    paths = followed(run, flow.directions, placed.own_cells[points], most_cells=LONGEST_LAKE)
    outflows = np.concatenate([_outflows(run, flow.raw, lines) for _, lines in paths])
    at_outflow, at_point = np.split(_km2_at(run, flow, np.append(outflows, placed.cells[points])), 2)

    def on_a_lake(point: int) -> str:
        number = np.searchsorted(points, point)
        place = run.grid.describe_place(*divmod(int(outflows[number]), run.grid.columns))
        return (
            f"lies on a lake or other level ground, and drains {amount(at_point[number])} km² of the "
            f"{amount(at_outflow[number])} km² at its outflow, {place}. For the whole lake, move the point there or "
            "give the lake's polygon as ⟦outlets⟧."
        )

    placed.doubt(points[at_outflow > NOTABLE_GAIN * at_point], on_a_lake)
