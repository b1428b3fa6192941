"""The panel's settings, with the widgets and the labels of Catchments from DEM."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import NULL, QgsProcessingContext, QgsProcessingFeatureSourceDefinition, QgsProject
from qgis.gui import QgsGui, QgsProcessingGui, QgsProcessingParameterWidgetContext
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QFormLayout, QWidget

from ...algorithms.catchments import Catchments
from ...algorithms.plumbing import desktop, manual
from ...algorithms.plumbing.layers import property_of
from ...algorithms.plumbing.parameters import plain_label
from ...algorithms.plumbing.resources import tr
from .state import SETTINGS

DEPTHS_AND_WIDTHS = ("SEA_LEVEL", "BURN_DEPTH", "CULVERT_REACH", "BARRIER_WIDTH", "MAX_CUT", "WALL_HEIGHT")


def _storable(value: Any) -> Any:
    """Make a value fit to store. A layer counts whole, since a selection in it does not last."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        return property_of(value, "source").staticValue()
    return None if value == NULL or value == "" else value


class SettingsDialog(QDialog):
    def __init__(self, parent: QWidget, settings: Mapping[str, Any]) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Flowtile settings"))
        # The widgets point to these for as long as they live.
        self._algorithm = Catchments().create()
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        widget_context = QgsProcessingParameterWidgetContext()
        widget_context.setProject(QgsProject.instance())
        desktop.allow_automatic(self._algorithm.parameterDefinition("BREACH_DISTANCE"))
        form = QFormLayout(self)
        self.wrappers = {}
        for name in SETTINGS:
            parameter = self._algorithm.parameterDefinition(name)
            if name in DEPTHS_AND_WIDTHS:
                parameter.setMetadata({"widget_wrapper": {"decimals": 2}})
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                parameter, QgsProcessingGui.WidgetType.Standard
            )
            wrapper.setWidgetContext(widget_context)
            widget = wrapper.createWrappedWidget(self._context)
            wrapper.setParameterValue(settings.get(name, parameter.defaultValue()), self._context)
            widget.setToolTip(parameter.help())
            if isinstance(widget, QCheckBox):
                widget.setText("")
            form.addRow(plain_label(parameter), widget)
            self.wrappers[name] = wrapper
        desktop.name_automatic(self.wrappers["BREACH_DISTANCE"])
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel | kinds.Help)
        buttons.helpRequested.connect(lambda: QDesktopServices.openUrl(QUrl(manual.address("wrong-rivers.md"))))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)

    def settings(self) -> dict[str, Any]:
        """Return the settings that differ from the defaults of scripts."""
        values = {name: _storable(wrapper.parameterValue()) for name, wrapper in self.wrappers.items()}
        defaults = {name: _storable(self._algorithm.parameterDefinition(name).defaultValue()) for name in SETTINGS}
        return {name: value for name, value in values.items() if value is not None and value != defaults[name]}
