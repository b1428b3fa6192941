"""What bites on Windows: an open file can be neither renamed nor removed, and NumPy 1 counts in 32 bits."""

import gc
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from disks import held_in
from grids import UTM, Features, Log, centre, hills, read, stored, valley_dem, wkb, write
from osgeo import gdal
from windows import number_no_files

from flowtile import core
from flowtile.core.engine import limits, scratch
from flowtile.core.engine.driver import Driver
from flowtile.core.flow import sweep
from flowtile.core.jobs import plan

GAUGES = [centre(80, 30), centre(50, 50), centre(45, 52)]
ROAD = wkb("LINESTRING", (30, 20), (55, 28))
GIVEN = {"given_directions": "d.tif", "given_accumulation": "a.tif"}
EVERY_STEP = {
    "gap_width": 1,
    "rivers": "rivers.geojson",
    "culverts": [wkb("LINESTRING", (30, 20), (40, 28))],
    "sinks": [wkb("POINT", (60, 60))],
    "breach_distance": 10,
}
PREPARED = core.Preparation(sea_level=480, **EVERY_STEP)
JOBS = {
    "fill": lambda **run: core.fill_depressions("z.tif", "out.asc", depth="out.vrt", **run),
    "prepare": lambda **run: core.prepare_dem("z.tif", "out.tif", preparation=core.Preparation(**EVERY_STEP), **run),
    "direction": lambda **run: core.flow_direction("z.tif", "out.sdat", **run),
    "tiled": lambda **run: core.flow_accumulation("d.tif", "out.tif", weights="z.tif", **run),
    "in memory": lambda **run: core.flow_accumulation("d.tif", "out.img", tiled=False, **run),
    "drainage": lambda **run: core.drainage_from_dem("z.tif", "out.tif", filled="out.nc", preparation=PREPARED, **run),
    "streams": lambda **run: core.stream_network(
        "d.tif", "a.tif", "out.gpkg", threshold=30, order="out.tif", catchments="out.asc", **run
    ),
    "basins": lambda **run: core.label_basins("d.tif", "out.tif", polygons="out.shp", **run),
    "gauges": lambda **run: core.label_basins(
        "d.tif", None, outlets=GAUGES, accumulation="a.tif", snap_distance=50, polygons="out.gpkg", **run
    ),
    "length": lambda **run: core.flow_length("d.tif", "out.tif", **run),
    "hand": lambda **run: core.height_above_drainage("z.tif", "out.tif", distance="out.asc", **run),
    "depressions": lambda **run: core.depressions_from_dem("z.tif", "out.gpkg", depth="out.tif", rain=300, **run),
    "multiflow": lambda **run: core.multiflow_accumulation("z.tif", "out.tif", **run),
    "wetness": lambda **run: core.wetness_indices("z.tif", "out.tif", routing="dinf", **run),
    "catchments": lambda **run: core.catchments_from_dem(
        "z.tif", "out.gpkg", outlets=GAUGES, streams="s.shp", paths="p.gpkg", report="out.html", **run
    ),
    "upstream": lambda **run: core.catchments_from_dem(
        ["z.tif", "z.tif"], "out.gpkg", outlets=[*GAUGES, ROAD], downstream="w.gpkg", report="out.html", **GIVEN, **run
    ),
}


@pytest.fixture
def inputs(monkeypatch):
    dem = hills(96, 96)
    dem[46:49, 51:54] = np.nan
    write("z.tif", dem, options=["COMPRESS=DEFLATE"])
    core.drainage_from_dem("z.tif", "a.tif", directions="d.tif", options=Log().options())
    line = [centre(5, 5), centre(90, 70)]
    Path("rivers.geojson").write_text(
        '{"type": "LineString", "crs": {"type": "name", "properties": {"name": "EPSG:32632"}}, "coordinates": '
        f"{[list(point) for point in line]}}}"
    )
    monkeypatch.setattr(limits, "INTERMEDIATES_IN_MEMORY", 0)
    monkeypatch.setattr(scratch, "LARGE_ARRAYS_IN_MEMORY", 0)
    monkeypatch.setattr(scratch, "LISTS_IN_MEMORY", 0)
    monkeypatch.setattr(sweep, "CELLS_PER_WAVE", 0)
    monkeypatch.setattr(sweep, "TILES_PER_THREAD", 1)
    monkeypatch.setattr(plan, "WHOLE_BLOCKS", 1)


@pytest.fixture
def without_collector():
    """It must not be what closes a file."""
    gc.disable()
    yield
    gc.enable()


on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows locks open files: run make test-windows")


class Interrupter(Log):
    """Counts how often a run asks in each phase whether to go on, and ends it at the nth time in one of them."""

    def __init__(self, monkeypatch, phase=None, nth=0, error=None):
        super().__init__()
        self.asked = Counter()

        def check_cancel(run):
            self.asked[run._phase] += 1
            if run._phase == phase and self.asked[phase] > nth:
                raise error()

        monkeypatch.setattr(Driver, "check_cancel", check_cancel)


