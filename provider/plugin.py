"""What QGIS loads and unloads."""

from __future__ import annotations

import sys
from typing import Any, Callable

import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTimer, QTranslator, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon

from ..algorithms.plumbing import manual
from ..algorithms.plumbing.base import Algorithm
from ..algorithms.plumbing.resources import PLUGIN_FOLDER, icon, tr
from ..core.installing import own_numba
from .provider import FlowtileProvider

MENU = "&Flowtile"


class FlowtilePlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: FlowtileProvider | None = None
        self.dock: Any = None
        self.getting_ready: Any = None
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
        from .getting_ready import GettingReady
        from .panel.dock import Dock

        self.getting_ready = GettingReady(self._iface)
        self.dock = Dock(self._iface, self.getting_ready)
        button = self._add_action(icon("flowtile"), tr("Rivers and catchments"), self._open_panel)
        button.setToolTip(tr("Flowtile: see the rivers of the selected DEM, and click for catchments"))
        self._iface.addToolBarIcon(button)
        self._add_action(icon("catchments"), tr("Catchments from DEM…"), _open_catchments)
        self._add_action(QgsApplication.getThemeIcon("mActionHelpContents.svg"), tr("Manual"), _open_manual)
        self._install = self._add_action(QIcon(), tr("Install Numba…"), self.getting_ready.install)
        self._remove = self._add_action(QIcon(), tr("Remove Numba…"), self.getting_ready.remove)
        self.getting_ready.changed.connect(self._show_numba_actions)
        QTimer.singleShot(0, self.getting_ready.begin)

    def _open_panel(self) -> None:
        self.dock.panel().open_on_selection()

    def _show_numba_actions(self) -> None:
        self._install.setVisible(self.getting_ready.can_install)
        self._remove.setVisible(bool(own_numba.all_installed()))

    def _add_action(self, picture: QIcon, text: str, do: Callable[[], Any]) -> Any:
        from qgis.PyQt.QtWidgets import QAction

        action = QAction(picture, text)
        action.triggered.connect(lambda: do())
        self._iface.addPluginToMenu(MENU, action)
        self.actions.append(action)
        return action

    def unload(self) -> None:
        if self.dock:
            self.getting_ready.close()
            self.dock.close_down()
        for action in self.actions:
            self._iface.removePluginMenu(MENU, action)
            self._iface.removeToolBarIcon(action)
        if self._provider:
            Algorithm.detach_all(FlowtileProvider())
            QgsApplication.processingRegistry().removeProvider("flowtile")
        QCoreApplication.removeTranslator(self._translator)
        self._provider = None
        self.dock = self.getting_ready = None
        self.actions = []
        _list_modules_for_unloading()


def _open_catchments() -> None:
    import processing

    processing.execAlgorithmDialog("flowtile:catchments")


def _open_manual() -> None:
    QDesktopServices.openUrl(QUrl(manual.address("first-catchment.md")))


def _list_modules_for_unloading() -> None:
    """List every module for unloading. QGIS knows those that import statements named, but not their packages."""
    package = __name__.partition(".")[0]
    listed = getattr(qgis.utils, "_plugin_modules", {}).get(package, set())
    listed.update(name for name in list(sys.modules) if name.startswith(f"{package}."))
