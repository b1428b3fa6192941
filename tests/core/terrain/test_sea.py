import numpy as np
import plain_terrain
import pytest
from grids import Log, centre, dems, read, stored, tile_sizes, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowtile import core
from flowtile.core import Preparation


def drain(dem, size=0, **settings):
    log, path = Log(), write("z.tif", dem) if isinstance(dem, np.ndarray) else dem
    outputs = {"directions": "d.tif", "filled": "f.tif", "options": log.options(tile_size=size)}
    core.drainage_from_dem(path, "a.tif", preparation=Preparation(**settings), **outputs)
    return read("a.tif"), log.warnings


@given(dems(), tile_sizes, st.sampled_from([-1, 0, 1, 400]))
def test_the_sea_is_the_low_ground_that_is_open_to_the_edge(dem, size, level):
    dem = dem[:12, :12]  # Too small to hold a sea and a polder.
    is_sea = np.isnan(drain(dem, size, sea_level=level)[0]) & ~np.isnan(dem)
    assert set(map(tuple, np.argwhere(is_sea).tolist())) == plain_terrain.sea(dem, level)


@pytest.mark.parametrize("size", [0, 16])
@pytest.mark.parametrize("sea_floor", [0, -2, -20])
def test_a_river_burnt_below_the_sea_level_is_still_a_river(size, sea_floor):
    dem = vee(41, 0.05, 0.02) - 100.3
    dem[100:] = sea_floor
    river = {"rivers": [wkb("LINESTRING", (10, 20), (119, 20))], "sea_level": 0, "breach_distance": 100}
    totals, warnings = drain(dem, size, **river)
    assert_array_equal(np.isnan(totals), dem <= 0)
    assert_array_equal(np.isnan(read("f.tif")), dem <= 0)
    assert set(stored("d.tif")[10:100, 20]) == {6}
    assert totals[98, 20] == 99 * 41
    assert not warnings
    gauge = {"outlets": [centre(90, 20)], "preparation": Preparation(**river), "options": Log().options()}
    assert core.catchments_from_dem("z.tif", None, **gauge).outlets[0].upstream_cells == 91 * 41


def polder(sea_floor=0):
    """The sea, a dyke, a polder that reaches the edge, and higher land."""
    return np.tile(np.repeat([sea_floor, 5.0, -3, 4], [20, 3, 47, 30]), (60, 1))


@pytest.mark.parametrize("size", [0, 16])
def test_a_polder_that_the_edge_cuts_is_land_beside_a_flat_sea(size):
    dem = polder()
    dem[30, 40] = -9
    for sea_level in (0, 2):
        totals, (warning,) = drain(dem, size, sea_level=sea_level)
        assert_array_equal(np.isnan(totals), dem == 0)
        assert warning.startswith("Low ground at x 500235, y 4999995 is separate from the sea")


def test_marshes_whose_dykes_the_dem_misses_earn_a_warning(data):
    assert "is flat only in part" in drain(data / "gauges/N53E009.tif", sea_level=0)[1][0]
    assert not [text for text in drain(data / "gauges/N22W160.tif", sea_level=0)[1] if "gaps in the DEM" not in text]


def test_where_that_cannot_be_told_the_separate_sea_is_named():
    _, (warning,) = drain(polder(sea_floor=-20), sea_level=0)
    assert warning.startswith("A separate, shallow sea was found at x 500235, y 4999995.")


@pytest.mark.parametrize("sea_floor", [0, -20])
def test_the_two_seas_of_an_isthmus_earn_no_warning(sea_floor):
    dem = np.tile(np.repeat([sea_floor, 1.0, 3, 1, sea_floor], 12), (30, 1))
    totals, warnings = drain(dem, sea_level=0)
    assert_array_equal(np.isnan(totals), dem <= 0)
    assert not warnings


@pytest.mark.parametrize(
    "settings", [{"sinks": [wkb("POINT", (30, 40))]}, {"culverts": [wkb("LINESTRING", (30, 19), (30, 23))]}]
)
def test_neither_a_pump_nor_a_sluice_makes_a_sea_of_a_polder(settings):
    dem = polder()
    dem[[0, -1], 23:] = 5
    totals, warnings = drain(dem, 16, sea_level=0, **settings)
    assert_array_equal(np.isnan(totals), dem == 0)
    assert np.nanmax(totals) > 58 * 47
    assert not warnings


def test_a_sink_in_the_sea_changes_nothing_and_says_so():
    _, warnings = drain(polder()[:, :23], sea_level=0, sinks=[wkb("POINT", (30, 5))])
    assert ["off the nodata or the sea" in warning for warning in warnings] == [True]


@pytest.mark.parametrize("size", [0, 16])
@pytest.mark.parametrize("sea_level", [None, 0])
def test_a_collar_of_zeros_is_told_from_a_coast(size, sea_level):
    collared = np.pad(vee()[40:], 10)
    _, (warning,) = drain(collared, size, sea_level=sea_level)
    assert "drops in a cliff to a flat at 0" in warning
    assert "make 0 the DEM's nodata value" in warning
    assert not drain(write("mended.tif", collared, nodata=0), size)[1]


def test_real_coasts_and_real_collars(data):
    for name in ("N22W160", "N53E009"):
        assert drain(data / f"gauges/{name}.tif")[1][0].startswith("A large flat at 0")
        assert not [warning for warning in drain(data / f"gauges/{name}.tif", sea_level=0)[1] if "cliff" in warning]
    for name in ("karst/sitter_25m.tif", "culverts/cole_creek_1m.tif", "rivers/meras_100m_dem.tif"):
        assert "drops in a cliff" in drain(np.pad(np.nan_to_num(read(data / name)), 5))[1][0]
