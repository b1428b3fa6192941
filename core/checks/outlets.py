"""Noticing an outlet that may not be on its river, or that lies on a lake, which rivers cross side by side."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..basins import open_water, snapping
from ..basins.labelling import Land
from ..basins.open_water import MainFlows
from ..basins.outlets import OUTLETS_IN_LOG
from ..basins.placement import Placement
from ..basins.snap_rules import CREEK_CELLS, FAR_OFF, MAIN_FLOW_GAIN, STREAM_CELLS
from ..basins.snapping import BESIDE_CELLS, NEARBY_CELLS, SnapRequests
from ..common.codes import NODATA
from ..common.options import GREATEST
from ..common.wording import amount, counted, verbatim
from ..engine.perimeter import NOWHERE
from ..engine.tiling import Tile, Tiling, inside
from ..jobs.run import Run
from ..rasters.directions import Directions
from ..routed_grid import Areas, RoutedGrid, km2_of_cell, remembering_tiles
from ..walks.order import add_up

CHECKING = "checking outlets"
FEW_CELLS = 10
NOTABLE_GAIN, NOTABLE_MISMATCH = 1.5, 0.25
# How many times as large a river must be to cast doubt: beside a point on a stream, and near one that is on none.
MUCH_LARGER, FAR_LARGER = 5, 10
# With no accumulation, cells are counted this far around: enough to tell a river from a slope.
COUNTED_AROUND = 256
# A given accumulation is wrong if it is off by this factor. Cells that are counted on lat/lon are off by less.
GROSS_MISMATCH = 1.5
GAIN_AT_OUTFLOW = 1.25
FITTING, SOUGHT_METRES = 0.1, 2000  # A cell within this share of a published area is sought so far.


def _lake_outflows(run: Run, routed: RoutedGrid, placed: Placement) -> tuple[np.ndarray, np.ndarray]:
    """Find where each point's flow leaves its water, and the km² there. NOWHERE and 0 if it is on none."""
    levels = placed.snapped.water.level
    is_wet = ~np.isnan(levels)
    outflows = np.full_like(placed.cells, NOWHERE)
    outflows[is_wet] = open_water.outflows(run, routed, placed.own_cells[is_wet], levels[is_wet])
    km2 = np.zeros(outflows.size)
    km2[outflows != NOWHERE] = snapping.totals_at(run, routed, outflows[outflows != NOWHERE])
    return outflows, km2


def warn_of_open_water(run: Run, placed: Placement, land: Land) -> None:
    """Doubt the points that get only a part of a lake's or a wide river's land, or have crossed one to get more."""
    snapped = placed.snapped
    water = snapped.water
    at_point = np.where(placed.cells == NOWHERE, np.inf, land.total_km2[placed.basins])
    outflows, at_outflow = _lake_outflows(run, land.routed, placed)
    beside = "lies on or beside open water or other level ground"

    def place_of(cell: int) -> str:
        return run.grid.describe_place(*divmod(int(cell), run.grid.columns))

    def described(flows: MainFlows, index: int) -> str:
        row, column = divmod(flows.cell[index], run.grid.columns)
        metres = run.grid.distance(snapped.rows[index], snapped.columns[index], row, column)
        return f"the main flow in it, of {amount(flows.km2[index])} km², which is {metres:,.0f} m away"

    placed.doubt(
        np.flatnonzero(snapped.has_crossed_water),
        lambda index: (
            f"{beside}, and has moved to {described(water.near, index)}. ⟦→⟧ To keep it nearer, set ⟦snap_distance⟧ "
            "lower."
        ),
    )
    main = MainFlows._make(map(partial(np.where, water.near.km2 > MAIN_FLOW_GAIN * at_point), water.near, water.far))
    # The main flow of a river has nearly all that leaves its water, and that of a lake has not.
    misses_main_flow = main.km2 > MAIN_FLOW_GAIN * at_point
    is_on_lake = at_outflow > GAIN_AT_OUTFLOW * np.where(misses_main_flow, main.km2, at_point)
    placed.doubt(
        np.flatnonzero(misses_main_flow & ~is_on_lake),
        lambda index: (
            f"{beside}, and drains {amount(at_point[index])} km². ⟦→⟧ If it belongs on {described(main, index)}, "
            f"move it to {place_of(main.cell[index])}."
        ),
    )
    placed.doubt(
        np.flatnonzero(is_on_lake),
        lambda index: (
            f"lies on a lake or other level ground, and drains {amount(at_point[index])} km² of the "
            f"{amount(at_outflow[index])} km² at its outflow, {place_of(outflows[index])}. ⟦→⟧ For the whole lake, "
            "move the point there or give the lake's polygon as ⟦outlets⟧."
        ),
    )


def _count_around(directions: Directions, tile: Tile) -> np.ndarray:
    margin = COUNTED_AROUND
    wider = Tile(0, *tile.widened(margin))
    codes = directions.tile(wider)
    totals = np.ones(wider.padded, np.uint32)
    add_up(directions.grid, wider, codes, totals)
    return inside(np.where(codes == NODATA, np.nan, totals))[margin:-margin, margin:-margin].copy()


