import numpy as np
import plain
import pytest
from grids import Log, dems, hills, read, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowtile import core
from flowtile.core.engine import driver, limits
from flowtile.core.engine.scratch import TileStore
from flowtile.core.flow import sweep
from flowtile.core.jobs import plan
from flowtile.core.rasters.blocks import BlockAssembler
from flowtile.core.rasters.geotiff import Encoder, GeoTiff
from flowtile.core.rasters.outputs import FileOutput

FILL_ONLY = core.Preparation(breach_distance=0)


@pytest.fixture(scope="module", autouse=True)
def small_waves():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "CELLS_PER_WAVE", 0)
        patch.setattr(sweep, "TILES_PER_THREAD", 1)
        patch.setattr(plan, "WHOLE_BLOCKS", 1)
        yield


def totals(dem, options, output="m.tif", **settings):
    core.multiflow_accumulation(write("z.tif", dem), output, preparation=FILL_ONLY, options=options, **settings)
    return read(output)


@given(dems(), tile_sizes, st.sampled_from([1, 2, 3]), st.sampled_from(["mfd", "dinf"]))
def test_totals_equal_the_plain_ones(dem, size, threads, routing):
    filled = plain.fill(dem)
    expected = plain.split_flow(filled, plain.direction(filled, True), routing)[0]
    assert_allclose(totals(dem, tiles(size, threads), routing=routing), expected, rtol=1e-8)


def test_a_river_from_low_tiles_through_high_ones():
    dem = np.repeat(1000.0 + 10 * np.arange(120), 40).reshape(120, 40)
    dem[:, 20] = 500 - np.arange(120)  # The gorge falls as the land rises.
    expected = plain.split_flow(dem, plain.direction(dem, True), "mfd")[0]
    assert_allclose(totals(dem, tiles(8)), expected, rtol=1e-8)


def test_every_run_gives_the_same_digits():
    dem = hills(600, 600) + np.add.outer(np.arange(600), np.arange(600))
    first = totals(dem, tiles(100, 3))
    for _ in range(3):
        assert_array_equal(totals(dem, tiles(100, 3)), first)


@pytest.mark.parametrize("turns", range(4))
def test_scratch_space_serves_again_whichever_way_the_land_falls(monkeypatch, turns):
    dem = np.rot90(hills(1280, 128) + 3 * np.arange(1280, dtype=np.float32)[:, None], turns)
    expected = totals(dem, tiles(1280))
    places_of_totals, put, log = [], TileStore.put, Log()

    def noting_put(spool, place, array):
        if spool.dtype == np.float64:
            places_of_totals.append(place)
        put(spool, place, array)

    monkeypatch.setattr(TileStore, "put", noting_put)
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    assert_allclose(totals(dem, log.options(tile_size=64, threads=2)), expected, rtol=1e-11)
    assert len(places_of_totals) == 40
    assert max(places_of_totals) < 12
    assert log.fractions == sorted(log.fractions)


@pytest.mark.parametrize(("output", "creation_options"), [("m.tif", ["TILED=NO"]), ("m.img", [])])
def test_a_file_in_strips_gets_its_tiles_row_by_row(monkeypatch, output, creation_options):
    corners, add = [], BlockAssembler.add
    monkeypatch.setattr(BlockAssembler, "add", lambda self, *part: corners.append(part[:2]) or add(self, *part))
    dem = hills(96, 96) + 3 * np.arange(96)
    found = totals(dem, Log().options(tile_size=16, creation_options=creation_options), output)
    assert corners[-36:] == [(top, left) for top in range(0, 96, 16) for left in range(0, 96, 16)]
    assert_allclose(found, totals(dem, tiles(96), "whole.tif"), rtol=1e-11)


@pytest.mark.parametrize("threads", [1, 3])
def test_few_written_tiles_wait_for_the_file(monkeypatch, threads):
    monkeypatch.setattr(sweep, "TILES_PER_THREAD", 40)
    waiting, encode, write_out = [], Encoder.tile, GeoTiff.write
    monkeypatch.setattr(Encoder, "tile", lambda *arguments: waiting.append(1) or encode(*arguments))
    monkeypatch.setattr(
        FileOutput, "receive", lambda self, posted: waiting.append(-1) or write_out(self._geotiff, posted)
    )
    monkeypatch.setattr(driver, "MAX_TILES_PER_TASK", 1)
    totals(hills(1600, 64) + 3 * np.arange(1600)[:, None], tiles(16, threads))
    assert len(waiting) == 800
    assert np.cumsum(waiting).max() <= (1 if threads == 1 else 2 * threads + 2)
