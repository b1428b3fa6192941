"""The rivers of a DEM: route it or take given rasters, and trace its streams.

This is the first half of Catchments from DEM. The panel runs it once by itself, and gives its rasters to each click.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basins import snapping
from ..checks import lost_rivers, saved_findings
from ..common.errors import FlowtileError
from ..common.fields import PANEL_CROSSING_FIELDS, STREAM_FIELDS
from ..common.options import PathLike, Preparation
from ..depressions import closed as closed_depressions
from ..depressions.closed import ClosedDepressions
from ..engine.limits import Footprint, largest
from ..engine.tiling import NO_CELLS, Tile, inside
from ..flow import accumulation, threshold
from ..flow.accumulation import TileTotals
from ..flow.contributions import cell_areas_in
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DemInput, DirectionInput, Input
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.companions import DOUBTS_ENDING
from ..rasters.content import LAND_TAG, recorded_parameters, tag
from ..rasters.directions import Directions
from ..rasters.outputs import Sink
from ..rasters.reading import Values
from ..routed_grid import ABSENT, Areas, Findings, RoutedGrid
from ..routing import direction
from ..routing.direction import DirectionOutput
from ..shapes.layer import ShapeLayer
from ..streams import bed, crossings, given_culverts
from ..streams.crossings import CrossingFinder, Crossings
from ..streams.lines import link_tables
from ..streams.links import Links, SegmentCollector, TileSegments
from ..streams.network import DRAWING, TRACING
from ..terrain.dem import Dem, open_dem
from ..terrain.preparation import Preparer
from ..vectors.files import Schema
from ..vectors.wkb import LINE
from ..walks.labels import Seeds
from .routing import ByProducts, Rerouting, Routing, settings_with_directions

SEARCHING = "finding the land upstream"
COSTS = {TRACING: 1.0, bed.LAYING: 0.1}
FOOTPRINT = Footprint(per_cell=96, per_node=48)
ROUTING_SETTINGS = (*(field.name for field in fields(Preparation)), "keep_closed")


class RiverInputs(NamedTuple):
    dem: DemInput
    z_factor: float
    preparation: Preparation
    stream_area: float | None = None
    keep_closed: bool = False
    directions: DirectionInput | None = None
    accumulation: Input | None = None


class RasterTargets(NamedTuple):
    directions: Target | None
    accumulation: Target | None


NO_RASTERS = RasterTargets(None, None)


class _Sinks(NamedTuple):
    directions: Sink | None
    accumulation: Sink | None
    flat_cells: Sink | None


def _open_given(job: Job, inputs: RiverInputs, given: DirectionInput) -> tuple[Dem, Directions, Findings | None]:
    """Open a DEM and its given directions, with what the run that saved them found."""
    settings = settings_with_directions(job, inputs.preparation, "given_directions")
    for name, is_set in (("rivers", settings.rivers is not None), ("keep_closed", inputs.keep_closed)):
        if is_set:
            job.warn(f"⟦{name}⟧ is not used, since ⟦given_directions⟧ already say where the water goes.")
    dem = open_dem(job, inputs.dem, replace(settings, rivers=None), z_factor=inputs.z_factor, has_bed=True)
    directions = job.inputs.directions(given, reach=1)
    made_with = recorded_parameters(directions.source)
    job.parameters.update({name: made_with[name] for name in ROUTING_SETTINGS if name in made_with})
    job.parameters.update(barrier_width=float(settings.barrier_width))  # The bed goes by this run's.
    # The gaps that the directions cross need elevations.
    gap_width = dem.settings.gap_width or int(made_with.get("gap_width", 0))
    findings = saved_findings.read(job, directions)
    if findings is None:
        job.inputs.notes.append(
            "Flat land and closed depressions are not assessed, as Catchments from DEM did not save these directions."
        )
    return dem._replace(settings=replace(dem.settings, gap_width=gap_width)), directions, findings


def _trace_tile(routed: RoutedGrid, sinks: _Sinks, tile: Tile, summed: TileTotals, outlets: np.ndarray) -> TileSegments:
    """Cut a tile's streams into segments. While its totals are at hand, save and check them too."""
    if sinks.accumulation:
        routed.accumulator.store(sinks.accumulation, tile, summed)
    if sinks.directions:
        sinks.directions(tile, routed.directions(tile))
    if sinks.flat_cells:
        sinks.flat_cells(tile, inside(np.asarray(routed.flat_cells(tile)).view(np.uint8)))
    is_stream = routed.streams(summed)
    if routed.accumulator:
        lost_rivers.note(routed, tile, summed.totals, summed.mean_share)
        lost_rivers.note_greatest_area(routed, summed, is_stream)
    # Off the streams, the elevations are not needed.
    ground = routed.elevations(tile) if is_stream.any() else np.empty(0, routed.surface.reader.dtype)
    return crossings.trace_tile(routed, tile, summed, is_stream, ground, outlets)


