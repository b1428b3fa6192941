"""Running actions on a dask.distributed cluster. Imported only when the user names one."""

from __future__ import annotations

import asyncio
import math
import pickle  # nosec B403
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, Callable

from ..common.errors import Cancelled, FlowtileError
from ..common.version import fingerprint
from ..common.wording import counted, size_text
from .executors import CANCEL_POLL_SECONDS, Action, Batch, Executor, Outcome, perform

CONNECT_SECONDS = 5
SECONDS_WITHOUT_WORKERS = 30
SECONDS_OF_SILENCE = 120
CLOSE_SECONDS = 2


def _perform_pickled(message: bytes) -> bytes:
    return pickle.dumps(perform(*pickle.loads(message)), pickle.HIGHEST_PROTOCOL)  # nosec B301


def _complaint(check: Callable[[], Any]) -> str:
    try:
        check()
    except (FlowtileError, OSError) as error:
        return str(error)
    return ""


def _check_address(address: str) -> None:
    """Refuse a bad address early, since a Client that fails on one hangs when it is discarded."""
    from distributed import Security

    scheme = address.partition("://")[0] if "://" in address else "tcp"
    if scheme.startswith("http"):
        raise FlowtileError(f"{address} looks like a dashboard. Give the scheduler's own tcp:// or tls:// address.")
    remedy = "Check ca-file, cert and key under distributed.comm.tls in Dask's configuration."
    try:
        settings = Security().get_connection_args("client")
    except (OSError, ValueError) as error:
        raise FlowtileError(f"Dask cannot load this machine's TLS files ({error}). {remedy}") from error
    if scheme == "tls" and not settings["ssl_context"]:
        raise FlowtileError(f"{address} needs a certificate on this machine. {remedy}")
    if scheme == "tcp" and settings["require_encryption"]:
        raise FlowtileError("Dask's configuration requires encryption. Start the address with tls://.")


def _in_background(call: Callable[[], Any]) -> Future[Any]:
    """Make a call on another thread, since Dask waits for ever on a scheduler that says nothing."""
    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer


def _awaited(answer: Future[Any], check_cancel: Callable[[], None], seconds: float = math.inf) -> Any:
    deadline = time.monotonic() + seconds
    while not wait([answer], CANCEL_POLL_SECONDS).done:
        check_cancel()
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer in {seconds:g} seconds")
    return answer.result()


