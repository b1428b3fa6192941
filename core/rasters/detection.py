"""Telling the encoding of a direction raster from a sample: the values narrow it down and the network decides."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from ..common.codes import COLUMN_STEP, INVALID, NODATA, ROW_STEP, UNDEFINED
from ..common.errors import FlowtileError
from ..engine.jit import helper, kernel
from ..engine.layouts import Unpadded
from ..engine.tiling import Tile
from .directions import WARPED, decode, looks_like, reading_table, stored_values
from .encodings import ENCODINGS, ESRI, LOWEST_VALUE, Encoding
from .source import Source

WINDOW_CELLS = 2**16
ENOUGH_CELLS = 2**18
MOST_CELLS = 2**22
# ESRI gives a meaning to every byte, as a sum of tied directions, but real grids have few of those.
PLAUSIBLE_SUMS = 0.1
IMPOSSIBLE_SUMS = 0.25
# No wrong reading leads this many cells to a single outlet.
WHOLE_BASIN_CELLS = 100
_NORTH_EAST, _NORTH_WEST, _SOUTH_WEST, _SOUTH_EAST = 1, 3, 5, 7


def _far_more(faults: int, than: int) -> bool:
    """Compare faults, with a margin that keeps one real loop, or a grid of a few cells, from deciding."""
    return faults >= 5 + 5 * than


@helper
def _diagonals_cross(codes: Unpadded, row: int, column: int) -> bool:
    """Tell whether flow takes both diagonals of the four cells that meet at this cell's north-west corner."""
    takes_falling = codes[row - 1, column - 1] == _SOUTH_EAST or codes[row, column] == _NORTH_WEST
    takes_rising = codes[row - 1, column] == _SOUTH_WEST or codes[row, column - 1] == _NORTH_EAST
    return takes_falling and takes_rising


@kernel
def _inspect(codes: Unpadded, walked_by: Unpadded) -> tuple[int, int, int, int]:
    """Count loops, diagonal steps that cross, and cells where flow ends or leaves; and give a cell on a loop."""
    height, width = codes.shape
    loops = crossings = ends = first_loop = 0
    for start in range(codes.size):
        row, column = start // width, start % width
        if row and column:
            crossings += _diagonals_cross(codes, row, column)
        walk = start + 1
        while codes[row, column] != NODATA:
            if walked_by[row, column] == walk:
                if not loops:
                    first_loop = row * width + column
                loops += 1
            if walked_by[row, column]:
                break
            walked_by[row, column] = walk
            code = codes[row, column]
            if code >= UNDEFINED:
                ends += 1
                break
            row, column = row + ROW_STEP[code], column + COLUMN_STEP[code]
            if not (0 <= row < height and 0 <= column < width and codes[row, column] != NODATA):
                ends += 1
                break
    return loops, crossings, ends, first_loop


class _Reading:
    """The evidence for and against one encoding."""

    def __init__(self, source: Source, encoding: Encoding) -> None:
        self.encoding = encoding
        self.table = reading_table(source, encoding)
        self.possible = True
        self.cells = self.sums = self.undefined = self.loops = self.crossings = self.ends = 0
        self.first_loop = (0, 0)

    @property
    def faults(self) -> int:
        """The loops and crossings, which real networks hardly have, and a turned or mirrored reading has many of."""
        return self.loops + self.crossings

    def add(self, values: np.ndarray, window: Tile) -> None:
        codes = decode(values, self.table)
        self.possible = bool(codes.max() != INVALID)
        if not self.possible:
            return
        undefined = values[codes == UNDEFINED]
        self.cells += np.count_nonzero(codes != NODATA)
        self.undefined += undefined.size
        if self.encoding is ESRI:
            self.sums += np.count_nonzero(~np.isin(undefined, (0, -1, 255)))
        loops, crossings, ends, first = _inspect(codes, np.zeros(codes.shape, np.int32))
        if loops and not self.loops:
            self.first_loop = window.top + first // codes.shape[1], window.left + first % codes.shape[1]
        self.loops += loops
        self.crossings += crossings
        self.ends += ends


