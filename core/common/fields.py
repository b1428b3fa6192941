"""The fields of vector results. Their names and order are public, and new ones go at the end.

Those of basins and catchments follow from their measures, in ``basins/measures.py``.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .units import DEM_UNIT, Units

STREAM_FIELDS = (
    ("link", int),
    ("downstream", int),
    ("strahler", int),
    ("shreve", int),
    ("length_m", float),
    ("accumulation", float),
)
OUTLET_FIELDS = (("basin", int), ("moved_m", float), ("cells", int))
DOWNSTREAM_FIELDS = (("basin", int), ("length_m", float))
DOWNSTREAM_FIELDS_WITH_FALL = (*DOWNSTREAM_FIELDS, ("fall", float))
CATCHMENT_STREAM_FIELDS = (*STREAM_FIELDS, ("basin", int), ("total_km2", float), ("slope", float))
CROSSING_FIELDS = (
    ("crossing", int),
    ("kind", str),
    ("total_km2", float),
    ("length_m", float),
    ("slope", float),
    ("inlet", float),
    ("outlet", float),
    ("crest", float),
    ("cover", float),
)
# The panel also needs the number of a culvert among those given, and the place at which a crossing has its area.
PANEL_CROSSING_FIELDS = (*CROSSING_FIELDS, ("feature", int), ("x", float), ("y", float))
DEPRESSION_FIELDS = (
    ("hollow", int),
    ("downstream", int),
    ("level", float),
    ("depth", float),
    ("area_m2", float),
    ("volume_m3", float),
    ("total_km2", float),
    ("spills_mm", float),
    ("stored_m3", float),
    ("inflow_m3", float),
    ("overflow_m3", float),
)


class Number(NamedTuple):
    """How the panel and the report show a field of a crossing."""

    field: str
    label: str
    unit: str
    digits: int = 3

    def text(self, values: Mapping[str, Any], units: Units) -> str:
        return "" if values[self.field] is None else units.number(values[self.field], self.unit, self.digits)


CROSSING_NUMBERS = (
    Number("total_km2", "Area drained", "km²"),
    Number("cover", "Bank height", DEM_UNIT),
    Number("length_m", "Length", "m"),
    Number("slope", "Slope", "%", digits=2),
    Number("inlet", "Inlet", DEM_UNIT),
    Number("outlet", "Outlet", DEM_UNIT),
    Number("crest", "Crest", DEM_UNIT),
)
