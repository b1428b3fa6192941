"""Flow accumulation: solve each tile alone, solve the perimeters, then finish each tile with what flows in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import NODATA, UNDEFINED
from ..common.wording import size_text
from ..engine import limits
from ..engine.jit import kernel
from ..engine.layouts import Cells, Raveled, Steps
from ..engine.limits import Footprint
from ..engine.neighbours import steps
from ..engine.perimeter import rim_cells
from ..engine.tiling import Tile, Tiling
from ..jobs.inputs import DirectionInput
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import LAND_TAG
from ..rasters.outputs import Output, Sink
from ..walks import downstream
from ..walks.donors import ALL_BITS, count_off_donor, pass_on, plus
from ..walks.downstream import Inflows, Survey, TileValues
from ..walks.order import add_up
from .contributions import Contributions, Counting, open_contributions

SURVEYING, FINISHING = "counting in tiles", "accumulating"
COSTS = {SURVEYING: 0.6, FINISHING: 1.6}
Codes = Callable[[Tile], np.ndarray]


@kernel
def _add_along_paths(
    codes: Raveled, step: Steps, entries: Cells, extra: Raveled, waiting: Raveled, queue: Cells, totals: Raveled
) -> None:
    """Pass the ``extra`` of some entries down their paths. Only the cells below the entries are counted and walked."""
    for entry in entries:
        cell = np.uint64(entry)
        waiting[cell] += 1
        while waiting[cell] == 1 and codes[cell] < UNDEFINED:
            cell += step[codes[cell]]
            waiting[cell] += 1
    tail = np.uint64(0)
    for entry in entries:
        tail = count_off_donor(waiting, entry, queue, tail, ALL_BITS)
    head = np.uint64(0)
    while head < tail:
        cell = queue[head]
        head += np.uint64(1)
        totals[cell] = plus(totals[cell], extra[cell])
        if codes[cell] < UNDEFINED:
            tail = pass_on(codes, step, waiting, extra, cell, queue, tail)


def add_inflows(tile: Tile, codes: np.ndarray, totals: np.ndarray, cells: np.ndarray, inflows: np.ndarray) -> None:
    """Add to finished totals what enters at some cells, by tracing only the paths below them."""
    entering = inflows != 0
    extra = np.zeros(codes.size, totals.dtype)
    extra[cells[entering]] = inflows[entering]
    waiting = np.zeros(codes.size, np.uint8)
    queue = np.empty(codes.size, np.uint32)
    _add_along_paths(codes.ravel(), steps(tile.width), cells[entering], extra, waiting, queue, totals.ravel())


def footprint(shares: Contributions) -> Footprint:
    return Footprint(per_cell=16 + 5 * shares.dtype.itemsize, per_node=8 + 2 * shares.dtype.itemsize)


def accumulate(job: Job, directions: DirectionInput, target: Target, counting: Counting, in_memory: bool) -> float:
    """Write the accumulation of some directions, and return its greatest value."""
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
    """Open the result, which records how much land there is, so that a run on a part of it chooses the same streams."""
    output.add_tag(LAND_TAG, str(inflows.cell_counts.valid))
    return output.sink()


def greatest_of(by_tile: Iterable[float]) -> float:
    greatest = max(by_tile)
    return greatest if math.isfinite(greatest) else 0.0


class TileTotals(NamedTuple):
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
        load = TileValues(codes, self.shares.of(tile, codes))
        downstream.walk(self.shares.grid, tile, load)
        return downstream.survey(self.tiling, tile, load)

    def summed(self, tile: Tile, inflow: np.ndarray) -> TileTotals:
        codes = self.read(tile)
        if _is_blank(codes):
            return TileTotals(codes, np.zeros(tile.padded, self.shares.dtype), 0)
        totals = self.shares.of(tile, codes)
        mean_share = self.shares.mean_of(totals)
        downstream.finish(self.shares.grid, self.tiling, tile, TileValues(codes, totals), inflow)
        return TileTotals(codes, totals, mean_share)

    def store(self, sink: Sink, tile: Tile, summed: TileTotals) -> float:
        """Write a tile's totals, and return the greatest."""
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
    """Read and trace each part of the grid once, and keep it until its inflows are known."""
    tiling = run.tiling
    shares = accumulator.shares
    kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def trace(tile: Tile) -> Survey:
        codes = accumulator.read(tile)
        totals = shares.of(tile, codes)
        add_up(shares.grid, tile, codes, totals)
        kept[tile.number] = codes, totals
        return downstream.survey(tiling, tile, TileValues(codes, totals))

    def complete(sink: Sink, tile: Tile, inflow: np.ndarray) -> float:
        codes, totals = kept.pop(tile.number)
        add_inflows(tile, codes, totals, rim_cells(tiling, tile), inflow)
        return accumulator.store(sink, tile, TileTotals(codes, totals, 0))

    inflows = downstream.solve(run, run.each_tile(SURVEYING, trace), shares.dtype)
    action = partial(complete, open_sink(output, inflows))
    return greatest_of(value for _, value in run.each_tile(FINISHING, action, inflows.of))
