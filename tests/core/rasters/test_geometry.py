import re

import numpy as np
import plain
import pytest
from grids import UTM, Log, centre, hills, read, stored, tiles, write
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from flowtile import core

SOUTH = np.full((3, 1), 6, np.uint8)


def area_of_a_cell(log, **place):
    core.flow_accumulation(
        write("d.tif", SOUTH, **place), "a.tif", encoding="flowtile", units="m2", options=log.options()
    )
    return read("a.tif")[0, 0]


def test_cells_that_are_not_square():
    dem = write("z.tif", [[20, 20, 20], [20, 10, 8], [20, 7, 20]], transform=(500000, 10, 0, 5000000, 0, -30))
    core.drainage_from_dem(dem, "a.tif", directions="d.tif", units="m2")
    assert stored("d.tif")[1, 1] == 0
    assert read("a.tif").min() == 300


def test_on_lat_lon_east_is_nearer_than_south():
    dem = [[20, 20, 20], [20, 10, 8], [20, 7, 20]]
    for latitude, expected in ((60, 0), (1, 6)):
        core.flow_direction(write("z.tif", dem, transform=(9, 0.01, 0, latitude, 0, -0.01), crs="EPSG:4326"), "d.tif")
        assert stored("d.tif")[1, 1] == expected


@pytest.mark.parametrize("size", [0, 7])
def test_areas_on_the_ellipsoid(size):
    column = write("d.tif", np.full((60, 1), 6, np.uint8), transform=(0, 1, 0, 60, 0, -1), crs="EPSG:4326")
    core.flow_accumulation(column, "a.tif", encoding="flowtile", units="km2", options=tiles(size))
    e, sine = 0.0818191908426215, np.sin(np.radians(np.arange(60, -1, -1)))
    from_equator = 6356.752314245179**2 * np.pi / 360 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    assert_allclose(read("a.tif")[:, 0], from_equator[0] - from_equator[1:], rtol=1e-12)


def test_the_whole_globe_even_with_cells_centred_on_the_poles():
    globe = write("d.tif", np.full((181, 1), 6, np.uint8), transform=(0, 360, 0, 90.5, 0, -1), crs="EPSG:4326")
    assert core.flow_accumulation(globe, "a.tif", encoding="flowtile", units="km2") == pytest.approx(510065621.724)


def test_feet_become_metres():
    log = Log()
    area = area_of_a_cell(log, transform=(1000000, 10, 0, 200000, 0, -10), crs="EPSG:2263")
    assert area == pytest.approx(100 * (1200 / 3937) ** 2, rel=1e-12)
    lengths = []
    core.stream_network("d.tif", "a.tif", lambda _, values: lengths.append(values[4]), threshold=0, encoding="flowtile")
    assert lengths == pytest.approx([20 * 1200 / 3937])
    assert not log.warnings


def test_a_projection_that_distorts_gets_a_warning():
    log = Log()
    area_of_a_cell(log, transform=(0, 10, 0, 6679169.45, 0, -10), crs="EPSG:4087")
    assert re.search(r"up to (1.99|2.01) times", log.warnings[0])  # A newer PROJ projects from the ellipsoid.


def test_no_crs_gets_a_warning_that_units_were_taken_as_metres():
    log = Log()
    assert area_of_a_cell(log, crs=None) == 100
    assert "taken as metres" in log.warnings[0]


def test_metres_labelled_as_degrees_are_refused():
    with pytest.raises(core.FlowtileError, match="Assign projection"):
        area_of_a_cell(Log(), crs="EPSG:4326")


def test_a_raster_with_no_position_is_north_up():
    log = Log()
    core.flow_direction(write("z.tif", [[2], [1]], transform=None, crs=None), "d.tif", options=log.options())
    assert stored("d.tif")[0, 0] == 6
    assert "first row was taken as north" in log.warnings[0]
    assert gdal.Open("d.tif").GetGeoTransform(can_return_null=True) is None


