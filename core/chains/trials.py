"""Trials: route the DEM again with its likely error added, and see how far the area of each catchment moves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basins import snapping
from ..basins.labelling import LABELLING, Land
from ..basins.measures import AREA, DOWNSTREAM
from ..basins.outlets import Outlets
from ..basins.placement import PLACING, Placement
from ..basins.snapping import NEARBY_CELLS, SnapRequests
from ..basins.sub_basins import SubBasins
from ..common.errors import FlowtileError
from ..common.options import MAX_TRIALS, check_above_0
from ..common.wording import counted
from ..engine.perimeter import NOWHERE
from ..jobs.job import Job
from ..jobs.run import Run
from ..rasters.reading import Elevations
from ..routed_grid import ABSENT, RoutedGrid
from ..terrain.noise import Noise
from ..walks.labels import FOLLOWING, label_upstream_of
from .rivers import Rivers

# The likely error is this share of a cell's longer side, within these metres: 0.74 m on SRTM at 3″, and 3 cm on lidar.
ERROR_SHARE, ERROR_METRES = 0.008, (0.03, 5)
COSTS = {PLACING: 0.1}
COSTS_OF_SHAPES = {FOLLOWING: 0.4, LABELLING: 1.0}


class TrialRequest(NamedTuple):
    trials: int
    dem_error: float | None  # A standard deviation, in the DEM's unit.

    def check(self) -> None:
        if not 0 <= self.trials <= MAX_TRIALS or self.trials != int(self.trials):
            raise FlowtileError(f"⟦trials⟧ is {self.trials:g}. Give a whole number up to {MAX_TRIALS}, or 0 for none.")
        if self.dem_error is not None:
            check_above_0(dem_error=self.dem_error)


def likely_error(dem: Elevations) -> float:
    """Choose the standard deviation of a DEM's error by the size of its cells, in its own unit."""
    metres = np.clip(ERROR_SHARE * dem.grid.cell_metres, *ERROR_METRES)
    return float(f"{metres / dem.unit.metres:.2g}")


def _km2_of_outlets(run: Run, routed: RoutedGrid, outlets: Outlets) -> np.ndarray:
    """Place the outlets as in the first routing, and find what drains to each."""
    placed = Placement(run, routed, outlets)
    if not placed.is_shape.any():
        return placed.snapped.totals
    pour_points = placed.pour_points
    directions = replace(routed, surface=ABSENT)
    land = Land(directions, (AREA, DOWNSTREAM), pour_points.last_cell.size, pour_points.shapes, is_whole=True)
    land.label(run, label_upstream_of(run, directions.labeller(), pour_points.seeds(run.tiling)), None)
    return np.where(placed.is_shape, land.total_km2[placed.basins], placed.snapped.totals)


def _km2_near(run: Run, routed: RoutedGrid, cells: np.ndarray, km2: np.ndarray) -> np.ndarray:
    """Find the area that is closest to each of some cells' own, within the usual reach."""
    rows, columns = np.divmod(cells, run.grid.columns)
    reach = NEARBY_CELLS * snapping.cell_metres(run.grid, rows)
    return snapping.best_cells(run, routed, SnapRequests.of(rows, columns, reach, km2, km2, insists=False)).total


class Trials:
    """Plans the trials of a job, which may be none, and then runs them."""

    def __init__(self, job: Job, rivers: Rivers, request: TrialRequest, outlets: Outlets | None) -> None:
        self._rerouting = rivers.rerouting() if request.trials else None
        self._earlier = earlier = job.hosted.earlier
        self.costs: dict[str, float] = {}
        if earlier.trials:
            job.parameters.update(trials=earlier.trials, dem_error=earlier.dem_error)
        if self._rerouting is None:
            if request.trials:
                job.warn("⟦trials⟧ is not used, since ⟦given_directions⟧ already say where the water goes.")
            elif request.dem_error is not None:
                job.warn("⟦dem_error⟧ has no effect while ⟦trials⟧ is 0.")
            return
        has_shapes = outlets is not None and outlets.are_shapes().any()
        self._costs_of_each = {**self._rerouting.costs, **COSTS, **(COSTS_OF_SHAPES if has_shapes else {})}
        cost = sum(self._costs_of_each.values())
        self.costs = {f"trial {number}": cost for number in range(1, int(request.trials) + 1)}
        self._dem_error = request.dem_error or likely_error(rivers.dem.reader)
        self._is_chosen = request.dem_error is None
        job.parameters.update(trials=len(self.costs), dem_error=self._dem_error)

    def _take_earlier(self, land: Land) -> None:
        """Set the ranges that the caller has from earlier trials, which may be none."""
        ranges = np.ma.masked_all((land.label_count, 2))
        for label, km2 in enumerate(self._earlier.ranges, start=1):
            ranges[label] = km2 or np.ma.masked
        land["least_km2"], land["most_km2"] = ranges.T
        land.had_trials = any(self._earlier.ranges)

    def measure(self, run: Run, land: Land, basins: SubBasins, placed: Placement | None) -> None:
        """Set the land's least and most area. Call it while the outlets still have their own numbers."""
        if self._rerouting is None:
            self._take_earlier(land)
            return
        dem = land.routed.surface.reader
        least, most = land.total_km2.copy(), land.total_km2.copy()
        for number, phase in enumerate(self.costs, start=1):
            with run.inner_run(phase, self._costs_of_each) as trial:
                noise = Noise(number, self._dem_error / dem.source.scale)
                km2 = _km2_by_label(trial, self._rerouting.with_areas(trial, noise), land, basins, placed)
            least, most = np.minimum(least, km2), np.maximum(most, km2)
        land["least_km2"], land["most_km2"] = least, most
        land.had_trials = True
        run.facts["dem_error"] = self._dem_error
        how = ", chosen from the size of the cells. Set ⟦dem_error⟧ if you know better" if self._is_chosen else ""
        run.summary.append(f"{counted(len(self.costs), 'trial')} added noise of {dem.unit.text(self._dem_error)}{how}.")


def _km2_by_label(run: Run, routed: RoutedGrid, land: Land, basins: SubBasins, placed: Placement | None) -> np.ndarray:
    """Find each catchment's area in a trial.

    A point that snaps does so again. Any other pour point lies on a river of the first routing, and follows that river.
    """
    km2 = land.total_km2.copy()
    last_cell = basins.pour_points.last_cell
    follows_river = np.zeros(land.label_count, np.bool_)
    follows_river[basins.labels] = last_cell[basins.labels] != NOWHERE
    if placed:
        is_placed_anew = (placed.basins > 0) & (placed.is_shape | (placed.given.reach != 0))
        labels = basins.label_at_outlet[placed.basins[is_placed_anew]]
        km2[labels] = _km2_of_outlets(run, routed, placed.given)[is_placed_anew]
        follows_river[labels] = False
    km2[follows_river] = _km2_near(run, routed, last_cell[follows_river], km2[follows_river])
    return km2
