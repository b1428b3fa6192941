import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from disks import file_name
from grids import UTM, Log, hills, read, stored, tiles, write
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core import arrays
from flowtile.core.common.version import version


@pytest.fixture
def dem():
    heights = (hills(130, 170) * 10).astype(np.int16)
    heights[40:44, 50:70] = -9999
    core.drainage_from_dem(write("z.tif", heights, nodata=-9999), "a.tif", directions="d.tif", filled="f.tif")
    return "z.tif"


def _translated(name, *arguments):
    def make(dem):
        gdal.Translate(name, dem, options=list(arguments))
        return name

    return make


def _mosaic(dem):
    gdal.Translate("west.tif", dem, srcWin=[0, 0, 77, 130], creationOptions=["COMPRESS=LZW"])
    gdal.Translate("east.tif", dem, srcWin=[77, 0, 93, 130])
    gdal.BuildVRT("mosaic.vrt", ["west.tif", "east.tif"])
    return "mosaic.vrt"


def _zipped(dem):
    with zipfile.ZipFile("z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(dem)
    return f"/vsizip/{Path('z.zip').resolve()}/{dem}"


def _two_bands(dem):
    return write("two.tif", [np.zeros_like(stored(dem)), stored(dem)], nodata=-9999)


def _subdataset(dem):
    gdal.Translate("two.nc", _two_bands(dem))
    return 'NETCDF:"two.nc":Band2'


INPUTS = {
    "mosaic": _mosaic,
    "striped": _translated("x.tif", "-co", "COMPRESS=DEFLATE"),
    "one strip": _translated("x.tif", "-co", "COMPRESS=DEFLATE", "-co", "BLOCKYSIZE=130"),
    "big-endian": _translated("x.tif", "-co", "ENDIANNESS=BIG", "-co", "TILED=YES"),
    "cog": _translated("x.tif", "-of", "COG"),
    "asc": _translated("x.asc"),
    "sdat": _translated("x.sdat"),
    "map": _translated("x.map", "-ot", "Float32", "-mo", "PCRASTER_VALUESCALE=VS_SCALAR"),
    "gpkg": _translated("x.gpkg"),
    "netcdf": _subdataset,
    "zip": _zipped,
    "band 2": lambda dem: core.Raster(_two_bands(dem), band=2),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_whatever_gdal_reads_comes_in(dem, kind):
    source = INPUTS[kind](dem)
    core.drainage_from_dem(source, "again.tif", options=tiles(32))
    assert_array_equal(read("again.tif"), read("a.tif"))
    core.flow_direction(source, "again.tif", options=tiles(32))
    core.flow_direction(dem, "d.tif")
    assert_array_equal(stored("again.tif"), stored("d.tif"))


def _bytes_read():
    counters = psutil.Process().io_counters()
    return getattr(counters, "read_chars", counters.read_bytes)  # On Linux the other leaves out what was cached.


@pytest.mark.parametrize("through_vrt", [False, True])
def test_no_strip_is_decoded_again_for_every_tile(through_vrt):
    path = write("z.tif", hills(300, 4000), options=["COMPRESS=DEFLATE"])
    source = _translated("z.vrt")(path) if through_vrt else path
    core.drainage_from_dem(source, "a.tif")
    if not (before := _bytes_read()):
        pytest.skip("Wine counts no bytes")
    core.drainage_from_dem(source, "a.tif", options=tiles(128))
    assert _bytes_read() - before < 2 * Path(path).stat().st_size


def test_the_block_cache_is_left_empty():
    path, before = write("z.tif", hills(1024, 1024), options=["COMPRESS=DEFLATE", "TILED=YES"]), gdal.GetCacheUsed()
    log, used = Log(), []
    log.progress = lambda _: used.append(gdal.GetCacheUsed() - before)
    core.fill_depressions(path, "f.tif", options=log.options(threads=1, tile_size=256))
    assert max(used) <= 0


def test_a_container_or_a_missing_band_says_what_to_choose(dem):
    _subdataset(dem)
    with pytest.raises(core.FlowtileError, match="holds 2 rasters.*Band1"):
        core.fill_depressions("two.nc", "f.tif")
    with pytest.raises(core.FlowtileError, match="1 band and no band 2"):
        core.fill_depressions(core.Raster(dem, band=2), "f.tif")


GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n1.5 2.5 -9999\n4.000000001 5 6\n"


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.replace("\n", "\r\n"),
        GRID.upper(),
        GRID.replace(".", ","),
        GRID.replace("llcorner 0", "llcenter 5"),
        GRID.replace(" ", "\t"),
        GRID.replace("2.5 -9999", "2.5 nan"),
    ],
)
@pytest.mark.many_formats
def test_ascii_grids_as_people_save_them(text):
    Path("z.asc").write_bytes(text.encode())
    core.fill_depressions("z.asc", "f.tif")
    assert_array_equal(read("f.tif"), [[1.5, 2.5, np.nan], [4.000000001, 5, 6]])
    assert gdal.Open("f.tif").GetGeoTransform() == (0, 10, 0, 20, 0, -10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID.replace(" 5 ", " NA "), "'NA'"),
        (GRID.replace(" 5 ", " 1,005.5 "), "'1,005.5'"),
        (GRID.replace(" 5 6", " 5"), "5 values"),
        ("", "is empty"),
        (GRID.replace("ncols 3", "ncols 2"), "promises 4"),
    ],
)
@pytest.mark.many_formats
def test_ascii_grids_that_gdal_would_misread(text, cause):
    Path("z.asc").write_text(text, encoding="utf-8")
    with pytest.raises(core.FlowtileError, match=cause):
        core.fill_depressions("z.asc", "f.tif")


