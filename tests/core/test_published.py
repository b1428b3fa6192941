"""Real rasters, and the answers that other tools published for them."""

from functools import cache

import numpy as np
import plain
import pytest
from grids import REAL_DEMS, Log, read, stored, tiles, write
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core import arrays

every_way = pytest.mark.parametrize(("tiled", "size"), [(False, 0), (False, 50), (True, 0), (True, 17), (True, 128)])
DIRECTIONS = {
    "mhm/test_domain_fdir.asc": "esri",
    "taudem/enogeop.tif": "taudem",
    "nhdplus/walker_fdr.tif": "esri",
    "nhdplus/ak_fdr.tif": "esri",
    "pyflwdir/rhine_d8.tif": "esri",
    "pyflwdir/d8.bin": "esri",
    "pyflwdir/ldd.bin": "ldd",
    "pcraster/ldd.map": "ldd",
}


def _codes(path, encoding):
    values = read(path)
    codes = np.full(values.shape, plain.NODATA, np.uint8)
    for code, value in enumerate(plain.ENCODINGS[encoding]):
        codes[values == value] = code
    return codes


@cache
def _not_fed_by_the_rim(path):
    codes = _codes(path, "esri")
    rim = np.zeros(codes.shape)
    valid = plain.network(codes)
    for cell in valid:
        rim[cell] = any(plain.towards(cell, code) not in valid for code in range(8))
    return (arrays.flow_accumulation(codes, weights=rim) == 0).filled(False)


@every_way
@pytest.mark.many_formats
def test_mhm(data, tiled, size):
    core.flow_accumulation(
        data / "mhm/test_domain_fdir.asc", "a.tif", include_self=False, tiled=tiled, options=tiles(size)
    )
    assert_array_equal(read("a.tif"), read(data / "mhm/test_domain_facc.asc"))


@every_way
def test_taudem(data, tiled, size):
    core.flow_accumulation(data / "taudem/enogeop.tif", "a.tif", tiled=tiled, options=tiles(size))
    published = read(data / "taudem/enogeoad8.tif")
    known = ~np.isnan(published)
    assert known.mean() > 0.5
    assert_array_equal(read("a.tif")[known], published[known])


@every_way
def test_nhdplus_counts(data, tiled, size):
    path, published = data / "nhdplus/walker_fdr.tif", read(data / "nhdplus/walker_fac.tif")
    core.flow_accumulation(path, "a.tif", include_self=False, tiled=tiled, options=tiles(size))
    comparable = _not_fed_by_the_rim(path)
    assert comparable.sum() > 50_000
    assert_array_equal(read("a.tif")[comparable], published[comparable])


@every_way
def test_nhdplus_areas_at_71_north(data, tiled, size):
    path, published = data / "nhdplus/ak_fdr.tif", read(data / "nhdplus/ak_fac.tif")
    core.flow_accumulation(path, "a.tif", units="km2", tiled=tiled, options=tiles(size))
    comparable = _not_fed_by_the_rim(path)
    assert comparable.sum() > 1000
    assert_allclose(published[comparable] / read("a.tif")[comparable], 0.997, atol=0.001)


@pytest.mark.parametrize(("tiled", "size"), [(False, 0), (True, 2), (True, 3), (True, 7)])
@pytest.mark.many_formats
def test_richdem(data, tiled, size):
    paths = sorted((data / "richdem").glob("*.d8"))
    assert len(paths) == 24
    for path in paths:
        core.flow_accumulation(path, "a.tif", encoding="richdem", tiled=tiled, options=tiles(size))
        assert_array_equal(read("a.tif"), read(path.with_suffix(".out")), path.name)


@pytest.mark.parametrize("size", [0, 23, 200])
def test_taudem_fill(data, size):
    core.fill_depressions(data / "taudem/enogeo.tif", "f.tif", options=tiles(size))
    assert_array_equal(read("f.tif"), read(data / "taudem/enogeofel.tif"))


def test_taudem_directions_on_slopes(data):
    core.flow_direction(data / "taudem/enogeofel.tif", "d.tif", resolve_flats=False, output_encoding="taudem")
    ours, theirs = read("d.tif"), read(data / "taudem/enogeop.tif")
    assert (ours == theirs)[~np.isnan(ours + theirs)].mean() > 0.9995


