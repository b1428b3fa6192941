"""Keeping what actions give from one run to the next, so that a run after an edit does only the tiles that it touches.

A *stage* is some passes in a row. At its start, each tile gets a *key*: the digest of the edits and cuts that those
passes can see there. The key then takes in the arguments of each action in turn. So an action whose key is as it was
would do as it did. Its result and its messages are then read from a file, and what it put in a ``TileStore`` is still
there.

That holds as long as an action reads only its own tile of a store, and each store is written by one pass. QGIS reads
this module as it starts, so it must not import Numba.
"""

from __future__ import annotations

import hashlib
import os
import pickle  # nosec B403
import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..common.errors import Cancelled
from . import outbox
from .executors import CANCEL_POLL_SECONDS, Action, Outcome, perform
from .scratch import disk_errors, lost_file, remove_aside, scratch_folder
from .tiling import Tile

PROTOCOL = 5  # Of pickle. It writes arrays without copying them.


def _as_bytes(value: Any) -> Iterator[bytes]:
    if isinstance(value, (tuple, list)):
        yield b"("
        for item in value:
            yield from _as_bytes(item)
        yield b")"
    elif isinstance(value, np.ndarray):
        yield repr((value.itemsize, value.shape) if value.size else ()).encode()
        yield value.tobytes()
    elif value is None or isinstance(value, (bytes, str, int, float)):
        yield f"{value!r},".encode()
    else:
        raise TypeError(f"A {type(value).__name__} has no digest.")


def digest(*values: Any) -> bytes:
    """Digest some arrays and plain values, or tuples of them. Their pickles would differ with where they came from."""
    return hashlib.sha256(b"".join(_as_bytes(values))).digest()


class TileCache:
    """A hidden folder in ``parent``, and the key of each result in it. One run at a time may use it."""

    def __init__(self, parent: Callable[[], Path]) -> None:
        self.parent = parent
        self._lock = threading.Lock()
        self._cleanup = ExitStack()
        self._is_wanted = False
        self._folder: Path | None = None
        self._fingerprint = ""
        self._layout: Any = None
        self._stores: set[str] = set()
        self._key_of_file: dict[str, bytes] = {}
        # The rest are of the run that is using it.
        self._phases: set[str] = set()
        self._keys: dict[int, bytes] = defaultdict(bytes)  # By tile.
        self._visits: Counter[tuple[str, int]] = Counter()  # By phase and tile.

    @property
    def is_empty(self) -> bool:
        return self._folder is None

    @contextmanager
    def in_use(self, fingerprint: str, check_cancel: Callable[[], None]) -> Iterator[None]:
        """Hold it for one run. ``fingerprint`` stands for all the inputs and settings that no stage tells of."""
        while not self._lock.acquire(timeout=CANCEL_POLL_SECONDS):  # A run that was cancelled may be winding down.
            check_cancel()
        self._is_wanted = True
        try:
            if fingerprint != self._fingerprint or not self._is_whole():
                self.clear()
            self._fingerprint = fingerprint
            self._visits.clear()
            self.begin_stage((), ())
            yield
        except Cancelled:
            raise
        except Exception:
            self._is_wanted = False  # Its files may be the cause.
            raise
        finally:
            self._lock.release()
            if not self._is_wanted:
                self.discard()

    def discard(self) -> None:
        """Remove the files: now, or else when the run that is using them ends."""
        self._is_wanted = False
        if not self._lock.acquire(blocking=False):
            return
        folder = self._folder
        cleanup = self._forget()
        self._lock.release()
        if folder and folder.exists():
            remove_aside(folder, cleanup.close)
        else:
            cleanup.close()

    def clear(self) -> None:
        """Remove the files at once. Only the run that is using the cache may."""
        self._forget().close()

    def _forget(self) -> ExitStack:
        """Become empty. Closing what this returns removes the files."""
        self._folder = None
        self._stores.clear()
        self._key_of_file.clear()
        return self._cleanup.pop_all()

    def _is_whole(self) -> bool:
        with suppress(OSError):
            return self._folder is not None and {*self._stores, *self._key_of_file} <= set(os.listdir(self._folder))
        return False

    def open(self, layout: Any) -> None:
        """Make the folder, unless there is one from a job with the same ``layout``."""
        if self.is_empty or layout != self._layout:
            self.clear()
            self._layout = layout
            with disk_errors(self.parent()):
                self.parent().mkdir(parents=True, exist_ok=True)
            self._folder = self._cleanup.enter_context(scratch_folder(self.parent()))

    def _path(self, name: str) -> Path:
        if self._folder is None:
            raise RuntimeError("The cache is not open.")
        return self._folder / name

    def file_for_store(self, name: str) -> Path:
        self._stores.add(name)
        return self._path(name)

    def begin_stage(self, phases: Collection[str], keys: Sequence[bytes]) -> None:
        self._phases = set(phases)
        self._keys = defaultdict(bytes, enumerate(keys))

    def extend_stage(self, phases: Collection[str], *values: Any) -> None:
        """Add passes that depend on some more values, which are the same for all tiles."""
        self._phases.update(phases)
        self._keys.update({number: digest(key, values) for number, key in self._keys.items()})

    def cached(self, phase: str, action: Action) -> Action:
        """Make an action, whose first argument is a tile, use the cache if its phase is part of the stage."""
        return partial(self._recall_or_perform, phase, action) if phase in self._phases else action

    def _recall_or_perform(self, phase: str, action: Action, tile: Tile, *extras: Any) -> Any:
        key = self._keys[tile.number] = digest(self._keys[tile.number], phase, extras)
        self._visits[phase, tile.number] += 1
        name = f"{phase} {tile.number} {self._visits[phase, tile.number]}"
        if self._key_of_file.get(name) == key:
            outcome = self._read(name)
        else:
            # Forgotten first, since Cancel may leave the tile half written in a store.
            self._key_of_file.pop(name, None)
            outcome = perform(action, [(tile, *extras)], outbox.cancel_check())
            self._write(name, outcome)
            self._key_of_file[name] = key
        (result,), messages = outcome
        for address, message in messages:
            outbox.post(address, *message)
        return result

    def _write(self, name: str, outcome: Outcome) -> None:
        with disk_errors(self.parent()):
            self._path(name).unlink(missing_ok=True)  # Some file systems hurry a file to the disk if it is overwritten.
            with open(self._path(name), "wb") as file:
                pickle.dump(outcome, file, PROTOCOL)

    def _read(self, name: str) -> Outcome:
        try:
            with open(self._path(name), "rb") as file:
                return pickle.load(file)  # nosec B301  # This process wrote it, in the user's own folder.
        except (OSError, EOFError, pickle.UnpicklingError):
            raise lost_file(self._path(name)) from None
