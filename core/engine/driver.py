"""Driving actions over tiles: in order, with few in flight, with progress and Cancel."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import islice
from typing import Any, Callable, TypeVar

from . import outbox
from .executors import CANCEL_POLL_SECONDS, Action, Batch, Executor, Outcome
from .log import Log
from .tile_cache import TileCache, digest
from .tiling import Tile, Tiling

MAX_TILES_PER_TASK = 64
ITEMS_WORTH_A_THREAD = 2**19
Result = TypeVar("Result")
Extras = Callable[[Tile], tuple[Any, ...]]
Work = Iterable[tuple[Any, ...]]


def _with_extras(action: Action, extras: Extras, tile: Tile) -> Any:
    return action(tile, *extras(tile))


def _with_tile(action: Action, tile: Tile, *extras: Any) -> tuple[Tile, Any]:
    return tile, action(tile, *extras)


def _digest_for(inputs: Callable[[Tile], Any], tile: Tile) -> bytes:
    return digest(inputs(tile))


def _batches(executor: Executor, work: Work, count: int, cells_each: int) -> Iterator[Batch]:
    per_task = min(executor.cells_per_task // cells_each, count // executor.tasks_in_flight, MAX_TILES_PER_TASK)
    work = iter(work)
    while batch := list(islice(work, max(per_task, 1))):
        yield batch


class PendingTasks:
    """Batches that the workers are busy with, a few at a time. The first are submitted at once."""

    def __init__(
        self, executor: Executor, action: Action, batches: Iterator[Batch], collect: Callable[[Any], list[Any]]
    ) -> None:
        self._executor = executor
        self._to_come = (executor.submit(action, batch) for batch in batches)
        self._in_flight = deque(islice(self._to_come, executor.tasks_in_flight))
        self._collect = collect

    @property
    def is_collected(self) -> bool:
        return not self._in_flight

    def results(self, wait: bool) -> Iterator[Any]:
        """Yield the results not yet collected, in order: all, or only those there already."""
        while self._in_flight and (wait or self._executor.wait(self._in_flight[0], 0) is not None):
            yield from self._collect(self._in_flight.popleft())
            self._in_flight.extend(islice(self._to_come, 1))


class Driver:
    """An action is a picklable function of a tile and what the driver sends along. Running it twice does no harm.

    ``costs`` name the phases to come, each with its rough share of the time, so that progress moves evenly.
    """

    def __init__(self, log: Log, tiling: Tiling, executor: Executor | None, costs: Mapping[str, float]) -> None:
        self.tiling = tiling
        self.warn = log.warn
        self.receivers: dict[str, Callable[..., None]] = {outbox.WARNINGS: log.warn}
        self.seconds: dict[str, float] = {}
        self.cache: TileCache | None = None
        self._log = log
        self._workers = executor
        self._costs = costs
        self._phase = ""
        self._spent = 0.0
        self._reported = 0.0

    def check_cancel(self) -> None:
        self._log.check_cancel()

    def aside(self, size: int, compute: Callable[[], Result]) -> Result:
        """Do work on ``size`` items that cannot pause, such as a sort. It may use arrays, but no file and no log.

        If it is large it gets a thread, so that Cancel is still heard. That thread then finishes unheeded.
        """
        if size < ITEMS_WORTH_A_THREAD:
            return compute()
        pool = futures.ThreadPoolExecutor(1, thread_name_prefix="flowtile-aside")
        task = pool.submit(compute)
        pool.shutdown(wait=False)
        while not futures.wait([task], CANCEL_POLL_SECONDS).done:
            self.check_cancel()
        return task.result()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._phase = name
        start = time.perf_counter()
        self.advance(0)
        yield
        self.advance(1)
        self._spent += self._costs[name]
        self.seconds[name] = time.perf_counter() - start

    def advance(self, fraction: float) -> None:
        """Say how far the current phase is."""
        self.check_cancel()
        done = (self._spent + fraction * self._costs[self._phase]) / sum(self._costs.values())
        if done >= self._reported + 0.002:
            self._reported = done
            self._log.feedback.progress(min(done, 1.0))

    def cache_stage(self, phases: Collection[str], inputs: Callable[[Tile], Any] = lambda tile: None) -> None:
        """Begin a stage of the cache, if there is one. ``inputs`` gives what its passes read and an edit may change."""
        if self.cache:
            tiling = self.tiling
            keys = self.map(partial(_digest_for, inputs), zip(tiling.tiles()), tiling.tile_count, tiling.tile_cells)
            self.cache.begin_stage(phases, list(keys))

    def cached(self, phase: str, action: Action) -> Action:
        """Let ``map`` use the cache for an action on tiles, as ``each_tile`` does."""
        return self.cache.cached(phase, action) if self.cache else action

    def each_tile(
        self,
        phase: str,
        action: Action,
        extras: Extras = lambda tile: (),
        only: Sequence[int] | None = None,
    ) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile, or ``only`` those with some numbers, with ``action(tile, *extras(tile))``.

        ``extras`` only reads.
        """
        tiling = self.tiling
        numbers = range(tiling.tile_count) if only is None else only
        with self.phase(phase):
            action, work = self._work_on_tiles(self.cached(phase, action), extras, numbers)
            for done, result in enumerate(self.map(action, work, len(numbers), tiling.tile_cells)):
                yield tiling.tile(numbers[done]), result
                self.advance((done + 1) / len(numbers))

    def set_going(self, action: Action, extras: Extras, numbers: Sequence[int]) -> PendingTasks:
        """Start ``each_tile`` and leave the calling thread free for other work.

        It asks for the results now and then.
        """
        action, work = self._work_on_tiles(partial(_with_tile, action), extras, numbers)
        return self._submit(self._workers, action, work, len(numbers), self.tiling.tile_cells)

    def in_place_of_a_worker(self) -> AbstractContextManager[None]:
        """Rest one worker while the calling thread does other work, which must not wait for the workers."""
        return self._workers.one_short() if self._workers else nullcontext()

    def _work_on_tiles(self, action: Action, extras: Extras, numbers: Sequence[int]) -> tuple[Action, Work]:
        tiles = map(self.tiling.tile, numbers)
        if self._workers and not self._workers.shares_memory:
            return action, ((tile, *extras(tile)) for tile in tiles)
        return partial(_with_extras, action, extras), ((tile,) for tile in tiles)  # They look up their own extras.

    def map(self, action: Action, work: Work, count: int, cells_each: int, inline: bool = False) -> Iterator[Any]:
        """Yield ``action(*arguments)`` for each of the ``count`` items of work, in order."""
        workers = self._workers if count > 1 and not inline else None
        yield from self._submit(workers, action, work, count, cells_each).results(wait=True)

    def _submit(
        self, workers: Executor | None, action: Action, work: Work, count: int, cells_each: int
    ) -> PendingTasks:
        executor = workers or Executor(self.check_cancel)
        return PendingTasks(
            executor, action, _batches(executor, work, count, cells_each), partial(self._collect, executor)
        )

    def _collect(self, executor: Executor, task: Any) -> list[Any]:
        outcome: Outcome | None = None
        while outcome is None:
            self.check_cancel()
            outcome = executor.wait(task, CANCEL_POLL_SECONDS)
        results, messages = outcome
        for address, message in messages:
            self.receivers[address](*message)
        return results
