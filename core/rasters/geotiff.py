"""Writing one GeoTIFF, tile by tile, with its overviews."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal, gdal_array

from ..common.errors import FlowtileError
from ..engine.scratch import disk_errors
from ..engine.tiling import Tiling
from .blocks import BlockAssembler, covers_whole_blocks, halved, in_blocks
from .content import Content
from .deflate import compressed
from .gdal_calls import close, closing, complaints, require, settings, writing
from .grid import Grid
from .tiff_blocks import BlockFile, UnexpectedLayout

SMALLEST_OVERVIEW = 256
# Higher levels cost more time than the hydrology does.
DEFAULT_OPTIONS = {"TILED": "YES", "COMPRESS": "DEFLATE", "BIGTIFF": "IF_SAFER"}
FAST_LEVELS = {"DEFLATE": {"ZLEVEL": "1"}, "ZSTD": {"ZSTD_LEVEL": "1"}}
# Closing a cancelled file must not first fill all its missing blocks, yet a finished one has none missing.
_NO_FILLING = {"SPARSE_OK": "YES", "@WRITE_EMPTY_TILES_SYNCHRONOUSLY": "YES"}


def geotiff_options(chosen: Sequence[str], threads: int) -> list[str]:
    given = {key.upper(): value for key, _, value in (option.partition("=") for option in chosen)}
    options = {**DEFAULT_OPTIONS, **({} if "SPARSE_OK" in given else _NO_FILLING), **given}
    options = {**FAST_LEVELS.get(options["COMPRESS"].upper(), {}), **options}
    if threads > 1 and options["COMPRESS"].upper() != "NONE":
        options.setdefault("NUM_THREADS", str(threads))
    return [f"{key}={value}" for key, value in options.items()]


def _own_settings(options: Sequence[str]) -> dict[str, str]:
    """Choose GDAL's settings, in place of any that QGIS or another plugin has left. Overviews are internal."""
    given = dict(option.split("=", 1) for option in options)
    return {
        "COMPRESS_OVERVIEW": given["COMPRESS"],
        "PREDICTOR_OVERVIEW": given.get("PREDICTOR", "1"),
        "PHOTOMETRIC_OVERVIEW": "MINISBLACK",
        "INTERLEAVE_OVERVIEW": "BAND",
        "MAX_Z_ERROR_OVERVIEW": "0",
        "SPARSE_OK_OVERVIEW": "YES",
        "GDAL_TIFF_OVR_BLOCKSIZE": "128",  # Then the worker that has a tile has whole blocks of the first two.
        "TIFF_USE_OVR": "NO",
        "USE_RRD": "NO",
        "GDAL_TIFF_ENDIANNESS": "NATIVE",
        "GTIFF_DONT_WRITE_BLOCKS": "NO",
    }


def _is_wide_integer(content: Content) -> bool:
    return content.dtype.kind in "iu" and content.dtype.itemsize == 8


def _set_nodata(dataset: gdal.Dataset, content: Content) -> None:
    if content.nodata is not None:
        number = int if _is_wide_integer(content) else float
        dataset.GetRasterBand(1).SetNoDataValue(number(content.nodata))


def create(driver: str, path: str, grid: Grid, content: Content, options: Sequence[str] = ()) -> gdal.Dataset:
    """Create an empty dataset that says all there is to say about a result."""
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(content.dtype.type)
    dataset = gdal.GetDriverByName(driver).Create(path, grid.columns, grid.rows, 1, kind, list(options))
    require(dataset)
    if grid.stored_transform:
        dataset.SetGeoTransform(grid.stored_transform)
    if grid.wkt:
        dataset.SetProjection(grid.wkt)
    dataset.SetMetadata(content.tags)
    band = dataset.GetRasterBand(1)
    _set_nodata(dataset, content)
    if (content.scale, content.offset) != (1, 0):
        band.SetScale(content.scale)
        band.SetOffset(content.offset)
    if content.unit:
        band.SetUnitType(content.unit)
    return dataset


