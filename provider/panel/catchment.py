"""What one click has found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qgis.core import NULL, QgsGeometry, QgsGeometryEngine, QgsPointXY

from .map_layers import CATCHMENTS, DOWNSTREAM, OUTLETS, Shape
from .running import Outcome


class Catchment(NamedTuple):
    polygon: Shape
    outlet: Shape
    way_down: list[Shape]  # Empty where flow ends at the outlet.
    unit: str | None  # Of its elevations. None with no DEM.
    warnings: list[str]
    land: QgsGeometryEngine  # The polygon, prepared for quick tests.

    @property
    def place(self) -> QgsPointXY:
        return self.outlet.geometry.asPoint()


def _shapes(outcome: Outcome, output: str) -> list[Shape]:
    layer = outcome.context.getMapLayer((outcome.results or {})[output])
    names = layer.fields().names()
    return [
        Shape(feature.geometry(), {name: None if feature[name] == NULL else feature[name] for name in names})
        for feature in layer.getFeatures()
    ]


def catchment_of(outcome: Outcome, polygon_output: str) -> Catchment | None:
    """Take the catchment from a run's results. None if it found none."""
    if outcome.results is None or not (polygons := _shapes(outcome, polygon_output)):
        return None
    (outlet,) = _shapes(outcome, "OUTPUT_OUTLETS")
    way_down = _shapes(outcome, "OUTPUT_DOWNSTREAM")
    land = QgsGeometry.createGeometryEngine(polygons[0].geometry.constGet())
    land.prepareGeometry()
    return Catchment(polygons[0], outlet, way_down, outcome.results.get("UNIT"), outcome.warnings, land)


def _next_below(catchment: Catchment, others: Sequence[Catchment | None]) -> int | None:
    """Find the number of the smallest other catchment that holds this one's outlet."""
    km2 = catchment.polygon.values["total_km2"]
    outlet = catchment.outlet.geometry.constGet()
    holding = [
        (other.polygon.values["total_km2"], number)
        for number, other in enumerate(others, start=1)
        if other and other.polygon.values["total_km2"] > km2 and other.land.contains(outlet)
    ]
    return min(holding)[1] if holding else None


def numbered_shapes(catchments: Sequence[Catchment | None]) -> dict[str, list[Shape]]:
    """Sort shapes by role, numbered as one run for all the outlets would. None is a click that is still waiting."""
    shapes: dict[str, list[Shape]] = {CATCHMENTS: [], OUTLETS: [], DOWNSTREAM: []}
    for number, catchment in enumerate(catchments, start=1):
        if catchment:
            numbers = {"basin": number, "downstream": _next_below(catchment, catchments)}
            own = {CATCHMENTS: [catchment.polygon], OUTLETS: [catchment.outlet], DOWNSTREAM: catchment.way_down}
            for role, found in own.items():
                shapes[role] += [Shape(geometry, {**values, **numbers}) for geometry, values in found]
    return shapes
