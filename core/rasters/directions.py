"""Reading a direction raster as Flowtile's codes."""

from __future__ import annotations

import numpy as np

from ..common.codes import DECLARED_END, INVALID, NODATA, UNDEFINED
from ..common.errors import UnsoundDirections
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem, Row, Unpadded
from ..engine.tiling import Tile
from .content import recorded_parameters
from .encodings import HIGHEST_VALUE, LDD, LOWEST_VALUE, Encoding
from .reading import Reader, Values
from .source import Source

NODATA_OF_ENCODINGS = (-32768,)
WARPED = "Directions cannot be warped or resampled: warp the DEM instead, then run Drainage from DEM."


@helper
def _copy_row(values: Row, results: Row) -> int:
    """Copy a row, and return its greatest value."""
    greatest = np.uint8(0)
    for i in range(values.size):
        results[i] = values[i]
        greatest = max(greatest, values[i])
    return greatest


@kernel
def _look_up(stored: Unpadded, table: Lookup, unchanged_below: int, out: Unpadded, top: int, left: int) -> None:
    """Translate bytes by a table. A row that is all below ``unchanged_below`` is only copied, which is far quicker."""
    for row in range(stored.shape[0]):
        values = stored[row]
        results = out[top + row, left:]
        if unchanged_below and _copy_row(values, results) < unchanged_below:
            continue
        for i in range(values.size):
            results[i] = table[values[i]]


@kernel
def _look_up_numbers(values: PerItem, table: Lookup, codes: PerItem) -> None:
    for i in range(values.size):
        value = values[i]
        if LOWEST_VALUE <= value <= HIGHEST_VALUE and value == int(value):
            codes[i] = table[np.uint64(int(value) - LOWEST_VALUE)]
        else:
            codes[i] = INVALID if value == value else NODATA


@kernel
def _holds_invalid(codes: PerItem) -> bool:
    found = False
    for i in range(codes.size):
        found |= codes[i] == INVALID
    return found


def translate_bytes(stored: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty(stored.shape, table.dtype)
    _look_up(np.ascontiguousarray(stored), table, 0, out, 0, 0)
    return out


def stored_values(source: Source) -> Values:
    return Values(source, expected_nodata=NODATA_OF_ENCODINGS)


def _was_made_with_sinks(source: Source) -> bool:
    made_with = recorded_parameters(source)
    return bool(made_with.get("sinks") or made_with.get("keep_closed"))


def reading_table(source: Source, encoding: Encoding) -> np.ndarray:
    declared = source.nodata is not None and source.nodata == source.nodata
    table = encoding.reading(declared, signed_bytes=source.dtype == np.int8)
    if _was_made_with_sinks(source):
        table[table == UNDEFINED] = DECLARED_END  # Where the user asked for flow to end.
    return table


def decode(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Make codes from floats that have NaN for nodata."""
    codes = np.empty(values.shape, np.uint8)
    _look_up_numbers(values.ravel(), table, codes.ravel())
    return codes


def looks_like(values: np.ndarray) -> str:
    """Say what a raster that is not D8 seems to be, and what to run."""
    values = values[~np.isnan(values)]
    fractional = bool((values % 1).any())
    powers_of_two = np.isin(values, 2 ** np.arange(8)).mean()
    distinct = np.unique(values)
    if not fractional and distinct.size <= 12 and distinct.max() - distinct.min() > distinct.size:
        listed = ", ".join(f"{value:.10g}" for value in distinct)
        return f"It holds {listed}, which no encoding has together: correct the odd value, or declare it as nodata."
    if fractional and values.min() >= -1 and values.max() <= 6.2832:
        return "It looks like D-infinity angles: run Flow direction on the filled DEM to get D8 directions."
    if values.min() >= 0 and values.max() <= 255 and (powers_of_two > 0.05 or values.max() <= 9):
        return (
            "It looks like direction codes that were resampled or averaged, which destroys them: "
            "resample the DEM instead, then run Drainage from DEM."
        )
    return "It looks like a DEM or another continuous raster: run Drainage from DEM, or Flow direction, on the DEM."


class Directions(Reader):
    blank = NODATA

    def __init__(self, source: Source, encoding: Encoding) -> None:
        super().__init__(source)
        self.dtype = np.dtype(np.uint8)
        self.encoding = encoding
        self._values = stored_values(source)
        self._table = reading_table(source, encoding)
        self._byte_table = self._table_for_bytes() if source.dtype.itemsize == 1 else None
        # Flowtile's own codes need only be copied.
        self._unchanged_below = 0 if self._byte_table is None else int((self._byte_table != np.arange(256)).argmax())

    def sinks(self, tile: Tile) -> np.ndarray | None:
        """Find the cells of a tile and its halo at which the user asked Flowtile to end the flow. None if unknown."""
        marks_mouths_alike = self.encoding is LDD and "sea_level" in recorded_parameters(self.source)
        if not _was_made_with_sinks(self.source) or self.encoding.no_flow is None or marks_mouths_alike:
            return None
        return self._values.tile(tile, halo=True) == self.encoding.no_flow

    def _table_for_bytes(self) -> np.ndarray:
        values = np.arange(256, dtype=np.uint8).view(self.source.dtype).astype(np.int64)
        table = self._table[values - LOWEST_VALUE]
        table[values == self.source.nodata] = NODATA
        for low, high in self.source.extra_nodata:
            table[(values >= low) & (values <= high)] = NODATA
        return table

    def _convert(
        self, stored: np.ndarray, hidden: np.ndarray | None, out: np.ndarray, row: int, column: int
    ) -> list[str]:
        part = out[row : row + stored.shape[0], column : column + stored.shape[1]]
        if self._byte_table is None:
            values = np.empty(stored.shape, self._values.dtype)
            self._values._convert(stored, hidden, values, 0, 0)
            part[...] = decode(values, self._table)
            return []
        as_bytes = np.ascontiguousarray(stored).view(np.uint8)
        _look_up(as_bytes, self._byte_table, self._unchanged_below, out, row, column)
        if hidden is not None:
            part[hidden] = NODATA
        return []

    def _check(self, window: np.ndarray, top: int, left: int) -> None:
        if _holds_invalid(window.ravel()):
            row, column = divmod(int(window.argmax()), window.shape[1])
            value = self.source.read(top + row, left + column, 1, 1)[0][0, 0]
            raise UnsoundDirections(
                f"{self.source.name} holds {value:.9g} at {self.grid.describe_cell(top + row, left + column)}, "
                f"which is not a direction in the {self.encoding.label} encoding."
            )
