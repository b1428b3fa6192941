"""The routing as rasters, and beside the directions, what a later run needs to raise the same doubts.

Directions do not show which cells were flat, nor the closed hollows. Finding those again would take the whole DEM.
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ...common.errors import FlowtileError
from ...engine.jit import helper, kernel
from ...engine.layouts import Padded, PerRow, Row
from ...engine.tiling import Tile, inside
from ...flow import accumulation
from ...flow.accumulation import Accumulator, Summed
from ...hollows.closed import ClosedHollows
from ...jobs.job import Job
from ...jobs.plan import Plan
from ...jobs.run import Run
from ...rasters.companions import DOUBTS_ENDING
from ...rasters.content import CHECKSUM_TAG, DOUBTS, DOUBTS_TAG, PARAMETERS_TAG, Content, tag
from ...rasters.directions import Directions
from ...rasters.outputs import Sink
from ...rasters.reading import Values
from ...routing import direction
from ...routing.direction import DirectionOutput
from ...routing.kept_codes import MarkedCodes
from ..drained import DrainedDem
from .request import RasterTargets

_LEVEL_CELLS = Content(DOUBTS, np.dtype(np.uint8), None, (0, 1))


class Findings(NamedTuple):
    """What routing a DEM has shown that casts doubt on its catchments."""

    level_cells: Callable[[Tile], np.ndarray]  # Padded: whether each cell has no lower neighbour.
    closed: ClosedHollows  # Those that flow runs through.
    has_collar: bool  # Of zeros, which hide the DEM's real edge.
    peak_cell: int | None  # Of land that is too high to be in the DEM's unit.


@dataclass(frozen=True)
class Saver:
    """Writes a tile of each raster that is wanted."""

    accumulator: Accumulator
    directions: MarkedCodes
    findings: Findings | None
    totals_sink: Sink | None
    direction_sink: Sink | None
    level_sink: Sink | None

    def __call__(self, tile: Tile, summed: Summed) -> None:
        if self.totals_sink:
            self.accumulator.store(self.totals_sink, tile, summed)
        if self.direction_sink:
            self.direction_sink(tile, self.directions.marked(tile))
        if self.level_sink and self.findings:
            self.level_sink(tile, inside(self.findings.level_cells(tile).view(np.uint8)))


@helper
def _weighted_sum(codes: Row, weights: Row) -> int:
    total = np.uint32(0)
    for i in range(codes.size):
        total = np.uint32(total + codes[i] * weights[i])
    return total


@kernel
def _sum_rows(marked: Padded, weights: Row, sums: PerRow) -> None:
    for row in range(sums.size):
        sums[row] = _weighted_sum(marked[row + 1, 1:-1], weights)


def _scrambled(first: int, count: int) -> np.ndarray:
    """An odd number that looks random, for each of some rows or columns."""
    numbers = np.arange(first + 1, first + count + 1, dtype=np.uint32) * np.uint32(2654435761)
    return (numbers ^ numbers >> np.uint32(15)) | np.uint32(1)


def _checksum_of_tile(directions: MarkedCodes, tile: Tile) -> int:
    sums = np.empty(tile.height, np.uint32)
    _sum_rows(directions.marked(tile), _scrambled(tile.left, tile.width), sums)
    return int(sums @ _scrambled(directions.tiling.columns + tile.top, tile.height))


def _checksum(run: Run, directions: MarkedCodes) -> str:
    """Each cell counts by its place in the raster, so the tiles do not show."""
    tiling = run.tiling
    by_tile = run.map(partial(_checksum_of_tile, directions), zip(tiling.tiles()), tiling.tile_count, tiling.tile_cells)
    return f"{sum(by_tile) % 2**32:08x}"


class RoutingFiles:
    def __init__(self, plan: Plan, targets: RasterTargets, totals: Content, has_findings: bool) -> None:
        self._totals = plan.optional_output(targets.accumulation, totals)
        self._directions = self._level_cells = None
        path = targets.directions
        if path is not None:
            self._directions = direction.declare_output(plan, DirectionOutput(path, "flowtile"))
        if (
            has_findings
            and isinstance(path, (str, os.PathLike))
            and os.fspath(path).lower().endswith((".tif", ".tiff"))
        ):
            self._level_cells = plan.companion(os.fspath(path) + DOUBTS_ENDING, _LEVEL_CELLS)

    def saver(self, run: Run, drained: DrainedDem, findings: Findings | None) -> Saver:
        totals_sink = accumulation.open_sink(self._totals, drained.inflows) if self._totals else None
        level_sink = None
        if self._directions and self._level_cells and findings:
            closed = {name: values.tolist() for name, values in findings.closed._asdict().items()}
            record = {"closed": closed, "collar": findings.has_collar, "peak": findings.peak_cell}
            self._level_cells.add_tag(DOUBTS_TAG, json.dumps(record))
            checksum = _checksum(run, drained.directions)
            for output in (self._directions, self._level_cells):
                output.add_tag(CHECKSUM_TAG, checksum)
            level_sink = self._level_cells.sink()
        direction_sink = direction.sink_for_codes(self._directions) if self._directions else None
        return Saver(drained.accumulator, drained.directions, findings, totals_sink, direction_sink, level_sink)


def _read_level_cells(reader: Values, tile: Tile) -> np.ndarray:
    return reader.tile(tile) == 1


def saved_findings(job: Job, directions: Directions) -> Findings | None:
    """None unless Catchments from DEM wrote these directions, and their companion is still with them."""
    files = directions.source.files
    if not files or not os.path.isfile(files[0] + DOUBTS_ENDING):
        return None
    try:
        reader = job.inputs.companion(files[0] + DOUBTS_ENDING)
        record = json.loads(tag(reader.source, DOUBTS_TAG) or "")
        cells, *measures = (record["closed"][name] for name in ClosedHollows._fields)
        closed = ClosedHollows(np.array(cells, np.int64), *np.array(measures, np.float64))
        has_collar = bool(record["collar"])
        peak_cell = None if record.get("peak") is None else int(record["peak"])
    except (FlowtileError, ValueError, KeyError, TypeError):
        return None
    # In format 3 neither file has a checksum.
    is_theirs = all(tag(reader.source, name) == tag(directions.source, name) for name in (PARAMETERS_TAG, CHECKSUM_TAG))
    if not (is_theirs and reader.grid.coincides_with(directions.grid)):
        return None
    return Findings(partial(_read_level_cells, reader), closed, has_collar, peak_cell)
