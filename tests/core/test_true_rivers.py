"""What must hold whatever the rules of the preparation are: the judge is the ground, made up or real."""

import csv
import itertools
import re

import numpy as np
import pytest
from grids import Features, Log, by_field, centre, perched_valley, read, tile_sizes, tiles, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from flowtile import core
from flowtile.core import Preparation

GAUGE = (115, 25)
PERCHED_CELLS = 4290


def cells_at(dem, cell=GAUGE, size=0, **settings):
    (outlet,) = core.catchments_from_dem(
        write("z.tif", dem),
        None,
        outlets=[centre(*cell)],
        snap_distance=0,
        preparation=Preparation(**settings),
        options=tiles(size),
    ).outlets
    return outlet.upstream_cells


def totals(dem, log=None, **settings):
    preparation = Preparation(**{"breach_distance": 100, **settings})
    core.drainage_from_dem(dem, "a.tif", preparation=preparation, options=(log or Log()).options())
    return read("a.tif")


@pytest.mark.parametrize(("side_slope", "fall"), [(1, 0.1), (0.1, 0.02)])
@pytest.mark.parametrize(("pit", "road", "burnt", "sink"), list(itertools.product([False, True], repeat=4)))
def test_a_pit_a_road_a_burnt_stretch_and_a_sink_elsewhere_leave_the_area_alone(
    side_slope, fall, pit, road, burnt, sink
):
    dem = perched_valley(side_slope, fall)
    dem[60, 25] -= 10 * pit
    dem[80:82, 5:46] += 3 * road
    shapes = {
        "rivers": [wkb("LINESTRING", (10, 25), (60, 25))] if burnt else None,
        "sinks": [wkb("POINT", (50, 2))] if sink else None,
    }
    assert cells_at(dem, **shapes) == PERCHED_CELLS


@given(
    st.sampled_from([(1, 0.1), (0.3, 0.1), (0.3, 0.05)]),
    st.tuples(st.integers(10, 105), st.integers(20, 30), st.sampled_from([0, 0.5, 2, 10])),
    st.tuples(st.integers(45, 100), st.integers(1, 3), st.sampled_from([0, 1, 3, 5])),
    st.none() | st.tuples(st.integers(10, 60), st.integers(61, 119)),
    tile_sizes.filter(lambda size: size > 8),
)
def test_wherever_they_lie(valley, pit, road, stretch, size):
    dem = perched_valley(*valley)
    dem[pit[:2]] -= pit[2]
    dem[road[0] : road[0] + road[1], 5:46] += road[2]
    rivers = stretch and [wkb("LINESTRING", *((row, 25) for row in stretch))]
    assert cells_at(dem, size=size, rivers=rivers, sinks=[wkb("POINT", (50, 2))]) == PERCHED_CELLS


def test_a_road_that_ponds_water_over_the_divide_is_crossed_if_it_is_narrow_enough():
    dem = perched_valley(0.3, 0.1)
    dem[100:103, 5:46] += 9
    assert cells_at(dem) == cells_at(dem, barrier_width=30) == PERCHED_CELLS
    assert cells_at(dem, barrier_width=29) < PERCHED_CELLS / 2
    assert cells_at(dem, breach_distance=0) < PERCHED_CELLS / 2


def test_the_log_gives_the_deepest_cut_and_its_place():
    dem, log = vee(), Log()
    dem[60] += 4
    totals(write("z.tif", dem), log)
    assert "The deepest cut is 3.5 m, at x 500205, y 4999395. If no road" in "".join(log.lines)


@pytest.mark.parametrize("breach_distance", [0, 100])
def test_a_burnt_river_that_enters_at_the_edge_does_not_leave_there(breach_distance):
    river = [wkb("LINESTRING", (0, 40), (80, 40))]
    assert totals(write("z.tif", vee(81, 0.02, 0.02)), rivers=river, breach_distance=breach_distance)[-1, 40] == 9720


@pytest.mark.parametrize("order", [1, -1])
def test_a_burnt_river_that_crosses_the_dem_keeps_to_its_line_right_to_its_mouth(order):
    river = [wkb("LINESTRING", *[(0, 40), (100, 40), (110, 60), (119, 55)][::order])]
    found = totals(write("z.tif", vee(81, 0.02, 0.02)), rivers=river)
    assert found[-1, 55] == found.max() > 0.8 * found.size


@pytest.mark.parametrize("source", [0, 20])
@pytest.mark.parametrize("dune", [1, 4])
def test_a_burnt_river_leaves_through_high_ground_at_its_mouth(source, dune):
    dem = vee(81, 0.02, 0.02)
    dem[119] += dune
    assert totals(write("z.tif", dem), rivers=[wkb("LINESTRING", (source, 40), (125, 40))])[-1, 40] == 9720


