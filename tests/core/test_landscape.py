"""What real DEMs have: each gets its warning, and the setting that it names mends it."""

from pathlib import Path

import numpy as np
import pytest
from grids import Log, hills, read, stored, valley_dem, vee, wkb, write
from numpy.testing import assert_array_equal
from osgeo import gdal

from flowtile import core
from flowtile.core import Preparation


def drain(dem, size=0, **settings):
    log = Log()
    path = dem if isinstance(dem, (str, Path)) else write("z.tif", dem)
    core.drainage_from_dem(
        path, "a.tif", directions="d.tif", preparation=Preparation(**settings), options=log.options(tile_size=size)
    )
    return log, read("a.tif")


@pytest.mark.parametrize("size", [0, 10, 91])
def test_a_void_in_the_river(size):
    dem = valley_dem(120)
    dem[90:92, 19:22] = np.nan
    log, totals = drain(dem, size)
    assert totals[-1, 20] == 1566
    (warning,) = log.warnings
    assert "at a gap in the DEM, at x 500205, y 4999095" in warning
    assert "Set gap_width to 2" in warning
    for width in (2, 3):
        log, totals = drain(dem, size, gap_width=width)
        assert (totals[-1, 20], log.warnings) == (4920, [])


@pytest.mark.parametrize("size", [0, 30])
def test_a_missing_row_in_a_mosaic(size):
    whole = write("whole.tif", valley_dem(120), nodata=-9999)
    gdal.Translate("north.tif", whole, srcWin=[0, 0, 41, 60])
    gdal.Translate("south.tif", whole, srcWin=[0, 61, 41, 59])
    gdal.BuildVRT("mosaic.vrt", ["north.tif", "south.tif"])
    log, totals = drain("mosaic.vrt", size)
    assert totals[-1, 20] == 2419
    assert ["y 4999395" in text and "gap_width to 1" in text for text in log.warnings] == [True]
    assert drain("mosaic.vrt", size, gap_width=1)[1][-1, 20] == 4920


def island():
    row, column = np.ogrid[:101, :101]
    return 25 - np.hypot(row - 50, column - 50)


@pytest.mark.parametrize("size", [0, 16])
@pytest.mark.parametrize("collar", [0, 3])
def test_an_island_in_a_sea_stored_as_0(size, collar):
    dem = np.pad(island().clip(0), collar, constant_values=np.nan)
    (warning,) = drain(dem, size)[0].warnings
    assert f"large flat at 0 touches the edge of the DEM at x {500005 + 10 * collar}" in warning
    assert "set sea_level to 0" in warning
    log, totals = drain(dem, size, sea_level=0)
    assert np.array_equal(~np.isnan(totals), dem > 0)
    assert not log.warnings


def test_a_sea_with_depths_and_a_polder_behind_its_dyke():
    dem = island()
    dem[45:56, 45:56] = -3
    (warning,) = drain(dem)[0].warnings
    assert "Ground below -7 m touches the edge" in warning
    log, totals = drain(dem, sea_level=0, breach_distance=100)
    assert np.array_equal(~np.isnan(totals), island() > 0)
    assert (stored("d.tif")[island() > 0] < 8).all()
    assert not log.warnings


def test_a_real_sink():
    row, column = np.ogrid[:41, :41]
    dem = 100 + np.hypot(row - 20, column - 20)
    (line,) = [line for line in drain(dem, 16)[0].lines if "deepest fill" in line]
    assert line.startswith("The deepest fill is 20 m, at x 500205, y 4999795. For a real sink there, give sinks")
    log, totals = drain(dem, 16, sinks=[wkb("POINT", (20, 20))], breach_distance=100)
    assert totals[20, 20] == 1681
    assert core.label_basins("d.tif", "b.tif", options=log.options()).highest_label == 1
    assert not log.warnings


@pytest.mark.parametrize("mend", [{"breach_distance": 10}, {"culverts": [wkb("LINESTRING", (88, 1), (92, 1))]}])
def test_a_bridge(mend):
    dem = np.full((100, 3), 20.0)
    dem[:, 1] = 10 - 0.001 * np.arange(100)
    dem[90, 1] += 0.5
    log, _ = drain(dem)
    assert np.count_nonzero(stored("d.tif")[:, 1] == 2) >= 90
    assert any("at x 500015, y 4999105" in line and "culverts or breach_distance" in line for line in log.lines)
    drain(dem, **mend)
    assert set(stored("d.tif")[:, 1]) == {6}


