import numpy as np
import plain
import plain_roads
import plain_terrain
import pytest
from grids import Log, dems, networks, read, tile_sizes, tiles, valley_dem, vee, wkb, write
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from flowtile import core

KM2 = 1e-4


@given(dems(), tile_sizes, st.sampled_from([1, 3, 30]))
def test_from_a_raw_dem(dem, size, cells):
    settings = {"stream_area": cells * KM2, "preparation": core.Preparation(gap_width=1, breach_distance=3)}
    core.height_above_drainage(write("z.tif", dem), "h.tif", distance="l.tif", options=tiles(size), **settings)
    own = plain_terrain.bridge(dem, 1)
    codes = plain.direction(plain.fill(plain_terrain.breach(own, 3)), True)
    wet = plain.accumulation(codes) >= cells
    bed = plain_roads.bed(own, codes, plain.accumulation(codes), wet)
    assert_allclose(read("h.tif"), plain.hand(own, codes, wet, bed), rtol=1e-6)
    assert_allclose(read("l.tif"), plain.length_down(codes, wet)[0], rtol=1e-6)


@given(networks(), tile_sizes, st.sampled_from([1, 3, 30]), st.sampled_from([0, 35, 200]))
def test_with_given_directions(codes, size, cells, width):
    dem = np.random.default_rng(0).integers(0, 99, codes.shape)
    flow = {"directions": write("d.tif", codes), "encoding": "flowtile", "stream_area": cells * KM2}
    preparation = core.Preparation(barrier_width=width)
    core.height_above_drainage(write("z.tif", dem), "h.tif", preparation=preparation, options=tiles(size), **flow)
    totals = plain.accumulation(codes)
    bed = plain_roads.bed(dem, codes, totals, totals >= cells, width)
    assert_array_equal(read("h.tif"), plain.hand(dem, codes, totals >= cells, bed))


def test_heights_are_the_dems_own_and_in_its_unit():
    gdal.Translate(
        "packed.tif", write("z.tif", valley_dem(60) * 10, dtype=np.int16), options="-a_scale 0.1 -a_offset 7"
    )
    log, river = Log(), core.Preparation(rivers=[wkb("LINESTRING", (0, 20), (59, 20))])
    found = core.height_above_drainage("packed.tif", "h.tif", preparation=river, options=log.options())
    assert_allclose(read("h.tif")[30, 18:23], [2.5, 1, 0, 1, 2.5])
    assert found.stream_area == 0.015
    assert any(line.startswith("Streams begin at 0.015 km², about 150 cells, chosen") for line in log.lines)


def test_mistakes():
    dem, log = write("z.tif", [4, 3, 2, 1]), Log()
    core.height_above_drainage(dem, "h.tif", stream_area=1, options=log.options())
    assert log.warnings == ["No cell reaches stream_area: the greatest accumulation is 0.0004 km². Lower it."]
    assert np.isnan(read("h.tif")).all()
    for settings, cause in (
        ({"stream_area": 0}, "stream_area is 0"),
        ({"directions": write("small.tif", [0, 0])}, "not on the grid"),
        ({"directions": write("loop.tif", [0, 0, 4, 0]), "encoding": "flowtile"}, "loop at row 0, column 1"),
    ):
        with pytest.raises(core.FlowtileError, match=cause):
            core.height_above_drainage(dem, "h.tif", **settings)


def hand(dem, log=None, size=0, keywords=(), **preparation):
    options = (log or Log()).options(tile_size=size)
    settings = {"preparation": core.Preparation(**preparation), "options": options, **dict(keywords)}
    core.height_above_drainage(write("z.tif", dem), "h.tif", distance="l.tif", **settings)
    return read("h.tif")


def beach(sea_floor=0.0):
    """The sea lies west of column 20."""
    column = np.arange(100)
    return np.tile(np.where(column < 20, sea_floor, 0.05 * (column - 19)), (60, 1))


