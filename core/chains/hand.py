"""Height above nearest drainage (Rennó and others 2008): route a DEM, walk up from its drainage, and flood the land.

*Drainage* is the streams, the mapped rivers and the sea. The first two stand on their beds, and the sea
at the sea level, however deep it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..checks import coast, lost_rivers, odd_elevations
from ..common.codes import COAST, CODE_BITS, DECLARED_END, NODATA, STREAM_END, UNDEFINED
from ..common.errors import FlowtileError
from ..common.options import Preparation, check_above_0
from ..engine.jit import kernel
from ..engine.layouts import Padded, PerRow, Raveled, Unpadded
from ..engine.limits import Footprint, largest
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE, per_node
from ..engine.scratch import TileStore
from ..engine.tiling import NO_CELLS, Tile, inside
from ..flow import accumulation, length, threshold
from ..flow.accumulation import TileTotals
from ..flow.contributions import SQUARE_METRES, cell_areas_in
from ..jobs.inputs import DemInput, DirectionInput
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import FLOOD, HAND, measure_content, recorded_parameters
from ..rasters.elevation_unit import ElevationUnit
from ..rasters.grid import Grid
from ..rasters.outputs import Sink, sink_of
from ..routed_grid import RoutedGrid
from ..shapes.layer import ShapeLayer
from ..streams import bed, crossings
from ..streams.crossings import CrossingFinder
from ..streams.links import SegmentCollector, TileSegments
from ..terrain.dem import Dem, open_dem
from ..terrain.outfalls import Sea
from ..terrain.surface import Surface, lower_to_levels
from ..walks import upstream
from ..walks.step_lengths import step_lengths_of
from ..walks.upstream import Ring, SeededTile, ending_at_outlets
from .routing import Routing, settings_with_directions

# Many DEMs have nodata for their sea. Nodata is taken for it where the land beside it is at most this far above it.
LOW_COAST_METRES = 10
FINDING, MEASURING = "finding streams", "measuring heights"
FOOTPRINT = Footprint(per_cell=64, per_node=32)
HIGHEST_RISE_METRES = 9000


class _AboveDrainage(NamedTuple):
    """A padded tile's heights above the drainage, and its distances to it."""

    heights: np.ndarray  # Above the drainage, in the DEM's unit. NaN where the path meets none.
    distances: np.ndarray | None
    has_drainage: np.ndarray | None  # Only with distances.


