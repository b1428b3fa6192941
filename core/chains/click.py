"""The catchment under a click, from directions alone."""

from __future__ import annotations

import numpy as np

from ..basins import snapping
from ..basins.rivers import Rivers, counted_nearby
from ..basins.snapping import Found, Wishes
from ..engine.limits import Footprint
from ..jobs.inputs import DirectionInput
from ..jobs.job import Job
from ..jobs.plan import Plan

FOOTPRINT = Footprint(per_cell=48, per_node=0)
FEWEST_CELLS, MOST_CELLS = 3, 50
# A stream is what carries at least this share of the largest one in reach.
STREAM_SHARE = 0.1


def river_near(job: Job, given: DirectionInput, point: tuple[float, float], tolerance: float) -> tuple[float, float]:
    """The nearest stream cell within ``tolerance`` cells, or else the point itself."""
    directions = job.inputs.directions(given)
    run = Plan(job, FOOTPRINT, visits_all=False).begin({}, passes=0)
    grid = run.grid
    rivers = Rivers(directions.window, counted_nearby(directions))
    rows, columns = grid.locate(*np.array([point], np.float64).T)
    reach = snapping.cell_metres(grid, rows) * round(min(max(tolerance, FEWEST_CELLS), MOST_CELLS))

    def search(least: float) -> Found:
        wishes = Wishes(rows, columns, reach, np.array([least]), np.array([np.inf]), np.array([True]))
        return snapping.best_cells(run, rivers, wishes, lambda _: run.check_cancel())

    largest = -float(search(np.inf).miss[0])
    if largest == -np.inf:
        return point
    return grid.centre(*divmod(int(search(STREAM_SHARE * largest).cell[0]), grid.columns))
