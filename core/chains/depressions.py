"""Depressions and ponding: find the pits and their passes, measure the depressions, let it rain, and write."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks import leaks, odd_elevations
from ..common.errors import FlowtileError
from ..common.fields import DEPRESSION_FIELDS
from ..common.options import Preparation
from ..common.wording import amount, counted, size_text
from ..depressions import inventory, overflow, pit_basins, spill_tree, water
from ..depressions.inventory import Contents, Inventory
from ..depressions.overflow import Overflows
from ..depressions.pit_basins import Painter, PitBasins, TilePits
from ..depressions.ponds import levels_over_pits, merge_tree
from ..depressions.spill_tree import SpillTree
from ..engine import limits
from ..engine.limits import Footprint, largest
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tile, inside
from ..flow.contributions import SQUARE_METRES, least_to_reach
from ..jobs.features import FeatureTarget, open_features
from ..jobs.inputs import DemInput
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import DEPTH
from ..rasters.outputs import Output, Sink
from ..routed_grid import RoutedGrid
from ..terrain.dem import Dem, open_dem
from ..terrain.preparation import Preparer
from ..terrain.surface import Surface
from ..vectors.files import Schema
from ..vectors.table import Table, null_if_0
from ..vectors.wkb import MULTIPOLYGON
from .filled_dem import difference_content

RAINING, FLOODING, DRAWING = "filling ponds", "writing depths", "drawing polygons"
COSTS = {**pit_basins.COSTS, **leaks.COSTS, **spill_tree.COSTS, **inventory.COSTS, DRAWING: 2.0}
FOOTPRINT = Footprint(per_cell=80, per_node=24)
BYTES_PER_PIT = 400
# On the map, at most so many depressions stand out, and none with less than this share of the greatest volume.
MOST_THAT_STAND_OUT, NOTABLE_SHARE = 20, 0.001


class Depressions(NamedTuple):
    polygon_count: int
    volume_m3: float  # Of all the depressions, listed or not.
    stored_m3: float | None  # After the rain,
    outflow_m3: float | None  # and what has left the DEM.


class DepressionRequest(NamedTuple):
    rain: float | None  # In mm.
    min_depth: float
    z_factor: float

    def check(self) -> None:
        if self.rain is not None and not 0 <= self.rain < math.inf:
            raise FlowtileError(f"⟦rain⟧ is {self.rain:g}. Give 0 or more millimetres, or leave it out to fill all.")
        if not 0 <= self.min_depth < math.inf:
            raise FlowtileError(f"⟦min_depth⟧ is {self.min_depth:g}. Give a depth of 0 or more, in the DEM's unit.")


class DepressionTargets(NamedTuple):
    polygons: FeatureTarget | None
    depths: Target | None


def _open(job: Job, raster: DemInput, settings: Preparation, request: DepressionRequest) -> Dem:
    unwanted = [name for name in ("rivers", "sinks", "max_cut") if getattr(settings, name) is not None]
    if unwanted or settings.breach_distance:
        raise FlowtileError(
            f"⟦{(unwanted or ['breach_distance'])[0]}⟧ would take depressions away. Leave it out, or run Prepare DEM "
            "first."
        )
    job.parameters.update({name: float(value) for name, value in request._asdict().items() if value is not None})
    return open_dem(job, raster, settings, breach_distance=0, z_factor=request.z_factor)


def _check_room(free_memory: int, pit_count: int) -> None:
    if pit_count * BYTES_PER_PIT > free_memory:
        raise FlowtileError(
            f"The DEM has more than {pit_count:,} pits, which take {BYTES_PER_PIT} bytes each, and "
            f"{size_text(free_memory)} of memory is free. Split it along its divides, or resample it to larger cells."
        )


def _pond_levels(
    run: Run, tree: SpillTree, depressions: Inventory, contents: Contents, rain: float, flow: Overflows
) -> np.ndarray:
    """Find the level of the water over each pit."""
    with run.phase(RAINING):
        inflows = rain * tree.square_metres + np.bincount(depressions.inlet, flow.passed_on, tree.square_metres.size)
        wet_cells = contents.wet_cells.mapped(to_change=True)
        return levels_over_pits(run, merge_tree(run, tree, wet_cells), inflows, wet_cells)


def _write_tile(paint: Painter, dtype: np.dtype, sink: Sink, tile: Tile, pits: TilePits, levels: np.ndarray) -> None:
    sink(tile, inside(water.depths(paint(tile, pits.ring), levels, paint.surface.reader.source.scale, dtype)))


def _write_depths(run: Run, basins: PitBasins, levels: np.ndarray, output: Output) -> None:
    def known(tile: Tile) -> tuple[TilePits, np.ndarray]:
        pits = basins.pits_of(tile)
        return pits, levels[pits.table]

    write = partial(_write_tile, basins.paint, output.content.dtype, output.sink())
    for _ in run.each_tile(FLOODING, write, known):
        pass


def _fields(
    run: Run, surface: Surface, depressions: Inventory, labels: np.ndarray, contents: Contents, flow: Overflows | None
) -> dict[str, np.ndarray]:
    """Return the values of each field in DEPRESSION_FIELDS, by depression."""
    metres = surface.reader.metres_per_stored
    volume = contents.water.volume
    below = depressions.tree.below
    null = np.ma.masked_all(labels.size)
    spills = run.aside(
        labels.size, partial(overflow.least_rain_to_spill, depressions.tree, depressions.own_land, volume)
    )
    return {
        "hollow": labels,
        "downstream": null_if_0(np.where(below == NOWHERE, 0, depressions.tree.inherited(labels)[below])),
        "level": surface.unpacked(depressions.level),
        "depth": depressions.depth * surface.reader.source.scale,
        "area_m2": contents.water.square_metres,
        "volume_m3": volume * metres,
        "total_km2": depressions.total_land / SQUARE_METRES["km2"],
        "spills_mm": 1000 * spills * metres,
        "stored_m3": flow.stored * metres if flow else null,
        "inflow_m3": (flow.stored + flow.passed_on) * metres if flow else null,
        "overflow_m3": flow.passed_on * metres if flow else null,
    }


def _tables(run: Run, contents: Contents, fields: dict[str, np.ndarray]) -> Iterator[Table]:
    listed = np.flatnonzero(fields["hollow"])
    for labels, shapes in contents.polygons.batches(run.advance):
        yield Table(shapes, [fields[name][listed[labels - 1]] for name, _ in DEPRESSION_FIELDS])


def _report_deepest(run: Run, dem: Dem, depressions: Inventory) -> None:
    if depressions.depth.size:
        deepest = depressions.depth.argmax()
        depth = dem.reader.unit.text(depressions.depth[deepest] * dem.reader.source.scale)
        place = run.grid.describe_place(*divmod(int(depressions.lowest_cell[deepest]), run.grid.columns))
        run.summary.append(f"The deepest depression is {depth} deep, at {place}.")


def _report(run: Run, dem: Dem, request: DepressionRequest, fields: dict[str, np.ndarray], land: float) -> Depressions:
    """Log the totals, and return them. ``land`` is the area of the whole DEM, in square metres."""
    volumes = fields["volume_m3"]
    listed = np.sort(volumes[fields["hollow"] > 0])
    largest_volumes = listed[-MOST_THAT_STAND_OUT:] if listed.size else [0.0]
    run.facts["large_volume"] = float(max(largest_volumes[0], NOTABLE_SHARE * largest_volumes[-1]))
    run.summary.append(
        f"{counted(volumes.size, 'depression')}, of {amount(volumes.sum())} m³ in all. Those at least "
        f"{dem.reader.unit.text(request.min_depth)} deep are listed: {listed.size:,}."
    )
    if request.rain is None:
        return Depressions(listed.size, float(volumes.sum()), None, None)
    fallen = request.rain / 1000 * land
    stored = float(fields["stored_m3"].sum())
    outflow = max(fallen - stored, 0.0)
    run.summary.append(
        f"Of the {amount(fallen)} m³ that {request.rain:g} mm of rain bring, {amount(stored)} m³ pond and "
        f"{amount(outflow)} m³ leave the DEM. Nothing soaks in, and there are no sewers."
    )
    return Depressions(listed.size, float(volumes.sum()), stored, outflow)


def find(
    job: Job, raster: DemInput, settings: Preparation, request: DepressionRequest, targets: DepressionTargets
) -> Depressions:
    request.check()
    dem = _open(job, raster, settings, request)
    plan = Plan(job, largest(dem.footprint, FOOTPRINT))
    write_polygons = open_features(plan, targets.polygons, Schema(MULTIPOLYGON, DEPRESSION_FIELDS))
    depths = plan.optional_output(targets.depths, difference_content(dem, DEPTH))
    states = plan.tile_store()
    directions = plan.store_after(states)
    preparer = Preparer(plan, dem)
    job.warn_of_units()
    job.warn_if_degrees()
    needs_levels = depths is not None and request.rain is not None
    run = plan.begin({**preparer.costs, **COSTS, RAINING: 0.8 * needs_levels, FLOODING: 1.2 * bool(depths)})

    surface = preparer.prepare(run)
    basins = pit_basins.find_pit_basins(
        run, surface, states, directions, partial(_check_room, limits.available_memory())
    )
    run.warn_if_empty(basins.land_cells)
    odd_elevations.warn_of_unit(run, dem.reader, odd_elevations.sample_elevations(run, dem.reader))
    leaks.warn_of_leaks(run, RoutedGrid(run.grid, run.tiling, kept=directions, surface=surface))
    tree = spill_tree.spill_tree(run, basins)
    depressions = inventory.inventory_of(tree)
    is_listed = depressions.depth * dem.reader.source.scale >= least_to_reach(request.min_depth)
    labels = np.cumsum(is_listed, dtype=np.int64) * is_listed
    contents = inventory.survey_contents(run, basins, depressions, labels * bool(write_polygons), needs_levels)

    flow = None
    levels = tree.level
    if request.rain is not None:
        rain = request.rain / 1000 / dem.reader.metres_per_stored
        flow = overflow.after_rain(depressions.tree, depressions.own_land, contents.water.volume, rain)
        levels = _pond_levels(run, tree, depressions, contents, rain, flow) if needs_levels else levels
    if depths:
        _write_depths(run, basins, levels, depths)
    with run.phase(DRAWING):
        fields = _fields(run, surface, depressions, labels, contents, flow)
        if write_polygons:
            write_polygons(_tables(run, contents, fields))
    _report_deepest(run, dem, depressions)
    return _report(run, dem, request, fields, land=float(tree.square_metres.sum()))
