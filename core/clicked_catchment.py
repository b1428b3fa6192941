"""The catchment under a click, from directions alone."""

from __future__ import annotations

from .basins import snapping
from .basins.rivers import Rivers, counted_nearby
from .jobs.inputs import DirectionInput
from .jobs.job import Job

FEWEST_CELLS, MOST_CELLS = 3, 50
# A stream is what carries at least this share of the largest one in reach.
STREAM_SHARE = 0.1


def river_near(job: Job, given: DirectionInput, point: tuple[float, float], tolerance: float) -> tuple[float, float]:
    """The nearest stream cell within ``tolerance`` cells, or else the point itself."""
    directions = job.inputs.directions(given)
    grid, read = directions.grid, counted_nearby(directions)
    place, rivers = grid.locate(*point), Rivers(directions.window, read)
    reach = snapping.metres_of(grid, place[0], round(min(max(tolerance, FEWEST_CELLS), MOST_CELLS)))
    with job.receiving():
        cell = snapping.best_cell(job, rivers, read, place, reach, snapping.greatest)
        if cell:
            stream = snapping.at_least(STREAM_SHARE * float(read(*cell, 1, 1)[0, 0]))
            cell = snapping.best_cell(job, rivers, read, place, reach, stream)
    return grid.centre(*cell) if cell else point
