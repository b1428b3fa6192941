"""From a raw DEM to directions, with which every chain begins: prepare, fill, descend and drain the flats."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from .common.codes import DECLARED_END
from .engine.scratch import Spool
from .engine.tiling import Tile, Tiling
from .jobs.job import Job, Target
from .rasters.encodings import encoding_named
from .rasters.outputs import Sink
from .routing import direction, flats
from .routing.direction import DirectionOutput
from .routing.flat_tile import Rim
from .routing.kept_codes import KeptCodes
from .routing.steepest import end_at_sea, steepest_descent
from .terrain import earthworks, fill
from .terrain.earthworks import Earthworks
from .terrain.filled_dem import FilledOutput
from .terrain.preparation import Terrain
from .terrain.surface import Surface

COSTS = {fill.SPILLING: 1.2, fill.RAISING: 1.9, flats.JOINING: 0.2, flats.DRAINING: 1.0}


class Extras(NamedTuple):
    """What may be kept of the way there."""

    directions: DirectionOutput | None = None
    filled: Target | None = None
    filled_tiles: Spool | None = None  # Padded with their neighbours' heights, and with those of the sea.


@dataclass(frozen=True)
class _Descent:
    tiling: Tiling
    surface: Surface
    states: Spool
    filled_tiles: Spool | None
    sink: Sink | None

    def __call__(self, tile: Tile, rim: np.ndarray, ring: np.ndarray) -> tuple[Rim | None, Earthworks]:
        surface = self.surface
        heights = surface.tile(tile)
        moved = fill.fill_in_place(self.tiling, surface, tile, heights, rim, ring)
        sea = surface.outfalls.sea_of(tile)
        if self.filled_tiles:
            self.filled_tiles.put(tile.number, heights)
        if self.sink:
            self.sink(tile, heights if sea is None else np.where(sea, np.nan, heights))
        state = steepest_descent(surface.reader.grid, tile, heights)
        state.ravel()[surface.outfalls.sinks_of(tile)] = DECLARED_END
        if sea is not None:
            end_at_sea(sea, state)
        return flats.mark_tile(self.tiling, self.states, tile, heights, state), moved


def _keep(kept: KeptCodes, sink: Sink | None, then: Callable[[Tile], Any], tile: Tile, codes: np.ndarray) -> Any:
    if sink:
        sink(tile, codes)
    kept.spool.put(tile.number, codes)
    return then(tile)


class Router:
    """Made once the job is divided and its other outputs are named; ``route`` comes after it begins."""

    def __init__(self, job: Job, terrain: Terrain, extras: Extras | None = None) -> None:
        self._job, self._terrain, self._extras = job, terrain, extras or Extras()
        wanted, filled, _ = self._extras
        self._direction_sink = None if wanted is None else direction.open_output(job, wanted)
        if wanted and terrain.has_sinks and (encoding := encoding_named(wanted.encoding)).no_flow is None:
            job.warn(f"The {encoding.label} encoding has no code for a sink, so the cells of ⟦sinks⟧ are nodata in it.")
        self._filled = None if filled is None else FilledOutput(job, terrain, filled)
        self._states = job.tile_spool()
        self.kept = KeptCodes(job.tiling, job.spool_after(self._states))
        job.warn_if_degrees()
        self.costs = {**terrain.open_layers(), **COSTS}

    def route(self, then: Callable[[Tile], Any]) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile with ``then(tile)``, a step that finds the tile's directions in ``kept``."""
        keep = partial(_keep, self.kept, self._direction_sink, then)
        return flats.resolve(self._job, self._states, self._descend(), keep)

    def _descend(self) -> Iterator[tuple[Tile, Rim | None]]:
        job, filled = self._job, self._filled
        surface = self._terrain.prepare()
        levels = fill.rim_levels(job, surface, measure=bool(filled and filled.needs_extent), sea_can_be_set=True)
        sink = filled.sink(levels.extent) if filled else None
        step = _Descent(job.tiling, surface, self._states, self._extras.filled_tiles, sink)
        by_tile = []
        for tile, (rim, moved) in job.each_tile(fill.RAISING, step, levels.around):
            by_tile.append(moved)
            yield tile, rim
        earthworks.report(job, surface, by_tile)
