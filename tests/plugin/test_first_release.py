"""tests/format1 holds rasters that commit 0393b8f wrote, and the model that it shipped. They never change."""

import shutil

import numpy as np
import plain
import pytest
from grids import centre, read, stored
from numpy.testing import assert_array_equal
from qgis.core import QgsProcessingException, QgsProcessingFeedback, QgsProcessingModelAlgorithm
from toolbox import points, rows, run

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture(autouse=True)
def codes(checkout, folder):
    shutil.copytree(checkout / "tests/format1", folder, dirs_exist_ok=True)
    return plain.direction(plain.fill(read("dem.tif")), True)


@pytest.mark.parametrize("directions", ["flowtile.tif", "whitebox.tif"])
def test_its_directions_are_read_by_their_metadata(codes, directions):
    feedback = QgsProcessingFeedback()
    run("tiledaccumulation", feedback, INPUT=directions, OUTPUT="a.tif")
    assert "from the raster's metadata" in feedback.textLog()
    assert_array_equal(stored("a.tif"), plain.accumulation(codes))
    run("basins", INPUT=directions, OUTPUT="b.tif")
    assert_array_equal(stored("b.tif"), plain.basins(codes))


@pytest.mark.parametrize(("totals", "threshold", "units"), [("cells.tif", 20, "cells"), ("km2.tif", 0.00195, "km²")])
def test_its_accumulations_keep_their_units(codes, totals, threshold, units):
    feedback = QgsProcessingFeedback()
    lines = run("streams", feedback, INPUT="flowtile.tif", ACCUMULATION=totals, THRESHOLD=threshold, OUTPUT=TEMPORARY)
    assert len(rows(lines["OUTPUT"])) == len(plain.streams(codes, plain.accumulation(codes), 20)[0])
    assert f"{threshold} {units}." in feedback.textLog()


def test_its_filled_dem_is_a_dem_and_no_directions(codes):
    feedback = QgsProcessingFeedback()
    run("flowdirection", feedback, INPUT="filled.tif", OUTPUT="d.tif")
    assert_array_equal(stored("d.tif"), codes)
    assert "as if" not in feedback.textLog()
    with pytest.raises(QgsProcessingException, match="Flowtile filled raster"):
        run("basins", INPUT="filled.tif", OUTPUT="b.tif")


def test_its_model_runs(codes):
    model, totals = QgsProcessingModelAlgorithm(), plain.accumulation(codes)
    assert model.fromFile("dem_to_catchments.model3")
    assert model.validate() == (True, [])
    mouth = points({"mouth": "MULTIPOINT ({} {})".format(*centre(*np.unravel_index(totals.argmax(), totals.shape)))})
    outputs = {parameter.name(): TEMPORARY for parameter in model.destinationParameterDefinitions()}
    result = run(model, DEM="dem.tif", OUTLETS=mouth, THRESHOLD=0.00195, SNAP_DISTANCE=0, **outputs)
    assert len(rows(result["streams:Streams"])) == len(plain.streams(codes, totals, 20)[0])
    assert rows(result["basins:Catchments"])[0]["area_km2"] == pytest.approx(totals.max() * 1e-4)
