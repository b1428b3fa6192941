"""Someone who works the panel with the mouse."""

import os
from pathlib import Path

import pytest
from desktop import Desktop, wait_for_tasks
from grids import centre, vee, write
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsRasterLayer
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication
from toolbox import rows

from flowtile.provider.getting_ready import GettingReady
from flowtile.provider.panel import store
from flowtile.provider.panel.dock import Dock

UTM = QgsCoordinateReferenceSystem("EPSG:32632")


class User:
    def __init__(self, project):
        self.project, self.desktop = project, Desktop()
        self.desktop.canvas.setDestinationCrs(UTM)
        self.load_plugin()
        self.desktop.show()

    def load_plugin(self):
        self.getting_ready = GettingReady(self.desktop)
        self.dock = Dock(self.desktop, self.getting_ready)
        self.panel = self.dock.panel()
        self.dock.show()

    def unload_plugin(self):
        self.getting_ready.close()
        self.dock.close_down()

    def add(self, path, name="dem"):
        layer = self.project.addMapLayer(QgsRasterLayer(os.path.abspath(path), name))
        self.zoom_to(layer.extent())
        self.desktop.select(layer)
        return layer

    def on_map(self):
        return QgsCoordinateTransform(UTM, self.desktop.canvas.mapSettings().destinationCrs(), self.project)

    def zoom_to(self, extent):
        QApplication.processEvents()
        self.desktop.canvas.setExtent(self.on_map().transformBoundingBox(extent))

    def open(self, dem=None):
        layer = None if dem is None else self.add(write("z.tif", dem))
        self.panel.open_on_selection()
        self.wait()
        return layer

    def wait(self):
        wait_for_tasks()
        assert not self.panel.session.doing

    def pixel(self, cell, beside=0):
        place = self.desktop.canvas.getCoordinateTransform().transform(self.on_map().transform(*centre(*cell)))
        return QPoint(round(place.x()) + beside, round(place.y()))

    def click(self, *cells, beside=0, wait=True):
        for cell in cells:
            QTest.mouseClick(self.desktop.canvas.viewport(), Qt.MouseButton.LeftButton, pos=self.pixel(cell, beside))
        if wait:
            self.wait()

    def drag(self, start, end):
        viewport, left = self.desktop.canvas.viewport(), Qt.MouseButton.LeftButton
        QTest.mousePress(viewport, left, pos=self.pixel(start))
        QTest.mouseRelease(viewport, left, pos=self.pixel(end))
        self.wait()

    def press(self, button):
        assert button.isEnabled()
        button.click()
        self.wait()

    def set(self, **settings):
        self.panel.session.set(settings)
        self.wait()

    def tick(self, layer, is_ticked=True):
        dems = self.panel.dems
        state = Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked
        dems.setItemCheckState(dems.findData(layer.id()), state)
        dems.checkedItemsChanged.emit([])
        self.wait()

    def report(self):
        self.panel.session.write(os.path.abspath("r.html"))
        self.wait()
        return Path("r.html").read_text(encoding="utf-8")

    def listed(self, tab="catchments"):
        shown = getattr(self.panel, tab).list
        return [shown.item(index).text() for index in range(shown.count())]

    def text(self):
        return self.panel.details.text.toPlainText()

    def layer(self, name):
        (layer,) = self.project.mapLayersByName(name)
        return layer

    def areas(self):
        return [row["area_km2"] for row in rows(self.layer("Catchments"))]

    def names(self):
        return [node.name() for node in self.project.layerTreeRoot().findLayers()]


def routings():
    return sorted(path.parent for path in Path().rglob(store.USERS))


def dammed_valley():
    """The road is too wide to breach, so the river leaves by the low western side."""
    dem = vee(41, 0.3, 0.1)
    dem[50:75] += 30
    return dem


def valley_with_roads():
    """Two roads cross it, on rows 40 and 80. The lower is 5 m high, and the upper 3 m."""
    dem = vee(41, 0.3, 0.1)
    dem[39:42] += 3
    dem[79:82] += 5
    return dem


def assert_alike(found, expected, but=()):
    """Compare two features. The streams of a catchment have one step more if its run had an outlet below it."""
    assert found["geometry"].isGeosEqual(expected["geometry"])
    for field in expected.keys() - {"geometry", "density", *but}:
        value = expected[field]
        one_step = 0.015 if field == "stream_km" else None
        assert found[field] == (pytest.approx(value, abs=one_step) if isinstance(value, float) else value), field
