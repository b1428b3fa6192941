"""Where a result raster goes: an array, one file, or a mosaic of pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable

import numpy as np

from ..engine import outbox
from ..engine.tiling import Tile
from .content import Content
from .destination import Destination
from .formats import convert, storable
from .geotiff import Encoded, Encoder, GeoTiff, Part, TiffLayout, geotiff_options
from .grid import Grid

# Takes a finished tile, unpadded. An action may call it on any thread or machine.
Sink = Callable[[Tile, np.ndarray], None]
# Compressed results are about a quarter of their raw size; only a job with no hope is refused.
BEST_LIKELY_COMPRESSION = 16


@dataclass(frozen=True)
class Writing:
    """What all of a job's output files have in common."""

    grid: Grid
    creation_options: Sequence[str]
    threads: int
    overviews: bool
    coverage: float


class Output:
    content: Content
    address = ""  # To which actions post what they have for it.
    conversion_cost = 0.0
    may_have_strips = False  # Each of which waits in memory for a whole row of tiles.

    def declare(self, content: Content) -> None:
        """Say what will be written. It may be said again, more exactly, before ``sink`` is called."""
        self.content = content

    def add_tag(self, name: str, value: str) -> None:
        """Add to the metadata, before ``sink`` is called."""
        self.declare(replace(self.content, tags={**self.content.tags, name: value}))

    def sink(self) -> Sink:
        raise NotImplementedError

    def complete(self, advance: Callable[[float], None]) -> None:
        """Finish the file, after the last tile."""

    def abandon(self) -> None:
        """Let go of open files."""


def sink_of(output: Output | None) -> Sink | None:
    """Return the sink of an output that may not be wanted."""
    return output.sink() if output else None


class ArrayOutput(Output):
    grid: Grid
    _array: np.ndarray
    _mask: np.ndarray

    def sink(self) -> Sink:
        self._array = np.empty((self.grid.rows, self.grid.columns), self.content.dtype)
        self._mask = np.zeros(self._array.shape, np.bool_)  # It takes memory only where it is written.
        return self._store

    def _store(self, tile: Tile, values: np.ndarray) -> None:
        area = np.s_[tile.top : tile.top + tile.height, tile.left : tile.left + tile.width]
        self._array[area] = values
        gaps = self.content.gaps(values)
        if gaps.any():
            self._mask[area] = gaps

    def result(self) -> np.ma.MaskedArray:
        return np.ma.MaskedArray(self._array, self._mask, fill_value=self.content.nodata)


def _prepare(content: Content, stored: Content, sparse: bool, sink: Sink, tile: Tile, values: np.ndarray) -> None:
    if not (sparse and content.gaps(values).all()):
        sink(tile, content.stored_as(stored, values))


def _post(address: str, encoder: Encoder, tile: Tile, values: np.ndarray) -> None:
    outbox.post(address, encoder.tile(tile.top, tile.left, values))


class DiskOutput(Output):
    """A file of any kind. GeoTIFFs are what is written first in every case."""

    stored: Content

    def __init__(self, destination: Destination, driver: str, writing: Writing) -> None:
        self.destination = destination
        self._driver = driver
        self._writing = writing
        self._layout = TiffLayout(writing.creation_options, writing.threads, writing.overviews)

    def declare(self, content: Content) -> None:
        self.content = self.stored = content
        chosen = self._writing.creation_options
        if chosen or self._driver != "GTiff":
            options = geotiff_options(chosen, 1) if self._driver == "GTiff" else chosen
            trials = self.destination.workspace / "trial"
            self.stored = storable(self._driver, options, self.destination.path, trials, self._writing.grid, content)

    @property
    def least_size(self) -> float:
        raw = self._writing.grid.cells * self.stored.dtype.itemsize * self._writing.coverage
        plain = any(option.upper() == "COMPRESS=NONE" for option in self._layout.chosen)
        return raw if plain else raw / BEST_LIKELY_COMPRESSION

    def receive(self, posted: Any) -> None:
        raise NotImplementedError

    def _prepared(self, sink: Sink) -> Sink:
        return partial(_prepare, self.content, self.stored, self._writing.coverage < 1, sink)


class FileOutput(DiskOutput):
    def __init__(self, destination: Destination, driver: str, writing: Writing) -> None:
        super().__init__(destination, driver, writing)
        self._geotiff: GeoTiff | None = None
        self._geotiff_path = destination.draft
        if driver != "GTiff":
            self._geotiff_path = destination.workspace / "plain.tif"
            self._layout = TiffLayout(["COMPRESS=NONE", "TILED=NO"], 1, overviews=False)
            self.conversion_cost = 2.0
        self.may_have_strips = bool(self._layout.chosen)

    def sink(self) -> Sink:
        self._geotiff = GeoTiff(
            self._geotiff_path, self.destination.path, self._writing.grid, self.stored, self._layout
        )
        return self._prepared(partial(_post, self.address, self._geotiff.encoder))

    def receive(self, posted: list[Encoded | Part]) -> None:
        if self._geotiff:
            self._geotiff.write(posted)

    def complete(self, advance: Callable[[float], None]) -> None:
        if self._geotiff:
            self._geotiff.complete()
            self._geotiff = None
        if self._driver != "GTiff":
            destination = self.destination
            options = self._writing.creation_options
            convert(self._driver, self._geotiff_path, destination.draft, destination.path, options, advance)

    def abandon(self) -> None:
        if self._geotiff:
            self._geotiff.abandon()
