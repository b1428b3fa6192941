"""DEMs as agencies hand them out: each just works, or is told what is wrong with it."""

import re

import numpy as np
import pytest
from grids import REAL_DEMS, UTM, Features, Log, centre, hills, read, vee, write
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, osr

from flowtile import core
from flowtile.core.basins.measures import CATCHMENTS_FIRST

SECOND = 1 / 3600
HALF_THE_MERCATOR_MAP = 20037508.342789244


def catchment(dem, outlet, log=None, **settings):
    """Its km² and its doubts."""
    found = Features()
    options = (log or Log()).options(tile_size=16)
    core.catchments_from_dem(dem, found, outlets=[outlet], snap_distance=0, options=options, **settings)
    ((_, *values),) = found
    return values[2], values[len(CATCHMENTS_FIRST)] or ""


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("crs", "seam", "cell"), [("EPSG:4326", 180, 3 * SECOND), ("EPSG:3857", HALF_THE_MERCATOR_MAP, 76.437028285176)]
)
def test_tiles_on_both_sides_of_180_degrees(order, crs, seam, cell):
    def tile(name, heights, west):
        return write(name, heights, transform=(west, cell, 0, 200 * cell, 0, -cell), crs=crs)

    whole = tile("whole.tif", vee(), seam - 18 * cell)
    tiles = [tile("west.tif", vee()[:, :18], seam - 18 * cell), tile("east.tif", vee()[:, 18:], -seam)][::order]
    expected, _ = catchment(whole, (seam + 2.5 * cell, 80.5 * cell))
    for x in (seam + 2.5 * cell, -seam + 2.5 * cell):
        assert catchment(tiles, (x, 80.5 * cell))[0] == pytest.approx(expected)
    assert core.drainage_from_dem(tiles, "a.tif") == 4920
    assert read("a.tif").shape == (120, 41)


def test_tiles_that_go_round_the_globe_stay_where_they_are():
    tiles = [
        write(f"{west}.tif", hills(4, 9), transform=(west, 10, 0, 20, 0, -10), crs="EPSG:4326")
        for west in (0, 90, -180, -90)
    ]
    core.fill_depressions(tiles, "f.tif")
    assert gdal.Open("f.tif").GetGeoTransform() == (-180, 10, 0, 20, 0, -10)


def copernicus_tile(name, first_row, first_second, seconds_wide):
    """Of 60″ × 60″, with cell centres on whole multiples. The valley's floor is at 30″."""
    row, second = np.ogrid[first_row : first_row + 60, first_second : first_second + 60 : seconds_wide]
    heights = 100 + abs(second - 30) + 0.5 * (119 - row)
    west = 7 + (first_second - seconds_wide / 2) * SECOND
    transform = (west, seconds_wide * SECOND, 0, 50 + (60.5 - first_row) * SECOND, 0, -SECOND)
    return write(name, heights, transform=transform, crs="EPSG:4326", dtype=np.float32)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("size", [0, 7])
def test_tiles_whose_cells_widen_towards_the_pole_are_joined_on_the_finer_grid(order, size):
    north = [copernicus_tile(f"n{west}.tif", 0, west, 1.5) for west in (0, 60)]
    south = [copernicus_tile(f"s{west}.tif", 60, west, 1) for west in (0, 60)]
    log = Log()
    greatest = core.drainage_from_dem(
        [*north, *south][::order], "a.tif", filled="f.tif", options=log.options(tile_size=size)
    )
    assert greatest == 120 * 120
    row, second = np.ogrid[:120, :119]  # The last column lies beyond the last centre in the north.
    assert_allclose(read("f.tif")[:, :-1], 100 + abs(second - 30) + 0.5 * (119 - row), atol=1e-3)
    assert gdal.Open("a.tif").GetGeoTransform() == pytest.approx(
        (7 - SECOND / 2, SECOND, 0, 50 + 60.5 * SECOND, 0, -SECOND), abs=1e-9
    )
    assert sum("1.5 times as wide" in line and "finer grid" in line for line in log.lines) == 1
    assert not log.warnings


