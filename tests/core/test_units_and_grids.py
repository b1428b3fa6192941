"""Slopes, areas and indices mean the same in any unit of height and on any grid."""

import math

import numpy as np
import pytest
from grids import REAL_DEMS, UTM, Features, Log, by_field, centre, hills, read, vee, write
from numpy.testing import assert_allclose
from osgeo import gdal, osr

from flowtile import core

FOOT, US_FOOT = 0.3048, 1200 / 3937
IN_FEET = {"transform": (1000000, 10 / US_FOOT, 0, 200000, 0, -10 / US_FOOT), "crs": "EPSG:2263"}


def dem(values, unit="", scale=1, offset=0, **place):
    dataset = gdal.Open(write("z.tif", values, **place), gdal.GA_Update)
    band = dataset.GetRasterBand(1)
    if unit:
        band.SetUnitType(unit)
    band.SetScale(scale)
    band.SetOffset(offset)
    return "z.tif"


def catchment(path, log=None, **settings):
    """The fields of the largest."""
    found = Features()
    core.catchments_from_dem(path, found, options=(log or Log()).options(), **settings)
    return max(map(by_field, found), key=lambda fields: fields["total_km2"])


def indices(path, log=None, **settings):
    kinds = ("sca", "slope", "spi", "ls")
    outputs = {kind: f"{kind}.tif" for kind in kinds}
    core.wetness_indices(path, "wetness.tif", **outputs, **settings, options=(log or Log()).options())
    return {kind: read(f"{kind}.tif") for kind in ("wetness", *kinds)}


@pytest.mark.parametrize(
    ("metres", "stored", "settings", "logged"),
    [
        (FOOT, {"unit": "ft"}, {}, "feet (0.3048 m), as the DEM's band says"),
        (US_FOOT, {"unit": "US survey foot"}, {}, "US survey feet (0.3048006 m), as the DEM's band says"),
        (US_FOOT, {"crs": "EPSG:32632+6360"}, {}, "US survey feet (0.3048006 m), as the DEM's"),
        (FOOT, {"unit": "m"}, {"z_factor": FOOT}, "feet (0.3048 m), from z_factor"),
        (1, {"unit": "ft"}, {"z_factor": 1.00001}, "metres, from z_factor"),
    ],
)
def test_the_valley_in_feet(metres, stored, settings, logged):
    log, path = Log(), dem(vee() / metres, **stored)
    found = catchment(path, log, **settings)
    assert (found["slope_mean"], found["tc_hours"]) == pytest.approx((0.110, 0.243), abs=6e-4)
    assert found["elev_min"] == pytest.approx(100 / metres)
    assert indices(path, **settings)["ls"].mean() == pytest.approx(3.6, abs=0.05)
    assert any(line.startswith(f"Elevations: {logged}") for line in log.lines)
    assert not any("z_factor" in text for text in log.warnings)


def test_a_vertical_crs_that_the_caller_gives_counts():
    path = core.Raster(dem(vee() / US_FOOT), crs="EPSG:32632+6360")
    assert catchment(path)["slope_mean"] == pytest.approx(0.110, abs=6e-4)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        *((text, 1) for text in ("m", "Metre", "meters above sea level", "m.a.s.l.", "elevation (m)", "mètres")),
        *((text, FOOT) for text in ("ft", "Feet", "foot", "international_foot", "height in feet")),
        *((text, US_FOOT) for text in ("ftUS", "Foot_US", "us-ft", "US_survey_feet", "U.S. Foot")),
        ("cm above m.s.l.", 0.01),
        ("mm", 0.001),
    ],
)
def test_how_units_are_spelt(text, metres):
    log = Log()
    slopes = indices(dem(np.array([[1.0], [0.0]]), text), log)["slope"]
    assert slopes[0, 0] == pytest.approx(metres / 10, rel=2e-7)
    assert not log.warnings


def everything(path, metres):
    """With heights in metres."""
    numbers = catchment(path)
    numbers.update({name: numbers[name] * metres for name in ("elev_min", "elev_mean", "elev_max")})
    core.height_above_drainage(path, "h.tif", rise=2.5 / metres, depth="f.tif")
    numbers = {name: value for name, value in numbers.items() if isinstance(value, (int, float))}
    return numbers, {**indices(path), "hand": read("h.tif") * metres, "flood": np.nan_to_num(read("f.tif")) * metres}


