"""The panel's tabs: the list of catchments, that of crossings, and the water."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Union

from qgis.gui import QgsDoubleSpinBox
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QListWidget, QVBoxLayout, QWidget

from ...algorithms.plumbing.resources import tr
from ...core import FlowtileError
from ...core.common.options import ListedCrossing
from . import summary, water
from .editor import Editor
from .edits import CULVERT, OUTLET, WALL, Edit
from .gauges import GaugesDialog
from .map_tools import act_on_key
from .state import OF_WATER
from .widgets import button, plain_label, row

ROWS_IN_VIEW = 5
Listed = Union[Edit, ListedCrossing]


class _List(QListWidget):
    """Follows the selection, and sets it."""

    picked = pyqtSignal()  # By the user.

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self._listed: Sequence[Listed] = []
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.currentRowChanged.connect(self._pick)
        self.itemClicked.connect(lambda item: self._pick(self.row(item)))

    def _pick(self, index: int) -> None:
        if 0 <= index < len(self._listed):
            self._editor.select(self._listed[index])
            self.picked.emit()

    def show_these(self, listed: Sequence[Listed]) -> None:
        self._listed = listed
        selected = self._editor.selected
        self.blockSignals(True)
        while self.count() > len(listed):
            self.takeItem(self.count() - 1)
        self.addItems([""] * (len(listed) - self.count()))
        for index, one in enumerate(listed):
            self.item(index).setText(summary.title_of(self._editor.session, one))
        self.setCurrentRow(listed.index(selected) if selected in listed else -1)
        self.blockSignals(False)
        row_height = max(self.sizeHintForRow(0), self.fontMetrics().height())
        self.setFixedHeight(ROWS_IN_VIEW * row_height + 2 * self.frameWidth())

    def keyPressEvent(self, event: Any) -> None:
        if not act_on_key(self._editor, event):
            super().keyPressEvent(event)


def _column(tab: QWidget) -> QVBoxLayout:
    column = QVBoxLayout(tab)
    column.setContentsMargins(4, 4, 4, 4)
    return column


class CatchmentsTab(QWidget):
    noted = pyqtSignal(str)

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self.list = _List(editor)
        self.gauges_button = button(
            tr("Gauges…"), tr("Load a layer of points as outlets"), "mIconPointLayer.svg", self._load_gauges
        )
        tip = tr("Route the DEM four more times with noise, to see which areas hold")
        self.check_button = button(tr("Check"), tip, "algorithms/mAlgorithmCheckGeometry.svg", editor.session.check)
        column = _column(self)
        column.addWidget(self.list)
        column.addLayout(row(self.gauges_button, self.check_button))

    def refresh(self) -> None:
        state = self._editor.session.state
        outlets = state.of_kind(OUTLET)
        self.list.show_these(outlets)
        self.check_button.setEnabled(bool(outlets and state.dems and not state.directions))

    def _load_gauges(self) -> None:
        dialog = GaugesDialog(self)
        if dialog.exec():
            self.take_gauges(dialog)
        dialog.deleteLater()

    def take_gauges(self, dialog: GaugesDialog) -> None:
        dem = self._editor.session.dem
        try:
            gauges, left_out = dialog.gauges(dem) if dem else ([], 0)
        except FlowtileError as error:
            self.noted.emit(str(error))
            return
        if gauges:
            self._editor.add_gauges(gauges)
        if left_out or not gauges:
            self.noted.emit(
                tr("Gauges loaded: {:,}. Left out, as they are not on the DEM: {:,}.").format(len(gauges), left_out)
            )


class CrossingsTab(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self.list = _List(editor)
        self.nothing = plain_label()
        self.nothing.setText(
            tr("No road or dam lies across the streams, or the cells are over 15 m and too coarse to show one.")
        )
        self.accept_button = button(
            tr("Accept"), tr("Make it a culvert, and go to the next"), "mIconSuccess.svg", editor.accept
        )
        self.close_button = button(
            tr("Close it"),
            tr("There is no pipe here: build a wall along the bank"),
            "mActionAddPolyline.svg",
            editor.close_crossing,
        )
        self.catchment_button = button(
            tr("Its catchment"), tr("Add an outlet here"), "mActionCapturePoint.svg", editor.add_its_catchment
        )
        column = _column(self)
        column.addWidget(self.list)
        column.addWidget(self.nothing, 1)
        column.addLayout(row(self.accept_button, self.close_button, self.catchment_button))

    def refresh(self) -> None:
        editor = self._editor
        state = editor.session.state
        listed: list[Listed] = [*state.of_kind(CULVERT), *state.of_kind(WALL), *editor.open_crossings]
        self.list.show_these(listed)
        self.list.setVisible(bool(listed))
        self.nothing.setVisible(not listed)
        self.accept_button.setEnabled(editor.can_settle)
        self.close_button.setEnabled(editor.can_settle)
        self.catchment_button.setEnabled(editor.crossing is not None)


class WaterTab(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._session = editor.session
        self._shown: Any = None  # The settings that the widgets were last set to.
        self.kind = QComboBox()
        self.kind.addItem(tr("Rain"), "RAIN")
        self.kind.addItem(tr("Rise of the rivers"), "RISE")
        self.kind.activated.connect(self._change_kind)
        self.amount = QgsDoubleSpinBox()
        self.amount.setRange(0, 100_000)
        self.amount.setClearValue(0, tr("None"))
        self.amount.setKeyboardTracking(False)
        self.amount.valueChanged.connect(self._take_amount)
        self.text = plain_label()
        column = _column(self)
        column.addLayout(row(self.kind, self.amount, stretching=self.amount))
        column.addWidget(self.text)
        column.addStretch()

    def _change_kind(self) -> None:
        self._session.set(dict.fromkeys(name for name in OF_WATER if name != self.kind.currentData()))
        self.begin_typing()

    def begin_typing(self) -> None:
        self.amount.setFocus()
        self.amount.selectAll()

    def _take_amount(self, amount: float) -> None:
        setting = self.kind.currentData()
        factor = water.unit_of(setting, self._session.state.units).factor
        self._session.set({**dict.fromkeys(OF_WATER), setting: amount / factor or None})

    def _show_settings(self) -> None:
        state = self._session.state
        for setting in state.values(OF_WATER):
            self.kind.setCurrentIndex(self.kind.findData(setting))
        setting = self.kind.currentData()
        unit = water.unit_of(setting, state.units)
        shown = setting, unit, state.settings.get(setting, 0)
        if shown != self._shown:  # Or it would wipe out what is being typed.
            self._shown = shown
            self.amount.blockSignals(True)
            self.amount.setSuffix(f" {unit.symbol}")
            self.amount.setDecimals(1 if unit.symbol == "mm" else 2)
            self.amount.setSingleStep(10 if unit.symbol == "mm" else 0.5)
            self.amount.setValue(state.settings.get(setting, 0) * unit.factor)
            self.amount.blockSignals(False)

    def refresh(self) -> None:
        session = self._session
        self.setEnabled(bool(session.state.dems))
        self._show_settings()
        limits = {
            "RAIN": tr("Nothing soaks in, and water passes a road only at a culvert."),
            "RISE": tr("All the streams rise by as much. This is screening, and no hydraulic model."),
        }[self.kind.currentData()]
        found = water.summary(session.state) if session.shows_water else tr("Type an amount, and press Enter.")
        self.text.setText(f"{found}\n{limits}")
