"""The labelling pass: give each cell the label of its sub-basin, and take a list of measures of each label's land."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Callable, NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow, Row, Strip
from ..engine.neighbours import centres, three_rows, window
from ..engine.perimeter import NOWHERE, set_ring
from ..engine.tiling import Tile
from ..jobs.run import Run
from ..rasters.content import recorded_parameters
from ..routed_grid import RoutedGrid
from ..routing.facets import slopes_of
from ..shapes import outlines
from ..shapes.outlines import Outlines, Polygons
from ..walks import upstream
from ..walks.labels import Labelling, TileSeeds
from ..walks.trees import Tree
from .grouping import Grouping, ShapeLabels
from .measures import AREA, DOWNSTREAM, Measure

LABELLING = "labelling"
CELLS, SQUARE_METRES = range(2)
LOWEST, HIGHEST, ELEVATION_SUM, SLOPE_SUM, LONGEST, SOURCE = range(6)
_NO_RELIEF = np.array([[math.inf], [-math.inf], [0], [0], [-1], [0]])


class Relief(NamedTuple):
    """What one kernel finds for each label in a tile, at little more than the cost of any one of these."""

    lowest: np.ndarray  # As stored.
    highest: np.ndarray
    elevation_sum: np.ndarray  # Weighted by square metres,
    slope_sum: np.ndarray  # as this is.
    longest: np.ndarray  # The metres of the longest flow path, or -1 for a label with no cell here,
    source: np.ndarray  # and the cell of the raster at which that begins.


@helper
def _varies(cells: Row) -> bool:
    changes = np.uint32(0)
    for i in range(cells.size):
        changes = np.uint32(changes | cells[i] ^ cells[0])
    return changes != 0


@kernel
def _add_up_sizes(index: Padded, row_areas: PerRow, sums: Lookup) -> None:
    """Add up each label's cells and their area run by run, which rounds far less than cell by cell."""
    for row in range(row_areas.size):
        cells = index[row + 1, 1:-1]
        start = 0
        for column in range(1 if _varies(cells) else cells.size, cells.size + 1):
            if column == cells.size or cells[column] != cells[start]:
                sums[CELLS, cells[start]] += column - start
                sums[SQUARE_METRES, cells[start]] += (column - start) * row_areas[row]
                start = column


@kernel
def _add_up_by_area(index: Padded, values: Padded, row_areas: PerRow, sums: PerItem) -> None:
    for row in range(row_areas.size):
        labels = index[row + 1, 1:-1]
        in_row = values[row + 1, 1:-1]
        for column in range(labels.size):
            if in_row[column]:
                sums[labels[column]] += in_row[column] * row_areas[row]


@kernel
def _beside(above: Strip, middle: Strip, below: Strip, out: Strip) -> None:
    for i in range(out.size):
        gap, around = window(above, middle, below, i)
        near = np.uint8(0)
        for towards in range(8):
            near = np.uint8(near | around[towards])
        out[i] = near > gap


@kernel
def _find_relief(
    index: Padded, elevations: Padded, slopes: Padded, lengths: Padded, row_areas: PerRow, out: Lookup
) -> None:
    """Fill in a ``Relief``, as the rows of ``out``. Each run of one label is summed on its own."""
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
            elevation_sum = slope_sum = 0.0
            while column < end and index[row, column] == label:
                lowest = min(lowest, elevations[row, column])
                highest = max(highest, elevations[row, column])
                elevation_sum += elevations[row, column]
                slope_sum += slopes[row, column]
                if lengths[row, column] > longest:
                    longest = lengths[row, column]
                    source = row * pitch + np.int64(column)
                column += np.uint64(1)
            out[LOWEST, label] = lowest
            out[HIGHEST, label] = highest
            out[LONGEST, label] = longest
            out[SOURCE, label] = source
            out[ELEVATION_SUM, label] += elevation_sum * row_areas[row - 1]
            out[SLOPE_SUM, label] += slope_sum * row_areas[row - 1]


