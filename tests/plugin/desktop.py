"""Real widgets, held as the main window of QGIS holds them."""

import time

from qgis.core import QgsApplication, QgsLayerTreeModel, QgsProject
from qgis.gui import QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QEvent, QItemSelectionModel
from qgis.PyQt.QtWidgets import QMainWindow


class Desktop(QMainWindow):
    def __init__(self):
        super().__init__()
        self.canvas, self.bar, self.tree = QgsMapCanvas(), QgsMessageBar(self), QgsLayerTreeView(self)
        self.model = QgsLayerTreeModel(QgsProject.instance().layerTreeRoot(), self)
        self.tree.setModel(self.model)
        self.tree.hide()
        self.bar.hide()
        self.setCentralWidget(self.canvas)
        self.resize(1000, 600)
        self.toolbar, self.menu = [], []

    def mapCanvas(self):
        return self.canvas

    def messageBar(self):
        return self.bar

    def layerTreeView(self):
        return self.tree

    def mainWindow(self):
        return self

    def activeLayer(self):
        return self.tree.currentLayer()

    def setActiveLayer(self, layer):
        self.tree.setCurrentLayer(layer)

    def addToolBarIcon(self, action):
        self.toolbar.append(action)

    def removeToolBarIcon(self, action):
        self.toolbar = [other for other in self.toolbar if other is not action]

    def addPluginToMenu(self, name, action):
        self.menu.append(action)

    def removePluginMenu(self, name, action):
        self.menu.remove(action)

    def select(self, *layers):
        self.tree.setCurrentLayer(layers[0])
        for layer in layers:
            node = QgsProject.instance().layerTreeRoot().findLayer(layer.id())
            self.tree.selectionModel().select(self.tree.node2index(node), QItemSelectionModel.SelectionFlag.Select)


def wait_until(condition, seconds=120):
    end = time.monotonic() + seconds
    while True:
        QgsApplication.processEvents()
        QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if condition():
            return
        assert time.monotonic() < end
        time.sleep(0.002)


def wait_for_tasks(seconds=120):
    def none_follows():
        QgsApplication.processEvents()
        return not manager.count()

    manager = QgsApplication.taskManager()
    wait_until(lambda: not manager.count() and none_follows(), seconds)
