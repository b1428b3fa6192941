"""What may be wrong with each catchment: a word in its field ``doubts``, and a warning with the remedy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np

from ..basins.labelling import LabelledTile, Land
from ..basins.placement import Placement
from ..basins.sub_basins import SubBasins
from ..common.options import OtherDem
from ..common.wording import amount, counted, verbatim
from ..depressions.closed import ClosedDepressions
from ..engine import outbox
from ..jobs.run import Run
from ..routed_grid import RoutedGrid
from . import coast, odd_elevations
from .outlets import same_for_others, warn_of_edge

CLOSED, REACHED = "labels of closed depressions", "other DEMs reached"  # Topics of notes.
# From this share of flat land up, published areas are missed far more often: see docs/accuracy.md.
MUCH_FLAT_LAND = 0.1
STEADY = 0.1  # The share by which a trial may move an area.


def note_closed(tile: LabelledTile) -> None:
    """Note the label at the lowest cell of each closed depression in a tile."""
    routed = tile.routed
    if routed.findings:
        rows, columns = np.divmod(routed.findings.closed.cells, routed.grid.columns)
        here = np.flatnonzero(routed.tiling.number_at(rows, columns) == tile.tile.number)
        cells = tile.tile.cell(rows[here], columns[here])
        outbox.note(CLOSED, (here, tile.labels[tile.painted.index.ravel()[cells]]))


def note_other_dems(others: Sequence[OtherDem], tile: LabelledTile) -> None:
    """Note those DEMs on or beside which a corner of a tile's outlines lies."""
    if not (others and tile.outlines):
        return
    grid = tile.routed.grid
    x, y = grid.centre(*np.array(np.divmod(tile.outlines.vertices >> 1, grid.columns + 1)) - 0.5)
    across, down = grid.cell_width / 2, grid.cell_height / 2
    for number, (_, west, south, east, north) in enumerate(others):
        if ((x > west - across) & (x < east + across) & (y > south - down) & (y < north + down)).any():
            outbox.note(REACHED, number)


def _warn_of_collar(run: Run, routed: RoutedGrid) -> bool:
    """Warn of zeros that hide the DEM's edge, and return whether there are any."""
    if routed.findings is None:
        return coast.warn_of_low_ground(run, routed.surface, among=routed.only)
    # The run that routed the DEM has seen all of it, so its word counts. The land upstream alone may mislead.
    if routed.findings.has_collar and routed.given:
        coast.warn_of_low_ground(run, routed.surface, among=routed.only)
    return routed.findings.has_collar


def _warn_of_unit(run: Run, routed: RoutedGrid, basins: SubBasins) -> bool:
    """Warn if the unit of the elevations is in doubt, and return whether it is."""
    cells = None
    if routed.only is not None:  # The land upstream is sampled at the outlets and the heads of the links.
        cells = np.append(basins.pour_points.cells(), basins.links.first)
    reader = routed.surface.reader
    sample = odd_elevations.sample_elevations(run, reader, cells)
    return odd_elevations.warn_of_unit(run, reader, sample, routed.findings.peak_cell if routed.findings else None)


def check_dem(run: Run, routed: RoutedGrid, basins: SubBasins) -> dict[str, bool]:
    """Warn of what casts doubt on all the catchments of a DEM. Returns whether each of those doubts holds."""
    # A collar of zeros hides the edge, so that any catchment may be cut off.
    has_collar = _warn_of_collar(run, routed)
    has_odd_unit = _warn_of_unit(run, routed, basins)
    return {"edge": has_collar, "units": has_odd_unit or run.grid.measuring_warning() is not None}


def _as_words(doubted: dict[str, np.ndarray]) -> np.ndarray:
    """Name each catchment's doubts, separated by spaces, or None where there is none."""
    # There may be millions of catchments but only a few combinations of doubts, so each of those is worded once.
    combination = sum(is_doubted.astype(np.int64) << bit for bit, is_doubted in enumerate(doubted.values()))
    texts = [
        " ".join(word for bit, word in enumerate(doubted) if bits >> bit & 1) or None
        for bits in range(2 ** len(doubted))
    ]
    return np.array(texts, object)[combination]


def _warn_of_flat_land(run: Run, name: str, share: float, others: int) -> None:
    also = same_for_others(others, "flat_share")
    run.warn(
        f"{name} drains land of which {share:.0%} is flat or filled. There the DEM's noise draws the divides, so the "
        f"area may be far off.{also} Check it against a map, and give mapped rivers as ⟦rivers⟧ or use a finer DEM.",
        of_catchments=True,
    )


def _moved_in_trials(land: Land) -> np.ndarray:
    moved = np.maximum(land["most_km2"] - land.total_km2, land.total_km2 - land["least_km2"])
    # A move of just that share holds, however it rounds.
    return np.ma.filled(moved, 0) > STEADY * (1 + 1e-9) * land.total_km2


