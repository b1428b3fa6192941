"""Load the plugin in a new QGIS, open the panel and click once: ``first_map.py DEM WHEN``. Prints the costs.

WHEN is ``at-once``, or ``later`` for when the plugin's own tasks have ended.
"""

import json
import os
import sys
import time
from pathlib import Path

from in_panel import click, places_to_click, watched
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "plugin"))
from desktop import Desktop, wait_for_tasks


def main(dem: str, when: str) -> None:
    desktop = Desktop()
    desktop.select(QgsProject.instance().addMapLayer(QgsRasterLayer(dem, "dem")))
    QgsApplication.processEvents()
    start = time.perf_counter()
    import flowtile

    plugin = flowtile.classFactory(desktop)
    plugin.initGui()
    loaded = time.perf_counter()
    QgsApplication.processEvents()
    if when == "later":
        wait_for_tasks(seconds=600)
    waited = time.perf_counter() - loaded

    opened = time.perf_counter()
    panel = plugin.dock.panel() if hasattr(plugin, "dock") else plugin.panel  # 6f79e78 makes it as it loads.
    making_panel = time.perf_counter() - opened
    session = panel.session
    rivers = making_panel + watched(session, panel.open_on_selection).seconds
    place = places_to_click(session.folder / "accumulation.tif")[-1]
    catchment = watched(session, lambda: click(session, *place)).seconds
    QgsProject.instance().clear()
    plugin.unload()
    wait_for_tasks()
    print(json.dumps({"loading": loaded - start, "waited": waited, "seconds": rivers + catchment}), flush=True)


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    main(*sys.argv[1:])
    os._exit(0)  # Widgets outlive the application otherwise.
