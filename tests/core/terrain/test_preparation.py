import math
from pathlib import Path

import numpy as np
import plain
import plain_roads
import plain_terrain
import pytest
from grids import UTM, Log, centre, dems, hills, read, stored, tile_sizes, tiles, valley_dem, wkb, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core import Preparation

seeds = st.integers(0, 10**6)


def prepared(dem, size=0, log=None, **settings):
    options = log.options() if log else tiles(size)
    preparation = Preparation(**{"breach_distance": 0, **settings})
    core.prepare_dem(write("z.tif", dem), "p.tif", change="c.tif", preparation=preparation, options=options)
    return read("p.tif")


def random_lines(dem, seed):
    """Some reach beyond the raster."""
    random = np.random.default_rng(seed)
    return [(random.random((random.integers(2, 5), 2)) * np.add(dem.shape, 2) - 1.5).tolist() for _ in range(4)]


def random_cells(dem, seed, count):
    cells = np.random.default_rng(seed).integers(0, dem.shape, (count, 2)).tolist()
    return [tuple(cell) for cell in cells if not np.isnan(dem[tuple(cell)])]


@given(dems(), tile_sizes, st.sampled_from([1, 2, 5]))
def test_gaps_equal_the_plain_ones(dem, size, width):
    dem[2:4, 1:6] = np.nan
    assert_array_equal(prepared(dem, size, gap_width=width), plain.fill(plain_terrain.bridge(dem, width)))


@given(dems(), tile_sizes, seeds)
def test_rivers_and_culverts_equal_the_plain_ones(dem, size, seed):
    rivers, culverts = random_lines(dem, seed), random_lines(dem, seed + 1)
    shapes = {
        name: [wkb("LINESTRING", *line) for line in lines]
        for name, lines in (("rivers", rivers), ("culverts", culverts))
    }
    joined = plain_roads.joined_on_roads(dem, culverts)
    expected = plain.fill(plain_terrain.open_culverts(plain_terrain.burn(dem, rivers, 2.5), joined))
    found = prepared(dem, size, burn_depth=2.5, **shapes)
    assert_allclose(found, expected, atol=1e-4)
    assert_array_equal(found, prepared(dem, 64, burn_depth=2.5, **shapes))
    assert_allclose(read("c.tif"), found - dem, atol=1e-4)


@given(dems(), tile_sizes, st.sampled_from([1, 2, 3, 6, 30]), st.sampled_from([None, None, 1, 300]), seeds)
def test_breaching_equals_the_plain_one_and_keeps_its_promises(dem, size, distance, max_cut, seed):
    sinks, limits = random_cells(dem, seed, seed % 3), {"max_cut": max_cut, "barrier_width": [200, 0, 12, 25][seed % 4]}
    found = prepared(dem, size, breach_distance=distance, sinks=[wkb("POINT", cell) for cell in sinks], **limits)
    assert_array_equal(found, plain.fill(plain_terrain.breach(dem, distance, sinks=sinks, **limits), sinks))
    assert all(found[cell] == dem[cell] for cell in plain_terrain.edge(dem))
    assert not (found > plain.fill(dem, sinks)).any()
    assert not (dem - found > (max_cut or math.inf)).any()
    assert [found[cell] for cell in sinks] == [dem[cell] for cell in sinks]


@pytest.mark.parametrize(("size", "distance"), [(7, 20), (32, 9), (0, 100)])
def test_long_breaches_through_nested_pits(size, distance):
    row, column = np.ogrid[:70, :80]
    dem = hills(70, 80) + 9 * np.cos(np.hypot(row - 35, column - 40) / 2, dtype=np.float32)
    assert_array_equal(prepared(dem, size, breach_distance=distance), plain.fill(plain_terrain.breach(dem, distance)))


