"""The panel loses no file, and never shows what the dialog would not."""

import json
import os
import shutil
import threading
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from desktop import wait_until
from disks import room_for
from grids import centre, hills, vee, wkb, write, write_lines, write_vector_vrt
from osgeo import gdal
from panel_user import assert_alike, dammed_valley, routings
from qgis.core import QgsGeometry, QgsPointXY, QgsVectorLayer
from toolbox import rows, run

from flowtile import core
from flowtile.algorithms.plumbing.call import Call
from flowtile.provider.panel import store

MEMORY = "memory:"


def save(user, name="c.gpkg", wait=True):
    user.panel.session.write(os.path.abspath(name))
    if wait:
        user.wait()


@pytest.fixture
def paused(monkeypatch):
    """The next run waits, with its drafts written, until it is let go."""
    reached, released, finish = threading.Event(), threading.Event(), Call.finish

    def wait_and_finish(call):
        reached.set()
        released.wait()
        return finish(call)

    @contextmanager
    def pause(start):
        monkeypatch.setattr(Call, "finish", wait_and_finish)
        start()
        wait_until(reached.is_set)
        yield
        released.set()

    yield pause
    released.set()


def test_a_save_that_is_cancelled_or_fails_leaves_the_earlier_file(user, paused):
    user.open(vee())
    user.click((100, 20))
    save(user)
    before = Path("c.gpkg").read_bytes()
    user.click((50, 20))
    for share in (0.1, 0.5, 0.95):
        with room_for(int(share * len(before))):
            save(user)
        assert user.panel.status.text().startswith("⚠ Cannot write")
    with paused(lambda: save(user, wait=False)):
        user.panel.cancel_button.click()
    user.wait()
    assert Path("c.gpkg").read_bytes() == before


@pytest.mark.parametrize("name", ["c.gpkg", "c.html"])
@pytest.mark.parametrize("meanwhile", ["a culvert", "a setting", "closing the project"])
def test_a_file_is_written_whatever_the_user_goes_on_with(user, project, paused, name, meanwhile):
    user.open(dammed_valley())
    user.click((110, 20))
    (before,) = user.areas()
    with paused(lambda: save(user, name, wait=False)):
        if meanwhile == "a culvert":
            user.panel.editor.add_line("culvert", (centre(47, 20), centre(78, 20)))
        elif meanwhile == "a setting":
            user.panel.session.set({"BARRIER_WIDTH": 400.0})
        else:
            project.clear()
    user.wait()
    if name == "c.gpkg":
        assert [row["area_km2"] for row in rows("c.gpkg|layername=Catchments")] == [before]
    else:
        assert f"<td>{100 * before:.1f}</td>" in Path(name).read_text(encoding="utf-8")
    assert len(routings()) == (meanwhile != "closing the project")
    assert meanwhile == "closing the project" or user.areas()[0] > before + 0.15


def test_a_file_that_can_no_longer_be_written_is_named(user, project, held):
    user.add(write("z.tif", vee()))
    held(user.panel.open_on_selection)
    save(user, wait=False)
    project.clear()
    user.wait()
    assert "c.gpkg was not written" in user.desktop.bar.currentItem().text()


@pytest.mark.parametrize("release", ["this", "format 3"])
def test_a_saved_layer_that_is_added_again_is_not_taken_for_the_panels(user, project, checkout, folder, release):
    if release == "this":
        user.open(vee())
        user.click((100, 20), (50, 20))
        save(user)
        project.clear()
    else:
        shutil.copy(checkout / "tests/format3/saved.gpkg", "c.gpkg")
    names = ("Catchments", "Rivers")
    mine = [project.addMapLayer(QgsVectorLayer(f"{folder}/c.gpkg|layername={name}", f"My {name}")) for name in names]
    user.open(vee())
    user.click((30, 20))
    assert len(user.areas()) == 1
    assert {"My Catchments", "My Rivers", "Rivers"} <= set(user.names())
    assert len(rows(mine[0])) == len(rows("c.gpkg|layername=Catchments")) == 2


