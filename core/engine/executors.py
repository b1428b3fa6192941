"""Where actions run on this machine: on a pool of threads, or on the calling one."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, Callable

from ..common.errors import Cancelled
from . import outbox

CANCEL_POLL_SECONDS = 0.05
Action = Callable[..., Any]
Batch = list[tuple[Any, ...]]
Outcome = tuple[list[Any], list[tuple[str, tuple[Any, ...]]]]


def perform(action: Action, batch: Batch, check_cancel: Callable[[], None] = lambda: None) -> Outcome:
    """Run an action on each set of arguments. Returns its results and what it posted."""
    with outbox.collecting(check_cancel) as messages:
        return [action(*arguments) for arguments in batch], messages


class Executor:
    """Runs each task at once, on the calling thread. Subclasses run them elsewhere."""

    cells_per_task = 1
    tasks_in_flight = 1
    shares_memory = True

    def __init__(self, check_cancel: Callable[[], None]) -> None:
        self._check_cancel = check_cancel

    def submit(self, action: Action, batch: Batch) -> Any:
        return perform(action, batch, self._check_cancel)

    def wait(self, task: Any, seconds: float) -> Outcome | None:
        """Return the outcome of a task, or None while it is not ready."""
        return task

    @contextmanager
    def one_short(self) -> Iterator[None]:
        """Keep one worker idle, while the calling thread needs its core."""
        yield

    def report(self) -> str:
        return ""

    def close(self) -> None:
        """Drop the tasks that have not started."""


class Threads(Executor):
    cells_per_task = 2**20

    def __init__(self, count: int) -> None:
        self.tasks_in_flight = 2 * count + 2
        self._pool = futures.ThreadPoolExecutor(count, thread_name_prefix="flowtile")
        self._closed = False

    def _stop_if_closed(self) -> None:
        if self._closed:
            raise Cancelled

    def submit(self, action: Action, batch: Batch) -> futures.Future[Outcome]:
        return self._pool.submit(perform, action, batch, self._stop_if_closed)

    def wait(self, task: futures.Future[Outcome], seconds: float) -> Outcome | None:
        return task.result() if futures.wait([task], seconds).done else None

    @contextmanager
    def one_short(self) -> Iterator[None]:
        is_over = threading.Event()
        self._pool.submit(is_over.wait)
        try:
            yield
        finally:
            is_over.set()

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)
