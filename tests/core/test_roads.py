"""The bed under a road, and the crossings."""

from pathlib import Path

import culvert_gates
import numpy as np
import plain
import plain_roads
import plain_terrain
import pytest
from grids import METRE_CELLS, Features, Log, by_field, centre, dems, read, road, stored, tile_sizes, tiles, vee, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core import Preparation

AT_THE_DIALOG = {"breach_distance": -1, "culvert_reach": 10}
AT_THE_MOUTH = {"outlets": [(500080.5, 4999881.5)]}
COLE_CREEK_OUTLET = (748469.5, 4572068.5)
# Where the DEM shows a street across the creek, from the outlet up.
STREETS = [(748510, 4572232), (748596, 4572638), (748449, 4573035), (748274, 4573378), (748319, 4573638)]


def down_the_valley(first_row, last_row):
    line = f"LINESTRING (500080.5 {4999999.5 - first_row}, 500080.5 {4999999.5 - last_row})"
    return bytes(ogr.CreateGeometryFromWkt(line).ExportToWkb())


def road_file(dem=None):
    return write("road.tif", road() if dem is None else dem, transform=METRE_CELLS)


def delineated(path, log=None, size=0, keywords=(), **preparation):
    """The fields of the first catchment, and the crossings."""
    polygons, crossings = Features(), Features()
    settings = {"preparation": Preparation(**preparation), "options": (log or Log()).options(tile_size=size)}
    core.catchments_from_dem(path, polygons, crossings=crossings, **settings, **dict(keywords))
    return by_field(polygons[0]), crossings


@given(dems(), tile_sizes, st.sampled_from([2, 9]), st.sampled_from([0, 5]), st.sampled_from([35, 200]))
def test_crossings_equal_the_plain_ones(dem, size, stream_cells, distance, width):
    dem = dem + np.random.default_rng(0).random(dem.shape).astype(dem.dtype)
    crossings = Features()
    core.catchments_from_dem(
        write("z.tif", dem),
        None,
        crossings=crossings,
        directions="d.tif",
        stream_area=stream_cells * 1e-4,
        preparation=Preparation(breach_distance=distance, barrier_width=width),
        options=tiles(size),
    )
    breached = plain_terrain.breach(dem, distance, barrier_width=width)
    expected = plain_roads.crossings(dem, breached, stored("d.tif"), stream_cells, width)
    expected.sort(key=lambda crossing: (-np.float32(crossing[5] ** 2 * np.sqrt(crossing[3] * 1e-4)), crossing[0]))
    assert len(crossings) == len(expected)
    for rank, (inlet, outlet, kind, cells, crest, cover) in enumerate(expected, start=1):
        line, *values = crossings[rank - 1]
        assert line.GetPoints() == [centre(*inlet), centre(*outlet)]
        toes = [float(dem[inlet]), float(dem[outlet])]
        slope = (toes[0] - toes[1]) / line.Length()
        assert values[:2] == [rank, kind]
        assert values[2:] == pytest.approx(
            [cells * 1e-4, line.Length(), slope, *toes, crest, cover], rel=1e-5, abs=1e-5
        )


@given(dems(), tile_sizes, st.sampled_from([3, 30]))
def test_breaching_on_fine_cells_equals_the_plain_one(dem, size, distance):
    path = write("z.tif", dem, transform=METRE_CELLS)
    core.prepare_dem(path, "p.tif", preparation=Preparation(breach_distance=distance), options=tiles(size))
    assert_array_equal(read("p.tif"), plain.fill(plain_terrain.breach(dem, distance, metres=1)))


@pytest.mark.parametrize("size", [7, 64])
@pytest.mark.parametrize("bridge", [5, 10, 15])
def test_a_cut_instead_of_a_way_up_to_the_edge_equals_the_plain_one(bridge, size):
    dem = vee(9, 1, 0.003)
    dem[58 : 58 + bridge] = 104
    core.prepare_dem(write("z.tif", dem), "p.tif", options=tiles(size))
    assert_array_equal(read("p.tif"), plain.fill(plain_terrain.breach(dem, 100)))
    assert (read("p.tif") < dem).any() == (bridge <= 57 / 4)