def assert_as_in_the_dialog(user, **values):
    """For the last click."""
    assert not user.panel.session.problem
    outlet = rows(user.layer("Outlets"))[-1]["geometry"]
    result = run("catchments", POINT=outlet, SNAP_DISTANCE=0, OUTPUT=MEMORY, OUTPUT_DOWNSTREAM=MEMORY, **values)
    for name, output in (("Catchments", "OUTPUT"), ("Way downstream", "OUTPUT_DOWNSTREAM")):
        clicked, (expected,) = rows(user.layer(name))[-1], rows(result[output])
        assert_alike(clicked, expected, but=("basin", "downstream"))


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize("name", ["s.gpkg", "s.shp"])
def test_each_move_of_a_sink_is_noticed(user, project, folder, name, is_saved):
    dem = user.open(vee())
    run("catchments", INPUT=dem, OUTPUT=MEMORY, OUTPUT_OUTLETS=name)  # One point.
    sinks = project.addMapLayer(QgsVectorLayer(str(folder / name)))
    (sink,) = sinks.allFeatureIds()
    user.panel.session.set({"SINKS": sinks.id()})
    sinks.startEditing()
    for click, row in enumerate((70, 90)):
        sinks.undoStack().undo()
        sinks.changeGeometry(sink, QgsGeometry.fromPointXY(QgsPointXY(*centre(row, 20))))
        if is_saved:
            assert sinks.commitChanges(False)
        user.click((100 + 10 * click, 20))
        assert_as_in_the_dialog(user, INPUT=dem, SINKS=sinks)
        assert user.areas()[-1] < (125 - row) * 41e-4
    sinks.rollBack()


@pytest.mark.parametrize("entry", ["<Scale>0.01</Scale>", "<NoDataValue>130</NoDataValue>", "<UnitType>ft</UnitType>"])
def test_a_change_in_an_aux_xml_is_noticed_and_statistics_are_not(user, entry):
    def write_beside(text):
        Path("z.tif.aux.xml").write_text(f'<PAMDataset><PAMRasterBand band="1">{text}</PAMRasterBand></PAMDataset>')

    user.open(vee())
    first = routings()
    write_beside('<Metadata><MDI key="STATISTICS_MINIMUM">100</MDI></Metadata>')
    user.click((100, 20))
    assert routings() == first
    write_beside(entry)
    user.click((110, 20))
    assert routings() != first


def test_a_setting_given_by_its_path_is_watched_too(user, folder):
    user.open(dammed_valley())
    write_lines("r.gpkg", [wkb("LINESTRING", (5, 5), (6, 6))])
    user.panel.session.set({"CULVERTS": f"{folder}/r.gpkg|layername=r"})
    user.click((110, 20))
    (before,) = user.areas()
    os.replace(write_lines("new.gpkg", [wkb("LINESTRING", (47, 20), (78, 20))]), "r.gpkg")
    user.click((115, 20))
    assert user.areas()[0] > before + 0.15


