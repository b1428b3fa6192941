"""What each outlet has found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qgis.core import NULL, QgsGeometry, QgsGeometryEngine, QgsPointXY, QgsSpatialIndex

from ...algorithms.plumbing.resources import tr
from ...core.common.options import KEPT_SHARE, LIKE_FACTOR, Spot
from .edits import Edit
from .map_layers import CATCHMENTS, DOWNSTREAM, OUTLETS, PATHS, Shape
from .running import Outcome


class Catchment(NamedTuple):
    polygon: Shape
    outlet: Shape
    way_down: list[Shape]  # Empty where flow ends at the outlet,
    longest_path: list[Shape]  # and for a single cell or with no DEM.
    spot: Spot | None  # Unless it has snapped as a gauge.
    has_lost_river: bool  # So that the spot is on another stream, or in a dry bed.
    warnings: list[str]  # Each follows the outlet's name.
    general_warnings: list[str]
    land: QgsGeometryEngine  # The polygon, prepared for quick tests.

    @property
    def place(self) -> QgsPointXY:
        return self.outlet.geometry.asPoint()

    @property
    def km2(self) -> float:
        return self.polygon.values["total_km2"]

    @property
    def may_be_misplaced(self) -> bool:
        return self.has_lost_river or "outlet" in self.doubts

    @property
    def doubts(self) -> list[str]:
        return (self.polygon.values.get("doubts") or "").split()


def _shapes(outcome: Outcome, output: str) -> list[Shape]:
    if output not in outcome.results:
        return []
    layer = outcome.context.getMapLayer(outcome.results[output])
    names = layer.fields().names()
    return [
        Shape(feature.geometry(), {name: None if feature[name] == NULL else feature[name] for name in names})
        for feature in layer.getFeatures()
    ]


def _by_basin(outcome: Outcome, *outputs: str) -> dict[int, Shape]:
    return {shape.values["basin"]: shape for output in outputs for shape in _shapes(outcome, output)}


def _has_lost_river(spot: Spot, km2_before: float) -> bool:
    share = spot.km2 / km2_before
    return not 1 / LIKE_FACTOR <= share <= LIKE_FACTOR if spot.moved else share < KEPT_SHARE


def _about_river(spot: Spot, has_lost_river: bool) -> list[str]:
    """Warn of an outlet that has moved, or has lost its river."""
    metres = max(spot.moved, 1)
    if not has_lost_river:
        return [tr("has moved {:,.0f} m, to stay on its river.").format(metres)] if spot.moved else []
    finding = tr("has lost the river that it was put on.")
    if spot.moved:
        finding = tr("has lost the river that it was put on, and has moved {:,.0f} m to another stream.").format(metres)
    return [f"{finding} ⟦→⟧ {tr('If it belongs elsewhere, drag it there.')}"]


def catchments_of(outcome: Outcome, edits: Sequence[Edit]) -> Iterator[Catchment | None]:
    """Yield the catchment of each of a run's outlets, or None. Outlets in one cell share one."""
    answer = outcome.answer
    polygons = _by_basin(outcome, "OUTPUT", "OUTPUT_POLYGONS")
    ways = _by_basin(outcome, "OUTPUT_DOWNSTREAM")
    paths = _by_basin(outcome, "OUTPUT_PATHS")
    basin_at: dict[str, int] = {}
    outlets = _shapes(outcome, "OUTPUT_OUTLETS")
    for edit, outlet, found, warnings in zip(edits, outlets, answer["spots"], answer["outlet_warnings"]):
        basin = basin_at.setdefault(outlet.geometry.asWkt(), outlet.values["basin"])
        if basin not in polygons:
            yield None
            continue
        spot = found and Spot(*found)
        has_lost_river = False
        if spot and edit.place.river:
            has_lost_river = _has_lost_river(spot, edit.place.river[0])
            warnings = [*_about_river(spot, has_lost_river), *warnings]
        land = QgsGeometry.createGeometryEngine(polygons[basin].geometry.constGet())
        land.prepareGeometry()
        way, path = ([lines[basin]] if basin in lines else [] for lines in (ways, paths))
        yield Catchment(polygons[basin], outlet, way, path, spot, has_lost_river, warnings, answer["warnings"], land)


def next_below(catchments: Mapping[int, Catchment]) -> dict[int, int]:
    """Find, by the outlets' numbers, the smallest other catchment that holds each outlet."""
    outlets = QgsSpatialIndex()
    for number, catchment in catchments.items():
        outlets.addFeature(number, catchment.outlet.geometry.boundingBox())
    below = {}
    for _, number in sorted(((catchment.km2, number) for number, catchment in catchments.items()), reverse=True):
        outer = catchments[number]
        for other in outlets.intersects(outer.polygon.geometry.boundingBox()):
            inner = catchments[other]
            if inner.km2 < outer.km2 and outer.land.contains(inner.outlet.geometry.constGet()):
                below[other] = number
    return below


def numbered_shapes(found: Sequence[tuple[Edit, Catchment]], below: Mapping[int, int]) -> dict[str, list[Shape]]:
    """Sort the shapes of some outlets by role, with the panel's numbers and names."""
    shapes: dict[str, list[Shape]] = {CATCHMENTS: [], OUTLETS: [], DOWNSTREAM: [], PATHS: []}
    for outlet, catchment in found:
        own: dict[str, Any] = {"basin": outlet.number, "downstream": below.get(outlet.number)}
        own["name"] = outlet.name or None
        by_role = {
            CATCHMENTS: [catchment.polygon],
            OUTLETS: [catchment.outlet],
            DOWNSTREAM: catchment.way_down,
            PATHS: catchment.longest_path,
        }
        for role, some in by_role.items():
            shapes[role] += [Shape(geometry, {**values, **own}) for geometry, values in some]
    return shapes
