import os
from pathlib import Path

import numpy as np
import plain
import pytest
from grids import centre, hills, read, stored, write
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from qgis.core import (
    NULL,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPointXY,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop, Qt
from toolbox import points, rows, run

TEMPORARY = "TEMPORARY_OUTPUT"
DEM = hills(40, 50)
CODES = plain.direction(plain.fill(DEM), True)
TOTALS = plain.accumulation(CODES)
MOUTH = tuple(map(int, np.unravel_index(TOTALS.argmax(), TOTALS.shape)))


@pytest.fixture
def drained():
    run("drainage", INPUT=write("z.tif", DEM), OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    return {"INPUT": "d.tif", "ACCUMULATION": "a.tif"}


def wkt(*cells):
    return "MULTIPOINT ({})".format(", ".join("({} {})".format(*centre(*cell)) for cell in cells))


@pytest.mark.parametrize("accumulate", ["flowaccumulation", "tiledaccumulation"])
def test_step_by_step(accumulate):
    filled = run("filldepressions", INPUT=write("z.tif", DEM), OUTPUT=TEMPORARY, TILE_SIZE=16)
    assert list(filled) == ["OUTPUT"]
    directions = run("flowdirection", INPUT=filled["OUTPUT"], OUTPUT=TEMPORARY)
    assert directions["UNDEFINED_CELLS"] == 0
    weights = write("w.tif", [np.zeros(DEM.shape), np.full(DEM.shape, 2)])
    totals = run(
        accumulate,
        INPUT=directions["OUTPUT"],
        WEIGHTS=weights,
        WEIGHTS_BAND=2,
        UNITS=2,
        INCLUDE_SELF=False,
        OUTPUT=TEMPORARY,
    )
    assert_allclose(read(totals["OUTPUT"]), (TOTALS - 1) * 0.02, atol=1e-12)
    assert totals["MAXIMUM"] == pytest.approx((TOTALS.max() - 1) * 0.02)


@pytest.mark.parametrize(("number", "encoding"), list(enumerate(plain.ENCODINGS)))
def test_encoding_numbers_select_their_encodings(number, encoding):
    run("drainage", INPUT=write("z.tif", DEM), OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif", OUTPUT_ENCODING=number)
    assert_array_equal(stored("d.tif")[1:-1, 1:-1], np.array(plain.ENCODINGS[encoding][:8])[CODES[1:-1, 1:-1]])
    run(
        "tiledaccumulation",
        INPUT=write("untagged.tif", stored("d.tif")),
        ENCODING={0: 9, 9: 10}.get(number, number),
        OUTPUT="b.tif",
    )
    assert_array_equal(stored("b.tif"), TOTALS)


@pytest.mark.parametrize("extension", ["asc", "sdat", "img", "vrt", "gpkg"])
def test_other_formats_and_creation_options(extension):
    run("drainage", INPUT=write("z.tif", DEM), OUTPUT=f"a.{extension}")
    assert_array_equal(read(f"a.{extension}"), TOTALS)
    run("drainage", INPUT="z.tif", OUTPUT="a.tif", CREATION_OPTIONS="COMPRESS=LZW|PREDICTOR=2")
    assert gdal.Open("a.tif").GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "LZW"


def test_what_the_user_set_on_the_layer_is_honoured():
    layer = QgsRasterLayer(write("z.tif", [[1, 77, 0]], nodata=0))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(77, 77)])
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:2263"))
    run("drainage", INPUT=layer, UNITS=1, OUTPUT="a.tif")
    assert_allclose(read("a.tif"), [[100 * (1200 / 3937) ** 2, np.nan, np.nan]])
    assert QgsRasterLayer("a.tif").crs().authid() == "EPSG:2263"
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    run("filldepressions", INPUT=layer, OUTPUT="f.tif")
    assert_array_equal(read("f.tif"), [[1, np.nan, 0]])


def test_additional_nodata_on_a_packed_layer_is_in_the_units_shown():
    gdal.Translate("packed.tif", write("z.tif", [[1, 77, 3]]), options="-a_scale 0.1 -a_offset 100")
    layer = QgsRasterLayer("packed.tif")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(107.7, 107.7)])
    run("filldepressions", INPUT=layer, OUTPUT="f.tif")
    assert_array_equal(read("f.tif"), [[1, np.nan, 3]])


