"""Each fault is real, and is met with GDAL's exceptions both on and off."""

import gc
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from disks import room_for
from grids import Log, hills, read, tiles, wkb, write, write_lines, write_vector_vrt
from numpy.testing import assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core.engine import limits
from flowtile.core.engine.driver import Driver
from flowtile.core.engine.log import Log as JobLog

EARLIER = b"an earlier result"
CUT = ("fgb", "gpkg", "geojson", "geojsonl", "gml", "kml")


@pytest.fixture(autouse=True, params=[False, True], ids=["exceptions off", "exceptions on"])
def exceptions(request):
    before = gdal.GetUseExceptions()
    (gdal.UseExceptions if request.param else gdal.DontUseExceptions)()
    yield request.param
    assert gdal.GetUseExceptions() == request.param
    (gdal.UseExceptions if before else gdal.DontUseExceptions)()


@pytest.fixture
def dem():
    return write("z.tif", hills(400, 400))


@contextmanager
def refused(cause, output="out.tif", kind=core.FlowtileError):
    """The run fails, and leaves the folder, an earlier result included, as it was."""
    Path(output).write_bytes(EARLIER)
    before = sorted(os.listdir())
    with pytest.raises(kind, match=cause):
        yield
    assert Path(output).read_bytes() == EARLIER
    assert sorted(os.listdir()) == before
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("flowtile")]


class CancelAt(Log):
    def __init__(self, fraction):
        super().__init__()
        self.fraction = fraction

    def cancelled(self):
        return max(self.fractions, default=0) >= self.fraction


@pytest.mark.parametrize("fraction", [0, 0.1, 0.35, 0.6, 0.9])
@pytest.mark.parametrize("output", ["out.tif", "out.asc", "out.vrt"])
def test_cancel_at_any_stage(dem, folder, monkeypatch, fraction, output):
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    log = CancelAt(fraction)
    with refused("Cancelled", output, core.Cancelled):
        core.drainage_from_dem(
            dem, output, directions="d.tif", options=log.options(tile_size=64, scratch_folder=folder)
        )
    assert max(log.fractions, default=0) < fraction + 0.06


@pytest.mark.parametrize("fraction", [0.1, 0.4, 0.62, 0.9])
def test_cancel_of_streams_and_basins(capfd, dem, fraction):
    core.drainage_from_dem(dem, "a.tif", directions="d.tif")
    with refused("Cancelled", "out.gpkg"):
        core.label_basins("d.tif", "b.tif", polygons="out.gpkg", options=CancelAt(fraction).options(tile_size=64))
    with refused("Cancelled", "out.gpkg"):
        options = CancelAt(fraction).options(tile_size=64)
        core.stream_network("d.tif", "a.tif", "out.gpkg", threshold=9, order="o.tif", options=options)
    gc.collect()
    assert "ERROR" not in capfd.readouterr().err


def test_progress_rises_in_small_steps_to_the_end(dem):
    log = Log()
    core.drainage_from_dem(dem, "a.tif", options=log.options(tile_size=50))
    assert 0 <= np.diff([0, *log.fractions]).min() <= np.diff([0, *log.fractions]).max() < 0.05
    assert log.fractions[-1] == 1


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.995])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("cut.tif", ""),
        ("cut.tif", "-co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16 -a_nodata -9999"),
        ("cut.tif", "-co COMPRESS=DEFLATE -a_nodata -9999"),
        ("cut.tif", "-of COG -co BLOCKSIZE=128 -co COMPRESS=LZW"),
        ("cut.dat", "-of ENVI"),
        ("cut.bil", "-of EHdr"),
        ("cut.sdat", ""),
        ("cut.asc", ""),
        ("cut.nc", "-co FORMAT=NC"),
        ("cut.pix", "-of PCIDSK"),
        ("cut.map", "-mo PCRASTER_VALUESCALE=VS_SCALAR"),
    ],
)
def test_a_truncated_file(dem, name, arguments, kept):
    gdal.Translate(name, dem, options=arguments)
    os.truncate(name, int(os.path.getsize(name) * kept))
    with refused(name):
        core.drainage_from_dem(name, "out.tif", options=tiles(128))


