"""tests/format3 holds what commit 6f79e78 saved. It never changes.

The DEM is a valley with a gap, a crater, a pit and a dam. site.qgz has two clicks, a culvert through the dam, four
settings and half-clear rivers; saved.gpkg is its Save. The folder model/ has the results of new_parameters.model3.
"""

import shutil
from pathlib import Path

import pytest
from grids import read
from numpy.testing import assert_allclose
from panel_user import assert_alike
from qgis.core import QgsProcessingModelAlgorithm, QgsVectorLayer
from toolbox import rows, run

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture(autouse=True)
def saved(checkout, folder):
    shutil.copytree(checkout / "tests/format3", folder, dirs_exist_ok=True)


def assert_same_features(now, before):
    """Later releases may add fields."""
    assert len(rows(now)) == len(rows(before)) > 0
    for new, old in zip(rows(now), rows(before)):
        assert new.pop("geometry").equals(old.pop("geometry"))
        old.pop("fid", None)
        for name, value in old.items():
            assert new[name] == (pytest.approx(value) if isinstance(value, float) else value), name


def test_its_project_opens_with_its_clicks_culvert_and_settings(user, project, folder):
    assert project.read(str(folder / "site.qgz"))
    user.wait()
    assert not user.panel.session.problem
    settings = dict(user.panel.session.state.settings)
    assert project.mapLayer(settings.pop("SINKS")).name() == "sinks"
    assert settings == {"GAP_WIDTH": 1, "STREAM_AREA": 0.005, "BARRIER_WIDTH": 50}
    for name in ("Catchments", "Outlets", "Way downstream", "Culverts", "Rivers"):
        now, before = rows(user.layer(name)), rows(f"saved.gpkg|layername={name}")
        assert len(now) == len(before) > 0
        for new, old in zip(now, before):
            assert_alike(new, old, but=["fid"])
    assert [title.partition(":")[0] for title in user.listed()] == ["Catchment 1", "Catchment 2"]
    areas = user.areas()
    project.write()
    project.read()
    user.wait()
    assert (user.areas(), len(user.layer("Culverts")), project.isDirty()) == (areas, 1, False)
    assert user.layer("Rivers").opacity() == 0.5
    assert all(layer.isValid() for layer in project.mapLayers().values())


def test_its_saved_layers_open_with_their_styles(folder):
    assert QgsVectorLayer(f"{folder}/saved.gpkg|layername=Outlets").labelsEnabled()
    assert QgsVectorLayer(f"{folder}/saved.gpkg|layername=Rivers").renderer().type() == "RuleRenderer"


def test_its_routing_still_gives_the_doubts():
    (routing,) = Path("site_flowtile").iterdir()
    given = {"DIRECTIONS": str(routing / "directions.tif"), "ACCUMULATION": str(routing / "accumulation.tif")}
    outlets = {"OUTLETS": "saved.gpkg|layername=Outlets", "SNAP_DISTANCE": 0}
    result = run("catchments", INPUT="dem.tif", STREAM_AREA=0.005, OUTPUT=TEMPORARY, **given, **outlets)
    for now, before in zip(rows(result["OUTPUT"]), rows("saved.gpkg|layername=Catchments")):
        assert "closed" in now["doubts"]
        for name in ("doubts", "flat_share", "closed_km2", "area_km2"):
            assert now[name] == pytest.approx(before[name])


def test_its_model_gives_what_it_gave():
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile("new_parameters.model3")
    assert model.validate() == (True, [])
    outputs = {parameter.name(): TEMPORARY for parameter in model.destinationParameterDefinitions()}
    result = run(model, DEM="north.tif", MORE=["south.tif"], RIVERS="river.geojson", **outputs)
    assert len(outputs) == 12
    for name in outputs:
        before = "model/" + name.replace(":", "_")
        if isinstance(result[name], str):
            assert_allclose(read(result[name]), read(f"{before}.tif"), rtol=1e-6, err_msg=name)
        else:
            assert_same_features(result[name], f"{before}.geojson")
