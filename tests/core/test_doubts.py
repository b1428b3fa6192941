from pathlib import Path

import numpy as np
import pytest
from grids import Features, Log, by_field, centre, perched_valley, read, vee, wkb, write

from flowtile import core


def doubted(dem, cell, crs="EPSG:32632", **settings):
    """The doubts, the flat share, the area ratio, and the warnings."""
    polygons, log = Features(), Log()
    path = write("z.tif", dem, crs=crs)
    core.catchments_from_dem(
        path, polygons, outlets=[centre(*cell)], report="r.html", options=log.options(), **settings
    )
    fields = by_field(polygons[0])
    return fields["doubts"], fields["flat_share"], fields["area_ratio"], log.warnings


def ditch_beside_a_river():
    dem = vee(61)
    dem[100, :30] -= 1
    return dem


def test_a_good_catchment_has_no_doubt_and_no_warning():
    assert doubted(perched_valley(1, 0.1), (115, 25)) == (None, 0, None, [])
    assert 'class="caution"' not in Path("r.html").read_text(encoding="utf-8")


def test_the_edge():
    doubts, *_, (warning,) = doubted(vee(), (100, 20))
    assert doubts == "edge"
    assert "Use a DEM that covers it all" in warning


@pytest.mark.parametrize("sea_level", [None, 0])
def test_a_collar_of_zeros_is_the_edge(sea_level):
    assert doubted(np.pad(vee()[40:], 10), (80, 30), preparation=core.Preparation(sea_level=sea_level))[0] == "edge"


def test_flat_land():
    dem = perched_valley(1, 0.1)
    dem[20:60, 15:36] = dem[59, 25]
    doubts, flat_share, _, (warning,) = doubted(dem, (115, 25))
    # All of the plain but the three cells that touch the lower river below it.
    assert (doubts, flat_share) == ("flat", pytest.approx((40 * 21 - 3) / 4290))
    assert warning.startswith("Outlet 1 drains land of which 20% is flat or filled")
    assert "give mapped rivers as rivers" in warning
    assert "may have drawn its divides" in Path("r.html").read_text(encoding="utf-8")


def test_no_crs():
    doubts, *_, (warning,) = doubted(perched_valley(1, 0.1), (115, 25), crs=None)
    assert doubts == "units"
    assert "Assign one" in warning


def test_a_much_larger_river_beside_the_outlet():
    doubts, *_, warnings = doubted(ditch_beside_a_river(), (100, 28), stream_area=0.03)
    assert doubts == "edge outlet"
    assert "within 2 cells of a river 1" in warnings[0]
    assert doubted(ditch_beside_a_river(), (100, 28), outlet_areas=[0.0463])[::2] == ("edge", pytest.approx(1))


@pytest.mark.parametrize("accumulation", [None, "a.tif"])
def test_basins_warns_of_that_river_too(accumulation):
    core.drainage_from_dem(write("z.tif", ditch_beside_a_river()), "a.tif", directions="d.tif")
    log, settings = Log(), {"accumulation": accumulation, "threshold": 300}
    core.label_basins("d.tif", None, outlets=[centre(100, 28)], options=log.options(), **settings)
    assert "within 2 cells of a river" in log.warnings[0]


def test_a_gauge_moves_no_farther_than_it_must_to_fit_its_area():
    dem = write("z.tif", perched_valley(1, 0.1))

    def place(km2):
        settings = {"outlet_areas": [km2], "snap_distance": 200, "accumulation": "a.tif", "options": Log().options()}
        (outlet,) = core.catchments_from_dem(dem, None, outlets=[centre(80, 25)], **settings).outlets
        return 80 + round((centre(80, 25)[1] - outlet.y) / 10)

    assert place(0.3) == 80
    river = read("a.tif")[:, 25]
    assert place(0.35) == np.flatnonzero(river >= 0.9 * 0.35)[0] > 80
    assert place(5) == 100
    doubts, _, area_ratio, (warning,) = doubted(perched_valley(1, 0.1), (80, 25), outlet_areas=[5], snap_distance=200)
    assert (doubts, area_ratio) == ("outlet", pytest.approx(river[100] / 5))
    assert "should drain 5 km²" in warning


def test_a_point_that_may_not_move_is_still_held_to_its_published_area():
    doubts, _, area_ratio, (warning,) = doubted(perched_valley(1, 0.1), (60, 25), outlet_areas=[5], snap_distance=0)
    assert (doubts, round(area_ratio, 2)) == ("outlet", 0.04)
    assert "should drain 5 km²" in warning


def test_with_no_points_each_doubt_is_said_once():
    polygons, log = Features(), Log()
    core.catchments_from_dem(write("z.tif", np.hstack([vee(), vee()])), polygons, options=log.options())
    assert [by_field(row)["doubts"] for row in polygons] == ["edge", "edge"]
    assert ["The same holds for 1 more catchment" in warning for warning in log.warnings] == [True]


def lake_in_a_valley():
    """Rows 60 to 90 are under water from column 8 to 32."""
    dem = vee()
    dem[60:91, 8:33] = dem[90, 20]
    return dem


def test_a_point_on_a_lake_hears_of_its_outflow_and_its_polygon_gets_it_all():
    doubts, *_, warnings = doubted(lake_in_a_valley(), (70, 11), accumulation="a.tif", snap_distance=0)
    own, whole = read("a.tif")[[70, 91], [11, 20]]
    assert "outlet" in doubts
    assert whole > 0.3
    assert (
        f"Outlet 1 lies on a lake or other level ground, and drains {own:.4g} km² of the {whole:.4g} km² at its "
        "outflow, x 500205, y 4999085."
    ) in warnings[0]
    shore = wkb("POLYGON", (59.5, 7.5), (59.5, 32.5), (90.5, 32.5), (90.5, 7.5), (59.5, 7.5))
    (lake,) = core.catchments_from_dem("z.tif", None, outlets=[shore], options=Log().options()).outlets
    assert lake.total_km2 == pytest.approx(whole, rel=0.03)
    assert (lake.x, lake.y) == centre(90, 20)


@pytest.mark.parametrize("cell", [(91, 20), (100, 20), (50, 20)])
def test_a_point_at_its_outflow_or_on_the_river_does_not(cell):
    assert not any("lake" in text for text in doubted(lake_in_a_valley(), cell)[-1])


def test_ground_at_a_lakes_height_far_below_it_is_not_its_outflow():
    dem = lake_in_a_valley()
    dem[91:105] += 8
    dem[105] = dem[90, 20] + abs(np.arange(41) - 20)
    warnings = doubted(dem, (70, 11), snap_distance=0, preparation=core.Preparation(breach_distance=0))[-1]
    assert not any("y 4998935" in text for text in warnings)
    assert any("on a lake" in text for text in warnings)