@pytest.mark.parametrize("south", ["south.tif", "south.map"])
@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 100_000)])
def test_a_mosaic_with_a_missing_or_truncated_source(dem, damage, south):
    gdal.Translate("north.tif", dem, srcWin=[0, 0, 400, 200])
    gdal.Translate(south, dem, srcWin=[0, 200, 400, 200])
    gdal.BuildVRT("mosaic.vrt", ["north.tif", south])
    damage(south)
    with refused("mosaic.vrt|south"):
        core.drainage_from_dem("mosaic.vrt", "out.tif", options=tiles(128))


def test_a_file_that_is_missing_or_no_raster():
    Path("notes.txt").write_text("not a raster")
    for name in ("notes.txt", "missing.tif"):
        with refused(f"Cannot open .*{name}"):
            core.fill_depressions(name, "out.tif")


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("output", ["out.tif", "out.asc", "out.img", "out.sdat"])
def test_writes_that_fail_at_any_point(capfd, dem, output, threads):
    options = core.Options(threads=threads, tile_size=256)
    core.fill_depressions(dem, output, options=options)
    size = os.path.getsize(output)
    for room in (size // 10, size // 2, size - 5000, size - 20):
        with refused("out|plain", output), room_for(room):
            core.fill_depressions(dem, output, options=options)


@pytest.mark.parametrize("name", ["f.tif", "f.vrt"])
def test_a_disk_that_fills_up(dem, small_disk, name):
    with refused(f"Cannot write.*{name}", small_disk / name):
        core.fill_depressions(dem, small_disk / name, options=tiles(128))
    assert os.listdir(small_disk) == [name]


def test_too_little_disk_or_a_read_only_one_is_refused_before_any_work(dem, small_disk):
    log = Log()
    with refused("needs at least 640 kB.*has 20. kB free"):
        core.fill_depressions(dem, small_disk / "f.tif", options=log.options(creation_options=["COMPRESS=NONE"]))
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with refused("Read-only"):
        core.fill_depressions(dem, small_disk / "f.tif", options=log.options())
    assert not log.fractions


KILLED = """
import psutil
from flowtile import core
from flowtile.core.engine import limits
limits.INTERMEDIATES_IN_MEMORY = 0
class Die(core.Feedback):
    def progress(self, fraction):
        if fraction > 0.85:
            psutil.Process().kill()
core.drainage_from_dem("z.tif", "out.tif", options=core.Options(tile_size=64, scratch_folder=".", feedback=Die()))
"""


def test_a_killed_process_spoils_nothing_and_the_next_run_clears_up(dem, folder):
    Path("out.tif").write_bytes(EARLIER)
    assert subprocess.run([sys.executable, "-c", KILLED]).returncode not in (0, 1)
    assert Path("out.tif").read_bytes() == EARLIER
    assert len(list(folder.glob(".flowtile-*"))) == 2
    core.drainage_from_dem(dem, "out.tif")
    assert sorted(os.listdir()) == ["out.tif", "z.tif"]


def test_runs_at_once_in_one_folder(dem):
    dems = [dem, write("other.tif", hills(400, 400, seed=1))] * 2
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: core.drainage_from_dem(dems[n], f"{n}.tif", options=tiles(64)), range(4)))
    for number, path in enumerate(dems):
        core.drainage_from_dem(path, "alone.tif")
        assert_array_equal(read(f"{number}.tif"), read("alone.tif"))


def test_an_output_that_is_a_link_to_an_input(dem):
    with suppress(OSError):
        os.symlink(dem, "link.tif")
    if not os.path.islink("link.tif"):
        pytest.skip("Wine makes no symbolic links")
    with refused("is an input"):
        core.fill_depressions(dem, "link.tif")


@pytest.mark.many_formats
def test_outputs_that_would_lose_something(dem):
    gdal.BuildVRT("mosaic.vrt", [dem])
    gdal.BuildVRT("outer.vrt", ["mosaic.vrt"])
    gdal.Translate("namesake.flt", dem, format="EHdr")
    package = ogr.GetDriverByName("GPKG").CreateDataSource("project.gpkg")
    for name in ("roads", "wells"):
        package.CreateLayer(name)
    del package
    shutil.copy(dem, "copy.tif")
    for source, output, depth, cause in (
        (dem, dem, None, "is an input"),
        ("mosaic.vrt", dem, None, "is an input"),
        (dem, "f.tif", "./f.tif", "is another output"),
        ("outer.vrt", dem, None, "is an input"),
        ("namesake.flt", "namesake.bil", None, "namesake.hdr, which namesake.flt needs"),
        (dem, "x" * 300 + ".tif", None, "too long|No such file"),
        (dem, "nowhere/f.tif", None, "does not exist"),
        (dem, "project.gpkg", None, "2 layers"),
    ):
        with refused(cause):
            core.fill_depressions(source, output, depth=depth)
    assert Path(dem).read_bytes() == Path("copy.tif").read_bytes()


