"""In the desktop: the offer to install Numba, the installing itself, and compiling ahead."""

from __future__ import annotations

import html
from contextlib import suppress
from functools import partial
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsNetworkAccessManager
from qgis.gui import QgsMessageBar
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QUrl, pyqtSignal
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyQuery
from qgis.PyQt.QtWidgets import QApplication, QMessageBox, QPushButton

from ..algorithms.plumbing import desktop
from ..algorithms.plumbing.resources import tr
from ..core import Cancelled, FlowtileError
from ..core.common.wording import size_text
from ..core.installing import installer, own_numba, precompiling
from . import numba_check
from .numba_check import NUMBA
from .tasks import WaitingTask

INDEX = "https://pypi.org"
# Some builds of Numba crash only beside the libraries of a QGIS that has started.
START_QGIS = """
import os
os.environ.update(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=os.getcwd(), QGIS_AUTH_DB_DIR_PATH=os.getcwd())
try:
    import qgis.core, qgis.gui
except ImportError:
    pass
else:
    application = qgis.core.QgsApplication([], False)
    application.initQgis()
"""
SECONDS_OF_GOOD_NEWS = 8


def _proxy() -> str:
    """Return the proxy that QGIS would use for the package index, as a URL. Empty for none."""
    factory = QgsNetworkAccessManager.instance().proxyFactory()
    proxy = factory.queryProxy(QNetworkProxyQuery(QUrl(INDEX)))[0]
    if not proxy.hostName():
        return ""
    url = QUrl()
    url.setScheme("socks5h" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http")
    url.setHost(proxy.hostName())
    url.setPort(proxy.port())
    if proxy.user():
        url.setUserName(proxy.user())
        url.setPassword(proxy.password())
    return url.toEncoded().data().decode()


def _host() -> installer.Host:
    certificates = QgsApplication.authManager().trustedCaCertsPemText().data().decode("ascii", "ignore")
    exempt = [QUrl.fromUserInput(address).host() for address in QgsNetworkAccessManager.instance().noProxyList()]
    return installer.Host(_proxy(), tuple(exempt), certificates, START_QGIS)


class GettingReady(QObject):
    changed = pyqtSignal()  # Numba has been missed, installed or removed, or an attempt has begun or ended.
    progressed = pyqtSignal(float)  # Of installing, in per cent.

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._installing: WaitingTask | None = None
        self._compiling: WaitingTask | None = None
        self._notices: list[Any] = []  # Items of message bars.
        self._is_closed = False
        NUMBA.missed.connect(self._offer, Qt.ConnectionType.QueuedConnection)

    @property
    def is_installing(self) -> bool:
        return self._installing is not None

    @property
    def can_install(self) -> bool:
        is_needed = bool(NUMBA.problem()) and not NUMBA.awaits_restart
        return is_needed and not self.is_installing and numba_check.can_install()

    def begin(self) -> None:
        """Begin what is due, once QGIS has started."""
        if self._is_closed:
            return
        own_numba.sweep()
        self._compile_ahead()
        self.changed.emit()

    def close(self) -> None:
        """Stop all work, for unloading."""
        self._is_closed = True
        NUMBA.missed.disconnect(self._offer)
        self._withdraw_notices()
        for task in filter(None, (self._installing, self._compiling)):
            task.cancel()

    def _withdraw_notices(self) -> None:
        for item in self._notices:
            if not sip.isdeleted(item):
                item.dismiss()
        self._notices = []

    def _bars(self) -> list[QgsMessageBar]:
        """List the main window's message bar, and those of any of Processing's dialogs, which may hide it."""
        return [self._iface.messageBar(), *(dialog.messageBar() for dialog in desktop.open_dialogs())]

    def _offer(self) -> None:
        self.changed.emit()
        if not self.can_install:
            return
        self._withdraw_notices()
        for bar in self._bars():
            item = QgsMessageBar.createMessage(html.escape(NUMBA.complaint()))
            button = QPushButton(tr("Install Numba…"))
            button.clicked.connect(lambda: self.install(), Qt.ConnectionType.QueuedConnection)
            item.layout().addWidget(button)
            self._notices.append(bar.pushWidget(item, Qgis.MessageLevel.Warning))

    def _tell(self, text: str, level: Any, seconds: int = 0) -> None:
        for bar in self._bars():
            item = QgsMessageBar.createMessage("Flowtile", html.escape(text))
            self._notices.append(bar.pushWidget(item, level, seconds))

    def _box(self, icon: Any, text: str, details: str) -> QMessageBox:
        parent = QApplication.activeWindow() or self._iface.mainWindow()
        box = QMessageBox(icon, "Flowtile", text, parent=parent)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        box.setInformativeText(html.escape(details).replace("\n", "<br>") + "<br>")
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return box

    def _agrees(self, question: str, details: str, action: str) -> bool:
        box = self._box(QMessageBox.Icon.Question, question, details)
        box.setStandardButtons(QMessageBox.StandardButton.Ok | QMessageBox.StandardButton.Cancel)
        box.button(QMessageBox.StandardButton.Ok).setText(action)
        return box.exec() == QMessageBox.StandardButton.Ok

    def install(self) -> None:
        """Install Numba, after asking."""
        details = tr(
            "Numba compiles Flowtile's code for your computer. pip will fetch the packages numba and llvmlite from the "
            "Python Package Index: about {}.\n\nThey take about {} in this folder:\n{}\n\nNothing of QGIS is changed, "
            "and Plugins > Flowtile > Remove Numba takes them away again."
        ).format(size_text(installer.FETCHED_BYTES), size_text(installer.KEPT_BYTES), own_numba.home())
        if not (self.can_install and self._agrees(tr("Install Numba?"), details, tr("Install"))):
            return
        self._withdraw_notices()
        self._installing = WaitingTask(tr("Installing Numba"), partial(installer.install, _host()), self._installed)
        self._installing.progressChanged.connect(self.progressed)
        QgsApplication.taskManager().addTask(self._installing)
        NUMBA.is_being_installed = True
        self._tell(tr("Installing Numba. The status bar shows how far it is."), Qgis.MessageLevel.Info)
        self.changed.emit()

    def cancel_installing(self) -> None:
        if self._installing:
            self._installing.cancel()

    def _installed(self, error: FlowtileError | None) -> None:
        self._installing = None
        NUMBA.is_being_installed = False
        self._withdraw_notices()
        if self._is_closed:
            return
        if error is None:
            self._take_up_numba()
        elif isinstance(error, Cancelled):
            self._tell(tr("Cancelled. Nothing was installed."), Qgis.MessageLevel.Info, SECONDS_OF_GOOD_NEWS)
        else:
            details = tr("{}\n\nTry again when that is mended, or install it by hand.\n{}")
            details = details.format(error, numba_check.written_step())
            self._box(QMessageBox.Icon.Warning, tr("Numba was not installed, and nothing has changed."), details).open()
        self.changed.emit()

    def _take_up_numba(self) -> None:
        if own_numba.loaded_from() is not None:  # A compiled library cannot be unloaded.
            NUMBA.awaits_restart = True
            self._tell(NUMBA.complaint(), Qgis.MessageLevel.Warning)
            return
        NUMBA.forget_failure()
        self._tell(tr("Numba is installed. Flowtile is ready."), Qgis.MessageLevel.Success, SECONDS_OF_GOOD_NEWS)
        for dialog in desktop.open_dialogs():
            dialog.pushInfo(tr("Numba is now installed, so Flowtile can run."))
        self._compile_ahead()

    def remove(self) -> None:
        """Remove Numba, after asking."""
        details = tr("This deletes the copy that Flowtile installed in:\n{}").format(own_numba.home())
        if not self._agrees(tr("Remove Numba?"), details, tr("Remove")):
            return
        if self._compiling:
            self._compiling.cancel()
            self._compiling.waitForFinished()
        folders = own_numba.all_installed()
        is_in_use = own_numba.loaded_from() in folders
        with suppress(OSError):
            own_numba.remove(folders)
        text = tr("Numba is removed.")
        if is_in_use:
            text = tr("Numba is in use. Restart QGIS to delete it, and do not uninstall Flowtile before that.")
        if own_numba.all_installed():
            text = tr("Numba cannot be removed. Delete its folder yourself: {}").format(own_numba.home())
        self._tell(text, Qgis.MessageLevel.Info)
        self.changed.emit()

    def _compile_ahead(self) -> None:
        if self._compiling or NUMBA.problem() or not precompiling.is_due() or numba_check.is_forbidden():
            return
        self._compiling = WaitingTask(tr("Flowtile: compiling ahead"), precompiling.precompile, self._compiled)
        QgsApplication.taskManager().addTask(self._compiling)

    def _compiled(self, error: FlowtileError | None) -> None:
        self._compiling = None
        if error and not isinstance(error, Cancelled):
            QgsMessageLog.logMessage(str(error), "Flowtile", Qgis.MessageLevel.Warning, False)