def test_a_layer_that_is_no_file_gets_advice_and_its_name_stays_text():
    name, feedback = "<b>tiles</b> & co", QgsProcessingFeedback()
    layer = QgsRasterLayer(f"type=xyz&url=file://{os.getcwd()}/%7Bz%7D/%7Bx%7D/%7By%7D.png", name, "wms")
    with pytest.raises(QgsProcessingException, match="Export > Save As") as error:
        run("drainage", feedback, INPUT=layer, OUTPUT="a.tif")
    assert name in str(error.value)
    assert "<b>" not in feedback.htmlLog()


def test_a_mistake_is_plain_sentences_and_no_traceback(folder):
    with pytest.raises(QgsProcessingException) as error:
        run("tiledaccumulation", INPUT=write(folder / "d.tif", [1, 16]), ENCODING=1, OUTPUT="a.tif")
    assert str(error.value).startswith("The directions form a loop at row 0, column 0")
    assert "\n" not in str(error.value)


def test_the_log_is_short_and_warns_once():
    feedback, dem = QgsProcessingFeedback(), np.pad(DEM, 20, constant_values=-9999)
    run("drainage", INPUT=write("<i>z.tif", dem), OUTPUT="a.tif", TILE_SIZE=10)
    run("drainage", feedback, INPUT="<i>z.tif", OUTPUT="a.tif", TILE_SIZE=10, THREADS=2)
    lines = feedback.textLog().splitlines()
    assert [line.split()[0] for line in lines if "-9999" not in line][:6] == [
        "Raster:",
        "Elevations:",
        "Units:",
        "72",
        "The",
        "Done",
    ]
    assert sum("-9999" in line for line in lines) == 1
    assert "&lt;i&gt;z.tif" in feedback.htmlLog()


@pytest.mark.parametrize("output", [TEMPORARY, "s.gpkg", "s.shp", "s.geojson", "s"])
def test_streams_reach_any_sink(drained, output):
    lines = rows(run("streams", **drained, THRESHOLD=30, OUTPUT=output)["OUTPUT"])
    links, _ = plain.streams(CODES, TOTALS, 30)
    assert [(row["link"], row["downstream"], row["strahler"], row["shreve"]) for row in lines] == [
        (number, below or NULL, strahler, shreve) for number, (_, below, strahler, shreve, _) in enumerate(links, 1)
    ]
    assert [row["length_m"] for row in lines] == pytest.approx([row["geometry"].length() for row in lines])


def test_streams_as_one_more_layer_of_a_geopackage(drained, folder):
    for table in ("one", "two"):
        run("streams", **drained, THRESHOLD=30, OUTPUT=f"ogr:dbname='{folder}/s.gpkg' table=\"{table}\" (geom)")
    assert len(rows(f"{folder}/s.gpkg|layername=one")) == len(rows(f"{folder}/s.gpkg|layername=two")) > 0
    with pytest.raises(QgsProcessingException, match="2 layers"):
        run("streams", **drained, THRESHOLD=30, OUTPUT="s.gpkg")


@pytest.mark.parametrize("output", ["s.gpkg", "s.shp", TEMPORARY])
def test_no_streams_give_an_empty_layer(drained, output):
    assert rows(run("streams", **drained, THRESHOLD=1e9, OUTPUT=output)["OUTPUT"]) == []


