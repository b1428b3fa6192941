"""Noticing an outlet that may not be on its river, or that lies on a lake, which rivers cross side by side."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..basins import snapping
from ..basins.labelling import Land
from ..basins.outlets import FAR_OFF, OUTLETS_IN_LOG, Placement
from ..basins.snapping import BESIDE_CELLS, NEARBY_CELLS
from ..common.codes import NODATA
from ..common.options import GREATEST
from ..common.wording import amount, counted, verbatim
from ..engine.lists import starts_of
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters.directions import Directions
from ..routed_grid import Areas, RoutedGrid, km2_of_cell, remembering_tiles
from ..streams.flow_paths import followed
from ..streams.lines import Lines
from ..terrain.surface import Surface, sample
from ..walks.order import add_up

CHECKING = "checking outlets"
FEW_CELLS, STREAM_CELLS = 10, 1000
NOTABLE_GAIN, NOTABLE_MISMATCH = 1.5, 0.25
# How many times as large a river must be to cast doubt: beside a point on a stream, and near one that is on none.
MUCH_LARGER, FAR_LARGER = 5, 10
# With no accumulation, cells are counted this far around: enough to tell a river from a slope.
COUNTED_AROUND = 256
# A given accumulation is wrong if it is off by this factor. Cells that are counted on lat/lon are off by less.
GROSS_MISMATCH = 1.5

# A point is on a lake if so many of the cells within so many rows and columns are exactly as high as its own.
LEVEL_CELLS, AROUND = 20, 2
LONGEST_LAKE, WIDEST_ISLAND = 2**14, 5  # In cells.
GAIN_AT_OUTFLOW = 1.25
POINTS_PER_BATCH = 2**16


def _on_level_ground(run: Run, raw: Surface, cells: np.ndarray) -> np.ndarray:
    down, across = np.mgrid[-AROUND : AROUND + 1, -AROUND : AROUND + 1].reshape(2, -1)
    is_level = np.zeros(cells.size, np.bool_)
    order = cells.argsort()  # So that each batch reads few tiles.
    for batch in np.array_split(order, order.size // POINTS_PER_BATCH + 1):
        rows, columns = np.divmod(cells[batch, None], run.grid.columns)
        elevations = sample(run, raw, (rows + down).ravel(), (columns + across).ravel()).reshape(-1, down.size)
        own = elevations[:, down.size // 2, None]
        is_level[batch] = np.count_nonzero(elevations == own, axis=1) >= LEVEL_CELLS
    return is_level


def _outflows(run: Run, raw: Surface, paths: Lines) -> np.ndarray:
    """Find the cell after each path's last at its lake's elevation. There the ways out of a lake have mostly joined."""
    rows, columns = paths.rows.astype(np.int64), paths.columns.astype(np.int64)
    firsts = starts_of(paths.sizes)
    elevations = sample(run, raw, rows, columns)
    level = np.repeat(elevations[firsts], paths.sizes)
    is_level = elevations == level
    vertex = np.arange(rows.size)
    off_level_for = vertex - np.maximum.accumulate(np.where(is_level, vertex, 0))
    # Once the path has left the lake, the ground may be at that elevation again.
    times_left = np.cumsum((elevations < level) | (off_level_for > WIDEST_ISLAND))
    is_on_lake = is_level & (times_left == np.repeat(times_left[firsts], paths.sizes))
    last = np.maximum.reduceat(np.where(is_on_lake, vertex, 0), firsts)
    beyond = np.minimum(last + 1, firsts + paths.sizes - 1)
    return rows[beyond] * run.grid.columns + columns[beyond]


def warn_of_lakes(run: Run, routed: RoutedGrid, placed: Placement) -> None:
    """Doubt the points that get only a part of their lake's land. One with a published area is held to that."""
    has_cells = (placed.cells != NOWHERE) & (placed.own_cells != NOWHERE)
    points = np.flatnonzero(has_cells & np.isnan(placed.published_km2))
    points = points[_on_level_ground(run, routed.surface.raw, placed.own_cells[points])]
    if not points.size:
        return
    paths = followed(run, routed, placed.own_cells[points], most_cells=LONGEST_LAKE)
    outflows = np.concatenate([_outflows(run, routed.surface.raw, lines) for _, lines in paths])
    at_outflow, at_point = np.split(snapping.totals_at(run, routed, np.append(outflows, placed.cells[points])), 2)

    def on_a_lake(point: int) -> str:
        number = np.searchsorted(points, point)
        place = run.grid.describe_place(*divmod(int(outflows[number]), run.grid.columns))
        return (
            f"lies on a lake or other level ground, and drains {amount(at_point[number])} km² of the "
            f"{amount(at_outflow[number])} km² at its outflow, {place}. For the whole lake, move the point there or "
            "give the lake's polygon as ⟦outlets⟧."
        )

    placed.doubt(points[at_outflow > GAIN_AT_OUTFLOW * at_point], on_a_lake)