def _with_closed_as_sinks(run: Run, routed: RoutedGrid, findings: Findings) -> RoutedGrid:
    """Say what ends in the closed depressions of a DEM that was routed so. No flow then runs through them."""
    ending_km2 = snapping.totals_at(run, routed, findings.closed.cells)
    closed_depressions.report_as_sinks(run, findings.closed, ending_km2, routed.surface.reader.unit)
    return replace(routed, findings=findings._replace(closed=closed_depressions.NONE))


class Rivers:
    """Opens the inputs and plans the job, and then makes its routed grid and its links.

    With given directions and their accumulation, only the land upstream of the outlets need be read. The panel's rivers
    come sooner: the closed depressions wait for ``add_closed``, and the accumulation is packed.
    """

    def __init__(
        self, job: Job, inputs: RiverInputs, targets: RasterTargets, has_outlets: bool, for_panel: bool = False
    ) -> None:
        threshold.check_stream_area(inputs.stream_area)
        if inputs.accumulation is not None and inputs.directions is None:
            raise FlowtileError(
                "⟦given_accumulation⟧ needs the ⟦given_directions⟧ that it was made from. Give both, or neither."
            )
        self._inputs = inputs
        self._for_panel = for_panel
        given = self._saved = None
        if inputs.directions:
            dem, given, self._saved = _open_given(job, inputs, inputs.directions)
        else:
            job.parameters.update({"keep_closed": True} if inputs.keep_closed else {})
            dem = open_dem(job, inputs.dem, inputs.preparation, z_factor=inputs.z_factor, has_bed=True)
        self.dem = dem
        totals = None if inputs.accumulation is None else job.inputs.accumulation(inputs.accumulation, in_tiles=False)
        # The sea can only be found in all of the DEM, and rasters are written whole.
        needs_all = not has_outlets or dem.settings.sea_level is not None or any(path is not None for path in targets)
        self._routing: Routing | None = None
        if given and totals and not needs_all:
            self._plan_upstream(job, dem, given, totals)
        else:
            self._plan_all(job, dem, given, targets)
        self.walls: ShapeLayer | None = self._preparer.walls

    def _plan_upstream(self, job: Job, dem: Dem, given: Directions, totals: Values) -> None:
        areas = Areas.in_km2(totals)
        if self._inputs.stream_area is None and not tag(totals.source, LAND_TAG):
            job.inputs.notes.append(
                f"{totals.source.name} does not record how much land it has, so ⟦stream_area⟧ goes by all its cells, "
                "nodata included."
            )
        self.plan = plan = Plan(job, FOOTPRINT._replace(per_node=0), visits_all=False)
        self._preparer = Preparer(plan, dem)
        width = dem.settings.barrier_width
        self._given = RoutedGrid(plan.grid, plan.tiling, given, areas=areas, barrier_width=width, findings=self._saved)
        self._land_cells = threshold.land_cells_of(totals.source)

    def _plan_all(self, job: Job, dem: Dem, given: Directions | None, targets: RasterTargets) -> None:
        self._cell_areas = cell_areas_in("km2", job.inputs.grid, is_packed=self._for_panel)
        self.plan = plan = Plan(job, largest(dem.footprint, accumulation.footprint(self._cell_areas), FOOTPRINT))
        self._totals_output = plan.optional_output(
            targets.accumulation, self._cell_areas.content, is_seen_from_afar=not self._for_panel
        )
        self._direction_output = self._doubts_output = None
        if targets.directions is not None:
            self._direction_output = direction.declare_output(plan, DirectionOutput(targets.directions, "flowtile"))
        if self._saved or not given:
            self._doubts_output = saved_findings.declare_output(plan, targets.directions)
        inputs = self._inputs
        finds_closed = inputs.keep_closed or not self._for_panel
        wanted = ByProducts(finds_closed=finds_closed, stream_area=inputs.stream_area, keep_closed=inputs.keep_closed)
        self._routing = Routing(plan, dem, given, wanted)
        self._preparer = self._routing.preparer

    def rerouting(self) -> Rerouting | None:
        """Plan to route the DEM again. None if the directions are given."""
        if self._routing is None or self._inputs.directions:
            return None
        return Rerouting(self.plan, self._routing, self._cell_areas)

    def begin(self, later_costs: Mapping[str, float]) -> Run:
        self.plan.job.warn_of_units()
        if self._routing:
            return self.plan.begin({**self._routing.costs, **COSTS, **later_costs})
        return self.plan.begin({**self._preparer.costs, SEARCHING: 0.4, **COSTS, **later_costs}, passes=0)

    def only_closed_depressions(self) -> ClosedDepressions:
        """Begin the job, and look for the closed depressions in place of routing the DEM."""
        if self._routing is None:
            raise RuntimeError("Only a part of the DEM is planned.")
        run = self.plan.begin({**self._preparer.costs_before_breaching, **closed_depressions.COSTS})
        return self._routing.closed_depressions(run, self._preparer.before_breaching(run))

    def route(self, run: Run) -> RoutedGrid:
        """Make the routed grid, with its areas in km² and its stream area."""
        if self._routing:
            routed = self._routing.with_areas(run, self._cell_areas)
            land_cells = routed.inflows.cell_counts.valid
        else:
            routed = replace(self._given, surface=self._preparer.mark(run))
            land_cells = self._land_cells
        routed = replace(routed, stream_area=threshold.choose_stream_area(run, self._inputs.stream_area, land_cells))
        if routed.findings and self._inputs.keep_closed and not routed.given:
            return _with_closed_as_sinks(run, routed, routed.findings)
        return replace(routed, findings=routed.findings or self._saved)

    def _sinks(self, run: Run, routed: RoutedGrid) -> _Sinks:
        if not self._routing:
            return _Sinks(None, None, None)
        totals, directions, doubts = self._totals_output, self._direction_output, self._doubts_output
        totals_sink = accumulation.open_sink(totals, routed.inflows) if totals else None
        flat_sink = None
        if directions and doubts and routed.findings:
            flat_sink = saved_findings.open_sink(run, routed, routed.findings, doubts, directions)
        return _Sinks(direction.sink_for_codes(directions) if directions else None, totals_sink, flat_sink)

    def trace(self, run: Run, routed: RoutedGrid, outlet_cells: np.ndarray) -> Links:
        """Find the stream links, which end at junctions and at the outlets. The rasters are saved on the way."""
        if run.cache:  # The stage is still that in which ``Routing.route`` kept the directions.
            run.cache.extend_stage((saved_findings.SUMMING, TRACING), routed.stream_area)
        action = partial(_trace_tile, routed, self._sinks(run, routed))
        outlets = Seeds(run.tiling, outlet_cells, np.ones_like(outlet_cells))
        collector = SegmentCollector(run, "stream_area")
        for _, segments in routed.each_tile(run, TRACING, action, lambda tile: (outlets.cells(tile),)):
            collector.add(segments)
        lost_rivers.warn(run, routed)
        links = collector.links(outlet_cells)
        run.facts["greatest_area"] = float(links.accumulation.max(initial=routed.stream_area))
        return links

    def lay_bed(self, run: Run, routed: RoutedGrid, links: Links) -> tuple[RoutedGrid, Crossings]:
        """Give the grid the bed of its streams, and find the crossings on those."""
        finder = CrossingFinder(routed)
        humps = bed.humps(run, routed, links, finder.look)
        found = finder.crossings()
        if routed.only is None:
            lost_rivers.warn_of_dams(run, routed, found)
        return replace(routed, humps=humps), found

    def with_culverts(self, run: Run, routed: RoutedGrid, found: Crossings) -> Crossings:
        """Add the given culverts to some crossings, and log how many there are."""
        km2_at = partial(snapping.totals_at, run, routed)
        if lines := self._preparer.culvert_lines:
            found = given_culverts.added_to(run, routed, found, lines, km2_at)
        found = found.ranked()
        crossings.report(run, routed, found)
        return found


