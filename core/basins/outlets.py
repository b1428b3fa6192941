"""The user's points, lines and polygons, and placing them on the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Callable, NamedTuple, Union

import numpy as np

from ..common.errors import FlowtileError
from ..common.options import BY_AREA, GREATEST, SNAP_RULES, check_choice
from ..common.wording import verbatim
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..routed_grid import ABSENT, RoutedGrid
from ..shapes.layer import cell_of
from ..walks.labels import Seeds
from . import snapping
from .grouping import ShapeLabels
from .labelling import Land
from .outflows import Outflows, find_outflows
from .snapping import NEARBY_CELLS, SnapRequests

Place = Union[tuple[float, float], bytes]  # An x and a y, or the WKB of a line or a polygon.
PLACING = "placing outlets"
CREEK_CELLS = 100
OUTLETS_IN_LOG = 100
FAR_OFF = 2.0**40  # In cells.
_NO_PLACE: Any = (math.nan, math.nan)


class Outlets(NamedTuple):
    """The user's outlets, in the raster's CRS, and how those that are points find the river."""

    places: Sequence[Place]
    names: Sequence[str]
    areas: Sequence[float | None]  # As published, in km².
    rule: str
    reach: float | None  # In metres. None is NEARBY_CELLS.
    area_tolerance: float = 0  # A point moves no farther once its area is right to within this share.
    threshold: float = 0  # Where streams begin, in the units of the accumulation,
    threshold_setting: str = "threshold"  # and the keyword that sets it.

    def check(self, has_accumulation: bool) -> None:
        check_choice(self.rule, SNAP_RULES, "a snap rule")
        if not 0 <= (self.reach or 0) < math.inf:
            raise FlowtileError(f"⟦snap_distance⟧ is {self.reach}. Give 0 or more metres.")
        if self.reach and not has_accumulation:
            raise FlowtileError(
                "⟦snap_distance⟧ needs ⟦accumulation⟧ to snap to. Choose one, or set the distance to 0."
            )
        if not len(self.places):
            raise FlowtileError("⟦outlets⟧ has no points. Add or select some, or leave it out to get every basin.")
        if len(self.areas) not in (0, len(self.places)):
            raise FlowtileError(
                f"⟦outlet_areas⟧ has {len(self.areas)} values for {len(self.places)} points. Give one each."
            )

    def are_shapes(self) -> np.ndarray:
        return np.array([isinstance(place, (bytes, bytearray)) for place in self.places], np.bool_)

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else f"Outlet {index + 1}"

    def published_km2(self) -> np.ndarray:
        """Return the published areas, with NaN where there is none, as for the 0 and -9999 of gauge lists."""
        if self.rule != BY_AREA or not len(self.areas):
            return np.full(len(self.places), np.nan)
        areas = np.array([np.nan if area is None else area for area in self.areas], np.float64)
        return np.where(np.isfinite(areas) & (areas > 0), areas, np.nan)


@dataclass
class Outlet:
    """Where a point went, or where most of a shape's water leaves it.

    ``basin`` is None for one that got no basin, and ``moved_m`` for one that got no cell.
    """

    name: str
    x: float
    y: float
    basin: int | None = None
    moved_m: float | None = None
    upstream_cells: int | None = None
    total_km2: float | None = None
    downstream: int | None = None
    edge_cells: int | None = None

    def take_numbers(self, land: Land) -> None:
        if self.basin:
            self.upstream_cells = int(land.total_cells[self.basin])
            self.total_km2 = float(land.total_km2[self.basin])
            self.downstream = int(land.downstream[self.basin]) or None
            self.edge_cells = int(land["edge_cells"][self.basin])


class PourPoints(NamedTuple):
    """The last cell of each sub-basin, by label. The outlets count from 1, and the shapes' outflows come after them."""

    last_cell: np.ndarray  # NOWHERE for the unused label 0, for a shape, and for a point that gets no basin.
    shapes: ShapeLabels

    def cells(self) -> np.ndarray:
        return self.last_cell[self.last_cell != NOWHERE]

    def seeds(self, tiling: Tiling) -> Seeds:
        labels = np.flatnonzero(self.last_cell != NOWHERE)
        return Seeds(tiling, self.last_cell[labels], labels)


