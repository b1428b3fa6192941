"""Click for catchment: each click on the map adds the land that drains there to a scratch layer."""

from __future__ import annotations

import html
import weakref
from collections.abc import Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsGeometry,
    QgsMemoryProviderUtils,
    QgsPointXY,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsTask,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsMapToolEmitPoint

from ..algorithms.plumbing import styles
from ..algorithms.plumbing.fields import Layout
from ..algorithms.plumbing.layers import as_raster
from ..algorithms.plumbing.resources import tr
from ..core import Cancelled, Feedback, FlowtileError, Options, Raster
from ..core.rasters.gdal_calls import try_open
from .numba_check import require_libraries

FIELDS = (("basin", int), ("area_km2", float), ("edge_cells", int))
TOLERANCE_IN_PIXELS = 8


class _Listener(Feedback):
    def __init__(self, task: QgsTask) -> None:
        self._task = weakref.proxy(task)  # The task owns its listener.
        self.warnings: list[str] = []

    def warning(self, text: str) -> None:
        self.warnings.append(text)

    def progress(self, fraction: float) -> None:
        self._task.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        return self._task.isCanceled()


class Search(QgsTask):
    def __init__(self, raster: Raster, point: QgsPointXY, tolerance: float, crs: QgsCoordinateReferenceSystem) -> None:
        super().__init__(tr("Finding the catchment"))
        self._request = raster, (point.x(), point.y()), tolerance
        self.crs = crs
        self.listener = _Listener(self)
        self.shapes: list[bytes] = []
        self.outlet: Any = None
        self.error = ""

    def _keep(self, wkb: bytes, values: Sequence[Any]) -> None:
        self.shapes.append(wkb)

    def run(self) -> bool:
        try:
            require_libraries()
            from ..core.api import catchment_at

            options = Options(feedback=self.listener, scratch_folder=QgsProcessingUtils.tempFolder())
            self.outlet = catchment_at(*self._request, self._keep, options)
        except Cancelled:
            return False
        except FlowtileError as error:
            self.error = error.worded(
                lambda keyword: tr("“{}” of Basins").format(keyword.replace("_", " ").capitalize())
            )
        except QgsProcessingException as error:
            self.error = str(error)
        return True


def _content_of(layer: Any) -> str | None:
    dataset = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal" and try_open(layer.source())
    return dataset.GetMetadataItem("FLOWTILE_CONTENT") if dataset else None


class CatchmentTool(QgsMapToolEmitPoint):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mapCanvas())
        self._iface = iface
        self._layer_id = ""
        self._clicks = 0
        self._directions_id = ""
        self._message = None
        self.searches: list[Search] = []
        self.canvasClicked.connect(lambda point, _: self.click(point))

    def _tell(self, text: str, level: Any, seconds: int = 10) -> None:
        bar = self._iface.messageBar()
        if self._message in bar.items():  # Or it would show again after this one, with an earlier click's area.
            bar.popWidget(self._message)
        bar.pushMessage("Flowtile", html.escape(text), level, seconds)
        self._message = bar.currentItem()

    def directions(self) -> QgsRasterLayer | None:
        """Flowtile's own, the selected one first; or else the selected raster, or the one last used."""
        project = QgsProject.instance()
        selected = self._iface.activeLayer()
        last = project.mapLayer(self._directions_id)
        layers = [selected, *(node.layer() for node in project.layerTreeRoot().findLayers())]
        directions = next((layer for layer in layers if _content_of(layer) == "direction"), None)
        return directions or (selected if isinstance(selected, QgsRasterLayer) else last)

    def click(self, point: QgsPointXY) -> None:
        layer = self.directions()
        canvas = self.canvas()
        if layer is None:
            self._tell(
                tr(
                    "Select a raster of flow directions first. Flowtile's Drainage from DEM, in the Processing "
                    "Toolbox, makes one."
                ),
                Qgis.MessageLevel.Warning,
            )
            return
        self._directions_id = layer.id()
        to_raster = QgsCoordinateTransform(canvas.mapSettings().destinationCrs(), layer.crs(), QgsProject.instance())
        beside = QgsPointXY(point.x(), point.y() + TOLERANCE_IN_PIXELS * canvas.mapUnitsPerPixel())
        try:
            place = to_raster.transform(point)
            tolerance = place.distance(to_raster.transform(beside)) / layer.rasterUnitsPerPixelY()
            search = Search(as_raster(layer, 1, f"“{layer.name()}”"), place, tolerance, layer.crs())
        except QgsCsException:
            self._tell(
                tr("That point has no position in the CRS of “{}”.").format(layer.name()), Qgis.MessageLevel.Warning
            )
        except FlowtileError as error:
            self._tell(str(error), Qgis.MessageLevel.Critical, 0)
        else:
            self.searches.append(search)
            search.taskCompleted.connect(lambda: self._show(search))
            search.taskTerminated.connect(lambda: self.searches.remove(search))
            QgsApplication.taskManager().addTask(search)

    def _scratch_layer(self, crs: QgsCoordinateReferenceSystem) -> QgsVectorLayer:
        project = QgsProject.instance()
        layer = project.mapLayer(self._layer_id)
        if layer is None or layer.crs() != crs:
            polygons = QgsWkbTypes.Type.MultiPolygon
            layer = QgsMemoryProviderUtils.createMemoryLayer(
                tr("Clicked catchments"), Layout(FIELDS).fields, polygons, crs
            )
            styles.basin_polygons(layer)
            project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
            self._layer_id = layer.id()
            self._clicks = 0
        return layer

    def _show(self, search: Search) -> None:
        self.searches.remove(search)
        if not search.shapes:
            self._tell(
                search.error or " ".join(search.listener.warnings), Qgis.MessageLevel.Warning, 0 if search.error else 10
            )
            return
        layer = self._scratch_layer(search.crs)
        shape = QgsGeometry()
        outlet = search.outlet
        shape.fromWkb(search.shapes[0])
        self._clicks += 1
        feature = QgsFeature(layer.fields())
        feature.setGeometry(shape)
        feature.setAttributes([self._clicks, outlet.total_km2, outlet.edge_cells])
        layer.dataProvider().addFeature(feature)
        layer.updateExtents()
        layer.triggerRepaint()
        area = tr("Catchment {}: {:,.6g} km².").format(self._clicks, outlet.total_km2)
        warnings = search.listener.warnings
        self._tell(" ".join([area, *warnings]), Qgis.MessageLevel.Warning if warnings else Qgis.MessageLevel.Success)

    def cancel(self) -> None:
        for search in list(self.searches):
            search.cancel()
