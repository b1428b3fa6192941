import numpy as np
import plain_hollows
import pytest
from grids import Features, Log, centre, dems, read, tile_sizes, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st

from flowtile import core
from flowtile.core.basins.measures import OF_CATCHMENTS

FIELDS = [measure.field for measure in OF_CATCHMENTS]
SITTER, OFFICIAL_KM2 = (2749025.6, 1244224.6), 74.4


def catchments(dem, size=0, **settings):
    found, log = Features(), Log()
    path = write("z.tif", dem) if isinstance(dem, np.ndarray) else dem
    core.catchments_from_dem(path, found, **settings, options=log.options(tile_size=size))
    return [dict(zip(FIELDS, values)) for _, *values in found], [text for text in log.warnings if "closed" in text]


def with_bowl(dem, row, column, depth, radius=6):
    rows, columns = np.ogrid[: dem.shape[0], : dem.shape[1]]
    return dem - depth * (1 - np.hypot(rows - row, columns - column) / radius).clip(0)


@given(dems(), tile_sizes, st.sampled_from([1, 10]))
def test_the_closed_hollows_are_those_of_the_plain_rule(dem, size, cells):
    terrain = plain_hollows.Terrain(dem)
    closed = [hollow for hollow in terrain.hollows if hollow.volume >= terrain.total_land(hollow) >= cells]
    settings = {"stream_area": cells * 1e-4, "directions": "d.tif", "keep_closed": True}
    catchments(dem, size, **settings)
    assert list(map(tuple, np.argwhere(read("d.tif") == 8))) == [hollow.bottom for hollow in closed]


@pytest.mark.parametrize("size", [0, 16])
def test_a_closed_valley_is_named_and_can_be_kept(size):
    dem, mouth = with_bowl(vee(), 15, 20, 40), {"outlets": [centre(119, 20)]}
    terrain = plain_hollows.Terrain(dem)
    (hollow,) = terrain.hollows
    km2 = terrain.total_land(hollow) * 1e-4
    (opened,), (warning,) = catchments(dem, size, **mouth)
    assert (opened["total_km2"], opened["closed_km2"]) == pytest.approx((0.492, km2))
    assert opened["doubts"] == "edge closed"
    depth = hollow.level - dem[15, 20]
    assert f"is {depth:.3g} m deep at x 500205, y 4999845, with {km2:.4g} km² of land above it." in warning
    assert warning.endswith("turn on keep_closed.")
    for kept in ({"keep_closed": True}, {"preparation": core.Preparation(sinks=[wkb("POINT", (15, 21))])}):
        (rest,), warnings = catchments(dem, size, **mouth, **kept)
        assert (rest["closed_km2"], rest["doubts"], warnings) == (0, "edge", [])
        assert rest["total_km2"] == pytest.approx(0.492 - km2, rel=0.01)


def test_one_above_another_counts_once_and_only_downstream():
    dem = with_bowl(with_bowl(vee(), 10, 20, 60), 30, 20, 90)
    terrain = plain_hollows.Terrain(dem)
    found, _ = catchments(dem, outlets=[centre(row, 20) for row in (3, 20, 119)], split="between", snap_distance=0)
    assert [row["closed_km2"] for row in found] == pytest.approx(
        [0, *(terrain.total_land(h) * 1e-4 for h in terrain.hollows)]
    )


def test_a_dammed_gorge_and_a_pit_with_little_land_are_not_closed():
    dem = with_bowl(vee(41, 10, 2), 5, 35, 200, radius=2)
    dem[110:112] += 40
    (found,), warnings = catchments(dem, outlets=[centre(119, 20)])
    assert (found["closed_km2"], warnings) == (0, [])


def test_kept_hollows_join_the_users_sinks_and_later_runs_take_them_as_meant():
    sinks = core.Preparation(sinks=[wkb("POINT", (80, 20))])
    found, _ = catchments(with_bowl(vee(), 15, 20, 40), keep_closed=True, preparation=sinks, directions="d.tif")
    assert len(found) == 3
    catchments(with_bowl(vee(), 15, 20, 40), keep_closed=True, directions="d.tif")
    log = Log()
    core.flow_accumulation("d.tif", "a.tif", options=log.options())
    assert not log.warnings


def test_the_sitter(data):
    (opened,), (warning,) = catchments(data / "karst/sitter_25m.tif", outlets=[SITTER])
    assert "closed" in opened["doubts"]
    assert "71" in warning.partition("The largest is ")[2][:4]
    assert opened["total_km2"] - opened["closed_km2"] == pytest.approx(OFFICIAL_KM2, rel=0.015)
    (kept,), warnings = catchments(data / "karst/sitter_25m.tif", outlets=[SITTER], keep_closed=True)
    assert kept["total_km2"] == pytest.approx(OFFICIAL_KM2, rel=0.015)
    assert not warnings


def test_big_tujunga_has_none(data):
    found, warnings = catchments(data / "dems/bigtujunga.tif")
    assert not warnings
    assert {row["closed_km2"] for row in found} == {0}


def test_a_trench_that_leads_water_past_a_kept_hollow_is_told():
    dem = with_bowl(vee(), 40, 20, 60, radius=8)
    beside_the_bottom = [wkb("LINESTRING", (5, 20), (28, 20), (40, 31), (55, 20), (119, 20))]
    burnt = core.Preparation(rivers=beside_the_bottom, burn_depth=30)
    _, (warning,) = catchments(dem, keep_closed=True, preparation=burnt, accumulation="a.tif")
    assert f"but after burning and breaching {read('a.tif')[40, 20]:.4g} km² end in it" in warning
    assert catchments(dem, keep_closed=True)[1] == []