@pytest.mark.parametrize(
    ("extension", "driver"),
    {
        "sdat": "SAGA",
        "asc": "AAIGrid",
        "gpkg": "GPKG",
        "img": "HFA",
        "nc": "netCDF",
        "vrt": "VRT",
        "TIFF": "GTiff",
    }.items(),
)
def test_the_extension_is_the_format(dem, extension, driver):
    names = [f"{kind}2.{extension}" for kind in "adf"]
    core.drainage_from_dem(dem, names[0], directions=names[1], filled=names[2], options=tiles(64))
    for name in names:
        dataset = gdal.Open(name)
        assert dataset.GetDriver().ShortName == driver
        assert dataset.GetGeoTransform() == pytest.approx(UTM)
        assert "32N" in dataset.GetProjection()
        assert_array_equal(read(name), read(f"{name[0]}.tif"))
    log = Log()
    core.flow_accumulation(names[1], "again.tif", options=log.options())
    assert "Encoding: Flowtile (from the raster's metadata)." in log.lines
    assert_array_equal(read("again.tif"), read("a.tif"))


@pytest.mark.many_formats
def test_an_ldd_for_pcraster(dem):
    core.drainage_from_dem(dem, "a.tif", directions="ldd.map", output_encoding="ldd")
    assert gdal.Open("ldd.map").GetMetadataItem("PCRASTER_VALUESCALE") == "VS_LDD"


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("x.jpg", [], "cannot hold"),
        ("x.gpkg", [], "cannot hold"),
        ("x.nothing", [], "no raster format"),
        ("x", [], "no raster format"),
        ("x.tif", ["COMPRES=LZW"], "creation_options"),
        ("x.tif", ["COMPRESS=LZX"], "creation_options"),
        ("x.tif", ["LZW"], "NAME=VALUE"),
        pytest.param("x.tif", ["COMPRESS=LERC", "MAX_Z_ERROR=1"], "cannot hold", marks=pytest.mark.many_formats),
    ],
)
def test_a_format_that_would_spoil_the_result_is_refused_before_any_work(dem, name, settings, cause):
    log = Log()
    with pytest.raises(core.FlowtileError, match=cause):
        core.drainage_from_dem(dem, name, units="km2", options=log.options(creation_options=settings))
    assert not log.fractions
    assert not Path(name).exists()


def test_the_default_file_and_its_metadata(dem):
    core.flow_accumulation("d.tif", "a.tif", units="ha", include_self=False)
    dataset = gdal.Open("a.tif")
    tags = dataset.GetMetadata()
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert dataset.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert (tags["FLOWTILE_CONTENT"], tags["FLOWTILE_UNITS"], tags["FLOWTILE_VERSION"]) == (
        "accumulation",
        "ha",
        version(),
    )
    assert json.loads(tags["FLOWTILE_PARAMETERS"])["include_self"] is False
    assert gdal.Open("d.tif").GetMetadataItem("FLOWTILE_ENCODING") == "flowtile"


def test_a_raster_with_the_tags_of_the_first_release_is_read_by_them():
    dataset = gdal.Open(write("d.tif", [1, 1, 1], dtype=np.uint8), gdal.GA_Update)
    dataset.SetMetadata({"FLOWTILE_CONTENT": "direction", "FLOWTILE_ENCODING": "esri", "FLOWTILE_VERSION": "0.1.0"})
    del dataset
    assert core.flow_accumulation("d.tif", "a.tif") == 3


