"""Means and shares of classes, from rasters on any grid."""

from pathlib import Path

import numpy as np
import plain
import pytest
from grids import Log, centre, hills, stored, tile_sizes, vee, write
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import ogr, osr

from flowtile import core

MOUTH = {"outlets": [centre(119, 20)]}


def fields_of(dem, log=None, size=0, **keywords):
    """The fields that the rasters add, for each catchment."""
    core.catchments_from_dem(dem, "c.gpkg", options=(log or Log()).options(tile_size=size), **keywords)
    dataset = ogr.Open("c.gpkg")
    rows = [feature.items() for feature in dataset.GetLayer()]
    return [{name: value for name, value in row.items() if name.startswith(("mean_", "share_"))} for row in rows]


@settings(max_examples=15)
@given(st.integers(0, 2**32), tile_sizes, st.sampled_from([2, 5, 10, 30, 70]), st.sampled_from(["whole", "between"]))
def test_they_equal_the_plain_ones(seed, size, metres, split):
    random = np.random.default_rng(seed)
    side = 300 // metres
    values = np.where(random.random((side, side)) < 0.1, np.nan, random.integers(-1, 3, (side, side)))
    write("v.tif", values, transform=(500020, metres, 0, 5000010, 0, -metres))
    cells = [(25, 8), (12, 20), (20, 12)]
    keywords = {"outlets": [centre(*cell) for cell in cells], "snap_distance": 0, "split": split, "directions": "d.tif"}
    dem = write("z.tif", hills(30, 30, seed))
    found = fields_of(dem, size=2 * size, means="v.tif", classes="v.tif", **keywords)

    by_metre = np.full((400, 400), np.nan)
    by_metre[: side * metres, 20 : 20 + side * metres] = np.kron(values, np.ones((metres, metres)))
    by_metre = by_metre[10:310, :300]
    for number, (cell, row) in enumerate(zip(cells, found), start=1):
        is_inside = plain.basins(stored("d.tif"), [cell]) == 1
        if split == "between":
            is_inside = plain.basins(stored("d.tif"), cells) == number
        inside = by_metre[np.kron(is_inside, np.ones((10, 10), bool)) & ~np.isnan(by_metre)]
        assert row.pop("mean_v") == (pytest.approx(inside.mean()) if inside.size else None)
        for name, share in row.items():
            value = int(name.removeprefix("share_").replace("minus", "-"))
            assert share == (pytest.approx(np.mean(inside == value)) if inside.size else None)
        assert not inside.size or sum(row.values()) == pytest.approx(1)


def test_a_raster_in_another_crs_is_read_at_the_right_places():
    to_degrees = osr.CoordinateTransformation(
        *(osr.SpatialReference(osr.GetUserInputAsWKT(crs)) for crs in ("EPSG:32632", "CRS:84"))
    )
    east, north, _ = to_degrees.TransformPoint(*centre(59.5, 20))
    rows, columns = np.mgrid[:400, :400] + 0.5
    on_degrees = {"transform": (8.99, 0.0001, 0, 45.17, 0, -0.0001), "crs": "EPSG:4326"}
    rasters = [write("x.tif", 8.99 + columns / 1e4, **on_degrees), write("y.tif", 45.17 - rows / 1e4, **on_degrees)]
    (whole,), (tiled,) = (fields_of(write("z.tif", vee()), size=size, means=rasters, **MOUTH) for size in (0, 13))
    assert whole == pytest.approx({"mean_x": east, "mean_y": north}, abs=1e-5)
    assert tiled == pytest.approx(whole, rel=1e-12)


def test_a_world_from_0_to_360_degrees_covers_a_dem_astride_greenwich():
    world = np.zeros((180, 360), np.uint8)
    world[:, 0], world[:, -1] = 1, 2
    write("world.tif", world, transform=(0, 1, 0, 90, 0, -1), crs="EPSG:4326")
    dem = write("z.tif", vee(), transform=(-0.01, 0.001, 0, 51, 0, -0.001), crs="EPSG:4326")
    assert fields_of(dem, classes="world.tif") == [pytest.approx({"share_1": 31 / 41, "share_2": 10 / 41})]


def test_land_that_is_not_covered_is_warned_of_and_the_report_has_the_numbers():
    log = Log()
    north = write("rain (mm).tif", np.full((30, 41), 800))
    elsewhere = write("far.tif", np.ones((9, 9)), transform=(0, 10, 0, 0, 0, -10))
    cover = write("cover.tif", np.repeat([3, 7, 7, 7], 30)[:, None] * np.ones(41, int))
    (row,) = fields_of(
        write("z.tif", vee()), log, means=[north, elsewhere, north], classes=cover, report="r.html", **MOUTH
    )
    assert row == pytest.approx(
        {"mean_rain_mm": 800, "mean_far": None, "mean_rain_mm_2": 800, "share_3": 0.25, "share_7": 0.75}
    )
    assert any("(mm).tif has no data for 75% of catchment 1." in text for text in log.warnings)
    assert any("far.tif has no data for 100% of catchment 1." in text for text in log.warnings)
    assert not any("cover.tif" in text for text in log.warnings)
    report = Path("r.html").read_text(encoding="utf-8")
    assert "<th>Mean of rain_mm</th><td>800.0</td>" in report
    assert "<th>Class 7 (%)</th><td>75</td>" in report


@pytest.mark.parametrize(("values", "fault"), [(vee(), "fractions"), (2 * vee(), "over 100 different values")])
def test_a_raster_that_holds_no_classes_is_refused(values, fault):
    with pytest.raises(core.FlowtileError, match=f"which holds {fault}. Give it as means"):
        fields_of(write("z.tif", vee()), classes=write("v.tif", values))


def test_classes_that_miss_the_dem_and_a_raster_with_no_crs_are_warned_of():
    log, elsewhere = Log(), write("far.tif", np.ones((9, 9)), transform=(0, 10, 0, 0, 0, -10))
    rain = write("rain.tif", np.ones((120, 41)), crs=None)
    assert fields_of(write("z.tif", vee()), log, means=rain, classes=elsewhere) == [{"mean_rain": pytest.approx(1)}]
    assert any("has no data over the DEM" in text for text in log.warnings)
    assert any("rain.tif has no CRS" in text for text in log.warnings)


def test_no_output_takes_the_place_of_one():
    rain = write("rain.tif", np.ones((120, 41)))
    before = Path(rain).read_bytes()
    with pytest.raises(core.FlowtileError, match="input"):
        fields_of(write("z.tif", vee()), means=rain, accumulation=rain)
    assert Path(rain).read_bytes() == before
