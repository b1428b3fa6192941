"""GDAL lends an open source of one VRT to another. A job must read its own, whatever else has that VRT open."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from grids import hills, read, write
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core.rasters.source import FileSource

COMPRESSED = ["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16", "COMPRESS=DEFLATE"]


def mosaic(name, source):
    gdal.BuildVRT(name, [source])
    return name


def warped(name, source):
    gdal.Warp(name, source, format="VRT")
    return name


def without_properties(name, source):
    text, count = re.subn("<SourceProperties[^>]*>", "", Path(mosaic(name, source)).read_text())
    assert count == 1
    Path(name).write_text(text)
    return name


KINDS = {
    "mosaic": lambda dem: mosaic("z.vrt", dem),
    "nested": lambda dem: mosaic("z.vrt", mosaic("inner.vrt", dem)),
    "without its source's size": lambda dem: without_properties("z.vrt", dem),
    "warped": lambda dem: warped("z.vrt", dem),
    "mosaic of a warped one": lambda dem: mosaic("z.vrt", warped("inner.vrt", dem)),
    "warped mosaic": lambda dem: warped("z.vrt", mosaic("inner.vrt", dem)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_source_that_has_changed_under_an_open_vrt_is_read_anew(kind):
    if "warped" in kind and int(gdal.VersionInfo()) < 3060000:
        pytest.skip("this GDAL gives all warped VRTs of one thread the same source")
    virtual = KINDS[kind](write("z.tif", hills(90, 90), options=COMPRESSED))
    on_the_map = gdal.Open(os.path.abspath(virtual))
    on_the_map.ReadAsArray()
    for seed in (1, 2, 3):
        shutil.copyfile(write("new.tif", hills(90, 90, seed), options=COMPRESSED), "z.tif")
        with closing(FileSource(core.Raster(virtual))) as source:
            assert_array_equal(source.read(0, 0, 90, 90)[0], read("new.tif"))


@pytest.mark.parametrize("kind", KINDS)
def test_many_threads_read_a_vrt_at_once(kind):
    dem = hills(160, 160)
    virtual = KINDS[kind](write("z.tif", dem, options=COMPRESSED))

    def is_right(top):
        return (source.read(top, 0, 40, 160)[0] == dem[top : top + 40]).all()

    with closing(FileSource(core.Raster(virtual))) as source, ThreadPoolExecutor(4) as threads:
        with source._borrowed(), source._borrowed():  # As when another thread has taken this one's dataset.
            pass
        assert all(threads.map(is_right, [*range(120)] * 2))


@pytest.mark.parametrize("kind", ["mosaic", "nested"])
def test_a_source_that_could_not_be_opened_is_read_once_it_is_mended(kind):
    dem = hills(90, 90)
    virtual = KINDS[kind](write("z.tif", dem, options=COMPRESSED))
    whole = Path("z.tif").read_bytes()
    # While any source is open, GDAL keeps its list of them.
    on_the_map = gdal.Open(mosaic("other.vrt", write("other.tif", dem)))
    on_the_map.ReadAsArray()

    def values():
        with closing(FileSource(core.Raster(virtual))) as source:
            return source.read(0, 0, 90, 90)[0]

    Path("z.tif").write_bytes(b"")
    for _ in range(5):
        with pytest.raises(core.FlowtileError, match="z.tif"):
            values()
    Path("z.tif").write_bytes(whole)
    for _ in range(30):
        assert_array_equal(values(), dem)
