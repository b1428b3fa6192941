"""Where the points of Catchments from DEM go when no stream area is set."""

import csv
import itertools
import math
import re
from pathlib import Path

import numpy as np
import plain
import pytest
from grids import METRE_CELLS, Features, Log, by_field, centre, hills, read, stored, tile_sizes, vee, write
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal

from flowtile import core


def plain_snap(totals, place, reach):
    """The cell for a (row, column), from the totals in cells. The reach is in cells too."""
    own = tuple(math.floor(axis + 0.5) for axis in place)
    in_reach = [cell for cell in np.ndindex(totals.shape) if math.dist(cell, place) <= reach or cell == own]
    least = min(1000, max(totals[cell] for cell in in_reach) / 4)
    if totals[own] >= least:
        return own
    nearby = [cell for cell in np.ndindex(totals.shape) if math.dist(cell, own) <= 10]
    creeks = [own] if totals[own] >= 100 * min(totals[cell] for cell in nearby) else []
    streams = [cell for cell in in_reach if totals[cell] >= least]
    return max(creeks + streams, key=lambda cell: math.log(totals[cell]) - (cell != own) * math.dist(cell, place) / 1.3)


def outlets_of(dem, places, log=None, size=0, **keywords):
    options = (log or Log()).options(tile_size=size)
    return core.catchments_from_dem(dem, None, outlets=places, options=options, **keywords).outlets


@settings(max_examples=15)
@given(st.integers(0, 2**32), tile_sizes, st.sampled_from([30, 100, 250]))
def test_points_go_where_the_plain_rule_takes_them(seed, size, metres):
    places = (np.random.default_rng(seed).random((8, 2)) * 69).tolist()
    points = [centre(*place) for place in places]
    found = outlets_of(
        write("z.tif", hills(70, 70, seed)), points, size=4 * size, snap_distance=metres, directions="d.tif"
    )
    totals = plain.accumulation(stored("d.tif"))
    assert [(one.x, one.y) for one in found] == [centre(*plain_snap(totals, place, metres / 10)) for place in places]


def two_valleys():
    """A creek along column 10, and eight cells from it a river along column 18 that drains a wide plain."""
    row, column = np.ogrid[:120, :200]
    return np.minimum(abs(column - 10), abs(column - 18)) - 0.5 * row + 100


@pytest.mark.parametrize(("column", "expected"), [(10, 10), (8, 10), (12, 10), (16, 18), (22, 18)])
def test_a_point_keeps_to_the_creek_beside_it_however_large_the_raster(column, expected):
    vast = np.full((1500, 1500), 500.0) - np.arange(1500)[:, None]
    vast[:121, :201] = np.pad(two_valleys(), (0, 1), constant_values=np.nan)
    for dem in (two_valleys(), vast):
        (outlet,) = outlets_of(write("z.tif", dem), [centre(100, column)])
        assert (outlet.x, outlet.y) == centre(100, expected)


def test_with_a_stream_area_a_point_goes_to_the_nearest_stream_of_that_size():
    (outlet,) = outlets_of(write("z.tif", two_valleys()), [centre(100, 10)], stream_area=0.5)
    assert (outlet.x, outlet.y) == centre(100, 18)


def test_a_point_that_passes_a_nearer_stream_is_told_so():
    log = Log()
    (outlet,) = outlets_of(write("z.tif", two_valleys()), [centre(100, 13.6)], log, accumulation="a.tif")
    creek, river = read("a.tif")[100, [10, 18]]
    assert outlet.total_km2 == pytest.approx(river)
    assert f"moved to a river of {river:.4g} km², though a stream of {creek:.4g} km² is nearer" in log.warnings[0]


def test_a_point_with_no_stream_in_reach_is_told_so():
    log = Log()
    outlets_of(write("z.tif", vee(101)), [centre(60, 10)], log)
    assert "Outlet 1 has no stream within 100 m, and gets only a small part of a slope" in log.warnings[0]


def wide_river(fall=0.0, noise=0.0):
    """For METRE_CELLS: water from column 100 to 150, fed by a valley to the north, with a ditch on every 40th row."""
    row, column = np.ogrid[:500, :251]
    bank = np.maximum(abs(column - 125) - 25, 0)
    land = 1 + 0.05 * bank + 0.02 * abs(row % 40 - 20)
    water = noise * np.random.default_rng(0).standard_normal(land.shape)
    dem = np.where(bank > 0, land, water) - fall * row
    dem[:200] = 1 + 0.05 * abs(column - 125) + 0.02 * (200 - row[:200])
    return write("z.tif", 100 + dem, transform=METRE_CELLS)


