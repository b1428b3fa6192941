"""Where the catchments' flow comes from: all of a DEM, or the part of given rasters that lies above the outlets."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ...basins import snapping
from ...basins.areas import Areas
from ...basins.placement import CheckedOutlets, Placement
from ...basins.rivers import Rivers, km2_of_cell, km2_per_unit
from ...basins.upstream_tiles import label_upstream_of
from ...common.codes import NODATA
from ...common.options import Preparation
from ...common.wording import amount, verbatim
from ...engine.limits import Footprint, largest
from ...engine.tiling import Tile
from ...flow import accumulation, threshold
from ...flow.contributions import cell_areas_in, least_to_reach
from ...hollows import closed as closed_hollows
from ...jobs.inputs import DirectionInput
from ...jobs.job import Job
from ...jobs.plan import Plan
from ...jobs.run import Run
from ...rasters.content import LAND_TAG, recorded_parameters, tag
from ...rasters.directions import Directions
from ...rasters.reading import Values
from ...routing.given import GivenCodes
from ...routing.kept_codes import MarkedCodes
from ...terrain import odd_heights
from ...terrain.dem import Dem, open_dem
from ...terrain.outfalls import Outfalls
from ...terrain.surface import Surface
from ...walks.labels import Labeller
from ..drained import DrainedDem, drain, find_streams, with_closed_as_sinks
from ..router import ClosedSearch, Extras, GivenRouter, Router, settings_with_directions
from . import sub_basins
from .request import Inputs, RasterTargets, Request
from .saved_routing import Findings, RoutingFiles, saved_findings
from .sub_basins import Network

SEARCHING = "finding the land upstream"
FOOTPRINT = Footprint(per_cell=96, per_node=48)
# A given accumulation is wrong if it is off by this factor. Cells that are counted on lat/lon are off by less.
GROSS_MISMATCH = 1.5
ROUTING_SETTINGS = (*(field.name for field in fields(Preparation)), "keep_closed")


class Flow(NamedTuple):
    surface: Surface
    directions: MarkedCodes
    rivers: Rivers  # In km².
    stream_area: float
    findings: Findings | None
    # Only for given directions. Padded with the neighbours: where they are missing, so that land may be cut off.
    undirected: Callable[[Tile], np.ndarray] | None
    trace: Callable[[Run, Placement | None], Network]

    @property
    def raw(self) -> Surface:
        return self.surface.raw


def _findings_of(run: Run, drained: DrainedDem) -> Findings:
    peak = odd_heights.impossible_peak(run, drained.surface.reader)
    closed = drained.closed or closed_hollows.NONE
    return Findings(drained.directions.level_cells, closed, drained.has_collar, peak.cell if peak else None)


class Given(NamedTuple):
    directions: Directions
    findings: Findings | None

    def undirected(self, outfalls: Outfalls) -> Callable[[Tile], np.ndarray]:
        nodata_is_sea = "sea_level" in recorded_parameters(self.directions.source)
        return partial(_undirected, None if nodata_is_sea else self.directions, outfalls)


def _undirected(directions: Directions | None, outfalls: Outfalls, tile: Tile) -> np.ndarray:
    if directions is None:
        return np.zeros(tile.padded, np.bool_)
    is_missing = directions.tile(tile, halo=True) == NODATA
    is_sea = outfalls.sea_of(tile)
    return is_missing if is_sea is None else is_missing & ~is_sea


class WholeDem:
    """Routes it, or takes given directions, and adds up the flow everywhere."""

    passes = 2

    def __init__(self, job: Job, dem: Dem, given: Given | None, request: Request, targets: RasterTargets) -> None:
        self.dem = dem
        self._given = given
        self._request = request
        self._cell_areas = cell_areas_in("km2", job.inputs.grid)
        self.plan = Plan(job, largest(dem.footprint, accumulation.footprint(self._cell_areas), FOOTPRINT))
        self._files = RoutingFiles(self.plan, targets, self._cell_areas.content, not given or bool(given.findings))
        search = Extras(closed=ClosedSearch(request.stream_area, request.keep_closed))
        self._router = GivenRouter(self.plan, dem, given.directions) if given else Router(self.plan, dem, search)
        self.costs = {**self._router.costs, **sub_basins.COSTS}

    def flow(self, run: Run) -> Flow:
        streams = find_streams(run, drain(run, self._router, self._cell_areas), self._request.stream_area)
        if self._request.keep_closed and not self._given:
            streams = with_closed_as_sinks(run, streams)
        drained = streams.drained
        known = self._given.findings if self._given else _findings_of(run, drained)
        return Flow(
            surface=drained.surface,
            directions=drained.directions,
            rivers=streams.to_snap_to(),
            stream_area=streams.area,
            findings=known,
            undirected=self._given.undirected(drained.surface.outfalls) if self._given else None,
            trace=partial(sub_basins.trace_all, streams, self._files.saver(run, drained, known)),
        )

    def check_areas(self, run: Run, flow: Flow, gauged: CheckedOutlets, areas: Areas) -> None:
        """They are its own."""


@dataclass(frozen=True)
class GivenAreas:
    """An accumulation in km², with each cell's own area."""

    reader: Values
    km2_per_unit: Callable[[np.ndarray], np.ndarray]
    has_own_share: bool

    def __call__(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        rows = np.arange(top, top + height)[:, None]
        km2 = self.reader.window(top, left, height, width) * self.km2_per_unit(rows)
        return km2 if self.has_own_share else km2 + km2_of_cell(self.reader.grid, rows)


def given_areas(totals: Values) -> GivenAreas:
    return GivenAreas(totals, km2_per_unit(totals), bool(recorded_parameters(totals.source).get("include_self", True)))


class LandUpstream:
    """Reads only the tiles above the outlets, from given directions and their accumulation."""

    passes = 0

    def __init__(self, job: Job, dem: Dem, given: Given, totals: Values, stream_area: float | None) -> None:
        self.dem = dem
        self._given = given
        self._totals = totals
        self._areas = given_areas(totals)
        self._stream_area = stream_area
        if stream_area is None and not tag(totals.source, LAND_TAG):
            job.inputs.notes.append(
                f"{totals.source.name} does not record how much land it has, so ⟦stream_area⟧ goes by all its cells, "
                "nodata included."
            )
        self.plan = Plan(job, FOOTPRINT._replace(per_node=0), visits_all=False)
        self.costs = {SEARCHING: 0.4, **sub_basins.COSTS}

    def flow(self, run: Run) -> Flow:
        directions = GivenCodes(run.tiling, self._given.directions)
        area = threshold.choose_stream_area(run, self._stream_area, threshold.land_cells_of(self._totals.source))
        rivers = Rivers(
            codes=self._given.directions.window,
            totals=self._areas,
            name=self._totals.source.name,
            threshold=least_to_reach(area),
            threshold_setting="stream_area",
            km2_per_unit=lambda rows: 1.0,
        )
        trace = partial(self._trace, directions, rivers.threshold)
        undirected = self._given.undirected(Outfalls())
        return Flow(self.dem.raw, directions, rivers, area, self._given.findings, undirected, trace)

    def _trace(self, directions: GivenCodes, least_km2: float, run: Run, placed: Placement | None) -> Network:
        tiles = []
        if placed:
            labeller = Labeller(run.grid, run.tiling, directions.ending_at_gaps)
            tiles = label_upstream_of(run, labeller, placed.seats.seeds(run.tiling), SEARCHING).tiles
        return sub_basins.trace_given(directions, self._areas, least_km2, tiles, run, placed)

    def check_areas(self, run: Run, flow: Flow, gauged: CheckedOutlets, areas: Areas) -> None:
        """A wrong accumulation leaves the catchments right, but not the streams."""
        outlets = [outlet for outlet in gauged.outlets if outlet.basin]
        km2 = areas.total_km2[areas.main_outflow[gauged.basins[gauged.basins > 0]]]
        x, y = np.array([(outlet.x, outlet.y) for outlet in outlets]).reshape(-1, 2).T
        rows, columns = np.round(run.grid.locate(x, y)).astype(np.int64)
        said = snapping.surroundings(run, flow.rivers, rows, columns, lambda _: run.check_cancel()).total
        slack = 2 * km2_of_cell(run.grid, rows)
        wrong = np.flatnonzero((said > GROSS_MISMATCH * km2 + slack) | (km2 > GROSS_MISMATCH * said + slack))
        if not wrong.size:
            return
        first = wrong[0]
        seen = f"gives {amount(said[first])} km²" if said[first] else "is nodata"
        cause = " Unless Flowtile made it, it is taken to count cells." if said[first] else ""
        run.warn(
            f"{self._totals.source.name} {seen} at {verbatim(outlets[first].name)}, where the directions give "
            f"{amount(km2[first])} km², so the streams and the snapping may be wrong.{cause} Leave "
            "⟦given_accumulation⟧ out to have it worked out."
        )


def _open_given(job: Job, inputs: Inputs, request: Request, given: DirectionInput) -> tuple[Dem, Given]:
    settings = settings_with_directions(job, inputs.preparation, "given_directions")
    for name, is_set in (("rivers", settings.rivers is not None), ("keep_closed", request.keep_closed)):
        if is_set:
            job.warn(f"⟦{name}⟧ is not used, since ⟦given_directions⟧ already say where the water goes.")
    dem = open_dem(job, inputs.dem, replace(settings, rivers=None), z_factor=inputs.z_factor)
    directions = job.inputs.directions(given, reach=1)
    made_with = recorded_parameters(directions.source)
    job.parameters.update({name: made_with[name] for name in ROUTING_SETTINGS if name in made_with})
    # The gaps that the directions cross need heights.
    gap_width = dem.settings.gap_width or int(made_with.get("gap_width", 0))
    findings = saved_findings(job, directions)
    if findings is None:
        job.inputs.notes.append(
            "Flat land and closed hollows are not assessed, as Catchments from DEM did not save these directions."
        )
    return dem._replace(settings=replace(dem.settings, gap_width=gap_width)), Given(directions, findings)


def routing_for(job: Job, inputs: Inputs, request: Request, targets: RasterTargets) -> WholeDem | LandUpstream:
    inputs.check()
    if inputs.directions is None:
        if request.keep_closed:
            job.parameters.update(keep_closed=True)
        dem = open_dem(job, inputs.dem, inputs.preparation, z_factor=inputs.z_factor)
        return WholeDem(job, dem, None, request, targets)
    dem, given = _open_given(job, inputs, request, inputs.directions)
    totals = None if inputs.accumulation is None else job.inputs.accumulation(inputs.accumulation, in_tiles=False)
    # The sea can only be found in all of the DEM, and rasters are written whole.
    needs_all = not request.gauges or dem.settings.sea_level is not None or any(path is not None for path in targets)
    if totals is None or needs_all:
        return WholeDem(job, dem, given, request, targets)
    return LandUpstream(job, dem, given, totals, request.stream_area)