@pytest.mark.parametrize("name", ["", "dems/bigtujunga.tif"], ids=["made up", "real"])
def test_one_terrain_in_metres_feet_and_packed_centimetres(request, name):
    # Whole metres, among which many cuts are equally cheap.
    heights = read(request.getfixturevalue("data") / name) if name else hills(200, 200).round().astype(float)
    numbers, rasters = everything(dem(heights), 1)
    for values, stored, metres in (
        (heights / FOOT, {"unit": "ft"}, FOOT),
        ((100 * heights - 9000).astype(np.int32), {"scale": 0.01, "offset": 90}, 1),
    ):
        other_numbers, other_rasters = everything(dem(values, **stored), metres)
        assert other_numbers == pytest.approx(numbers, rel=1e-4)
        for name, expected in rasters.items():
            assert_allclose(other_rasters[name], expected, rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("values", "stored", "seen"),
    [
        (vee() * 100, {}, "would then lie above"),
        ((vee() - 100) * 100, {}, "half of its slopes"),
        (vee() / FOOT, IN_FEET, "its map unit is 0.3048 m"),
        (vee(), {"unit": "cubits"}, "does not know"),
        (vee(), {"unit": "m*100"}, "does not know"),
        (vee(), {"unit": "m", "crs": "EPSG:32632+6360"}, "its band says metres and its CRS says US survey feet"),
    ],
)
def test_a_unit_in_doubt_gets_a_warning_that_names_the_z_factor(values, stored, seen):
    path, logs = dem(values, **stored), [Log(), Log(), Log()]
    assert "units" in catchment(path, logs[0])["doubts"]
    indices(path, logs[1])
    core.height_above_drainage(path, "h.tif", options=logs[2].options())
    for log in logs:
        assert [seen in text for text in log.warnings if "z_factor" in text] == [True]
    assert catchment(path, z_factor=0.01)["doubts"] == "edge"


@pytest.mark.parametrize(
    "name", [*REAL_DEMS, "culverts/cole_creek_1m.tif", "gauges/N47E011.tif", "karst/sitter_25m.tif"]
)
def test_no_real_dem_gets_that_warning(data, name):
    log = Log()
    core.height_above_drainage(data / name, "h.tif", options=log.options())
    assert not any("z_factor" in text for text in log.warnings)


@pytest.mark.parametrize(("depth", "is_sea"), [(-20, False), (-30, True)])
def test_the_warning_of_a_sea_goes_by_metres(depth, is_sea):
    heights, log = vee(), Log()
    heights[100:] = depth
    core.drainage_from_dem(dem(heights, "ft"), "a.tif", options=log.options())
    assert [text.startswith("Ground below -23 ft touches") for text in log.warnings] == [True] * is_sea


def test_the_log_and_the_report_name_the_unit(folder):
    heights, log = vee(), Log()
    heights[50, 20] -= 3
    catchment(dem(heights, "ft"), log, report="r.html", preparation=core.Preparation(breach_distance=0))
    assert any(line.startswith("The deepest fill is 2.5 ft, at") for line in log.lines)
    assert "<th>Lowest elevation (ft)</th>" in (folder / "r.html").read_text(encoding="utf-8")


def on_ellipsoid(crs, transform, columns, rows):
    """Longitudes and latitudes in radians, from PROJ."""
    source = osr.SpatialReference()
    source.SetFromUserInput(crs)
    target = source.CloneGeogCS()
    for reference in (source, target):
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    places = [gdal.ApplyGeoTransform(transform, column, row) for column, row in zip(columns, rows)]
    return np.radians(osr.CoordinateTransformation(source, target).TransformPoints(places))[:, :2].T


def test_the_valley_on_web_mercator():
    log = Log()
    found = catchment(dem(vee(), transform=(0, 20, 0, 8399737.89, 0, -20), crs="EPSG:3857"), log)
    assert found["total_km2"] == pytest.approx(0.494, abs=5e-4)
    assert found["slope_mean"] == pytest.approx(0.110, rel=0.005)
    assert (found["doubts"], len(log.warnings)) == ("edge", 1)


@pytest.mark.parametrize(
    "crs", ["EPSG:3857", "EPSG:3395", "+proj=merc +lat_ts=41 +lon_0=100 +y_0=5e5 +datum=WGS84 +units=ft"]
)
@pytest.mark.parametrize(("north", "side"), [(8.4e6, 20), (1.5e7, 5e4), (-3e6, 900)])
def test_areas_and_lengths_on_mercator_are_those_of_the_ellipsoid(crs, north, side):
    transform = (1e5, side, 0, north, 0, -side)
    south = write("d.tif", np.full((300, 1), 6, np.uint8), transform=transform, crs=crs)
    settings = {"encoding": "flowtile", "options": Log().options(tile_size=64)}
    radius, e = 6378137, 0.0818191908426215
    longitudes, latitudes = on_ellipsoid(crs, transform, [0, 1], [0, 300])
    sine = np.sin(latitudes)
    zones = radius**2 * (1 - e**2) / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    area = (zones[0] - zones[1]) * (longitudes[1] - longitudes[0])
    assert core.flow_accumulation(south, "a.tif", units="m2", **settings) == pytest.approx(area, rel=1e-4)
    _, (first, last) = on_ellipsoid(crs, transform, [0, 0], [0.5, 299.5])
    along = np.linspace(last, first, 1001)
    meridian = np.mean(radius * (1 - e**2) / (1 - (e * np.sin(along)) ** 2) ** 1.5) * (first - last)
    assert core.flow_length(south, "l.tif", **settings) == pytest.approx(meridian, rel=1e-4)


