"""Split flow through all tiles, in *waves* from the highest tiles to the lowest.

Water runs down, so most tiles are finished soon after they were begun, and their places in scratch space serve again.
What is in use then stays in the system's cache, and is not written to disk over and over. While the calling thread
passes on the flow between the open tiles, the workers begin the next wave and write the tiles that are finished.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Callable, NamedTuple

import numpy as np

from ..engine.driver import Extras
from ..engine.executors import Action
from ..engine.tiling import Tile
from ..jobs.plan import Plan
from ..jobs.run import Run
from ..rasters.outputs import Output
from .spreading import Exchange

FIRST, BETWEEN, LAST = "spreading in the first tiles", "spreading from tile to tile", "writing the last tiles"
CELLS_PER_WAVE, TILES_PER_THREAD = 2**23, 4  # A wave has at least so many.


class WavePlan(NamedTuple):
    tiles_per_wave: int
    writes_early: bool  # Or else all tiles wait for the end, and are written row by row.

    @classmethod
    def of(cls, plan: Plan, outputs: Iterable[Output]) -> WavePlan:
        tiling = plan.tiling
        if plan.job.on_cluster:
            return cls(tiling.tile_count, False)  # Machines could not safely share a place that is mapped.
        size = max(CELLS_PER_WAVE // tiling.tile_cells, TILES_PER_THREAD * plan.threads)
        return cls(min(size, tiling.tile_count), plan.can_write_in_any_order(outputs))

    def costs(self, tile_count: int) -> dict[str, float]:
        later = 1 - self.tiles_per_wave / tile_count
        early = later if self.writes_early else 0
        return {FIRST: 2 * (1 - later), BETWEEN: 2 + 2 * later + 1.5 * early, LAST: 1.5 * (1 - early)}


class TileProgress(NamedTuple):
    """What a tile reports when it has done all that it can alone."""

    place: int
    cells_waiting: int
    mean_share: float  # What one cell adds, roughly.


class Stages(NamedTuple):
    begin: Action  # Of a tile, its place and its extras. Returns a TileProgress.
    extras: Extras
    exchange: Callable[[], Exchange]  # Called when the first wave is in scratch space.
    finish: Action  # Of a tile, its place and its mean share.


@dataclass
class _Progress:
    run: Run
    waves_done: int
    wave_count: int
    cells_waiting: int  # In this wave, at first.
    cells_done: int = 0

    def add(self, cell_count: int) -> None:
        self.cells_done += cell_count
        of_wave = min(self.cells_done / max(self.cells_waiting, 1), 1)
        self.run.advance((self.waves_done + of_wave) / self.wave_count)


class Sweep:
    def __init__(self, run: Run, wave_plan: WavePlan, stages: Stages) -> None:
        self._run = run
        self._wave_plan = wave_plan
        self._stages = stages
        self._free_places = list(reversed(range(run.tiling.tile_count)))
        self._begun: dict[int, TileProgress] = {}  # Of the tiles that are not written yet.

    def each_tile(self, elevations: np.ndarray) -> Iterator[tuple[Tile, Any]]:
        """Yield every tile with what ``finish`` made of it. ``elevations`` has a typical one for each."""
        run = self._run
        size = self._wave_plan.tiles_per_wave
        highest_first = np.argsort(-elevations, kind="stable").tolist()
        waves = [sorted(highest_first[first : first + size]) for first in range(0, elevations.size, size)]
        self._note(run.each_tile(FIRST, self._stages.begin, self._give_places(waves[0]), waves[0]))
        with run.phase(BETWEEN):
            exchange = self._stages.exchange()
            for done, (wave, following) in enumerate(zip(waves, [*waves[1:], []])):
                progress = _Progress(run, done, len(waves), sum(self._begun[number].cells_waiting for number in wave))
                yield from self._go_through(exchange, wave, following, progress)
        yield from run.each_tile(LAST, self._stages.finish, self._to_finish, sorted(self._begun))

    def _give_places(self, wave: Sequence[int]) -> Extras:
        """Give each tile of a wave a place, and return what it needs to begin."""
        places = {number: self._free_places.pop() for number in wave}
        return lambda tile: (places[tile.number], *self._stages.extras(tile))

    def _note(self, reports: Iterable[tuple[Tile, TileProgress]]) -> None:
        for tile, begun in reports:
            self._begun[tile.number] = begun

    def _to_finish(self, tile: Tile) -> tuple[int, float]:
        begun = self._begun[tile.number]
        return begun.place, begun.mean_share

    def _go_through(
        self, exchange: Exchange, wave: list[int], following: list[int], progress: _Progress
    ) -> list[tuple[Tile, Any]]:
        """Open a wave, and pass on all the flow that can be. Returns the tiles that were written meanwhile."""
        run = self._run
        finished = exchange.close_finished() if self._wave_plan.writes_early else []
        opening = [self._begun[number] for number in wave]
        written: list[tuple[Tile, Any]] = []
        with run.in_place_of_a_worker():
            writing = run.set_going(self._stages.finish, self._to_finish, finished)
            beginning = run.set_going(self._stages.begin, self._give_places(following), following)
            exchange.open(wave, [begun.place for begun in opening], [begun.cells_waiting for begun in opening])
            while not (exchange.is_idle or (writing.is_collected and beginning.is_collected)):
                progress.add(exchange.take_turns(on_workers=False))
                written += writing.results(wait=False)
                self._note(beginning.results(wait=False))
        while not exchange.is_idle:
            progress.add(exchange.take_turns(on_workers=True))
        written += writing.results(wait=True)
        self._note(beginning.results(wait=True))
        progress.add(0)

        for number in finished:
            self._free_places.append(self._begun.pop(number).place)
        return written
