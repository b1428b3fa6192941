"""Multiple-flow accumulation: route the DEM, find each cell's receivers, and spread its water over them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..checks import lost_rivers
from ..common.codes import NODATA
from ..common.options import ROUTINGS, check_above_0, check_choice
from ..engine.limits import Footprint, largest
from ..engine.perimeter import per_node, rim_cells, ring_values, set_ring
from ..engine.scratch import TileStore
from ..engine.tiling import Tile, inside
from ..flow import accumulation, spreading_tile
from ..flow.contributions import Contributions, Counting, open_contributions
from ..flow.spreading import Exchange
from ..flow.spreading_tile import SplitFlow
from ..flow.sweep import Stages, Sweep, TileProgress, WavePlan
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.outputs import Output, Sink
from ..routed_grid import RoutedGrid
from ..routing import split
from ..routing.split import Rule
from ..terrain.dem import Dem
from ..walks.rims import CellCounts, combined, count_cells
from .routing import ByProducts, Routing

FOOTPRINT = Footprint(per_cell=64, per_node=8)
SAMPLE_SPACING = 32
Action = Callable[[RoutedGrid, Tile, np.ndarray], Any]  # Of a tile and its padded totals.


def rule_for(job: Job, routing: str, exponent: float, choices: tuple[str, ...] = ROUTINGS) -> Rule:
    check_choice(routing, choices, "a routing")
    check_above_0(exponent=exponent)
    job.parameters.update(routing=routing, exponent=float(exponent))
    return Rule(ROUTINGS.index(routing), float(exponent))


class _Stores(NamedTuple):
    """A store for each array of a ``SplitFlow``. The two that change go by a tile's place, the others by its number."""

    receivers: TileStore
    waiting: TileStore
    totals: TileStore
    filled: TileStore


class _Survey(NamedTuple):
    rim_receivers: np.ndarray
    elevation: float  # A typical one. Infinite for a tile that may be all nodata.
    cell_counts: CellCounts


@dataclass(frozen=True)
class _Actions:
    routed: RoutedGrid
    rule: Rule
    shares: Contributions
    stores: _Stores

    def find_receivers(self, tile: Tile) -> _Survey:
        filled = self.stores.filled.rows(tile.number, 0, tile.padded)
        receivers = split.receivers_of(self.shares.grid, tile, filled, self.routed.directions(tile), self.rule.routing)
        self.stores.receivers.put(tile.number, receivers)
        sample = inside(filled)[::SAMPLE_SPACING, ::SAMPLE_SPACING]
        sample = sample[~np.isnan(sample)]
        return _Survey(
            rim_receivers=receivers.ravel()[rim_cells(self.routed.tiling, tile)],
            elevation=sample.mean(dtype=np.float64) if sample.size else np.inf,
            cell_counts=count_cells(self.routed.codes(tile)),
        )

    def begin(self, tile: Tile, place: int, ring_receivers: np.ndarray) -> TileProgress:
        shares = self.shares.real(tile, self.routed.codes(tile))
        mean_share = self.shares.mean_of(shares)
        set_ring(shares, 0)
        flow = SplitFlow(
            receivers=self.stores.receivers.get(tile.number, tile.padded),
            waiting=np.empty(tile.padded, np.uint8),
            totals=shares,
            filled=self.stores.filled.rows(tile.number, 0, tile.padded),
        )
        geometry = split.geometry_of(self.shares.grid, self.rule.routing, tile.top, tile.height)
        cells_waiting = spreading_tile.spread_within(
            self.routed.tiling, tile, self.rule, geometry, flow, ring_receivers
        )
        self.stores.waiting.put(place, flow.waiting)
        self.stores.totals.put(place, flow.totals)
        return TileProgress(place, cells_waiting, mean_share)

    def exchange(self, run: Run) -> Exchange:
        return Exchange(run, self.rule, SplitFlow._make(store.mapped() for store in self.stores))

    def finish(self, action: Callable[[Tile, np.ndarray], Any], tile: Tile, place: int, mean_share: float) -> Any:
        totals = self.stores.totals.get(place, tile.padded)
        lost_rivers.note(self.routed, tile, totals, mean_share)
        return action(tile, totals)


def _gathered(run: Run, surveys: Iterable[tuple[Tile, _Survey]]) -> tuple[np.ndarray, np.ndarray]:
    """Gather the receivers of each node, and the elevation of each tile."""
    receivers = per_node(run.tiling, np.uint8)
    elevations = np.empty(run.tiling.tile_count)
    counts_by_tile = []
    for tile, found in surveys:
        receivers[tile.number] = found.rim_receivers
        elevations[tile.number] = found.elevation
        counts_by_tile.append(found.cell_counts)
    run.warn_if_empty(combined(counts_by_tile).valid)
    return receivers, elevations


class Spreader:
    def __init__(self, plan: Plan, dem: Dem, rule: Rule, shares: Contributions, outputs: Iterable[Output]) -> None:
        # The small stores first: those that fit stay in memory.
        waiting = plan.tile_store()
        receivers = plan.tile_store()
        filled = plan.tile_store(dem.reader.dtype)
        self._routing = Routing(plan, dem, wanted=ByProducts(filled_tiles=filled))
        totals = plan.tile_store(np.float64)
        self._actions = _Actions(self._routing.routed, rule, shares, _Stores(receivers, waiting, totals, filled))
        self._wave_plan = WavePlan.of(plan, outputs)
        self.costs = {**self._routing.costs, **self._wave_plan.costs(plan.tiling.tile_count)}
        if plan.job.on_cluster:
            plan.job.inputs.notes.append(
                "Flow that crosses tile borders is passed on by this machine, in the shared scratch files."
            )

    def spread(self, run: Run, action: Action) -> list[Any]:
        """Route the DEM, spread its flow, and return ``action(routed, tile, totals)`` for each tile, in any order."""
        actions = self._actions
        routed, surveys = self._routing.route(run, then=actions.find_receivers)
        on_rims, elevations = _gathered(run, surveys)
        stages = Stages(
            begin=actions.begin,
            extras=lambda tile: (ring_values(run.tiling, tile, on_rims, 0),),
            exchange=partial(actions.exchange, run),
            finish=partial(actions.finish, partial(action, routed)),
        )
        results = [result for _, result in Sweep(run, self._wave_plan, stages).each_tile(elevations)]
        lost_rivers.warn(run, routed)
        return results


def _store(shares: Contributions, sink: Sink, routed: RoutedGrid, tile: Tile, totals: np.ndarray) -> float:
    codes = routed.codes(tile)
    if not shares.include_self:
        totals -= shares.real(tile, codes)
    np.copyto(totals, np.nan, where=codes == NODATA)
    sink(tile, inside(totals))
    return float(np.fmax.reduce(totals, None, initial=-np.inf))


def accumulate(job: Job, dem: Dem, rule: Rule, counting: Counting, target: Target) -> float:
    """Write the accumulation of split flow, and return its greatest value."""
    shares = open_contributions(job, counting)
    plan = Plan(job, largest(dem.footprint, FOOTPRINT))
    output = plan.output(target, shares.real_content)
    spreader = Spreader(plan, dem, rule, shares, [output])
    run = plan.begin(spreader.costs)

    store = partial(_store, shares, output.sink())
    return accumulation.greatest_of(spreader.spread(run, store))
