"""Our own WKB against OGR's."""

import numpy as np
from grids import Log, hills, write
from osgeo import ogr

from flowtile import core
from flowtile.core.vectors import wkb

SHAPES = [
    "POINT (1 2)",
    "MULTIPOINT (3 4, 5 6)",
    "LINESTRING EMPTY",
    "MULTILINESTRING ((0 0, 1 1, 2 0), (7 7, 8 9))",
    "LINESTRING Z (0 0 5, 1 1 6)",
    "CIRCULARSTRING (0 0, 1 1, 2 0)",
    "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 8 4, 8 1, 5 1)), ((10 0, 11 0, 11 1, 10 0)))",
]


def plain(text):
    return wkb.plain(bytes(ogr.CreateGeometryFromWkt(text).ExportToIsoWkb()))


def test_ogr_writes_the_same_bytes():
    heights = hills(90, 90)
    heights[20:80:9, 20:80:7] = np.nan
    dem = write("z.tif", heights)

    polygons, lines = [], []
    core.catchments_from_dem(
        dem,
        lambda shape, _: polygons.append(shape),
        streams=lambda shape, _: lines.append(shape),
        stream_area=0.003,
        options=Log().options(),
    )
    assert len(lines) > len(polygons) > 5
    assert any(part.GetGeometryCount() > 1 for shape in map(ogr.CreateGeometryFromWkb, polygons) for part in shape)
    assert [ogr.CreateGeometryFromWkb(shape).ExportToWkb(ogr.wkbNDR) for shape in polygons + lines] == polygons + lines


def vertex_lists(geometry):
    if geometry.GetGeometryCount():
        return [vertices for member in geometry for vertices in vertex_lists(member)]
    return [] if geometry.IsEmpty() else [geometry.GetPoints(2)]


def test_ogr_reads_the_same_parts():
    shapes = [plain(text) for text in SHAPES]
    ours = wkb.parts_of(shapes)
    assert ours.features.tolist() == [0, 1, 1, 3, 3, 4, 5, 6, 6, 6]
    assert ours.kinds.tolist() == [wkb.POINT] * 3 + [wkb.LINE] * 4 + [wkb.POLYGON] * 3
    assert ours.members.tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 7, 9]
    found = [list(map(tuple, part)) for part in np.split(np.column_stack([ours.x, ours.y]), ours.starts[1:-1])]
    assert found == [vertices for shape in shapes for vertices in vertex_lists(ogr.CreateGeometryFromWkb(shape))]


def test_a_geometry_that_is_damaged_or_of_another_kind_is_refused():
    for odd in (plain(SHAPES[-1])[:-3], plain(SHAPES[-1]) + bytes(3), plain("TRIANGLE ((0 0, 1 0, 1 1, 0 0))")):
        assert wkb.parts_of([plain(SHAPES[0]), odd]) is None
