"""Finding the format that a name asks for, and trying it on a few cells before trusting it with a result."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable

import numpy as np
from osgeo import gdal

from ..common.errors import FlowtileError, cannot_write
from ..common.options import Raster
from ..engine.scratch import disk_errors
from .companions import check_companions
from .content import CONTENT_TAG, ENCODING_TAG, Content
from .encodings import LDD
from .gdal_calls import closing, complaints, following, settings, try_open, writing
from .geotiff import create
from .grid import Grid
from .source import FileSource

_PREFERRED = {"tif": "GTiff", "tiff": "GTiff", "vrt": "VRT", "img": "HFA", "asc": "AAIGrid", "nc": "netCDF"}
_FLOAT32_MINIMUM = float(np.finfo(np.float32).min)


def driver_for(path: Path, capability: str = gdal.DCAP_RASTER) -> str:
    extension = path.suffix[1:].lower()
    if capability == gdal.DCAP_RASTER and extension in _PREFERRED and gdal.GetDriverByName(_PREFERRED[extension]):
        return _PREFERRED[extension]
    for number in range(gdal.GetDriverCount()):
        driver = gdal.GetDriver(number)
        facts = driver.GetMetadata()
        can_write = gdal.DCAP_CREATE in facts or gdal.DCAP_CREATECOPY in facts
        if can_write and capability in facts and extension in facts.get(gdal.DMD_EXTENSIONS, "").lower().split():
            return driver.ShortName
    kind, usual = ("raster", ".tif") if capability == gdal.DCAP_RASTER else ("vector", ".gpkg")
    raise FlowtileError(
        f"GDAL writes no {kind} format for the name {path.name}. End it in {usual} or another known extension."
    )


def copy_as(
    driver: str, dataset: gdal.Dataset, path: Path, options: Sequence[str], progress: Callable[..., Any] | None = None
) -> None:
    if driver == "PCRaster" and dataset.GetMetadataItem(ENCODING_TAG) == LDD.name:
        dataset.SetMetadataItem("PCRASTER_VALUESCALE", "VS_LDD")
    copy = gdal.GetDriverByName(driver).CreateCopy(str(path), dataset, 0, list(options), callback=progress)
    with closing(copy):
        if driver == "SAGA":  # Its copies lose their metadata.
            copy.SetMetadata(dataset.GetMetadata())
        copy.FlushCache()


def _alternatives(content: Content) -> Iterator[Content]:
    """Yield the content as it is, then in other types that hold its values."""
    yield content
    low, high = content.extremes
    if content.dtype.kind in "iu":
        for dtype in map(np.dtype, (np.int16, np.int32)):
            if np.iinfo(dtype).min + 1 < low and high < np.iinfo(dtype).max:
                yield replace(content, dtype=dtype, nodata=np.iinfo(dtype).min)
    if content.dtype == np.float32 or (content.dtype.kind in "iu" and max(-low, high) <= 2**24):
        yield replace(content, dtype=np.dtype(np.float32), nodata=_FLOAT32_MINIMUM)
    yield replace(content, dtype=np.dtype(np.float64), nodata=_FLOAT32_MINIMUM)


def _hard_values(content: Content, grid: Grid) -> np.ndarray:
    """Make values that a format may spoil: small differences, the extremes and nodata."""
    low, high = content.extremes
    rise = np.arange(grid.cells) * (1 / 7 if content.dtype.kind == "f" else 1)
    values = np.minimum(low + rise, high).astype(content.dtype)
    values[-2:] = high, low if content.nodata is None else content.nodata
    return values.reshape(grid.rows, grid.columns)


def storable(driver: str, options: Sequence[str], name: Path, trials: Path, grid: Grid, content: Content) -> Content:
    """Find the first form of the content that the format gives back unchanged."""
    small = replace(grid, rows=min(grid.rows, 8), columns=32)
    sample = _hard_values(content, small)
    reason = ""
    for stored in _alternatives(content):
        with disk_errors(name.parent):
            trials.mkdir()
        with complaints(gdal.CE_Warning) as reported, settings(GTIFF_DONT_WRITE_BLOCKS="NO"):
            dataset = create("MEM", "", small, stored)
            dataset.GetRasterBand(1).WriteArray(small.flipped(content.stored_as(stored, sample)).copy())
            copy_as(driver, dataset, trials / name.name, options)
        faithful = _reads_back(trials / name.name, small, content, sample)
        check_companions(name, trials)
        shutil.rmtree(trials, ignore_errors=True)
        for text in reported:
            if "creation option" in text or (options and "value not recognised" in text):
                raise FlowtileError(f"⟦creation_options⟧ do not suit {name.name}: {text.rstrip('.')}. Correct them.")
        if faithful:
            return stored
        reason = reason or "".join(f" ({text.strip().rstrip('.')})" for text in reported[:1])
    remedy = "Change ⟦creation_options⟧." if driver == "GTiff" else "Choose .tif instead."
    raise FlowtileError(
        f"{name.name} cannot hold the {content.kind} raster exactly: the {driver} format, as asked for, "
        f"changes its values, nodata, grid or CRS{reason}. {remedy}"
    )


def _reads_back(path: Path, grid: Grid, content: Content, sample: np.ndarray) -> bool:
    dataset = try_open(str(path))
    if not dataset or dataset.RasterCount != 1:
        return False
    try:
        source = FileSource(Raster(path))
        same_place = grid.stored_transform is None or grid.coincides_with(source.grid)
        if not same_place or source.grid.ground.known < grid.ground.known or source.grid.cells != grid.cells:
            return False
        values, hidden = source.read(0, 0, *sample.shape)
    except FlowtileError:
        return False
    gaps = (values != values) | (values == source.nodata) | (False if hidden is None else hidden)
    same_packing = (source.scale, source.offset) == (content.scale, content.offset)
    return same_packing and np.array_equal(gaps, content.gaps(sample)) and np.array_equal(values[~gaps], sample[~gaps])


def convert(
    driver: str, geotiff: Path, path: Path, name: Path, options: Sequence[str], advance: Callable[[float], None]
) -> None:
    """Copy a finished GeoTIFF into another format."""
    direct = settings(GTIFF_DIRECT_IO="YES")
    with following(advance) as progress, writing(name), direct, closing(gdal.Open(str(geotiff))) as finished:
        copy_as(driver, finished, path, options, progress)
    # Several drivers do not report a full disk.
    copy = FileSource(Raster(path))
    for row in (0, copy.grid.rows - 1):
        copy.read(row, 0, 1, copy.grid.columns)
    copy.close()
    if driver == "PCIDSK" and CONTENT_TAG not in copy.tags:  # It writes them last.
        raise cannot_write(name, "its metadata is missing")
