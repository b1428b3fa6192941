import numpy as np
import plain
import pytest
from grids import Log, hills, read, stored, write
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core

BOWL = np.pad(np.pad([[1.0, 2], [3, 2]], 1, constant_values=7), 1, constant_values=np.nan).astype(np.float32)
BOWL[1, 2] = 5
RIM = np.isnan(BOWL)
FLOAT32_MINIMUM = float(np.finfo(np.float32).min)


def _with_rim(values, rim):
    return np.where(RIM, rim, values.astype(np.float64))


def _masked(path, values):
    dataset = gdal.Open(write(path, values), gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(np.where(RIM, 0, 255).astype(np.uint8))
    return path


def _with_alpha(path, values):
    dataset = gdal.Open(write(path, np.array([values, np.where(RIM, 0, 255)], values.dtype)), gdal.GA_Update)
    dataset.GetRasterBand(2).SetColorInterpretation(gdal.GCI_AlphaBand)
    return path


def _rim_of(value, declared, dtype=np.float32):
    return lambda path, values: write(path, _with_rim(values, value), nodata=declared, dtype=dtype)


# How a rim is marked, and the value that a warning must name.
FORMS = {
    "-9999": (_rim_of(-9999, -9999), None),
    "-9999.9": (_rim_of(-9999.9, -9999.9), None),
    "NaN declared": (_rim_of(np.nan, np.nan), None),
    "NaN": (_rim_of(np.nan, None), None),
    "NaN beside another": (_rim_of(np.nan, -9999), None),
    "minimum": (_rim_of(FLOAT32_MINIMUM, FLOAT32_MINIMUM), None),
    "minimum with a rounded tag": (_rim_of(FLOAT32_MINIMUM, -3.40282e38), None),
    "byte": (_rim_of(200, 200, np.uint8), None),
    "mask": (lambda path, values: _masked(path, _with_rim(values, 0).astype(np.float32)), None),
    "byte mask": (lambda path, values: _masked(path, _with_rim(values, 0).astype(np.uint8)), None),
    "byte alpha": (lambda path, values: _with_alpha(path, _with_rim(values, 0).astype(np.uint8)), None),
    "float alpha": (lambda path, values: _with_alpha(path, _with_rim(values, 0).astype(np.float32)), None),
    "given": (lambda path, values: core.Raster(_rim_of(77, None, np.uint8)(path, values), nodata=77), None),
    "range": (lambda path, values: core.Raster(_rim_of(-3.3, None)(path, values), nodata=[(-5, -3.3)]), None),
    "undeclared -9999": (_rim_of(-9999, None), "-9999"),
    "undeclared -9999 in integers": (_rim_of(-9999, None, np.int16), "-9999"),
    "undeclared -3.4e38": (_rim_of(-3.4e38, None), "-3.4e+38"),
    "undeclared 3.4e38": (_rim_of(3.4e38, None), "3.4e+38"),
    "NetCDF's default": (_rim_of(9.96921e36, None), "9.96921e+36"),
    "undeclared -1e30": (_rim_of(-1e30, None), "-1e+30"),
    "infinity": (_rim_of(np.inf, None), "inf"),
}


def _assert_warned_once(log, value):
    assert [f"holds {value} " in text for text in log.warnings] == ([True] if value else [])


@pytest.mark.parametrize("form", [*FORMS, -32768, 32767, 65535])
def test_every_form_of_nodata_in_a_dem(form):
    make, named = FORMS.get(form) or (_rim_of(form, None, np.uint16 if form == 65535 else np.int16), form)
    dem, filled, log = make("z.tif", BOWL), plain.fill(BOWL), Log()
    core.drainage_from_dem(dem, "a.tif", filled="f.tif", options=log.options(tile_size=2))
    assert_array_equal(read("f.tif"), filled)
    assert_array_equal(read("a.tif"), plain.accumulation(plain.direction(filled, True)))
    _assert_warned_once(log, named)
    core.fill_depressions(dem, "f.tif")
    assert_array_equal(read("f.tif"), filled)
    core.flow_direction(dem, "d.tif")
    assert_array_equal(stored("d.tif"), plain.direction(BOWL, True))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_nodata_in_directions_weights_and_accumulations(form):
    make, named = FORMS[form]
    codes, log = plain.direction(plain.fill(BOWL), True), Log()
    directions, totals = make("d.tif", codes), plain.accumulation(codes)
    core.flow_accumulation(directions, "a.tif", encoding="flowtile", options=log.options(tile_size=2))
    assert_array_equal(read("a.tif"), totals)
    _assert_warned_once(log, named)
    core.label_basins(directions, "b.tif", encoding="flowtile")
    assert_array_equal(stored("b.tif"), plain.basins(codes))
    core.stream_network(directions, make("t.tif", totals), None, threshold=2, order="o.tif", encoding="flowtile")
    assert_array_equal(stored("o.tif"), plain.streams(codes, totals, 2)[1])
    east = write("east.tif", np.zeros(BOWL.shape, np.uint8))
    core.flow_accumulation(east, "a.tif", encoding="flowtile", weights=make("w.tif", BOWL))
    assert_array_equal(read("a.tif"), np.nan_to_num(BOWL).cumsum(axis=1))


@pytest.mark.parametrize("nodata", [None, -3.4e38])
def test_heights_of_zero_and_below_are_valid(nodata):
    dem, log = np.array([[0, -1, -400], [3, 0, -2]], np.int16), Log()
    core.drainage_from_dem(write("z.tif", dem, nodata=nodata), "a.tif", filled="f.tif", options=log.options())
    assert_array_equal(read("f.tif"), dem)
    assert not np.isnan(read("a.tif")).any()
    assert not log.warnings


def test_a_customary_value_beside_a_declared_one_is_data_with_a_warning():
    log = Log()
    core.fill_depressions(write("z.tif", [-9999, 1, -1], nodata=-1), "f.tif", options=log.options())
    assert_array_equal(read("f.tif"), [[-9999, 1, np.nan]])
    assert "also holds -9999" in log.warnings[0]


@pytest.mark.parametrize(
    ("dem", "warned"), [([9999, 9999, 500], True), ([-999, -999, 5], True), ([9999, 9999, 9990], False)]
)
def test_a_value_that_may_be_real_is_only_doubted(dem, warned):
    log = Log()
    core.fill_depressions(write("z.tif", dem), "f.tif", options=log.options())
    assert read("f.tif").tolist() == [dem]
    _assert_warned_once(log, f"{dem[0]}," if warned else None)


def test_a_declared_value_that_the_user_switched_off_is_data():
    dem = core.Raster(write("z.tif", [-9999, 1], nodata=-9999), use_declared_nodata=False)
    core.fill_depressions(dem, "f.tif")
    assert read("f.tif").tolist() == [[-9999, 1]]


def test_a_masked_dem_that_uses_every_byte_is_widened():
    dem = np.where(RIM, 9, 255).astype(np.uint8)
    dem[1, 1] = 0
    core.fill_depressions(_masked("z.tif", dem), "f.tif")
    assert_array_equal(read("f.tif"), _with_rim(dem, np.nan))


def test_a_bowl_drains_through_a_hole_in_its_floor():
    dem = np.pad([[2.0, 2, 2], [2, np.nan, 2], [2, 2, 2]], 1, constant_values=7)
    core.drainage_from_dem(write("z.tif", dem), "a.tif", filled="f.tif")
    assert_array_equal(read("f.tif"), dem)
    assert np.nansum(read("a.tif")[1:4, 1:4]) == 24


@pytest.mark.parametrize("dem", [np.full((3, 4), np.nan), np.ones((1, 1)), hills(1, 9), hills(9, 1)])
def test_degenerate_rasters(dem):
    empty, codes = np.isnan(dem).all(), plain.direction(dem, True)
    path, totals = write("z.tif", dem), plain.accumulation(codes)
    for run, expected in (
        (lambda **how: core.fill_depressions(path, "x.tif", **how), dem),
        (lambda **how: core.flow_direction(path, "x.tif", **how), np.where(codes == 9, np.nan, codes)),
        (lambda **how: core.drainage_from_dem(path, "x.tif", directions="d.tif", **how), totals),
        (lambda **how: core.flow_accumulation("d.tif", "x.tif", **how), totals),
        (lambda **how: core.label_basins("d.tif", "x.tif", **how), plain.basins(codes) + 0 * dem),
        (lambda **how: core.stream_network("d.tif", path, None, threshold=1e9, order="x.tif", **how), dem * np.nan),
    ):
        log = Log()
        run(options=log.options(tile_size=2))
        assert_array_equal(read("x.tif"), expected)
        assert any("is nodata, so the result is empty" in text for text in log.warnings) == empty
