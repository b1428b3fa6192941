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
    QgsExpression,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsProcessingToolboxProxyModel
from qgis.PyQt.QtCore import QModelIndex
from toolbox import gauges, picture, rows, run, run_and_load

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
    first = list(row).index("name")
    assert list(row.items())[first : first + 8] == [
        ("name", "A"),
        ("src_fid", 7),
        ("doubts", "edge"),
        ("flat_share", 0),
        ("closed_km2", 0),
        ("area_ratio", NULL),
        ("least_km2", NULL),
        ("most_km2", NULL),
    ]


@pytest.mark.parametrize("output", [TEMPORARY, "c.gpkg", "c.shp"])
@pytest.mark.parametrize("has_fields", [False, True])
def test_means_and_shares_come_last_and_are_named_for_their_layers(dem, project, output, has_fields):
    rain = project.addMapLayer(QgsRasterLayer(os.path.abspath(write("a.tif", np.full((60, 41), 800))), "Rain"))
    cover = write("b.tif", np.repeat([3, 7, 7, 7], 15)[:, None] * np.ones(41, int))
    outlets = {"OUTLETS": gauges("field=name:string", ["A"])} if has_fields else {}
    (row,) = rows(run("catchments", INPUT=dem, MEANS=[rain, cover], CLASSES=cover, OUTPUT=output, **outlets)["OUTPUT"])
    share = 1 if has_fields else 0.25
    expected = {"mean_Rain": 800, "mean_b": 7 - 4 * share, "share_3": share, "share_7": 1 - share}
    assert dict(list(row.items())[-4:]) == pytest.approx(expected)


def test_trials_fill_in_the_range(dem):
    feedback = QgsProcessingFeedback()
    result = run("catchments", feedback, INPUT=dem, TRIALS=2, DEM_ERROR=0.25, OUTPUT=TEMPORARY)
    (row,) = rows(result["OUTPUT"])
    assert (row["least_km2"], row["most_km2"]) == pytest.approx((0.246, 0.246), rel=0.02)
    assert "2 trials added noise of 0.25 m." in feedback.textLog()


