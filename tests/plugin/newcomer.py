"""Scenes in a Python that has only just started. ``test_getting_ready.py`` runs this, with the name of one."""

import os
import socket
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from desktop import wait_for_tasks, wait_until
from grids import UTM, hills, valley_dem, write
from panel_user import User
from qgis.core import (
    QgsApplication,
    QgsGeometry,
    QgsNetworkAccessManager,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import QEvent, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QMessageBox, QPushButton
from toolbox import run

import flowtile
from flowtile.core.installing import own_numba, precompiling


def hide_numba():
    """Its folder on the search path gives way to one with all the rest."""
    site = Path(find_spec("numba").origin).parents[1]
    rest = Path("site").absolute()
    rest.mkdir()
    for entry in site.iterdir():
        if not entry.name.startswith(own_numba.PACKAGES):
            (rest / entry.name).symlink_to(entry)
    sys.path[sys.path.index(str(site))] = str(rest)


class Newcomer(User):
    def load_plugin(self):
        self.plugin = flowtile.classFactory(self.desktop)
        self.plugin.initGui()
        self.panel, self.getting_ready = self.plugin.dock.panel(), self.plugin.getting_ready
        QApplication.processEvents()

    def menu(self):
        return {action.text(): action for action in self.desktop.menu if action.isVisible()}

    def answer(self, press, button):
        """Returns what the question said."""
        said = []

        def reply():
            box = QApplication.activeModalWidget()
            said.append(f"{box.text()} {box.informativeText()}")
            box.button(button).click()

        timer = QTimer(timeout=lambda: QApplication.activeModalWidget() and reply())
        timer.start(10)
        press()
        wait_until(lambda: said)
        timer.stop()
        return said[0]

    def install(self, press):
        question = self.answer(press, QMessageBox.StandardButton.Ok)
        wait_until(lambda: not self.getting_ready.is_installing)
        for task in QgsApplication.taskManager().activeTasks():
            if "compiling ahead" in task.description():
                task.cancel()
        return question

    def move_mouse(self):
        for step in range(5):
            nothing = Qt.MouseButton.NoButton
            place = QPointF(self.pixel((30, 20), step))
            move = QMouseEvent(QEvent.Type.MouseMove, place, nothing, nothing, Qt.KeyboardModifier.NoModifier)
            QApplication.sendEvent(self.desktop.canvas.viewport(), move)
            wait_for_tasks()


def from_the_panel_to_a_catchment():
    hide_numba()
    user = Newcomer(QgsProject.instance())
    user.open(valley_dem(60))
    assert "Numba, which is not installed" in user.panel.status.text()
    question = user.answer(user.panel.install_button.click, QMessageBox.StandardButton.Cancel)
    assert "numba and llvmlite" in question
    assert " MB" in question
    assert not own_numba.home().exists()
    user.install(user.panel.install_button.click)
    user.wait()
    user.click((59, 20))
    assert len(user.areas()) == 1
    assert own_numba.loaded_from() == own_numba.installed()
    assert not user.panel.install_button.isVisible()
    assert "Install Numba…" not in user.menu()
    user.answer(user.menu()["Remove Numba…"].trigger, QMessageBox.StandardButton.Ok)
    assert own_numba.installed() is None
    user.click((30, 20))  # What is loaded stays until the next start.
    assert len(user.areas()) == 2


def from_a_failed_run():
    hide_numba()
    user = Newcomer(QgsProject.instance())
    values = {"INPUT": os.path.abspath(write("z.tif", valley_dem(60))), "OUTPUT": os.path.abspath("f.tif")}
    with pytest.raises(QgsProcessingException, match="Install Numba"):
        run("filldepressions", **values)
    wait_for_tasks()
    assert not own_numba.home().exists()  # A script installs nothing.
    (button,) = user.desktop.bar.currentItem().findChildren(QPushButton)
    user.install(button.click)
    run("filldepressions", **values)


def behind_a_proxy_that_does_not_answer():
    hide_numba()
    held = socket.socket()  # A port of our own, on which nothing listens.
    held.bind(("127.0.0.1", 0))
    proxy = {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1", "Port": held.getsockname()[1]}
    for key, value in proxy.items():
        QgsSettings().setValue(f"proxy/proxy{key}", value)
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
    user = Newcomer(QgsProject.instance())
    user.install(user.menu()["Install Numba…"].trigger)
    (box,) = [box for box in user.desktop.findChildren(QMessageBox) if box.isVisible()]
    assert "proxy cannot be used" in box.informativeText()
    assert "pip install" in box.informativeText()
    assert not own_numba.home().exists()
    assert "Install Numba…" in user.menu()


def opening_a_project_with_a_routing():
    hide_numba()
    user = Newcomer(QgsProject.instance())
    assert user.project.read("saved.qgs")
    user.panel.open_on_selection()
    user.zoom_to(user.layer("dem").extent())
    user.move_mouse()
    assert user.panel.install_button.isVisible()
    assert user.desktop.bar.items() == []


def _signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("flowtile.core")]
    kernels = {one for module in modules for one in vars(module).values() if hasattr(type(one), "signatures")}
    return {(kernel.py_func.__module__, kernel.__name__, types) for kernel in kernels for types in kernel.signatures}


def _middle_of(layer):
    return QgsGeometry.fromPointXY(layer.extent().center())


def after_the_rehearsals():
    from flowtile.core.rehearsals import rehearsals

    for rehearse in rehearsals():
        rehearse()
    rehearsed = _signatures()
    assert rehearsed
    precompiling.is_due = lambda: False
    user = Newcomer(QgsProject.instance())
    places = {"EPSG:32632": UTM, "EPSG:4326": (9, 0.0003, 0, 48, 0, -0.0003)}
    for crs, transform in places.items():
        for dtype in ("float32", "int16"):
            user.project.clear()
            name = f"{crs[5:]}-{dtype}"
            dem = write(f"{name}.tif", hills(700, 600).astype(dtype), dtype=dtype, crs=crs, transform=transform)
            layer = QgsRasterLayer(os.path.abspath(dem), name)
            user.desktop.canvas.setDestinationCrs(layer.crs())
            user.desktop.canvas.setExtent(layer.extent())
            user.desktop.select(user.project.addMapLayer(layer))
            user.open()
            QTest.mouseClick(user.desktop.canvas.viewport(), Qt.MouseButton.LeftButton)
            user.wait()
            assert len(user.areas()) == 1
            outlet = QgsVectorLayer(f"Point?crs={crs}", "outlet", "memory")
            outlet.dataProvider().addFeature(QgsVectorLayerUtils.createFeature(outlet, _middle_of(layer)))
            outputs = dict.fromkeys(("OUTPUT", "OUTPUT_STREAMS", "OUTPUT_REPORT"), "TEMPORARY_OUTPUT")
            for outlets in (None, outlet):
                run("catchments", INPUT=layer, OUTLETS=outlets, **outputs)
    assert _signatures() == rehearsed, _signatures() - rehearsed


if __name__ == "__main__":
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = os.path.abspath("profile")
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(QgsApplication.pkgDataPath() + "/python/plugins")
    errors = []
    sys.excepthook = lambda *error: errors.append(error) or sys.__excepthook__(*error)
    globals()[sys.argv[1]]()
    assert not errors
    print("It ended well.", flush=True)
    os._exit(0)
