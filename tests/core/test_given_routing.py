"""Catchments from DEM on directions that it is given."""

import os
import shutil

import numpy as np
import pytest
from grids import Features, Log, centre, dems, edit, hills, read, stored, tile_sizes, tiles, vee, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from flowtile import core
from flowtile.core.basins.measures import CATCHMENTS_FIRST

BOTH = {"given_directions": "d.tif", "given_accumulation": "a.tif"}
SAVED = {"directions": "d.tif", "accumulation": "a.tif"}
DOUBTS, FLAT_SHARE, CLOSED_KM2 = 16, 17, 18  # After the shape.


def everything(dem="z.tif", size=0, **settings):
    """All the features, and the log."""
    layers, log = [Features() for _ in range(4)], Log()
    targets = dict(zip(("streams", "paths", "downstream"), layers[1:]))
    core.catchments_from_dem(dem, layers[0], **targets, **settings, options=log.options(tile_size=size, threads=2))
    return [[(shape.ExportToWkt(), *values) for shape, *values in layer] for layer in layers], log


def roughly(value):
    return pytest.approx(value, rel=1e-9) if isinstance(value, float) else value


def assert_same(found, expected):
    for ours, theirs in zip(found, expected):
        assert ours == [tuple(map(roughly, row)) for row in theirs]


@pytest.mark.parametrize("rasters", [BOTH, {"given_directions": "d.tif"}])
@given(dems(), tile_sizes, st.sampled_from(["whole", "between", "links"]), st.integers(0, 2**32), st.booleans())
def test_they_give_what_routing_the_dem_gives(rasters, dem, size, split, seed, is_lat_lon):
    random = np.random.default_rng(seed)
    grid = {"transform": (9, 0.001, 0, 60, 0, -0.001), "crs": "EPSG:4326"} if is_lat_lon else {}
    transform = gdal.Open(write("z.tif", dem, **grid)).GetGeoTransform()
    outlets = [tuple(gdal.ApplyGeoTransform(transform, *random.random(2) * dem.shape[::-1])) for _ in range(3)]
    settings = {"outlets": outlets, "split": split, "snap_distance": 25}
    preparation = core.Preparation(gap_width=seed % 2, sea_level=-1 if seed % 3 == 0 else None)
    routed, _ = everything(**SAVED, **settings, preparation=preparation)
    assert_same(everything(size=size, **rasters, **settings)[0], routed)


@pytest.mark.parametrize("keep_closed", [False, True])
def test_the_doubts_of_real_karst_come_with_the_directions(data, keep_closed):
    dem, outlet = data / "karst/sitter_25m.tif", {"outlets": [(2749025.6, 1244224.6)]}
    routed, first = everything(dem, **SAVED, **outlet, keep_closed=keep_closed)
    again, second = everything(dem, 100, **BOTH, **outlet)
    assert_same(again, routed)
    assert second.warnings == first.warnings
    assert (again[0][0][CLOSED_KM2] > 12) != keep_closed


