import subprocess
import sys
import threading
from functools import partial

import pytest
from grids import UTM, Log, vee, wkb, write
from osgeo import gdal

from flowtile import core
from flowtile.core.engine import limits


class UntilTiled(Log):
    def cancelled(self):
        return any("tiles of" in line for line in self.lines)


@pytest.mark.parametrize(
    ("algorithm", "side", "threads", "tile_size"),
    [
        (core.drainage_from_dem, 7000, 2, 512),
        (core.drainage_from_dem, 8000, 2, 1024),
        (core.fill_depressions, 8000, 4, 512),
        (core.prepare_dem, 8000, 2, 512),
        (partial(core.flow_accumulation, encoding="flowtile"), 8000, 2, 512),
        (partial(core.flow_accumulation, encoding="flowtile", tiled=False), 8000, 2, 1024),
        (core.fill_depressions, 8000, 5, 1024),
        (core.fill_depressions, 16000, 2, 1024),
    ],
)
def test_the_automatic_tile_size_is_the_manuals(algorithm, side, threads, tile_size):
    dem = gdal.GetDriverByName("GTiff").Create("z.tif", side, side, 1, gdal.GDT_Float32, ["SPARSE_OK=YES", "TILED=YES"])
    dem.SetGeoTransform(UTM)
    del dem
    log = UntilTiled()
    with pytest.raises(core.Cancelled):
        algorithm("z.tif", "out.tif", options=core.Options(feedback=log, threads=threads))
    assert any(f"tiles of {tile_size} × {tile_size} " in line for line in log.lines)


def test_threads_that_the_memory_cannot_hold_are_left_out(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 4_000_000)
    log = Log()
    greatest = core.drainage_from_dem(write("z.tif", vee(1000)), "a.tif", options=log.options(threads=8, tile_size=128))
    assert greatest == 120_000
    # A tile takes 120 × 128 × 64 bytes, and the rims a third of a megabyte.
    assert "threads is 8, but there is room for only 3." in log.lines


UNDER_A_LIMIT = """
import logging, resource
from flowtile import core
core.drainage_from_dem("z.tif", "a.tif", options=core.Options(threads=1, tile_size=16))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500 * 2**20,) * 2)
logging.basicConfig(level="INFO")
print(core.drainage_from_dem("z.tif", "a.tif", options=core.Options(threads=256, tile_size=16)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It sets a limit of Linux's")
def test_threads_that_the_address_space_cannot_hold_are_left_out():
    write("z.tif", vee(1000))
    done = subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], capture_output=True, text=True)
    assert float(done.stdout or 0) == 120_000, done.stderr
    assert "threads is 256, but there is room for only" in done.stderr


def test_threads_that_the_system_will_not_start_are_left_out(monkeypatch):
    start, most = threading.Thread.start, threading.active_count() + 6

    def start_up_to_a_limit(thread):
        if threading.active_count() >= most:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_up_to_a_limit)
    log = Log()
    assert core.drainage_from_dem(write("z.tif", vee()), "a.tif", options=log.options(threads=50, tile_size=4)) == 4920
    assert "threads is 50, but there is room for only 3." in log.lines


def test_lines_that_the_memory_cannot_hold_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    lines = [wkb("LINESTRING", (0, 20), (100, 20))] * 1000
    with pytest.raises(core.FlowtileError, match="run through 100,000 cells, which take 250 bytes each, and 10 MB"):
        core.catchments_from_dem(write("z.tif", vee()), None, outlets=lines)
