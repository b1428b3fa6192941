"""Driving actions over tiles: in order, with few in flight, with progress and Cancel."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, Callable, TypeVar

from . import outbox
from .executors import Action, Executor, Outcome
from .log import Log
from .tiling import Tile, Tiling

CANCEL_POLL_SECONDS = 0.05
MAX_TILES_PER_TASK = 64
ITEMS_WORTH_A_THREAD = 2**19
Result = TypeVar("Result")


def _with_extras(action: Action, extras: Callable[[Tile], tuple[Any, ...]], tile: Tile) -> Any:
    return action(tile, *extras(tile))


class Driver:
    """An action is a picklable function of a tile and what the driver sends along. Running it twice does no harm.

    ``costs`` name the phases to come, each with its rough share of the time, so that progress moves evenly.
    """

    def __init__(self, log: Log, tiling: Tiling, executor: Executor | None, costs: Mapping[str, float]) -> None:
        self.tiling = tiling
        self.warn = log.warn
        self.receivers: dict[str, Callable[..., None]] = {outbox.WARNINGS: log.warn}
        self.seconds: dict[str, float] = {}
        self._log = log
        self._workers = executor
        self._costs = costs
        self._phase = ""
        self._spent = 0.0
        self._reported = 0.0

    def check_cancel(self) -> None:
        self._log.check_cancel()

    def aside(self, size: int, compute: Callable[[], Result]) -> Result:
        """For work on ``size`` items that cannot pause, such as a sort. It may use arrays, but no file and no log.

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

    def each_tile(
        self,
        phase: str,
        action: Action,
        extras: Callable[[Tile], tuple[Any, ...]] = lambda tile: (),
        only: Sequence[int] | None = None,
    ) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile, or ``only`` those with some numbers, with ``action(tile, *extras(tile))``.

        ``extras`` only reads.
        """
        tiling = self.tiling
        numbers = range(tiling.tile_count) if only is None else only
        with self.phase(phase):
            tiles = map(tiling.tile, numbers)
            work: Iterable[tuple[Any, ...]]
            if not self._workers or self._workers.shares_memory:  # Then the workers can look up their own extras.
                action = partial(_with_extras, action, extras)
                work = ((tile,) for tile in tiles)
            else:
                work = ((tile, *extras(tile)) for tile in tiles)
            for done, result in enumerate(self.map(action, work, len(numbers), tiling.tile_cells)):
                yield tiling.tile(numbers[done]), result
                self.advance((done + 1) / len(numbers))

    def map(
        self, action: Action, work: Iterable[tuple[Any, ...]], count: int, cells_each: int, inline: bool = False
    ) -> Iterator[Any]:
        """Yield ``action(*arguments)`` for each of the ``count`` items of work, in order."""
        executor = self._workers if self._workers and count > 1 and not inline else Executor(self.check_cancel)
        per_task = min(executor.cells_per_task // cells_each, count // executor.tasks_in_flight, MAX_TILES_PER_TASK)
        work = iter(work)
        pending: deque[Any] = deque()
        while batch := list(islice(work, max(per_task, 1))):
            pending.append(executor.submit(action, batch))
            if len(pending) == executor.tasks_in_flight:
                yield from self._collect(executor, pending.popleft())
        while pending:
            yield from self._collect(executor, pending.popleft())

    def _collect(self, executor: Executor, task: Any) -> list[Any]:
        outcome: Outcome | None = None
        while outcome is None:
            self.check_cancel()
            outcome = executor.wait(task, CANCEL_POLL_SECONDS)
        results, messages = outcome
        for address, message in messages:
            self.receivers[address](*message)
        return results
