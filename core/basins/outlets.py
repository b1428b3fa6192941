"""The user's points, lines and polygons: what is asked, and what is found for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Union

import numpy as np

from ..common.errors import FlowtileError
from ..common.options import BY_AREA, SNAP_RULES, check_choice
from .labelling import Land

Place = Union[tuple[float, float], bytes]  # An x and a y, or the WKB of a line or a polygon.
OUTLETS_IN_LOG = 100
_NO_PLACE = (math.nan, math.nan)


class Outlets(NamedTuple):
    """The user's outlets, in the raster's CRS, and how those that are points find the river."""

    places: Sequence[Place]
    names: Sequence[str]
    areas: Sequence[float | None]  # As published, in km².
    rule: str
    reach: float | None  # In metres. None is NEARBY_CELLS.
    area_tolerance: float = 0  # A point moves no farther once its area is right to within this share.
    threshold: float = 0  # Where streams begin, in the units of the accumulation,
    threshold_setting: str = "threshold"  # and the keyword that sets it.
    finds_own_streams: bool = False  # Whether points go by the flow round them, and not by that threshold.

    def check(self, has_accumulation: bool) -> None:
        check_choice(self.rule, SNAP_RULES, "a snap rule")
        if not 0 <= (self.reach or 0) < math.inf:
            raise FlowtileError(f"⟦snap_distance⟧ is {self.reach}. Give 0 or more metres.")
        if self.reach and not has_accumulation:
            raise FlowtileError(
                "⟦snap_distance⟧ needs ⟦accumulation⟧ to snap to. Choose one, or set the distance to 0."
            )
        if not len(self.places):
            raise FlowtileError("⟦outlets⟧ has no points. Add or select some, or leave it out to get every basin.")
        if len(self.areas) not in (0, len(self.places)):
            raise FlowtileError(
                f"⟦outlet_areas⟧ has {len(self.areas)} values for {len(self.places)} points. Give one each."
            )

    def are_shapes(self) -> np.ndarray:
        return np.array([isinstance(place, (bytes, bytearray)) for place in self.places], np.bool_)

    def points(self) -> list[tuple[float, float]]:
        """List the place of each point, and NaN for each shape."""
        return [_NO_PLACE if isinstance(place, (bytes, bytearray)) else place for place in self.places]

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else f"Outlet {index + 1}"

    def published_km2(self) -> np.ndarray:
        """Return the published areas, with NaN where there is none, as for the 0 and -9999 of gauge lists."""
        if self.rule != BY_AREA or not len(self.areas):
            return np.full(len(self.places), np.nan)
        areas = np.array([np.nan if area is None else area for area in self.areas], np.float64)
        return np.where(np.isfinite(areas) & (areas > 0), areas, np.nan)


@dataclass
class Outlet:
    """Where a point went, or where most of a shape's water leaves it.

    ``basin`` is None for one that got no basin, and ``moved_m`` for one that got no cell. One that shares the cell of
    an earlier point gets no basin, but Catchments from DEM gives it that one's numbers.
    """

    name: str
    x: float
    y: float
    basin: int | None = None
    moved_m: float | None = None
    upstream_cells: int | None = None
    total_km2: float | None = None
    downstream: int | None = None
    edge_cells: int | None = None

    def take_numbers(self, land: Land, label: int) -> None:
        self.upstream_cells = int(land.total_cells[label])
        self.total_km2 = float(land.total_km2[label])
        self.downstream = int(land.downstream[label]) or None
        self.edge_cells = int(land["edge_cells"][label])
