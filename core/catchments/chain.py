"""Route the DEM, place the outlets, trace the streams, label and measure the land, and write it all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basins import areas, outlines
from ..basins.areas import Areas, TileAreas
from ..basins.delineation import LABELLING
from ..basins.outlets import Gauges, Outlet
from ..basins.outlines import Outlines
from ..basins.placement import COSTS as PLACEMENT_COSTS
from ..basins.placement import OUTLETS_IN_LOG, Placement
from ..basins.polygons import Polygons
from ..common.options import SPLITS, check_above_0, check_choice
from ..common.wording import counted
from ..engine.limits import Footprint
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tile
from ..flow import accumulation, lost_rivers, threshold
from ..flow.accumulation import Accumulator
from ..flow.contributions import Contributions
from ..jobs.job import Job
from ..routed_dem import Extras, Router
from ..routing.direction import DirectionOutput
from ..routing.facets import slopes_of
from ..routing.kept_codes import KeptCodes
from ..streams.links import Links
from ..streams.network import TRACING
from ..streams.segments import NO_CELLS, Gathered
from ..terrain.preparation import Terrain
from ..terrain.surface import Surface
from ..walks import downstream
from ..walks.downstream import Inflows
from ..walks.labels import FOLLOWING, Known, Labeller, Labelling, Seeds
from . import doubts, network, relief
from .network import Parts, Tracer
from .relief import Relief, TileRelief
from .report import MOST_CATCHMENTS
from .results import WRITING, Results, Targets
from .statistics import Measured, Numbers

WHOLE, BETWEEN, LINKS = SPLITS
PATHS = "measuring paths"
# A gauge stays as near to its own place as it can, and does not slide along the river for the last few per cent.
AREA_TOLERANCE = 0.1
COSTS = {**PLACEMENT_COSTS, TRACING: 1.0, FOLLOWING: 0.4, LABELLING: 2.0, PATHS: 0.3, WRITING: 0.5}


class Request(NamedTuple):
    gauges: Gauges | None
    split: str
    stream_area: float | None
    z_factor: float


class Catchments(NamedTuple):
    polygon_count: int
    stream_area: float  # In km², as given or as chosen.
    outlets: list[Outlet]  # One for each point, in order; or with no points, for each river's mouth.


class _Land(NamedTuple):
    areas: TileAreas
    relief: TileRelief
    outlines: Outlines


@dataclass(frozen=True)
class _Surveyor:
    labeller: Labeller
    kept: KeptCodes
    own: Surface
    z_factor: float
    is_charted: np.ndarray  # By label.

    def __call__(self, tile: Tile, known: Known) -> _Land | None:
        if known.is_blank:
            return None
        grid, painted, heights = self.labeller.grid, self.labeller.paint(tile, known), self.own.tile(tile, halo=True)
        slopes = slopes_of(grid, tile, heights, self.z_factor * self.own.reader.source.scale)
        return _Land(
            areas.measure(grid, tile, painted, np.isnan(heights), self.kept.level_cells(tile)),
            relief.measure(grid, tile, painted, heights, slopes, self.is_charted),
            outlines.trace(self.labeller.tiling, tile, painted),
        )


def _seeds_at(job: Job, cells: np.ndarray) -> Seeds:
    labels = np.flatnonzero(cells != NOWHERE)
    return Seeds(job.tiling, cells[labels], labels)


def _trace_streams(
    job: Job, surface: Surface, tracer: Tracer, inflows: Inflows, outlets: np.ndarray
) -> tuple[Links, Gathered]:
    gathered, seeds, ends, greatest = Gathered(job, "stream_area"), _seeds_at(job, outlets), [], 0.0
    for _, traced in job.each_tile(TRACING, tracer, lambda tile: (*inflows.of(tile), seeds.cells(tile))):
        gathered.add(traced.segments)
        ends.append(traced.river_ends)
        greatest = max(greatest, traced.greatest_area)
    lost_rivers.warn_of_gaps(job, surface, tracer.kept, ends)
    links = job.aside(gathered.count, lambda: Links(gathered.take_segments(), outlets[outlets != NOWHERE]))
    if greatest and not links.count:
        threshold.warn_of_large_stream_area(job, greatest)
    return links, gathered


def _measure_land(job: Job, surveyor: _Surveyor, parts: Parts) -> tuple[Areas, Relief, Polygons]:
    labelling = Labelling.of_all(job, surveyor.labeller, _seeds_at(job, parts.last_cell))
    measured, heights, polygons = Areas(parts.point.size - 1), Relief(parts.point.size - 1), Polygons(job)
    for _, land in job.each_tile(LABELLING, surveyor, labelling.known):
        if land:
            measured.add(land.areas)
            heights.add(land.relief)
            polygons.add(land.outlines)
    return measured, heights, polygons


def _most_wanted(parts: Parts, links: Links, by_number: bool) -> np.ndarray:
    """The labels in order of interest: the user's points as they come, or else the largest first."""
    labels, largest = np.flatnonzero(parts.last_cell != NOWHERE), np.zeros(parts.point.size)
    np.maximum.at(largest, parts.of_link, links.accumulation)
    return labels if by_number else labels[np.argsort(-largest[labels], kind="stable")]


