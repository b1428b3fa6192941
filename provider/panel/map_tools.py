"""The panel's tools on the map: one that adds outlets and selects and moves anything, and one that draws lines."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from qgis.core import QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsPointXY, QgsProject, QgsWkbTypes
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QKeyEvent, QKeySequence

from ...algorithms.plumbing.styles import LEADING_CROSSINGS, LEAST_ON_SCREEN
from ...core.common import colours
from ...core.common.options import Aim, ListedCrossing
from .crossings import rank_of
from .editor import Editor, line_of
from .edits import CULVERT, KINDS, OUTLET, Edit, Points, geometry_of
from .map_styles import drawn_km2
from .overlays import AreaAtCursor

REACH_IN_PIXELS = 6
LEAST_DRAG = 4  # In pixels.


def act_on_key(editor: Editor, event: QKeyEvent) -> bool:
    """Undo, redo or delete. Returns whether the key means any of those."""
    is_ctrl_y = event.key() == Qt.Key.Key_Y and event.modifiers() == Qt.KeyboardModifier.ControlModifier
    if event.matches(QKeySequence.StandardKey.Undo):
        editor.session.undo()
    elif event.matches(QKeySequence.StandardKey.Redo) or is_ctrl_y:
        editor.session.redo()
    elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
        editor.delete()
    else:
        return False
    return True


class _Tool(QgsMapTool):
    def __init__(self, canvas: QgsMapCanvas, editor: Editor) -> None:
        super().__init__(canvas)
        self._editor = editor
        self._session = editor.session
        self._band: QgsRubberBand | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)

    def _on_grid(self, point: QgsPointXY) -> QgsPointXY | None:
        """Put a point in the DEM's CRS. None with no DEM, or where that CRS has no place for it."""
        dem = self._session.dem
        if dem is None:
            return None
        with suppress(QgsCsException):
            on_map = self.canvas().mapSettings().destinationCrs()
            return QgsCoordinateTransform(on_map, dem.crs, QgsProject.instance()).transform(point)
        return None

    def _sketch(self, kind: str, points: Points) -> None:
        """Show a line or an outlet that is not yet an edit."""
        dem = self._session.dem
        if self._band is None:
            self._band = QgsRubberBand(self.canvas(), QgsWkbTypes.GeometryType.LineGeometry)
        self._band.setColor(
            QColor({OUTLET: colours.OUTLET, CULVERT: colours.CROSSINGS[CULVERT]}.get(kind, colours.WALL))
        )
        self._band.setWidth(3)
        self._band.setIconSize(10)
        self._band.setToGeometry(geometry_of(points), dem.crs if dem else None)

    def drop(self) -> None:
        """Give up what is being drawn or dragged."""
        if self._band:
            self.canvas().scene().removeItem(self._band)
        self._band = None

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.drop()
        elif act_on_key(self._editor, event):
            event.ignore()  # Which tells QGIS not to act on it too.

    def deactivate(self) -> None:
        self.drop()
        super().deactivate()


class _Grip(NamedTuple):
    """An edit that the mouse button went down on."""

    edit: Edit
    points: Points
    vertex: int | None  # None for all of it.
    place: QgsPointXY
    pixel: QPoint

    def moved_to(self, place: QgsPointXY) -> Points:
        east, north = place.x() - self.place.x(), place.y() - self.place.y()
        moves = [self.vertex in (None, index) for index in range(len(self.points))]
        return tuple((x + east, y + north) if move else (x, y) for (x, y), move in zip(self.points, moves))


