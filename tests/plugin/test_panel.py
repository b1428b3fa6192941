"""The panel, driven by the mouse."""

import os
import shutil
from pathlib import Path

import numpy as np
import plain
import pytest
from desktop import wait_for_tasks, wait_until
from grids import centre, hills, vee, write
from osgeo import gdal
from panel_user import dammed_valley, routings
from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent, QObject, QPointF, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices, QMouseEvent
from qgis.PyQt.QtWidgets import QApplication
from toolbox import points, rows, run

from flowtile import core
from flowtile.core.common.options import Aim
from flowtile.provider.panel.dock import Dock
from flowtile.provider.panel.settings import SettingsDialog

KM2 = plain.accumulation(plain.direction(vee(), True)) * 1e-4


def test_one_action_shows_the_rivers_and_each_click_adds_a_catchment(user):
    user.desktop.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    user.open(vee())
    assert user.names() == ["Rivers", "Small streams", "Flow direction", "Shaded relief", "dem"]
    assert user.panel.dems.checkedItems() == ["dem"]
    user.click((100, 20), (50, 20), beside=4)
    assert user.names()[:6] == [
        "Outlets",
        "Longest flow paths",
        "Way downstream",
        "Rivers",
        "Small streams",
        "Catchments",
    ]
    assert user.areas() == pytest.approx(KM2[[100, 50], 20])
    assert [(row["basin"], row["downstream"]) for row in rows(user.layer("Outlets"))] == [(1, NULL), (2, 1)]
    assert [(row["basin"], row["length_m"]) for row in rows(user.layer("Way downstream"))] == [(1, 190), (2, 690)]
    assert user.panel.catchments.list.currentItem().text() == f"Catchment 2: {100 * KM2[50, 20]:.1f} ha ⚠"
    assert user.text().strip().startswith(f"Area (ha)\n{100 * KM2[50, 20]:.1f}\nTime of concentration (min)\n")
    assert "⚠ It reaches the edge of the elevation data" in user.text()
    assert "Highest elevation (m)\n179.5" in user.text()


def test_a_click_and_the_dialog_give_the_same_catchment(user):
    dem = user.open(hills(70, 90))
    user.click((40, 27))
    (clicked,), (outlet,) = rows(user.layer("Catchments")), rows(user.layer("Outlets"))
    (routed,) = rows(run("catchments", INPUT=dem, POINT=outlet["geometry"], OUTPUT="memory:")["OUTPUT"])
    assert clicked.pop("geometry").asWkb() == routed.pop("geometry").asWkb()
    assert clicked == {**routed, "name": NULL}
    assert clicked["flat_share"] > 0
    assert clicked["area_km2"] > 0.02


def test_a_click_snaps_within_a_few_pixels_at_any_zoom(user):
    dem = user.open(vee(401))
    user.zoom_to(dem.extent().buffered(20_000))  # A pixel is eight cells.
    user.click((100, 200), beside=4)
    user.zoom_to(QgsRectangle(*centre(70, 190), *centre(50, 210)))  # A cell is 30 pixels.
    user.click((60, 202))
    on_the_river, beside_it = (row["geometry"].asPoint() for row in rows(user.layer("Outlets")))
    assert on_the_river.x() == centre(0, 200)[0]
    assert beside_it == QgsPointXY(*centre(60, 202))


def blue_pixels(user):
    settings = user.desktop.canvas.mapSettings()
    settings.setLayers([user.layer("Rivers"), user.layer("Small streams")])
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    colours = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8).reshape(-1, 4).astype(int)
    return np.count_nonzero(colours[:, 0] > colours[:, 2] + 40) / len(colours)


def test_rivers_show_at_every_zoom_and_never_flood_the_map(user):
    dem = user.open(vee(401))
    for extent in (dem.extent().buffered(50_000), dem.extent(), QgsRectangle(*centre(70, 190), *centre(50, 210))):
        user.zoom_to(extent)
        assert 0 < blue_pixels(user) < (0.7 if extent.width() < 1000 else 0.2)


