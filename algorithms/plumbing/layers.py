"""What the core needs to know of a QGIS layer. Call these on the thread that owns the layer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsFields,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsRasterRange,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QThread

from ...core import FlowtileError, Raster
from ...core.jobs.publishing import same_file
from .resources import tr

BANDS = {"INPUT": "BAND", "WEIGHTS": "WEIGHTS_BAND", "ACCUMULATION": None}


class Location(NamedTuple):
    """A file, and a layer in it or "" for all of it."""

    path: str
    layer: str = ""

    @classmethod
    def of(cls, layer: QgsMapLayer) -> Location | None:
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        return cls(parts["path"], parts.get("layerName") or "") if parts.get("path") else None

    def overlaps(self, other: Location | None) -> bool:
        if other is None or not same_file(self.path, other.path):
            return False
        return not self.layer or not other.layer or self.layer.lower() == other.layer.lower()


def as_raster(layer: QgsRasterLayer, band: int) -> Raster:
    if layer.providerType() != "gdal" or "|option:" in layer.source():
        raise FlowtileError(
            tr(
                "The layer “{}” is not a file that GDAL opens by its name alone. Right-click it, choose "
                "Export > Save As, save it as a GeoTIFF, and use that."
            ).format(layer.name())
        )
    provider = layer.dataProvider()
    if not 1 <= band <= layer.bandCount():
        return Raster(layer.source(), band)  # The core says what is wrong with it.
    scale, offset = provider.bandScale(band), provider.bandOffset(band)
    own_crs = layer.crs().isValid() and layer.crs() != provider.crs()
    return Raster(
        layer.source(),
        band,
        nodata=[_stored_range(shown, scale, offset) for shown in provider.userNoDataValues(band)],
        use_declared_nodata=provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
        crs=layer.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if own_crs else None,
    )


def _stored_range(shown: QgsRasterRange, scale: float, offset: float) -> tuple[float, float]:
    """QGIS compares its nodata ranges with unpacked values, and leaves an open end as NaN."""
    low = -math.inf if math.isnan(shown.min()) else shown.min()
    high = math.inf if math.isnan(shown.max()) else shown.max()
    if (scale, offset) == (1, 0):
        return low, high
    low, high = sorted(((low - offset) / scale, (high - offset) / scale))
    return low - 1e-6, high + 1e-6


class Point(NamedTuple):
    x: float
    y: float
    name: str
    attributes: list[Any]


def as_points(
    source: QgsProcessingFeatureSource, crs: QgsCoordinateReferenceSystem, context: QgsProcessingContext
) -> list[Point]:
    """Each part of each feature, in the raster's CRS. One with no position there keeps its number, at NaN."""
    if QgsWkbTypes.geometryType(source.wkbType()) != QgsWkbTypes.GeometryType.PointGeometry:
        raise FlowtileError(tr("OUTLETS is not a layer of points. Choose one that is."))
    request = QgsFeatureRequest()
    if crs.isValid():
        request.setDestinationCrs(crs, context.transformContext())
    points: list[Point] = []
    # Selected features come in no particular order.
    for feature in sorted(source.getFeatures(request), key=lambda feature: feature.id()):
        label = next((f", “{value[:40]}”" for value in feature.attributes() if isinstance(value, str) and value), "")
        for x, y in [(part.x(), part.y()) for part in feature.geometry().vertices()] or [(math.nan, math.nan)]:
            name = tr("Outlet {} (feature {}{})").format(len(points) + 1, feature.id(), label)
            points.append(Point(x, y, name, feature.attributes()))
    return points


class Layers:
    """All that a run needs from its input layers."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, values: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self.rasters: dict[str, Raster] = {}
        self.points: list[Point] | None = None
        self.point_fields = QgsFields()
        self.points_location: Location | None = None
        for name, band_name in BANDS.items():
            definition = algorithm.parameterDefinition(name)
            if definition and (values.get(name) or not definition.checkValueIsAcceptable(None)):
                layer = algorithm.parameterAsRasterLayer(values, name, context)
                if layer is None:
                    raise FlowtileError(algorithm.invalidRasterError(values, name))
                unset = band_name is None or values.get(band_name) in (None, "", -1)
                self.rasters[name] = as_raster(
                    layer, 1 if unset else algorithm.parameterAsInt(values, band_name, context)
                )
                if name == "INPUT":
                    self.crs, self.cells = layer.crs(), layer.width() * layer.height()
        if algorithm.parameterDefinition("OUTLETS") and values.get("OUTLETS") not in (None, ""):
            self._read_points(algorithm, values, context)

    def _read_points(
        self, algorithm: QgsProcessingAlgorithm, values: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        source = algorithm.parameterAsSource(values, "OUTLETS", context)
        if source is None:
            raise FlowtileError(algorithm.invalidSourceError(values, "OUTLETS"))
        self.points, self.point_fields = as_points(source, self.crs, context), source.fields()
        chosen = values["OUTLETS"]
        whole = chosen.source if isinstance(chosen, QgsProcessingFeatureSourceDefinition) else chosen
        layer = algorithm.parameterAsVectorLayer({"OUTLETS": whole}, "OUTLETS", context)
        self.points_location = None if layer is None else Location.of(layer)


def reload_layers_at(locations: Sequence[Location], context: QgsProcessingContext) -> None:
    """Make the project's layers reopen files that a run replaces.

    Before the run, that saves their old statistics while the run can still clear them. After it, they show the result.
    """
    project = context.project()
    if locations and project and project.thread() == QThread.currentThread():
        for layer in project.mapLayers().values():
            if any(location.overlaps(Location.of(layer)) for location in locations):
                layer.reload()
                layer.triggerRepaint()
