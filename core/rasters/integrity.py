"""Checks for the formats whose damage GDAL reads as data without a word."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Callable

import numpy as np
from osgeo import gdal

from ..common.errors import FlowtileError
from .gdal_calls import try_open
from .paths import is_remote, start_of

MOSAIC_DEPTH = 8
CHUNK = 2**22
_HEADER = re.compile(rb"(?:\s*(?!nan\b|null\b|inf\b)[a-z_]+[ \t]+\S+[ \t]*(?=[\r\n]))*", re.IGNORECASE)
_NUMBER_WORDS = re.compile(rb"(?<!\S)[-+]?(?:nan|null|inf)(?!\S)", re.IGNORECASE)
_NUMBER_BYTES = b"0123456789+-.,eE \t\r\n\x1a"
_TWO_SEPARATORS = re.compile(rb"[.,][0-9]*[.,]")
_HEADER_VALUE = re.compile(rb"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|-?nan|null", re.IGNORECASE)


def check_size(path: str, needed: int) -> None:
    size = gdal.VSIStatL(path).size
    if size < needed:
        raise FlowtileError(f"{path} is cut short: it has {size:,} of {needed:,} bytes. Copy it again.")


def checked_files(dataset: gdal.Dataset, depth: int = 0) -> list[str]:
    """List every file that a dataset reads, through any depth of mosaics. Raises if one is too short for its header."""
    files = dataset.GetFileList() or []
    if dataset.GetDriver().ShortName != "VRT":
        if files and (needed := _least_size(dataset, files[0])):
            check_size(files[0], needed)
    elif depth < MOSAIC_DEPTH:
        for name in set(files) - {dataset.GetDescription()}:
            # A GeoTIFF reports its own damage, and a mosaic may have very many.
            if not name.lower().endswith((".tif", ".tiff")) and (part := try_open(name)):
                files += checked_files(part, depth + 1)
    return files


def _least_size(dataset: gdal.Dataset, path: str) -> int:
    """Return the size of a whole file, for the uncompressed formats in which GDAL takes missing bytes for zeros."""
    driver = dataset.GetDriver().ShortName
    envi = dataset.GetMetadata("ENVI")
    if not dataset.RasterCount:
        return 0
    cell_bytes = gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8
    raw = dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount * cell_bytes
    if driver == "ENVI" and envi.get("file_compression", "0") == "0":
        return int(envi.get("header_offset", 0)) + raw
    if driver == "PCRaster":
        return 256 + raw
    if driver == "PCIDSK" and (blocks := start_of(path, 32)[16:].strip()).isdigit():
        return int(blocks) * 512
    if driver == "netCDF" and start_of(path, 3) == b"CDF" and (whole := try_open(path, gdal.OF_MULTIDIM_RASTER)):
        group = whole.GetRootGroup()
        arrays = map(group.OpenMDArray, group.GetMDArrayNames())
        numeric = (array for array in arrays if array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC)
        return sum(array.GetTotalElementsCount() * array.GetDataType().GetSize() for array in numeric)
    return 0


def remedy_for_unopenable(path: str) -> str:
    if is_remote(path):
        return "Check the address, the network and your credentials."
    if os.path.isfile(path) and not os.path.getsize(path):
        return "The file is empty: copy or export it again."
    return "Check the path; if it is right, export the layer to a GeoTIFF and use that."


def _whole_words(path: str) -> Iterator[bytes]:
    file = gdal.VSIFOpenL(path, "rb")
    rest = b""
    try:
        while chunk := gdal.VSIFReadL(1, CHUNK, file):
            text = rest + bytes(chunk)
            cut = max(map(text.rfind, (b" ", b"\t", b"\n", b"\r"))) + 1
            yield text[:cut]
            rest = text[cut:]
        yield rest
    finally:
        gdal.VSIFCloseL(file)


def check_ascii_grid(path: str, name: str, cells: int, check_cancel: Callable[[], None]) -> None:
    """Check an ASCII grid, since GDAL reads any word as 0, and drops values beyond those that the header promises."""
    values = 0
    for number, text in enumerate(_whole_words(path)):
        check_cancel()
        if number == 0 and (header := _HEADER.match(text)):
            for word in header.group().split()[1::2]:
                if not _HEADER_VALUE.fullmatch(word):
                    raise _not_a_number(name, word)
            text = text[header.end() :]
        if text.translate(None, _NUMBER_BYTES):
            text = _NUMBER_WORDS.sub(b"0", text)
        stray = text.translate(None, _NUMBER_BYTES)[:1]
        if not stray and b"," in text and (twice := _TWO_SEPARATORS.search(text)):
            stray = twice.group()
        if stray:
            raise _not_a_number(name, next(word for word in text.split() if stray in word))
        in_word = np.frombuffer(b" " + text, np.uint8) > ord(" ")
        values += np.count_nonzero(in_word[1:] > in_word[:-1])
    if values != cells:
        raise FlowtileError(
            f"{name} holds {values:,} values, but its header promises {cells:,}. "
            "Correct ncols and nrows, or export the grid again."
        )


def _not_a_number(name: str, word: bytes) -> FlowtileError:
    return FlowtileError(
        f"{name} holds {word[:30].decode(errors='replace')!r}, which is not a plain number. "
        "Separate values by spaces, leave out thousands separators, and write gaps as the NODATA_value."
    )
