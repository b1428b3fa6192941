"""Heights, slopes and the farthest cell of each label."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from ..walks.labels import Painted
from ..walks.trees import Tree

LOWEST, HIGHEST, HEIGHT_SUM, SLOPE_SUM, LONGEST, SOURCE = range(6)  # The sums are weighted by square metres.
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
    seeds: np.ndarray
    onward: np.ndarray | None


@kernel
def _measure(
    index: np.ndarray,
    heights: np.ndarray,
    slopes: np.ndarray,
    lengths: np.ndarray,
    row_areas: np.ndarray,
    out: np.ndarray,
) -> None:
    pitch, end = index.shape[1], np.uint64(index.shape[1] - 1)
    for row in range(1, row_areas.size + 1):
        labels, height, slope, length, column = index[row], heights[row], slopes[row], lengths[row], np.uint64(1)
        while column < end:
            label = labels[column]
            low, high, longest, source = (
                out[LOWEST, label],
                out[HIGHEST, label],
                out[LONGEST, label],
                out[SOURCE, label],
            )
            height_sum = slope_sum = 0.0
            while column < end and labels[column] == label:
                low, high = min(low, height[column]), max(high, height[column])
                height_sum, slope_sum = height_sum + height[column], slope_sum + slope[column]
                if length[column] > longest:
                    longest, source = length[column], row * pitch + np.int64(column)
                column += np.uint64(1)
            out[LOWEST, label], out[HIGHEST, label], out[LONGEST, label], out[SOURCE, label] = (
                low,
                high,
                longest,
                source,
            )
            out[HEIGHT_SUM, label] += height_sum * row_areas[row - 1]
            out[SLOPE_SUM, label] += slope_sum * row_areas[row - 1]


@kernel
def _count_bands(
    index: np.ndarray, heights: np.ndarray, row_areas: np.ndarray, slot: np.ndarray, scales: np.ndarray, out: np.ndarray
) -> None:
    for row in range(1, row_areas.size + 1):
        for column in range(1, index.shape[1] - 1):
            own = slot[index[row, column]]
            if own >= 0:
                out[own, np.int64(np.floor(heights[row, column] * scales[0, own]) - scales[1, own])] += row_areas[
                    row - 1
                ]


def band_width(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """It never shrinks as the range grows."""
    span = np.maximum(highest - lowest, np.maximum(np.abs(lowest), np.abs(highest)) * 2.0**-20).clip(2.0**-60)
    return 2.0 ** np.ceil(np.log2(span / BINS))


def measure(
    grid: Grid, tile: Tile, painted: Painted, heights: np.ndarray, slopes: np.ndarray, is_charted: np.ndarray
) -> TileRelief:
    """``is_charted`` says for each label whether its bands are wanted."""
    measures, row_areas = _EMPTY.repeat(painted.table.size, 1), grid.cell_areas(tile.top, tile.height)
    _measure(painted.index, heights, slopes, painted.lengths, row_areas, measures)
    present = np.flatnonzero((measures[LONGEST] >= 0) & (painted.table > 0))
    row, column = tile.position(measures[SOURCE])
    measures[SOURCE] = row * grid.columns + column
    wanted, slot = present[is_charted[painted.table[present]]], np.full(painted.table.size, -1, np.int64)
    slot[wanted], areas = np.arange(wanted.size), np.zeros((wanted.size, BINS + 2))
    width = band_width(*measures[:2, wanted])
    first = np.floor(measures[LOWEST, wanted] / width)
    if wanted.size:
        _count_bands(painted.index, heights, row_areas, slot, np.array([1 / width, first]), areas)
    own, band = np.nonzero(areas)
    bands = Bands(painted.table[wanted][own], (first[own] + band) * width[own], areas[own, band])
    return TileRelief(painted.table[present], measures[:, present], bands, painted.seeds, painted.onward)


@kernel
def _extend_longest(
    order: np.ndarray, below: np.ndarray, onward: np.ndarray, longest: np.ndarray, source: np.ndarray
) -> None:
    for label in order:
        lower, length = below[label], longest[label] + onward[label]
        if lower >= 0 and (length > longest[lower] or (length == longest[lower] and source[label] < source[lower])):
            longest[lower], source[lower] = length, source[label]


class Relief:
    """By label, with heights as stored. Of equally long paths, the one whose source is first in row order counts."""

    def __init__(self, highest_label: int) -> None:
        self.measures, self._onward = _EMPTY.repeat(highest_label + 1, 1), np.zeros(highest_label + 1)
        self._bands: list[Bands] = []

    def add(self, found: TileRelief) -> None:
        old, new = self.measures[:, found.labels], found.measures.copy()
        new[LOWEST], new[HIGHEST] = np.minimum(old[LOWEST], new[LOWEST]), np.maximum(old[HIGHEST], new[HIGHEST])
        new[HEIGHT_SUM:LONGEST] += old[HEIGHT_SUM:LONGEST]
        stays = (old[LONGEST] > new[LONGEST]) | ((old[LONGEST] == new[LONGEST]) & (old[SOURCE] < new[SOURCE]))
        new[LONGEST:, stays] = old[LONGEST:, stays]
        self.measures[:, found.labels], self._onward[found.seeds] = new, found.onward
        self._bands.append(found.bands)

    def include_upstream(self, tree: Tree) -> None:
        measures = self.measures
        measures[LOWEST], measures[HIGHEST] = -tree.maxima(-measures[LOWEST]), tree.maxima(measures[HIGHEST])
        measures[HEIGHT_SUM], measures[SLOPE_SUM] = tree.sums(measures[HEIGHT_SUM]), tree.sums(measures[SLOPE_SUM])
        _extend_longest(tree.order, tree.below, self._onward, measures[LONGEST], measures[SOURCE])

    def hypsometry(self, label: int, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights from the lowest to the highest, and the share of the land that is at least that high."""
        self._bands = [Bands(*map(np.concatenate, zip(*self._bands)))]
        (bands,), (lowest, highest) = self._bands, self.measures[:2, label]
        own, width = np.isin(bands.label, members), band_width(lowest, highest)
        first = np.floor(lowest / width)
        areas = np.bincount((np.floor(bands.floor[own] / width) - first).astype(np.int64), bands.area[own])
        heights = ((first + np.arange(areas.size + 1)) * width).clip(lowest, highest)
        return heights, 1 - np.append(0, np.cumsum(areas)) / areas.sum()
