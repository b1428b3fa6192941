"""Flowtile's own blocks, read back by zlib, by GDAL and by tifffile."""

import os
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from grids import UTM, hills, read, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core.engine.tiling import Tiling
from flowtile.core.rasters import geotiff
from flowtile.core.rasters.content import Content
from flowtile.core.rasters.deflate import compressed
from flowtile.core.rasters.grid import Grid

dtypes = st.sampled_from(["u1", "i2", "u2", "i4", "u4", "f4", "f8"]).map(np.dtype)


def values_of(shape, dtype, seed):
    """Noise, small counts, few values, runs and constants, in bands that the encoder's sample may miss."""
    random = np.random.default_rng(seed)
    noise = random.integers(0, 256, (shape[0], shape[1] * dtype.itemsize), np.uint8).view(dtype)
    kinds = [
        np.where(noise == noise, noise, 0),
        random.pareto(0.7, shape).clip(0, 255 if dtype.itemsize == 1 else 30000),
        random.choice([0.1, 7, 99], shape),
        np.cumsum(random.random(shape) < 0.02, axis=1) % 200,
        np.zeros(shape),
    ]
    chosen = random.choice(random.choice(5, seed % 3 + 1), shape[0]).repeat(seed % 7 + 1)[: shape[0]]
    return np.array([kind.astype(dtype) for kind in kinds])[chosen, np.arange(shape[0])]


@given(dtypes, st.sampled_from([8, 128, 256]), st.integers(0, 10**6))
def test_zlib_reads_every_stream(dtype, side, seed):
    blocks = values_of((3 * side, side), dtype, seed).reshape(3, side, side)
    streams, sizes = compressed(blocks)
    starts = np.cumsum([0, *(size + -size % 8 for size in sizes)])
    assert starts[-1] == streams.size
    for block, start, size in zip(blocks, starts, sizes):
        reader = zlib.decompressobj()
        assert reader.decompress(streams[start : start + size].tobytes()) == block.tobytes()
        assert reader.eof
        assert not reader.unused_data


@pytest.mark.parametrize("big", [False, True])
@given(
    dtypes,
    st.sampled_from([(1, 1), (3, 700), (256, 256), (513, 257), (1100, 600)]),
    st.sampled_from([100, 256, 512]),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_gdal_and_tifffile_read_every_value_and_overview(monkeypatch, big, dtype, shape, size, south_up, seed):
    monkeypatch.setitem(geotiff.DEFAULT_OPTIONS, "BIGTIFF", "YES" if big else "IF_SAFER")
    values, grid = values_of(shape, dtype, seed), Grid(*shape, (0, 1, 0, 0, 0, 1) if south_up else UTM)
    content = Content("accumulation", dtype, None, (0, 1))
    file = geotiff.GeoTiff(Path("x.tif"), Path("x.tif"), grid, content, geotiff.TiffLayout((), 1, overviews=True))
    for tile in Tiling.of(*shape, size, size).tiles():
        file.write(file.encoder.tile(tile.top, tile.left, values[tile.top :, tile.left :][: tile.height, : tile.width]))
    file.complete()
    dataset, expected = gdal.Open("x.tif"), values[::-1] if south_up else values
    band = dataset.GetRasterBand(1)
    with tifffile.TiffFile("x.tif") as other:
        assert other.is_bigtiff == big
        assert len(other.pages) == band.GetOverviewCount() + 1 == 1 + (max(shape) > 512) + (max(shape) > 1024)
        for level, page in enumerate(other.pages):
            assert_array_equal((band.GetOverview(level - 1) if level else band).ReadAsArray(), expected)
            assert_array_equal(page.asarray().reshape(expected.shape), expected)
            # With no nodata declared, 0 gives way to any other value.
            even = np.pad(expected, [(0, side % 2) for side in expected.shape], mode="edge")
            fours = np.array([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])
            expected = np.ma.masked_array(fours, fours == 0).max(axis=0).filled(0)


@pytest.mark.parametrize("units", ["cells", "km2"])
def test_the_file_is_at_most_a_fifth_larger_than_gdals(data, units):
    dem = data / "dems/bigtujunga.tif"
    core.drainage_from_dem(dem, "ours.tif", units=units)
    core.drainage_from_dem(dem, "gdal.tif", units=units, options=core.Options(creation_options=["COMPRESS=DEFLATE"]))
    assert_array_equal(read("ours.tif"), read("gdal.tif"))
    assert os.path.getsize("ours.tif") < 1.2 * os.path.getsize("gdal.tif")


def test_gdal_can_go_on_to_change_the_file():
    core.drainage_from_dem(write("z.tif", hills(600, 600)), "a.tif", options=tiles(256))
    expected, dataset = read("a.tif"), gdal.Open("a.tif", gdal.GA_Update)
    expected[250:260] = np.random.default_rng(0).integers(0, 10**6, (10, 600))
    dataset.GetRasterBand(1).WriteArray(expected[250:260], 0, 250)
    dataset.SetMetadataItem("NOTE", "x" * 999)
    dataset.BuildOverviews("NEAREST", [2])
    del dataset
    assert_array_equal(read("a.tif"), expected)


def test_a_profiler_that_keeps_frames_does_not_keep_the_file_open():
    dem, frames = write("z.tif", np.arange(12.0).reshape(3, 4)), []
    sys.setprofile(lambda frame, *_: frame.f_code.co_name == "create" and frames.append(frame))
    try:
        core.fill_depressions(dem, "f.tif")
    finally:
        sys.setprofile(None)
    assert frames
    frames.clear()
    assert read("f.tif").ravel().tolist() == list(range(12))
