"""Route a DEM as the panel does and click a few times, in a new QGIS: ``in_panel.py DEM FOLDER``. Prints the costs."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer

CATCHMENT_CELLS, CLICKS = 10**6, 5
CELL_KM2 = 9e-6
# As on a map that shows 10,000 cells in 800 pixels.
REACH_CELLS, DRAWN_KM2 = 75, 1.3


def places_to_click(accumulation: Path) -> list[tuple[float, float]]:
    """Cells with about a million above them, from bands of rows all down the raster."""
    dataset = gdal.Open(str(accumulation))
    places = []
    for top in np.linspace(0.3, 0.9, CLICKS + 1) * dataset.RasterYSize:
        band = dataset.ReadAsArray(0, int(top), dataset.RasterXSize, min(256, dataset.RasterYSize - int(top)))
        row, column = np.unravel_index(np.abs(band - CATCHMENT_CELLS * CELL_KM2).argmin(), band.shape)
        places.append(gdal.ApplyGeoTransform(dataset.GetGeoTransform(), column + 0.5, int(top) + row + 0.5))
    return places


def watched(session, act) -> tuple[float, float]:
    """The seconds until the panel is at rest, and the longest for which the window could not have answered."""
    loop = QEventLoop()
    beats = [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if not session.doing:
            loop.quit()

    timer = QTimer(timeout=beat, interval=5)
    timer.start()
    act()
    loop.exec()
    timer.stop()
    if session.problem:
        raise SystemExit(session.problem)
    return beats[-1] - beats[0], float(np.diff(beats).max())


def outlet_adder(session):
    """A function that clicks, in this version or in a release from before the panel had an editor."""
    if hasattr(session, "click"):
        return session.click
    from flowtile.provider.panel.editor import Editor

    return Editor(session).add_outlet


def main(dem: str, folder: Path) -> None:
    from flowtile.core.common.options import Aim
    from flowtile.provider.panel.session import Session

    project = QgsProject.instance()
    layer = project.addMapLayer(QgsRasterLayer(dem, "dem"))
    project.write(str(folder / "project.qgz"))  # So that the routing goes beside it.
    session = Session(project)
    click = outlet_adder(session)
    routing, routing_pause = watched(session, lambda: session.choose([layer.id()], {}))
    aims = [Aim(x, y, REACH_CELLS, DRAWN_KM2) for x, y in places_to_click(session.folder / "accumulation.tif")]
    first, *later = [watched(session, lambda aim=aim: click(aim)) for aim in aims]
    cells = [outlet["cells"] for outlet in project.mapLayersByName("Outlets")[0].getFeatures()]
    result = {
        "routing": routing,
        "first": first[0],
        "clicks": [seconds for seconds, _ in later],
        "pause": max(routing_pause, *(pause for _, pause in (first, *later))),
        "cells": [min(cells), max(cells)],
    }
    project.clear()
    print(json.dumps(result), flush=True)


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(sys.argv[1], Path(sys.argv[2]))
    application.exitQgis()
