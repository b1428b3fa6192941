"""One band of a file, or an array, read in windows from any thread."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, gdal_array

from ..common.errors import FlowtileError
from ..common.options import HostedRaster, Raster
from ..common.wording import counted, verbatim, without_secrets
from ..engine.tiling import Tiling
from .colour_codes import colour_code_of
from .companions import DOUBTS_ENDING
from .gdal_calls import UnexplainedError, checked, complaints, require, settings, try_open
from .grid import Grid
from .ground import ground_of, spatial_reference
from .integrity import MOSAIC_DEPTH, checked_files, remedy_for_unopenable
from .paths import is_remote, openable, split_credentials
from .vrt_coverage import covered_boxes, uncovered

_READING = {
    "GTIFF_DIRECT_IO": "YES",  # Six times as fast, and it bypasses the block cache.
    # With 1, a source belongs to the VRT that opened it. With 0, GDAL lends any, such as the map's with its old blocks.
    "VRT_SHARED_SOURCE": "1",
    "GDAL_NUM_THREADS": "1",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
}
# Over a network, each direct read would be a request of its own.
_OVER_A_NETWORK = {"GTIFF_DIRECT_IO": "NO"}
_TEXT_GRIDS = ("AAIGrid", "GRASSASCIIGrid")
_READ_FROM_THE_START = (*_TEXT_GRIDS, "XYZ", "GSAG", "PNG", "JPEG", "GIF")
_MOSAIC_PARTS_INSPECTED = 8
_SOURCES_REMEMBERED = 100  # By GDAL, for all VRTs together.


class Source:
    """What is known of an input without reading it."""

    name: str
    title = ""  # The name of its layer or its file, with nothing round it.
    grid: Grid
    dtype: np.dtype
    nodata: float | None = None  # As declared, if the type can hold it.
    not_nodata: float | None = None  # Declared, but the user says that it is data.
    extra_nodata: tuple[tuple[float, float], ...] = ()
    scale = 1.0
    offset = 0.0
    unit = ""
    tags: dict[str, str]
    files: tuple[str, ...] = ()
    driver = ""
    block: tuple[int, int] | None = None  # What must be decoded to reach one cell; None if only that cell.
    sequential = False  # Read from the start, by one thread.
    remote = compressed = False
    is_picture = False
    colour_code: str | None = None  # How a picture encodes elevations, if it does.
    coverage = 1.0  # Below 1 for a sparse file.
    bytes_to_cache = 0  # Of decoded blocks, by each thread, for a job that reads a few tiles again and again.

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Read a north-up window as stored, and where a mask hides it. It is ``into`` itself if that spares a copy."""
        raise NotImplementedError

    def is_empty(self, top: int, left: int, height: int, width: int) -> bool:
        """Tell whether a window is known to be nodata without reading it."""
        return False

    def close(self) -> None:
        """Let go of any open files."""

    def take_storage_of(self, parts: Sequence[Source]) -> None:
        """Take on the storage of the sources that this one reads. The part that is hardest to read decides."""
        self.files = tuple(file for part in parts for file in part.files)
        self.block = max((part.block for part in parts if part.block), key=math.prod, default=None)
        self.sequential = any(part.sequential for part in parts)
        self.remote = any(part.remote for part in parts)
        self.compressed = any(part.compressed for part in parts)

    def _declare_nodata(self, value: float | None) -> None:
        if value is None:
            return
        if self.dtype.kind == "f":
            limit = float(np.finfo(self.dtype).max)
            self.nodata = float(self.dtype.type(np.clip(value, -limit, limit) if math.isfinite(value) else value))
        elif np.iinfo(self.dtype).min <= value <= np.iinfo(self.dtype).max and value == int(value):
            self.nodata = value


class ArraySource(Source):
    def __init__(self, array: Any, name: str, cell_size: tuple[float, float], nodata: float | None = None) -> None:
        self._array = np.asarray(np.ma.getdata(array))
        self._hidden = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
        if self._array.ndim != 2 or not self._array.size or self._array.dtype.kind not in "buif":
            raise FlowtileError(f"{name} must be a 2-D array of real numbers with at least one cell.")
        if not min(cell_size) > 0:
            raise FlowtileError(f"The cell size is {cell_size}. Give a width and a height above 0.")
        if self._array.dtype.kind == "b":
            self._array = self._array.view(np.uint8)
        self.name = name
        self.dtype = self._array.dtype.newbyteorder("=")
        self.tags = {}
        rows, columns = self._array.shape
        self.grid = Grid(rows, columns, (0, cell_size[0], 0, 0, 0, -cell_size[1]))
        self._declare_nodata(nodata)

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        window = np.s_[top : top + height, left : left + width]
        return self._array[window], None if self._hidden is None else self._hidden[window]


