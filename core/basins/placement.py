"""Putting the outlets on the grid: a cell for each point, and the outflows of each line and polygon."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np

from ..common.wording import verbatim
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tiling
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from ..shapes.layer import cell_of
from ..walks.labels import Seeds
from .grouping import ShapeLabels
from .labelling import Land
from .outflows import Outflows, find_outflows
from .outlets import OUTLETS_IN_LOG, Outlet, Outlets
from .snap_rules import FAR_OFF, snap

PLACING = "placing outlets"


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
        # By an outlet's index, what follows its name in each warning. The report and the panel show them with it.
        self.warnings: dict[int, list[str]] = defaultdict(list)
        run.facts["outlet_warnings"] = self.warnings
        self.is_shape = given.are_shapes()
        self.outlets = [Outlet(given.name(index), x, y) for index, (x, y) in enumerate(given.points())]
        self.published_km2 = given.published_km2()
        self.in_doubt = np.zeros(len(self.outlets), np.bool_)
        with run.phase(PLACING):
            self.snapped = snapped = snap(run, routed, given)
            self._doubt_places()
            self._move(snapped.rows, snapped.columns, snapped.cells)
            # A point's own cell is the one before it moved, and a shape's is its main outflow.
            self.own_cells = snapped.own_cells
            self.first_in_cell = self._first_in_each_cell(snapped.cells)
            is_first = self.first_in_cell == np.arange(len(self.outlets))
            self.cells = np.where(is_first, snapped.cells, NOWHERE)  # NOWHERE too for a shape.
            for index in np.flatnonzero(self.cells != NOWHERE).tolist():
                self.outlets[index].basin = index + 1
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
            text = text_for(index)
            self.warnings[index].append(text)
            self._run.warn(f"{verbatim(self.outlets[index].name)} {text}", of_catchments=True)
        self.left_out_of_log += indices[OUTLETS_IN_LOG:].size

    def take_earlier(self, snapped: Sequence[tuple[float, Sequence[str]]]) -> None:
        """Take over how far an earlier run has moved each outlet, and the warnings of any doubt about that."""
        for index, (metres, warnings) in enumerate(snapped):
            self.outlets[index].moved_m = metres
            self.in_doubt[index] |= bool(warnings)
            self.warnings[index] += warnings

    def keep_warnings(self, labels: np.ndarray, text_for: Callable[[int], str]) -> None:
        """Keep a warning, by its label, for each outlet of some catchments. The log has one for them all."""
        basins = self.basins
        for index in np.flatnonzero(np.isin(basins, labels))[:OUTLETS_IN_LOG].tolist():
            self.warnings[index].append(text_for(basins[index]))

    def _doubt_places(self) -> None:
        """Doubt the points that are off the land, or far from any stream."""
        snapped = self.snapped
        is_point = ~self.is_shape
        self.doubt_once(
            is_point & (snapped.rows == -FAR_OFF), lambda _: "has no position on the raster's map, so it gets no basin."
        )
        on_raster = self._run.tiling.holds(cell_of(snapped.rows), cell_of(snapped.columns))

        def off_the_land(index: int) -> str:
            outcome = "and was snapped to a cell nearby"
            if snapped.cells[index] == NOWHERE:
                outcome = "so it gets no basin. ⟦→⟧ Check its position and CRS"
            return f"lies {'on nodata' if on_raster[index] else 'off the raster'}, {outcome}."

        self.doubt_once(is_point & (snapped.own_cells == NOWHERE), off_the_land)
        outcome = f"and stays where it is. ⟦→⟧ Raise ⟦snap_distance⟧, or lower ⟦{self.given.threshold_setting}⟧."
        if self.given.finds_own_streams:
            outcome = "and gets only a small part of a slope. ⟦→⟧ Move it, or raise ⟦snap_distance⟧."
        self.doubt_once(
            is_point & snapped.finds_no_stream,
            lambda index: f"has no stream within {snapped.reach[index]:,.0f} m, {outcome}",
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

    def _first_in_each_cell(self, cells: np.ndarray) -> np.ndarray:
        """Find for each outlet the first that has its cell, or itself if it has no cell."""
        indices = np.arange(cells.size, dtype=np.int64)
        _, firsts, group = np.unique(cells, return_index=True, return_inverse=True)
        first = np.where(cells == NOWHERE, indices, firsts[group])
        self.warn(
            np.flatnonzero(first != indices),
            lambda index: (
                f"falls in the same cell as {verbatim(self.outlets[first[index]].name)}, which gets the basin. ⟦→⟧ "
                "Move one of them, or lower ⟦snap_distance⟧."
            ),
        )
        return first

    def _find_outflows(self) -> Outflows:
        """Find the outflows of the shapes, by the outlets' indices."""
        indices = np.flatnonzero(self.is_shape)
        shapes = [place for place in self.given.places if isinstance(place, (bytes, bytearray))]
        shape, cell = find_outflows(self._run, self._routed.codes_in, shapes)
        has_cells = np.zeros_like(self.is_shape)
        has_cells[indices[shape]] = True
        self.doubt_once(
            self.is_shape & ~has_cells,
            lambda _: "covers no cell with data, so it gets no basin. ⟦→⟧ Check its position and CRS.",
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
            if outlet.basin:
                outlet.take_numbers(land, outlet.basin)
        basins = self.basins
        has_basin = self.is_shape & (basins > 0)
        cells = np.where(has_basin, last_cell[land.main_outflow[basins]], NOWHERE)
        rows, columns = np.divmod(cells, self._run.grid.columns)
        self._move(rows, columns, cells)
        self.own_cells = np.where(has_basin, cells, self.own_cells)

    def share_numbers(self, land: Land) -> None:
        """Give each point that has the cell of an earlier one the numbers of that one's catchment."""
        shared = self.basins[self.first_in_cell]
        for index in np.flatnonzero(shared != self.basins).tolist():
            self.outlets[index].take_numbers(land, shared[index])
