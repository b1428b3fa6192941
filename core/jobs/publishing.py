"""Results take their names only when all of them are complete."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from osgeo import gdal

from ..common.errors import FlowtileError
from ..common.options import Options, PathLike
from ..engine.scratch import disk_errors, scratch_folder
from ..rasters.destination import Destination
from ..rasters.gdal_calls import try_open

AN_INPUT, AN_OUTPUT = "an input", "another output"


def same_file(one: PathLike, other: PathLike) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


class Publisher:
    """Checks the names of a run's results before any work, and gives them out together after it."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._protected: dict[str, str] = {}
        self.destinations: list[Destination] = []

    def protect(self, files: Iterable[str], role: str = AN_INPUT) -> None:
        """No result, claimed earlier or later, may replace these."""
        added = dict.fromkeys(files, role)
        for destination in self.destinations:
            _check_unprotected(destination.path, added)
        self._protected.update(added)

    def claim(self, name: PathLike) -> Destination:
        path = Path(os.path.abspath(name))
        _check_unprotected(path, {**{str(other.path): AN_OUTPUT for other in self.destinations}, **self._protected})
        with disk_errors(path):
            if not path.parent.is_dir():
                raise FlowtileError(f"The folder {path.parent} does not exist. Create it, or choose another.")
            with suppress(FileNotFoundError):
                path.stat()
                _check_replaceable(path)
            self.destinations.append(Destination(path, self._cleanup.enter_context(scratch_folder(path.parent))))
        return self.destinations[-1]

    def publish(self) -> None:
        for stage in (Destination.check, Destination.publish):
            for destination in self.destinations:
                with disk_errors(destination.path):
                    stage(destination)


@dataclass(frozen=True)
class HostedOptions(Options):
    """For a caller with results of its own, which publishes them and the job's together."""

    publisher: Publisher | None = None


def _check_unprotected(path: Path, protected: dict[str, str]) -> None:
    for file, role in protected.items():
        if same_file(path, file):
            raise FlowtileError(f"{path} is {role} of this run and would be lost. Choose another output name.")


def _check_replaceable(path: Path) -> None:
    if path.is_dir():
        raise FlowtileError(f"{path} is a folder. Give the output a file name.")
    if not os.access(path, os.W_OK):
        raise FlowtileError(f"{path} is read-only. Choose another output name, or allow writing to it.")
    if path.suffix.lower() in (".gpkg", ".sqlite", ".nc") and (layers := _layers_in(path)) > 1:
        raise FlowtileError(f"{path} holds {layers} layers that would all be lost. Choose another output name.")
    if sys.platform == "win32":
        try:
            os.rename(path, path)
        except OSError as error:
            raise FlowtileError(f"{path} is open. Remove its layer from QGIS, or choose another name.") from error


def _layers_in(path: Path) -> int:
    old = try_open(str(path), gdal.OF_RASTER | gdal.OF_VECTOR)
    if old is None:
        return 0
    names = {old.GetLayer(number).GetName() for number in range(old.GetLayerCount())} - {"layer_styles"}
    return len(names) + (len(old.GetSubDatasets()) or min(old.RasterCount, 1))
