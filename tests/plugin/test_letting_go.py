"""A run leaves QGIS as it found it: no open iterator, no garbage, and no pointer to a dead plugin."""

import gc
import subprocess
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import pytest
from disks import held_files
from grids import centre, hills, valley_dem, write
from osgeo import gdal, ogr
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QDialog
from toolbox import gauges, rows, run
from windows import number_no_files

from flowtile.core.engine import limits

TEMPORARY = "TEMPORARY_OUTPUT"
# These would hang or crash the process that runs the tests.
IN_A_NEW_QGIS = """
import os, sys, time
from qgis.core import *
application = QgsApplication([], False)
application.initQgis()
import flowtile
plugin = flowtile.classFactory(None)
plugin.initProcessing()
def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"flowtile:{name}")
"""
FIVE_CANCELS = """
rivers, kept = QgsVectorLayer("rivers.gpkg"), []
for _ in range(5):
    feedback, context, drainage = QgsProcessingFeedback(), QgsProcessingContext(), algorithm("drainage")
    values = {"INPUT": "z.tif", "RIVERS": rivers, "OUTPUT": "a.tif"}
    drainage.prepare(values, context, feedback)
    feedback.cancel()
    try:
        drainage.runPrepared(values, context, feedback)
    except QgsProcessingException as error:
        kept.append(drainage)  # As a dialog's task does.
        print(error)
print(len(list(rivers.getFeatures())), flush=True)
os._exit(0)
"""
UNLOAD_IN_MID_RUN = """
feedback, context, wetness, ends = QgsProcessingFeedback(), QgsProcessingContext(), algorithm("wetness"), []
task = QgsProcessingAlgRunnerTask(wetness, {"INPUT": "z.tif", "OUTPUT": "w.tif", "TILE_SIZE": 8}, context, feedback)
task.executed.connect(lambda succeeded, _: ends.append(succeeded))
QgsApplication.taskManager().addTask(task)
def wait_until(condition):
    while not condition():
        application.processEvents()
        time.sleep(0.005)
wait_until(lambda: feedback.progress() > 1)
plugin.unload()
wait_until(lambda: ends)
print(ends, wetness.id(), wetness.provider().name(), flush=True)  # The dialog asks for these as the run ends.
os._exit(0)
"""
RUN_AFTER_UNLOAD = """
values, feedback, context = {"INPUT": "z.tif", "OUTPUT": "w.tif"}, QgsProcessingFeedback(), QgsProcessingContext()
in_a_dialog, queued = algorithm("wetness"), algorithm("wetness")
queued.prepare(values, context, feedback)
plugin.unload()
pressed_later = in_a_dialog.create()
pressed_later.prepare(values, context, feedback)
for wetness in (queued, pressed_later):
    try:
        wetness.runPrepared(values, context, feedback)
    except QgsProcessingException as error:
        print(error, flush=True)
os._exit(0)
"""