def test_a_point_snaps_by_true_metres_on_mercator():
    place = {"transform": (0, 20, 0, 8399737.89, 0, -20), "crs": "EPSG:3857"}
    point = gdal.ApplyGeoTransform(place["transform"], 28.5, 100.5)
    (outlet,) = core.catchments_from_dem(dem(vee(), **place), None, outlets=[point], snap_distance=90).outlets
    assert outlet.moved_m == pytest.approx(80, rel=0.005)


@pytest.mark.parametrize("routing", ["mfd", "dinf", "d8"])
@pytest.mark.parametrize("place", ["projected", "lat/lon"])
def test_the_specific_catchment_area_on_stretched_cells(routing, place):
    # At 60° N, a degree is 55,800 m along the parallel and 111,412 m along the meridian.
    degrees = {"transform": (9, 10 / 55800, 0, 60.01, 0, -30 / 111412), "crs": "EPSG:4326"}
    grid = degrees if place == "lat/lon" else {"transform": (*UTM[:5], -30)}
    row, column = np.mgrid[:91, :91]
    assert indices(dem(200.0 - row, **grid), routing=routing)["sca"][19, 45] == pytest.approx(600, rel=2e-3)
    assert indices(dem(200.0 - column, **grid), routing=routing)["sca"][45, 19] == pytest.approx(200, rel=2e-3)


def test_a_greatest_slope_length_caps_only_ls():
    free = indices(dem(vee()))
    capped = indices(dem(vee()), max_length=305)
    assert (free["ls"][110, 20], capped["ls"][110, 20]) == pytest.approx((13.6, 1.9), abs=0.05)
    short = free["sca"] <= 305
    assert short.any()
    assert_allclose(capped.pop("ls")[short], free.pop("ls")[short], rtol=0)
    assert all(np.array_equal(capped[kind], free[kind]) for kind in free)


@pytest.mark.parametrize("length", [0, -5, math.nan, math.inf])
def test_an_impossible_length_is_refused_before_any_work(length):
    log = Log()
    with pytest.raises(core.FlowtileError, match="max_length is"):
        indices(dem(vee()), log, max_length=length)
    assert not log.fractions


def test_no_link_slopes_uphill(data):
    links, log = Features(), Log()
    core.catchments_from_dem(data / "gauges/N44W072.tif", None, split="links", streams=links, options=log.options())
    slopes = [link[-1] for link in links if link[-1] is not None]
    assert min(slopes) == 0
    assert any(line.endswith(f"whose slope is 0: {slopes.count(0)} of {len(links)}.") for line in log.lines)


def test_a_link_out_of_a_hollow_is_level():
    heights, links, log = vee(), Features(), Log()
    heights[50, 20] -= 30
    settings = {"outlets": [centre(49, 20), centre(60, 20)], "preparation": core.Preparation(breach_distance=0)}
    core.catchments_from_dem(dem(heights), None, streams=links, **settings, options=log.options())
    assert [link[-1] > 0 for link in links] == [True, False]
    assert links[1][-1] == 0
    assert any(line.endswith("whose slope is 0: 1 of 2.") for line in log.lines)


def test_whole_number_heights_on_a_plain_get_a_warning():
    def warnings(heights, **settings):
        log = Log()
        indices(dem(heights, transform=(500000, 30, 0, 5000000, 0, -30)), log, **settings)
        return [text for text in log.warnings if "whole-number elevations" in text]

    plane = 200 - 0.3 * np.mgrid[:120, :60][0]
    assert "min_slope" in warnings(plane.round())[0]
    assert not warnings(plane.round(), min_slope=0.01)
    assert not warnings(plane)
    assert not warnings((10 * hills(120, 60)).round())


def test_whole_number_heights_in_mountains_get_none(data):
    log = Log()
    core.wetness_indices(data / "dems/bigtujunga.tif", "w.tif", options=log.options())
    assert not log.warnings
