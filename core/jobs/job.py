"""One call of one algorithm, from checking its files to giving its results their names.

It has three stages, and each makes the next: a ``Job`` opens the inputs, a ``Plan`` names the outputs and reserves
room, and a ``Run`` drives the actions.
"""

from __future__ import annotations

import tempfile
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import FlowtileError, UnsoundDirections
from ..common.options import Options
from ..common.wording import COMPILING
from ..engine.jit import on_first_compilation
from ..engine.log import Log
from ..engine.scratch import scratch_folder
from ..engine.tile_cache import TileCache
from .inputs import Inputs
from .publishing import HostedOptions, Publisher
from .run import Run


class Job(Log):
    """One call. ``cleanup`` stops what is at work and closes files, and only after it are the ``folders`` removed."""

    def __init__(self, options: Options, parameters: Mapping[str, Any], cleanup: ExitStack, folders: ExitStack) -> None:
        self.hosted = options if isinstance(options, HostedOptions) else HostedOptions()
        super().__init__(options.feedback, self.hosted.labels)
        # A caller that runs several jobs gets those of them all.
        self.general_warnings = self.hosted.facts.setdefault("general_warnings", [])
        self.options = options
        self.parameters = dict(parameters)  # For the results' metadata.
        self.on_cluster = bool(options.scheduler)
        self.inputs = Inputs(self, lambda: self.local_scratch)
        self.publisher = self.hosted.publisher or Publisher(folders)
        self.cache: TileCache | None = None  # Set it before the job is planned.
        self.run: Run | None = None
        self.cleanup = cleanup
        self._folders = folders
        cleanup.callback(self._break_cycles)
        cleanup.callback(self.inputs.close)

    def _break_cycles(self) -> None:
        """Break the job's cycles, or the caller's feedback and all that it refers to would wait for the collector."""
        del self.inputs, self.run

    @property
    def scratch_parent(self) -> Path:
        return Path(self.options.scratch_folder or tempfile.gettempdir())

    @cached_property
    def local_scratch(self) -> Path:
        """A folder on this machine that goes with the job."""
        return self._folders.enter_context(scratch_folder(self.scratch_parent))

    def warn_of_units(self) -> None:
        """Call when a result is in metres or an area."""
        warning = self.inputs.grid.measuring_warning()
        if warning:
            self.warn(warning)

    def warn_if_degrees(self) -> None:
        """Call when slopes decide."""
        if self.inputs.grid.looks_like_degrees():
            self.warn(
                f"{self.inputs.sources[0].name} has no CRS, and its grid looks like degrees. Its cells were taken as "
                "metres, so slopes and directions are wrong. ⟦→⟧ Give it a lat/lon CRS, such as EPSG:4326, with "
                "Assign projection."
            )

    def finish(self, run: Run) -> None:
        run.complete_outputs()
        self.check_cancel()
        self.inputs.close()
        if not self.hosted.publisher:
            self.publisher.publish()
        self.feedback.progress(1.0)
        for line in run.summary:
            self.info(line)


@contextmanager
def _releasing_frames() -> Iterator[None]:
    """Clear a traceback's frames, which keep mapped and open files that Windows could not then remove."""
    try:
        yield
    except BaseException as error:
        cause: BaseException | None = error
        while cause:
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__
        raise


@contextmanager
def running(options: Options | None, **parameters: Any) -> Iterator[Job]:
    """Run a job whose results are published if the block ends well. Either way it leaves nothing else behind."""
    start = time.perf_counter()
    # Freeing one large block makes glibc reuse tile-sized ones instead of mapping fresh pages for every tile.
    np.empty(30 * 2**20, np.uint8)
    with ExitStack() as folders, _releasing_frames(), ExitStack() as cleanup:
        job = Job(options or Options(), parameters, cleanup, folders)
        cleanup.enter_context(on_first_compilation(partial(job.info, COMPILING)))
        for text in job.hosted.earlier.warnings:
            job.warn(text)
        try:
            yield job
            if job.run is None:
                raise RuntimeError("The job never began.")
            job.finish(job.run)
        except UnsoundDirections as error:
            raise FlowtileError(f"{error.args[0]} {job.inputs.advice_on_directions()}") from None
        except MemoryError as error:
            raise FlowtileError("Memory ran out. Lower ⟦tile_size⟧ or ⟦threads⟧, or close other programs.") from error
        job.info(f"Done in {time.perf_counter() - start:.2f} s: {job.run.timings()}")
