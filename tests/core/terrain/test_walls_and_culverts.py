import numpy as np
import plain
import plain_roads
import plain_terrain
import pytest
from grids import Features, Log, centre, dems, read, stored, tile_sizes, tiles, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, ogr
from test_preparation import prepared, random_lines, seeds

from flowtile import core
from flowtile.core import Preparation

ACROSS_THE_VALLEY = [wkb("LINESTRING", (60, -1), (60, 41))]


def as_wkb(lines):
    return [wkb("LINESTRING", *line) for line in lines]


@given(dems(), tile_sizes, seeds)
def test_walls_equal_the_plain_ones(dem, size, seed):
    lines = random_lines(dem, seed)
    walled = plain_roads.with_walls(dem, [plain_roads.wall(dem.shape, line) for line in lines], 2.5)
    assert_array_equal(prepared(dem, size, walls=as_wkb(lines), wall_height=2.5), plain.fill(walled))


@given(dems(), tile_sizes, seeds)
def test_breaching_beside_walls_equals_the_plain_one(dem, size, seed):
    lines = random_lines(dem, seed)
    walls = [plain_roads.wall(dem.shape, line) for line in lines]
    expected = plain_terrain.breach(plain_roads.with_walls(dem, walls, 2.5), 30, walls=set().union(*walls))
    found = prepared(dem, size, walls=as_wkb(lines), wall_height=2.5, breach_distance=30)
    assert_array_equal(found, plain.fill(expected))


@given(dems(), tile_sizes, seeds, st.sampled_from([10, 25]))
def test_the_reach_of_culverts_equals_the_plain_one(dem, size, seed, reach):
    lines = random_lines(dem, seed)
    reaching = [plain_roads.reaching(dem, line, reach) for line in plain_roads.joined_on_roads(dem, lines)]
    expected = plain_terrain.open_culverts(dem, reaching)
    assert_allclose(prepared(dem, size, culverts=as_wkb(lines), culvert_reach=reach), plain.fill(expected), atol=1e-4)


