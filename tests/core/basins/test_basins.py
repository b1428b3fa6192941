import math

import numpy as np
import plain
import pytest
from grids import Features, Log, centre, flow_files, networks, read, stored, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import ogr

from flowtile import core


@given(networks(), tile_sizes)
def test_every_basin_equals_the_plain_one(codes, size):
    polygons, expected = Features(), plain.basins(codes)
    result = core.label_basins(
        flow_files(codes)[0], "b.tif", polygons=polygons, encoding="flowtile", options=tiles(size)
    )
    assert_array_equal(stored("b.tif"), expected)
    assert result.highest_label == expected.max()
    assert [label for _, label, *_ in polygons] == list(range(1, expected.max() + 1))
    for outline, label, area, *_ in polygons:
        assert outline.IsValid()
        assert_allclose([outline.Area(), area * 1e6], 100 * np.count_nonzero(expected == label))
        assert outline.Contains(
            ogr.CreateGeometryFromWkt("POINT ({} {})".format(*centre(*np.argwhere(expected == label)[0])))
        )


@given(networks(), tile_sizes, st.integers(1, 12))
def test_sub_basins_equal_the_plain_ones(codes, size, count):
    random = np.random.default_rng(count)
    cells = [(int(random.integers(codes.shape[0])), int(random.integers(codes.shape[1]))) for _ in range(count)]
    points = [centre(*cell) for cell in cells]
    result = core.label_basins(flow_files(codes)[0], "b.tif", outlets=points, encoding="flowtile", options=tiles(size))
    assert_array_equal(stored("b.tif"), plain.basins(codes, cells))
    totals = plain.accumulation(codes)
    for number, (cell, outlet) in enumerate(zip(cells, result.outlets), start=1):
        gets_basin = codes[cell] != plain.NODATA and cells.index(cell) == number - 1
        assert (outlet.basin, outlet.upstream_cells) == ((number, totals[cell]) if gets_basin else (None, None))


def test_snapping_moves_a_point_to_the_greatest_accumulation_in_reach(valley):
    (outlet,) = core.label_basins(
        valley[0], "b.tif", outlets=[centre(6, 3)], accumulation=valley[1], snap_distance=25, encoding="flowtile"
    ).outlets
    assert (outlet.x, outlet.y) == centre(7, 5)
    assert outlet.moved_m == pytest.approx(math.hypot(20, 10))
    assert outlet.upstream_cells == np.count_nonzero(stored("b.tif")) == 8 * 11 - 1


def test_the_snap_distance_is_in_metres_on_lat_lon():
    place = {"transform": (10, 0.001, 0, 60.001, 0, -0.001), "crs": "EPSG:4326"}
    east, totals = write("d.tif", np.zeros(9, np.uint8), **place), write("a.tif", np.arange(1, 10), **place)
    (outlet,) = core.label_basins(
        east, "b.tif", outlets=[(10.0005, 60.0005)], accumulation=totals, snap_distance=200, encoding="flowtile"
    ).outlets
    assert outlet.upstream_cells == 4
    assert outlet.moved_m == pytest.approx(3 * 55.8, abs=0.02)  # A degree of longitude at 60° is 55.800 km.


def test_each_misplaced_point_gets_a_warning_with_its_name(valley):
    log = Log()
    points = {"Sea": (0, 0), "Hole": centre(0, 0), "Gauge": centre(9, 5), "Twin": centre(9, 5), "Bank": centre(3, 1)}
    core.label_basins(
        valley[0],
        "b.tif",
        outlets=[*points.values()],
        outlet_names=[*points],
        encoding="flowtile",
        options=log.options(),
    )
    expected = [
        "Sea lies off the raster",
        "Hole lies on nodata",
        "Twin falls in the same cell as Gauge",
        "Bank drains only 2",
    ]
    assert [text[: len(start)] for text, start in zip(log.warnings, expected)] == expected
    assert set(np.unique(stored("b.tif"))) == {0, 3, 5}


def test_snapping_needs_an_accumulation_and_outlets_need_points(valley):
    with pytest.raises(core.FlowtileError, match="needs accumulation"):
        core.label_basins(valley[0], "b.tif", outlets=[centre(1, 1)], snap_distance=5)
    with pytest.raises(core.FlowtileError, match="no points"):
        core.label_basins(valley[0], "b.tif", outlets=[])


def test_an_accumulation_of_other_directions_is_noticed(valley):
    log, upside_down = Log(), write("other.tif", read(valley[1])[::-1])
    core.stream_network(valley[0], upside_down, None, threshold=50, encoding="flowtile", options=log.options())
    assert "not made from these directions" in log.warnings[0]
    dem, point = write("z.tif", 1000 - read(valley[1])), [centre(6, 3)]
    core.label_basins(
        valley[0],
        "b.tif",
        outlets=point,
        accumulation=dem,
        snap_distance=25,
        encoding="flowtile",
        options=log.options(),
    )
    assert "z.tif falls downstream" in log.warnings[1]


def test_the_negative_accumulation_of_grass_is_noticed_and_a_wild_point_is_harmless(valley):
    log, signed, points = Log(), write("signed.tif", -read(valley[1])), [centre(6, 3), (-3.4e38, -3.4e38)]
    core.label_basins(
        valley[0],
        "b.tif",
        outlets=points,
        accumulation=signed,
        snap_distance=25,
        encoding="flowtile",
        options=log.options(),
    )
    assert "r.watershed" in log.warnings[0]
    assert "Outlet 2 lies off the raster" in log.warnings[1]


def test_an_accumulation_on_another_grid_is_an_error(valley):
    other = write("other.tif", np.ones((3, 3)))
    with pytest.raises(core.FlowtileError, match="not on the grid"):
        core.stream_network(valley[0], other, None, threshold=1, encoding="flowtile")
    with pytest.raises(core.FlowtileError, match="not on the grid"):
        core.label_basins(valley[0], "b.tif", outlets=[centre(1, 1)], accumulation=other, encoding="flowtile")


@pytest.mark.parametrize("size", [2, 8])
def test_a_loop_is_an_error_even_under_an_outlet_or_off_the_streams(size):
    loop, totals = write("d.tif", [0, 0, 4, 0], dtype=np.uint8), write("a.tif", [1, 1, 1, 9])
    with pytest.raises(core.FlowtileError, match="loop at row 0, column [12] "):
        core.label_basins(loop, "b.tif", outlets=[centre(0, 1)], encoding="flowtile", options=tiles(size))
    with pytest.raises(core.FlowtileError, match="loop at row 0, column [12] "):
        core.stream_network(loop, totals, None, threshold=5, encoding="flowtile", options=tiles(size))


@pytest.mark.parametrize(("west", "x", "column"), [(260, -99.75, 2), (179.5, -179.75, 7), (-100, 260.25, 2)])
def test_a_longitude_a_whole_turn_away_is_found(west, x, column):
    east = write("d.tif", np.zeros(10, np.uint8), transform=(west, 0.1, 0, 40.1, 0, -0.1), crs="EPSG:4326")
    (outlet,) = core.label_basins(east, "b.tif", outlets=[(x, 40.05)], encoding="flowtile").outlets
    assert outlet.upstream_cells == column + 1
    assert outlet.moved_m < 1e-3
