import numpy as np
import plain
import pytest
from grids import Log, dems, hills, lake, needs_int64, stored, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowtile import core
from flowtile.core import arrays


@pytest.mark.parametrize("resolve", [False, True])
@given(dems(), tile_sizes, st.sampled_from([(1, 1), (10, 30)]))
def test_directions_equal_the_plain_rule(resolve, dem, size, cell):
    codes = arrays.flow_direction(dem, resolve_flats=resolve, cell_size=cell, options=tiles(size))
    assert_array_equal(codes.data, plain.direction(dem, resolve, *cell))


def _winding_channel(side):
    dem = np.full((side, side), 9, np.int16)
    dem[1:-1:2, 1:-1] = dem[2:-1:4, -2] = dem[4:-1:4, 1] = dem[1, 0] = 1
    return dem


@pytest.mark.parametrize("size", [4, 16, 33])
@pytest.mark.parametrize(
    "dem", [np.zeros((70, 90), np.int16), lake(81), _winding_channel(61), (hills(90, 90) // 8).astype(np.int16)]
)
def test_hard_shapes_get_the_directions_of_one_tile(dem, size):
    core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="d.tif", options=tiles(size))
    assert_array_equal(stored("d.tif"), plain.direction(plain.fill(dem), True))


def test_flow_leaves_a_flat_away_from_its_banks():
    dem = np.full((5, 6), 9.0)
    dem[1:4, 1:5], dem[2, 5] = 5, 4
    assert arrays.flow_direction(dem)[1:4, 1:5].tolist() == [[7, 7, 0, 7], [0, 0, 0, 0], [1, 1, 0, 1]]


def test_closed_pits_are_counted_and_the_remedy_named():
    dem, log = np.full((5, 9), 9.0), Log()
    dem[2, 2] = dem[2, 5] = dem[2, 6] = 1
    assert core.flow_direction(write("z.tif", dem), "d.tif", options=log.options(tile_size=2)) == 3
    (warning,) = log.warnings
    assert "3 cells" in warning
    assert "Fill depressions" in warning


def test_the_steepest_neighbour_wins_not_the_lowest():
    assert arrays.flow_direction(np.array([[20, 20, 20], [20, 10, 9], [20, 20, 8.8]]))[1, 1] == 0


@pytest.mark.parametrize(
    ("base", "step", "dtype"),
    [(1000, 1e-9, np.float64), (2**30, 1, np.int32), pytest.param(2**50, 1, np.int64, marks=needs_int64)],
)
def test_tiny_differences_are_not_flats(base, step, dtype):
    dem = write("z.tif", np.tile(base + step * np.arange(5, dtype=dtype), (3, 1)), dtype=dtype)
    core.flow_direction(dem, "d.tif", resolve_flats=False)
    assert stored("d.tif")[1].tolist() == [8, 4, 4, 4, 4]
    core.fill_depressions(dem, "f.tif")
    assert stored("f.tif").dtype == dtype
    assert_array_equal(stored("f.tif"), stored(dem))


def test_a_long_flat_channel_with_banks_a_millimetre_high():
    dem = np.full((3, 2002), 3000.001, np.float32)
    dem[1, 1:] = 3000
    core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="d.tif", filled="f.tif")
    assert_array_equal(stored("f.tif"), dem)
    assert (stored("d.tif")[1] == 0).all()
    assert stored("a.tif")[1, -1] == dem.size


@pytest.mark.parametrize(
    ("dem", "cell_size", "first_of_the_two"),
    [
        ([[99, 17, 99], [99, 20, 18], [99, 99, 99]], (20.6, 30.9), 0),
        ([[99, 99, 7], [99, 20, 99], [99, 8, 99]], (5, 12), 1),
    ],
)
def test_equal_slopes_tie_among_stretched_cells(dem, cell_size, first_of_the_two):
    assert arrays.flow_direction(np.float32(dem), cell_size=cell_size)[1, 1] == first_of_the_two