def in_a_new_qgis(script):
    done = subprocess.run([sys.executable, "-c", IN_A_NEW_QGIS + script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_a_layer_still_answers_after_five_cancels_while_it_was_read():
    write("z.tif", hills(20, 20))
    line = '1,"LINESTRING ({} {}, {} {})"\n'.format(*centre(1, 1), *centre(9, 9))
    Path("rivers.csv").write_text("id,WKT\n" + line * 3000)
    gdal.VectorTranslate("rivers.gpkg", "rivers.csv", srcSRS="EPSG:32632", dstSRS="EPSG:32632")
    assert in_a_new_qgis(FIVE_CANCELS) == ["Cancelled. No file was changed."] * 5 + ["3000"]


def test_unloading_the_plugin_cancels_its_runs_and_leaves_their_dialogs_a_provider(folder):
    write("z.tif", hills(600, 600))
    assert in_a_new_qgis(UNLOAD_IN_MID_RUN) == ["[False] flowtile:wetness Flowtile"]
    assert not (folder / "w.tif").exists()


def test_a_queued_run_and_an_open_dialog_stop_with_a_reason_once_the_plugin_is_unloaded(folder):
    write("z.tif", hills(20, 20))
    reason = "Flowtile was unticked or upgraded after this was opened. Close it, and open it again."
    assert in_a_new_qgis(RUN_AFTER_UNLOAD) == [reason, reason]
    assert not (folder / "w.tif").exists()


def test_a_closed_dialog_lives_as_long_as_its_run():
    dialog = QDialog()
    dialog.feedback = QgsProcessingFeedback()
    context = QgsProcessingContext()
    drainage = QgsApplication.processingRegistry().createAlgorithmById("flowtile:drainage")
    drainage.prepare({"INPUT": write("z.tif", hills(9, 9)), "OUTPUT": "a.tif"}, context, dialog.feedback)
    still_there = weakref.ref(dialog)
    del dialog
    gc.collect()
    assert still_there()
    del drainage
    gc.collect()
    assert not still_there()


@pytest.mark.parametrize(
    "settings",
    [{}, {"cancel": True}, {"STREAM_AREA": 0}, {"OUTLETS": "lines"}],
    ids=["ends", "cancelled", "fails", "refused"],
)
def test_no_object_of_qgis_waits_for_the_garbage_collector(settings):
    values = {"INPUT": write("z.tif", valley_dem(60)), "OUTLETS": gauges("field=name:string", ["A"], ["B"]), **settings}
    if values["OUTLETS"] == "lines":
        values["OUTLETS"] = QgsVectorLayer("LineString?crs=EPSG:32632", "lines", "memory")
    values.update(SINKS=gauges("field=name:string", ["C"]), OUTPUT=TEMPORARY, OUTPUT_STREAMS="s.shp")
    values.update(OUTPUT_OUTLETS="o.gpkg", OUTPUT_ACCUMULATION="a.tif", OUTPUT_REPORT="r.html")
    import processing  # noqa: F401

    gc.collect()
    gc.disable()
    try:
        with suppress(QgsProcessingException):
            feedback = QgsProcessingFeedback()
            if values.pop("cancel", False):
                feedback.cancel()
            run("catchments", feedback, QgsProcessingContext(), **values)
        del feedback
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        assert [type(item).__name__ for item in gc.garbage if isinstance(item, sip.simplewrapper)] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()


@pytest.mark.parametrize("percent", [30, 95, 101])
def test_under_windows_rules(windows_rules, monkeypatch, folder, percent):
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    feedback, outputs = (
        QgsProcessingFeedback(),
        {"OUTPUT": "c.shp", "OUTPUT_STREAMS": "s.gpkg", "OUTPUT_OUTLETS": "o.gpkg"},
    )
    feedback.progressChanged.connect(lambda done: done >= percent and feedback.cancel())
    with suppress(QgsProcessingException):
        dem = write("z.tif", hills(60, 60))
        run("catchments", feedback, INPUT=dem, OUTPUT_DIRECTION="d.asc", TILE_SIZE=16, **outputs)
    assert (folder / "c.shp").exists() == (percent > 100)
    assert not windows_rules
    assert not [name for name in held_files() if ".flowtile-" in name]


def test_on_a_drive_that_numbers_no_files_other_layers_keep_their_style_and_crs(monkeypatch, project, folder):
    other = project.addMapLayer(QgsRasterLayer(write(folder / "other.tif", hills(9, 9)), "other"))
    values = {"INPUT": write(folder / "z.tif", hills(9, 9)), "OUTPUT": str(folder / "a.tif")}
    run("drainage", **values)
    number_no_files(monkeypatch)
    context = QgsProcessingContext()
    context.setProject(project)
    run("drainage", None, context, **values)
    assert other.renderer().type() == "singlebandgray"
    assert other.crs().authid() == "EPSG:32632"


@pytest.mark.parametrize("name", ["(1).gpkg", "gpkg_out.gpkg"])
def test_a_geopackage_of_any_name(folder, name):
    outlets = gauges("field=name:string", ["A"])
    for output, given in (("OUTPUT", outlets), ("OUTPUT_STREAMS", None)):  # Through QGIS's writer, and in bulk.
        values = {"OUTPUT": TEMPORARY, output: str(folder / name)}
        assert rows(run("catchments", INPUT=write("z.tif", valley_dem(60)), OUTLETS=given, **values)[output])
        package = ogr.Open(name)
        assert package.GetLayer(0).GetName() == f"layer {name[:-5]}"
        del package


@pytest.mark.skipif(not hasattr(QgsProcessingContext, "maximumThreads"), reason="QGIS has those settings from 3.32 on")
def test_the_dialogs_own_temporary_folder_and_thread_limit(monkeypatch, folder):
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    (folder / "scratch").mkdir()
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setTemporaryFolder(str(folder / "scratch"))
    context.setMaximumThreads(1)
    run("drainage", feedback, context, INPUT=write("z.tif", hills(40, 40)), TILE_SIZE=8, OUTPUT="a.tif")
    assert "on 1 thread." in feedback.textLog()
    assert f"in {folder / 'scratch'}" in feedback.textLog()