@given(dems(), tile_sizes, seeds)
def test_culverts_in_pieces_are_joined_as_the_plain_ones_are(dem, size, seed):
    random = np.random.default_rng(seed)
    cells = np.unique(np.sort(random.integers(0, dem.shape, (7, 2)), axis=0), axis=0)
    places = (cells + random.uniform(-0.4, 0.4, cells.shape)).tolist()
    from_the_side = [(random.random(2) * dem.shape).tolist(), places[len(places) // 2]]
    pieces = [piece[:: random.choice([1, -1])] for piece in [*zip(places, places[1:]), from_the_side]]
    random.shuffle(pieces)
    expected = plain_terrain.open_culverts(dem, plain_roads.joined_on_roads(dem, pieces))
    assert_allclose(prepared(dem, size, culverts=as_wkb(pieces)), plain.fill(expected), atol=1e-4)


@pytest.mark.parametrize("size", [0, 7])
def test_no_water_slips_through_a_diagonal_wall_and_no_breach_cuts_it(size):
    wall = Preparation(walls=[wkb("LINESTRING", (40, 0), (80, 40))], wall_height=500, breach_distance=100)
    core.drainage_from_dem(write("z.tif", vee()), "a.tif", preparation=wall, options=tiles(size))
    rows, columns = np.ogrid[:120, :41]
    assert read("a.tif")[119, 20] <= np.count_nonzero(rows - columns >= 39)


@pytest.mark.parametrize("size", [7, 0])
def test_no_breach_goes_round_a_line_of_wall_though_one_goes_round_a_house(size):
    dem = vee(41, 0.3, 0.1)
    dem[60] += 3
    line = wkb("LINESTRING", (60, 17), (60, 23))
    house = wkb("POLYGON", (59.9, 17), (59.9, 23), (60.1, 23), (60.1, 17), (59.9, 17))
    behind_line, behind_house = (prepared(dem, size, walls=[wall], breach_distance=100) for wall in (line, house))
    assert (behind_line >= dem).all()
    assert behind_line[59, 20] == dem[60, 16]  # The road at the end of the wall.
    assert behind_house[59, 20] == dem[59, 20]


def test_a_culvert_goes_through_a_wall():
    settings = {"walls": ACROSS_THE_VALLEY, "wall_height": 50, "breach_distance": 100}
    assert prepared(vee(), **settings)[60, 20] == vee()[60, 20] + 50
    found = prepared(vee(), culverts=[wkb("LINESTRING", (58, 20), (62, 20))], **settings)
    assert_allclose(found[:, 20], vee()[:, 20])


def test_the_end_of_a_culvert_does_not_reach_through_a_wall():
    culverts = [wkb("LINESTRING", (50, 20), (58, 20))]
    found = prepared(vee(), walls=ACROSS_THE_VALLEY, wall_height=50, culverts=culverts, culvert_reach=50)
    assert found[60, 20] == vee()[60, 20] + 50


@pytest.mark.parametrize("gap_width", [0, 9])
@pytest.mark.parametrize("size", [0, 16])
def test_a_house_of_nodata_takes_no_water_and_holds_none(gap_width, size):
    dem = vee()
    dem[40:52, 14:27] = dem[51, 20] - 2
    dem[44:48, 18:23] = np.nan
    house = wkb("POLYGON", (43.6, 17.6), (43.6, 22.4), (47.4, 22.4), (47.4, 17.6), (43.6, 17.6))
    preparation = Preparation(walls=[house], gap_width=gap_width)
    core.depressions_from_dem(
        write("z.tif", dem), Features(), depth="w.tif", preparation=preparation, options=tiles(size)
    )
    depths = np.nan_to_num(read("w.tif"))
    assert not depths[44:48, 18:23].any()
    assert depths[42, 20] == pytest.approx(1.5)
    core.drainage_from_dem("z.tif", "a.tif", preparation=preparation, options=tiles(size))
    assert read("a.tif")[119, 20] == dem.size


def test_houses_in_one_feature_have_floors_of_their_own():
    dem, houses = vee(), ogr.Geometry(ogr.wkbMultiPolygon)
    for row in (10, 100):
        dem[row, 5] = np.nan
        corners = [(row + down, 5 + across) for down, across in ((-0.4, -0.4), (-0.4, 0.4), (0.4, 0), (-0.4, -0.4))]
        houses.AddGeometry(ogr.CreateGeometryFromWkb(wkb("POLYGON", *corners)))
    assert_array_equal(prepared(dem, walls=[houses.ExportToWkb()])[[10, 100], 5], dem[[9, 99], 4] + 5)


def test_a_levee_keeps_out_the_sea():
    dem = np.full((9, 30), 5.0)
    dem[3:6, :20] = -1
    levee = [wkb("LINESTRING", (0, 10), (8, 10))]
    for walls, is_sea in ((None, True), (levee, False)):
        preparation = Preparation(sea_level=0, walls=walls)
        core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="d.tif", preparation=preparation)
        assert (stored("d.tif")[4, 15] == plain.NODATA) == is_sea


def test_walls_are_no_part_of_a_catchments_elevations():
    found = [Features(), Features()]
    house = wkb("POLYGON", (0, 0), (0, 3), (3, 3), (3, 0), (0, 0))
    for polygons, walls in zip(found, (None, [house])):
        preparation = Preparation(walls=walls)
        core.catchments_from_dem(write("z.tif", vee()), polygons, outlets=[centre(119, 20)], preparation=preparation)
    assert found[0][0][1:10] == found[1][0][1:10]


@pytest.mark.parametrize(("metres", "cells"), [(0.25, 1000), (1, 600), (2, 300), (30, 100)])
def test_the_automatic_breach_distance_goes_by_the_ground(metres, cells):
    log, path = Log(), write("z.tif", vee(), transform=(500000, metres, 0, 5000000, 0, -metres))
    core.prepare_dem(path, "p.tif", preparation=Preparation(breach_distance=-1), options=log.options())
    assert f"breach_distance is automatic: {cells:,} cells." in log.lines
    assert f'"breach_distance": {cells}' in gdal.Open("p.tif").GetMetadataItem("FLOWTILE_PARAMETERS")


@pytest.mark.parametrize("name", ["breach_distance", "culvert_reach", "wall_height"])
def test_a_setting_below_its_range_is_refused(name):
    with pytest.raises(core.FlowtileError, match=f"{name} is -2. Give"):
        prepared(vee(), **{name: -2})
