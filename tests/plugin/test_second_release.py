"""tests/format2 holds rasters, styles, a GeoPackage and a model that commit 295577e saved. They never change.

The DEM is a valley of 30 × 41 cells, dammed by a road in row 20.
"""

import shutil

import numpy as np
import plain
import pytest
from grids import centre, read, stored
from numpy.testing import assert_allclose, assert_array_equal
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsRasterLayer,
    QgsVectorLayer,
)
from toolbox import picture, points, rows, run

TEMPORARY = "TEMPORARY_OUTPUT"
MEASURES = ["change", "depth", "hand", "length", "ls", "sca", "slope", "spi", "wetness"]
CLASSES = ["basins", "direction", "links", "order"]


@pytest.fixture(autouse=True)
def saved(checkout, folder):
    shutil.copytree(checkout / "tests/format2", folder, dirs_exist_ok=True)


@pytest.mark.parametrize("directions", ["direction.tif", "vic.tif"])
def test_its_directions_are_read_by_their_metadata(directions):
    feedback = QgsProcessingFeedback()
    run("tiledaccumulation", feedback, INPUT=directions, OUTPUT="a.tif")
    assert "from the raster's metadata" in feedback.textLog()
    assert read("a.tif")[-1, 20] == 30 * 41
    assert_array_equal(read("a.tif"), read("cells.tif"))


def test_its_sinks_are_still_meant_and_its_areas_keep_their_unit():
    feedback = QgsProcessingFeedback()
    lines = run("streams", feedback, INPUT="sink.tif", ACCUMULATION="km2.tif", THRESHOLD=0.02, OUTPUT=TEMPORARY)
    expected, _ = plain.streams(stored("sink.tif"), read("km2.tif"), 0.02)
    assert len(rows(lines["OUTPUT"])) == len(expected)
    assert "0.02 km²." in feedback.textLog()
    assert "undefined" not in feedback.textLog()


@pytest.mark.parametrize("kind", [*MEASURES, "basins", "links", "order", "filled"])
def test_each_raster_is_known_for_what_it_holds(kind):
    with pytest.raises(QgsProcessingException, match=f"Flowtile {kind} raster"):
        run("basins", INPUT=f"{kind}.tif", OUTPUT="b.tif")


@pytest.mark.parametrize("name", [*MEASURES, *CLASSES, "cells", "km2"])
def test_each_raster_opens_with_its_style(folder, name):
    layer = QgsRasterLayer(str(folder / f"{name}.tif"))
    assert layer.renderer().type() in ("singlebandpseudocolor", "paletted")
    assert np.ptp(picture(layer, 41, 30), axis=2).any()  # Neither blank nor grey.


def test_its_catchments_open_with_their_style():
    layer = QgsVectorLayer("catchments.gpkg")
    assert layer.labelsEnabled()
    assert [row["area_km2"] for row in rows(layer)] == [pytest.approx(read("cells.tif")[28, 20] * 1e-4)]


def test_its_model_of_every_algorithm_gives_what_it_gave():
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile("every_algorithm.model3")
    assert model.validate() == (True, [])
    outputs = {parameter.name(): TEMPORARY for parameter in model.destinationParameterDefinitions()}
    gauge = points({"gauge": "MULTIPOINT ({} {})".format(*centre(28, 20))})
    result = run(model, DEM="dem.tif", OUTLETS=gauge, **outputs)
    same = {"preparedem": "filled", "flowlength": "length", "hand": "hand", "wetness": "wetness"}
    same.update(dict.fromkeys(["drainage", "flowaccumulation", "tiledaccumulation"], "cells"))
    expected = {step: read(f"{name}.tif") for step, name in same.items()}
    # That release measured the road from itself, where the stream's bed is 3.5 lower.
    expected["hand"][20, 19:22] += 3.5
    for step, values in expected.items():
        assert_allclose(read(result[f"{step}:{step}"]), values, rtol=1e-6)
    (before,) = rows("catchments.gpkg")
    (now,) = rows(result["catchments:catchments"])
    assert now.pop("geometry").equals(before.pop("geometry"))
    del before["fid"]
    assert {name: now[name] for name in before} == before