def _with_overviews(dataset: gdal.Dataset, grid: Grid) -> list[gdal.Band]:
    """Return the band and its new, empty overviews."""
    levels = ((max(grid.rows, grid.columns) - 1) // (2 * SMALLEST_OVERVIEW)).bit_length()
    if levels:
        dataset.BuildOverviews("NONE", [2 << level for level in range(levels)])
    band = dataset.GetRasterBand(1)
    return [band, *map(band.GetOverview, range(band.GetOverviewCount()))]


def _blocks_of(band: gdal.Band) -> Tiling:
    width, height = band.GetBlockSize()
    if width >= band.XSize:
        height *= 2 * max(1, 32 // height)  # Strips go in bundles, and even ones can be halved.
    return Tiling.of(band.YSize, band.XSize, height, width)


def _check_readable(path: Path, row: int, column: int) -> None:
    """Read a cell back, since GDAL does not report every failure while it closes a file."""
    with closing(gdal.Open(str(path))) as written:
        require(written.GetRasterBand(1).ReadRaster(column, row, 1, 1))


class Part(NamedTuple):
    """Some cells of the image or of an overview, as they are stored."""

    level: int
    top: int
    left: int
    values: np.ndarray


class Encoded(NamedTuple):
    level: int
    numbers: np.ndarray
    streams: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class Encoder:
    """What any thread or machine can do to a tile before it reaches the file. With no ``levels``, that is nothing."""

    grid: Grid
    blank: float
    keep: int
    levels: tuple[tuple[Tiling, int], ...] = ()  # The blocks of the image and of each overview, and their side.

    def tile(self, top: int, left: int, values: np.ndarray) -> list[Encoded | Part]:
        return self.part(Part(0, *self.grid.stored_corner(top, left, *values.shape), self.grid.flipped(values)))

    def part(self, part: Part) -> list[Encoded | Part]:
        """Encode level by level, while the part is whole blocks. What is left must first be joined to others."""
        level, top, left, values = part
        if not self.levels or not covers_whole_blocks(self.levels[level][0], top, left, values):
            return [part]
        blocks, side = self.levels[level]
        numbers = np.array(blocks.overlapping(top, left, *values.shape))
        encoded = Encoded(level, numbers, *compressed(in_blocks(values, side, self.blank)))
        return [encoded, *(self.part(self.next_level(part)) if level + 1 < len(self.levels) else ())]

    def next_level(self, part: Part) -> Part:
        return Part(part.level + 1, part.top // 2, part.left // 2, halved(part.values, self.blank, self.keep))


class TiffLayout(NamedTuple):
    """How a file is laid out. With no ``chosen`` creation options, Flowtile compresses the blocks itself."""

    chosen: Sequence[str]
    threads: int
    overviews: bool


class GeoTiff:
    """Writes a GeoTIFF. ``name`` is what messages call it: it is written under another until it is complete."""

    def __init__(self, path: Path, name: Path, grid: Grid, content: Content, layout: TiffLayout) -> None:
        self._path = path
        self._name = name
        self._last_corner = (0, 0)
        self.encoder = Encoder(grid, content.nodata or 0, content.overviews)
        self._dataset: gdal.Dataset = None
        self._blocks: BlockFile | None = None
        try:
            with self._errors():
                levels = None if layout.chosen else self._open_for_own_blocks(grid, content, layout)
                levels = levels or self._create(
                    grid, content, layout.overviews, geotiff_options(layout.chosen, layout.threads)
                )
        except FlowtileError:
            self.abandon()
            raise
        emit = self._encode if self._blocks else self._write_by_gdal
        self._assemblers = [
            BlockAssembler(blocks, self.encoder.blank, partial(emit, level)) for level, blocks in enumerate(levels)
        ]

    def _create(self, grid: Grid, content: Content, overviews: bool, options: Sequence[str]) -> list[Tiling]:
        """Create the file, and return the blocks of the image and of each overview."""
        # GDAL 3.6 damages a file of 64-bit integers if it adds overviews to one that has a nodata value.
        nodata_waits = overviews and _is_wide_integer(content)
        with settings(**_own_settings(options)):
            self._dataset = create(
                "GTiff", str(self._path), grid, replace(content, nodata=None) if nodata_waits else content, options
            )
            self._bands = _with_overviews(self._dataset, grid) if overviews else [self._dataset.GetRasterBand(1)]
        if nodata_waits:
            _set_nodata(self._dataset, content)
        return [_blocks_of(band) for band in self._bands]

    def _open_for_own_blocks(self, grid: Grid, content: Content, layout: TiffLayout) -> list[Tiling] | None:
        """Open the file for Flowtile's own blocks.

        None if GDAL has laid it out otherwise, and so must write them itself.
        """
        self._create(grid, content, layout.overviews, geotiff_options(["SPARSE_OK=YES"], 1))
        sides = [band.GetBlockSize()[0] for band in self._bands]
        levels = [Tiling.of(band.YSize, band.XSize, side, side) for band, side in zip(self._bands, sides)]
        self._release()
        try:
            self._blocks = BlockFile(
                self._path, content.dtype, [(blocks.tile_count, side) for blocks, side in zip(levels, sides)]
            )
        except UnexpectedLayout:
            return None
        self.encoder = replace(self.encoder, levels=tuple(zip(levels, sides)))
        return levels

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with disk_errors(self._name), writing(self._name):
            yield

    def write(self, pieces: list[Encoded | Part]) -> None:
        """Write what the encoder made of a tile."""
        for piece in pieces:
            if isinstance(piece, Part):
                self._assemblers[piece.level].add(*piece[1:])
            elif self._blocks:
                with disk_errors(self._name):
                    self._blocks.append(*piece)

    def _encode(self, level: int, top: int, left: int, values: np.ndarray) -> None:
        self.write(self.encoder.part(Part(level, top, left, values)))

    def _write_by_gdal(self, level: int, top: int, left: int, values: np.ndarray) -> None:
        band = self._bands[level]
        with writing(self._name):
            band.WriteArray(values if min(values.strides) > 0 else values.copy(), left, top)
            band.FlushCache()
        if level == 0:
            self._last_corner = top + values.shape[0] - 1, left + values.shape[1] - 1
        if level + 1 < len(self._bands):
            self.write([self.encoder.next_level(Part(level, top, left, values))])

    def complete(self) -> None:
        for assembler in self._assemblers:
            assembler.flush()
        with self._errors():
            if self._blocks:
                self._blocks.complete()
            else:
                self._dataset.FlushCache()
            self._release()
            _check_readable(self._path, *self._last_corner)

    def abandon(self) -> None:
        with complaints(), suppress(OSError):
            self._release()
            if self._blocks:
                self._blocks.close()

    def _release(self) -> None:
        self._bands = []
        self._assemblers = []
        dataset = self._dataset
        self._dataset = None
        close(dataset)
