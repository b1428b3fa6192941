"""The panel itself. It shows the session, and passes on what the user does."""

from __future__ import annotations

import html
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsGeometry, QgsPointXY, QgsProcessingUtils, QgsProject, QgsRectangle
from qgis.gui import QgsDockWidget, QgsMapTool
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog, QLabel, QProgressBar, QPushButton, QTabWidget, QVBoxLayout, QWidget

from ...algorithms.plumbing import desktop
from ...algorithms.plumbing.kinds import holds_bytes
from ...algorithms.plumbing.resources import tr
from ..getting_ready import GettingReady
from ..numba_check import NUMBA, is_forbidden, why_forbidden, written_step
from . import offers
from .dem_list import DemList
from .details import Details
from .editor import Editor
from .edits import CULVERT, OUTLET, WALL, Edit
from .map_tools import LineTool, OutletTool, act_on_key
from .overlays import Highlight
from .session import Session
from .settings import ReportDialog, SettingsDialog
from .tabs import CatchmentsTab, CrossingsTab, WaterTab
from .widgets import button, plain_label, row

CELLS_IN_VIEW = 160  # At the least, once the map has zoomed to something.


def _press(pressed: QPushButton, is_down: bool) -> None:
    """Show a button as down or up, and in bold too, since the dark themes draw it alike either way."""
    font = pressed.font()
    font.setBold(is_down)
    pressed.setFont(font)
    pressed.setChecked(is_down)