def test_basins_of_multipoints_in_another_crs(drained, project):
    to_lat_lon = QgsCoordinateTransform(*map(QgsCoordinateReferenceSystem, ("EPSG:32632", "EPSG:4326")), project)
    cells = [MOUTH, (20, 20), (30, 9)]
    mouth, *others = (to_lat_lon.transform(QgsPointXY(*centre(*cell))).toString(9).replace(",", " ") for cell in cells)
    shapes = {
        "mouth": f"MULTIPOINT ({mouth})",
        "pair": f"MULTIPOINT ({', '.join(others)})",
        "lost": "MULTIPOINT (0 0)",
        "none": "",
    }
    QgsVectorFileWriter.writeAsVectorFormatV3(
        points(shapes, "EPSG:4326"), "p.gpkg", project.transformContext(), QgsVectorFileWriter.SaveVectorOptions()
    )
    feedback = QgsProcessingFeedback()
    run(
        "basins",
        feedback,
        INPUT="d.tif",
        OUTLETS="p.gpkg",
        OUTPUT="b.tif",
        OUTPUT_POLYGONS="b.gpkg",
        OUTPUT_OUTLETS="o.gpkg",
    )
    expected = plain.basins(CODES, cells)
    assert_array_equal(stored("b.tif"), expected)
    polygons = rows("b.gpkg")
    assert [(row["basin"], row["name"]) for row in polygons] == [(1, "mouth"), (2, "pair"), (3, "pair")]
    assert [row["area_km2"] for row in polygons] == pytest.approx(np.bincount(expected.ravel())[1:] * 1e-4)
    assert all(row["geometry"].isGeosValid() for row in polygons)
    assert [row["cells"] for row in rows("o.gpkg")] == [*(TOTALS[cell] for cell in cells), NULL, NULL]
    assert "Outlet 4 (feature 3, “lost”) lies off the raster" in feedback.textLog()
    assert "Outlet 5 (feature 4, “none”) has no position" in feedback.textLog()
    for output in ("OUTPUT", "OUTPUT_OUTLETS"):
        with pytest.raises(QgsProcessingException, match="is an input"):
            run("basins", INPUT="d.tif", OUTLETS="p.gpkg", **{"OUTPUT": "b.tif", output: "p.gpkg"})


def test_outputs_that_would_lose_a_layer_are_refused_and_change_nothing(drained, folder):
    Path("p.csv").write_text("x,y\n{},{}\n".format(*centre(*MOUTH)))
    text = QgsVectorLayer(f"{(folder / 'p.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32632", "p", "delimitedtext")
    run("basins", INPUT="d.tif", OUTLETS=text, OUTPUT="b.tif", OUTPUT_OUTLETS="o.gpkg", OUTPUT_POLYGONS="areas.gpkg")
    Path("b.tif").write_text("earlier")
    table = "ogr:dbname='{}' table=\"{}\" (geom)".format
    for values, cause in (
        ({"OUTLETS": text, "OUTPUT_OUTLETS": "p.csv"}, "is an input"),
        ({"OUTLETS": "o.gpkg|layername=o", "OUTPUT_POLYGONS": table("o.gpkg", "o")}, "is an input"),
        ({"OUTPUT": "both.gpkg", "OUTPUT_POLYGONS": table("both.gpkg", "areas")}, "is another output"),
        ({"OUTPUT": "both.gpkg", "OUTPUT_POLYGONS": "both.gpkg"}, "is another output"),
        ({"OUTLETS": text, "OUTPUT_OUTLETS": table("nowhere/x.gpkg", "x")}, "nowhere"),
        ({"OUTPUT_POLYGONS": "areas.SHP"}, "End it in .shp"),
        ({"OUTLETS": QgsVectorLayer("None?field=name:string", "names", "memory")}, "only a table"),
    ):
        with pytest.raises(QgsProcessingException, match=cause):
            run("basins", **{"INPUT": "d.tif", "OUTPUT": "b.tif", **values})
    assert Path("b.tif").read_text() == "earlier"
    assert list(run("basins", INPUT="d.tif", OUTPUT="b.tif", OUTPUT_POLYGONS=QgsProperty.fromValue(""))) == ["OUTPUT"]


