"""Crossings: the places where a stream goes under or over a barrier, with the numbers that size a culvert.

A crossing is a hump in the ground above a stream's bed, or a culvert that was given. A stream that has to run uphill to
leave the DEM is one too: a dam has turned it off its course.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.codes import COAST, FLAT, OUTLET
from ..common.fields import CROSSING_FIELDS
from ..common.options import ListedCrossing
from ..common.wording import counted
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, PerItem
from ..engine.perimeter import NOWHERE
from ..engine.tiling import NO_CELLS, Tile
from ..flow.accumulation import TileTotals
from ..jobs.run import Run
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid
from ..terrain.breaching import LONG_WAY_UP
from ..vectors import wkb
from ..vectors.table import Table
from .bed import Stems
from .links import TileSegments, cut, segments_of

# A larger cell is as wide as a road, and the humps along a stream are then the DEM's noise.
COARSEST_METRES = 15
LEAST_COVER_METRES, LEAST_RISE_METRES = 0.5, 0.3  # Of a hump; and of a stream's way up to the edge.
# The body of a hump is above this share of its cover. Its sides go on from there while they are this steep, as a share
# of their steepest step.
BODY_SHARE, SIDE_SHARE = 0.25, 0.5
IS_CUT, IS_CULVERT, IS_FLAT, LEAVES = 1, 2, 4, 8  # The marks of a stream cell.
KINDS = UNKNOWN, CULVERT, CUT, SPILL = None, "culvert", "cut", "spill"
CROSSINGS_PER_BATCH = 2**14


class Crossings(NamedTuple):
    """Each field has an item for each crossing. Elevations are as stored."""

    rows: np.ndarray  # Of the inlet and the outlet,
    columns: np.ndarray
    toes: np.ndarray  # and the ground at those two.
    crest: np.ndarray
    cover: np.ndarray
    km2: np.ndarray
    kind: np.ndarray  # Its number among KINDS.
    cell: np.ndarray  # In the raster, row by row: the one that has that area, which is a hump's crest;
    place: np.ndarray  # and its place among all streams' cells, or NOWHERE for a culvert.
    turns_off: np.ndarray  # Whether the stream leaves the DEM there.
    feature: np.ndarray  # A culvert's number among the features that were given, and otherwise NOWHERE.

    @classmethod
    def joined(cls, parts: list[Crossings]) -> Crossings:
        pairs, singles = np.empty((0, 2)), np.empty(0)
        flags = np.empty(0, np.bool_)
        none = cls(pairs, pairs, pairs, singles, singles, singles, NO_CELLS, NO_CELLS, NO_CELLS, flags, NO_CELLS)
        return cls._make(map(np.concatenate, zip(none, *parts)))

    def only(self, which: np.ndarray) -> Crossings:
        return Crossings._make(values[which] for values in self)

    def ranked(self) -> Crossings:
        """Put the weightiest first, and of equals the one whose inlet is first by rows.

        A bank's cross-section goes with the square of its cover, and a flood with about the root of its area.
        """
        # Rounded, so that the order of adding up areas cannot decide.
        weight = (self.cover * np.abs(self.cover) * np.sqrt(self.km2)).astype(np.float32)
        return self.only(np.lexsort((self.columns[:, 0], self.rows[:, 0], -weight)))


def shows_roads(grid: Grid) -> bool:
    return grid.cell_metres <= COARSEST_METRES


def _marks(routed: RoutedGrid, tile: Tile, cells: np.ndarray) -> np.ndarray:
    directions = routed.directions(tile).ravel()[cells]
    marks = IS_FLAT * (directions >= FLAT) + LEAVES * (directions & (OUTLET + COAST) == OUTLET)
    surface = routed.surface
    for mark, lowered in ((IS_CUT, surface.cuts), (IS_CUT, surface.rivers), (IS_CULVERT, surface.culverts)):
        if lowered and cells.size:
            is_lowered = np.zeros(tile.padded, np.bool_).ravel()
            is_lowered[lowered.of_tile(tile)[1]] = True
            marks |= mark * is_lowered[cells]
    return marks.astype(np.uint8)


def trace_tile(
    routed: RoutedGrid, tile: Tile, summed: TileTotals, is_stream: np.ndarray, ground: np.ndarray, outlets: np.ndarray
) -> TileSegments:
    """Cut a tile's streams into segments, and record what the bed and the crossings need to know of each cell."""
    pieces = cut(routed.tiling, tile, summed.codes, is_stream, outlets)
    km2 = routed.km2_of(summed.totals.ravel()[pieces.path])
    known = {"ground": ground.ravel()[pieces.path], "km2": km2, "marks": _marks(routed, tile, pieces.path)}
    return segments_of(routed.tiling, tile, summed.codes, pieces, km2[pieces.ends - 1], **known)


