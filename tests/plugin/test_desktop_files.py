"""Layers, files and formats as they come on users' desktops."""

import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from grids import centre, hills, read, stored, write
from numpy.testing import assert_array_equal
from osgeo import gdal, ogr
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsAuthMethodConfig,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsVectorLayer,
)
from toolbox import gauges, points, rows, run

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def context(project):
    made = QgsProcessingContext()
    made.setProject(project)
    return made


@pytest.fixture
def drained():
    run("drainage", INPUT=write("z.tif", hills(40, 50)), OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    return {"INPUT": "d.tif", "ACCUMULATION": "a.tif"}


def test_a_loaded_layer_takes_the_new_type_extent_crs_and_style(drained, project, context):
    layer = project.addMapLayer(QgsRasterLayer(os.path.abspath("a.tif"), "mine"))
    other = write("other.tif", [3, 2, 1], transform=(300000, 30, 0, 4000000, 0, -30), crs="EPSG:32611")
    run("drainage", context=context, INPUT=other, UNITS=3, OUTPUT="a.tif")
    assert (layer.name(), layer.width(), layer.extent().xMinimum(), layer.crs().authid()) == (
        "mine",
        3,
        300000,
        "EPSG:32611",
    )
    assert layer.dataProvider().dataType(1) == Qgis.DataType.Float64
    assert layer.dataProvider().sample(QgsPointXY(300075, 3999985), 1)[0] == pytest.approx(0.0027)
    assert layer.renderer().classificationMax() == pytest.approx(0.0027)


def test_a_loaded_vector_layer_shows_the_new_result(drained, project, context):
    run("streams", **drained, THRESHOLD=300, OUTPUT="s.gpkg")
    layer = project.addMapLayer(QgsVectorLayer(os.path.abspath("s.gpkg"), "mine"))
    few = len(rows(layer))
    run("streams", context=context, **drained, THRESHOLD=10, OUTPUT="s.gpkg")
    assert len(rows(layer)) == layer.featureCount() > few
    assert layer.renderer().classAttribute() == "strahler"


def test_messages_use_the_labels_of_the_dialog_and_the_names_of_layers(drained, project, context):
    gauge = points({"THRESHOLD": "MULTIPOINT (0 0)"})
    with pytest.raises(QgsProcessingException, match="^“Snap distance” needs “Flow accumulation”"):
        run("basins", INPUT="d.tif", OUTLETS=gauge, SNAP_DISTANCE=5, OUTPUT=TEMPORARY)
    totals = run("drainage", INPUT="z.tif", OUTPUT=TEMPORARY)["OUTPUT"]
    with pytest.raises(QgsProcessingException, match="^“Flow directions” is a Flowtile accumulation"):
        run("basins", INPUT=totals, OUTPUT=TEMPORARY)
    layer, feedback = project.addMapLayer(QgsRasterLayer(totals, "My <river>")), QgsProcessingFeedback()
    with pytest.raises(QgsProcessingException, match="^“My <river>” is a Flowtile accumulation"):
        run("basins", context=context, INPUT=layer.id(), OUTPUT=TEMPORARY)
    run("basins", feedback, INPUT="d.tif", OUTLETS=gauge, OUTPUT=TEMPORARY)
    assert "“THRESHOLD”" in feedback.textLog()


def test_unsaved_points_are_numbered_as_they_will_be_once_saved(drained):
    layer, feedback = points({"saved": "MULTIPOINT ({} {})".format(*centre(5, 5))}), QgsProcessingFeedback()
    layer.startEditing()
    for name, place in (("second", centre(9, 9)), ("third", (0, 0))):
        feature = QgsFeature(layer.fields())
        feature.setAttributes([name])
        feature.setGeometry(QgsGeometry.fromWkt("MULTIPOINT ({} {})".format(*place)))
        layer.addFeature(feature)
    result = run("basins", feedback, INPUT="d.tif", OUTLETS=layer, OUTPUT=TEMPORARY, OUTPUT_OUTLETS=TEMPORARY)
    assert [row["name"] for row in rows(result["OUTPUT_OUTLETS"])] == ["saved", "second", "third"]
    assert "Outlet 3 (not saved yet, “third”)" in feedback.textLog()


@pytest.mark.parametrize("output", ["{}.gpkg", "{}.shp", "{}.sqlite", TEMPORARY])
@pytest.mark.parametrize(
    ("field", "values"), [("fid:long", [512, 907]), ("fid:string", ["a", "b"]), ("geom:string", ["c", "d"])]
)
def test_fields_whose_names_a_geopackage_takes_are_kept(drained, output, field, values):
    layer = gauges(f"field={field}", *([value] for value in values))
    outputs = {name: output.format(name) for name in ("OUTPUT_POLYGONS", "OUTPUT_OUTLETS")}
    result = run("basins", INPUT="d.tif", OUTLETS=layer, OUTPUT=TEMPORARY, **outputs)
    for name in outputs:
        assert [row[f"src_{field.partition(':')[0]}"] for row in rows(result[name])] == values


def _provider():
    return QgsApplication.processingRegistry().providerById("flowtile")


def test_every_vector_format_that_the_dialog_offers_is_written(drained):
    wanted = len(rows(run("streams", **drained, THRESHOLD=30, OUTPUT=TEMPORARY)["OUTPUT"]))
    offered = _provider().supportedOutputVectorLayerExtensions()
    assert {"gpkg", "shp", "kml", "json", "fgb"} <= set(offered)
    for extension in offered:
        Path(extension).mkdir()
        run("basins", INPUT="d.tif", OUTPUT=TEMPORARY, OUTPUT_POLYGONS=f"{extension}/b.{extension}")
        run("streams", **drained, THRESHOLD=30, OUTPUT=f"{extension}/s.{extension}")
        assert os.path.getsize(f"{extension}/b.{extension}")
        if extension != "sql":  # GDAL writes it but does not read it.
            dataset = ogr.Open(f"{extension}/s.{extension}")
            assert [layer.GetFeatureCount() for layer in dataset][:1] == [wanted], extension


def test_every_raster_format_that_the_dialog_offers_is_exact_or_refused(drained):
    refused = {}
    for extension in _provider().supportedOutputRasterLayerExtensions():
        Path(extension).mkdir()
        try:
            run("drainage", INPUT="z.tif", OUTPUT=f"{extension}/a.{extension}")
        except QgsProcessingException as error:
            refused[extension] = str(error)
        else:
            assert_array_equal(read(f"{extension}/a.{extension}"), read("a.tif"), extension)
    assert not refused.keys() & {"tif", "asc", "img", "nc", "sdat", "vrt"}
    assert {extension: text for extension, text in refused.items() if ".tif" not in text} == {}


def test_a_cog_is_not_offered():
    from flowtile.provider.provider import offered_formats

    offered = offered_formats([("GTiff", "tif"), ("COG", "tif"), ("VRT", "vrt")])
    assert [driver for driver, _ in offered] == ["GTiff", "VRT", "AAIGrid", "PCRaster", "netCDF", "SAGA"]


def test_outputs_left_blank_in_batch_mode_are_not_loaded(drained, project, context):
    def batch(text):
        return QgsProcessingOutputLayerDefinition(text, project)

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("flowtile:drainage")
    values = {"INPUT": "z.tif", "OUTPUT": batch("b.tif"), "OUTPUT_DIRECTION": batch(""), "OUTPUT_FILLED": batch("")}
    assert algorithm.run(values, context, QgsProcessingFeedback())[1]
    assert list(context.layersToLoadOnCompletion()) == ["b.tif"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ascii_grid_saved_as_unicode(drained, encoding):
    gdal.Translate("d.asc", "d.tif")
    Path("d.asc").write_text(Path("d.asc").read_text(), encoding=encoding)
    run("tiledaccumulation", INPUT="d.asc", OUTPUT="b.tif")
    assert_array_equal(stored("b.tif"), stored("a.tif"))


def test_a_zipped_srtm_tile_chosen_by_its_file_name():
    with zipfile.ZipFile("N45E006.SRTMGL3.hgt.zip", "w") as archive:
        archive.writestr("N45E006.hgt", np.arange(1201, dtype=">i2").repeat(1201).tobytes())
    assert run("drainage", INPUT=os.path.abspath("N45E006.SRTMGL3.hgt.zip"), OUTPUT="a.tif")["MAXIMUM"] == 1201


def test_a_cloud_layer_that_does_not_open_keeps_its_secret(host):
    feedback = QgsProcessingFeedback()
    with pytest.raises(QgsProcessingException) as error:
        run("drainage", feedback, INPUT=f"/vsicurl/http://{host}/no.tif|credential:KEY=hunter2", OUTPUT="a.tif")
    assert "no.tif" in str(error.value)
    assert "hunter2" not in f"{error.value} {feedback.textLog()}"


def test_a_layer_with_a_login_kept_by_qgis(host):
    manager, login, feedback = QgsApplication.authManager(), QgsAuthMethodConfig("Basic"), QgsProcessingFeedback()
    login.setName("test")
    login.setConfigMap({"username": "me", "password": "hunter2"})
    if manager.isDisabled():
        pytest.skip("this QGIS has no authentication system")
    assert manager.setMasterPassword("master", True)
    assert manager.storeAuthenticationConfig(login)[0]
    write("z.tif", [3, 2, 1, -9999])
    layer = QgsRasterLayer(f"/vsicurl/http://{host}/z.tif authcfg='{login.id()}'", "cloud")
    assert run("drainage", feedback, INPUT=layer, OUTPUT="a.tif")["MAXIMUM"] == 3
    assert "hunter2" not in feedback.textLog() + gdal.Info("a.tif")
