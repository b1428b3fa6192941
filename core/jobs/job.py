"""One run of one algorithm, from checking its files to giving its results their names.

An algorithm opens its inputs, names its outputs and spools, calls ``begin``, and then drives its steps.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Union

import numpy as np

from ..common.errors import FlowtileError, UnsoundDirections
from ..common.options import Options, PathLike
from ..common.version import version
from ..common.wording import counted, size_text
from ..engine import limits
from ..engine.executors import Threads
from ..engine.jit import on_first_compilation
from ..engine.limits import Footprint
from ..engine.run import Run
from ..engine.scratch import Spool, scratch_folder
from ..rasters import content as tags
from ..rasters.content import Content
from ..rasters.formats import driver_for
from ..rasters.mosaic import MosaicOutput
from ..rasters.outputs import ArrayOutput, DiskOutput, FileOutput, Output, Writing
from ..rasters.staging import Pieces, needs_staging
from .inputs import Inputs
from .publishing import HostedOptions, Publisher

Target = Union[PathLike, ArrayOutput]
CLOSING = "closing files"
DECODING_COST = 1.0


class Job(Run):
    """``cleanup`` stops what is at work and closes files. Only after it are the ``folders`` removed."""

    def __init__(self, options: Options, parameters: Mapping[str, Any], cleanup: ExitStack, folders: ExitStack) -> None:
        hosted = options if isinstance(options, HostedOptions) else HostedOptions()
        super().__init__(options.feedback, hosted.labels)
        self.options = options
        self.cleanup = cleanup
        self._folders = folders
        self._most_threads = hosted.most_threads
        self.inputs = Inputs(self, lambda: self.local_scratch)
        self._host, self.facts = hosted.publisher, hosted.facts
        self.publisher = self._host or Publisher(folders)
        self.on_cluster = bool(options.scheduler)
        self.threads = 1
        self.findings: list[str] = []  # Logged at the end, clear of the progress bar that qgis_process prints.
        self.parameters = dict(parameters)
        self._outputs: list[Output] = []
        self._spools: list[Spool] = []
        cleanup.callback(self._break_cycles)
        cleanup.callback(self.inputs.close)

    def _break_cycles(self) -> None:
        """Or the caller's feedback, and all that it refers to, would wait for the garbage collector."""
        self.receivers.clear()
        del self.inputs, self.executor

    def divide(self, footprint: Footprint, visits_all: bool = True) -> None:
        """Choose tiles and threads, once the inputs are open."""
        grid = self.inputs.grid
        self.tiling = limits.choose_tiling(grid.rows, grid.columns, self.options.tile_size, visits_all)
        # A cluster's tiles are in its workers' memory.
        footprint = footprint._replace(per_cell=1) if self.on_cluster else footprint
        self.threads = limits.choose_threads(self.options.threads, self.tiling, footprint, self._most_threads)
        self.publisher.protect(file for source in self.inputs.sources for file in source.files)

    def output(self, target: Target, content: Content) -> Output:
        output: Output
        if isinstance(target, ArrayOutput):
            if self.on_cluster:
                raise FlowtileError("A cluster works on files, not arrays. Leave out the scheduler or give paths.")
            output, target.grid = target, self.inputs.grid
        else:
            output = self._file(target)
        output.declare(self.tagged(content))
        self._outputs.append(output)
        return output

    def _file(self, path: PathLike) -> DiskOutput:
        options, source = self.options, self.inputs.sources[0]
        if isinstance(options.creation_options, str) or not all("=" in item for item in options.creation_options):
            raise FlowtileError(f"⟦creation_options⟧ are {options.creation_options}. Give a list of NAME=VALUE.")
        destination = self.publisher.claim(path)
        driver = driver_for(destination.path)
        writing = Writing(source.grid, options.creation_options, self.threads, options.overviews, source.coverage)
        output = MosaicOutput(destination, writing) if driver == "VRT" else FileOutput(destination, driver, writing)
        self.receivers[output.address] = output.receive
        self.cleanup.callback(output.abandon)
        return output

    def tagged(self, content: Content) -> Content:
        common = {
            tags.CONTENT_TAG: content.kind,
            tags.VERSION_TAG: version(),
            tags.PARAMETERS_TAG: json.dumps(self.parameters, ensure_ascii=False),
        }
        return replace(content, tags={**content.tags, **common})

    def tile_spool(self, dtype: np.dtype | type = np.uint8) -> Spool:
        """Room for each cell of every padded tile."""
        spool = Spool(self.tiling.tile_count, (self.tiling.height + 2) * (self.tiling.width + 2), dtype)
        self._spools.append(spool)
        return spool

    def spool_after(self, earlier: Spool) -> Spool:
        """For a step that changes tiles. A cluster may run it again, and it must then find its input as it was."""
        return self.tile_spool(earlier.dtype) if self.on_cluster else earlier

    @cached_property
    def scratch(self) -> Path:
        """A folder that goes with the job. On a cluster it lies beside an output, where the workers can reach it."""
        if self.on_cluster and self.publisher.destinations:
            return self.publisher.destinations[-1].workspace
        return self.local_scratch

    @cached_property
    def local_scratch(self) -> Path:
        return self._folders.enter_context(scratch_folder(Path(self.options.scratch_folder or tempfile.gettempdir())))

    def begin(self, costs: Mapping[str, float], passes: int = 2) -> None:
        """Make the last checks, start the workers, and decode the inputs that need it.

        ``passes`` is how often the job reads its inputs whole: 0 if it reads only parts.
        """
        # Decoding once is only faster, so it is left out if the disk is short of room.
        decoded = sum(reader.grid.cells * reader.dtype.itemsize for reader in self.inputs.readers)
        with suppress(OSError):
            if decoded > shutil.disk_usage(self.options.scratch_folder or tempfile.gettempdir()).free / 4:
                passes = min(passes, 1)
        awkward = [reader for reader in self.inputs.readers if passes and needs_staging(reader, self.tiling, passes)]
        staging = {f"decoding input {self.inputs.readers.index(r) + 1}": (r, Pieces(r, self.tiling)) for r in awkward}
        spools = [*self._spools, *(pieces.spool for _, pieces in staging.values())]
        self._place(spools)
        workers = self._start_workers(share_scratch=bool(spools) or "scratch" in vars(self))
        tiling = self.tiling
        self.info(f"Raster: {self.inputs.grid}.")
        for note in self.inputs.notes:
            self.info(note)
        self.info(f"{counted(tiling.tile_count, 'tile')} of {tiling.width} × {tiling.height} on {workers}.")
        closing = 0.02 + sum(output.conversion_cost for output in self._outputs)
        self.plan({**dict.fromkeys(staging, DECODING_COST), **costs, CLOSING: closing})
        for name, (reader, pieces) in staging.items():
            with self.phase(name):
                pieces.load(self, reader)

    def _place(self, spools: list[Spool]) -> None:
        budget = 0 if self.on_cluster else min(limits.INTERMEDIATES_IN_MEMORY, limits.available_memory() // 4)
        on_disk = 0
        for number, spool in enumerate(spools):
            if spool.size <= budget:
                spool.keep_in_memory()
                self.cleanup.callback(spool.release)
                budget -= spool.size
            else:
                spool.keep_in_file(self.scratch / f"spool{number}", shared=self.on_cluster)
                on_disk += spool.size
        needs = [(o.destination.path.parent, o.least_size) for o in self._outputs if isinstance(o, DiskOutput)]
        if on_disk:
            needs.append((self.scratch.parent, on_disk))
            self.inputs.notes.append(f"Intermediates: {size_text(on_disk)} in {self.scratch.parent}.")
        limits.check_disk(needs)

    def _start_workers(self, share_scratch: bool) -> str:
        if not self.on_cluster:
            if self.threads > 1:
                self.executor = Threads(self.threads)
                self.cleanup.callback(self.executor.close)
            return counted(self.threads, "thread")
        from ..engine.cluster import Cluster

        self.executor = cluster = Cluster(self.options.scheduler, self.check_cancel)
        self.cleanup.callback(cluster.close)
        folders = [output.destination.workspace for output in self._outputs if isinstance(output, MosaicOutput)]
        folders += [self.scratch] if share_scratch else []
        cluster.check_workers([*self.inputs.worker_checks(), *(partial(os.listdir, folder) for folder in folders)])
        return cluster.description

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
                "metres, so slopes and directions are wrong: give it a lat/lon CRS, such as EPSG:4326, with "
                "Assign projection."
            )

    def warn_if_empty(self, valid_cells: int) -> None:
        if not valid_cells:
            self.warn(
                f"Every cell of {self.inputs.sources[0].name} is nodata, so the result is empty. "
                "Check the band and the layer's nodata settings."
            )

    def _advance_closing(self, spent: float, cost: float, fraction: float) -> None:
        self.advance((spent + cost * fraction) / self.costs[CLOSING])

    def finish(self) -> None:
        self.costs.setdefault(CLOSING, 1)
        with self.phase(CLOSING):
            spent = 0.0
            for output in self._outputs:
                output.complete(partial(self._advance_closing, spent, output.conversion_cost))
                spent += output.conversion_cost
        self.check_cancel()
        self.inputs.close()
        if not self._host:
            self.publisher.publish()
        self.feedback.progress(1.0)
        for finding in self.findings:
            self.info(finding)


@contextmanager
def _releasing_frames() -> Iterator[None]:
    """A traceback keeps its frames' variables, among them mapped and open files, which Windows cannot then remove."""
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
    """A job whose results are published if the block ends well. Either way it leaves nothing else behind."""
    start = time.perf_counter()
    # Freeing one large block makes glibc reuse tile-sized ones instead of mapping fresh pages for every tile.
    np.empty(30 * 2**20, np.uint8)
    with ExitStack() as folders, _releasing_frames(), ExitStack() as cleanup:
        job = Job(options or Options(), parameters, cleanup, folders)
        compiling = "Compiling for this computer. It takes up to half a minute, and later runs of this kind skip it."
        cleanup.enter_context(on_first_compilation(partial(job.info, compiling)))
        try:
            yield job
            job.finish()
        except UnsoundDirections as error:
            raise FlowtileError(f"{error.args[0]} {job.inputs.advice_on_directions()}") from None
        except MemoryError as error:
            raise FlowtileError("Memory ran out. Lower ⟦tile_size⟧ or ⟦threads⟧, or close other programs.") from error
        phases = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in job.seconds.items())
        job.info(f"Done in {time.perf_counter() - start:.2f} s: {phases}. {job.executor.report()}".strip())
