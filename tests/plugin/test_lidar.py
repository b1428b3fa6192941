"""Crossings, walls and the automatic breach distance, in the dialogs and the panel."""

import numpy as np
import pytest
from grids import METRE_CELLS, read, road, vee, wkb, write, write_lines
from qgis.core import QgsProcessingFeedback, QgsVectorLayer
from toolbox import picture, rows, run, run_and_load

from flowtile.provider.panel import ENTRY
from flowtile.provider.panel.settings import SettingsDialog
from flowtile.provider.panel.state import State

TEMPORARY = "TEMPORARY_OUTPUT"
ORANGE = (0xE8, 0x59, 0x0C)


def test_crossings_load_with_their_fields_and_show_even_from_afar():
    dem = write("z.tif", road(), transform=METRE_CELLS)
    layers = run_and_load("catchments", {"OUTPUT": TEMPORARY, "OUTPUT_CROSSINGS": TEMPORARY}, INPUT=dem)
    first = rows(layers["Crossings"])[0]
    assert " ".join(first) == "geometry crossing kind total_km2 length_m slope inlet outlet crest cover"
    assert (first["crossing"], first["kind"], first["cover"]) == (1, "cut", pytest.approx(2.9))
    layers["Crossings"].setExtent(layers["Catchments"].extent().buffered(5000))
    assert np.count_nonzero((picture(layers["Crossings"], 200, 200) == ORANGE).all(axis=2)) > 20


def test_on_a_coarse_dem_no_empty_layer_is_loaded_but_a_named_file_is_written():
    dem, feedback = write("z.tif", vee(), transform=(500000, 30, 0, 5000000, 0, -30)), QgsProcessingFeedback()
    layers = run_and_load("catchments", {"OUTPUT": TEMPORARY, "OUTPUT_CROSSINGS": TEMPORARY}, INPUT=dem)
    assert list(layers) == ["Catchments"]
    assert layers["Catchments"].labelsEnabled()
    run("catchments", feedback, INPUT=dem, OUTPUT=TEMPORARY, OUTPUT_CROSSINGS="x.gpkg")
    assert rows("x.gpkg") == []
    assert "too coarse to show roads" in feedback.textLog()


@pytest.mark.parametrize(("algorithm", "output"), [("preparedem", "OUTPUT_CHANGE"), ("depressions", "OUTPUT_DEPTH")])
def test_walls_and_the_reach_come_through_the_dialog(algorithm, output):
    values = {"INPUT": write("z.tif", vee()), "OUTPUT": TEMPORARY, output: "o.tif", "WALL_HEIGHT": 9}
    values["WALLS"] = write_lines("w.gpkg", [wkb("LINESTRING", (60, -1), (60, 41))])
    run(algorithm, **values)
    assert read("o.tif")[59, 20] == 8.5
    run(algorithm, CULVERTS=write_lines("c.gpkg", [wkb("LINESTRING", (59, 20), (60, 20))]), CULVERT_REACH=10, **values)
    assert read("o.tif")[59, 20] == 0


def test_the_panel_begins_as_the_dialogs_do_and_an_older_project_keeps_its_settings(user, project):
    user.open(vee())
    state = user.panel.session.state
    assert state.settings == {"BREACH_DISTANCE": -1, "CULVERT_REACH": 10}
    dialog = SettingsDialog(user.panel, state.settings)
    assert dialog.wrappers["BREACH_DISTANCE"].wrappedWidget().text() == "Automatic"
    assert {name: value for name, value in dialog.settings().items() if value} == state.settings
    project.writeEntry(*ENTRY, f'{{"dems": ["{state.dems[0]}"], "settings": {{}}}}')
    assert State.saved_in(project).settings == {}


def test_a_click_in_the_panel_takes_in_a_house_of_nodata(user, project):
    dem = vee()
    dem[60, 18:23] = np.nan
    user.open(dem)
    walls = project.addMapLayer(QgsVectorLayer(write_lines("w.gpkg", [wkb("LINESTRING", (60, 18), (60, 22))]), "walls"))
    user.set(WALLS=walls.id())
    user.click((119, 20))
    assert user.areas() == pytest.approx([dem.size * 1e-4])
