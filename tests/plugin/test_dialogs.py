"""What the toolbox's dialogs show and preselect."""

import os

import pytest
import qgis.utils
from desktop import Desktop, wait_for_tasks
from grids import hills, valley_dem, write
from qgis.core import QgsApplication, QgsProcessingFeedback, QgsProcessingParameterDefinition, QgsRasterLayer
from qgis.PyQt.QtWidgets import QWidget
from toolbox import points, run, run_and_load

from flowtile.algorithms import ALGORITHMS
from flowtile.algorithms.plumbing.desktop import dialog_of

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def desktop(monkeypatch):
    desktop = Desktop()
    monkeypatch.setattr(qgis.utils, "iface", desktop)
    yield desktop
    desktop.deleteLater()
    wait_for_tasks()


def preselected(name, project):
    """As Processing opens a dialog. `make walk-through` opens real ones."""
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"flowtile:{name}")
    assert algorithm.createCustomParametersWidget(None) is None
    chosen = {
        one.name(): one.defaultValueForGui() for one in algorithm.parameterDefinitions() if one.type() == "raster"
    }
    return {key: project.mapLayer(layer).name() for key, layer in chosen.items() if layer}


def test_dialogs_preselect_by_kind(project, desktop):
    project.addMapLayer(QgsRasterLayer(os.path.abspath(write("z.tif", hills(70, 70))), "dem"))
    project.addMapLayer(QgsRasterLayer(os.path.abspath(write("s.tif", hills(70, 70) % 200, dtype="uint8")), "Shade"))
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_DIRECTION", "OUTPUT_FILLED"], TEMPORARY)
    layers = run_and_load("drainage", outputs, INPUT="z.tif")
    desktop.select(layers["Flow accumulation"])
    for name, expected in {
        "catchments": {"INPUT": "dem"},
        "flowdirection": {"INPUT": "Filled DEM"},
        "streams": {"INPUT": "Flow direction", "ACCUMULATION": "Flow accumulation"},
        "basins": {"INPUT": "Flow direction"},
    }.items():
        assert preselected(name, project) == expected
    desktop.select(layers["Filled DEM"])
    assert preselected("catchments", project) == {"INPUT": "Filled DEM"}


def test_warnings_reach_the_message_bar_as_text_when_results_are_loaded(desktop):
    values = {"INPUT": write("z.tif", valley_dem(60)), "OUTLETS": points({"<b>": "MultiPoint (0 0)"})}
    run("catchments", OUTPUT=TEMPORARY, **values)
    assert not desktop.bar.items()
    run_and_load("catchments", {"OUTPUT": TEMPORARY}, **values)
    assert desktop.bar.currentItem().text().startswith("Outlet 1 (feature 1, “&lt;b&gt;”) lies off the raster")


def test_in_a_script_they_come_last_too_and_before_an_error():
    feedback = QgsProcessingFeedback()
    run("catchments", feedback, INPUT=write("z.tif", valley_dem(60), crs=None), OUTPUT=TEMPORARY)
    lines = [line for line in feedback.textLog().splitlines() if not line.startswith("Results")]
    assert [line.split()[0] for line in lines[-3:]] == ["Done", "The", "Catchment"]
    feedback = QgsProcessingFeedback()
    with pytest.raises(Exception, match="does not exist"):
        run(
            "catchments",
            feedback,
            INPUT="z.tif",
            MAX_CUT=1,
            BREACH_DISTANCE=0,
            OUTPUT=TEMPORARY,
            OUTPUT_REPORT="missing/r.html",
        )
    assert "“Deepest cut” has no effect" in feedback.textLog()


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_the_advanced_parameters_stand_in_named_groups(kind):
    flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    algorithm = kind().create()
    labels = [one.description() for one in algorithm.parameterDefinitions() if one.flags() & flag]
    groups = [label.partition(": ")[0] for label in labels]
    assert all(": " in label for label in labels)
    assert groups == sorted(groups, key=groups.index)


def test_the_settings_for_gauges_stand_beside_the_outlets():
    algorithm = QgsApplication.processingRegistry().algorithmById("flowtile:catchments")
    names = [one.name() for one in algorithm.parameterDefinitions()]
    assert names[2:6] == ["POINT", "OUTLETS", "SNAP_DISTANCE", "AREA_FIELD"]


def test_legends_and_names_say_what_a_layer_is():
    dem = write("z.tif", hills(70, 70))
    layers = run_and_load("wetness", {"OUTPUT": TEMPORARY}, INPUT=dem)
    (first, _), *_, (last, _) = layers["Wetness index"].renderer().legendSymbologyItems()
    assert (first.split()[1], last.split()[1]) == ("(dry)", "(wet)")
    run_and_load("drainage", {"OUTPUT": TEMPORARY}, INPUT=dem)
    assert len(run_and_load("multiflow", {"OUTPUT": TEMPORARY}, INPUT=dem)) == 3


def test_a_dialog_that_is_no_window_of_its_own_is_found():
    window = QWidget()
    docked = QWidget(window)
    docked.feedback = QgsProcessingFeedback()
    assert dialog_of(docked.feedback) is docked
    assert dialog_of(QgsProcessingFeedback()) is None