class Panel(QWidget):
    def __init__(self, iface: Any, getting_ready: GettingReady, dock: QgsDockWidget) -> None:
        super().__init__()
        self._dock = dock
        self._iface = iface
        self._canvas = canvas = iface.mapCanvas()
        self._getting_ready = getting_ready
        self._project = QgsProject.instance()
        self._note = ""  # About the last file written.
        self._to_open = ""
        self._selected: Any = None  # As the tabs last followed it.
        self.session = Session(self._project)
        self.editor = Editor(self.session)
        self.outlet_tool = OutletTool(canvas, self.editor)
        self.culvert_tool = LineTool(canvas, self.editor, CULVERT)
        self.wall_tool = LineTool(canvas, self.editor, WALL)
        self._highlight = Highlight(canvas)
        self._offer = partial(offers.values_for, self.session)
        desktop.OFFERS.append(self._offer)
        self._make_widgets()
        self._lay_out()
        for signal, slot in (*self._inside_connections(), *self._outside_connections()):
            signal.connect(slot)
        self.session.restore()
        self._list_dems()

    def _inside_connections(self) -> list[tuple[Any, Callable[..., None]]]:
        return [
            (self.culvert_tool.drawn, self._use_outlet_tool),
            (self.wall_tool.drawn, self._use_outlet_tool),
            (self.editor.changed, self._refresh),
            (self.editor.stepped, self._zoom_to_selection),
            (self.session.worker.progressed, self._show_progress),
            (self.session.written, self._show_file),
            (self.session.warned, self._show_warning),
            (self.catchments.noted, self._show_warning),
            (self.catchments.list.picked, self._show_selection),
            (self.crossings.list.picked, self._zoom_to_selection),
            (self.tabs.currentChanged, self._follow_tab),
            (self.details.place_clicked, self._zoom_to_place),
        ]

    def _outside_connections(self) -> list[tuple[Any, Callable[..., None]]]:
        return [
            (self._project.layersAdded, self._list_dems),
            (self._project.layersRemoved, self._list_dems),
            (self._canvas.mapToolSet, self._refresh),
            (self._canvas.destinationCrsChanged, self._refresh),
            (self._dock.visibilityChanged, self._list_dems),
            (self._dock.visibilityChanged, self._refresh),
            (self._getting_ready.changed, self.session.resume),
            (self._getting_ready.progressed, self._show_progress),
        ]

    def _tool_button(self, text: str, tip: str, picture: str, tool: QgsMapTool) -> QPushButton:
        made = button(text, tip, picture, partial(self._use, tool))
        made.setCheckable(True)
        return made

    def _make_widgets(self) -> None:
        session = self.session
        self.dems = DemList(session)
        tip = tr("Gaps, the sea, mapped rivers, land cover, units and more")
        self.settings_button = button(tr("Settings…"), tip, "mActionOptions.svg", self._edit_settings)
        tip = tr("Click a river for its catchment, or select and drag what is on the map")
        self.outlet_button = self._tool_button(tr("Catchment"), tip, "mActionCapturePoint.svg", self.outlet_tool)
        tip = tr("Lead a river under a road")
        self.culvert_button = self._tool_button(tr("Culvert"), tip, "mActionCaptureLine.svg", self.culvert_tool)
        tip = tr("Draw a levee or a kerb, which water must go round")
        self.wall_button = self._tool_button(tr("Wall"), tip, "mActionAddPolyline.svg", self.wall_tool)
        self.undo_button = button("", tr("Undo"), "mActionUndo.svg", session.undo)
        self.redo_button = button("", tr("Redo"), "mActionRedo.svg", session.redo)
        tip = tr("Open a report on all the catchments")
        self.report_button = button(tr("Report…"), tip, "mIconHtml.svg", self._ask_for_report)
        self.save_button = button(tr("Save…"), tr("Save the layers or the report"), "mActionFileSave.svg", self._save)
        self.cancel_button = button(tr("Cancel"), tr("Stop this work"), "mTaskCancel.svg", self._cancel)
        tip = tr("The map does not yet show all your edits")
        self.carry_on_button = button(tr("Carry on"), tip, "mActionRefresh.svg", session.carry_on)
        self.install_button = button(
            tr("Install Numba…"), tr("It asks first"), "mActionShowPluginManager.svg", self._getting_ready.install
        )
        self.status = plain_label()
        self.progress = QProgressBar()
        self.catchments = CatchmentsTab(self.editor)
        self.crossings = CrossingsTab(self.editor)
        self.water = WaterTab(self.editor)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.catchments, tr("Catchments"))
        self.tabs.addTab(self.crossings, tr("Crossings"))
        self.tabs.addTab(self.water, tr("Water"))
        self.details = Details(self.editor)

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(4)
        column.addLayout(row(QLabel(tr("DEM")), self.dems, self.settings_button, stretching=self.dems))
        column.addLayout(row(self.outlet_button, self.culvert_button, self.wall_button))
        column.addWidget(self.status)
        column.addWidget(self.install_button)
        column.addWidget(self.tabs)
        column.addWidget(self.details, 1)
        # Below the tabs, so that no button moves from under the mouse when work begins.
        column.addLayout(row(self.progress, self.cancel_button, self.carry_on_button))
        column.addLayout(row(self.undo_button, self.redo_button, self.report_button, self.save_button))
        self.status.setMinimumHeight(2 * self.status.fontMetrics().lineSpacing())

    def open_on_selection(self) -> None:
        """Open the panel on the selected layers, for the toolbar's button."""
        self._dock.setUserVisible(True)
        self.session.choose(*self.dems.sources_in(self._iface.layerTreeView().selectedLayers()))
        self._use_outlet_tool()

    def _list_dems(self, *_: Any) -> None:
        if not self._dock.isHidden():
            self.dems.fill()

    def _edit_settings(self) -> None:
        dialog = SettingsDialog(self, self.session.state.settings)
        if dialog.exec():
            self.session.set(dialog.settings())
        dialog.deleteLater()

    def _use(self, tool: QgsMapTool) -> None:
        self._canvas.setMapTool(tool)
        self._refresh()

    def _use_outlet_tool(self) -> None:
        self._use(self.outlet_tool)

    # The map.

    def _on_map(self, box: QgsRectangle) -> QgsRectangle | None:
        """Convert a box in the DEM's CRS, with room round it."""
        dem = self.session.dem
        if dem is None:
            return None
        side = max(1.4 * box.width(), 1.4 * box.height(), CELLS_IN_VIEW * dem.first.rasterUnitsPerPixelY())
        wider = QgsRectangle.fromCenterAndSize(box.center(), side, side)
        return self._canvas.mapSettings().layerExtentToOutputExtent(dem.first, wider)

    def _zoom_to(self, shape: QgsGeometry | None) -> None:
        if shape is not None and (extent := self._on_map(shape.boundingBox())):
            self._canvas.setExtent(extent)
            self._canvas.refresh()

    def _zoom_to_selection(self) -> None:
        self._zoom_to(self.editor.outline())

    def _show_selection(self) -> None:
        """Zoom to the selected catchment, unless its outlet is in view."""
        dem, chosen = self.session.dem, self.editor.selected
        points = chosen and self.editor.shape_of(chosen)
        if dem and points:
            outlet = self._canvas.mapSettings().layerToMapCoordinates(dem.first, QgsPointXY(*points[0]))
            if not self._canvas.extent().contains(outlet):
                self._zoom_to_selection()

    def _zoom_to_place(self, place: QgsPointXY) -> None:
        point, dem = QgsGeometry.fromPointXY(place), self.session.dem
        if dem:
            self._zoom_to(point)
            self._canvas.flashGeometries([point], dem.crs)

    # Files.

    def _ask_for_report(self) -> None:
        dialog = ReportDialog(self, self.session.state.settings)
        if dialog.exec():
            self.session.set(dialog.settings())
            self._to_open = QgsProcessingUtils.generateTempFilename("catchments.html")
            self.session.write(self._to_open)
        dialog.deleteLater()

    def _save(self) -> None:
        kinds = {tr("The layers, as a GeoPackage (*.gpkg)"): ".gpkg"}
        if self.report_button.isEnabled():
            kinds[tr("The report (*.html)")] = ".html"
        dialog = QFileDialog(self, tr("Save"), self._project.homePath(), ";;".join(kinds))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kinds[kind]))
        first = list(kinds)[-1 if self._note == self._report_note() else 0]
        dialog.selectNameFilter(first)
        dialog.setDefaultSuffix(kinds[first])
        dialog.selectFile("catchments")
        if dialog.exec():
            self.session.write(dialog.selectedFiles()[0])
        dialog.deleteLater()

    @staticmethod
    def _report_note() -> str:
        return tr("The report is open in your browser. Print it there, or keep it with Save….")

    def _show_file(self, path: str) -> None:
        if path == self._to_open:
            QDesktopServices.openUrl(QUrl.fromLocalFile(path))
            self._note = self._report_note()
        else:
            self._note = tr("Saved {}.").format(Path(path).name)

    # What it says.

    def _show_warning(self, text: str) -> None:
        self._iface.messageBar().pushMessage("Flowtile", html.escape(text), Qgis.MessageLevel.Warning, 0)

    def _show_progress(self, percent: float) -> None:
        self.progress.setValue(round(percent))

    def _cancel(self) -> None:
        if self._getting_ready.is_installing:
            self._getting_ready.cancel_installing()
        else:
            self.session.cancel()

    def _about_numba(self) -> str:
        """Say what there is to say about Numba, if anything."""
        if self._getting_ready.is_installing:
            return tr("Installing Numba…")
        complaint = NUMBA.complaint()
        if complaint and is_forbidden():
            return why_forbidden()
        needs_step = complaint and not (self._getting_ready.can_install or NUMBA.awaits_restart)
        return f"{complaint}\n{written_step()}" if needs_step else complaint

    def _advice(self) -> str:
        state, dem = self.session.state, self.session.dem
        tool = self._canvas.mapTool()
        if not state.sources:
            return tr("Add a DEM to the project, and choose it above.")
        if tool is self.culvert_tool:
            return tr("Click the channel on one side of the road, and then on the other.")
        if tool is self.wall_tool:
            return tr("Click along the wall, and end it with the right button.")
        what = tr("Click a river for its catchment.")
        if tool is not self.outlet_tool:
            what = tr("Press the button Catchment to work on the map.")
        elif self.outlet_tool.picks_crossings and self.editor.open_crossings:
            what = tr("Pick a crossing, and accept it or close it.")
        elif state.edits:
            what = tr("Click a river for its catchment, or drag what you have added.")
        if state.dems and dem and holds_bytes(dem.first):
            return tr("⚠ This raster holds only bytes, as a hillshade or a map does. Check that it is a DEM.")
        if state.directions:
            layer = self._project.mapLayer(state.directions)
            what += " " + tr("The flow is that of “{}”.").format(state.directions if layer is None else layer.name())
        return what if state.dems else what + " " + tr("Elevations and the report need its DEM.")

    def _refresh(self, *_: Any) -> None:
        self._refresh_status()
        self._refresh_buttons()
        self.dems.tick()
        self.tabs.setVisible(bool(self.session.folder or self.session.state.edits))
        for part in (self.catchments, self.crossings, self.water, self.details):
            part.refresh()
        self._follow_selection()

    def _refresh_status(self) -> None:
        session = self.session
        if session.doing or not session.state.sources:
            self._note = ""
        problem = f"⚠ {session.problem}" if session.problem else ""
        about_work = "\n".join(filter(None, (problem, session.doing)))
        # Not while QGIS starts with the panel closed.
        about_numba = self._about_numba() if session.state.sources or not self._dock.isHidden() else ""
        self.status.setText(about_numba or about_work or self._note or self._advice())
        self.install_button.setVisible(bool(about_numba) and self._getting_ready.can_install)
        is_busy = bool(session.doing) or self._getting_ready.is_installing
        self.progress.setVisible(is_busy)
        self.cancel_button.setVisible(is_busy)
        self.carry_on_button.setVisible(session.is_interrupted)

    def _refresh_buttons(self) -> None:
        state, stack = self.session.state, self.session.history.stack
        can_draw = bool(state.dems) and not state.directions
        for pressed, tool, is_enabled in (
            (self.outlet_button, self.outlet_tool, bool(state.sources)),
            (self.culvert_button, self.culvert_tool, can_draw),
            (self.wall_button, self.wall_tool, can_draw),
        ):
            _press(pressed, self._canvas.mapTool() is tool)
            pressed.setEnabled(is_enabled)
        self.undo_button.setEnabled(stack.canUndo())
        self.undo_button.setToolTip(tr("Undo {}").format(stack.undoText()))
        self.redo_button.setEnabled(stack.canRedo())
        self.redo_button.setToolTip(tr("Redo {}").format(stack.redoText()))
        self.report_button.setEnabled(bool(state.of_kind(OUTLET) and state.dems))
        self.save_button.setEnabled(self.session.folder is not None)

    def _follow_tab(self) -> None:
        self.outlet_tool.picks_crossings = self.tabs.currentWidget() is self.crossings
        if self.tabs.currentWidget() is self.water:
            QTimer.singleShot(0, self.water.begin_typing)  # After the click on the tab has moved the focus.
        self._refresh_status()

    def keyPressEvent(self, event: Any) -> None:
        if not act_on_key(self.editor, event):
            super().keyPressEvent(event)

    def _follow_selection(self) -> None:
        """Outline what is selected, and turn to its tab if it is another."""
        chosen = self.editor.selected
        if self._dock.isHidden():
            self._highlight.hide()
        else:
            self._highlight.show(self.editor)
        selected = chosen.key if isinstance(chosen, Edit) else chosen and "a crossing"
        if chosen and selected != self._selected:
            is_outlet = isinstance(chosen, Edit) and chosen.kind == OUTLET
            self.tabs.setCurrentWidget(self.catchments if is_outlet else self.crossings)
        self._selected = selected

    def close_down(self) -> None:
        """Let go of everything, for unloading."""
        for signal, slot in self._outside_connections():
            signal.disconnect(slot)
        desktop.OFFERS.remove(self._offer)
        self.session.close()
        self._highlight.hide()
        tools = self.outlet_tool, self.culvert_tool, self.wall_tool
        for tool in tools:
            self._canvas.unsetMapTool(tool)
        self.outlet_tool.area_at_cursor.close()
        for tool in tools:
            tool.deleteLater()