class Sample:
    """Windows from all over the raster, taken until they settle the question or reach MOST_CELLS with data."""

    def __init__(self, source: Source, check_cancel: Callable[[], None], most_windows: float = math.inf) -> None:
        self._source = source
        self._readings = [_Reading(source, encoding) for encoding in ENCODINGS]
        self._seen = np.zeros(self._readings[0].table.size, bool)
        self._example = np.empty(0)
        reader = stored_values(source)
        windows = reader.whole_blocks(WINDOW_CELLS)
        cells = 0
        for number, window in enumerate(windows.tiles() if source.sequential else windows.scattered()):
            check_cancel()
            if number >= most_windows:
                break
            if source.is_empty(*window[1:]):
                continue
            values = reader.window(*window[1:])
            cells += self._add(values, window)
            fitting = self._fitting()
            if cells >= MOST_CELLS or (cells >= ENOUGH_CELLS and len(fitting) < 2):
                break
            if not any(reading.possible for reading in self._readings):
                break

    def _add(self, values: np.ndarray, window: Tile) -> int:
        """Add a window to the sample, and return how many cells count towards its size."""
        present = values[~np.isnan(values)]
        if not present.size:
            return 0
        uniform = present.min() == present.max()
        if uniform:
            # Sea or undeclared nodata: it says which value occurs, and nothing of the network.
            values = present[:1].reshape(1, 1)
            present = present[:1]
        if present.size > self._example.size or not self._example.size:
            self._example = present
        index = present - LOWEST_VALUE
        self._seen[index[(index >= 0) & (index < self._seen.size)].astype(np.intp)] = True
        for reading in self._readings:
            if reading.possible:
                reading.add(values, window)
        return 0 if uniform else present.size

    def _fitting(self) -> list[_Reading]:
        """List the readings that the evidence leaves; just one if they all mean the same by the values seen."""
        left = [r for r in self._readings if r.possible and r.sums <= PLAUSIBLE_SUMS * r.cells]
        left = [r for r in left if not any(self._completes(other, r) for other in left)]
        fewest = min((r.faults for r in left), default=0)
        left = [r for r in left if not _far_more(r.faults, fewest)]
        if any(r.ends == 1 and not r.faults and r.cells >= WHOLE_BASIN_CELLS for r in left):
            left = [r for r in left if not _far_more(r.ends, 1)]
        # No other tool marks gaps with ESRI's 247.
        if self._source.nodata == ESRI.nodata:
            left = [r for r in left if r.encoding is ESRI and r.faults == fewest] or left
        meanings = {r.table[self._seen].tobytes() for r in left}
        return left[:1] if len(meanings) == 1 else left

    def _completes(self, reading: _Reading, other: _Reading) -> bool:
        """Tell whether a reading only adds flow where the other has dead ends, as GRASS and Flowtile do for east."""
        ours = reading.table[self._seen]
        theirs = other.table[self._seen]
        if not ((ours == theirs) | (ours == UNDEFINED) | (theirs == UNDEFINED)).all():
            return False
        # Dead ends hide the loops of a warped raster, which is no merit if a whole direction is missing for it.
        lacks_a_direction = set(ours[ours < UNDEFINED]) > set(theirs[theirs < UNDEFINED])
        return (lacks_a_direction or reading.loops <= other.loops) and _far_more(other.undefined, 2 * reading.undefined)

    def encoding(self) -> Encoding:
        fitting = self._fitting()
        name = self._source.name
        if len(fitting) == 1:
            return fitting[0].encoding
        if not fitting:
            raise self._not_directions()
        sound = [r.encoding.label for r in fitting if not r.loops]
        loop = ""
        if nearest := min((r for r in fitting if r.loops), key=lambda r: r.loops, default=None):
            place = self._source.grid.describe_cell(*nearest.first_loop)
            loop = f" Read as {nearest.encoding.label}, it has a loop at {place}."
        if not sound:
            raise FlowtileError(f"{name} has loops in every encoding that its values allow.{loop} {WARPED}")
        raise FlowtileError(
            f"The encoding of {name} cannot be told from its values, which fit {'; '.join(sound)}.{loop} "
            "Choose the one it was made with in ⟦encoding⟧."
        )

    def _not_directions(self) -> FlowtileError:
        return FlowtileError(f"{self._source.name} does not hold D8 directions. {looks_like(self._example)}")

    def check_esri(self) -> None:
        reading = self._readings[ENCODINGS.index(ESRI)]
        if reading.possible and reading.cells >= 50 and reading.sums > IMPOSSIBLE_SUMS * reading.cells:
            raise FlowtileError(
                f"{reading.sums / reading.cells:.0%} of the cells of {self._source.name} hold no ESRI direction. "
                + self.advice(ESRI)
            )

    def advice(self, used: Encoding) -> str:
        """Say what to do about a raster that makes no sense in the encoding used."""
        fitting = self._fitting()
        if not fitting:
            return looks_like(self._example)
        sound = [r.encoding.label for r in fitting if not r.loops]
        if sound and used not in [r.encoding for r in fitting]:
            return f"The raster fits {' and '.join(sound)}: set ⟦encoding⟧ to {'that' if len(sound) == 1 else 'yours'}."
        return f"Correct that cell or declare its value as nodata, or check ⟦encoding⟧. {WARPED}"
