import numpy as np
import plain
import pytest
from grids import Log, flow_files, networks, read, snake, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from osgeo import gdal

from flowtile import core


def length(directions, size=0, **settings):
    greatest = core.flow_length(directions, "l.tif", **{"encoding": "flowtile", "options": tiles(size), **settings})
    assert greatest == np.fmax.reduce(read("l.tif"), None, initial=0)
    return read("l.tif")


@given(networks(), tile_sizes, st.sampled_from([1, 3, 20]), st.booleans())
def test_all_three_equal_the_plain_ones(codes, size, threshold, weighted):
    (directions, totals), weights = (
        flow_files(codes),
        np.random.default_rng(0).random(codes.shape) if weighted else None,
    )
    common = {"weights": write("w.tif", weights)} if weighted else {}
    assert_allclose(length(directions, size, **common), plain.length_down(codes, None, weights)[0], rtol=1e-6)
    assert_allclose(length(directions, size, measure="up", **common), plain.length_up(codes, weights), rtol=1e-6)
    to_stream = plain.length_down(codes, plain.accumulation(codes) >= threshold, weights)[0]
    assert_allclose(length(directions, size, accumulation=totals, threshold=threshold, **common), to_stream, rtol=1e-6)


@pytest.mark.parametrize("measure", ["down", "up"])
def test_a_path_of_100_million_steps_keeps_its_length(measure):
    side, cell = 10_001, 0.3
    codes = np.zeros((side, side), np.uint8)
    codes[1::2] = 4
    codes[::2, -1] = codes[1::2, 0] = 6
    path = write("d.tif", codes, transform=(500000, cell, 0, 5000000, 0, -cell))
    assert core.flow_length(path, "l.tif", measure=measure, encoding="flowtile") == pytest.approx(
        (side**2 - 1) * cell, rel=1e-7
    )


def test_metres_on_lat_lon():
    east = write("d.tif", np.zeros(11, np.uint8), transform=(10, 0.001, 0, 60.0005, 0, -0.001), crs="EPSG:4326")
    assert length(east)[0, 0] == pytest.approx(558.0, abs=0.01)  # A degree of longitude at 60° is 55.800 km.


@pytest.mark.parametrize("size", [0, 77])
def test_taudem(data, size):
    directions, common = data / "taudem/enogeop.tif", {"size": size, "encoding": None}
    for name, settings in {
        "plen": {"measure": "up"},
        "dist": {"accumulation": data / "taudem/enogeosrc.tif", "threshold": 1},
        "dist1": {"accumulation": data / "taudem/enogeoad8.tif", "threshold": 200},
    }.items():
        published, ours = read(data / f"taudem/enogeo{name}.tif"), length(directions, **common, **settings)
        known = ~np.isnan(published)
        assert known.sum() > 50_000
        assert_allclose(ours[known], published[known], rtol=5e-6, err_msg=name)


@pytest.mark.parametrize("size", [2, 8])
@pytest.mark.parametrize("settings", [{}, {"measure": "up"}, {"accumulation": "a.tif", "threshold": 1}])
def test_a_loop_is_an_error_even_on_a_stream(size, settings):
    write("a.tif", [1, 1, 1, 9])
    with pytest.raises(core.FlowtileError, match="loop at row 0, column [12] "):
        length(write("d.tif", [0, 0, 4, 0], dtype=np.uint8), size, **settings)


def test_mistakes():
    (directions, totals), log = flow_files(snake(4, 5)[0]), Log()
    assert np.isnan(length(directions, accumulation=totals, options=log.options())).all()
    assert log.warnings == ["No cell reaches threshold: the greatest accumulation is 20. Lower it."]
    assert gdal.Open("l.tif").GetRasterBand(1).DataType == gdal.GDT_Float32
    for settings, cause in (
        ({"accumulation": write("small.tif", [1, 2])}, "not on the grid"),
        ({"weights": write("w.tif", -np.ones((4, 5)))}, "negative at row 0, column 0"),
        ({"measure": "sideways"}, "not a measure"),
    ):
        with pytest.raises(core.FlowtileError, match=cause):
            length(directions, **settings)