def test_nodata_in_wider_cells_stays_as_wide_as_it_is():
    wide = write("n.tif", [[1, 4, -1, 10]], -1, (7, 2 * SECOND, 0, 50 + SECOND, 0, -SECOND), "EPSG:4326", np.int16)
    narrow = write("s.tif", [[1] * 8], -1, (7, SECOND, 0, 50, 0, -SECOND), "EPSG:4326", np.int16)
    core.fill_depressions([wide, narrow], "f.tif")
    assert_array_equal(read("f.tif")[0], [1, 1.75, 3.25, 4, np.nan, np.nan, 10, 10])


def test_padding_gives_way_to_the_neighbour_and_a_true_zero_does_not():
    north = vee()[:70]
    north[60:] = 0
    south = write("s.tif", vee()[55:], transform=(UTM[0], 10, 0, UTM[3] - 550, 0, -10))
    log = Log()
    core.drainage_from_dem([write("n.tif", north), south], "a.tif", filled="f.tif", options=log.options(tile_size=16))
    assert_array_equal(read("f.tif"), vee())
    assert not log.warnings
    patch = vee()[:70]
    patch[60, 20] = 0
    core.fill_depressions([write("n.tif", patch), south], "f.tif", depth="depth.tif", options=Log().options())
    assert read("depth.tif")[60, 20] == vee()[61, 20]


def every_algorithm(dem, **settings):
    """The warnings of each that takes a DEM."""
    core.drainage_from_dem(write("good.tif", vee()), "a.tif", directions="given.tif")
    given = {"given_directions": "given.tif", "given_accumulation": "a.tif", "outlets": [centre(119, 20)]}
    for algorithm, more in (
        *((name, {}) for name in ("fill_depressions", "prepare_dem", "flow_direction", "drainage_from_dem")),
        *((name, {}) for name in ("multiflow_accumulation", "wetness_indices", "height_above_drainage")),
        ("height_above_drainage", {"directions": "given.tif"}),
        ("catchments_from_dem", {}),
        ("catchments_from_dem", {"given_directions": "given.tif"}),
        ("catchments_from_dem", given),
        ("depressions_from_dem", {}),
    ):
        log = Log()
        output = None if algorithm.startswith(("catchments", "depressions")) else "out.tif"
        getattr(core, algorithm)(dem, output, options=log.options(**settings), **more)
        yield algorithm, log.warnings


@pytest.mark.parametrize(
    ("zeros", "place"),
    [(np.s_[70], (69, 0)), (np.s_[-1], (118, 0)), (np.s_[:, 30:33], (0, 29)), (np.s_[40:50, 5:15], (39, 4))],
)
def test_zeros_that_stand_for_nodata_get_a_warning_in_every_algorithm(zeros, place):
    dem = vee()
    dem[zeros] = 0
    expected = "to a flat at 0, at x {:.0f}, y {:.0f}.".format(*centre(*place))
    for algorithm, warnings in every_algorithm(write("z.tif", dem)):
        assert sum(expected in text and "make 0 the DEM's nodata value" in text for text in warnings) == 1, algorithm


@pytest.mark.parametrize("size", [0, 7])
@pytest.mark.parametrize("sea_level", [None, 0])
def test_a_seam_of_zeros_is_seen_beside_a_long_coast(size, sea_level):
    dem = np.tile(np.maximum(99.0 - np.arange(120), 0)[:, None], 300)
    settings = {"preparation": core.Preparation(sea_level=sea_level)}
    for is_cut in (False, True):
        dem[20, 100:140] *= not is_cut
        log = Log()
        core.drainage_from_dem(write("z.tif", dem), "a.tif", options=log.options(tile_size=size), **settings)
        assert any("make 0 the DEM's nodata value" in text for text in log.warnings) == is_cut


