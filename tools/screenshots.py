"""For `make walk-through`: follow the two tutorials in a QGIS desktop, from the zip on, and save pictures.

It only clicks what the pages say to click, and closes the panels that would crowd the map. The pictures that the
manual does not use go to build/.
"""

import os
import re
import shutil
import sys
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsPointXY, QgsProject
from qgis.PyQt.QtCore import QEvent, QObject, QPoint, QPointF, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices, QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QTextEdit, QToolButton
from qgis.utils import iface, plugins

sys.path.insert(0, "tools")
from drawing import save_small

IMAGES, BUILD = Path("docs/images").resolve(), Path("build").resolve()
PROJECT = str(BUILD / "desktop/walk.qgz")
OUTLET, ITS_KM2 = (-84.3200, 36.5210), 70
MORE_OUTLETS = [(-84.1440, 36.5030), (-84.2000, 36.5920)]
STREETS, LAST_STREETS_KM2 = 5, 0.16
OFF_THE_DEM = "0,0 [EPSG:4326]"


def settle(seconds=1.0, until=lambda: True):
    end = time.monotonic() + seconds
    while time.monotonic() < end or not until():
        QgsApplication.processEvents()
        time.sleep(0.01)
        if time.monotonic() > end + 120:
            raise TimeoutError


def panel():
    return plugins["flowtile"].dock.panel()


def wait_for_the_panel():
    settle(0.2, lambda: not panel().session.doing)
    expect(panel().session.problem, "")


def save(widget, name, folder=IMAGES):
    settle(1, lambda: not iface.mapCanvas().isDrawing())
    save_small(widget.grab().toImage(), folder / f"{name}.png")


def layer_names():
    return [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]


def areas():
    (layer,) = QgsProject.instance().mapLayersByName("Catchments")
    return [catchment["area_km2"] for catchment in layer.getFeatures()]


def expect(found, wanted):
    if found != wanted:
        raise AssertionError(f"{found} is not {wanted}")


def action(text):
    return next(action for action in plugins["flowtile"].actions if action.text().startswith(text))


def pixel_at(x, y):
    pixel = iface.mapCanvas().getCoordinateTransform().transform(QgsPointXY(x, y))
    return QPoint(round(pixel.x()), round(pixel.y()))


def click_map(x, y):
    QTest.mouseClick(iface.mapCanvas().viewport(), Qt.MouseButton.LeftButton, pos=pixel_at(x, y))


def point_at(x, y):
    no_button = Qt.MouseButton.NoButton
    place = QPointF(pixel_at(x, y))
    move = QMouseEvent(QEvent.Type.MouseMove, place, no_button, no_button, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(iface.mapCanvas().viewport(), move)
    settle(0.2, panel().outlet_tool.area_at_cursor.label.isVisible)


class Browser(QObject):
    """In place of the user's."""

    @pyqtSlot(QUrl)
    def open(self, address):
        (BUILD / "report.html").write_bytes(Path(address.toLocalFile()).read_bytes())


def in_the_panel(window):
    QTest.mouseClick(iface.pluginToolBar().widgetForAction(action("Rivers")), Qt.MouseButton.LeftButton)
    wait_for_the_panel()
    iface.zoomFull()
    settle()
    point_at(*OUTLET)
    iface.messageBar().clearWidgets()
    save(window, "rivers")
    click_map(*OUTLET)
    wait_for_the_panel()
    expect([round(area, -1) for area in areas()], [ITS_KM2])
    for outlet in MORE_OUTLETS:
        click_map(*outlet)
    wait_for_the_panel()
    expect(len(areas()), 3)
    point_at(*MORE_OUTLETS[-1])
    iface.messageBar().clearWidgets()
    save(window, "clicks")
    expect(report("").count("<section>"), 3)


def press(button):
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)
    wait_for_the_panel()


def open_tab(index):
    bar = panel().tabs.tabBar()
    QTest.mouseClick(bar, Qt.MouseButton.LeftButton, pos=bar.tabRect(index).center())
    settle(0.3)


def pick(shown, index):
    shown.scrollToItem(shown.item(index))
    QTest.mouseClick(shown.viewport(), Qt.MouseButton.LeftButton, pos=shown.visualItemRect(shown.item(index)).center())


def report(title):
    def answer():
        QTest.keyClicks(QApplication.activeModalWidget().focusWidget(), title)
        QTest.keyClick(QApplication.activeModalWidget(), Qt.Key.Key_Return)

    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser.open)
    (BUILD / "report.html").unlink(missing_ok=True)
    QTimer.singleShot(500, answer)
    press(panel().report_button)
    QDesktopServices.unsetUrlHandler("file")
    return (BUILD / "report.html").read_text(encoding="utf-8")


