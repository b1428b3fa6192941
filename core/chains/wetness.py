"""Wetness and erosion indices: split flow in square metres, and the slope of the raw elevations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import odd_elevations
from ..common.options import check_above_0
from ..engine.limits import largest
from ..engine.tiling import Tile
from ..flow import indices
from ..flow.contributions import cell_areas_in
from ..flow.indices import WETNESS, Bounds, index_of
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..rasters.content import measure_content
from ..rasters.outputs import Sink
from ..routed_grid import RoutedGrid
from ..routing.facets import slopes_of
from ..routing.split import Rule
from ..terrain.dem import Dem
from .split_flow import FOOTPRINT, Spreader

SAMPLED = 4  # The styles go by every fourth row.


class _Summary(NamedTuple):
    """What the styles need to know of one tile."""

    moments: np.ndarray  # Of the wetness: count, sum and sum of squares.
    greatest: dict[str, float]  # By the kind of index.


def _moments(tile: Tile, values: np.ndarray) -> np.ndarray:
    sample = values[-tile.top % SAMPLED :: SAMPLED].astype(np.float64)
    sample = sample[~np.isnan(sample)]
    return np.array([sample.size, sample.sum(), np.square(sample).sum()])


@dataclass(frozen=True)
class _Indices:
    bounds: Bounds
    sinks: Mapping[str, Sink]  # By the kind of index.

    def __call__(self, routed: RoutedGrid, tile: Tile, areas: np.ndarray) -> _Summary:
        grid = routed.grid
        elevations = routed.elevations(tile, halo=True)
        slopes = slopes_of(grid, tile, elevations, routed.surface.reader.metres_per_stored)
        codes = routed.directions(tile)
        indices.make_specific(grid, tile, elevations, codes, areas)
        moments = np.zeros(3)
        greatest = {}
        for kind, sink in self.sinks.items():
            values = index_of(kind, tile, areas, slopes, codes, self.bounds)
            sink(tile, values)
            greatest[kind] = float(np.fmax.reduce(values, None, initial=0))
            if kind == WETNESS:
                moments = _moments(tile, values)
        return _Summary(moments, greatest)


def _facts_for_styles(by_tile: Sequence[_Summary]) -> dict[str, float]:
    count, total, squares = np.sum([summary.moments for summary in by_tile], axis=0)
    mean = total / max(count, 1)
    variance = squares / max(count, 1) - mean**2
    greatest = {kind: max(summary.greatest[kind] for summary in by_tile) for kind in by_tile[0].greatest}
    return {"mean": mean, "deviation": math.sqrt(max(variance, 0)), **greatest}


def derive(job: Job, dem: Dem, rule: Rule, bounds: Bounds, targets: Mapping[str, Target | None]) -> None:
    given = {name: float(value) for name, value in bounds._asdict().items() if value is not None}
    check_above_0(**given)
    job.parameters.update(given)
    plan = Plan(job, largest(dem.footprint, FOOTPRINT))
    outputs = {
        kind: plan.output(target, measure_content(kind)) for kind, target in targets.items() if target is not None
    }
    spreader = Spreader(plan, dem, rule, cell_areas_in("m2", plan.grid), outputs.values())
    job.warn_of_units()
    run = plan.begin(spreader.costs)

    sinks = {kind: output.sink() for kind, output in outputs.items()}
    summaries = spreader.spread(run, _Indices(bounds, sinks))
    sample = odd_elevations.sample_elevations(run, dem.reader)
    odd_elevations.warn_of_unit(run, dem.reader, sample)
    odd_elevations.warn_of_terraces(run, dem.reader, sample, bounds.min_slope)
    run.facts.update(_facts_for_styles(summaries))