def _mouths(job: Job, parts: Parts, labels: np.ndarray, measured: Areas) -> list[Outlet]:
    x, y = job.inputs.grid.centre(*np.divmod(parts.last_cell[labels], job.tiling.columns))
    mouths = [
        Outlet(f"Catchment {label}", east, north, label)
        for label, east, north in zip(labels.tolist(), x.tolist(), y.tolist())
    ]
    for mouth in mouths:
        mouth.take_numbers(measured)
    largest = sorted(mouths, key=lambda mouth: -(mouth.total_km2 or 0))[:OUTLETS_IN_LOG]
    job.findings += [f"{mouth.name} drains {mouth.total_km2:,.6g} km²." for mouth in largest]
    return mouths


def delineate(job: Job, terrain: Terrain, request: Request, targets: Targets) -> Catchments:
    gauges, split, stream_area, z_factor = request
    check_choice(split, SPLITS, "a split")
    check_above_0(z_factor=z_factor)
    threshold.check_stream_area(stream_area)
    if gauges:
        gauges.check(has_accumulation=True)
    shares = Contributions(job.inputs.grid, None, "km2", include_self=True)
    terrain.divide(accumulation.footprint(shares), Footprint(per_cell=96, per_node=48))
    results, totals = (
        Results(job, targets),
        None if targets.accumulation is None else job.output(targets.accumulation, shares.content),
    )
    router = Router(
        job, terrain, Extras(None if targets.directions is None else DirectionOutput(targets.directions, "flowtile"))
    )
    job.warn_of_units()
    job.begin({**router.costs, **COSTS})

    kept, accumulator = router.kept, Accumulator(job.tiling, router.kept.codes, shares)
    inflows = downstream.solve(job, router.route(accumulator.survey), shares.dtype)
    stream_area = threshold.choose_stream_area(job, stream_area, inflows.census.valid)
    rivers = network.rivers_of(accumulator, kept, inflows, stream_area)
    placement = Placement(job, rivers, gauges) if gauges else None
    outlets = np.append(np.int64(NOWHERE), placement.cells if placement else NO_CELLS)  # By the number of the point.
    tracer = Tracer(accumulator, kept, stream_area, totals.sink() if totals else None)
    links, gathered = _trace_streams(job, terrain.surface, tracer, inflows, outlets)
    job.facts["greatest_area"] = float(links.accumulation.max(initial=stream_area))
    parts, label_at_outlet = network.divide(links, outlets if placement else None, by_link=split == LINKS)
    job.facts["highest_order"] = int(links.strahler.max(initial=1))

    whole, own, labels = (
        split == WHOLE,
        terrain.surface.own,
        _most_wanted(parts, links, bool(placement) and split != LINKS),
    )
    charted = labels[: 0 if targets.report is None else MOST_CATCHMENTS]
    labeller = Labeller(job.inputs.grid, job.tiling, kept.ending_at_gaps, measured=True)
    is_charted = np.zeros(parts.point.size, np.bool_)
    is_charted[labels if whole and placement and charted.size else charted] = True
    surveyor = _Surveyor(labeller, kept, own, z_factor, is_charted)
    land, heights, polygons = _measure_land(job, surveyor, parts)
    measured = Measured(parts, land, heights, links, gathered.cells, kept)
    with job.phase(PATHS):
        numbers = Numbers(job, own, measured, whole, z_factor, charted)
    job.findings.append(f"{counted(labels.size, 'catchment')} and {counted(links.count, 'stream link')}.")
    if placement:
        for outlet in placement.outlets:
            outlet.basin = outlet.basin and int(label_at_outlet[outlet.basin])
        placement.report(land, own_areas=split == BETWEEN)
    found = placement.outlets if placement else _mouths(job, parts, label_at_outlet[1:], land)
    doubted = doubts.assess(job, land, labels, placement)
    results.write_layers(measured, numbers, doubted, polygons, whole)
    results.write_report(numbers, doubted, charted, found if placement else [], stream_area)
    return Catchments(labels.size, stream_area, found)
