"""Hypsometric curves, from the area of each label's land in bands of elevation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basins.labelling import LabelledTile, Land
from ..engine import outbox
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow, Row
from ..jobs.run import Run

TOPIC = "bands of elevation"
BINS = 256


class Bands(NamedTuple):
    """The land in bands of elevation. Their widths are powers of two, so those of any tiles can be merged exactly."""

    label: np.ndarray
    floor: np.ndarray
    area: np.ndarray


@helper
def _add_to_bands(elevations: Row, per_width: float, first: float, cell_area: float, areas: PerItem) -> None:
    """Add a run of cells to their bands. Neighbours mostly share one, and counting them is quicker than adding each."""
    band = np.floor(elevations[0] * per_width)
    count = 0
    for elevation in elevations:
        next_band = np.floor(elevation * per_width)
        if next_band != band:
            areas[np.int64(band - first)] += count * cell_area
            band = next_band
            count = 0
        count += 1
    areas[np.int64(band - first)] += count * cell_area


@kernel
def _add_up_bands(
    index: Padded,
    elevations: Padded,
    row_areas: PerRow,
    place_of: PerItem,
    per_width: PerItem,
    first: PerItem,
    out: Lookup,
) -> None:
    """Add up the bands. ``out`` has a row for each wanted label, at its ``place_of``, and a column for each band."""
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
                of_label = elevations[row, start:column]
                _add_to_bands(of_label, per_width[place], first[place], row_areas[row - 1], out[place])


def _band_width(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Choose a width that never shrinks as the range grows."""
    # Level land still needs a width: one that the elevations can resolve, and that is not 0 even at elevation 0.
    least_span = np.maximum(np.abs(lowest), np.abs(highest)) * 2.0**-20
    span = np.maximum(highest - lowest, least_span).clip(2.0**-60)
    return 2.0 ** np.ceil(np.log2(span / BINS))


def note_bands(needs_bands: np.ndarray, tile: LabelledTile) -> None:
    """Note the bands of those of a tile's labels that need them."""
    labels = tile.labels
    wanted = np.flatnonzero((tile.relief.longest >= 0) & (labels > 0) & needs_bands[labels])
    if not wanted.size:
        return
    place_of = np.full(labels.size, -1, np.int64)
    place_of[wanted] = np.arange(wanted.size)
    width = _band_width(tile.relief.lowest[wanted], tile.relief.highest[wanted])
    first = np.floor(tile.relief.lowest[wanted] / width)
    areas = np.zeros((wanted.size, BINS + 2))  # The range may begin and end part of the way through a band.
    _add_up_bands(tile.painted.index, tile.elevations, tile.row_areas, place_of, 1 / width, first, areas)
    place, band = np.nonzero(areas)
    outbox.note(TOPIC, Bands(labels[wanted][place], (first[place] + band) * width[place], areas[place, band]))


def curves(run: Run, land: Land, labels: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return for some catchments their elevations from the lowest up, and the share of their land above each."""
    if not labels:
        return []
    bands = Bands._make(map(np.concatenate, zip(*run.take_notes(TOPIC))))
    found = []
    for label in labels:
        members = land.grouping.members(label)
        lowest = land.tallies["elev_min"][members].min()
        highest = land.tallies["elev_max"][members].max()
        width = _band_width(lowest, highest)
        first = np.floor(lowest / width)
        is_member = members[bands.label]
        areas = np.bincount((np.floor(bands.floor[is_member] / width) - first).astype(np.int64), bands.area[is_member])
        elevations = ((first + np.arange(areas.size + 1)) * width).clip(lowest, highest)
        found.append((land.routed.surface.unpacked(elevations), 1 - np.append(0, np.cumsum(areas)) / areas.sum()))
    return found