def test_the_area_under_the_cursor_is_that_of_the_click(user):
    user.open(vee())
    label, buttons = user.panel.outlet_tool.area_at_cursor.label, Qt.MouseButton.NoButton
    for row in (30, 60, 100):
        place = QPointF(user.pixel((row, 20), beside=3))
        move = QMouseEvent(QEvent.Type.MouseMove, place, buttons, buttons, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(user.desktop.canvas.viewport(), move)
    wait_until(lambda: label.isVisible() and label.text() == f"{100 * KM2[100, 20]:.1f} ha")
    QApplication.sendEvent(user.desktop.canvas.viewport(), QEvent(QEvent.Type.Leave))
    assert not label.isVisible()


def test_quick_clicks_wait_their_turn_even_before_the_rivers_and_bad_ones_are_dropped(user):
    user.add(write("z.tif", vee()))
    user.panel.open_on_selection()
    user.click((30, 20), (60, 20), (60, -15), (90, 20), (70, 20), wait=False)
    user.panel.undo_button.click()
    user.wait()
    assert user.areas() == pytest.approx(KM2[[30, 60, 90], 20])
    assert "no data at that place" in user.panel.status.text()
    user.panel.editor.add_outlet(Aim(*centre(60, 22), 3, 0.1))
    user.wait()
    assert len(user.areas()) == 3
    assert "has its catchment already" in user.panel.status.text()
    for left in (2, 1, 0):  # Those that were dropped are no steps of Undo.
        user.press(user.panel.undo_button)
        assert len(user.areas()) == left


def test_a_culvert_changes_the_rivers_and_the_catchments_and_can_be_undone(user):
    user.open(dammed_valley())
    user.click((110, 20))
    (before,) = user.areas()
    user.panel.culvert_button.click()
    user.click((47, 20), (78, 20))
    assert user.areas()[0] > before + 0.15
    assert user.layer("Culverts").featureCount() == 1
    assert user.desktop.canvas.mapTool() is user.panel.outlet_tool
    user.panel.undo_button.click()
    user.wait()
    assert user.areas() == [before]
    assert len(routings()) == 1


def test_several_dems_are_one_mosaic_and_ticking_one_more_keeps_the_clicks(user):
    north = user.add(write("n.tif", vee()[:60]), "north")
    south = user.add(write("s.tif", vee()[60:], transform=(500000, 10, 0, 4999400, 0, -10)), "south")
    user.open()
    user.click((119, 20))
    assert user.areas() == pytest.approx([0.246])
    assert "goes on in “north”" in user.text()
    user.desktop.select(north, south)
    user.open()
    assert user.areas() == pytest.approx([0.492])
    user.tick(north, False)
    assert user.areas() == pytest.approx([0.246])
    user.panel.session.choose([south.id(), north.id()], None)
    user.panel.session.choose([north.id()], None)
    user.wait()
    assert user.areas() == []
    user.panel.session.choose([north.id(), south.id()], None)
    user.wait()
    assert user.areas() == pytest.approx([0.492])


def test_the_rivers_come_on_top_of_another_dem(user, project):
    user.open(vee())
    other = user.add(write("other.tif", vee(), transform=(500000, 20, 0, 5000000, 0, -20)), "other")
    user.tick(other)
    assert user.panel.dems.checkedItems() == ["other"]
    root = project.layerTreeRoot()
    node = root.findLayer(other.id())
    root.findGroup("Flowtile").insertChildNode(0, node.clone())
    root.removeChildNode(node)
    user.desktop.select(other)
    user.open()
    assert user.names()[:5] == ["Rivers", "Small streams", "Flow direction", "Shaded relief", "other"]


def test_settings_reach_the_routing_and_its_warnings_reach_the_panel_and_the_report(user):
    void = vee()
    void[60] = np.nan
    user.open(void)
    user.click((100, 20))
    assert "Set “Gap width” to 1" in user.text()
    report = user.report()
    assert "ends at a gap in the DEM" in report
    assert "Gap width" not in report
    dialog = SettingsDialog(user.panel, {})
    assert set(dialog.settings().values()) == {None}
    dialog.wrappers["GAP_WIDTH"].wrappedWidget().setValue(1)
    user.set(**dialog.settings())
    assert user.panel.session.state.settings == {"GAP_WIDTH": 1}
    assert SettingsDialog(user.panel, {"GAP_WIDTH": 1}).settings() == dialog.settings()
    assert user.areas() == pytest.approx([KM2[100, 20]])
    assert "Gap width" not in user.text()


class Browser(QObject):
    opened = None

    @pyqtSlot(QUrl)
    def open(self, address):
        self.opened = address.toLocalFile()


def test_the_report_opens_and_the_layers_are_saved_with_their_styles(user):
    user.open(vee())
    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser.open)
    user.click((100, 20), (50, 20), wait=False)

    def give_a_title():
        dialog = QApplication.activeModalWidget()
        dialog.wrappers["TITLE"].wrappedWidget().setText("Mill <Brook>")
        dialog.accept()

    QTimer.singleShot(0, give_a_title)
    user.press(user.panel.report_button)
    QDesktopServices.unsetUrlHandler("file")
    text = Path(browser.opened).read_text(encoding="utf-8")
    assert text.count("<section>") == 2
    assert "<h1>Mill &lt;Brook&gt;</h1>" in text
    assert f"<tr><th>2</th><td>{100 * KM2[50, 20]:.1f}</td>" in text
    user.panel.session.write(os.path.abspath("saved.gpkg"))
    user.wait()
    assert user.panel.status.text() == "Saved saved.gpkg."
    saved = {name: QgsVectorLayer(f"{os.path.abspath('saved.gpkg')}|layername={name}") for name in user.names()[:4]}
    assert [layer.featureCount() for layer in saved.values()] == [2, 2, 2, user.layer("Rivers").featureCount()]
    assert saved["Outlets"].labelsEnabled()
    assert [
        row["area_km2"] for row in rows(QgsVectorLayer(f"{os.path.abspath('saved.gpkg')}|layername=Catchments"))
    ] == user.areas()
    user.panel.session.write(os.path.abspath("missing/r.html"))
    user.wait()
    assert user.panel.status.text().startswith("⚠ The folder")