@pytest.mark.parametrize("name", ["a.tif", "a.asc"])
def test_a_loaded_layer_shows_the_new_result_and_leaves_no_old_metadata(project, name):
    context = QgsProcessingContext()
    context.setProject(project)
    run("drainage", INPUT=write("z.tif", DEM), OUTPUT=name)
    layer = project.addMapLayer(QgsRasterLayer(os.path.abspath(name)))
    layer.dataProvider().bandStatistics(1)
    run("drainage", context=context, INPUT="z.tif", UNITS=1, OUTPUT=name)
    assert layer.dataProvider().sample(QgsPointXY(*centre(*MOUTH)), 1)[0] == 100 * TOTALS.max()
    project.clear()
    dataset = gdal.Open(name)
    assert dataset.GetMetadataItem("FLOWTILE_UNITS") == "m2"
    assert dataset.GetRasterBand(1).GetMaximum() in (None, 100 * TOTALS.max())


def test_selected_points_only_with_snapping(drained, project):
    beside = tuple(np.clip(MOUTH, 1, np.array(DEM.shape) - 2))
    layer = project.addMapLayer(points({"other": wkt((20, 20)), "chosen": wkt(beside)}))
    layer.selectByIds([2])
    selection = QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)
    result = run("basins", **drained, OUTLETS=selection, SNAP_DISTANCE=15, OUTPUT="b.tif", OUTPUT_OUTLETS=TEMPORARY)
    (outlet,) = rows(result["OUTPUT_OUTLETS"])
    assert (outlet["name"], outlet["basin"], outlet["cells"]) == ("chosen", 1, TOTALS.max())
    assert outlet["moved_m"] == pytest.approx(10 * np.hypot(*np.subtract(MOUTH, beside)))
    assert outlet["geometry"].asPoint() == QgsPointXY(*centre(*MOUTH))


def in_the_background(*jobs):
    """Run tasks side by side as the dialog does. Returns whether each succeeded."""
    loop, outcomes, keep = QEventLoop(), {}, []
    for number, (name, values, feedback) in enumerate(jobs):

        def done(succeeded, _, number=number):
            outcomes[number] = succeeded
            if len(outcomes) == len(jobs):
                loop.quit()

        context = QgsProcessingContext()
        algorithm = QgsApplication.processingRegistry().algorithmById(f"flowtile:{name}")
        task = QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
        task.executed.connect(done)
        keep.append((task, context))
        QgsApplication.taskManager().addTask(task)
    loop.exec()
    return [outcomes[number] for number in range(len(jobs))]


def test_two_algorithms_at_once_in_the_background(drained):
    assert in_the_background(
        ("drainage", {"INPUT": "z.tif", "OUTPUT": "one.tif", "TILE_SIZE": 4}, QgsProcessingFeedback()),
        ("tiledaccumulation", {"INPUT": "d.tif", "OUTPUT": "two.tif", "TILE_SIZE": 2}, QgsProcessingFeedback()),
    ) == [True, True]
    assert_array_equal([stored("one.tif"), stored("two.tif")], [TOTALS] * 2)


@pytest.mark.parametrize("percent", [20, 80])
def test_cancel_leaves_earlier_files_alone(drained, percent):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(
        lambda done: done > percent and feedback.cancel(), Qt.ConnectionType.DirectConnection
    )
    for name in ("s.gpkg", "o.tif"):
        Path(name).write_text("earlier")
    values = {**drained, "THRESHOLD": 30, "OUTPUT": "s.gpkg", "OUTPUT_ORDER": "o.tif", "TILE_SIZE": 8}
    assert in_the_background(("streams", values, feedback)) == [False]
    assert Path("s.gpkg").read_text() == Path("o.tif").read_text() == "earlier"
