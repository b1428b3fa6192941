"""The panel itself. It shows the session, and passes on what the user does."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsProcessingUtils, QgsProject, QgsRasterLayer
from qgis.gui import QgsCheckableComboBox, QgsDockWidget, QgsMapTool
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.plumbing.kinds import (
    FROM_A_DEM,
    PICTURE,
    could_join,
    holds_bytes,
    holds_elevations,
    kind_of,
    likeliest,
)
from ...algorithms.plumbing.resources import tr
from ...core.rasters.content import DIRECTION
from ..getting_ready import GettingReady
from ..numba_check import NUMBA, is_forbidden, why_forbidden, written_step
from . import summary
from .map_layers import is_ours
from .map_tools import CulvertTool, OutletTool
from .session import Session
from .settings import SettingsDialog
from .state import State


def _row(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row


def _button(text: str, tip: str, picture: str, do: Callable[[], Any]) -> QPushButton:
    button = QPushButton(QgsApplication.getThemeIcon(picture), text)
    button.setToolTip(tip)
    button.clicked.connect(lambda: do())
    return button


def _press(button: QPushButton, is_down: bool) -> None:
    """Show a button as down or up, and in bold too, since the dark themes draw it alike either way."""
    font = button.font()
    font.setBold(is_down)
    button.setFont(font)
    button.setChecked(is_down)


def _on_one_grid(one: QgsRasterLayer, other: QgsRasterLayer) -> bool:
    return (one.width(), one.height(), one.extent()) == (other.width(), other.height(), other.extent())


class Panel(QgsDockWidget):
    def __init__(self, iface: Any, getting_ready: GettingReady) -> None:
        super().__init__("Flowtile")
        self.setObjectName("FlowtilePanel")
        self._iface = iface
        self._getting_ready = getting_ready
        self._project = QgsProject.instance()
        self._note = ""  # About the last file written.
        self._to_open = ""
        self.session = Session(self._project)
        self.outlet_tool = OutletTool(iface.mapCanvas(), self.session)
        self.culvert_tool = CulvertTool(iface.mapCanvas(), self.session)
        self._make_widgets()
        self.culvert_tool.drawn.connect(self._use_outlet_tool)
        self.session.changed.connect(self._refresh)
        self.session.progressed.connect(self._show_progress)
        self.session.written.connect(self._show_file)
        self.session.warned.connect(self._show_warning)
        for signal, slot in self._outside_connections():
            signal.connect(slot)
        self.session.restore()

    def _outside_connections(self) -> list[tuple[Any, Callable[..., None]]]:
        return [
            (self._project.layersAdded, self._list_dems),
            (self._project.layersRemoved, self._list_dems),
            (self._iface.mapCanvas().mapToolSet, self._refresh),
            (self.visibilityChanged, self._list_dems),
            (self.visibilityChanged, self._refresh),
            (self._getting_ready.changed, self.session.resume),
            (self._getting_ready.progressed, self._show_progress),
        ]

    def _make_widgets(self) -> None:
        session = self.session
        self.dems = QgsCheckableComboBox()
        self.dems.setDefaultText(tr("Choose a DEM"))
        self.dems.setToolTip(tr("Tick several tiles to join them as one mosaic."))
        self.dems.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.dems.checkedItemsChanged.connect(self._take_ticked_dems)
        self.settings_button = _button(
            tr("Settings…"), tr("Gaps, the sea, mapped rivers and more"), "mActionOptions.svg", self._edit_settings
        )
        self.outlet_button = _button(
            tr("Catchment"), tr("Click a river on the map"), "mActionCapturePoint.svg", self._use_outlet_tool
        )
        self.culvert_button = _button(
            tr("Culvert"), tr("Lead a river under a road"), "mActionCaptureLine.svg", self._use_culvert_tool
        )
        self.undo_button = _button(
            tr("Undo"), tr("Take back the last click or culvert"), "mActionUndo.svg", session.undo
        )
        self.report_button = _button(
            tr("Report"), tr("Open a report on all the catchments"), "mIconHtml.svg", self._open_report
        )
        self.save_button = _button(tr("Save…"), tr("Save the layers or the report"), "mActionFileSave.svg", self._save)
        self.cancel_button = _button(tr("Cancel"), tr("Stop this work"), "mTaskCancel.svg", self._cancel)
        self.install_button = _button(
            tr("Install Numba…"), tr("It asks first"), "mActionShowPluginManager.svg", self._getting_ready.install
        )
        self.outlet_button.setCheckable(True)
        self.culvert_button.setCheckable(True)
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.progress = QProgressBar()
        self.listed = QComboBox()
        self.listed.currentIndexChanged.connect(self._show_catchment)
        self.listed.activated.connect(self._flash_catchment)
        self.remove_button = _button(
            tr("Remove"), tr("Remove this catchment"), "mActionDeleteSelected.svg", self._remove_catchment
        )
        self.text = QTextBrowser()

        self.setWidget(QWidget())
        column = QVBoxLayout(self.widget())
        first_row = _row(QLabel(tr("DEM")), self.dems, self.settings_button)
        first_row.setStretch(1, 1)
        column.addLayout(first_row)
        column.addLayout(_row(self.outlet_button, self.culvert_button, self.undo_button))
        column.addWidget(self.status)
        column.addWidget(self.install_button)
        column.addLayout(_row(self.progress, self.cancel_button))
        list_row = _row(self.listed, self.remove_button)
        list_row.setStretch(0, 1)
        column.addLayout(list_row)
        column.addWidget(self.text, 1)
        column.addLayout(_row(self.report_button, self.save_button))

    def open_on_selection(self) -> None:
        """Open the panel on the selected layers, for the toolbar's button."""
        self.setUserVisible(True)
        self.session.choose(*self._sources_in(self._iface.layerTreeView().selectedLayers()))
        self._use_outlet_tool()

    def _sources_in(self, layers: Sequence[Any]) -> tuple[list[str], dict[str, Any]]:
        """Choose the DEMs and the settings. A selection that brings nothing new changes nothing."""
        state = self.session.state
        selected = [layer for layer in layers if not is_ours(layer)]
        dems = [layer for layer in selected if holds_elevations(layer)]
        if state.sources:  # A hillshade that happens to be selected must not take the place of the DEM.
            dems = [layer for layer in dems if kind_of(layer) != PICTURE]
        directions = next((layer for layer in selected if kind_of(layer) == DIRECTION), None)
        if state.sources and {layer.id() for layer in (*dems, directions) if layer is not None} <= set(state.sources):
            return state.dems, state.settings
        if not dems and directions is None:
            likely = likeliest(self._project, None, (*FROM_A_DEM["INPUT"], DIRECTION))
            return ([], {}) if likely is None or is_ours(likely) else self._sources_in([likely])
        if directions is None:
            is_extended = {layer.id() for layer in dems} & set(state.dems) and not state.directions
            return [layer.id() for layer in dems], state.settings if is_extended else State().settings
        fitting = dems or [layer for layer in self._dems_in_project() if _on_one_grid(layer, directions)][:1]
        return [layer.id() for layer in fitting], {**State().settings, "DIRECTIONS": directions.id()}

    def _dems_in_project(self) -> list[QgsRasterLayer]:
        layers = sorted(self._project.mapLayers().values(), key=lambda layer: layer.name())
        return [layer for layer in layers if not is_ours(layer) and holds_elevations(layer)]

    def _list_dems(self, *_: Any) -> None:
        if self.isHidden():
            return
        self.dems.blockSignals(True)
        self.dems.clear()
        for layer in self._dems_in_project():
            self.dems.addItem(layer.name(), layer.id())
        self.dems.blockSignals(False)
        self._tick_dems()

    def _tick_dems(self) -> None:
        self.dems.blockSignals(True)
        for index in range(self.dems.count()):
            is_used = self.dems.itemData(index) in self.session.state.dems
            self.dems.setItemCheckState(index, Qt.CheckState.Checked if is_used else Qt.CheckState.Unchecked)
        self.dems.blockSignals(False)

    def _take_ticked_dems(self, *_: Any) -> None:
        state = self.session.state
        ticked = self.dems.checkedItemsData()
        kept = [dem for dem in state.dems if dem in ticked]
        added = [dem for dem in ticked if dem not in state.dems]
        used = [self._project.mapLayer(dem) for dem in kept]
        if used and not all(could_join(self._project.mapLayer(dem), used) for dem in added):
            self.session.choose(added, {})  # It is another DEM, and no tile of this one.
        elif kept + added != state.dems:
            self.session.choose(kept + added, state.settings)

    def _edit_settings(self) -> None:
        state = self.session.state
        dialog = SettingsDialog(self, state.settings)
        if dialog.exec():
            self.session.choose(state.dems, dialog.settings())
        dialog.deleteLater()

    def _use(self, tool: QgsMapTool) -> None:
        self._iface.mapCanvas().setMapTool(tool)
        self._refresh()

    def _use_outlet_tool(self) -> None:
        self._use(self.outlet_tool)

    def _use_culvert_tool(self) -> None:
        self._use(self.culvert_tool)

    def _open_report(self) -> None:
        self._to_open = QgsProcessingUtils.generateTempFilename("catchments.html")
        self.session.write(self._to_open)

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
        return tr("The report is open in your browser. Save… keeps it.")

    def _show_file(self, path: str) -> None:
        if path == self._to_open:
            QDesktopServices.openUrl(QUrl.fromLocalFile(path))
            self._note = self._report_note()
        else:
            self._note = tr("Saved {}.").format(Path(path).name)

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
        state = self.session.state
        tool = self._iface.mapCanvas().mapTool()
        if not state.sources:
            return tr("Add a DEM to the project, and choose it above.")
        if tool is self.culvert_tool:
            return tr("Click the channel on one side of the road, and then on the other.")
        what = (
            tr("Click a river for its catchment.")
            if tool is self.outlet_tool
            else tr("Press the button Catchment to add more.")
        )
        if state.dems and holds_bytes(self.session.grid_layer):
            return tr("⚠ This raster holds only bytes, as a hillshade or a map does. Check that it is a DEM.")
        if state.directions:
            layer = self._project.mapLayer(state.directions)
            what += " " + tr("The flow is that of “{}”.").format(state.directions if layer is None else layer.name())
        return what if state.dems else what + " " + tr("Elevations and the report need its DEM.")

    def _refresh(self, *_: Any) -> None:
        session = self.session
        state = session.state
        tool = self._iface.mapCanvas().mapTool()
        if session.doing:
            self._note = ""
        problem = f"⚠ {session.problem}" if session.problem else ""
        about_work = "\n".join(filter(None, (problem, session.doing)))
        # Not while QGIS starts with the panel closed.
        about_numba = self._about_numba() if state.sources or not self.isHidden() else ""
        self.status.setText(about_numba or about_work or self._note or self._advice())
        self.install_button.setVisible(bool(about_numba) and self._getting_ready.can_install)
        is_busy = bool(session.doing) or self._getting_ready.is_installing
        self.progress.setVisible(is_busy)
        self.cancel_button.setVisible(is_busy)
        _press(self.outlet_button, tool is self.outlet_tool)
        _press(self.culvert_button, tool is self.culvert_tool)
        self.outlet_button.setEnabled(bool(state.sources))
        self.culvert_button.setEnabled(bool(state.dems) and not state.directions)
        self.undo_button.setEnabled(bool(state.edits))
        self.report_button.setEnabled(bool(state.clicks and state.dems))
        self.save_button.setEnabled(session.folder is not None)
        self._tick_dems()
        self._list_catchments()

    def _list_catchments(self) -> None:
        titles = [summary.title_of(*pair) for pair in enumerate(self.session.catchments, start=1)]
        if titles != [self.listed.itemText(index) for index in range(self.listed.count())]:
            self.listed.clear()
            self.listed.addItems(titles)
            self.listed.setCurrentIndex(len(titles) - 1)
        self.listed.setVisible(bool(titles))
        self.remove_button.setVisible(bool(titles))
        self._show_catchment()

    def _show_catchment(self, *_: Any) -> None:
        catchments = self.session.catchments
        index = self.listed.currentIndex()
        shown = catchments[index] if 0 <= index < len(catchments) else None
        self.text.setHtml(summary.as_html(shown, self.session.state))

    def _flash_catchment(self, index: int) -> None:
        catchment = self.session.catchments[index]
        layer = self.session.grid_layer
        if catchment and layer is not None:
            self._iface.mapCanvas().flashGeometries([catchment.polygon.geometry], layer.crs())

    def _remove_catchment(self) -> None:
        self.session.remove(self.listed.currentIndex())

    def close_down(self) -> None:
        """Let go of everything, for unloading."""
        for signal, slot in self._outside_connections():
            signal.disconnect(slot)
        self.session.close()
        for tool in (self.outlet_tool, self.culvert_tool):
            self._iface.mapCanvas().unsetMapTool(tool)
        self.outlet_tool.close()
        for tool in (self.outlet_tool, self.culvert_tool):
            tool.deleteLater()
