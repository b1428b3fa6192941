"""What the panel draws over the map: the area that drains under the cursor, and the outline of the selection."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from qgis.core import QgsPointXY, QgsProcessingException, QgsWkbTypes
from qgis.gui import QgsMapCanvas, QgsRubberBand, QgsVertexMarker
from qgis.PyQt.QtCore import QEvent, QObject, QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QLabel

from ...algorithms.panel_steps import ACCUMULATION_FILE, finding_rivers
from ...core import FlowtileError
from ...core.common.options import Aim, Spot
from ..numba_check import NUMBA
from .editor import Editor
from .session import Session
from .steps import with_drawn_rivers

BESIDE_THE_CURSOR = QPoint(16, 12)


def _look_up(accumulation: str, aim: Aim) -> Spot | None:
    # Either Numba does not load, of which the panel hears, or the routing has just been replaced.
    with suppress(QgsProcessingException, FlowtileError):
        NUMBA.require()
        with finding_rivers(accumulation) as finder:
            return finder.of_click(aim)
    return None


class AreaAtCursor(QObject):
    """Marks the cell on which a click would land, and says what drains there."""

    _looked_up = pyqtSignal(object)

    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__()
        self._canvas = canvas
        self._session = session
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
        self._is_wanted = False
        canvas.viewport().installEventFilter(self)
        canvas.extentsChanged.connect(self._clear)
        session.changed.connect(self._clear)

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Leave:
            self.hide()
        return False

    def look_up(self, aim: Aim | None, pixel: QPoint) -> None:
        self._is_wanted = True
        self.label.move(pixel + BESIDE_THE_CURSOR)
        self._next = aim
        self._look_up_next()

    def _look_up_next(self) -> None:
        folder = self._session.folder
        if self._is_looking or not (self._next and folder) or NUMBA.problem():
            return
        aim = with_drawn_rivers(self._session.state, self._next)
        self._next = None
        self._is_looking = True
        self._thread.submit(_look_up, str(folder / ACCUMULATION_FILE), aim).add_done_callback(self._looked_up.emit)

    def _show(self, done: Future[Spot | None]) -> None:
        self._is_looking = False
        self._clear()
        dem = self._session.dem
        if self._is_wanted and dem and (spot := done.result()):
            self.label.setText(self._session.state.units.area(spot.km2))
            self.label.adjustSize()
            self.label.show()
            self._marker = QgsVertexMarker(self._canvas)
            self._marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
            self._marker.setPenWidth(2)
            place = QgsPointXY(spot.x, spot.y)
            self._marker.setCenter(self._canvas.mapSettings().layerToMapCoordinates(dem.first, place))
        self._look_up_next()

    def _clear(self) -> None:
        self.label.hide()
        if self._marker:
            self._canvas.scene().removeItem(self._marker)
        self._marker = None

    def hide(self) -> None:
        self._is_wanted = False
        self._next = None
        self._clear()

    def close(self) -> None:
        self._canvas.viewport().removeEventFilter(self)
        self._canvas.extentsChanged.disconnect(self._clear)
        self._looked_up.disconnect(self._show)
        self._thread.shutdown()
        self.label.deleteLater()


class Highlight:
    """Outlines what is selected, in the colour that QGIS has for that."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._band: QgsRubberBand | None = None

    def show(self, editor: Editor) -> None:
        self.hide()
        outline, dem = editor.outline(), editor.session.dem
        if outline is None or dem is None:
            return
        colour = QColor(self._canvas.mapSettings().selectionColor())
        is_polygon = outline.type() == QgsWkbTypes.GeometryType.PolygonGeometry
        colour.setAlpha(170 if is_polygon else 130)
        self._band = QgsRubberBand(self._canvas, outline.type())
        self._band.setStrokeColor(colour)
        self._band.setFillColor(QColor(Qt.GlobalColor.transparent))
        self._band.setWidth(2 if is_polygon else 12)
        self._band.setToGeometry(outline, dem.crs)

    def hide(self) -> None:
        if self._band:
            self._canvas.scene().removeItem(self._band)
        self._band = None
