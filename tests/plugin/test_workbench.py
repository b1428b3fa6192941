"""A site study in the panel: crossings, editing, water, land cover, and the work in the project."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import plain
import pytest
import qgis.utils
from desktop import wait_until
from grids import centre, hills, read, vee, wkb, write, write_lines
from numpy.testing import assert_array_equal
from osgeo import gdal
from panel_user import assert_alike, dammed_valley, valley_with_roads
from qgis.core import (
    NULL,
    QgsApplication,
    QgsDataProvider,
    QgsPalettedRasterRenderer,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtTest import QTest
from toolbox import gauges, picture, rows, run

from flowtile.algorithms.plumbing.parameters import PRESELECTED
from flowtile.core.common.options import Aim
from flowtile.provider.panel import attachment
from flowtile.provider.panel.gauges import GaugesDialog
from flowtile.provider.panel.settings import SettingsDialog

KM2 = plain.accumulation(plain.direction(vee(), True)) * 1e-4
MEMORY = "memory:"


def column(user, name, field):
    return [row[field] for row in rows(user.layer(name))]


def places(user):
    return [tuple(point.asPoint()) for point in column(user, "Outlets", "geometry")]


def rename(user, name):
    user.panel.details.name.selectAll()
    QTest.keyClicks(user.panel.details.name, name)
    QTest.keyClick(user.panel.details.name, Qt.Key.Key_Return)


def preselected(name):
    """As Processing opens a dialog. `make walk-through` opens real ones."""
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"flowtile:{name}")
    algorithm.createCustomParametersWidget(None)
    return {parameter.name(): parameter.defaultValueForGui() for parameter in algorithm.parameterDefinitions()}


def links(user):
    return re.findall('href="(.*?)"', user.panel.details.text.toHtml())


def test_the_relief_shows_a_road_and_is_not_offered_as_a_dem(user, project):
    user.open(valley_with_roads())
    greys = picture(user.layer("Shaded relief"), 41, 120)[:, 30, 0].astype(int)
    assert greys[78] - 10 > greys[60] > greys[82] + 10  # The side that faces north is lit.
    assert user.panel.dems.count() == 1
    project.removeMapLayer(user.layer("Shaded relief"))
    user.set(GAP_WIDTH=1)
    assert "Shaded relief" not in user.names()


def test_the_list_steps_through_the_crossings_and_each_becomes_a_culvert_with_numbers(user):
    user.open(valley_with_roads())
    tab = user.panel.crossings
    assert user.listed("crossings")[0].startswith("Crossing 1: 3")
    first = user.panel.editor.open_crossings[0].values
    assert (first["kind"], first["cover"]) == ("cut", pytest.approx(5, abs=0.3))
    tab.list.setCurrentRow(0)
    assert user.desktop.canvas.center().y() == pytest.approx(centre(80, 20)[1], abs=15)
    tab.accept_button.click()
    assert user.desktop.canvas.center().y() == pytest.approx(centre(40, 20)[1], abs=15)
    user.press(tab.accept_button)  # Before the first has been routed.
    assert [title.partition(":")[0] for title in user.listed("crossings")][:2] == ["Culvert 1", "Culvert 2"]
    assert column(user, "Crossings", "kind")[:2] == ["culvert"] * 2

    tab.list.setCurrentRow(0)
    rename(user, "High Street")
    (km2, _) = column(user, "Culverts", "total_km2")
    assert km2 == pytest.approx(0.33, abs=0.02)
    assert f"Area drained (ha)\n{100 * km2:.1f}\nBank height (m)\n" in user.text()
    user.press(tab.catchment_button)
    assert (user.areas(), column(user, "Outlets", "name")) == (pytest.approx([km2]), ["High Street"])
    report = user.report()
    assert re.search(f"<tr><th>C1</th><td>{100 * km2:.1f}</td>.*>High Street</td>", report)
    assert "<h2>Catchment 1: High Street</h2>" in report

    user.panel.session.write(os.path.abspath("saved.gpkg"))
    user.wait()
    for name in ("Crossings", "Culverts", "Longest flow paths"):
        assert len(rows(f"saved.gpkg|layername={name}")) == len(user.layer(name)) > 0


def test_a_click_on_a_crossing_picks_it_only_while_that_tab_is_open(user):
    user.open(valley_with_roads())
    user.panel.tabs.setCurrentWidget(user.panel.crossings)
    user.click((40, 20))
    assert (user.panel.editor.crossing.values["crossing"], user.listed()) == (2, [])
    user.panel.tabs.setCurrentWidget(user.panel.catchments)
    user.click((40, 20))
    assert len(user.areas()) == 1


def test_closing_a_crossing_builds_a_wall_along_its_road(user):
    user.open(valley_with_roads())
    user.panel.crossings.list.setCurrentRow(1)
    user.press(user.panel.crossings.close_button)
    (wall,) = column(user, "Walls", "geometry")
    box = wall.boundingBox()
    assert centre(42, 0)[1] < box.yMinimum() <= box.yMaximum() < centre(38, 0)[1]
    # The valley's sides rise by 3 cm a metre, so they are as high as the road 100 m from the stream.
    assert box.width() == pytest.approx(200, abs=25)
    assert not any(river.intersects(wall) for river in column(user, "Rivers", "geometry"))
    assert "No stream runs beside its ends." in user.text()
    user.click((50, 20))
    assert user.areas()[0] < 0.05  # The pond spills off the side of the DEM, and only ten rows are left.
    assert 'class="walls"' in user.report()

    short = user.panel.session.state.edits["wall", 1]
    user.panel.editor.select(short)
    user.panel.editor.move_line(short, (centre(80, 19), centre(80, 21)))
    user.wait()
    assert re.search(r"A stream of \d\d\.\d ha runs beside an end", user.text())


def test_deleting_changes_nothing_else_and_undo_brings_it_back(user):
    user.open(vee())
    user.click(*((row, 20) for row in range(10, 120, 20)))
    before = user.areas()
    user.click((30, 20))
    assert user.panel.details.title.text() == "Catchment 2"
    QTest.keyClick(user.desktop.canvas, Qt.Key.Key_Delete)
    assert column(user, "Catchments", "basin") == [1, 3, 4, 5, 6]
    assert column(user, "Catchments", "downstream") == [3, 4, 5, 6, NULL]
    report = user.report()
    assert re.findall("<h2>Catchment (.)", report) == list("13456")
    assert "<th>Next catchment downstream</th><td>3</td>" in report
    QTest.keyClick(user.desktop.canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert (user.areas(), column(user, "Catchments", "basin")) == (before, [1, 2, 3, 4, 5, 6])
    user.press(user.panel.redo_button)
    assert len(user.areas()) == 5


def test_an_outlet_is_dragged_and_named_and_a_drag_off_the_data_is_taken_back(user):
    user.open(vee())
    user.click((50, 20))
    user.drag((50, 20), (90, 20))
    rename(user, "<Ford>")
    assert (user.areas(), column(user, "Outlets", "name")) == (pytest.approx([KM2[90, 20]]), ["<Ford>"])
    user.drag((90, 20), (90, -15))
    assert (places(user), "no data" in user.panel.status.text()) == ([centre(90, 20)], True)
    user.press(user.panel.undo_button)
    assert (places(user), user.panel.details.name.text()) == ([centre(90, 20)], "")
    user.press(user.panel.undo_button)
    assert places(user) == [centre(50, 20)]


def test_a_wall_is_drawn_and_a_culvert_is_moved_by_an_end_or_whole(user):
    user.open(dammed_valley())
    user.click((110, 20))
    (dammed,) = user.areas()
    user.press(user.panel.culvert_button)
    user.click((47, 20), (60, 20))
    assert user.areas()[0] <= dammed
    user.drag((60, 20), (78, 20))
    assert user.areas()[0] > dammed + 0.15
    user.drag((62, 20), (62, 30))
    (line,) = column(user, "Culverts", "geometry")
    assert [vertex.x() for vertex in line.vertices()] == pytest.approx([centre(0, 30)[0]] * 2, abs=3)

    user.press(user.panel.wall_button)
    user.click((100, 15), (100, 20), (104, 25))
    QTest.mouseClick(user.desktop.canvas.viewport(), Qt.MouseButton.RightButton)
    user.wait()
    (wall,) = column(user, "Walls", "geometry")
    assert len(wall.asPolyline()) == 3
    assert not any(river.intersects(wall) for river in column(user, "Rivers", "geometry"))


def test_an_outlet_follows_its_river_into_a_culvert_beside_it(user):
    dem = vee(41, 0.02, 0.1)
    dem[57:64] += 2
    user.open(dem)
    user.zoom_to(QgsRectangle(*centre(70, 10), *centre(50, 30)))  # The reach of a click is well under a cell.
    (crossing, *_) = user.panel.editor.open_crossings
    user.click((60, round((crossing.values["x"] - 500005) / 10)))
    (before,) = user.areas()
    assert before > 0.2
    user.panel.editor.add_line("culvert", (centre(55, 23), centre(66, 23)))
    user.wait()
    assert places(user) == [centre(60, 23)]
    assert user.areas()[0] == pytest.approx(before, rel=0.25)
    user.click((60, 23))
    assert "The outlet has moved 30 m, to stay on its river." in user.text()


@pytest.mark.parametrize("moves", [True, False])
def test_an_outlet_that_loses_its_river_says_so_in_the_panel_and_the_report(user, moves):
    user.open(vee())
    user.set(WALL_HEIGHT=50.0)
    user.click((100, 20))
    for row, west, east in ((85, -1, 41), (100, 18, 22))[: 1 + moves]:  # Across the valley, and over the outlet.
        user.panel.editor.add_line("wall", (centre(row, west), centre(row, east)))
    user.wait()
    user.panel.editor.select(user.panel.session.state.edits["outlet", 1])
    assert user.areas()[0] < KM2[100, 20] / 4
    for text in (user.text(), user.report()):
        assert "has lost the river that it was put on" in text
        assert ("to another stream" in text) == moves


def test_edits_and_settings_are_found_again_on_another_dem_of_the_same_land(user, project):
    first = user.open(dammed_valley())
    user.set(STREAM_AREA=0.01)
    user.panel.editor.add_line("culvert", (centre(47, 20), centre(78, 20)))
    user.click((110, 20))
    (before,) = user.areas()
    gdal.Warp("finer.tif", "z.tif", dstSRS="EPSG:3035", xRes=5, yRes=5, resampleAlg="bilinear", dstNodata=-1)
    user.tick(user.add("finer.tif", "finer"))
    assert user.areas() == pytest.approx([before], rel=0.1)
    assert user.panel.session.state.settings["STREAM_AREA"] == 0.01

    user.tick(user.add(write("far.tif", vee(), transform=(600000, 10, 0, 5000000, 0, -10)), "far"))
    assert (user.listed(), user.panel.session.state.settings) == (["Catchment 1: not on this DEM"], PRESELECTED)
    assert "About the whole DEM" not in user.text()
    user.set(Z_FACTOR=0.3048)
    project.removeMapLayer(user.layer("far"))
    user.wait()
    user.tick(first)
    assert (user.areas(), user.panel.session.state.settings) == ([before], {**PRESELECTED, "STREAM_AREA": 0.01})


def test_gauges_are_loaded_as_the_dialog_places_them_and_mended_by_hand(user, project):
    dem = user.open(vee())
    given = [["Mill", NULL], ["Ford", float(KM2[25, 20])], ["Weir", 5.0], *[["Far", NULL]] * 12]
    layer = project.addMapLayer(gauges("field=label:string&field=km2:double", *given))
    dialog = GaugesDialog(user.panel)
    dialog.areas.setField("km2")
    user.panel.catchments.take_gauges(dialog)
    user.wait()
    assert "Gauges loaded: 11. Left out, as they are not on the DEM: 4." in user.desktop.bar.currentItem().text()
    expected = rows(
        run("catchments", INPUT=dem, OUTLETS=layer, AREA_FIELD="km2", OUTPUT=MEMORY, **PRESELECTED)["OUTPUT"]
    )
    found = rows(user.layer("Catchments"))
    assert found[2]["area_km2"] == found[3]["area_km2"]  # Weir has moved into the cell of the next.
    for row in expected[:9]:
        assert_alike(found[row["basin"] - 1], row, but=("label", "km2", "downstream"))
    assert user.listed()[2].startswith("Catchment 3, Weir")
    report = user.report()
    assert "should drain 5 km²" in report
    assert re.search(r"<th>3</th>.*Weir.*<td>100</td>.*\n<tr><th>4</th>", report)  # It has moved so far.
    user.drag((10, 20), (5, 20))
    assert user.areas()[0] == pytest.approx(KM2[5, 20])
    for _ in range(2):
        user.press(user.panel.undo_button)
    assert user.listed() == []


@pytest.mark.parametrize(
    ("setting", "algorithm", "amount", "name"),
    [("RAIN", "depressions", 50, "Rain of 50 mm"), ("RISE", "hand", 2, "Rise of 2 m")],
)
def test_the_water_follows_the_edits_and_is_that_of_the_dialog(user, setting, algorithm, amount, name):
    dem = user.open(valley_with_roads())
    tab = user.panel.water
    tab.kind.setCurrentIndex(tab.kind.findData(setting))
    tab.amount.setValue(amount)
    user.wait()
    before = read(user.layer(name).source())
    user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    user.panel.editor.add_line("wall", (centre(100, 10), centre(100, 25)))
    user.wait()
    values = {"CULVERTS": user.layer("Culverts"), "WALLS": user.layer("Walls"), setting: amount, **PRESELECTED}
    run(algorithm, INPUT=dem, OUTPUT="TEMPORARY_OUTPUT", OUTPUT_DEPTH="depth.tif", **values)
    assert_array_equal(read(user.layer(name).source()), read("depth.tif"))
    assert not np.array_equal(before, read("depth.tif"), equal_nan=True)
    assert re.match(r"[\d,.]+ (m³ stay in ponds|ha flood)", tab.text.text())
    assert len(list(user.panel.session.folder.glob("water-*"))) == 1
    tab.amount.clear()
    assert name not in user.names()


@pytest.mark.parametrize("register", [None, "lines", "polygons"])
def test_a_dialog_on_the_panels_dem_begins_with_its_edits_and_settings(user, project, register, monkeypatch):
    monkeypatch.setattr(qgis.utils, "iface", user.desktop)
    user.open(valley_with_roads())
    shape = {
        "lines": wkb("LINESTRING", (20, 5), (20, 25)),
        "polygons": wkb("POLYGON", (20, 5), (20, 25), (22, 25), (20, 5)),
    }
    if register:
        layer = QgsVectorLayer(os.path.abspath(write_lines("w.geojson", [shape[register]])), "levees")
        user.set(WALLS=project.addMapLayer(layer).id())
    user.set(WALL_HEIGHT=2.0, RAIN=30.0)
    user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    user.panel.editor.add_line("wall", (centre(100, 10), centre(103, 25)))
    user.wait()
    user.desktop.select(user.layer("Shaded relief"))
    run("depressions", **{**preselected("depressions"), "OUTPUT": MEMORY, "OUTPUT_DEPTH": "depth.tif"})
    assert_array_equal(read("depth.tif"), read(user.layer("Rain of 30 mm").source()))
    user.add(write("other.tif", vee()), "other")
    assert not preselected("depressions")["CULVERTS"]


def test_a_dialog_is_offered_no_walls_if_their_layer_is_cut_short(user, project, monkeypatch):
    monkeypatch.setattr(qgis.utils, "iface", user.desktop)
    user.open(vee())
    lines = write_lines("w.geojson", [wkb("LINESTRING", (row, 5), (row, 9)) for row in range(10, 100)])
    gdal.VectorTranslate("w.shp", str(lines))
    user.set(WALLS=project.addMapLayer(QgsVectorLayer(os.path.abspath("w.shp"), "levees")).id())
    user.panel.editor.add_line("wall", (centre(100, 10), centre(103, 25)))
    user.wait()
    assert preselected("depressions")["WALLS"]
    os.truncate("w.shp", os.path.getsize("w.shp") // 2)
    assert not preselected("depressions")["WALLS"]


def test_catchments_from_dem_is_offered_the_outlets_where_they_are(user, monkeypatch):
    monkeypatch.setattr(qgis.utils, "iface", user.desktop)
    user.open(vee())
    user.zoom_to(QgsRectangle(*centre(70, 10), *centre(50, 30)))
    user.click((60, 20), (55, 22))
    offered = {name: value for name, value in preselected("catchments").items() if value is not None}
    found = rows(run("catchments", **offered, OUTPUT=MEMORY)["OUTPUT"])
    assert [(row["number"], row["area_km2"]) for row in found] == list(enumerate(user.areas(), start=1))


def crater():
    dem = vee()
    dem[20:40, 10:30] -= 30
    return dem


@pytest.mark.parametrize("meanwhile", ["nothing", "cancel", "save", "reopen"])
def test_the_rivers_come_first_and_a_click_waits_for_the_closed_depressions(user, project, folder, meanwhile):
    session = user.panel.session
    session.choose([user.add(write("z.tif", crater())).id()], None)
    wait_until(lambda: session.folder)
    assert "closed depressions" in session.doing
    assert len(user.layer("Rivers"))
    if meanwhile == "cancel":
        session.cancel()
    elif meanwhile != "nothing":
        project.write(str(folder / "work.qgz"))
    if meanwhile == "reopen":
        project.clear()
        project.read(str(folder / "work.qgz"))
    user.panel.editor.add_outlet(Aim(*centre(110, 20), 1, 0))
    user.wait()
    (expected,) = rows(
        run("catchments", INPUT="z.tif", POINT="{},{}".format(*centre(110, 20)), OUTPUT=MEMORY)["OUTPUT"]
    )
    assert column(user, "Catchments", "closed_km2") == [expected["closed_km2"]]
    assert expected["closed_km2"] > 0.1


def test_tiles_are_kept_from_edit_to_edit_but_not_for_other_settings_or_projects(user, project, folder):
    def caches():
        return set(folder.glob("cache/*/.flowtile-*"))

    user.open(valley_with_roads())
    first = caches()
    assert len(first) == 1
    user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    user.wait()
    assert caches() == first
    user.set(CULVERT_REACH=30.0)
    assert len(caches() - first) == len(caches()) == 1
    project.clear()
    assert not caches()


@pytest.mark.parametrize("then", ["culvert", "click"])
@pytest.mark.parametrize("how", ["another folder", "copied over it", "behind a VRT"])
def test_a_dem_with_the_same_name_size_and_time_is_routed_anew(user, how, then):
    os.mkdir("other")
    dem, other = write("z.tif", vee(1101)), write("other/z.tif", vee(1101)[::-1])
    shutil.copystat(dem, other)
    gdal.BuildVRT("z.vrt", dem)
    layer = user.add("z.vrt" if "VRT" in how else dem)
    user.open()
    if how == "another folder":
        layer.setDataSource(os.path.abspath(other), layer.name(), "gdal", QgsDataProvider.ProviderOptions())
    else:
        shutil.copy2(other, dem)
    if then == "culvert":
        user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    else:
        user.panel.editor.add_outlet(Aim(*centre(60, 550), 1, 0))
    user.wait()
    assert read(user.layer("Small streams").source())[0, 550] == 120 * 1101


@pytest.mark.parametrize("which", ["z.vrt", "inner.vrt"])
def test_a_vrt_is_routed_anew_if_it_is_edited_but_not_for_its_statistics(user, which):
    gdal.BuildVRT("inner.vrt", write("z.tif", vee()))
    gdal.BuildVRT("z.vrt", "inner.vrt")
    user.add("z.vrt")
    user.open()
    first, before = user.panel.session.folder, Path(which).read_text()
    dataset = gdal.Open(os.path.abspath(which))
    dataset.GetRasterBand(1).SetStatistics(1, 2, 3, 4)
    dataset.GetRasterBand(1).SetDefaultHistogram(0, 1, [1, 2])
    del dataset
    assert Path(which).read_text() != before
    user.click((100, 20))
    assert user.panel.session.folder == first
    Path(which).write_text(re.sub('(<SrcRect [^>]*)yOff="0"', r'\1yOff="1"', before))
    user.click((60, 20))
    assert user.panel.session.folder != first


@pytest.mark.parametrize("ending", ["tif", "vrt"])
def test_a_project_is_routed_anew_if_two_files_of_its_mosaic_have_changed_places(user, project, ending):
    for name, dem in (("below", vee()[::-1]), ("above", vee())):
        gdal.BuildVRT(f"{name}.vrt", write(f"{name}.tif", dem))
    gdal.BuildVRT("z.vrt", [f"below.{ending}", f"above.{ending}"])
    user.add("z.vrt")
    user.open()
    assert read(user.layer("Small streams").source())[119, 20] == 120 * 41
    assert project.write(os.path.abspath("study.qgz"))
    project.clear()
    for old, new in (("above", "spare"), ("below", "above"), ("spare", "below")):
        os.rename(f"{old}.{ending}", f"{new}.{ending}")
    assert project.read(os.path.abspath("study.qgz"))
    user.wait()
    user.click((60, 20))
    assert read(user.layer("Small streams").source())[0, 20] == 120 * 41


def test_a_vrt_is_routed_anew_if_a_number_changes_in_its_seventh_digit(user):
    gdal.Translate("z.vrt", write("z.tif", vee()), scaleParams=[[0, 1, 1000, 1001]])
    user.add("z.vrt")
    user.open()
    first = user.panel.session.folder
    Path("z.vrt").write_text(Path("z.vrt").read_text().replace("<ScaleOffset>1000<", "<ScaleOffset>1000.004<"))
    user.click((60, 20))
    assert user.panel.session.folder != first


def test_a_mosaic_with_a_missing_file_is_routed_once_the_file_is_back(user):
    gdal.BuildVRT("z.vrt", [write("whole.tif", vee()), write("lost.tif", vee())])
    os.rename("lost.tif", "found.tif")
    user.add("z.vrt")
    user.open()
    assert "lost.tif" in user.panel.session.problem
    os.rename("found.tif", "lost.tif")
    user.click((60, 20))
    assert read(user.layer("Small streams").source())[119, 20] == 120 * 41


def test_no_step_begins_while_qgis_still_lists_the_last_one(user):
    """QGIS would now and then take the new task off its queue in place of the old, and the panel wait for ever."""

    def count():
        listed.append(manager.count())

    listed, manager = [], QgsApplication.taskManager()
    manager.taskAdded.connect(count)
    user.open(vee())
    manager.taskAdded.disconnect(count)
    assert listed == [1, 1]


def test_the_small_streams_are_in_km2(user):
    dem = vee()
    dem[0, 0] = np.nan
    user.open(dem)
    provider = user.layer("Small streams").dataProvider()
    assert provider.sample(QgsPointXY(*centre(119, 20)), 1) == (pytest.approx((dem.size - 1) * 1e-4), True)
    # The map and most of QGIS's algorithms read blocks, in which a scaled raster is Float32.
    block = provider.block(1, provider.extent(), provider.xSize(), provider.ySize())
    assert [cell for cell in np.ndindex(dem.shape) if block.isNoData(*cell)] == [(0, 0)]


def test_layers_that_the_user_removes_come_back_when_they_are_needed(user, project, folder):
    user.open(valley_with_roads())
    user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    user.set(RISE=2.0)
    user.click((110, 20))
    names = user.names()
    project.write(str(folder / "work.qgz"))
    project.removeMapLayers([user.layer(name).id() for name in ("Catchments", "Culverts", "Rivers", "Rise of 2 m")])
    user.panel.session.write(os.path.abspath("saved.gpkg"))
    user.wait()
    assert user.names() == names
    assert [len(rows(f"saved.gpkg|layername={name}")) for name in ("Catchments", "Culverts")] == [1, 1]
    user.set(REPORT_UNITS=1)
    assert "Rise of 6.562 ft" in user.names()


def test_results_that_could_not_be_stored_are_found_again(user, project, folder, monkeypatch):
    user.open(vee())
    user.click((100, 20))
    monkeypatch.setattr(attachment, "_write", lambda *_: "The disk is full.")
    project.write(str(folder / "work.qgz"))
    assert "not stored in the project" in user.desktop.bar.currentItem().text()
    project.read(str(folder / "work.qgz"))
    user.wait()
    assert user.areas() == pytest.approx([KM2[100, 20]])


def test_a_project_that_is_saved_in_mid_run_has_nothing_that_is_out_of_date(user, project, folder, held):
    user.open(valley_with_roads())
    user.set(RAIN=20.0)
    user.click((110, 20))
    held(lambda: user.panel.editor.add_line("wall", (centre(10, 5), centre(10, 30))))
    project.write(str(folder / "work.qgz"))
    assert (user.areas(), "Rain of 20 mm" in user.names()) == ([], False)
    assert "saved without the results" in user.desktop.bar.currentItem().text()
    project.read(str(folder / "work.qgz"))
    user.wait()
    assert (len(user.areas()), "Rain of 20 mm" in user.names()) == (1, True)


def test_a_raster_of_rain_with_the_same_name_size_and_time_is_read_anew(user):
    user.open(vee())
    rain, other = write("rain.tif", np.full((120, 41), 500.0)), write("other.tif", np.full((120, 41), 700.0))
    shutil.copystat(rain, other)
    user.set(MEANS=[user.add(rain, "rain").id()])
    user.click((119, 20))
    shutil.copy2(other, rain)
    user.click((60, 20))
    assert [row["mean_rain"] for row in rows(user.layer("Catchments"))] == [700, 700]


def test_land_cover_reaches_the_fields_the_panel_and_the_report(user, project):
    user.open(vee())
    user.click((119, 20))
    rain = user.add(write("rain.tif", 500.0 + 2 * np.indices((120, 41))[0]), "rain")
    cover = user.add(write("cover.tif", np.indices((120, 41))[0] // 90 + 1, dtype=np.uint8), "cover")
    classes = [
        QgsPalettedRasterRenderer.Class(value, QColor("red"), label) for value, label in ((1, "<Wood>"), (2, "2"))
    ]
    cover.setRenderer(QgsPalettedRasterRenderer(cover.dataProvider(), 1, classes))
    user.set(**SettingsDialog(user.panel, {"MEANS": [rain.id()], "CLASSES": cover.id(), "REPORT_UNITS": 1}).settings())
    (row,) = rows(user.layer("Catchments"))
    assert (row["mean_rain"], row["share_1"], row["share_2"]) == pytest.approx((619, 0.75, 0.25))
    assert "Mean of rain\n619.0\n<Wood> (%)\n75\nClass 2 (%)\n25" in user.text()
    assert "Area (acres)\n122" in user.text()
    assert "<th>&lt;Wood&gt; (%)</th><td>75</td>" in user.report()
    project.removeMapLayer(rain)
    user.wait()
    assert "mean_rain" not in user.layer("Catchments").fields().names()


def test_check_gives_the_ranges_of_the_dialog_until_the_routing_changes(user):
    dem = user.open(hills(70, 90) / 20)
    user.click((40, 27), (20, 60))
    user.press(user.panel.catchments.check_button)
    values = {"OUTLETS": user.layer("Outlets"), "SNAP_DISTANCE": 0, "TRIALS": 4, **PRESELECTED}
    expected = rows(run("catchments", INPUT=dem, OUTPUT=MEMORY, **values)["OUTPUT"])
    assert any(row["least_km2"] < row["most_km2"] for row in expected)
    for field in ("least_km2", "most_km2", "doubts"):
        assert column(user, "Catchments", field) == [row[field] for row in expected]
    assert "Least in the trials" in user.text()
    user.click((60, 40))
    assert user.report().count("Least in the trials") == 2
    user.set(GAP_WIDTH=1)
    assert column(user, "Catchments", "least_km2") == [NULL] * 3


def test_a_warning_zooms_to_its_place_and_sets_what_mends_it(user):
    void = vee()
    void[60] = np.nan
    user.open(void)
    user.click((100, 20))
    zoom, mend = links(user)
    user.panel.details.follow(QUrl(zoom))
    assert user.desktop.canvas.center().distance(QgsPointXY(*centre(59, 20))) < 15
    user.panel.details.follow(QUrl(mend))
    user.wait()
    assert (user.areas(), links(user)) == (pytest.approx([KM2[100, 20]]), [])


def test_a_warning_names_no_setting_that_the_panel_lacks(user):
    user.open(vee())
    user.zoom_to(QgsRectangle(*centre(70, 0), *centre(50, 20)))
    user.click((60, 2))
    assert "has probably missed the river. If it belongs elsewhere, drag it there." in user.text()


WITHOUT_FLOWTILE = """
import sys
from qgis.core import QgsApplication, QgsProject
application = QgsApplication([], False)
application.initQgis()
project = QgsProject.instance()
assert project.read(sys.argv[1])
layers = project.mapLayers().values()
print([layer.name() for layer in layers if not layer.isValid()])
print([len(project.mapLayersByName(name)[0]) for name in ("Catchments", "Outlets", "Culverts", "Walls")], flush=True)
project.clear()
"""


@pytest.mark.parametrize("name", ["work.qgz", "work.qgs"])
def test_the_project_opens_whole_elsewhere_with_no_flowtile(user, project, folder, name):
    os.mkdir("site")
    user.add(write("site/z.tif", valley_with_roads()))
    user.open()
    user.panel.editor.add_line("culvert", (centre(77, 20), centre(83, 20)))
    user.panel.editor.add_line("wall", (centre(10, 5), centre(10, 10)))
    user.set(RAIN=20.0)
    for row in (100, 60):
        user.click((row, 20))
        assert project.write(str(folder / "site" / name))
        user.wait()
        assert not project.isDirty()
        assert user.layer("Catchments").providerType() == "memory"  # Or QGIS warns of a temporary file on closing.
    assert len([file for file in project.attachedFiles() if file.endswith(".gpkg")]) == 1
    project.clear()
    shutil.move("site", "theirs")
    shutil.rmtree("cache", ignore_errors=True)
    command = [sys.executable, "-c", WITHOUT_FLOWTILE, str(Path("theirs", name).resolve())]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "[]\n[2, 2, 1, 1]\n"