def _count_around(directions: Directions, tile: Tile) -> np.ndarray:
    margin = COUNTED_AROUND
    wider = Tile(0, tile.top - margin, tile.left - margin, tile.height + 2 * margin, tile.width + 2 * margin)
    codes = directions.tile(wider)
    totals = np.ones(wider.padded, np.uint32)
    add_up(directions.grid, wider, codes, totals)
    return inside(np.where(codes == NODATA, np.nan, totals))[margin:-margin, margin:-margin].copy()


def _counted_nearby(routed: RoutedGrid) -> RoutedGrid:
    """Give a grid cell counts that are exact for small catchments, and too low but still large for rivers."""
    blocks = Tiling.of(routed.grid.rows, routed.grid.columns, COUNTED_AROUND, COUNTED_AROUND)
    return replace(routed, areas=Areas(remembering_tiles(blocks, partial(_count_around, routed.given))))


def _doubt_rivers(run: Run, placed: Placement, land: Land) -> None:
    """Doubt the points that may not be on their rivers."""
    routed = land.routed
    has_cell = placed.cells != NOWHERE
    basins = placed.basins
    cells = land.total_cells[basins]
    km2 = land.total_km2[basins]
    rows, columns = np.divmod(placed.cells, run.tiling.columns)
    with_areas = routed if routed.areas else _counted_nearby(routed)
    around = snapping.surroundings(run, with_areas, np.where(has_cell, rows, -int(FAR_OFF)), columns, run.advance)
    total = around.total if routed.areas else cells  # What is counted nearby is too little for a river.

    has_area = ~np.isnan(placed.published_km2)
    placed.doubt_once(
        (basins > 0) & has_area & (np.abs(km2 / placed.published_km2 - 1) > NOTABLE_MISMATCH),
        lambda index: (
            f"should drain {placed.published_km2[index]:,.6g} km², but the best in reach is {km2[index]:,.6g}. "
            "Check its position and its area, or raise ⟦snap_distance⟧."
        ),
    )
    unsure = has_cell & ~has_area
    is_greatest = placed.given.rule == GREATEST
    to_stay = "set ⟦snap_rule⟧ to the nearest stream" if is_greatest else f"lower ⟦{placed.given.threshold_setting}⟧"
    placed.doubt_once(
        unsure & (placed.creek_at_start > 0) & (total > NOTABLE_GAIN * placed.creek_at_start),
        lambda index: (
            f"left its stream for one {total[index] / placed.creek_at_start[index]:,.1f} times as large. If it "
            f"belongs on the smaller, {to_stay}."
        ),
    )
    to_reach = "raise ⟦snap_distance⟧" if routed.areas else "give ⟦accumulation⟧ and ⟦snap_distance⟧"
    placed.doubt_once(
        unsure & (cells < FEW_CELLS),
        lambda index: (
            f"drains only {counted(int(cells[index]), 'cell')}, so it has probably missed the river. Move it, or "
            f"{to_reach}."
        ),
    )
    placed.doubt_once(
        unsure & (cells < STREAM_CELLS) & (total < placed.given.threshold) & (around.greatest >= FAR_LARGER * total),
        lambda index: (
            f"drains {cells[index]:,} cells and is on no stream, while a river at least {FAR_LARGER} times as "
            f"large runs within {NEARBY_CELLS} cells. Move it, or {to_reach}."
        ),
    )
    placed.doubt_once(
        unsure & (total > 0) & (around.greatest_beside >= MUCH_LARGER * total),
        lambda index: (
            f"is within {BESIDE_CELLS} cells of a river {around.greatest_beside[index] / total[index]:,.1f} times "
            "as large as its own. If it belongs on that one, move it there or give its published area as "
            "⟦outlet_areas⟧."
        ),
    )