class _Handle(NamedTuple):
    """What is looked up once for a dataset, because every call into GDAL hands over the GIL."""

    dataset: gdal.Dataset
    band: gdal.Band
    stored_type: type
    mask: gdal.Band | None
    cached: list[gdal.Band]
    blocks_read: set[int]  # Since those were flushed.


class FileSource(Source):
    """Keeps a GDAL dataset for each thread that reads. It pickles without them."""

    def __init__(self, raster: Raster) -> None:
        hosted = raster if isinstance(raster, HostedRaster) else HostedRaster("")
        given, credentials = split_credentials(os.fspath(raster.path))
        name = hosted.name or (os.path.abspath(given) if os.path.exists(given) else given)
        self.name = verbatim(without_secrets(name))
        self.title = hosted.title or os.path.splitext(os.path.basename(without_secrets(given).partition("?")[0]))[0]
        if " authcfg=" in given:
            raise FlowtileError(
                f"{self.name} needs a login that QGIS keeps. Give it as a layer of the project, or export it to a "
                "GeoTIFF and use that."
            )
        self.path = openable(given)
        self._band = raster.band
        self._settings = {**_READING, **credentials}
        self._idle: dict[int | None, list[_Handle]] = {}
        self._failed: list[_Handle] = []
        self.remote = is_remote(self.path)
        if self.remote:
            self._settings.update(_OVER_A_NETWORK)
        with self._reading(), settings(**self._settings):
            self._inspect(raster)
        self.files += (given,)
        if os.path.isfile(self.files[0] + DOUBTS_ENDING):
            self.files += (self.files[0] + DOUBTS_ENDING,)

    def _inspect(self, raster: Raster) -> None:
        dataset = self._open()
        self.driver = dataset.GetDriver().ShortName
        self._check_band(dataset)
        self.files = tuple(checked_files(dataset))
        if any(map(is_remote, self.files)):
            self.remote = True
            self._settings.update(_OVER_A_NETWORK)
        band = dataset.GetRasterBand(self._band)
        self.dtype = self._dtype_of(band)
        if self.driver in _TEXT_GRIDS:
            # Left to guess, GDAL rounds to Float32, and reads 'nan' among whole numbers as 0.
            self.dtype = np.dtype(np.float64) if self.dtype.kind == "f" else self.dtype
            self._settings.update(AAIGRID_DATATYPE="Float64", GRASSASCIIGRID_DATATYPE="Float64")
            dataset = self._open()
            band = dataset.GetRasterBand(self._band)
        self._describe(dataset, band, raster)
        self._idle_handles().append(self._handle(dataset))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": {}, "_failed": []}

    def _open(self) -> gdal.Dataset:
        remedy = remedy_for_unopenable(self.path)
        with checked(f"Cannot open {self.name} as a raster", remedy), settings(**self._settings):
            dataset = gdal.OpenEx(self.path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
            require(dataset)
        return dataset

    def _check_band(self, dataset: gdal.Dataset) -> None:
        parts = dataset.GetSubDatasets()
        if parts and not dataset.RasterCount:
            raise FlowtileError(f"{self.name} holds {len(parts)} rasters. Choose one of them, such as {parts[0][0]}.")
        if not 1 <= self._band <= dataset.RasterCount:
            bands = counted(dataset.RasterCount, "band")
            raise FlowtileError(f"{self.name} has {bands} and no band {self._band}. Choose one that it has.")

    def _dtype_of(self, band: gdal.Band) -> np.dtype:
        if gdal.DataTypeIsComplex(band.DataType):
            raise FlowtileError(f"{self.name} holds complex numbers. Choose a raster of real ones.")
        if band.DataType == gdal.GDT_Byte:
            with complaints():
                if band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
                    return np.dtype(np.int8)
        return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))

    def _describe(self, dataset: gdal.Dataset, band: gdal.Band, raster: Raster) -> None:
        transform = dataset.GetGeoTransform(can_return_null=True)
        wkt = spatial_reference(raster.crs).ExportToWkt(["FORMAT=WKT2"]) if raster.crs else dataset.GetProjection()
        if not transform or transform == (0, 1, 0, 0, 0, 1):  # What some drivers give for none.
            transform = None
            if dataset.GetGCPCount() or dataset.GetMetadata("RPC") or dataset.GetMetadata("GEOLOCATION"):
                raise FlowtileError(f"{self.name} is placed by control points. Put it on a grid with Warp (reproject).")
            if ground_of(wkt).geographic:
                raise FlowtileError(
                    f"{self.name} has a lat/lon CRS but no position on the map, so the size of its cells is unknown. "
                    "In a NetCDF, the coordinates may be missing or unevenly spaced. Give it its bounds in Translate, "
                    "with the extra parameters -a_ullr WEST NORTH EAST SOUTH."
                )
        self.grid = Grid(dataset.RasterYSize, dataset.RasterXSize, transform, wkt)
        self.grid.check(self.name)
        nodata = band.GetNoDataValue()
        if not raster.use_declared_nodata:
            self.not_nodata = nodata
        else:
            self._declare_nodata(nodata - 256 if self.dtype == np.int8 and 127 < (nodata or 0) < 256 else nodata)
        extra = raster.nodata if isinstance(raster.nodata, Iterable) else [raster.nodata]
        self.extra_nodata = tuple((min(np.ravel(item)), max(np.ravel(item))) for item in extra)
        self.scale = band.GetScale() or 1.0
        self.offset = band.GetOffset() or 0.0
        self.unit = band.GetUnitType()
        self.tags = {**dataset.GetMetadata(), **band.GetMetadata()}
        self._masked = not band.GetMaskFlags() & (gdal.GMF_ALL_VALID | gdal.GMF_NODATA | gdal.GMF_ALPHA)
        self._masked |= band.GetMaskFlags() == gdal.GMF_NODATA | gdal.GMF_PER_DATASET
        # GDAL heeds an alpha band only if it is Byte or UInt16, and Warp gives a DEM's the type of the DEM.
        last = dataset.RasterCount
        is_alpha = dataset.GetRasterBand(last).GetColorInterpretation() == gdal.GCI_AlphaBand
        self._alpha = is_alpha and last != self._band
        colours = gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand
        self.is_picture = self.dtype == np.uint8 and last >= 3 and band.GetColorInterpretation() in colours
        self.colour_code = colour_code_of(dataset) if self.dtype == np.uint8 and last in (3, 4) else None
        self._covered = covered_boxes(dataset, self._band)
        self.block = _decoded_block(dataset)
        self.compressed = self.block is not None and self.driver in ("GTiff", "VRT")
        zipped = self.path.startswith(("/vsizip/", "/vsigzip/", "/vsitar/"))
        self.sequential = zipped or self.driver in _READ_FROM_THE_START
        if zipped:
            self.block = (band.GetBlockSize()[1], self.grid.columns)
        elif self.remote:
            self.block = self.block or tuple(band.GetBlockSize()[::-1])
        if self.driver == "GTiff" and self.nodata is not None and not self.remote and self._may_be_sparse(band):
            with complaints():
                self.coverage = band.GetDataCoverageStatus(0, 0, self.grid.columns, self.grid.rows)[1] / 100

    def _may_be_sparse(self, band: gdal.Band) -> bool:
        """Tell whether a file may leave blocks out. Not if it is cut off in its table, where lost blocks look empty."""
        width, height = band.GetBlockSize()
        last = f"BLOCK_OFFSET_{(self.grid.columns - 1) // width}_{(self.grid.rows - 1) // height}"
        band.GetMetadataItem(last, "TIFF")
        return not self.sequential and (self.grid.rows // height) * (self.grid.columns // width) < 2**20

    def _reading(self) -> Any:
        damaged = "The file, or one that it refers to, is damaged or missing."
        remedy = remedy_for_unopenable(self.path) if self.remote else damaged
        return checked(f"Cannot read {self.name}", remedy)

    def _idle_handles(self) -> list[_Handle]:
        """Return those that this thread may take."""
        # A VRT stays with its thread, since in GDAL 3.3 the warped ones that a thread opens share their source.
        owner = threading.get_ident() if self.driver == "VRT" else None
        return self._idle.setdefault(owner, [])

    @contextmanager
    def _borrowed(self) -> Iterator[_Handle]:
        idle = self._idle_handles()
        try:
            handle = idle.pop()
        except IndexError:
            handle = self._handle(self._open())
        # A mosaic opens its sources as it reads them.
        in_force = {} if self.driver == "GTiff" and not self.remote else self._settings
        try:
            with self._reading(), settings(**in_force):
                yield handle
        except UnexplainedError:
            self._failed.append(handle)  # While it is open, no other gets its address.
            raise
        idle.append(handle)

    def _handle(self, dataset: gdal.Dataset) -> _Handle:
        bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
        band = bands[self._band - 1]
        mask = band.GetMaskBand() if self._masked else bands[-1] if self._alpha else None
        stored_type = gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType)
        return _Handle(dataset, band, stored_type, mask, [*bands, mask] if self._masked else bands, set())

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # GDAL remembers a source that would not open by the address of its VRT. A later VRT at that address fails
        # without a word, even if the source has been mended.
        for _ in range(_SOURCES_REMEMBERED if self.driver == "VRT" else 0):
            with suppress(UnexplainedError):
                return self._read_once(top, left, height, width, into)
        return self._read_once(top, left, height, width, into)

    def _read_once(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        row, column = self.grid.stored_corner(top, left, height, width)

        def window(band: gdal.Band, dtype: type, room: np.ndarray | None = None) -> np.ndarray:
            if room is None or room.dtype != dtype or not self.grid.is_north_up:
                room = np.empty((height, width), dtype)
            values = band.ReadAsArray(column, row, width, height, buf_obj=room)
            require(values is not None)
            return self.grid.flipped(values)

        with self._borrowed() as handle:
            values = window(handle.band, handle.stored_type, into)
            hidden = None if handle.mask is None else window(handle.mask, np.uint8) == 0
            # The block cache is shared with QGIS and would otherwise fill to its limit.
            if not self._may_stay_cached(handle, row, column, height, width):
                handle.blocks_read.clear()
                for band in handle.cached:
                    band.FlushCache()
        if self._covered is not None and not values.all():
            # GDAL may put a source's values in a cell that it only partly covers, so those stay.
            gaps = self.grid.flipped(uncovered(self._covered, row, column, height, width)) & (values == 0)
            hidden = gaps if hidden is None else hidden | gaps
        return values.view(np.int8) if self.dtype == np.int8 else values, hidden

    def _may_stay_cached(self, handle: _Handle, *window: int) -> bool:
        """Count the blocks of a window that was just read, and tell whether all so far fit ``bytes_to_cache``."""
        if not (self.bytes_to_cache and self.block):
            return False
        blocks = Tiling.of(self.grid.rows, self.grid.columns, *self.block)
        handle.blocks_read.update(blocks.overlapping(*window))
        cells = len(handle.blocks_read) * blocks.tile_cells * len(handle.cached)
        return cells * self.dtype.itemsize <= self.bytes_to_cache

    def is_empty(self, top: int, left: int, height: int, width: int) -> bool:
        if self.coverage >= 1:
            return False
        row, column = self.grid.stored_corner(top, left, height, width)
        with self._borrowed() as handle:
            status, _ = handle.band.GetDataCoverageStatus(column, row, width, height)
        return status == gdal.GDAL_DATA_COVERAGE_STATUS_EMPTY

    def close(self) -> None:
        self._idle.clear()
        self._failed.clear()


def _decoded_block(dataset: gdal.Dataset, depth: int = 0) -> tuple[int, int] | None:
    driver = dataset.GetDriver().ShortName
    if driver == "GTiff" and not dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE"):
        return None
    if driver == "VRT" and depth < MOSAIC_DEPTH and not dataset.GetMetadata("xml:VRT")[0].count("VRTWarpedDataset"):
        names = [name for name in dataset.GetFileList() or () if name != dataset.GetDescription()]
        parts = [try_open(name) for name in names[:: max(1, len(names) // _MOSAIC_PARTS_INSPECTED)]]
        blocks = [_decoded_block(part, depth + 1) for part in parts if part and part.RasterCount]
        if blocks:
            return max(filter(None, blocks), key=lambda block: block[1], default=None)
    width, height = dataset.GetRasterBand(1).GetBlockSize()
    return height, width
