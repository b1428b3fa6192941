"""The panel's settings, with the widgets and the labels of Catchments from DEM."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from qgis.core import NULL, QgsProcessingContext, QgsProcessingFeatureSourceDefinition, QgsProject
from qgis.gui import QgsGui, QgsProcessingGui, QgsProcessingParameterWidgetContext
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QFormLayout, QTabWidget, QVBoxLayout, QWidget

from ...algorithms.catchments import Catchments
from ...algorithms.plumbing import desktop, manual
from ...algorithms.plumbing.layers import property_of
from ...algorithms.plumbing.parameters import label_of, plain_label
from ...algorithms.plumbing.resources import tr
from .map_layers import is_ours
from .state import OF_LAND, OF_REPORT, OF_RIVERS, OF_ROADS

DEPTHS_AND_WIDTHS = ("SEA_LEVEL", "BURN_DEPTH", "CULVERT_REACH", "BARRIER_WIDTH", "MAX_CUT", "WALL_HEIGHT", "DEM_ERROR")


@cache
def label_of_setting(keyword: str) -> str:
    return label_of(Catchments().create(), keyword)


def _storable(value: Any) -> Any:
    """Make a value fit to store. A layer counts whole, since a selection in it does not last."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        return property_of(value, "source").staticValue()
    if isinstance(value, list):  # The widget gives the layers' files, which would not move with the project.
        layers = QgsProject.instance().mapLayers().values()
        ids = {layer.source(): layer.id() for layer in layers if not is_ours(layer)}
        return [ids.get(item, item) for item in value] or None
    return None if value == NULL or value == "" else value


class _Dialog(QDialog):
    """Shows some of the settings."""

    def __init__(self, parent: QWidget, title: str, settings: Mapping[str, Any]) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(460)
        self._settings = settings
        # The widgets point to these for as long as they live.
        self._algorithm = Catchments().create()
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        desktop.allow_automatic(self._algorithm.parameterDefinition("BREACH_DISTANCE"))
        self.wrappers: dict[str, Any] = {}

    def _form(self, names: Sequence[str]) -> QWidget:
        widget_context = QgsProcessingParameterWidgetContext()
        widget_context.setProject(QgsProject.instance())
        page = QWidget()
        form = QFormLayout(page)
        for name in names:
            parameter = self._algorithm.parameterDefinition(name)
            if name in DEPTHS_AND_WIDTHS:
                parameter.setMetadata({"widget_wrapper": {"decimals": 2}})
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                parameter, QgsProcessingGui.WidgetType.Standard
            )
            wrapper.setWidgetContext(widget_context)
            widget = wrapper.createWrappedWidget(self._context)
            wrapper.setParameterValue(self._settings.get(name, parameter.defaultValue()), self._context)
            widget.setToolTip(parameter.help())
            if isinstance(widget, QCheckBox):
                widget.setText("")
            form.addRow(plain_label(parameter), widget)
            self.wrappers[name] = wrapper
        return page

    def _lay_out(self, content: QWidget, help_page: str) -> None:
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel | kinds.Help)
        buttons.helpRequested.connect(lambda: QDesktopServices.openUrl(QUrl(manual.address(help_page))))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        column.addWidget(content)
        column.addWidget(buttons)

    def settings(self) -> dict[str, Any]:
        """Return the values of its settings. Those at the defaults of scripts are None."""
        values = {name: _storable(wrapper.parameterValue()) for name, wrapper in self.wrappers.items()}
        defaults = {name: _storable(self._algorithm.parameterDefinition(name).defaultValue()) for name in values}
        return {name: None if value == defaults[name] else value for name, value in values.items()}


class SettingsDialog(_Dialog):
    def __init__(self, parent: QWidget, settings: Mapping[str, Any]) -> None:
        super().__init__(parent, tr("Flowtile settings"), settings)
        tabs = QTabWidget()
        tabs.addTab(self._form(OF_RIVERS), tr("Rivers"))
        tabs.addTab(self._form(OF_ROADS), tr("Roads and walls"))
        tabs.addTab(self._form((*OF_LAND, "REPORT_UNITS", "DEM_ERROR")), tr("Land cover and units"))
        desktop.name_automatic(self.wrappers["BREACH_DISTANCE"])
        self._lay_out(tabs, "wrong-rivers.md")


class ReportDialog(_Dialog):
    def __init__(self, parent: QWidget, settings: Mapping[str, Any]) -> None:
        super().__init__(parent, tr("Report"), settings)
        self._lay_out(self._form(OF_REPORT), "site-study.md")
        self.wrappers["TITLE"].wrappedWidget().setFocus()
