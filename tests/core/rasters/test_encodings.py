import numpy as np
import plain
import pytest
from grids import Log, hills, read, stored, write
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core import arrays


@pytest.fixture(scope="module")
def codes():
    return arrays.flow_direction(arrays.fill_depressions(hills(300, 300))).data


def encoded(codes, encoding):
    return np.array(plain.ENCODINGS[encoding][:8], np.int16)[codes]


@pytest.mark.parametrize("encoding", plain.ENCODINGS)
def test_each_encoding_is_written_by_its_table_and_read_back(encoding):
    dem = hills(20, 30)
    dem[5, 5] = np.nan
    codes, log = plain.direction(dem, True), Log()
    core.flow_direction(write("z.tif", dem), "d.tif", output_encoding=encoding)
    expected = np.array([*plain.ENCODINGS[encoding], None], float)[codes]
    for cell, below in plain.network(codes).items():
        if below is None and codes[cell] != plain.UNDEFINED:
            expected[cell] = {"grass": -expected[cell], "ldd": 5}.get(encoding, expected[cell])
    assert_array_equal(read("d.tif"), expected)
    core.flow_accumulation("d.tif", "a.tif", options=log.options())
    assert_array_equal(read("a.tif"), plain.accumulation(codes) + 0 * expected)
    assert any("from the raster's metadata" in line for line in log.lines)


def test_a_chosen_encoding_overrides_the_metadata_with_a_warning():
    log = Log()
    core.flow_direction(write("z.tif", [3, 2, 1]), "d.tif")
    core.flow_accumulation("d.tif", "a.tif", encoding="saga", options=log.options())
    assert stored("a.tif").tolist() == [[1, 1, 1]]
    assert "was read as SAGA" in log.warnings[0]


@pytest.mark.parametrize("encoding", plain.ENCODINGS)
def test_detection(codes, encoding):
    core.flow_accumulation(write("d.tif", encoded(codes, encoding)), "a.tif")
    assert_array_equal(stored("a.tif"), arrays.flow_accumulation(codes))


@pytest.mark.parametrize("nodata", [247, None])
@pytest.mark.parametrize("layout", ["TILED=YES", "TILED=NO"])
def test_detection_finds_the_data_in_a_mostly_empty_raster(codes, nodata, layout):
    values = np.full((3000, 3000), 247, np.uint8)
    values[2600:2900, 1900:2200] = encoded(codes, "esri")
    path = write("d.tif", values, nodata=nodata, options=[layout, "COMPRESS=DEFLATE"])
    assert core.flow_accumulation(path, "a.tif") == arrays.flow_accumulation(codes).max()


def test_no_guess_where_several_readings_fit():
    with pytest.raises(core.FlowtileError, match="ESRI; GRASS drainage; TauDEM.*Whitebox.*encoding"):
        core.flow_accumulation(write("d.tif", np.ones((50, 50), np.uint8)), "a.tif")


def test_one_real_loop_does_not_decide_for_another_encoding():
    with pytest.raises(
        core.FlowtileError, match=r"which fit Whitebox\. Read as ESRI, it has a loop at row 0, column 0"
    ):
        core.flow_accumulation(write("d.tif", [1, 16]), "a.tif")
    with pytest.raises(core.FlowtileError, match="form a loop at row 0, column 0"):
        core.flow_accumulation("d.tif", "a.tif", encoding="esri")


@pytest.mark.parametrize(
    ("real", "chosen", "named"),
    [
        ("esri", "whitebox", "ESRI"),
        ("taudem", "grass", "TauDEM"),
        ("esri", "taudem", "ESRI"),
        ("ldd", "esri", "PCRaster"),
    ],
)
def test_a_wrong_choice_names_the_encoding_that_fits(codes, real, chosen, named):
    with pytest.raises(core.FlowtileError, match=f"The raster fits {named}"):
        core.flow_accumulation(write("d.tif", encoded(codes, real)), "a.tif", encoding=chosen)


@pytest.mark.parametrize("encoding", [None, "esri", "taudem"])
def test_what_is_not_d8_is_named(codes, encoding):
    esri = write("esri.tif", encoded(codes, "esri"), dtype=np.uint8)
    gdal.Translate("bytes.tif", esri, width=200, height=200, resampleAlg="bilinear")
    gdal.Warp("floats.tif", esri, width=200, height=200, resampleAlg="bilinear", outputType=gdal.GDT_Float32)
    angles = np.random.default_rng(0).random((60, 60)) * 2 * np.pi
    for path, looks in (
        (write("dem.tif", hills(60, 60)), "like a DEM.*Drainage from DEM"),
        (write("low.tif", hills(60, 60) - 380, dtype=np.uint8), "like a DEM"),
        (write("dinf.tif", angles), "D-infinity.*Flow direction"),
        ("bytes.tif", "resampled"),
        ("floats.tif", "resampled"),
    ):
        with pytest.raises(core.FlowtileError, match=looks):
            core.flow_accumulation(path, "a.tif", encoding=encoding)


