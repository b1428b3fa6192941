"""Time an algorithm, described in JSON, in a new QGIS. Prints what it cost, and QGIS's idle memory."""

import json
import sys

from qgis.core import QgsApplication, QgsProcessingFeedback, QgsProcessingOutputLayerDefinition, QgsProject
from stopwatch import status, timed


def main(request: dict) -> None:
    sys.path.append(f"{QgsApplication.pkgDataPath()}/python/plugins")
    import processing

    import flowtile

    plugin = flowtile.classFactory(None)
    plugin.initProcessing()
    idle = status("VmRSS")

    def run(values: dict) -> str:
        feedback = QgsProcessingFeedback()
        for name in values if request["load"] else ():
            if name.startswith("OUTPUT"):
                values[name] = QgsProcessingOutputLayerDefinition(values[name], QgsProject.instance())
        processing.run(f"flowtile:{request['algorithm']}", values, feedback=feedback, is_child_algorithm=True)
        return feedback.textLog()

    if request["warm_up"]:
        run(request["warm_up"])
    print(json.dumps({**timed(lambda: run(request["values"])), "idle": idle}), flush=True)
    plugin.unload()


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(json.loads(sys.argv[1]))
    application.exitQgis()
