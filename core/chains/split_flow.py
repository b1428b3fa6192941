"""Multiple-flow accumulation: route the DEM, find each cell's receivers, and spread its water over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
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
from ..flow import accumulation, lost_rivers, spreading, spreading_tile
from ..flow.contributions import Contributions, Counting, open_contributions
from ..flow.spreading_tile import Flow
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.outputs import Sink
from ..routing import split
from ..routing.kept_codes import KeptCodes
from ..routing.split import Rule
from ..terrain.dem import Dem
from ..terrain.surface import Surface
from ..walks.rims import Census, census_of, combined
from .router import Extras, Router

WITHIN, BETWEEN, WRITING = "spreading in tiles", "spreading between tiles", "writing"
FOOTPRINT = Footprint(per_cell=64, per_node=8)
Action = Callable[[Tile, np.ndarray], Any]  # Of a tile and its padded totals.


def rule_for(job: Job, routing: str, exponent: float, choices: tuple[str, ...] = ROUTINGS) -> Rule:
    check_choice(routing, choices, "a routing")
    check_above_0(exponent=exponent)
    job.parameters.update(routing=routing, exponent=float(exponent))
    return Rule(ROUTINGS.index(routing), float(exponent))


class _Spools(NamedTuple):
    """One for each array of a ``Flow``."""

    receivers: Spool
    waiting: Spool
    totals: Spool
    filled: Spool


class _Started(NamedTuple):
    cells_waiting: int
    mean_share: float  # What one cell adds, roughly.


@dataclass(frozen=True)
class _Actions:
    tiling: Tiling
    rule: Rule
    shares: Contributions
    directions: KeptCodes
    spools: _Spools

    def find_receivers(self, tile: Tile) -> tuple[np.ndarray, Census]:
        """Returns those of the rim."""
        filled = self.spools.filled.rows(tile.number, 0, tile.padded)
        receivers = split.receivers_of(self.shares.grid, tile, filled, self.directions.marked(tile), self.rule.routing)
        self.spools.receivers.put(tile.number, receivers)
        return receivers.ravel()[rim_cells(self.tiling, tile)], census_of(self.directions.codes(tile))

    def spread(self, tile: Tile, ring_receivers: np.ndarray) -> _Started:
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
        self.spools.waiting.put(tile.number, flow.waiting)
        self.spools.totals.put(tile.number, flow.totals)
        return _Started(cells_waiting, mean_share)

    def finish(self, action: Action, tile: Tile, mean_share: float) -> tuple[Any, np.ndarray]:
        totals = self.spools.totals.get(tile.number, tile.padded)
        river_ends = lost_rivers.river_ends(self.directions, tile, totals, mean_share)
        return action(tile, totals), river_ends


class SpreadFlow(NamedTuple):
    """The finished totals, in scratch space."""

    surface: Surface
    actions: _Actions
    started: Sequence[_Started]

    def each_tile(self, run: Run, action: Action) -> Iterator[Any]:
        """Yield ``action(tile, totals)`` for each tile. Then warn of the rivers that end at gaps."""
        finish = partial(self.actions.finish, action)
        tiles = run.each_tile(WRITING, finish, lambda tile: (self.started[tile.number].mean_share,))
        for _, result in lost_rivers.results_then_warn_of_gaps(run, self.surface, self.actions.directions, tiles):
            yield result


def _receivers_on_rims(run: Run, tiles: Iterable[tuple[Tile, tuple[np.ndarray, Census]]]) -> np.ndarray:
    by_node = per_node(run.tiling, np.uint8)
    censuses = []
    for tile, (receivers, census) in tiles:
        by_node[tile.number] = receivers
        censuses.append(census)
    run.warn_if_empty(combined(censuses).valid)
    return by_node


class Spreader:
    def __init__(self, plan: Plan, dem: Dem, rule: Rule, shares: Contributions) -> None:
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
        self.costs = {**self._router.costs, WITHIN: 3.0, BETWEEN: 1.5, WRITING: 1.5}
        if plan.job.on_cluster:
            plan.job.inputs.notes.append(
                "Flow that crosses tile borders is passed on by this machine, in the shared scratch files."
            )

    def spread(self, run: Run) -> SpreadFlow:
        actions = self._actions
        routed = self._router.route(run, then=actions.find_receivers)
        on_rims = _receivers_on_rims(run, routed.tiles)
        within = run.each_tile(WITHIN, actions.spread, lambda tile: (ring_values(run.tiling, tile, on_rims, 0),))
        started = [found for _, found in within]
        with run.phase(BETWEEN):
            every_tile = Flow._make(spool.mapped() for spool in actions.spools)
            spreading.spread_between(run, actions.rule, every_tile, sum(tile.cells_waiting for tile in started))
        return SpreadFlow(routed.surface, actions, started)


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
    spreader = Spreader(plan, dem, rule, shares)
    run = plan.begin(spreader.costs)

    flow = spreader.spread(run)
    store = partial(_store, shares, spreader.directions, output.sink())
    return accumulation.greatest_of(flow.each_tile(run, store))