@pytest.mark.parametrize("size", [0, 32])
@pytest.mark.parametrize(("kind", "settings"), [("cut", {}), ("culvert", {"culverts": [down_the_valley(71, 50)]})])
def test_the_crossing_of_a_road_by_hand(kind, settings, size):
    fields, crossings = delineated(road_file(), size=size, keywords=AT_THE_MOUTH, **settings)
    line, rank, found_kind, km2, metres, slope, inlet, outlet, crest, cover = crossings[0]
    assert line.GetPoints() == [(500080.5, 4999949.5), (500080.5, 4999928.5)]
    assert (rank, found_kind, metres) == (1, kind, line.Length())
    assert km2 == pytest.approx(161 * 60 / 1e6, rel=0.1)
    assert [slope, inlet, outlet, crest, cover] == pytest.approx([0.01, 100.69, 100.48, 103.59, 2.9], abs=1e-4)
    assert len(crossings) == 1
    assert fields["path_slope"] > 0.01


IN_PIECES = [down_the_valley(58, 50), down_the_valley(60, 62), down_the_valley(58, 60), down_the_valley(71, 62)]


@pytest.mark.parametrize("reach", [0, 10])
def test_a_culvert_in_pieces_is_one(reach):
    log = Log()
    _, (whole,) = delineated(
        road_file(), None, 0, AT_THE_MOUTH, culverts=[down_the_valley(50, 71)], culvert_reach=reach
    )
    _, (joined,) = delineated("road.tif", log, 16, AT_THE_MOUTH, culverts=IN_PIECES, culvert_reach=reach)
    assert (joined[0].GetPoints(), joined[1:]) == (whole[0].GetPoints(), whole[1:])
    assert not [text for text in log.warnings if "culverts" in text]


@pytest.mark.parametrize("second", [(50, 71), (71, 90)], ids=["side by side", "meeting in the ditch"])
def test_other_culverts_that_share_an_end_stay_apart(second):
    culverts = [down_the_valley(50, 71), down_the_valley(*second)]
    _, crossings = delineated(road_file(), keywords=AT_THE_MOUTH, culverts=culverts)
    assert [crossing[4] for crossing in crossings] == [21, second[1] - second[0]]


def along_the_road(metres):
    line = f"LINESTRING ({500080.5 + metres} 4999939.5, 500080.5 4999939.5)"
    return bytes(ogr.CreateGeometryFromWkt(line).ExportToWkb())


def test_a_pipe_from_the_side_takes_no_crossings_place():
    _, crossings = delineated(road_file(), keywords=AT_THE_MOUTH, culverts=[along_the_road(10)])
    assert (crossings[0][2], crossings[0][-1]) == ("cut", pytest.approx(2.9))


@pytest.mark.parametrize("lengths", [[10], [25], [25, -25]], ids=["short", "long", "both ways"])
def test_pipes_from_the_side_do_not_part_a_culvert(lengths):
    culverts = [*map(along_the_road, lengths), down_the_valley(50, 60), down_the_valley(60, 71)]
    _, crossings = delineated(road_file(), keywords=AT_THE_MOUTH, culverts=culverts, breach_distance=0)
    assert (crossings[0][2], crossings[0][4]) == ("culvert", 21)


def test_a_culvert_beside_a_burnt_river_is_listed_once_with_the_rivers_area():
    beside = bytes(ogr.CreateGeometryFromWkt("LINESTRING (500081.5 4999949.5, 500081.5 4999928.5)").ExportToWkb())
    settings = {"keywords": AT_THE_MOUTH, "rivers": [down_the_valley(0, 119)], "breach_distance": 0}
    _, (burnt,) = delineated(road_file(), **settings)
    _, (given,) = delineated("road.tif", culverts=[beside], **settings)
    assert (burnt[2], given[2]) == ("cut", "culvert")
    assert given[3] == pytest.approx(burnt[3], rel=0.1)


def test_a_pit_just_inside_the_edge_is_no_dam():
    dem, log = vee(), Log()
    dem[118, 20] -= 3
    _, crossings = delineated(write("z.tif", dem), log)
    assert not crossings
    assert not [text for text in log.warnings if "dammed" in text]


