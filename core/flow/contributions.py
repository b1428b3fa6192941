"""What each cell adds to an accumulation, and the type in which the totals are kept and stored."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.options import UNITS, check_choice, units_label
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow, Row, Unpadded
from ..engine.tiling import Tile, inside
from ..jobs.inputs import Input
from ..jobs.job import Job
from ..rasters.content import ACCUMULATION, UNITS_TAG, Content, extremes_of
from ..rasters.grid import Grid
from ..rasters.reading import Values

SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6}
NO_COUNT = 2**32 - 1
MOST_QUANTA, FEWEST_QUANTA = 2**63 - 1, 2**32  # In the whole raster, and in its smallest cell.


def least_to_reach(threshold: float) -> float:
    """Return a little less, or 30 cells of 0.0001 km² might fall short of 0.003."""
    return threshold * (1 - 1e-9)


def count_type(grid: Grid) -> np.dtype:
    """Choose the type for counts of cells. Float64 counts exactly too, and QGIS 3.22 cannot read Int64."""
    return np.dtype(np.uint32 if grid.cells < NO_COUNT else np.float64)


def _quantum_for(grid: Grid, units: str) -> float | None:
    """Choose a power of two in which to count areas as whole numbers. None if that is too coarse for the least cell."""
    by_row = grid.cell_areas(0, grid.rows) / SQUARE_METRES[units]
    quantum = 2.0 ** math.ceil(math.log2(1.001 * by_row.sum() * grid.columns / MOST_QUANTA))
    return quantum if by_row.min() >= FEWEST_QUANTA * quantum else None


@helper
def _scale_row(codes: Row, counts: Row, left_out: int, unit: float, nodata: float, out: Row) -> None:
    for i in range(out.size):
        out[i] = (counts[i] - left_out) * unit
        out[i] = nodata if codes[i] == NODATA else out[i]


@kernel
def _scale_counts(codes: Padded, counts: Padded, left_out: PerRow, unit: float, nodata: float, out: Unpadded) -> None:
    for row in range(out.shape[0]):
        _scale_row(codes[row + 1, 1:], counts[row + 1, 1:], left_out[row + 1], unit, nodata, out[row])


@kernel
def _round_sums(codes: Padded, pairs: Padded, left_out: Padded | None, nodata: float, out: Unpadded) -> None:
    """Add the rounding errors in ``pairs`` to their sums. ``left_out`` is each cell's share, if that does not count."""
    for row in range(out.shape[0]):
        code = codes[row + 1, 1:]
        pair = pairs[row + 1, 2:]
        values = out[row]
        for i in range(values.size):
            total = pair[2 * i] if left_out is None else pair[2 * i] - left_out[row + 1, i + 1]
            value = total + pair[2 * i + 1]
            values[i] = nodata if code[i] == NODATA else value


@helper
def _extremes_in_row(codes: Row, counts: Row) -> tuple[int, bool]:
    greatest = np.uint32(0)
    has_nodata = False
    for i in range(counts.size):
        is_nodata = codes[i] == NODATA
        greatest = max(greatest, np.uint32(0 if is_nodata else counts[i]))
        has_nodata |= is_nodata
    return greatest, has_nodata


@kernel
def _greatest_count(codes: Padded, counts: Padded) -> tuple[int, bool]:
    """Find the greatest count inside the ring, and whether any cell there is nodata."""
    greatest = np.uint32(0)
    has_nodata = False
    for row in range(1, len(codes) - 1):
        in_row, row_has_nodata = _extremes_in_row(codes[row, 1:-1], counts[row, 1:-1])
        greatest = max(greatest, in_row)
        has_nodata |= row_has_nodata
    return greatest, has_nodata


def weights_of(reader: Values, tile: Tile, codes: np.ndarray) -> np.ndarray:
    weights = reader.tile(tile)
    missing = np.isnan(weights)
    if (missing & (codes != NODATA)).any():
        outbox.warn(f"{reader.source.name} is nodata at some cells that have a direction. Their weight counts as 0.")
    weights[missing] = 0
    return weights


class Counting(NamedTuple):
    """What the user wants added up."""

    weights: Input | None = None
    units: str = "cells"
    include_self: bool = True


def open_contributions(job: Job, counting: Counting) -> Contributions:
    weights, units, include_self = counting
    reader = None if weights is None else job.inputs.weights(weights)
    shares = Contributions(job.inputs.grid, reader, units, include_self)
    if units != "cells":
        job.warn_of_units()
    job.parameters.update(units=units, include_self=bool(include_self), weighted=weights is not None)
    job.inputs.notes.append(f"Units: {shares.label}, {'with' if include_self else 'without'} each cell's own share.")
    return shares


def cell_areas_in(units: str, grid: Grid, is_packed: bool = False) -> Contributions:
    return Contributions(grid, None, units, include_self=True, is_packed=is_packed)


