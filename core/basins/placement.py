"""Placing the user's outlets on the grid, and saying what may be wrong with each."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Callable, NamedTuple

import numpy as np

from ..common.wording import counted, verbatim
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..terrain.parts import cell_of
from ..walks.labels import Seeds
from . import snapping
from .areas import Areas
from .grouping import ShapeLabels
from .outflows import Outflows, find_outflows
from .outlets import GREATEST, Gauges, Outlet
from .rivers import Rivers, uncounted
from .snapping import BESIDE_CELLS, NEARBY_CELLS, Wishes

PLACING, CHECKING = "placing outlets", "checking outlets"
COSTS = {PLACING: 0.05, CHECKING: 0.05}
FEW_CELLS, CREEK_CELLS, STREAM_CELLS = 10, 100, 1000
NOTABLE_GAIN, NOTABLE_MISMATCH = 1.5, 0.25
# How many times as large a river must be to cast doubt: beside a point on a stream, and near one that is on none.
MUCH_LARGER, FAR_LARGER = 5, 10
OUTLETS_IN_LOG = 100
_FAR_OFF = 2.0**40  # In cells.
_NO_PLACE: Any = (math.nan, math.nan)


def same_for_others(others: int, field: str) -> str:
    """A sentence to follow a warning about one catchment."""
    return f" The same holds for {counted(others, 'more catchment')}: see {field}." if others else ""


def warn_of_edge(run: Run, name: str, edge_cells: int, others: int) -> None:
    also = same_for_others(others, "edge_cells")
    run.warn(
        f"{name} drains land that runs along the edge of the raster or nodata for {counted(edge_cells, 'cell')}, so "
        f"the true catchment may be larger.{also} Use a DEM that covers it all."
    )


class CheckedOutlets(NamedTuple):
    """An item for each outlet."""

    outlets: list[Outlet]
    published_km2: np.ndarray  # NaN where there is none.
    in_doubt: np.ndarray  # Whether it may be on the wrong river.
    own_cells: np.ndarray  # A point's before it moved, or a shape's main outflow; or else NOWHERE.

    @property
    def basins(self) -> np.ndarray:
        """0 for one that got none."""
        return np.array([outlet.basin or 0 for outlet in self.outlets], np.int64)


class Seats(NamedTuple):
    """By label. The outlets' labels count from 1, and those of the shapes' outflows come after them."""

    last_cell: np.ndarray  # NOWHERE for the unused label 0, for a shape, and for a point that gets no basin.
    shapes: ShapeLabels

    def seeds(self, tiling: Tiling) -> Seeds:
        labels = np.flatnonzero(self.last_cell != NOWHERE)
        return Seeds(tiling, self.last_cell[labels], labels)


def _seats(point_cells: np.ndarray, outflows: Outflows) -> Seats:
    """An outflow that is a point's cell keeps that point's label. One that shapes share belongs to the first."""
    last_cell = np.append(np.int64(NOWHERE), point_cells)
    free = np.flatnonzero(places_in(last_cell, outflows.cell) == NOWHERE)
    cells, firsts = np.unique(outflows.cell[free], return_index=True)
    is_own = np.zeros(outflows.cell.size, np.bool_)
    is_own[free[firsts]] = True
    last_cell = np.append(last_cell, cells)
    return Seats(last_cell, ShapeLabels(outflows.shape + 1, places_in(last_cell, outflows.cell), is_own))


class Placement:
    """Its arrays have an item for each outlet."""

    def __init__(self, run: Run, rivers: Rivers, gauges: Gauges) -> None:
        self._run = run
        self._rivers = rivers
        self._gauges = gauges
        self._left_out_of_log = 0
        self._is_shape = gauges.are_shapes()
        points = [_NO_PLACE if is_shape else place for place, is_shape in zip(gauges.places, self._is_shape)]
        self._outlets = [Outlet(gauges.name(index), x, y) for index, (x, y) in enumerate(points)]
        self.published_km2 = gauges.published_km2()
        self._in_doubt = np.zeros(len(self._outlets), np.bool_)
        with run.phase(PLACING), np.errstate(invalid="ignore"):
            rows, columns = run.grid.locate(*np.array(points, np.float64).T)
            self.own_cells, found = self._find_cells(rows, columns)
            self._move(rows, columns, found)
            self.cells = self._one_point_each(found)  # NOWHERE for a shape, and for a point that gets no basin.
            self.seats = _seats(self.cells, self._find_outflows())

    @property
    def basin_count(self) -> int:
        return sum(bool(outlet.basin) for outlet in self._outlets)

    def doubt(self, indices: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Warn that some outlets may be on the wrong river. ``text_for`` gives what follows an outlet's name."""
        self._in_doubt[indices] = True
        self._warn(indices, text_for)

    def _remark(self, which: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Each point hears of one doubt."""
        self.doubt(np.flatnonzero(which & ~self._in_doubt), text_for)

    def _warn(self, indices: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Each kind has its own share of the log, so that a mild one cannot crowd out a grave one."""
        for index in indices[:OUTLETS_IN_LOG].tolist():
            self._run.warn(f"{verbatim(self._outlets[index].name)} {text_for(index)}")
        self._left_out_of_log += indices[OUTLETS_IN_LOG:].size

    def _find_cells(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's own, and the one that it snaps to."""
        run = self._run
        grid = self._run.grid
        rivers = self._rivers
        has_position = np.isfinite(rows) & np.isfinite(columns)
        self._remark(
            ~has_position & ~self._is_shape, lambda _: "has no position on the raster's map, so it gets no basin."
        )
        rows = np.where(has_position, rows, -_FAR_OFF).clip(-_FAR_OFF, _FAR_OFF)
        columns = np.where(has_position, columns, -_FAR_OFF).clip(-_FAR_OFF, _FAR_OFF)
        start_rows, start_columns = cell_of(rows), cell_of(columns)
        snaps = rivers.is_accumulation and self._gauges.reach != 0
        at_start = snapping.surroundings(
            run,
            rivers if snaps else replace(rivers, totals=uncounted),
            start_rows,
            start_columns,
            lambda done: run.advance(done / 2),
        )
        cells = own_cells = np.where(at_start.is_valid, start_rows * grid.columns + start_columns, NOWHERE)
        if snaps:
            wishes = self._wishes(rows, columns)
            best = snapping.best_cells(run, rivers, wishes, lambda done: run.advance(0.5 + done / 2))
            cells = np.where(best.miss < np.inf, best.cell, cells)

        on_raster = run.tiling.holds(start_rows, start_columns)

        def off_the_land(index: int) -> str:
            is_lost = cells[index] == NOWHERE
            outcome = (
                "so it gets no basin. Check its position and CRS" if is_lost else "and was snapped to a cell nearby"
            )
            return f"lies {'on nodata' if on_raster[index] else 'off the raster'}, {outcome}."

        self._remark(~at_start.is_valid & ~self._is_shape, off_the_land)
        if snaps:
            self._remark(
                wishes.insists & (best.miss == np.inf) & ~self._is_shape,
                lambda index: (
                    f"has no stream within {wishes.reach[index]:,.0f} m, and stays where it is. Raise ⟦snap_distance⟧, "
                    f"or lower ⟦{rivers.threshold_setting}⟧."
                ),
            )
        # What drained to a point that was on a creek of its own, before it moved.
        on_creek = at_start.total >= np.minimum(rivers.threshold, CREEK_CELLS * at_start.least)
        self._creek_at_start = np.where(on_creek & snaps, at_start.total, 0)
        return own_cells, cells

    def _wishes(self, rows: np.ndarray, columns: np.ndarray) -> Wishes:
        gauges = self._gauges
        rivers = self._rivers
        grid = self._run.grid
        reach = NEARBY_CELLS * snapping.cell_metres(grid, rows) if gauges.reach is None else gauges.reach
        has_area = ~np.isnan(self.published_km2)
        wanted = self.published_km2 / (rivers.km2_per_unit(rows) if rivers.km2_per_unit else 1)
        # An area right at the limit is outside, however it rounds.
        leeway = gauges.area_tolerance * (1 - 1e-9) * wanted
        return Wishes(
            rows,
            columns,
            reach=np.full(rows.size, reach, np.float64),
            least=np.where(has_area, wanted - leeway, np.inf if gauges.rule == GREATEST else rivers.threshold),
            most=np.where(has_area, wanted + leeway, np.inf),
            insists=~has_area & (gauges.rule != GREATEST),
        )

    def _move(self, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> None:
        grid = self._run.grid
        placed = np.flatnonzero(cells != NOWHERE)
        to_rows, to_columns = np.divmod(cells[placed], grid.columns)
        metres = grid.distance(rows[placed], columns[placed], to_rows, to_columns)
        xs, ys = grid.centre(to_rows, to_columns)
        for index, x, y, moved in zip(placed.tolist(), xs.tolist(), ys.tolist(), metres.tolist()):
            outlet = self._outlets[index]
            outlet.x, outlet.y = x, y
            outlet.moved_m = moved

    def _one_point_each(self, cells: np.ndarray) -> np.ndarray:
        _, firsts, group = np.unique(cells, return_index=True, return_inverse=True)
        owners = firsts[group]
        is_later = (owners != np.arange(cells.size, dtype=np.int64)) & (cells != NOWHERE)
        self._warn(
            np.flatnonzero(is_later),
            lambda index: (
                f"falls in the same cell as {verbatim(self._outlets[owners[index]].name)}, which gets the basin. Move "
                "one of them, or lower ⟦snap_distance⟧."
            ),
        )
        cells = np.where(is_later, NOWHERE, cells)
        for index in np.flatnonzero(cells != NOWHERE).tolist():
            self._outlets[index].basin = index + 1
        return cells

    def _find_outflows(self) -> Outflows:
        """Of the shapes, by the outlets' indices."""
        indices = np.flatnonzero(self._is_shape)
        shapes = [place for place in self._gauges.places if isinstance(place, (bytes, bytearray))]
        shape, cell = find_outflows(self._run, self._rivers.codes, shapes)
        has_cells = np.zeros_like(self._is_shape)
        has_cells[indices[shape]] = True
        self._remark(
            self._is_shape & ~has_cells,
            lambda _: "covers no cell with data, so it gets no basin. Check its position and CRS.",
        )
        for index in np.flatnonzero(has_cells).tolist():
            self._outlets[index].basin = index + 1
        return Outflows(indices[shape], cell)

    def _place_shapes(self, areas: Areas, last_cell: np.ndarray, needs_own_land: bool) -> None:
        """Each at its main outflow."""
        basins = np.array([outlet.basin or 0 for outlet in self._outlets], np.int64)
        has_basin = self._is_shape & (basins > 0)
        cells = np.where(has_basin, last_cell[areas.main_outflow[basins]], NOWHERE)
        rows, columns = np.divmod(cells, self._run.grid.columns)
        self._move(rows, columns, cells)
        self.own_cells = np.where(has_basin, cells, self.own_cells)
        self._warn(
            np.flatnonzero(has_basin & needs_own_land & (areas.km2[basins] == 0)),
            lambda _: "gets no polygon, since other outlets have all its land. Check that they do not overlap.",
        )

    def checked(
        self,
        areas: Areas,
        last_cell: np.ndarray,
        label_at_outlet: np.ndarray | None = None,
        logs_own_areas: bool = True,
    ) -> CheckedOutlets:
        """The outlets with their numbers and warnings.

        ``last_cell`` is by label. Without ``label_at_outlet``, an outlet's number is its label.
        """
        run = self._run
        with run.phase(CHECKING):
            for index, outlet in enumerate(self._outlets):
                if index % 1000 == 0:
                    run.check_cancel()
                if outlet.basin and label_at_outlet is not None:
                    outlet.basin = int(label_at_outlet[outlet.basin])
                outlet.take_numbers(areas)
            self._place_shapes(areas, last_cell, logs_own_areas)
            self._check_rivers(areas)
        if self._left_out_of_log:
            without_basin = sum(not outlet.basin for outlet in self._outlets)
            run.warn(
                f"{counted(self._left_out_of_log, 'more warning')} about outlets did not fit the log. In all, "
                f"{without_basin:,} of the {self.cells.size:,} points got no basin."
            )
        if cut_off := [outlet for outlet in self._outlets if outlet.edge_cells]:
            warn_of_edge(run, verbatim(cut_off[0].name), cut_off[0].edge_cells or 0, len(cut_off) - 1)
        for outlet in self._outlets[:OUTLETS_IN_LOG]:
            if outlet.basin:
                own_km2 = areas.km2[outlet.basin]
                nested = logs_own_areas and own_km2 != outlet.total_km2
                part = f", of which {own_km2:,.6g} km² lie below the outlets upstream" if nested else ""
                run.findings.append(f"{verbatim(outlet.name)} drains {outlet.total_km2:,.6g} km²{part}.")
        return CheckedOutlets(self._outlets, self.published_km2, self._in_doubt, self.own_cells)

    def _check_rivers(self, areas: Areas) -> None:
        """Remarks on the points that may not be on their rivers."""
        run = self._run
        rivers = self._rivers
        placed = self.cells != NOWHERE
        basins = np.array([outlet.basin or 0 for outlet in self._outlets], np.int64)
        cells = areas.total_cells[basins]
        km2 = areas.total_km2[basins]
        rows, columns = np.divmod(self.cells, run.tiling.columns)
        around = snapping.surroundings(run, rivers, np.where(placed, rows, -int(_FAR_OFF)), columns, run.advance)
        total = around.total if rivers.is_accumulation else cells  # What is counted nearby is too little for a river.
        has_area = ~np.isnan(self.published_km2)

        self._remark(
            (basins > 0) & has_area & (np.abs(km2 / self.published_km2 - 1) > NOTABLE_MISMATCH),
            lambda index: (
                f"should drain {self.published_km2[index]:,.6g} km², but the best in reach is {km2[index]:,.6g}. "
                "Check its position and its area, or raise ⟦snap_distance⟧."
            ),
        )
        unsure = placed & ~has_area
        is_greatest = self._gauges.rule == GREATEST
        to_stay = "set ⟦snap_rule⟧ to the nearest stream" if is_greatest else f"lower ⟦{rivers.threshold_setting}⟧"
        self._remark(
            unsure & (self._creek_at_start > 0) & (total > NOTABLE_GAIN * self._creek_at_start),
            lambda index: (
                f"left its stream for one {total[index] / self._creek_at_start[index]:,.1f} times as large. If it "
                f"belongs on the smaller, {to_stay}."
            ),
        )
        to_reach = "raise ⟦snap_distance⟧" if rivers.is_accumulation else "give ⟦accumulation⟧ and ⟦snap_distance⟧"
        self._remark(
            unsure & (cells < FEW_CELLS),
            lambda index: (
                f"drains only {counted(int(cells[index]), 'cell')}, so it has probably missed the river. Move it, or "
                f"{to_reach}."
            ),
        )
        self._remark(
            unsure & (cells < STREAM_CELLS) & (total < rivers.threshold) & (around.greatest >= FAR_LARGER * total),
            lambda index: (
                f"drains {cells[index]:,} cells and is on no stream, while a river at least {FAR_LARGER} times as "
                f"large runs within {NEARBY_CELLS} cells. Move it, or {to_reach}."
            ),
        )
        self._remark(
            unsure & (total > 0) & (around.greatest_beside >= MUCH_LARGER * total),
            lambda index: (
                f"is within {BESIDE_CELLS} cells of a river {around.greatest_beside[index] / total[index]:,.1f} times "
                "as large as its own. If it belongs on that one, move it there or give its published area as "
                "⟦outlet_areas⟧."
            ),
        )
