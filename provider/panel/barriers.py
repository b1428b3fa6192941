"""Drawing the wall that closes a crossing. It runs along the bank, or breaching would cut through just beside it."""

from __future__ import annotations

import numpy as np

from ...core.common.options import ListedCrossing
from .dem_layers import DemLayers
from .edits import Points

SHORTEST, LONGEST = 25, 150  # In metres, to each side.
TURNS = np.radians(
    [0, -10, 10, -20, 20, -30, 30, -45, 45]
)  # From the square to the crossing. Of equals the first wins.
SAMPLES = 30


def wall_across(dem: DemLayers, crossing: ListedCrossing) -> Points:
    """Lay a straight wall through the crest, to where the ground behind the bank is as high on either side."""
    scale = np.array(dem.metres_per_unit())
    inlet, outlet = np.array(crossing.ends) * scale

    def ground(places: np.ndarray) -> np.ndarray:
        return np.array([dem.elevation_at(*place) for place in (places / scale).tolist()])

    along = np.linspace(inlet, outlet, SAMPLES)
    crest = along[np.nan_to_num(ground(along), nan=-np.inf).argmax()]
    east, north = outlet - inlet
    angles = np.arctan2(east, -north) + TURNS
    headings = np.column_stack([np.cos(angles), np.sin(angles)])

    # The bank runs the way in which the ground falls least below its crest.
    near = np.linspace(-1, 1, SAMPLES)[:, None] * max(SHORTEST, np.hypot(east, north))
    dips = [np.nansum(np.maximum(crossing.values["crest"] - ground(crest + near * way), 0)) for way in headings]
    heading = headings[np.argmin(dips)]

    ends = []
    metres = np.linspace(SHORTEST, LONGEST, SAMPLES)
    for way in (heading, -heading):
        is_under_water = ground(inlet + metres[:, None] * way) < crossing.values["crest"]
        length = LONGEST if is_under_water.all() else metres[is_under_water.argmin()]
        ends.append(tuple(((crest + length * way) / scale).tolist()))
    return tuple(ends)
