"""Results take their names only when all of them are complete."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable

from osgeo import gdal

from ..common.errors import FlowtileError
from ..common.options import MAX_THREADS, Captions, Earlier, Options, OtherDem, PathLike
from ..common.system import is_held_open, same_file
from ..common.wording import Labels, keyword
from ..engine.scratch import disk_errors, scratch_folder, spare_from_removal
from ..rasters.destination import Destination
from ..rasters.gdal_calls import try_open
from ..vectors.shared_files import SharedFile
from .renaming import Renames

AN_INPUT, AN_OUTPUT = "an input", "another output"


class Publisher:
    """Checks the names of a run's results before any work, and gives them out together after it.

    Every file that Flowtile leaves behind is written as a draft that this has handed out.
    """

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._inputs: dict[str, str] = {}
        self._written_directly: dict[str, set[str]] = {}  # The tables of each database.
        self.destinations: list[Destination] = []

    def protect(self, files: Iterable[str]) -> None:
        """Keep any result, claimed earlier or later, from replacing these inputs."""
        added = dict.fromkeys(files, AN_INPUT)
        for destination in self._replacing():
            _check_unprotected(destination.path, added)
        self._inputs.update(added)

    def _replacing(self) -> list[Destination]:
        """List the destinations whose drafts take the place of a file."""
        merged = self._merged()
        return [destination for destination in self.destinations if destination not in merged]

    def _merged(self) -> list[SharedFile]:
        return [file for file in self.destinations if isinstance(file, SharedFile) and file.is_merged]

    def claim(self, name: PathLike, whatever_it_holds: bool = False) -> Destination:
        """Claim a whole file. One of several layers is replaced only with ``whatever_it_holds``."""
        path = self._free_path(name)
        with disk_errors(path):
            _check_unprotected(path, self._inputs)
            _check_replaceable(path)
            if not whatever_it_holds:
                _check_has_one_layer(path)
        self.destinations.append(Destination(path, self._workspace_beside(path)))
        return self.destinations[-1]

    def claim_layer(self, name: PathLike, layer: str, appends: bool) -> SharedFile:
        """Claim one layer of a file. The caller sees to it that this layer is no input."""
        claimed = (file for file in self.destinations if isinstance(file, SharedFile) and same_file(file.path, name))
        shared = next(claimed, None)
        if shared is None:
            path = self._free_path(name)
            shared = SharedFile(path, self._workspace_beside(path))
            if not shared.is_merged:
                _check_unprotected(path, self._inputs)
                _check_replaceable(path)
            self.destinations.append(shared)
        shared.claim_layer(layer, appends)
        return shared

    def claim_directly(self, database: str, table: str = "") -> None:
        """Claim a table that can have no draft: in a folder, or at an address on a server. Only its name is checked."""
        _check_unprotected(Path(database), {str(other.path): AN_OUTPUT for other in self.destinations})
        tables = self._written_directly.setdefault(os.path.realpath(database), set())
        if table.lower() in tables:
            name = f"{database} {table}".strip()
            raise FlowtileError(f"{name} is {AN_OUTPUT} of this run and would be lost. Choose another output name.")
        tables.add(table.lower())

    def _free_path(self, name: PathLike) -> Path:
        path = Path(os.path.abspath(name))
        outputs = [*(str(other.path) for other in self.destinations), *self._written_directly]
        _check_unprotected(path, dict.fromkeys(outputs, AN_OUTPUT))
        with disk_errors(path):
            if not path.parent.is_dir():
                raise FlowtileError(f"The folder {path.parent} does not exist. Create it, or choose another.")
        return path

    def _workspace_beside(self, path: Path) -> Path:
        return self._cleanup.enter_context(scratch_folder(path.parent))

    def publish(self, check_cancel: Callable[[], None] = lambda: None) -> None:
        stale = {}
        for destination in self._replacing():
            with disk_errors(destination.path):
                destination.check()
                stale[destination] = destination.stale()
        renames = Renames()
        try:
            with ExitStack() as transactions:
                for database in self._merged():
                    transactions.enter_context(database.merging(check_cancel))
                for destination, outdated in stale.items():
                    _replace(destination, outdated, renames)
        except OSError as error:
            raise self._not_published(destination, error, renames.undo()) from error
        except FlowtileError:  # A database could not commit.
            renames.undo()
            raise

    def _not_published(self, blocked: Destination, error: OSError, unrestored: list[Path]) -> FlowtileError:
        kept = sorted({str(self._keep(destination, everything=bool(unrestored))) for destination in self.destinations})
        state = f"{', '.join(map(str, unrestored))} could not be put back" if unrestored else "No file was changed"
        return FlowtileError(
            f"Cannot replace {blocked.path} ({error.strerror}): a virus scanner, a sync client or another program may "
            f"hold it. {state}, and the finished results are kept in {' and '.join(kept)}."
        )

    def _keep(self, destination: Destination, everything: bool) -> Path:
        visible = destination.path.with_name(f"{destination.path.name}-finished-{os.urandom(3).hex()}")
        if not everything:
            with suppress(OSError):
                return destination.draft.parent.rename(visible)
        spare_from_removal(destination.workspace)
        return destination.workspace


def _replace(destination: Destination, stale: set[Path], renames: Renames) -> None:
    earlier = destination.workspace / "earlier"
    earlier.mkdir()
    for file in destination.finished():
        renames.move(file, destination.path.with_name(file.name), earlier / file.name)
    for old in stale:
        renames.move(old, earlier / old.name, earlier / old.name)


@dataclass(frozen=True)
class HostedOptions(Options):
    """Options for a caller with its own names for settings, and results that it publishes together with the job's."""

    publisher: Publisher | None = None
    labels: Labels = keyword
    most_threads: int = MAX_THREADS  # Where their number is left to Flowtile.
    other_dems: Sequence[OtherDem] = ()  # Those beside the DEM, to name where its edge cuts a catchment.
    earlier: Earlier = field(default_factory=Earlier)
    captions: Captions = field(default_factory=Captions)
    facts: dict[str, Any] = field(default_factory=dict)  # The job adds what a style or the panel needs to know.


def _check_unprotected(path: Path, protected: dict[str, str]) -> None:
    for file, role in protected.items():
        if same_file(path, file):
            raise FlowtileError(f"{path} is {role} of this run and would be lost. Choose another output name.")


def _check_replaceable(path: Path) -> None:
    try:
        path.stat()
    except FileNotFoundError:
        return
    if path.is_dir():
        raise FlowtileError(f"{path} is a folder. Give the output a file name.")
    if not os.access(path, os.W_OK):
        raise FlowtileError(f"{path} is read-only. Choose another output name, or allow writing to it.")
    if is_held_open(path):
        raise FlowtileError(f"{path} is open. Remove its layer from QGIS, or choose another name.")


def _check_has_one_layer(path: Path) -> None:
    if path.suffix.lower() in (".gpkg", ".sqlite", ".nc") and (layers := _layers_in(path)) > 1:
        raise FlowtileError(f"{path} holds {layers} layers that would all be lost. Choose another output name.")


def _layers_in(path: Path) -> int:
    old = try_open(str(path), gdal.OF_RASTER | gdal.OF_VECTOR)
    if old is None:
        return 0
    names = {old.GetLayer(number).GetName() for number in range(old.GetLayerCount())} - {"layer_styles"}
    return len(names) + (len(old.GetSubDatasets()) or min(old.RasterCount, 1))