def _pour_points(point_cells: np.ndarray, outflows: Outflows) -> PourPoints:
    """Number the points and the outflows.

    A point's cell keeps its label, and a shared outflow goes to the first shape.
    """
    last_cell = np.append(np.int64(NOWHERE), point_cells)
    free = np.flatnonzero(places_in(last_cell, outflows.cell) == NOWHERE)
    cells, firsts = np.unique(outflows.cell[free], return_index=True)
    is_own = np.zeros(outflows.cell.size, np.bool_)
    is_own[free[firsts]] = True
    last_cell = np.append(last_cell, cells)
    return PourPoints(last_cell, ShapeLabels(outflows.shape + 1, places_in(last_cell, outflows.cell), is_own))


class Placement:
    """Puts the outlets on the grid, and keeps the doubts about them. Its arrays have an item for each outlet."""

    def __init__(self, run: Run, routed: RoutedGrid, given: Outlets) -> None:
        self._run = run
        self._routed = routed
        self.given = given
        self.left_out_of_log = 0
        self.is_shape = given.are_shapes()
        points = [_NO_PLACE if is_shape else place for place, is_shape in zip(given.places, self.is_shape)]
        self.outlets = [Outlet(given.name(index), x, y) for index, (x, y) in enumerate(points)]
        self.published_km2 = given.published_km2()
        self.in_doubt = np.zeros(len(self.outlets), np.bool_)
        with run.phase(PLACING), np.errstate(invalid="ignore"):
            rows, columns = run.grid.locate(*np.array(points, np.float64).T)
            # A point's own cell is the one before it moved, and a shape's is its main outflow.
            self.own_cells, found = self._find_cells(rows, columns)
            self._move(rows, columns, found)
            self.cells = self._one_point_each(found)  # NOWHERE for a shape, and for a point that gets no basin.
            self.pour_points = _pour_points(self.cells, self._find_outflows())

    @property
    def basins(self) -> np.ndarray:
        """The label of each, and 0 for one that got none."""
        return np.array([outlet.basin or 0 for outlet in self.outlets], np.int64)

    def doubt(self, indices: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Warn that some outlets may be on the wrong river. ``text_for`` gives what follows an outlet's name."""
        self.in_doubt[indices] = True
        self.warn(indices, text_for)

    def doubt_once(self, which: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Doubt those of some outlets that are not in doubt already."""
        self.doubt(np.flatnonzero(which & ~self.in_doubt), text_for)

    def warn(self, indices: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Warn of some outlets.

        Each kind has its own share of the log, so that a mild one cannot crowd out a grave one.
        """
        for index in indices[:OUTLETS_IN_LOG].tolist():
            self._run.warn(f"{verbatim(self.outlets[index].name)} {text_for(index)}")
        self.left_out_of_log += indices[OUTLETS_IN_LOG:].size

    def _find_cells(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find each point's own cell, and the one that it snaps to."""
        run = self._run
        grid = self._run.grid
        routed = self._routed
        has_position = np.isfinite(rows) & np.isfinite(columns)
        self.doubt_once(
            ~has_position & ~self.is_shape, lambda _: "has no position on the raster's map, so it gets no basin."
        )
        rows = np.where(has_position, rows, -FAR_OFF).clip(-FAR_OFF, FAR_OFF)
        columns = np.where(has_position, columns, -FAR_OFF).clip(-FAR_OFF, FAR_OFF)
        start_rows, start_columns = cell_of(rows), cell_of(columns)
        snaps = bool(routed.areas) and self.given.reach != 0
        at_start = snapping.surroundings(
            run,
            routed if snaps else replace(routed, areas=ABSENT),
            start_rows,
            start_columns,
            lambda done: run.advance(done / 2),
        )
        cells = own_cells = np.where(at_start.is_valid, start_rows * grid.columns + start_columns, NOWHERE)
        if snaps:
            requests = self._requests(rows, columns)
            best = snapping.best_cells(run, routed, requests, lambda done: run.advance(0.5 + done / 2))
            cells = np.where(best.miss < np.inf, best.cell, cells)

        on_raster = run.tiling.holds(start_rows, start_columns)

        def off_the_land(index: int) -> str:
            is_lost = cells[index] == NOWHERE
            outcome = (
                "so it gets no basin. Check its position and CRS" if is_lost else "and was snapped to a cell nearby"
            )
            return f"lies {'on nodata' if on_raster[index] else 'off the raster'}, {outcome}."

        self.doubt_once(~at_start.is_valid & ~self.is_shape, off_the_land)
        if snaps:
            self.doubt_once(
                requests.insists & (best.miss == np.inf) & ~self.is_shape,
                lambda index: (
                    f"has no stream within {requests.reach[index]:,.0f} m, and stays where it is. Raise "
                    f"⟦snap_distance⟧, or lower ⟦{self.given.threshold_setting}⟧."
                ),
            )
        # What drained to a point that was on a creek of its own, before it moved.
        on_creek = at_start.total >= np.minimum(self.given.threshold, CREEK_CELLS * at_start.least)
        self.creek_at_start = np.where(on_creek & snaps, at_start.total, 0)
        return own_cells, cells

    def _requests(self, rows: np.ndarray, columns: np.ndarray) -> SnapRequests:
        given = self.given
        grid = self._run.grid
        reach = NEARBY_CELLS * snapping.cell_metres(grid, rows) if given.reach is None else given.reach
        has_area = ~np.isnan(self.published_km2)
        wanted = self.published_km2 / self._routed.areas.km2_per_unit(rows)
        # An area right at the limit is outside, however it rounds.
        leeway = given.area_tolerance * (1 - 1e-9) * wanted
        return SnapRequests(
            rows,
            columns,
            reach=np.full(rows.size, reach, np.float64),
            least=np.where(has_area, wanted - leeway, np.inf if given.rule == GREATEST else self.given.threshold),
            most=np.where(has_area, wanted + leeway, np.inf),
            insists=~has_area & (given.rule != GREATEST),
        )

    def _move(self, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> None:
        grid = self._run.grid
        placed = np.flatnonzero(cells != NOWHERE)
        to_rows, to_columns = np.divmod(cells[placed], grid.columns)
        metres = grid.distance(rows[placed], columns[placed], to_rows, to_columns)
        xs, ys = grid.centre(to_rows, to_columns)
        for index, x, y, moved in zip(placed.tolist(), xs.tolist(), ys.tolist(), metres.tolist()):
            outlet = self.outlets[index]
            outlet.x, outlet.y = x, y
            outlet.moved_m = moved

    def _one_point_each(self, cells: np.ndarray) -> np.ndarray:
        _, firsts, group = np.unique(cells, return_index=True, return_inverse=True)
        owners = firsts[group]
        is_later = (owners != np.arange(cells.size, dtype=np.int64)) & (cells != NOWHERE)
        self.warn(
            np.flatnonzero(is_later),
            lambda index: (
                f"falls in the same cell as {verbatim(self.outlets[owners[index]].name)}, which gets the basin. Move "
                "one of them, or lower ⟦snap_distance⟧."
            ),
        )
        cells = np.where(is_later, NOWHERE, cells)
        for index in np.flatnonzero(cells != NOWHERE).tolist():
            self.outlets[index].basin = index + 1
        return cells

    def _find_outflows(self) -> Outflows:
        """Find the outflows of the shapes, by the outlets' indices."""
        indices = np.flatnonzero(self.is_shape)
        shapes = [place for place in self.given.places if isinstance(place, (bytes, bytearray))]
        shape, cell = find_outflows(self._run, self._routed.codes_in, shapes)
        has_cells = np.zeros_like(self.is_shape)
        has_cells[indices[shape]] = True
        self.doubt_once(
            self.is_shape & ~has_cells,
            lambda _: "covers no cell with data, so it gets no basin. Check its position and CRS.",
        )
        for index in np.flatnonzero(has_cells).tolist():
            self.outlets[index].basin = index + 1
        return Outflows(indices[shape], cell)

    def take_numbers(self, land: Land, last_cell: np.ndarray, label_at_outlet: np.ndarray | None = None) -> None:
        """Give each outlet the numbers of its catchment, and put each shape at its main outflow.

        ``last_cell`` is by label. Without ``label_at_outlet``, an outlet's number is its label.
        """
        for index, outlet in enumerate(self.outlets):
            if index % 1000 == 0:
                self._run.check_cancel()
            if outlet.basin and label_at_outlet is not None:
                outlet.basin = int(label_at_outlet[outlet.basin])
            outlet.take_numbers(land)
        basins = self.basins
        has_basin = self.is_shape & (basins > 0)
        cells = np.where(has_basin, last_cell[land.main_outflow[basins]], NOWHERE)
        rows, columns = np.divmod(cells, self._run.grid.columns)
        self._move(rows, columns, cells)
        self.own_cells = np.where(has_basin, cells, self.own_cells)