@pytest.mark.parametrize("saved_first", [False, True])
def test_a_saved_project_comes_back_and_is_routed_again_only_if_the_dem_has_changed(user, project, saved_first):
    path = os.path.abspath("work.qgz")
    user.add(write("z.tif", vee()))
    if saved_first:
        project.write(path)
    user.open()
    user.click((100, 20))
    assert routings()[0].parent.name == ("work_flowtile" if saved_first else "flowtile-routings")
    project.write(path)
    (kept,) = routings()
    assert kept.parent.name == "work_flowtile"
    names = user.names()
    project.clear()
    assert (user.panel.dems.checkedItems(), len(user.listed())) == ([], 0)
    project.read(path)
    user.wait()
    assert (routings(), user.names(), user.areas()) == ([kept], names, [pytest.approx(KM2[100, 20])])
    assert (len(user.listed()), project.isDirty()) == (1, False)

    project.clear()
    write("z.tif", vee() - 99 * (np.arange(120)[:, None] < 40))
    project.read(path)
    user.wait()
    assert user.areas()[0] < KM2[100, 20] - 0.15
    assert len(routings()) == 2  # The file still uses the old one,
    project.write(path)
    assert len(routings()) == 1  # until it is saved.
    assert kept not in routings()


def test_save_replaces_only_what_it_wrote_before(user, project):
    gdal.Translate("site.gpkg", write("z.tif", vee().astype(np.float32)))
    gdal.Translate("other.gpkg", "z.tif")
    before = Path("site.gpkg").read_bytes()
    user.add("site.gpkg")
    user.open()
    user.click((100, 20))
    for name, answer in (
        ("site.gpkg", "reads"),
        ("other.gpkg", "holds other"),
        ("c.shp", "neither"),
        *[("c.gpkg", "Saved")] * 2,
    ):
        user.panel.session.write(os.path.abspath(name))
        user.wait()
        assert answer in user.panel.status.text()
    assert Path("site.gpkg").read_bytes() == before


def test_the_users_files_among_a_routing_stay(user, project):
    user.open(vee())
    (folder,) = routings()
    (folder / "notes.txt").write_text("mine")
    project.clear()
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_a_hillshade_does_not_take_the_place_of_the_dem_and_alone_gets_a_warning(user, project):
    dem = user.open(vee())
    user.click((100, 20))
    gdal.DEMProcessing("shade.tif", "z.tif", "hillshade")
    user.add("shade.tif", "Shade")
    user.open()
    assert (user.panel.session.state.dems, len(user.areas())) == ([dem.id()], 1)
    project.removeMapLayer(dem)
    user.wait()
    user.open()
    assert "holds only bytes" in user.panel.status.text()


def test_an_edited_scratch_layer_among_the_settings_is_noticed_and_the_panels_own_is_refused(user, project):
    user.open(vee())
    corners = ", ".join("({} {})".format(*centre(*cell)) for cell in ((1, 1), (118, 39)))
    sinks = project.addMapLayer(
        points({"corners": f"MultiPoint ({corners})", "one": "MultiPoint ({} {})".format(*centre(5, 5))})
    )
    user.set(SINKS=sinks.id())
    user.click((100, 20))
    (before,) = user.areas()
    sinks.dataProvider().changeGeometryValues({2: QgsGeometry.fromWkt("MultiPoint ({} {})".format(*centre(60, 20)))})
    user.click((110, 20))
    assert user.areas()[0] < before - 0.15
    user.set(RIVERS=user.layer("Rivers").id())
    assert user.panel.status.text() == "⚠ “Rivers” is made by this panel. Choose another in Settings."


