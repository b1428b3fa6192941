"""What QGIS loads and unloads."""

from __future__ import annotations

import sys
from typing import Any

import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

from ..algorithms.plumbing.resources import PLUGIN_FOLDER, icon, tr
from .provider import FlowtileProvider

EXAMPLE_MODEL = PLUGIN_FOLDER / "models" / "dem_to_catchments.model3"
MENU = "&Flowtile"


class FlowtilePlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: FlowtileProvider | None = None
        self._action: Any = None
        self._translator = QTranslator()
        if self._translator.load(f"flowtile_{QgsApplication.locale()}", str(PLUGIN_FOLDER / "i18n")):
            QCoreApplication.installTranslator(self._translator)

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = FlowtileProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        from qgis.PyQt.QtWidgets import QAction

        self.initProcessing()
        if self._iface:
            self._action = QAction(icon("flowtile"), tr("Open the model “DEM to catchments”…"))
            self._action.triggered.connect(lambda: self.open_example_model())
            self._iface.addPluginToMenu(MENU, self._action)

    def open_example_model(self) -> Any:
        from processing.modeler.ModelerDialog import ModelerDialog

        designer = ModelerDialog.create()
        designer.loadModel(str(EXAMPLE_MODEL))
        # Saving must ask for a new name: an upgrade replaces the plugin's own copy.
        designer.model().setSourceFilePath("")
        designer.show()
        return designer

    def unload(self) -> None:
        if self._action:
            self._iface.removePluginMenu(MENU, self._action)
        if self._provider:
            QgsApplication.processingRegistry().removeProvider("flowtile")
        QCoreApplication.removeTranslator(self._translator)
        self._provider = self._action = None
        _list_modules_for_unloading()


def _list_modules_for_unloading() -> None:
    """QGIS unloads the modules that import statements named, and so misses the packages on the way to them."""
    package = __name__.partition(".")[0]
    listed = getattr(qgis.utils, "_plugin_modules", {}).get(package, set())
    listed.update(name for name in list(sys.modules) if name.startswith(f"{package}."))
