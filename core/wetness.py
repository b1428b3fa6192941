"""Wetness and erosion indices: split flow in square metres, and the slope of the DEM's own heights."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .common.options import check_above_0
from .engine.tiling import Tile
from .flow.contributions import Contributions
from .flow.indices import WETNESS, index_of
from .jobs.job import Job, Target
from .multiflow import FOOTPRINT, SplitFlow
from .rasters.content import measure_content
from .rasters.outputs import Sink
from .routing.facets import slopes_of
from .routing.kept_codes import KeptCodes
from .routing.split import Rule
from .terrain.preparation import Terrain
from .terrain.surface import Surface

SAMPLED = 4  # The styles go by every fourth row.


class Slopes(NamedTuple):
    z_factor: float
    min_slope: float


class _Spread(NamedTuple):
    moments: np.ndarray  # Of the wetness: count, sum and sum of squares.
    greatest: dict[str, float]


@dataclass(frozen=True)
class _Indices:
    own: Surface
    kept: KeptCodes
    slopes: Slopes
    sinks: Mapping[str, Sink]

    def __call__(self, tile: Tile, square_metres: np.ndarray) -> _Spread:
        grid, marked, spread = self.own.reader.grid, self.kept.marked(tile), _Spread(np.zeros(3), {})
        slopes = slopes_of(
            grid, tile, self.own.tile(tile, halo=True), self.slopes.z_factor * self.own.reader.source.scale
        )
        for kind, sink in self.sinks.items():
            values = index_of(kind, grid, tile, square_metres, slopes, marked, self.slopes.min_slope)
            sink(tile, values)
            spread.greatest[kind] = float(np.fmax.reduce(values, None, initial=0))
            if kind == WETNESS:
                some = values[-tile.top % SAMPLED :: SAMPLED].astype(np.float64)
                some = some[some == some]
                spread.moments[:] = some.size, some.sum(), np.square(some).sum()
        return spread


def derive(job: Job, terrain: Terrain, rule: Rule, slopes: Slopes, targets: Mapping[str, Target | None]) -> None:
    check_above_0(**slopes._asdict())
    job.parameters.update({name: float(value) for name, value in slopes._asdict().items()})
    terrain.divide(FOOTPRINT)
    outputs = {
        kind: job.output(target, measure_content(kind)) for kind, target in targets.items() if target is not None
    }
    flow = SplitFlow(job, terrain, rule, Contributions(job.inputs.grid, None, "m2", include_self=True))
    job.warn_of_units()
    job.begin(flow.costs)
    sinks = {kind: output.sink() for kind, output in outputs.items()}
    spreads = list(flow.totals(_Indices(terrain.surface.own, flow.kept, slopes, sinks)))
    count, total, squares = np.sum([spread.moments for spread in spreads], axis=0)
    mean = total / max(count, 1)
    job.facts.update(mean=mean, deviation=math.sqrt(max(squares / max(count, 1) - mean**2, 0)))
    job.facts.update({kind: max(spread.greatest[kind] for spread in spreads) for kind in outputs})
