import numpy as np
import plain
import pytest
from grids import dems, floats, hills, read, stored, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowtile import core
from flowtile.core import arrays
from flowtile.core.engine import scratch


@given(dems(), tile_sizes, st.sampled_from([1, 2, 3]))
def test_fill_equals_priority_flood(dem, size, threads):
    filled = arrays.fill_depressions(dem, options=tiles(size, threads))
    assert filled.dtype == dem.dtype
    assert_array_equal(floats(filled), plain.fill(dem))


@pytest.mark.parametrize("size", [16, 50, 0])
def test_fill_of_nested_depressions(size):
    dem = hills(120, 140)
    assert_array_equal(arrays.fill_depressions(dem, options=tiles(size)), plain.fill(dem))


@pytest.mark.parametrize("room", [0, 1000])
def test_pits_that_do_not_fit_in_memory_wait_in_a_file(monkeypatch, room):
    monkeypatch.setattr(scratch, "LISTS_IN_MEMORY", room)
    dem = np.random.default_rng(1).random((60, 70), np.float32)
    dem[:16, 16:32] = np.arange(16)  # A tile with no pit.
    assert_array_equal(arrays.fill_depressions(dem, options=tiles(16)), plain.fill(dem))


def test_depth_and_type():
    dem = write("z.tif", [[5, 5, 5, 0], [5, 2, 4, 3], [5, 5, 5, -1]], nodata=-1, dtype=np.int16)
    assert core.fill_depressions(dem, "f.tif", depth="depth.tif") == 2
    assert stored("f.tif").dtype == np.int16
    assert_array_equal(read("f.tif"), [[5, 5, 5, 0], [5, 4, 4, 3], [5, 5, 5, np.nan]])
    assert_array_equal(read("depth.tif"), [[0, 0, 0, 0], [0, 2, 0, 0], [0, 0, 0, np.nan]])


def test_whole_numbers_too_large_to_compare_are_refused():
    with pytest.raises(core.FlowtileError, match=r"2\^53"):
        arrays.flow_direction(np.array([[2**60, 2**60 + 1]]))