class OutletTool(_Tool):
    """A click adds an outlet, or selects what is there. A drag moves an edit, or one vertex of it."""

    def __init__(self, canvas: QgsMapCanvas, editor: Editor) -> None:
        super().__init__(canvas, editor)
        self.area_at_cursor = AreaAtCursor(canvas, editor.session)
        self.picks_crossings = False  # Or a newcomer's first click might find one in place of a catchment.
        self._grip: _Grip | None = None
        self._is_pressed = False  # With the left button, and not given up since.

    def _place_and_reach(self, point: QgsPointXY) -> tuple[QgsPointXY, float] | None:
        """Put a point on the DEM, with the reach of a click in the units of that."""
        place = self._on_grid(point)
        beside = self._on_grid(QgsPointXY(point.x(), point.y() + REACH_IN_PIXELS * self.canvas().mapUnitsPerPixel()))
        return None if place is None or beside is None else (place, place.distance(beside))

    def aim_at(self, point: QgsPointXY) -> Aim | None:
        dem, found = self._session.dem, self._place_and_reach(point)
        if dem is None or found is None:
            return None
        place, reach = found
        return Aim(place.x(), place.y(), reach / dem.first.rasterUnitsPerPixelY(), drawn_km2(self.canvas().scale()))

    def _grip_at(self, event: QgsMapMouseEvent) -> _Grip | None:
        """Find the edit in reach: the nearest outlet, or else the nearest culvert or wall."""
        found = self._place_and_reach(event.mapPoint())
        if found is None:
            return None
        place, reach = found
        for kind in KINDS:
            shown = [
                (edit, points) for edit in self._session.state.of_kind(kind) if (points := self._editor.shape_of(edit))
            ]
            distances = [geometry_of(points).distance(QgsGeometry.fromPointXY(place)) for _, points in shown]
            if distances and min(distances) <= reach:
                edit, points = shown[distances.index(min(distances))]
                apart, vertex = min((place.distance(*point), index) for index, point in enumerate(points))
                return _Grip(edit, points, vertex if apart <= reach else None, place, event.pixelPoint())
        return None

    def _crossing_at(self, point: QgsPointXY) -> ListedCrossing | None:
        """Find the nearest crossing in reach, of those that the map shows with a dot."""
        crossings, found = self._session.results.crossings, self._place_and_reach(point)
        if not (crossings and found and self.picks_crossings):
            return None
        place = QgsGeometry.fromPointXY(found[0])
        least_metres = LEAST_ON_SCREEN * self.canvas().scale()
        dotted = [
            crossing
            for crossing in crossings.within(place.buffer(found[1], 4))
            if rank_of(crossing) <= LEADING_CROSSINGS or crossing.values["length_m"] >= least_metres
        ]
        return min(dotted, key=lambda crossing: geometry_of(line_of(crossing)).distance(place), default=None)

    def _dragged_to(self, event: QgsMapMouseEvent) -> Points | None:
        grip, place = self._grip, self._on_grid(event.mapPoint())
        if grip is None or place is None or (event.pixelPoint() - grip.pixel).manhattanLength() < LEAST_DRAG:
            return None
        return grip.moved_to(place)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        self.drop()
        self._is_pressed = event.button() == Qt.MouseButton.LeftButton
        self._grip = self._grip_at(event) if self._is_pressed else None
        if self._grip:
            self._editor.select(self._grip.edit)

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._grip and (points := self._dragged_to(event)):
            self._sketch(self._grip.edit.kind, points)
        if not self._grip or self._grip.edit.kind == OUTLET:
            self.area_at_cursor.look_up(self.aim_at(event.mapPoint()), event.pixelPoint())

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        grip, dragged, is_wanted = self._grip, self._dragged_to(event), self._is_pressed
        self.drop()
        aim = self.aim_at(event.mapPoint())
        if not is_wanted or aim is None:
            return
        if grip and dragged and grip.edit.kind == OUTLET:
            self._editor.move_outlet(grip.edit, aim)
        elif grip and dragged:
            self._editor.move_line(grip.edit, dragged)
        elif not grip and (crossing := self._crossing_at(event.mapPoint())):
            self._editor.select(crossing)
        elif not grip:
            self._editor.add_outlet(aim)

    def drop(self) -> None:
        self._grip = None
        self._is_pressed = False
        super().drop()

    def deactivate(self) -> None:
        self.area_at_cursor.hide()
        super().deactivate()


class LineTool(_Tool):
    """Draws a culvert with two clicks, or a wall with any number and then the right button."""

    drawn = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, editor: Editor, kind: str) -> None:
        super().__init__(canvas, editor)
        self._kind = kind
        self._points: Points = ()

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        place = self._on_grid(event.mapPoint())
        is_left = event.button() == Qt.MouseButton.LeftButton
        if is_left and place is not None and tuple(place) not in self._points[-1:]:
            self._points += (tuple(place),)
            self._sketch(self._kind, self._points)
        if not is_left or (self._kind == CULVERT and len(self._points) == 2):
            self._finish()

    def _finish(self) -> None:
        points = self._points
        self.drop()
        if len(points) > 1:
            self._editor.add_line(self._kind, points)
            self.drawn.emit()

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._points and (place := self._on_grid(event.mapPoint())) is not None:
            self._sketch(self._kind, (*self._points, tuple(place)))

    def drop(self) -> None:
        self._points = ()
        super().drop()
