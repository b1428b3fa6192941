"""Flow accumulation: solve each tile alone, solve the perimeters, then finish each tile with what flows in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.wording import size_text
from ..engine import limits
from ..engine.limits import Footprint
from ..engine.perimeter import rim_cells
from ..engine.tiling import Tile, Tiling
from ..jobs.inputs import DirectionInput
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import LAND_TAG
from ..rasters.outputs import Output, Sink
from ..walks import downstream
from ..walks.downstream import Inflows, Load, Survey
from ..walks.order import add_up
from .contributions import Contributions, Counting, open_contributions
from .inflows import add_inflows

SURVEYING, FINISHING = "counting in tiles", "accumulating"
COSTS = {SURVEYING: 0.6, FINISHING: 1.6}
Codes = Callable[[Tile], np.ndarray]


def footprint(shares: Contributions) -> Footprint:
    return Footprint(per_cell=16 + 5 * shares.dtype.itemsize, per_node=8 + 2 * shares.dtype.itemsize)


def accumulate(job: Job, directions: DirectionInput, target: Target, counting: Counting, in_memory: bool) -> float:
    """Returns the greatest accumulation."""
    reader = job.inputs.directions(directions)
    shares = open_contributions(job, counting)
    plan = Plan(job, footprint(shares), spares_memory=not in_memory)
    output = plan.output(target, shares.content)
    in_memory = in_memory and _fits_in_memory(job, shares)
    run = plan.begin(COSTS, passes=1 if in_memory else 2)

    accumulator = Accumulator(run.tiling, reader.tile, shares)
    if in_memory:
        return _accumulate_in_memory(run, accumulator, output)
    inflows = downstream.solve(run, run.each_tile(SURVEYING, accumulator.survey), shares.dtype)
    action = partial(accumulator.finish, open_sink(output, inflows))
    return greatest_of(value for _, value in run.each_tile(FINISHING, action, inflows.of))


def open_sink(output: Output, inflows: Inflows) -> Sink:
    """The result records how much land there is, so that a run which reads only a part chooses the same streams."""
    output.add_tag(LAND_TAG, str(inflows.census.valid))
    return output.sink()


def greatest_of(by_tile: Iterable[float]) -> float:
    greatest = max(by_tile)
    return greatest if math.isfinite(greatest) else 0.0


class Summed(NamedTuple):
    """A padded tile, with totals as they are kept."""

    codes: np.ndarray
    totals: np.ndarray
    mean_share: float  # What one cell adds, roughly.


def _is_blank(codes: np.ndarray) -> bool:
    return codes[1, 1] == NODATA and codes.min() == codes.max()


@dataclass(frozen=True)
class Accumulator:
    """The actions of the downstream walk for totals."""

    tiling: Tiling
    read: Codes
    shares: Contributions

    def survey(self, tile: Tile) -> Survey:
        codes = self.read(tile)
        if _is_blank(codes):
            return downstream.BLANK
        load = Load(codes, self.shares.of(tile, codes))
        downstream.walk(self.shares.grid, tile, load)
        return downstream.survey(self.tiling, tile, load)

    def summed(self, tile: Tile, inflow: np.ndarray) -> Summed:
        codes = self.read(tile)
        if _is_blank(codes):
            return Summed(codes, np.zeros(tile.padded, self.shares.dtype), 0)
        totals = self.shares.of(tile, codes)
        mean_share = self.shares.mean_of(totals)
        downstream.finish(self.shares.grid, self.tiling, tile, Load(codes, totals), inflow)
        return Summed(codes, totals, mean_share)

    def store(self, sink: Sink, tile: Tile, summed: Summed) -> float:
        """Returns the greatest value."""
        values, greatest = self.shares.result(tile, summed.codes, summed.totals)
        sink(tile, values)
        return greatest

    def finish(self, sink: Sink, tile: Tile, inflow: np.ndarray) -> float:
        return self.store(sink, tile, self.summed(tile, inflow))


def _fits_in_memory(job: Job, shares: Contributions) -> bool:
    needed = shares.grid.cells * (1 + shares.dtype.itemsize)
    free = limits.available_memory()
    if needed > free / 2:
        job.info(
            f"The grid would take {size_text(needed)} of the {size_text(free)} of free memory, "
            "so Tiled accumulation runs instead. The result is the same."
        )
    return needed <= free / 2


def _accumulate_in_memory(run: Run, accumulator: Accumulator, output: Output) -> float:
    """Each part of the grid is read and traced once, and kept until its inflows are known."""
    tiling = run.tiling
    shares = accumulator.shares
    kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def trace(tile: Tile) -> Survey:
        codes = accumulator.read(tile)
        totals = shares.of(tile, codes)
        add_up(shares.grid, tile, codes, totals)
        kept[tile.number] = codes, totals
        return downstream.survey(tiling, tile, Load(codes, totals))

    def complete(sink: Sink, tile: Tile, inflow: np.ndarray) -> float:
        codes, totals = kept.pop(tile.number)
        add_inflows(tile, codes, totals, rim_cells(tiling, tile), inflow)
        return accumulator.store(sink, tile, Summed(codes, totals, 0))

    inflows = downstream.solve(run, run.each_tile(SURVEYING, trace), shares.dtype)
    action = partial(complete, open_sink(output, inflows))
    return greatest_of(value for _, value in run.each_tile(FINISHING, action, inflows.of))