def _counted_nearby(routed: RoutedGrid) -> RoutedGrid:
    """Give a grid cell counts that are exact for small catchments, and too low but still large for rivers."""
    blocks = Tiling.of(routed.grid.rows, routed.grid.columns, COUNTED_AROUND, COUNTED_AROUND)
    return replace(routed, areas=Areas(remembering_tiles(blocks, partial(_count_around, routed.given))))


def _doubt_published_areas(run: Run, placed: Placement, land: Land) -> None:
    """Doubt the points that are far off their published areas, and name the nearest cell that fits each."""
    routed, snapped, published = land.routed, placed.snapped, placed.published_km2
    basins = placed.basins[placed.first_in_cell]
    km2 = land.total_km2[basins]
    misfits = np.flatnonzero((basins > 0) & (np.abs(km2 / published - 1) > NOTABLE_MISMATCH) & ~placed.in_doubt)
    logged = misfits[:OUTLETS_IN_LOG]
    points = logged[~placed.is_shape[logged] & bool(routed.areas)]
    advice = {}
    if points.size:
        rows, columns = snapped.rows[points], snapped.columns[points]
        km2_per_unit = routed.areas.km2_per_unit(rows)
        least, most = np.outer([1 - FITTING, 1 + FITTING], published[points] / km2_per_unit)
        fits = snapping.best_cells(run, routed, SnapRequests.of(rows, columns, SOUGHT_METRES, least, most))
        for index, cell, metres, its_km2 in zip(points, fits.cell, fits.metres, fits.total * km2_per_unit):
            place = run.grid.describe_place(*divmod(int(cell), run.grid.columns))
            advice[index] = f"No cell within {SOUGHT_METRES / 1000:g} km fits it. ⟦→⟧ Check its position and its area."
            if its_km2:
                advice[index] = (
                    f"The nearest cell that fits, with {amount(its_km2)} km², is {max(metres, 0):,.0f} m away, at "
                    f"{place}. ⟦→⟧ If it belongs there, move it or raise ⟦snap_distance⟧."
                )
    placed.doubt(
        misfits,
        lambda index: (
            f"should drain {published[index]:,.6g} km², but the best in reach is {km2[index]:,.6g}. "
            + advice.get(index, "⟦→⟧ Check its position and its area, or raise ⟦snap_distance⟧.")
        ),
    )


def _doubt_rivers(run: Run, placed: Placement, land: Land) -> None:
    """Doubt the points that have no published area, and may not be on their rivers."""
    routed = land.routed
    has_cell = placed.cells != NOWHERE
    basins = placed.basins
    cells = land.total_cells[basins]
    rows, columns = np.divmod(placed.cells, run.tiling.columns)
    with_areas = routed if routed.areas else _counted_nearby(routed)
    around = snapping.surroundings(run, with_areas, np.where(has_cell, rows, -int(FAR_OFF)), columns, run.advance)
    total = around.total if routed.areas else cells  # What is counted nearby is too little for a river.

    given, at_start = placed.given, placed.snapped.at_start
    unsure = has_cell & np.isnan(placed.published_km2)
    to_stay = f"lower ⟦{given.threshold_setting}⟧"
    if given.rule == GREATEST or given.finds_own_streams:
        to_stay = "set ⟦snap_rule⟧ to the nearest stream" if given.rule == GREATEST else "set ⟦snap_distance⟧ to 0"
    was_on_creek = (at_start.total > 0) & (at_start.total >= np.minimum(given.threshold, CREEK_CELLS * at_start.least))
    placed.doubt_once(
        unsure & was_on_creek & (total > NOTABLE_GAIN * at_start.total),
        lambda index: (
            f"left its stream for one {total[index] / at_start.total[index]:,.1f} times as large. ⟦→⟧ If it belongs on "
            f"the smaller, {to_stay}."
        ),
    )
    to_reach = "raise ⟦snap_distance⟧" if routed.areas else "give ⟦accumulation⟧ and ⟦snap_distance⟧"
    placed.doubt_once(
        unsure & (cells < FEW_CELLS),
        lambda index: (
            f"drains only {counted(int(cells[index]), 'cell')}, so it has probably missed the river. ⟦→⟧ Move it, or "
            f"{to_reach}."
        ),
    )
    placed.doubt_once(
        unsure & (cells < STREAM_CELLS) & (total < given.threshold) & (around.greatest >= FAR_LARGER * total),
        lambda index: (
            f"drains {cells[index]:,} cells and is on no stream, while a river at least {FAR_LARGER} times as "
            f"large runs within {NEARBY_CELLS} cells. ⟦→⟧ Move it, or {to_reach}."
        ),
    )
    placed.doubt_once(
        unsure & (total > 0) & (around.greatest_beside >= MUCH_LARGER * total),
        lambda index: (
            f"is within {BESIDE_CELLS} cells of a river {around.greatest_beside[index] / total[index]:,.1f} times "
            "as large as its own. ⟦→⟧ If it belongs on that one, move it there or give its published area as "
            "⟦outlet_areas⟧."
        ),
    )


