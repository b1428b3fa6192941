"""The directions with which every chain begins: routed from a DEM, or else given."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..common.options import Preparation
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling
from ..flow import accumulation
from ..hollows import closed as closed_hollows
from ..hollows.closed import ClosedHollows
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import recorded_parameters
from ..rasters.directions import Directions
from ..rasters.encodings import encoding_named
from ..rasters.outputs import Sink
from ..routing import direction, flats
from ..routing.direction import DirectionOutput
from ..routing.flat_tile import Rim
from ..routing.given import marked_outlets
from ..routing.kept_codes import KeptCodes
from ..terrain import coast, earthworks, fill
from ..terrain.dem import Dem
from ..terrain.earthworks import Earthworks
from ..terrain.filled_dem import FilledOutput
from ..terrain.preparation import Preparer
from ..terrain.surface import Surface

COSTS = {fill.SPILLING: 1.2, fill.RAISING: 1.9, flats.JOINING: 0.2, flats.DRAINING: 1.0}
# What to do with a tile as soon as its directions are kept, while they are still in the processor's cache.
Then = Callable[[Tile], Any]


class Routed(NamedTuple):
    surface: Surface
    has_collar: bool  # Of zeros, which hide the DEM's real edge.
    tiles: Iterator[tuple[Tile, Any]]  # With what ``then`` made of each. Taking them does the last of the routing.
    closed: ClosedHollows | None = None  # If they were looked for.


class ClosedSearch(NamedTuple):
    stream_area: float | None
    keep: bool  # Whether the closed hollows become sinks.


class Extras(NamedTuple):
    """What may be kept of the way there."""

    directions: DirectionOutput | None = None
    filled: Target | None = None
    filled_tiles: Spool | None = None  # Padded with their neighbours' heights, and with those of the sea.
    closed: ClosedSearch | None = None


@dataclass(frozen=True)
class _Descent:
    """Fills a tile, points its cells downhill, and marks its flats."""

    tiling: Tiling
    surface: Surface
    states: Spool
    filled_tiles: Spool | None
    filled_sink: Sink | None

    def __call__(self, tile: Tile, levels: fill.TileLevels) -> tuple[Rim | None, Earthworks]:
        surface = self.surface
        heights = surface.tile(tile)
        moved = fill.fill_in_place(self.tiling, surface, tile, heights, levels)
        if self.filled_tiles:
            self.filled_tiles.put(tile.number, heights)
        if self.filled_sink:
            sea = surface.outfalls.sea_of(tile)
            self.filled_sink(tile, heights if sea is None else np.where(sea, np.nan, heights))
        return direction.descend(self.tiling, surface, self.states, tile, heights), moved


def _flats_on_rims(
    run: Run, surface: Surface, descended: Iterable[tuple[Tile, tuple[Rim | None, Earthworks]]]
) -> Iterator[tuple[Tile, Rim | None]]:
    by_tile = []
    for tile, (rim, moved) in descended:
        by_tile.append(moved)
        yield tile, rim
    earthworks.report(run, surface, by_tile)


def _keep(directions: KeptCodes, sink: Sink | None, then: Then, tile: Tile, codes: np.ndarray) -> Any:
    if sink:
        sink(tile, codes)
    directions.spool.put(tile.number, codes)
    return then(tile)


class Router:
    """Prepares a DEM, fills it, points each cell down its steepest slope, and drains the flats."""

    def __init__(self, plan: Plan, dem: Dem, extras: Extras | None = None) -> None:
        extras = extras or Extras()
        self._direction_sink = None
        if extras.directions:
            self._direction_sink = direction.open_output(plan, extras.directions)
            encoding = encoding_named(extras.directions.encoding)
            if dem.settings.sinks is not None and encoding.no_flow is None:
                plan.job.warn(
                    f"The {encoding.label} encoding has no code for a sink, so the cells of ⟦sinks⟧ are nodata in it."
                )
        self._filled = None if extras.filled is None else FilledOutput(plan, dem, extras.filled)
        self._filled_tiles = extras.filled_tiles
        self._states = plan.tile_spool()
        self.directions = KeptCodes(plan.tiling, plan.spool_after(self._states))
        plan.job.warn_if_degrees()
        self._preparer = Preparer(plan, dem)
        self._search = extras.closed
        self.costs = {**self._preparer.costs, **(closed_hollows.COSTS if self._search else {}), **COSTS}

    def _prepare(self, run: Run) -> tuple[Surface, ClosedHollows | None]:
        ground = self._preparer.before_breaching(run)
        if self._search is None:
            return self._preparer.breached(run, ground), None
        closed = closed_hollows.find_closed(
            run, ground.unburnt, self._search.stream_area, self._states, self.directions
        )
        if self._search.keep:
            ground = ground.with_more_sinks(run, closed.cells)
        return self._preparer.breached(run, ground), closed

    def route(self, run: Run, then: Then) -> Routed:
        """The last pass, which drains the flats and calls ``then`` on each tile, runs as ``Routed.tiles`` is read."""
        surface, closed = self._prepare(run)
        needs_extent = self._filled is not None and self._filled.needs_extent
        levels = fill.rim_levels(run, surface, needs_extent)
        has_collar = coast.warn_of_low_ground(run, surface, levels.shores)
        filled_sink = self._filled.sink(levels.extent) if self._filled else None
        descent = _Descent(run.tiling, surface, self._states, self._filled_tiles, filled_sink)
        rims = _flats_on_rims(run, surface, run.each_tile(fill.RAISING, descent, levels.around))
        keep = partial(_keep, self.directions, self._direction_sink, then)
        return Routed(surface, has_collar, flats.resolve(run, self._states, rims, keep), closed)


def settings_with_directions(job: Job, settings: Preparation, keyword: str) -> Preparation:
    """Those that still mean something when the setting ``keyword`` gives the directions. Warns of the others."""
    for name in ("culverts", "sinks", "max_cut"):
        if getattr(settings, name) is not None:
            job.warn(f"⟦{name}⟧ is not used, since ⟦{keyword}⟧ already say where the water goes.")
    return Preparation(
        gap_width=settings.gap_width,
        rivers=settings.rivers,
        burn_depth=0,
        breach_distance=0,
        sea_level=settings.sea_level,
    )


def _keep_given(given: Directions, surface: Surface, directions: KeptCodes, then: Then, tile: Tile) -> Any:
    marked = marked_outlets(given, tile, surface.outfalls.sea_of(tile))
    return _keep(directions, None, then, tile, marked)


class GivenRouter:
    """Takes the directions from a raster, and only the heights, the sea and the mapped rivers from the DEM."""

    def __init__(self, plan: Plan, dem: Dem, given: Directions) -> None:
        self._given = given
        are_foreign = not recorded_parameters(given.source)
        self.directions = KeptCodes(plan.tiling, plan.tile_spool(), are_given=True, are_foreign=are_foreign)
        self._preparer = Preparer(plan, dem)
        self.costs = {**self._preparer.costs, accumulation.SURVEYING: 0.7}

    def route(self, run: Run, then: Then) -> Routed:
        surface = self._preparer.mark(run)
        keep = partial(_keep_given, self._given, surface, self.directions, then)
        return Routed(surface, False, run.each_tile(accumulation.SURVEYING, keep))