def draw(
    job: Job, inputs: RiverInputs, rasters: RasterTargets, lines: FeatureTarget, crossing_lines: FeatureTarget
) -> float:
    """Write all the rivers of a DEM, their crossings and its rasters. Returns the stream area."""
    rivers = Rivers(job, inputs, rasters, has_outlets=False, for_panel=True)
    write_lines = open_features(rivers.plan, lines, Schema(LINE, STREAM_FIELDS))
    write_crossings = open_features(rivers.plan, crossing_lines, Schema(LINE, PANEL_CROSSING_FIELDS))
    run = rivers.begin({DRAWING: 0.3})

    routed = rivers.route(run)
    links = rivers.trace(run, routed, NO_CELLS)
    routed, on_streams = rivers.lay_bed(run, routed, links)
    ranked = rivers.with_culverts(run, routed, on_streams)
    with run.phase(DRAWING):
        if write_lines and write_crossings:
            write_crossings(crossings.tables(routed, ranked, for_panel=True))
            write_lines(link_tables(run.grid, links, run.advance))
    job.hosted.facts["lacks_closed"] = bool(not routed.given and routed.findings and routed.findings.closed is ABSENT)
    return routed.stream_area


def add_closed(job: Job, inputs: RiverInputs, directions: PathLike) -> None:
    """Find the closed depressions, and add them to the findings that ``draw`` has saved with some directions."""
    rivers = Rivers(job, inputs, NO_RASTERS, has_outlets=False, for_panel=True)
    findings = job.publisher.claim(os.fspath(directions) + DOUBTS_ENDING)
    saved_findings.add_closed(findings, rivers.only_closed_depressions())