def _doubt_passed_streams(run: Run, placed: Placement, routed: RoutedGrid) -> None:
    """Doubt the points that chose a stream for its size, where a much smaller one is nearer."""
    snapped = placed.snapped
    has_chosen = ~np.isnan(snapped.least_stream) & (placed.cells != NOWHERE) & ~placed.in_doubt
    least = np.minimum(snapped.least_stream, placed.given.threshold)  # Any stream that is drawn counts too.
    requests = SnapRequests.of(snapped.rows, snapped.columns, snapped.reach, least)
    nearest_km2 = np.full(has_chosen.size, np.inf)
    nearest_km2[has_chosen] = snapping.best_cells(run, routed, requests.only(has_chosen)).total
    placed.doubt_once(
        snapped.totals > NOTABLE_GAIN * nearest_km2,
        lambda index: (
            f"moved to a river of {amount(snapped.totals[index])} km², though a stream of "
            f"{amount(nearest_km2[index])} km² is nearer. ⟦→⟧ If it belongs on that one, move it there or give its "
            "published area as ⟦outlet_areas⟧."
        ),
    )


def same_for_others(others: int, field: str) -> str:
    """Word a sentence to follow a warning about one catchment."""
    return f" The same holds for {counted(others, 'more catchment')}: see {field}." if others else ""


def warn_of_edge(run: Run, name: str, edge_cells: int, others: int) -> None:
    also = same_for_others(others, "edge_cells")
    run.warn(
        f"{name} drains land that runs along the edge of the raster or nodata for {counted(edge_cells, 'cell')}, so "
        f"the true catchment may be larger.{also} Use a DEM that covers it all.",
        of_catchments=True,
    )


def _in_trials(land: Land, label: int) -> str:
    if not land.had_trials or land["least_km2"][label] is np.ma.masked:
        return ""
    return f" In the trials: {amount(land['least_km2'][label])} to {amount(land['most_km2'][label])} km²."


def check_outlets(run: Run, placed: Placement, land: Land, logs_own_areas: bool) -> None:
    """Warn of what may be wrong with each outlet, once it has its numbers, and log its area."""
    basins = placed.basins
    with run.phase(CHECKING):
        placed.warn(
            np.flatnonzero(placed.is_shape & (basins > 0) & logs_own_areas & (land.own_km2[basins] == 0)),
            lambda _: "gets no polygon, since other outlets have all its land. ⟦→⟧ Check that they do not overlap.",
        )
        _doubt_published_areas(run, placed, land)
        _doubt_rivers(run, placed, land)
        _doubt_passed_streams(run, placed, land.routed)
    if placed.left_out_of_log:
        run.warn(
            f"{counted(placed.left_out_of_log, 'more warning')} about outlets did not fit the log. In all, "
            f"{np.count_nonzero(basins == 0):,} of the {basins.size:,} points got no basin.",
            of_catchments=True,
        )
    if cut_off := [outlet for outlet in placed.outlets if outlet.basin and outlet.edge_cells]:
        warn_of_edge(run, verbatim(cut_off[0].name), cut_off[0].edge_cells or 0, len(cut_off) - 1)
    for outlet in placed.outlets[:OUTLETS_IN_LOG]:
        if outlet.basin:
            own_km2 = land.own_km2[outlet.basin]
            nested = logs_own_areas and own_km2 != outlet.total_km2
            part = f", of which {own_km2:,.6g} km² lie below the outlets upstream" if nested else ""
            in_trials = _in_trials(land, outlet.basin)
            run.summary.append(f"{verbatim(outlet.name)} drains {outlet.total_km2:,.6g} km²{part}.{in_trials}")


def warn_of_wrong_accumulation(run: Run, placed: Placement, land: Land) -> None:
    """Compare a given accumulation with the catchments. A wrong one leaves those right, but not the streams."""
    outlets = [outlet for outlet in placed.outlets if outlet.basin]
    basins = placed.basins
    km2 = land.total_km2[land.main_outflow[basins[basins > 0]]]
    x, y = np.array([(outlet.x, outlet.y) for outlet in outlets]).reshape(-1, 2).T
    rows, columns = np.round(run.grid.locate(x, y)).astype(np.int64)
    said = snapping.surroundings(run, land.routed, rows, columns).total
    slack = 2 * km2_of_cell(run.grid, rows)
    wrong = np.flatnonzero((said > GROSS_MISMATCH * km2 + slack) | (km2 > GROSS_MISMATCH * said + slack))
    if not wrong.size:
        return
    first = wrong[0]
    seen = f"gives {amount(said[first])} km²" if said[first] else "is nodata"
    cause = " Unless Flowtile made it, it is taken to count cells." if said[first] else ""
    run.warn(
        f"{land.routed.areas.name} {seen} at {verbatim(outlets[first].name)}, where the directions give "
        f"{amount(km2[first])} km², so the streams and the snapping may be wrong.{cause} ⟦→⟧ Leave "
        "⟦given_accumulation⟧ out to have it worked out."
    )
