import numpy as np
import pytest
from grids import centre, read, valley_dem, write
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsVectorLayer,
)
from toolbox import picture, points, run, run_and_load

TEMPORARY = "TEMPORARY_OUTPUT"


def lines(project, *cells):
    layer, feature = QgsVectorLayer("LineStringZ?crs=EPSG:4326", "lines", "memory"), QgsFeature()
    line = QgsGeometry.fromWkt(
        "LINESTRING Z ({})".format(", ".join("{} {} 0".format(*centre(*cell)) for cell in cells))
    )
    line.transform(QgsCoordinateTransform(QgsCoordinateReferenceSystem("EPSG:32632"), layer.crs(), project))
    feature.setGeometry(line)
    layer.dataProvider().addFeatures([feature, QgsFeature()])
    return layer


@pytest.fixture
def dammed():
    dem = valley_dem(30)
    dem[20] += 4
    return write("z.tif", dem)


def test_the_defaults_breach_and_the_change_shows_only_the_cut(dammed):
    layers = run_and_load("preparedem", {"OUTPUT": TEMPORARY, "OUTPUT_CHANGE": TEMPORARY}, INPUT=dammed)
    colours = picture(layers["Change in elevation"], 41, 30).astype(int)
    assert np.argwhere(colours.min(axis=2) < 255).tolist() == [[20, 20]]
    assert colours[20, 20, 2] > colours[20, 20, 0]


def test_layers_in_another_crs(dammed, project):
    shapes = {"RIVERS": lines(project, (0, 20), (5, 20)), "CULVERTS": lines(project, (19, 20), (21, 20))}
    run(
        "preparedem",
        INPUT=dammed,
        **shapes,
        BURN_DEPTH=0.25,
        BREACH_DISTANCE=0,
        OUTPUT=TEMPORARY,
        OUTPUT_CHANGE="c.tif",
    )
    assert read("c.tif")[:, 20].tolist() == [0] + [-0.25] * 5 + [0] * 14 + [-4] + [0] * 9
    sink = points({"hole": "MULTIPOINT ({} {})".format(*centre(19, 20))})
    run("drainage", INPUT=dammed, SINKS=sink, SEA_LEVEL=100, OUTPUT="a.tif")
    assert read("a.tif")[19, 20] >= 20 * 41
    assert np.argwhere(np.isnan(read("a.tif"))).tolist() == [[29, 20]]


def test_mistakes_name_the_labels_of_the_dialog(dammed, project):
    with pytest.raises(QgsProcessingException, match="“Gap width” is -2"):
        run("preparedem", INPUT=dammed, GAP_WIDTH=-2, OUTPUT=TEMPORARY)
    with pytest.raises(QgsProcessingException, match="“Sinks” holds lines"):
        run("drainage", INPUT=dammed, SINKS=lines(project, (1, 1), (5, 5)), OUTPUT=TEMPORARY)
    feedback = QgsProcessingFeedback()
    run("drainage", feedback, INPUT=dammed, RIVERS=lines(project, (-900, 1), (-800, 5)), OUTPUT=TEMPORARY)
    assert "Nothing in “Rivers to burn” lies on the raster" in feedback.textLog()
