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
from ...engine.tiling import Tile, inside
from ...flow import accumulation
from ...flow.accumulation import Accumulator, Summed
from ...hollows.closed import ClosedHollows
from ...jobs.job import Job
from ...jobs.plan import Plan
from ...rasters.companions import DOUBTS_ENDING
from ...rasters.content import DOUBTS, DOUBTS_TAG, PARAMETERS_TAG, Content, tag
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


class RoutingFiles:
    def __init__(self, plan: Plan, targets: RasterTargets, totals: Content, has_findings: bool) -> None:
        self._totals = plan.optional_output(targets.accumulation, totals)
        self._direction_sink = self._level_cells = None
        path = targets.directions
        if path is not None:
            self._direction_sink = direction.open_output(plan, DirectionOutput(path, "flowtile"))
        if (
            has_findings
            and isinstance(path, (str, os.PathLike))
            and os.fspath(path).lower().endswith((".tif", ".tiff"))
        ):
            self._level_cells = plan.companion(os.fspath(path) + DOUBTS_ENDING, _LEVEL_CELLS)

    def saver(self, drained: DrainedDem, findings: Findings | None) -> Saver:
        totals_sink = accumulation.open_sink(self._totals, drained.inflows) if self._totals else None
        level_sink = None
        if self._level_cells and findings:
            closed = {name: values.tolist() for name, values in findings.closed._asdict().items()}
            self._level_cells.add_tag(DOUBTS_TAG, json.dumps({"closed": closed, "collar": findings.has_collar}))
            level_sink = self._level_cells.sink()
        return Saver(drained.accumulator, drained.directions, findings, totals_sink, self._direction_sink, level_sink)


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
    except (FlowtileError, ValueError, KeyError, TypeError):
        return None
    is_theirs = tag(reader.source, PARAMETERS_TAG) == tag(directions.source, PARAMETERS_TAG)
    if not (is_theirs and reader.grid.coincides_with(directions.grid)):
        return None
    return Findings(partial(_read_level_cells, reader), closed, has_collar)
