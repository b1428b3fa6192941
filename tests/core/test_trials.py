"""Trials: the noise, and the range of areas that it gives."""

from pathlib import Path

import numpy as np
import pytest
from grids import UTM, Features, Log, by_field, centre, hills, perched_valley, read, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowtile import core
from flowtile.core.rasters.grid import Grid
from flowtile.core.terrain.noise import Noise


def noise_of(shape, trial=1, deviation=1.0, transform=UTM, top=0, left=0):
    noise = np.zeros(shape, np.float32)
    Noise(trial, deviation).add_to(noise, Grid(*shape, transform, ""), top, left)
    return noise


def test_the_noise_has_its_deviation_everywhere_and_is_smooth_over_a_few_cells():
    noise = noise_of((1200, 1200), deviation=1.5)
    assert abs(noise.mean()) < 0.03
    assert noise.reshape(300, 4, 300, 4).std(axis=(0, 2)) == pytest.approx(np.full((4, 4), 1.5), rel=0.02)

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    # Under a Gaussian of 2.3 cells, the correlation at a lag is exp(-(lag / 4.6)²).
    for lag, expected in ((1, 0.95), (4, 0.47), (20, 0)):
        assert correlation(noise[lag:], noise[:-lag]) == pytest.approx(expected, abs=0.04)
        assert correlation(noise[:, lag:], noise[:, :-lag]) == pytest.approx(expected, abs=0.04)
    assert abs(correlation(noise, noise_of((1200, 1200), trial=2))) < 0.02


@given(*[st.integers(0, 30)] * 2, *[st.integers(1, 20)] * 2, st.sampled_from([(-7.5, 7.5), (-1e5, -3e5), (5e5, 5e6)]))
def test_the_noise_depends_only_on_the_place(top, left, height, width, corner):
    west, north = corner
    whole = noise_of((50, 50), transform=(west, 5, 0, north, 0, -5))[top : top + height, left : left + width]
    assert_array_equal(noise_of(whole.shape, transform=(west, 5, 0, north, 0, -5), top=top, left=left), whole)
    assert_array_equal(noise_of(whole.shape, transform=(west + 5 * left, 5, 0, north - 5 * top, 0, -5)), whole)


def catchments_of(dem, log=None, size=0, **keywords):
    catchments = Features()
    core.catchments_from_dem(dem, catchments, options=(log or Log()).options(tile_size=size), **keywords)
    return [by_field(catchment) for catchment in catchments]


OUTLETS = [centre(20, 60), centre(70, 15), wkb("LINESTRING", (50, 5), (55, 80)), centre(62, 41)]


@pytest.mark.parametrize("size", [0, 23])
@pytest.mark.parametrize("keywords", [{}, {"split": "between", "stream_area": 0.01}, {"outlet_areas": [0.1] * 4}])
def test_the_range_is_that_of_separate_runs_on_noisy_copies(size, keywords):
    dem = hills(90, 90)
    copies = [dem, *(dem + noise_of(dem.shape, trial, 2.0) for trial in (1, 2, 3))]
    runs = [
        core.catchments_from_dem(write("z.tif", copy), None, outlets=OUTLETS, options=Log().options(), **keywords)
        for copy in copies
    ]
    areas = np.array([[outlet.total_km2 for outlet in run.outlets] for run in runs])
    found = catchments_of(write("z.tif", dem), size=size, outlets=OUTLETS, trials=3, dem_error=2, **keywords)
    assert [row["total_km2"] for row in found] == pytest.approx(areas[0])
    assert [row["least_km2"] for row in found] == pytest.approx(areas.min(axis=0))
    assert [row["most_km2"] for row in found] == pytest.approx(areas.max(axis=0))
    moved = (np.abs(areas / areas[0] - 1) > 0.1).any(axis=0)
    assert moved.any()
    assert ["unsteady" in (row["doubts"] or "") for row in found] == moved.tolist()


def test_trials_change_nothing_else():
    dem = write("z.tif", hills(90, 90))
    without = catchments_of(dem, outlets=OUTLETS, accumulation="a.tif")
    with_trials = catchments_of(dem, outlets=OUTLETS, accumulation="b.tif", trials=2, dem_error=2)
    assert_array_equal(read("a.tif"), read("b.tif"))
    for before, after in zip(without, with_trials):
        assert (before["least_km2"], before["most_km2"]) == (None, None)
        assert {field for field in before if before[field] != after[field]} <= {"least_km2", "most_km2", "doubts"}


