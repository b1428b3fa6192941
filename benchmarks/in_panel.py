"""Route a DEM as the panel does, click and draw culverts, in a new QGIS: ``in_panel.py DEM FOLDER``.

It prints the costs. It also runs on releases from before the panel had an editor.
"""

import json
import statistics
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer
from stopwatch import status, timed

CATCHMENT_CELLS, CLICKS, CULVERTS = 10**6, 5, 3
CELL_KM2 = 9e-6
# As on a map that shows 10,000 cells in 800 pixels.
REACH_CELLS, DRAWN_KM2 = 75, 1.3


def places_to_click(accumulation: Path) -> list[tuple[float, float]]:
    """Cells with about a million above them, from bands of rows all down the raster."""
    dataset = gdal.Open(str(accumulation))
    km2_per_stored = dataset.GetRasterBand(1).GetScale() or 1
    places = []
    for top in np.linspace(0.3, 0.9, CLICKS + 1) * dataset.RasterYSize:
        band = dataset.ReadAsArray(0, int(top), dataset.RasterXSize, min(256, dataset.RasterYSize - int(top)))
        row, column = np.unravel_index(np.abs(band * km2_per_stored - CATCHMENT_CELLS * CELL_KM2).argmin(), band.shape)
        places.append(gdal.ApplyGeoTransform(dataset.GetGeoTransform(), column + 0.5, int(top) + row + 0.5))
    return places


class Wait(NamedTuple):
    seconds: float  # Until the panel is at rest,
    rivers: float  # until any new rivers are in their layer,
    pause: float  # and the longest for which the window could not have answered.


def watched(session, act) -> Wait:
    loop = QEventLoop()
    beats = [time.perf_counter()]
    routings = {session.folder: beats[0]}

    def beat() -> None:
        beats.append(time.perf_counter())
        routings.setdefault(session.folder, beats[-1])
        if not session.doing:
            loop.quit()

    timer = QTimer(timeout=beat, interval=5)
    timer.start()
    act()
    loop.exec()
    timer.stop()
    if session.problem:
        raise SystemExit(session.problem)
    return Wait(beats[-1] - beats[0], routings[session.folder] - beats[0], float(np.diff(beats).max()))


def click(session, x: float, y: float) -> None:
    if hasattr(session, "click"):
        from flowtile.provider.panel.state import Aim

        session.click(Aim(x, y, REACH_CELLS, DRAWN_KM2))
    else:
        from flowtile.provider.panel.editor import Aim, Editor

        Editor(session).add_outlet(Aim(x, y, REACH_CELLS, DRAWN_KM2))


def draw_culvert(session, x: float, y: float) -> None:
    """One of 130 m, which begins in a river and leads it away to the south-east."""
    ends = (x, y), (x + 50, y - 120)
    if hasattr(session, "add_culvert"):
        session.add_culvert(*(QgsPointXY(*end) for end in ends))
    else:
        from flowtile.provider.panel.editor import Editor

        Editor(session).add_line("culvert", ends)


def bytes_in(folder: Path) -> int:
    return sum(file.stat().st_blocks * 512 for file in folder.rglob("*") if file.is_file())


def work(dem: str, folder: Path) -> dict:
    from flowtile.core.common.system import user_cache
    from flowtile.provider.panel.session import Session

    project = QgsProject.instance()
    layer = project.addMapLayer(QgsRasterLayer(dem, "dem"))
    project.write(str(folder / "project.qgz"))  # So that the routing goes beside it.
    session = Session(project)
    no_directions = {} if hasattr(session, "click") else None
    routing = watched(session, lambda: session.choose([layer.id()], no_directions))
    places = places_to_click(session.folder / "accumulation.tif")
    clicks = [watched(session, partial(click, session, x, y)) for x, y in places]
    cells = [outlet["cells"] for outlet in project.mapLayersByName("Outlets")[0].getFeatures()]
    for _ in range(CLICKS):  # One catchment stays.
        watched(session, session.undo)
    culverts = [watched(session, partial(draw_culvert, session, x, y)) for x, y in places[1 : 1 + CULVERTS]]
    result = {
        "rivers": routing.rivers,
        "routing": routing.seconds,
        "first": clicks[0].seconds,
        "click": statistics.median(wait.seconds for wait in clicks[1:]),
        "slowest_click": max(wait.seconds for wait in clicks[1:]),
        "new_rivers": statistics.median(wait.rivers for wait in culverts),
        "culvert": statistics.median(wait.seconds for wait in culverts),
        "slowest_culvert": max(wait.seconds for wait in culverts),
        "pause": max(wait.pause for wait in (routing, *clicks, *culverts)),
        "cells": [min(cells), max(cells)],
        "routing_bytes": bytes_in(session.folder),
        "cache_bytes": bytes_in(user_cache() / "flowtile-routings"),
    }
    project.clear()
    return result


def main(dem: str, folder: Path) -> None:
    idle = status("VmRSS")
    result = timed(partial(work, dem, folder))
    print(json.dumps({**result["value"], "held": result["held"], "idle": idle}), flush=True)


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(sys.argv[1], Path(sys.argv[2]))
    application.exitQgis()