@pytest.mark.parametrize(
    ("side", "settings", "cause"),
    [
        (100, {"threads": 257}, "threads is 257.*256"),
        (100, {"tile_size": 1}, "tile_size is 1"),
        (20_000, {"tile_size": 20_000}, "limit is 16,384"),
        (100_000, {"tile_size": 2}, "20,000,000,000 perimeter cells.*Raise tile_size"),
        (10_000_000, {}, "10,000,000 × 10,000,000 cells.*limit"),
        (2_900_000, {"tile_size": 16384}, "needs about 1.* GB of memory.*more memory"),
    ],
)
def test_limits(side, settings, cause):
    Path("huge.vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><VRTRasterBand dataType="Float32"/></VRTDataset>'
    )
    log = Log()
    with refused(cause):
        core.drainage_from_dem("huge.vrt", "out.tif", options=log.options(**settings))
    assert not log.fractions


def test_cancel_is_heard_during_work_that_cannot_pause():
    log, started, released = Log(), threading.Event(), threading.Event()
    log.cancelled = started.is_set
    run = Driver(JobLog(log, str), None, None, {})
    assert Driver(JobLog(Log(), str), None, None, {}).aside(10**9, lambda: 7) == 7
    with pytest.raises(core.Cancelled):
        run.aside(10**9, lambda: started.set() or released.wait())
    released.set()
    for thread in threading.enumerate():
        if thread.name.startswith("flowtile"):
            thread.join()


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp", "s.fgb", "s.geojson", "s.kml", "s.gml", "s.csv", "s.sql"])
def test_features_that_cannot_all_be_written(name):
    core.drainage_from_dem(write("z.tif", hills(60, 60)), "a.tif", directions="d.tif")
    core.stream_network("d.tif", "a.tif", name, threshold=9)
    size = os.path.getsize(name)
    for room in (size // 2, size - 5):
        with refused("Cannot write", name), room_for(room):
            core.stream_network("d.tif", "a.tif", name, threshold=9)


@pytest.mark.parametrize("kept", [0.45, 0.99])
@pytest.mark.parametrize(
    ("name", "part"),
    [*(("r.shp", f"r.{part}") for part in ("shp", "shx", "dbf")), *(2 * [f"r.{kind}"] for kind in CUT)],
)
def test_a_vector_file_that_is_cut_short(name, part, kept):
    dem = write("z.tif", hills(30, 30))
    write_lines(name, [wkb("LINESTRING", (row, 1), (row, 28)) for row in range(20)])
    preparation = core.Preparation(rivers=name)
    assert core.prepare_dem(dem, "out.tif", preparation=preparation).lowered > 0
    os.truncate(part, int(os.path.getsize(part) * kept))
    with refused(f"{name}|{part}"):
        core.prepare_dem(dem, "out.tif", preparation=preparation)


@pytest.mark.many_formats
def test_outputs_in_place_of_the_files_behind_an_input():
    dem = write("z.tif", hills(30, 30))
    core.catchments_from_dem(dem, None, directions="d.tif")
    for name in ("r.shp", "r.csv"):
        write_lines(name, [wkb("LINESTRING", (5, 1), (5, 28))])
    for name, source in (("inner.vrt", "r.csv"), ("outer.vrt", "inner.vrt")):
        write_vector_vrt(name, source)
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    for settings in (
        {"streams": "r.shp", "preparation": core.Preparation(rivers="r.dbf")},
        {"streams": "r.csv", "preparation": core.Preparation(rivers="outer.vrt")},
        {"report": "d.tif.doubts", "given_directions": "d.tif"},
    ):
        with pytest.raises(core.FlowtileError, match="is an input of this run"):
            core.catchments_from_dem(dem, None, **settings)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before