@pytest.mark.parametrize("size", [0, 7])
@pytest.mark.parametrize("lowered_by", [0, 6])
@pytest.mark.parametrize("seam", [np.s_[70], np.s_[:, 30]])
def test_a_seam_of_zeros_is_seen_in_low_land(seam, lowered_by, size):
    dem = vee(41, 0.01, 0.005) - 97 - lowered_by
    dem[seam] = 0
    log = Log()
    core.drainage_from_dem(write("z.tif", dem), "a.tif", options=log.options(tile_size=size))
    place = "x 500005, y 4999295" if seam == 70 else "x 500305, y 4999995"
    assert sum(f"flat at 0, at {place}" in text for text in log.warnings) == 1


def test_padding_in_wider_cells_leaves_no_trench():
    wide = write("w.tif", [[9, 9, 0, 0]], None, (7, 2 * SECOND, 0, 50, 0, -SECOND), "EPSG:4326")
    narrow = write("n.tif", [[9] * 8], None, (7, SECOND, 0, 50, 0, -SECOND), "EPSG:4326")
    core.fill_depressions([wide, narrow], "f.tif")
    assert_array_equal(read("f.tif"), 9)


@pytest.mark.many_formats
def test_decimetres_are_doubted_also_by_a_click_far_from_the_mountains(data):
    original = gdal.Open(str(data / "dems/N44W072.hgt"))
    dem = write("z.tif", 10 * original.ReadAsArray(), None, original.GetGeoTransform(), "EPSG:4326", np.int32)
    log, found = Log(), Features()
    outlet = {"outlets": [(-71.95, 44.9)], "options": log.options()}
    core.catchments_from_dem(dem, found, directions="d.tif", accumulation="a.tif", **outlet)
    core.catchments_from_dem(dem, found, given_directions="d.tif", given_accumulation="a.tif", **outlet)
    assert ["units" in values[1 + len(CATCHMENTS_FIRST)] for values in found] == [True, True]
    assert sum("up to 19,080 m" in text and "0.1 for decimetres" in text for text in log.warnings) == 2


def test_a_few_high_peaks_put_the_unit_in_doubt_and_spikes_do_not():
    def warnings(dem, size):
        log = Log()
        core.height_above_drainage(write("z.tif", dem, nodata=-1), "h.tif", options=log.options(tile_size=size))
        return [text for text in log.warnings if "z_factor" in text]

    dem = vee() + 8800
    dem[5, 5] = 20000
    dem[20:30, 5:15] = 9999
    assert not warnings(dem, 0)
    (warning,) = warnings(vee() + 8826, 0)
    assert "up to 9,004 m at x 500015, y 4999985" in warning
    assert warnings(vee() + 8826, 2) == [warning]


def blotchy_coast(top, width):
    """Two rivers run into a sea at 0, about half of which is blotches."""
    row, column = np.ogrid[:120, :200]
    land = 3 + 0.2 * np.minimum(abs(column - 60), abs(column - 140)) + 0.5 * (69 - row)
    waves = np.sin(row / 2.3 / width + np.sin(column / 5 / width)) + np.cos(column / 3.1 / width) + 0.3
    return np.where(row < 70, land, top * waves.clip(0, 1)).astype(np.float32)


@pytest.mark.parametrize("size", [0, 16])
@pytest.mark.parametrize(("top", "width"), [(0.3, 1), (0.9, 1), (1.6, 1), (0.9, 10)])
def test_a_sea_with_blotches_is_advised_the_level_that_works(size, top, width):
    def drain(sea_level):
        log, settings = Log(), core.Preparation(sea_level=sea_level)
        core.drainage_from_dem(dem, "a.tif", preparation=settings, options=log.options(tile_size=size))
        return log.warnings

    dem = write("z.tif", blotchy_coast(top, width))
    for sea_level in (None, 0):
        assert re.findall(r"set sea_level to ([\d.]+)\.", " ".join(drain(sea_level))) == [str(top)]
    assert not drain(top)
    assert_array_equal(np.isnan(read("a.tif")).all(axis=1), np.arange(120) >= 70)