ON_THE_BANK, IN_THE_WATER = (
    [(500000.5 + column, 4999999.5 - row) for row, column in itertools.product((310, 335, 385), columns)]
    for columns in ((98, 151), (100, 150))
)
RIVER_KM2 = 0.049  # The valley has 200 rows of 251 cells.


@pytest.mark.parametrize("shape", [{}, {"fall": 0.001}, {"noise": 0.02}], ids=["level", "sloping", "rough"])
def test_a_gauge_on_the_bank_of_a_wide_river_gets_the_river(shape):
    log = Log()
    found = outlets_of(wide_river(**shape), ON_THE_BANK, log)
    assert min(outlet.total_km2 for outlet in found) >= RIVER_KM2
    assert max(outlet.moved_m for outlet in found) < 60
    assert any("lies on or beside open water or other level ground, and has moved" in text for text in log.warnings)
    assert outlets_of("z.tif", ON_THE_BANK, size=37) == found


@pytest.mark.parametrize("keywords", [{}, {"snap_distance": 0}, {"snap_distance": 10}, {"stream_area": 0.001}])
@pytest.mark.parametrize("fall", [0, 0.001])
def test_one_that_does_not_get_the_river_is_doubted(keywords, fall):
    catchments, places = Features(), ON_THE_BANK + IN_THE_WATER
    core.catchments_from_dem(wide_river(fall), catchments, outlets=places, options=Log().options(), **keywords)
    assert all(row["total_km2"] >= RIVER_KM2 or "outlet" in row["doubts"] for row in map(by_field, catchments))


def test_a_snap_distance_that_spans_the_water_lets_it_cross():
    found = outlets_of(wide_river(), ON_THE_BANK, snap_distance=100)
    assert min(outlet.total_km2 for outlet in found) >= RIVER_KM2


@pytest.mark.parametrize(("cell", "half_width"), [(30, 10), (10, 20), (1, 200)])
def test_a_point_in_a_very_wide_river_that_slopes_hears_of_its_main_flow(cell, half_width):
    row, column = np.ogrid[:400, -half_width - 20 : half_width + 21]
    bank = np.maximum(abs(column) - half_width, 0)
    dem = 100 + bank - 0.0002 * cell * row + np.maximum(200 - row, 0) * (0.1 + 0.01 * abs(column))
    path, log = write("z.tif", dem, transform=(500000, cell, 0, 5000000, 0, -cell)), Log()
    outlets_of(path, [(500000 + 20.5 * cell, 5000000 - 230.5 * cell)], log, snap_distance=3 * cell)
    assert any(f"move it to x {500000 + (half_width + 20.5) * cell:.10g}," in text for text in log.warnings)


def test_a_point_on_a_stream_that_enters_the_water_stays_there_and_hears_of_the_river():
    log = Log()
    (outlet,) = outlets_of(wide_river(0.001), [(500098.5, 4999699.5)], log)
    assert outlet.moved_m == 0
    assert 1000 < outlet.upstream_cells < 4000
    assert "which is 28 m away, move it to x 500125.5," in log.warnings[0]


def test_a_field_is_no_water_to_a_point_beside_its_ditch():
    dem = read(wide_river(0.001))
    dem[200:, 100] -= 1
    log = Log()
    (outlet,) = outlets_of(write("field.tif", dem, transform=METRE_CELLS), [(500104.5, 4999649.5)], log)
    assert outlet.x == 500100.5
    assert not any("level ground" in text for text in log.warnings)


def test_a_pond_behind_a_levee_is_not_the_river():
    dem = read(wide_river())
    dem[300:330, 60:90] = 100
    (outlet,) = outlets_of(write("pond.tif", dem, transform=METRE_CELLS), [(500080.5, 4999689.5)])
    assert outlet.moved_m <= 10
    assert outlet.total_km2 < 0.01