@given(dems(), tile_sizes, seeds, st.sampled_from([None, -1, 0, 200]))
def test_with_every_step_all_drains_to_the_edge_the_sea_or_a_sink(dem, size, seed, sea_level):
    own, rivers = plain_terrain.bridge(dem, 1), random_lines(dem, seed)
    sea = plain_terrain.sea(own, sea_level)
    sinks = random_cells(dem, seed, 2)
    shapes = {"sinks": [wkb("POINT", cell) for cell in sinks], "rivers": [wkb("LINESTRING", *line) for line in rivers]}
    preparation, log = Preparation(gap_width=1, breach_distance=4, sea_level=sea_level, **shapes), Log()
    outputs = {"directions": "d.tif", "filled": "f.tif", "options": log.options(tile_size=size)}
    core.drainage_from_dem(write("z.tif", dem), "a.tif", preparation=preparation, **outputs)
    sinks = [cell for cell in sinks if cell not in sea]
    filled = plain.fill(plain_terrain.burn(plain_terrain.breach(own, 4, None, sinks, sea), rivers, 5, sea, own), sinks)
    codes = plain.direction(filled, True, sinks=sinks, sea=sea)
    assert_array_equal(stored("d.tif"), codes)
    assert_array_equal(read("f.tif"), np.where(codes == plain.NODATA, np.nan, filled))
    assert_array_equal(read("a.tif"), plain.accumulation(codes))
    assert set(map(tuple, np.argwhere(codes == plain.UNDEFINED).tolist())) <= set(sinks)
    core.label_basins("d.tif", "b.tif", options=log.options())
    assert not [text for text in log.warnings if "undefined" in text]


@given(dems(), tile_sizes, seeds)
def test_a_polygon_drains_through_its_first_lowest_cell(dem, size, seed):
    polygons, sinks = [wkb("POLYGON", *line[:3], line[0]) for line in random_lines(dem, seed) if len(line) > 2], []
    for shape in map(ogr.CreateGeometryFromWkb, polygons):
        inside = [
            cell for cell, _ in np.ndenumerate(dem) if shape.Contains(ogr.CreateGeometryFromWkb(wkb("POINT", cell)))
        ]
        # One that holds no cell's centre drains through the cell at the mean of its vertices.
        x, y = np.mean(shape.GetGeometryRef(0).GetPoints(), axis=0)
        middle = math.floor((UTM[3] - y) / 10), math.floor((x - UTM[0]) / 10)
        inside = inside or [cell for cell in np.ndindex(dem.shape) if cell == middle]
        sinks += [cell for _, cell in sorted((dem[cell], cell) for cell in inside if not np.isnan(dem[cell]))[:1]]
    core.drainage_from_dem(
        write("z.tif", dem), "a.tif", directions="d.tif", preparation=Preparation(sinks=polygons), options=tiles(size)
    )
    assert set(map(tuple, np.argwhere(stored("d.tif") == plain.UNDEFINED).tolist())) == set(sinks)


def test_a_polygon_smaller_than_a_cell_and_the_hole_of_a_large_one():
    dem = np.full((9, 9), 5.0)
    dem[4, 4], dem[2, 2] = 1, 2
    ring = (
        ogr.CreateGeometryFromWkb(wkb("POINT", (4, 4)))
        .Buffer(32)
        .Difference(ogr.CreateGeometryFromWkb(wkb("POINT", (4, 4))).Buffer(8))
    )
    assert prepared(dem, sinks=[ring.ExportToWkb()])[[2, 4], [2, 4]].tolist() == [2, 5]
    tiny = wkb("POLYGON", (4.1, 4.1), (4.3, 4.1), (4.3, 4.3), (4.1, 4.1))
    assert prepared(dem, sinks=[tiny])[[2, 4], [2, 4]].tolist() == [5, 1]


def test_a_wide_lake_is_not_drained_through_a_ridge():
    dem = np.full((9, 60), 9.0)
    dem[3:6, 3:], dem[:, 0] = 5, 0
    assert_array_equal(prepared(dem, breach_distance=10), dem)


def test_depths_and_levels_are_in_the_unit_of_a_packed_dem():
    heights = np.array([[0, 90, 90, 90, 90], [0, 60, 40, 90, 90], [0, 90, 90, 90, 90]])
    gdal.Translate("packed.tif", write("z.tif", heights, dtype=np.int16), options="-a_scale 0.1 -a_offset 100")
    for max_cut, expected in ((1.9, [0, 2]), (2.1, [-2, 0])):
        core.prepare_dem("packed.tif", "p.tif", change="c.tif", preparation=Preparation(max_cut=max_cut))
        assert_allclose(read("c.tif")[1, 1:3], expected)
        assert stored("p.tif").dtype == np.int16
    river = Preparation(rivers=[wkb("LINESTRING", (0, 3), (2, 3))], burn_depth=0.25, sea_level=100)
    core.drainage_from_dem("packed.tif", "a.tif", filled="f.tif", preparation=river)
    assert_array_equal(read("f.tif")[1], [np.nan, 60, 60, 87.5, 90])