def test_water_that_goes_over_the_top_is_a_spill_and_given_directions_cannot_tell():
    dem = vee()
    dem[60] += 3
    _, (spill,) = delineated(write("z.tif", dem), keywords={"directions": "d.tif"}, breach_distance=0)
    _, (given,) = delineated("z.tif", keywords={"given_directions": "d.tif"})
    assert (spill[2], given[2]) == ("spill", None)
    assert spill[3:] == given[3:]
    assert spill[-1] == pytest.approx(2.5)


def test_a_coarse_dem_lists_no_noise_and_says_so():
    dem, log = vee(), Log()
    dem[60] += 3
    _, crossings = delineated(write("z.tif", dem, transform=(500000, 30, 0, 5000000, 0, -30)), log)
    assert not crossings
    assert any("too coarse to show roads" in line for line in log.lines)


@pytest.mark.parametrize("size", [0, 32])
@pytest.mark.parametrize("way", ["cut", "spill", "culvert", "given", "mapped", "in pieces"])
def test_the_crest_of_a_road_stays_dry(way, size):
    settings = {
        "spill": {"preparation": Preparation(breach_distance=0), "stream_area": 0.002},  # The crest is no stream.
        "culvert": {"preparation": Preparation(culverts=[down_the_valley(50, 70)])},
        "given": {"directions": "d.tif"},
        "mapped": {"preparation": Preparation(rivers=[down_the_valley(0, 119)]), "mapped_only": True},
        "in pieces": {
            "preparation": Preparation(rivers=[down_the_valley(60, 0), down_the_valley(60, 119)]),
            "mapped_only": True,
        },
    }.get(way, {})
    core.drainage_from_dem(road_file(), "a.tif", directions="d.tif", preparation=Preparation(breach_distance=100))
    core.height_above_drainage("road.tif", "h.tif", rise=0.5, depth="f.tif", options=tiles(size), **settings)
    depths = read("f.tif")
    assert not (depths[56:65] > 0).any()
    assert_allclose(depths[[30, 90], 80], 0.5, atol=1e-4)
    assert way == "spill" or read("h.tif")[60, 80] == pytest.approx(2.9, abs=1e-4)  # That one turns back at the road.


def test_with_no_barrier_width_the_bed_is_the_ground():
    preparation = Preparation(barrier_width=0, culverts=[down_the_valley(50, 70)])
    core.height_above_drainage(road_file(), "h.tif", preparation=preparation)
    assert read("h.tif")[60, 80] == 0


def test_a_pit_does_not_spread_down_the_stream():
    dem = vee()
    dem[40, 20] -= 9
    core.height_above_drainage(write("z.tif", dem), "h.tif", preparation=Preparation(barrier_width=50))
    assert read("h.tif")[[38, 40, 45, 50], 20].tolist() == [0, 0, 0, 0]


def test_a_click_on_kept_rasters_has_the_bed_and_the_crossings_of_the_whole():
    outlets = {"outlets": [(500080.5, 4999937.5)], "snap_distance": 0, "stream_area": 0.001}  # On the road.
    whole = delineated(road_file(), size=16, keywords={**outlets, "directions": "d.tif", "accumulation": "a.tif"})
    kept = delineated(
        "road.tif", size=16, keywords={**outlets, "given_directions": "d.tif", "given_accumulation": "a.tif"}
    )
    assert kept[0] == pytest.approx(whole[0])
    assert [crossing[3:] for crossing in kept[1]] == [pytest.approx(crossing[3:]) for crossing in whole[1]] != []


def test_the_report_draws_the_bed_and_the_ground():
    delineated(road_file(), keywords={**AT_THE_MOUTH, "report": "r.html"})
    assert "ground" in Path("r.html").read_text(encoding="utf-8")


