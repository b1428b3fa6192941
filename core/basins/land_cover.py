"""Measures from the user's rasters, such as rainfall and land cover: the mean of each, or the shares of its classes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.errors import FlowtileError
from ..engine import outbox
from ..engine.tiling import inside
from ..jobs.inputs import Input
from ..jobs.job import Job
from ..jobs.plan import Plan
from ..jobs.run import Run
from ..rasters.overlay import Overlay
from .labelling import LabelledTile, Land
from .measures import MEAN_PREFIX, Measure, of_overlay, share_field
from .placement import Placement

MOST_CLASSES = 100
NOTABLE_GAP = 0.001  # The share of a catchment that a raster may leave out, without a warning.
OF_THE_REST = "Its numbers are those of the rest, if there is any. ⟦→⟧ Check its extent, its CRS and its nodata."


class _Samples(NamedTuple):
    """Those that have data and lie in a catchment."""

    label: np.ndarray  # The place of each one's label among the tile's.
    value: np.ndarray
    square_metres: np.ndarray


def _samples_in(overlay: Overlay, tile: LabelledTile) -> Iterator[_Samples]:
    index = inside(tile.painted.index)
    across = overlay.samples_across
    for block, values in overlay.samples(tile.tile, index > 0):
        labels = index[block].repeat(across, axis=0).repeat(across, axis=1)
        square_metres = tile.row_areas[block[0]].repeat(across)[:, None] / across**2
        counts = (labels > 0) & ~np.isnan(values)
        yield _Samples(labels[counts], values[counts], np.broadcast_to(square_metres, values.shape)[counts])


def _add_up_values(overlay: Overlay, tile: LabelledTile) -> np.ndarray:
    """Return rows of the square metres that are covered, and of their values times those."""
    sums = np.zeros((2, tile.labels.size))
    for label, value, square_metres in _samples_in(overlay, tile):
        sums += [np.bincount(label, weights, tile.labels.size) for weights in (square_metres, value * square_metres)]
    return sums


def _add_up_classes(overlay: Overlay, classes: np.ndarray, tile: LabelledTile) -> np.ndarray:
    """Return rows of the square metres that are covered, and of those of each class."""
    sums = np.zeros((classes.size, tile.labels.size))
    for label, value, square_metres in _samples_in(overlay, tile):
        number = np.searchsorted(classes, value).clip(max=classes.size - 1)
        weights = square_metres * (classes[number] == value)
        sums += np.bincount(number * tile.labels.size + label, weights, sums.size).reshape(sums.shape)
    return np.vstack([sums.sum(axis=0), sums])


def _per_covered_metre(tallied_as: str, row: int, land: Land, _: np.ndarray) -> np.ndarray:
    covered, sums = (land.grouping.sums(land.tallies[tallied_as][index]) for index in (0, row))
    return np.ma.masked_invalid(sums / covered)


def _measures(fields: Sequence[str], of_tile: Callable[[LabelledTile], np.ndarray]) -> list[Measure]:
    """Make measures that share one tally, which is the first's. Its row 0 is the land that is covered."""
    measures = [
        of_overlay(field)._replace(value=partial(_per_covered_metre, fields[0], row))
        for row, field in enumerate(fields, start=1)
    ]
    return [measures[0]._replace(of_tile=of_tile, empty=(0.0,) * (1 + len(fields))), *measures[1:]]


def _classes_in(job: Job, overlay: Overlay) -> np.ndarray:
    """List the classes over the whole DEM, so that the fields do not depend on the outlets."""
    classes = np.empty(0)
    with outbox.collecting():  # The run warns of those cells that it needs.
        for window in overlay.windows_over_grid():
            job.check_cancel()
            # Land cover comes in runs, so this leaves little to sort.
            values = window.ravel()[np.diff(window.ravel(), prepend=np.nan) != 0]
            classes = np.union1d(classes, values[~np.isnan(values)])
            if classes.size > MOST_CLASSES or (classes % 1).any():
                fault = "fractions" if (classes % 1).any() else f"over {MOST_CLASSES} different values"
                raise FlowtileError(
                    f"⟦classes⟧ is {overlay.reader.source.name}, which holds {fault}. Give it as ⟦means⟧, or make "
                    "classes of it with Reclassify by table."
                )
    return classes


def _field_for_mean(title: str, taken: Sequence[str]) -> str:
    """Name a field for a raster. Few formats tell upper case from lower."""
    field = stem = MEAN_PREFIX + (re.sub(r"\W+", "_", title).strip("_") or "raster")
    copies = 1
    while field.lower() in map(str.lower, taken):
        copies += 1
        field = f"{stem}_{copies}"
    return field


class LandCover:
    """Opens the rasters while a job is planned, and has their ``measures``."""

    def __init__(self, plan: Plan, means: Sequence[Input], classes: Input | None) -> None:
        job = plan.job
        self.measures: list[Measure] = []
        self._names: dict[str, str] = {}  # Of the rasters, by the field under which each is tallied.
        for raster in means:
            overlay = plan.overlay(raster)
            field = _field_for_mean(overlay.reader.source.title, list(self._names))
            self._add(overlay, [field], partial(_add_up_values, overlay))
        if classes is None:
            return
        overlay = plan.overlay(classes)
        values = _classes_in(job, overlay)
        if values.size:
            fields = [share_field(value) for value in values]
            self._add(overlay, fields, partial(_add_up_classes, overlay, values))
        else:
            name = overlay.reader.source.name
            job.warn(f"{name} has no data over the DEM, so there are no shares. ⟦→⟧ Check its CRS.")

    def _add(self, overlay: Overlay, fields: Sequence[str], of_tile: Callable[[LabelledTile], np.ndarray]) -> None:
        self._names[fields[0]] = overlay.reader.source.name
        self.measures += _measures(fields, of_tile)

    def warn_of_gaps(self, run: Run, land: Land, labels: np.ndarray, placed: Placement | None) -> None:
        """Warn of each raster that leaves out a part of some catchments."""
        for field, name in self._names.items():
            with np.errstate(invalid="ignore"):
                left_out = 1 - land.grouping.sums(land.tallies[field][0]) / (land.km2 * 1e6)
            lacking = labels[left_out[labels] > NOTABLE_GAP]
            if not lacking.size:
                continue
            worst = lacking[left_out[lacking].argmax()]
            others = f", and for a part of {lacking.size - 1:,} more" if lacking.size > 1 else ""
            finding = f"{name} has no data for {100 * left_out[worst]:.3g}% of catchment {worst}{others}."
            run.warn(f"{finding} {OF_THE_REST}", of_catchments=bool(placed))
            if placed:
                placed.keep_warnings(lacking, partial(_gap_at_outlet, name, left_out))


def _gap_at_outlet(name: str, left_out: np.ndarray, label: int) -> str:
    return f"drains land of which {name} leaves out {100 * left_out[label]:.3g}%. {OF_THE_REST}"