def test_results_of_the_wrong_kind_are_noticed():
    log = Log()
    core.drainage_from_dem(write("z.tif", hills(9, 9)), "a.tif", directions="d.tif")
    with pytest.raises(core.FlowtileError, match="not a direction raster"):
        core.label_basins("a.tif", "b.tif")
    with pytest.raises(core.FlowtileError, match="Choose the result of an accumulation"):
        core.stream_network("d.tif", "d.tif", None, threshold=1)
    core.flow_length("d.tif", "l.tif")
    core.fill_depressions("l.tif", "f.tif", options=log.options())
    assert "as if it were a DEM" in log.warnings[0]


def _signed_bytes(path, values):
    if hasattr(gdal, "GDT_Int8"):
        return write(path, values.astype(np.int8))
    return write(path, values.astype(np.uint8), options=["PIXELTYPE=SIGNEDBYTE"])


@pytest.mark.parametrize(
    "make",
    [
        lambda path, values: write(path, values, dtype=np.float32),
        lambda path, values: write(path, values, dtype=np.uint32),
        lambda path, values: write(path, values.astype(np.int8), dtype=np.int16),
        _signed_bytes,
    ],
)
def test_codes_in_any_type(codes, make):
    core.flow_accumulation(make("d.tif", encoded(codes, "esri")), "a.tif")
    assert_array_equal(stored("a.tif"), arrays.flow_accumulation(codes))


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(
    ("encoding", "values", "expected", "undefined"),
    [
        ("esri", [[1, 241, 16]], [[1, 3, 1]], "1 cell "),
        ("esri", [[1, 0, 247, 255, 16]], [[1, 2, np.nan, 2, 1]], "2 cells"),
        ("esri", [[1, -1, -9]], [[1, 2, np.nan]], "1 cell "),
        ("grass", [[8, 8, -8]], [[1, 2, 3]], None),
        ("ldd", [[6, 6, 6]], [[1, 2, 3]], None),
        ("ldd", [[6, 5, 255]], [[1, 2, np.nan]], None),
        ("saga", [[0], [0], [0], [-1]], [[3], [2], [1], [np.nan]], None),
        ("taudem", [[1, 1, -32768]], [[1, 2, np.nan]], None),
    ],
)
def test_special_codes(encoding, values, expected, undefined, dtype):
    log = Log()
    core.flow_accumulation(write("d.tif", values, dtype=dtype), "a.tif", encoding=encoding, options=log.options())
    assert_array_equal(read("a.tif"), expected)
    assert [undefined in text for text in log.warnings] == ([True] if undefined else [])


def test_a_stray_value_is_an_error_with_its_position(codes):
    values = encoded(codes, "taudem")
    values[120, 33] = 12
    with pytest.raises(core.FlowtileError, match=r"holds 12 at row 120, column 33 .*8, 12, which no encoding"):
        core.flow_accumulation(write("d.tif", values), "a.tif", encoding="taudem", options=core.Options(tile_size=50))


@pytest.mark.parametrize("first_release", [False, True])
@pytest.mark.parametrize("warp", ["-t_srs EPSG:4326", "-tr 23 23", "-t_srs EPSG:32633 -tr 10 10"])
def test_warped_directions_are_refused_and_no_encoding_is_advised(warp, first_release):
    core.drainage_from_dem(write("z.tif", hills(300, 300)), "a.tif", directions="d.tif")
    gdal.Warp("warped.tif", "d.tif", options=warp)
    if first_release:
        gdal.Open("warped.tif", gdal.GA_Update).SetMetadataItem("FLOWTILE_GRID", None)
    with pytest.raises(core.FlowtileError, match="cannot be warped or resampled: warp the DEM") as error:
        core.flow_accumulation("warped.tif", "a.tif")
    assert "GRASS" not in str(error.value)


def test_warped_directions_with_no_metadata_are_not_taken_for_grass(codes):
    gdal.Warp("warped.tif", write("d.tif", codes), options="-tr 23 23")
    with pytest.raises(core.FlowtileError, match="warp the DEM"):
        core.flow_accumulation("warped.tif", "a.tif")


@pytest.mark.parametrize("change", ["-srcwin 3 4 20 20", "-a_srs EPSG:25832", "-a_ullr 503 1007 803 707"])
def test_clipped_or_relabelled_directions_are_still_good(change):
    core.flow_direction(write("z.tif", hills(30, 30)), "d.tif")
    gdal.Translate("changed.tif", "d.tif", options=change)
    core.flow_accumulation("changed.tif", "a.tif")
    assert_array_equal(stored("a.tif"), plain.accumulation(stored("changed.tif")))


def test_readings_that_all_loop_are_not_offered():
    noise = np.random.default_rng(0).integers(1, 9, (40, 40))
    with pytest.raises(core.FlowtileError, match="has loops in every encoding") as error:
        core.flow_accumulation(write("d.tif", noise), "a.tif")
    assert "fit" not in str(error.value)


def test_a_declared_247_settles_esri_against_whitebox():
    south = np.full((28, 55), 4, np.uint8)
    south[:, 0] = 247
    assert core.flow_accumulation(write("d.tif", south, nodata=247), "a.tif") == 28
