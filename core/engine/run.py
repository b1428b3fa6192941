"""Driving steps over tiles: in order, with few in flight, with progress and Cancel."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, Callable, TypeVar

from ..common.errors import Cancelled
from ..common.options import Feedback
from ..common.wording import Labels, worded
from . import outbox
from .executors import Executor, Outcome, Step
from .tiling import Tile, Tiling

CANCEL_POLL_SECONDS = 0.05
MAX_TILES_PER_TASK = 64
ITEMS_WORTH_A_THREAD = 2**19
Result = TypeVar("Result")


def _with_extras(step: Step, extras: Callable[[Tile], tuple[Any, ...]], tile: Tile) -> Any:
    return step(tile, *extras(tile))


class Run:
    """A step is a picklable function of a tile and what the driver sends along. Running it twice does no harm."""

    tiling: Tiling

    def __init__(self, feedback: Feedback, labels: Labels) -> None:
        self._labels = labels
        self.feedback = feedback
        self.executor = Executor(self.check_cancel)
        self.receivers: dict[str, Callable[..., None]] = {outbox.WARNINGS: self.warn}
        self.costs: dict[str, float] = {}
        self.seconds: dict[str, float] = {}
        self._warned: set[str] = set()
        self._phase = ""
        self._spent = 0.0
        self._reported = 0.0

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.feedback.warning(worded(text, self._labels))

    def info(self, text: str) -> None:
        self.feedback.info(worded(text, self._labels))

    def check_cancel(self) -> None:
        if self.feedback.cancelled():
            raise Cancelled

    def aside(self, size: int, compute: Callable[[], Result]) -> Result:
        """For work on ``size`` items that cannot pause, such as a sort. It may use arrays, but no file and not the run.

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

    def plan(self, costs: Mapping[str, float]) -> None:
        """Name phases to come, each with its rough share of the time, so that progress moves evenly."""
        self.costs.update(costs)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._phase = name
        start = time.perf_counter()
        self.advance(0)
        yield
        self.advance(1)
        self._spent += self.costs[name]
        self.seconds[name] = time.perf_counter() - start

    def advance(self, fraction: float) -> None:
        """Say how far the current phase is."""
        self.check_cancel()
        done = (self._spent + fraction * self.costs[self._phase]) / sum(self.costs.values())
        if done >= self._reported + 0.002:
            self._reported = done
            self.feedback.progress(min(done, 1.0))

    def each_tile(
        self,
        phase: str,
        step: Step,
        extras: Callable[[Tile], tuple[Any, ...]] = lambda tile: (),
        only: Sequence[int] | None = None,
    ) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile, or ``only`` those with some numbers, with ``step(tile, *extras(tile))``.

        ``extras`` only reads.
        """
        tiling = self.tiling
        numbers = range(tiling.tile_count) if only is None else only
        with self.phase(phase):
            work: Iterable[tuple[Any, ...]] = ((tile, *extras(tile)) for tile in map(tiling.tile, numbers))
            if self.executor.shares_memory:  # Then the workers can look up their own extras.
                step, work = partial(_with_extras, step, extras), zip(map(tiling.tile, numbers))
            for done, result in enumerate(self.map(step, work, len(numbers), tiling.tile_cells)):
                yield tiling.tile(numbers[done]), result
                self.advance((done + 1) / len(numbers))

    def map(
        self, step: Step, work: Iterable[tuple[Any, ...]], count: int, cells_each: int, inline: bool = False
    ) -> Iterator[Any]:
        """Yield ``step(*arguments)`` for each of the ``count`` items of work, in order."""
        executor = Executor(self.check_cancel) if inline or count == 1 else self.executor
        per_task = min(executor.cells_per_task // cells_each, count // executor.tasks_in_flight, MAX_TILES_PER_TASK)
        work = iter(work)
        pending: deque[Any] = deque()
        while batch := list(islice(work, max(per_task, 1))):
            pending.append(executor.submit(step, batch))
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
        self._deliver(messages)
        return results

    def _deliver(self, messages: list[tuple[str, tuple[Any, ...]]]) -> None:
        for address, message in messages:
            self.receivers[address](*message)