def cut_short(file):
    os.truncate(file, file.stat().st_size // 2)


def half_zeroed(file):
    size = file.stat().st_size
    cut_short(file)
    os.truncate(file, size)


def version_spoilt(file):
    with open(file, "r+b") as opened:
        opened.seek(19)
        opened.write(b"\x09")


def header_zeroed(file):
    with open(file, "r+b") as opened:
        opened.write(bytes(16))


@pytest.mark.parametrize("reopened", [False, True])
def test_a_routing_with_any_file_lost_or_cut_short_is_made_again(user, project, folder, reopened):
    user.open(hills(70, 90))
    user.click((40, 27))
    expected = rows(user.layer("Catchments"))[0]["flat_share"], len(user.layer("Rivers"))
    names = [
        "directions.tif",
        "directions.tif.doubts",
        "accumulation.tif",
        "rivers.gpkg",
        "crossings.gpkg",
        store.USERS,
    ]
    damages = [os.remove, cut_short, half_zeroed, header_zeroed, version_spoilt]
    # Each file gets each damage, in one of the two tests.
    for name, damage in list(product(names, damages))[reopened::2]:
        project.write(str(folder / "work.qgs"))
        file = user.panel.session.folder / name
        if reopened:
            project.clear()
        damage(file)
        if reopened:
            project.read(str(folder / "work.qgs"))
        user.panel.outlet_button.click()
        user.click((20, 60))
        assert not user.panel.session.problem, name
        assert (rows(user.layer("Catchments"))[0]["flat_share"], len(rows(user.layer("Rivers")))) == expected
        assert all(layer.isValid() for layer in project.mapLayers().values())
        user.panel.undo_button.click()


def test_damage_that_keeps_a_files_size_and_time_is_mended_too(user, project, folder):
    user.open(hills(70, 90))
    user.click((40, 27))
    project.write(str(folder / "work.qgs"))
    areas, file = user.areas(), user.panel.session.folder / "directions.tif"
    project.clear()
    status = file.stat()
    file.write_bytes(file.read_bytes()[:-500] + bytes(500))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    project.read(str(folder / "work.qgs"))
    user.wait()
    assert (user.areas(), user.panel.session.problem) == (areas, "")


def test_a_list_of_projects_that_is_no_text_is_ignored(user, project, folder):
    user.open(vee())
    (routings()[0] / store.USERS).write_bytes(b"\xff\xfeC\x00:\x00\x80")
    project.write(str(folder / "work.qgs"))
    user.panel.session.set({"GAP_WIDTH": 1})
    user.click((100, 20))
    assert len(user.areas()) == 1


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(
    "settings", [{"SEA_LEVEL": 0.0}, {"GAP_WIDTH": 1, "Z_FACTOR": 0.3048}, {"STREAM_AREA": 0.004, "KEEP_CLOSED": True}]
)
def test_the_panel_and_the_dialog_agree(user, is_given, settings):
    heights = vee() - 120 + hills(120, 41) % 1
    heights[30, 3:9] = np.nan
    dem = user.add(write("z.tif", heights))
    values = {}
    if is_given:
        core.drainage_from_dem("z.tif", "a.tif", directions="d.tif", output_encoding="esri")
        gdal.Open("d.tif", gdal.GA_Update).SetMetadata({})
        values["DIRECTIONS"] = user.add("d.tif", "theirs").id()
    user.panel.session.choose([dem.id()], values.get("DIRECTIONS"))
    user.set(**dict.fromkeys(("BREACH_DISTANCE", "CULVERT_REACH")), **settings)
    user.panel.outlet_button.click()
    user.click((50, 20))
    assert_as_in_the_dialog(user, INPUT=dem, **values, **settings)
    if "SEA_LEVEL" in settings:
        assert rows(user.layer("Way downstream"))[0]["length_m"] < 400
        assert user.layer("Rivers").extent().yMinimum() > centre(90, 20)[1]


@pytest.mark.parametrize(
    "change",
    [
        {"walls": []},
        {"format": 5},
        {"edits": [{"outlet": [1, 2]}]},
        {"settings": {"TUNNELS": "x"}},
        {"settings": {"GAP_WIDTH": "x"}},
        None,
    ],
)
def test_an_entry_that_this_version_cannot_read_is_left_as_it_is(user, project, folder, change):
    path = str(folder / "work.qgs")
    user.open(vee())
    user.click((100, 20))
    entry = json.dumps({**json.loads(project.readEntry("flowtile", "panel")[0]), **change}) if change else "{cut"
    project.writeEntry("flowtile", "panel", entry)
    project.write(path)
    names, kept = user.names(), routings()
    project.read(path)
    user.desktop.select(user.layer("dem"))
    user.open()
    user.click((50, 20))
    project.write(path)
    assert (project.readEntry("flowtile", "panel")[0], user.names(), routings()) == (entry, names, kept)
    assert "this version cannot read" in user.panel.status.text()
    assert "this version cannot read" in user.desktop.bar.currentItem().text()
    project.clear()
    user.open(vee())
    assert "Rivers" in user.names()


def test_a_discarded_routing_that_windows_still_holds_goes_soon_after(user, windows_rules):
    folder = store.new_folder(user.project)
    with open(folder / "directions.tif", "wb"):
        store.discard(folder)
        assert windows_rules
    wait_until(lambda: not folder.exists(), seconds=10)


@pytest.mark.parametrize("kind", ["vrt", "virtual"])
def test_save_does_not_replace_a_file_that_another_layer_reads_through(user, project, folder, kind):
    user.open(hills(70, 90))
    save(user)
    before = Path("c.gpkg").read_bytes()
    write_vector_vrt("v.vrt", "c.gpkg")
    sources = {"vrt": (str(folder / "v.vrt"), "ogr"), "virtual": (f"?layer=ogr:{folder}/c.gpkg:r", "virtual")}
    source, provider = sources[kind]
    project.addMapLayer(QgsVectorLayer(source, "mine", provider))
    user.click((40, 27))
    save(user)
    assert "c.gpkg" in user.panel.session.problem
    assert Path("c.gpkg").read_bytes() == before