@kernel
def _subtract_drainage(elevations: Raveled, drainage_elevations: Raveled, scale: float, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = (np.float64(elevations[i]) - drainage_elevations[i]) * scale


def _ends_on_a_low_coast(surface: Surface, sea: Sea, tile: Tile, marked: np.ndarray, reach: int) -> np.ndarray:
    """Find the cells at which flow ends within ``reach`` of nodata or the sea.

    The raster's edge does not count, since it says nothing of what lies beyond.
    """
    codes = ending_at_outlets(marked)
    ends = np.flatnonzero((codes == DECLARED_END) | (codes == UNDEFINED))
    if not ends.size:
        return ends
    window = tile.top - reach, tile.left - reach, tile.height + 2 * reach, tile.width + 2 * reach
    elevations = surface.raw.window(*window)
    is_water = np.isnan(elevations) | sea.window(*window)
    rows, columns = tile.position(ends)
    is_beside_water = np.zeros(ends.size, np.bool_)
    for down, across in product(range(-reach, reach + 1), repeat=2):
        is_on_raster = sea.tiling.holds(rows + down, columns + across)
        is_beside_water |= is_on_raster & is_water[rows + down - window[0], columns + across - window[1]]
    is_low = (
        elevations[rows - window[0], columns - window[1]]
        <= sea.level + LOW_COAST_METRES / surface.reader.metres_per_stored
    )
    return ends[is_beside_water & is_low]


@dataclass(frozen=True)
class _WalkFromDrainage:
    routed: RoutedGrid
    ending_at_drainage: TileStore  # The kept directions, with STREAM_END on streams and mapped rivers.
    measures_distance: bool

    def _seeded(self, tile: Tile, marked: np.ndarray, elevations: np.ndarray) -> SeededTile:
        stream_cells = np.flatnonzero(marked == STREAM_END)
        drainage_elevations = np.full(tile.padded, np.nan, elevations.dtype)
        drainage_elevations.ravel()[stream_cells] = elevations.ravel()[stream_cells]
        lower_to_levels(self.routed.humps, drainage_elevations, tile.top - 1, tile.left - 1)
        if sea := self.routed.surface.outfalls.sea:
            # A path ends on the shore, which keeps the step into the sea.
            drainage_elevations[marked & COAST != 0] = sea.level
        grid = self.routed.grid
        step_lengths = step_lengths_of(grid, tile, marked & CODE_BITS) if self.measures_distance else None
        return SeededTile(ending_at_outlets(marked), stream_cells, drainage_elevations, step_lengths)

    def survey(self, tile: Tile, summed: TileTotals) -> tuple[upstream.Survey, TileSegments | None]:
        """Mark a tile's drainage and survey it, as yet on the ground. Also cuts its streams up, to find their bed."""
        routed = self.routed
        marked = routed.directions(tile).copy()
        elevations = routed.elevations(tile)
        if sea := routed.surface.outfalls.sea:
            # Some tools give the cells beside nodata no direction, so that their flow ends one cell sooner.
            reach = 2 if routed.given and not recorded_parameters(routed.given.source) else 1
            marked.ravel()[_ends_on_a_low_coast(routed.surface, sea, tile, marked, reach)] |= COAST
        lost_rivers.note(routed, tile, summed.totals, summed.mean_share)
        is_stream = routed.streams(summed) if routed.stream_area else np.zeros(tile.padded, np.bool_)
        if routed.stream_area:
            lost_rivers.note_greatest_area(routed, summed, is_stream)
        segments = None
        if routed.barrier_width:
            segments = crossings.trace_tile(routed, tile, summed, is_stream, elevations, NO_CELLS)
        np.putmask(marked, is_stream, STREAM_END)
        if routed.surface.mapped:
            _, on_lines = routed.surface.mapped.of_tile(tile)
            marked.ravel()[on_lines[marked.ravel()[on_lines] != NODATA]] = STREAM_END
        self.ending_at_drainage.put(tile.number, marked)
        return upstream.survey(routed.tiling, tile, self._seeded(tile, marked, elevations)), segments

    def finish(self, tile: Tile, ring: Ring) -> _AboveDrainage:
        reader = self.routed.surface.reader
        elevations = self.routed.elevations(tile)
        seeded = self._seeded(tile, self.ending_at_drainage.rows(tile.number, 0, tile.padded), elevations)
        upstream.finish(reader.grid, tile, seeded, ring)
        above = np.empty(tile.padded, np.float32)
        _subtract_drainage(elevations.ravel(), np.ravel(seeded.values), float(reader.source.scale), above.ravel())
        return _AboveDrainage(above, seeded.step_lengths, ~np.isnan(seeded.values) if self.measures_distance else None)


@kernel
def _subtract_from(rise: float, heights: Padded, depths: Unpadded, wet_cells: PerRow) -> None:
    for row in range(depths.shape[0]):
        above = heights[row + 1, 1:]
        count = 0
        for column in range(depths.shape[1]):
            depth = rise - above[column]
            depths[row, column] = depth if depth > 0 else np.nan
            count += depth > 0
        wet_cells[row] = count


def _flood(grid: Grid, tile: Tile, above_drainage: np.ndarray, rise: float) -> tuple[np.ndarray, float]:
    """Return the unpadded depths after a rise, with NaN on dry land, and the square metres under water."""
    depths = np.empty((tile.height, tile.width), np.float32)
    wet_cells = np.empty(tile.height)
    # In Float32, as the heights are stored, so that land exactly at the rise stays dry.
    _subtract_from(np.float32(rise), above_drainage, depths, wet_cells)
    return depths, float(wet_cells @ grid.cell_areas(tile.top, tile.height))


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


class HandRequest(NamedTuple):
    stream_area: float | None
    mapped_only: bool
    rise: float | None


def _check(job: Job, dem: Dem, request: HandRequest, targets: HandTargets) -> None:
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


def _record(job: Job, inputs: HandInputs, request: HandRequest) -> None:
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
    walk: _WalkFromDrainage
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
        grid = self.walk.routed.grid
        is_sea = self.walk.routed.surface.outfalls.sea_of(tile)
        sea = 0.0 if is_sea is None else float(inside(is_sea).sum(axis=1) @ grid.cell_areas(tile.top, tile.height))
        if self.rise is None:
            return _TileSummary(measured_cells, highest, farthest, sea)
        depths, flooded_square_metres = _flood(grid, tile, walked.heights, self.rise)
        if self.depths:
            self.depths(tile, depths)
        deepest = float(np.fmax.reduce(depths, None, initial=0))
        return _TileSummary(measured_cells, highest, farthest, sea, flooded_square_metres, deepest)


def _report_blank_land(run: Run, request: HandRequest, land_cells: int, by_tile: list[_TileSummary]) -> None:
    """Log the land that is nodata in the result, since on a flood map it would pass for dry."""
    if sea_km2 := sum(tile.sea_square_metres for tile in by_tile) / SQUARE_METRES["km2"]:
        run.summary.append(
            f"The sea covers {sea_km2:,.6g} km², which are nodata. Any marsh or polder among them floods at any rise."
        )
    blank_cells = land_cells - sum(tile.measured_cells for tile in by_tile)
    if request.mapped_only and blank_cells == land_cells:
        run.warn("No land drains to a mapped river or the sea, so the result is empty. Check ⟦rivers⟧ and ⟦sea_level⟧.")
    elif blank_cells > 0:
        run.summary.append(
            f"Of the land, {100 * blank_cells / land_cells:.3g}% leaves the DEM before it meets any drainage. It is "
            "nodata, which does not mean that it stays dry."
        )


def _report_flood(run: Run, unit: ElevationUnit, rise: float, by_tile: list[_TileSummary]) -> float:
    """Log the flood, and return its area in km²."""
    km2 = sum(tile.flooded_square_metres for tile in by_tile) / SQUARE_METRES["km2"]
    deepest = unit.text(max(tile.deepest for tile in by_tile))
    run.summary.append(
        f"A rise of {unit.text(rise, digits=6)} floods {km2:,.6g} km², the streams included, up to {deepest} deep."
    )
    return km2


def _lower_to_bed(levels: np.ndarray, path_ends: np.ndarray, humps: np.ndarray, cells: np.ndarray) -> None:
    """Lower the level of each of a tile's rim cells whose path ends on a hump. A cell may be on several."""
    lowest_first = humps["level"].argsort()
    cells, firsts = np.unique(cells[lowest_first], return_index=True)
    hump = places_in(cells, path_ends)
    on_hump = np.flatnonzero(hump != NOWHERE)
    levels[on_hump] = np.minimum(levels[on_hump], humps["level"][lowest_first[firsts]][hump[on_hump]])


def _survey(
    run: Run, walk: _WalkFromDrainage, mapped_rivers: ShapeLayer | None
) -> tuple[_WalkFromDrainage, upstream.Rims]:
    """Find the drainage and its bed, and give each rim cell the level of the drainage that it reaches."""
    routed = walk.routed
    rims = upstream.Rims(run, routed.surface.reader.dtype, walk.measures_distance)
    path_ends = per_node(run.tiling, np.uint32)
    collector = SegmentCollector(run, "stream_area")
    for tile, (survey, segments) in routed.each_tile(run, FINDING, walk.survey):
        rims.add(tile, survey)
        path_ends[tile.number] = survey.end
        if segments:
            collector.add(segments)
    lost_rivers.warn(run, routed)

    humps = None
    if routed.barrier_width:
        finder = CrossingFinder(routed)
        humps = bed.humps(run, routed, collector.links(), finder.look, mapped_rivers)
        lost_rivers.warn_of_dams(run, routed, finder.crossings())
    if humps and rims.values is not None:
        for tile in map(run.tiling.tile, humps.tiles()):
            run.check_cancel()
            _lower_to_bed(rims.values[tile.number], path_ends[tile.number], *humps.of_tile(tile))
    rims.settle()
    return replace(walk, routed=replace(routed, humps=humps)), rims


def measure(job: Job, inputs: HandInputs, request: HandRequest, targets: HandTargets) -> Hand:
    settings = inputs.preparation
    if inputs.directions:
        settings = settings_with_directions(job, settings, "directions")
    dem = open_dem(job, inputs.dem, settings, z_factor=inputs.z_factor, has_bed=True)
    _check(job, dem, request, targets)
    _record(job, inputs, request)
    given = job.inputs.directions(inputs.directions, reach=1) if inputs.directions else None
    cell_areas = cell_areas_in("km2", job.inputs.grid)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(cell_areas), FOOTPRINT))
    heights = plan.output(targets.heights, measure_content(HAND, unit=dem.unit_tag))
    distances = plan.optional_output(targets.distances, length.CONTENT)
    depths = plan.optional_output(targets.depths, measure_content(FLOOD, unit=dem.unit_tag))
    job.warn_of_units()
    routing = Routing(plan, dem, given)
    ending_at_drainage = plan.store_after(routing.routed.kept)
    run = plan.begin({**routing.costs, FINDING: 1.0, bed.LAYING: 0.1, MEASURING: 1.6})

    routed = routing.with_areas(run, cell_areas)
    if not request.mapped_only:
        stream_area = threshold.choose_stream_area(run, request.stream_area, routed.inflows.cell_counts.valid)
        routed = replace(routed, stream_area=stream_area)
    walk = _WalkFromDrainage(routed, ending_at_drainage, distances is not None)
    walk, rims = _survey(run, walk, routing.preparer.rivers)
    writer = _Writer(walk, request.rise, heights.sink(), sink_of(distances), sink_of(depths))
    by_tile = [summary for _, summary in run.each_tile(MEASURING, writer, rims.around)]
    if given:
        coast.warn_of_low_ground(run, routed.surface)
    odd_elevations.warn_of_unit(run, dem.reader, odd_elevations.sample_elevations(run, dem.reader))
    _report_blank_land(run, request, routed.inflows.cell_counts.valid, by_tile)
    return Hand(
        stream_area=routed.stream_area,
        greatest_height=max(tile.highest for tile in by_tile),
        greatest_distance=max(tile.farthest for tile in by_tile),
        flooded_km2=None if request.rise is None else _report_flood(run, dem.reader.unit, request.rise, by_tile),
    )
