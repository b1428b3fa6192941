"""Fill depressions: solve each tile for its rim, solve all rims together, then raise each tile (Barnes 2016)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.jit import helper, kernel
from ..engine.limits import Footprint
from ..engine.perimeter import NOWHERE, node_at, per_node, rim_cells, ring_cells, ring_values, slot_count
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.inputs import Input
from ..jobs.job import Job, Target
from ..rasters.content import DEPTH, FILLED, Content, extremes_of
from ..rasters.outputs import Output, Sink
from ..rasters.reading import Values
from ..rasters.source import Source
from .fill_tile import RimSpills, raise_tile, rim_spills
from .spills import OCEAN, Passes, Spills

SPILLING, RAISING = "finding spill levels", "filling"


def footprint(heights: Values) -> Footprint:
    return Footprint(per_cell=32 + 4 * heights.dtype.itemsize, per_node=48 + 4 * heights.dtype.itemsize)


@dataclass(frozen=True)
class Extent:
    """The range of a DEM's valid heights, and how many there are."""

    lowest: float = math.inf
    highest: float = -math.inf
    cells: int = 0

    def __add__(self, other: Extent) -> Extent:
        return Extent(min(self.lowest, other.lowest), max(self.highest, other.highest), self.cells + other.cells)


class _Survey(NamedTuple):
    rim_heights: np.ndarray
    spills: RimSpills
    extent: Extent


class Raised(NamedTuple):
    valid: int
    cells: int
    deepest: float


def _survey_tile(tiling: Tiling, reader: Values, measure: bool, tile: Tile) -> _Survey:
    heights = reader.tile(tile)
    rim_heights, extent = heights.ravel()[rim_cells(tiling, tile)], Extent()
    if measure:
        valid = heights[~np.isnan(heights)]
        extent = Extent(float(valid.min(initial=np.inf)), float(valid.max(initial=-np.inf)), valid.size)
    return _Survey(rim_heights, rim_spills(tiling, tile, heights), extent)


@helper
def _rim_cell(tiling: Tiling, rim_heights: np.ndarray, row: int, column: int) -> tuple[int, float]:
    """The basin and height of a cell on some rim. A node's basin is its number plus one."""
    node = node_at(tiling, row, column)
    if node == NOWHERE or np.isnan(rim_heights[node]):
        return OCEAN, -np.inf
    return node + 1, np.float64(rim_heights[node])


@kernel
def _list_seam_passes(tiling: Tiling, rim_heights: np.ndarray, upright: bool, passes: Passes, count: int) -> int:
    """Add the passes over all seams that run one way, the raster's edges included. Counts them even with no room."""
    one, other, height = passes
    length, breadth = (tiling.rows, tiling.columns) if upright else (tiling.columns, tiling.rows)
    spacing = tiling.width if upright else tiling.height
    for seam in range(0, breadth + spacing, spacing):
        line = min(seam, breadth)
        last_near = last_far = OCEAN, -np.inf
        for along in range(length):
            near = _rim_cell(tiling, rim_heights, along if upright else line - 1, line - 1 if upright else along)
            far = _rim_cell(tiling, rim_heights, along if upright else line, line if upright else along)
            # A diagonal counts only where it is lower than both ways round the corner.
            for a, b, detour in (
                (near, far, np.inf),
                (near, last_far, min(far[1], last_near[1])),
                (far, last_near, min(near[1], last_far[1])),
            ):
                if a[0] != b[0] and max(a[1], b[1]) < detour:
                    if count < height.size:
                        one[count], other[count], height[count] = a[0], b[0], max(a[1], b[1])
                    count += 1
            last_near, last_far = near, far
    return count


def _with_seams(tiling: Tiling, rim_heights: np.ndarray, passes: Passes, count: int) -> Passes:
    total = count
    for upright in (False, True):
        total = _list_seam_passes(tiling, rim_heights.ravel(), upright, passes, total)
    if total <= passes.height.size:
        return passes.part(0, total)
    roomier = Passes.room_for(total, rim_heights.dtype)
    for new, old in zip(roomier, passes):
        new[:count] = old[:count]
    return _with_seams(tiling, rim_heights, roomier, count)


def rim_levels(job: Job, reader: Values, measure: bool) -> tuple[np.ndarray, Extent]:
    """The filled height of every node, and the DEM's extent if ``measure`` asks for it."""
    tiling, slots = job.tiling, slot_count(job.tiling)
    rim_heights, extent = per_node(tiling, reader.dtype), Extent()
    passes, count = Passes.room_for(2 * rim_heights.size, reader.dtype), 0
    for tile, (heights, (into, height), own) in job.each_tile(SPILLING, partial(_survey_tile, tiling, reader, measure)):
        rim_heights[tile.number] = heights
        extent += own
        spilling, first = np.flatnonzero(height != np.inf), tile.number * slots
        new = passes.part(count, count + spilling.size)
        new.one[:], new.height[:] = spilling + first + 1, height[spilling]
        new.other[:] = np.where(into[spilling] == OCEAN, OCEAN, into[spilling] + first)
        count += spilling.size
    levels = Spills(rim_heights.size + 1, _with_seams(tiling, rim_heights, passes, count)).levels()
    return np.maximum(rim_heights, levels[1:].reshape(rim_heights.shape), out=rim_heights), extent


