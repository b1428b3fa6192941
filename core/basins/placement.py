"""Placing the user's points on the grid, and saying what may be wrong with each."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np

from ..common.wording import counted
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..terrain.parts import cell_of
from ..walks.labels import Seeds
from . import snapping
from .areas import Areas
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
    """An item for each point."""

    outlets: list[Outlet]
    published_km2: np.ndarray  # NaN where there is none.
    in_doubt: np.ndarray  # Whether it may be on the wrong river.


class Placement:
    """Its arrays have an item for each point."""

    def __init__(self, run: Run, rivers: Rivers, gauges: Gauges) -> None:
        self._run = run
        self._rivers = rivers
        self._gauges = gauges
        self._left_out_of_log = 0
        self._outlets = [Outlet(gauges.name(index), x, y) for index, (x, y) in enumerate(gauges.points)]
        self._published_km2 = gauges.published_km2()
        self._in_doubt = np.zeros(len(self._outlets), np.bool_)
        with run.phase(PLACING), np.errstate(invalid="ignore"):
            rows, columns = run.grid.locate(*np.array(gauges.points, np.float64).T)
            found = self._find_cells(rows, columns)
            self._move(rows, columns, found)
            self.cells = self._one_point_each(found)  # NOWHERE for a point that gets no basin.

    def _remark(self, which: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Each point hears of one doubt."""
        indices = np.flatnonzero(which & ~self._in_doubt)
        self._in_doubt[indices] = True
        self._warn(indices, text_for)

    def _warn(self, indices: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Each kind has its own share of the log, so that a mild one cannot crowd out a grave one."""
        for index in indices[:OUTLETS_IN_LOG].tolist():
            self._run.warn(f"{self._outlets[index].name} {text_for(index)}")
        self._left_out_of_log += indices[OUTLETS_IN_LOG:].size

    def _find_cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        run = self._run
        grid = self._run.grid
        rivers = self._rivers
        has_position = np.isfinite(rows) & np.isfinite(columns)
        self._remark(~has_position, lambda _: "has no position on the raster's map, so it gets no basin.")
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
        cells = np.where(at_start.is_valid, start_rows * grid.columns + start_columns, NOWHERE)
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

        self._remark(~at_start.is_valid, off_the_land)
        if snaps:
            self._remark(
                wishes.insists & (best.miss == np.inf),
                lambda index: (
                    f"has no stream within {wishes.reach[index]:,.0f} m, and stays where it is. Raise ⟦snap_distance⟧, "
                    f"or lower ⟦{rivers.threshold_setting}⟧."
                ),
            )
        # What drained to a point that was on a creek of its own, before it moved.
        on_creek = at_start.total >= np.minimum(rivers.threshold, CREEK_CELLS * at_start.least)
        self._creek_at_start = np.where(on_creek & snaps, at_start.total, 0)
        return cells

    def _wishes(self, rows: np.ndarray, columns: np.ndarray) -> Wishes:
        gauges = self._gauges
        rivers = self._rivers
        grid = self._run.grid
        reach = NEARBY_CELLS * snapping.cell_metres(grid, rows) if gauges.reach is None else gauges.reach
        has_area = ~np.isnan(self._published_km2)
        wanted = self._published_km2 / (rivers.km2_per_unit(rows) if rivers.km2_per_unit else 1)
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
                f"falls in the same cell as {self._outlets[owners[index]].name}, which gets the basin. Move one of "
                "them, or lower ⟦snap_distance⟧."
            ),
        )
        cells = np.where(is_later, NOWHERE, cells)
        for index in np.flatnonzero(cells != NOWHERE).tolist():
            self._outlets[index].basin = index + 1
        return cells

    def seeds(self) -> Seeds:
        placed = np.flatnonzero(self.cells != NOWHERE)
        return Seeds(self._run.tiling, self.cells[placed], placed + 1)

    def checked(
        self, areas: Areas, label_at_outlet: np.ndarray | None = None, logs_own_areas: bool = True
    ) -> CheckedOutlets:
        """The outlets with their numbers and warnings. Without ``label_at_outlet``, a number is its own label."""
        run = self._run
        with run.phase(CHECKING):
            for index, outlet in enumerate(self._outlets):
                if index % 1000 == 0:
                    run.check_cancel()
                if outlet.basin and label_at_outlet is not None:
                    outlet.basin = int(label_at_outlet[outlet.basin])
                outlet.take_numbers(areas)
            self._check_rivers(areas)
        if self._left_out_of_log:
            without_basin = np.count_nonzero(self.cells == NOWHERE)
            run.warn(
                f"{counted(self._left_out_of_log, 'more warning')} about outlets did not fit the log. In all, "
                f"{without_basin:,} of the {self.cells.size:,} points got no basin."
            )
        if cut_off := [outlet for outlet in self._outlets if outlet.edge_cells]:
            warn_of_edge(run, cut_off[0].name, cut_off[0].edge_cells or 0, len(cut_off) - 1)
        for outlet in self._outlets[:OUTLETS_IN_LOG]:
            if outlet.basin:
                own_km2 = areas.km2[outlet.basin]
                nested = logs_own_areas and own_km2 != outlet.total_km2
                part = f", of which {own_km2:,.6g} km² lie below the outlets upstream" if nested else ""
                run.findings.append(f"{outlet.name} drains {outlet.total_km2:,.6g} km²{part}.")
        return CheckedOutlets(self._outlets, self._published_km2, self._in_doubt)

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
        has_area = ~np.isnan(self._published_km2)

        self._remark(
            placed & has_area & (np.abs(km2 / self._published_km2 - 1) > NOTABLE_MISMATCH),
            lambda index: (
                f"should drain {self._published_km2[index]:,.6g} km², but the best in reach is {km2[index]:,.6g}. "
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
