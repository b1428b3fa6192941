"""Making the routed grid with which a chain begins: from a DEM, or from a DEM and given directions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..checks import coast, earthworks
from ..common.options import Preparation
from ..depressions import closed as closed_depressions
from ..depressions.closed import ClosedDepressions
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, Tiling
from ..flow import accumulation
from ..flow.accumulation import Accumulator
from ..flow.contributions import Contributions
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.directions import Directions
from ..rasters.encodings import encoding_named
from ..rasters.outputs import Sink
from ..routed_grid import ABSENT, Findings, RoutedGrid
from ..routing import direction, flats
from ..routing.direction import DirectionOutput
from ..routing.flat_tile import Rim
from ..terrain import fill
from ..terrain.dem import Dem
from ..terrain.noise import Noise
from ..terrain.preparation import Preparer, Unbreached
from ..terrain.surface import Surface, cache_passes_over
from ..walks import downstream
from .filled_dem import FilledOutput

COSTS = {fill.SPILLING: 1.2, fill.RAISING: 1.9, flats.JOINING: 0.2, flats.DRAINING: 1.0}
# What to do with a tile as soon as its directions are kept, while they are still in the processor's cache.
Then = Callable[[Tile], Any]
LastPass = Iterator[tuple[Tile, Any]]


class ByProducts(NamedTuple):
    """What is wanted of a DEM's routing, beside the routed grid."""

    directions: DirectionOutput | None = None
    filled: Target | None = None
    filled_tiles: TileStore | None = None  # Padded with their neighbours' elevations, and with those of the sea.
    finds_closed: bool = False  # Whether to look for closed depressions,
    stream_area: float | None = None  # which have at least this much land,
    keep_closed: bool = False  # and whether they become sinks.


@dataclass(frozen=True)
class _Descent:
    """Fills a tile, points its cells downhill, and marks its flats."""

    tiling: Tiling
    surface: Surface
    states: TileStore
    filled_tiles: TileStore | None = None
    filled_sink: Sink | None = None
    notes_earthworks: bool = True

    def __call__(self, tile: Tile, levels: fill.TileLevels) -> Rim | None:
        surface = self.surface
        elevations = surface.tile(tile)
        bottoms, before = fill.fill_in_place(self.tiling, surface, tile, elevations, levels)
        if self.notes_earthworks:
            earthworks.note(surface, tile, elevations, bottoms, before)
        if self.filled_tiles:
            self.filled_tiles.put(tile.number, elevations)
        if self.filled_sink:
            sea = surface.outfalls.sea_of(tile)
            self.filled_sink(tile, elevations if sea is None else np.where(sea, np.nan, elevations))
        return direction.descend(self.tiling, surface, self.states, tile, elevations)


def _keep(kept: TileStore, sink: Sink | None, then: Then, tile: Tile, codes: np.ndarray) -> Any:
    if sink:
        sink(tile, codes)
    kept.put(tile.number, codes)
    return then(tile)


def _keep_given(routed: RoutedGrid, then: Then, tile: Tile) -> Any:
    marked = direction.marked_outlets(routed.given, tile, routed.surface.outfalls.sea_of(tile))
    return _keep(routed.kept, None, then, tile, marked)


def _direction_sink(plan: Plan, dem: Dem, wanted: DirectionOutput) -> Sink:
    output = direction.declare_output(plan, wanted)
    encoding = encoding_named(wanted.encoding)
    if dem.settings.sinks is not None and encoding.no_flow is None:
        plan.job.warn(
            f"The {encoding.label} encoding has no code for a sink, so the cells of ⟦sinks⟧ are nodata in it."
        )
    return direction.sink_for_codes(output)


def _with_areas(
    run: Run, to_come: RoutedGrid, shares: Contributions, route: Callable[[Run, Then], tuple[RoutedGrid, LastPass]]
) -> RoutedGrid:
    accumulator = Accumulator(run.tiling, to_come.codes, shares)
    routed, surveys = route(run, accumulator.survey)
    return routed.with_inflows(accumulator, downstream.solve(run, surveys, shares.dtype))


