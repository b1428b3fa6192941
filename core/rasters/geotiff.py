"""Writing one GeoTIFF, tile by tile, with its overviews."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from ..common.errors import FlowtileError
from ..engine.tiling import Tiling
from .blocks import BlockAssembler, halved
from .content import Content
from .gdal_calls import close, complaints, require, writing
from .grid import Grid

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


def create(driver: str, path: str, grid: Grid, content: Content, options: Sequence[str] = ()) -> gdal.Dataset:
    """An empty dataset that says all there is to say about a result."""
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(content.dtype.type)
    dataset = gdal.GetDriverByName(driver).Create(path, grid.columns, grid.rows, 1, kind, list(options))
    require(dataset)
    if grid.stored_transform:
        dataset.SetGeoTransform(grid.stored_transform)
    if grid.wkt:
        dataset.SetProjection(grid.wkt)
    dataset.SetMetadata(content.tags)
    band = dataset.GetRasterBand(1)
    if content.nodata is not None:
        wide_integer = content.dtype.kind in "iu" and content.dtype.itemsize == 8
        band.SetNoDataValue(int(content.nodata) if wide_integer else float(content.nodata))
    if (content.scale, content.offset) != (1, 0):
        band.SetScale(content.scale)
        band.SetOffset(content.offset)
    if content.unit:
        band.SetUnitType(content.unit)
    return dataset


def _with_overviews(dataset: gdal.Dataset, grid: Grid) -> list[gdal.Band]:
    """The band and its new, empty overviews."""
    levels = ((max(grid.rows, grid.columns) - 1) // (2 * SMALLEST_OVERVIEW)).bit_length()
    if levels:
        dataset.BuildOverviews("NONE", [2 << level for level in range(levels)])
    band = dataset.GetRasterBand(1)
    return [band, *map(band.GetOverview, range(band.GetOverviewCount()))]


class GeoTiff:
    """``name`` is what messages call the file: it is written under another until it is complete."""

    def __init__(
        self, path: Path, name: Path, grid: Grid, content: Content, options: Sequence[str], overviews: bool
    ) -> None:
        self._path, self._name, self._grid, self._content = path, name, grid, content
        self._blank = content.nodata or 0
        self._last_corner = (0, 0)
        self._dataset: gdal.Dataset = None
        try:
            with writing(name):
                self._dataset = create("GTiff", str(path), grid, content, options)
                self._bands = _with_overviews(self._dataset, grid) if overviews else [self._dataset.GetRasterBand(1)]
        except FlowtileError:
            self.abandon()
            raise
        self._assemblers = [self._assembler(level) for level in range(len(self._bands))]

    def _assembler(self, level: int) -> BlockAssembler:
        band = self._bands[level]
        width, height = band.GetBlockSize()
        if width >= band.XSize:
            height *= 2 * max(1, 32 // height)  # Strips go in bundles, and even ones can be halved.
        blocks = Tiling.of(band.YSize, band.XSize, height, width)
        return BlockAssembler(blocks, self._blank, partial(self._write_blocks, level))

    def write(self, top: int, left: int, values: np.ndarray) -> None:
        with writing(self._name):
            self._assemblers[0].add(*self._grid.stored_corner(top, left, *values.shape), self._grid.flipped(values))

    def _write_blocks(self, level: int, top: int, left: int, values: np.ndarray) -> None:
        band = self._bands[level]
        band.WriteArray(values if min(values.strides) > 0 else values.copy(), left, top)
        band.FlushCache()
        if level == 0:
            self._last_corner = top + values.shape[0] - 1, left + values.shape[1] - 1
        if level + 1 < len(self._bands):
            smaller = halved(values, self._blank, self._content.overviews)
            self._assemblers[level + 1].add(top // 2, left // 2, smaller)

    def complete(self) -> None:
        with writing(self._name):
            for assembler in self._assemblers:
                assembler.flush()
            self._dataset.FlushCache()
            self._release()
            # GDAL does not report every failure while it closes a file.
            written = gdal.Open(str(self._path))
            require(written)
            require(written.GetRasterBand(1).ReadRaster(self._last_corner[1], self._last_corner[0], 1, 1))

    def abandon(self) -> None:
        with complaints():
            self._release()

    def _release(self) -> None:
        self._bands, self._assemblers = [], []
        dataset, self._dataset = self._dataset, None
        close(dataset)
