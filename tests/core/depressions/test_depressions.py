import math

import numpy as np
import plain_hollows
import plain_terrain
import pytest
from grids import Features, Log, dems, hills, read, tile_sizes, tiles, vee, wkb, write
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core.common.fields import DEPRESSION_FIELDS
from flowtile.core.engine import limits, scratch

CELL_M2 = 100
LAT_LON = {"transform": (9, 0.001, 0, 60, 0, -0.001), "crs": "EPSG:4326"}


def depressions(dem, options=None, **settings):
    """The fields of each hollow, the depths, and what the call returned."""
    found = Features()
    path = write("z.tif", dem) if isinstance(dem, np.ndarray) else dem
    result = core.depressions_from_dem(path, found, depth="w.tif", options=options or Log().options(), **settings)
    names = ["shape", *(name for name, _ in DEPRESSION_FIELDS)]
    return [dict(zip(names, values)) for values in found], read("w.tif"), result


@given(dems(), tile_sizes, st.sampled_from([0, 0.013, 0.21, 0.77, 9.3, 61]), st.sampled_from([0, 1.5]), st.booleans())
def test_it_equals_the_plain_one(dem, size, rain, min_depth, has_sea):
    log = Log()
    settings = {
        "rain": 1000 * rain,
        "min_depth": min_depth,
        "preparation": core.Preparation(sea_level=-1 if has_sea else None),
    }
    found, depths, result = depressions(dem, log.options(tile_size=size, threads=2), **settings)
    assume(not any("dyke" in text for text in log.warnings))  # The plain sea knows no polders.
    terrain = plain_hollows.Terrain(dem, plain_terrain.sea(dem, -1) if has_sea else frozenset())
    expected, gone = terrain.ponds(rain)
    assert_allclose(depths, expected, rtol=1e-6, atol=1e-9)
    assert result.outflow_m3 == pytest.approx(CELL_M2 * gone, abs=1e-6)

    listed = [hollow for hollow in terrain.hollows if hollow.level - dem[hollow.bottom] >= min_depth]
    assert result.polygon_count == len(found) == len(listed)
    for number, (ours, hollow) in enumerate(zip(found, listed), start=1):
        shape = ours.pop("shape")
        assert shape.IsValid()
        assert shape.Area() == CELL_M2 * len(hollow.cells)
        assert all(shape.Contains(ogr.CreateGeometryFromWkb(wkb("POINT", cell))) for cell in hollow.cells)
        assert terrain.inflow(hollow, ours.pop("spills_mm") / 1000) == pytest.approx(hollow.volume)
        below = terrain.below(hollow)
        while below and below not in listed:
            below = terrain.below(below)
        assert ours.pop("downstream") == (listed.index(below) + 1 if below else None)
        assert ours == pytest.approx(
            {
                "hollow": number,
                "level": hollow.level,
                "depth": hollow.level - dem[hollow.bottom],
                "area_m2": CELL_M2 * len(hollow.cells),
                "volume_m3": CELL_M2 * hollow.volume,
                "total_km2": CELL_M2 * terrain.total_land(hollow) / 1e6,
                "stored_m3": CELL_M2 * sum(expected[cell] for cell in hollow.cells),
                "inflow_m3": CELL_M2 * terrain.inflow(hollow, rain),
                "overflow_m3": CELL_M2 * max(terrain.inflow(hollow, rain) - hollow.volume, 0),
            },
            abs=1e-6,
        )


def test_two_bowls_by_hand():
    # They share a pass at 4, and overflow together at 6.
    dem = np.full((3, 7), 100.0)
    dem[1] = 100, 5, 1, 4, 2, 6, 0
    (hollow,), full, _ = depressions(dem)
    assert full[1].tolist() == [0, 1, 5, 2, 4, 0, 0]
    assert (hollow["level"], hollow["depth"], hollow["area_m2"], hollow["volume_m3"]) == (6, 5, 400, 1200)
    land = round(hollow["total_km2"] * 1e4)
    assert (hollow["spills_mm"], hollow["stored_m3"]) == (pytest.approx(12000 / land), None)
    # The first is full with 3, and the second with 2. Then 1.5 more cover both and the pass between them by 0.5.
    assert_allclose(depressions(dem, rain=6500 / land)[1][1], [0, 0, 3.5, 0.5, 2.5, 0, 0])


def cell_areas(path):
    shape = read(path).shape
    dataset = gdal.Open(str(path))
    place = {"transform": dataset.GetGeoTransform(), "crs": dataset.GetProjection()}
    core.flow_accumulation(
        write("d.tif", np.full(shape, 8, np.uint8), **place),
        "a.tif",
        encoding="flowtile",
        units="m2",
        options=Log().options(),
    )
    return read("a.tif")


@pytest.mark.parametrize("name", ["", "dems/N44W072.hgt", "dems/lidar_1m.tif"], ids=["made up", "SRTM", "lidar"])
@pytest.mark.many_formats
def test_what_must_be_true_of_any_rain(request, name):
    path = request.getfixturevalue("data") / name if name else write("z.tif", hills(150, 130), **LAT_LON)
    heights, areas = read(path), cell_areas(path)
    before = np.zeros(heights.shape)
    for rain in (3, 40, 900):
        result = core.depressions_from_dem(path, None, depth="w.tif", rain=rain, options=tiles(0))
        depths = read("w.tif")
        assert np.nansum(depths * areas) == pytest.approx(result.stored_m3, rel=1e-6)
        assert result.stored_m3 + result.outflow_m3 == pytest.approx(rain / 1000 * areas[heights == heights].sum())
        assert not (depths < before).any()
        surface = heights + depths
        for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:, 1:], np.s_[:-1, :-1])):
            for here, beside in ((one, other), (other, one)):
                assert not ((depths[here] > 0) & (surface[here] > surface[beside] + 1e-5)).any()
        before = depths
    core.depressions_from_dem(path, None, depth="w.tif", rain=900, options=tiles(37))
    assert_allclose(read("w.tif"), before, rtol=1e-6, atol=1e-9)
    core.fill_depressions(path, "f.tif", depth="fill.tif", options=tiles(0))
    for rain in (1e7, None):
        core.depressions_from_dem(path, None, depth="w.tif", rain=rain, options=tiles(0))
        assert_array_equal(read("w.tif"), read("fill.tif"))