@pytest.mark.parametrize("levee", [100, 103, 106])
def test_nor_is_it_told_of_a_river_far_beyond_a_narrow_levee(levee):
    row, column = np.ogrid[:400, :400]
    dem = 100 - 0.0002 * row + np.maximum(200 - row, 0) * (0.1 + 0.01 * abs(column - 300))
    dem[:, levee : levee + 3] += 3
    log = Log()
    outlets_of(write("z.tif", dem, transform=METRE_CELLS), [(500040.5, 4999699.5)], log, snap_distance=0)
    assert not any("move it to x 500300" in text for text in log.warnings)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("cell", [(80, 28), (80, 27), (62, 92), (85, 33)])
def test_a_point_at_the_shore_of_a_lake_hears_of_the_rest_of_its_land(noise, cell):
    dem = vee(121)
    dem[60:101, 28:93] = dem[100, 60] + noise * np.random.default_rng(0).standard_normal((41, 65))
    catchments, log = Features(), Log()
    path = write("z.tif", dem)
    core.catchments_from_dem(path, catchments, outlets=[centre(*cell)], snap_distance=20, options=log.options())
    assert "outlet" in by_field(catchments[0])["doubts"]
    (warning,) = (text for text in log.warnings if "level ground" in text)
    # It names the outflow, or a flow that has nearly all of the 101 rows down to there.
    assert float(re.findall(r"([\d.]+) km²", warning)[1]) > 0.8 * 101 * 121e-4


@pytest.mark.parametrize("size", [0, 16])
def test_a_published_area_that_is_out_of_reach_is_found_farther_off(size):
    # The valley's stream drains 41 cells for each row, so 0.9 of 4,100 first at row 89. Ten rows are 100 m.
    log = Log()
    outlets_of(write("z.tif", vee(fall=0.1)), [centre(30, 20), centre(50, 20)], log, size, outlet_areas=[0.41, 5])
    assert "The nearest cell that fits, with 0.369 km², is 590 m away, at x 500205, y 4999105." in log.warnings[0]
    assert "No cell within 2 km fits it." in log.warnings[1]


def test_basins_finds_it_too_in_an_accumulation_of_cells():
    log = Log()
    core.drainage_from_dem(write("z.tif", vee(fall=0.1)), "a.tif", directions="d.tif")
    snapping = {"accumulation": "a.tif", "snap_distance": 50, "snap_rule": "area", "outlet_areas": [0.41]}
    core.label_basins("d.tif", None, outlets=[centre(30, 20)], options=log.options(), **snapping)
    assert "The nearest cell that fits, with 0.369 km², is 590 m away" in log.warnings[0]


def test_two_gauges_in_one_cell_are_both_listed_with_its_area():
    named = {"outlet_names": ["Old", "New"], "outlet_areas": [0.41, 0.4], "report": "r.html"}
    first, second = outlets_of(write("z.tif", vee(fall=0.1)), [centre(99, 20)] * 2, **named)
    assert (first.basin, second.basin) == (1, None)
    assert first.total_km2 == second.total_km2 == pytest.approx(0.41)
    page = Path("r.html").read_text(encoding="utf-8")
    assert re.search(r'<th>1</th><td class="words">New</td><td>41.0</td>.*<td>40.00</td><td>\+2%</td>', page)


def test_the_second_gauge_in_a_cell_is_held_to_its_own_published_area():
    log, settings = Log(), {"outlet_areas": [None, 5], "snap_distance": 0, "report": "r.html"}
    outlets_of(write("z.tif", vee(fall=0.1)), [centre(99, 20)] * 2, log, **settings)
    assert any(text.startswith("Outlet 2 should drain 5 km²") for text in log.warnings)
    assert Path("r.html").read_text(encoding="utf-8").count(">may be larger, outlet uncertain</td>") == 1


def test_gauges_get_the_same_catchments_when_their_sheet_is_joined_to_others(data):
    with open(data / "gauges/gauges.csv", encoding="utf-8") as file:
        places = [(float(row["lon"]), float(row["lat"])) for row in csv.DictReader(file) if row["dem"] == "N50E007.tif"]
    sheets = [str(data / "gauges" / f"{name}.tif") for name in ("N50E007", "N48E008", "N48E009", "N52E008")]
    gdal.BuildVRT("joined.vrt", sheets)
    alone, joined = (outlets_of(dem, places) for dem in (sheets[0], "joined.vrt"))
    assert [outlet.upstream_cells for outlet in joined] == [outlet.upstream_cells for outlet in alone]
