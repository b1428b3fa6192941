"""Flow direction from a DEM."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.codes import DECLARED_END
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.inputs import DemInput
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..rasters.content import DIRECTION, ENCODING_TAG, GRID_TAG, Content, grid_tag
from ..rasters.directions import translate_bytes
from ..rasters.encodings import encoding_named
from ..rasters.outputs import Output, Sink
from ..rasters.reading import Heights
from ..terrain import coast
from ..terrain.surface import Surface
from ..walks.rims import Census, census_of, combined
from . import flats
from .flat_tile import Rim
from .steepest import end_at_sea, steepest_descent

POINTING = "finding directions"


class DirectionOutput(NamedTuple):
    target: Target
    encoding: str


def declare_output(plan: Plan, wanted: DirectionOutput) -> Output:
    target = wanted.target
    encoding = encoding_named(wanted.encoding)
    values = encoding.writing()
    extremes = int(values[values != encoding.nodata].min()), max(encoding.directions)
    tags = {ENCODING_TAG: encoding.name, GRID_TAG: grid_tag(plan.grid)}
    output = plan.output(target, Content(DIRECTION, values.dtype, encoding.nodata, extremes, tags))
    plan.job.inputs.notes.append(f"Directions are written in the {encoding.label} encoding.")
    return output


def sink_for_codes(output: Output) -> Sink:
    """It takes them padded."""
    return partial(_encode, encoding_named(output.content.tags[ENCODING_TAG]).writing(), output.sink())


def open_output(plan: Plan, wanted: DirectionOutput) -> Sink:
    return sink_for_codes(declare_output(plan, wanted))


def _encode(values: np.ndarray, sink: Sink, tile: Tile, codes: np.ndarray) -> None:
    sink(tile, inside(translate_bytes(codes, values)))


def derive(job: Job, dem: DemInput, wanted: DirectionOutput, resolve_flats: bool) -> int:
    """Returns the number of cells left undefined."""
    heights = job.inputs.heights(dem, reach=1)
    plan = Plan(job, Footprint(per_cell=32 + 2 * heights.dtype.itemsize, per_node=flats.BYTES_PER_NODE))
    sink = open_output(plan, wanted)
    job.warn_if_degrees()
    if resolve_flats:
        states = plan.tile_spool()
        run = plan.begin({POINTING: 0.9, flats.JOINING: 0.2, flats.DRAINING: 1.2}, passes=1)
        rims = run.each_tile(POINTING, partial(_mark_tile, run.tiling, heights, states))
        counts = flats.resolve(run, states, rims, partial(_store, sink))
    else:
        run = plan.begin({POINTING: 1}, passes=1)
        counts = run.each_tile(POINTING, partial(_point_tile, heights, sink))
    valid, undefined = combined(census for _, census in counts)
    run.warn_if_empty(valid)
    coast.warn_of_low_ground(run, Surface(heights), can_be_set=False)
    if undefined:
        where = "in closed pits" if resolve_flats else "in pits, on flats or at the edge"
        also = "" if resolve_flats else " and turn on ⟦resolve_flats⟧"
        run.warn(
            f"No direction for {counted(undefined, 'cell')} {where}, so rivers will end there. "
            f"Run Fill depressions first{also}, or use Drainage from DEM, which keeps real pits if given as ⟦sinks⟧."
        )
    return undefined


def descend(tiling: Tiling, surface: Surface, states: Spool, tile: Tile, heights: np.ndarray) -> Rim | None:
    """Point a tile's cells downhill, end their flow at the sinks and the sea, and mark its flats."""
    codes = steepest_descent(surface.reader.grid, tile, heights)
    codes.ravel()[surface.outfalls.sinks_of(tile)] = DECLARED_END
    sea = surface.outfalls.sea_of(tile)
    if sea is not None:
        end_at_sea(sea, codes)
    return flats.mark_tile(tiling, states, tile, heights, codes)


def _mark_tile(tiling: Tiling, heights: Heights, states: Spool, tile: Tile) -> Rim | None:
    return descend(tiling, Surface(heights), states, tile, heights.tile(tile, halo=True))


def _point_tile(heights: Heights, sink: Sink, tile: Tile) -> Census:
    return _store(sink, tile, steepest_descent(heights.grid, tile, heights.tile(tile, halo=True)))


def _store(sink: Sink, tile: Tile, codes: np.ndarray) -> Census:
    sink(tile, codes)
    return census_of(codes)