class LabelledTile:
    """One tile as a measure sees it. A result by label has an item for each of ``labels``, of which the first is 0.

    If the grid has a DEM, there are ``elevations`` as stored and ``slopes`` in m/m, and their ``relief``. Both are
    padded, with north at the top. The ring of the elevations holds the neighbours', and nodata is NaN.
    """

    def __init__(self, routed: RoutedGrid, tile: Tile, seeds: TileSeeds, traces: bool) -> None:
        self.routed = routed
        self.tile = tile
        self.row_areas = routed.grid.cell_areas(tile.top, tile.height)
        self._given_codes = routed.given.tile(tile, halo=True) if routed.given else None
        codes = routed.ending_at_gaps(tile) if routed.kept else upstream.ending_at_gaps(self._given_codes)
        self.painted = routed.labeller(measured=bool(routed.surface)).paint(tile, seeds, codes)
        self.labels = self.painted.table
        self.outlines = outlines.trace(routed.tiling, tile, self.painted.index, self.labels) if traces else None
        if routed.surface:
            self.elevations = routed.elevations(tile, halo=True)
            if routed.given:
                self._refuse_land_without_elevations()
            self.slopes = slopes_of(routed.grid, tile, self.elevations, routed.surface.reader.metres_per_stored)
            self.relief = self._relief()

    def _refuse_land_without_elevations(self) -> None:
        is_such = np.isnan(self.elevations) & (self.painted.index > 0)
        if is_such.any():
            place = self.routed.grid.describe_place(*self.tile.position(is_such.argmax()))
            raise FlowtileError(
                f"A catchment of ⟦given_directions⟧ runs over nodata of {self.routed.surface.reader.source.name}, at "
                f"{place}. Give the DEM that they were made from, or set ⟦gap_width⟧. Basins needs no elevations."
            )

    def _relief(self) -> Relief:
        rows = _NO_RELIEF.repeat(self.labels.size, 1)
        _find_relief(self.painted.index, self.elevations, self.slopes, self.painted.lengths, self.row_areas, rows)
        row, column = self.tile.position(rows[SOURCE])
        rows[SOURCE] = row * self.routed.grid.columns + column
        return Relief._make(rows)

    def sizes(self) -> np.ndarray:
        """Return rows of each label's CELLS and SQUARE_METRES."""
        sums = np.zeros((2, self.labels.size))
        _add_up_sizes(self.painted.index, self.row_areas, sums)
        return sums

    def sums_by_area(self, values: np.ndarray) -> np.ndarray:
        """Add up padded values by label, each times its cell's square metres. True counts as 1."""
        if values.shape != self.tile.padded:
            raise ValueError("The values must be padded.")
        sums = np.zeros(self.labels.size)
        _add_up_by_area(self.painted.index, values, self.row_areas, sums)
        return sums

    def at_pour_points(self, values: np.ndarray) -> np.ndarray:
        """Give each label whose pour point is in the tile one of the values, and the others 0."""
        by_label = np.zeros(self.labels.size)
        by_label[np.searchsorted(self.labels, self.painted.seeds)] = values
        return by_label

    def _gaps(self) -> np.ndarray:
        """Tell which cells are off the raster or nodata, so that a catchment beside them may be cut off."""
        routed = self.routed
        if not routed.surface:
            return self._given_codes == NODATA
        gaps = np.isnan(self.elevations)
        # Directions that were made with a sea level have nodata for their sea.
        if routed.given and "sea_level" not in recorded_parameters(routed.given.source):
            is_undirected = self._given_codes == NODATA
            is_sea = routed.surface.outfalls.sea_of(self.tile)
            gaps |= is_undirected if is_sea is None else is_undirected & ~is_sea
        return gaps

    def cells_beside_gaps(self) -> np.ndarray:
        gaps = self._gaps()
        if not gaps.any():
            return np.zeros(self.labels.size)
        at_edge = np.empty(self.tile.padded, np.bool_)
        _beside(*three_rows(gaps.view(np.uint8)), centres(at_edge))
        set_ring(at_edge, False)
        return np.bincount(self.painted.index[at_edge], minlength=self.labels.size)


OfTile = Callable[[LabelledTile], np.ndarray]
Visit = Callable[[LabelledTile], None]


class _TileTallies(NamedTuple):
    labels: np.ndarray
    tallies: dict[str, np.ndarray]
    outlines: Outlines | None


def _label_tile(
    routed: RoutedGrid, of_tile: dict[str, OfTile], visits: Sequence[Visit], traces: bool, tile: Tile, seeds: TileSeeds
) -> _TileTallies | None:
    # With no DEM, even a blank tile is painted: that finds any loop in it, and fills a raster of labels.
    if seeds.is_blank and routed.surface:
        return None
    labelled = LabelledTile(routed, tile, seeds, traces)
    for visit in visits:
        visit(labelled)
    return _TileTallies(labelled.labels, {field: find(labelled) for field, find in of_tile.items()}, labelled.outlines)


