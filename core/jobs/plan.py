"""The middle stage of a job: its tiles and threads are chosen, its outputs named, and its room reserved."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Union

import numpy as np

from ..common import system
from ..common.errors import FlowtileError
from ..common.options import PathLike
from ..common.version import version
from ..common.wording import counted, size_text
from ..engine import limits
from ..engine.executors import Executor, Threads
from ..engine.limits import Footprint
from ..engine.scratch import TileStore
from ..engine.tile_cache import TileCache
from ..rasters import content as tags
from ..rasters.content import Content
from ..rasters.formats import driver_for
from ..rasters.mosaic import MosaicOutput
from ..rasters.outputs import ArrayOutput, DiskOutput, FileOutput, Output, Writing
from ..rasters.overlay import Overlay
from ..rasters.reading import Reader
from ..rasters.staging import DecodedInput, needs_staging
from .inputs import Input
from .job import Job
from .run import Run, Workers

Target = Union[PathLike, ArrayOutput]
DECODING_COST = 1.0
BLOCKS_IN_MEMORY = 16 * 2**20  # For each input of a job that visits only some tiles.
# The bytes a cell that a disk must have free to begin a cache, and to go on with one. The results may go there too.
CACHE_ROOM, ROOM_BESIDE_CACHE = 32, 8
WHOLE_BLOCKS = 512  # A tile of a multiple of this fills blocks of a default GeoTIFF and of its larger overviews.


def _with_room(cache: TileCache, cells: int) -> TileCache | None:
    """Return the cache if its disk has room. If not, clear it."""
    with suppress(OSError):
        cache.parent().mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(cache.parent()).free >= (CACHE_ROOM if cache.is_empty else ROOM_BESIDE_CACHE) * cells:
            return cache
    cache.clear()
    return None


class Plan:
    """Plans a job whose inputs are open. With ``visits_all`` false, only some tiles will be read.

    ``spares_memory`` keeps its tiles small, unless it has many threads.
    """

    def __init__(self, job: Job, footprint: Footprint, visits_all: bool = True, spares_memory: bool = False) -> None:
        self.job = job
        self.grid = job.inputs.grid
        most_threads = job.options.threads or min(system.core_count(), job.hosted.most_threads)
        spares_memory = spares_memory and most_threads <= limits.FEW_THREADS and not job.on_cluster
        self.tiling = limits.choose_tiling(
            self.grid.rows, self.grid.columns, job.options.tile_size, visits_all, spares_memory
        )
        if job.on_cluster:
            footprint = footprint._replace(per_cell=1)  # The tiles are in the workers' memory.
        self.threads = limits.choose_threads(job.options.threads, self.tiling, footprint, job.hosted.most_threads)
        if self.threads < job.options.threads:
            job.inputs.notes.append(f"⟦threads⟧ is {job.options.threads}, but there is room for only {self.threads}.")
        for source in () if visits_all else job.inputs.sources:
            source.bytes_to_cache = BLOCKS_IN_MEMORY // self.threads
        self.cache = job.cache and _with_room(job.cache, self.grid.cells)
        self.has_cell_records = False  # Whether actions will read scratch files other than stores.
        self._outputs: list[Output] = []
        self._stores: list[TileStore] = []
        self._stores_on_disk: list[TileStore] = []  # Those among them that must take no memory.
        job.publisher.protect(file for source in job.inputs.sources for file in source.files)

    def overlay(self, raster: Input) -> Overlay:
        """Open one more input, which may be on another grid."""
        overlay = self.job.inputs.overlay(raster)
        self.job.publisher.protect(overlay.reader.source.files)
        return overlay

    def output(self, target: Target, content: Content, is_seen_from_afar: bool = True) -> Output:
        """Name a result. One that is drawn only close up gets no overviews."""
        output: Output
        if isinstance(target, ArrayOutput):
            if self.job.on_cluster:
                raise FlowtileError("A cluster works on files, not arrays. Leave out the scheduler or give paths.")
            target.grid = self.grid
            output = target
        else:
            output = self._file(target, self.job.options.overviews and is_seen_from_afar)
        return self._added(output, content)

    def _added(self, output: Output, content: Content) -> Output:
        output.address = f"output {len(self._outputs)}"  # Not its path, which differs when its messages are cached.
        output.declare(self._tagged(content))
        self._outputs.append(output)
        return output

    def optional_output(self, target: Target | None, content: Content, is_seen_from_afar: bool = True) -> Output | None:
        return None if target is None else self.output(target, content, is_seen_from_afar)

    def companion(self, path: PathLike, content: Content) -> Output:
        """Name a GeoTIFF for Flowtile's own use, whatever its name ends in."""
        coverage = self.job.inputs.sources[0].coverage
        output = FileOutput(self.job.publisher.claim(path), "GTiff", Writing(self.grid, (), 1, False, coverage))
        self.job.cleanup.callback(output.abandon)
        return self._added(output, content)

    def _file(self, path: PathLike, overviews: bool) -> DiskOutput:
        options = self.job.options
        if isinstance(options.creation_options, str) or not all("=" in item for item in options.creation_options):
            raise FlowtileError(f"⟦creation_options⟧ are {options.creation_options}. Give a list of NAME=VALUE.")
        destination = self.job.publisher.claim(path)
        driver = driver_for(destination.path)
        coverage = self.job.inputs.sources[0].coverage
        writing = Writing(self.grid, options.creation_options, self.threads, overviews, coverage)
        output = MosaicOutput(destination, writing) if driver == "VRT" else FileOutput(destination, driver, writing)
        self.job.cleanup.callback(output.abandon)
        return output

    def _tagged(self, content: Content) -> Content:
        common = {
            tags.CONTENT_TAG: content.kind,
            tags.VERSION_TAG: version(),
            tags.PARAMETERS_TAG: json.dumps(self.job.parameters, ensure_ascii=False),
        }
        return replace(content, tags={**content.tags, **common})

    def can_write_in_any_order(self, outputs: Iterable[Output]) -> bool:
        """Tell whether tiles may be written in any order, with no parts of blocks piling up in memory."""
        fills_blocks = self.tiling.height % WHOLE_BLOCKS == self.tiling.width % WHOLE_BLOCKS == 0
        return fills_blocks and self.grid.is_north_up and not any(output.may_have_strips for output in outputs)

    def tile_store(self, dtype: np.dtype | type = np.uint8, on_disk: bool = False) -> TileStore:
        """Reserve room for each cell of every padded tile."""
        store = TileStore(self.tiling.tile_count, (self.tiling.height + 2) * (self.tiling.width + 2), dtype)
        self._stores.append(store)
        if on_disk:
            self._stores_on_disk.append(store)
        return store

    def store_after(self, earlier: TileStore) -> TileStore:
        """Reserve room for an action that changes tiles.

        A cluster may run it again, as may a later run with the same cache, and must find its input as it was.
        """
        return self.tile_store(earlier.dtype) if self.job.on_cluster or self.cache else earlier

    def begin(self, costs: Mapping[str, float], passes: int = 2) -> Run:
        """Make the last checks, start the workers, and decode the inputs that need it.

        ``passes`` is how often the job reads its inputs whole: 0 if it reads only parts.
        """
        job = self.job
        decoding = self._inputs_to_decode(passes)
        stores = [*self._stores, *(decoded.store for _, decoded in decoding.values())]
        if self.cache:
            self.cache.open((self.tiling, list(decoding), job.options.creation_options, job.options.overviews))
        self._place(stores)
        executor, description = self._start_workers(shares_scratch=bool(stores))
        job.info(f"Raster: {self.grid}.")
        for note in job.inputs.notes:
            job.info(note)
        tiling = self.tiling
        job.info(f"{counted(tiling.tile_count, 'tile')} of {tiling.width} × {tiling.height} on {description}.")

        workers = Workers(executor, self.threads, job.on_cluster, self._scratch)
        costs = {**dict.fromkeys(decoding, DECODING_COST), **costs}
        run = Run(job, job.inputs.sources[0], tiling, workers, self._outputs, costs, job.hosted.facts)
        run.other_dems = job.hosted.other_dems
        run.cache = self.cache
        job.run = run
        for phase, (reader, decoded) in decoding.items():
            decoded.load(run, phase, reader)
        return run

    def _inputs_to_decode(self, passes: int) -> dict[str, tuple[Reader, DecodedInput]]:
        """Choose the inputs to decode once, by the name of their phase."""
        readers = self.job.inputs.readers
        # Decoding once is only faster, so it is left out if the disk is short of room.
        size = sum(reader.grid.cells * reader.dtype.itemsize for reader in readers)
        with suppress(OSError):
            if size > shutil.disk_usage(self.job.scratch_parent).free / 4:
                passes = min(passes, 1)
        return {
            f"decoding input {number}": (reader, DecodedInput(reader, self.tiling))
            for number, reader in enumerate(readers, start=1)
            if passes and needs_staging(reader, self.tiling, passes)
        }

    def _scratch(self) -> Path:
        """Return the scratch folder. On a cluster it lies beside an output, where the workers can reach it."""
        destinations = self.job.publisher.destinations
        return destinations[-1].workspace if self.job.on_cluster and destinations else self.job.local_scratch

    def _place(self, stores: list[TileStore]) -> None:
        job = self.job
        budget = 0 if job.on_cluster else min(limits.INTERMEDIATES_IN_MEMORY, limits.available_memory() // 4)
        on_disk = 0
        for number, store in enumerate(stores):
            if self.cache:
                store.keep_in_file(self.cache.file_for_store(f"store{number}"), shared=False)
            elif store.size <= budget and store not in self._stores_on_disk:
                store.keep_in_memory()
                job.cleanup.callback(store.release)
                budget -= store.size
            else:
                store.keep_in_file(self._scratch() / f"store{number}", shared=job.on_cluster)
                on_disk += store.size
        files = [output for output in self._outputs if isinstance(output, DiskOutput)]
        needs = [(file.destination.path.parent, file.least_size) for file in files]
        if on_disk:
            needs.append((self._scratch().parent, on_disk))
            job.inputs.notes.append(f"Intermediates: {size_text(on_disk)} in {self._scratch().parent}.")
        limits.check_disk(needs)

    def _start_workers(self, shares_scratch: bool) -> tuple[Executor | None, str]:
        """Start the threads or join the cluster. Also returns what the log calls the workers."""
        job = self.job
        if not job.on_cluster:
            threads = Threads(self.threads) if self.threads > 1 else None
            if threads:
                job.cleanup.callback(threads.close)
            return threads, counted(self.threads, "thread")
        from ..engine.cluster import Cluster

        cluster = Cluster(job.options.scheduler, job.check_cancel)
        job.cleanup.callback(cluster.close)
        folders = [output.destination.workspace for output in self._outputs if isinstance(output, MosaicOutput)]
        if shares_scratch or self.has_cell_records:
            folders.append(self._scratch())
        cluster.check_workers([*job.inputs.worker_checks(), *(partial(os.listdir, folder) for folder in folders)])
        return cluster, cluster.description
