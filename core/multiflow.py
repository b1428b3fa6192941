"""Multiple-flow accumulation: route the DEM, find each cell's receivers, and spread its water over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from .common.codes import NODATA
from .common.options import ROUTINGS, check_above_0, check_choice
from .engine.limits import Footprint
from .engine.perimeter import per_node, rim_cells, ring_values, set_ring
from .engine.scratch import Spool
from .engine.tiling import Tile, Tiling, inside
from .flow import accumulation, lost_rivers, spreading
from .flow.contributions import Contributions, Counting, open_contributions
from .flow.spreading import Agenda, Cells
from .jobs.job import Job, Target
from .rasters.outputs import Sink
from .routed_dem import Extras, Router
from .routing import split
from .routing.kept_codes import KeptCodes
from .routing.split import Rule
from .terrain.preparation import Terrain
from .walks.rims import Census, census_of, combined

WITHIN, BETWEEN, WRITING = "spreading in tiles", "spreading between tiles", "writing"
FOOTPRINT = Footprint(per_cell=64, per_node=8)


def rule_for(job: Job, routing: str, exponent: float, choices: tuple[str, ...] = ROUTINGS) -> Rule:
    check_choice(routing, choices, "a routing")
    check_above_0(exponent=exponent)
    job.parameters.update(routing=routing, exponent=float(exponent))
    return Rule(ROUTINGS.index(routing), float(exponent))


class _Spools(NamedTuple):
    receivers: Spool
    waiting: Spool
    totals: Spool
    heights: Spool


@dataclass(frozen=True)
class _Steps:
    tiling: Tiling
    rule: Rule
    shares: Contributions
    kept: KeptCodes
    spools: _Spools

    def find_receivers(self, tile: Tile) -> tuple[np.ndarray, Census]:
        filled = self.spools.heights.rows(tile.number, 0, tile.padded)
        receivers = split.receivers_of(self.shares.grid, tile, filled, self.kept.marked(tile), self.rule.routing)
        self.spools.receivers.put(tile.number, receivers)
        return receivers.ravel()[rim_cells(self.tiling, tile)], census_of(self.kept.codes(tile))

    def spread(self, tile: Tile, ring_receivers: np.ndarray) -> tuple[int, float]:
        """Returns the number of cells left waiting, and what one cell adds, roughly."""
        spools, own = self.spools, self.shares.real(tile, self.kept.codes(tile))
        mean_share = self.shares.mean_of(own)
        set_ring(own, 0)
        filled, receivers = (
            spools.heights.rows(tile.number, 0, tile.padded),
            spools.receivers.get(tile.number, tile.padded),
        )
        cells = Cells(receivers, np.empty(tile.padded, np.uint8), own, filled)
        rows = split.geometry(self.shares.grid, self.rule.routing, tile.top, tile.height)
        left = spreading.spread_within(self.tiling, tile, self.rule, rows, cells, ring_receivers)
        spools.waiting.put(tile.number, cells.waiting)
        spools.totals.put(tile.number, cells.totals)
        return left, mean_share

    def finish(self, then: Callable[[Tile, np.ndarray], Any], tile: Tile, mean_share: float) -> tuple[Any, np.ndarray]:
        totals = self.spools.totals.get(tile.number, tile.padded)
        ends = lost_rivers.river_ends(self.kept, tile, totals, mean_share)
        return then(tile, totals), ends


class SplitFlow:
    """Made once the job is divided and its outputs are named; ``totals`` comes after it begins."""

    def __init__(self, job: Job, terrain: Terrain, rule: Rule, shares: Contributions) -> None:
        # The bytes first: those that fit stay in memory.
        waiting, receivers, heights = job.tile_spool(), job.tile_spool(), job.tile_spool(terrain.reader.dtype)
        self._job, self._terrain, self._router = job, terrain, Router(job, terrain, Extras(filled_tiles=heights))
        self.kept = self._router.kept
        self._steps = _Steps(
            job.tiling, rule, shares, self.kept, _Spools(receivers, waiting, job.tile_spool(np.float64), heights)
        )
        self.costs = {**self._router.costs, WITHIN: 3.0, BETWEEN: 1.5, WRITING: 1.5}
        if job.on_cluster:
            job.inputs.notes.append(
                "Flow that crosses tile borders is passed on by this machine, in the shared scratch files."
            )

    def totals(self, then: Callable[[Tile, np.ndarray], Any]) -> Iterator[Any]:
        """Yield ``then(tile, totals)``, a step, for each tile."""
        job, steps, on_rims, censuses = self._job, self._steps, per_node(self._job.tiling, np.uint8), []
        for tile, (receivers, census) in self._router.route(steps.find_receivers):
            on_rims[tile.number] = receivers
            censuses.append(census)
        job.warn_if_empty(combined(censuses).valid)
        spread = job.each_tile(WITHIN, steps.spread, lambda tile: (ring_values(job.tiling, tile, on_rims, 0),))
        left, mean_shares = zip(*(found for _, found in spread))
        with job.phase(BETWEEN):
            self._spread_between_tiles(sum(left))
        ends = []
        for _, (result, own) in job.each_tile(
            WRITING, partial(steps.finish, then), lambda tile: (mean_shares[tile.number],)
        ):
            ends.append(own)
            yield result
        lost_rivers.warn_of_gaps(job, self._terrain.surface, self.kept, ends)

    def _spread_between_tiles(self, waiting: int) -> None:
        job, tiling, rule, done = self._job, self._job.tiling, self._steps.rule, 0
        every, rows = (
            Cells(*(spool.mapped() for spool in self._steps.spools)),
            split.geometry(job.inputs.grid, rule.routing, 0, tiling.rows),
        )
        threads, finished = 1 if job.on_cluster else job.threads, spreading.FEW_CELLS
        agenda = Agenda.for_threads(tiling, threads)
        turn = partial(spreading.take_turn, tiling, rule, every, rows, agenda)
        for tile in tiling.tiles():
            job.check_cancel()
            spreading.collect(tiling, every, agenda, tile)
        while busy := agenda.busy_threads():
            # Waking threads does not pay for a trickle, such as a river that winds along a border.
            if len(busy) == 1 or finished < spreading.FEW_CELLS:
                finished = turn(spreading.BETWEEN_TURNS)
            else:
                finished = sum(job.map(turn, zip(busy), len(busy), tiling.rows * tiling.columns))
                for thread in busy:
                    spreading.deliver(tiling, every.waiting, every.totals, agenda, thread)
            done += finished
            job.advance(done / max(waiting, 1))
            job.check_cancel()


def _store(shares: Contributions, kept: KeptCodes, sink: Sink, tile: Tile, totals: np.ndarray) -> float:
    codes = kept.codes(tile)
    if not shares.include_self:
        totals -= shares.real(tile, codes)
    np.copyto(totals, np.nan, where=codes == NODATA)
    sink(tile, inside(totals))
    return float(np.fmax.reduce(totals, None, initial=-np.inf))


def accumulate(job: Job, terrain: Terrain, rule: Rule, counting: Counting, target: Target) -> float:
    """Returns the greatest accumulation."""
    shares = open_contributions(job, counting)
    terrain.divide(FOOTPRINT)
    output = job.output(target, shares.real_content)
    flow = SplitFlow(job, terrain, rule, shares)
    job.begin(flow.costs)
    return accumulation.greatest_of(list(flow.totals(partial(_store, shares, flow.kept, output.sink()))))
