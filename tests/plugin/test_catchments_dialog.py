import os
from pathlib import Path

import numpy as np
import plain
import pytest
from grids import centre, hills, read, valley_dem, write
from qgis.core import (
    NULL,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPointXY,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas, QgsMessageBar, QgsProcessingToolboxProxyModel
from qgis.PyQt.QtCore import QModelIndex
from toolbox import gauges, picture, rows, run, run_and_load

from flowtile.provider.map_tool import CatchmentTool

TEMPORARY = "TEMPORARY_OUTPUT"
TOTALS = plain.accumulation(plain.direction(valley_dem(60), True))
UTM = QgsCoordinateReferenceSystem("EPSG:32632")


@pytest.fixture
def dem():
    return write("z.tif", valley_dem(60))


def in_lat_lon(project, *cell):
    return QgsCoordinateTransform(UTM, QgsCoordinateReferenceSystem("EPSG:4326"), project).transform(
        QgsPointXY(*centre(*cell))
    )


def test_a_picked_point_gives_labelled_layers_in_an_order_in_which_all_show(dem, project):
    outputs = dict.fromkeys(
        ["OUTPUT", "OUTPUT_STREAMS", "OUTPUT_OUTLETS", "OUTPUT_PATHS", "OUTPUT_DIRECTION", "OUTPUT_ACCUMULATION"],
        TEMPORARY,
    )
    layers = run_and_load(
        "catchments", outputs, INPUT=dem, POINT=f"{in_lat_lon(project, 50, 22).toString(9)} [EPSG:4326]"
    )
    assert [node.name() for node in project.layerTreeRoot().findLayers()] == [
        "Snapped outlets",
        "Longest flow paths",
        "Streams",
        "Catchments",
        "Flow accumulation",
        "Flow direction",
    ]
    (catchment,), (outlet,) = rows(layers["Catchments"]), rows(layers["Snapped outlets"])
    assert catchment["area_km2"] == outlet["total_km2"] == pytest.approx(TOTALS[50, 20] * 1e-4)
    assert outlet["moved_m"] == pytest.approx(20, abs=0.01)
    assert layers["Catchments"].labelsEnabled()
    assert (picture(layers["Catchments"], 300, 300).max(axis=2) < 60).sum() > 20  # The label's letters.


def test_gauges_keep_their_fields_and_snap_by_their_areas(dem):
    layer = gauges(
        "field=name:string&field=km2:double&field=density:string",
        ["<b>", None, "high"],
        ["B", float(TOTALS[23, 20]) * 1e-4, "low"],
    )
    feedback, outputs = QgsProcessingFeedback(), {"OUTPUT": "c.gpkg", "OUTPUT_REPORT": "r.html"}
    run(
        "catchments",
        feedback,
        INPUT=dem,
        OUTLETS=layer,
        POINT="{},{}".format(*centre(59, 20)),
        AREA_FIELD="km2",
        STREAM_AREA=0.003,
        **outputs,
    )
    assert [(row["name"], row["density_2"], row["downstream"]) for row in rows("c.gpkg")] == [
        ("<b>", "high", 2),
        ("B", "low", 3),
        (NULL, NULL, NULL),
    ]
    # Row 22 is the first within a tenth of the area of row 23.
    assert [row["area_km2"] for row in rows("c.gpkg")] == pytest.approx(TOTALS[[10, 22, 59], 20] * 1e-4)
    assert [row["area_ratio"] for row in rows("c.gpkg")] == [NULL, pytest.approx(TOTALS[22, 20] / TOTALS[23, 20]), NULL]
    assert "Outlet 3 (picked on the map) drains 0.246 km²." in feedback.textLog()
    assert "&lt;b&gt;" in Path("r.html").read_text(encoding="utf-8")
    with pytest.raises(QgsProcessingException, match="no field of numbers named “name”. Choose another “Area field”"):
        run("catchments", INPUT=dem, OUTLETS=layer, AREA_FIELD="name", OUTPUT=TEMPORARY)


@pytest.mark.parametrize("output", [TEMPORARY, "c.gpkg", "c.shp"])
def test_the_fields_of_doubt_come_after_all_the_older_ones(dem, output):
    layer = gauges("field=fid:integer&field=name:string", [7, "A"])
    (row,) = rows(run("catchments", INPUT=dem, OUTLETS=layer, STREAM_AREA=0.003, OUTPUT=output)["OUTPUT"])
    assert list(row.items())[-6:] == [
        ("name", "A"),
        ("src_fid", 7),
        ("doubts", "edge"),
        ("flat_share", 0),
        ("closed_km2", 0),
        ("area_ratio", NULL),
    ]


def test_one_catchment_for_each_link_is_ready_for_a_model():
    result = run("catchments", INPUT=write("z.tif", hills(90, 90)), SPLIT=2, OUTPUT=TEMPORARY, OUTPUT_STREAMS=TEMPORARY)
    links = [(row["link"], row["downstream"]) for row in rows(result["OUTPUT_STREAMS"])]
    assert [(row["basin"], row["downstream"]) for row in rows(result["OUTPUT"])] == links
    assert any(below for _, below in links)


def test_basins_adds_its_new_fields_last_and_gives_way_to_the_users(dem):
    run("drainage", INPUT=dem, OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    flow = {"INPUT": "d.tif", "ACCUMULATION": "a.tif", "SNAP_DISTANCE": 50, "SNAP_RULE": 1, "THRESHOLD": 50}
    result = run("basins", **flow, OUTLETS=gauges("field=downstream:string", ["a"], ["b"]), OUTPUT_POLYGONS=TEMPORARY)
    assert list(result) == ["OUTPUT_POLYGONS"]
    assert result["OUTPUT_POLYGONS"].fields().names() == [
        "basin",
        "area_km2",
        "downstream",
        "total_km2",
        "downstream_2",
        "edge_cells",
    ]
    assert [row["total_km2"] for row in rows(result["OUTPUT_POLYGONS"])] == pytest.approx(TOTALS[[10, 20], 20] * 1e-4)


def test_flow_length_and_a_flood_map(dem):
    layers = run_and_load("hand", {"OUTPUT": TEMPORARY, "OUTPUT_DISTANCE": TEMPORARY}, INPUT=dem, STREAM_AREA=0.003)
    red = picture(layers["Height above drainage"], 41, 60)[30, 20:, 0].astype(int)
    assert (red[0], red[-1]) == (8, 255)
    assert (np.diff(red) >= 0).all()
    run("drainage", INPUT=dem, OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    run("hand", INPUT=dem, DIRECTIONS="d.tif", STREAM_AREA=0.003, OUTPUT="h.tif")
    assert np.array_equal(read("h.tif"), read(layers["Height above drainage"].source()))
    run("flowlength", INPUT="d.tif", ACCUMULATION="a.tif", THRESHOLD=30, OUTPUT="l.tif")
    assert np.array_equal(read("l.tif"), read(layers["Distance to drainage"].source()))
    assert run("flowlength", INPUT="d.tif", MEASURE=1, OUTPUT=TEMPORARY)["MAXIMUM"] == pytest.approx(390 + 200 * 2**0.5)


def test_saved_results_get_their_style_again(dem):
    run("catchments", INPUT=dem, OUTPUT="c.gpkg", OUTPUT_STREAMS="s.shp", OUTPUT_ACCUMULATION="a.tif")
    for source in ("c.gpkg", "c.gpkg|layername=c"):
        assert QgsVectorLayer(os.path.abspath(source)).labelsEnabled()
    assert QgsVectorLayer(os.path.abspath("s.shp")).renderer().classAttribute() == "strahler"
    assert QgsRasterLayer(os.path.abspath("a.tif")).renderer().classificationMax() == pytest.approx(0.246)


def test_a_users_own_style_stays_and_one_that_no_longer_fits_goes(dem):
    Path("mine.qml").write_text("mine")
    run("drainage", INPUT=dem, OUTPUT="mine.tif", OUTPUT_DIRECTION="d.tif")
    assert (Path("mine.qml").read_text(), Path("d.qml").exists()) == ("mine", True)
    run("basins", INPUT="d.tif", OUTPUT="b.tif", OUTPUT_POLYGONS="b.shp")
    run("filldepressions", INPUT=dem, OUTPUT="d.tif")
    assert [path.name for path in Path().glob("*.qml")] == ["mine.qml"]


@pytest.mark.parametrize(
    ("words", "first"),
    [
        ("flowtile", "catchments"),
        ("fill sinks", "filldepressions"),
        ("drainage basin", "catchments"),
        ("watershed", "catchments"),
        ("gauge", "catchments"),
    ],
)
def test_the_toolbox_finds_the_right_tool_first(words, first):
    model = QgsProcessingToolboxProxyModel(None, QgsApplication.processingRegistry())
    model.setFilterString(words)
    model.sort(0)

    def ids(parent):
        for index in (model.index(row, 0, parent) for row in range(model.rowCount(parent))):
            algorithm = model.toolboxModel().algorithmForIndex(model.mapToSource(index))
            yield from [algorithm.id()] if algorithm else ids(index)

    assert next(name for name in ids(QModelIndex()) if name.startswith("flowtile:")) == f"flowtile:{first}"


class Desktop:
    """Real widgets, held as the main window holds them."""

    def __init__(self):
        self.canvas, self.bar, self.selected = QgsMapCanvas(), QgsMessageBar(), None
        self.mapCanvas, self.messageBar, self.activeLayer = lambda: self.canvas, lambda: self.bar, lambda: self.selected


def click(tool, desktop, point):
    tool.click(point)
    while tool.searches:
        QgsApplication.processEvents()
    return desktop.bar.currentItem().text()


def test_each_click_adds_a_catchment_and_shows_its_area(dem, project):
    desktop = Desktop()
    desktop.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    tool = CatchmentTool(desktop)
    assert "Select a raster of flow directions" in click(tool, desktop, QgsPointXY(0, 0))
    desktop.selected = project.addMapLayer(QgsRasterLayer(os.path.abspath(dem), "<DEM>"))
    desktop.canvas.setExtent(
        QgsCoordinateTransform(UTM, desktop.canvas.mapSettings().destinationCrs(), project).transform(
            desktop.selected.extent()
        )
    )
    assert click(tool, desktop, in_lat_lon(project, 30, 20)).startswith("“&lt;DEM&gt;” does not hold D8 directions")
    run_and_load("drainage", {"OUTPUT": TEMPORARY, "OUTPUT_DIRECTION": TEMPORARY}, INPUT=dem)
    assert click(tool, desktop, in_lat_lon(project, 50, 21)).startswith(
        f"Catchment 1: {TOTALS[50, 20] * 1e-4:.6g} km²."
    )
    assert click(tool, desktop, in_lat_lon(project, 30, 20)).startswith("Catchment 2:")
    assert "lies off the raster" in click(tool, desktop, in_lat_lon(project, -500, 20))
    (layer,) = project.mapLayersByName("Clicked catchments")
    assert [row["geometry"].area() for row in rows(layer)] == (100 * TOTALS[[50, 30], 20]).tolist()
    assert len(desktop.bar.items()) == 1