def _connect(scheduler: Any, check_cancel: Callable[[], None]) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise FlowtileError(
            "⟦scheduler⟧ needs the Python package 'distributed', which is not installed here. Install the version that "
            "the cluster runs, or leave ⟦scheduler⟧ empty to work on this machine."
        ) from error
    _check_address(scheduler)
    connection = _in_background(partial(Client, scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    try:
        return _awaited(connection, check_cancel, CONNECT_SECONDS + 1)
    except Exception as error:  # Dask has no common class for a bad address, a refusal and a failed handshake.
        connection.add_done_callback(lambda late: late.exception() or late.result().close())
        check_cancel()
        raise FlowtileError(
            f"No Dask scheduler answers at {scheduler} ({str(error) or 'timed out'}). Check the address, that the "
            "scheduler runs, and that both sides use TLS or neither does."
        ) from error


class Cluster(Executor):
    """Actions and results are pickled here, so that the bytes through the client can be counted.

    Like Dask itself, this unpickles what the cluster sends: the user must trust it.
    """

    cells_per_task = 2**23
    shares_memory = False

    def __init__(self, scheduler: Any, check_cancel: Callable[[], None]) -> None:
        super().__init__(check_cancel)
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler, check_cancel) if self._owns_client else scheduler
        self._tasks: dict[Future[bytes], Any] = {}
        self._fetchers = ThreadPoolExecutor(2, thread_name_prefix="flowtile-fetch")
        self._sent = self._received = 0
        self._last_seen = self._last_asked = time.monotonic()
        self.tasks_in_flight = 0
        self.description = ""

    def _ask(self, call: Callable[[], Any], seconds: float = math.inf) -> Any:
        return _awaited(_in_background(call), self._check_cancel, seconds)

    def _threads(self) -> dict[str, int]:
        return self._ask(self._client.nthreads, SECONDS_OF_SILENCE)

    def check_workers(self, checks: Sequence[Callable[[], Any]]) -> None:
        """Make sure that there are workers, that they run this Flowtile, and that each passes the checks."""
        with self._connection_errors():
            threads = self._threads()
        if not threads:
            raise FlowtileError("The Dask scheduler has no workers. Start some with 'dask worker' and run again.")
        try:
            versions = self._ask(partial(self._client.run, fingerprint))
        except Cancelled:
            raise
        except Exception as error:  # Whatever the import raised on the worker.
            raise FlowtileError(
                f"A Dask worker cannot load Flowtile ({error}). Install Flowtile {fingerprint()} on every worker."
            ) from error
        for worker, theirs in versions.items():
            if theirs != fingerprint():
                raise FlowtileError(
                    f"The Dask worker {worker} has Flowtile {theirs} and this machine has {fingerprint()}. "
                    "Install the same version on both."
                )
        for check in checks:
            with self._connection_errors():
                complaints = self._ask(partial(self._client.run, _complaint, check))
            for worker, complaint in complaints.items():
                if complaint:
                    raise FlowtileError(
                        f"The Dask worker {worker} cannot see a file of this job: put inputs and outputs on storage "
                        f"that every worker has under the same path. It reports: {complaint}"
                    )
        self.tasks_in_flight = 2 * sum(threads.values()) + 2
        self.description = f"{counted(len(threads), 'Dask worker')} with {counted(sum(threads.values()), 'thread')}"

    def submit(self, action: Action, batch: Batch) -> Any:
        message = pickle.dumps((action, batch), pickle.HIGHEST_PROTOCOL)
        self._sent += len(message)
        with self._connection_errors():
            task = self._client.submit(_perform_pickled, message, pure=False)
        # Asked with a timeout, Dask would start a large transfer afresh each time.
        fetch = self._fetchers.submit(task.result)
        self._tasks[fetch] = task
        return fetch

    def wait(self, task: Future[bytes], seconds: float) -> Outcome | None:
        with self._connection_errors():
            if not wait([task], seconds).done:
                self._check_still_staffed()
                return None
            message = task.result()
        del self._tasks[task]
        self._received += len(message)
        self._last_seen = time.monotonic()
        return pickle.loads(message)  # nosec B301

    def _check_still_staffed(self) -> None:
        now = time.monotonic()
        if now - self._last_asked < 1:
            return
        self._last_asked = now
        if self._client.status != "running":
            raise ConnectionError("the scheduler no longer answers")
        if self._threads():
            self._last_seen = now
        elif now - self._last_seen > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(f"it has had no workers for {SECONDS_WITHOUT_WORKERS} seconds")

    @contextmanager
    def _connection_errors(self) -> Iterator[None]:
        try:
            yield
        except (FlowtileError, MemoryError):
            raise
        except (Exception, CancelledError, asyncio.CancelledError) as error:
            raise FlowtileError(
                f"The Dask cluster failed ({type(error).__name__}: {error}). Check its logs and run again."
            ) from error

    def report(self) -> str:
        if not self._sent:
            return "With a single tile, this machine did the work itself."
        return f"Through this client: {size_text(self._sent)} sent and {size_text(self._received)} received."

    def close(self) -> None:
        tasks = list(self._tasks.values())
        self._tasks = {}
        self._fetchers.shutdown(wait=False, cancel_futures=True)
        # A cluster that is gone or silent must neither hide the error that ended the run nor hold it up.
        if self._owns_client:
            wait([_in_background(partial(self._client.close, timeout=CONNECT_SECONDS))], CLOSE_SECONDS)
        elif tasks:
            wait([_in_background(partial(self._client.cancel, tasks))], CLOSE_SECONDS)
