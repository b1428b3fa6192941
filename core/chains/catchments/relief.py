"""Heights, slopes and the farthest cell of each label."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...basins.grouping import Grouping
from ...engine.jit import helper, kernel
from ...engine.layouts import Lookup, Padded, PerItem, PerRow, Row
from ...engine.tiling import Tile
from ...rasters.grid import Grid
from ...walks.labels import Painted

# The rows of ``measures``. The sums are weighted by square metres. LONGEST is the length of the longest flow path, and
# SOURCE the cell of the raster at which it begins. _EMPTY has what each is before any land is added.
LOWEST, HIGHEST, HEIGHT_SUM, SLOPE_SUM, LONGEST, SOURCE = range(6)
_EMPTY = np.array([[math.inf], [-math.inf], [0], [0], [-1], [0]])
BINS = 256


class Bands(NamedTuple):
    """The land in bands of height. Their widths are powers of two, so those of any tiles can be merged exactly."""

    label: np.ndarray
    floor: np.ndarray
    area: np.ndarray


class TileRelief(NamedTuple):
    labels: np.ndarray
    measures: np.ndarray
    bands: Bands
    seeds: np.ndarray  # The labels whose last cells are in the tile,
    onward: np.ndarray | None  # and the metres from each to the next one downstream.


@kernel
def _measure(index: Padded, heights: Padded, slopes: Padded, lengths: Padded, row_areas: PerRow, out: Lookup) -> None:
    """``out`` has a row for each measure and a column for each label. Each run of one label is summed on its own."""
    pitch = index.shape[1]
    end = np.uint64(pitch - 1)
    for row in range(1, row_areas.size + 1):
        column = np.uint64(1)
        while column < end:
            label = index[row, column]
            lowest = out[LOWEST, label]
            highest = out[HIGHEST, label]
            longest = out[LONGEST, label]
            source = out[SOURCE, label]
            height_sum = slope_sum = 0.0
            while column < end and index[row, column] == label:
                lowest = min(lowest, heights[row, column])
                highest = max(highest, heights[row, column])
                height_sum += heights[row, column]
                slope_sum += slopes[row, column]
                if lengths[row, column] > longest:
                    longest = lengths[row, column]
                    source = row * pitch + np.int64(column)
                column += np.uint64(1)
            out[LOWEST, label] = lowest
            out[HIGHEST, label] = highest
            out[LONGEST, label] = longest
            out[SOURCE, label] = source
            out[HEIGHT_SUM, label] += height_sum * row_areas[row - 1]
            out[SLOPE_SUM, label] += slope_sum * row_areas[row - 1]


@helper
def _add_to_bands(heights: Row, per_width: float, first: float, cell_area: float, areas: PerItem) -> None:
    """Neighbours mostly share a band, and counting them is quicker than adding each to the last sum."""
    band = np.floor(heights[0] * per_width)
    count = 0
    for height in heights:
        next_band = np.floor(height * per_width)
        if next_band != band:
            areas[np.int64(band - first)] += count * cell_area
            band = next_band
            count = 0
        count += 1
    areas[np.int64(band - first)] += count * cell_area


@kernel
def _add_up_bands(
    index: Padded,
    heights: Padded,
    row_areas: PerRow,
    place_of: PerItem,
    per_width: PerItem,
    first: PerItem,
    out: Lookup,
) -> None:
    """``out`` has a row for each label that is wanted, at its ``place_of``, and a column for each band."""
    end = np.uint64(index.shape[1] - 1)
    for row in range(1, row_areas.size + 1):
        column = np.uint64(1)
        while column < end:
            label = index[row, column]
            place = place_of[label]
            start = column
            while column < end and index[row, column] == label:
                column += np.uint64(1)
            if place >= 0:
                of_label = heights[row, start:column]
                _add_to_bands(of_label, per_width[place], first[place], row_areas[row - 1], out[place])


def band_width(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """It never shrinks as the range grows."""
    # Level land still needs a width: one that the heights can resolve, and that is not 0 even at height 0.
    least_span = np.maximum(np.abs(lowest), np.abs(highest)) * 2.0**-20
    span = np.maximum(highest - lowest, least_span).clip(2.0**-60)
    return 2.0 ** np.ceil(np.log2(span / BINS))


def _bands(
    painted: Painted, heights: np.ndarray, row_areas: np.ndarray, measures: np.ndarray, wanted: np.ndarray
) -> Bands:
    """``wanted`` are places in the tile's table of labels."""
    place_of = np.full(painted.table.size, -1, np.int64)
    place_of[wanted] = np.arange(wanted.size)
    width = band_width(measures[LOWEST, wanted], measures[HIGHEST, wanted])
    first = np.floor(measures[LOWEST, wanted] / width)
    areas = np.zeros((wanted.size, BINS + 2))  # The range may begin and end part of the way through a band.
    if wanted.size:
        _add_up_bands(painted.index, heights, row_areas, place_of, 1 / width, first, areas)
    place, band = np.nonzero(areas)
    return Bands(painted.table[wanted][place], (first[place] + band) * width[place], areas[place, band])


