"""Labelling every cell with its sub-basin, and measuring the land of each, in one pass over the tiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...basins import areas, outlines
from ...basins.areas import Areas, TileAreas
from ...basins.delineation import LABELLING
from ...basins.outlines import Outlines
from ...basins.polygons import Polygons
from ...engine.tiling import NO_CELLS, Tile
from ...jobs.run import Run
from ...routing.facets import slopes_of
from ...routing.kept_codes import KeptCodes
from ...terrain.surface import Surface
from ...walks.labels import FOLLOWING, Known, Labeller, Labelling, Seeds
from ..drained import DrainedDem
from . import relief
from .relief import Relief, TileRelief
from .sub_basins import SubBasins

COSTS = {FOLLOWING: 0.4, LABELLING: 2.0}


class Land(NamedTuple):
    is_whole: bool  # Whether a catchment includes the sub-basins above it.
    areas: Areas  # Of each sub-basin, and in its totals, of all above it too.
    relief: Relief  # Of each catchment.
    polygons: Polygons  # Of each sub-basin.
    label_of_closed: np.ndarray  # The sub-basin of each closed hollow's lowest cell.

    @property
    def catchment_km2(self) -> np.ndarray:
        return self.areas.total_km2 if self.is_whole else self.areas.km2


class _TileLand(NamedTuple):
    areas: TileAreas
    relief: TileRelief
    outlines: Outlines
    label_of_closed: np.ndarray


@dataclass(frozen=True)
class _Surveyor:
    labeller: Labeller
    directions: KeptCodes
    raw: Surface
    needs_bands: np.ndarray  # By label.

    def __call__(self, tile: Tile, known: Known, closed_cells: np.ndarray) -> _TileLand | None:
        if known.is_blank:
            return None
        grid = self.labeller.grid
        painted = self.labeller.paint(tile, known)
        heights = self.raw.tile(tile, halo=True)
        slopes = slopes_of(grid, tile, heights, self.raw.reader.metres_per_stored)
        return _TileLand(
            areas.measure(grid, tile, painted, np.isnan(heights), self.directions.level_cells(tile)),
            relief.measure(grid, tile, painted, heights, slopes, self.needs_bands),
            outlines.trace(self.labeller.tiling, tile, painted.index, painted.table),
            painted.table[painted.index.ravel()[closed_cells]],
        )


def survey_land(run: Run, drained: DrainedDem, basins: SubBasins, in_report: np.ndarray, is_whole: bool) -> Land:
    """``in_report`` are the labels that will need a hypsometric curve."""
    label_count = basins.last_cell.size
    needs_bands = np.zeros(label_count, np.bool_)
    # Which sub-basins lie above one in the report is known only after this pass.
    may_nest = is_whole and basins.point.any() and in_report.size > 0
    needs_bands[basins.labels if may_nest else in_report] = True

    labeller = Labeller(run.grid, run.tiling, drained.directions.ending_at_gaps, measured=True)
    labelling = Labelling.of_all(run, labeller, Seeds(run.tiling, basins.last_cell[basins.labels], basins.labels))
    surveyor = _Surveyor(labeller, drained.directions, drained.surface.raw, needs_bands)
    closed_cells = drained.closed.cells if drained.closed else NO_CELLS
    closed = Seeds(run.tiling, closed_cells, np.arange(closed_cells.size))
    land = Land(is_whole, Areas(label_count - 1), Relief(label_count - 1), Polygons(run), np.zeros_like(closed_cells))
    for tile, found in run.each_tile(LABELLING, surveyor, lambda tile: (*labelling.known(tile), closed.cells(tile))):
        if found:
            land.areas.add(found.areas)
            land.relief.add(found.relief)
            land.polygons.add(found.outlines)
            land.label_of_closed[closed.labels(tile)[1:]] = found.label_of_closed
    if is_whole:
        land.relief.include_upstream(land.areas.tree)
    return land