@helper
def _toe(ground: PerItem, travelled: PerItem, crest: int, foot: int, last: int, width: float) -> int:
    """Go on down one side of a hump from the ``foot`` of its body, but not past ``last`` or beyond the width."""
    way = 1 if foot > crest else -1
    steepest = 0.0
    for cell in range(crest, foot, way):
        steepest = max(steepest, (ground[cell] - ground[cell + way]) / abs(travelled[cell + way] - travelled[cell]))
    while foot != last and abs(travelled[foot + way] - travelled[crest]) <= width:
        slope = (ground[foot] - ground[foot + way]) / abs(travelled[foot + way] - travelled[foot])
        if not slope >= SIDE_SHARE * steepest:
            return foot + way * (slope > 0)  # The side may end part of the way through this step.
        foot += way
    return foot


@kernel
def _find_humps(
    ground: PerItem, bed: PerItem, travelled: PerItem, sizes: PerItem, width: float, least_cover: float, out: Lookup
) -> int:
    """List the inlet, the crest and the outlet of each hump's bodies that have the least cover. Returns how many."""
    count = first = 0
    for size in sizes:
        last = first + size - 1
        cell = first
        while cell < last:
            stop = cell
            cover = 0.0
            while ground[stop] > bed[stop]:
                cover = max(cover, ground[stop] - bed[stop])
                stop += 1
            while cell < stop:
                start = crest = cell
                while ground[cell] - bed[cell] > BODY_SHARE * cover:
                    crest = cell if ground[cell] > ground[crest] else crest
                    cell += 1
                if cell > start and ground[crest] - bed[crest] >= least_cover:
                    out[count, 0] = _toe(ground, travelled, crest, start - 1, first, width)
                    out[count, 1] = crest
                    out[count, 2] = _toe(ground, travelled, crest, cell, last, width)
                    count += 1
                cell += 1
            cell = stop + 1
        first += size
    return count


@kernel
def _find_ways_up(bed: PerItem, ends: PerItem, sizes: PerItem, out: Lookup) -> None:
    """List for each of some stems' ends the lowest cell of the pond that its bed holds back, and that end twice."""
    for stem in range(ends.size):
        cell = lowest = end = ends[stem]
        while cell > end - sizes[stem] and bed[cell] <= bed[end]:
            lowest = cell if bed[cell] < bed[lowest] else lowest
            cell -= 1
        out[stem, 0] = lowest
        out[stem, 1] = out[stem, 2] = end


