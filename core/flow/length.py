"""Flow length: down to the outlet or the stream by the upstream walk, and the longest path by the downstream walk."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..common.options import MEASURES, check_choice
from ..engine.jit import kernel
from ..engine.layouts import Raveled
from ..engine.limits import Footprint
from ..engine.tiling import NO_CELLS, Tile, Tiling, inside
from ..jobs.inputs import DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..rasters.content import LENGTH, measure_content
from ..rasters.directions import Directions
from ..rasters.outputs import Sink
from ..rasters.reading import Values
from ..walks import downstream, upstream
from ..walks.downstream import TileValues
from ..walks.step_lengths import step_lengths_of
from ..walks.upstream import Ring, SeededTile
from .contributions import weights_of
from .threshold import check_threshold, note_threshold, warn_of_no_streams

SURVEYING, MEASURING = "following flow", "measuring"
NO_LENGTH = -1
CONTENT = measure_content(LENGTH, NO_LENGTH)


class Measuring(NamedTuple):
    measure: str
    accumulation: Input | None
    threshold: float
    weights: Input | None


@kernel
def _narrow(lengths: Raveled, valid: Raveled, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = lengths[i] if valid[i] else NO_LENGTH


def store_lengths(sink: Sink, tile: Tile, lengths: np.ndarray, valid: np.ndarray) -> float:
    """Write a tile's lengths, and return the greatest."""
    out = np.empty(tile.padded, np.float32)
    _narrow(lengths.ravel(), valid.ravel(), out.ravel())
    sink(tile, inside(out))
    return float(inside(out).max(initial=0))


@dataclass(frozen=True)
class _LengthWalk:
    tiling: Tiling
    directions: Directions
    weights: Values | None
    accumulation: Values | None
    threshold: float

    def _step_lengths(self, tile: Tile, codes: np.ndarray) -> np.ndarray:
        step_lengths = step_lengths_of(self.directions.grid, tile, codes)
        if self.weights:
            step_lengths *= weights_of(self.weights, tile, codes)
            if step_lengths.min() < 0:
                place = self.directions.grid.describe_cell(*map(int, tile.position(step_lengths.argmin())))
                raise FlowtileError(
                    f"{self.weights.source.name} is negative at {place}, and a step cannot take less than nothing. "
                    "Correct it, or declare that value as nodata."
                )
        return step_lengths

    def _load(self, tile: Tile) -> TileValues:
        codes = self.directions.tile(tile)
        return TileValues(codes, np.zeros(tile.padded), self._step_lengths(tile, codes))

    def survey_up(self, tile: Tile) -> downstream.Survey:
        load = self._load(tile)
        downstream.walk(self.directions.grid, tile, load)
        return downstream.survey(self.tiling, tile, load)

    def finish_up(self, sink: Sink, tile: Tile, inflow: np.ndarray) -> float:
        load = self._load(tile)
        downstream.finish(self.directions.grid, self.tiling, tile, load, inflow)
        return store_lengths(sink, tile, load.values, load.codes != NODATA)

    def _seeded(self, tile: Tile) -> tuple[SeededTile, float]:
        """Make the streams a tile's seeds, and find its greatest accumulation."""
        codes = upstream.read_ending_at_gaps(self.directions, tile)
        if self.accumulation is None:
            return SeededTile(codes, NO_CELLS, None, self._step_lengths(tile, codes)), math.inf
        totals = self.accumulation.tile(tile)
        wet = (totals >= self.threshold) & (codes != NODATA)
        greatest = float(np.fmax.reduce(totals, None, initial=-np.inf))
        return SeededTile(codes, np.flatnonzero(wet), wet, self._step_lengths(tile, codes)), greatest

    def survey_down(self, tile: Tile) -> upstream.Survey:
        return upstream.survey(self.tiling, tile, self._seeded(tile)[0])

    def finish_down(self, sink: Sink, tile: Tile, ring: Ring) -> tuple[float, float]:
        seeded, greatest = self._seeded(tile)
        upstream.finish(self.directions.grid, tile, seeded, ring)
        valid = seeded.codes != NODATA if seeded.values is None else seeded.values
        return store_lengths(sink, tile, seeded.step_lengths, valid), greatest


def measure(job: Job, given: DirectionInput, target: Target, how: Measuring) -> float:
    """Write the flow lengths, and return the greatest."""
    check_choice(how.measure, MEASURES, "a measure")
    down = how.measure == MEASURES[0]
    threshold = check_threshold(how.threshold)
    directions = job.inputs.directions(given, reach=int(down))
    weights = None if how.weights is None else job.inputs.weights(how.weights)
    accumulation = job.inputs.accumulation(how.accumulation) if down and how.accumulation is not None else None
    if accumulation:
        note_threshold(job, accumulation, threshold)
        job.parameters.update(threshold=threshold)
    elif how.accumulation is not None:
        job.warn("⟦accumulation⟧ is not used for the longest path from upstream.")
    plan = Plan(job, Footprint(per_cell=56, per_node=32), spares_memory=True)
    output = plan.output(target, CONTENT)
    job.warn_of_units()
    run = plan.begin({SURVEYING: 0.5, MEASURING: 1.6})

    paths = _LengthWalk(run.tiling, directions, weights, accumulation, threshold)
    if not down:
        inflows = downstream.solve(run, run.each_tile(SURVEYING, paths.survey_up), np.dtype(np.float64), longest=True)
        return max(value for _, value in run.each_tile(MEASURING, partial(paths.finish_up, output.sink()), inflows.of))
    rims = upstream.solve(
        run, run.each_tile(SURVEYING, paths.survey_down), np.bool_ if accumulation else None, measured=True
    )
    finished = run.each_tile(MEASURING, partial(paths.finish_down, output.sink()), rims.around)
    by_tile = [found for _, found in finished]
    longest = max(length for length, _ in by_tile)
    greatest = max(total for _, total in by_tile)
    if accumulation and greatest < threshold:
        warn_of_no_streams(run, accumulation, greatest)
    return longest
