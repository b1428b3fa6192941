"""Appending finished blocks to a GeoTIFF, which GDAL has no call for. It lets the workers do the compressing.

GDAL lays out the file, sparse, with all its tags and overviews. Only the blocks and their two tables are written here,
and only once the layout has been checked: GDAL's settings can change it.
"""

from __future__ import annotations

import errno
import os
import struct
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

# Tags and their values, as the TIFF standard numbers them.
BITS, COMPRESSION, FILL_ORDER, SAMPLES, PREDICTOR = 258, 259, 266, 277, 317
BLOCK_WIDTH, BLOCK_HEIGHT, OFFSETS, SIZES = 322, 323, 324, 325
DEFLATE, BIG_TIFF = 8, 43
_INTEGER_TYPES = {3: "<u2", 4: "<u4", 16: "<u8"}
_DEFAULTS = {FILL_ORDER: 1, SAMPLES: 1, PREDICTOR: 1}
ALIGNMENT = 8  # The streams are padded to a multiple of this.


class UnexpectedLayout(Exception):
    """The file is not laid out for plain DEFLATE blocks of the sizes given."""


class _Entry(NamedTuple):
    """A tag whose values are whole numbers."""

    dtype: np.dtype
    length: int
    place: int  # Of its values, in the file.


class _TagArray(NamedTuple):
    place: int
    values: np.ndarray


def _directories(file: IO[bytes]) -> Iterator[dict[int, _Entry]]:
    """Read the directory of the image, and that of each overview."""

    def read(layout: str) -> tuple[int, ...]:
        return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))

    if file.read(2) != b"II" or sys.byteorder != "little":
        raise UnexpectedLayout
    is_big = read("H") == (BIG_TIFF,)
    pointer = "Q" if is_big else "I"
    pointer_size = struct.calcsize(f"<{pointer}")
    (directory,) = read("4xQ" if is_big else "I")
    while directory:
        file.seek(directory)
        entries = {}
        for _ in range(*read("Q" if is_big else "H")):
            tag, kind, length, value = read(f"HH{pointer}{pointer}")
            if kind in _INTEGER_TYPES:
                dtype = np.dtype(_INTEGER_TYPES[kind])
                is_inline = length * dtype.itemsize <= pointer_size
                entries[tag] = _Entry(dtype, length, file.tell() - pointer_size if is_inline else value)
        (directory,) = read(pointer)
        yield entries


def _first_value(file: IO[bytes], entry: _Entry) -> int:
    file.seek(entry.place)
    return int.from_bytes(file.read(entry.dtype.itemsize), "little")


def _empty_tables(
    file: IO[bytes], entries: dict[int, _Entry], dtype: np.dtype, count: int, side: int
) -> list[_TagArray]:
    """Find the tables of the offsets and the sizes of one level's blocks."""
    found = {**_DEFAULTS, **{tag: _first_value(file, entry) for tag, entry in entries.items()}}
    expected = {**_DEFAULTS, BITS: 8 * dtype.itemsize, COMPRESSION: DEFLATE, BLOCK_WIDTH: side, BLOCK_HEIGHT: side}
    if any(found.get(tag) != value for tag, value in expected.items()):
        raise UnexpectedLayout
    tables = [entries.get(OFFSETS), entries.get(SIZES)]
    if not all(entry and entry.length == count and entry.dtype.itemsize >= 4 for entry in tables):
        raise UnexpectedLayout
    return [_TagArray(entry.place, np.zeros(count, entry.dtype)) for entry in tables if entry]


class BlockFile:
    """A closed, tiled GeoTIFF with no blocks yet. ``levels`` are the number and the side of each level's blocks."""

    def __init__(self, path: Path, dtype: np.dtype, levels: Sequence[tuple[int, int]]) -> None:
        with open(path, "rb") as file:
            directories = list(_directories(file))
            if len(directories) != len(levels):
                raise UnexpectedLayout
            self._tables = [_empty_tables(file, entries, dtype, *level) for entries, level in zip(directories, levels)]
        self._file = open(path, "r+b")  # noqa: SIM115
        self._end = self._file.seek(0, os.SEEK_END)

    def append(self, level: int, numbers: np.ndarray, streams: np.ndarray, sizes: np.ndarray) -> None:
        offsets, all_sizes = (table.values for table in self._tables[level])
        if self._end + streams.size > np.iinfo(offsets.dtype).max:
            raise OSError(errno.EFBIG, "it outgrew a classic TIFF; add the creation option BIGTIFF=YES")
        self._file.write(streams.data)
        for number, size in zip(numbers.tolist(), sizes.tolist()):
            offsets[number] = self._end
            all_sizes[number] = size
            self._end += size + -size % ALIGNMENT

    def complete(self) -> None:
        for level in self._tables:
            for table in level:
                self._file.seek(table.place)
                self._file.write(table.values.data)
        self.close()

    def close(self) -> None:
        self._file.close()
