"""What QGIS loads and unloads."""

from __future__ import annotations

import sys
from typing import Any, Callable

import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator, QUrl
from qgis.PyQt.QtGui import QDesktopServices

from ..algorithms.plumbing import manual
from ..algorithms.plumbing.base import Algorithm
from ..algorithms.plumbing.resources import PLUGIN_FOLDER, icon, tr
from .provider import FlowtileProvider

MENU = "&Flowtile"


class FlowtilePlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: FlowtileProvider | None = None
        self.tool: Any = None
        self.actions: list[Any] = []
        self._translator = QTranslator()
        if self._translator.load(f"flowtile_{QgsApplication.locale()}", str(PLUGIN_FOLDER / "i18n")):
            QCoreApplication.installTranslator(self._translator)

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = FlowtileProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if not self._iface:
            return
        from .map_tool import CatchmentTool

        self.tool = CatchmentTool(self._iface)
        catchments = self._add_action("catchments", tr("Catchments from DEM…"), _open_catchments)
        click = self._add_action(
            "basins", tr("Click for catchment"), lambda: self._iface.mapCanvas().setMapTool(self.tool)
        )
        click.setCheckable(True)
        self.tool.setAction(click)
        self._add_action(
            "flowtile", tr("Manual"), lambda: QDesktopServices.openUrl(QUrl(manual.address("first-catchment.md")))
        )
        for action in (catchments, click):
            self._iface.addToolBarIcon(action)

    def _add_action(self, picture: str, text: str, do: Callable[[], Any]) -> Any:
        from qgis.PyQt.QtWidgets import QAction

        action = QAction(icon(picture), text)
        action.triggered.connect(lambda: do())
        self._iface.addPluginToMenu(MENU, action)
        self.actions.append(action)
        return action

    def unload(self) -> None:
        if self.tool:
            self.tool.cancel()
            self._iface.mapCanvas().unsetMapTool(self.tool)
        for action in self.actions:
            self._iface.removePluginMenu(MENU, action)
            self._iface.removeToolBarIcon(action)
        if self._provider:
            Algorithm.detach_all(FlowtileProvider())
            QgsApplication.processingRegistry().removeProvider("flowtile")
        QCoreApplication.removeTranslator(self._translator)
        self._provider = None
        self.tool = None
        self.actions = []
        _list_modules_for_unloading()


def _open_catchments() -> None:
    import processing

    processing.execAlgorithmDialog("flowtile:catchments")


def _list_modules_for_unloading() -> None:
    """QGIS unloads the modules that import statements named, and so misses the packages on the way to them."""
    package = __name__.partition(".")[0]
    listed = getattr(qgis.utils, "_plugin_modules", {}).get(package, set())
    listed.update(name for name in list(sys.modules) if name.startswith(f"{package}."))