def borders(tiling: Tiling, levels: np.ndarray) -> Callable[[Tile], tuple[np.ndarray, np.ndarray]]:
    return lambda tile: (levels[tile.number], ring_values(tiling, tile, levels, np.nan))


def filled_tile(tiling: Tiling, tile: Tile, heights: np.ndarray, rim: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """Fill padded heights in place. The ring gets the neighbours' filled heights, so directions can follow at once."""
    raise_tile(tiling, tile, heights, rim)
    heights.ravel()[ring_cells(tile.height, tile.width)] = ring
    return heights


def filled_content(source: Source, extent: Extent | None = None) -> Content:
    """The DEM's own type. Whole numbers with no nodata of their own get one that the ``extent`` leaves free."""
    dtype = np.dtype({"i1": np.int16, "f2": np.float32}.get(source.dtype.str[1:], source.dtype))
    nodata, extremes = source.nodata, extremes_of(dtype)
    if nodata is None and dtype.kind == "f":
        nodata = math.nan
    elif nodata is None and extent and extent.cells < source.grid.cells:
        if extent.lowest == np.iinfo(dtype).min and extent.highest == np.iinfo(dtype).max:
            dtype = np.promote_types(dtype, np.int8 if dtype.kind == "u" else np.dtype(f"u{dtype.itemsize}"))
        nodata = np.iinfo(dtype).min if extent.lowest > np.iinfo(dtype).min else np.iinfo(dtype).max
    if nodata in extremes:
        extremes = extremes[0] + 1, extremes[1] - 1
    return Content(FILLED, dtype, nodata, extremes, {}, source.scale, source.offset, source.unit)


def needs_extent(source: Source) -> bool:
    return source.nodata is None and source.dtype.kind != "f"


def open_sink(job: Job, output: Output, source: Source, extent: Extent) -> Sink:
    """A sink for padded filled heights."""
    if needs_extent(source):
        output.declare(job.tagged(filled_content(source, extent)))
    return partial(_store_heights, output.content, output.sink())


def _store_heights(content: Content, sink: Sink, tile: Tile, heights: np.ndarray) -> None:
    gaps = np.isnan(heights)
    with np.errstate(invalid="ignore"):
        values = heights.astype(content.dtype)
    if content.nodata is not None:
        np.copyto(values, content.dtype.type(content.nodata), where=gaps)
    sink(tile, inside(values))


def _depth_content(reader: Values) -> Content:
    dtype = np.dtype(reader.dtype if reader.source.scale == 1 else np.float64)
    return replace(Content(DEPTH, dtype, -1, (0, extremes_of(dtype)[1])), unit=reader.source.unit)


def _fill_tile(
    tiling: Tiling, reader: Values, sink: Sink, depth_sink: Sink | None, tile: Tile, rim: np.ndarray, ring: np.ndarray
) -> Raised:
    before = reader.tile(tile)
    after = filled_tile(tiling, tile, before.copy(), rim, ring)
    sink(tile, after)
    depth = np.subtract(after, before, out=before)
    if reader.source.scale != 1:
        depth = depth.astype(np.float64) * reader.source.scale
    if depth_sink:
        depth_sink(tile, depth)
    return Raised(
        np.count_nonzero(depth >= 0), np.count_nonzero(depth > 0), float(np.fmax.reduce(depth, None, initial=0))
    )


def fill(job: Job, dem: Input, target: Target, depth_target: Target | None) -> float:
    """Returns the greatest depth."""
    reader = job.inputs.heights(dem)
    job.divide(footprint(reader))
    output = job.output(target, filled_content(reader.source))
    depths = None if depth_target is None else job.output(depth_target, _depth_content(reader))
    job.begin({SPILLING: 1.2, RAISING: 2.6})
    levels, extent = rim_levels(job, reader, needs_extent(reader.source))
    depth_sink = partial(_store_heights, depths.content, depths.sink()) if depths else None
    step = partial(_fill_tile, job.tiling, reader, open_sink(job, output, reader.source, extent), depth_sink)
    valid, raised, deepest = zip(*(found for _, found in job.each_tile(RAISING, step, borders(job.tiling, levels))))
    job.warn_if_empty(sum(valid))
    job.findings.append(f"Raised {counted(sum(raised), 'cell')} of {sum(valid):,}, by up to {max(deepest):.6g}.")
    return max(deepest)
