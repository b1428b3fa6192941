"""The filled DEM as a result: Fill depressions, and Prepare DEM."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks import coast, earthworks
from ..common.wording import counted
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..jobs.run import Run
from ..rasters.content import DEPTH, FILLED, Content, extremes_of
from ..rasters.outputs import Sink
from ..rasters.source import Source
from ..terrain import fill
from ..terrain.dem import Dem
from ..terrain.fill import Extent, TileLevels
from ..terrain.preparation import Preparer
from ..terrain.surface import Surface


class Changes(NamedTuple):
    """How a prepared DEM differs from the raw one. The first three count cells."""

    raised: int
    lowered: int
    bridged: int
    greatest_rise: float
    deepest_cut: float


class FilledTargets(NamedTuple):
    dem: Target
    difference: Target | None
    difference_kind: str  # DEPTH or CHANGE.


class _Filled(NamedTuple):
    valid: int
    changes: Changes


def _stored_like(source: Source, extent: Extent | None = None) -> Content:
    """Choose the DEM's own type. Whole numbers with no nodata of their own get one that the ``extent`` leaves free."""
    dtype = np.dtype({"i1": np.int16, "f2": np.float32}.get(source.dtype.str[1:], source.dtype))
    nodata = source.nodata
    extremes = extremes_of(dtype)
    if nodata is None and dtype.kind == "f":
        nodata = math.nan
    elif nodata is None and extent and extent.cells < source.grid.cells:
        if extent.lowest == np.iinfo(dtype).min and extent.highest == np.iinfo(dtype).max:
            dtype = np.promote_types(dtype, np.int8 if dtype.kind == "u" else np.dtype(f"u{dtype.itemsize}"))
        nodata = np.iinfo(dtype).min if extent.lowest > np.iinfo(dtype).min else np.iinfo(dtype).max
    if nodata in extremes:
        extremes = extremes[0] + 1, extremes[1] - 1
    return Content(FILLED, dtype, nodata, extremes, {}, source.scale, source.offset, source.unit)


class FilledOutput:
    def __init__(self, plan: Plan, dem: Dem, target: Target) -> None:
        self._source = dem.reader.source
        content = _stored_like(self._source)
        if dem.needs_floats:
            content = replace(content, dtype=dem.reader.dtype, nodata=math.nan, extremes=extremes_of(dem.reader.dtype))
        self.needs_extent = content.nodata is None
        self._output = plan.output(target, content)

    def sink(self, extent: Extent) -> Sink:
        """Return the sink for padded elevations."""
        if self.needs_extent:
            self._output.declare(replace(_stored_like(self._source, extent), tags=self._output.content.tags))
        return partial(_store_elevations, self._output.content, self._output.sink())


def _store_elevations(content: Content, sink: Sink, tile: Tile, elevations: np.ndarray) -> None:
    gaps = np.isnan(elevations)
    with np.errstate(invalid="ignore"):
        values = elevations.astype(content.dtype)
    if content.nodata is not None:
        np.copyto(values, content.dtype.type(content.nodata), where=gaps)
    sink(tile, inside(values))


def difference_content(dem: Dem, kind: str) -> Content:
    source = dem.reader.source
    dtype = np.dtype(dem.reader.dtype if source.scale == 1 else np.float64)
    if kind == DEPTH:
        return Content(kind, dtype, -1, (0, extremes_of(dtype)[1]), unit=dem.unit_tag)
    return Content(kind, dtype, math.nan, extremes_of(dtype), unit=dem.unit_tag)


def _fill_tile(
    tiling: Tiling,
    surface: Surface,
    sink: Sink,
    difference_sink: Sink | None,
    tile: Tile,
    levels: TileLevels,
) -> _Filled:
    elevations = surface.tile(tile)
    scale = surface.reader.source.scale
    stored = surface.reader.tile(tile) if surface.is_changed else elevations.copy()
    bottoms, before = fill.fill_in_place(tiling, surface, tile, elevations, levels)
    earthworks.note(surface, tile, elevations, bottoms, before)
    sink(tile, elevations)
    change = np.subtract(elevations, stored, out=stored)
    if scale != 1:
        change = change.astype(np.float64) * scale
    if difference_sink:
        difference_sink(tile, change)
    valid, raised, lowered, rise, cut = _measure(change.ravel())
    bridged = np.count_nonzero(~np.isnan(inside(elevations))) - valid if surface.gap_width else 0
    return _Filled(valid, Changes(raised, lowered, bridged, rise, cut))


def _measure(change: np.ndarray) -> tuple[int, int, int, float, float]:
    rise = float(np.fmax.reduce(change, initial=0))
    cut = abs(float(np.fmin.reduce(change, initial=0)))
    lowered = np.count_nonzero(change < 0) if cut else 0
    return np.count_nonzero(change >= 0) + lowered, np.count_nonzero(change > 0), lowered, rise, cut


def _report(run: Run, surface: Surface, by_tile: Sequence[_Filled], can_be_mended: bool) -> Changes:
    valid = sum(filled.valid for filled in by_tile)
    raised, lowered, bridged, rises, cuts = zip(*(filled.changes for filled in by_tile))
    changes = Changes(sum(raised), sum(lowered), sum(bridged), max(rises), max(cuts))
    run.warn_if_empty(valid)
    rise = surface.reader.unit.text(changes.greatest_rise, digits=6)
    run.summary.append(f"Raised {counted(changes.raised, 'cell')} of {valid:,}, by up to {rise}.")
    if surface.is_changed:
        cut = surface.reader.unit.text(changes.deepest_cut, digits=6)
        run.summary.append(
            f"Lowered {counted(changes.lowered, 'cell')}, by up to {cut}, and bridged {changes.bridged:,}."
        )
    earthworks.report(run, surface, can_be_mended)
    return changes


def write(job: Job, dem: Dem, targets: FilledTargets) -> Changes:
    plan = Plan(job, dem.footprint, spares_memory=True)
    output = FilledOutput(plan, dem, targets.dem)
    difference = plan.optional_output(targets.difference, difference_content(dem, targets.difference_kind))
    preparer = Preparer(plan, dem)
    run = plan.begin({**preparer.costs, fill.SPILLING: 1.2, fill.RAISING: 2.6})

    surface = preparer.prepare(run)
    levels = fill.rim_levels(run, surface, output.needs_extent, coast.note_open_water)
    coast.warn_of_low_ground(run, surface, can_be_set=False)
    sink = output.sink(levels.extent)
    difference_sink = partial(_store_elevations, difference.content, difference.sink()) if difference else None
    action = partial(_fill_tile, run.tiling, surface, sink, difference_sink)
    by_tile = [filled for _, filled in run.each_tile(fill.RAISING, action, levels.around)]
    return _report(run, surface, by_tile, can_be_mended=targets.difference_kind != DEPTH)
