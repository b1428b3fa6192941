import numpy as np
import plain
import plain_terrain
import pytest
from grids import Log, dems, hills, read, stored, tile_sizes, tiles, valley_dem, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from osgeo import gdal

from flowtile import core
from flowtile.core.engine import limits

FILL_ONLY = core.Preparation(breach_distance=0)
both = pytest.mark.parametrize("routing", ["mfd", "dinf"])


def totals(dem, size=0, threads=2, place=(), **settings):
    path = write("z.tif", dem, **dict(place))
    greatest = core.multiflow_accumulation(
        path, "m.tif", **{"preparation": FILL_ONLY, "options": tiles(size, threads), **settings}
    )
    assert greatest == np.fmax.reduce(read("m.tif"), None, initial=0)
    return read("m.tif")


@both
@given(dems(), tile_sizes, st.sampled_from([1, 3]), st.sampled_from([0.3, 1.1, 5000]), st.sampled_from([10, 30]))
def test_totals_equal_the_plain_ones_and_the_outlets_add_up(routing, dem, size, threads, exponent, height):
    filled, place = plain.fill(dem), {"transform": (500000, 10, 0, 5000000, 0, -height)}
    codes = plain.direction(filled, True, 10, height)
    found = totals(dem, size, threads, place, routing=routing, exponent=exponent)
    assert_allclose(found, plain.split_flow(filled, codes, routing, exponent, None, 10, height)[0], rtol=1e-8)
    outlets = [cell for cell, below in plain.network(codes).items() if below is None]
    assert sum(found[cell] for cell in outlets) == pytest.approx(np.count_nonzero(dem == dem), rel=1e-12)


@both
def test_weights_units_a_sink_and_the_sea(routing):
    dem, weights, sink = hills(40, 50), np.random.default_rng(0).random((40, 50)), (12, 20)
    preparation = core.Preparation(sinks=[wkb("POINT", sink)], breach_distance=0, sea_level=490)
    found = totals(
        dem,
        16,
        routing=routing,
        weights=write("w.tif", weights),
        units="ha",
        include_self=False,
        preparation=preparation,
    )
    filled = plain.fill(dem, [sink])
    codes = plain.direction(filled, True, sinks=[sink], sea=plain_terrain.sea(dem, 490))
    assert (codes == plain.NODATA).any()
    assert_allclose(found, (plain.split_flow(filled, codes, routing, shares=weights)[0] - weights) * 0.01, atol=1e-10)


@both
def test_a_river_that_winds_along_a_tile_border_with_scratch_on_disk(routing, monkeypatch):
    dem = np.full((400, 8), 900.0)
    dem[np.arange(400), 3 + np.arange(400) % 2] = 500 - np.arange(400)
    expected, log = totals(dem, 400, routing=routing), Log()
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    assert_allclose(totals(dem, routing=routing, options=log.options(tile_size=4, threads=3)), expected, rtol=1e-12)
    assert any(line.startswith("Intermediates: 137 kB") for line in log.lines)
    assert log.fractions == sorted(log.fractions)


@both
def test_threads_that_take_many_turns_lose_nothing(routing):
    dem = hills(1200, 1200) + np.add.outer(np.arange(1200), np.arange(1200))
    assert_allclose(totals(dem, 24, 3, routing=routing), totals(dem, 1200, 1, routing=routing), rtol=1e-11)


def sca(dem, routing):
    core.wetness_indices(
        write("z.tif", dem), None, sca="s.tif", routing=routing, preparation=FILL_ONLY, options=tiles(32)
    )
    return read("s.tif")


@pytest.mark.parametrize(
    ("routing", "on_plane", "on_cone"), [("mfd", 0.07, 0.062), ("dinf", 0.06, 0.116), ("d8", 0.06, 0.452)]
)
def test_the_specific_catchment_area_of_a_plane_and_a_cone(routing, on_plane, on_cone):
    row, column = np.mgrid[:201, :201]
    angle = np.radians(20)
    # On a plane it is the distance to the divide, and on a cone half the distance to the top.
    plane = sca(-np.cos(angle) * row - np.sin(angle) * column, routing)[40:80, 120:160] / (
        10 * (row[40:80, :40] + 1) / np.cos(angle)
    )
    radius = 10 * np.hypot(row - 100, column - 100)
    cone = sca(-radius, routing)[(radius > 200) & (radius < 900)] / (radius[(radius > 200) & (radius < 900)] / 2)
    # The mean errors that the manual gives.
    assert np.abs(plane - 1).mean() < on_plane + 0.001
    assert np.abs(cone - 1).mean() < on_cone + 0.001


