"""Route the DEM, find its drainage, walk up from that, and flood the land."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.errors import FlowtileError
from ...common.options import Preparation, check_above_0
from ...engine.limits import Footprint, largest
from ...engine.tiling import Tile, inside
from ...flow import accumulation, length, threshold
from ...flow.contributions import SQUARE_METRES, cell_areas_in
from ...jobs.inputs import DemInput, DirectionInput
from ...jobs.job import Job
from ...jobs.plan import Plan, Target
from ...jobs.run import Run
from ...rasters.content import FLOOD, HAND, measure_content
from ...rasters.height_unit import HeightUnit
from ...rasters.outputs import Sink, sink_of
from ...terrain import coast, odd_heights
from ...terrain.dem import Dem, open_dem
from ...walks import upstream
from ...walks.upstream import Ring
from ..drained import drain, find_streams
from ..router import GivenRouter, Router, settings_with_directions
from .flood import flood_of
from .walk import WalkFromDrainage

FINDING, MEASURING = "finding streams", "measuring heights"
FOOTPRINT = Footprint(per_cell=64, per_node=32)
HIGHEST_RISE_METRES = 9000


class Hand(NamedTuple):
    stream_area: float | None  # In km², as given or as chosen. None if only mapped rivers and the sea count.
    greatest_height: float
    greatest_distance: float  # 0 if distances were not asked for.
    flooded_km2: float | None = None  # None with no rise.


class HandInputs(NamedTuple):
    dem: DemInput
    z_factor: float
    directions: DirectionInput | None
    preparation: Preparation


class HandTargets(NamedTuple):
    heights: Target
    distances: Target | None
    depths: Target | None


class Request(NamedTuple):
    stream_area: float | None
    mapped_only: bool
    rise: float | None


def _check(job: Job, dem: Dem, request: Request, targets: HandTargets) -> None:
    threshold.check_stream_area(request.stream_area)
    if request.rise is not None:
        check_above_0(rise=request.rise)
        if request.rise * dem.reader.unit.metres > HIGHEST_RISE_METRES:
            raise FlowtileError(f"⟦rise⟧ is {dem.reader.unit.text(request.rise)}, which is above any land. Give less.")
    elif targets.depths is not None:
        raise FlowtileError("The depth of a flood needs ⟦rise⟧. Give one, or leave that output out.")
    if request.mapped_only and dem.settings.rivers is None and dem.settings.sea_level is None:
        raise FlowtileError("⟦mapped_only⟧ leaves nothing to drain to. Give ⟦rivers⟧ or ⟦sea_level⟧, or turn it off.")
    if request.mapped_only and request.stream_area is not None:
        job.warn("⟦stream_area⟧ is not used with ⟦mapped_only⟧.")


def _record(job: Job, inputs: HandInputs, request: Request) -> None:
    if inputs.z_factor != 1:
        job.parameters.update(z_factor=float(inputs.z_factor))
    if request.mapped_only:
        job.parameters.update(mapped_only=True)
    if request.rise is not None:
        job.parameters.update(rise=float(request.rise))


class _TileSummary(NamedTuple):
    measured_cells: int  # Those whose paths meet the drainage.
    highest: float
    farthest: float
    sea_square_metres: float
    flooded_square_metres: float = 0
    deepest: float = 0


@dataclass(frozen=True)
class _Writer:
    walk: WalkFromDrainage
    rise: float | None
    heights: Sink
    distances: Sink | None
    depths: Sink | None

    def __call__(self, tile: Tile, ring: Ring) -> _TileSummary:
        walked = self.walk.finish(tile, ring)
        self.heights(tile, inside(walked.heights))
        measured_cells = np.count_nonzero(~np.isnan(walked.heights))
        highest = float(np.fmax.reduce(walked.heights, None, initial=0))
        farthest = 0.0
        if self.distances:
            farthest = length.store_lengths(self.distances, tile, walked.distances, walked.has_drainage)
        grid = self.walk.surface.reader.grid
        is_sea = self.walk.surface.outfalls.sea_of(tile)
        sea = 0.0 if is_sea is None else float(inside(is_sea).sum(axis=1) @ grid.cell_areas(tile.top, tile.height))
        if self.rise is None:
            return _TileSummary(measured_cells, highest, farthest, sea)
        flood = flood_of(grid, tile, walked.heights, self.rise)
        if self.depths:
            self.depths(tile, flood.depths)
        deepest = float(np.fmax.reduce(flood.depths, None, initial=0))
        return _TileSummary(measured_cells, highest, farthest, sea, flood.square_metres, deepest)


def _report_blank_land(run: Run, request: Request, land_cells: int, by_tile: list[_TileSummary]) -> None:
    """On a flood map it would pass for dry."""
    if sea_km2 := sum(tile.sea_square_metres for tile in by_tile) / SQUARE_METRES["km2"]:
        run.findings.append(
            f"The sea covers {sea_km2:,.6g} km², which are nodata. Any marsh or polder among them floods at any rise."
        )
    blank_cells = land_cells - sum(tile.measured_cells for tile in by_tile)
    if request.mapped_only and blank_cells == land_cells:
        run.warn("No land drains to a mapped river or the sea, so the result is empty. Check ⟦rivers⟧ and ⟦sea_level⟧.")
    elif blank_cells > 0:
        run.findings.append(
            f"Of the land, {100 * blank_cells / land_cells:.3g}% leaves the DEM before it meets any drainage. It is "
            "nodata, which does not mean that it stays dry."
        )


def _report_flood(run: Run, unit: HeightUnit, rise: float, by_tile: list[_TileSummary]) -> float:
    """Returns its area in km²."""
    km2 = sum(tile.flooded_square_metres for tile in by_tile) / SQUARE_METRES["km2"]
    deepest = unit.text(max(tile.deepest for tile in by_tile))
    run.findings.append(
        f"A rise of {unit.text(rise, digits=6)} floods {km2:,.6g} km², the streams included, up to {deepest} deep."
    )
    return km2


def measure(job: Job, inputs: HandInputs, request: Request, targets: HandTargets) -> Hand:
    settings = inputs.preparation
    if inputs.directions:
        settings = settings_with_directions(job, settings, "directions")
    dem = open_dem(job, inputs.dem, settings, z_factor=inputs.z_factor)
    _check(job, dem, request, targets)
    _record(job, inputs, request)
    given = job.inputs.directions(inputs.directions, reach=1) if inputs.directions else None
    cell_areas = cell_areas_in("km2", job.inputs.grid)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(cell_areas), FOOTPRINT))
    heights = plan.output(targets.heights, measure_content(HAND, unit=dem.unit_tag))
    distances = plan.optional_output(targets.distances, length.CONTENT)
    depths = plan.optional_output(targets.depths, measure_content(FLOOD, unit=dem.unit_tag))
    job.warn_of_units()
    router = GivenRouter(plan, dem, given) if given else Router(plan, dem)
    ending_at_drainage = plan.spool_after(router.directions.spool)
    run = plan.begin({**router.costs, FINDING: 1.0, MEASURING: 1.6})

    drained = drain(run, router, cell_areas)
    streams = None if request.mapped_only else find_streams(run, drained, request.stream_area)
    walk = WalkFromDrainage(drained.surface, drained.directions, ending_at_drainage, distances is not None)
    rims = upstream.Rims(run, dem.reader.dtype, walk.measures_distance)
    for tile, survey in (streams or drained).each_tile(run, FINDING, walk.survey):
        rims.add(tile, survey)
    rims.settle()

    writer = _Writer(walk, request.rise, heights.sink(), sink_of(distances), sink_of(depths))
    by_tile = [summary for _, summary in run.each_tile(MEASURING, writer, rims.around)]
    if given:
        coast.warn_of_low_ground(run, drained.surface)
    odd_heights.warn_of_unit(run, dem.reader, odd_heights.sample_heights(run, dem.reader))
    _report_blank_land(run, request, drained.inflows.census.valid, by_tile)
    return Hand(
        stream_area=streams.area if streams else None,
        greatest_height=max(tile.highest for tile in by_tile),
        greatest_distance=max(tile.farthest for tile in by_tile),
        flooded_km2=None if request.rise is None else _report_flood(run, dem.reader.unit, request.rise, by_tile),
    )
