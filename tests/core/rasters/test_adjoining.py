"""Several DEMs as one mosaic."""

import os

import numpy as np
import pytest
from disks import held_in
from grids import UTM, Features, Log, centre, dems, edit, hills, read, stored, tile_sizes, tiles, vee, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core


def piece(name, dem, top, left, bottom=None, right=None, **settings):
    transform = (UTM[0] + 10 * left, 10, 0, UTM[3] - 10 * top, 0, -10)
    return write(name, dem[top:bottom, left:right], **{"transform": transform, **settings})


@given(dems(), tile_sizes, st.integers(0, 2**32))
def test_overlapping_pieces_in_any_order_give_what_the_whole_gives(dem, size, seed):
    random = np.random.default_rng(seed)
    row, column = random.integers(0, dem.shape)
    corners = [(0, 0, row + 1, column + 1), (0, column, row + 1, None), (row, 0, None, column + 1), (row, column)]
    pieces = [piece(f"{number}.tif", dem, *corners[number]) for number in random.permutation(4)]
    core.drainage_from_dem(write("z.tif", dem), "whole.tif", options=tiles(64))
    core.drainage_from_dem(pieces, "joined.tif", options=tiles(size))
    assert_array_equal(read("joined.tif"), read("whole.tif"))
    assert gdal.Open("joined.tif").GetGeoTransform() == UTM


def test_each_keeps_its_nodata_and_its_packing_and_what_none_covers_is_nodata():
    dem = np.round(hills(40, 40)).astype(np.int16)
    dem[5, 5] = -1
    north = piece("north.tif", dem, 0, 0, 20, nodata=-1)
    south_up = write("south.tif", 10 * dem[:19:-1, :20], transform=(UTM[0], 10, 0, UTM[3] - 400, 0, 10))
    edit(south_up, "SetScale", 0.1)
    expected = np.where(dem == -1, np.nan, dem)
    expected[20:, 20:] = np.nan
    core.fill_depressions([north, south_up], "f.tif", options=Log().options())
    core.fill_depressions(write("z.tif", expected), "g.tif", options=Log().options())
    np.testing.assert_allclose(read("f.tif"), read("g.tif"), rtol=1e-12)


def test_whole_numbers_stay_whole_and_the_earlier_counts_where_it_has_data():
    first = write("a.tif", [[5, 5, -1]], nodata=-1, dtype=np.int16)
    core.fill_depressions([first, piece("b.tif", np.full((1, 4), 7, np.int16), 0, 1)], "f.tif")
    assert (stored("f.tif").tolist(), stored("f.tif").dtype) == ([[5, 5, 7, 7]], np.int16)


@pytest.mark.parametrize(
    "other",
    [
        {"transform": (UTM[0] + 5, 10, 0, UTM[3] - 600, 0, -10)},
        {"transform": (UTM[0], 20, 0, UTM[3] - 600, 0, -20)},
        {"crs": "EPSG:32633"},
    ],
)
def test_one_that_does_not_share_the_grid_is_refused(other):
    pieces = [piece("a.tif", vee(), 0, 0, 60), piece("b.tif", vee(), 60, 0, **other)]
    with pytest.raises(core.FlowtileError, match=r"b.tif \(.*does not continue the grid of .*a.tif.*Align rasters"):
        core.drainage_from_dem(pieces, "out.tif")
    assert not os.path.exists("out.tif")


def test_other_units_no_dem_and_an_output_in_place_of_a_piece_are_refused():
    pieces = [piece("a.tif", vee(), 0, 0, 60), piece("b.tif", vee(), 60, 0)]
    with pytest.raises(core.FlowtileError, match="b.tif is an input of this run"):
        core.drainage_from_dem(pieces, "b.tif")
    for path, unit in zip(pieces, ("m", "ft")):
        edit(path, "SetUnitType", unit)
    with pytest.raises(core.FlowtileError, match="a.tif is in metres and .*b.tif in feet"):
        core.drainage_from_dem(pieces, "out.tif")
    with pytest.raises(core.FlowtileError, match="list of DEMs is empty"):
        core.drainage_from_dem([], "out.tif")


def test_many_pieces_are_not_all_open_at_once(folder):
    class Counter(Log):
        def progress(self, fraction):
            self.fractions.append(len(held_in(folder)))

    counter, polygons = Counter(), Features()
    pieces = [piece(f"{row}.tif", vee(), row, 0, row + 1) for row in range(120)]
    core.catchments_from_dem(pieces, polygons, outlets=[centre(119, 20)], options=counter.options(threads=1))
    assert polygons[0][3] == pytest.approx(0.492)
    assert 0 < max(counter.fractions) < 40


@pytest.mark.parametrize("output", ["a.tif", "d.tif", "b.tif"])
def test_what_holds_no_heights_is_refused_as_a_dem(output):
    core.drainage_from_dem(write("z.tif", vee()), "a.tif", directions="d.tif")
    core.label_basins("d.tif", "b.tif")
    for dem in (output, ["z.tif", output]):
        with pytest.raises(core.FlowtileError, match=f"{output} is a Flowtile .* Choose the DEM that it was made from"):
            core.catchments_from_dem(dem, None)
