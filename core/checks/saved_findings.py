"""The ``.doubts`` file beside saved directions, from which a later run raises the same doubts.

Directions show neither the flat cells nor the closed depressions. Finding those again would take the whole DEM.
"""

from __future__ import annotations

import json
import os
import shutil
from functools import partial

import numpy as np
from osgeo import gdal

from ..common.errors import FlowtileError
from ..depressions.closed import ClosedDepressions
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow, Row
from ..engine.scratch import disk_errors
from ..engine.tiling import Tile
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.companions import DOUBTS_ENDING
from ..rasters.content import CHECKSUM_TAG, DOUBTS, DOUBTS_TAG, PARAMETERS_TAG, Content, tag
from ..rasters.destination import Destination
from ..rasters.directions import Directions
from ..rasters.gdal_calls import closing, writing
from ..rasters.outputs import Output, Sink
from ..routed_grid import ABSENT, Findings, RoutedGrid
from . import odd_elevations

SUMMING = "summing up directions"
_FLAT_CELLS = Content(DOUBTS, np.dtype(np.uint8), None, (0, 1))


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
    """Make an odd number that looks random, for each of some rows or columns."""
    numbers = np.arange(first + 1, first + count + 1, dtype=np.uint32) * np.uint32(2654435761)
    return (numbers ^ numbers >> np.uint32(15)) | np.uint32(1)


def _checksum_of_tile(routed: RoutedGrid, tile: Tile) -> int:
    sums = np.empty(tile.height, np.uint32)
    _sum_rows(routed.directions(tile), _scrambled(tile.left, tile.width), sums)
    return int(sums @ _scrambled(routed.tiling.columns + tile.top, tile.height))


def _checksum(run: Run, routed: RoutedGrid) -> str:
    """Sum up the directions. Each cell counts by its place in the raster, so the tiles do not show."""
    tiling = run.tiling
    action = run.cached(SUMMING, partial(_checksum_of_tile, routed))
    by_tile = run.map(action, zip(tiling.tiles()), tiling.tile_count, tiling.tile_cells)
    return f"{sum(by_tile) % 2**32:08x}"


def declare_output(plan: Plan, directions: Target | None) -> Output | None:
    """Name the file, if the directions go to a GeoTIFF."""
    if isinstance(directions, (str, os.PathLike)) and os.fspath(directions).lower().endswith((".tif", ".tiff")):
        return plan.companion(os.fspath(directions) + DOUBTS_ENDING, _FLAT_CELLS)
    return None


def _as_lists(closed: ClosedDepressions) -> dict[str, list[float]]:
    return {name: values.tolist() for name, values in closed._asdict().items()}


def open_sink(run: Run, routed: RoutedGrid, findings: Findings, output: Output, directions: Output) -> Sink:
    """Record the findings, tie the file to its directions, and return the sink for its flat cells."""
    peak_cell = findings.peak_cell
    if not routed.given and (peak := odd_elevations.impossible_peak(run, routed.surface.reader)):
        peak_cell = peak.cell
    closed = None if findings.closed is ABSENT else _as_lists(findings.closed)
    output.add_tag(DOUBTS_TAG, json.dumps({"closed": closed, "collar": findings.has_collar, "peak": peak_cell}))
    checksum = _checksum(run, routed)
    directions.add_tag(CHECKSUM_TAG, checksum)
    output.add_tag(CHECKSUM_TAG, checksum)
    return output.sink()


def add_closed(destination: Destination, closed: ClosedDepressions) -> None:
    """Make the draft of a file that was saved before the closed depressions were known. Until then it is not read."""
    with disk_errors(destination.path), writing(destination.path):
        shutil.copyfile(destination.path, destination.draft)
        with closing(gdal.Open(str(destination.draft), gdal.GA_Update)) as dataset:
            record = json.loads(dataset.GetMetadataItem(DOUBTS_TAG))
            dataset.SetMetadataItem(DOUBTS_TAG, json.dumps({**record, "closed": _as_lists(closed)}))


def read(job: Job, directions: Directions) -> Findings | None:
    """Read the file beside some directions. None unless Catchments from DEM wrote it together with them."""
    files = directions.source.files
    if not files or not os.path.isfile(files[0] + DOUBTS_ENDING):
        return None
    try:
        reader = job.inputs.companion(files[0] + DOUBTS_ENDING)
        record = json.loads(tag(reader.source, DOUBTS_TAG) or "")
        cells, *measures = (record["closed"][name] for name in ClosedDepressions._fields)
        closed = ClosedDepressions(np.array(cells, np.int64), *np.array(measures, np.float64))
        has_collar = bool(record["collar"])
        peak_cell = None if record.get("peak") is None else int(record["peak"])
    except (FlowtileError, ValueError, KeyError, TypeError):
        return None
    # In format 3 neither file has a checksum.
    is_theirs = all(tag(reader.source, name) == tag(directions.source, name) for name in (PARAMETERS_TAG, CHECKSUM_TAG))
    if not (is_theirs and reader.grid.coincides_with(directions.grid)):
        return None
    return Findings(closed, has_collar, peak_cell, saved_flats=reader)
