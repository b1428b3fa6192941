import math
import re

import numpy as np
import plain
import pytest
from grids import Log, floats, networks, read, snake, stored, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowtile import core
from flowtile.core import arrays
from flowtile.core.engine import limits
from flowtile.core.flow import contributions
from flowtile.core.walks import order

both = pytest.mark.parametrize("tiled", [True, False])


@both
@given(networks(), tile_sizes, st.booleans())
def test_counts_equal_the_plain_ones(tiled, codes, size, include_self):
    result = arrays.flow_accumulation(codes, tiled=tiled, include_self=include_self, options=tiles(size))
    assert result.dtype == np.uint32
    assert_array_equal(floats(result), plain.accumulation(codes) - (not include_self))


@both
@given(networks(), tile_sizes, st.booleans())
def test_weighted_sums_equal_the_plain_ones(tiled, codes, size, include_self):
    weights = np.random.default_rng(codes.size).normal(size=codes.shape)
    result = arrays.flow_accumulation(
        codes, weights=weights, tiled=tiled, include_self=include_self, options=tiles(size)
    )
    expected = plain.accumulation(codes, weights) - (0 if include_self else weights)
    assert_allclose(floats(result), expected, rtol=0, atol=1e-12)


@both
@pytest.mark.parametrize("size", [2, 7, 64, 0])
def test_one_snake_through_every_cell(tiled, size):
    codes, places = snake(151, 133)
    assert_array_equal(arrays.flow_accumulation(codes, tiled=tiled, options=tiles(size)), places)


@pytest.mark.parametrize("turns", range(4))
def test_flow_between_the_bands_of_one_tile(turns):
    slope = np.arange(150)[:, None] + 3 * np.random.default_rng(5).random((150, 150))
    codes = arrays.flow_direction(np.rot90(slope, turns)).filled()
    assert codes.size > 2 * order.BAND
    assert_array_equal(arrays.flow_accumulation(codes, options=tiles(512)), plain.accumulation(codes))


@both
@pytest.mark.parametrize("code", [1, 3, 5, 7])
def test_flow_through_tile_corners(tiled, code):
    codes = np.full((12, 12), code, np.uint8)
    assert_array_equal(arrays.flow_accumulation(codes, tiled=tiled, options=tiles(4)), plain.accumulation(codes))


@both
def test_a_path_that_leaves_a_tile_and_comes_back(tiled):
    result = arrays.flow_accumulation(np.array([[0, 0, 0, 6], [8, 4, 4, 4]]), tiled=tiled, options=tiles(2))
    assert result.tolist() == [[1, 2, 3, 4], [8, 7, 6, 5]]


@pytest.mark.parametrize("size", [100, 2000])
def test_a_million_tenths_do_not_drift(size):
    codes, places = snake(1000, 1000)
    result = arrays.flow_accumulation(codes, weights=np.full(codes.shape, 0.1), options=tiles(size))
    assert_allclose(result, places * 0.1, rtol=1e-14)


@both
@pytest.mark.parametrize(
    ("weights", "expected", "warnings"),
    [
        ([1, -9999, 1, 1], [1, 1, 2, 3], 1),
        ([0, 0, 1], [0, 0, 1], 0),
        ([-2, 1, 1], [-2, -1, 0], 0),
        ([16777216, 1, 1], [16777216, 16777217, 16777218], 0),
    ],
)
def test_weights(tiled, weights, expected, warnings):
    log, east = Log(), write("d.tif", np.ones(len(weights), np.uint8))
    weights = write("w.tif", weights, nodata=-9999, dtype=np.float32)
    greatest = core.flow_accumulation(
        east, "a.tif", encoding="esri", weights=weights, tiled=tiled, options=log.options()
    )
    assert read("a.tif").tolist() == [expected]
    assert greatest == max(expected)
    assert [("counts as 0" in text) for text in log.warnings] == [True] * warnings


