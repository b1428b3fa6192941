"""For `make screenshots`: follow docs/first-catchment.md in a QGIS desktop, from the zip on, and save pictures.

It only clicks what the page says to click, and closes the panels that would crowd the map.
"""

import os
import sys
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from processing.core.ProcessingResults import resultsList
from qgis.core import Qgis, QgsApplication, QgsPointXY, QgsProject
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QToolButton
from qgis.utils import iface, plugins

sys.path.insert(0, "tools")
from drawing import save_small

IMAGES = Path("docs/images").resolve()
OUTLET, ITS_KM2 = (-84.3200, 36.5210), 70
CLICKS = [(-84.1440, 36.5030), (-84.2000, 36.5920), OUTLET]


def settle(seconds=1.0, until=lambda: True):
    end = time.monotonic() + seconds
    while time.monotonic() < end or not until():
        QgsApplication.processEvents()
        time.sleep(0.01)
        if time.monotonic() > end + 120:
            raise TimeoutError


def save(widget, name):
    settle(1.5, lambda: not iface.mapCanvas().isDrawing())
    save_small(widget.grab().toImage(), IMAGES / f"{name}.png")


def layer_names():
    return [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]


def expect(found, wanted):
    if found != wanted:
        raise AssertionError(f"{found} is not {wanted}")


def choose(text):
    next(action for action in plugins["flowtile"].actions if action.text().startswith(text)).trigger()


def click_map(x, y):
    canvas = iface.mapCanvas()
    pixel = canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(round(pixel.x()), round(pixel.y())))


def run(dialog):
    dialog.runButton().click()
    settle(1, dialog.runButton().isEnabled)
    dialog.close()


def guarded(step):
    def attempt():
        try:
            step()
        except Exception:
            traceback.print_exc(file=sys.__stderr__)
            os._exit(1)

    return attempt


@guarded
def in_the_dialog():
    """The menu entry waits for its dialog to close, so this runs from a timer."""
    dialog = next(widget for widget in QApplication.topLevelWidgets() if hasattr(widget, "runButton"))
    dialog.mainWidget().wrappers["POINT"].wrappedWidget().findChildren(QToolButton)[-1].click()
    settle()
    click_map(*OUTLET)
    save(dialog, "dialog")
    run(dialog)


@guarded
def walk_through():
    window = iface.mainWindow()
    window.resize(1280, 760)
    pyplugin_installer.instance().installFromZipFile(str(max(Path("dist").resolve().glob("flowtile-*.zip"))))
    window.findChild(QDockWidget, "Browser").hide()
    settle()
    iface.addRasterLayer(str(Path("demo/dem.tif").resolve()), "dem")
    settle()
    iface.zoomFull()
    iface.messageBar().clearWidgets()
    QTimer.singleShot(2000, in_the_dialog)
    choose("Catchments from DEM")
    expect(layer_names(), ["Snapped outlets", "Streams", "Catchments", "dem"])
    (catchment,) = QgsProject.instance().mapLayersByName("Catchments")[0].getFeatures()
    expect(round(catchment["area_km2"], -1), ITS_KM2)
    window.findChild(QDockWidget, "ResultsViewer").close()
    settle()
    iface.zoomFull()
    save(window, "catchment")
    Path("build/report.html").write_bytes(Path(resultsList.getResults()[-1].filename).read_bytes())

    for name in layer_names()[:3]:
        QgsProject.instance().removeMapLayer(QgsProject.instance().mapLayersByName(name)[0])
    dialog = processing.createAlgorithmDialog("flowtile:drainage")
    dialog.show()
    run(dialog)
    expect(layer_names(), ["Flow accumulation", "Flow direction", "dem"])
    choose("Click for catchment")
    for point in CLICKS:
        click_map(*point)
        settle(0.5, lambda: not plugins["flowtile"].tool.searches)
    expect(QgsProject.instance().mapLayersByName("Clicked catchments")[0].featureCount(), len(CLICKS))
    save(window, "clicks")
    print(f"The walk-through passed in QGIS {Qgis.QGIS_VERSION}.", file=sys.__stdout__, flush=True)
    os._exit(0)  # Closing the window would ask about the unsaved project.


QTimer.singleShot(1000, walk_through)
