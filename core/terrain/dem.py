"""A DEM as a job has opened it, with the settings of its preparation checked."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from ..common.errors import FlowtileError
from ..common.options import AUTOMATIC, AUTOMATIC_METRES, BREACH_DISTANCE, MAX_REACH, Preparation
from ..engine.limits import Footprint
from ..jobs.inputs import DemInput
from ..jobs.job import Job
from ..rasters import elevation_unit
from ..rasters.grid import Grid
from ..rasters.reading import Elevations
from . import breaching
from .surface import Surface


class Dem(NamedTuple):
    reader: Elevations
    settings: Preparation

    @property
    def raw(self) -> Surface:
        return Surface(self.reader, int(self.settings.gap_width))

    @property
    def unit_tag(self) -> str:
        """The unit for a result in the DEM's unit. It claims none that is only assumed."""
        unit = self.reader.unit
        if unit == elevation_unit.of_band(self.reader.source) or not unit.origin:
            return self.reader.source.unit
        return unit.symbol

    @property
    def footprint(self) -> Footprint:
        """The memory of preparing, filling and routing it."""
        size = self.reader.dtype.itemsize
        return Footprint(per_cell=32 + 4 * size, per_node=48 + 4 * size, margin=self.reader.reach)

    @property
    def needs_floats(self) -> bool:
        """Whether elevations arise that the DEM's own type or nodata value may not allow."""
        settings = self.settings
        has_shapes = any(shapes is not None for shapes in (settings.rivers, settings.culverts, settings.walls))
        has_fractions = bool(settings.gap_width) or has_shapes
        return has_fractions or (settings.sea_level is not None and self.reader.source.nodata is None)


def _check(settings: Preparation) -> None:
    for name in ("gap_width", "breach_distance"):
        cells = getattr(settings, name)
        least, also = (AUTOMATIC, f", {AUTOMATIC} to have it chosen") if name == "breach_distance" else (0, "")
        if not least <= cells <= MAX_REACH or cells != int(cells):
            raise FlowtileError(
                f"⟦{name}⟧ is {cells:,}. Give a whole number of cells up to {MAX_REACH:,}{also}, or 0 for none."
            )
    for name in ("burn_depth", "max_cut"):
        if not 0 <= (getattr(settings, name) or 0) < math.inf:
            raise FlowtileError(
                f"⟦{name}⟧ is {getattr(settings, name):g}. Give a depth of 0 or more, in the DEM's unit."
            )
    for name in ("barrier_width", "culvert_reach"):
        if not 0 <= getattr(settings, name) < math.inf:
            raise FlowtileError(f"⟦{name}⟧ is {getattr(settings, name):g}. Give 0 or more metres.")
    if not 0 <= settings.wall_height < math.inf:
        raise FlowtileError(f"⟦wall_height⟧ is {settings.wall_height:g}. Give 0 or more, in the DEM's unit.")
    if not math.isfinite(settings.sea_level or 0):
        raise FlowtileError(f"⟦sea_level⟧ is {settings.sea_level}. Give an elevation, or leave it out.")


def _recorded(settings: Preparation, has_bed: bool) -> dict[str, float | bool]:
    """Return the settings that have an effect, for the results' metadata."""
    numbers = {
        "gap_width": settings.gap_width or None,
        "burn_depth": None if settings.rivers is None else settings.burn_depth,
        "breach_distance": settings.breach_distance or None,
        "max_cut": settings.max_cut,
        "sea_level": settings.sea_level,
        "barrier_width": settings.barrier_width if settings.breach_distance or has_bed else None,
        "culvert_reach": None if settings.culverts is None else settings.culvert_reach or None,
        "wall_height": None if settings.walls is None else settings.wall_height,
    }
    return {
        **{name: float(value) for name, value in numbers.items() if value is not None},
        **{name: True for name in ("rivers", "culverts", "sinks", "walls") if getattr(settings, name) is not None},
    }


def automatic_breach_distance(grid: Grid) -> int:
    cells = round(AUTOMATIC_METRES / grid.cell_sides(grid.rows / 2).min())
    return min(max(cells, BREACH_DISTANCE), MAX_REACH)


def open_dem(
    job: Job,
    raster: DemInput,
    settings: Preparation | None,
    breach_distance: int = BREACH_DISTANCE,
    z_factor: float = 1,
    has_bed: bool = False,
) -> Dem:
    """Open a DEM, and check its settings.

    ``breach_distance`` is the algorithm's default. One that ``has_bed`` uses the barrier width without breaching too.
    """
    settings = settings or Preparation()
    if settings.breach_distance is None:
        settings = replace(settings, breach_distance=breach_distance)
    _check(settings)
    reader = job.inputs.elevations(raster, z_factor=z_factor)
    if settings.breach_distance == AUTOMATIC:
        settings = replace(settings, breach_distance=automatic_breach_distance(reader.grid))
        job.inputs.notes.append(f"⟦breach_distance⟧ is automatic: {settings.breach_distance:,} cells.")
    margin = breaching.margin_for(int(settings.breach_distance)) if settings.breach_distance else 0
    reader.reach = int(settings.gap_width) + margin
    job.hosted.facts["elevation_unit"] = reader.shown_unit
    job.parameters.update(_recorded(settings, has_bed))
    if settings.max_cut is not None and not settings.breach_distance:
        job.warn("⟦max_cut⟧ has no effect while ⟦breach_distance⟧ is 0.")
    if settings.barrier_width != Preparation.barrier_width and not (settings.breach_distance or has_bed):
        job.warn("⟦barrier_width⟧ has no effect while ⟦breach_distance⟧ is 0.")
    return Dem(reader, settings)