@pytest.mark.parametrize("routing", ["mfd", "dinf", "d8"])
@given(dems(), tile_sizes)
def test_the_indices_follow_their_formulas_and_are_finite(routing, dem, size):
    outputs = {kind: f"{kind}.tif" for kind in ("sca", "slope", "spi", "ls")}
    settings = {
        "routing": routing,
        "z_factor": 0.3,
        "min_slope": 0.01,
        "preparation": FILL_ONLY,
        "options": tiles(size),
    }
    core.wetness_indices(write("z.tif", dem), "w.tif", **outputs, **settings)
    filled = plain.fill(dem)
    area = 10 * plain.split_flow(filled, plain.direction(filled, True), routing)[0]
    slope = (
        0.3 * np.reshape([plain.steepest_facet(dem, cell)[0] for cell in np.ndindex(dem.shape)], dem.shape) + 0 * dem
    )
    tangent = np.maximum(slope, 0.01)
    ls = 1.4 * (area / 22.13) ** 0.4 * (np.sin(np.arctan(tangent)) / 0.0896) ** 1.3
    for name, expected in {
        "w": np.log(area / tangent),
        "sca": area,
        "slope": slope,
        "spi": area * tangent,
        "ls": ls,
    }.items():
        assert_allclose(read(f"{name}.tif"), expected, rtol=1e-6, atol=1e-9, err_msg=name)
        assert np.array_equal(np.isfinite(read(f"{name}.tif")), dem == dem)


@pytest.mark.parametrize("size", [0, 100])
def test_taudem(data, size):
    dem = data / "taudem/enogeofel.tif"
    core.wetness_indices(dem, None, slope="s.tif", routing="dinf", preparation=FILL_ONLY, options=tiles(size))
    published = read(data / "taudem/enogeoslp.tif")
    assert_allclose(read("s.tif")[published > 0], published[published > 0], atol=2e-6, rtol=2e-6)
    common = {"routing": "dinf", "preparation": FILL_ONLY, "options": tiles(size)}
    core.flow_direction(dem, "d.tif", resolve_flats=False)
    transform, crs = gdal.Open(str(dem)).GetGeoTransform(), gdal.Open(str(dem)).GetProjection()
    flats = write("flats.tif", stored("d.tif") == plain.UNDEFINED, transform=transform, crs=crs, dtype=np.uint8)
    core.multiflow_accumulation(dem, "f.tif", weights=flats, **common)
    core.multiflow_accumulation(dem, "a.tif", units="m2", **common)
    published = read(data / "taudem/enogeosca.tif")
    comparable = (read("f.tif") == 0) & (published > 0)
    # TauDEM divides by the cell's height: the step in latitude times the meridian's radius.
    sines = np.sin(np.radians(transform[3] + transform[5] * (np.arange(len(published)) + 0.5)))[:, None]
    heights = np.radians(-transform[5]) * 6335439.327 / (1 - 0.00669438 * sines**2) ** 1.5
    ratios = (read("a.tif") / heights / published)[comparable]
    assert comparable.sum() > 100_000
    assert np.mean(np.abs(ratios - 1) < 1e-5) > 0.99


def test_a_gap_gets_its_warning_here_too():
    dem, log = valley_dem(120), Log()
    dem[90:92, 19:22] = np.nan
    totals(dem, options=log.options())
    assert ["at a gap" in text or "at gaps" in text for text in log.warnings] == [True]


@pytest.mark.parametrize("fraction", [0.3, 0.5, 0.75, 0.9])
def test_cancel_at_any_stage(fraction):
    log = Log()
    log.cancelled = lambda: max(log.fractions, default=0) >= fraction
    with pytest.raises(core.Cancelled):
        totals(hills(300, 300), options=log.options(tile_size=32))


@pytest.mark.parametrize(
    ("algorithm", "settings", "cause"),
    [
        (core.multiflow_accumulation, {"exponent": 0}, "exponent is 0"),
        (core.multiflow_accumulation, {"routing": "d8"}, "not a routing"),
        (core.wetness_indices, {"exponent": np.inf}, "exponent is inf"),
        (core.wetness_indices, {"min_slope": -1}, "min_slope is -1"),
        (core.wetness_indices, {"z_factor": 0}, "z_factor is 0"),
    ],
)
def test_mistakes(algorithm, settings, cause):
    with pytest.raises(core.FlowtileError, match=cause):
        algorithm(write("z.tif", hills(5, 5)), "out.tif", **settings)