@pytest.mark.parametrize("extension", ["tif", "vrt"])
@pytest.mark.parametrize(
    ("flip", "transform"),
    [(np.s_[::-1], (500000, 10, 0, 4997000, 0, 10)), (np.s_[::-1, ::-1], (502700, -10, 0, 4997000, 0, 10))],
)
def test_south_up_gives_the_same_map(flip, transform, extension):
    dem, lines = hills(300, 270) // 3, {"up": [], "down": []}
    for name, path in (("up", write("up.tif", dem)), ("down", write("down.tif", dem[flip], transform=transform))):
        totals, directions, basins = (f"{name}-{kind}.{extension}" for kind in "adb")
        core.drainage_from_dem(path, totals, directions=directions, options=tiles(100))
        keep = lambda *feature, name=name: lines[name].append(feature)  # noqa: E731
        core.stream_network(directions, totals, keep, threshold=300, options=tiles(100))
        core.label_basins(directions, basins, outlets=[centre(40, 70)], accumulation=totals, snap_distance=90)
    for kind in "adb":
        assert_array_equal(stored(f"down-{kind}.{extension}")[flip], stored(f"up-{kind}.{extension}"))
    assert lines["up"] == lines["down"] != []
    assert gdal.Open(f"down-a.{extension}").GetGeoTransform() == transform


def test_a_rotated_grid_is_refused():
    with pytest.raises(core.FlowtileError, match="rotated.*Warp"):
        core.flow_direction(write("z.tif", hills(5, 5), transform=(0, 10, 3, 0, 3, -10)), "d.tif")


def test_a_raster_placed_by_control_points_is_refused():
    corners = [gdal.GCP(10 * column, -10 * row, 0, column, row) for column, row in ((0, 0), (5, 0), (0, 5))]
    gdal.Translate("placed.tif", write("z.tif", hills(5, 5)), GCPs=corners)
    with pytest.raises(core.FlowtileError, match="control points.*Warp"):
        core.flow_direction("placed.tif", "d.tif")


def _packed(path, values, scale, offset):
    dataset = gdal.Open(write(path, values, dtype=np.int16), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(scale)
    dataset.GetRasterBand(1).SetOffset(offset)
    return path


def test_packed_rasters():
    dem = np.pad([[10]], 1, constant_values=50)
    assert core.fill_depressions(_packed("z.tif", dem, 0.1, 200), "f.tif", depth="depth.tif") == pytest.approx(4)
    filled = gdal.Open("f.tif")
    assert (filled.GetRasterBand(1).GetScale(), filled.GetRasterBand(1).GetOffset()) == (0.1, 200)
    assert_array_equal(stored("f.tif"), plain.fill(dem))
    weights = _packed("w.tif", [[1], [2], [3]], 0.5, 10)
    assert core.flow_accumulation(write("d.tif", SOUTH), "a.tif", encoding="flowtile", weights=weights) == 33
    with pytest.raises(core.FlowtileError, match="negative scale.*Translate"):
        core.fill_depressions(_packed("z.tif", dem, -0.1, 200), "f.tif")


@pytest.mark.parametrize(
    "place", [{"transform": (500005, *UTM[1:])}, {"transform": (*UTM[:5], -11)}, {"crs": "EPSG:32633"}]
)
def test_weights_on_another_grid(place):
    with pytest.raises(core.FlowtileError, match=r"w.tif \(1 × 3 cells.*d.tif \(1 × 3 cells.*Align rasters"):
        core.flow_accumulation(
            write("d.tif", SOUTH), "a.tif", encoding="flowtile", weights=write("w.tif", SOUTH, **place)
        )


@pytest.mark.parametrize(
    "place", [{"transform": (500000.00001, *UTM[1:])}, {"crs": "+proj=utm +zone=32 +datum=WGS84"}, {"crs": None}]
)
def test_rounding_noise_and_spelling_are_no_mismatch(place):
    weights = write("w.tif", SOUTH, **place)
    assert core.flow_accumulation(write("d.tif", SOUTH), "a.tif", encoding="flowtile", weights=weights) == 18
