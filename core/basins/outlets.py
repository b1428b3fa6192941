"""Placing the user's points on the grid, and saying what may be wrong with each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..common.errors import FlowtileError
from ..common.options import SNAP_RULES, check_choice
from ..common.wording import counted
from ..jobs.job import Job
from ..walks.labels import Seeds
from . import snapping
from .areas import Areas
from .rivers import Rivers, Window
from .snapping import Cell

PLACING = "placing outlets"
GREATEST, NEAREST, BY_AREA = SNAP_RULES
NEARBY_CELLS = 10
FEW_CELLS, CREEK_CELLS, STREAM_CELLS = 10, 100, 1000
NOTABLE_GAIN, NOTABLE_MISMATCH, FAR_LARGER = 1.5, 0.25, 10
# So close to a river this much larger, a point on a stream may well have meant the river.
BESIDE_CELLS, MUCH_LARGER = 2, 5
OUTLETS_IN_LOG = 100


class Gauges(NamedTuple):
    """The user's points, in the raster's CRS, and how they find the river."""

    points: Sequence[tuple[float, float]]
    names: Sequence[str]
    areas: Sequence[float | None]  # As published, in km².
    rule: str
    reach: float | None  # In metres. None is NEARBY_CELLS.
    area_tolerance: float = 0  # A point moves no farther once its area is right to within this share.

    def check(self, has_accumulation: bool) -> None:
        check_choice(self.rule, SNAP_RULES, "a snap rule")
        if not 0 <= (self.reach or 0) < math.inf:
            raise FlowtileError(f"⟦snap_distance⟧ is {self.reach}. Give 0 or more metres.")
        if self.reach and not has_accumulation:
            raise FlowtileError(
                "⟦snap_distance⟧ needs ⟦accumulation⟧ to snap to. Choose one, or set the distance to 0."
            )
        if not len(self.points):
            raise FlowtileError("⟦outlets⟧ has no points. Add or select some, or leave it out to get every basin.")
        if len(self.areas) not in (0, len(self.points)):
            raise FlowtileError(
                f"⟦outlet_areas⟧ has {len(self.areas)} values for {len(self.points)} points. Give one each."
            )

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else f"Outlet {index + 1}"

    def area(self, index: int) -> float | None:
        """None where there is no area to go by, as with the 0 and -9999 of gauge lists."""
        area = self.areas[index] if self.rule == BY_AREA and len(self.areas) else None
        return area if area is not None and 0 < area < math.inf else None


@dataclass
class Outlet:
    """Where a point went. ``basin`` is None for one that got no basin, and ``moved_m`` for one that got no cell."""

    name: str
    x: float
    y: float
    basin: int | None = None
    moved_m: float | None = None
    upstream_cells: int | None = None
    total_km2: float | None = None
    downstream: int | None = None
    edge_cells: int | None = None

    def take_numbers(self, areas: Areas) -> None:
        if self.basin:
            self.upstream_cells, self.total_km2 = int(areas.total_cells[self.basin]), float(areas.total_km2[self.basin])
            self.downstream, self.edge_cells = int(areas.below[self.basin]) or None, int(areas.edge_cells[self.basin])


def _around(read: Window, cell: Cell) -> tuple[float, float, np.ndarray]:
    """A cell's total, one cell's share of any total, and the totals within NEARBY_CELLS."""
    side = 2 * NEARBY_CELLS + 1
    rows, columns = np.ogrid[-NEARBY_CELLS : NEARBY_CELLS + 1, -NEARBY_CELLS : NEARBY_CELLS + 1]
    totals = read(cell[0] - NEARBY_CELLS, cell[1] - NEARBY_CELLS, side, side)
    totals = np.where((np.hypot(rows, columns) <= NEARBY_CELLS) & ~np.isnan(totals), totals, 0)
    return float(totals[NEARBY_CELLS, NEARBY_CELLS]), float(totals[totals > 0].min(initial=np.inf)), totals


def warn_of_edge(job: Job, name: str, edge_cells: int, others: int) -> None:
    also = f" The same holds for {counted(others, 'more catchment')}: see edge_cells." if others else ""
    job.warn(
        f"{name} drains land that runs along the edge of the raster or nodata for {counted(edge_cells, 'cell')}, so "
        f"the true catchment may be larger.{also} Use a DEM that covers it all."
    )


class Placement:
    def __init__(self, job: Job, rivers: Rivers, gauges: Gauges) -> None:
        self._job, self._rivers, self.gauges = job, rivers, gauges
        self.outlets = [Outlet(gauges.name(index), x, y) for index, (x, y) in enumerate(gauges.points)]
        self.taken: dict[Cell, int] = {}  # The number of the point that has each cell.
        self.in_doubt: set[int] = set()  # The indices of the points of which a warning was given.
        with job.phase(PLACING), job.receiving():
            found = {}
            for done, index in enumerate(self._tile_by_tile(), start=1):
                found[index] = self._find_cell(index)
                job.advance(done / len(self.outlets))
            for index, outlet in enumerate(self.outlets):
                self._take(index + 1, outlet, *found[index])

    def _tile_by_tile(self) -> list[int]:
        """So that neighbours find their accumulation still in memory."""
        with np.errstate(invalid="ignore"):
            rows, columns = self._job.inputs.grid.locate(
                *np.array([(outlet.x, outlet.y) for outlet in self.outlets], float).T
            )
            return self._job.tiling.number_at(rows, columns).argsort(kind="stable").tolist()

    def _find_cell(self, index: int) -> tuple[Cell | None, str]:
        """Also returns what is to be said of the point."""
        grid, outlet = self._job.inputs.grid, self.outlets[index]
        if not (math.isfinite(outlet.x) and math.isfinite(outlet.y)):
            return None, "has no position on the raster's map, so it gets no basin."
        place = grid.locate(outlet.x, outlet.y)
        own = snapping.own_cell(*place)
        on_raster = 0 <= own[0] < grid.rows and 0 <= own[1] < grid.columns
        valid = on_raster and self._rivers.codes(*own, 1, 1)[0, 0] != NODATA
        cell, remark = self._snap(index, place, own if valid else None)
        if not valid:
            outcome = "and was snapped to a cell nearby" if cell else "so it gets no basin. Check its position and CRS"
            remark = f"lies {'on nodata' if on_raster else 'off the raster'}, {outcome}."
        if cell:
            (outlet.x, outlet.y), outlet.moved_m = grid.centre(*cell), float(grid.distance(*place, *cell))
        return cell, remark

    def _snap(self, index: int, place: tuple[float, float], own: Cell | None) -> tuple[Cell | None, str]:
        rivers, gauges, read = self._rivers, self.gauges, self._rivers.totals
        reach = (
            snapping.metres_of(self._job.inputs.grid, place[0], NEARBY_CELLS) if gauges.reach is None else gauges.reach
        )
        if not (read and reach):
            return own, ""
        score = snapping.greatest if gauges.rule == GREATEST else snapping.at_least(rivers.threshold)
        if (area := gauges.area(index)) and rivers.km2_per_unit:
            unit = rivers.km2_per_unit(min(max(round(place[0]), 0), self._job.tiling.rows - 1))
            score = snapping.closest_to(area / unit, gauges.area_tolerance)
        cell = snapping.best_cell(self._job, rivers, read, place, reach, score)
        if cell is None:
            remedy = f"Raise ⟦snap_distance⟧, or lower ⟦{rivers.threshold_setting}⟧."
            return (
                own,
                ""
                if gauges.rule == GREATEST
                else f"has no stream within {reach:,.0f} m, and stays where it is. {remedy}",
            )
        total = float(read(*cell, 1, 1)[0, 0])
        if area:
            fits = abs(total * unit / area - 1) <= NOTABLE_MISMATCH
            return (
                cell,
                ""
                if fits
                else f"should drain {area:,.6g} km², but the best in reach is {total * unit:,.6g}. Check its "
                "position and its area, or raise ⟦snap_distance⟧.",
            )
        before, share, _ = _around(read, own) if own else (0, math.inf, None)
        if before >= min(rivers.threshold, CREEK_CELLS * share) and total > NOTABLE_GAIN * before > 0:
            remedy = (
                "set ⟦snap_rule⟧ to the nearest stream"
                if gauges.rule == GREATEST
                else f"lower ⟦{rivers.threshold_setting}⟧"
            )
            return (
                cell,
                f"left its stream for one {total / before:,.1f} times as large. If it belongs on the smaller, "
                f"{remedy}.",
            )
        return cell, ""

    def _doubt(self, index: int, remark: str) -> None:
        self.in_doubt.add(index)
        self._job.warn(f"{self.outlets[index].name} {remark}")

    def _take(self, number: int, outlet: Outlet, cell: Cell | None, remark: str) -> None:
        if remark:
            self._doubt(number - 1, remark)
        if cell and self.taken.setdefault(cell, number) == number:
            outlet.basin = number
        elif cell:
            self._job.warn(
                f"{outlet.name} falls in the same cell as {self.outlets[self.taken[cell] - 1].name}, which gets "
                "the basin. "
                "Move one of them, or lower ⟦snap_distance⟧."
            )

    def seeds(self) -> Seeds:
        cells = np.array(list(self.taken), np.int64).reshape(-1, 2) @ (self._job.tiling.columns, 1)
        return Seeds(self._job.tiling, cells, np.array(list(self.taken.values()), np.int64))

    def report(self, areas: Areas, read: Window, own_areas: bool = True) -> None:
        """Once the basins are measured. ``read`` gives totals, true or counted nearby."""
        job = self._job
        with job.receiving():
            for cell, number in self.taken.items():
                job.check_cancel()
                self.outlets[number - 1].take_numbers(areas)
                if remark := self._missed_river(number - 1, cell, read):
                    self._doubt(number - 1, remark)
        if cut_off := [outlet for outlet in self.outlets if outlet.edge_cells]:
            warn_of_edge(job, cut_off[0].name, cut_off[0].edge_cells or 0, len(cut_off) - 1)
        for outlet in self.outlets[:OUTLETS_IN_LOG]:
            if outlet.basin:
                own = areas.km2[outlet.basin]
                nested = own_areas and own != outlet.total_km2
                part = f", of which {own:,.6g} km² lie below the outlets upstream" if nested else ""
                job.findings.append(f"{outlet.name} drains {outlet.total_km2:,.6g} km²{part}.")

    def _missed_river(self, index: int, cell: Cell, read: Window) -> str:
        """What is to be said of a point that may not be on its river."""
        rivers = self._rivers
        cells = self.outlets[index].upstream_cells or 0
        setting = "raise ⟦snap_distance⟧" if rivers.totals else "give ⟦accumulation⟧ and ⟦snap_distance⟧"
        if cells < FEW_CELLS:
            return f"drains only {counted(cells, 'cell')}, so it has probably missed the river. Move it, or {setting}."
        total, _, nearby = _around(read, cell)
        if cells < STREAM_CELLS and total < rivers.threshold and nearby.max() >= FAR_LARGER * total:
            return (
                f"drains {cells:,} cells and is on no stream, while a river at least {FAR_LARGER} times as large runs "
                f"within {NEARBY_CELLS} cells. Move it, or {setting}."
            )
        if self.gauges.area(index):
            return ""  # That has told the rivers apart.
        total = total if rivers.totals else cells  # What is counted nearby falls short for a long river.
        beside = np.s_[NEARBY_CELLS - BESIDE_CELLS : NEARBY_CELLS + BESIDE_CELLS + 1]
        largest = float(nearby[beside, beside].max())
        if largest >= MUCH_LARGER * total > 0:
            return (
                f"is within {BESIDE_CELLS} cells of a river {largest / total:,.1f} times as large as its own. If it "
                "belongs on that one, move it there or give its published area as ⟦outlet_areas⟧."
            )
        return ""
