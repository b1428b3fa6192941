"""Layers of the project whose files a run replaces."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.core import QgsCoordinateReferenceSystem, QgsDataProvider, QgsMapLayer, QgsProcessingContext
from qgis.PyQt.QtCore import QThread

from .layers import Location
from .styles import Style


def _layers_at(location: Location, context: QgsProcessingContext) -> list[QgsMapLayer]:
    project = context.project()
    if not project or project.thread() != QThread.currentThread():
        return []
    return [layer for layer in project.mapLayers().values() if location.overlaps(Location.of(layer))]


def save_statistics(replaced: Mapping[str, Location], context: QgsProcessingContext) -> None:
    """GDAL writes them as it closes a file. Done now, the run can still clear them away."""
    for location in replaced.values():
        for layer in _layers_at(location, context):
            layer.reload()


def show_results(replaced: Mapping[str, Location], styles: Mapping[str, Style], context: QgsProcessingContext) -> None:
    """Reloading is not enough: the layer would keep its old data type, extent and CRS."""
    for output, location in replaced.items():
        for layer in _layers_at(location, context):
            layer.reload()
            layer.setCrs(QgsCoordinateReferenceSystem())
            options = QgsDataProvider.ProviderOptions()
            options.transformContext = context.transformContext()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options, True)
            if layer.isValid() and output in styles:
                styles[output](layer)
            layer.triggerRepaint()