@pytest.mark.parametrize(("size", "settings"), [(0, []), (100, []), (77, ["TILED=NO", "COMPRESS=ZSTD"])])
def test_overviews_keep_the_maximum(size, settings):
    heights = hills(1101, 1303)
    heights[:300, :333] = np.nan
    options = core.Options(tile_size=size, overviews=True, creation_options=settings)
    core.drainage_from_dem(write("z.tif", heights), "a.tif", options=options)
    dataset, expected = gdal.Open("a.tif"), read("a.tif")
    assert dataset.GetRasterBand(1).GetOverviewCount() == 2
    for level in range(2):
        even = np.pad(expected, [(0, side % 2) for side in expected.shape], constant_values=np.nan)
        expected = np.fmax(np.fmax(even[::2, ::2], even[1::2, ::2]), np.fmax(even[::2, 1::2], even[1::2, 1::2]))
        assert_array_equal(
            dataset.GetRasterBand(1).GetOverview(level).ReadAsArray(), np.nan_to_num(expected, nan=2**32 - 1)
        )


@pytest.mark.parametrize("extension", ["tif", "vrt", "asc"])
def test_awkward_paths(dem, extension):
    odd = Path(file_name("Río & 河 'x' \"y\" <b>"))
    odd.mkdir()
    output = odd / f"{odd.name}.{extension}"
    core.drainage_from_dem(shutil.copy(dem, odd / "é.tif"), output, options=tiles(64))
    assert_array_equal(read(output), read("a.tif"))


def test_overwriting_leaves_no_stale_statistics_overviews_or_pieces(dem, folder):
    old = gdal.Open("a.tif")
    old.GetRasterBand(1).ComputeStatistics(False)
    old.BuildOverviews("NEAREST", [2])
    del old
    assert sorted(path.name for path in folder.glob("a.*")) == ["a.tif", "a.tif.aux.xml", "a.tif.ovr"]
    for _ in range(2):
        core.drainage_from_dem(dem, "a.tif", directions="m.vrt", options=tiles(64))
    assert [path.name for path in folder.glob("a.*")] == ["a.tif"]
    assert len(list(folder.glob("m-*"))) == 1


@pytest.mark.many_formats
def test_a_prj_that_another_dataset_needs_is_neither_changed_nor_removed(dem):
    core.stream_network("d.tif", "a.tif", "same.shp", threshold=100)
    core.fill_depressions(dem, "same.asc")
    with pytest.raises(core.FlowtileError, match="would replace same.prj"):
        core.fill_depressions(core.Raster(dem, crs=32633), "same.sdat")
    core.fill_depressions(write("bare.tif", [1, 2], crs=None), "same.asc")
    assert "32N" in Path("same.prj").read_text()


def test_a_sparse_raster_of_more_cells_than_uint32_counts():
    side, sparse = 66_000, ["TILED=YES", "SPARSE_OK=YES", "BIGTIFF=YES"]
    dataset = gdal.GetDriverByName("GTiff").Create("d.tif", side, side, 1, gdal.GDT_Byte, sparse)
    dataset.SetGeoTransform(UTM)
    dataset.GetRasterBand(1).SetNoDataValue(247)
    dataset.GetRasterBand(1).WriteArray(np.ones((1, side), np.uint8), 0, side - 2)
    del dataset
    assert core.flow_accumulation("d.tif", "a.tif", encoding="esri") == side
    result = gdal.Open("a.tif")
    assert result.GetRasterBand(1).DataType == gdal.GDT_Float64
    assert_array_equal(result.ReadAsArray(0, side - 2, side, 2), [np.arange(1, side + 1), np.full(side, -1)])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.many_formats
def test_an_ascii_grid_saved_as_unicode(dem, encoding):
    gdal.Translate("z.asc", dem)
    Path("z.asc").write_text(Path("z.asc").read_text(), encoding=encoding)
    core.drainage_from_dem("z.asc", "again.tif")
    assert_array_equal(read("again.tif"), read("a.tif"))
    assert "32N" in gdal.Open("again.tif").GetProjection()
    with pytest.raises(core.FlowtileError, match="is an input"):
        core.fill_depressions("z.asc", "z.asc")


@pytest.mark.many_formats
def test_an_archive_stands_for_its_only_raster(dem):
    heights = (hills(1201, 1201) * 10).astype(">i2")
    with zipfile.ZipFile("N45E006.SRTMGL3.hgt.zip", "w") as archive:
        archive.writestr("N45E006.hgt", heights.tobytes())
    core.fill_depressions("N45E006.SRTMGL3.hgt.zip", "f.tif")
    assert_array_equal(stored("f.tif"), arrays.fill_depressions(heights))
    with zipfile.ZipFile("two.zip", "w") as archive:
        archive.write(dem)
        archive.write("f.tif")
    with pytest.raises(core.FlowtileError, match="holds 2 rasters. Choose one of them, such as /vsizip/"):
        core.fill_depressions("two.zip", "f.tif")