class Routing:
    """Reserves room for a routed grid while a job is planned, and makes the grid when it runs.

    With ``given`` directions, the DEM gives only the elevations, the sea and the mapped rivers.
    """

    def __init__(self, plan: Plan, dem: Dem, given: Directions | None = None, wanted: ByProducts | None = None) -> None:
        self._wanted = wanted = wanted or ByProducts()
        self._direction_sink = _direction_sink(plan, dem, wanted.directions) if wanted.directions else None
        self._filled = None if wanted.filled is None else FilledOutput(plan, dem, wanted.filled)
        self._states = plan.tile_store()
        # The grid to come, whose directions an action may read once they are kept.
        if given:
            self.routed = RoutedGrid(plan.grid, plan.tiling, given, kept=self._states)
            costs = {accumulation.SURVEYING: 0.7}
        else:
            self.routed = RoutedGrid(plan.grid, plan.tiling, kept=plan.store_after(self._states))
            costs = {**(closed_depressions.COSTS if wanted.finds_closed else {}), **COSTS}
            plan.job.warn_if_degrees()
        # The search for closed depressions borrows those two stores, unless a cache is to keep them all.
        self._raw_stores = (plan.tile_store(), plan.tile_store()) if plan.cache else (self._states, self.routed.kept)
        self.routed = replace(self.routed, barrier_width=dem.settings.barrier_width)
        self.preparer = Preparer(plan, dem)
        self.costs = {**self.preparer.costs, **costs}
        self.ground: Unbreached = ABSENT  # Once a DEM is routed: as it was before breaching.

    def with_areas(self, run: Run, shares: Contributions) -> RoutedGrid:
        """Make the grid, with its accumulation."""
        return _with_areas(run, self.routed, shares, self.route)

    def route(self, run: Run, then: Then) -> tuple[RoutedGrid, LastPass]:
        """Return the grid, and the last pass of making it. That keeps each tile, and yields it with ``then(tile)``."""
        if self.routed.given:
            routed = replace(self.routed, surface=self.preparer.mark(run))
            cache_passes_over(run, routed.surface, [accumulation.SURVEYING], margin=0)
            return routed, run.each_tile(accumulation.SURVEYING, partial(_keep_given, routed, then))

        surface, closed = self._prepare(run)
        needs_extent = self._filled is not None and self._filled.needs_extent
        levels = fill.rim_levels(run, surface, needs_extent, coast.note_open_water)
        has_collar = coast.warn_of_low_ground(run, surface)

        filled_sink = self._filled.sink(levels.extent) if self._filled else None
        descent = _Descent(run.tiling, surface, self._states, self._wanted.filled_tiles, filled_sink)
        cache_passes_over(run, surface, (fill.RAISING, flats.JOINING, flats.DRAINING), margin=0)
        rims = run.each_tile(fill.RAISING, descent, levels.around)
        last_pass = flats.resolve(run, self._states, rims, partial(_keep, self.routed.kept, self._direction_sink, then))
        earthworks.report(run, surface)
        return replace(self.routed, surface=surface, findings=Findings(closed, has_collar)), last_pass

    def closed_depressions(self, run: Run, ground: Unbreached) -> ClosedDepressions:
        return closed_depressions.find_closed(run, ground.unburnt, self._wanted.stream_area, *self._raw_stores)

    def _prepare(self, run: Run) -> tuple[Surface, ClosedDepressions]:
        wanted = self._wanted
        ground = self.preparer.before_breaching(run)
        closed = self.closed_depressions(run, ground) if wanted.finds_closed else ABSENT
        if wanted.keep_closed:
            ground = ground.with_more_sinks(run, closed.cells)
        self.ground = ground
        return self.preparer.breached(run, ground), closed


def _no_look(tiling: Tiling, surface: Surface, tile: Tile, elevations: np.ndarray) -> None:
    """Leave a tile unchecked, since the first routing has checked it."""


class Rerouting:
    """Reserves room to route a DEM again with noise, beside its first routing. It writes and checks nothing."""

    def __init__(self, plan: Plan, first: Routing, shares: Contributions) -> None:
        self._first = first
        self._shares = shares
        self._states = plan.tile_store(on_disk=True)
        self._routed = RoutedGrid(plan.grid, plan.tiling, kept=plan.store_after(self._states))
        self.costs = {**first.preparer.breaching_costs, **COSTS}

    def with_areas(self, run: Run, noise: Noise) -> RoutedGrid:
        """Make the grid anew, in place of the one before. The sea, the sinks and the culverts stay as they were."""
        return _with_areas(run, self._routed, self._shares, partial(self._route, noise))

    def _route(self, noise: Noise, run: Run, then: Then) -> tuple[RoutedGrid, LastPass]:
        surface = self._first.preparer.breached(run, self._first.ground.with_noise(noise))
        levels = fill.rim_levels(run, surface, measure=False, look=_no_look)
        descent = _Descent(run.tiling, surface, self._states, notes_earthworks=False)
        rims = run.each_tile(fill.RAISING, descent, levels.around)
        last_pass = flats.resolve(run, self._states, rims, partial(_keep, self._routed.kept, None, then))
        return replace(self._routed, surface=surface), last_pass


def settings_with_directions(job: Job, settings: Preparation, keyword: str) -> Preparation:
    """Keep the settings that still mean something when ``keyword`` gives the directions, and warn of the others."""
    for name in ("culverts", "sinks", "max_cut"):
        if getattr(settings, name) is not None:
            job.warn(f"⟦{name}⟧ is not used, since ⟦{keyword}⟧ already say where the water goes.")
    return Preparation(
        gap_width=settings.gap_width,
        rivers=settings.rivers,
        burn_depth=0,
        breach_distance=0,
        sea_level=settings.sea_level,
        barrier_width=settings.barrier_width,
        walls=settings.walls,
        wall_height=settings.wall_height,
    )