@pytest.mark.many_formats
def test_a_file_in_another_crs_with_curves_and_heights():
    x, y = centre(5, 20)
    Path("r.csv").write_text(f'id,WKT\n1,"COMPOUNDCURVE Z (({x} {y} 1, {x} {y - 100} 2))"\n2,\n')
    gdal.VectorTranslate("r.gpkg", "r.csv", srcSRS="EPSG:32632", dstSRS="EPSG:4326")
    prepared(valley_dem(30), rivers="r.gpkg", burn_depth=0.25)
    assert np.argwhere(read("c.tif") == -0.25).tolist() == [[row, 20] for row in range(5, 16)]
    with pytest.raises(core.FlowtileError, match="is an input"):
        core.prepare_dem("z.tif", "r.gpkg", preparation=Preparation(rivers="r.gpkg"))


def test_more_lines_than_one_batch_holds(monkeypatch):
    dem, lines = (
        hills(30, 30),
        [wkb("LINESTRING", *line) for seed in range(9) for line in random_lines(hills(30, 30), seed)],
    )
    shapes = {"rivers": lines[:20], "culverts": lines[20:], "sinks": [wkb("POINT", (n, n)) for n in range(20)]}
    expected = prepared(dem, 8, **shapes)
    for name in (
        "shapes.layer.BYTES_PER_BATCH",
        "shapes.cells.CELLS_PER_CHUNK",
        "engine.cell_records.RECORDS_IN_MEMORY",
    ):
        monkeypatch.setattr(f"flowtile.core.{name}", 50)
    assert_array_equal(prepared(dem, 8, **shapes), expected)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gap_width": -1}, "gap_width is -1"),
        ({"gap_width": 1.5}, "whole number"),
        ({"breach_distance": 1001}, "breach_distance is 1,001.*up to 1,000"),
        ({"burn_depth": -5}, "burn_depth is -5"),
        ({"barrier_width": -1}, "barrier_width is -1"),
        ({"max_cut": math.nan}, "max_cut is nan"),
        ({"sea_level": math.inf}, "sea_level is inf"),
        ({"rivers": [wkb("POINT", (1, 1))]}, "rivers holds points. Choose a layer of lines"),
        ({"sinks": [wkb("LINESTRING", (1, 1), (2, 2))]}, "sinks holds lines.*points or polygons"),
        ({"culverts": [wkb("LINESTRING", (1, 1), (2, 2))[:-3]]}, "damaged geometry"),
        ({"culverts": "missing.gpkg"}, "Cannot open missing.gpkg for culverts"),
    ],
)
def test_an_impossible_setting_is_refused_before_any_work(settings, cause):
    log = Log()
    with pytest.raises(core.FlowtileError, match=cause):
        core.drainage_from_dem(
            write("z.tif", hills(9, 9)), "a.tif", preparation=Preparation(**settings), options=log.options()
        )
    assert not log.fractions


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"rivers": [wkb("LINESTRING", (-90, 1), (-50, 2))]}, "Nothing in rivers lies on the raster"),
        ({"sinks": []}, "Nothing in sinks"),
        (
            {"sinks": [wkb("POINT", (0, 0))]},
            f"1 feature with no cell of the DEM changed nothing; the first is at x {UTM[0] + 5}",
        ),
        ({"culverts": [wkb("LINESTRING", (3, 3), (3, 30))]}, "1 line with an end on nodata or off the raster"),
        ({"max_cut": 2}, "max_cut has no effect"),
        ({"barrier_width": 50}, "barrier_width has no effect"),
    ],
)
def test_a_setting_that_changes_nothing_says_so(settings, warning):
    dem, log = hills(9, 9), Log()
    dem[0, 0] = np.nan
    assert_array_equal(prepared(dem, log=log, **settings), plain.fill(dem))
    assert [warning in text for text in log.warnings] == [True]


def test_cancel_in_the_middle_of_a_slow_tile():
    dem, log, polls = np.full((400, 400), 2), Log(), iter(range(5))
    dem[::2, ::2] = 1
    dem[::90, ::90] = 0
    log.cancelled = lambda: next(polls, None) is None
    with pytest.raises(core.Cancelled):
        core.prepare_dem(write("z.tif", dem), "p.tif", options=log.options())
    assert not log.fractions


def test_breaching_the_embankments_leaves_no_pond(data):
    dem = data / "embankments/dem_lrg.tif"
    assert core.prepare_dem(dem, "p.tif", preparation=Preparation(breach_distance=0)).raised == 356
    changes = core.prepare_dem(dem, "p.tif", options=tiles(64))
    assert changes.raised < 356 / 10
    assert changes.greatest_rise < 1  # Behind the roads, a fill is 1.5 and 3 deep.
    assert 50 < changes.lowered == np.count_nonzero(read("p.tif") < read(dem)) < 200