class Contributions:
    """If it ``is_packed``, equal shares are stored as counts with a scale: much quicker, but some tools ignore that."""

    def __init__(
        self, grid: Grid, weights: Values | None, units: str, include_self: bool, is_packed: bool = False
    ) -> None:
        check_choice(units, UNITS, "a unit")
        self.grid = grid
        self._weights = weights
        self._units = units
        self.include_self = include_self
        self.label = units_label(units, weights is not None)
        # Equal shares are counted, which is exact, and multiplied at the end.
        self._equal = weights is None and (units == "cells" or grid.has_equal_cells)
        # So are areas that go by the row, in units so small that their rounding hardly shows.
        self._quantum = None if self._equal or weights else _quantum_for(grid, units)
        self.dtype = count_type(grid) if self._equal else np.dtype(np.int64 if self._quantum else np.complex128)
        self.content = self._content(is_packed)

    def _content(self, is_packed: bool) -> Content:
        tags = {UNITS_TAG: self._units + (" x weight" if self._weights else "")}
        if self._equal and is_packed and self.include_self:
            # QGIS reads a scaled raster as Float32, in which it would not know NO_COUNT. No cell counts 0.
            return Content(ACCUMULATION, self.dtype, 0, (1, self.grid.cells), tags, scale=float(self.value_of(1)))
        if self._equal and self._units == "cells":
            nodata = NO_COUNT if self.dtype == np.uint32 else -1
            return Content(ACCUMULATION, self.dtype, nodata, (0, self.grid.cells), tags)
        real = np.dtype(np.float64)
        return Content(ACCUMULATION, real, math.nan if self._weights else -1, extremes_of(real), tags)

    def _areas(self, top: int, height: int) -> np.ndarray:
        return self.grid.cell_areas(top, height) / SQUARE_METRES[self._units]

    def of(self, tile: Tile, codes: np.ndarray) -> np.ndarray:
        """Return a padded tile of each cell's own share."""
        if self._equal:
            return np.ones(tile.padded, self.dtype)
        if self._weights:
            return self.real(tile, codes).astype(self.dtype)
        shares = np.empty(tile.padded, self.dtype)
        shares[...] = self._by_padded_row(tile)[:, None]
        return shares

    def _by_padded_row(self, tile: Tile) -> np.ndarray:
        areas = self._areas(tile.top, tile.height).take(np.arange(-1, tile.height + 1), mode="clip")
        return (np.rint(areas / self._quantum) if self._quantum else areas).astype(self.dtype)

    def real(self, tile: Tile, codes: np.ndarray) -> np.ndarray:
        """Return each cell's share in Float64 and in the units of the result, for flow that splits."""
        shares = weights_of(self._weights, tile, codes) if self._weights else np.ones(tile.padded)
        if self._units != "cells":
            shares[1:-1] *= self._areas(tile.top, tile.height)[:, None]
        return shares

    @property
    def real_content(self) -> Content:
        real = np.dtype(np.float64)
        return replace(self.content, dtype=real, nodata=math.nan, extremes=extremes_of(real))

    def mean_of(self, shares: np.ndarray) -> float:
        return float(np.abs(shares.real).mean() if self._weights else shares[1, 1].real)

    def reaching(self, totals: np.ndarray, threshold: float) -> np.ndarray:
        """Tell which totals, as they are kept, are at least a threshold in the units of the result."""
        least = least_to_reach(threshold)
        if self._equal:
            return totals >= math.ceil(min(least / float(self.value_of(1)), self.grid.cells + 1))
        if self._quantum:
            return totals >= np.int64(math.ceil(min(least / self._quantum, MOST_QUANTA)))
        return totals.real >= least

    def value_of(self, totals: Any) -> Any:
        """Convert totals to the units of the result."""
        if self._equal:
            return totals if self._units == "cells" else totals * self._areas(0, 1)[0]
        return totals * self._quantum if self._quantum else totals.real + totals.imag

    def result(self, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the values to store, unpadded, and the greatest of them. They may be a view of the totals."""
        if self.content.dtype != np.uint32:
            values = self._stored(tile, codes, totals)
            # Nodata is NaN among weighted totals, and -1 otherwise.
            greatest = np.fmax.reduce(values, None, initial=-np.inf) if self._weights else max(values.max(), 0)
            return values, float(greatest)
        greatest, has_nodata = _greatest_count(codes, totals)
        if self.include_self and not has_nodata:
            return inside(totals), float(greatest)
        return self._stored(tile, codes, totals), float(max(greatest - (not self.include_self), 0))

    def _stored(self, tile: Tile, codes: np.ndarray, totals: np.ndarray) -> np.ndarray:
        values = np.empty((tile.height, tile.width), self.content.dtype)
        nodata = self.content.dtype.type(self.content.nodata)
        if self._equal or self._quantum:
            own = self._by_padded_row(tile) if self._quantum else np.ones(tile.height + 2, self.dtype)
            left_out = np.zeros_like(own) if self.include_self else own
            unit = values.dtype.type(self.value_of(1) / self.content.scale)
            _scale_counts(codes, totals, left_out, unit, nodata, values)
        else:
            left_out = None if self.include_self else self.real(tile, codes)
            _round_sums(codes, totals.view(np.float64), left_out, nodata, values)
        return values
