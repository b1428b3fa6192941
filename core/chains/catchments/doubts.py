"""What may be wrong with each catchment: a word in its field ``doubts``, and a warning with the remedy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...basins.placement import CheckedOutlets, same_for_others, warn_of_edge
from ...common.wording import amount, verbatim
from ...hollows.closed import ClosedHollows
from ...jobs.run import Run
from .land import Land
from .routings import Flow

# Each with what the report says of it.
MEANINGS = {
    "edge": "It touches the edge of the DEM or nodata, so the true catchment may be larger.",
    "flat": "Much of it is flat, so the DEM's noise may have drawn its divides.",
    "closed": "Some of it drains through closed hollows, from which water may never reach the river.",
    "outlet": "Its outlet may be on the wrong river. The warnings say why.",
    "units": "The DEM's CRS or its unit of height is in doubt, so areas, lengths or slopes may not be true ones.",
}
# From this share of flat land up, published areas are missed far more often: see docs/accuracy.md.
MUCH_FLAT_LAND = 0.1


class DoubtsOfDem(NamedTuple):
    """They hold for all its catchments."""

    has_collar: bool
    has_odd_unit: bool


def _as_words(doubted: dict[str, np.ndarray]) -> np.ndarray:
    """Separated by spaces, and None where there is no doubt."""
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
        f"area may be far off.{also} Check it against a map, and give mapped rivers as ⟦rivers⟧ or use a finer DEM."
    )


def _warn_of_other_dems(run: Run, is_reached: np.ndarray) -> None:
    names = ", ".join(verbatim(dem.name) for dem, reached in zip(run.other_dems, is_reached) if reached)
    run.warn(f"Where the edge cuts a catchment, the land goes on in {names}. Choose that too, in ⟦adjoining⟧.")


def _closed_km2(land: Land, closed: ClosedHollows | None) -> np.ndarray:
    areas = land.areas
    if closed is None:
        return np.ma.masked_all(areas.km2.size)
    own_km2 = np.bincount(land.label_of_closed, closed.own_km2, areas.km2.size).astype(np.float64)
    # An outlet inside a hollow may get its lowest cell without all its land.
    return np.minimum(areas.upstream.sums(own_km2), areas.total_km2)


def _largest_closed_above(land: Land, label: int) -> int:
    is_above = land.areas.upstream.members(label)
    return int(is_above[land.label_of_closed].argmax())


def _warn_of_closed_hollows(run: Run, name: str, km2: float, largest: str, others: int) -> None:
    run.warn(
        f"{name} gets {amount(km2)} km² through closed hollows, which would hold over 1,000 mm of rain on their land. "
        f"The largest is {largest}.{same_for_others(others, 'closed_km2')} If water sinks or dries up there, as in "
        "karst, turn on ⟦keep_closed⟧."
    )


def assess(
    run: Run, flow: Flow, land: Land, labels: np.ndarray, gauged: CheckedOutlets | None, of_dem: DoubtsOfDem
) -> dict[str, np.ndarray]:
    """For each name in DOUBT_FIELDS, its values by label. ``labels`` are in order of interest.

    The user's points have had their warnings of the edge and of the outlet, and the job has warned of its units.
    """
    areas = land.areas
    findings = flow.findings
    flat_share = areas.flat_share if findings else np.ma.masked_all(areas.km2.size)
    closed_km2 = _closed_km2(land, findings.closed if findings else None)
    published = np.full(flat_share.size, np.nan)
    misplaced = np.zeros(flat_share.size, np.bool_)
    names = {}
    if gauged:
        published[gauged.basins] = gauged.published_km2
        misplaced[gauged.basins] = gauged.in_doubt
        names = {outlet.basin: verbatim(outlet.name) for outlet in gauged.outlets}
    doubted = {
        # A collar of zeros hides the edge, so that any catchment may be cut off.
        "edge": (areas.edge_cells > 0) | of_dem.has_collar,
        "flat": np.ma.filled(flat_share, 0) >= MUCH_FLAT_LAND,
        "closed": np.ma.filled(closed_km2, 0) > 0,
        "outlet": misplaced,
        "units": np.full(flat_share.size, of_dem.has_odd_unit or run.grid.measuring_warning() is not None),
    }

    def name_of(label: int) -> str:
        return names.get(label, f"Catchment {label}")

    cut_off = labels[areas.edge_cells[labels] > 0]
    if cut_off.size and not gauged:
        warn_of_edge(run, name_of(cut_off[0]), int(areas.edge_cells[cut_off[0]]), cut_off.size - 1)
    if cut_off.size and land.reaches_other_dem.any():
        _warn_of_other_dems(run, land.reaches_other_dem)
    flat = labels[doubted["flat"][labels]]
    if flat.size:
        _warn_of_flat_land(run, name_of(flat[0]), float(flat_share[flat[0]]), flat.size - 1)
    fed = labels[doubted["closed"][labels]]
    if fed.size and findings:
        largest = findings.closed.describe(_largest_closed_above(land, fed[0]), run.grid, flow.raw.reader.unit)
        _warn_of_closed_hollows(run, name_of(fed[0]), float(closed_km2[fed[0]]), largest, fed.size - 1)
    area_ratio = np.ma.masked_invalid(areas.total_km2 / published)
    return {"doubts": _as_words(doubted), "flat_share": flat_share, "closed_km2": closed_km2, "area_ratio": area_ratio}
