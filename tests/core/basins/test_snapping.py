import math

import numpy as np
import plain
import pytest
from grids import REAL_DEMS, Features, Log, centre, flow_files, networks, read, tile_sizes, tiles, valley_dem, write
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from flowtile import core


def place(cells, **settings):
    log = Log()
    found = core.label_basins(
        "d.tif", None, outlets=[centre(*cell) for cell in cells], encoding="flowtile", options=log.options(), **settings
    )
    return found.outlets, [text for text in log.warnings if "runs along the edge" not in text], log


@pytest.mark.parametrize("totals", [None, "a.tif"])
def test_a_point_beside_the_river_gets_a_warning(totals):
    core.drainage_from_dem(write("z.tif", valley_dem(60)), "a.tif", directions="d.tif")
    (outlet,), (warning,), _ = place([(50, 21)], accumulation=totals)
    assert outlet.upstream_cells == 20
    assert "on no stream, while a river at least 10 times as large runs within 10 cells" in warning
    assert place([(50, 20)], accumulation=totals)[1] == []


@pytest.fixture
def confluence():
    """A river down column 30, and a tributary that comes in along row 50 from the land west of it, below row 39."""
    codes = np.zeros((60, 61), np.uint8)
    codes[40:50, :30], codes[51:, :30], codes[:, 30], codes[:, 31:] = 6, 2, 6, 4
    return flow_files(codes)


def test_the_greatest_accumulation_warns_of_leaving_a_stream_and_the_nearest_stream_stays(confluence):
    snap = {"accumulation": "a.tif", "snap_distance": 50, "threshold": 300}
    (outlet,), (warning,), _ = place([(50, 27)], **snap)
    assert outlet.upstream_cells > 3000
    assert "left its stream for one 6.3 times as large" in warning
    for cell, moved in (((50, 27), 0), ((48, 26), 20)):
        (outlet,), warnings, _ = place([cell], snap_rule="nearest", **snap)
        assert (outlet.y, outlet.moved_m, warnings) == (centre(50, 0)[1], moved, [])
    assert "has no stream within 50 m" in place([(10, 20)], snap_rule="nearest", **snap)[1][0]


@pytest.mark.parametrize("units", ["cells", "ha", "km2"])
def test_a_published_area_chooses_between_two_rivers(confluence, units):
    core.flow_accumulation("d.tif", "u.tif", units=units, encoding="flowtile")
    threshold = 300 * {"cells": 1, "ha": 0.01, "km2": 1e-4}[units]
    snap = {"accumulation": "u.tif", "snap_distance": 50, "snap_rule": "area", "threshold": threshold}
    outlets, warnings, _ = place([(48, 28)] * 3 + [(20, 29)], outlet_areas=[0.056, 0.2688, None, 9], **snap)
    assert [outlet.upstream_cells for outlet in outlets[:3]] == [560, 2688, 2719]
    assert [text.partition(",")[0] for text in warnings] == ["Outlet 4 should drain 9 km²"]


def test_two_gauges_on_one_river_and_the_edge(confluence):
    polygons = Features()
    (upper, lower), _, log = place([(9, 30), (29, 30)], polygons=polygons)
    assert [values[1:] for values in polygons] == [
        (1, 0.061, 0.061, 2, 79),
        (2, 0.122, pytest.approx(0.183), None, 119),
    ]
    assert (upper.downstream, lower.total_km2, lower.edge_cells) == (2, pytest.approx(0.183), 119)
    assert "Outlet 2 drains 0.183 km², of which 0.122 km² lie below the outlets upstream." in log.lines
    assert "Outlet 1 drains land that runs along the edge of the raster or nodata for 79 cells" in log.warnings[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"snap_rule": "nearest"}, "snap_rule needs accumulation"),
        ({"snap_rule": "best"}, "not a snap rule"),
        ({"snap_rule": "area", "accumulation": "a.tif"}, "give outlet_areas"),
        ({"snap_rule": "area", "accumulation": "w.tif", "outlet_areas": [1]}, "is weighted"),
    ],
)
def test_a_rule_that_cannot_work(confluence, settings, cause):
    core.flow_accumulation("d.tif", "w.tif", weights="a.tif", encoding="flowtile")
    with pytest.raises(core.FlowtileError, match=cause):
        place([(1, 1)], **settings)


@given(networks(), tile_sizes, st.integers(1, 5))
def test_reading_only_upstream_gives_the_same(codes, size, count):
    points = [centre(*cell) for cell in np.random.default_rng(count).integers(0, codes.shape, (count, 2))]
    common = {"outlets": points, "encoding": "flowtile", "options": tiles(size)}
    directions = flow_files(codes)[0]
    assert core.label_basins(directions, None, **common) == core.label_basins(directions, "b.tif", **common)