def test_a_rendered_picture():
    (warning,) = drain(write("picture.tif", [hills(20, 20) - 400] * 3, dtype=np.uint8, options=["PHOTOMETRIC=RGB"]))[
        0
    ].warnings
    assert "is a picture" in warning
    assert "Raw data" in warning


@pytest.mark.parametrize("algorithm", [core.drainage_from_dem, core.flow_direction])
@pytest.mark.many_formats
def test_degrees_with_no_crs(algorithm):
    log = Log()
    gdal.Translate("z.asc", write("z.tif", valley_dem(20), transform=(10, 0.001, 0, 60, 0, -0.001), crs=None))
    algorithm("z.asc", "out.tif", options=log.options())
    assert "its grid looks like degrees" in log.warnings[0]


@pytest.mark.many_formats
def test_no_real_dem_gets_a_warning_that_it_does_not_earn(data):
    names = [
        *data.glob("dems/*.[th]*"),
        *data.glob("*/*dem*.[ta]*"),
        data / "dems/dem.sdat",
        data / "taudem/enogeo.tif",
    ]
    names = [name for name in names if name.suffix != ".xml"]  # QGIS leaves statistics beside what it opens.
    assert len(names) >= 10
    assert {name.name: warnings for name in names if (warnings := drain(name)[0].warnings)} == {}


def mosaic_without_row_60(dem, name="mosaic.vrt"):
    whole = write("whole.tif", dem)
    gdal.Translate("north.tif", whole, srcWin=[0, 0, 41, 60])
    gdal.Translate("south.tif", whole, srcWin=[0, 61, 41, 59])
    gdal.BuildVRT(name, ["north.tif", "south.tif"])
    return name


@pytest.mark.parametrize("size", [0, 30])
@pytest.mark.parametrize("nested", [False, True])
def test_what_no_source_of_a_mosaic_covers_is_nodata(size, nested):
    mosaic = mosaic_without_row_60(vee())
    if nested:
        mosaic = "outer.vrt"
        gdal.BuildVRT(mosaic, ["mosaic.vrt"], outputBounds=(499950, 4998800, 500410, 5000000))
    log, totals = drain(mosaic, size)
    assert np.count_nonzero(~np.isnan(totals)) == 119 * 41
    assert ["gap_width to 1" in warning for warning in log.warnings] == [True]
    assert np.nanmax(drain(mosaic, size, gap_width=1)[1]) == 4920


def test_zeros_that_a_source_covers_are_data_in_any_input():
    east = mosaic_without_row_60(np.zeros((120, 41), np.uint8))
    core.flow_accumulation(east, "a.tif", encoding="flowtile")
    assert_array_equal(read("a.tif")[59:62, -1], [41, np.nan, 41])
    core.fill_depressions(mosaic_without_row_60((hills(120, 41) - 500).astype(np.int16)), "f.tif")
    assert np.flatnonzero(np.isnan(read("f.tif")).any(axis=1)).tolist() == [60]


def test_a_culvert_that_ends_on_its_road_is_named():
    dem = vee(81, 0.1, 0.02)
    dem[57:64] += np.array([1, 2, 3, 3, 3, 2, 1])[:, None]
    good, short = wkb("LINESTRING", (56, 30), (64, 30)), wkb("LINESTRING", (59, 40), (61, 40))
    (warning,) = drain(dem.astype(np.float32), 16, culverts=[good, short])[0].warnings
    assert warning.startswith("culverts: 1 line lowered nothing, starting at x 500405, y 4999405.")
    assert not drain(dem, culverts=[good], rivers=[wkb("LINESTRING", (0, 30), (119, 30))])[0].warnings


def test_a_flat_pit_in_directions_is_met_with_the_two_remedies():
    row, column = np.ogrid[:15, :15]
    log = Log()
    core.flow_direction(write("z.tif", np.hypot(row - 7, column - 7).clip(3)), "d.tif", options=log.options())
    assert core.label_basins("d.tif", "b.tif", options=log.options()).highest_label == 29
    assert ["sinks" in warning and "Drainage from DEM" in warning for warning in log.warnings] == [True, True]