@both
def test_counts_outgrow_the_type_of_the_input(tiled):
    core.flow_accumulation(write("d.tif", np.ones(40000, np.int16)), "a.tif", encoding="esri", tiled=tiled)
    assert_array_equal(stored("a.tif")[0], np.arange(1, 40001))


@both
@pytest.mark.parametrize("size", [2, 5, 64])
@pytest.mark.parametrize("ring", [np.s_[3:5, 3:5], np.s_[1:11, 2:10]])
def test_a_loop_is_an_error_with_a_position_on_it(folder, tiled, size, ring):
    codes, on_loop = np.full((12, 12), 6, np.uint8), np.zeros((12, 12), bool)
    loop = codes[ring]
    loop[0, :-1], loop[:-1, -1], loop[-1, 1:], loop[1:, 0] = 0, 6, 4, 2
    on_loop[ring] = True
    on_loop[ring][1:-1, 1:-1] = False
    with pytest.raises(core.FlowtileError, match="loop") as error:
        core.flow_accumulation(write("d.tif", codes), "a.tif", encoding="flowtile", tiled=tiled, options=tiles(size))
    row, column, x, y = map(int, re.search(r"row (\d+), column (\d+) \(x (\d+), y (\d+)\)", str(error.value)).groups())
    assert on_loop[row, column]
    assert (x, y) == (500005 + 10 * column, 4999995 - 10 * row)
    assert not (folder / "a.tif").exists()


def test_a_grid_too_large_for_memory_goes_to_the_tiled_algorithm(monkeypatch):
    codes, places = snake(300, 300)
    monkeypatch.setattr(limits, "available_memory", lambda: 800_000)
    log = Log()
    assert_array_equal(arrays.flow_accumulation(codes, tiled=False, options=log.options(tile_size=64)), places)
    assert any("Tiled accumulation runs instead" in line for line in log.lines)


@pytest.mark.parametrize(("units", "area"), [("m2", 100), ("ha", 0.01), ("km2", 1e-4)])
def test_areas(units, area):
    east = write("d.tif", [1, 1, 1], dtype=np.uint8)
    core.flow_accumulation(east, "a.tif", encoding="esri", units=units, include_self=False)
    assert_allclose(read("a.tif"), [[0, area, 2 * area]])
    assert math.isclose(
        core.flow_accumulation(east, "a.tif", encoding="esri", units=units, weights=write("w.tif", [1, 2, 4])), 7 * area
    )


@both
@pytest.mark.parametrize("include_self", [True, False])
@pytest.mark.parametrize("fewest", [contributions.FEWEST_QUANTA, 2**63], ids=["whole", "too coarse for whole"])
def test_areas_from_pole_to_pole_are_those_of_a_sphere(monkeypatch, tiled, include_self, fewest):
    monkeypatch.setattr(contributions, "FEWEST_QUANTA", fewest)
    globe = {"transform": (-180, 90, 0, 90, 0, -1), "crs": "+proj=longlat +R=6371000"}
    south = write("d.tif", np.full((180, 4), 4, np.uint8), **globe)
    settings = {"encoding": "esri", "units": "km2", "include_self": include_self, "tiled": tiled}
    core.flow_accumulation(south, "a.tif", **settings, options=tiles(7))
    latitudes = np.radians(90 - np.arange(180) - include_self)
    caps = 2 * math.pi * 6371**2 * (1 - np.sin(latitudes))
    assert_allclose(read("a.tif"), np.tile(caps[:, None] / 4, 4), rtol=1e-10)


def test_weights_that_cancel_leave_the_same_total_in_tiles():
    weights = np.array([[1e15, 0.125, 0.01, -1e15, 0.001, 0.0]])
    totals = arrays.flow_accumulation(np.zeros((1, 6), np.uint8), weights=weights, options=tiles(2))
    assert totals[0, -1] == pytest.approx(0.136, rel=1e-12)