def test_tiles_away_from_the_catchment_are_not_read():
    codes = np.full((64, 640), 6, np.uint8)
    codes[:, 200:] = 77
    settings = {"outlets": [centre(60, 5)], "encoding": "flowtile", "options": tiles(16)}
    with pytest.raises(core.FlowtileError, match="holds 77"):
        core.label_basins(write("d.tif", codes), "b.tif", **settings)
    write("a.tif", np.ones(codes.shape))
    assert core.label_basins("d.tif", None, accumulation="a.tif", **settings).outlets[0].upstream_cells == 61


@pytest.mark.many_formats
def test_real_points_on_a_stream_stay_and_those_near_one_find_it(data):
    offsets = [(down, across) for down in range(-3, 4) for across in range(-3, 4) if 0 < np.hypot(down, across) <= 3]
    random, shares = np.random.default_rng(0), {}

    def found(dem, places):
        transform = gdal.Open(str(dem)).GetGeoTransform()
        points = [gdal.ApplyGeoTransform(transform, column + 0.5, row + 0.5) for row, column in places.tolist()]
        return core.catchments_from_dem(dem, None, outlets=points, options=Log().options()).outlets

    for dem in (data / name for name in REAL_DEMS):
        area = core.catchments_from_dem(dem, None, accumulation="a.tif", options=Log().options()).stream_area
        totals = read("a.tif")
        cells = random.permutation(np.argwhere(totals[3:-3, 3:-3] >= area) + 3)[:200]
        # A small DEM draws smaller streams too, which a river close by may take a point from.
        moved = [outlet.moved_m > 1e-6 for outlet in found(dem, cells)]
        assert all(totals[tuple(cell)] < 1001 * np.nanmin(totals) for cell in cells[moved])
        assert np.mean(moved) < 0.05
        near = found(dem, cells + random.choice(offsets, len(cells)))
        ratios = np.array([outlet.total_km2 / totals[tuple(cell)] for cell, outlet in zip(cells, near) if outlet.basin])
        shares[dem.name] = float(np.mean(np.abs(ratios - 1) <= 0.1))
    print(shares)
    assert np.mean(list(shares.values())) >= 0.9


@given(networks(), st.sampled_from([3, 8, 512]), st.sampled_from(["greatest", "nearest", "area"]), st.integers(0, 999))
def test_each_point_gets_the_cell_that_a_plain_search_finds(monkeypatch, codes, block, rule, seed):
    monkeypatch.setattr("flowtile.core.basins.snapping.BLOCK", block)
    monkeypatch.setattr("flowtile.core.basins.snapping.CELLS_BETWEEN_PAUSES", 50)
    random, totals = np.random.default_rng(seed), plain.accumulation(codes)
    places = (random.integers(-8, 4 * np.add(codes.shape, 1), (12, 2)) / 4 + 0.125).tolist()
    wanted = random.integers(1, 30, 12) + 0.25
    flow_files(codes)
    settings = {"accumulation": "a.tif", "snap_distance": 36, "snap_rule": rule, "threshold": 5}
    outlets, *_ = place(places, outlet_areas=wanted * 1e-4 if rule == "area" else (), **settings)
    for outlet, point, area in zip(outlets, places, wanted):
        own = tuple(round(along) for along in point)
        miss = {"greatest": -totals, "nearest": np.where(totals >= 5, 0, np.nan), "area": abs(totals - area)}[rule]
        choices = [
            (value, -1 if cell == own else math.dist(cell, point), cell)
            for cell, value in np.ndenumerate(miss)
            if not np.isnan(value) and (cell == own or math.dist(cell, point) <= 3.6)
        ]
        expected = min(choices)[2] if choices else own if own in plain.network(codes) else point
        assert (outlet.x, outlet.y) == centre(*expected)


def test_the_log_is_spared_thousands_of_warnings(confluence):
    _, warnings, _ = place([(-5 - number, 0) for number in range(3000)])
    assert len(warnings) == 101
    assert warnings[-1].startswith("2,900 more warnings")


def test_thousands_of_one_warning_do_not_hide_another(confluence):
    _, warnings, _ = place([(-5 - number, 0) for number in range(3000)] + [(0, 0), (0, 0)])
    assert any("falls in the same cell" in warning for warning in warnings)
    assert any(warning.endswith("In all, 3,001 of the 3,002 points got no basin.") for warning in warnings)