def valley_with_a_plain():
    dem = perched_valley(1, 0.1)
    dem[20:60, 15:36] = dem[59, 25]
    return write("z.tif", dem)


@pytest.mark.parametrize(
    "keywords", [{}, {"snap_distance": 0}, {"split": "links"}], ids=["snapped", "on its cell", "by link"]
)
def test_a_plain_inside_firm_divides_is_flat_but_steady(keywords):
    outlet = {"outlets": [centre(115, 25)], "stream_area": 0.3, **keywords}
    assert catchments_of(valley_with_a_plain(), **outlet)[0]["doubts"] == "flat"
    log = Log()
    (row,) = catchments_of("z.tif", log, trials=4, report="r.html", **outlet)
    assert (row["doubts"], log.warnings) == (None, [])
    assert "4 trials added noise of 0.08 m, chosen from the size of the cells." in " ".join(log.lines)
    assert any(line.startswith("1 of 1 catchment stayed within 10% in every trial.") for line in log.lines)
    assert "In the trials (" in Path("r.html").read_text(encoding="utf-8")


def test_a_divide_that_is_lower_than_the_noise_is_unsteady():
    log = Log()
    dem = write("z.tif", perched_valley(0.01, 0.01))
    (row,) = catchments_of(dem, log, outlets=[centre(115, 25)], trials=2, dem_error=0.5, report="r.html")
    assert "unsteady" in row["doubts"]
    assert any(
        f"but from {row['least_km2']:.4g} to {row['most_km2']:.4g} km² in the trials" in text for text in log.warnings
    )
    assert "Its area moved by over 10%" in Path("r.html").read_text(encoding="utf-8")


def test_with_no_outlets_each_river_is_tried():
    rows = catchments_of(write("z.tif", np.hstack([vee(), vee()])), trials=2)
    assert [(row["least_km2"], row["most_km2"]) for row in rows] == [pytest.approx((0.492, 0.492), rel=0.03)] * 2


def test_the_error_is_in_the_dems_unit_and_spares_the_sea():
    dem = np.maximum(hills(90, 90) - 490, 0)
    common = {"outlets": OUTLETS[:1], "trials": 2, "preparation": core.Preparation(sea_level=0)}
    (in_metres,) = catchments_of(write("z.tif", dem), dem_error=1, **common)
    (in_quarters,) = catchments_of(write("q.tif", 4 * dem), dem_error=4, z_factor=0.25, **common)
    assert in_metres["least_km2"] < in_metres["most_km2"]
    assert (in_quarters["least_km2"], in_quarters["most_km2"]) == (in_metres["least_km2"], in_metres["most_km2"])


def test_trials_show_progress_and_hear_cancel(folder):
    dem, log = write("z.tif", hills(90, 90)), Log()
    catchments_of(dem, log, size=30, trials=5)
    assert log.fractions == sorted(log.fractions)
    assert max(np.diff(log.fractions)) < 0.05

    log = Log()
    log.cancelled = lambda: bool(log.fractions) and log.fractions[-1] > 0.5
    with pytest.raises(core.Cancelled):
        core.catchments_from_dem(dem, "c.gpkg", trials=5, options=log.options(tile_size=30, scratch_folder=folder))
    assert log.fractions[-1] < 0.55
    assert [path.name for path in folder.iterdir()] == ["z.tif"]


@pytest.mark.parametrize("keywords", [{"trials": -1}, {"trials": 1.5}, {"trials": 101}, {"trials": 1, "dem_error": 0}])
def test_bad_settings_are_refused(keywords):
    with pytest.raises(core.FlowtileError, match=f"{list(keywords)[-1]}.? is .*Give a"):
        catchments_of(write("z.tif", vee()), **keywords)


def test_settings_that_can_have_no_effect_are_warned_of():
    log = Log()
    catchments_of(write("z.tif", vee()), log, dem_error=1, directions="d.tif")
    (row,) = catchments_of("z.tif", log, trials=2, given_directions="d.tif")
    assert row["least_km2"] is None
    assert sum("has no effect while" in text or "is not used, since" in text for text in log.warnings) == 2