def test_a_culvert_that_ends_up_the_sides_of_its_road_needs_a_reach():
    log, ponds, culverts = Log(), {}, [down_the_valley(52, 68)]
    for reach in (0, 10):
        ponds[reach] = Features()
        preparation = Preparation(culverts=culverts, culvert_reach=reach)
        core.depressions_from_dem(road_file(), ponds[reach], preparation=preparation, options=log.options())
    assert (len(ponds[0]), len(ponds[10])) == (1, 0)
    (warning,) = (text for text in log.warnings if "culverts" in text)
    assert "x 500080.5, y 4999947.5" in warning
    assert "set culvert_reach to 10" in warning


@pytest.mark.parametrize(("breach_distance", "fall"), [(100, 0.003), (0, 0.01)])
def test_a_clipped_channel_does_not_run_backwards_from_a_bridge_unsaid(breach_distance, fall):
    dem, log = vee(41, 1, fall), Log()
    dem[58:63] = np.maximum(dem[58:63], 104)
    fields, crossings = delineated(
        write("z.tif", dem), log, keywords={"outlets": [centre(118, 20)]}, breach_distance=breach_distance
    )
    dams = [text for text in log.warnings if "is dammed at x 500205, y 4999445" in text]
    assert (fields["total_km2"] > 0.45, len(dams)) == ((True, 0) if breach_distance else (False, 1))
    assert crossings[0][2] == ("cut" if breach_distance else "spill")


def test_cole_creek_is_whole_and_its_five_streets_lead_the_crossings(data):
    path, log = data / "culverts/cole_creek_1m.tif", Log()
    fields, crossings = delineated(path, log, keywords={"outlets": [COLE_CREEK_OUTLET]}, **AT_THE_DIALOG)
    assert [fields["total_km2"], fields["path_slope"], fields["tc_hours"]] == pytest.approx(
        [0.169, 0.0033, 1.2], rel=0.1
    )
    for street in STREETS:
        point = ogr.CreateGeometryFromWkt("POINT ({} {})".format(*street))
        assert min(line.Distance(point) for line, *_ in crossings[:5]) < 5
    assert not [text for text in log.warnings if "dammed" in text]


def test_a_script_is_warned_that_the_last_street_turns_cole_creek_off_the_dem(data):
    log = Log()
    fields, crossings = delineated(data / "culverts/cole_creek_1m.tif", log, keywords={"outlets": [COLE_CREEK_OUTLET]})
    assert fields["total_km2"] < 0.02
    assert "is dammed at x 748604.5, y 4572300.5" in log.warnings[0]
    assert crossings[0][-1] == pytest.approx(4, abs=0.1)


def test_the_streets_over_cole_creek_stay_dry(data):
    path = data / "culverts/cole_creek_1m.tif"
    settings = {"stream_area": 0.01, "rise": 1, "preparation": Preparation(**AT_THE_DIALOG)}
    core.height_above_drainage(path, "h.tif", depth="f.tif", **settings)
    depths = read("f.tif")
    to_cell = gdal.InvGeoTransform(gdal.Open(str(path)).GetGeoTransform())
    for street in STREETS:
        column, row = map(int, gdal.ApplyGeoTransform(to_cell, *street))
        assert not (depths[row - 3 : row + 4, column - 15 : column + 16] > 0).any()
    assert np.count_nonzero(depths > 0) > 10_000


def test_the_registered_culverts_of_oostrum(data):
    register = data / "culverts/oostrum.gpkg"
    registered = [bytes(line.ExportToWkb()) for line in culvert_gates.shapes_in(register, "culverts")]
    for culverts, least in ((None, 20), (registered, 36)):
        preparation = Preparation(culverts=culverts, **AT_THE_DIALOG)
        core.drainage_from_dem(data / "culverts/oostrum_2m.tif", "a.tif", directions="d.tif", preparation=preparation)
        assert sum(culvert_gates.passed("d.tif", "a.tif", register)) >= least
    _, crossings = delineated(data / "culverts/oostrum_2m.tif", culverts=registered, **AT_THE_DIALOG)
    # This pipe ends at a stream of five times its size.
    point = ogr.CreateGeometryFromWkt("POINT (198711 392920)")
    side_pipe = min(crossings, key=lambda crossing: crossing[0].Distance(point))
    assert side_pipe[2:4] == ("culvert", pytest.approx(0.92, rel=0.2))
