"""Flow accumulation: solve each tile alone, solve the perimeters, then finish each tile with what flows in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Callable

import numpy as np

from ..common.codes import NODATA
from ..common.wording import size_text
from ..engine import limits
from ..engine.limits import Footprint
from ..engine.perimeter import rim_cells
from ..engine.tiling import Tile, Tiling
from ..jobs.inputs import DirectionInput
from ..jobs.job import Job, Target
from ..rasters.outputs import Output, Sink
from ..walks import downstream
from ..walks.downstream import Inflows, Load, Survey
from .contributions import Contributions, Counting, open_contributions
from .tracing import add_by_tracing, add_inflows

SURVEYING, FINISHING = "counting in tiles", "accumulating"
COSTS = {SURVEYING: 0.6, FINISHING: 1.6}
Codes = Callable[[Tile], np.ndarray]


def footprint(shares: Contributions) -> Footprint:
    return Footprint(per_cell=16 + 5 * shares.dtype.itemsize, per_node=8 + 2 * shares.dtype.itemsize)


def accumulate(job: Job, directions: DirectionInput, target: Target, counting: Counting, in_memory: bool) -> float:
    """Returns the greatest accumulation."""
    reader = job.inputs.directions(directions)
    shares = open_contributions(job, counting)
    job.divide(footprint(shares))
    output = job.output(target, shares.content)
    in_memory = in_memory and _fits_in_memory(job, shares)
    job.begin(COSTS)
    if in_memory:
        return _accumulate_in_memory(job, reader.tile, shares, output)
    surveys = job.each_tile(SURVEYING, partial(_read_and_survey, job.tiling, reader.tile, shares))
    return finish(job, surveys, reader.tile, shares, output)


def _is_blank(codes: np.ndarray) -> bool:
    return codes.min() == codes.max() == NODATA


def survey_tile(tiling: Tiling, shares: Contributions, tile: Tile, codes: np.ndarray) -> Survey:
    if _is_blank(codes):
        return downstream.BLANK
    load = Load(codes, shares.of(tile, codes))
    downstream.walk(shares.grid, tile, load)
    return downstream.survey(tiling, tile, load)


def _read_and_survey(tiling: Tiling, read: Codes, shares: Contributions, tile: Tile) -> Survey:
    return survey_tile(tiling, shares, tile, read(tile))


def finish(
    job: Job, surveys: Iterable[tuple[Tile, Survey]], read: Codes, shares: Contributions, output: Output
) -> float:
    inflow = downstream.solve(job, surveys, shares.dtype)
    return _greatest(job, partial(_finish_tile, job.tiling, read, shares, output.sink()), inflow)


def _finish_tile(
    tiling: Tiling, read: Codes, shares: Contributions, sink: Sink, tile: Tile, inflow: np.ndarray
) -> float:
    codes = read(tile)
    if _is_blank(codes):
        sink(tile, np.full((tile.height, tile.width), shares.content.nodata, shares.content.dtype))
        return -math.inf
    totals = shares.of(tile, codes)
    downstream.finish(shares.grid, tiling, tile, Load(codes, totals), inflow)
    return _store(shares, sink, tile, codes, totals)


def _store(shares: Contributions, sink: Sink, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> float:
    values, greatest = shares.result(tile, codes, totals)
    sink(tile, values)
    return greatest


def _greatest(job: Job, step: Callable[[Tile, np.ndarray], float], inflows: Inflows) -> float:
    greatest = max(value for _, value in job.each_tile(FINISHING, step, inflows.of))
    return greatest if math.isfinite(greatest) else 0.0


def _fits_in_memory(job: Job, shares: Contributions) -> bool:
    needed, free = shares.grid.cells * (1 + shares.dtype.itemsize), limits.available_memory()
    if needed > free / 2:
        job.info(
            f"The grid would take {size_text(needed)} of the {size_text(free)} of free memory, "
            "so Tiled accumulation runs instead. The result is the same."
        )
    return needed <= free / 2


def _accumulate_in_memory(job: Job, read: Codes, shares: Contributions, output: Output) -> float:
    """Each part of the grid is read and traced once, and kept until its inflows are known."""
    tiling = job.tiling
    kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def trace(tile: Tile) -> Survey:
        codes = read(tile)
        totals = shares.of(tile, codes)
        add_by_tracing(shares.grid, tile, codes, totals)
        kept[tile.number] = codes, totals
        return downstream.survey(tiling, tile, Load(codes, totals))

    def complete(sink: Sink, tile: Tile, inflow: np.ndarray) -> float:
        codes, totals = kept.pop(tile.number)
        add_inflows(tile, codes, totals, rim_cells(tiling, tile), inflow)
        return _store(shares, sink, tile, codes, totals)

    inflows = downstream.solve(job, job.each_tile(SURVEYING, trace), shares.dtype)
    return _greatest(job, partial(complete, output.sink()), inflows)
