"""Multiple-flow accumulation: route the DEM, find each cell's receivers, and spread its water over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.options import ROUTINGS, check_above_0, check_choice
from ..engine.limits import Footprint, largest
from ..engine.perimeter import per_node, rim_cells, ring_values, set_ring
from ..engine.scratch import Spool
from ..engine.tiling import Tile, Tiling, inside
from ..flow import accumulation, lost_rivers, spreading_tile
from ..flow.contributions import Contributions, Counting, open_contributions
from ..flow.spreading import Exchange
from ..flow.spreading_tile import Flow
from ..flow.sweep import Begun, Pace, Stages, Sweep
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.outputs import Output, Sink
from ..routing import split
from ..routing.kept_codes import KeptCodes
from ..routing.split import Rule
from ..terrain.dem import Dem
from ..walks.rims import Census, census_of, combined
from .router import Extras, Router

FOOTPRINT = Footprint(per_cell=64, per_node=8)
SAMPLE_SPACING = 32
Action = Callable[[Tile, np.ndarray], Any]  # Of a tile and its padded totals.


def rule_for(job: Job, routing: str, exponent: float, choices: tuple[str, ...] = ROUTINGS) -> Rule:
    check_choice(routing, choices, "a routing")
    check_above_0(exponent=exponent)
    job.parameters.update(routing=routing, exponent=float(exponent))
    return Rule(ROUTINGS.index(routing), float(exponent))


class _Spools(NamedTuple):
    """One for each array of a ``Flow``. The two that change go by a tile's place, and the others by its number."""

    receivers: Spool
    waiting: Spool
    totals: Spool
    filled: Spool


class _Survey(NamedTuple):
    rim_receivers: np.ndarray
    height: float  # A typical one. Infinite for a tile that may be all nodata.
    census: Census


@dataclass(frozen=True)
class _Actions:
    tiling: Tiling
    rule: Rule
    shares: Contributions
    directions: KeptCodes
    spools: _Spools

    def find_receivers(self, tile: Tile) -> _Survey:
        filled = self.spools.filled.rows(tile.number, 0, tile.padded)
        receivers = split.receivers_of(self.shares.grid, tile, filled, self.directions.marked(tile), self.rule.routing)
        self.spools.receivers.put(tile.number, receivers)
        sample = inside(filled)[::SAMPLE_SPACING, ::SAMPLE_SPACING]
        sample = sample[~np.isnan(sample)]
        return _Survey(
            rim_receivers=receivers.ravel()[rim_cells(self.tiling, tile)],
            height=sample.mean(dtype=np.float64) if sample.size else np.inf,
            census=census_of(self.directions.codes(tile)),
        )

    def begin(self, tile: Tile, place: int, ring_receivers: np.ndarray) -> Begun:
        shares = self.shares.real(tile, self.directions.codes(tile))
        mean_share = self.shares.mean_of(shares)
        set_ring(shares, 0)
        flow = Flow(
            receivers=self.spools.receivers.get(tile.number, tile.padded),
            waiting=np.empty(tile.padded, np.uint8),
            totals=shares,
            filled=self.spools.filled.rows(tile.number, 0, tile.padded),
        )
        geometry = split.geometry_of(self.shares.grid, self.rule.routing, tile.top, tile.height)
        cells_waiting = spreading_tile.spread_within(self.tiling, tile, self.rule, geometry, flow, ring_receivers)
        self.spools.waiting.put(place, flow.waiting)
        self.spools.totals.put(place, flow.totals)
        return Begun(place, cells_waiting, mean_share)

    def exchange(self, run: Run) -> Exchange:
        return Exchange(run, self.rule, Flow._make(spool.mapped() for spool in self.spools))

    def finish(self, action: Action, tile: Tile, place: int, mean_share: float) -> tuple[Any, np.ndarray]:
        totals = self.spools.totals.get(place, tile.padded)
        river_ends = lost_rivers.river_ends(self.directions, tile, totals, mean_share)
        return action(tile, totals), river_ends


def _gathered(run: Run, surveys: Iterable[tuple[Tile, _Survey]]) -> tuple[np.ndarray, np.ndarray]:
    """The receivers of each node, and the height of each tile."""
    receivers = per_node(run.tiling, np.uint8)
    heights = np.empty(run.tiling.tile_count)
    censuses = []
    for tile, found in surveys:
        receivers[tile.number] = found.rim_receivers
        heights[tile.number] = found.height
        censuses.append(found.census)
    run.warn_if_empty(combined(censuses).valid)
    return receivers, heights


class Spreader:
    def __init__(self, plan: Plan, dem: Dem, rule: Rule, shares: Contributions, outputs: Iterable[Output]) -> None:
        # The small spools first: those that fit stay in memory.
        waiting = plan.tile_spool()
        receivers = plan.tile_spool()
        filled = plan.tile_spool(dem.reader.dtype)
        self._router = Router(plan, dem, Extras(filled_tiles=filled))
        totals = plan.tile_spool(np.float64)
        self.directions = self._router.directions
        self._actions = _Actions(
            plan.tiling, rule, shares, self.directions, _Spools(receivers, waiting, totals, filled)
        )
        self._pace = Pace.of(plan, outputs)
        self.costs = {**self._router.costs, **self._pace.costs(plan.tiling.tile_count)}
        if plan.job.on_cluster:
            plan.job.inputs.notes.append(
                "Flow that crosses tile borders is passed on by this machine, in the shared scratch files."
            )

    def spread(self, run: Run, action: Action) -> Iterator[Any]:
        """Yield ``action(tile, totals)`` for each tile, in any order. Then warn of the rivers that end at gaps."""
        actions = self._actions
        routed = self._router.route(run, then=actions.find_receivers)
        on_rims, heights = _gathered(run, routed.tiles)
        stages = Stages(
            begin=actions.begin,
            extras=lambda tile: (ring_values(run.tiling, tile, on_rims, 0),),
            exchange=partial(actions.exchange, run),
            finish=partial(actions.finish, action),
        )
        tiles = Sweep(run, self._pace, stages).each_tile(heights)
        for _, result in lost_rivers.results_then_warn_of_gaps(run, routed.surface, self.directions, tiles):
            yield result


def _store(shares: Contributions, directions: KeptCodes, sink: Sink, tile: Tile, totals: np.ndarray) -> float:
    codes = directions.codes(tile)
    if not shares.include_self:
        totals -= shares.real(tile, codes)
    np.copyto(totals, np.nan, where=codes == NODATA)
    sink(tile, inside(totals))
    return float(np.fmax.reduce(totals, None, initial=-np.inf))


def accumulate(job: Job, dem: Dem, rule: Rule, counting: Counting, target: Target) -> float:
    """Returns the greatest accumulation."""
    shares = open_contributions(job, counting)
    plan = Plan(job, largest(dem.footprint, FOOTPRINT))
    output = plan.output(target, shares.real_content)
    spreader = Spreader(plan, dem, rule, shares, [output])
    run = plan.begin(spreader.costs)

    store = partial(_store, shares, spreader.directions, output.sink())
    return accumulation.greatest_of(spreader.spread(run, store))