IN_RARER_FORMATS = ("fill", "direction", "in memory", "streams", "hand")


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=pytest.mark.many_formats) if job in IN_RARER_FORMATS else job for job in JOBS]
)
def test_to_its_end_and_stopped_in_each_phase(inputs, without_collector, monkeypatch, folder, job):
    def run(log, threads):
        JOBS[job](options=log.options(tile_size=32, threads=threads, scratch_folder=folder, overviews=True))

    def check_nothing_is_left():
        assert not held_in(folder)
        assert not list(folder.glob(".flowtile-*"))

    run(Log(), threads=2)
    run(counter := Interrupter(monkeypatch), threads=1)  # This one replaces the results of the first.
    check_nothing_is_left()
    results = {file: file.read_bytes() for file in folder.iterdir() if file.is_file()}
    for phase, times in counter.asked.items():
        for nth, error, threads in ((times // 2, core.Cancelled, 1), (times // 4, ZeroDivisionError, 2)):
            with pytest.raises(error) as kept:  # A caller may well keep the error, and so its traceback.
                run(Interrupter(monkeypatch, phase, nth, error), threads)
            check_nothing_is_left()
            del kept
    assert {file: file.read_bytes() for file in folder.iterdir() if file.is_file()} == results


@on_windows
def test_an_output_that_is_open_is_refused(folder):
    mapped = np.memmap(write("mapped.tif", hills(9, 9)), mode="r")
    opened = gdal.Open(write("open.tif", hills(9, 9)))
    assert len(held_in(folder)) == 2
    with pytest.raises(core.FlowtileError, match="open.tif is open"):
        core.fill_depressions("mapped.tif", "open.tif")
    del mapped, opened
    os.replace("mapped.tif", "open.tif")


@on_windows
def test_what_another_program_held_is_cleared_by_the_next_run(folder):
    dem, log, scanner = write("z.tif", hills(40, 40)), Log(), []
    log.cancelled = lambda: scanner or scanner.extend(map(open, folder.glob(".flowtile-*/result/*")))
    with pytest.raises(core.Cancelled):
        core.fill_depressions(dem, "f.tif", options=log.options(tile_size=8))
    assert list(folder.glob(".flowtile-*"))
    scanner.pop().close()
    core.fill_depressions(dem, "f.tif")
    assert sorted(os.listdir()) == ["f.tif", "z.tif"]


def test_a_drive_that_numbers_no_files(monkeypatch):
    dem = write("z.tif", hills(9, 9))
    core.fill_depressions(dem, "f.tif")
    number_no_files(monkeypatch)
    core.drainage_from_dem(dem, "f.tif")
    assert read("f.tif").min() == 1
    with pytest.raises(core.FlowtileError, match="is an input"):
        core.fill_depressions(dem, "./z.tif")


def at_the_end_of_2_billion_cells(path, values, nodata):
    """A sparse raster, with the values in its last corner."""
    side, (height, width) = 46_400, values.shape
    small = gdal.Open(write("small.tif", values))
    options = ["TILED=YES", "SPARSE_OK=YES", "BIGTIFF=YES"]
    dataset = small.GetDriver().Create(path, side, side, 1, small.GetRasterBand(1).DataType, options)
    dataset.SetGeoTransform((UTM[0] - 10 * (side - width), 10, 0, UTM[3] + 10 * (side - height), 0, -10))
    dataset.SetProjection(small.GetProjection())
    dataset.GetRasterBand(1).SetNoDataValue(nodata)
    dataset.GetRasterBand(1).WriteArray(values, side - width, side - height)
    return path


@pytest.mark.skipif(np.array(0).itemsize > 4, reason="slow, and for integers of 32 bits: run make test-windows")
def test_outlets_beyond_cell_2_to_the_31():
    gauges = {"outlets": [centre(59, 20), centre(30, 22)], "stream_area": 0.01, "options": Log().options()}
    expected, found = Features(), Features()
    core.catchments_from_dem(write("z.tif", valley_dem(60)), expected, **gauges)
    dem = at_the_end_of_2_billion_cells("huge.tif", valley_dem(60), -9999)
    core.catchments_from_dem(dem, found, streams="s.gpkg", paths="p.gpkg", report="r.html", **gauges)
    assert [(outline.ExportToWkt(), *values) for outline, *values in found] == [
        (outline.ExportToWkt(), *map(pytest.approx, values)) for outline, *values in expected
    ]


def test_shapes_and_given_rasters_beyond_cell_2_to_the_31():
    def delineated(dem, directions, accumulation):
        polygons, ways = Features(), Features()
        given = {"given_directions": directions, "given_accumulation": accumulation, "encoding": "flowtile"}
        settings = {"outlets": [centre(59, 20), ROAD], "stream_area": 0.01, "report": "r.html", "downstream": ways}
        core.catchments_from_dem(dem, polygons, **given, **settings, options=Log().options())
        return [(shape.ExportToWkt(), *values) for shape, *values in (*polygons, *ways)]

    core.drainage_from_dem(write("z.tif", valley_dem(60)), "a.tif", directions="d.tif")
    expected = delineated("z.tif", "d.tif", "a.tif")
    huge = [
        at_the_end_of_2_billion_cells(f"huge-{name}.tif", stored(f"{name}.tif"), nodata)
        for name, nodata in (("z", -9999), ("d", 9), ("a", 0))
    ]
    assert delineated(*huge) == [(shape, *map(pytest.approx, values)) for shape, *values in expected]
