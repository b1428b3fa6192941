"""The user's points, lines and polygons, and where each of them went."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Union

import numpy as np

from ..common.errors import FlowtileError
from ..common.options import SNAP_RULES, check_choice
from .areas import Areas

GREATEST, NEAREST, BY_AREA = SNAP_RULES
Place = Union[tuple[float, float], bytes]  # An x and a y, or the WKB of a line or a polygon.


class Gauges(NamedTuple):
    """The user's outlets, in the raster's CRS, and how those that are points find the river."""

    places: Sequence[Place]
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
        if not len(self.places):
            raise FlowtileError("⟦outlets⟧ has no points. Add or select some, or leave it out to get every basin.")
        if len(self.areas) not in (0, len(self.places)):
            raise FlowtileError(
                f"⟦outlet_areas⟧ has {len(self.areas)} values for {len(self.places)} points. Give one each."
            )

    def are_shapes(self) -> np.ndarray:
        return np.array([isinstance(place, (bytes, bytearray)) for place in self.places], np.bool_)

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else f"Outlet {index + 1}"

    def published_km2(self) -> np.ndarray:
        """NaN where there is no area to go by, as with the 0 and -9999 of gauge lists."""
        if self.rule != BY_AREA or not len(self.areas):
            return np.full(len(self.places), np.nan)
        areas = np.array([np.nan if area is None else area for area in self.areas], np.float64)
        return np.where(np.isfinite(areas) & (areas > 0), areas, np.nan)


@dataclass
class Outlet:
    """Where a point went, or where most of a shape's water leaves it.

    ``basin`` is None for one that got no basin, and ``moved_m`` for one that got no cell.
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

    def take_numbers(self, areas: Areas) -> None:
        if self.basin:
            self.upstream_cells = int(areas.total_cells[self.basin])
            self.total_km2 = float(areas.total_km2[self.basin])
            self.downstream = int(areas.downstream[self.basin]) or None
            self.edge_cells = int(areas.edge_cells[self.basin])
