"""The panel's place in QGIS's window. It stays empty until the panel is needed, which spares QGIS's start that work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt

from ..getting_ready import GettingReady
from . import ENTRY

if TYPE_CHECKING:
    from .panel import Panel


class Dock(QgsDockWidget):
    def __init__(self, iface: Any, getting_ready: GettingReady) -> None:
        super().__init__("Flowtile")
        self.setObjectName("FlowtilePanel")
        self._iface = iface
        self._getting_ready = getting_ready
        self._project = QgsProject.instance()
        self._panel: Panel | None = None
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self)
        self.hide()
        self.visibilityChanged.connect(self._make_panel_if_needed)
        self._project.readProject.connect(self._make_panel_if_needed)
        self._make_panel_if_needed()

    def panel(self) -> Panel:
        """Return the panel, which the first call makes."""
        if self._panel is None:
            from .panel import Panel

            self._panel = Panel(self._iface, self._getting_ready, self)
            self.setWidget(self._panel)
            self._panel.show()
        return self._panel

    def _make_panel_if_needed(self, *_: Any) -> None:
        saved_work, _is_there = self._project.readEntry(*ENTRY)
        if saved_work or not self.isHidden():
            self.panel()

    def close_down(self) -> None:
        """Let go of everything, for unloading."""
        self.visibilityChanged.disconnect(self._make_panel_if_needed)
        self._project.readProject.disconnect(self._make_panel_if_needed)
        if self._panel is not None:
            self._panel.close_down()
        self._iface.removeDockWidget(self)
        self.deleteLater()