def test_only_the_land_upstream_is_read():
    valleys = np.tile(vee(64), (1, 8))
    outlet = {"outlets": [centre(100, 32)], "report": "r.html"}
    routed, _ = everything(write("z.tif", valleys), **SAVED, **outlet)
    for name in ("z", "d", "a"):
        # From column 256 on, each is a file that does not exist.
        gdal.Translate(f"{name}-near.tif", f"{name}.tif", srcWin=[0, 0, 256, 120])
        gdal.Translate(f"{name}-far.tif", f"{name}.tif", srcWin=[256, 0, 256, 120])
        mosaic = gdal.BuildVRT(f"{name}.vrt", [f"{name}-near.tif", f"{name}-far.tif"])
        mosaic.SetMetadata(gdal.Open(f"{name}.tif").GetMetadata())
        mosaic = None
        os.truncate(f"{name}-far.tif", os.path.getsize(f"{name}-far.tif") // 2)
    rasters = {"given_directions": "d.vrt", "given_accumulation": "a.vrt"}
    found, _ = everything("z.vrt", 32, **rasters, **outlet)
    assert found[0][0][:FLAT_SHARE] == tuple(map(roughly, routed[0][0][:FLAT_SHARE]))
    with pytest.raises(core.FlowtileError, match="damaged|cut"):
        everything("z.vrt", 32, given_directions="d.vrt", **outlet)


@pytest.mark.parametrize("encoding", ["esri", "grass", "whitebox"])
@pytest.mark.parametrize("counting", [{}, {"units": "ha", "include_self": False}])
def test_another_tools_directions_give_the_numbers_but_not_the_doubts_that_they_cannot(encoding, counting):
    dem, outlets = write("z.tif", hills(70, 90)), {"outlets": [centre(30, 27), centre(8, 78)]}
    routed, _ = everything(**outlets)
    breach = core.Preparation(breach_distance=100)
    core.drainage_from_dem(dem, "a.tif", directions="d.tif", output_encoding=encoding, preparation=breach, **counting)
    gdal.Open("d.tif", gdal.GA_Update).SetMetadata({})
    found, log = everything(size=32, **BOTH, **outlets)
    assert_same([[row[:DOUBTS] for row in found[0]], *found[1:3]], [[row[:DOUBTS] for row in routed[0]], *routed[1:3]])
    assert {row[FLAT_SHARE : CLOSED_KM2 + 1] for row in found[0]} == {(None, None)}
    assert any(line.startswith("Flat land and closed depressions are not assessed") for line in log.lines)


def test_the_companion_goes_with_its_directions_and_is_not_taken_for_anothers():
    outlet = {"outlets": [centre(119, 20)]}
    everything(write("z.tif", vee()), **SAVED, **outlet)
    assert everything(**BOTH, **outlet)[0][0][0][FLAT_SHARE] is not None
    shutil.copy("d.tif.doubts", "kept")
    core.drainage_from_dem("z.tif", "a.tif", directions="d.tif")
    assert not os.path.exists("d.tif.doubts")
    for stranger in ("kept", "z.tif", __file__):
        shutil.copy(stranger, "d.tif.doubts")
        assert everything(**BOTH, **outlet)[0][0][0][FLAT_SHARE] is None


def test_directions_that_stop_short_of_the_dem_are_an_edge():
    row, column = np.ogrid[:61, :61]
    bowl = np.hypot(row - 30, column - 30).clip(max=25) - 0.5 * (np.hypot(row - 30, column - 30) - 25).clip(0)
    outlet = {"outlets": [centre(30, 30)], "snap_distance": 0}
    sink = core.Preparation(sinks=[wkb("POINT", (30, 30))])
    assert everything(write("z.tif", bowl), **SAVED, **outlet, preparation=sink)[0][0][0][5] == 0
    edit("d.tif", "WriteArray", np.full((20, 61), 9, np.uint8))
    assert everything(**BOTH, **outlet)[0][0][0][5] > 40


def test_what_does_not_fit_is_refused_or_told():
    outlet = {"outlets": [centre(119, 20)]}
    everything(write("z.tif", vee()), **SAVED, **outlet)
    with pytest.raises(core.FlowtileError, match="given_accumulation needs the given_directions"):
        everything(given_accumulation="a.tif")
    with pytest.raises(core.FlowtileError, match="d.tif .* is not on the grid of .*other.tif"):
        everything(write("other.tif", vee()[1:]), **BOTH, **outlet)
    void = vee()
    void[60, 10] = np.nan
    with pytest.raises(core.FlowtileError, match="over nodata of .*void.tif, at x 500105, y 4999395.*set gap_width"):
        everything(write("void.tif", void), **BOTH, **outlet)
    unused = {"keep_closed": True, "preparation": core.Preparation(rivers=[wkb("LINESTRING", (0, 0), (9, 9))])}
    assert sum("is not used" in text for text in everything(**BOTH, **outlet, **unused)[1].warnings) == 2
    write("a.tif", read("a.tif"))  # In km², as MERIT has it, but without saying so.
    assert any("where the directions give 0.492" in text for text in everything(**BOTH, **outlet)[1].warnings)
    write("a.tif", np.full((120, 41), -1), nodata=-1)  # As TauDEM leaves it below an edge.
    road = {"outlets": [wkb("LINESTRING", (119, 15), (119, 25))]}
    assert any("a.tif is nodata at Outlet 1" in text for text in everything(**BOTH, **road)[1].warnings)


def test_an_outlet_off_the_raster_gives_empty_layers_and_a_report():
    everything(write("z.tif", vee()), **SAVED)
    found, log = everything(**BOTH, outlets=[centre(-500, 0)], report="r.html")
    assert found == [[], [], [], []]
    assert log.warnings == ["Outlet 1 lies off the raster, so it gets no basin. Check its position and CRS."]


def test_the_doubts_of_another_dem_on_the_same_grid_are_ignored():
    def flat_share():
        found = Features()
        core.catchments_from_dem("b.tif", found, outlets=[centre(119, 20)], given_directions="db.tif")
        return found[0][2 + len(CATCHMENTS_FIRST)]

    other = vee()
    other[50, 5] -= 3
    core.catchments_from_dem(write("a.tif", vee()), None, directions="da.tif")
    checksums = set()
    for size in (0, 7):
        core.catchments_from_dem(write("b.tif", other), None, directions="db.tif", options=tiles(size))
        checksums.add(gdal.Open("db.tif").GetMetadataItem("FLOWTILE_CHECKSUM"))
    assert len(checksums) == 1
    assert flat_share() > 0
    os.replace("da.tif.doubts", "db.tif.doubts")
    assert flat_share() is None


@pytest.mark.parametrize("encoding", ["flowtile", "esri", "grass", "ldd"])
def test_a_sink_beside_the_sea_stays_a_sink(encoding):
    dem = vee() - 110
    settings = core.Preparation(sinks=[wkb("POINT", (98, 20))], sea_level=None if encoding == "ldd" else 0)
    core.drainage_from_dem(
        write("z.tif", dem), "a.tif", directions="d.tif", output_encoding=encoding, preparation=settings
    )
    sea = core.Preparation(sea_level=0)
    core.catchments_from_dem("z.tif", None, given_directions="d.tif", directions="again.tif", preparation=sea)
    assert stored("again.tif")[97:100, 20].tolist() == [6, 8, 9]