@pytest.mark.parametrize(
    ("fields", "chosen", "expected"),
    [
        ("field=sheet:string&field=id:double&field=code:string&field=NAME:string", None, ["Ems", "Ems"]),
        ("field=sheet:string&field=id:double&field=code:string&field=river:string", None, ["a", "b"]),
        ("field=sheet:string&field=id:double&field=doubts:string&field=name:string", "doubts", ["a", "b"]),
        ("field=sheet:string&field=basin:double&field=code:string&field=name:string", "basin", ["16016000", "7"]),
    ],
)
@pytest.mark.parametrize("algorithm", ["catchments", "basins"])
def test_outlets_are_named_and_labelled_by_the_right_field(dem, algorithm, fields, chosen, expected):
    run("drainage", INPUT=dem, OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    layer = gauges(fields, ["N48E008.tif", 16016000.0, "a", "Ems"], ["N48E008.tif", 7.0, "b", "Ems"])
    values = {"INPUT": dem if algorithm == "catchments" else "d.tif", "OUTLETS": layer, "NAME_FIELD": chosen}
    feedback = QgsProcessingFeedback()
    run(algorithm, feedback, OUTPUT=TEMPORARY, **values)
    assert f"Outlet 2 (feature 2, “{expected[1]}”) drains" in feedback.textLog()
    snapped = run_and_load(algorithm, {"OUTPUT": TEMPORARY, "OUTPUT_OUTLETS": TEMPORARY}, **values)["Snapped outlets"]
    label = QgsExpression(snapped.labeling().settings().fieldName)
    contexts = (QgsExpressionContextUtils.createFeatureBasedContext(one, one.fields()) for one in snapped.getFeatures())
    assert [label.evaluate(context).partition(":")[0] for context in contexts] == expected


def test_outlets_that_no_text_tells_apart_keep_their_numbers(dem):
    feedback, layer = QgsProcessingFeedback(), gauges("field=sheet:string", ["N48E008.tif"], ["N48E008.tif"])
    run("catchments", feedback, INPUT=dem, OUTLETS=layer, OUTPUT=TEMPORARY)
    assert "Outlet 2 (feature 2) drains" in feedback.textLog()
    with pytest.raises(QgsProcessingException, match="no field named “gone”. Choose another “Name field”"):
        run("catchments", INPUT=dem, OUTLETS=layer, NAME_FIELD="gone", OUTPUT=TEMPORARY)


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


def quarters(project):
    """The valley in four loaded tiles."""
    dem, layers = valley_dem(60), {}
    for name, (top, left) in {"NW": (0, 0), "NE": (0, 25), "SW": (30, 0), "<SE>": (30, 25)}.items():
        transform = (500000 + 10 * left, 10, 0, 5000000 - 10 * top, 0, -10)
        path = write(f"{name}.tif", dem[top : top + 30, left : left + 25], transform=transform)
        layers[name] = project.addMapLayer(QgsRasterLayer(os.path.abspath(path), name))
    return layers


def test_a_dem_in_four_tiles_is_one_mosaic_and_a_cut_catchment_names_those_that_adjoin(project, dem):
    north_west, north_east, south_west, south_east = quarters(project).values()
    project.addMapLayer(QgsRasterLayer(os.path.abspath(dem), "All of it"))
    point = {"POINT": "{},{}".format(*centre(59, 20)), "OUTPUT": TEMPORARY, "OUTPUT_REPORT": "r.html"}

    def area_and_log(*adjoining):
        feedback = QgsProcessingFeedback()
        (row,) = rows(run("catchments", feedback, INPUT=south_west, ADJOINING=list(adjoining), **point)["OUTPUT"])
        return row["area_km2"], feedback.textLog()

    area, log = area_and_log()
    assert area == pytest.approx(0.075)
    assert "the land goes on in “<SE>”, “NE”, “NW”. Choose that too, in “Adjoining DEMs”." in log
    assert "“&lt;SE&gt;”" in Path("r.html").read_text(encoding="utf-8")
    area, log = area_and_log(north_west.id(), north_east.source(), south_east)
    assert area == pytest.approx(0.246)
    assert "goes on in" not in log
    with pytest.raises(QgsProcessingException, match="ADJOINING|Adjoining"):
        area_and_log(north_west, "missing.tif")


@pytest.mark.parametrize(
    "name", ["drainage", "preparedem", "filldepressions", "flowdirection", "hand", "multiflow", "wetness"]
)
def test_every_algorithm_that_starts_from_a_dem_joins_tiles(project, dem, name):
    first, *others = quarters(project).values()
    run(name, INPUT=first, ADJOINING=others, OUTPUT="joined.tif")
    run(name, INPUT=dem, OUTPUT="whole.tif")
    assert np.array_equal(read("joined.tif"), read("whole.tif"), equal_nan=True)


@pytest.mark.parametrize("algorithm", ["catchments", "basins"])
def test_a_parcel_and_a_road_in_another_crs_are_outlets_with_their_fields(dem, project, algorithm):
    def layer(kind, *cells):
        vertices = ", ".join(in_lat_lon(project, *cell).toString(10).replace(",", " ") for cell in cells)
        found = QgsVectorLayer(f"{kind}?crs=EPSG:4326&field=owner:string", "shapes", "memory")
        feature = QgsFeature(found.fields())
        feature.setAttributes(["Ada"])
        feature.setGeometry(
            QgsGeometry.fromWkt(f"{kind} (({vertices}))" if kind == "Polygon" else f"{kind} ({vertices})")
        )
        found.dataProvider().addFeature(feature)
        return found

    run("drainage", INPUT=dem, OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    polygons = "OUTPUT" if algorithm == "catchments" else "OUTPUT_POLYGONS"
    values = {
        "INPUT": dem if algorithm == "catchments" else "d.tif",
        polygons: TEMPORARY,
        "OUTPUT_DOWNSTREAM": "w.gpkg",
    }
    parcel = layer("Polygon", (19.6, -2), (19.6, 44), (29.4, 44), (29.4, -2), (19.6, -2))
    for shapes in (parcel, layer("LineString", (29, -2), (29, 44))):
        (row,) = rows(run(algorithm, OUTLETS=shapes, **values)[polygons])
        assert (row["owner"], row["area_km2"]) == ("Ada", pytest.approx(30 * 41 * 1e-4))
        (way,) = rows("w.gpkg")
        assert (way["basin"], way["length_m"], way.get("fall", 15)) == (1, 300, 15)


def test_given_rasters_give_what_the_dem_gives(dem):
    values = {"INPUT": dem, "POINT": "{},{}".format(*centre(50, 22)), "OUTPUT": TEMPORARY}
    (routed,) = rows(run("catchments", **values, OUTPUT_DIRECTION="d.tif", OUTPUT_ACCUMULATION="a.tif")["OUTPUT"])
    (given,) = rows(run("catchments", **values, DIRECTIONS="d.tif", ACCUMULATION="a.tif")["OUTPUT"])
    assert given.pop("geometry").asWkb() == routed.pop("geometry").asWkb()
    assert given == routed
    with pytest.raises(QgsProcessingException, match="“Flow accumulation” needs the “Flow directions”"):
        run("catchments", **values, ACCUMULATION="a.tif")


def label_texts(layer):
    if not layer.labelsEnabled():
        return []
    expression, context = QgsExpression(layer.labeling().settings().fieldName), layer.createExpressionContext()
    return [context.setFeature(feature) or expression.evaluate(context) for feature in layer.getFeatures()]


def test_nested_catchments_have_their_areas_at_their_outlets(dem, project):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_OUTLETS"], TEMPORARY)
    points = gauges("field=name:string&field=total_km2:double", ["Mill", 99], ["Ford", 99])
    layers = run_and_load("catchments", outputs, INPUT=dem, OUTLETS=points, STREAM_AREA=0.003)
    upper, lower = TOTALS[[10, 20], 20] * 1e-4
    assert label_texts(layers["Snapped outlets"]) == [f"Mill: {100 * upper:.2f} ha", f"Ford: {100 * lower:.2f} ha"]
    assert label_texts(layers["Catchments"]) == []
    project.clear()
    layers = run_and_load("catchments", outputs, INPUT=dem, OUTLETS=points, STREAM_AREA=0.003, SPLIT=1)
    assert label_texts(layers["Snapped outlets"]) == ["Mill", "Ford"]
    assert label_texts(layers["Catchments"]) == [f"{100 * upper:.2f} ha", f"{100 * (lower - upper):.2f} ha"]