def same_for_others(others: int, field: str) -> str:
    """Word a sentence to follow a warning about one catchment."""
    return f" The same holds for {counted(others, 'more catchment')}: see {field}." if others else ""


def warn_of_edge(run: Run, name: str, edge_cells: int, others: int) -> None:
    also = same_for_others(others, "edge_cells")
    run.warn(
        f"{name} drains land that runs along the edge of the raster or nodata for {counted(edge_cells, 'cell')}, so "
        f"the true catchment may be larger.{also} Use a DEM that covers it all."
    )


def check_outlets(run: Run, placed: Placement, land: Land, logs_own_areas: bool) -> None:
    """Warn of what may be wrong with each outlet, once it has its numbers, and log its area."""
    basins = placed.basins
    with run.phase(CHECKING):
        placed.warn(
            np.flatnonzero(placed.is_shape & (basins > 0) & logs_own_areas & (land.own_km2[basins] == 0)),
            lambda _: "gets no polygon, since other outlets have all its land. Check that they do not overlap.",
        )
        _doubt_rivers(run, placed, land)
    if placed.left_out_of_log:
        run.warn(
            f"{counted(placed.left_out_of_log, 'more warning')} about outlets did not fit the log. In all, "
            f"{np.count_nonzero(basins == 0):,} of the {basins.size:,} points got no basin."
        )
    if cut_off := [outlet for outlet in placed.outlets if outlet.edge_cells]:
        warn_of_edge(run, verbatim(cut_off[0].name), cut_off[0].edge_cells or 0, len(cut_off) - 1)
    for outlet in placed.outlets[:OUTLETS_IN_LOG]:
        if outlet.basin:
            own_km2 = land.own_km2[outlet.basin]
            nested = logs_own_areas and own_km2 != outlet.total_km2
            part = f", of which {own_km2:,.6g} km² lie below the outlets upstream" if nested else ""
            run.summary.append(f"{verbatim(outlet.name)} drains {outlet.total_km2:,.6g} km²{part}.")


def warn_of_wrong_accumulation(run: Run, placed: Placement, land: Land) -> None:
    """Compare a given accumulation with the catchments. A wrong one leaves those right, but not the streams."""
    outlets = [outlet for outlet in placed.outlets if outlet.basin]
    basins = placed.basins
    km2 = land.total_km2[land.main_outflow[basins[basins > 0]]]
    x, y = np.array([(outlet.x, outlet.y) for outlet in outlets]).reshape(-1, 2).T
    rows, columns = np.round(run.grid.locate(x, y)).astype(np.int64)
    said = snapping.surroundings(run, land.routed, rows, columns, lambda _: run.check_cancel()).total
    slack = 2 * km2_of_cell(run.grid, rows)
    wrong = np.flatnonzero((said > GROSS_MISMATCH * km2 + slack) | (km2 > GROSS_MISMATCH * said + slack))
    if not wrong.size:
        return
    first = wrong[0]
    seen = f"gives {amount(said[first])} km²" if said[first] else "is nodata"
    cause = " Unless Flowtile made it, it is taken to count cells." if said[first] else ""
    run.warn(
        f"{land.routed.areas.name} {seen} at {verbatim(outlets[first].name)}, where the directions give "
        f"{amount(km2[first])} km², so the streams and the snapping may be wrong.{cause} Leave "
        "⟦given_accumulation⟧ out to have it worked out."
    )
