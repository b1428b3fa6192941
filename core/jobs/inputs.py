"""Opening a job's inputs, each as what it is meant to be."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Callable, NamedTuple, Union

from ..common.errors import FlowtileError
from ..common.options import HostedRaster, PathLike, Raster, check_above_0
from ..engine import outbox
from ..engine.log import Log
from ..engine.scratch import disk_errors
from ..rasters import content
from ..rasters.adjoining import joined
from ..rasters.detection import Sample
from ..rasters.directions import WARPED, Directions
from ..rasters.elevation_unit import elevation_unit
from ..rasters.encodings import ESRI, Encoding, encoding_named
from ..rasters.grid import ALIGN_REMEDY, Grid
from ..rasters.integrity import check_ascii_grid
from ..rasters.overlay import Overlay
from ..rasters.paths import plain_copy, text_encoding
from ..rasters.reading import Accumulation, Elevations, Reader, Values
from ..rasters.source import FileSource, Source

Input = Union[PathLike, Raster, Source]
DemInput = Union[Input, Sequence[Input]]  # Several are joined as one mosaic.
WINDOWS_TO_CHECK_ESRI = 32


class DirectionInput(NamedTuple):
    raster: Input
    encoding: str | None  # None is read from the raster.


ONE_RASTER = (str, os.PathLike, Raster, Source)


def as_list(given: DemInput) -> list[Input]:
    return [given] if isinstance(given, ONE_RASTER) else list(given)


class Inputs:
    """The first one opened sets the grid, and the others must share it."""

    def __init__(self, log: Log, scratch: Callable[[], Path]) -> None:
        self._log = log
        self._scratch = scratch
        self._opened: list[Source] = []
        self.sources: list[Source] = []
        self.overlays: list[Source] = []  # Those that need not share it.
        self.readers: list[Reader] = []
        self.notes: list[str] = []

    @property
    def grid(self) -> Grid:
        return self.sources[0].grid

    def elevations(self, dem: DemInput, reach: int = 0, z_factor: float = 1) -> Elevations:
        check_above_0(z_factor=z_factor)
        source = self._take(self._dem(dem) if isinstance(dem, ONE_RASTER) else self._joined(dem))
        reader = Elevations(source, elevation_unit(source, z_factor))
        self.notes.append(f"Elevations: {reader.unit}.")
        self._add(reader, reach)
        return reader

    def _joined(self, dems: Sequence[Input]) -> Source:
        if not dems:
            raise FlowtileError("The list of DEMs is empty. Give one or more.")
        parts = []
        for dem in dems:
            self._log.check_cancel()
            parts.append(self._dem(dem))
            parts[-1].close()  # There may be more than a program can have open.
        mosaic, notes = joined(parts)
        self.notes += notes
        return mosaic

    def _dem(self, raster: Input) -> Source:
        source = self._source(raster)
        if source.scale < 0:
            raise FlowtileError(
                f"{source.name} is packed with the negative scale {source.scale:g}. Unpack it first with "
                "Translate, with the extra parameters -unscale -ot Float64."
            )
        kind = content.tag(source, content.CONTENT_TAG)
        if kind in content.NO_ELEVATIONS:
            raise FlowtileError(
                f"{source.name} is a Flowtile {kind} raster, with no elevations. Choose the DEM that it was made from."
            )
        if kind not in (None, content.FILLED):
            self._log.warn(f"{source.name} is a Flowtile {kind} raster, and was used as if it were a DEM.")
        if source.colour_code:
            self._log.warn(
                f"{source.name} is encoded as {source.colour_code} metres. One colour was taken as elevations, so the "
                "results are wrong. ⟦→⟧ Decode bands 1, 2 and 3 with that formula in the Raster calculator, and use "
                "that."
            )
        elif source.is_picture:
            self._log.warn(
                f"{source.name} is a picture with red, green and blue bands, and one colour was taken as elevations. "
                "⟦→⟧ In Export > Save As of the original DEM, choose Raw data and not Rendered image."
            )
        return source

    def weights(self, raster: Input) -> Values:
        reader = Values(self._open(raster), unpacked=True)
        self._add(reader, reach=0)
        return reader

    def overlay(self, raster: Input) -> Overlay:
        """Open a raster that may be on another grid."""
        source = self._source(raster)
        self.overlays.append(source)
        if source.grid.stored_transform is None:
            raise FlowtileError(f"{source.name} has no map position. Give it one with the Georeferencer.")
        if bool(source.grid.wkt) != bool(self.grid.wkt):
            without = self.sources[0] if source.grid.wkt else source
            self._log.warn(
                f"{without.name} has no CRS, so {source.name} was taken to be in that of the DEM. ⟦→⟧ If it is not, "
                "use Assign projection."
            )
        return Overlay(Values(source, unpacked=True), self.grid)

    def companion(self, path: str) -> Values:
        """Open a file that Flowtile wrote beside an input. The caller checks that it still fits."""
        return Values(self._source(path))

    def accumulation(self, raster: Input, in_tiles: bool = True) -> Values:
        source = self._open(raster)
        kind = content.tag(source, content.CONTENT_TAG)
        reader = Accumulation(source, made_by_flowtile=kind is not None)
        if in_tiles:
            self._add(reader, reach=0)
        if kind not in (None, content.ACCUMULATION):
            raise FlowtileError(
                f"⟦accumulation⟧ is {source.name}, a Flowtile {kind} raster. Choose the result of an accumulation."
            )
        return reader

    def directions(self, given: DirectionInput, reach: int = 0) -> Directions:
        raster, encoding = given
        source = self._open(raster)
        kind = content.tag(source, content.CONTENT_TAG)
        if kind not in (None, content.DIRECTION) and encoding is None:
            raise FlowtileError(
                f"{source.name} is a Flowtile {kind} raster, not a direction raster. "
                "Choose the flow directions from Drainage from DEM or Flow direction."
            )
        if content.was_warped(source):
            raise FlowtileError(f"{source.name} is no longer on the grid that it was made on. {WARPED}")
        reader = Directions(source, self._encoding(source, encoding))
        self._add(reader, reach)
        return reader

    def _encoding(self, source: Source, chosen: str | None) -> Encoding:
        tagged = content.tag(source, content.ENCODING_TAG)
        if chosen is not None:
            encoding = encoding_named(chosen)
            how = "as chosen"
            if tagged not in (None, chosen):
                self._log.warn(f"{source.name} says that its encoding is '{tagged}', but was read as {encoding.label}.")
            if encoding is ESRI and tagged != chosen:
                self._sample(source, WINDOWS_TO_CHECK_ESRI).check_esri()
        elif tagged is not None:
            encoding = encoding_named(tagged)
            how = "from the raster's metadata"
        else:
            encoding = self._sample(source).encoding()
            how = "detected"
        self.notes.append(f"Encoding: {encoding.label} ({how}).")
        return encoding

    def _sample(self, source: Source, most_windows: float = float("inf")) -> Sample:
        with outbox.collecting():  # The run meets the same cells, and warns then.
            return Sample(source, self._log.check_cancel, most_windows)

    def advice_on_directions(self) -> str:
        reader = next((reader for reader in self.readers if isinstance(reader, Directions)), None)
        if reader is None:
            return f"Flowtile makes no such directions, so {self.sources[0].name} has changed meanwhile. Run it again."
        if content.tag(reader.source, content.ENCODING_TAG) == reader.encoding.name:
            return f"Flowtile writes no such thing, so {reader.source.name} has been changed since. {WARPED}"
        return self._sample(reader.source).advice(reader.encoding)

    def _open(self, raster: Input) -> Source:
        return self._take(self._source(raster))

    def _source(self, raster: Input) -> Source:
        source = raster if isinstance(raster, Source) else self._file(raster)
        self._opened.append(source)
        return source

    def _take(self, source: Source) -> Source:
        self.sources.append(source)
        if source is not self.sources[0] and not self.grid.coincides_with(source.grid):
            raise FlowtileError(
                f"{source.name} ({source.grid}) is not on the grid of {self.sources[0].name} ({self.grid}). "
                + ALIGN_REMEDY
            )
        if source.grid.stored_transform is None:
            self._log.warn(
                f"{source.name} has no map position, so its first row was taken as north, and a cell as 1 by 1."
            )
        return source

    def _file(self, given: PathLike | Raster) -> FileSource:
        raster = given if isinstance(given, Raster) else Raster(given)
        path = os.fspath(raster.path)
        if text_encoding(path):
            with disk_errors(self._scratch().parent):
                copy = plain_copy(path, self._scratch() / f"input{len(self._opened)}")
            named = {"name": os.path.abspath(path), **vars(raster), "path": copy}
            source = FileSource(HostedRaster(**named))
            source.files += (path,)
        else:
            source = FileSource(raster)
        if source.driver == "AAIGrid":
            check_ascii_grid(source.path, source.name, source.grid.cells, self._log.check_cancel)
        return source

    def _add(self, reader: Reader, reach: int) -> None:
        reader.reach = reach
        self.readers.append(reader)

    def worker_checks(self) -> list[Callable[[], object]]:
        return [partial(source.read, 0, 0, 1, 1) for source in (*self.sources, *self.overlays) if not source.sequential]

    def close(self) -> None:
        for source in self._opened:
            source.close()
