"""Labelling every cell with its sub-basin, and measuring the land of each, in one pass over the tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ...basins import areas, outlines
from ...basins.areas import Areas, TileAreas
from ...basins.delineation import LABELLING
from ...basins.grouping import Grouping
from ...basins.outlines import Outlines
from ...basins.polygons import Polygons
from ...common.errors import FlowtileError
from ...common.options import OtherDem
from ...engine.tiling import NO_CELLS, Tile
from ...jobs.run import Run
from ...rasters.grid import Grid
from ...routing.facets import slopes_of
from ...terrain.surface import Surface
from ...walks.labels import FOLLOWING, Known, Labeller, Labelling, Seeds
from . import relief
from .relief import Relief, TileRelief
from .routings import Flow
from .sub_basins import SubBasins

COSTS = {FOLLOWING: 0.4, LABELLING: 2.0}


class Land(NamedTuple):
    is_whole: bool  # Whether a catchment includes the sub-basins above it.
    areas: Areas
    relief: Relief  # Of each catchment.
    polygons: Polygons  # Of each sub-basin.
    label_of_closed: np.ndarray  # The sub-basin of each closed hollow's lowest cell.
    reaches_other_dem: np.ndarray  # For each of those that the caller named.

    @property
    def grouping(self) -> Grouping:
        return self.areas.upstream if self.is_whole else self.areas.own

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
    raw: Surface
    level_cells: Callable[[Tile], np.ndarray] | None
    undirected: Callable[[Tile], np.ndarray] | None
    needs_bands: np.ndarray  # By label.

    def __call__(self, tile: Tile, known: Known, closed_cells: np.ndarray) -> _TileLand | None:
        if known.is_blank:
            return None
        grid = self.labeller.grid
        painted = self.labeller.paint(tile, known)
        heights = self.raw.tile(tile, halo=True)
        gaps = np.isnan(heights)
        if self.undirected:
            self._refuse_land_without_heights(tile, gaps & (painted.index > 0))
            gaps |= self.undirected(tile)
        slopes = slopes_of(grid, tile, heights, self.raw.reader.metres_per_stored)
        return _TileLand(
            areas.measure(grid, tile, painted, gaps, self.level_cells(tile) if self.level_cells else None),
            relief.measure(grid, tile, painted, heights, slopes, self.needs_bands),
            outlines.trace(self.labeller.tiling, tile, painted.index, painted.table),
            painted.table[painted.index.ravel()[closed_cells]],
        )

    def _refuse_land_without_heights(self, tile: Tile, is_such: np.ndarray) -> None:
        if is_such.any():
            place = self.labeller.grid.describe_place(*tile.position(is_such.argmax()))
            raise FlowtileError(
                f"A catchment of ⟦given_directions⟧ runs over nodata of {self.raw.reader.source.name}, at {place}. "
                "Give the DEM that they were made from, or set ⟦gap_width⟧. Basins needs no heights."
            )


def _reaches(grid: Grid, traced: Outlines, others: Sequence[OtherDem]) -> list[bool]:
    """Whether some corner of the outlines lies on or beside each DEM."""
    x, y = grid.centre(*np.array(np.divmod(traced.vertices >> 1, grid.columns + 1)) - 0.5)
    across, down = grid.cell_width / 2, grid.cell_height / 2
    return [
        ((x > west - across) & (x < east + across) & (y > south - down) & (y < north + down)).any()
        for _, west, south, east, north in others
    ]


def survey_land(
    run: Run, flow: Flow, basins: SubBasins, tiles: Sequence[int] | None, in_report: np.ndarray, is_whole: bool
) -> Land:
    """``in_report`` are the labels that will need a hypsometric curve."""
    highest = basins.seats.last_cell.size - 1
    needs_bands = np.zeros(highest + 1, np.bool_)
    # Which sub-basins are part of a catchment in the report is known only after this pass.
    may_be_joined = (is_whole and basins.point.any()) or basins.seats.shapes.shape.size
    needs_bands[slice(None) if may_be_joined and in_report.size else in_report] = True

    labeller = Labeller(run.grid, run.tiling, flow.directions.ending_at_gaps, measured=True)
    labelling = Labelling.of_all(run, labeller, basins.seats.seeds(run.tiling), tiles)
    findings = flow.findings
    surveyor = _Surveyor(labeller, flow.raw, findings.level_cells if findings else None, flow.undirected, needs_bands)
    closed_cells = findings.closed.cells if findings else NO_CELLS
    closed = Seeds(run.tiling, closed_cells, np.arange(closed_cells.size))
    land = Land(
        is_whole,
        Areas(highest, basins.seats.shapes),
        Relief(highest),
        Polygons(run),
        label_of_closed=np.zeros_like(closed_cells),
        reaches_other_dem=np.zeros(len(run.other_dems), np.bool_),
    )
    surveyed = run.each_tile(LABELLING, surveyor, lambda tile: (*labelling.known(tile), closed.cells(tile)), tiles)
    for tile, found in surveyed:
        if found:
            land.areas.add(found.areas)
            land.relief.add(found.relief)
            land.polygons.add(found.outlines)
            land.label_of_closed[closed.labels(tile)[1:]] = found.label_of_closed
        if found and run.other_dems:
            land.reaches_other_dem[_reaches(run.grid, found.outlines, run.other_dems)] = True
    land.relief.add_up(land.grouping)
    return land
