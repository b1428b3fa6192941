"""Noticing a sea that the user has not declared, on which rivers would grow."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..engine.jit import kernel
from ..engine.neighbours import centres, three_rows, window
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.job import Job
from ..rasters.source import Source

# Deeper than any polder.
SEA_FLOOR = -7
# How many cells of sea must touch the edge or nodata.
LEAST_SHORE = 20
FLAT_AT_0, DEEP = 1, 2


class Shore(NamedTuple):
    kind: int
    cells: int
    first: tuple[int, ...]


@kernel
def _classify(
    above: np.ndarray, middle: np.ndarray, below: np.ndarray, zero: float, floor: float, out: np.ndarray
) -> None:
    for i in range(out.size):
        height, around = window(above, middle, below, i)
        at_edge, level = False, height == zero
        for towards in range(8):
            at_edge |= around[towards] != around[towards]
            level &= (around[towards] == zero) | (not around[towards] < np.inf)
        out[i] = at_edge * (level * FLAT_AT_0 + (height < floor) * DEEP)


def shores(tiling: Tiling, source: Source, tile: Tile, heights: np.ndarray, rim: np.ndarray) -> list[Shore]:
    """``heights`` are padded with nodata, and their ring is changed."""
    zero, floor = (heights.dtype.type((height - source.offset) / source.scale) for height in (0, SEA_FLOOR))
    if not (rim <= zero).any() and not np.isnan(inside(heights)[[0, -1]]).any():
        return []
    # The ring is nodata only where it is off the raster.
    bottom, right = tile.top + tile.height == tiling.rows, tile.left + tile.width == tiling.columns
    for side, outside in zip(np.s_[0, -1, np.s_[:, 0], np.s_[:, -1]], (not tile.top, bottom, not tile.left, right)):
        heights[side] = np.nan if outside else np.inf
    kinds = np.zeros(heights.shape, np.uint8)
    _classify(*three_rows(heights), zero, floor, centres(kinds))
    found = ((kind, np.flatnonzero(kinds == kind)) for kind in (FLAT_AT_0, DEEP) if kinds.any())
    return [Shore(kind, cells.size, tuple(map(int, tile.position(cells[0])))) for kind, cells in found if cells.size]


def warn_of_sea(job: Job, found: Iterable[Shore], has_land: bool, can_be_set: bool) -> None:
    """A DEM that is below 0 everywhere has some other datum, or is meant to be the sea floor."""
    found = list(found)
    for kind, seen in ((FLAT_AT_0, "A large flat at 0"), (DEEP, f"Ground below {SEA_FLOOR}")):
        own = [shore for shore in found if shore.kind == kind]
        if has_land and sum(shore.cells for shore in own) >= LEAST_SHORE:
            place = job.inputs.grid.describe_place(*min(shore.first for shore in own))
            where = "" if can_be_set else " when you run Drainage from DEM"
            job.warn(
                f"{seen} touches the edge of the DEM at {place}. If it is the sea, rivers will run on over it: "
                f"set ⟦sea_level⟧ to 0{where}."
            )
            return