def test_a_gentle_beach_and_a_polder_about_0_have_no_blotches():
    row, column = np.ogrid[:120, :200]
    beach = (0.05 * (69 - row) + 0.3 * np.sin(column / 9)).clip(0)
    polder = np.where(row < 10, 5, 0.5 * np.sin(row / 2.3) * np.cos(column / 3.1)).round(2)
    for dem in (beach, polder, (3 * polder).round(), (2 * polder).round() / 2):
        for sea_level in (None, 0):
            log, settings = Log(), core.Preparation(sea_level=sea_level)
            core.drainage_from_dem(write("z.tif", dem), "a.tif", preparation=settings, options=log.options())
            assert not [text for text in log.warnings if "blotches" in text]


def test_a_netcdf_with_a_lat_lon_crs_and_no_position_is_refused():
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional("z.nc")
    group = dataset.GetRootGroup()
    axes = [group.CreateDimension(name, None, None, size) for name, size in (("row", 60), ("column", 41))]
    array = group.CreateMDArray("z", axes, gdal.ExtendedDataType.Create(gdal.GDT_Float64))
    array.WriteArray(vee()[:60])
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(4326)
    array.SetSpatialRef(crs)
    del array, axes, group, dataset
    assert gdal.Open("z.nc").GetSpatialRef().IsGeographic()
    for dem in ("z.nc", write("z.tif", vee()[:60], transform=None, crs="EPSG:4326")):
        with pytest.raises(core.FlowtileError, match="has a lat/lon CRS but no position on the map"):
            core.drainage_from_dem(dem, "a.tif", units="km2")


def colours(numbers):
    numbers = np.round(numbers).astype(np.int64)
    return np.array([numbers >> 16, numbers >> 8 & 255, numbers & 255], np.uint8)


@pytest.mark.parametrize("heights", [vee(), 20 * vee(), hills(300, 300) - 490])
def test_heights_encoded_as_colours_are_named_with_their_formula(heights):
    shade = (255 * (heights - heights.min()) / np.ptp(heights)).astype(np.uint8)
    for picture, expected in (
        (
            colours(10 * (heights + 10000)),
            "Terrain-RGB, whose elevations are -10000 + 0.1 * (red * 65536 + green * 256",
        ),
        (colours(256 * (heights + 32768)), "Terrarium, whose elevations are red * 256 + green + blue / 256 - 32768"),
        (np.array([shade] * 3), "is a picture"),
        (np.array([100 + shade // 5, 255 - shade, shade // 2]), "is a picture"),
    ):
        log = Log()
        core.fill_depressions(write("z.tif", picture), "f.tif", options=log.options())
        assert expected in log.warnings[0]


@pytest.mark.many_formats
def test_no_good_dem_is_told_of_zeros_blotches_or_its_unit(data):
    others = ["karst/sitter_25m.tif", "culverts/cole_creek_1m.tif", "embankments/dem_lrg.tif"]
    for name in (*REAL_DEMS, *others, "gauges/N22W160.tif", "gauges/N53E009.tif", "gauges/N47E010.tif"):
        log = Log()
        core.depressions_from_dem(data / name, None, options=log.options())
        assert not [text for text in log.warnings if re.search("cliff|blotches|z_factor", text)], name


def test_no_part_of_the_elbes_marshes_is_told_of_zeros_or_blotches(data):
    for left, top, side in ((300, 100, 200), (650, 300, 100), (250, 50, 100), (350, 50, 100)):
        gdal.Translate("z.tif", str(data / "gauges/N53E009.tif"), srcWin=[left, top, side, side])
        log = Log()
        core.drainage_from_dem("z.tif", "a.tif", options=log.options())
        assert not [text for text in log.warnings if re.search("cliff|blotches", text)]