def _report_trials(
    run: Run, land: Land, labels: np.ndarray, unsteady: np.ndarray, name_of: Callable[[int], str]
) -> None:
    held = labels.size - unsteady.size
    run.summary.append(
        f"{held:,} of {counted(labels.size, 'catchment')} stayed within {STEADY:.0%} in every trial. That shows what "
        "such noise can do, and not that an area is right."
    )
    if unsteady.size:
        km2, least, most = (amount(land[field][unsteady[0]]) for field in ("total_km2", "least_km2", "most_km2"))
        also = same_for_others(unsteady.size - 1, "least_km2 and most_km2")
        run.warn(
            f"{name_of(unsteady[0])} drains {km2} km², but from {least} to {most} km² in the trials. So the DEM's "
            f"noise may have drawn its divides or its river, and the true area may lie outside that range.{also} Check "
            "it against a map, and give mapped rivers as ⟦rivers⟧ or use a finer DEM.",
            of_catchments=True,
        )


def _warn_of_other_dems(run: Run) -> None:
    if reached := sorted(set(run.take_notes(REACHED))):
        names = ", ".join(verbatim(run.other_dems[number].name) for number in reached)
        run.warn(f"Where the edge cuts a catchment, the land goes on in {names}. ⟦→⟧ Choose that too, in ⟦adjoining⟧.")


class _Closed(NamedTuple):
    depressions: ClosedDepressions
    labels: np.ndarray  # At the lowest cell of each.


def _labelled(run: Run, depressions: ClosedDepressions) -> _Closed:
    labels = np.zeros_like(depressions.cells)
    for numbers, in_tile in run.take_notes(CLOSED):
        labels[numbers] = in_tile
    return _Closed(depressions, labels)


def _closed_km2(land: Land, closed: _Closed) -> np.ndarray:
    own_km2 = np.bincount(closed.labels, closed.depressions.own_km2, land.label_count).astype(np.float64)
    # An outlet inside a depression may get its lowest cell without all its land.
    return np.minimum(land.upstream.sums(own_km2), land.total_km2)


def _warn_of_closed_depressions(
    run: Run, land: Land, closed: _Closed, fed: np.ndarray, placed: Placement | None, first_name: str
) -> None:
    """Warn of the catchments that are ``fed`` through closed depressions."""

    def text_for(label: int, also: str = "") -> str:
        largest = int(land.upstream.members(label)[closed.labels].argmax())
        described = closed.depressions.describe(largest, run.grid, land.routed.surface.reader.unit)
        return (
            f"gets {amount(land['closed_km2'][label])} km² through closed depressions, which would hold over 1,000 mm "
            f"of rain on their land. The largest is {described}.{also} ⟦→⟧ If water sinks or dries up there, as in "
            "karst, turn on ⟦keep_closed=1⟧."
        )

    run.warn(f"{first_name} {text_for(fed[0], same_for_others(fed.size - 1, 'closed_km2'))}", of_catchments=True)
    if placed:
        placed.keep_warnings(fed, text_for)


def assess(run: Run, land: Land, labels: np.ndarray, placed: Placement | None, of_dem: dict[str, bool]) -> None:
    """Set the land's measures of doubt, and warn of each kind. ``labels`` are in order of interest.

    The user's outlets have had their warnings of the edge and of the outlet, and ``of_dem`` is from ``check_dem``.
    """
    findings = land.routed.findings
    land["closed_km2"] = np.ma.masked_all(land.label_count)
    if findings:
        closed = _labelled(run, findings.closed)
        land["closed_km2"] = _closed_km2(land, closed)
    published = np.full(land.label_count, np.nan)
    misplaced = np.zeros(land.label_count, np.bool_)
    names = {}
    if placed:
        published[placed.basins] = placed.published_km2
        misplaced[placed.basins] = placed.in_doubt
        names = {outlet.basin: verbatim(outlet.name) for outlet in placed.outlets}
    land["area_ratio"] = np.ma.masked_invalid(land.total_km2 / published)
    doubted = {
        "edge": (land["edge_cells"] > 0) | of_dem["edge"],
        "flat": (np.ma.filled(land["flat_share"], 0) >= MUCH_FLAT_LAND) & np.ma.getmaskarray(land["least_km2"]),
        "unsteady": _moved_in_trials(land),
        "closed": np.ma.filled(land["closed_km2"], 0) > 0,
        "outlet": misplaced,
        "units": np.full(land.label_count, of_dem["units"]),
    }
    land["doubts"] = _as_words(doubted)

    def name_of(label: int) -> str:
        return names.get(label, f"Catchment {label}")

    cut_off = labels[land["edge_cells"][labels] > 0]
    if cut_off.size and not placed:
        warn_of_edge(run, name_of(cut_off[0]), int(land["edge_cells"][cut_off[0]]), cut_off.size - 1)
    if cut_off.size:
        _warn_of_other_dems(run)
    flat = labels[doubted["flat"][labels]]
    if flat.size:
        _warn_of_flat_land(run, name_of(flat[0]), float(land["flat_share"][flat[0]]), flat.size - 1)
    if land.had_trials:
        tried = labels[~np.ma.getmaskarray(land["least_km2"])[labels]]
        _report_trials(run, land, tried, labels[doubted["unsteady"][labels]], name_of)
    fed = labels[doubted["closed"][labels]]
    if fed.size:
        _warn_of_closed_depressions(run, land, closed, fed, placed, name_of(fed[0]))