class CrossingFinder:
    """Looks along the stems for crossings. On a DEM that is too coarse to show roads, it finds none."""

    def __init__(self, routed: RoutedGrid) -> None:
        reader = routed.surface.reader
        self._is_routed_here = not routed.given
        self._width = routed.barrier_width if shows_roads(routed.grid) else 0
        # In whole numbers, a single step is only rounding.
        least_step = 1.5 if reader.source.dtype.kind in "iu" else 0
        self._least_cover = max(LEAST_COVER_METRES / reader.metres_per_stored, least_step)
        self._least_rise = max(LEAST_RISE_METRES / reader.metres_per_stored, least_step)
        self._found: list[Crossings] = []

    def look(self, stems: Stems) -> None:
        if self._width:
            self._found += [self._humps(stems), self._ways_up(stems)]

    def crossings(self) -> Crossings:
        return Crossings.joined(self._found).ranked()

    def _humps(self, stems: Stems) -> Crossings:
        ground = stems.cells["ground"].astype(np.float64)
        travelled = stems.lines.travelled()
        vertices = np.empty((ground.size // 2, 3), np.int64)
        count = _find_humps(ground, stems.bed, travelled, stems.lines.sizes, self._width, self._least_cover, vertices)
        inlet, crest, outlet = vertices[:count].T
        marks = stems.cells["marks"]
        sloping_so_far = np.cumsum(marks & IS_FLAT == 0, dtype=np.int64)
        # Across a filled depression a stream runs straight, over banks that lie under the water and hold none back.
        is_drowned = (sloping_so_far[outlet] == sloping_so_far[inlet]) & (marks[crest] & IS_CUT == 0)
        is_wanted = stems.is_own[crest] & ~is_drowned & (marks[crest] & IS_CULVERT == 0)
        return self._described(stems, vertices[:count][is_wanted], stems.bed[crest[is_wanted]], turns_off=False)

    def _ways_up(self, stems: Stems) -> Crossings:
        ends = np.cumsum(stems.lines.sizes) - 1
        leaves = stems.is_own[ends] & (stems.cells["marks"][ends] & LEAVES != 0)
        vertices = np.empty((np.count_nonzero(leaves), 3), np.int64)
        _find_ways_up(stems.bed, ends[leaves], stems.lines.sizes[leaves], vertices)
        lowest, end, _ = vertices.T
        # A pit just inside the edge is only noise.
        vertices = vertices[(stems.bed[end] - stems.bed[lowest] >= self._least_rise) & (end - lowest >= LONG_WAY_UP)]
        return self._described(stems, vertices, stems.bed[vertices[:, 0]], turns_off=True)

    def _described(self, stems: Stems, vertices: np.ndarray, bed: np.ndarray, turns_off: bool) -> Crossings:
        """Make crossings from the vertices of their inlets, crests and outlets."""
        toes = vertices[:, [0, 2]]
        crests = stems.cells[vertices[:, 1]]
        kind = np.where(crests["marks"] & IS_CUT, KINDS.index(CUT), KINDS.index(SPILL))
        return Crossings(
            rows=stems.lines.rows[toes],
            columns=stems.lines.columns[toes],
            toes=stems.cells["ground"][toes],
            crest=crests["ground"],
            cover=crests["ground"] - bed,
            km2=crests["km2"],
            kind=kind if self._is_routed_here else np.full_like(kind, KINDS.index(UNKNOWN)),
            cell=crests["cell"].astype(np.int64),
            place=stems.places[vertices[:, 1]],
            turns_off=np.full(kind.size, turns_off),
            feature=np.full(kind.size, NOWHERE, np.int64),
        )


def report(run: Run, routed: RoutedGrid, ranked: Crossings) -> None:
    if not shows_roads(run.grid):
        run.summary.append(
            f"Cells of over {COARSEST_METRES} m are too coarse to show roads, so no crossings are listed but the "
            "culverts that were given."
        )
    elif not routed.barrier_width:
        run.summary.append("With ⟦barrier_width⟧ at 0, no crossings are listed but the culverts that were given.")
    else:
        run.summary.append(f"{counted(ranked.kind.size, 'crossing')}.")


def _columns(routed: RoutedGrid, some: Crossings, ranks: np.ndarray) -> list[np.ndarray]:
    """Work out the CROSSING_FIELDS of some crossings."""
    reader = routed.surface.reader
    metres = routed.grid.distance(some.rows[:, 0], some.columns[:, 0], some.rows[:, 1], some.columns[:, 1])
    fall = (some.toes[:, 0] - some.toes[:, 1]) * reader.metres_per_stored
    inlet, outlet = routed.surface.unpacked(some.toes).T
    return [
        ranks,
        np.array(KINDS, object)[some.kind],
        some.km2,
        metres,
        np.ma.masked_array(fall / np.where(metres, metres, 1), mask=metres == 0),
        inlet,
        outlet,
        routed.surface.unpacked(some.crest),
        some.cover * reader.source.scale,
    ]


def tables(routed: RoutedGrid, ranked: Crossings, for_panel: bool = False) -> Iterator[Table]:
    """Yield the crossings as features with CROSSING_FIELDS, or with PANEL_CROSSING_FIELDS."""
    for first in range(0, ranked.kind.size, CROSSINGS_PER_BATCH):
        some = ranked.only(np.s_[first : first + CROSSINGS_PER_BATCH])
        columns = _columns(routed, some, first + 1 + np.arange(some.kind.size))
        if for_panel:
            columns.append(np.ma.masked_equal(some.feature, NOWHERE))
            columns += routed.grid.centre(*np.divmod(some.cell, routed.grid.columns))
        x, y = routed.grid.centre(some.rows.ravel(), some.columns.ravel())
        yield Table(wkb.lines(x, y, np.full(some.kind.size, 2)), columns)


def listed(routed: RoutedGrid, ranked: Crossings, places: np.ndarray) -> list[ListedCrossing]:
    """List the crossings at a few places in the ranking."""
    some = ranked.only(places)
    names = [name for name, _ in CROSSING_FIELDS]
    rows = zip(*(column.tolist() for column in _columns(routed, some, places + 1)))
    ends = np.stack(routed.grid.centre(some.rows, some.columns), axis=-1).tolist()
    return [ListedCrossing(dict(zip(names, row)), own_ends) for row, own_ends in zip(rows, ends)]
