"""QGIS and other plugins leave GDAL options set for the whole process. None of them may change a result."""

import os

import numpy as np
import pytest
from disks import file_name
from grids import Log, hills, needs_int64, read, write
from numpy.testing import assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core.rasters import geotiff
from flowtile.core.rasters.source import FileSource

SETTINGS = [
    "COMPRESS_OVERVIEW=",  # As QGIS leaves it after building pyramids.
    "COMPRESS_OVERVIEW=LZW",
    "COMPRESS_OVERVIEW=JPEG PHOTOMETRIC_OVERVIEW=YCBCR INTERLEAVE_OVERVIEW=PIXEL",
    "COMPRESS_OVERVIEW=LERC MAX_Z_ERROR_OVERVIEW=9",
    "PREDICTOR_OVERVIEW=2",
    "PREDICTOR_OVERVIEW=3",
    "TIFF_USE_OVR=YES",
    "USE_RRD=YES",
    "GDAL_TIFF_ENDIANNESS=BIG",
    "GDAL_TIFF_OVR_BLOCKSIZE=64 SPARSE_OK_OVERVIEW=OFF BIGTIFF_OVERVIEW=YES",
    "GTIFF_DONT_WRITE_BLOCKS=YES",
    "GDAL_FORCE_CACHING=YES GDAL_NUM_THREADS=2 GTIFF_VIRTUAL_MEM_IO=YES",
    "GDAL_DISABLE_READDIR_ON_OPEN=EMPTY_DIR GDAL_PAM_ENABLED=NO",
]


@pytest.fixture
def set_for_the_process():
    keys = []

    def set_options(text):
        for key, _, value in (option.partition("=") for option in text.split()):
            keys.append(key)
            gdal.SetConfigOption(key, value)

    yield set_options
    for key in keys:
        gdal.SetConfigOption(key, None)


def levels(path):
    dataset = gdal.Open(path)
    band = dataset.GetRasterBand(1)
    return [band.ReadAsArray(), *(band.GetOverview(level).ReadAsArray() for level in range(band.GetOverviewCount()))]


def drain(output, creation_options=()):
    options = Log().options(overviews=True, creation_options=creation_options)
    core.drainage_from_dem("z.tif", output, options=options)
    return levels(output)


@pytest.mark.parametrize("creation_options", [(), ("COMPRESS=LZW",)])
@pytest.mark.parametrize("text", SETTINGS)
def test_the_image_and_its_overviews(set_for_the_process, text, creation_options):
    write("z.tif", hills(130, 1100))
    expected = drain("expected.tif")
    set_for_the_process(text)
    found = drain("a.tif", creation_options)
    assert len(found) == len(expected) == 3
    for ours, theirs in zip(found, expected):
        assert_array_equal(ours, theirs)
    assert sorted(os.listdir()) == ["a.tif", "expected.tif", "z.tif"]


@pytest.mark.parametrize("text", ["COMPRESS_OVERVIEW=LZW", "PREDICTOR_OVERVIEW=2", "GDAL_TIFF_ENDIANNESS=BIG"])
def test_a_layout_that_is_not_the_one_asked_for_is_left_to_gdal(monkeypatch, set_for_the_process, text):
    """As if a later GDAL had a setting of which Flowtile knows nothing."""
    write("z.tif", hills(130, 1100))
    expected = drain("expected.tif")
    monkeypatch.setattr(geotiff, "_own_settings", lambda options: {})
    set_for_the_process(text)
    for ours, theirs in zip(drain("a.tif"), expected):
        assert_array_equal(ours, theirs)


@needs_int64
@pytest.mark.parametrize("creation_options", [(), ("COMPRESS=LZW",)])
@pytest.mark.parametrize("nodata", [-9999, -(2**63)])
def test_a_dem_of_64_bit_integers_with_nodata_and_overviews(nodata, creation_options):
    heights = np.tile(np.arange(1100, dtype=np.int64), (9, 1))
    heights[4, 4] = nodata
    dem = write("z.tif", heights, nodata, dtype=np.int64)
    core.fill_depressions(dem, "f.tif", options=Log().options(overviews=True, creation_options=creation_options))
    assert_array_equal(read("f.tif"), read(dem))
    assert_array_equal(levels("f.tif")[1], heights[::2, ::2])


def test_gdal_is_not_let_to_pass_over_a_damaged_input(set_for_the_process):
    write("z.tif", hills(400, 400), options=["COMPRESS=DEFLATE"])
    os.truncate("z.tif", os.path.getsize("z.tif") // 2)
    set_for_the_process("GTIFF_IGNORE_READ_ERRORS=YES")
    with pytest.raises(core.FlowtileError, match="Cannot read"):
        core.fill_depressions("z.tif", "f.tif")


@pytest.mark.many_formats
def test_a_failure_on_a_disk_with_room_does_not_blame_the_disk():
    core.drainage_from_dem(write("z.tif", hills(40, 40)), "a.tif", directions="d.tif")
    with pytest.raises(core.FlowtileError, match="Cannot write") as error:
        core.label_basins("d.tif", None, polygons="b.gpx")
    assert "room" not in str(error.value)
    assert "Choose another" in str(error.value)


@pytest.mark.parametrize(
    "name",
    [
        "(1).gpkg",
        "gpkg_out.gpkg",
        "sqlite_1.gpkg",
        file_name('it\'s "1".gpkg'),
        "layer_styles.gpkg",
        "ogr_empty_table.gpkg",
        "geometry_columns.sqlite",
        "spatial_ref_sys.sqlite",
    ],
)
def test_a_geopackage_of_any_name(name):
    core.drainage_from_dem(write("z.tif", hills(40, 40)), "a.tif", directions="d.tif")
    count = core.stream_network("d.tif", "a.tif", name, threshold=20)
    package = ogr.Open(name)
    assert package.GetLayer(0).GetFeatureCount() == count > 0


@pytest.mark.many_formats
def test_a_format_that_this_gdal_lacks_is_refused_at_the_start():
    dem, log, driver = write("z.tif", hills(9, 9)), Log(), gdal.GetDriverByName("AAIGrid")
    driver.Deregister()
    try:
        with pytest.raises(core.FlowtileError, match="writes no raster format for the name f.asc"):
            core.fill_depressions(dem, "f.asc", options=log.options())
    finally:
        driver.Register()
    assert not log.fractions


@pytest.mark.parametrize("blocks_allowed", [0, 3])
def test_decoded_blocks_stay_in_gdals_cache_only_as_far_as_allowed(blocks_allowed):
    block_bytes = 256 * 256 * 4
    source = FileSource(core.Raster(write("z.tif", hills(256, 2048), options=["TILED=YES", "COMPRESS=DEFLATE"])))
    source.bytes_to_cache = blocks_allowed * block_bytes
    before, cached = gdal.GetCacheUsed(), []
    for block in (0, 0, 1, 2, 3, 4):
        source.read(0, 256 * block, 9, 9)
        cached.append((gdal.GetCacheUsed() - before) // block_bytes)
    source.close()
    assert cached == ([1, 1, 2, 3, 0, 1] if blocks_allowed else [0] * 6)