def test_a_trench_is_no_fill_to_report():
    log = Log()
    totals(write("z.tif", perched_valley(0.1, 0.02)), log, rivers=[wkb("LINESTRING", (10, 25), (60, 25))])
    assert "The deepest fill is 0.08 m," in "".join(log.lines)  # In the low land beyond the head of the valley.


@pytest.mark.parametrize("offset", [0, 1, 3])
def test_a_sink_off_the_bottom_of_its_hollow_still_takes_all_of_it(offset):
    row, column = np.ogrid[:120, :41]
    dem = write("z.tif", vee() - 12 * np.exp(-((np.hypot(row - 60, column - 20) / 5) ** 2)))
    sink = {"sinks": [wkb("POINT", (60, 20 + offset))]}
    expected = totals(dem, breach_distance=0, **sink)[60, 20 + offset]
    assert totals(dem, **sink)[60, 20 + offset] == expected > 2400


def test_a_dem_clipped_to_its_basin_drains_as_one(data):
    sheet, gauge = data / "gauges/N44W072.tif", (-71.9861, 44.1539)
    (whole,) = core.catchments_from_dem(sheet, "c.gpkg", outlets=[gauge], options=Log().options()).outlets
    gdal.Warp("clipped.tif", str(sheet), cutlineDSName="c.gpkg")
    assert np.nanmax(totals("clipped.tif")) >= np.nanmax(totals("clipped.tif", breach_distance=0))
    assert np.nanmax(totals("clipped.tif")) > 0.98 * whole.upstream_cells


def test_no_river_is_sent_through_a_mountain(data):
    gauges, log = [(-71.9861, 44.1539), (-71.19, 44.436)], Log()
    found = core.catchments_from_dem(data / "gauges/N44W072.tif", None, outlets=gauges, options=log.options())
    assert [outlet.total_km2 for outlet in found.outlets] == pytest.approx([1023, 810], rel=0.02)
    assert float(re.search(r"deepest cut is (\d+)", "".join(log.lines))[1]) < 30


def test_the_streets_across_cole_creek_are_crossed(data):
    dem = data / "culverts/cole_creek_1m.tif"
    filled = np.nanmax(totals(dem, breach_distance=0))
    assert filled < np.nanmax(totals(dem)) < np.nanmax(totals(dem, breach_distance=200))
    # They are 4 to 5 m high. At 1 m, two of them lie over 100 cells from the deepest place in their ponds.
    assert core.prepare_dem(dem, "p.tif", preparation=Preparation(breach_distance=200)).greatest_rise < 2.5


@pytest.mark.parametrize("name", ["dems/bigtujunga.tif", "taudem/enogeo.tif", "karst/sitter_25m.tif"])
def test_rivers_keep_their_areas_under_a_grid_of_roads(data, name):
    dataset, heights = gdal.Open(str(data / name)), read(data / name)
    heights[35::70] += 3
    heights[:, 35::70] += 3
    roads = write("z.tif", heights, np.nan, dataset.GetGeoTransform(), dataset.GetProjection())
    before = totals(data / name)
    rivers = before >= 1000
    assert np.mean(np.abs(totals(roads)[rivers] / before[rivers] - 1) <= 0.2) > 0.88


def test_the_published_areas_of_362_gauges(data):
    with open(data / "gauges/gauges.csv", encoding="utf-8") as file:
        gauges = list(csv.DictReader(file))
    by_area, undoubted = [], {0: [], 4: []}
    for sheet, own in itertools.groupby(gauges, lambda gauge: gauge["dem"]):
        places, areas = zip(*(((float(g["lon"]), float(g["lat"])), float(g["area_km2"])) for g in own))
        common = {"outlets": places, "options": Log().options()}
        snapped = Features()
        core.catchments_from_dem(data / "gauges" / sheet, snapped, outlet_areas=areas, snap_distance=500, **common)
        by_area += [by_field(catchment)["area_ratio"] for catchment in snapped]
        for trials, ratios in undoubted.items():
            nearest = Features()
            core.catchments_from_dem(data / "gauges" / sheet, nearest, trials=trials, **common)
            ratios += [
                row["total_km2"] / areas[row["basin"] - 1] for row in map(by_field, nearest) if not row["doubts"]
            ]
    assert len(gauges) == 362
    assert sum(abs(ratio - 1) <= 0.1 for ratio in by_area) >= 226
    for trials, most_gross in ((0, 8), (4, 6)):
        assert sum(abs(ratio - 1) <= 0.1 for ratio in undoubted[trials]) >= 135
        assert sum(not 0.5 < ratio < 2 for ratio in undoubted[trials]) <= most_gross