def test_burning_brings_the_streams_to_the_mapped_rivers(data):
    dem, rivers, near = data / "rivers/meras_100m_dem.tif", data / "rivers/flowlines.gpkg", {}
    raster = gdal.Open(str(dem))
    gdal.VectorTranslate("lines.gpkg", str(rivers), dstSRS=raster.GetProjection())
    mapped = gdal.Translate("", raster, options="-of MEM -ot Byte -scale 0 1 0 0 -a_nodata none")
    gdal.Rasterize(mapped, "lines.gpkg", burnValues=[1], allTouched=True)
    for name, preparation in {"plain": None, "burnt": Preparation(rivers=rivers)}.items():
        core.drainage_from_dem(dem, "a.tif", preparation=preparation)
        near[name] = mapped.ReadAsArray()[read("a.tif") >= 3000].mean()
    assert near["plain"] < 0.7 < 0.85 < near["burnt"]


def changed_cells(transform, crs, shapes_crs, **shapes):
    """Of a bowl, by shapes given as WKT."""
    row, column = np.ogrid[:20, :20]
    dem = write("z.tif", np.hypot(row - 10, column - 10), transform=transform, crs=crs)
    for name, text in shapes.items():
        Path("shape.csv").write_text(f'id,WKT\n1,"{text}"\n')
        gdal.VectorTranslate(f"{name}.gpkg", "shape.csv", srcSRS=shapes_crs, dstSRS=shapes_crs)
    files = {name: f"{name}.gpkg" for name in shapes}
    core.prepare_dem(dem, "p.tif", preparation=Preparation(breach_distance=0, **files), options=Log().options())
    return np.argwhere(read("p.tif") != plain.fill(read(dem)))


@pytest.mark.parametrize(
    ("transform", "crs", "shapes"),
    [
        ((100, 0.1, 0, 1, 0, -0.1), "EPSG:4326", {"rivers": "LINESTRING (-81 0.05, -77 0.05)"}),
        ((100, 0.1, 0, 1, 0, -0.1), "EPSG:4326", {"sinks": "POLYGON ((-81 -1, -77 -1, -77 1, -81 1, -81 -1))"}),
        ((-1, 0.1, 0, 1, 0, -0.1), "EPSG:4326", {"rivers": "LINESTRING (179 0.05, -179 0.05)"}),
        ((-100, 10, 0, 100, 0, -10), "EPSG:3857", {"rivers": "LINESTRING (179 0, -179 0)"}),
        ((-100, 10, 0, 100, 0, -10), "EPSG:3857", {"sinks": "POLYGON ((179 -1, -179 -1, -179 1, 179 1, 179 -1))"}),
        ((499900, 10, 0, 100, 0, -10), "EPSG:32647", {"rivers": "LINESTRING (-81 1, -81 -1)"}),
    ],
)
@pytest.mark.many_formats
def test_a_shape_on_the_far_side_of_the_globe_changes_nothing(transform, crs, shapes):
    assert not changed_cells(transform, crs, "EPSG:4326", **shapes).size


@pytest.mark.parametrize("west", [179, -181])
def test_a_river_across_180_degrees_is_burnt_on_a_dem_that_lies_there(west):
    dem = write("z.tif", np.tile(np.arange(20.0), (9, 1)), transform=(west, 0.1, 0, 0.9, 0, -0.1), crs="EPSG:4326")
    river = ogr.CreateGeometryFromWkt("LINESTRING (179.55 0.45, -179.55 0.45)").ExportToWkb()
    core.prepare_dem(dem, "p.tif", change="c.tif", preparation=Preparation(rivers=[river], burn_depth=0.5))
    assert np.argwhere(read("c.tif")).tolist() == [[4, column] for column in range(5, 15)]


def test_a_river_across_the_seam_of_a_global_dem_is_burnt_at_both_ends():
    dem = write("z.tif", np.tile(np.arange(9.0)[:, None], 72), transform=(0, 5, 0, 20, 0, -5), crs="EPSG:4326")
    river = ogr.CreateGeometryFromWkt("LINESTRING (-17.5 2.5, 17.5 2.5)").ExportToWkb()
    core.prepare_dem(dem, "p.tif", change="c.tif", preparation=Preparation(rivers=[river], burn_depth=0.5))
    assert np.argwhere(read("c.tif")).tolist() == [[3, column] for column in (0, 1, 2, 3, 68, 69, 70, 71)]
