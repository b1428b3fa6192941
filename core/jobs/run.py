"""The last stage of a job, in which its actions are at work."""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

from ..common.options import Feedback, OtherDem
from ..common.wording import keyword
from ..engine import outbox
from ..engine.driver import Driver
from ..engine.executors import Executor
from ..engine.log import Log
from ..engine.scratch import disk_errors
from ..engine.tiling import Tile, Tiling
from ..rasters.outputs import DiskOutput, Output
from ..rasters.source import Source

CLOSING = "closing files"


class Workers(NamedTuple):
    executor: Executor | None  # None is the calling thread.
    threads: int  # On this machine.
    on_cluster: bool
    scratch: Callable[[], Path]  # A folder that they all see. It is made when it is first asked for.


def _note_sighting(sightings: dict[str, set[int]], tiling: Tiling, kind: str, window: tuple[int, ...]) -> None:
    top, left, height, width = window
    sightings[kind].update(tiling.overlapping(top - 1, left - 1, height + 2, width + 2))


def _keep_note(notes: dict[str, list[Any]], topic: str, value: Any) -> None:
    notes[topic].append(value)


class _FeedbackOfPhase(Feedback):
    """Passes on the progress of a run within a run, and Cancel."""

    def __init__(self, outer: Driver, feedback: Feedback) -> None:
        self._outer = outer
        self._feedback = feedback

    def warning(self, text: str) -> None:
        """Drop a warning, which is not about the user's results."""

    def progress(self, fraction: float) -> None:
        self._outer.advance(fraction)

    def cancelled(self) -> bool:
        return self._feedback.cancelled()


class Run(Driver):
    def __init__(
        self,
        log: Log,
        source: Source,
        tiling: Tiling,
        workers: Workers,
        outputs: Sequence[Output],
        costs: Mapping[str, float],
        facts: dict[str, Any],
    ) -> None:
        self._closing_cost = 0.02 + sum(output.conversion_cost for output in outputs)
        super().__init__(log, tiling, workers.executor, {**costs, CLOSING: self._closing_cost})
        self._source = source
        self.grid = source.grid
        self.input_name = source.name
        self.workers = workers
        self.summary: list[str] = []  # Logged at the end, clear of the progress bar that qgis_process prints.
        self.facts = facts  # What a style needs to know of the results.
        self.other_dems: Sequence[OtherDem] = ()
        # By the kind of elevation that reading has noticed so far: the tiles that have it, or lie beside it.
        self.sightings: dict[str, set[int]] = defaultdict(set)
        self.receivers[outbox.SIGHTINGS] = partial(_note_sighting, self.sightings, tiling)
        self._notes: dict[str, list[Any]] = defaultdict(list)
        self.receivers[outbox.NOTES] = partial(_keep_note, self._notes)
        self._outputs = outputs
        self.receivers.update({output.address: output.receive for output in outputs if isinstance(output, DiskOutput)})

    @property
    def scratch(self) -> Path:
        return self.workers.scratch()

    @contextmanager
    def inner_run(self, phase: str, costs: Mapping[str, float]) -> Iterator[Run]:
        """Do a phase as a run of its own, whose warnings, notes and scratch files are dropped at its end."""
        folder = self.scratch / phase.replace(" ", "-")
        with disk_errors(self.scratch.parent):
            folder.mkdir()
        log = Log(_FeedbackOfPhase(self, self._log.feedback), keyword)
        with self.phase(phase):
            yield Run(log, self._source, self.tiling, self.workers._replace(scratch=lambda: folder), (), costs, {})
        # After a failure, workers may still be reading it. It then goes with the job's folder.
        shutil.rmtree(folder, ignore_errors=True)

    def take_notes(self, topic: str) -> list[Any]:
        """Return what the actions have noted on a topic so far, and forget it."""
        return self._notes.pop(topic, [])

    def look_again(self, kind: str, action: Callable[[Tile], Any], among: Sequence[int] | None = None) -> list[Any]:
        """Return ``action(tile)`` for each tile with a sighting of that kind, or only for those ``among`` some."""
        numbers = sorted(self.sightings[kind] if among is None else self.sightings[kind].intersection(among))
        return list(
            self.map(
                self.cached(kind, action), zip(map(self.tiling.tile, numbers)), len(numbers), self.tiling.tile_cells
            )
        )

    def warn_if_empty(self, valid_cells: int) -> None:
        if not valid_cells:
            self.warn(
                f"Every cell of {self.input_name} is nodata, so the result is empty. ⟦→⟧ "
                "Check the band and the layer's nodata settings."
            )

    def _advance_closing(self, spent: float, cost: float, fraction: float) -> None:
        self.advance((spent + cost * fraction) / self._closing_cost)

    def complete_outputs(self) -> None:
        with self.phase(CLOSING):
            spent = 0.0
            for output in self._outputs:
                output.complete(partial(self._advance_closing, spent, output.conversion_cost))
                spent += output.conversion_cost

    def timings(self) -> str:
        phases = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in self.seconds.items())
        traffic = self.workers.executor.report() if self.workers.executor else ""
        return f"{phases}. {traffic}".strip()
