"""The layers that the panel works on, and where things lie on them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)

from .edits import Place, Points, geometry_of


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """Name a CRS such that any QGIS can read it. The ids of a user's own hold only in their profile."""
    if crs.authid() and not crs.authid().startswith("USER"):
        return crs.authid()
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


class DemLayers:
    """The tiles of a DEM, or directions that have none. The first gives the CRS and the cells."""

    def __init__(self, layers: Sequence[QgsRasterLayer]) -> None:
        self.layers = layers
        self.first = layers[0]
        self.crs = self.first.crs()
        self.crs_text = crs_text(self.crs)

    @classmethod
    def of(cls, ids: Sequence[str], project: QgsProject) -> DemLayers | None:
        layers = [layer for layer in map(project.mapLayer, ids) if layer is not None and layer.isValid()]
        return cls(layers) if layers else None

    @property
    def extent(self) -> QgsRectangle:
        whole = QgsRectangle(self.first.extent())
        for layer in self.layers:
            whole.combineExtentWith(layer.extent())
        return whole

    def points_of(self, place: Place) -> Points | None:
        """Put a place in this CRS. None if that has no room for it."""
        if place.crs in ("", self.crs_text) or not self.crs_text:
            return place.points
        to_here = QgsCoordinateTransform(QgsCoordinateReferenceSystem(place.crs), self.crs, QgsProject.instance())
        try:
            return tuple(tuple(to_here.transform(*point)) for point in place.points)
        except QgsCsException:
            return None

    def meets(self, points: Points | None) -> bool:
        """Tell whether a point or a line may lie on the DEM. Longitudes may differ from its own by a whole turn."""
        if points is None:
            return False
        turns = (0, -360, 360) if self.crs.isGeographic() else (0,)
        boxes = [geometry_of(tuple((x + turn, y) for x, y in points)).boundingBox() for turn in turns]
        return any(layer.extent().intersects(box) for layer in self.layers for box in boxes)

    def diagonal(self) -> Place:
        """Return the diagonal of the extent, by which to tell later whether another DEM is of the same land."""
        box = self.extent
        return Place(self.crs_text, ((box.xMinimum(), box.yMinimum()), (box.xMaximum(), box.yMaximum())))

    def metres_per_unit(self) -> tuple[float, float]:
        """Measure a unit of the map on the ground, eastwards and northwards, in the middle of the DEM."""
        ground = QgsDistanceArea()
        ground.setSourceCrs(self.crs, QgsProject.instance().transformContext())
        if self.crs.isValid():
            ground.setEllipsoid(self.crs.ellipsoidAcronym())
        middle = self.first.extent().center()
        step = self.first.rasterUnitsPerPixelY()
        east, north = QgsPointXY(middle.x() + step, middle.y()), QgsPointXY(middle.x(), middle.y() + step)
        return ground.measureLine(middle, east) / step or 1.0, ground.measureLine(middle, north) / step or 1.0

    def cell_metres(self) -> float:
        across, down = self.metres_per_unit()
        return math.sqrt(across * self.first.rasterUnitsPerPixelX() * down * self.first.rasterUnitsPerPixelY())

    def elevation_at(self, x: float, y: float) -> float:
        """Read an elevation in the DEM's unit, or NaN."""
        point = QgsPointXY(x, y)
        holding = (layer for layer in self.layers if layer.extent().contains(point))
        samples = (layer.dataProvider().sample(point, 1) for layer in holding)
        return next((value for value, has_data in samples if has_data), math.nan)