class Land:
    """The land of all labels, with an item for each in every array. ``land[field]`` has a measure's values.

    With ``is_whole``, a catchment includes the sub-basins above it. A tally is for a sub-basin: ``grouping`` joins
    those of each polygon, and ``upstream`` those of all that drains to each outlet.
    """

    def __init__(
        self, routed: RoutedGrid, measures: Sequence[Measure], label_count: int, shapes: ShapeLabels, is_whole: bool
    ) -> None:
        self.routed: RoutedGrid = routed
        self.label_count: int = label_count
        self.is_whole = is_whole
        self.had_trials = False
        self._shapes = shapes
        self.measures = measures
        self._measures = {measure.field: measure for measure in measures}
        self._values: dict[str, np.ndarray] = {}
        self.tallies = {
            measure.field: np.add.outer(measure.empty, np.zeros(label_count)) for measure in measures if measure.of_tile
        }

    def label(self, run: Run, labelling: Labelling, polygons: Polygons | None, visits: Sequence[Visit] = ()) -> None:
        """Label the tiles, and take the measures. ``polygons`` get the outlines, and ``visits`` see each tile too."""
        of_tile = {field: measure.of_tile for field, measure in self._measures.items() if measure.of_tile}
        action = partial(_label_tile, self.routed, of_tile, visits, polygons is not None)
        for _, found in run.each_tile(LABELLING, action, labelling.known, labelling.tiles):
            if found is None:
                continue
            labels = found.labels[1:]
            for field, tally in self.tallies.items():
                tally[..., labels] = self._measures[field].combine(tally[..., labels], found.tallies[field][..., 1:])
            if polygons:
                polygons.add(found.outlines)

    def __getitem__(self, field: str) -> np.ndarray:
        find = self._measures[field].value
        if find and field not in self._values:
            with np.errstate(invalid="ignore"):  # A label with no land divides 0 by 0, and is never written.
                self._values[field] = find(self, self.tallies.get(field))
        return self._values[field]

    def __setitem__(self, field: str, values: np.ndarray) -> None:
        self._values[field] = values

    def columns(self, measures: Sequence[Measure], labels: np.ndarray) -> list[np.ndarray]:
        return [self[measure.field][labels] for measure in measures]

    @cached_property
    def owner(self) -> np.ndarray:
        """The catchment that gets each sub-basin where they must not overlap."""
        return self._shapes.owners().of(np.arange(self.label_count, dtype=np.int64))

    @cached_property
    def _below(self) -> np.ndarray:
        return self.tallies[DOWNSTREAM.field].astype(np.int64)

    @cached_property
    def upstream(self) -> Grouping:
        """The whole catchments."""
        return Grouping(Tree(np.where(self._below, self._below, NOWHERE)), self._shapes.shape, self._shapes.outflow)

    @cached_property
    def own(self) -> Grouping:
        """The land between outlets."""
        shapes = self._shapes
        stays = (self._below > 0) & (self.owner[self._below] == self.owner)
        tree = Tree(np.where(stays, self._below, NOWHERE))
        return Grouping(tree, shapes.shape[shapes.is_own], shapes.outflow[shapes.is_own])

    @cached_property
    def main_outflow(self) -> np.ndarray:
        """The label of the sub-basin through which most of each catchment drains. For a point it is its own."""
        return self.upstream.best_roots(self.total_cells, np.arange(self.owner.size))

    @cached_property
    def downstream(self) -> np.ndarray:
        """The next catchment below that, or 0."""
        return self.owner[self._below[self.main_outflow]]

    @property
    def grouping(self) -> Grouping:
        """The catchments as they are drawn."""
        return self.upstream if self.is_whole else self.own

    @cached_property
    def own_km2(self) -> np.ndarray:
        return self.own.sums(self.tallies[AREA.field][SQUARE_METRES] / 1e6)

    @cached_property
    def total_km2(self) -> np.ndarray:
        return self.upstream.sums(self.tallies[AREA.field][SQUARE_METRES] / 1e6)

    @property
    def km2(self) -> np.ndarray:
        return self.total_km2 if self.is_whole else self.own_km2

    @cached_property
    def total_cells(self) -> np.ndarray:
        return self.upstream.sums(self.tallies[AREA.field][CELLS]).astype(np.int64)