def measure(
    grid: Grid, tile: Tile, painted: Painted, heights: np.ndarray, slopes: np.ndarray, needs_bands: np.ndarray
) -> TileRelief:
    """``needs_bands`` is by label."""
    measures = _EMPTY.repeat(painted.table.size, 1)
    row_areas = grid.cell_areas(tile.top, tile.height)
    _measure(painted.index, heights, slopes, painted.lengths, row_areas, measures)
    row, column = tile.position(measures[SOURCE])
    measures[SOURCE] = row * grid.columns + column
    present = np.flatnonzero((measures[LONGEST] >= 0) & (painted.table > 0))
    bands = _bands(painted, heights, row_areas, measures, present[needs_bands[painted.table[present]]])
    return TileRelief(painted.table[present], measures[:, present], bands, painted.seeds, painted.onward)


@kernel
def _extend_longest(order: PerItem, below: PerItem, onward: PerItem, longest: PerItem, source: PerItem) -> None:
    for label in order:
        lower = below[label]
        length = longest[label] + onward[label]
        if lower >= 0 and (length > longest[lower] or (length == longest[lower] and source[label] < source[lower])):
            longest[lower] = length
            source[lower] = source[label]


class Relief:
    """By label, with heights as stored. Of equally long paths, the one whose source is first in row order counts."""

    def __init__(self, highest_label: int) -> None:
        self.measures = _EMPTY.repeat(highest_label + 1, 1)
        self.path_end = np.arange(highest_label + 1)  # The label at whose last cell the longest path ends.
        self._onward = np.zeros(highest_label + 1)
        self._bands: list[Bands] = []

    def add(self, found: TileRelief) -> None:
        old = self.measures[:, found.labels]
        new = found.measures.copy()
        new[LOWEST] = np.minimum(old[LOWEST], new[LOWEST])
        new[HIGHEST] = np.maximum(old[HIGHEST], new[HIGHEST])
        new[HEIGHT_SUM] += old[HEIGHT_SUM]
        new[SLOPE_SUM] += old[SLOPE_SUM]
        stays = (old[LONGEST] > new[LONGEST]) | ((old[LONGEST] == new[LONGEST]) & (old[SOURCE] < new[SOURCE]))
        new[LONGEST, stays] = old[LONGEST, stays]
        new[SOURCE, stays] = old[SOURCE, stays]
        self.measures[:, found.labels] = new
        self._onward[found.seeds] = found.onward
        self._bands.append(found.bands)

    def add_up(self, grouping: Grouping) -> None:
        """From sub-basins to catchments."""
        measures = self.measures
        tree = grouping.tree
        measures[LOWEST] = -grouping.maxima(-measures[LOWEST])
        measures[HIGHEST] = grouping.maxima(measures[HIGHEST])
        measures[HEIGHT_SUM] = grouping.sums(measures[HEIGHT_SUM])
        measures[SLOPE_SUM] = grouping.sums(measures[SLOPE_SUM])
        _extend_longest(tree.order, tree.below, self._onward, measures[LONGEST], measures[SOURCE])
        self.path_end = grouping.best_roots(measures[LONGEST], measures[SOURCE])
        measures[LONGEST] = measures[LONGEST, self.path_end]
        measures[SOURCE] = measures[SOURCE, self.path_end]

    def hypsometry(self, label: int, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights from the lowest to the highest, and the share of the land that is at least that high.

        ``members`` says for each label whether its land counts.
        """
        # Those of all tiles are joined by the first call, and stay so.
        self._bands = [Bands(*map(np.concatenate, zip(*self._bands)))]
        bands = self._bands[0]
        lowest = self.measures[LOWEST, label]
        highest = self.measures[HIGHEST, label]
        is_member = members[bands.label]
        width = band_width(lowest, highest)
        first = np.floor(lowest / width)
        areas = np.bincount((np.floor(bands.floor[is_member] / width) - first).astype(np.int64), bands.area[is_member])
        heights = ((first + np.arange(areas.size + 1)) * width).clip(lowest, highest)
        return heights, 1 - np.append(0, np.cumsum(areas)) / areas.sum()