def test_a_routing_that_has_been_lost_is_made_again(user, project):
    user.open(vee())
    user.click((100, 20))
    project.write(os.path.abspath("work.qgz"))
    project.clear()
    shutil.rmtree("work_flowtile")
    project.read(os.path.abspath("work.qgz"))
    user.wait()
    assert user.areas() == pytest.approx([KM2[100, 20]])
    assert all(layer.isValid() for layer in project.mapLayers().values())


def test_a_dem_that_changes_between_clicks_is_routed_again(user):
    user.open(vee())
    user.click((100, 20))
    dataset = gdal.Open("z.tif", gdal.GA_Update)
    dataset.GetRasterBand(1).WriteArray(vee()[:40] - 99)
    dataset = None
    user.click((110, 20))
    assert max(user.areas()) < KM2[100, 20] - 0.1


@pytest.mark.parametrize("has_dem", [False, True])
def test_another_tools_directions(user, has_dem):
    core.drainage_from_dem(write("z.tif", hills(70, 90)), "a.tif", directions="d.tif", output_encoding="esri")
    gdal.Open("d.tif", gdal.GA_Update).SetMetadata({})
    if has_dem:
        user.add("z.tif")
    user.add("d.tif", "<theirs>")
    user.open()
    assert "The flow is that of “<theirs>”" in user.panel.status.text()
    user.click((40, 27))
    (catchment,), (outlet,) = rows(user.layer("Catchments")), rows(user.layer("Outlets"))
    (expected,) = core.label_basins("d.tif", None, outlets=[tuple(outlet["geometry"].asPoint())]).outlets
    assert catchment["area_km2"] == expected.total_km2 > 0.01
    assert (catchment["elev_max"] != NULL) == has_dem == user.panel.report_button.isEnabled()
    assert not user.panel.culvert_button.isEnabled()


def test_with_no_dem_or_a_bad_one_it_says_what_to_do(user):
    user.open()
    assert user.panel.status.text() == "Add a DEM to the project, and choose it above."
    user.click((0, 0))
    user.add(write("z.tif", vee(), transform=(500000, 10, 3, 5000000, 3, -10)), "<b>")
    user.open()
    assert user.panel.status.text().startswith("⚠ “<b>” is on a rotated grid")
    assert routings() == []


def test_cancel_stops_the_routing_and_a_click_goes_on(user, held):
    user.add(write("z.tif", vee()))
    held(user.panel.open_on_selection)
    assert user.panel.progress.isVisible()
    user.panel.cancel_button.click()
    user.wait()
    assert (user.names(), routings()) == (["dem"], [])
    assert user.panel.carry_on_button.isVisible()
    user.click((100, 20))
    assert user.areas() == pytest.approx([KM2[100, 20]])


@pytest.mark.parametrize("work", ["routing", "a click"])
@pytest.mark.parametrize("what", ["removing the DEM", "closing the project", "unloading"])
def test_whatever_happens_in_mid_run_it_ends_well(user, project, held, work, what):
    dem = user.add(write("z.tif", vee()))
    if work == "routing":
        held(user.panel.open_on_selection)
    else:
        user.open()
        user.click((50, 20))
        held(lambda: user.click((100, 20), wait=False))
    if what == "unloading":
        user.unload_plugin()
        wait_for_tasks()
        user.load_plugin()
        user.wait()
        assert len(routings()) == 1
        assert work == "routing" or user.areas() == pytest.approx(KM2[[50, 100], 20])
        return
    project.removeMapLayer(dem) if what == "removing the DEM" else project.clear()
    user.wait()
    assert routings() == []
    is_kept = (work, what) == ("a click", "removing the DEM")
    assert user.names() == (["Outlets", "Longest flow paths", "Way downstream", "Catchments"] if is_kept else [])
    assert not is_kept or user.areas() == pytest.approx([KM2[50, 20]])


@pytest.mark.parametrize("need", ["the menu of panels", "a project that has used it"])
def test_the_panel_is_made_when_it_is_first_needed(user, project, need):
    user.add(write("z.tif", vee()))
    project.write(os.path.abspath("plain.qgz"))
    user.open()
    user.click((100, 20))
    project.write(os.path.abspath("work.qgz"))
    project.clear()
    user.dock.close_down()
    user.dock = Dock(user.desktop, user.getting_ready)
    project.read(os.path.abspath("plain.qgz"))
    assert user.dock.widget() is None
    if need == "the menu of panels":
        user.dock.toggleViewAction().trigger()
        assert user.dock.widget().settings_button.isVisible()
        assert user.dock.widget().dems.count() == 1
    else:
        project.read(os.path.abspath("work.qgz"))
        user.panel = user.dock.widget()
        user.wait()
        assert user.dock.isHidden()
        assert len(user.listed()) == 1
        assert not project.isDirty()
