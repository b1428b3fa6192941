import numpy as np
import plain
import pytest
from grids import centre, hills, read, vee, write
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingModelAlgorithm
from toolbox import picture, points, run, run_and_load

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.mark.parametrize("units", [0, 3])
def test_accumulation_is_pale_on_ridges_and_dark_blue_in_rivers(units):
    layer = run_and_load("drainage", {"OUTPUT": TEMPORARY}, INPUT=write("z.tif", hills(100, 100)), UNITS=units)[
        "Flow accumulation"
    ]
    totals, colours = read(layer.source()).ravel(), picture(layer, 100, 100).reshape(-1, 3).astype(int)
    assert colours[totals.argmin()].min() > 230
    red, _, blue = colours[totals.argmax()]
    assert red < 30 < blue
    assert np.corrcoef(np.log(totals), colours[:, 0])[0, 1] < -0.85


def test_zoomed_out_a_river_one_cell_wide_stays_unbroken():
    codes = np.zeros((3000, 3000), np.uint8)
    codes[:1501], codes[1502:] = 6, 2
    (layer,) = run_and_load("tiledaccumulation", {"OUTPUT": "a.tif"}, INPUT=write("d.tif", codes), ENCODING=9).values()
    dataset = gdal.Open("a.tif")
    assert dataset.GetRasterBand(1).GetOverviewCount() == 3
    for side in (170, 290, 430, 700):
        red = picture(layer, side, side)[..., 0].astype(int)[:, side // 10 :]
        assert (red[side // 2 - 2 : side // 2 + 3].min(axis=0) < red[side // 2 - 9] - 15).all()


@pytest.mark.parametrize(("number", "encoding"), list(enumerate(plain.ENCODINGS)))
def test_directions_are_labelled_with_compass_points(number, encoding):
    layers = run_and_load(
        "flowdirection", {"OUTPUT": TEMPORARY}, INPUT=write("z.tif", hills(9, 9)), OUTPUT_ENCODING=number
    )
    labels = {entry.value: entry.label for entry in layers["Flow direction"].renderer().classes()}
    assert [labels[value] for value in plain.ENCODINGS[encoding][:8]] == ["E", "NE", "N", "NW", "W", "SW", "S", "SE"]


def test_fill_depth_shows_only_where_cells_were_raised():
    dem = write("z.tif", np.pad([[1]], 1, constant_values=5))
    layers = run_and_load("filldepressions", {"OUTPUT": TEMPORARY, "OUTPUT_DEPTH": TEMPORARY}, INPUT=dem)
    assert set(layers) == {"Filled DEM", "Fill depth"}
    assert (picture(layers["Fill depth"], 3, 3).min(axis=2) < 255).tolist() == np.pad([[True]], 1).tolist()


@pytest.mark.parametrize("count", [12, 900])
def test_basins_get_distinct_colours(count):
    south = write("d.tif", np.full((count, count), 6, np.uint8))
    (layer,) = run_and_load("basins", {"OUTPUT": TEMPORARY}, INPUT=south, ENCODING=9).values()
    colours = picture(layer, count, count)[0].astype(int)
    assert np.abs(np.diff(colours, axis=0)).max(axis=1).min() > 25


def test_stream_files_load_with_width_by_order():
    run("drainage", INPUT=write("z.tif", hills(60, 60)), OUTPUT="a.tif", OUTPUT_DIRECTION="d.tif")
    outputs = {"OUTPUT": "rivers.gpkg", "OUTPUT_ORDER": "order.tif"}
    layers = run_and_load("streams", outputs, INPUT="d.tif", ACCUMULATION="a.tif", THRESHOLD=10)
    categories = layers["rivers"].renderer().categories()
    widths = [category.symbol().width() for category in categories]
    assert widths == sorted(set(widths))
    assert len(widths) == len(layers["order"].renderer().classes()) == np.nanmax(read("order.tif"))


def test_a_model_loads_the_same_styles(checkout):
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(checkout / "tests/format1/dem_to_catchments.model3"))
    outputs = {parameter.name(): TEMPORARY for parameter in model.destinationParameterDefinitions()}
    outlets = points({"gauge": "MULTIPOINT ({} {})".format(*centre(30, 30))})
    layers = run_and_load(model, outputs, DEM=write("z.tif", hills(60, 60)), OUTLETS=outlets, THRESHOLD=0.003)
    assert layers["Flow accumulation"].renderer().type() == "singlebandpseudocolor"
    assert layers["Streams"].renderer().classAttribute() == "strahler"
    assert layers["Catchments"].renderer().symbol().hasDataDefinedProperties()


@pytest.mark.parametrize("routing", [0, 1, 2])
def test_wet_ground_is_blue_and_the_index_lies_on_top(project, routing):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_SCA", "OUTPUT_SLOPE", "OUTPUT_SPI", "OUTPUT_LS"], TEMPORARY)
    layers = run_and_load("wetness", outputs, INPUT=write("z.tif", hills(80, 80)), ROUTING=routing)
    assert project.layerTreeRoot().findLayers()[0].name() == "Wetness index"
    assert {layer.renderer().type() for layer in layers.values()} == {"singlebandpseudocolor"}
    wetness, colours = (
        read(layers["Wetness index"].source()).ravel(),
        picture(layers["Wetness index"], 80, 80).reshape(-1, 3),
    )
    assert colours[wetness.argmax()].argmax() == 2
    assert colours[wetness.argmin()].argmax() == 0


def test_split_flow_has_the_style_of_an_accumulation():
    layers = run_and_load("multiflow", {"OUTPUT": TEMPORARY}, INPUT=write("z.tif", hills(80, 80)), ROUTING=1, UNITS=2)
    totals = read(layers["Multiple-flow accumulation"].source())
    assert totals.min() == pytest.approx(0.01)
    assert layers["Multiple-flow accumulation"].renderer().classificationMax() == pytest.approx(totals.max())


def legend(layer):
    return [label for label, _ in layer.renderer().legendSymbologyItems()]


def test_a_flood_is_blue_on_top_and_its_legends_have_the_unit(project):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_DEPTH"], TEMPORARY)
    layers = run_and_load("hand", outputs, INPUT=write("z.tif", vee()), RISE=5, Z_FACTOR=0.3048)
    assert project.layerTreeRoot().findLayers()[0].name() == "Flood depth"
    assert legend(layers["Flood depth"]) == [*(f"up to {feet} ft" for feet in range(1, 6)), "deeper"]
    assert legend(layers["Height above drainage"]) == [*(f"up to {n} ft" for n in (2, 5, 10, 20, 50, 100)), "higher"]
    river, bank, slope = picture(layers["Flood depth"], 41, 120)[60, [20, 23, 30]].astype(int)
    assert river.argmax() == bank.argmax() == 2
    assert river.sum() < bank.sum() < slope.sum() == 3 * 255


def test_with_no_rise_the_preselected_depth_is_left_out_and_a_named_one_is_refused():
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_DEPTH"], TEMPORARY)
    (layer,) = run_and_load("hand", outputs, INPUT=write("z.tif", vee())).values()
    assert legend(layer) == [*(f"up to {metres} m" for metres in (0.5, 1, 2, 5, 10, 20)), "higher"]
    with pytest.raises(QgsProcessingException, match="needs “Rise of the water”"):
        run("hand", INPUT="z.tif", OUTPUT=TEMPORARY, OUTPUT_DEPTH="depth.tif")


def test_ponds_are_blue_and_the_largest_hollows_stand_out_over_them(project):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_DEPTH"], TEMPORARY)
    layers = run_and_load("depressions", outputs, INPUT=write("z.tif", hills(160, 160)), RAIN=500)
    assert [node.name() for node in project.layerTreeRoot().findLayers()] == ["Depressions", "Water depth"]
    depths, colours = read(layers["Water depth"].source()), picture(layers["Water depth"], 160, 160)
    assert (colours[depths == 0] == 255).all()
    assert (colours[depths > 0.02].argmax(axis=1) == 2).all()
    largest, _ = layers["Depressions"].renderer().rootRule().children()
    volumes = [hollow["volume_m3"] for hollow in layers["Depressions"].getFeatures()]
    bold = [hollow["volume_m3"] for hollow in layers["Depressions"].getFeatures(largest.filterExpression())]
    assert 1 < len(bold) <= 20 < len(volumes)
    assert sorted(bold) == sorted(volumes)[-len(bold) :]
