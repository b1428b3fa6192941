"""Tiles of an input in the form that kernels take: padded, north-up, with one value for every kind of nodata."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..common.errors import FlowtileError
from ..common.units import DemUnit
from ..engine import outbox
from ..engine.jit import kernel
from ..engine.layouts import PerItem
from ..engine.tiling import Tile, Tiling
from .elevation_unit import ElevationUnit
from .source import Source

# Values that tools use for nodata and often forget to declare.
CUSTOMARY_NODATA = (-9999, -32767, -32768, -99999, -999999, -(2**31) + 1, -(2**31))
# These are as likely to be real, so they earn only a warning, and only with no other value near them.
DOUBTFUL_NODATA = (-999, 9999)
HUGE = 9e29
WIDEST_REMOTE_WINDOW = 2**14
EXACT_INTEGERS = 2**53
# Elevations that the checks of a DEM look at again. Reading notices them, so that no other tile is read for that.
NEAR_ZERO, TOO_HIGH = "near zero", "too high"
NEAR_ZERO_METRES, HIGHEST_LAND_METRES = 4, 9000
SHOWN_SHARE_OF_CELL = 0.02  # Elevations are shown to about this share of a cell's side.


class Staged(Protocol):
    def read(self, top: int, left: int, out: np.ndarray) -> None: ...


class Reader:
    dtype: np.dtype
    blank: float

    def __init__(self, source: Source) -> None:
        self.source = source
        self.grid = source.grid
        self.reach = 0  # How many cells beyond a tile the job will read.
        self.staged: Staged | None = None

    def tile(self, tile: Tile, halo: bool = False) -> np.ndarray:
        """Read a padded tile. Its ring holds the neighbouring cells if ``halo`` is set, and is blank if not."""
        return self.window(tile.top - 1, tile.left - 1, *tile.padded, margin=0 if halo else 1)

    def window(self, top: int, left: int, height: int, width: int, margin: int = 0) -> np.ndarray:
        """Read any window. It is blank within ``margin`` of its sides and off the raster."""
        row, column = max(top + margin, 0), max(left + margin, 0)
        rows = min(top + height - margin, self.grid.rows) - row
        columns = min(left + width - margin, self.grid.columns) - column
        if rows <= 0 or columns <= 0 or (not self.staged and self.source.is_empty(row, column, rows, columns)):
            return np.full((height, width), self.blank, self.dtype)
        out = np.empty((height, width), self.dtype)
        if (rows, columns) != (height, width):
            out.fill(self.blank)
        part = out[row - top :, column - left :][:rows, :columns]
        if self.staged:
            self.staged.read(row, column, part)
        else:
            into = part if self.dtype.kind == "f" else None  # Codes are looked up from an array of their own.
            stored, hidden = self.source.read(row, column, rows, columns, into)
            for kind in self._convert(stored, hidden, out, row - top, column - left):
                outbox.post(outbox.SIGHTINGS, kind, (row, column, rows, columns))
            self._check(out, top, left)
        return out

    def _convert(
        self, stored: np.ndarray, hidden: np.ndarray | None, out: np.ndarray, row: int, column: int
    ) -> list[str]:
        """Put the values into ``out``. Returns the kinds of notable elevations among them."""
        raise NotImplementedError

    def _check(self, window: np.ndarray, top: int, left: int) -> None:
        """Raise for values that have no place in this kind of input."""

    def whole_blocks(self, cells: int, width_unit: int = 1) -> Tiling:
        """Choose windows of about this many cells that cut few of the source's blocks."""
        block_height, block_width = self.source.block or (1, 1)
        if self.source.sequential:
            width = self.grid.columns
        else:
            # Over a network, a row of blocks is one run of bytes.
            wanted = WIDEST_REMOTE_WINDOW if self.source.remote else min(math.isqrt(cells), cells // block_height)
            both = math.lcm(block_width, width_unit)
            unit = both if both <= 2 * max(wanted, block_width) else width_unit
            width = max(round(wanted / unit), math.ceil(block_width / unit)) * unit
        height = max(1, max(8, cells // min(width, self.grid.columns)) // block_height) * block_height
        return Tiling.of(self.grid.rows, self.grid.columns, height, width)


class _OddElevations(NamedTuple):
    """The bounds of the elevations that are NEAR_ZERO, and the highest that is not TOO_HIGH, as stored."""

    below_zero: float
    above_zero: float
    highest: float


@kernel
def _blank_nodata(
    values: PerItem, nodata: float, gap: float, ceiling: float, below_zero: float, above_zero: float, highest: float
) -> tuple[bool, bool, bool]:
    """Blank the nodata. Returns whether any value looks like other nodata, any is NEAR_ZERO, and any TOO_HIGH."""
    has_suspects = is_near_zero = is_too_high = False
    for i in range(values.size):
        value = gap if values[i] == nodata else values[i]
        values[i] = value
        has_suspects |= (
            (value <= -9999) | (value >= ceiling) | (value == DOUBTFUL_NODATA[0]) | (value == DOUBTFUL_NODATA[1])
        )
        is_near_zero |= (value > below_zero) & (value < above_zero)
        is_too_high |= value > highest
    return has_suspects, is_near_zero, is_too_high


class Values(Reader):
    """Numbers as floats, with NaN for nodata.

    Elevations stay as stored, in the narrowest float that holds them exactly: a positive scale changes no direction and
    no fill. ``unpacked`` values are Float64, with scale and offset applied.
    """

    blank = math.nan
    _bounds = _OddElevations(math.nan, math.nan, math.nan)

    def __init__(self, source: Source, unpacked: bool = False, expected_nodata: tuple[int, ...] = ()) -> None:
        super().__init__(source)
        self.dtype = np.dtype(np.float64) if unpacked else np.result_type(source.dtype, np.float32)
        self._unpacked = unpacked
        self._expected_nodata = expected_nodata
        # The largest 16-bit number is no elevation, but it may well be a count.
        self._ceiling = np.iinfo(source.dtype).max if source.dtype.str[1:] in ("i2", "u2") and not unpacked else HUGE

    def _convert(
        self, stored: np.ndarray, hidden: np.ndarray | None, out: np.ndarray, row: int, column: int
    ) -> list[str]:
        source = self.source
        number = self.dtype.type
        part = out[row : row + stored.shape[0], column : column + stored.shape[1]]
        part[...] = stored
        if hidden is not None:
            part[hidden] = np.nan
        for bounds in source.extra_nodata:
            with np.errstate(over="ignore"):
                low, high = np.array(bounds, np.float32 if source.dtype == np.float32 else np.float64)
            part[(part >= low) & (part <= high)] = np.nan
        limits = np.nan if source.nodata is None else source.nodata, np.nan, self._ceiling, *self._bounds
        has_suspects, is_near_zero, is_too_high = _blank_nodata(out.ravel(), *map(number, limits))
        if has_suspects:
            self._blank_undeclared(part)
            self._doubt(part)
        if source.dtype.kind in "iu" and source.dtype.itemsize == 8 and (np.abs(part) >= EXACT_INTEGERS).any():
            raise FlowtileError(
                f"{source.name} holds whole numbers beyond ±2^53, which cannot be compared exactly. "
                "Declare them as nodata, or subtract a constant."
            )
        if self._unpacked and (source.scale, source.offset) != (1, 0):
            part *= source.scale
            part += source.offset
        return [kind for kind, is_seen in ((NEAR_ZERO, is_near_zero), (TOO_HIGH, is_too_high)) if is_seen]

    def packed(self, elevation: float) -> float:
        """Return an elevation in the DEM's unit as it would be stored, so that the two compare as equal."""
        with np.errstate(over="ignore"):
            return float(self.dtype.type((elevation - self.source.offset) / self.source.scale))

    def _blank_undeclared(self, values: np.ndarray) -> None:
        name = self.source.name
        declared = self.source.nodata
        for sign in (-1, 1):
            huge = values * sign >= HUGE
            if huge.any():
                # A tag rounded to six digits, such as -3.40282e38, still declares the Float32 minimum.
                if declared is None or not declared * sign >= HUGE:
                    outbox.warn(_taken_as_nodata(name, f"{values[huge][0]:.6g}"))
                values[huge] = np.nan
        for value in (*CUSTOMARY_NODATA, self._ceiling):
            found = values == value
            if not found.any() or value == self.source.not_nodata:
                continue
            if value in self._expected_nodata:
                values[found] = np.nan
            elif declared is None or math.isnan(declared):
                values[found] = np.nan
                outbox.warn(_taken_as_nodata(name, str(int(self.dtype.type(value)))))
            else:
                outbox.warn(_taken_as_data(name, value))

    def _doubt(self, values: np.ndarray) -> None:
        for value in () if self._unpacked else DOUBTFUL_NODATA:
            count = np.count_nonzero(values == value)
            if count > 1 and count == np.count_nonzero(np.abs(values - value) < 100):
                outbox.warn(_taken_as_data(self.source.name, value))


class Elevations(Values):
    def __init__(self, source: Source, unit: ElevationUnit) -> None:
        super().__init__(source)
        self.unit = unit
        self.metres_per_stored = unit.metres * source.scale
        self._bounds = _OddElevations(
            *map(self.packed_metres, (-NEAR_ZERO_METRES, NEAR_ZERO_METRES, HIGHEST_LAND_METRES))
        )

    @property
    def shown_unit(self) -> DemUnit:
        """The unit, with a step that gives centimetres on lidar, and never less than whole numbers can tell."""
        step = SHOWN_SHARE_OF_CELL * max(self.grid.cell_metres, 0.5) / self.unit.metres
        stored_step = self.source.scale if self.source.dtype.kind in "iu" else 0
        return DemUnit(self.unit.symbol, self.unit.metres, float(max(step, stored_step)))

    def packed_metres(self, metres: float) -> float:
        return self.packed(metres / self.unit.metres)


class Accumulation(Values):
    def __init__(self, source: Source, made_by_flowtile: bool) -> None:
        super().__init__(source, unpacked=True)
        self._foreign = not made_by_flowtile

    def _check(self, window: np.ndarray, top: int, left: int) -> None:
        if self._foreign and (window < 0).any():
            outbox.warn(
                f"{self.source.name} has negative values, which count as less than any stream. ⟦→⟧ If it comes from "
                "GRASS, run r.watershed with -a, or take its absolute values in the Raster calculator."
            )


def _taken_as_data(name: str, value: float) -> str:
    return (
        f"{name} also holds {value}, which is not its nodata value and was taken as data. ⟦→⟧ "
        "If it marks gaps, set it as the layer's additional no data value."
    )


def _taken_as_nodata(name: str, value: str) -> str:
    return f"{name} holds {value} without declaring it as nodata. Those cells were taken as nodata."
