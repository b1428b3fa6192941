import gc
import tracemalloc

import numpy as np
import plain
from grids import Log, dems, lake, read, stored, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowtile import core
from flowtile.core.engine import limits


@given(dems(), tile_sizes, st.sampled_from([1, 2]))
def test_drainage_equals_the_three_plain_steps_and_drains_everything(dem, size, threads):
    core.drainage_from_dem(
        write("z.tif", dem), "a.tif", directions="d.tif", filled="f.tif", options=tiles(size, threads)
    )
    filled, codes, totals = read("f.tif"), stored("d.tif"), read("a.tif")
    assert_array_equal(filled, plain.fill(dem))
    assert_array_equal(codes, plain.direction(filled, True))
    assert_array_equal(totals, plain.accumulation(codes))
    below = plain.network(codes)
    assert plain.UNDEFINED not in codes
    assert all(filled[other] <= filled[cell] for cell, other in below.items() if other)
    assert sum(totals[cell] for cell, other in below.items() if other is None) == len(below)


def test_intermediates_go_to_disk_beyond_the_budget_and_are_removed(folder, monkeypatch):
    dem, log = write("z.tif", lake(81), options=["COMPRESS=LZW"]), Log()
    core.drainage_from_dem(dem, "memory.tif")
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 1000)
    (folder / "scratch").mkdir()
    core.drainage_from_dem(dem, "disk.tif", options=log.options(tile_size=16, scratch_folder="scratch"))
    assert any(line.startswith("Intermediates") for line in log.lines)
    assert_array_equal(stored("disk.tif"), stored("memory.tif"))
    assert not list((folder / "scratch").iterdir())


def test_intermediates_are_freed_as_the_run_ends():
    dem = write("z.tif", np.add.outer(np.arange(1000.0), np.arange(1000.0)))
    core.drainage_from_dem(dem, "a.tif")
    gc.disable()
    tracemalloc.start()
    try:
        core.drainage_from_dem(dem, "a.tif")
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 500_000  # They take at least a byte a cell.
