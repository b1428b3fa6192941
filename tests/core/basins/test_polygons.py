from itertools import combinations

import hypothesis
import numpy as np
import plain
from grids import UTM, Features, centre, dems, flow_files, networks, tile_sizes, tiles, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from osgeo import gdal, ogr

from flowtile import core
from flowtile.core import arrays


def polygons_of(directions, size, **settings):
    found = Features()
    core.label_basins(directions, None, polygons=found, encoding="flowtile", options=tiles(size), **settings)
    return found


def burnt(found, shape):
    """GDAL's own reading of the polygons, as a raster."""
    raster = gdal.GetDriverByName("MEM").Create("", *shape[::-1], 1, gdal.GDT_Int32)
    raster.SetGeoTransform(UTM)
    for outline, label, *_ in found:
        source = gdal.OpenEx(outline.ExportToJson())
        raster.SetSpatialRef(source.GetLayer(0).GetSpatialRef())
        gdal.RasterizeLayer(raster, [1], source.GetLayer(0), burn_values=[label])
    return raster.ReadAsArray()


def vertices(outline):
    return {point for part in outline for ring in part for point in ring.GetPoints()}


@given(networks(), tile_sizes, st.integers(0, 6))
def test_polygons_are_valid_exact_and_the_same_for_any_tiles(codes, size, count):
    cells = [tuple(cell) for cell in np.random.default_rng(count).integers(0, codes.shape, (count, 2)).tolist()]
    settings = {"outlets": [centre(*cell) for cell in cells]} if count else {}
    found, whole = (polygons_of(flow_files(codes)[0], side, **settings) for side in (size, 64))
    assert [(outline.ExportToWkb(), label) for outline, label, *_ in found] == [
        (outline.ExportToWkb(), label) for outline, label, *_ in whole
    ]
    assert all(outline.IsValid() for outline, *_ in found)
    assert_array_equal(burnt(found, codes.shape), plain.basins(codes, cells if count else None))
    for (one, *_), (other, *_) in combinations(found[:6], 2):
        on_other = {
            point
            for point in vertices(one)
            if other.Intersects(ogr.CreateGeometryFromWkt("POINT ({} {})".format(*point)))
        }
        assert on_other <= vertices(other)


def test_an_island_with_a_hole_inside_the_hole_of_another_part():
    """Each ring of cells hangs on to the next by one corner."""
    row, column = np.ogrid[-6:7, -6:7]
    ring = np.maximum(abs(row), abs(column))
    land = np.isin(ring, (1, 3, 5, 6))
    land[[4, 2], [4, 2]] = True
    land[[2, 3, 4, 1], [3, 2, 3, 2]] = [False, False, True, True]
    dem = np.pad(np.where(land, 5.0, np.nan), 1, constant_values=np.nan)
    codes = np.full(dem.shape, plain.NODATA, np.uint8)
    codes[1, 1], queue = plain.UNDEFINED, [(1, 1)]
    for cell in queue:
        for code in range(8):
            if dem[(other := plain.towards(cell, code))] == 5 and codes[other] == plain.NODATA:
                codes[other] = (code + 4) % 8
                queue.append(other)
    assert arrays.flow_accumulation(codes).max() == land.sum()
    ((outline, *_),) = found = polygons_of(write("d.tif", codes), 4)
    assert outline.IsValid()
    assert [part.GetGeometryCount() > 1 for part in outline].count(True) == 3
    assert_array_equal(burnt(found, codes.shape), dem == 5)


@hypothesis.settings(max_examples=hypothesis.settings().max_examples // 3)  # The unions are slow.
@given(dems(), tile_sizes, st.integers(0, 10**6))
def test_whole_catchments_are_the_unions_of_the_land_between_their_outlets(dem, size, seed):
    cells = np.random.default_rng(seed).integers(0, dem.shape, (1 + dem.size // 6, 2))
    settings = {"outlets": [centre(*cell) for cell in cells], "snap_distance": 0, "options": tiles(size)}
    whole, between = Features(), Features()
    core.catchments_from_dem(write("z.tif", dem), whole, **settings)
    core.catchments_from_dem("z.tif", between, split="between", **settings)
    below = {label: downstream for _, label, downstream, *_ in between}
    unions = {label: ogr.Geometry(ogr.wkbMultiPolygon) for label in below}
    for outline, label, *_ in between:
        for lower in plain.path(below, label):
            unions[lower] = unions[lower].Union(outline)
    assert [label for _, label, *_ in whole] == list(unions)
    for outline, label, *_ in whole:
        assert outline.IsValid()
        assert outline.SymmetricDifference(unions[label]).IsEmpty()
