"""The culverts and the other crossings that the report lists."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.fields import CROSSING_NUMBERS
from ..common.options import MOST_CROSSINGS, MOST_CULVERTS, ListedCrossing
from ..common.units import Units
from ..common.wording import to_within
from ..rasters.grid import Grid
from ..routed_grid import RoutedGrid
from ..streams import crossings
from ..streams.crossings import CULVERT, CUT, KINDS, SPILL, UNKNOWN, Crossings
from .frame import Frame

KIND_NAMES = {CULVERT: "Culvert", CUT: "Other crossing", SPILL: "Spills over", UNKNOWN: "Crossing"}


def middles(grid: Grid, listed: Sequence[ListedCrossing]) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of each one's middle."""
    x, y = np.array([crossing.ends for crossing in listed]).reshape(-1, 2, 2).mean(axis=1).T
    return grid.locate(x, y)


def tag_of(crossing: ListedCrossing) -> str:
    """Tag one of the panel's culverts by its number, and any other crossing by its rank."""
    return f"C{crossing.number}" if crossing.number else f"X{crossing.values['crossing']}"


def foremost(routed: RoutedGrid, ranked: Crossings, frame: Frame) -> list[ListedCrossing]:
    """List the first culverts and the first other crossings that a map shows."""
    is_shown = frame.shows(ranked.rows.mean(axis=1), ranked.columns.mean(axis=1))
    is_culvert = ranked.kind == KINDS.index(CULVERT)
    culverts = np.flatnonzero(is_shown & is_culvert)[:MOST_CULVERTS]
    others = np.flatnonzero(is_shown & ~is_culvert)[:MOST_CROSSINGS]
    return crossings.listed(routed, ranked, np.append(culverts, others))


def _place(grid: Grid, crossing: ListedCrossing) -> list[str]:
    step = min(grid.cell_width, grid.cell_height)
    return [to_within(value, step, "") for value in np.mean(crossing.ends, axis=0).tolist()]


def table_of(grid: Grid, listed: Sequence[ListedCrossing], units: Units) -> list[list[str]]:
    """Write a row of headings, and one for each crossing. The last column has its name, or says that it spills."""
    for_areas = units.suiting(max(crossing.values["total_km2"] for crossing in listed))
    columns = [(number, for_areas if number.unit == "km²" else units.suiting(0)) for number in CROSSING_NUMBERS]
    rows = [["Tag", *(own.heading(number.label, number.unit) for number, own in columns), "x", "y", ""]]
    for crossing in listed:
        values = crossing.values
        numbers = [number.text(values, own) for number, own in columns]
        words = KIND_NAMES[SPILL] if values["kind"] == SPILL else crossing.name
        rows.append([tag_of(crossing), *numbers, *_place(grid, crossing), words])
    return rows
