"""Choosing the cell that each point means: by its published area, by a threshold, or by the flow round it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.options import GREATEST
from ..engine.perimeter import NOWHERE
from ..flow.contributions import least_to_reach
from ..jobs.run import Run
from ..routed_grid import ABSENT, RoutedGrid, km2_of_cell
from ..shapes.layer import cell_of
from . import open_water, snapping
from .open_water import Water
from .outlets import Outlets
from .snapping import NEARBY_CELLS, SnapRequests, Surroundings

FAR_OFF = 2.0**40  # In cells.
# With no threshold, a stream drains so many cells; or where all is small, this share of the greatest flow in reach.
STREAM_CELLS, STREAM_SHARE = 1000, 0.25
DECAY_CELLS = 1.3  # A stream that is this much farther than another must be e times as large.
CREEK_CELLS = 100  # A point's own cell is a creek if it drains so many times the least nearby.
MAIN_FLOW_GAIN = 2  # How many times as large the main flow in open water must be, to draw a point to it.


class Snapped(NamedTuple):
    """Has an item for each outlet. Cells are those of the raster, row by row, or NOWHERE."""

    rows: np.ndarray  # As given, and -FAR_OFF for a shape or a point with no position.
    columns: np.ndarray
    reach: np.ndarray  # In metres.
    own_cells: np.ndarray
    at_start: Surroundings  # Of the own cell. It has no totals if the points do not snap.
    cells: np.ndarray
    totals: np.ndarray  # Likewise.
    finds_no_stream: np.ndarray
    least_stream: np.ndarray  # The km² that made a stream, for a point that moved to one of its own. Otherwise NaN.
    has_crossed_water: np.ndarray
    water: Water = ABSENT  # On or beside which it lies, if the grid has a DEM and the point no published area.


def _positions(run: Run, given: Outlets) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(invalid="ignore"):
        rows, columns = run.grid.locate(*np.array(given.points(), np.float64).T)
    has_position = np.isfinite(rows) & np.isfinite(columns)
    rows, columns = (np.where(has_position, axis, -FAR_OFF).clip(-FAR_OFF, FAR_OFF) for axis in (rows, columns))
    return rows, columns


def _by_area_or_threshold(routed: RoutedGrid, given: Outlets, start: Snapped) -> SnapRequests:
    wanted = given.published_km2() / routed.areas.km2_per_unit(start.rows)
    has_area = ~np.isnan(wanted)
    # An area right at the limit is outside, however it rounds.
    leeway = given.area_tolerance * (1 - 1e-9) * wanted
    return SnapRequests.of(
        start.rows,
        start.columns,
        start.reach,
        least=np.where(has_area, wanted - leeway, np.inf if given.rule == GREATEST else given.threshold),
        most=np.where(has_area, wanted + leeway, np.inf),
        insists=~has_area & (given.rule != GREATEST),
    )


def _stream_km2(run: Run, rows: np.ndarray) -> np.ndarray:
    return least_to_reach(STREAM_CELLS) * km2_of_cell(run.grid, rows)


def _move_to_own_streams(run: Run, routed: RoutedGrid, threshold: float, snapped: Snapped, points: np.ndarray) -> None:
    """Move some points to streams by the flow in their reach alone, so that no other land can change the choice."""
    points = points[snapped.totals[points] < _stream_km2(run, snapped.rows[points])]
    rows, columns, reach = snapped.rows[points], snapped.columns[points], snapped.reach[points]
    stream_km2 = _stream_km2(run, rows)
    greatest = snapping.best_cells(run, routed, SnapRequests.of(rows, columns, reach, np.inf)).total
    snapped.finds_no_stream[points] = greatest < np.minimum(stream_km2, threshold)

    least = np.minimum(stream_km2, least_to_reach(STREAM_SHARE) * greatest)
    decay = DECAY_CELLS * np.sqrt(km2_of_cell(run.grid, rows) * 1e6)
    requests = SnapRequests.of(rows, columns, reach, least, decay=decay)
    is_off_stream = snapped.totals[points] < least
    best = snapping.best_cells(run, routed, requests.only(is_off_stream))
    points, least = points[is_off_stream], least[is_off_stream]
    # A creek is no stream to a point beside it, but it may hold a point that is right on it.
    own_km2 = snapped.totals[points]
    is_on_creek = own_km2 >= CREEK_CELLS * snapped.at_start.least[points]
    moves = ~is_on_creek | (own_km2 < np.exp(-best.miss))
    snapped.cells[points[moves]] = best.cell[moves]
    snapped.totals[points[moves]] = best.total[moves]
    snapped.least_stream[points[moves]] = least[moves]


def _cross_open_water(run: Run, given: Outlets, snapped: Snapped) -> None:
    """Move the points that began on no stream to the main flow of their water, even beyond the usual reach."""
    main = snapped.water.near
    is_off_stream = snapped.at_start.total < _stream_km2(run, snapped.rows)
    points = np.flatnonzero(is_off_stream & (main.km2 > MAIN_FLOW_GAIN * snapped.totals))
    if given.reach is not None:
        to_rows, to_columns = np.divmod(main.cell[points], run.grid.columns)
        points = points[
            run.grid.distance(snapped.rows[points], snapped.columns[points], to_rows, to_columns) <= given.reach
        ]
    snapped.cells[points] = main.cell[points]
    snapped.totals[points] = main.km2[points]
    snapped.finds_no_stream[points] = False
    snapped.has_crossed_water[points] = True


def _where_they_are(run: Run, routed: RoutedGrid, given: Outlets, snaps: bool) -> Snapped:
    rows, columns = _positions(run, given)
    own_rows, own_columns = cell_of(rows), cell_of(columns)
    looked_at = routed if snaps else replace(routed, areas=ABSENT)
    at_start = snapping.surroundings(run, looked_at, own_rows, own_columns, lambda done: run.advance(done / 2))
    own_cells = np.where(at_start.is_valid, own_rows * run.grid.columns + own_columns, NOWHERE)
    reach = NEARBY_CELLS * snapping.cell_metres(run.grid, rows) if given.reach is None else given.reach
    return Snapped(
        rows,
        columns,
        np.full(rows.size, reach, np.float64),
        own_cells,
        at_start,
        cells=own_cells.copy(),
        totals=at_start.total.copy(),
        finds_no_stream=np.zeros(rows.size, np.bool_),
        least_stream=np.full(rows.size, np.nan),
        has_crossed_water=np.zeros(rows.size, np.bool_),
    )


def _move_to_best_cells(run: Run, routed: RoutedGrid, given: Outlets, snapped: Snapped) -> None:
    finds_own_stream = np.isnan(given.published_km2()) & given.finds_own_streams
    _move_to_own_streams(run, routed, given.threshold, snapped, np.flatnonzero(finds_own_stream))
    others = np.flatnonzero(~finds_own_stream)
    requests = _by_area_or_threshold(routed, given, snapped).only(others)
    best = snapping.best_cells(run, routed, requests, lambda done: run.advance(0.5 + done / 2))
    snapped.cells[others[best.is_found]] = best.cell[best.is_found]
    snapped.totals[others[best.is_found]] = best.total[best.is_found]
    snapped.finds_no_stream[others] = requests.insists & ~best.is_found


def snap(run: Run, routed: RoutedGrid, given: Outlets) -> Snapped:
    """Find the cell of each point. It warns of none."""
    snaps = bool(routed.areas) and given.reach != 0
    snapped = _where_they_are(run, routed, given, snaps)
    if snaps:
        _move_to_best_cells(run, routed, given, snapped)
    if routed.surface:
        own_cells = np.where(np.isnan(given.published_km2()), snapped.own_cells, NOWHERE)
        snapped = snapped._replace(water=open_water.water_at(run, routed, own_cells, snapped.cells))
    if snaps and given.finds_own_streams:
        _cross_open_water(run, given, snapped)
    return snapped
