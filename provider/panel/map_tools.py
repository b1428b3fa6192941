"""The panel's two tools: one for outlets, which shows what drains under the cursor, and one for culverts."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsPointXY,
    QgsProcessingException,
    QgsProject,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsRubberBand, QgsVertexMarker
from qgis.PyQt.QtCore import QEvent, QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QLabel

from ...algorithms.panel_steps import ACCUMULATION_FILE, river_near
from ...core import FlowtileError
from ...core.common.options import Aim
from ...core.common.wording import significant
from ..numba_check import NUMBA
from .river_styles import drawn_km2
from .session import Session
from .steps import with_drawn_rivers

REACH_IN_PIXELS = 6
BESIDE_THE_CURSOR = QPoint(16, 12)


class _Tool(QgsMapTool):
    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(canvas)
        self._session = session
        self.setCursor(Qt.CursorShape.CrossCursor)

    def _to_grid(self) -> QgsCoordinateTransform | None:
        layer = self._session.grid_layer
        if layer is None:
            return None
        return QgsCoordinateTransform(self.canvas().mapSettings().destinationCrs(), layer.crs(), QgsProject.instance())

    def _on_grid(self, point: QgsPointXY) -> QgsPointXY | None:
        """Put a point in the DEM's CRS. None with no DEM, or where that CRS has no place for it."""
        to_grid = self._to_grid()
        with suppress(QgsCsException):
            return to_grid.transform(point) if to_grid else None
        return None


def _look_up(accumulation: str, aim: Aim) -> Any:
    # Either Numba does not load, of which the panel hears, or the routing has just been replaced.
    with suppress(QgsProcessingException, FlowtileError):
        NUMBA.require()
        return river_near(accumulation, aim)
    return None


class OutletTool(_Tool):
    _looked_up = pyqtSignal(object)

    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(canvas, session)
        self.label = QLabel(canvas)
        self.label.setStyleSheet("color: #111; background: #fff; border: 1px solid #888; padding: 1px 3px")
        self.label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.label.hide()
        self._marker: QgsVertexMarker | None = None
        # One look-up runs at a time, away from the map's thread. Of those that come meanwhile, only the last counts.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="flowtile-cursor")
        self._is_looking = False
        self._next: Aim | None = None
        self._looked_up.connect(self._show, Qt.ConnectionType.QueuedConnection)
        self._is_on_map = False
        canvas.viewport().installEventFilter(self)
        canvas.extentsChanged.connect(self._hide)
        session.changed.connect(self._hide)

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Leave:
            self._is_on_map = False
            self._hide()
        return False

    def aim_at(self, point: QgsPointXY) -> Aim | None:
        canvas = self.canvas()
        layer = self._session.grid_layer
        place = self._on_grid(point)
        beside = self._on_grid(QgsPointXY(point.x(), point.y() + REACH_IN_PIXELS * canvas.mapUnitsPerPixel()))
        if layer is None or place is None or beside is None or not layer.isValid():
            return None
        return Aim(
            place.x(), place.y(), place.distance(beside) / layer.rasterUnitsPerPixelY(), drawn_km2(canvas.scale())
        )

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (aim := self.aim_at(event.mapPoint())):
            self._session.click(aim)

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        self._is_on_map = True
        self.label.move(event.pixelPoint() + BESIDE_THE_CURSOR)
        self._next = self.aim_at(event.mapPoint())
        self._look_up_next()

    def _look_up_next(self) -> None:
        folder = self._session.folder
        if self._is_looking or not (self._next and folder) or NUMBA.problem():
            return
        aim = with_drawn_rivers(self._session.state, self._next)
        self._next = None
        self._is_looking = True
        self._thread.submit(_look_up, str(folder / ACCUMULATION_FILE), aim).add_done_callback(self._looked_up.emit)

    def _show(self, done: Future[Any]) -> None:
        self._is_looking = False
        self._hide()
        to_grid = self._to_grid()
        if self.canvas().mapTool() is not self or to_grid is None:
            return
        if self._is_on_map and (spot := done.result()):
            self.label.setText(f"{significant(spot.km2, 3)} km²")
            self.label.adjustSize()
            self.label.show()
            self._marker = QgsVertexMarker(self.canvas())
            self._marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
            self._marker.setPenWidth(2)
            self._marker.setCenter(self.toMapCoordinates(self._session.grid_layer, QgsPointXY(spot.x, spot.y)))
        self._look_up_next()

    def _hide(self) -> None:
        self.label.hide()
        if self._marker:
            self.canvas().scene().removeItem(self._marker)
        self._marker = None

    def deactivate(self) -> None:
        self._next = None
        self._hide()
        super().deactivate()

    def close(self) -> None:
        self.canvas().viewport().removeEventFilter(self)
        self.canvas().extentsChanged.disconnect(self._hide)
        self._looked_up.disconnect(self._show)
        self._thread.shutdown()
        self.label.deleteLater()


class CulvertTool(_Tool):
    """A click on each side of the road."""

    drawn = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(canvas, session)
        self._start: QgsPointXY | None = None
        self._line: QgsRubberBand | None = None

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        place = self._on_grid(event.mapPoint())
        if event.button() != Qt.MouseButton.LeftButton or place is None:
            self._drop()
        elif self._start is None:
            self._start = place
            self._line = QgsRubberBand(self.canvas(), QgsWkbTypes.GeometryType.LineGeometry)
            self._line.setColor(QColor("#ff2fd0"))
            self._line.setWidth(3)
            self._line.addPoint(event.mapPoint())
        elif place != self._start:
            self._session.add_culvert(self._start, place)
            self._drop()
            self.drawn.emit()

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._line:
            self._line.movePoint(event.mapPoint())

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._drop()

    def _drop(self) -> None:
        if self._line:
            self.canvas().scene().removeItem(self._line)
        self._start = self._line = None

    def deactivate(self) -> None:
        self._drop()
        super().deactivate()