def a_site_study(window, dem):
    add_the_dem(shutil.copy(dem, BUILD / "desktop"), "Cole Creek")
    action("Rivers").trigger()
    wait_for_the_panel()
    tab = panel().crossings
    open_tab(1)
    pick(tab.list, 0)
    iface.messageBar().clearWidgets()
    save(window, "study-crossing")
    for _ in range(STREETS):
        expect(panel().editor.crossing.values["cover"] > 4, True)
        press(tab.accept_button)
    pick(tab.list, 0)
    km2 = panel().editor.crossing.values["total_km2"]
    press(tab.catchment_button)
    expect(([round(area, 6) for area in areas()], round(km2, 2)), ([round(km2, 6)], LAST_STREETS_KM2))
    iface.messageBar().clearWidgets()
    save(window, "study-catchment")
    open_tab(2)
    QTest.keyClicks(window.focusWidget(), "50")
    QTest.keyClick(panel().water.amount, Qt.Key.Key_Return)
    wait_for_the_panel()
    expect("Rain of 50 mm" in layer_names(), True)
    iface.messageBar().clearWidgets()
    save(window, "study-rain")
    page = report("Cole Creek: culverts under five streets")
    expect(("<h1>Cole Creek: culverts" in page, len(re.findall(r"<th>C\d", page))), (True, STREETS))

    dialog = processing.createAlgorithmDialog("flowtile:depressions")
    dialog.show()
    settle()
    expect((chosen_in(dialog, "INPUT"), chosen_in(dialog, "CULVERTS")), ("Cole Creek", "Culverts"))
    expect("Culverts" in dialog.messageBar().currentItem().text(), True)
    save(dialog, "offered", BUILD)
    dialog.close()
    QgsProject.instance().clear()


def after_reopening():
    QgsProject.instance().write(PROJECT)
    before = areas(), layer_names(), panel().session.folder
    iface.newProject(False)
    iface.addProject(PROJECT)
    wait_for_the_panel()
    expect((areas(), layer_names(), panel().session.folder), before)
    expect(QgsProject.instance().isDirty(), False)
    QgsProject.instance().clear()


def in_the_dark(window):
    """Last, since QGIS does not go back to its own theme without a restart."""
    iface.addProject(PROJECT)
    wait_for_the_panel()
    QgsApplication.setUITheme("Night Mapping")
    action("Rivers").trigger()
    pick(panel().catchments.list, 1)
    iface.mapCanvas().setCenter(QgsPointXY(*MORE_OUTLETS[0]))
    iface.mapCanvas().zoomByFactor(0.3)
    point_at(*MORE_OUTLETS[0])
    save(window, "dark", BUILD)


def run(dialog):
    dialog.runButton().click()
    settle(1, dialog.runButton().isEnabled)


def chosen_in(dialog, name):
    return QgsProject.instance().mapLayer(dialog.mainWidget().wrappers[name].parameterValue()).name()


def in_the_dialogs(window):
    plugins["flowtile"].dock.hide()
    dialog = processing.createAlgorithmDialog("flowtile:drainage")
    dialog.show()
    run(dialog)
    dialog.close()
    streams = processing.createAlgorithmDialog("flowtile:streams")
    expect([chosen_in(streams, name) for name in ("INPUT", "ACCUMULATION")], ["Flow direction", "Flow accumulation"])
    dialog = processing.createAlgorithmDialog("flowtile:catchments")
    expect(chosen_in(dialog, "INPUT"), "dem")
    dialog.show()
    settle()
    dialog.resize(860, 720)
    expect(dialog.mainWidget().wrappers["BREACH_DISTANCE"].wrappedWidget().text(), "Automatic")
    dialog.mainWidget().wrappers["POINT"].wrappedWidget().findChildren(QToolButton)[-1].click()
    settle()
    click_map(*OUTLET)
    save(dialog, "dialog")
    run(dialog)
    expect([round(area, -1) for area in areas()], [ITS_KM2])
    expect(layer_names(), ["Snapped outlets", "Streams", "Catchments", "Flow accumulation", "Flow direction", "dem"])
    dialog.setParameters({"POINT": OFF_THE_DEM})
    run(dialog)
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    expect("lies off the raster" in log.strip().splitlines()[-1], True)
    expect("lies off the raster" in iface.messageBar().currentItem().text(), True)
    save(dialog, "log", BUILD)
    dialog.close()
    save(window, "warning", BUILD)


def unloading_in_mid_run():
    action("Rivers").trigger()
    click_map(*OUTLET)
    qgis.utils.unloadPlugin("flowtile")
    settle(1, lambda: not QgsApplication.taskManager().count())
    qgis.utils.loadPlugin("flowtile")
    qgis.utils.startPlugin("flowtile")
    wait_for_the_panel()
    expect(len(panel().session.results.found(panel().session.state)), 1)
    QgsProject.instance().clear()


def add_the_dem(path="demo/dem.tif", name="dem"):
    layer = iface.addRasterLayer(str(Path(path).resolve()), name)
    QgsProject.instance().setCrs(layer.crs())  # As in a new QGIS.
    settle()
    iface.zoomFull()
    iface.messageBar().clearWidgets()


def walk_through():
    window = iface.mainWindow()
    window.resize(1280, 700)
    pyplugin_installer.instance().installFromZipFile(str(max(Path("dist").resolve().glob("flowtile-*.zip"))))
    window.findChild(QDockWidget, "Browser").hide()
    add_the_dem()
    in_the_panel(window)
    after_reopening()
    if data := os.environ.get("FLOWTILE_REFERENCE_DATA"):
        a_site_study(window, Path(data, "culverts/cole_creek_1m.tif"))
    else:
        print("The site study is left out, as FLOWTILE_REFERENCE_DATA is not set.", file=sys.__stdout__)
    add_the_dem()
    in_the_dialogs(window)
    unloading_in_mid_run()
    in_the_dark(window)
    print(f"The walk-through passed in QGIS {Qgis.QGIS_VERSION}.", file=sys.__stdout__, flush=True)
    os._exit(0)  # Closing the window would ask about the unsaved project.


def fail(*error):
    """Also for an error in a slot, which QGIS would only show in a window."""
    traceback.print_exception(*error, file=sys.__stderr__)
    os._exit(1)


sys.excepthook = fail
QTimer.singleShot(1000, walk_through)