@pytest.mark.parametrize("name", REAL_DEMS)
def test_every_dem_drains_to_its_edge_whatever_the_tiles(data, name):
    core.drainage_from_dem(data / name, "a.tif", directions="d.tif", filled="f.tif", options=tiles(4096, 1))
    codes, filled, totals = stored("d.tif"), read("f.tif"), read("a.tif")
    valid = ~np.isnan(read(data / name))
    assert_array_equal(codes < plain.UNDEFINED, valid)
    rows, columns = np.nonzero(valid)
    down, across = np.array(plain.STEPS)[codes[valid]].T
    below = np.pad(filled, 1, constant_values=np.nan)[rows + down + 1, columns + across + 1]
    assert not (below > filled[valid]).any()
    assert totals[valid][np.isnan(below)].sum() == valid.sum()
    for size, threads in ((61, 3), (256, 2)):
        core.drainage_from_dem(
            data / name, "a2.tif", directions="d2.tif", filled="f2.tif", options=tiles(size, threads)
        )
        for result in "adf":
            assert_array_equal(read(f"{result}2.tif"), read(f"{result}.tif"))


@pytest.mark.parametrize(("name", "encoding"), DIRECTIONS.items())
def test_real_grids_are_detected_in_every_encoding(data, name, encoding):
    core.flow_accumulation(data / name, "detected.tif")
    codes = _codes(data / name, encoding)
    assert_array_equal(np.nan_to_num(read("detected.tif")), arrays.flow_accumulation(codes).filled(0))
    for other, values in plain.ENCODINGS.items():
        table = np.array([-999 if value is None else value for value in [*values, None]], np.int16)
        log = Log()
        core.flow_accumulation(write("d.tif", table[codes], nodata=-999), "a.tif", options=log.options())
        (line,) = [line for line in log.lines if line.startswith("Encoding")]
        assert other in line.lower()
        flowing = codes < plain.UNDEFINED
        assert_array_equal(read("a.tif")[flowing], read("detected.tif")[flowing])


def test_one_small_grid_in_four_encodings(data):
    results = []
    for name, encoding in {
        "45degree": "grass",
        "degree_double": "degrees",
        "power2": "esri",
        "taudem": "taudem",
    }.items():
        core.flow_accumulation(data / f"encodings/small_fdr_{name}.tif", "a.tif", encoding=encoding)
        results.append(read("a.tif"))
    expected = plain.accumulation(_codes(data / "encodings/small_fdr_power2.tif", "esri"))
    assert_array_equal(results, [expected] * 4)


@pytest.mark.parametrize("size", [0, 40])
@pytest.mark.many_formats
def test_the_moselle_basin(data, size):
    published = read(data / "mhm/test_domain_facc.asc")
    row, column = np.unravel_index(np.nanargmax(published), published.shape)
    directions = data / "mhm/test_domain_fdir.asc"
    outlet = gdal.ApplyGeoTransform(gdal.Open(str(directions)).GetGeoTransform(), column + 0.5, row + 0.5)
    core.label_basins(directions, "b.tif", outlets=[outlet], options=tiles(size))
    assert np.count_nonzero(stored("b.tif")) == 46_545


@pytest.mark.parametrize("other", ["esri", "whitebox", "taudem", "vic"])
@pytest.mark.many_formats
def test_small_real_windows_are_mostly_detected_and_never_wrongly(data, other):
    random, outcomes = np.random.default_rng(0), []
    table = np.array([*plain.ENCODINGS[other][:8], -999, -999], np.int16)
    for name, encoding in DIRECTIONS.items():
        codes = _codes(data / name, encoding)
        for top, left in random.integers(0, np.array(codes.shape) - 40, (25, 2)):
            window = codes[top : top + 40, left : left + 40]
            window = np.where(window < plain.UNDEFINED, window, plain.NODATA)
            if np.count_nonzero(window < plain.UNDEFINED) > 400:
                try:
                    found = arrays.flow_accumulation(table[window], encoding=None, nodata=-999)
                except core.FlowtileError:
                    outcomes.append(False)
                else:
                    outcomes.append(True)
                    assert_array_equal(found.filled(0), arrays.flow_accumulation(window).filled(0))
    assert np.mean(outcomes) > 0.9
