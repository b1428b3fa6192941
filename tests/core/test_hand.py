import numpy as np
import plain
import plain_terrain
import pytest
from grids import Log, dems, networks, read, tile_sizes, tiles, valley_dem, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from flowtile import core

KM2 = 1e-4


@given(dems(), tile_sizes, st.sampled_from([1, 3, 30]))
def test_from_a_raw_dem(dem, size, cells):
    settings = {"stream_area": cells * KM2, "preparation": core.Preparation(gap_width=1, breach_distance=3)}
    core.height_above_drainage(write("z.tif", dem), "h.tif", distance="l.tif", options=tiles(size), **settings)
    own = plain_terrain.bridge(dem, 1)
    codes = plain.direction(plain.fill(plain_terrain.breach(own, 3)), True)
    wet = plain.accumulation(codes) >= cells
    assert_allclose(read("h.tif"), plain.hand(own, codes, wet), rtol=1e-6)
    assert_allclose(read("l.tif"), plain.length_down(codes, wet)[0], rtol=1e-6)


@given(networks(), tile_sizes, st.sampled_from([1, 3, 30]))
def test_with_given_directions(codes, size, cells):
    dem = np.random.default_rng(0).integers(0, 99, codes.shape)
    flow = {"directions": write("d.tif", codes), "encoding": "flowtile", "stream_area": cells * KM2}
    core.height_above_drainage(write("z.tif", dem), "h.tif", options=tiles(size), **flow)
    assert_array_equal(read("h.tif"), plain.hand(dem, codes, plain.accumulation(codes) >= cells))


def test_heights_are_the_dems_own_and_in_its_unit():
    gdal.Translate(
        "packed.tif", write("z.tif", valley_dem(60) * 10, dtype=np.int16), options="-a_scale 0.1 -a_offset 7"
    )
    log, river = Log(), core.Preparation(rivers=[wkb("LINESTRING", (0, 20), (59, 20))])
    found = core.height_above_drainage("packed.tif", "h.tif", preparation=river, options=log.options())
    assert_allclose(read("h.tif")[30, 18:23], [2.5, 1, 0, 1, 2.5])
    assert found.stream_area == 0.015
    assert any(line.startswith("Streams begin at 0.015 km², about 150 cells, chosen") for line in log.lines)


def test_mistakes():
    dem, log = write("z.tif", [4, 3, 2, 1]), Log()
    core.height_above_drainage(dem, "h.tif", stream_area=1, options=log.options())
    assert log.warnings == ["No cell reaches stream_area: the greatest accumulation is 0.0004 km². Lower it."]
    assert np.isnan(read("h.tif")).all()
    for settings, cause in (
        ({"stream_area": 0}, "stream_area is 0"),
        ({"directions": write("small.tif", [0, 0])}, "not on the grid"),
        ({"directions": write("loop.tif", [0, 0, 4, 0]), "encoding": "flowtile"}, "loop at row 0, column 1"),
    ):
        with pytest.raises(core.FlowtileError, match=cause):
            core.height_above_drainage(dem, "h.tif", **settings)