def test_its_polygons_work_as_sinks():
    dem = write("z.tif", hills(90, 90))
    result = core.depressions_from_dem(dem, "h.gpkg", min_depth=0.3)
    core.drainage_from_dem(dem, "a.tif", directions="d.tif", preparation=core.Preparation(sinks="h.gpkg"))
    assert np.count_nonzero(read("d.tif") == 8) == result.polygon_count > 2


def test_a_culvert_drains_the_pond_behind_a_road_and_a_gap_is_bridged():
    dem = vee()
    dem[60] += 4
    dem[58, 20] = np.nan
    (pond,) = depressions(dem, preparation=core.Preparation(gap_width=1))[0]
    assert pond["level"] == dem[60, 20]
    culvert = [wkb("LINESTRING", (57, 20), (62, 20))]
    assert depressions(dem, preparation=core.Preparation(gap_width=1, culverts=culvert))[0] == []


def test_feet_and_packed_heights_hold_the_same_water():
    centimetres = (hills(60, 60).astype(float) * 100).round()
    metric, depths, _ = depressions(centimetres / 100, rain=50, min_depth=0)
    gdal.Translate("packed.tif", write("cm.tif", centimetres, dtype=np.int32), options="-a_scale 0.01")
    for dem, metres in (("packed.tif", 1), (centimetres / 30.48, 0.3048)):
        found, other_depths, _ = depressions(dem, rain=50, min_depth=0, z_factor=metres)
        assert [hollow["volume_m3"] for hollow in found] == pytest.approx([hollow["volume_m3"] for hollow in metric])
        assert_allclose(other_depths * metres, depths, atol=1e-6)


def test_pits_within_pits_with_the_tables_on_disk(monkeypatch):
    # A staircase of pits, each of which merges with all those before it.
    dem = np.full((3, 4001), 9000.0)
    dem[1, 1:-1:2] = 0
    dem[1, 2:-1:2] = np.arange(1, 2000)
    expected = depressions(dem, rain=1e5)[1]
    monkeypatch.setattr(scratch, "LARGE_ARRAYS_IN_MEMORY", 0)
    assert_allclose(depressions(dem, tiles(64), rain=1e5)[1], expected, rtol=1e-9)
    assert np.nansum(expected) == pytest.approx(100 * dem.size)


def test_too_many_pits_are_refused(monkeypatch):
    dem = np.random.default_rng(0).random((300, 300))
    monkeypatch.setattr(limits, "available_memory", lambda: 2_000_000)
    with pytest.raises(core.FlowtileError, match=r"more than 5,\d+ pits, which take 400 bytes each, and 2 MB"):
        depressions(dem, tiles(64, 1))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        *(({"rain": rain}, "rain is") for rain in (-1, math.nan, math.inf)),
        ({"min_depth": -1}, "min_depth is -1"),
        ({"preparation": core.Preparation(breach_distance=5)}, "breach_distance would take depressions away"),
    ],
)
def test_mistakes_are_refused_before_any_work(settings, cause):
    log = Log()
    with pytest.raises(core.FlowtileError, match=cause):
        depressions(vee(), log.options(), **settings)
    assert not log.fractions


@pytest.mark.parametrize("dem", [vee(), np.full((4, 4), np.nan)], ids=["a valley", "nodata"])
def test_a_dem_with_no_hollow(dem):
    found, depths, result = depressions(dem, rain=10)
    assert (found, result.volume_m3, result.stored_m3) == ([], 0, 0)
    assert_array_equal(depths, 0 * dem)


def bowl():
    row, column = np.ogrid[:60, :60]
    return 20 + np.hypot(row - 30, column - 30).clip(max=25)


@pytest.mark.parametrize("size", [0, 16])
def test_a_gap_that_drains_a_hollow_is_told(size):
    dem, log = bowl(), Log()
    (whole,), _, _ = depressions(dem, log.options(tile_size=size))
    assert not log.warnings
    assert "The deepest depression is 25 m deep, at x 500305, y 4999695." in log.lines
    dem[29:32, 29:32] = np.nan
    assert depressions(dem, log.options(tile_size=size))[0] == []
    (warning,) = log.warnings
    assert "the widest at x 500305, y 4999705" in warning
    assert "Set gap_width to 3" in warning
    log = Log()
    (bridged,), _, _ = depressions(dem, log.options(tile_size=size), preparation=core.Preparation(gap_width=3))
    assert bridged["volume_m3"] == pytest.approx(whole["volume_m3"], rel=1e-3)
    assert not log.warnings


@pytest.mark.parametrize(("land", "told"), [(vee(41, 0.05, 0.05) - 100, "set sea_level to 0"), (vee(), "a collar")])
def test_a_sea_or_a_collar_that_is_taken_for_land_is_told(land, told):
    log = Log()
    depressions(np.vstack([land, np.zeros((20, 41))]), log.options(), rain=20)
    assert [told in text for text in log.warnings] == [True]
