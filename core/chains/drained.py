"""A routed DEM with its flow added up, and its streams. The totals are never stored: each pass works them out again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..basins import snapping
from ..basins.rivers import Rivers, windows_from_tiles
from ..common.codes import NODATA
from ..engine.tiling import Tile, inside
from ..flow import lost_rivers, threshold
from ..flow.accumulation import Accumulator, Summed
from ..flow.contributions import Contributions, least_to_reach
from ..hollows import closed as closed_hollows
from ..hollows.closed import ClosedHollows
from ..jobs.run import Run
from ..routing.kept_codes import KeptCodes
from ..terrain.surface import Surface
from ..walks import downstream
from ..walks.downstream import Inflows
from .router import GivenRouter, Router

Action = Callable[..., Any]
PerTile = Callable[[Tile], tuple[Any, ...]]


def _nothing(tile: Tile) -> tuple[()]:
    return ()


def _with_totals(
    accumulator: Accumulator, directions: KeptCodes, action: Action, tile: Tile, inflow: np.ndarray, *extras: Any
) -> tuple[Any, np.ndarray]:
    summed = accumulator.summed(tile, inflow)
    river_ends = lost_rivers.river_ends(directions, tile, summed.totals, summed.mean_share)
    return action(tile, summed, *extras), river_ends


class DrainedDem(NamedTuple):
    surface: Surface
    has_collar: bool
    directions: KeptCodes
    accumulator: Accumulator
    inflows: Inflows
    closed: ClosedHollows | None

    def each_tile(self, run: Run, phase: str, action: Action, extras: PerTile = _nothing) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile with ``action(tile, summed, *extras(tile))``. Then warn of the rivers that end at gaps."""
        with_totals = partial(_with_totals, self.accumulator, self.directions, action)
        tiles = run.each_tile(phase, with_totals, lambda tile: self.inflows.of(tile) + extras(tile))
        return lost_rivers.results_then_warn_of_gaps(run, self.surface, self.directions, tiles)

    def totals_of(self, tile: Tile) -> np.ndarray:
        """Unpadded, in the units of the result, and NaN at nodata."""
        summed = self.accumulator.summed(tile, *self.inflows.of(tile))
        values = self.accumulator.shares.value_of(summed.totals)
        return inside(np.where(summed.codes == NODATA, np.nan, values))


def drain(run: Run, router: Router | GivenRouter, shares: Contributions) -> DrainedDem:
    """Route the DEM, and find what flows into each tile."""
    accumulator = Accumulator(run.tiling, router.directions.codes, shares)
    routed = router.route(run, then=accumulator.survey)
    inflows = downstream.solve(run, routed.tiles, shares.dtype)
    return DrainedDem(routed.surface, routed.has_collar, router.directions, accumulator, inflows, routed.closed)


def _with_streams(
    shares: Contributions, stream_area: float, action: Action, tile: Tile, summed: Summed, *extras: Any
) -> tuple[Any, float]:
    """Also returns the greatest area in the tile, or infinity if it has a stream."""
    is_land = summed.codes != NODATA
    is_stream = shares.reaching(summed.totals, stream_area) & is_land
    greatest = math.inf
    if not is_stream.any():
        sums = summed.totals.real  # Totals that are not whole keep their rounding errors in an imaginary part.
        greatest = shares.value_of(sums.max(initial=0, where=is_land))
    return action(tile, summed, is_stream, *extras), float(greatest)


class Streams(NamedTuple):
    """The cells through which at least ``area`` km² drain."""

    drained: DrainedDem
    area: float

    def each_tile(self, run: Run, phase: str, action: Action, extras: PerTile = _nothing) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile with ``action(tile, summed, is_stream, *extras(tile))``. Then warn if there was no stream."""
        with_streams = partial(_with_streams, self.drained.accumulator.shares, self.area, action)
        greatest = 0.0
        for tile, (result, greatest_in_tile) in self.drained.each_tile(run, phase, with_streams, extras):
            greatest = max(greatest, greatest_in_tile)
            yield tile, result
        if 0 < greatest < math.inf:
            threshold.warn_of_large_stream_area(run, greatest)

    def to_snap_to(self) -> Rivers:
        """Only the tiles round the points are added up for this."""
        directions = self.drained.directions
        return Rivers(
            codes=windows_from_tiles(directions.tiling, lambda tile: inside(directions.codes(tile)), NODATA, np.uint8),
            totals=windows_from_tiles(directions.tiling, self.drained.totals_of, np.nan, np.float64),
            threshold=least_to_reach(self.area),
            threshold_setting="stream_area",
            km2_per_unit=lambda rows: 1.0,
        )


def find_streams(run: Run, drained: DrainedDem, stream_area: float | None) -> Streams:
    """Of a DEM that was drained in km². With no ``stream_area``, one is chosen."""
    return Streams(drained, threshold.choose_stream_area(run, stream_area, drained.inflows.census.valid))


def with_closed_as_sinks(run: Run, streams: Streams) -> Streams:
    """For a DEM that was routed so. Says what ends in those hollows, through which no flow then runs."""
    drained = streams.drained
    closed = drained.closed or closed_hollows.NONE
    rows, columns = np.divmod(closed.cells, run.grid.columns)
    at_sinks = snapping.surroundings(run, streams.to_snap_to(), rows, columns, lambda _: run.check_cancel())
    closed_hollows.report_as_sinks(run, closed, at_sinks.total, drained.surface.reader.unit)
    return streams._replace(drained=drained._replace(closed=closed_hollows.NONE))
