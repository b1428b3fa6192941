"""Flow direction: point each cell of a DEM downhill as it is, and drain the flats."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..checks import coast
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling
from ..jobs.inputs import DemInput
from ..jobs.job import Job
from ..jobs.plan import Plan
from ..rasters.outputs import Sink
from ..rasters.reading import Elevations
from ..routing import flats
from ..routing.direction import DirectionOutput, declare_output, descend, sink_for_codes, steepest_descent
from ..routing.flat_tile import Rim
from ..terrain.surface import Surface
from ..walks.rims import CellCounts, combined, count_cells

POINTING = "finding directions"


def _mark_tile(tiling: Tiling, elevations: Elevations, states: TileStore, tile: Tile) -> Rim | None:
    return descend(tiling, Surface(elevations), states, tile, elevations.tile(tile, halo=True))


def _point_tile(elevations: Elevations, sink: Sink, tile: Tile) -> CellCounts:
    return _store(sink, tile, steepest_descent(elevations.grid, tile, elevations.tile(tile, halo=True)))


def _store(sink: Sink, tile: Tile, codes: np.ndarray) -> CellCounts:
    sink(tile, codes)
    return count_cells(codes)


def derive(job: Job, dem: DemInput, wanted: DirectionOutput, resolve_flats: bool) -> int:
    """Write the directions of a DEM, and return the number of cells left undefined."""
    elevations = job.inputs.elevations(dem, reach=1)
    plan = Plan(job, Footprint(per_cell=32 + 2 * elevations.dtype.itemsize, per_node=flats.BYTES_PER_NODE))
    sink = sink_for_codes(declare_output(plan, wanted))
    job.warn_if_degrees()
    if resolve_flats:
        states = plan.tile_store()
        run = plan.begin({POINTING: 0.9, flats.JOINING: 0.2, flats.DRAINING: 1.2}, passes=1)
        rims = run.each_tile(POINTING, partial(_mark_tile, run.tiling, elevations, states))
        counts = flats.resolve(run, states, rims, partial(_store, sink))
    else:
        run = plan.begin({POINTING: 1}, passes=1)
        counts = run.each_tile(POINTING, partial(_point_tile, elevations, sink))
    valid, undefined = combined(cell_counts for _, cell_counts in counts)
    run.warn_if_empty(valid)
    coast.warn_of_low_ground(run, Surface(elevations), can_be_set=False)
    if undefined:
        where = "in closed pits" if resolve_flats else "in pits, on flats or at the edge"
        also = "" if resolve_flats else " and turn on ⟦resolve_flats⟧"
        run.warn(
            f"No direction for {counted(undefined, 'cell')} {where}, so rivers will end there. "
            f"Run Fill depressions first{also}, or use Drainage from DEM, which keeps real pits if given as ⟦sinks⟧."
        )
    return undefined