@given(dems(), tile_sizes, st.booleans(), st.booleans())
def test_the_sea_and_mapped_rivers_are_drainage(dem, size, mapped_only, is_given):
    line = [(-1, 0), (dem.shape[0] - 1, dem.shape[1] // 2)]
    sea = plain_terrain.sea(dem, 0)
    codes = plain.direction(plain.fill(dem), True, sea=sea)
    wet = plain.accumulation(codes) >= (np.inf if mapped_only else 30)
    for cell, *_ in plain_terrain.cells_along(line, dem.shape):
        wet[cell] = codes[cell] != plain.NODATA
    expected, metres = np.full((2, *dem.shape), np.nan)
    below, reach = plain.network(codes), 2 if is_given else 1
    for source in below:
        path = list(plain.path(below, source))
        stream = next((place for place, cell in enumerate(path) if wet[cell]), None)
        beyond = plain.towards(path[-1], codes[path[-1]])
        row, column = path[-1]
        near = np.s_[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1]
        is_beside_nodata = (codes[near] == plain.NODATA).any()
        if stream is not None:
            path, level = path[: stream + 1], dem[path[stream]]
        elif beyond in sea or (is_beside_nodata and dem[path[-1]] <= 10):
            path, level = [*path, beyond], 0
        else:
            continue
        expected[source] = dem[source] - level
        metres[source] = sum(map(plain.stride, path, path[1:]))
    keywords = {"mapped_only": True} if mapped_only else {"stream_area": 30 * KM2}
    if is_given:
        keywords.update(directions=write("d.tif", codes), encoding="flowtile")
    log = Log()
    on_the_ground = {"burn_depth": 0, "breach_distance": 0, "barrier_width": 0}
    found = hand(dem, log, size, keywords, sea_level=0, rivers=[wkb("LINESTRING", *line)], **on_the_ground)
    assume(not any("dyke" in text for text in log.warnings))  # The plain sea knows no polders.
    assert_allclose(found, expected, rtol=1e-6)
    assert_allclose(read("l.tif"), metres, rtol=1e-6)


@pytest.mark.parametrize("sea_floor", [0, -30, np.nan], ids=["flat", "deep", "nodata"])
@pytest.mark.parametrize("size", [0, 20])
def test_a_beach_is_measured_from_the_sea(sea_floor, size):
    found = hand(beach(sea_floor), size=size, sea_level=0)
    assert np.isnan(found[:, :20]).all()
    assert_allclose(found[:, 20:], beach()[:, 20:], rtol=1e-6)
    assert_allclose(read("l.tif")[30, 20:23], [10, 20, 30])


def test_nodata_is_no_sea_on_high_ground_or_with_no_sea_level():
    assert np.isnan(hand(beach(np.nan) + 11, sea_level=0)).all()
    assert np.isnan(hand(beach(np.nan))).all()


@pytest.mark.parametrize("encoding", ["flowtile", "grass", "ldd"])
@pytest.mark.parametrize("sea_floor", [0, np.nan])
def test_the_sea_counts_with_given_directions_too(encoding, sea_floor):
    dem, sea = beach(sea_floor), core.Preparation(sea_level=0)
    core.drainage_from_dem(write("z.tif", dem), "a.tif", directions="d.tif", output_encoding=encoding, preparation=sea)
    assert_allclose(hand(dem, keywords={"directions": "d.tif"}, sea_level=0)[:, 20:], dem[:, 20:], rtol=1e-6)


@pytest.mark.parametrize("size", [0, 21])
def test_and_with_those_that_leave_out_the_shore(size):
    west = np.where(np.arange(100) > 20, 4, 9).astype(np.uint8)
    given = {"directions": write("d.tif", np.tile(west, (60, 1))), "encoding": "flowtile"}
    assert_allclose(hand(beach(np.nan), size=size, keywords=given, sea_level=0)[:, 21:], beach()[:, 21:], rtol=1e-6)


def test_a_burnt_river_is_at_0_from_edge_to_edge():
    assert not hand(vee(), rivers=[wkb("LINESTRING", (0, 20), (119, 20))])[:, 20].any()


def test_a_mapped_river_that_crosses_a_corner_has_a_flood_plain():
    row, column = np.ogrid[:120, :120]
    dem = 100 + 0.1 * np.abs(row + column - 12) + 0.01 * column
    found = hand(dem, keywords={"stream_area": 1}, rivers=[wkb("LINESTRING", (-1, 13), (13, -1))])
    assert not found[row + column == 12].any()
    assert not np.isnan(found[:6, :6]).any()


def test_mapped_rivers_alone_leave_a_side_stream_dry():
    river = {"rivers": [wkb("LINESTRING", (100, 20), (119, 20))]}
    assert hand(vee(), **river)[50, 20] == 0
    assert hand(vee(), keywords={"mapped_only": True}, **river)[50, 20] == 25


@pytest.mark.parametrize("size", [0, 7])
def test_the_flood_after_a_rise(size):
    log = Log()
    options = log.options(tile_size=size)
    sea = core.Preparation(sea_level=0)
    found = core.height_above_drainage(
        write("z.tif", beach()), "h.tif", rise=1, depth="f.tif", preparation=sea, options=options
    )
    depths = read("f.tif")
    assert_allclose(depths[:, 20:39], 1 - beach()[:, 20:39], atol=1e-6)
    assert np.count_nonzero(depths == depths) == 60 * 19
    assert found.flooded_km2 == pytest.approx(0.114)
    assert "A rise of 1 m floods 0.114 km², the streams included, up to 0.95 m deep." in log.lines
    assert any(line.startswith("The sea covers 0.12 km²") for line in log.lines)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        *(({"rise": rise}, "rise is") for rise in (0, -1, np.nan, np.inf, 1e6)),
        ({"depth": "f.tif"}, "needs rise"),
        ({"mapped_only": True}, "Give rivers or sea_level"),
        ({"z_factor": -1}, "z_factor is -1"),
    ],
)
def test_an_impossible_flood_is_refused_before_any_work(settings, cause):
    log = Log()
    with pytest.raises(core.FlowtileError, match=cause):
        hand(vee(), log, keywords=settings)
    assert not log.fractions


def test_mapped_drainage_that_no_land_reaches_gets_a_warning():
    log = Log()
    assert np.isnan(hand(vee(), log, keywords={"mapped_only": True}, sea_level=0)).all()
    assert ["result is empty" in text for text in log.warnings] == [True]


def test_the_log_gives_the_share_of_land_that_meets_no_drainage():
    log = Log()
    hand(vee(), log, keywords={"mapped_only": True}, rivers=[wkb("LINESTRING", (0, 20), (59, 20))], burn_depth=0)
    share = 100 * np.isnan(read("h.tif")).mean()
    assert 40 < share < 70
    assert any(line.startswith(f"Of the land, {share:.3g}% leaves the DEM") for line in log.lines)


@pytest.mark.parametrize("place", [{}, {"transform": (10, 1e-4, 0, 50, 0, -1e-4), "crs": "EPSG:4326"}])
@pytest.mark.parametrize("stream_area", [1e300, 1e308])
def test_a_stream_area_beyond_all_counting_gives_no_stream(place, stream_area):
    core.height_above_drainage(
        write("z.tif", valley_dem(20), **place), "h.tif", stream_area=stream_area, options=tiles(8)
    )
    assert np.isnan(read("h.tif")).all()
