"""Our own WKB against OGR's, which is also the way back."""

import numpy as np
import pytest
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


def test_ogr_writes_the_same_bytes(monkeypatch):
    heights = hills(90, 90)
    heights[20:80:9, 20:80:7] = np.nan
    dem = write("z.tif", heights)

    def written():
        polygons, lines = [], []
        core.catchments_from_dem(
            dem,
            lambda shape, _: polygons.append(shape),
            streams=lambda shape, _: lines.append(shape),
            stream_area=0.003,
            options=Log().options(),
        )
        return polygons, lines

    polygons, lines = written()
    assert len(lines) > len(polygons) > 5
    assert any(part.GetGeometryCount() > 1 for shape in map(ogr.CreateGeometryFromWkb, polygons) for part in shape)
    monkeypatch.setattr(wkb, "BY_OGR", True)
    monkeypatch.delattr(wkb, "_put_lines")
    monkeypatch.delattr(wkb, "_put_multipolygons")
    assert written() == (polygons, lines)


def test_ogr_reads_the_same_parts(monkeypatch):
    shapes = [plain(text) for text in SHAPES]
    ours = wkb.parts_of(shapes)
    assert ours.features.tolist() == [0, 1, 1, 3, 3, 4, 5, 6, 6, 6]
    monkeypatch.setattr(wkb, "BY_OGR", True)
    monkeypatch.delattr(wkb, "_parse")
    for expected, found in zip(ours, wkb.parts_of(shapes)):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("by_ogr", [False, True])
def test_both_ways_refuse_a_geometry_that_is_damaged_or_of_another_kind(by_ogr, monkeypatch):
    monkeypatch.setattr(wkb, "BY_OGR", by_ogr)
    for odd in (plain(SHAPES[-1])[:-3], plain(SHAPES[-1]) + bytes(3), plain("TRIANGLE ((0 0, 1 0, 1 1, 0 0))")):
        assert wkb.parts_of([plain(SHAPES[0]), odd]) is None
